"""The periodic steady state, and sources that jump."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from steady_cases import SOFT, TESLA, choke
from support import (
    DATA_SHEET_STEEL,
    LINEAR_STEEL,
    NO_FIELDS,
    error,
    limb,
    sheet_cell,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.supplies.time_grid import TimeGrid

RUN = {"steps": 40, "scheme": "bdf2", "store": NO_FIELDS}


@pytest.mark.parametrize("periods", [50, 1000])
@pytest.mark.parametrize(
    ("material", "b", "bias", "most"),
    [
        (SOFT, 1.6, 0, 8),
        (SOFT, 0.6, 1.5, 15),
        (DATA_SHEET_STEEL, 1.6, 0, 15),
        (DATA_SHEET_STEEL, 0.5, 0.5, 15),
    ],
)
def test_slow_modes_settle_in_a_few_periods(material, b, bias, most, periods):
    result = hmm.solve(choke(material, periods, b, bias), period=0.02, **RUN)
    assert result.summary["periods"] <= most and result.summary["peak_b"]["1"] > 1.4
    assert abs(result.current_2[1:].mean() - bias) < 1e-3 * abs(result.current_2).max()
    assert len(result.time) == 41 and result.time[-1] == 0.02


def test_a_run_that_has_not_settled_fails_and_can_be_resumed(tmp_path):
    problem, run = choke(SOFT, 50, 0.6, 1.5), RUN | {"store": hmm.Store(every=20), "period": 0.02}
    with pytest.raises(hmm.ConvergenceError, match="not settled in 3 periods"):
        hmm.solve(problem, steady=hmm.SteadyState(max_periods=3), out=tmp_path, **run)
    kept = hmm.Result.load(tmp_path)
    assert not kept.converged and "means" not in kept.summary and len(kept.time) == 41
    resumed, whole = hmm.solve(problem, out=tmp_path, resume=True, **run), hmm.solve(problem, **run)
    assert resumed.summary["periods"] == whole.summary["periods"]
    assert error(resumed.current_2, whole.current_2) < 1e-5
    assert (
        error(*(r.device()["mean_loss_density"] for r in (hmm.Result.load(tmp_path), whole))) < 1e-5
    )
    assert (
        hmm.solve(problem, out=tmp_path, resume=True, **run).summary["means"]
        == resumed.summary["means"]
    )


@pytest.mark.parametrize("offset", [0.1, 0.01, 2e-4])
def test_a_mean_voltage_with_no_resistance_never_settles(offset):
    coil = hmm.VoltageCoil(200, 10, hmm.Offset(hmm.Sine(50), offset))
    with pytest.raises(hmm.ConvergenceError, match="no resistance"):
        problem = limb(hmm.Material(hmm.Linear(1000)), {2: coil})
        hmm.solve(problem, period=0.02, steady=hmm.SteadyState(max_periods=12), **RUN)


def test_a_source_with_another_period_is_refused():
    with pytest.raises(hmm.InputError, match=r"Supply of '2'.* does not repeat"):
        hmm.solve(choke(SOFT, 50, 1), period=0.03, **RUN)


WAVES = st.one_of(
    st.builds(
        hmm.Square,
        st.floats(1, 30),
        st.floats(0, 1),
        st.floats(-7, 7),
        st.sampled_from([0.0, -1.0]),
    ),
    st.builds(
        hmm.PWM,
        st.just(1.0),
        st.floats(1, 30),
        st.floats(0, 1),
        st.floats(-7, 7),
        st.sampled_from([2, 3]),
    ),
    st.just(hmm.Tabulated([0.1, 0.2, 0.2, 0.37], [1, 1, -2, -2], periodic=True)),
)


@given(WAVES, st.integers(1, 40))
def test_the_steps_hold_every_jump(wave, rows):
    grid = TimeGrid(1.0, rows, {"": hmm.Offset(wave, 0.5)}, periodic=False)
    values = [wave(grid.before_jump.get(t, t)) for t in grid.steps[1:].tolist()]
    fine = np.mean([wave(t) for t in ((np.arange(20_000) + 0.5) / 20_000).tolist()])
    assert abs(np.diff(grid.steps) @ values - fine) < 2e-3
    assert np.array_equal(grid.steps[grid.row_ends], np.linspace(0, 1, rows + 1))


@pytest.mark.parametrize("strategy", [hmm.Monolithic(), hmm.WaveformRelaxation(substeps=2)])
def test_volt_seconds_are_exact_with_any_steps(strategy):
    wave = hmm.Square(130, duty=0.3, low=-0.4)
    problem = limb(sheet_cell(SOFT, dim=3, layers=6), {2: hmm.VoltageCoil(200, 40, wave)})
    result = hmm.solve(problem, strategy, end=0.02, steps=3, scheme="bdf2")
    periods, rest = np.divmod(130 * result.time, 1)
    high = (0.3 * periods + np.minimum(rest, 0.3)) / 130
    assert error(result.flux_linkage_2, 40 * (1.4 * high - 0.4 * result.time)) < 1e-9
    assert error(result.voltage_2[1:], np.diff(result.flux_linkage_2) / result.time[1]) < 1e-9


def test_the_loss_on_a_pwm_voltage_needs_few_steps():
    problem = choke(DATA_SHEET_STEEL, 50, 1.5, waveform=hmm.PWM(50, 2000, 0.8))
    coarse, fine = (hmm.solve(problem, end=0.005, **RUN | {"steps": n}).summary for n in (25, 250))
    assert error(coarse["means"]["core_loss"], fine["means"]["core_loss"]) < 0.01
    assert error(coarse["rms"]["terminal_voltage_2"], 1.5 * TESLA) < 1e-9


def test_a_buck_converter_has_its_output_voltage():
    circuit = {
        "bridge": hmm.VoltageSource(("a", 0), 48, hmm.Square(5000, 0.4, low=0)),
        "choke": hmm.Winding(("a", "b"), {2: 1}, 0.03),
        "filter": hmm.Capacitor(("b", 0), 470e-6),
        "load": hmm.Resistor(("b", 0), 2),
    }
    problem = limb(
        hmm.Material(hmm.FrohlichKennelly(500, 1.8)), {2: hmm.Turns(50)}, circuit=circuit
    )
    result = hmm.solve(problem, period=2e-4, **RUN | {"steps": 10})
    assert error(result.voltage_load[1:].mean(), 48 * 0.4 * 2 / 2.03) < 2e-3
    assert error(result.supply_power[1:].mean(), 2.03 * (48 * 0.4 / 2.03) ** 2) < 5e-3


def test_an_open_search_coil_settles():
    sources = {2: hmm.Turns(50), 3: hmm.Coil(50, 1, hmm.Sine(50))}
    problem = limb(
        hmm.Material(hmm.Linear(1000)), sources, circuit={"w": hmm.Winding(("a", 0), {2: 1}, 1)}
    )
    result = hmm.solve(problem, period=0.02, **RUN)
    assert error(result.voltage_w, result.voltage_3) < 1e-3


def test_a_rounded_period_gives_no_bias():
    problem = limb(
        hmm.Material(hmm.Linear(1000)), {2: hmm.VoltageCoil(50, 1, hmm.Square(60), resistance=1e-4)}
    )
    current = hmm.solve(problem, period=0.0166667, **RUN).current_2
    assert error(current.max(), -current.min()) < 1e-3


def test_means_are_over_the_period_that_all_sources_have():
    sources = {2: hmm.Coil(50, 1, hmm.Sine(50)), 3: hmm.Coil(50, 1, hmm.Sine(60))}
    problem = limb(sheet_cell(LINEAR_STEEL, dim=3, layers=4), sources)
    one, other = (
        hmm.solve(problem, end=n * 1e-3, **RUN | {"steps": n}).summary for n in (110, 124)
    )
    assert error(one["means"]["core_loss"], other["means"]["core_loss"]) < 1e-3


def test_what_the_steps_cannot_resolve_is_warned_of():
    circuit = {
        "v": hmm.VoltageSource(("a", 0), 50, hmm.Square(50)),
        "w": hmm.Winding(("a", 0), {2: 1}, 1),
        "r": hmm.Resistor(("a", "b"), 10),
        "c": hmm.Capacitor(("b", 0), 1e-6),
    }
    with pytest.warns(hmm.ModelWarning, match="time constant of 1e-05 s"):
        hmm.solve(limb(hmm.AIR, {2: hmm.Turns(50)}, circuit=circuit), end=0.02, steps=4)
    with pytest.warns(hmm.ModelWarning, match="not resolved"):
        hmm.solve(
            limb(hmm.AIR, {2: hmm.Coil(50, 1, hmm.Harmonics(50, [1, 0.05], [1, 19]))}),
            end=0.02,
            steps=20,
        )


def test_a_period_that_holds_many_of_the_sources_is_warned_of():
    with pytest.warns(hmm.ModelWarning, match=r"only 5 steps.*steps = 320"):
        hmm.solve(choke(SOFT, 1, 1.0), period=8 * 0.02, **RUN)


def test_a_carrier_that_does_not_fit_is_named():
    with pytest.raises(hmm.InputError, match=r"carrier is no multiple.*600 Hz"):
        hmm.solve(choke(SOFT, 50, 1.0, waveform=hmm.PWM(50, 610)), period=0.02, **RUN)


def test_a_field_far_below_a_steels_data_is_warned_of():
    with pytest.warns(hmm.ModelWarning, match="reaches only"):
        hmm.solve(choke(DATA_SHEET_STEEL, 1, 0.002), period=0.02, **RUN)
