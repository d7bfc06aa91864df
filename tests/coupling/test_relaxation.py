"""Waveform relaxation."""

import tracemalloc

import numpy as np
import pytest
from support import (
    NO_FIELDS,
    closed_core,
    disagreement,
    error,
    grain_cell,
    imbalance,
    sheet_cell,
    small_device,
)

import dolfinx_hmm as hmm

PERIOD = {"end": 2.5e-3, "steps": 50}
EXACT = hmm.Monolithic(tolerance=1e-9)


def test_saturated_closed_core_in_one_window():
    problem = closed_core()
    result, exact = (
        hmm.solve(problem, s, **PERIOD) for s in (hmm.WaveformRelaxation(windows=1), EXACT)
    )
    (iterations,) = result.summary["wr_iterations"]
    assert iterations <= 8 and "shortened_windows" not in result.summary
    assert disagreement(result, exact) < 1e-6 and imbalance(result) < 1e-6
    assert np.abs(exact.device(7e-4)["b"]).max() > 1.3
    assert result.summary["exchanges"] == iterations


def test_a_stall_is_not_reported_as_convergence():
    """The frozen corrector is so stiff that its iterates hardly change."""
    strategy = hmm.WaveformRelaxation(response="frozen", max_iterations=25, tolerance=0.06)
    with pytest.raises(hmm.ConvergenceError, match=r"Gauss point.*linearized") as failure:
        hmm.solve(closed_core(), strategy, end=6e-4, steps=12)
    result = failure.value.result
    last = result.summary["wr_windows"][0]["errors"][-1]
    assert not result.converged and last["b"] < 0.06 < last["residual"]


@pytest.mark.parametrize("windows", [1, 3])
def test_frozen_corrector_converges_linearly_on_the_composite(windows):
    problem, run = small_device(grain_cell(), 4e9), {"end": 4e-6, "steps": 10}
    result = hmm.solve(problem, hmm.WaveformRelaxation(response="frozen", windows=windows), **run)
    exact = hmm.solve(problem, EXACT, **run)
    assert disagreement(result, exact) < 2e-6
    assert len(result.summary["wr_iterations"]) == windows
    measures = result.summary["wr_windows"][0]["errors"]
    for name in ("b", "da_dt", "db_dt", "eddy_loss", "magnetic_energy"):
        assert measures[4][name] / measures[3][name] == pytest.approx(0.1, abs=0.015)
    first = result.iterates["iteration"] == 1
    second = result.iterates["iteration"] == 2
    errors = [error(result.iterates["eddy_loss"][i], exact.eddy_loss[1:]) for i in (first, second)]
    assert errors[0] < 0.16 and errors[1] / errors[0] == pytest.approx(0.1, abs=0.015)
    timings = {"cells": 7.0, "frozen_law": 3.0, "exchange": 0.0, "macro": 2.0}
    model = hmm.CostModel.measured(result.summary | {"timings": timings})
    assert model.waveform_relaxation() == pytest.approx(12.0)
    assert (model.windows, model.substeps) == (windows, pytest.approx(1))


def test_a_window_that_does_not_contract_is_shortened():
    """A saturation front runs through the sheet, which the first guess knows nothing of."""
    problem, run = closed_core(amplitude=2e4, waveform=hmm.Sine(5e3)), {"end": 4e-5, "steps": 10}
    result = hmm.solve(problem, hmm.WaveformRelaxation(windows=1), **run)
    assert result.summary["shortened_windows"][0]["steps"] == 10
    assert disagreement(result, hmm.solve(problem, EXACT, **run)) < 1e-5


def test_the_limit_on_iterations_is_an_error_that_keeps_earlier_windows():
    problem = closed_core(waveform=lambda t: (t > 1.3e-3) * np.sin(2500 * t))
    with pytest.raises(hmm.ConvergenceError, match="in 2 iterations") as failure:
        hmm.solve(problem, hmm.WaveformRelaxation(windows=2, max_iterations=2), **PERIOD)
    assert len(failure.value.result.time) == 26


