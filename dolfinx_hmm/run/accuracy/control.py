"""Steps that meet the accuracy, from each one's part in the error."""

import numpy as np
from scipy.optimize import brentq

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.supplies.time_grid import TimeGrid

ENOUGH, AIM = 0.9, 0.6
"""Shares of the accuracy: a grid is kept below the first, and else refined for the second."""

MOST_SPLIT = 8
"""The parts into which one refinement splits a step. A longer one tells little of its inside."""

MOST_REFINEMENTS = 6

MOST_STEPS_IN_A_ROW = 200
"""On average. A grid is not refined beyond, and the run warns of the error that is left."""


def _factors(parts: Array, goal: float, order: int) -> Array:
    """The fewest steps in place of each that bring the sum of the errors down to the goal."""

    def split(level: float) -> Array:
        return np.clip(np.exp(level) * (parts / goal) ** (1 / (order + 1)), 1, MOST_SPLIT)

    def excess(level: float) -> float:
        return float((parts / split(level) ** order).sum() - goal)

    highest = np.log(len(parts) * MOST_SPLIT) / order
    return split(highest if excess(highest) > 0 else brentq(excess, -50, highest, xtol=1e-3))


def finer_steps(
    grid: TimeGrid, parts: Array, accuracy: float, order: int, *, symmetric: bool
) -> Array | None:
    """None if the grid is to stay. `order` is the scheme's."""
    if not ENOUGH * accuracy < parts.sum() < np.inf or grid.refinements >= MOST_REFINEMENTS:
        return None
    steps = grid.refined(_factors(parts, AIM * accuracy, order), symmetric=symmetric)
    return steps if len(grid.steps) < len(steps) <= MOST_STEPS_IN_A_ROW * len(grid.rows) else None
