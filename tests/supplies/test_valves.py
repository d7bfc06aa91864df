"""The instants of diodes and switches, and the circuits that are refused."""

import warnings

import numpy as np
import pytest
from converters import Converter, battery, boost, bridge, buck, flyback, pulses
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from support import NO_FIELDS, error

import dolfinx_hmm as hmm
from dolfinx_hmm.supplies.gates import Gate

MAINS, OMEGA = hmm.VoltageSource(("in", 0), 100, hmm.Sine(50)), 100 * np.pi
HENRIES = Converter(50, 100, {2: 300}, {}).inductances()[0, 0]


def with_choke(**circuit):
    return Converter(50, 100, {2: 300}, circuit).problem()


def recorded(problem, **run):
    """The result, and the quantities of every step that was tried."""
    rows = []

    class Recording(hmm.Monolithic):
        def advance(self, *arguments):
            steps = super().advance(*arguments)
            rows.extend(step.quantities for step in steps)
            return steps

    result = hmm.solve(problem, Recording(), store=NO_FIELDS, **run)
    return result, {name: np.array([row[name] for row in rows]) for name in rows[0]}


@pytest.mark.parametrize("run", [{}, {"steps": 7}, {"steps": 400, "scheme": "bdf2"}])
def test_a_step_ends_where_the_current_stops(run):
    choke = hmm.Winding(("a", 0), {2: 1}, 10.0)
    problem = with_choke(mains=MAINS, diode=hmm.Diode(("in", "a")), choke=choke)
    result, steps = recorded(problem, end=0.02, **run)
    steps = {name: values[-result.summary["time_steps"] :] for name, values in steps.items()}
    lag = np.arctan(OMEGA * HENRIES / 10)

    def current(t):
        decay = np.sin(lag) * np.exp(-10 * t / HENRIES)
        return 100 / np.hypot(10, OMEGA * HENRIES) * (np.sin(OMEGA * t - lag) + decay)

    stop, time = brentq(current, 0.01, 0.02), steps["time"]
    within = 0.03 if run.get("steps") == 7 else 3e-3  # That one has backward Euler.
    last = np.flatnonzero(steps["voltage_diode"] < -1)[0] - 1
    assert time[last] == pytest.approx(stop, rel=within) and steps["current_diode"][last] < 5e-3
    assert error(steps["current_choke"], current(time) * (time < stop)) < 2 * within
    # No ringing follows it.
    assert error(steps["voltage_diode"][last + 2 :], 100 * np.sin(OMEGA * time[last + 2 :])) < 1e-3


def test_ideal_diodes_hand_a_current_over_at_once():
    circuit = {"choke": hmm.Winding(("raw", "low"), {2: 1}, 10.0)}
    for k, node in enumerate("abc"):
        circuit[node] = hmm.VoltageSource((node, 0), 100, hmm.Sine(50, phase_degrees=-120 * k))
    circuit |= bridge("abc", "raw", "low", resistance=0)
    summary = hmm.solve(with_choke(**circuit), period="auto", store=NO_FIELDS).summary
    direct = 100 * 27**0.5 / np.pi / 10
    assert summary["rms"]["current_choke"] == pytest.approx(direct, rel=2e-3)
    assert summary["rms"]["current_from_a"] == pytest.approx(direct / 3**0.5, rel=2e-3)
    assert not summary["warnings"]


def test_a_winding_with_no_path_left_is_named():
    converter = buck(2)
    del converter.circuit["diode"]
    with pytest.raises(hmm.InputError, match="'choke' has no path left when 'switch' opens"):
        hmm.solve(converter.problem(), period="auto", store=NO_FIELDS)


def test_a_leakage_with_no_path_is_warned_of_and_heats_the_switch():
    converter = flyback()
    for name in ("clamp", "reservoir", "bleeder"):
        del converter.circuit[name]
    with pytest.warns(hmm.ModelWarning, match="'primary' has no path left when 'switch' opens"):
        result = hmm.solve(converter.problem(), period="auto", store=NO_FIELDS)
    (secondary, mutual), (_, primary) = converter.inductances()
    summary = result.summary
    leaked = (primary - mutual**2 / secondary) * summary["peak"]["current_primary"] ** 2 / 2 * 1e5
    conducted = 0.3 * summary["rms"]["current_switch"] ** 2
    assert summary["means"]["switch_loss"] - conducted == pytest.approx(leaked, rel=0.02)
    assert result.supply_power[1:].mean() == pytest.approx(summary["means"]["supply_power"], 2e-3)


