"""Chosen steps and layers, and a run's estimates of its errors, against closed forms."""

from contextlib import ExitStack

import numpy as np
import pytest
from scipy.integrate import quad
from support import (
    BUILD,
    DEPTH,
    HEIGHT,
    LIMB,
    LINEAR_STEEL,
    NO_FIELDS,
    ROOT,
    STEEL,
    error,
    grain_cell,
    limb,
    sheet_cell,
    sheet_permeability,
    small_device,
    stack_block,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.cli.findings import findings
from dolfinx_hmm.march.simulation import Settings, Simulation

TURNS, OHMS = 200, 3.0
STRATEGIES = pytest.mark.parametrize("strategy", [hmm.Monolithic, hmm.WaveformRelaxation])
IRON = hmm.Material(hmm.Linear(100))


def henries(mu):
    return TURNS**2 * (mu * LIMB + hmm.MU0 * BUILD / 3) * DEPTH / HEIGHT


def sheets(waveform, material=LINEAR_STEEL, volts=1.0, **cell):
    coil = hmm.VoltageCoil(TURNS, volts, waveform, resistance=OHMS)
    return limb(sheet_cell(material, dim=3, **cell), {2: coil}, layers=2)


def exact(frequencies, amplitudes):
    """The loss of linear `sheets`, and the rms current."""
    core = 2j * np.pi * frequencies * henries(sheet_permeability(frequencies))
    squares = np.abs(amplitudes / (OHMS + core)) ** 2 / 2
    return np.array([np.sum(core.real * squares), np.sqrt(squares.sum())])


def steady(problem, strategy=None, accuracy=0.01, **more):
    options = hmm.SolverOptions(accuracy=accuracy)
    return hmm.solve(problem, strategy, period="auto", options=options, store=NO_FIELDS, **more)


def missed(result, truth):
    found = [result.summary["means"]["core_loss"], result.summary["rms"]["current_2"]]
    return np.abs(np.divide(found, truth) - 1).max()


def about(truth):
    """Within a factor of 3."""
    return pytest.approx(5 / 3 * truth, abs=4 / 3 * truth)


@pytest.mark.parametrize(("frequency", "accuracy"), [(50, 0.01), (3e5, 0.01), (2500, 1e-3)])
def test_sheets_on_a_sine_meet_the_accuracy(frequency, accuracy):
    result = steady(sheets(hmm.Sine(frequency)), accuracy=accuracy)
    summary, off = result.summary, missed(result, exact(frequency, 1))
    assert off < accuracy and off < sum(summary["errors"].values()) < 1.5 * accuracy
    assert (summary["cells"][0]["layers"] > 24) == (frequency > 50)
    assert summary["scheme"] == "bdf2" and "Estimated errors: loss" in findings(summary)[-1]


@STRATEGIES
def test_a_square_wave_gets_short_steps_after_its_jumps_and_even_rows(strategy):
    orders = np.arange(1, 20_000, 2)
    truth = exact(5000 * orders, 4 / (np.pi * orders))
    result = steady(sheets(hmm.Square(5000)), strategy())
    assert missed(result, truth) < 0.01 and np.ptp(np.diff(result.time)) < 1e-15
    assert len(result.time) - 1 < result.summary["time_steps"] < 200


@STRATEGIES
def test_a_search_is_resumed_on_the_finer_steps_that_it_had_chosen(strategy, tmp_path):
    counts = []

    class Stopping(strategy):
        def advance(self, macro, cells, times, log):
            if len(times) == log.steps:
                counts.append(log.steps)
            elif len(counts) == 3 and log.steps > 2 * len(times):
                raise KeyboardInterrupt
            return super().advance(macro, cells, times, log)

    def problem():
        return sheets(hmm.Square(50, duty=0.3), hmm.Material(hmm.Linear(300), 5e7))

    windows = {} if strategy is hmm.Monolithic else {"windows": 4}
    whole = steady(problem(), strategy(**windows)).summary
    with pytest.raises(KeyboardInterrupt):
        steady(problem(), Stopping(**windows), out=tmp_path, checkpoint_interval=0)
    resumed = steady(problem(), strategy(**windows), out=tmp_path, resume=True).summary
    assert counts[0] < counts[2] <= whole["time_steps"] == resumed["time_steps"]
    assert resumed["periods"] == whole["periods"] and whole["errors"]["steps"] < 0.01
    assert resumed["means"] == pytest.approx(whole["means"], rel=1e-5, abs=1e-12)


@pytest.mark.parametrize(("scheme", "steps"), [("bdf2", 16), ("backward_euler", 24)])
def test_steps_that_are_given_stay_and_are_warned_of(scheme, steps):
    with pytest.warns(hmm.ModelWarning, match="estimated error.*from the steps: leave steps out"):
        result = steady(sheets(hmm.Sine(2500)), steps=steps, scheme=scheme)
    assert result.summary["time_steps"] == steps
    assert result.summary["errors"]["steps"] == about(missed(result, exact(2500, 1)))


def test_layers_that_are_given_stay_and_are_warned_of():
    with pytest.warns(hmm.ModelWarning, match="too coarse|from the cells: lower mesh_size"):
        result = steady(sheets(hmm.Sine(2e4), layers=6))
    assert result.summary["errors"]["cells"] == about(missed(result, exact(2e4, 1)))


def tank(waveform, ohms):
    circuit = {
        "source": hmm.VoltageSource(("in", 0), 1.0, waveform),
        "coil": hmm.Winding(("in", "out"), {2: 1}, ohms),
        "capacitor": hmm.Capacitor(("out", 0), 1 / (2000 * np.pi) ** 2 / henries(100 * hmm.MU0)),
    }
    return limb(IRON, {2: hmm.Turns(TURNS)}, layers=2, circuit=circuit)


def test_the_flank_of_a_resonance_gets_more_steps():
    own = 2000 * np.pi * henries(100 * hmm.MU0)
    summary = steady(tank(hmm.Sine(1020), own / 20)).summary
    current = 0.5**0.5 / abs(own / 20 + 1j * own * (1.02 - 1 / 1.02))
    assert summary["rms"]["current_coil"] == pytest.approx(current, rel=0.005)
    assert summary["time_steps"] > 200


def ringing():
    """A tank that is switched on, and its rms current."""
    inductance = henries(100 * hmm.MU0)
    decay = 300.0
    omega = np.sqrt((2000 * np.pi) ** 2 - decay**2)
    square = quad(lambda t: (np.exp(-decay * t) * np.sin(omega * t)) ** 2, 0, 4e-3)[0] / 4e-3
    return tank(lambda t: 1.0, 2 * decay * inductance), square**0.5 / (omega * inductance)


def test_a_run_from_rest_is_repeated_with_finer_steps():
    problem, current = ringing()
    summary = hmm.solve(problem, end=4e-3, store=NO_FIELDS).summary
    assert summary["rms"]["current_coil"] == pytest.approx(current, rel=0.005)
    assert summary["time_steps"] > 2 * summary["steps_done"]


@pytest.mark.parametrize(("degree", "simplices"), [(1, True), (1, False), (2, True)])
def test_the_error_of_the_devices_mesh(degree, simplices):
    """A solid bar, whose field falls off from two of its faces."""
    width, frequency = 4e-3, 400
    metal = hmm.Region(LINEAR_STEEL, net_current="free")
    axes = [np.linspace(0, width, 3), np.linspace(0, width, 1 + 12 // degree**2)]
    plain = stack_block(metal, [1, 0], hmm.Sine(frequency), axes, simplices=simplices)
    parts = {"regions": plain.regions, "boundaries": plain.boundaries, "degree": degree}
    problem = hmm.Problem(plain.mesh, plain.mesh_tags, plain.facet_tags, **parts)
    with pytest.warns(hmm.ModelWarning, match="skin depth|from the mesh: .*refine the mesh"):
        summary = steady(problem).summary
    k = np.sqrt(2j * np.pi * frequency * 2e6 * 2000 * hmm.MU0)
    loss = (k * np.tanh(k * width / 2)).real / 2e6 * width
    assert summary["errors"]["mesh"] == about(abs(summary["means"]["core_loss"] / loss - 1))


class Stopping(hmm.Strategy):
    """Another strategy, for so many calls."""

    def __init__(self, inner, calls):
        self.inner, self.calls, self.tolerance = inner, calls, inner.tolerance

    def advance(self, macro, cells, times, log):
        self.calls -= 1
        if self.calls < 0:
            raise KeyboardInterrupt
        return self.inner.advance(macro, cells, times, log)


def in_pieces(folder, problem, strategy, calls, **run):
    """The result, and how often the run was stopped."""
    run |= {"out": folder, "resume": True, "checkpoint_interval": 0, "store": NO_FIELDS}
    for stops in range(20):
        try:
            return hmm.solve(problem, Stopping(strategy, calls), **run), stops
        except KeyboardInterrupt:
            continue
    raise AssertionError("A resumed run starts again and again.")


WINDOWS = hmm.WaveformRelaxation(windows=4)
LOOSE = {"options": hmm.SolverOptions(accuracy=0.05)}


@pytest.mark.parametrize(
    ("make", "strategy", "calls", "run"),
    [
        (lambda: ringing()[0], hmm.Monolithic(), 70, {"end": 4e-3}),
        (lambda: tank(hmm.Sine(1100), 2.0), hmm.Monolithic(), 170, {"period": "auto"}),
        (lambda: sheets(hmm.Sine(2e6), STEEL, 1e5), WINDOWS, 3, {"end": 2.5e-7}),
    ],
    ids=["finer pass", "finer period", "more layers"],
)
def test_a_resumed_run_chooses_as_a_whole_one(tmp_path, make, strategy, calls, run):
    whole = hmm.solve(make(), strategy, store=NO_FIELDS, **run, **LOOSE)
    resumed, stops = in_pieces(tmp_path, make(), strategy, calls, **run, **LOOSE)
    layers = [cell["layers"] for cell in whole.summary["cells"]]
    assert stops > 1 and (whole.summary["time_steps"] > 60 or layers[0] > 24)
    for key in ("time_steps", "cells"):
        assert resumed.summary[key] == whole.summary[key]
    assert resumed.summary["errors"] == pytest.approx(whole.summary["errors"], rel=1e-2, abs=1e-6)
    assert error(resumed.supply_power, whole.supply_power) < 1e-4


def test_reduced_cells_are_taken_for_many_nonlinear_ones_only():
    def reduced(material, **options):
        problem = small_device(grain_cell(material), 1e6, quadrature_degree=options.pop("points"))
        settings = Settings(hmm.Monolithic(), 1e-5, 1000, options=hmm.SolverOptions(**options))
        with ExitStack() as owner:
            return Simulation(problem, settings, owner).reduced

    assert 4 in reduced(STEEL, points=6)
    assert not reduced(STEEL, points=1) and not reduced(LINEAR_STEEL, points=6)
    assert not reduced(STEEL, points=6, accuracy=1e-3)


def test_one_cell_alone_gets_its_layers_or_a_warning():
    mu = sheet_permeability(3e5) / hmm.MU0
    found = hmm.characterize(sheet_cell(LINEAR_STEEL), [0.01], [3e5], max_periods=200, steps=100)
    assert found.permeability[0, 0] == pytest.approx(mu, rel=0.01)
    with pytest.warns(hmm.ModelWarning, match="cell's mesh is too coarse"):
        hmm.characterize(sheet_cell(LINEAR_STEEL, layers=4), [0.01], [1e4], steps=20)


def test_the_short_steps_after_a_jump_converge_at_a_powders_kinks():
    """Unless it has a line search, Newton's method cycles there."""
    changes = ["time.steps=50", "time.max_periods=3", "coupling.max_halvings=0"]
    case = hmm.read_case(ROOT / "benchmarks/defaults/powder-buck.toml", changes)
    with pytest.raises(hmm.ConvergenceError, match="not settled in 3 periods"):
        hmm.run_case(case)
