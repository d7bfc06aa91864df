"""PWM's ripple as a linear response about the run on the fundamental."""

import json
from functools import cache

import numpy as np
import pytest
from machines import (
    AIR,
    ALUMINIUM,
    BELTS,
    GAP,
    IRON,
    MOVING,
    RADII,
    ROTOR,
    STATOR,
    machine,
    polar_mesh,
    slotted_stator,
    windings,
)
from references import stored
from support import (
    BUILD,
    DEPTH,
    HEIGHT,
    LIMB,
    NO_FIELDS,
    ROOT,
    error,
    limb,
    python,
    sheet_permeability,
)
from switched import COUPLED, choke, inverter, motor, sheets

import dolfinx_hmm as hmm
from dolfinx_hmm.cli.findings import how_solved
from dolfinx_hmm.ripple import sample
from dolfinx_hmm.supplies.waveforms import SpaceVector

pytestmark = pytest.mark.filterwarnings("ignore:The estimated error")

LOSSES = ("iron_loss", "magnet_loss", "winding_loss")


def harmonics(pulses, period, count=20_000):
    """Their frequencies and phasors, from the exact integrals between the jumps."""
    jumps = pulses.jumps(period)
    times = np.union1d([0, period], jumps[(jumps > 0) & (jumps < period)])
    levels = [pulses(t) for t in (times[1:] + times[:-1]) / 2]
    frequencies = np.arange(1, count) / period
    turns = np.exp(-2j * np.pi * np.outer(frequencies, times))
    return frequencies, 1j * np.diff(turns) @ levels / (np.pi * frequencies * period)


def by_harmonics(pulses, volts, period):
    """The linear choke's core loss, and the rms of its current's ripple."""
    frequencies, voltages = harmonics(pulses, period)
    mu = np.array([sheet_permeability(f, 300 * hmm.MU0) for f in frequencies])
    coil = 2j * np.pi * frequencies * 200**2 * DEPTH / HEIGHT * (mu * LIMB + hmm.MU0 * BUILD / 3)
    squares = abs(volts * voltages / (2 + coil)) ** 2 / 2
    return squares @ coil.real, np.sqrt(squares[frequencies > 200].sum())


def ripple_of(result, column, slowest):
    """The rms of a column's harmonics from the `slowest` on."""
    values = result.quantities[column][1:]
    return np.sqrt(2 * (abs(np.fft.rfft(values)[slowest:] / len(values)) ** 2).sum())


@pytest.mark.parametrize(
    ("pulses", "periods"),
    [
        (hmm.PWM(50, 2050, 0.8), 1),
        (hmm.PWM(50, 1025, 0.9, levels=3), 2),
    ],
)
def test_a_linear_choke_has_the_loss_and_the_ripple_of_its_harmonics(pulses, periods):
    """The second carrier meets its fundamental only after two periods. The run takes one."""
    result = hmm.solve(choke(pulses, 40), period="auto", store=NO_FIELDS)
    loss, ripple = by_harmonics(pulses, 40, 0.02 * periods)
    assert result.summary["shortcuts"]["kind"] == "ripple" and result.time[-1] == 0.02
    assert result.summary["means"]["core_loss"] == pytest.approx(loss, rel=0.015)
    assert ripple_of(result, "current_2", 5) == pytest.approx(ripple, rel=0.05)
    assert error(result.eddy_loss + result.magnetic_power, result.input_power) < 1e-12


def test_pulses_with_no_fundamental():
    pulses = hmm.PWM(50, 500, 0.0)
    result = hmm.solve(choke(pulses, 40), period="auto", store=NO_FIELDS)
    assert result.summary["shortcuts"]["kind"] == "ripple"
    loss = by_harmonics(pulses, 40, 0.02)[0]
    assert result.summary["means"]["core_loss"] == pytest.approx(loss, rel=0.015)


def test_it_knows_its_error_where_a_closed_core_meets_the_skin_effect():
    """All of the reluctance is a sheet's, at the frequency where the response is worst."""
    pulses = hmm.PWM(50, 4000, 0.5)
    quick, slow = (
        hmm.solve(choke(pulses, 40), period="auto", store=NO_FIELDS, options=options)
        for options in (None, COUPLED)
    )
    loss = by_harmonics(pulses, 40, 0.02)[0]
    assert quick.summary["means"]["core_loss"] == pytest.approx(loss, rel=0.015)
    missed = abs(ripple_of(quick, "current_2", 5) / ripple_of(slow, "current_2", 5) - 1)
    assert missed < quick.summary["shortcuts"]["ripple_error"] < 0.08


