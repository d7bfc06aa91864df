"""A machine's steady state in few coupled steps."""

import re
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from machines import cage_motor
from references import stored
from support import NO_FIELDS, ROOT, error, python
from switched import COUPLED, on_currents

import dolfinx_hmm as hmm
from dolfinx_hmm.adapt import substeps
from dolfinx_hmm.cli import main
from dolfinx_hmm.periodic.cages import seen_from_stator
from dolfinx_hmm.supplies.equations import CircuitEquations

pytestmark = pytest.mark.filterwarnings("ignore:The estimated error")


@cache
def quick(strategy=None):
    return hmm.solve(on_currents(), strategy, period="auto")


def losses(result):
    means = result.summary["means"]
    return np.array([means[name] for name in ("core_loss", "eddy_loss", "torque")])


def test_the_cells_own_steps_give_the_loss_of_short_coupled_ones():
    def fine():
        return {"losses": losses(hmm.solve(on_currents(), period="auto", steps=1202))}

    result, true = quick(), stored("motor_on_currents", fine)["losses"]
    summary = result.summary
    assert summary["shortcuts"]["kind"] == "substeps"
    assert summary["time_steps"] == summary["steps_done"]
    wrong = abs(losses(result)[0] / true[0] - 1)
    errors = summary["core_loss_errors"]
    assert wrong < errors["shortcuts"] + errors["steps"] + errors["cells"] < 0.012
    uncorrected = summary["steady_state"][-1]["core_loss"]
    assert abs(uncorrected / true[0] - 1) > 2 * wrong


def test_corrected_losses_add_up():
    result = quick()
    means, grid = result.summary["means"], result.device()
    kinds = result.eddy_loss + result.hysteresis_loss + result.excess_loss
    assert error(kinds, result.core_loss) < 1e-9
    assert error(result.iron_loss + result.magnet_loss, result.core_loss) < 1e-9
    taken = result.eddy_loss + result.magnetic_power + result.mechanical_power
    assert error(taken[1:], result.input_power[1:]) < 1e-3
    watts = 4 * 0.05 * grid.compute_cell_sizes()["Area"] @ grid["heat_density"]
    assert watts == pytest.approx(means["core_loss"] + means["ohmic_loss"], rel=1e-6)
    assert (
        error(result.functions["mean_loss_density"].x.array.max(), grid["mean_loss_density"].max())
        < 1e-6
    )


def test_a_key_forces_coupled_steps_and_a_failed_check_does_too(monkeypatch):
    coupled = hmm.solve(on_currents(), period="auto", options=COUPLED, store=NO_FIELDS)
    assert "shortcuts" not in coupled.summary
    assert coupled.summary["macro_iterations"] > 3 * quick().summary["macro_iterations"]
    assert losses(coupled) == pytest.approx(losses(quick()), rel=0.02)
    true_ratios = substeps._ratios
    monkeypatch.setattr(substeps, "_ratios", lambda *given: 0.9 * true_ratios(*given))
    misled = hmm.solve(on_currents(), period="auto", store=NO_FIELDS)
    assert losses(misled) == pytest.approx(losses(coupled), rel=0.01)
    assert misled.summary["time_steps"] > misled.summary["steps_done"]


def test_a_drag_is_not_left_uncorrected():
    """With no current, the shaft pays for all of the loss."""
    means = hmm.solve(on_currents(0), period="auto", store=NO_FIELDS).summary["means"]
    assert -means["mechanical_power"] == pytest.approx(means["core_loss"], rel=0.03)


def test_the_key_is_idle_in_a_run_to_an_end():
    with pytest.warns(hmm.ModelWarning, match="shortcuts has no effect"):
        hmm.solve(cage_motor(0.05), end=1e-3, steps=2, options=COUPLED)
    with pytest.raises(hmm.InputError, match="true or false"):
        hmm.SolverOptions(shortcuts="no")


