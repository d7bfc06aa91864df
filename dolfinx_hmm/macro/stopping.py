"""When Newton's method for the device has gone far enough."""

from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import TINY, Array

CONTRACTION_MARGIN = 3.0
"""By how much the next step may shrink less than the last one did."""

KNOWN_MARGIN = 30.0
"""Likewise for a first step, against the second ones of earlier time steps with the same matrix."""

TRUSTED_SLOPE = 1e-5
"""Below this relative step the cells' own iteration moves h as much as the step does, so the
slope along the step means nothing."""

NO_FLUX = 1e-15
"""In T. A second step below it is the rounding of sources that cancel each other."""

NEWTON_ACCURACY = (1e-4, 1e-2)
"""Of a linear solve whose error the next iteration removes: at tight and loose tolerances."""

LOOSEST = 0.2
"""Of one for a large step."""

AIMED, SPARE = 0.1, 0.3
"""Shares of the tolerance: what a linear solve aims to leave, and the most for the last one."""

UNSEEN = 0.003
"""Of the tolerance: an error in the energy norm at which any solve may end. Beyond lies rounding,
on which an iteration with no gauge would stall."""

ROUGHEST = 0.3
"""Of one for a step that is near the tolerance."""

STALLED = 0.9
"""Steps that shrink no faster may be cycling at a law's kink, which only a line search ends."""


class StepSize(NamedTuple):
    """The size of one Newton step and of the field that it leads to, over all ranks."""

    flux_change: float  # the largest, in T
    flux: float
    decrement: float  # the step's squared energy norm
    energy: float
    cell_error: float  # what is left of the cells' own iteration

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.decrement + self.flux_change))


class Forcing:
    """How well Newton's linear systems are solved (after Eisenstat and Walker, 1996).

    A solve need not beat Newton's own error, which grows with the step; nor the tolerance. The
    steps are taken to be as large as they were in the time step before.

    Args:
        tolerance: The time step's.
        before: The `sizes` of that time step. None for linear equations.

    Attributes:
        sizes: Of the Newton steps so far, as `StoppingRule.size`.
    """

    def __init__(self, tolerance: float, before: list[float] | None) -> None:
        self._tolerance, self._before, self.sizes = tolerance, before, list[float]()
        self._tightest = float(np.clip(100 * tolerance, *NEWTON_ACCURACY))

    def accuracy(self) -> float:
        """For the next solve."""
        if self._before is None:
            return self._tightest
        last, as_before = self.sizes[-1:], self._before[len(self.sizes) :][:1]
        own = min((last or as_before or [0.0])[0], LOOSEST)
        expected = (as_before or last or [np.inf])[0]
        return max(self._tightest, own, min(AIMED * self._tolerance / (expected + TINY), ROUGHEST))

    def negligible(self, energy: float) -> float:
        """The squared energy norm of an error that no solve need remove."""
        return (UNSEEN * self._tolerance) ** 2 * energy

    def sufficed(self, accuracy: float) -> bool:
        """Whether the last of the `sizes`, solved so well, may end the time step."""
        return accuracy == self._tightest or accuracy * self.sizes[-1] <= SPARE * self._tolerance


class StoppingRule:
    """Measures steps against the largest flux density and energy of the run so far.

    Attributes:
        scales: These two, with the last step's.
        size: The last relative step.
        error: That, or the cells' error if it is larger.
        descent: For the line search along the last step.
        contraction: The last step over the one before; NaN if there was none.
    """

    def __init__(self, tolerance: float, scales: Array) -> None:
        self._tolerance, self._earlier, self._previous = tolerance, scales, np.nan
        self.scales, self.error, self.descent = scales, np.inf, np.array(np.inf)
        self.contraction, self._has_stalled = np.nan, False

    def met(self, step: StepSize, *, after_full_step: bool, known: float) -> bool:
        """Whether the error that this step leaves is within the tolerance, at both scales.

        `known` is the `contraction` that this matrix has shown before, or NaN.
        """
        self.scales = np.maximum(self._earlier, [step.flux, max(step.energy, step.decrement)])
        flux, energy = self.scales + TINY
        size = left = max(step.flux_change / flux, np.sqrt(step.decrement / energy))
        if self._previous > 0:
            self.contraction = size / self._previous
            left = size * min(CONTRACTION_MARGIN * self.contraction, 1.0)
            left *= step.flux_change > NO_FLUX
        elif known >= 0:
            left = size * min(KNOWN_MARGIN * known, 1.0)
        self._previous = size if after_full_step else np.nan
        self.size, self.error = size, max(size, step.cell_error)
        self._has_stalled |= self.contraction > STALLED
        cycling = self._has_stalled and size > step.cell_error
        self.descent = np.array(step.decrement if size > TRUSTED_SLOPE or cycling else np.inf)
        return bool(left <= self._tolerance and step.cell_error <= self._tolerance)
