"""One device in every form in which a mesh may come. Each must give the same mesh."""

import re
import shutil
from functools import cache

from mpi4py import MPI

import dolfinx
import h5py
import numpy as np
import pytest
from support import ROOT

import dolfinx_hmm as hmm
from dolfinx_hmm.mesher.process import gmsh_model
from dolfinx_hmm.readers.meshes import read_arrays

DATA = ROOT / "tests/data/meshes"
DEVICE = (DATA / "device.geo").read_text()
EVERYTHING = 'Physical Surface("everything") = {2, 3, 4};\n'
# The rectangles of device.geo, in mm: the size of each group, and its centre.
SHAPES = {
    "core": [200, 5, 10],
    "coil": [90, 17, 7.5],
    "air": [1310, (32000 - 1000 - 1530) / 1310, (32000 - 2000 - 675) / 1310],
    "axis": [40, 0, 20],
}


def shape(mesh, group, boundary=False):
    if boundary:
        x = mesh.points[mesh.facets[mesh.facet_tags == mesh.boundaries.get(group, group)]]
        sizes = np.linalg.norm(x[:, 1] - x[:, 0], axis=1)
    else:
        elements, tags = mesh.members().T
        x = mesh.points[mesh.elements[elements[tags == mesh.regions.get(group, group)]]]
        sizes = abs(np.linalg.det(x[:, 1:] - x[:, :1])) / 2
    return [sizes.sum(), *(sizes @ x.mean(axis=1) / sizes.sum())]


def assert_is_the_device(mesh, **groups):
    for name, expected in SHAPES.items():
        found = shape(mesh, groups.get(name, name), name == "axis")
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-6), name


def script(folder, text):
    (folder / "device.geo").write_text(text)
    return folder / "device.geo"


def saved(folder, suffix, text=DEVICE, parts=0):
    with gmsh_model() as gmsh:
        if suffix == ".med" and "Med" not in gmsh.option.getString("General.BuildOptions").split():
            pytest.skip("This Gmsh has no MED.")
        gmsh.merge(str(script(folder, text)))
        gmsh.model.mesh.generate(2)
        if parts:
            gmsh.model.mesh.partition(parts)
        gmsh.write(str(folder / f"device{suffix}"))
    return folder / f"device{suffix}"


@cache
def device():
    return read_arrays(DATA / "device.geo")


@pytest.mark.parametrize("suffix", [".msh", ".msh2", ".unv", ".med", ".cgns", ".inp"])
def test_formats_with_named_groups(tmp_path, suffix):
    path = saved(tmp_path, suffix, DEVICE + EVERYTHING)
    path = path.rename(path.with_suffix(suffix.title()))
    (tmp_path / f"{path.name}.opt").write_text(f'Printf("ran") > "{tmp_path}/ran";\n')
    assert_is_the_device(mesh := read_arrays(path))
    assert shape(mesh, "everything") == pytest.approx([1600, 20, 20])
    assert not (tmp_path / "ran").exists()
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(hmm.InputError, match=re.escape(path.name)):
        read_arrays(path)


@pytest.mark.parametrize("suffix", [".msh1", ".mesh", ".bdf", ".vtk"])
def test_formats_with_numbered_groups(tmp_path, suffix):
    options = "Mesh.SaveElementTagType = 2; Mesh.BdfFieldFormat = 2;\n"
    path = saved(tmp_path, suffix, DEVICE + options)
    assert_is_the_device(read_arrays(path), core=1, coil=2, air=3, axis=4)
    path.write_bytes(path.read_bytes()[:-120])
    with pytest.raises(hmm.InputError, match="truncated"):
        read_arrays(path)


@pytest.mark.parametrize(
    "suffix", [".msh", ".unv", ".med", ".cgns", ".inp", ".neu", ".off", ".ply"]
)
def test_a_script_under_the_suffix_of_a_mesh_is_not_run(tmp_path, suffix):
    (path := tmp_path / f"a{suffix}").write_text(f'Printf("ran") > "{tmp_path}/ran";\n{DEVICE}')
    with pytest.raises(hmm.InputError):
        read_arrays(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["ghosts.msh", "v22.msh"])
def test_partitioned_meshes(name):
    assert_is_the_device(mesh := read_arrays(DATA / name))
    assert set(mesh.facet_tags) == {4}


def test_one_partition_is_not_taken_for_the_mesh(tmp_path):
    saved(tmp_path, ".msh", DEVICE + "Mesh.PartitionSplitMeshFiles = 1;\n", parts=2)
    with pytest.raises(hmm.InputError, match="one of 2 partitions"):
        read_arrays(tmp_path / "device_1.msh")


