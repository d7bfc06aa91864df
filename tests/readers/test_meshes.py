"""The user's own mesh and case files, and `dolfinx-hmm check`."""

import csv
import shutil
from xml.etree import ElementTree

from mpi4py import MPI

import dolfinx
import pytest
from support import SMC

import dolfinx_hmm as hmm
from dolfinx_hmm.cli import main
from dolfinx_hmm.mesher.process import gmsh_model

GEO = """
Point(1) = {0, 0, 0, 4}; Point(2) = {10, 0, 0, 4}; Point(3) = {10, 5, 0, 4};
Point(4) = {0, 5, 0, 4}; Point(5) = {10, 10, 0, 4}; Point(6) = {0, 10, 0, 4};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Line(5) = {3, 5}; Line(6) = {5, 6}; Line(7) = {6, 4};
Curve Loop(1) = {1, 2, 3, 4}; Plane Surface(1) = {1};
Curve Loop(2) = {-3, 5, 6, 7}; Plane Surface(2) = {2};
Physical Surface("yoke", 11) = {1};
Physical Curve("wall", 21) = {1}; Physical Curve(22) = {6};
"""
GAP = "Physical Surface(12) = {2};\n"
CASE = """
mesh = { file = "%s", unit = "mm" }
time = { end = 1, steps = 1 }
materials.steel = { law = "linear", relative_permeability = 99 }
regions = { 11.material = "steel", 12.material = "air" }
boundaries.21.type = "flux_parallel"
boundaries.22 = { type = "tangential_h", h = [1000, 0], waveform.shape = "constant" }
"""
ENERGY = hmm.MU0 * 1000**2 / 2 * (99 + 1) * 50e-6


def mesh_file(folder, script=GEO + GAP, **options):
    (folder / "part.geo").write_text(script)
    with gmsh_model() as gmsh:
        gmsh.merge(str(folder / "part.geo"))
        gmsh.model.mesh.generate(2)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.write(str(folder / "part.msh"))
    return folder / "part.msh"


def energy(mesh, text=CASE, encoding="utf-8", changes=()):
    (case := mesh.parent / "case.toml").write_bytes((text % mesh.name).encode(encoding))
    return hmm.run_case(hmm.read_case(case, changes)).magnetic_energy[-1]


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("extra", ["", "Recombine Surface{2};", "Mesh.ElementOrder = 2;"])
def test_gmsh_formats(tmp_path, version, binary, extra):
    path = mesh_file(tmp_path, f"{GEO}{GAP}{extra}\n", MshFileVersion=version, Binary=binary)
    assert energy(path, CASE.replace("11.", "yoke.").replace("21.", "wall.")) == pytest.approx(
        ENERGY
    )
    for share in (0.3, 0.7, 0.98):
        data = path.read_bytes()
        (tmp_path / "cut.msh").write_bytes(data[: int(share * len(data))])
        with pytest.raises(hmm.InputError, match=r"cut\.msh: It is truncated"):
            hmm.read_mesh(tmp_path / "cut.msh")


def test_geo_script(tmp_path):
    (tmp_path / "part.geo").write_text(GEO + GAP)
    assert energy(tmp_path / "part.geo") == pytest.approx(ENERGY)


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
@pytest.mark.parametrize("separate", [False, True])
def test_xdmf(tmp_path, encoding, separate):
    data, path = hmm.read_mesh(mesh_file(tmp_path)), tmp_path / "part.xdmf"
    data.tags.name, data.facet_tags.name = "cells", "facets"
    files = {path: [data.tags], tmp_path / "facets.xdmf": [data.facet_tags]}
    for name, tags in files.items() if separate else [(path, [data.tags, data.facet_tags])]:
        kind = getattr(dolfinx.io.XDMFFile.Encoding, encoding)
        with dolfinx.io.XDMFFile(MPI.COMM_WORLD, name, "w", kind) as file:
            file.write_mesh(data.mesh)
            for one in tags:
                file.write_meshtags(one, data.mesh.geometry)
    assert energy(path, changes=["mesh.facet_file=facets.xdmf"] * separate) == pytest.approx(ENERGY)
    heavy = path.with_suffix(".h5") if encoding == "HDF5" else path
    heavy.write_bytes(heavy.read_bytes()[:900])
    with pytest.raises(hmm.InputError, match="truncated"):
        hmm.read_mesh(path)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_untagged_and_doubly_tagged_elements(tmp_path, version):
    twice = mesh_file(
        tmp_path, GEO + GAP + 'Physical Surface("all") = {1, 2};\n', MshFileVersion=version
    )
    assert energy(twice) == pytest.approx(ENERGY)
    with pytest.raises(hmm.InputError, match="'yoke' and 'all' share elements"):
        energy(twice, changes=["regions.all.material=air"])
    with pytest.raises(hmm.InputError, match="untagged"):
        hmm.read_mesh(mesh_file(tmp_path, GEO, MshFileVersion=version, SaveAll=1))


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.msh", "Point(1) = {0, 0, 0};", "not a Gmsh mesh"),
        ("a.geo", "Point(1) = {0, 0;\n", "Gmsh cannot read it"),
        ("a.sat", "solid", "must end in"),
        ("a.xdmf", "<Xdmf/>", "no mesh"),
    ],
)
def test_files_that_are_no_mesh(tmp_path, name, content, words):
    (tmp_path / name).write_text(content)
    with pytest.raises(hmm.InputError, match=f"{name}: .*{words}"):
        hmm.read_mesh(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_case_encodings_and_odd_paths(tmp_path, encoding):
    (folder := tmp_path / "tôles d'acier").mkdir()
    mesh = mesh_file(folder).rename(folder / "pièce 1.msh")
    assert energy(mesh, CASE.replace("\n", "\r\n"), encoding) == pytest.approx(ENERGY)


def test_names_stay_text_in_the_results(tmp_path):
    name = "=1+1,<a&b>"
    mesh = mesh_file(tmp_path, GEO + f'Physical Surface("{name}", 12) = {{2}};\n')
    (case := tmp_path / "case.toml").write_text(CASE % mesh.name)
    coil = ["regions.12.current_density=1", "regions.12.waveform.shape=constant"]
    assert main(["run", str(case), "--out", str(tmp_path / "o"), "--quiet", "--set", *coil]) == 0
    header = next(csv.reader((tmp_path / "o/quantities.csv").read_text().splitlines()))
    assert header[6:8] == [f"flux_linkage_{name}", f"voltage_{name}"]
    assert len(ElementTree.parse(tmp_path / "o/device.pvd").findall(".//DataSet")) == 1


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ([], None),
        (
            ["time.end=1e-8", "regions.coil.waveform.frequency=5e7"],
            "mesh is too coarse",
        ),
        (
            ["cells.smc={shape='sphere', material='iron', period=2e-4, diameter=1e-5}"],
            "not separated",
        ),
    ],
)
@pytest.mark.filterwarnings("default::dolfinx_hmm.errors.ModelWarning")
def test_check(tmp_path, capsys, changes, warning):
    case = shutil.copytree(SMC, tmp_path / "smc") / "case.toml"
    assert main(["check", str(case), "--set", "time.steps=50", *changes]) == 0
    out, err = capsys.readouterr()
    assert "50 Gauss points" in out and "Memory: about 0." in out
    assert warning in err if warning else not err and "2,237 unknowns" in out


def test_2d_cell_in_a_3d_device(tmp_path, capsys):
    case = hmm.write_example("inductor", tmp_path)
    assert main(["check", str(case), "--set", "cells.sheets.dim=2"]) == 2
    assert "Region 'core': The cell is 2D but the device is 3D" in capsys.readouterr().err
