"""Tables of voltages, phases and periods."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from support import NO_FIELDS, error, limb, sheet_cell

import dolfinx_hmm as hmm

PERIOD = 1e-4
FERRITE = hmm.Material(hmm.Linear(2000))


def choke(waveform, core=FERRITE, resistance=0.01):
    return limb(core, {2: hmm.VoltageCoil(20, 1.0, waveform, resistance=resistance)})


def square(edge):
    """With a mean of zero, as a circuit simulator writes it."""
    times = [0, edge, 0.3 * PERIOD, 0.3 * PERIOD + edge, PERIOD]
    return hmm.Tabulated(times, [-30, 70, 70, -30, -30], periodic=True)


@given(
    st.lists(st.tuples(st.floats(0.01, 1), st.floats(-5, 5)), min_size=2, max_size=6),
    st.floats(-3, 3),
)
def test_a_periodic_tables_integral(samples, end):
    lengths, values = np.transpose(samples)
    times = np.cumsum(lengths)
    table, period = hmm.Tabulated(times, values, periodic=True), np.ptp(times)
    corners = np.add.outer(np.arange(-5, 5) * period, times).ravel()
    low, high = sorted([times[0], times[0] + end * period])
    inner = [low, *np.sort(corners[(corners > low) & (corners < high)]), high]
    exact = sum(quad(table, a, b)[0] for a, b in pairwise(inner) if b - a > 1e-12)
    assert np.diff(table.integral(np.array([low, high])))[0] == pytest.approx(exact, abs=1e-7)


@pytest.mark.filterwarnings("ignore:.*not resolved")
@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from(["backward_euler", "bdf2"]))
def test_the_flux_is_the_integral_of_any_table(seed, scheme):
    random = np.random.default_rng(seed)
    times = np.append(0, np.cumsum(10 ** random.uniform(-9, -5, 40)))
    volts = random.normal(size=len(times))
    problem = choke(hmm.Offset(hmm.Tabulated(times, volts), 0.5), resistance=0)
    result = hmm.solve(problem, end=times[-1], steps=7, scheme=scheme, store=NO_FIELDS)
    assert result.flux_linkage_2[-1] == pytest.approx(np.trapezoid(volts + 0.5, times), rel=1e-6)


@pytest.mark.parametrize(
    ("strategy", "steps"), [(hmm.Monolithic(), 64), (hmm.WaveformRelaxation(), 48)]
)
def test_steep_edges_give_what_jumps_do(strategy, steps):
    cell, run = (
        sheet_cell(hmm.Material(hmm.Linear(2000), 2e4), dim=3),
        {"steps": steps, "store": NO_FIELDS},
    )
    steep, ideal = (
        hmm.solve(choke(square(edge), cell), strategy, period="auto", **run).summary
        for edge in (2e-8, 0)
    )
    for kind, name in (("means", "core_loss"), ("rms", "current_2")):
        assert steep[kind][name] == pytest.approx(ideal[kind][name], rel=2e-3)


def test_the_rms_current_is_that_of_the_ohmic_loss():
    result = hmm.solve(choke(hmm.Square(1 / PERIOD)), period=PERIOD, steps=40, store=NO_FIELDS)
    means, rms, peak, ripple = (result.summary[key] for key in ("means", "rms", "peak", "ripple"))
    assert 0.01 * rms["current_2"] ** 2 == pytest.approx(means["ohmic_loss"], rel=1e-12)
    assert rms["current_2"] == pytest.approx(peak["current_2"] / np.sqrt(3), rel=3e-3)
    assert ripple["current_2"] == pytest.approx(2 * peak["current_2"], rel=3e-3)


def test_phases_in_degrees():
    times = np.linspace(0.001, 0.02, 7)
    for kind, more in ((hmm.Sine, ()), (hmm.Square, (0.4,)), (hmm.PWM, (950,))):
        given, turned = kind(50, *more, phase_degrees=-120), kind(50, *more, phase=-2 * np.pi / 3)
        assert error([*map(given, times)], [*map(turned, times)]) < 1e-12
    assert hmm.Harmonics(50, [1], phases_degrees=[90])(0) == pytest.approx(1)
    with pytest.raises(hmm.InputError, match="either phase or phase_degrees"):
        hmm.Sine(50, 1, phase_degrees=30)
    run = {"end": 0.01, "steps": 20, "store": NO_FIELDS}
    hmm.solve(choke(hmm.Sine(50, 8 * np.pi / 3)), **run)
    with pytest.warns(hmm.ModelWarning, match=r"phase of 120 is read in radians.*phase_degrees"):
        hmm.solve(choke(hmm.Offset(hmm.Sine(50, 120), 0.1)), **run)


def test_a_capture_of_no_whole_periods_is_named():
    times = np.linspace(0, 0.048, 481)
    capture = hmm.Tabulated(times, np.sin(100 * np.pi * times), periodic=True)
    with pytest.raises(hmm.InputError, match=r"0.048 s long, or 2.4 times period"):
        hmm.solve(choke(capture), period=0.02, steps=40)


def test_the_period_of_all_sources():
    sources = {tag: hmm.Coil(10, 1.0, hmm.Sine(f)) for tag, f in ((2, 100), (3, 150))}
    result = hmm.solve(limb(FERRITE, sources), period="auto", steps=60, store=NO_FIELDS)
    assert result.time[-1] == pytest.approx(0.02) and result.summary["scheme"] == "bdf2"
    with pytest.raises(hmm.InputError, match="needs sources that have frequencies"):
        hmm.solve(choke(lambda time: 1.0), period="auto", steps=40)