def test_relaxation_gives_the_same():
    relaxed = quick(hmm.WaveformRelaxation())
    assert relaxed.summary["shortcuts"]["kind"] == "substeps"
    assert losses(relaxed) == pytest.approx(losses(quick()), rel=2e-3)


class Stopping(hmm.Monolithic):
    def advance(self, macro, cells, times, log):
        if log.row_ends is None and len(log.summary) and len(times) == 20:
            raise KeyboardInterrupt
        return super().advance(macro, cells, times, log)


def test_a_resumed_run_is_corrected_once(tmp_path):
    where = {"period": "auto", "out": tmp_path, "checkpoint_interval": 0}
    with pytest.raises(KeyboardInterrupt):
        hmm.solve(on_currents(), Stopping(), **where)
    for _ in range(2):
        resumed = hmm.solve(on_currents(), resume=True, **where)
        assert resumed.summary["shortcuts"]["kind"] == "substeps"
        assert losses(resumed) == pytest.approx(losses(quick()), rel=1e-3)
        assert losses(hmm.Result.load(tmp_path)) == pytest.approx(losses(resumed))
    closer = hmm.SteadyState(tolerance=1e-4)
    further = hmm.solve(on_currents(), resume=True, steady=closer, **where)
    assert losses(further) == pytest.approx(losses(quick()), rel=3e-3)


def test_it_does_not_depend_on_the_ranks(tmp_path):
    done = python(ROOT / "tests/switched.py", tmp_path, "currents", ranks=2)
    assert done.returncode == 0, done.stderr[-3000:]
    assert losses(hmm.Result.load(tmp_path)) == pytest.approx(losses(quick()), rel=1e-4)


@given(st.floats(-7, 7), st.floats(0, 6.3), st.sampled_from([1, 2, 4]))
def test_a_wave_that_stands_in_the_stator_is_seen_standing(travel, phase, parts):
    problem = cage(parts)
    circuit = CircuitEquations(problem.circuit, {}, 0)
    angles = np.radians(11.25 + 22.5 * np.arange(16 // parts))
    states = np.zeros((2, len(circuit.states)))
    states[:, circuit.linkages] = np.cos(2 * np.add.outer([0, travel], angles) + phase)
    assert seen_from_stator(problem, circuit, travel) @ states[1] == pytest.approx(
        states[0], abs=1e-9
    )


@cache
def cage(parts):
    return cage_motor(0.05, parts)


@pytest.mark.parametrize(("slip", "parts"), [(0.01, 4), (-0.03, 2), (0.4, 4)])
def test_a_slow_cage_settles_in_a_few_periods(slip, parts):
    """On given currents its time constant is several periods."""

    def plain():
        run = hmm.solve(
            cage_motor(slip, parts), end=1.2, steps=60 * 146, scheme="bdf2", store=NO_FIELDS
        )
        return {"means": [run.quantities[n][-1460:].mean() for n in ("torque", "ohmic_loss")]}

    summary = hmm.solve(cage_motor(slip, parts), period="auto", steps=146, store=NO_FIELDS).summary
    found = [summary["means"][name] for name in ("torque", "ohmic_loss")]
    assert found == pytest.approx(stored(f"cage_{slip}", plain)["means"], rel=2e-3)
    assert summary["periods"] <= 6


def test_check_estimates_a_longer_time_for_coupled_pulses(tmp_path, capsys):
    case = str(hmm.write_example("pwm-motor", tmp_path))

    def seconds(*changes):
        assert main(["check", case, "--set", "mesh.refine=false", *changes]) == 0
        count, unit = re.search(r"one core: roughly (\d+) (\w+)", capsys.readouterr().out).groups()
        return int(count) * {"s": 1, "minutes": 60}[unit]

    fast = "circuit.supply.carrier_ratio=99"
    assert seconds() < seconds(fast) < seconds(fast, "solver.shortcuts=false") / 10
