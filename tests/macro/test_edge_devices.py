"""Devices on edge elements, and macroscopic eddy currents."""

from mpi4py import MPI

import numpy as np
import pytest
from support import (
    BRAUER,
    LINEAR_STEEL,
    NO_FIELDS,
    SHEET,
    STEEL,
    disagreement,
    error,
    grain_cell,
    imbalance,
    renumbered,
    resolved_sheets,
    sheet_cell,
    sheet_permeability,
    small_device,
    stack_block,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.grids import subdivided, tensor_grid

BOX = [np.linspace(0, 4e-3, 3)] * 3
SHORT = {"end": 1e-3, "steps": 10}


@pytest.mark.parametrize(
    ("ratio", "kind"), [(0.5, hmm.Monolithic), (5, hmm.Monolithic), (0.5, hmm.WaveformRelaxation)]
)
def test_block_of_sheets_matches_the_closed_form(ratio, kind):
    frequency = (ratio / SHEET) ** 2 / (np.pi * 2e6 * 2000 * hmm.MU0)
    problem = stack_block(sheet_cell(LINEAR_STEEL, dim=3), [60, 80, 0], hmm.Sine(frequency), BOX)
    periods = 4 if ratio > 1 else 2  # A thick sheet forgets its start more slowly.
    result = hmm.solve(problem, kind(), end=periods / frequency, steps=100 * periods, scheme="bdf2")
    mu, volume = sheet_permeability(frequency), 64e-9
    assert result.eddy_loss[-100:].mean() == pytest.approx(
        -np.pi * frequency * mu.imag * 1e4 * volume, rel=0.01
    )
    assert error(result.device()["b"], np.array([60, 80, 0]) * mu.imag) < 0.01
    assert imbalance(result) < 1e-6


@pytest.mark.parametrize("solver", ["batched", "plain"])
@pytest.mark.parametrize("kind", [hmm.Monolithic, hmm.WaveformRelaxation])
def test_the_three_formulations_agree_on_sheets(kind, solver):
    """The same nonlinear stack, with its flux in the plane, out of it, and in 3D."""
    square, wave, results = [np.array([0, 4e-3])] * 2, hmm.Sine(400), []
    for problem in (
        stack_block(sheet_cell(layers=6), [1500, 0], wave, square),
        stack_block(sheet_cell(layers=6), 1500, wave, square, "in_plane"),
        stack_block(
            sheet_cell(layers=6, dim=3), [0, 1500, 0], wave, [*square, np.array([0, 4e-3])]
        ),
    ):
        options = hmm.SolverOptions(cell_solver=solver)
        results.append(hmm.solve(problem, kind(), options=options, end=8e-4, steps=6))
    assert disagreement(results[1], results[0]) < 1e-5
    assert error(results[2].eddy_loss / 4e-3, results[0].eddy_loss) < 1e-5


def test_a_turned_stack_equals_a_turned_field():
    cell, wave = sheet_cell(layers=6, dim=3), hmm.Sine(400)
    upright = hmm.solve(stack_block(cell, [900, 0, 3e4], wave, BOX), **SHORT)
    region = hmm.Region(cell, orientation=hmm.rotation(120, axis=[1, 1, 1]))
    for strategy in (hmm.Monolithic(), hmm.WaveformRelaxation()):
        turned = hmm.solve(stack_block(region, [3e4, 900, 0], wave, BOX), strategy, **SHORT)
        assert disagreement(turned, upright) < 1e-5
    slanted = hmm.Region(sheet_cell(layers=6), orientation=hmm.rotation(30))
    along = hmm.solve(stack_block(slanted, [900 * np.sqrt(0.75), 450], wave), **SHORT)
    assert (
        disagreement(along, hmm.solve(stack_block(sheet_cell(layers=6), [900, 0], wave), **SHORT))
        < 1e-5
    )


def test_normal_flux_approaches_the_fine_scale_loss_as_sheets_multiply():
    """A stack of fixed size, of ever thinner sheets, in a field normal to them."""
    side, height, errors = subdivided([0, 2e-3, 3e-3], [4, 2]), 2e-3, []
    metal, run = hmm.Material(hmm.Linear(20), 2e7), {"end": 1e-4, "steps": 5}

    def solve(core, across, conducting):
        def tag(x):
            return np.where((x.max(axis=1) < 2e-3) & conducting(x[:, 2]), 1, 2)

        axes = [side, side, np.append(across, [2.5e-3, 4e-3])]
        data = tensor_grid(axes, tag, {}).distribute(MPI.COMM_SELF)
        walls = {data.boundaries[n]: hmm.FluxParallel() for n in ("xmin", "ymin")}
        field = hmm.TangentialH([0, 0, 1e4], hmm.Sine(2500))
        walls |= {data.boundaries[n]: field for n in ("xmax", "ymax")}
        return hmm.solve(
            hmm.Problem(*data[:3], regions={1: core, 2: hmm.AIR}, boundaries=walls), **run
        )

    for count in (2, 4, 16):
        period = height / count
        cell = hmm.builtin_cell(
            "laminate", metal, dim=3, thickness=0.8 * period, fill_factor=0.8, layers=4
        )
        across = np.append(0, (np.arange(count)[:, None] + [0.1, 0.3, 0.5, 0.7, 0.9, 1]) * period)
        fine = solve(metal, across, lambda z, period=period: abs(z / period % 1 - 0.5) < 0.4)
        coarse = solve(cell, np.linspace(0, height, 9), lambda z: z > 0)
        errors.append(error(coarse.eddy_loss, fine.eddy_loss))
        assert imbalance(coarse) < 1e-6
    assert errors[0] > errors[1] > errors[2] and errors[2] < 0.02


def ring_device(core, across, tag, seed=None):
    """An eighth of a square ring of sheets, stacked along z, with coils around two legs."""
    top = across[-1]
    x = subdivided([0, 5e-3, 7e-3, 8e-3, 14e-3, 15e-3, 17e-3, 25e-3], [2, 1, 1, 4, 1, 1, 1])
    z = np.append(across, top + np.array([1e-3, 3e-3, 10e-3]))

    def tags(p):
        reach, side = p[:, :2].max(axis=1), abs(p[:, 0] - 11e-3)
        coil = (
            (p[:, 1] < 7e-3)
            & (side < 6e-3)
            & (p[:, 2] < top + 3e-3)
            & ((side > 4e-3) | (p[:, 2] > top + 1e-3))
        )
        return np.select([coil, (reach > 8e-3) & (reach < 14e-3) & (p[:, 2] < top)], [3, tag(p)], 2)

    mesh = tensor_grid([x, x, z], tags, {})
    data = (mesh if seed is None else renumbered(mesh, seed)).distribute(MPI.COMM_SELF)
    path = hmm.Racetrack([11e-3, 0, 0], [8e-3, 0, 2 * top + 2e-3], axis=[0, 1, 0])
    return hmm.Problem(
        *data[:3],
        regions={1: core, 2: hmm.AIR, 3: hmm.AIR},
        sources={3: hmm.Coil(10, 4.0, hmm.Sine(400), path=path)},
        boundaries={
            data.boundaries[n]: hmm.FluxParallel() for n in ("zmin", "zmax", "xmax", "ymax")
        },
    )


def test_nonlinear_ring_matches_its_resolved_model():
    across, tag = resolved_sheets(4, layers=6)
    run = {"end": 1e-3, "steps": 8}
    fine = hmm.solve(ring_device(STEEL, across, tag), **run)
    problem = ring_device(sheet_cell(dim=3, layers=6), across[[0, -1]], lambda p: 1)
    coarse = hmm.solve(problem, hmm.WaveformRelaxation(), **run)
    assert np.linalg.norm(coarse.device(6e-4)["b"], axis=1).max() > 1.4
    assert error(coarse.eddy_loss, fine.eddy_loss) < 0.03
    assert error(coarse.flux_linkage_3, fine.flux_linkage_3) < 0.01
    assert max(imbalance(coarse), imbalance(fine)) < 1e-6
    current = 4 * np.sin(2 * np.pi * 400 * coarse.time)
    assert error(coarse.voltage_3 * current, coarse.input_power) < 1e-9


def test_neither_regularization_nor_numbering_matters():
    results = [
        hmm.solve(
            ring_device(sheet_cell(dim=3, layers=4), np.array([0, 2e-3]), lambda p: 1, seed),
            hmm.Monolithic(tolerance=1e-8),
            end=5e-4,
            steps=2,
            options=hmm.SolverOptions(regularization=shift),
        )
        for shift, seed in ((1e-12, None), (1e-8, 7))
    ]
    assert disagreement(*results) < 1e-7
    assert error(results[0].flux_linkage_3, results[1].flux_linkage_3) < 1e-7


@pytest.mark.parametrize("dim", [2, 3])
def test_inductance_of_a_long_circular_coil(dim):
    """A staircase of triangles or tetrahedra, so the current needs its projection."""
    axes = [np.linspace(-0.03, 0.03, 41)] * 2 + [np.array([0, 0.01])] * (dim - 2)
    inner, outer = 0.015, 0.024
    mesh = tensor_grid(
        axes, lambda x: 1 + (abs(np.hypot(x[:, 0], x[:, 1]) - 0.0195) < 0.0045), {}, simplices=True
    )
    problem = hmm.Problem(
        *mesh.distribute(MPI.COMM_SELF)[:3],
        regions={1: hmm.AIR, 2: hmm.AIR},
        sources={2: hmm.Coil(50, 2.0, lambda t: t, path=hmm.Circular())},
        formulation="in_plane" if dim == 2 else None,
    )
    result, length = hmm.solve(problem, end=1, steps=1), 0.01 if dim == 3 else 1
    area = np.pi * (inner**2 + 2 * inner * (outer - inner) / 3 + (outer - inner) ** 2 / 6)
    assert result.flux_linkage_2[-1] == pytest.approx(2 * hmm.MU0 * 2500 * area / length, rel=0.01)
    grid = result.device()
    bore = np.hypot(*grid.cell_centers().points.T[:2]) < 0.005
    assert error(grid["h"][bore, 2].mean(), 100 / length) < 1e-3


def test_currents_that_cannot_flow_are_refused():
    mesh = tensor_grid(
        [np.linspace(0, 1, 4)] * 3, lambda x: 1 + (abs(x - 0.5).max(axis=1) < 0.2), {}
    )
    data, air = mesh.distribute(MPI.COMM_SELF), {1: hmm.AIR, 2: hmm.AIR}
    with pytest.raises(hmm.InputError, match="Region '2': The current has no closed path"):
        source = hmm.Source([0, 0, 1], hmm.Sine(1))
        hmm.solve(hmm.Problem(*data[:3], regions=air, sources={2: source}), end=0.2, steps=1)
    with pytest.raises(hmm.InputError, match="no return path"):
        lone = {1: hmm.TangentialH([0, 0, 1], hmm.Sine(1))}
        hmm.solve(hmm.Problem(*data[:3], regions=air, boundaries=lone), end=0.2, steps=1)


def test_wires_with_joined_ends_beside_a_solid_conductor():
    """Out of plane, σ_M = ⟨σ⟩. The reference meshes each wire, with any net current."""
    copper, n, period = hmm.Material(hmm.Linear(1), 5e7), 12, 5e-4
    solid, wires = hmm.Material(hmm.Linear(1), 1e7), np.arange(n * 8 + 1) * period / 8
    across = np.append(wires, n * period + np.linspace(0, 2e-3, 9)[1:])
    run = {"end": 2e-4, "steps": 8}

    def solve(regions, tag):
        data = tensor_grid([wires[:9], across], tag, {}).distribute(MPI.COMM_SELF)
        walls = {3: hmm.FluxParallel(), 4: hmm.TangentialH([1e4, 0], hmm.Sine(2000))}
        return hmm.solve(hmm.Problem(*data[:3], regions=regions, boundaries=walls), **run)

    def wire(x):
        return 2 - (abs(x / period % 1 - 0.5).max(axis=1) < 0.25)

    free = {
        1: hmm.Region(copper, net_current="free"),
        2: hmm.AIR,
        3: hmm.Region(solid, net_current="free"),
    }
    fine = solve(free, lambda x: np.where(x[:, 1] > n * period, 3, wire(x)))
    cell = hmm.Cell(tensor_grid([wires[:9]] * 2, wire, {}), None, {1: copper, 2: hmm.AIR})
    joined, apart = (
        solve(
            {1: hmm.Region(cell, macro_currents=flag), 3: free[3]},
            lambda x: 1 + 2 * (x[:, 1] > n * period),
        )
        for flag in (True, False)
    )
    assert (
        error(joined.eddy_loss, fine.eddy_loss)
        < 0.01
        < 0.1
        < error(apart.eddy_loss, fine.eddy_loss)
    )


@pytest.mark.parametrize("simplices", [True, False])
def test_second_order_elements_converge_faster(simplices):
    """A solid slab, against the closed form of one backward Euler step."""
    dt, mu, errors = 2e-5, 2000 * hmm.MU0, []
    x = np.sqrt(2e6 * mu / dt) * SHEET / 2
    for n in (4, 8):
        mesh = tensor_grid(
            [np.array([0, SHEET / 2 / n]), np.linspace(0, SHEET / 2, n + 1)],
            lambda x: 1 + 0 * x[:, 0],
            {},
            simplices=simplices,
        )
        walls = {3: hmm.FluxParallel(), 4: hmm.TangentialH([1, 0], lambda t: 1.0)}
        problem = hmm.Problem(
            *mesh.distribute(MPI.COMM_SELF)[:3],
            regions={1: LINEAR_STEEL},
            boundaries=walls,
            degree=2,
        )
        supplied = hmm.solve(problem, end=dt, steps=1).input_power[-1] * dt / (SHEET**2 / 4 / n)
        errors.append(abs(supplied / (mu * np.tanh(x) / x) - 1))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3)


def test_more_gauss_points_and_quadrilaterals():
    core, run = (hmm.Material(BRAUER), grain_cell()), {"end": 4e-6, "steps": 3}
    variants = [{}, {"quadrature_degree": 2}, {"degree": 2}, {"degree": 2, "simplices": False}]
    results = [hmm.solve(small_device(core, 4e9, **options), **run) for options in variants]
    assert [r.summary["gauss_points"] for r in results] == [24, 72, 72, 108]
    assert disagreement(results[1], results[0]) < 1e-6
    assert disagreement(results[2], results[3]) < 0.3 * disagreement(results[0], results[3])


def test_the_potential_does_not_drift_in_a_long_run():
    axes = [np.linspace(0, 4e-3, 3)] * 3
    problem = stack_block(hmm.Material(hmm.Linear(100)), [900, 300, 0], hmm.Sine(50, 1), axes)
    short, long = (hmm.solve(problem, end=n / 50, steps=20 * n, store=NO_FIELDS) for n in (1, 40))
    assert abs(long.functions["a"].x.array).max() < 2 * abs(short.functions["a"].x.array).max()
