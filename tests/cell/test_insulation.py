"""Insulation that conducts, and conductors that hardly do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    BRAUER,
    FILL,
    IRON,
    NO_FIELDS,
    SMC,
    box_cell_mesh,
    cell_of,
    disagreement,
    drive,
    error,
    same_response,
    sheet_cell,
    stack_block,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.examples.smc.geometry import smc_cell, smc_device, smc_problem
from dolfinx_hmm.geometry.grids import subdivided, tensor_grid

PERIOD, CELLS, STACK = 1e-4, 10, 20
AXIS = subdivided([0, 0.05 * PERIOD, 0.95 * PERIOD, PERIOD], [1, 4, 1])
RUN = {"end": 3e-5, "steps": 2, "store": NO_FIELDS}


def leaky(ratio, sigma=5e6):
    return hmm.Material(hmm.Linear(1), ratio * sigma)


def grains(x):
    return 2 - (abs(x / PERIOD % 1 - 0.5) < 0.45).all(axis=1)


def sheets(x):
    return grains(x[:, -1:])


def loss(pattern, ratio, formulation, *, resolved=False, strategy=None):
    """Of a block in a uniform field. Sheets are wide, so that their edges count for little."""
    materials, h = {1: IRON, 2: leaky(ratio)}, [3e3, 0] if formulation == "out_of_plane" else 3e3
    count = STACK if pattern is sheets else CELLS
    across = np.linspace(0, count * PERIOD, 9)
    if resolved:
        across = np.append(0, AXIS[1:] + PERIOD * np.arange(count)[:, None])
    along = 2.5e-3 * (1 - np.cos(np.linspace(0, np.pi, 17))) if pattern is sheets else across
    content, grid = materials, {"tag": pattern}
    if not resolved:
        content, grid = hmm.Cell(tensor_grid([AXIS] * 2, pattern, {}), None, materials), {}
    problem = stack_block(content, h, hmm.Sine(5e3), [along, across], formulation, **grid)
    return hmm.solve(problem, strategy, **RUN).eddy_loss.mean()


@pytest.mark.parametrize("formulation", ["out_of_plane", "in_plane"])
@pytest.mark.parametrize("pattern", [grains, sheets])
@pytest.mark.parametrize("resolved", [False, True])
def test_the_loss_is_continuous_from_zero(pattern, formulation, resolved):
    insulated = loss(pattern, 0, formulation, resolved=resolved)
    for ratio in (2e-19, 1e-10):
        found = loss(pattern, ratio, formulation, resolved=resolved)
        assert found == pytest.approx(insulated, rel=1e-4)


@pytest.mark.parametrize(
    ("pattern", "ratio"),
    [(grains, 1e-6), (grains, 1e-4), (grains, 1e-3), (sheets, 1e-6), (sheets, 1e-4)],
)
def test_currents_between_grains_match_the_fine_scale_solver(pattern, ratio):
    """A stack of n sheets has only n − 1 gaps, so σ_M overstates the loss in them by 1/n."""
    reference = loss(pattern, ratio, "in_plane", resolved=True)
    for strategy in (hmm.Monolithic(), hmm.WaveformRelaxation()):
        found = loss(pattern, ratio, "in_plane", strategy=strategy)
        assert found == pytest.approx(reference, rel=0.03)
    assert ratio < 1e-4 or found > 1.05 * loss(pattern, 0, "in_plane")


def test_out_of_plane_the_insulation_adds_its_own_loss():
    homogenized, resolved = (
        [loss(grains, ratio, "out_of_plane", resolved=kind) for ratio in (0, 1e-4)]
        for kind in (False, True)
    )
    assert np.diff(homogenized) == pytest.approx(np.diff(resolved), rel=0.03)


def test_the_benchmark_with_insulation_that_conducts():
    """Against GetDP with perfect insulation, whose own currents add about 0.5% here."""
    reference = np.loadtxt(SMC / "finescale-moderate.csv", delimiter=",", skiprows=1)[:6, 1]
    for ratio in (2e-19, 1e-4):
        cell = hmm.Cell(smc_cell(2.5e-6), None, {1: IRON, 2: leaky(ratio)})
        result = hmm.solve(smc_problem(smc_device(), cell), end=1e-6, steps=5, store=NO_FIELDS)
        assert error(result.eddy_loss, reference) < 0.02


@given(st.floats(-20, -1.5))
def test_sheets_in_3d_conduct_in_series_and_in_parallel(exponent):
    ratio = 10**exponent
    sigma = sheet_cell(insulation=leaky(ratio, 2e6), dim=3, layers=2).effective_conductivity() / 2e6
    assert sigma[0, 0] == pytest.approx(FILL + (1 - FILL) * ratio)
    assert sigma[2, 2] == pytest.approx(1 / (FILL + (1 - FILL) / ratio), rel=1e-5, abs=1e-12)


def test_cubes_keep_their_own_loss_and_conduct_through_their_coating():
    mesh = tensor_grid([AXIS] * 3, grains, {})
    cells = [hmm.Cell(mesh, None, {1: IRON, 2: leaky(ratio)}) for ratio in (0, 2e-19, 1e-5)]
    alone, *others = (drive(cell, [[0.5, 0.2, 0.1]], 1e-5) for cell in cells)
    assert all(same_response(other, alone) < 1e-9 for other in others)
    for cell, ratio in zip(cells[1:], (2e-19, 1e-5), strict=True):
        # Between the flux tube through the faces, and a whole layer of insulation.
        assert 0.81 / 0.1 < cell.effective_conductivity()[0, 0] / (5e6 * ratio) < 1 / 0.1


@pytest.mark.parametrize("formulation", ["out_of_plane", "in_plane"])
@pytest.mark.parametrize("ratio", [5e-3, 0.2])
def test_the_end_of_the_model_is_warned_of(formulation, ratio):
    with pytest.warns(hmm.ModelWarning, match="too much for the model of insulated grains"):
        loss(grains, ratio, formulation)


def test_a_doubtful_contact_is_warned_of_in_a_resolved_device():
    with pytest.warns(hmm.ModelWarning, match="Region '2' touches '1'.* one conductor"):
        loss(grains, 2e-3, "out_of_plane", resolved=True)


def test_a_solid_conductor_as_a_cell_has_the_solids_loss():
    solid = hmm.Cell(box_cell_mesh(2, lambda x: x[:, 0] > -1, n=2, period=1e-5), None, {1: IRON})
    both = [hmm.solve(stack_block(c, [3e3, 0], hmm.Sine(5e3)), **RUN) for c in (solid, IRON)]
    assert disagreement(*both) < 1e-5


@pytest.mark.parametrize("kind", ["batched", "plain"])
@pytest.mark.parametrize(("dim", "formulation"), [(2, "in_plane"), (3, None)])
@pytest.mark.parametrize("across", [slice(None), slice(-1, None)], ids=["grain", "sheet"])
def test_the_loss_of_a_poor_conductor_is_proportional_to_it(dim, formulation, kind, across):
    mesh = box_cell_mesh(dim, lambda x: (abs(x[:, across] - 0.5) < 0.3).all(axis=1), period=2e-5)
    path, options = [[0.5, 0.4, 0.3][: 1 if dim == 2 else 3]], {"formulation": formulation}
    losses = [
        drive(cell_of(mesh, hmm.Material(BRAUER, s)), path, 1e-3, kind=kind, **options)[1] / s
        for s in (5e6, 1.0, 1e-9)
    ]
    assert error(losses[1:], [losses[0]] * 2) < 1e-4
