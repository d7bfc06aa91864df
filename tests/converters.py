"""Converters on an endless limb, whose inductances have a closed form.

`benchmarks/spice.py` runs the same circuits in ngspice, and stores what they settle on.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from support import BUILD, DEPTH, HEIGHT, LIMB, limb

import dolfinx_hmm as hmm

SPICE = Path(__file__).parent / "data" / "references" / "ngspice.json"
SLOW = 500
"""The output's time constant, in periods."""


class Converter(NamedTuple):
    """`turns` are those of the inner coil (2) and of the outer one (3), if it has both."""

    frequency: float
    permeability: float
    turns: dict
    circuit: dict

    def inductances(self):
        tags = np.array(list(self.turns)) - 2
        leakage = BUILD * np.array([[1 / 3, 1 / 2], [1 / 2, 4 / 3]])[np.ix_(tags, tags)]
        turns = list(self.turns.values())
        permeances = hmm.MU0 * (self.permeability * LIMB + leakage) * DEPTH / HEIGHT
        return np.outer(turns, turns) * permeances

    def problem(self, core=None, **options):
        core = core or hmm.Material(hmm.Linear(self.permeability))
        sources = {tag: hmm.Turns(turns) for tag, turns in self.turns.items()}
        return limb(core, sources, layers=1, degree=2, circuit=self.circuit, **options)


def output(frequency, ohms, periods, low=0):
    return {
        "filter": hmm.Capacitor(("out", low), periods / frequency / ohms),
        "load": hmm.Resistor(("out", low), ohms),
    }


def bridge(inputs, high, low=0, **law):
    law = law or {"forward_voltage": 0.7, "resistance": 0.02}
    upper = {f"from_{node}": hmm.Diode((node, high), **law) for node in inputs}
    return upper | {f"to_{node}": hmm.Diode((low, node), **law) for node in inputs}


def pulses(frequency, duty, degrees=0.0):
    return hmm.Square(frequency, duty, low=0, phase_degrees=degrees)


def battery(volts):
    return hmm.VoltageSource(("in", 0), volts, lambda t: 1.0)


def capacitor_bridge(periods=SLOW):
    """Its secondary floats while all diodes block."""
    circuit = {
        "mains": hmm.VoltageSource(("in", 0), 325, hmm.Sine(50)),
        "primary": hmm.Winding(("in", 0), {3: 1}, 20.0),
        "secondary": hmm.Winding(("a", "b"), {2: 1}, 0.2),
        **bridge("ab", "out"),
        **output(50, 50.0, periods),
    }
    return Converter(50, 3000, {2: 130, 3: 1300}, circuit)


def choke_bridge(periods=SLOW):
    """All four diodes conduct while the mains' inductance turns the current round."""
    circuit = {
        "mains": hmm.VoltageSource(("in", "b"), 100, hmm.Sine(50)),
        "line": hmm.Inductor(("in", "a"), 1e-3),
        **bridge("ab", "raw"),
        "choke": hmm.Winding(("raw", "out"), {2: 1}, 0.5),
        **output(50, 10.0, periods),
    }
    return Converter(50, 100, {2: 400}, circuit)


def three_phase_bridge(periods=SLOW):
    circuit = {}
    for k, node in enumerate("abc"):
        wave = hmm.Sine(50, phase_degrees=-120 * k)
        circuit[f"mains_{node}"] = hmm.VoltageSource((f"in_{node}", 0), 325, wave)
        circuit[f"line_{node}"] = hmm.Inductor((f"in_{node}", node), 5e-4)
    circuit |= bridge("abc", "raw", "low") | output(50, 30.0, periods, "low")
    circuit["choke"] = hmm.Winding(("raw", "out"), {2: 1}, 0.2)
    return Converter(50, 100, {2: 100}, circuit)


def buck(periods=SLOW):
    circuit = {
        "battery": battery(48),
        "switch": hmm.Switch(("in", "a"), 0.02, pulses(1e5, 0.3)),
        "diode": hmm.Diode((0, "a"), 0.5, 0.01),
        "choke": hmm.Winding(("a", "out"), {2: 1}, 0.02),
        **output(1e5, 3.0, periods),
    }
    return Converter(1e5, 100, {2: 10}, circuit)


def boost(periods=SLOW):
    circuit = {
        "battery": battery(24),
        "choke": hmm.Winding(("in", "a"), {2: 1}, 0.03),
        "switch": hmm.Switch(("a", 0), 0.02, pulses(1e5, 0.6)),
        "diode": hmm.Diode(("a", "out"), 0.5, 0.01),
        **output(1e5, 30.0, periods),
    }
    return Converter(1e5, 100, {2: 12}, circuit)


def flyback(periods=SLOW):
    """Its current stops. A diode, a capacitor and a resistor clamp the leakage."""
    circuit = {
        "battery": battery(100),
        "primary": hmm.Winding(("in", "drain"), {3: 1}, 0.2),
        "switch": hmm.Switch(("drain", 0), 0.3, pulses(1e5, 0.3)),
        "clamp": hmm.Diode(("drain", "top"), 0.7, 0.1),
        "reservoir": hmm.Capacitor(("top", "in"), 2e-8),
        "bleeder": hmm.Resistor(("top", "in"), 3e4),
        "secondary": hmm.Winding((0, "a"), {2: 1}, 0.01),
        "diode": hmm.Diode(("a", "out"), 0.5, 0.02),
        **output(1e5, 6.0, periods),
    }
    return Converter(1e5, 50, {2: 5, 3: 30}, circuit)


def llc(periods=SLOW):
    """Below its resonance at 100 kHz, so that the diodes' current stops."""
    circuit = {
        "battery": battery(400),
        "high": hmm.Switch(("in", "half"), 0.1, pulses(8e4, 0.49)),
        "low": hmm.Switch(("half", 0), 0.1, pulses(8e4, 0.49, 180)),
        "high_body": hmm.Diode(("half", "in"), 0.7, 0.05),
        "low_body": hmm.Diode((0, "half"), 0.7, 0.05),
        "tuning": hmm.Capacitor(("half", "r"), 42e-9),
        "series": hmm.Inductor(("r", "p"), 60e-6),
        "primary": hmm.Winding(("p", 0), {3: 1}, 0.1),
        "secondary": hmm.Winding(("a", "b"), {2: 1}, 0.01),
        **bridge("ab", "out"),
        **output(8e4, 10.0, periods),
    }
    return Converter(8e4, 140, {2: 6, 3: 24}, circuit)


CONVERTERS = {
    make.__name__: make
    for make in (capacitor_bridge, choke_bridge, three_phase_bridge, buck, boost, flyback, llc)
}