def test_names_in_latin_1(tmp_path):
    assert_is_the_device(read_arrays(DATA / "latin1.msh"), core="Eisenkörper")
    (path := tmp_path / "a.geo").write_bytes(DEVICE.replace("core", "Kärn").encode("latin-1"))
    assert_is_the_device(read_arrays(path), core="Kärn")


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\r"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_a_comment_and_an_editors_encoding(tmp_path, encoding, newline):
    text = "$Comments\na choke\n$EndComments\n" + (DATA / "v22.msh").read_text()
    (tmp_path / "a.msh").write_text(text, encoding, newline=newline)
    assert_is_the_device(read_arrays(tmp_path / "a.msh"))


def test_a_name_that_two_groups_share_means_both(tmp_path):
    (path := tmp_path / "a.msh").write_text((DATA / "v22.msh").read_text().replace("coil", "core"))
    mesh = read_arrays(path)
    assert [shape(mesh, group)[0] for group in ("core", 1, 2)] == pytest.approx([290, 200, 90])


@pytest.mark.parametrize(("unit", "metres"), [("cm", 0.01), ("in", 0.0254), ("mil", 2.54e-5)])
def test_units(unit, metres):
    assert read_arrays(DATA / "v22.msh", unit).points.max() == pytest.approx(40 * metres)


@pytest.mark.parametrize(
    ("turn", "words"),
    [("{1, 0, 0}, {0, 0, 0}, Pi/2", "x, z and -y"), ("{1, 1, 1}, {0, 0, 0}, 2*Pi/3", "y, z and x")],
)
def test_other_planes(tmp_path, turn, words):
    turned = DEVICE.replace("Mesh.", f"Rotate{{{turn}}}{{ Surface{{:}}; }}\nMesh.")
    box = "-1, -1, -1, 0.1, 1, 41" if "-y" in words else "-1, -1, -1, 1, 0.1, 41"
    assert_is_the_device(
        read_arrays(script(tmp_path, turned.replace("-1, -1, -1, 0.1, 41, 1", box)))
    )
    (note,) = hmm.read_case(shutil.copy(DATA / "case.toml", tmp_path)).notes
    assert words in note


def test_a_script_gives_the_mesh_that_gmsh_saves_from_it(tmp_path):
    aid = "Rectangle(9) = {50, 0, 0, 5, 5};\nMesh.ScalingFactor = 0.001;\n"
    mesh = read_arrays(saved(tmp_path, ".msh", DEVICE + aid))
    assert mesh.points.max() == pytest.approx(0.04)
    ours = read_arrays(tmp_path / "device.geo")
    assert ours.points == pytest.approx(mesh.points) and (ours.elements == mesh.elements).all()
    with pytest.warns(hmm.ModelWarning, match="taken for 0.001 m"):
        assert read_arrays(tmp_path / "device.geo", "mm").points.max() == pytest.approx(0.04)


def test_a_part_in_no_group_gets_a_warning(tmp_path):
    with pytest.warns(hmm.ModelWarning, match="adjoin the mesh are in no physical group"):
        read_arrays(script(tmp_path, DEVICE.replace('Physical Surface("coil")', "//")))


def test_exit_ends_the_script_only(tmp_path):
    (folder := tmp_path / "below").mkdir()
    script(tmp_path, DEVICE)
    text = 'Include "../device.geo"; // Exit here;\nMesh 2;\nExit;\nnonsense\n'
    assert_is_the_device(read_arrays(script(folder, text)))
    script(tmp_path, DEVICE + "Exit;\n")
    with pytest.raises(hmm.InputError, match=r"device\.geo: .*Exit command"):
        read_arrays(folder / "device.geo")


def xdmf(folder, grids, points):
    """Each array goes into a file of its own, in another folder."""
    (folder / "heavy data").mkdir(parents=True, exist_ok=True)

    def item(values):
        name = f"heavy data/{len(list(folder.glob('*/*.h5')))}.h5"
        with h5py.File(folder / name, "w") as file:
            file["a/b"] = values
        size = " ".join(map(str, np.shape(values)))
        return f'<DataItem Format="HDF" Dimensions="{size}">{name}:/a/b</DataItem>'

    text = "".join(
        f'<Grid><Geometry GeometryType="XY">{item(points)}</Geometry>'
        f'<Topology TopologyType="{kind}">{item(nodes)}</Topology>'
        f'<Attribute Name="groups" Center="Cell">{item(tags)}</Attribute></Grid>'
        for kind, nodes, tags in grids
    )
    (folder / "mesh.xdmf").write_text(f"<Xdmf><Domain>{text}</Domain></Xdmf>")
    return folder / "mesh.xdmf"


