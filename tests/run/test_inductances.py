"""The matrix of incremental inductances, a wire in its maker's terms, and sweeps of both."""

import numpy as np
import pytest
from converters import Converter
from scipy.special import jv
from support import BUILD, DEPTH, HEIGHT, LIMB, NO_FIELDS, limb, sheet_cell

import dolfinx_hmm as hmm
from dolfinx_hmm.cli import main

COPPER = hmm.Material(hmm.Linear(1), 5.8e7)
AROUND = hmm.MU0 * BUILD / 3 * DEPTH / HEIGHT
"""The permeance of the inner coil's own space."""


@pytest.mark.parametrize("strategy", [hmm.Monolithic(), hmm.WaveformRelaxation()])
def test_two_windings_have_their_closed_form_whatever_the_eddy_currents(strategy):
    circuit = {
        "mains": hmm.VoltageSource(("a", 0), 100, hmm.Sine(5e3)),
        "primary": hmm.Winding(("a", 0), {3: 1}, 0.5),
        "secondary": hmm.Winding(("b", 0), {2: -1}, 0.1),
        "load": hmm.Resistor(("b", 0), 2.0),
    }
    converter = Converter(5e3, 0.95 * 2000 + 0.05, {3: 100, 2: 40}, circuit)
    problem = converter.problem(sheet_cell(hmm.Material(hmm.Linear(2000), 2e6), dim=3))
    found = hmm.solve(problem, strategy, end=2e-4, steps=8, store=NO_FIELDS).summary["inductances"]
    exact = converter.inductances() * [[1, -1], [-1, 1]]
    assert found["windings"] == ["primary", "secondary"]
    assert np.array(found["matrix"]) == pytest.approx(exact, rel=2e-4)
    assert found["leakage"] == pytest.approx(1 / np.linalg.inv(exact)[0, 0], rel=1e-4)
    assert found["magnetizing"] + found["leakage"] == pytest.approx(exact[0, 0], rel=2e-4)


def biased(law, amperes):
    coil = hmm.Coil(100, amperes, hmm.Offset(hmm.Sine(50, 1.0), 50))
    run = hmm.solve(limb(hmm.Material(law), {2: coil}, layers=1, degree=2), period="auto", steps=40)
    return run.summary


@pytest.mark.parametrize("amperes", [0.002, 0.05])
def test_under_a_bias_it_is_the_slope_of_the_curve(amperes):
    law, h = hmm.FrohlichKennelly(5000, 1.8), 50 * amperes * 100 / HEIGHT
    slope = hmm.MU0 * (1 + 4999 / (1 + 4999 * hmm.MU0 * h / 1.8) ** 2)
    found = biased(law, amperes)["inductances"]
    assert found["currents"] == pytest.approx([50 * amperes])
    expected = 100**2 * (slope * LIMB * DEPTH / HEIGHT + AROUND)
    assert found["matrix"][0][0] == pytest.approx(expected, rel=2e-3)


def test_a_hysteretic_core_has_that_of_a_small_ripple():
    summary = biased(
        hmm.Steel([0.5, 1, 1.5], [40, 100, 900], [0.06, 0.25, 0.55], [150, 50, 22]), 0.004
    )
    ripple = summary["impedances"]["2"]["inductance"]
    assert summary["inductances"]["matrix"][0][0] == pytest.approx(ripple, rel=0.01)


def test_the_two_sides_of_one_coil_have_no_leakage():
    sides = {2: hmm.Coil(10, 1, hmm.Sine(50)), 3: hmm.Coil(10, -1, hmm.Sine(50))}
    found = hmm.solve(limb(hmm.AIR, sides), end=0.02, steps=4).summary["inductances"]
    assert np.shape(found["matrix"]) == (2, 2) and "leakage" not in found


