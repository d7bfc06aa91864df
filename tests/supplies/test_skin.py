"""The skin effect in a winding with a wire cell, against Bessel functions."""

from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
from scipy.special import jve
from support import BUILD, DEPTH, HEIGHT, NO_FIELDS, error, limb, phasor

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.grids import tensor_grid
from dolfinx_hmm.supplies.skin import Ladder

SIGMA, DIAMETER, PITCH = 5.8e7, 1e-3, 2e-3
TURNS = round(BUILD * HEIGHT / PITCH**2)
RUN = {"period": "auto", "steps": 40, "store": NO_FIELDS}


def bessel(frequency, diameter=DIAMETER, mu=1):
    """A wire's internal impedance over its DC resistance."""
    x = (1 - 1j) * diameter / 2 * np.sqrt(np.pi * frequency * mu * hmm.MU0 * SIGMA)
    return x / 2 * jve(0, x) / jve(1, x)


def frequency_at(depths):
    """At which the wire is so many skin depths thick."""
    return (depths / DIAMETER) ** 2 / (np.pi * hmm.MU0 * SIGMA)


@cache
def wires(diameter=DIAMETER, mu=1):
    metal = hmm.Material(hmm.Linear(mu), SIGMA)
    return hmm.builtin_cell("wire", metal, period=PITCH, diameter=diameter, mesh_size=4e-4)


def ohms():
    """For a direct current. The coarse mesh makes a polygon of the wire."""
    return TURNS * DEPTH / (SIGMA * wires().fraction(1) * PITCH**2)


def wound(sources, cells=None, **options):
    problem = limb(hmm.AIR, sources, layers=1, **options)
    return problem.with_contents(cells or dict.fromkeys(sources, wires()))


def test_the_ladder_from_thin_wires_to_thick_ones():
    ladder = Ladder.of([(1.0, hmm.MU0 * SIGMA * DIAMETER**2 / 4)])
    for depths in np.geomspace(0.1, 200, 60):
        frequency = frequency_at(depths)
        found, exact = 1 + ladder.impedance(2 * np.pi * frequency), bessel(frequency)
        assert found.real == pytest.approx(exact.real, rel=2e-3 if depths <= 10 else 2e-2)
        assert found.imag == pytest.approx(exact.imag, rel=1e-2 if depths <= 10 else 0.2)


@pytest.mark.parametrize("kind", [hmm.Coil, hmm.VoltageCoil])
@pytest.mark.parametrize("depths", [0.5, 4, 10])
def test_the_ohmic_loss_of_a_sine(kind, depths):
    frequency = frequency_at(depths)
    summary = hmm.solve(wound({2: kind(TURNS, 1.0, hmm.Sine(frequency))}), **RUN).summary
    means, square = summary["means"], summary["rms"]["current_2"] ** 2
    assert means["ohmic_loss"] / square == pytest.approx(ohms() * bessel(frequency).real, rel=1e-2)
    whole = (means["ohmic_loss"] + means["core_loss"]) / square
    assert summary["impedances"]["2"]["resistance"] == pytest.approx(whole, rel=2e-2)


def test_a_triangle_on_a_direct_current_loses_what_its_harmonics_do():
    frequency, rise = frequency_at(6), 0.2
    triangle = hmm.Tabulated(np.array([0, rise, 1]) / frequency, [-0.5, 1.5, -0.5], periodic=True)
    result = hmm.solve(wound({2: hmm.Coil(TURNS, 1.0, triangle)}), **RUN | {"steps": 60})
    k = np.arange(1, 500)
    amplitudes = 2 * np.sin(np.pi * k * rise) / (np.pi**2 * k**2 * rise * (1 - rise))
    exact = ohms() * (0.5**2 + amplitudes**2 @ bessel(k * frequency).real / 2)
    assert result.summary["means"]["ohmic_loss"] == pytest.approx(exact, rel=1e-2)


def test_unlike_wires_in_one_winding_share_its_given_resistance():
    circuit = {
        "source": hmm.VoltageSource(("a", 0), 1.0, hmm.Sine(1e5)),
        "coil": hmm.Winding(("a", 0), {2: 1, 3: -1}, resistance=5.0),
    }
    turns = dict.fromkeys((2, 3), hmm.Turns(TURNS))
    problem = wound(turns, {2: wires(), 3: wires(DIAMETER / 2, mu=9)}, circuit=circuit)
    result = hmm.solve(problem, **RUN)
    # The thin wire has four fifths of the resistance.
    exact, current = bessel(1e5) + 4 * bessel(1e5, DIAMETER / 2, mu=9), phasor(result.current_coil)
    drop = phasor(result.voltage_coil - result.voltage_2 + result.voltage_3)
    assert error(drop / current, exact) < 1e-2
    loss = result.summary["means"]["ohmic_loss"]
    assert loss == pytest.approx(exact.real * abs(current) ** 2 / 2, rel=1e-2)


