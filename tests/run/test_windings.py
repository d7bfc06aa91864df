"""What a run says of its windings, and circuits that ring."""

import numpy as np
import pytest
from support import (
    DATA_SHEET_STEEL,
    DEPTH,
    HEIGHT,
    LIMB,
    LINEAR_STEEL,
    NO_FIELDS,
    error,
    limb,
    sheet_cell,
    sheet_permeability,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.cli.findings import findings

RUN = {"period": "auto", "steps": 40, "store": NO_FIELDS}
OMEGA = 100 * np.pi
COPPER = hmm.Material(hmm.Linear(1), 5.8e7)


def inductance(mu):
    return 200**2 * mu * LIMB * DEPTH / HEIGHT


@pytest.mark.parametrize("kind", [hmm.Coil, hmm.VoltageCoil])
def test_the_impedance_of_linear_sheets(kind):
    coil = kind(200, 1.0, hmm.Sine(1000), resistance=3.0)
    problem = limb(sheet_cell(LINEAR_STEEL, dim=3), {2: coil})
    summary = hmm.solve(problem, **RUN | {"steps": 100}).summary
    z, exact = summary["impedances"]["2"], inductance(sheet_permeability(1000))
    assert z["inductance"] == pytest.approx(exact.real, rel=3e-3)
    assert z["resistance"] == pytest.approx(3 - 2000 * np.pi * exact.imag, rel=3e-3)
    assert "H in series with" in "".join(findings(summary))


def wound(content, turns, waveform, **options):
    problem = limb(hmm.AIR, {2: hmm.Coil(turns, 1.0, waveform, **options)})
    return problem.with_contents({2: content})


def test_a_conductor_that_is_thicker_than_the_skin_depth():
    with pytest.warns(hmm.ModelWarning, match="3.19 mm thick.*skin depth is 2.09 mm"):
        hmm.solve(wound(COPPER, 100, hmm.Sine(1000)), **RUN)
    hmm.solve(wound(COPPER, 1000, hmm.Sine(1000)), **RUN)
    hmm.solve(wound(COPPER, 100, hmm.Sine(1000), resistance=0.1), **RUN)
    hmm.solve(wound(COPPER, 100, hmm.Offset(hmm.Sine(1000), 20)), **RUN)


def test_the_loss_in_wires_is_printed_apart():
    wires = hmm.builtin_cell("wire", COPPER, period=2e-3, diameter=1e-3, mesh_size=2e-4)
    summary = hmm.solve(wound(wires, 200, hmm.Sine(1e5)), **RUN).summary
    lines = "\n".join(findings(summary))
    assert "Iron loss: 0 W" in lines and f"eddy {summary['means']['core_loss']:.4g})" in lines


def test_a_thick_wire_whose_law_is_not_linear_is_warned_of():
    iron = hmm.Material(hmm.FrohlichKennelly(2, 1.8), 1e7)
    wires = hmm.builtin_cell("wire", iron, period=2e-3, diameter=1e-3, mesh_size=4e-4)
    with pytest.warns(hmm.ModelWarning, match="1 mm thick.*Only a wire with a linear law"):
        hmm.solve(wound(wires, 200, hmm.Sine(1e5)), end=1e-5, steps=40, store=NO_FIELDS)


def tank(core, mu, quality, detuning=1.0, b=0.3):
    own = inductance(mu * hmm.MU0)
    volts = 200 * DEPTH * LIMB * OMEGA * b / quality
    circuit = {
        "source": hmm.VoltageSource(("a", 0), volts, hmm.Sine(50)),
        "coil": hmm.Winding(("a", "b"), {2: 1}, OMEGA * own / quality),
        "tuning": hmm.Capacitor(("b", 0), detuning / (OMEGA**2 * own)),
    }
    return limb(core, {2: hmm.Turns(200)}, circuit=circuit)


@pytest.mark.parametrize("strategy", [hmm.Monolithic(), hmm.WaveformRelaxation()])
@pytest.mark.parametrize(("quality", "detuning"), [(10, 1), (100, 0.97)])
def test_a_resonant_circuit_with_lossy_sheets(strategy, quality, detuning):
    sheets = sheet_cell(hmm.Material(hmm.Linear(200), 2e7), dim=3, layers=24)
    problem = tank(sheets, 190, quality, detuning)
    summary = hmm.solve(problem, strategy, **RUN).summary
    # The scheme's own iω, since a resonance magnifies its error.
    back = np.exp(-2j * np.pi / RUN["steps"])
    s = (1.5 - 2 * back + 0.5 * back**2) * 50 * RUN["steps"]
    mu = sheet_permeability(s / (2j * np.pi), 200 * hmm.MU0, 2e7) + hmm.MU0 * 0.004 / 3 / LIMB
    _, coil, tuning = problem.circuit.values()
    volts = 200 * DEPTH * LIMB * OMEGA * 0.3 / quality
    z = coil.resistance + s * inductance(mu) + 1 / (s * tuning.capacitance)
    assert summary["rms"]["current_coil"] == pytest.approx(volts / abs(z) / 2**0.5, 5e-3)
    assert summary["periods"] <= 21


def test_a_saturating_resonance_settles_where_a_long_run_ends(tmp_path):
    problem = tank(hmm.Material(hmm.FrohlichKennelly(200, 1.8)), 180, 15)
    long = hmm.solve(problem, end=60 * 0.02, steps=60 * 40, scheme="bdf2", store=NO_FIELDS)
    with pytest.raises(hmm.ConvergenceError, match="Raise max_periods"):
        hmm.solve(problem, **RUN, steady=hmm.SteadyState(max_periods=6), out=tmp_path)
    steady = hmm.solve(problem, **RUN, out=tmp_path, resume=True)
    assert error(steady.current_coil, long.current_coil[-41:]) < 3e-3
    assert steady.summary["periods"] <= 15


@pytest.mark.filterwarnings("ignore:.*reaches only")
@pytest.mark.parametrize(
    "core", [hmm.Material(hmm.Linear(200)), sheet_cell(DATA_SHEET_STEEL, dim=3)]
)
def test_a_state_of_zero_settles(core):
    bridge = {
        "left": hmm.VoltageSource(("a", 0), 10, hmm.Sine(50)),
        "right": hmm.VoltageSource(("b", 0), -10, hmm.Sine(50, np.pi)),
        "coil": hmm.Winding(("a", "b"), {2: 1}, 10),
    }
    result = hmm.solve(limb(core, {2: hmm.Turns(200)}, circuit=bridge), **RUN)
    assert result.summary["periods"] == 3 and result.summary["peak"]["current_coil"] < 1e-12