@pytest.mark.parametrize("ohms", [0.0, 0.02, 20.0])
def test_a_switch_takes_the_energy_of_a_capacitor_that_it_shorts(ohms):
    circuit = {
        "battery": battery(100),
        "choke": hmm.Winding(("in", "a"), {2: 1}, 1e4),
        "snubber": hmm.Capacitor(("a", 0), 1e-8),
        "switch": hmm.Switch(("a", 0), ohms, pulses(50, 0.3)),
    }
    with warnings.catch_warnings(action="ignore", category=hmm.ModelWarning):
        summary = hmm.solve(with_choke(**circuit), period="auto", store=NO_FIELDS).summary
    conducted = 0.3 * ohms * 0.01**2
    assert summary["means"]["switch_loss"] == pytest.approx(
        1e-8 * 100**2 / 2 * 50 + conducted, 0.03
    )


def ringing_buck():
    converter = buck(20)._replace(permeability=20)
    converter.circuit["load"] = hmm.Resistor(("out", 0), 30.0)
    converter.circuit["own"] = hmm.Capacitor(("in", "a"), 2e-9)
    return converter


def test_a_small_ringing_current_keeps_its_large_voltage():
    with pytest.warns(hmm.ModelWarning, match="When 'switch' closes, it charges or empties 'own'"):
        result, steps = recorded(ringing_buck().problem(), period="auto")
    volts, peaks = result.summary["rms"]["voltage_load"], result.summary["peak"]
    late = steps["voltage_choke"][-result.summary["time_steps"] :][-120:]
    assert np.ptp(late) / 2 == pytest.approx(volts + 0.5, rel=0.05)
    assert peaks["current_diode"] <= peaks["current_choke"]


def test_with_no_load_a_buck_has_its_input_and_a_boost_no_steady_state():
    down, up = buck(), boost()
    del down.circuit["load"], up.circuit["load"]
    summary = hmm.solve(down.problem(), period="auto", store=NO_FIELDS).summary
    assert summary["rms"]["voltage_filter"] == pytest.approx(48, rel=1e-3)
    with pytest.raises(hmm.ConvergenceError, match="'filter' rises without limit"):
        hmm.solve(up.problem(), period="auto", store=NO_FIELDS)


def test_an_ideal_switch_across_a_source_is_warned_of():
    switch = hmm.Switch(("in", 0), waveform=pulses(50, 0.3))
    problem = with_choke(mains=MAINS, switch=switch, choke=hmm.Winding(("in", 0), {2: 1}, 5.0))
    with pytest.warns(hmm.ModelWarning, match="'switch' has no resistance, and shorts"):
        hmm.solve(problem, end=0.02, store=NO_FIELDS)


def test_a_current_against_a_diode_is_refused():
    source = hmm.CurrentSource((0, "in"), 1, hmm.Sine(50))
    problem = with_choke(i=source, d=hmm.Diode(("in", "a")), w=hmm.Winding(("a", 0), {2: 1}, 1.0))
    with pytest.raises(hmm.InputError, match="forced through 'd'"):
        hmm.solve(problem, end=0.02, store=NO_FIELDS)


def faulty(**times):
    return with_choke(
        mains=MAINS,
        choke=hmm.Winding(("in", "a"), {2: 1}, 1.0),
        load=hmm.Resistor(("a", 0), 30.0),
        fault=hmm.Switch(("a", 0), **times),
    )


def test_a_short_circuit_starts_from_the_steady_state_on_load(tmp_path):
    run = {"end": 0.05, "start": "steady", "store": NO_FIELDS, "out": tmp_path}
    result = hmm.solve(faulty(closes_at=0.0123), **run)

    def steady(t, ohms):
        return (100 * np.exp(1j * OMEGA * t) / (ohms + 1j * OMEGA * HENRIES)).imag

    t = result.time
    offset = (steady(0.0123, 31) - steady(0.0123, 1)) * np.exp(-(t - 0.0123) / HENRIES)
    assert (
        error(result.current_choke, np.where(t < 0.0123, steady(t, 31), steady(t, 1) + offset))
        < 0.01
    )
    assert hmm.Result.load(tmp_path / "before").converged and not result.summary["warnings"]
    again = hmm.solve(faulty(closes_at=0.0123), resume=True, **run)
    assert again.current_choke == pytest.approx(result.current_choke)
    with pytest.raises(hmm.InputError, match="already holds results"):
        hmm.solve(faulty(closes_at=0.0123), **run)


