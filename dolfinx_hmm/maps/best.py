"""The currents of least loss for a torque, within the limits of current and voltage."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from dolfinx_hmm.arrays import TINY, Array, Phasors
from dolfinx_hmm.maps.table import AtSpeed, Points

GRID = 65
"""The currents along each axis, among which the search for the envelope begins."""

CANDIDATES, ROUNDS = 17, 6
"""So many d currents are tried at once, and then again between the best one's neighbours."""

NEWTON_STEPS = 6, 2
"""For the q current, in the first round and in the later ones."""

PENALTY = 100
"""On a limit that is passed or a torque that is missed, beside the loss. All are shares."""

MARGIN = 1 - 1e-5
"""Of the limits, so that no point passes them by rounding."""


class Limits(NamedTuple):
    """A phase's peak current and voltage, and the ends of the d currents that may be taken."""

    current: float
    voltage: float
    d: tuple[float, float]

    def excess(self, points: Points) -> Array:
        """Over each of the first two, as a share. Along the first axis."""
        shares = abs(points.current) / self.current, abs(points.voltage) / self.voltage
        return np.array(shares) - MARGIN


def strongest(machine: AtSpeed, limits: Limits, sense: int) -> complex | None:
    """The current of the highest torque in a sense. None if there is no torque in that sense."""
    q = sense * limits.current * np.linspace(0, 1, GRID)
    grid = machine(np.add.outer(np.linspace(*limits.d, GRID), 1j * q).ravel())
    scale = sense * np.abs(grid.torque).max() + TINY
    beyond = limits.excess(grid).clip(0).sum(axis=0)
    first = grid.current[(PENALTY * beyond - grid.torque / scale).argmin()] / limits.current

    def at(shares: Array) -> Points:
        return machine(limits.current * complex(*shares))

    found = minimize(
        lambda shares: -float(at(shares).torque / scale),
        [first.real, first.imag],
        method="SLSQP",
        bounds=[np.divide(limits.d, limits.current), (-1, 1)],
        constraints={"type": "ineq", "fun": lambda shares: -limits.excess(at(shares))},
        options={"ftol": 1e-10},
    )
    point = at(found.x)
    is_within = limits.excess(point).max() <= 1 - MARGIN
    return complex(point.current) if is_within and sense * point.torque > 0 else None


def _with_torque(
    machine: AtSpeed, currents: Phasors, torques: Array, most: float, steps: int
) -> Phasors:
    """Change their q part by Newton's method."""
    small = 1e-6j * most
    for _ in range(steps):
        here, above = machine(np.array([currents, currents + small])).torque
        q = currents.imag + small.imag * (torques - here) / np.maximum(above - here, TINY**0.5)
        currents = currents.real + 1j * q.clip(-most, most)
    return currents


def least_loss(machine: AtSpeed, limits: Limits, torques: Array) -> Phasors:
    """For torques that are within the envelope."""
    wanted, rows = torques[:, None], np.arange(len(torques))
    low, high = (np.full(len(torques), end) for end in limits.d)
    best = np.zeros(len(torques), dtype=complex)
    for number in range(ROUNDS):
        currents = np.linspace(low, high, CANDIDATES, axis=1) + 1j * best.imag[:, None]
        steps = NEWTON_STEPS[number > 1]
        points = machine(_with_torque(machine, currents, wanted, limits.current, steps))
        loss = points.core + points.ohmic
        # With no loss in the model, the least current is the best.
        cost = loss / (loss.max() + TINY) + 1e-6 * abs(points.current / limits.current) ** 2
        missed = np.abs(points.torque - wanted) / np.abs(torques).max()
        cost += PENALTY * (limits.excess(points).clip(0).sum(axis=0) + missed)
        best = points.current[rows, cost.argmin(axis=1)]
        width = (high - low) / (CANDIDATES - 1)
        low, high = ((best.real + way * width).clip(*limits.d) for way in (-1, 1))
    return best