def test_a_fast_square_wave_on_a_slow_swing():
    """A powder core in the place of power factor correction: its law has no cells."""
    powder = hmm.Material(hmm.EnergyBased([0.8, 1.6], [0, 10], 6000))
    circuit = {
        "mains": hmm.VoltageSource(["in", "0"], 30, hmm.Sine(50)),
        "coil": hmm.Winding(["in", "bridge"], {2: 1}, 5.0),
        "bridge": hmm.VoltageSource(["bridge", "0"], 60, hmm.Square(2000, 0.55)),
    }
    problem = limb(powder, {2: hmm.Turns(200)}, layers=2, circuit=circuit)
    quick, slow = (
        hmm.solve(problem, period="auto", store=NO_FIELDS, options=options).summary
        for options in (None, COUPLED)
    )
    assert quick["shortcuts"]["kind"] == "ripple" and "shortcuts" not in slow
    assert quick["means"]["core_loss"] == pytest.approx(slow["means"]["core_loss"], rel=0.02)
    for table in ("rms", "peak"):
        assert quick[table]["current_coil"] == pytest.approx(slow[table]["current_coil"], rel=0.01)


def figures(result):
    summary = result.summary
    found = [summary["means"][name] for name in (*LOSSES, "torque")]
    return np.array([*found, ripple_of(result, "current_U", 10), summary["ripple"]["torque"]])


@cache
def on_inverter(modulation):
    return hmm.solve(motor(inverter(21, modulation=modulation)), period="auto")


@pytest.mark.parametrize("modulation", ["sine", "space_vector"])
def test_a_motor_agrees_with_coupled_steps(modulation):
    def coupled():
        problem = motor(inverter(21, modulation=modulation))
        finer = hmm.SolverOptions(shortcuts=False, accuracy=0.005)
        return {"figures": figures(hmm.solve(problem, period="auto", options=finer))}

    result = on_inverter(modulation=modulation)
    true = stored(f"inverter_{modulation}", coupled)["figures"]
    errors = abs(figures(result) / true - 1)
    assert (errors < [0.02, 0.05, 0.01, 0.005, 0.05, 0.05]).all(), errors
    wrong = abs(figures(result) - true)[:2].sum() / true[:2].sum()
    assert wrong < 2 * sum(result.summary["core_loss_errors"][k] for k in ("shortcuts", "steps"))
    assert any("linear response" in line for line in how_solved(result.summary))


def test_relaxation_gives_the_same():
    relaxed, monolithic = (
        hmm.solve(choke(hmm.PWM(50, 1050, 0.8), 40), strategy, period="auto").summary
        for strategy in (hmm.WaveformRelaxation(), hmm.Monolithic())
    )
    assert relaxed["shortcuts"]["kind"] == "ripple"
    assert "WaveformRelaxation" in relaxed["strategies"][0]["strategy"]
    assert relaxed["means"] == pytest.approx(monolithic["means"], rel=1e-3, abs=1e-9)


def test_a_sample_stands_for_all_cells_and_the_pictures_have_every_element(monkeypatch):
    whole = on_inverter(modulation="sine")
    monkeypatch.setattr(sample, "DRAWS", 24)
    result = hmm.solve(motor(inverter(21)), period="auto")
    grid, summary = result.device(), result.summary
    assert summary["shortcuts"]["sampled_cells"] <= 48 < whole.summary["shortcuts"]["sampled_cells"]
    for name in ("1", "5"):
        ours, theirs = (run.summary["means"][f"core_loss_{name}"] for run in (result, whole))
        assert abs(ours - theirs) < 2 * summary["shortcuts"]["wrong"][name] < 0.3 * theirs
    watts = 4 * 0.05 * grid.compute_cell_sizes()["Area"] * grid["mean_loss_density"]
    assert watts.sum() == pytest.approx(summary["means"]["core_loss"], rel=1e-5)
    assert (watts[np.isin(grid["region"], [1, 5, 30])] > 0).all()
    assert np.isfinite(result.cell()["j"]).all()


def test_a_ripple_that_saturates_gives_way_to_coupled_steps():
    problem = choke(hmm.PWM(50, 550, 0.8), 70, sheets())
    given_way, coupled = (
        hmm.solve(problem, period="auto", store=NO_FIELDS, options=options).summary
        for options in (None, COUPLED)
    )
    assert "missed the currents' ripple" in given_way["ripple_gave_way"]
    assert given_way["means"] == pytest.approx(coupled["means"], rel=1e-3, abs=1e-9)
    assert any("coupled steps" in line for line in how_solved(given_way))
    with pytest.warns(hmm.ModelWarning, match="for 550 Hz in place of 560 Hz"):
        moved = hmm.solve(choke(hmm.PWM(50, 560, 0.8), 70, sheets()), period="auto").summary
    assert moved["means"] == pytest.approx(given_way["means"], rel=1e-9, abs=1e-9)
    assert any("550 Hz" in message for message in moved["warnings"])


