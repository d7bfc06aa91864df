"""Sheets as polynomials and their compiled kernel, against layered sheets and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    DATA_SHEET_STEEL,
    DEPTH,
    FILL,
    LIMB,
    NO_FIELDS,
    SHEET,
    error,
    imbalance,
    limb,
    sheet_cell,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.backends.choice import make_backend
from dolfinx_hmm.meso.answers import Effort
from dolfinx_hmm.meso.reduction.replay import replay
from dolfinx_hmm.meso.reduction.trail import Paths
from dolfinx_hmm.meso.sheets.polynomials import Polynomials
from dolfinx_hmm.meso.solver import CellSolver

EXACT = hmm.SolverOptions(cell_solver="batched")
RUN = {"end": 2e-3, "steps": 10, "scheme": "bdf2", "store": NO_FIELDS}


def on_a_voltage(cell, tesla=1.0, frequency=400):
    volts = tesla * 200 * DEPTH * LIMB * 2 * np.pi * frequency
    return limb(cell, {2: hmm.VoltageCoil(200, volts, hmm.Sine(frequency, 1.5), resistance=0.5)})


def polynomials(material=DATA_SHEET_STEEL, **sizes):
    problem = on_a_voltage(cell := sheet_cell(material, dim=3, **sizes))
    return Polynomials(cell.model(problem.formulation), 1e4, np.zeros((1, 2)))


@pytest.fixture(scope="module")
def five_layers():
    return polynomials(layers=5)


@settings(max_examples=8)
@given(st.integers(0, 999), st.floats(-6, -2), st.floats(0.01, 0.6))
def test_a_point_for_each_pair_of_layers_is_the_layered_sheet(five_layers, seed, power, stride):
    """On random walks of b in all three directions, which go far into saturation."""
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.5, 1, 8)) * 10**power
    b = np.cumsum(random.normal(0, stride, (3, 8, 3)), axis=1) * [1, 1, 0.01]
    paths, model = Paths(times, b, np.zeros((3, 2))), five_layers.reduced(99)
    assert model.is_compiled and len(model.phases[0].weights) == 3
    found, exact = (
        replay(each, paths, "bdf2", 1e-8, snapshots=False).totals
        for each in (model, five_layers.model)
    )
    for name in found._fields:
        assert np.allclose(*(getattr(t, name) for t in (found, exact)), 1e-5, 1e-6), name


def test_the_tangent_is_the_derivative_on_any_threads(five_layers):
    model, count = five_layers.reduced(2), 3100
    b = np.random.default_rng(1).uniform(-1, 1, (count, 3)) * [1, 1, 0.01]
    answers = []
    for threads in (1, 2):
        cells = CellSolver(make_backend(model, count), np.zeros((count, 2)), threads=threads)
        answers.append(cells.solve(1e-4, b, Effort(1e-10)))
        moved = cells.solve(1e-4, b + np.array([1e-6, 0, 0]), Effort(1e-10)).h
        assert len(cells.batches) > 1
        cells.close()
    assert (answers[0].h == answers[1].h).all()
    assert error((moved - answers[0].h) / 1e-6, answers[0].tangent[..., 0]) < 1e-3


@pytest.mark.parametrize("depths", [0.1, 3, 20])
def test_a_linear_sheet_has_the_loss_of_the_closed_form(depths):
    """With every default, in a sheet of so many skin depths."""
    mu, sigma = 2000 * hmm.MU0, 2e6
    frequency = (depths / SHEET) ** 2 / (np.pi * mu * sigma)
    steel = hmm.Material(hmm.Steel([1, 2], [1 / mu, 2 / mu]), sigma)
    problem = on_a_voltage(sheet_cell(steel, dim=3), 0.05, frequency)
    found = hmm.solve(problem, period="auto", store=NO_FIELDS).summary
    b = found["peak_b"]["1"] / FILL
    shielding = 3 / depths * (np.sinh(depths) - np.sin(depths)) / (np.cosh(depths) - np.cos(depths))
    loss = FILL * sigma * (np.pi * frequency * b * SHEET) ** 2 / 6 * shielding
    volume = problem.scale * LIMB * np.ptp(problem.bounds(1), axis=0)[1]
    assert found["means"]["core_loss"] == pytest.approx(loss * volume, rel=0.015)
    assert found["reduction"]["runs"] == 1 and found["reduction"]["points"] < 16


@pytest.mark.parametrize(
    ("strategy", "upscaling"),
    [
        (hmm.Monolithic(), "power_balance"),
        (hmm.WaveformRelaxation(), "average"),
        (hmm.WaveformRelaxation(substeps=2), "power_balance"),
        (hmm.Monolithic(tangent="finite_difference"), "power_balance"),
    ],
)
def test_each_coupling_gives_the_layered_sheets_result(strategy, upscaling):
    problem = on_a_voltage(sheet_cell(DATA_SHEET_STEEL, dim=3, layers=6, upscaling=upscaling))
    found, exact = (
        hmm.solve(problem, strategy, options=options, **RUN)
        for options in (hmm.SolverOptions(cell_solver="reduced"), EXACT)
    )
    assert error(found.core_loss, exact.core_loss) < 1e-4
    assert error(found.current_2, exact.current_2) < 1e-4
    assert type(strategy) is not hmm.Monolithic or imbalance(found) < 1e-5


def test_a_subclass_of_a_steel_is_asked_and_not_compiled():
    class Doubled(hmm.Steel):
        def update_with_tangent(self, b, state, dt):
            h, new, tangent = super().update_with_tangent(b, state, dt)
            return 2 * h, new, 2 * tangent

    law = Doubled([1, 2], [400, 800])
    model = polynomials(hmm.Material(law, 1.0), layers=4).reduced(2)
    cells = CellSolver(make_backend(model, 1), np.zeros((1, 2)))
    h = cells.solve(1.0, np.array([[FILL, 0, 0]])).h
    assert h[0, 0] == pytest.approx(800, rel=1e-3)
