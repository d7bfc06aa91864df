"""The search against long plain runs, and runs that begin from another's state."""

import numpy as np
import pytest
from machines import magnet_motor
from steady_cases import (
    CASES,
    NODES,
    SOFT,
    Case,
    choke,
    distance,
    figures,
    series_resonance,
    solve,
    truth_of,
)
from support import DATA_SHEET_STEEL, NO_FIELDS, error, limb, sheet_cell

import dolfinx_hmm as hmm

pytestmark = pytest.mark.filterwarnings("ignore::dolfinx_hmm.errors.ModelWarning")

STRATEGIES = pytest.mark.parametrize("strategy", [hmm.Monolithic(), hmm.WaveformRelaxation()])
RUN = {"scheme": "bdf2", "store": NO_FIELDS}


@pytest.mark.parametrize("name", CASES)
def test_a_steady_state_is_within_twice_its_tolerance(name):
    result = solve(CASES[name])
    assert distance(result.summary, truth_of(name, result))[0] < 2e-3
    # The eddy currents of cells are not steered.
    assert result.summary["periods"] <= (50 if name.startswith("thick sheets") else 10)


def test_a_free_constant_in_the_potential_stays_out_of_the_flux_linkages():
    result = solve(CASES["free rim"])
    assert result.summary["periods"] <= 4
    for side in (result.flux_linkage_inner, result.flux_linkage_outer):
        assert abs(side[-1] - side[0]) < 1e-4 * np.abs(result.flux_linkage_choke).max()


class Stopping(hmm.Monolithic):
    """After every so many steps."""

    left = 0

    def advance(self, macro, cells, times, log):
        Stopping.left -= 1
        if Stopping.left < 0:
            raise KeyboardInterrupt
        return super().advance(macro, cells, times, log)


def test_the_shots_of_slow_eddy_currents_outlast_a_resume(tmp_path):
    case, result = CASES["solid rotor"], None
    while result is None:
        Stopping.left = 13
        try:
            saving = {"out": tmp_path, "resume": True, "checkpoint_interval": 0}
            result = solve(case._replace(strategy=Stopping()), **saving)
        except KeyboardInterrupt:
            continue
    assert distance(result.summary, truth_of("solid rotor", result))[0] < 2e-3
    assert result.summary["periods"] <= 10


def test_relaxation_steers_slow_eddy_currents_too():
    name = "solid bar on a biased voltage"
    result = solve(CASES[name]._replace(strategy=hmm.WaveformRelaxation()))
    assert distance(result.summary, truth_of(name, result))[0] < 2e-3


@pytest.mark.parametrize("volts", [8, 12, 16, 20])
def test_a_ferroresonance_ends_on_a_state_that_lasts(volts):
    """Between its low and its high state lies a third, which any disturbance leaves."""
    case = Case(lambda: series_resonance(SOFT_CORE, volts, 6e-5, 8), 24, 0)
    steady = solve(case)
    later = hmm.solve(case.build(), end=40 * 0.02, steps=40 * 24, start=steady, **RUN)
    assert error(later.current_coil[-25:], steady.current_coil) < 3e-3
    assert steady.summary["may_depend_on_start"]


SOFT_CORE = hmm.Material(SOFT.law)


def transformer(volts):
    return choke(DATA_SHEET_STEEL, 200, volts)


@STRATEGIES
def test_a_neighbour_saves_iterations_and_changes_nothing(strategy):
    run = RUN | {"period": "auto", "steps": 40}
    neighbour = hmm.solve(transformer(1.5), strategy, **run)
    cold = hmm.solve(transformer(1.485), strategy, **run)
    warm = hmm.solve(transformer(1.485), strategy, start=neighbour, **run)
    assert warm.summary["macro_iterations"] < 0.8 * cold.summary["macro_iterations"]
    assert distance(warm.summary, figures(cold.summary))[0] < 2e-3


