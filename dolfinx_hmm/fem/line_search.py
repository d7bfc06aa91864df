"""The line search of Newton's method at both scales.

A time step minimizes a convex potential. Its slope along a Newton step is the residual times the
step, so the search needs no energy: it goes back while that slope shows it far beyond the minimum.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from dolfinx_hmm.arrays import Array

OVERSHOOT = 0.5
"""A point is accepted while the potential rises there at under this share of its first descent."""

RETREAT = (0.25, 0.7)
"""The bounds on one cut. The secant alone would stall, or collapse on an exponential law."""


class PointOnStep(Protocol):
    """A point along the step. Arrays hold one number for each problem that is solved at once."""

    @property
    def length(self) -> Array:
        """The share of the step that was taken."""

    @property
    def rise(self) -> Array:
        """The potential's slope along the step."""


def line_search[T: PointOnStep](
    evaluate: Callable[[Array], T], length: Array, descent: Array, trials: int
) -> T:
    """The first point that is finite and not far beyond the minimum, or else the last one tried.

    Args:
        evaluate: Makes the trial at a length, or at a shorter one.
        length: The first length to try.
        descent: Minus the slope at length 0. If it is infinite, any finite point is accepted.
        trials: The most evaluations.
    """
    for _ in range(trials):
        trial = evaluate(length)
        beyond = ~(np.isfinite(trial.rise) & (trial.rise <= OVERSHOOT * descent))
        if not beyond.any():
            break
        with np.errstate(all="ignore"):
            to_minimum = np.nan_to_num(descent / (descent + trial.rise))
        length = trial.length * np.where(beyond, np.clip(to_minimum, *RETREAT), 1.0)
    return trial
