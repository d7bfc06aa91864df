"""Means, rms values and peaks on any supply; the parts of the loss; the efficiency."""

import numpy as np
import pytest
from machines import magnet_motor, windings
from support import LINEAR_STEEL, NO_FIELDS, ROOT, limb, sheet_cell

import dolfinx_hmm as hmm
from dolfinx_hmm.cli.findings import findings

BRAKE = ROOT / "tests/data/release-a8dbb1a/brake"
VEE = ROOT / "tests/data/vee/case.toml"
NODES = list("abc")
STRATEGIES = [hmm.Monolithic(), hmm.WaveformRelaxation()]


def run(case, *changes, **options):
    return hmm.run_case(hmm.read_case(case, changes), **options)


@pytest.mark.parametrize("phase", [90, 270])
@pytest.mark.parametrize("time", ["end=0.04", "period=0.02, tolerance=0.01"])
def test_a_biased_current_beside_a_slipping_rotor(phase, time):
    changes = [f"circuit.supply.waveform.phase_degrees={phase}", f"time={{{time}, steps=36}}"]
    summary = run(BRAKE / "case.toml", *changes).summary
    assert summary["rms"]["current_field"] == pytest.approx(5 * 1.5**0.5, rel=1e-9)
    assert summary["means"]["ohmic_loss_field"] == pytest.approx(75, rel=1e-9)


def test_pulses_beside_a_slipping_rotor():
    slipping, in_step = (run(BRAKE / "chopper.toml", f"motion.rpm={n}") for n in (1499, 1500))
    assert slipping.summary["means_over"] == "the last two periods"
    assert slipping.summary["rms"]["voltage_field"] == pytest.approx(12, rel=1e-9)
    for name in ("winding_loss", "torque"):
        means = [result.summary["means"][name] for result in (slipping, in_step)]
        assert means[0] == pytest.approx(means[1], rel=0.01)


def test_the_slots_ripple_stays_out_of_a_steady_states_means(tmp_path):
    """The truth is the mean of a long run. The run is stopped and resumed on its way."""
    sine = ["circuit.supply.waveform.offset=0", "motion.rpm=1130", "output={every=9999}"]
    steady = [*sine, "time={period='auto', steps=92}"]
    with pytest.raises(hmm.ConvergenceError):
        run(BRAKE / "case.toml", *steady, "time.max_periods=2", out=tmp_path)
    result = run(BRAKE / "case.toml", *steady, out=tmp_path, resume=True)
    long = run(BRAKE / "case.toml", *sine, "time.end=0.3", "time.steps=1380")
    window = np.hanning(920)
    means = result.summary["means"]
    for name in ("torque", "winding_loss"):
        truth = np.average(long.quantities[name][-920:], weights=window)
        assert means[name] == pytest.approx(truth, rel=3e-3)
    assert abs(result.torque[1:].mean() / means["torque"] - 1) > 3e-3
    grid = result.device().compute_cell_sizes()
    heat = 4 * 0.06 * grid["mean_loss_density"] @ grid["Area"]
    assert heat == pytest.approx(means["core_loss"], rel=1e-6)


def test_a_part_of_a_period_on_given_currents():
    summary = run(VEE, f"time={{end={1 / 1200}, steps=12}}").summary
    assert summary["means"]["winding_loss"] == pytest.approx(1.5 * 60**2 * 0.08, rel=1e-9)
    # One of the phases passes its peak in the middle of this sixth.
    exact = 60 * np.sqrt(0.5 + np.sin(np.pi / 3) / (2 * np.pi / 3))
    rms = sorted(summary["rms"][f"current_{name}"] for name in "ABC")
    assert rms == pytest.approx([*[np.sqrt((5400 - exact**2) / 2)] * 2, exact], rel=5e-3)
    assert summary["warnings"] == []


def test_a_short_circuit_has_peaks_and_no_efficiency():
    sources, circuit = windings(4, resistance=0.5)
    for winding in circuit.values():
        winding.nodes = "n", "0"
    problem = magnet_motor(sources=sources, circuit=circuit)
    result = hmm.solve(problem, end=0.02, steps=60, scheme="bdf2", store=NO_FIELDS)
    summary, text = result.summary, "\n".join(findings(result.summary))
    assert "efficiency" not in summary
    last, whole = text.split("Over the whole run")
    for name, scale in (("current_U", 1), ("torque", 1), ("opposing_field_30", 1e3)):
        peak = np.abs(result.quantities[name]).max()
        assert summary["run_peak"][name] == peak > 1.05 * summary["peak"][name]
        assert f"{peak / scale:.4g}" in whole and f"{peak / scale:.4g}" not in last


