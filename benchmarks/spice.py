"""Run the tests' converters in ngspice until they have settled, and store what they end on.

    python benchmarks/spice.py [NAME ...]

It needs `ngspice` on the path. The parts are the same ideal ones, and the windings are coupled
inductors. Each run starts from rest, and takes ten of the output's time constants.
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import dolfinx_hmm as hmm

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from converters import CONVERTERS, SLOW, SPICE

PERIODS, BLOCKING = 10 * SLOW, 1e8
STEPS = {"flyback": 20_000}  # in a period; its clamp conducts for a thousandth of one
OPTIONS = "method=gear reltol=1e-4 abstol=1e-6 vntol=1e-4 chgtol=1e-12"


def source(element):
    wave = element.waveform
    if not isinstance(wave, hmm.Sine):
        return f"DC {element.amplitude}"
    return f"SIN(0 {element.amplitude} {wave.frequency} 0 0 {np.degrees(wave.phase)})"


def gate(wave):
    period = 1 / wave.frequency
    edge, delay = 1e-5 * period, -wave.phase / (2 * np.pi) % 1 * period
    return f"PULSE(0 1 {delay} {edge} {edge} {wave.duty * period - edge} {period})"


def cards(name, element, inductances, ground):
    """Each element has a source of 0 V in series, which measures its current."""
    first, second = ({"0": "star", ground: "0"}.get(node, node) for node in element.nodes)
    ends = f"in{name} {second}"
    yield f"V{name} {first} in{name} 0"
    if isinstance(element, hmm.VoltageSource):
        yield f"Vs{name} {ends} {source(element)}"
    elif isinstance(element, hmm.Resistor):
        yield f"R{name} {ends} {element.resistance}"
    elif isinstance(element, hmm.Capacitor):
        yield f"C{name} {ends} {element.capacitance}"
    elif isinstance(element, hmm.Inductor):
        yield f"L{name} {ends} {element.inductance}"
    elif isinstance(element, hmm.Winding):
        (tag,) = element.regions
        yield f"R{name} in{name} mid{name} {element.resistance}"
        yield f"Lw{tag} mid{name} {second} {inductances[tag]:.15g}"
    elif isinstance(element, hmm.Diode):
        yield f"A{name} {ends} m{name}"
        law = f"ron={element.resistance} roff={BLOCKING} vfwd={element.forward_voltage}"
        yield f".model m{name} sidiode({law} vrev=1e9)"
    else:
        yield f"Vg{name} g{name} 0 {gate(element.gate.waveform)}"
        yield f"S{name} {ends} g{name} 0 m{name}"
        yield f".model m{name} sw(vt=0.5 ron={element.resistance} roff={BLOCKING})"


def netlist(converter, steps):
    matrix, period = converter.inductances(), 1 / converter.frequency
    own = dict(zip(converter.turns, matrix.diagonal(), strict=True))
    lines = ["converter"]
    ground = converter.circuit["load"].nodes[1]  # ngspice fails on a large capacitor that floats.
    for name, element in converter.circuit.items():
        lines += cards(name, element, own, ground)
    if len(matrix) > 1:
        lines.append(f"K1 Lw2 Lw3 {matrix[0, 1] / np.sqrt(matrix.diagonal().prod()):.15g}")
    end, step = PERIODS * period, period / steps
    window = f"from={end - period} to={end}"
    lines += [
        f".options {OPTIONS}",
        f".tran {step} {end} {end - 2 * period} {step} uic",
        f".meas tran voltage_load rms v(out) {window}",
        *(f".meas tran current_{name} rms i(V{name}) {window}" for name in converter.circuit),
    ]
    return "\n".join([*lines, ".end", ""])


def settled(converter, steps):
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "converter.cir").write_text(netlist(converter, steps))
        run = subprocess.run(["ngspice", "-b", file], capture_output=True, text=True, check=False)
    found = re.findall(r"^((?:voltage|current)_\w+)\s*=\s*(\S+)", run.stdout, re.MULTILINE)
    if not found:
        sys.exit(run.stdout + run.stderr[-2000:])
    return {name: float(value) for name, value in found}


if __name__ == "__main__":
    for name in sys.argv[1:] or CONVERTERS:
        values = settled(CONVERTERS[name](), STEPS.get(name, 2000))
        stored = json.loads(SPICE.read_text()) if SPICE.exists() else {}
        SPICE.write_text(json.dumps(stored | {name: values}, indent=1) + "\n")
        print(name, values)
