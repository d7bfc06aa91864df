"""The monolithic algorithms, time schemes, and strategies of the user's own."""

from contextlib import ExitStack

import numpy as np
import pytest
import scipy.linalg
from support import (
    BRAUER,
    IRON,
    closed_core,
    disagreement,
    error,
    grain_cell,
    imbalance,
    sheet_cell,
    small_device,
    stack_block,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.march.simulation import Settings, Simulation

RUN = {"end": 5e-6, "steps": 8}


@pytest.mark.parametrize(
    ("options", "problems"),
    [
        ({"tangent": "finite_difference"}, 3),
        ({"inner_iterations": 1}, 1),
        ({"inner_iterations": 20}, 1),
    ],
)
def test_variants_agree(options, problems):
    problem = small_device(grain_cell())
    result = hmm.solve(problem, hmm.Monolithic(**options), **RUN)
    assert disagreement(result, hmm.solve(problem, hmm.Monolithic(tolerance=1e-9), **RUN)) < 2e-6
    timings = {"cells": 7.0, "frozen_law": 0.0, "exchange": 0.0, "macro": 2.0}
    model = hmm.CostModel.measured(result.summary | {"timings": timings})
    assert model.cell_problems == pytest.approx(problems, rel=0.05)
    assert model.monolithic() == pytest.approx(9.0)
    assert model.break_even_iterations() == model.cell_problems * model.newton_iterations


def test_one_inner_iteration_is_newton_on_the_full_jacobian():
    """The paper's proposition. The full system is written out here, and solved as one matrix."""
    soft = hmm.Brauer(388, 100, 2.97)
    cell, dt = sheet_cell(hmm.Material(soft, 2e6), layers=4), 5e-5
    problem = closed_core(cell, 1200, lambda t: 1.0)
    settings = Settings(hmm.Monolithic(), dt, 1, options=hmm.SolverOptions(cell_solver="plain"))
    run = Simulation(problem, settings, ExitStack())
    macro, cells, seen = run.macro, run.start({}), []

    def response(b):
        seen.append(b.copy())
        return cells.solve(dt, b, hmm.Effort(1e-12, iterations=1))

    macro.solve_step(dt, response, 1e-10)

    device, model = macro.device, cell.model()
    (phase,), n, count = model.phases, model.size, len(macro.points)
    free = ~device.constraints.fixed
    curl = device.term.curl.toarray()[:, free].reshape(count, 2, -1)
    # The unknowns are the macro dofs, then each cell's; `lift` gives each cell's (α, b_M).
    lift = [
        np.vstack(
            [
                np.eye(n, free.sum() + count * n, free.sum() + i * n),
                np.pad(curl[i], ((0, 0), (0, count * n))),
            ]
        )
        for i in range(count)
    ]
    load = np.append(device.loads.vectors[0, free], np.zeros(count * n))
    linear, z = (model.stiffness + model.mass / dt).toarray(), np.zeros(len(load))
    assert len(seen) >= 5
    for b in seen:
        assert np.abs(b - curl @ z[: free.sum()]).max() < 1e-4 * np.abs(seen[-1] - seen[0]).max()
        residual, jacobian = -load, 0
        for weight, rows in zip(macro.points.weights, lift, strict=True):
            local = (phase.flux @ rows @ z).reshape(-1, 2)
            force = phase.flux.T @ (phase.weights[:, None] * soft.field(local)).ravel()
            slopes = scipy.linalg.block_diag(*phase.weights[:, None, None] * soft.tangent(local))
            residual = residual + weight * rows.T @ (linear @ rows @ z + force)
            jacobian += weight * rows.T @ (linear + phase.flux.T @ slopes @ phase.flux) @ rows
        scale = np.diag(jacobian) ** -0.5
        z -= scale * scipy.linalg.solve(jacobian * np.outer(scale, scale), scale * residual)
    assert error(seen[1], seen[-1]) > 0.05


@pytest.mark.parametrize("kind", [hmm.Monolithic, hmm.WaveformRelaxation])
@pytest.mark.parametrize(("scheme", "order"), [("backward_euler", 1), ("bdf2", 2)])
def test_order_in_time(scheme, order, kind):
    """Sheets beside a solid conductor, so that both scales have a time derivative."""
    regions = {1: sheet_cell(layers=6), 2: hmm.Material(hmm.Linear(100), 2e6)}
    axes = [np.array([0, 2e-3]), np.linspace(0, 4e-3, 5)]
    problem = stack_block(
        regions, [500, 0], lambda t: np.sin(1200 * t) ** 3, axes, tag=lambda x: 1 + (x[:, 1] > 2e-3)
    )
    results = [
        hmm.solve(problem, kind(tolerance=1e-8), end=1e-3, steps=n, scheme=scheme)
        for n in (20, 40, 80)
    ]
    coarse, middle, fine = (r.eddy_loss[:: 2**k] for k, r in enumerate(results))
    assert np.log2(error(coarse, middle) / error(middle, fine)) == pytest.approx(order, abs=0.15)
    assert imbalance(results[0]) < 1e-6


def test_a_step_that_fails_is_halved():
    """With so few iterations allowed, the steps into saturation fail."""
    problem, run = closed_core(), {"end": 6e-4, "steps": 4}
    with pytest.raises(hmm.ConvergenceError, match=r"at t = .* s, worst at Gauss point \d"):
        hmm.solve(problem, hmm.Monolithic(max_iterations=4, max_halvings=0), **run)
    result = hmm.solve(problem, hmm.Monolithic(max_iterations=4), **run)
    assert result.summary["halved_steps"] and result.time == pytest.approx(np.linspace(0, 6e-4, 5))
    whole, fine = (
        hmm.solve(problem, end=6e-4, steps=n).magnetic_energy[:: n // 4] for n in (4, 256)
    )
    assert error(result.magnetic_energy, fine) < error(whole, fine)
    assert imbalance(result) < 1e-6


def test_fine_scale_newton_survives_a_step_into_saturation():
    problem = stack_block(hmm.Material(BRAUER), [3e6, 4e6], lambda t: t)
    h = hmm.solve(problem, end=1, steps=1).functions["h"].x.array.reshape(-1, 3)
    assert error(h, [3e6, 4e6, 0]) < 1e-5


class Nested(hmm.Strategy):
    """A user's strategy, from the public interface alone: converge the cells at every trial."""

    def advance(self, macro, cells, times, log):
        b = macro.solve_step(times[0], lambda b: cells.solve(times[0], b, hmm.Effort(1e-9)), 1e-8)
        log.add("nested_steps", times[0])
        return [macro.record(macro.commit(), cells.commit(b))]


def test_a_third_strategy():
    problem = small_device(grain_cell(IRON))
    result = hmm.solve(problem, Nested(), **RUN)
    assert disagreement(result, hmm.solve(problem, **RUN)) < 2e-6
    assert result.summary["nested_steps"] == list(result.time[1:])


@pytest.mark.parametrize(("regularization", "spared"), [(1e-11, True), (1e-6, False)])
def test_a_linear_device_confirms_its_steps_only_while_that_tells(regularization, spared):
    """A large shift leaves a solve inexact, so that one iteration does not do."""
    steel = hmm.Material(hmm.Linear(5000), 2e6)
    axes = [np.linspace(0, 4e-3, 5)] * 3
    problem = stack_block(sheet_cell(steel, dim=3, layers=6), [100, 0, 50], hmm.Sine(400), axes)
    run, options = {"end": 2.5e-3, "steps": 30}, hmm.SolverOptions(regularization=regularization)
    found = hmm.solve(problem, options=options, **run)
    assert disagreement(found, hmm.solve(problem, hmm.Monolithic(tolerance=1e-11), **run)) < 1e-6
    assert (found.summary["macro_iterations"] <= 40) == spared