def test_an_efficiency_says_what_it_leaves_out():
    def words(resistance):
        sources, circuit = windings(4, resistance=resistance)
        circuit["supply"] = hmm.ThreePhaseCurrent(NODES, 5, lead=0)
        magnet = hmm.Magnet(1.1, conductivity=7e5)
        problem = magnet_motor(magnet=magnet, sources=sources, circuit=circuit)
        return "\n".join(findings(hmm.solve(problem, period="auto", steps=16).summary))

    assert "as a motor, with no winding loss, no iron loss and no friction" in words(None)
    assert "as a motor, with no iron loss and no friction" in words(1.0)


def test_a_generator_has_an_efficiency_once_it_has_settled():
    sources, circuit = windings(4)
    for node in NODES:
        circuit[f"choke {node}"] = hmm.Inductor((node, 2 * node), 0.03)
        circuit[f"load {node}"] = hmm.Resistor((2 * node, 0), 4.0)
    problem = magnet_motor(sources=sources, circuit=circuit)
    early, late = (hmm.solve(problem, end=n / 100, steps=24 * n, store=NO_FIELDS) for n in (1, 5))
    assert "efficiency" not in early.summary
    assert late.summary["efficiency"] == pytest.approx(4 / 5, rel=0.02)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_iron_magnets_and_windings_add_up_to_the_whole_loss(strategy):
    sheets = sheet_cell(LINEAR_STEEL, dim=3, layers=8)
    supply = hmm.ThreePhaseCurrent(NODES, 5, lead=0)
    problem = magnet_motor(supply, iron=sheets, magnet=hmm.Magnet(1.1, conductivity=7e5))
    result = hmm.solve(problem, strategy, end=4e-4, steps=2, store=NO_FIELDS)
    for values in (result.quantities, result.summary["means"]):
        assert values["iron_loss"] == pytest.approx(values["core_loss_1"] + values["core_loss_5"])
        assert values["magnet_loss"] == pytest.approx(values["core_loss_30"])
        assert values["winding_loss"] == pytest.approx(1.5 * 5**2)
        parts = values["iron_loss"] + values["magnet_loss"] + values["winding_loss"]
        assert parts == pytest.approx(values["core_loss"] + values["ohmic_loss"])
    text = "\n".join(findings(result.summary))
    assert f"Magnet loss: {values['core_loss_30']:.4g} W" in text and values["core_loss_30"] > 0


@pytest.mark.parametrize("run", [{"end": 0.12, "steps": 960}, {"period": "auto"}])
def test_the_supplied_power_holds_none_of_the_schemes_damping(run):
    """A coil and a choke in series, with a Q of 30."""
    circuit = {
        "source": hmm.VoltageSource(("in", 0), 60, hmm.Sine(400)),
        "coil": hmm.Winding(("in", "out"), {2: 1}, 8.0),
        "choke": hmm.Inductor(("out", 0), 0.03),
    }
    problem = limb(hmm.Material(hmm.Linear(1700)), {2: hmm.Turns(100)}, circuit=circuit)
    result = hmm.solve(problem, **run, store=NO_FIELDS)
    means = result.summary["means"]
    assert means["supply_power"] == pytest.approx(means["winding_loss"], rel=0.01)
    assert result.circuit_energy == pytest.approx(0.03 * result.current_choke**2 / 2)
    if "end" in run:
        assert result.supply_power[-20:].mean() > 3 * means["supply_power"]


def test_the_energy_that_a_run_stores_is_supplied():
    circuit = {
        "source": hmm.VoltageSource(("in", 0), 10, lambda t: 1.0),
        "coil": hmm.Winding(("in", "out"), {2: 1}, 50.0),
        "capacitor": hmm.Capacitor(("out", 0), 1e-4),
    }
    problem = limb(hmm.Material(hmm.Linear(100)), {2: hmm.Turns(100)}, circuit=circuit)
    means = hmm.solve(problem, end=0.04, store=NO_FIELDS).summary["means"]
    assert 0.04 * means["supply_power"] == pytest.approx(1e-4 * 10**2, rel=0.01)