@pytest.mark.parametrize(("degrees", "peak"), [(0, 2), (90, 1)])
def test_an_inrush_has_the_flux_of_its_angle(degrees, peak):
    breaker = hmm.Switch(("in", "a"), closes_at=0.02 + degrees / 360 / 50)
    problem = with_choke(mains=MAINS, breaker=breaker, choke=hmm.Winding(("a", 0), {2: 1}, 1e-3))
    summary = hmm.solve(problem, end=0.05, start="steady", store=NO_FIELDS).summary
    expected = peak * 100 / OMEGA / HENRIES
    assert summary["run_peak"]["current_choke"] == pytest.approx(expected, rel=0.01)


def test_a_steady_state_holds_a_switch_that_acts_once_and_says_so():
    with pytest.warns(hmm.ModelWarning, match="'fault' acts once"):
        summary = hmm.solve(faulty(opens_at=0.005), period="auto", store=NO_FIELDS).summary
    shorted = 100 / np.hypot(1, OMEGA * HENRIES) / 2**0.5
    assert summary["rms"]["current_choke"] == pytest.approx(shorted, rel=0.01)


@pytest.mark.parametrize(
    ("waveform", "instants"),
    [
        (hmm.Sine(50), [1 / 600, 5 / 600, 13 / 600, 17 / 600]),
        (hmm.Tabulated([0, 0.001, 0.001, 0.01, 0.04], [0, 0, 1, 1, 0]), [0.001, 0.025]),
        (hmm.Tabulated([0, 0.005, 0.005, 0.02], [1, 1, 0, 0], True), [0.005, 0.02, 0.025]),
        (lambda t: 50 * t, [0.01]),
    ],
)
def test_a_gate_knows_when_any_waveform_passes_a_half(waveform, instants):
    found = np.unique(Gate(waveform).jumps(0.039).round(11))
    assert found[(found > 1e-9) & (found < 0.039)] == pytest.approx(instants)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: hmm.Switch(("a", 0)), "either a waveform"),
        (lambda: hmm.Switch(("a", 0), 1, hmm.Sine(50), closes_at=1), "either a waveform"),
        (lambda: hmm.Switch(("a", 0), closes_at=-1), "closes_at"),
        (lambda: hmm.Diode(("a", 0), -0.7), "forward_voltage"),
        (lambda: hmm.solve(faulty(closes_at=1), period="auto", start="steady"), "Give end"),
        (lambda: hmm.solve(faulty(closes_at=1), end=1, start="rest"), "start"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(hmm.InputError, match=words):
        make()


def sizes(low, high):
    return st.floats(np.log10(low), np.log10(high)).map(lambda power: 10**power)


ENDS = st.permutations(["0", "in", "a", "b", "c"]).map(lambda nodes: nodes[:2])
IDEAL_OR = st.just(0.0).__or__
DIODES = st.builds(hmm.Diode, ENDS, IDEAL_OR(sizes(0.1, 2)), IDEAL_OR(sizes(1e-3, 1)))
OTHERS = st.one_of(
    st.builds(hmm.Resistor, ENDS, sizes(0.1, 1e4)),
    st.builds(hmm.Capacitor, ENDS, sizes(1e-5, 1e-1)),
    st.builds(hmm.Inductor, ENDS, sizes(1e-3, 1)),
    st.builds(
        hmm.Switch, ENDS, sizes(1e-2, 1), st.builds(pulses, st.just(50), st.floats(0.1, 0.9))
    ),
    st.builds(hmm.CurrentSource, ENDS, sizes(0.1, 10), st.just(hmm.Sine(50, 1))),
)


@settings(max_examples=60)
@given(st.lists(DIODES, min_size=2, max_size=6), st.lists(OTHERS, min_size=2, max_size=5), ENDS)
def test_any_circuit_meets_every_diodes_law_or_is_refused_by_name(diodes, others, ends):
    circuit = {f"part{k}": part for k, part in enumerate(diodes + others)}
    circuit |= {"mains": MAINS, "choke": hmm.Winding(ends, {2: 1}, 1.0)}
    try:
        with warnings.catch_warnings(action="ignore", category=hmm.ModelWarning):
            _, steps = recorded(with_choke(**circuit), end=0.025, steps=30, scheme="bdf2")
    except hmm.InputError as refusal:
        assert any(f"'{name}'" in str(refusal) for name in [*circuit, "a", "b", "c"])
        return
    largest = max(abs(steps[f"current_{name}"]).max() for name in circuit)
    for k, diode in enumerate(diodes):
        current, voltage = steps[f"current_part{k}"], steps[f"voltage_part{k}"]
        leak = 2e-10 * abs(voltage).max() + 1e-9 * largest + 1e-13
        beyond = voltage - diode.forward_voltage - max(diode.resistance, 1e-6) * current
        assert (current > -leak).all() and (beyond < 1e-6).all()
        assert ((current < leak) | (beyond > -1e-6)).all()