def test_a_mesh_that_misses_a_narrow_gap_is_warned_of(tmp_path):
    case = hmm.write_example("flyback", tmp_path)
    drawing = tmp_path / "device.geo"
    drawing.write_text(
        drawing.read_text().replace("gap = 0.2", "gap = 0.02").replace("1.5;", "2.5;")
    )
    changes = [
        "materials={ferrite={law='linear', relative_permeability=2300}}",
        "circuit={}",
        "regions.inner={material='air', turns=6, current=1, waveform={shape='constant'}}",
        "regions.outer={material='air'}",
        "time={end=2.5e-4, steps=1}",
    ]
    kept, refined = (
        hmm.run_case(hmm.read_case(case, [*changes, f"mesh.refine={word}"])).summary
        for word in ("false", "true")
    )
    assert kept["inductances"]["matrix"][0][0] < 0.6 * refined["inductances"]["matrix"][0][0]
    assert "in the inductances" in kept["warnings"][0] and not refined["warnings"]


def wound(wire, turns=40, frequency=2e5, **options):
    grid = limb(
        hmm.AIR, {2: hmm.Coil(turns, 1, hmm.Sine(frequency), **options)}, layers=2, degree=2
    )
    regions = {1: hmm.Region(hmm.AIR), 2: hmm.Region(COPPER, wire=wire), 3: hmm.Region(hmm.AIR)}
    return grid.changed(regions=regions)


@pytest.mark.parametrize("strategy", [hmm.Monolithic(), hmm.WaveformRelaxation()])
def test_litz_has_the_resistances_of_its_strands(strategy):
    diameter, strands, omega = 0.1e-3, 600, 2 * np.pi * 2e5
    summary = hmm.solve(wound(hmm.Wire(diameter, strands)), strategy, period="auto").summary
    winding, metal = summary["windings"]["2"], strands * np.pi * diameter**2 / 4
    assert winding["wire"]["fill_factor"] == pytest.approx(40 * metal / BUILD / HEIGHT, rel=1e-4)
    assert winding["resistance"] == pytest.approx(40 * DEPTH / 5.8e7 / metal, rel=4e-3)
    # A thin strand loses π σ ω² d⁴ b² / 128 a metre, and b rises evenly across the winding.
    square = (hmm.MU0 * 40 / HEIGHT) ** 2 / 3
    near = 40 * strands * DEPTH * np.pi * 5.8e7 * omega**2 * diameter**4 * square / 128
    x = np.sqrt(-1j * omega * hmm.MU0 * 5.8e7) * diameter / 2
    expected = (x / 2 * jv(0, x) / jv(1, x)).real + 2 * near / winding["resistance"]
    assert summary["resistance_ratios"]["2"] - 1 == pytest.approx(expected - 1, rel=0.02)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: wound(hmm.Wire(0.1, 600)), "Region '2': 40 turns of 600 × 100 mm would fill"),
        (lambda: wound(hmm.Wire(1e-7, 600)), "would fill"),
        (lambda: wound(hmm.Wire(1e-4, 600), fill_factor=0.5), "Leave fill_factor out"),
        (lambda: hmm.Region(hmm.AIR, wire=hmm.Wire(1e-3)), "such as copper"),
        (lambda: hmm.Wire(1e-3, 2.5), "strands"),
    ],
)
def test_a_wire_that_cannot_be(make, words):
    with pytest.raises(hmm.InputError, match=words):
        make()


@pytest.mark.filterwarnings("ignore:.*outside the data")
def test_one_sweep_gives_the_inductance_over_a_bias(tmp_path):
    case = hmm.write_example("ferrite-choke", tmp_path)
    text = case.read_text().split("[circuit]")[0]
    drive = 'turns = 3\ncurrent = 0.1\nwaveform = { shape = "sine", frequency = 2e5, offset = 0 }'
    case.write_text(text.replace("# of litz wire", f"\n{drive}"))
    over = ["--over", "regions.coil.waveform.offset=0,200,400", "--set", "time.steps=24"]
    assert main(["sweep", str(case), "--out", str(tmp_path / "out"), *over, "--quiet"]) == 0
    table = np.genfromtxt(tmp_path / "out/sweep.csv", delimiter=",", names=True)
    assert (np.diff(table["inductance_coil"]) < 0).all() and (
        table["resistance_coil"] > 3.7e-3
    ).all()
    assert table["incremental_inductance_coil"] == pytest.approx(table["inductance_coil"], rel=0.02)
