"""The macro problem: regions, boundaries, sources and the Python interface."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from support import (
    BRAUER,
    FILL,
    IRON,
    SHEET,
    STEEL,
    closed_core,
    disagreement,
    error,
    grain_cell,
    imbalance,
    resolved_sheets,
    sheet_cell,
    small_device,
    stack_block,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.grids import tensor_grid

RUN = {"end": 4e-6, "steps": 8}


def test_dolfinx_objects_in_and_out():
    def tagged(length, n, inside):
        mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [length, length]], [n, n])
        cells = np.arange(2 * n * n, dtype=np.int32)
        values = 2 - inside(dolfinx.mesh.compute_midpoints(mesh, 2, cells) / length)
        return mesh, dolfinx.mesh.meshtags(mesh, 2, cells, values.astype(np.int32))

    layers = {1: hmm.Material(hmm.Linear(100)), 2: hmm.AIR}
    cell = hmm.Cell(*tagged(1e-4, 4, lambda x: x[:, 1] < 0.75), layers)
    mesh, tags = tagged(1e-2, 2, lambda x: x[:, 0] > -1)
    mesh.topology.create_connectivity(1, 2)
    walls = dolfinx.mesh.meshtags(mesh, 1, dolfinx.mesh.exterior_facet_indices(mesh.topology), 7)
    field = hmm.TangentialH([30, 40], lambda t: t)
    result = hmm.solve(
        hmm.Problem(mesh, tags, walls, regions={1: cell}, boundaries={7: field}), end=1, steps=2
    )
    exact = hmm.MU0 * np.array([30 * (75 + 0.25), 40 / (0.0075 + 0.25)])
    for k in range(2):
        flux = dolfinx.fem.form(ufl.curl(result.functions["a"])[k] * ufl.dx)
        assert dolfinx.fem.assemble_scalar(flux) / 1e-4 == pytest.approx(exact[k], rel=1e-7)
    assert error(result.functions["h"].x.array.reshape(-1, 3), [30, 40, 0]) < 1e-7
    assert result.magnetic_energy[-1] == pytest.approx(exact @ [30, 40] / 2 * 1e-4, rel=1e-7)


def test_sheets_match_the_fine_scale_solver():
    """Each resolved sheet has its own voltage, so none carries a net current."""
    across, tag = resolved_sheets(3, 48)
    field, run = ([1500, 0], hmm.Sine(400)), {"end": 1.25e-3, "steps": 25}
    along = np.array([0, 1e-3])
    fine = hmm.solve(stack_block({1: STEEL, 2: hmm.AIR}, *field, [along, across], tag=tag), **run)
    coarse = stack_block(sheet_cell(layers=48), *field, [along, across[[0, -1]]])
    assert disagreement(hmm.solve(coarse, **run), fine) < 2e-3
    assert imbalance(fine) < 1e-6


def test_each_region_has_its_own_cell():
    """A cell of one material is that material."""
    soft = hmm.Material(hmm.Linear(5))
    uniform = hmm.builtin_cell("laminate", soft, soft, thickness=1e-5, fill_factor=0.5, layers=2)
    expected = hmm.solve(small_device((soft, grain_cell())), **RUN)
    for strategy in (hmm.Monolithic(), hmm.WaveformRelaxation(windows=2)):
        result = hmm.solve(small_device((uniform, grain_cell())), strategy, **RUN)
        assert disagreement(result, expected) < 2e-6
    assert disagreement(hmm.solve(small_device(grain_cell()), **RUN), expected) > 0.05


@pytest.mark.parametrize("kind", [hmm.Monolithic, hmm.WaveformRelaxation])
def test_both_cell_solvers_give_the_same_device(kind):
    problem = small_device((hmm.Material(BRAUER), grain_cell()))
    batched, plain = (
        hmm.solve(
            problem,
            kind(tolerance=1e-9),
            end=4e-6,
            steps=4,
            options=hmm.SolverOptions(cell_solver=name),
        )
        for name in ("batched", "plain")
    )
    assert [r.summary["cells"][0]["solver"] for r in (batched, plain)] == ["batched", "plain"]
    assert disagreement(batched, plain) < 1e-8


def test_average_upscaling_loses_the_power_balance():
    run = {"end": 2.5e-3, "steps": 50}
    balanced = hmm.solve(closed_core(amplitude=400), **run)
    problem = closed_core(sheet_cell(upscaling="average"), amplitude=400)
    average = hmm.solve(problem, **run)
    assert imbalance(balanced) < 1e-6
    assert imbalance(average) > 0.1
    assert average.eddy_loss.mean() > 1.05 * balanced.eddy_loss.mean()
    assert disagreement(hmm.solve(problem, hmm.WaveformRelaxation(), **run), average) < 1e-5


@pytest.mark.parametrize("direction", [1, -1])
def test_flux_linkage_of_a_slab_winding(direction):
    """Current across a strip 0 < x < w, with a = 0 at x = 0 and h = 0 at x = w."""
    width, height, turns = 0.01, 0.02, 30
    mesh = tensor_grid(
        [np.linspace(0, width, 3), np.array([0, height])], lambda x: x[:, 0] * 0 + 1, {}
    )
    data = mesh.distribute(MPI.COMM_SELF)
    problem = hmm.Problem(
        *data[:3],
        regions={1: hmm.AIR},
        sources={1: hmm.Coil(turns, 2.0, lambda t: t, direction=direction)},
        boundaries={data.boundaries["xmin"]: hmm.FluxParallel()},
        degree=2,
        names={"slot": 1},
    )
    result = hmm.solve(problem, end=1, steps=2)
    inductance = hmm.MU0 * turns**2 * width / (3 * height)
    assert result.flux_linkage_slot[-1] == pytest.approx(2 * inductance, rel=1e-9)
    assert result.voltage_slot[-1] == pytest.approx(2 * inductance, rel=1e-9)


def test_net_current_of_a_conductor_on_a_symmetry_plane():
    """Half a sheet on a flux-parallel plane loses half of what the whole one does."""
    run, field = {"end": 1e-3, "steps": 10}, hmm.TangentialH([300, 0], hmm.Sine(400))
    along = np.array([0, 1e-3])
    whole = hmm.solve(
        stack_block(STEEL, field.h, field.waveform, [along, np.linspace(0, SHEET, 17)]), **run
    )
    mesh = tensor_grid([along, np.linspace(0, SHEET / 2, 9)], lambda x: x[:, 0] * 0 + 1, {})
    data = mesh.distribute(MPI.COMM_SELF)
    walls = {data.boundaries["ymin"]: hmm.FluxParallel(), data.boundaries["ymax"]: field}
    half, floating = (
        hmm.solve(hmm.Problem(*data[:3], regions={1: region}, boundaries=walls), **run)
        for region in (STEEL, hmm.Region(STEEL, net_current="zero"))
    )
    assert error(2 * half.eddy_loss, whole.eddy_loss) < 1e-6
    assert floating.eddy_loss.mean() < 0.5 * half.eddy_loss.mean()


def test_problem_mistakes_are_named():
    data = tensor_grid([np.linspace(0, 1e-2, 3)] * 2, lambda x: 1 + (x[:, 0] > 5e-3), {})
    mesh = data.distribute(MPI.COMM_SELF)[:3]
    air = {1: hmm.AIR, 2: hmm.AIR}
    huge = hmm.builtin_cell("laminate", IRON, thickness=0.5, fill_factor=FILL)
    tilted = hmm.Region(sheet_cell(dim=3), orientation=hmm.rotation(30, [1, 0, 0]))
    for arguments, words in (
        ({"regions": {1: hmm.AIR}, "names": {"yoke": 2}}, "Region 'yoke' has no material"),
        ({"regions": air | {5: IRON}}, "no tag 5"),
        ({"regions": air, "boundaries": {9: hmm.FluxParallel()}}, "no tag 9"),
        ({"regions": air | {2: huge}}, "larger than the region.*unit"),
        ({"regions": air | {2: tilted}}, "one of the cell's axes must lie along z"),
        ({"regions": air, "formulation": "axisymmetric", "depth": 1}, "depth is for a planar"),
        ({"regions": air, "copies": 0}, "copies must be at least 1"),
        ({"regions": air, "sources": {1: hmm.Source(1, hmm.Sine(1))}}, "no return path"),
        ({"regions": air, "sources": {1: hmm.Source([1, 0], hmm.Sine(1))}}, "must be a number"),
        ({"regions": air, "sources": {1: hmm.Source(1, lambda t: np.nan)}}, "waveform.*finite"),
    ):
        with pytest.raises(hmm.InputError, match=words):
            hmm.solve(hmm.Problem(*mesh, **arguments), end=0.25, steps=1)


def test_a_mesh_in_loose_parts_is_refused():
    mesh = tensor_grid(
        [np.linspace(0, 1, 4)] * 2, lambda x: 1 + (abs(x - 0.5).max(axis=1) < 0.2), {}
    )
    mesh.points = np.vstack([mesh.points, mesh.points[mesh.elements[mesh.tags == 2][0]]])
    mesh.elements[mesh.tags == 2] = 16 + np.arange(4)
    problem = hmm.Problem(*mesh.distribute(MPI.COMM_SELF)[:3], regions={1: hmm.AIR, 2: IRON})
    with pytest.raises(hmm.InputError, match=r"2 parts .* region '2'"):
        hmm.solve(problem, end=1, steps=1)


def test_petsc_options_are_used_and_their_failures_reported():
    def solve(**petsc_options):
        options = hmm.SolverOptions(petsc_options=petsc_options)
        return hmm.solve(small_device(IRON), end=1e-6, steps=2, options=options)

    assert disagreement(solve(pc_type="jacobi"), solve()) < 1e-5
    with pytest.raises(hmm.ConvergenceError, match="linear solver"):
        solve(pc_type="jacobi", ksp_divtol=1e-3)
    with pytest.raises(hmm.InputError, match="PETSc refuses"):
        solve(pc_type="no_such")


def test_a_quantity_that_is_not_finite_is_no_convergence():
    law = hmm.FieldLaw(lambda b: 400 * b, energy=lambda b: np.where(b[..., 0] > 3, np.nan, 0))
    with pytest.raises(hmm.ConvergenceError, match="magnetic_energy is not finite"):
        hmm.solve(closed_core(hmm.Material(law)), end=6e-4, steps=2)
