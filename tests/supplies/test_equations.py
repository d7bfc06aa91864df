"""A circuit's sparse equations, against closed forms."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import NO_FIELDS, error, limb, phasor

import dolfinx_hmm as hmm
from dolfinx_hmm.supplies.equations import CircuitEquations

IRON = hmm.Material(hmm.Linear(1000))
decades = st.floats(-2, 2).map(lambda x: 10**x)


def ladder(rungs):
    """A line of 10 Ω and 1 µF in all, with a winding at its end."""
    circuit = {"v": hmm.VoltageSource(("0a", 0), 10, hmm.Sine(1e4))}
    for k in range(rungs):
        circuit[f"r{k}"] = hmm.Resistor((f"{k}a", f"{k + 1}a"), 10 / rungs)
        circuit[f"c{k}"] = hmm.Capacitor((f"{k + 1}a", 0), 1e-6 / rungs)
    circuit["w"] = hmm.Winding((f"{rungs}a", 0), {2: 1}, 1e3)
    return limb(IRON, {2: hmm.Turns(2000)}, circuit=circuit)


def test_a_long_ladder_is_a_line():
    result = hmm.solve(ladder(200), period=1e-4, steps=100, scheme="bdf2", store=NO_FIELDS)
    gain = phasor(result.voltage_w) / phasor(result.voltage_v)
    assert error(gain, 1 / np.cosh(np.sqrt(2j * np.pi * 1e4 * 10 * 1e-6))) < 3e-3


def test_memory_and_files_grow_like_the_elements(tmp_path):
    def sizes(rungs):
        problem, out = ladder(rungs), tmp_path / str(rungs)
        tracemalloc.start()
        hmm.solve(problem, end=1e-6, steps=2, store=NO_FIELDS, out=out)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        files = (out / name for name in ("checkpoint.json", "summary.json"))
        return np.array([peak, *(path.stat().st_size for path in files)])

    assert (sizes(1000) / sizes(100) < 11).all()


def test_too_large_a_circuit_is_refused():
    with pytest.raises(hmm.InputError, match="10,002 elements, and the limit is 10,000"):
        ladder(5000)
    with pytest.raises(hmm.InputError, match="limit for a steady state is 2,000"):
        hmm.solve(ladder(1000), period=1e-4, steps=16)


@given(decades, decades, decades)
def test_the_shortest_time_constant(ohms, henries, farads):
    source = {"v": hmm.VoltageSource(("a", 0), 1, hmm.Square(1))}
    # A source dictates to the first, and the winding carries nothing in so short a time.
    others = {"across": hmm.Capacitor(("a", 0), 1), "w": hmm.Winding(("b", "open"), {2: 1}, 1)}
    circuit = source | others | {"r": hmm.Resistor(("a", "b"), ohms)}
    for last, expected in (
        ({"c": hmm.Capacitor(("b", 0), farads)}, ohms * farads),
        ({"l": hmm.Inductor(("b", 0), henries)}, henries / ohms),
        ({}, np.inf),
    ):
        found = CircuitEquations(circuit | last, {"v": 0}, 1).shortest_time_constant(1.0)
        assert found == pytest.approx(expected, rel=0.05) or found > 1e5 < expected


def test_a_circuit_that_is_faster_than_the_steps_is_warned_of():
    circuit = {
        "v": hmm.VoltageSource(("a", 0), 1, hmm.Square(1e3)),
        "r": hmm.Resistor(("a", "b"), 2),
        "c": hmm.Capacitor(("b", 0), 1e-7),
        "w": hmm.Winding(("b", 0), {2: 1}, 1),
    }
    with pytest.warns(hmm.ModelWarning, match="time constant of 2e-07 s"):
        hmm.solve(limb(IRON, {2: hmm.Turns(100)}, circuit=circuit), end=1e-3, steps=20)
