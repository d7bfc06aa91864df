"""What an inverter's pulses add to a map's losses: a smooth surface through a few runs on it."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RBFInterpolator

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import TINY, Array, Phasors
from dolfinx_hmm.columns import CORE_LOSS, LOSS_KINDS, OHMIC_LOSS
from dolfinx_hmm.device.terminals import lead_of
from dolfinx_hmm.errors import ConvergenceError, InputError
from dolfinx_hmm.maps.goal import MapGoal
from dolfinx_hmm.maps.points import Operation
from dolfinx_hmm.maps.table import Table
from dolfinx_hmm.studies.mapping.bench import Bench
from dolfinx_hmm.studies.mapping.checking import ALLOWED, MINOR
from dolfinx_hmm.studies.mapping.tabling import Perform, Tabler
from dolfinx_hmm.supplies.switching import FEWEST_PULSES
from dolfinx_hmm.supplies.three_phase import Inverter

FIRST = [
    (place, share * (-1) ** k)
    for k, place in enumerate((0.25, 0.6, 1, 2))
    for share in (0.1, -0.5, 1)
] + [(0.45, 0.2), (1.4, 0.4), (1.5, -0.9)]
TRIALS = (
    [(0.4, -0.7), (0.8, 0.3), (1.2, -0.2), (1.7, -0.4)],
    [(0.15, 0.3), (0.7, 0.9), (1.2, 0.8), (1.7, 0.2)],
)
"""The runs, by their place and their share of the envelope's torque. A place goes from 0 at rest
to 1 at the base speed, and to 2 at the top. Each set of trials tests the surface, and joins it."""

SENSE = 0.15
"""Its weight beside the voltage, the speed and the current. A generator loses much as a motor."""


class Pulses(NamedTuple):
    """What they add at each point: to each kind of loss in each region, and to the ohmic one."""

    losses: Array
    ohmic: Array
    error: float  # of the core loss that was foretold for the last trials, as a share
    runs: list[Json]


def refuse_few_pulses(inverter: Inverter, frequency: float) -> None:
    """At the map's highest `frequency`."""
    if (pulses := inverter.carrier(frequency) / frequency) < FEWEST_PULSES:
        raise InputError(
            f"At max_rpm the inverter has {pulses:.3g} pulses a period, and a map needs "
            f"{FEWEST_PULSES}. Raise its carrier, lower max_rpm, or give the supply a sine."
        )


def _ripple_square(voltages: Phasors | complex, goal: MapGoal) -> Array:
    """The mean square of a phase's pulses less their fundamental, over that of the DC voltage."""
    assert goal.dc_voltage is not None
    share = np.abs(voltages) / goal.dc_voltage
    return np.asarray(2 * share / (np.pi * 3**0.5) - share**2 / 2)


def _added(bench: Bench, table: Table, speed: float, run: Json) -> Array:
    """To the table's losses at the run's own currents."""
    machine, means = table.at(speed), run["means"]
    current = complex(run["terminals"]["i_d"], run["terminals"]["i_q"])
    regions = bench.laps.simulation.macro.losses.regions
    found = [means[kind.of(name)] for kind in LOSS_KINDS for name in regions]
    on_sine = np.append(machine.losses(current), machine(current).ohmic)
    return np.asarray(np.append(found, means.get(OHMIC_LOSS.name, 0.0)) - on_sine)


def pulse_losses(
    tabler: Tabler, inverter: Inverter, table: Table, found: Operation, perform: Perform
) -> Pulses:
    """The runs and the `table` have no skew."""
    bench = tabler.bench
    goal = tabler.goal
    top = found.speeds[-1]
    knees = [0, min(found.base_speed or top / 2, 0.8 * top), top]
    volts, amperes = abs(found.points.voltage), abs(found.points.current)
    # The ripple meets saturated iron at a fraction of the current's limit.
    loads = 2 * np.sqrt(amperes / goal.current_limit)
    places = np.column_stack(
        [volts / goal.voltage_limit, found.speeds / top, loads, SENSE * np.sign(found.shares)]
    )
    runs: dict[int, Json] = {}
    added: dict[int, Array] = {}
    shapes = _ripple_square(found.points.voltage, goal)

    def solve(wanted: list[tuple[float, float]]) -> list[int]:
        nearest = (found.nearest(np.interp(p, [0, 1, 2], knees), share) for p, share in wanted)
        new, tasks = [k for k in dict.fromkeys(nearest) if k not in runs], []
        for k in new:
            speed, voltage = float(found.speeds[k]), complex(found.points.voltage[k])
            supply = Inverter(
                inverter.nodes,
                abs(voltage),
                goal.dc_voltage or 0,
                carrier_frequency=inverter.carrier(table.stator.pole_pairs * speed / (2 * np.pi)),
                modulation=goal.modulation or "",
                lead=lead_of(voltage),
                **inverter.poles,
            )
            tasks.append(partial(Bench.run, bench, supply, speed * 30 / np.pi))
        for k, run in zip(new, perform("pulses", tasks), strict=True):
            if "failure" in run:
                raise ConvergenceError(run["failure"])
            runs[k] = run
            added[k] = _added(bench, table, found.speeds[k], run)
        return new

    def surface() -> Array:
        known = list(added)
        values = np.array([added[k] / shapes[k] for k in known])
        within = places.clip(places[known].min(axis=0))  # At lower speeds the shape alone rules.
        return np.asarray(RBFInterpolator(places[known], values)(within) * shapes[:, None])

    solve(FIRST)
    for trials in TRIALS:
        foretold, errors = surface(), [0.0]
        for k in solve(trials):
            means = runs[k]["means"]
            whole = max(means[CORE_LOSS.name], MINOR * means.get(OHMIC_LOSS.name, 0.0)) + TINY
            errors.append(abs((foretold[k] - added[k])[:-1].sum()) / whole)
        if (error := float(max(errors))) <= ALLOWED[CORE_LOSS.name] * bench.options.accuracy:
            break
    values = surface()
    losses = np.maximum(values[:, :-1].reshape(found.losses.shape), -found.losses)
    ohmic = np.maximum(values[:, -1], -found.points.ohmic)
    return Pulses(losses, ohmic, error, list(runs.values()))
