"""Steady states with diodes and switches, against ngspice, closed forms and plain runs."""

import json
from functools import cache

import numpy as np
import pytest
from converters import (
    CONVERTERS,
    SPICE,
    Converter,
    battery,
    boost,
    capacitor_bridge,
    flyback,
    pulses,
)
from machines import magnet_motor, windings
from support import DATA_SHEET_STEEL, NO_FIELDS, ROOT, python, sheet_cell

import dolfinx_hmm as hmm

STEADY = {"period": "auto", "store": NO_FIELDS}
FERRITE = hmm.Material(
    hmm.Ferrite([0.1, 0.3, 0.45], [40, 140, 600], [0.02, 0.08], [60, 30], saturation=0.5)
)


@cache
def settled(name):
    return hmm.solve(CONVERTERS[name]().problem(), **STEADY)


def on_sheets(periods):
    converter = capacitor_bridge(periods)._replace(turns={2: 105, 3: 1050})
    return converter.problem(sheet_cell(DATA_SHEET_STEEL, dim=3, layers=6))


def figures(summary):
    rms, means = summary["rms"], summary["means"]
    currents = [rms[f"current_{name}"] for name in summary["windings"]]
    return np.array([rms["voltage_load"], *currents, means["core_loss"], means["diode_loss"]])


@pytest.mark.parametrize("name", CONVERTERS)
def test_a_converter_settles_quickly_on_what_ngspice_finds(name):
    summary, spice = settled(name).summary, json.loads(SPICE.read_text())[name]
    errors = {key: summary["rms"][key] / value - 1 for key, value in spice.items()}
    assert max(map(abs, errors.values())) < 0.01, errors
    assert summary["periods"] <= (25 if name == "llc" else 15)
    assert not summary["warnings"]
    worst = max(abs(errors[f"current_{winding}"]) for winding in summary["windings"])
    assert worst / 3 < summary["current_errors"]["steps"] + 2e-4 < 0.01


@pytest.mark.parametrize("name", CONVERTERS)
def test_the_supplies_give_what_the_elements_and_the_windings_take(name):
    result = settled(name)
    means, taken = result.summary["means"], ("resistor_power", "diode_loss", "switch_loss")
    given = result.supply_power[1:].mean()  # The rows' own: current times voltage.
    lost = means["ohmic_loss"] + sum(means.get(key, 0) for key in taken)
    assert given == pytest.approx(lost, rel=4e-3) and means["supply_power"] == pytest.approx(lost)
    assert sum(w for n, w in means.items() if n.startswith("supply_power_")) == pytest.approx(given)
    rms = result.summary["rms"]
    for element, part in CONVERTERS[name]().circuit.items():
        if isinstance(part, hmm.Switch):
            heat = part.resistance * rms[f"current_{element}"] ** 2
            assert means[f"switch_loss_{element}"] == pytest.approx(heat, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "volts"),
    [
        ("buck", (0.3 * 48 - 0.7 * 0.5) * 3 / (3 + 0.02 + 0.3 * 0.02 + 0.7 * 0.01)),
        ("boost", (24 / 0.4 - 0.5) / (1 + (0.03 + 0.6 * 0.02 + 0.4 * 0.01) / 0.4**2 / 30)),
        # The overlap of two phases costs a resistance: 2 ω L / π, and 3 ω L / π.
        ("choke_bridge", (200 / np.pi - 1.4) * 10 / (10 + 0.5 + 0.04 + 0.2)),
        ("three_phase_bridge", (325 * 27**0.5 / np.pi - 1.4) * 30 / (30 + 0.2 + 0.04 + 0.15)),
    ],
)
def test_the_output_voltage_has_its_closed_form(name, volts):
    assert settled(name).summary["rms"]["voltage_load"] == pytest.approx(volts, rel=2e-3)


def test_a_flyback_whose_current_stops_passes_on_what_it_has_stored():
    result, inductance = settled("flyback"), flyback().inductances()[1, 1]
    peak = 100 / 0.5 * (1 - np.exp(-0.5 * 3e-6 / inductance))
    assert result.summary["peak"]["current_primary"] == pytest.approx(peak, rel=1e-3)
    means, rms = result.summary["means"], result.summary["rms"]
    passed = means["resistor_power"] + means["diode_loss"] + 0.01 * rms["current_secondary"] ** 2
    assert passed == pytest.approx(inductance * peak**2 / 2 * 1e5, rel=2e-3)
    assert abs(result.current_secondary[-3:]).max() < 1e-6


@pytest.mark.parametrize("periods", [2, 5_000_000])
def test_the_size_of_the_capacitor_does_not_matter(periods):
    for make in (capacitor_bridge, flyback):
        summary = hmm.solve(make(periods).problem(), **STEADY).summary
        assert summary["periods"] <= 15
        charge = (
            summary["rms"]["voltage_load"] / settled(make.__name__).summary["rms"]["voltage_load"]
        )
        assert charge == pytest.approx(1, abs=0.05 if periods == 2 else 2e-3)


def test_the_diodes_need_no_factor_of_the_field():
    assert settled("three_phase_bridge").summary["macro_factorizations"] <= 3


