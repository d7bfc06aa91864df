"""Small steady states of many kinds, and how far a result is from that of a long plain run.

`benchmarks/settling.py` makes those runs, and stores what they end on in `data/steady/truths.json`.
"""

import json
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from machines import cage_motor, magnet_motor, team30, windings
from support import (
    DATA_SHEET_STEEL,
    DEPTH,
    HEIGHT,
    HYSTERETIC,
    LIMB,
    LINEAR_STEEL,
    NO_FIELDS,
    coil_on_core,
    limb,
    sheet_cell,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.grids import tensor_grid

DATA = Path(__file__).parent / "data" / "steady"
TRUTHS = DATA / "truths.json"
SOFT = hmm.Material(hmm.FrohlichKennelly(5000, 1.8), 2e6)
GAPPED = hmm.Material(hmm.FrohlichKennelly(500, 1.8))
TESLA = 200 * DEPTH * LIMB * 100 * np.pi  # in volts
INDUCTANCE = 200**2 * 5000 * hmm.MU0 * LIMB * DEPTH / HEIGHT
COSINE = hmm.Sine(50, phase_degrees=90)
NODES = ["a", "b", "c"]


class Case(NamedTuple):
    """`periods` are those of its plain run. In one that `slips`, no period repeats.

    One that `remembers` has many steady states, and its history decides between them.
    """

    build: object
    steps: int
    periods: int
    strategy: object = None
    scheme: str = "bdf2"
    slips: bool = False
    remembers: bool = False


def sheets(material):
    return sheet_cell(material, dim=3, layers=6)


def choke(material, periods, b, bias=0.0, waveform=None, **options):
    """At 50 Hz, with an L / R of so many periods at rest; `bias` is in amperes."""
    resistance = INDUCTANCE * 50 / periods
    wave = hmm.Offset(waveform or hmm.Sine(50, 0.3), bias * resistance / (b * TESLA))
    coil = hmm.VoltageCoil(200, b * TESLA, wave, resistance=resistance)
    return limb(sheets(material), {2: coil}, **options)


def wound(core, turns=200, **circuit):
    return limb(core, {2: hmm.Turns(turns)}, layers=2, circuit=circuit)


def on_current(core, current, waveform):
    return limb(core, {2: hmm.Coil(200, current, waveform)}, layers=2)


def solid_bar(metal, source, comm=MPI.COMM_SELF):
    """Half of a solid limb, whose mesh is finest at its face, in a coil."""
    x = np.append(LIMB * (1 - np.linspace(1, 0, 13) ** 2), [LIMB + 0.004, LIMB + 0.008])
    axes = [x, np.linspace(0, HEIGHT, 2)]
    grid = tensor_grid(axes, lambda x: 1 + (x[:, 0] > LIMB), {}, simplices=True)
    data = grid.distribute(comm)
    return hmm.Problem(
        *data[:3],
        regions={1: metal, 2: hmm.AIR},
        sources={2: source},
        boundaries={data.boundaries["xmin"]: hmm.FluxParallel()},
        depth=DEPTH,
    )


def from_file(name):
    return hmm.read_case(DATA / name / "case.toml", comm=MPI.COMM_SELF).problem


def core_in_3d():
    plain = coil_on_core()
    wave = hmm.Offset(hmm.Sine(50), 0.01)
    coil = hmm.VoltageCoil(100, 0.15, wave, path=hmm.Circular(), resistance=0.2)
    parts = {"regions": plain.regions, "boundaries": plain.boundaries, "sources": {3: coil}}
    return hmm.Problem(plain.mesh, plain.mesh_tags, plain.facet_tags, **parts)


def switched_ripple():
    coil = hmm.VoltageCoil(200, 25, hmm.Square(2000, 0.4, low=0), resistance=20.0)
    return limb(sheet_cell(DATA_SHEET_STEEL, dim=3, layers=8), {2: coil})


def buck(core=GAPPED, farads=470e-6):
    return wound(
        core,
        50,
        bridge=hmm.VoltageSource(("a", 0), 48, hmm.Square(5000, 0.4, low=0)),
        choke=hmm.Winding(("a", "b"), {2: 1}, 0.03),
        filter=hmm.Capacitor(("b", 0), farads),
        load=hmm.Resistor(("b", 0), 2),
    )


def search_coil():
    sources = {2: hmm.Turns(50), 3: hmm.Coil(50, 1, hmm.Sine(50))}
    return limb(sheets(LINEAR_STEEL), sources, circuit={"w": hmm.Winding(("a", 0), {2: 1}, 1)})


def loaded_transformer(core, volts, wave):
    circuit = {
        "mains": hmm.VoltageSource(("a", 0), volts, wave),
        "primary": hmm.Winding(("a", 0), {3: 1}, 2.0),
        "secondary": hmm.Winding(("b", 0), {2: 1}, 1.0),
        "choke": hmm.Inductor(("b", "c"), 0.05),
        "load": hmm.Resistor(("c", 0), 40.0),
        "filter": hmm.Capacitor(("c", 0), 2e-5),
    }
    return limb(core, {2: hmm.Turns(100), 3: hmm.Turns(200)}, layers=2, circuit=circuit)


def series_resonance(core, volts, farads, ohms, wave=None):
    return wound(
        core,
        mains=hmm.VoltageSource(("a", 0), volts, wave or hmm.Sine(50)),
        coil=hmm.Winding(("a", "b"), {2: 1}, ohms),
        tuning=hmm.Capacitor(("b", 0), farads),
    )


def tank():
    return wound(
        sheets(LINEAR_STEEL),
        pulses=hmm.CurrentSource((0, "a"), 0.05, hmm.Square(50, 0.3, low=0)),
        coil=hmm.Winding(("a", 0), {2: 1}, 2.0),
        tuning=hmm.Capacitor(("a", 0), 33e-6),
    )


def saturable_reactor():
    circuit = {
        "mains": hmm.VoltageSource(("a", 0), 30, hmm.Sine(50)),
        "load": hmm.Winding(("a", 0), {2: 1}, 3.0),
        "battery": hmm.VoltageSource(("b", 0), 4, hmm.Offset(hmm.Sine(100), 5)),
        "smoothing": hmm.Inductor(("b", "c"), 5.0),
        "control": hmm.Winding(("c", 0), {3: 1}, 30.0),
    }
    return limb(sheets(SOFT), {2: hmm.Turns(200), 3: hmm.Turns(300)}, layers=2, circuit=circuit)


def ferrite_choke():
    law = hmm.Ferrite([0.1, 0.3, 0.45], [40, 140, 600], [0.02, 0.08], [60, 30], saturation=0.5)
    coil = hmm.VoltageCoil(10, 60, hmm.Square(1e5, 0.41, low=-0.5), resistance=4)
    return limb(hmm.Material(law), {2: coil}, layers=2)


def motor_on_voltage(supply, **options):
    magnet = hmm.Magnet(1.1, conductivity=6.7e5)
    return magnet_motor(supply, magnet=magnet, **options)


def six_steps():
    sources, circuit = windings(4, "star", resistance=0.2)
    for k, node in enumerate(NODES):
        circuit[node] = hmm.VoltageSource((node, 0), 45, hmm.Square(100, phase_degrees=-120 * k))
    magnet = hmm.Magnet(1.1, conductivity=6.7e5)
    return magnet_motor(sources=sources, circuit=circuit, magnet=magnet, angle=40)


def generator():
    sources, circuit = windings(4)
    for node in NODES:
        circuit[f"bank_{node}"] = hmm.Capacitor((node, 0), 1e-4)
        circuit[f"load_{node}"] = hmm.Resistor((node, 0), 300)
    return magnet_motor(sources=sources, circuit=circuit)


SOLID = hmm.Material(hmm.Linear(300), 2e6)
SOLID_SOFT = hmm.Material(hmm.FrohlichKennelly(800, 1.8), 2e6)
LOPSIDED = hmm.Harmonics(50, [1, 0.5], [1, 2])
RELAXATION = hmm.WaveformRelaxation()

KNOWN = {
    "saturating choke": Case(partial(choke, SOFT, 20, 1.6), 40, 150),
    "biased choke": Case(partial(choke, SOFT, 50, 0.6, 1.5), 40, 100),
    "hysteretic choke": Case(partial(choke, DATA_SHEET_STEEL, 20, 1.6), 40, 150),
    "biased hysteretic choke": Case(
        partial(choke, DATA_SHEET_STEEL, 50, 0.5, 0.5), 40, 40, remembers=True
    ),
    "the same by relaxation": Case(
        partial(choke, DATA_SHEET_STEEL, 6, 1.0, 0.4), 20, 60, RELAXATION
    ),
    "switched ripple": Case(switched_ripple, 5, 400),
    "buck converter": Case(buck, 10, 300),
    "open search coil": Case(search_coil, 40, 10),
    "three-dimensional core": Case(core_in_3d, 16, 100),
    "magnet motor on a current": Case(
        lambda: motor_on_voltage(hmm.ThreePhaseCurrent(NODES, 5, lead=10)), 22, 10
    ),
    "magnet motor on a voltage": Case(
        lambda: motor_on_voltage(hmm.ThreePhaseVoltage(NODES, 60, lead=15)), 22, 30
    ),
    "slipping cage": Case(partial(cage_motor, 0.07), 50, 150, slips=True),
    "TEAM 30": Case(partial(team30, 200), 36, 40, slips=True),
    "solid rotor": Case(partial(from_file, "solid-rotor"), 10, 3000),
    "free rim": Case(partial(from_file, "free-rim"), 32, 10),
    "round speed": Case(partial(from_file, "round-speed"), 52, 90, slips=True),
}
"""Those that the search was first developed on."""

NEW = {
    "transformer on a filter": Case(
        lambda: loaded_transformer(sheets(DATA_SHEET_STEEL), 56, COSINE), 40, 200
    ),
    "transformer on lopsided pulses": Case(
        lambda: loaded_transformer(sheets(SOFT), 30, hmm.Square(50, 0.4, low=-0.64)), 10, 200
    ),
    "series resonance": Case(
        lambda: series_resonance(hmm.Material(hmm.Linear(5000)), 1, 13.2e-6, 5), 40, 200
    ),
    "ferroresonance": Case(lambda: series_resonance(sheets(SOFT), 25, 60e-6, 10), 40, 200),
    "blocking capacitor": Case(
        lambda: series_resonance(sheets(SOFT), 80, 2e-3, 6, hmm.Square(50, 0.3, low=0)), 10, 250
    ),
    "tank on pulses": Case(tank, 20, 200),
    "saturable reactor": Case(saturable_reactor, 40, 200),
    "buck on hysteretic sheets": Case(lambda: buck(sheets(DATA_SHEET_STEEL), 1e-4), 5, 400),
    "ferrite choke": Case(ferrite_choke, 5, 400),
    "hysteresis on a biased current": Case(
        lambda: on_current(sheets(DATA_SHEET_STEEL), 0.04, hmm.Offset(hmm.Sine(50), 2)), 40, 150
    ),
    "Jiles-Atherton core": Case(
        lambda: limb(
            hmm.Material(HYSTERETIC["jiles_atherton"]),
            {2: hmm.VoltageCoil(200, 45, COSINE, resistance=4)},
            layers=2,
        ),
        40,
        150,
    ),
    "thick sheets at 50 kHz": Case(
        lambda: on_current(sheets(SOFT), 1, hmm.Harmonics(5e4, [1, 0.7], [1, 2])), 32, 300
    ),
    "solid bar on a current": Case(
        lambda: solid_bar(SOLID_SOFT, hmm.Coil(200, 5, hmm.Sine(50))), 32, 150
    ),
    "solid bar on a lopsided current": Case(
        lambda: solid_bar(SOLID_SOFT, hmm.Coil(200, 3, LOPSIDED)), 32, 200
    ),
    "solid bar on a biased voltage": Case(
        lambda: solid_bar(
            SOLID_SOFT, hmm.VoltageCoil(200, 8, hmm.Offset(hmm.Sine(50), 0.05), resistance=0.3)
        ),
        32,
        400,
    ),
    "solid bar on pulses": Case(
        lambda: solid_bar(
            SOLID, hmm.VoltageCoil(200, 10, hmm.Square(200, 0.3, low=-0.4), resistance=1)
        ),
        8,
        500,
    ),
    "backward Euler, odd steps": Case(
        partial(choke, SOFT, 10, 1.4), 25, 100, scheme="backward_euler"
    ),
    "motor on six steps": Case(six_steps, 12, 25),
    "generator on capacitors": Case(generator, 22, 80),
}

CASES = KNOWN | NEW


def solve(case, **options):
    run = {"steps": case.steps, "scheme": case.scheme, "store": NO_FIELDS} | options
    return hmm.solve(case.build(), case.strategy, period="auto", **run)


def figures(summary):
    """What the tolerance holds for, by kind."""
    means, windings = summary["means"], list(summary["windings"])
    windings = [name for name in windings if "cage" not in summary["windings"][name]]
    return {
        "loss": {name: means.get(name, 0.0) for name in ("core_loss", "ohmic_loss")},
        "torque": {"torque": means["torque"]} if "torque" in means else {},
        "rms": {name: summary["rms"][f"current_{name}"] for name in windings},
        "peak": {name: summary["peak"][f"current_{name}"] for name in windings},
    }


def plain_run(case, start=None):
    end, steps = case.periods * case.build().period, case.periods * case.steps
    more = {"start": start} if start else {}
    return hmm.solve(
        case.build(), end=end, steps=steps, scheme=case.scheme, store=NO_FIELDS, **more
    )


def truth_of(name, result):
    """Where there are many steady states, that to which plain periods lead from the result."""
    if CASES[name].remembers and hasattr(result, "state"):
        return figures(plain_run(CASES[name], result).summary)
    return json.loads(TRUTHS.read_text())[name]["figures"]


def distance(summary, truth):
    """The largest relative error, and what it is of. A hundredth of its kind is the least scale."""
    found, errors = figures(summary), {}
    for kind, truths in truth.items():
        for key, value in truths.items():
            scale = max(abs(value), 0.01 * max(map(abs, truths.values())), 1e-9)
            errors[f"{kind} {key}"] = abs(found[kind][key] - value) / scale
    worst = max(errors, key=errors.get)
    return errors[worst], worst
