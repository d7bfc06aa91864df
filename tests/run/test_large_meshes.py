"""Meshes that the ranks read, and fields that they write, side by side."""

import json
import shutil
from xml.etree import ElementTree

from mpi4py import MPI

import dolfinx
import h5py
import numpy as np
import pytest
from support import ROOT, disagreement, error, python

import dolfinx_hmm as hmm
from dolfinx_hmm.fem import meshes
from dolfinx_hmm.geometry.grids import tensor_grid
from dolfinx_hmm.readers import large_xdmf

CASE = """
mesh = {file = "mesh.xdmf", unit = "mm"}
time = {end = 1e-3, steps = 2}
materials.iron = {law = "brauer", alpha = 388.0, beta = 0.3774, gamma = 2.97, conductivity = 2e6}
regions.1.material = "air"
regions.2.material = "iron"
boundaries.1.type = "flux_parallel"
boundaries.2 = {type = "tangential_h", h = %s, waveform = {shape = "sine", frequency = 200}}
"""
IN_3D = """boundaries.5.type = "flux_parallel"
boundaries.6.type = "flux_parallel"
"""

SCRIPT = """
import json, sys
from pathlib import Path
import dolfinx_hmm as hmm
from mpi4py import MPI
from dolfinx_hmm.fem import meshes
from dolfinx_hmm.readers.large_xdmf import read_in_parts

meshes.LARGE_MESH, found = 10, {}
for folder in map(Path, sys.argv[1:]):
    found[folder.name] = [bool(read_in_parts(folder / "mesh.xdmf", 1.0, None, MPI.COMM_WORLD))]
    try:
        hmm.run_case(hmm.read_case(folder / "case.toml"), out=folder / "results", overwrite=True)
    except hmm.InputError as error:
        found[folder.name].append(str(error))
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(found))
"""


def write(folder, dim, simplices, *, cracked=False):
    mesh = tensor_grid([np.arange(5.0)] * dim, lambda x: 1 + (x[:, 0] > 2), {}, simplices=simplices)
    if cracked:  # Between two halves, which is where two ranks part.
        mesh.elements[mesh.tags == 2] += len(mesh.points)
        mesh.points, mesh.facet_tags = np.vstack([mesh.points] * 2), mesh.facet_tags[:0]
    data = mesh.distribute(MPI.COMM_SELF)
    folder.mkdir()
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, folder / "mesh.xdmf", "w") as file:
        file.write_mesh(data.mesh)
        for name, tags in (("regions", data.tags), ("sides", data.facet_tags))[: 2 - cracked]:
            tags.name = name
            file.write_meshtags(tags, data.mesh.geometry)
    (folder / "case.toml").write_text(CASE % [0, 500, 0][:dim] + IN_3D * (dim == 3))
    return folder


def on_ranks(folders, ranks):
    done = python("-c", SCRIPT, *folders, ranks=ranks, cwd=ROOT)
    assert done.returncode == 0, done.stderr[-3000:]
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.parametrize(
    ("ranks", "kinds"), [(2, [(2, False), (3, True)]), (4, [(2, True), (3, False)])]
)
def test_ranks_read_and_write_what_one_does(tmp_path, ranks, kinds):
    folders = [write(tmp_path / str(dim), dim, simplices) for dim, simplices in kinds]
    cases = [hmm.read_case(folder / "case.toml") for folder in folders]
    serial = [hmm.run_case(case) for case in cases]
    assert on_ranks(folders, ranks) == {"2": [True], "3": [True]}
    for folder, case, one in zip(folders, cases, serial, strict=True):
        out = folder / "results"
        found = hmm.Result.load(out)
        assert {path.suffix for path in out.glob("fields/*")} == {".xdmf", ".h5"}
        assert disagreement(found, one) < 1e-6
        ours, theirs = found.device(), one.device()
        assert set(ours.array_names) == set(theirs.array_names)
        assert error(ours.cell_centers().points, theirs.cell_centers().points) < 1e-12
        assert error(*(g.compute_cell_sizes()["Volume"] + 1e-9 for g in (ours, theirs))) < 1e-9
        for name in theirs.array_names:
            assert error(*(g.point_data_to_cell_data()[name] for g in (ours, theirs))) < 1e-5
        # One rank finds the same elements in the checkpoint.
        assert disagreement(hmm.run_case(case, out=out, resume=True), one) < 1e-6
        assert error(hmm.Result.load(out).device()["b"], theirs["b"]) < 1e-5
        (out / "fields/device_000002.h5").write_bytes(b"")
        with pytest.raises(hmm.InputError, match=r"device_000002\.h5 is damaged"):
            found.device()
        hmm.run_case(case, out=out, overwrite=True)
        assert {path.suffix for path in out.glob("fields/*")} == {".vtu"}


def test_faults_are_named_as_on_one_rank(tmp_path):
    sound, folders = write(tmp_path / "sound", 3, True), []
    damage = {
        "not listed": ("Mesh/mesh/topology", lambda rows: 10_000),
        "not finite": ("Mesh/mesh/geometry", lambda rows: np.nan),
        "are untagged": ("MeshTags/regions/topology", lambda rows: rows[0]),
        "twice": ("Mesh/mesh/topology", lambda rows: rows[len(rows) // 2]),
        "overlap": ("Mesh/mesh/geometry", lambda rows: [2.4, 2.3, 2.2]),
    }
    for words, (name, value) in damage.items():
        folders.append(shutil.copytree(sound, tmp_path / words))
        with h5py.File(folders[-1] / "mesh.h5", "r+") as file:
            file[name][-1] = value(file[name])
    folders.append(write(tmp_path / "there is a crack", 3, True, cracked=True))
    found = on_ranks(folders, 2)
    assert found["twice"] == [False]  # That is no fault, and rank 0 takes each element once.
    for folder in (folder for folder in folders if folder.name != "twice"):
        with pytest.raises(hmm.InputError) as serial:
            hmm.read_case(folder / "case.toml")
        assert found[folder.name] == [False, str(serial.value)]


def test_a_facet_file_with_its_own_nodes_is_left_to_rank_0(tmp_path, monkeypatch):
    """They may be mirrored, and each row would then still be a facet, but the wrong one."""
    monkeypatch.setattr(meshes, "LARGE_MESH", 10)
    folder = write(tmp_path / "sound", 3, True)
    whole, bare, facets = (folder / f"{name}.xdmf" for name in ("mesh", "bare", "facets"))
    tree = ElementTree.parse(whole)
    domain = tree.find("Domain")
    mesh, regions, sides = domain
    domain[:] = [mesh, regions]
    tree.write(bare)
    domain[:] = [sides]
    tree.write(facets)
    assert large_xdmf._plan(bare, facets, 2) is not None
    sides.append(mesh.find("Geometry"))
    tree.write(facets)
    assert large_xdmf._plan(bare, facets, 2) is None
