"""Elements and facets in several groups. Only groups that are used can conflict."""

import shutil
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import IRON, ROOT, box_cell_mesh, python

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.gmsh_model import write_msh
from dolfinx_hmm.geometry.grids import tensor_grid

DATA = ROOT / "tests/data/meshes"
*SOLIDS, AXIS = (DATA / "device.geo").read_text().splitlines(keepends=True)
OUTER = 'Physical Curve("outer") = CombinedBoundary{ Surface{:}; };\n'
EVERYTHING = 'Physical Surface("everything") = {2, 3, 4};\n'
WALLS = ["boundaries={outer.type='flux_parallel'}"]
# In W/m, from meshes that have the one boundary only.
AXIS_LOSS, OUTER_LOSS = 1.94945, 0.0413053


def case(folder, groups, changes=()):
    (folder / "device.geo").write_text("".join(SOLIDS) + groups)
    return hmm.read_case(shutil.copy(DATA / "case.toml", folder), changes)


@pytest.mark.parametrize(
    ("groups", "changes", "loss"),
    [
        (AXIS + OUTER, WALLS, OUTER_LOSS),
        (OUTER + AXIS + EVERYTHING, [], AXIS_LOSS),
        (AXIS + OUTER, ["boundaries.outer.type=flux_parallel"], OUTER_LOSS),
        (AXIS + 'Physical Surface("rest") = {3, 4};\n', ["regions.rest.material=air"], AXIS_LOSS),
    ],
)
def test_groups_that_overlap_without_conflict(tmp_path, groups, changes, loss):
    result = hmm.run_case(case(tmp_path, groups, changes))
    assert result.eddy_loss[1:].mean() == pytest.approx(loss, rel=1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("regions.everything.material=air", "regions 'core' and 'everything' share elements"),
        ("regions={core.material='air', air.material='air'}", "Region 'coil' has no material"),
        (
            "boundaries.outer={type='tangential_h', h=[1, 0], waveform.shape='constant'}",
            "boundaries 'axis' and 'outer' share facets",
        ),
        ("boundaries.afar.type=flux_parallel", "'afar' has no facets on the mesh"),
    ],
)
def test_conflicts_are_named(tmp_path, change, words):
    afar = 'Rectangle(9) = {50, 0, 0, 5, 5};\nPhysical Curve("afar") = Boundary{Surface{9};};\n'
    with pytest.raises(hmm.InputError, match=words):
        case(tmp_path, AXIS + OUTER + EVERYTHING + afar, [change])


def test_a_boundary_that_is_partly_off_the_mesh(tmp_path):
    line = "Point(91) = {25, 5, 0}; Point(92) = {25, 30, 0}; Line(91) = {91, 92};\n"
    with pytest.warns(hmm.ModelWarning, match="5 facets of the boundary 'axis' are not sides"):
        case(tmp_path, AXIS + line + 'Physical Curve("axis") += {91};\n')


def test_a_name_that_is_another_groups_number(tmp_path):
    with pytest.warns(hmm.ModelWarning, match="'4' is the name of the boundary number 5"):
        found = case(tmp_path, AXIS + OUTER.replace("outer", "4"), [WALLS[0].replace("outer", "4")])
    assert list(found.problem.boundaries) == [5]


def block():
    """A unit square whose boundary 5 is all four sides, and whose group 3 is both regions."""
    mesh = tensor_grid([np.linspace(0, 1, 5)] * 2, lambda x: 1 + (x[:, 0] > 0.5), {})
    return replace(
        mesh,
        facets=np.tile(mesh.facets, (2, 1)),
        facet_tags=np.append(mesh.facet_tags, np.full(16, 5)),
        more_groups=np.column_stack([np.arange(16), np.full(16, 3)]),
    )


def driven(tags, other=None):
    boundaries = {
        tag: hmm.TangentialH([1000, 0], hmm.Tabulated([0, 1], [0, 4])) for tag in tags
    } | (other or {})
    data = block().distribute(MPI.COMM_SELF)
    return hmm.Problem(*data[:3], regions={3: hmm.AIR}, boundaries=boundaries)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 4), unique=True))
def test_a_tangential_h_acts_once(sides):
    result = hmm.solve(driven([*sides, 5]), end=0.25, steps=1)
    assert result.magnetic_energy[-1] == pytest.approx(hmm.MU0 * 1000**2 / 2)


@pytest.mark.parametrize(
    ("h", "waveform"),
    [
        (999, hmm.Tabulated([0, 1], [0, 4])),
        (1000, hmm.Tabulated([0, 1], [0, 5])),
        (1000, lambda t: 1.0),
    ],
)
def test_different_tangential_fields_conflict(h, waveform):
    with pytest.raises(hmm.InputError, match="'1' and '5' share facets"):
        driven([5], {1: hmm.TangentialH([h, 0], waveform)})


def test_a_cell_in_overlapping_groups(tmp_path):
    mesh = box_cell_mesh(2, lambda x: abs(x - 0.5).max(axis=1) < 0.25)
    mesh.tags = mesh.tags + 1
    mesh.more_groups = np.column_stack([np.arange(32), np.ones(32, dtype=int)])
    write_msh(mesh, tmp_path / "cell.msh")
    data = hmm.read_mesh(tmp_path / "cell.msh")
    for materials, share in (({2: IRON, 3: hmm.AIR}, 0.25), ({1: IRON, 2: IRON}, 1)):
        sigma = hmm.Cell(*data[:2], materials).effective_conductivity()
        assert sigma[2, 2] == pytest.approx(share * 5e6)
    with pytest.raises(hmm.InputError, match="groups 1 and 2 share elements"):
        hmm.Cell(*data[:2], {1: hmm.AIR, 2: IRON})


ON_RANKS = """
import sys
import dolfinx_hmm as hmm
data = hmm.read_mesh(sys.argv[1])
def problem(other):
    boundaries = {5: hmm.TangentialH([1000, 0], hmm.Sine(1)), 2: other}
    return hmm.Problem(*data[:3], regions={1: hmm.AIR, 3: hmm.AIR}, boundaries=boundaries)
result = hmm.solve(problem(hmm.TangentialH([1000, 0], hmm.Sine(1))), end=0.25, steps=1)
cell = hmm.Cell(*data[:2], {1: hmm.Material(hmm.Linear(1), 8.0), 2: hmm.AIR})
try:
    problem(hmm.FluxParallel())
except hmm.InputError:
    print(f"{result.magnetic_energy[-1]} {cell.effective_conductivity()[2, 2]} ", end="")
"""


def test_overlapping_groups_on_two_ranks(tmp_path):
    write_msh(block(), tmp_path / "block.msh")
    done = python("-c", ON_RANKS, tmp_path / "block.msh", ranks=2)
    expected = [hmm.MU0 * 1000**2 / 2, 4] * 2
    assert list(map(float, done.stdout.split())) == pytest.approx(expected), done.stderr
