"""Into how many parts to split steps or elements, so that their errors meet a goal."""

import numpy as np
from scipy.optimize import brentq

from dolfinx_hmm.arrays import Array

WIDEST = 100.0
"""The range of the logarithm in which the level of the errors is sought."""


def splits(parts: Array, goal: float, order: int, most: float, dimension: int = 1) -> Array:
    """The factors on their lengths that bring the sum of the `parts` to the goal with the fewest.

    Each part falls with its factor to the `order`, and no factor is above the `most`.
    """

    def split(level: float) -> Array:
        return np.asarray(
            np.clip((np.exp(level) * parts / goal) ** (1 / (order + dimension)), 1, most)
        )

    def excess(level: float) -> float:
        return float((parts / split(level) ** order).sum() - goal)

    return split(WIDEST if excess(WIDEST) > 0 else brentq(excess, -WIDEST, WIDEST, xtol=1e-3))
