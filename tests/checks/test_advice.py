"""Following a warning's advice cures it."""

import re

import numpy as np
import pytest
from support import BUILD, HEIGHT, LINEAR_STEEL, NO_FIELDS, ROOT, limb, sheet_cell

import dolfinx_hmm as hmm

DATA = ROOT / "tests/data"
COPPER = hmm.Material(hmm.Linear(1), 5.8e7)
pytestmark = pytest.mark.filterwarnings("ignore::dolfinx_hmm.errors.ModelWarning")


def run(case, *changes):
    return hmm.run_case(
        hmm.read_case(DATA / case, ["mesh.refine=false", *changes, "output.steps=[]"])
    ).summary


def solve(problem, **options):
    return hmm.solve(problem, **{"period": "auto", "store": NO_FIELDS} | options).summary


def advised(summary, pattern):
    return re.search(pattern, " ".join(summary["warnings"]))[1].replace(",", "")


@pytest.mark.parametrize("given", [1, 0.25])
def test_a_size_factor_for_a_gapped_core(given):
    coarse = run("advice/pot.toml", f"mesh.size_factor={given}")
    factor = advised(coarse, r"size_factor = ([\d.]*\d)")
    assert float(factor) < given
    assert run("advice/pot.toml", f"mesh.size_factor={factor}")["warnings"] == []


def test_a_size_factor_for_curved_elements():
    coarse = run("advice/wire.toml")
    assert advised(coarse, r"'wire': its curved elements .* takes (\S+)") == "12.8%"
    fine = run("advice/wire.toml", "mesh.size_factor=" + advised(coarse, r"factor = ([\d.]*\d)"))
    assert fine["warnings"] == []
    assert fine["means"]["winding_loss"] == pytest.approx(50 / (5.8e7 * np.pi * 1e-6), rel=0.01)


@pytest.mark.parametrize("case", ["pot", "wire"])
def test_refinement_needs_no_advice(case):
    summary = run(f"advice/{case}.toml", "mesh.refine=true")
    assert summary["warnings"] == [] and len(summary["refinement"]["passes"]) > 1
    if case == "wire":
        assert summary["means"]["winding_loss"] == pytest.approx(50 / (58 * np.pi), rel=0.01)


def choke(waveform, ohms=3.0, **cell):
    coil = hmm.VoltageCoil(200, 1.0, waveform, resistance=ohms)
    return limb(sheet_cell(LINEAR_STEEL, dim=3, **cell), {2: coil}, layers=2)


@pytest.mark.parametrize(("scheme", "steps"), [("bdf2", 16), ("backward_euler", 24)])
def test_a_number_of_steps(scheme, steps):
    coarse = solve(choke(hmm.Sine(2500)), steps=steps, scheme=scheme)
    more = int(advised(coarse, r"take about ([\d,]+)"))
    assert solve(choke(hmm.Sine(2500)), steps=more, scheme=scheme)["warnings"] == []


def test_leaving_steps_and_layers_out():
    coarse = solve(choke(hmm.Sine(2e4), layers=10), steps=16)
    assert advised(coarse, "(leave steps out)") and advised(coarse, "(leave a sheet's layers out)")
    assert solve(choke(hmm.Sine(2e4)))["warnings"] == []


def test_steps_for_a_waveform():
    waveform = hmm.Harmonics(50, [1, 0.5], [1, 15])
    coarse = solve(choke(waveform), steps=16)
    more = int(advised(coarse, r"Take steps = ([\d,]+)"))
    assert "resolved" not in " ".join(solve(choke(waveform), steps=more)["warnings"])


@pytest.mark.parametrize("farads", [2e-5, 2e-6, 2e-9])
def test_steps_for_a_snubber(farads):
    circuit = {
        "source": hmm.VoltageSource(("in", 0), 1.0, hmm.Square(50)),
        "coil": hmm.Winding(("in", 0), {2: 1}, 3.0),
        "resistor": hmm.Resistor(("in", "out"), 10.0),
        "capacitor": hmm.Capacitor(("out", 0), farads),
    }
    snubbed = limb(hmm.Material(hmm.Linear(100)), {2: hmm.Turns(200)}, layers=2, circuit=circuit)
    if farads < 1e-5:
        assert advised(solve(snubbed, steps=20), "resistors is wrong. (Leave steps out)")
    chosen = solve(snubbed)
    assert chosen["warnings"] == []
    # Each of its 100 edges a second loses C ΔV² / 2.
    assert chosen["means"]["resistor_power"] == pytest.approx(50 * farads * 2**2, rel=0.015)


def test_a_thick_conductor_that_is_made_solid():
    def bar(solid):
        plain = limb(hmm.AIR, {2: hmm.Coil(1, 1.0, hmm.Sine(1000))})
        regions = plain.regions | {2: hmm.Region(COPPER, solid=solid)}
        parts = {"regions": regions, "sources": plain.sources, "boundaries": plain.boundaries}
        return hmm.Problem(plain.mesh, plain.mesh_tags, plain.facet_tags, **parts, degree=2)

    assert advised(solve(bar(False)), "(solid = true)")
    summary = solve(bar(True))
    assert summary["warnings"] == []
    x = BUILD * np.sqrt(np.pi * 1000 * hmm.MU0 * 5.8e7)
    dowell = x * (np.sinh(2 * x) + np.sin(2 * x)) / (np.cosh(2 * x) - np.cos(2 * x))
    assert summary["means"]["winding_loss"] == pytest.approx(
        dowell / (2 * 5.8e7 * BUILD * HEIGHT), rel=0.01
    )


def test_an_error_is_judged_against_the_whole_loss_and_its_region_is_named():
    summary = run("vee/case.toml")
    assert summary["warnings"] == [] and sum(summary["loss_errors"].values()) < 0.01
    assert sum(summary["core_loss_errors"].values()) > 1
    lossless = run("vee/case.toml", *(f"circuit.{name}.resistance=0" for name in "ABC"))
    watts = lossless["means"]["core_loss_mag2"]
    assert f"the {watts:.3g} W of region 'mag2'" in lossless["warnings"][0]