@pytest.mark.filterwarnings("ignore:.*beyond the last point")  # in the plain run's inrush
@pytest.mark.parametrize(
    ("problem", "rows", "periods"),
    [
        (lambda: on_sheets(3), 200, 90),
        (lambda: boost(4)._replace(turns={2: 3}).problem(FERRITE), 60, 100),
    ],
)
def test_a_hysteretic_core_agrees_with_a_long_plain_run(problem, rows, periods):
    found = hmm.solve(problem(), steps=rows, **STEADY).summary
    end = periods * problem().period
    plain = hmm.solve(problem(), end=end, steps=periods * rows, scheme="bdf2", store=NO_FIELDS)
    assert found["periods"] <= 15 and found["means"]["hysteresis_loss"] > 0
    assert figures(found) == pytest.approx(figures(plain.summary), rel=1e-3)


def test_a_half_bridge_takes_the_offset_out_of_a_core_with_no_gap():
    """Its first pulse saturates the sheets, and only the capacitor then centres their flux."""
    first, second = (pulses(1e3, 0.5, angle) for angle in (0, -180))
    bridge = {
        "link": battery(400),
        "high": hmm.Switch(("in", "mid"), waveform=first),
        "low": hmm.Switch(("mid", 0), waveform=second),
    }
    coil = {"coil": hmm.Winding(("mid", "c"), {2: 1}, 1.0), "block": hmm.Capacitor(("c", 0), 1e-3)}
    found = []
    for supply in (bridge, {"pulses": hmm.VoltageSource(("mid", 0), 400, first)}):
        sheets = sheet_cell(DATA_SHEET_STEEL, dim=3, layers=6)
        problem = Converter(1e3, 400, {2: 130}, supply | coil).problem(sheets)
        summary = hmm.solve(problem, steps=64, **STEADY).summary
        assert summary["periods"] <= 25
        found.append([summary["means"]["core_loss"], summary["rms"]["current_coil"]])
    assert found[0] == pytest.approx(found[1], rel=0.01)


@cache
def rectified():
    return hmm.solve(on_sheets(500), **STEADY).summary


def test_relaxation_finds_the_same_steady_state():
    summary = hmm.solve(on_sheets(500), hmm.WaveformRelaxation(), **STEADY).summary
    assert figures(summary) == pytest.approx(figures(rectified()), rel=3e-3)
    assert max(window["steps"] for window in summary["wr_windows"]) > 10


class Stopping(hmm.Monolithic):
    left = [0]  # noqa: RUF012

    def advance(self, *arguments):
        self.left[0] -= 1
        if not self.left[0]:
            raise KeyboardInterrupt
        return super().advance(*arguments)


def stopped(problem, after, **run):
    Stopping.left[0] = after
    with pytest.raises(KeyboardInterrupt):
        hmm.solve(problem, Stopping(), checkpoint_interval=0, **run)


def test_a_resumed_run_takes_the_steps_of_an_unbroken_one(tmp_path):
    run = {"end": 3e-5, "steps": 60, "scheme": "bdf2", "store": NO_FIELDS}
    whole = hmm.solve(flyback(2).problem(), **run)
    stopped(flyback(2).problem(), 150, out=tmp_path, **run)
    resumed = hmm.solve(flyback(2).problem(), out=tmp_path, resume=True, **run)
    assert resumed.summary["time_steps"] == whole.summary["time_steps"] > 150
    for name in ("current_secondary", "diode_loss", "voltage_load"):
        assert resumed.quantities[name] == pytest.approx(whole.quantities[name], 1e-6, 1e-7)
    other = flyback(2)
    other.circuit["diode"] = hmm.Diode(("a", "out"), 0.6, 0.02)
    with pytest.raises(hmm.InputError, match="diodes and switches"):
        hmm.solve(other.problem(), out=tmp_path, resume=True, **run)


ON_RANKS = """
import sys
sys.path[:0] = sys.argv[1:3]
from mpi4py import MPI
from test_converters import *
converter = capacitor_bridge()._replace(turns={2: 105, 3: 1050})
problem = converter.problem(sheet_cell(DATA_SHEET_STEEL, dim=3, layers=6), comm=MPI.COMM_WORLD)
hmm.solve(problem, out=sys.argv[3], resume=True, **STEADY)
"""


def test_a_search_goes_on_after_a_stop_and_on_two_ranks(tmp_path):
    stopped(on_sheets(500), 600, out=tmp_path, **STEADY)
    run = python("-c", ON_RANKS, ROOT / "tests", ROOT / "tests/supplies", tmp_path, ranks=2)
    assert run.returncode == 0, run.stderr
    summary = hmm.Result.load(tmp_path).summary
    assert summary["ranks"] == 2 and summary["periods"] <= 15
    assert figures(summary) == pytest.approx(figures(rectified()), rel=3e-3)
    assert summary["inductances"]["leakage"] == pytest.approx(rectified()["inductances"]["leakage"])


def test_a_generator_charges_a_capacitor_through_a_bridge():
    sources, circuit = windings(4, resistance=0.5)
    for node in "abc":
        circuit[f"from_{node}"] = hmm.Diode((node, "out"), 0.7)
        circuit[f"to_{node}"] = hmm.Diode(("low", node), 0.7)
    circuit["filter"] = hmm.Capacitor(("out", "low"), 0.05)
    circuit["load"] = hmm.Resistor(("out", "low"), 50)
    summary = hmm.solve(magnet_motor(sources=sources, circuit=circuit), **STEADY).summary
    means = summary["means"]
    lost = means["resistor_power"] + means["diode_loss"] + means["ohmic_loss"] + means["core_loss"]
    assert -means["mechanical_power"] == pytest.approx(lost, rel=0.02)
    peak = 6**0.5 * max(summary["no_load_voltages"].values())
    assert 0.75 * peak < summary["rms"]["voltage_load"] < peak and summary["periods"] <= 15
