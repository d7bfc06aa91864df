"""The points of a map: the best currents at each speed and torque, and what they give."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from dolfinx_hmm.arrays import Array, Phasors
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.maps.best import Limits, least_loss, strongest
from dolfinx_hmm.maps.goal import MapGoal
from dolfinx_hmm.maps.table import Points, Table

SPEEDS, TORQUES = 24, 10
"""The map's, evenly spaced. Each speed has so many torques as a motor, and as a generator."""


class Operation(NamedTuple):
    """Arrays have an entry for each point, by speed and then by torque.

    Attributes:
        speeds: In radians a second.
        shares: Of the envelope's torque at that speed. They are negative for a generator.
        losses: Each kind in each region.
        base_speed: From which the highest torque meets the limit of the voltage, if it does.
    """

    speeds: Array
    shares: Array
    points: Points
    losses: Array
    base_speed: float | None

    def nearest(self, speed: float, share: float) -> int:
        """The number of a point."""
        return int(np.lexsort((abs(self.shares - share), abs(self.speeds - speed)))[0])


def _base_speed(table: Table, limits: Limits, lowest: float, top: float) -> float | None:
    current = strongest(table.at(lowest), limits._replace(voltage=np.inf), 1) or 0j

    def spare(speed: float) -> float:
        return limits.voltage - float(abs(table.at(speed)(current).voltage))

    return float(brentq(spare, lowest, top)) if spare(lowest) > 0 > spare(top) else None


def _currents(table: Table, limits: Limits, goal: MapGoal, speed: float) -> Phasors | None:
    """None if the machine cannot turn its own shaft at that speed."""
    machine, friction = table.at(speed), goal.mechanical_loss(speed) / speed
    braking, driving = (strongest(machine, limits, sense) for sense in (-1, 1))
    if braking is None or driving is None:
        return None
    low, high = machine(np.array([braking, driving])).torque - friction
    if high <= 0:
        return None
    shares = np.arange(1, TORQUES) / TORQUES
    within = least_loss(machine, limits, np.append(low * shares[::-1], high * shares) + friction)
    return np.array([braking, *within, driving])


def operation(table: Table, limits: Limits, goal: MapGoal) -> Operation:
    """It lacks the speeds that the machine cannot reach."""
    speeds = goal.top_speed * np.arange(1, SPEEDS + 1) / SPEEDS
    if (base := _base_speed(table, limits, speeds[0], speeds[-1])) is not None:
        speeds = np.union1d(speeds, base)
    found = {speed: _currents(table, limits, goal, speed) for speed in speeds.tolist()}
    reached = {speed: currents for speed, currents in found.items() if currents is not None}
    if len(reached) < 2:
        raise InputError(
            f"The machine gives no torque at {speeds[1] * 30 / np.pi:.4g} rpm, within "
            f"{limits.current:g} A and {limits.voltage:.4g} V a phase. Check current_limit, "
            "dc_voltage and max_rpm."
        )
    machines = [(table.at(speed), currents) for speed, currents in reached.items()]
    each = zip(*(machine(currents) for machine, currents in machines), strict=True)
    shares = np.delete(np.linspace(-1, 1, 2 * TORQUES + 1), TORQUES)
    return Operation(
        np.repeat(list(reached), len(shares)),
        np.tile(shares, len(reached)),
        Points(*map(np.concatenate, each)),
        np.concatenate([machine.losses(currents) for machine, currents in machines]),
        base,
    )