def test_xdmf_with_any_data_files_and_a_grid_for_each_boundary(tmp_path):
    mesh = device()
    grids = [
        ("Triangle", mesh.elements, mesh.tags),
        ("PolyLine", mesh.facets[:2], [9, 9]),
        ("PolyLine", mesh.facets, mesh.facet_tags),
    ]
    found = read_arrays(xdmf(tmp_path, grids, mesh.points))
    assert_is_the_device(found, core=1, coil=2, air=3, axis=4)
    assert (found.elements == mesh.elements).all() and (found.facet_tags == 9).sum() == 2
    with pytest.warns(hmm.ModelWarning, match=r"numbers \[4\] again"):
        read_arrays(xdmf(tmp_path, [*grids, ("PolyLine", mesh.facets[:1], [4])], mesh.points))


def test_a_facet_file_with_no_tags_gets_a_warning(tmp_path):
    mesh, tags, *_ = device().distribute(MPI.COMM_SELF)
    for name in ("bare", "tagged"):
        with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / f"{name}.xdmf", "w") as file:
            file.write_mesh(mesh)
            if name == "tagged":
                file.write_meshtags(tags, mesh.geometry)
    with pytest.warns(hmm.ModelWarning, match="bare.xdmf has no effect"):
        read_arrays(tmp_path / "tagged.xdmf", facet_file=tmp_path / "bare.xdmf")


def test_a_facet_file_with_its_nodes_in_another_order(tmp_path):
    mesh, last = device(), len(device().points) - 1
    path = xdmf(tmp_path / "a", [("Triangle", mesh.elements, mesh.tags)], mesh.points)
    grids = [("PolyLine", last - mesh.facets, mesh.facet_tags)]
    found = read_arrays(path, "m", xdmf(tmp_path / "b", grids, mesh.points[::-1]))
    assert_is_the_device(found, core=1, coil=2, air=3, axis=4)


def test_overlapping_groups_survive_dolfinx_xdmf(tmp_path):
    outer = 'Physical Curve("outer") = CombinedBoundary{ Surface{:}; };\n'
    data = hmm.read_mesh(script(tmp_path, DEVICE + EVERYTHING + outer))
    data.tags.name, data.facet_tags.name = "cells", "facets"
    with dolfinx.io.XDMFFile(MPI.COMM_WORLD, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(data.mesh)
        for tags in (data.tags, data.facet_tags):
            file.write_meshtags(tags, data.mesh.geometry)
    assert_is_the_device(mesh := read_arrays(tmp_path / "a.xdmf"), core=1, coil=2, air=3, axis=4)
    assert shape(mesh, data.boundaries["outer"], True) == pytest.approx([160, 20, 20])


ABAQUS = """*Heading
** two boxes, as a preprocessor writes them
*Part, name=P
*Include, input=nodes.inp
*Element, type=C3D8R
7, 1, 2, 5, 4,
 7, 8, 11, 10
9, 2, 3, 6, 5, 8, 9, 12, 11
*Elset, elset=Left
7,
*Elset, elset="Both", generate
7, 9, 2
*End Part
*Instance, name=P-1, part=P
*End Instance
*Node
1, 9., 9., 9.
*Surface, type=ELEMENT, name=top
P-1.BOTH, S2
*Surface, name=end
9, S4
"""


def test_abaqus_sets_and_surfaces(tmp_path):
    rows = (f"{n + 1}, {n % 3}., {n // 3 % 2}., {n // 6}." for n in range(12))
    (tmp_path / "nodes.inp").write_text("\n".join(["*Node", *rows]))
    (path := tmp_path / "a.inp").write_text(ABAQUS)
    mesh = read_arrays(path)
    assert mesh.members().tolist() == [[0, 1], [1, 2], [0, 2]]
    assert mesh.regions == {"Left": 1, "Both": 2}
    centres = mesh.points[mesh.facets].mean(axis=1)
    assert centres[mesh.facet_tags == mesh.boundaries["top"]][:, 2].tolist() == [1, 1]
    assert centres[mesh.facet_tags == mesh.boundaries["end"]].tolist() == [[2, 0.5, 0.5]]
    assert mesh.points.max() == 2  # The assembly's reference point has a node's number.
    path.write_text(ABAQUS.replace("*End Part", "*Node\n1, 5., 0., 0.\n*End Part"))
    with pytest.raises(hmm.InputError, match="Node 1 is given twice"):
        read_arrays(path)
    path.write_text(ABAQUS.replace("part=P\n", "part=P\n1., 0., 0.\n"))
    with pytest.raises(hmm.InputError, match=r"\*INSTANCE is not supported"):
        read_arrays(path)