@pytest.mark.filterwarnings("ignore::dolfinx_hmm.ModelWarning")
def test_a_rotor_that_slips_begins_with_the_power_of_its_angle():
    def tag(r, angle):
        bars = np.where(abs(angle % 22.5 - 11.25) < 3.75, MOVING, ROTOR)
        return np.select([r < 0.026, r < 0.03], [ROTOR, bars], slotted_stator(r, angle))

    sources, circuit = windings(4, "star")
    circuit["cage"] = hmm.Cage([MOVING], 2e-5, 5e-9)
    circuit["supply"] = hmm.Inverter(list("abc"), 20, 50, carrier_ratio=40.2, frequency=50)
    regions = {ROTOR: IRON, STATOR: IRON, MOVING: ALUMINIUM} | dict.fromkeys([AIR, *BELTS], hmm.AIR)
    options = {"sources": sources, "circuit": circuit, "motion": hmm.Motion(1390, GAP)}
    problem = machine(polar_mesh(RADII, 24, tag, 4), regions, -1, depth=0.05, **options)
    rough = hmm.SolverOptions(accuracy=0.05)  # Its mesh is coarse.
    result = hmm.solve(problem, period="auto", store=NO_FIELDS, options=rough)
    assert result.summary["shortcuts"]["kind"] == "ripple"
    power = result.torque * 1390 * np.pi / 30
    assert abs(result.mechanical_power[1] - power[1]) < np.abs(np.diff(power[1:])).max()


def test_few_pulses_and_given_steps_are_coupled():
    for pulses, steps in ((hmm.PWM(50, 350, 0.8), None), (hmm.PWM(50, 550, 0.8), 20)):
        summary = hmm.solve(choke(pulses, 40), period="auto", steps=steps, store=NO_FIELDS).summary
        assert not {"shortcuts", "ripple_gave_way"} & summary.keys()
    with pytest.raises(hmm.InputError, match="no multiple"):
        hmm.solve(choke(hmm.PWM(50, 1025), 40), period="auto", options=COUPLED)


def test_a_probe_has_the_field_of_its_own_cells():
    """In an endless limb, h is the coil's ampere-turns over its height."""
    store = hmm.Store(probes={"p": [LIMB / 2, HEIGHT / 2]}, steps=[])
    result = hmm.solve(choke(hmm.PWM(50, 2050, 0.8), 40), period="auto", store=store)
    assert error(abs(result.h_p_y), abs(200 * result.current_2 / HEIGHT)) < 0.02


def test_its_folder(tmp_path):
    """It resumes from that of its fundamental, starts another run, and is replaced whole."""
    problem, where = choke(hmm.PWM(50, 1050, 0.8), 40), {"out": tmp_path, "period": "auto"}
    with pytest.raises(hmm.ConvergenceError, match="Raise max_periods"):
        hmm.solve(problem, steady=hmm.SteadyState(max_periods=2), **where)
    with pytest.raises(hmm.InputError, match="already holds results"):
        hmm.solve(problem, **where)
    whole = hmm.solve(problem, period="auto").summary["means"]
    for _ in range(2):
        resumed = hmm.solve(problem, resume=True, **where)
        assert resumed.summary["means"] == pytest.approx(whole, rel=1e-3, abs=1e-9)
    on_sine = hmm.Result.load(tmp_path / "fundamental").summary["means"]["core_loss"]
    assert 0 < on_sine < whole["core_loss"] / 2
    with pytest.raises(hmm.InputError, match="another case"):
        hmm.solve(choke(hmm.PWM(50, 1250, 0.8), 40), resume=True, **where)
    near = hmm.solve(problem, period="auto", start=hmm.Result.load(tmp_path))
    assert near.summary["periods"] < resumed.summary["periods"]
    assert resumed.report().exists()
    hmm.solve(choke(hmm.Sine(50), 32), overwrite=True, **where)
    assert not (tmp_path / "fundamental").exists()


@pytest.mark.parametrize("ranks", [2, 3])
def test_it_does_not_depend_on_the_ranks(tmp_path, ranks):
    done = python(ROOT / "tests/switched.py", tmp_path, ranks=ranks)
    assert done.returncode == 0, done.stderr[-3000:]
    serial, parallel = on_inverter(modulation="sine"), hmm.Result.load(tmp_path)
    assert figures(parallel) == pytest.approx(figures(serial), rel=1e-3)
    assert json.loads((tmp_path / "fundamental/summary.json").read_text())["ranks"] == ranks


def test_space_vectors_reach_the_linear_limit():
    """The line voltage's fundamental is then the bridge's, and has no low harmonic."""
    legs = [SpaceVector(50, 4950, 2 / 3**0.5, phase) for phase in (0, -2 * np.pi / 3)]
    line = abs(np.subtract(*(harmonics(leg, 0.02, 30)[1] for leg in legs))) / 2
    assert line[0] == pytest.approx(1, rel=1e-3) and line[1:].max() < 1e-3
    hmm.Inverter(["a", "b", "c"], 184.7, 320, carrier_ratio=21, lead=0, modulation="space_vector")
    for volts, modulation, words in (
        (185, "space_vector", "space-vector PWM gives a voltage of at most 184.752"),
        (170, "sine", 'at most 160.*modulation = "space_vector" it is 184.752'),
        (100, "svm", "modulation"),
    ):
        with pytest.raises(hmm.InputError, match=words):
            hmm.Inverter(
                ["a", "b", "c"], volts, 320, carrier_ratio=21, modulation=modulation, lead=0
            )