def test_a_field_that_settles_converges():
    problem, run = closed_core(amplitude=300, waveform=lambda t: 1.0), {"end": 0.1, "steps": 40}
    result = hmm.solve(problem, hmm.WaveformRelaxation(windows=4), **run)
    assert disagreement(result, hmm.solve(problem, **run)) < 1e-5
    assert "shortened_windows" not in result.summary


@pytest.mark.parametrize("scheme", ["backward_euler", "bdf2"])
@pytest.mark.parametrize("end", [1e-4, 1e-3])
def test_many_substeps_keep_the_convergence_fast(scheme, end):
    """With macro steps both shorter and longer than the eddy currents last."""
    problem = closed_core(amplitude=100, waveform=hmm.Sine(1 / end))
    strategy = hmm.WaveformRelaxation(substeps=16)
    result = hmm.solve(problem, strategy, end=end, steps=8, scheme=scheme)
    (iterations,) = result.summary["wr_iterations"]
    assert iterations <= 5


@pytest.mark.parametrize("response", ["linearized", "frozen"])
def test_substeps_resolve_the_loss_on_the_fine_grid(response):
    problem = small_device(grain_cell(), 4e9)
    fine = hmm.solve(problem, end=5e-6, steps=20)
    means = fine.eddy_loss[1:].reshape(5, 4).mean(axis=1)
    result = hmm.solve(
        problem, hmm.WaveformRelaxation(substeps=4, response=response), end=5e-6, steps=5
    )
    coarse = hmm.solve(problem, end=5e-6, steps=5)
    assert error(result.eddy_loss[1:], means) < 0.02 < 0.05 < error(coarse.eddy_loss[1:], means)
    assert error(result.magnetic_energy, fine.magnetic_energy[::4]) < 1e-3
    assert result.summary["cell_solves"] == 32 * 20 * sum(result.summary["wr_iterations"])


@pytest.mark.parametrize("scheme", ["backward_euler", "bdf2"])
def test_substeps_on_a_closed_core_converge_with_the_macro_step(scheme):
    problem = closed_core()
    fine = hmm.solve(problem, end=1.25e-3, steps=100, scheme=scheme)
    errors = []
    for substeps in (4, 2):
        strategy = hmm.WaveformRelaxation(substeps=substeps)
        result = hmm.solve(problem, strategy, end=1.25e-3, steps=100 // substeps, scheme=scheme)
        assert max(result.summary["wr_iterations"]) <= 8 and imbalance(result) < 1e-6
        errors.append(error(result.magnetic_energy, fine.magnetic_energy[::substeps]))
    assert errors[1] < 0.6 * errors[0] < 0.05


def test_memory_does_not_grow_with_the_window_times_the_cell(monkeypatch):
    # Judging so large a cell's mesh takes more memory than these windows do.
    monkeypatch.setattr("dolfinx_hmm.adapt.cells.cell_errors", lambda *_: {})
    problem = closed_core(sheet_cell(layers=1000), amplitude=300)
    frugal = hmm.SolverOptions(factor_memory=0)  # Sweeps keep their states within this budget.

    def peak(steps, **options):
        strategy = hmm.WaveformRelaxation(windows=1, **options)
        tracemalloc.start()
        try:
            hmm.solve(
                problem, strategy, end=5e-5 * steps, steps=steps, store=NO_FIELDS, options=frugal
            )
        except hmm.ConvergenceError:
            assert options
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(40)  # Loads all that is loaded on first use.
    fields = 30 * 8 * 1000 * 8
    assert peak(40) - peak(10) < 0.25 * fields
    frozen = {"response": "frozen", "max_iterations": 1}
    assert peak(40, **frozen) - peak(10, **frozen) > 0.9 * fields


def test_the_loss_of_a_small_ripple_on_a_large_bias_converges():
    problem = closed_core(waveform=lambda t: 1 + 1e-3 * np.sin(2500 * t))
    result, exact = (
        hmm.solve(problem, s, end=1e-2, steps=100) for s in (hmm.WaveformRelaxation(), EXACT)
    )
    assert error(result.eddy_loss[-25:], exact.eddy_loss[-25:]) < 1e-4