@STRATEGIES
@pytest.mark.parametrize("on_disk", [False, True])
def test_a_run_goes_on_where_another_has_ended(tmp_path, strategy, on_disk):
    def run(periods, **more):
        problem = choke(DATA_SHEET_STEEL, 5, 1.2, 0.3)
        return hmm.solve(problem, strategy, end=0.02 * periods, steps=20 * periods, **RUN, **more)

    first = run(1, out=tmp_path if on_disk else None)
    start = hmm.Result.load(tmp_path) if on_disk else first
    second = run(1, start=start, out=tmp_path, overwrite=True)
    whole = run(2)
    for name in ("current_2", "core_loss", "magnetic_energy"):
        assert error(second.quantities[name], whole.quantities[name][20:]) < 1e-4
    assert second.time[0] == 0 and not second.summary["warnings"][:-1]
    with pytest.raises(hmm.InputError, match="differs in the start"):
        run(1, out=tmp_path, resume=True)


def test_a_start_leaves_no_offset_in_a_winding_with_no_resistance():
    def run(volts, **more):
        coil = hmm.VoltageCoil(200, volts, hmm.Square(50, 0.25, low=-1 / 3))
        return hmm.solve(limb(SOFT_CORE, {2: coil}), period=0.02, steps=20, **RUN, **more)

    warm = run(54, start=run(50))
    assert abs(warm.flux_linkage_2[1:].mean()) < 1e-2 * warm.flux_linkage_2.max()
    assert error(warm.current_2, run(54).current_2) < 1e-3


def test_a_start_gives_its_chosen_steps_to_a_neighbour(tmp_path):
    hmm.solve(choke(SOFT, 20, 1.7), period=0.02, out=tmp_path, **RUN)
    start = hmm.Result.load(tmp_path)
    warm = hmm.solve(choke(SOFT, 20, 1.69), period=0.02, start=start, **RUN).summary
    assert warm["steady_state"][0]["steps"] == start.summary["time_steps"] > warm["steps_done"]


def test_a_start_with_other_cells_is_warned_of_unless_the_state_is_steady():
    def problem(layers):
        coil = hmm.VoltageCoil(200, 40, hmm.Sine(50), resistance=2)
        return limb(sheet_cell(SOFT, dim=3, layers=layers), {2: coil})

    run = RUN | {"steps": 32}
    start = hmm.solve(problem(4), period=0.02, **run)
    warm, cold = (hmm.solve(problem(8), period=0.02, start=s, **run) for s in (start, None))
    assert distance(warm.summary, figures(cold.summary))[0] < 2e-3
    assert "other cells" not in "".join(warm.summary["warnings"])
    transient = hmm.solve(problem(8), end=0.02, start=start, **run)
    assert "start has other cells" in transient.summary["warnings"][0]


def test_a_start_from_another_device_is_refused():
    start = hmm.solve(choke(SOFT, 5, 1.0), end=1e-3, steps=2)
    on_a_current = limb(sheet_cell(SOFT, dim=3, layers=6), {2: hmm.Coil(200, 1, hmm.Sine(50))})
    for problem, words in (
        (choke(SOFT, 5, 1.0, layers=4), "other elements"),
        (on_a_current, "other circuit elements"),
    ):
        with pytest.raises(hmm.InputError, match=words):
            hmm.solve(problem, end=1e-3, steps=2, start=start)
    with pytest.raises(hmm.InputError, match="Result of a run that has converged"):
        hmm.solve(on_a_current, end=1e-3, steps=2, start="results")


def test_a_rotor_goes_on_from_its_angle():
    def run(steps, angle=0, **more):
        problem = magnet_motor(hmm.ThreePhaseVoltage(NODES, 60, lead=15), angle=angle)
        return hmm.solve(problem, end=steps * 2.5e-4, steps=steps, **RUN, **more)

    first, whole = run(5), run(10)
    with pytest.raises(hmm.InputError, match=r"rotor at 22\.5°"):
        run(5, start=first)
    assert error(run(5, 22.5, start=first).torque, whole.torque[5:]) < 1e-5