def test_the_inductance_of_a_close_row_of_wires_counts_their_inside_once():
    pitch = 1.15 * DIAMETER
    cell = hmm.builtin_cell(
        "wire", wires().materials[1], period=pitch, diameter=DIAMETER, mesh_size=3e-4
    )
    axes = [pitch * np.append(0, np.linspace(1, 2, 7)), np.array([0, pitch])]
    grid = tensor_grid(axes, lambda x: 1 + (x[:, 0] > pitch), {}, simplices=True)
    data = grid.distribute(MPI.COMM_SELF)
    problem = hmm.Problem(
        *data[:3],
        regions={1: hmm.AIR, 2: cell},
        sources={2: hmm.Coil(1, 1.0, hmm.Sine(100))},
        boundaries={data.boundaries["xmin"]: hmm.FluxParallel()},
    )
    found = hmm.solve(problem, **RUN).summary["impedances"]["2"]["inductance"]
    # A grid of wires 1.5 pitches from a wall. Their inside, the 1/4, is 3% of it.
    exact = hmm.MU0 * (1.5 + (np.log(pitch / (np.pi * DIAMETER)) + 1 / 4) / (2 * np.pi))
    assert found == pytest.approx(exact, rel=1e-2)


def test_few_layers_are_warned_of_where_their_proximity_loss_counts():
    def run(depths):
        coil = hmm.Coil(TURNS, 1.0, hmm.Sine(frequency_at(depths)))
        summary = hmm.solve(
            wound({2: coil}), end=1 / frequency_at(depths), steps=16, store=NO_FIELDS
        ).summary
        return [message for message in summary["warnings"] if "few layers" in message]

    (message,) = run(5)
    assert "only 2 cells across" in message and not run(0.5)


def both_feeds():
    circuit = {
        "source": hmm.VoltageSource(("a", 0), 50.0, hmm.Square(1e5, duty=0.4)),
        "blocking": hmm.Capacitor(("a", "b"), 1e-5),
        "cable": hmm.Resistor(("b", "c"), 2.0),
        "coil": hmm.Winding(("c", 0), {3: 1}),
    }
    return wound({2: hmm.Coil(TURNS, 1.0, hmm.Sine(2e5)), 3: hmm.Turns(TURNS)}, circuit=circuit)


def test_both_strategies_agree_and_close_the_power_balance_at_every_step():
    one, other = (
        hmm.solve(both_feeds(), strategy, end=5e-6, steps=20, store=NO_FIELDS)
        for strategy in (hmm.Monolithic(), hmm.WaveformRelaxation())
    )
    for run in (one, other):
        taken = run.input_power + run.ohmic_loss + run.resistor_power + run.storage_power
        assert error(taken, run.supply_power) < 1e-8
    assert error(one.ohmic_loss_2, other.ohmic_loss_2) < 1e-8
    assert error(one.ohmic_loss_coil, other.ohmic_loss_coil) < 1e-4


def test_a_resumed_search_goes_on_as_it_would_have(tmp_path):
    sine = hmm.Offset(hmm.Sine(frequency_at(20)), 1)
    problem = wound({2: hmm.Coil(TURNS, 1.0, sine), 3: hmm.VoltageCoil(TURNS, 0.1, sine)})
    run = RUN | {"steps": 16}
    with pytest.raises(hmm.ConvergenceError, match="not settled"):
        hmm.solve(problem, **run, steady=hmm.SteadyState(max_periods=2), out=tmp_path)
    with pytest.raises(hmm.ConvergenceError, match="not settled"):
        hmm.solve(problem, **run, steady=hmm.SteadyState(max_periods=3), out=tmp_path, resume=True)
    with pytest.raises(hmm.ConvergenceError, match="not settled") as whole:
        hmm.solve(problem, **run, steady=hmm.SteadyState(max_periods=3))
    resumed = hmm.Result.load(tmp_path)
    for name in ("ohmic_loss_2", "ohmic_loss_3"):
        assert error(resumed.quantities[name], whole.value.result.quantities[name]) < 1e-6
