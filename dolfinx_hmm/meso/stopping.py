"""When Newton's method for a batch of cells has gone far enough."""

import math
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import TINY, Array

STILL_FIELD_SHARE = 1e-2
"""The share of the field's energy in the scale of errors, for when the field stands still."""

QUADRATIC_MARGIN = 10.0
"""By how much the error after two full Newton steps may exceed that of quadratic convergence."""

ROUNDING = 1e-22
"""A squared step this far below the field's energy is rounding: (1e-11)²."""

STAGNATION = 0.5
"""Steps that shrink by less than this have stopped converging."""

LINEAR_ERROR = 1e-3
"""A bound on what one step leaves of a linear cell's error: its factor is in single precision."""

STEERS = (1e-4, 1e-2)
"""A squared step within these shares of the field's energy and of the scale gives an h_M and a
tangent that are good enough to steer the macro iteration."""

LOST_SLOPE = 1e-12
"""The slope along a squared step this far below the scale is lost in rounding."""


def error_scale(field: Array, eddy: Array) -> float:
    """The energy that errors are measured against.

    Losses come from the small change of a time step, so it is mainly what that step dissipates.
    """
    return float((eddy + STILL_FIELD_SHARE * field).max() + TINY)


def contraction(size: float, previous: float) -> float:
    """The factor by which a step has shrunk; 1 if it has not, or if it is the first."""
    return size / previous if size < previous else 1.0


class StepSize(NamedTuple):
    """The size of one Newton step, as energies in J/m³."""

    decrement: Array  # of each cell's step at fixed b_M
    ahead: Array  # of the way that its b_M has still to go
    field: float  # the largest ∫ h·b
    scale: float  # from `error_scale`

    @property
    def relative(self) -> float:
        return float(np.sqrt(self.decrement.max() / self.scale))

    @property
    def steers(self) -> bool:
        """Whether the cells are near enough for the macro iteration to go on."""
        allowed = STEERS[0] * self.field + STEERS[1] * self.scale
        return bool((self.decrement + self.ahead).max() <= allowed)

    @property
    def descent(self) -> Array:
        """For the line search; infinite where b_M still moves, or where the step is rounding."""
        meaningless = (self.ahead > 0) | (self.decrement <= LOST_SLOPE * self.scale)
        return np.where(meaningless, np.inf, self.decrement)


class StoppingRule:
    """Estimates the error that is left after each step, from how fast the steps shrink.

    Attributes:
        near: Whether the first step starts so near that it converges quadratically.
    """

    def __init__(self, *, linear: bool) -> None:
        self._linear, self._previous, self._was_fresh = linear, math.nan, False
        self.near = False

    def restart(self) -> None:
        self._previous, self.near = math.nan, False

    def error(self, step: StepSize, *, fresh: bool) -> Array:
        """Each cell's relative error after this step. `fresh` says that it had a new factor."""
        share = contraction(step.relative, self._previous)
        if fresh and self.near and math.isnan(self._previous):
            share = min(1.0, QUADRATIC_MARGIN * step.relative)
        elif fresh and self._was_fresh:
            share = min(share, QUADRATIC_MARGIN * share**2)
        if step.decrement.max() <= ROUNDING * step.field and share > STAGNATION:
            share = 0.0
        self._previous, self._was_fresh = step.relative, fresh
        error = np.sqrt((share**2 * step.decrement + step.ahead) / step.scale)
        if self._linear:
            whole = np.sqrt((step.decrement + step.ahead) / step.scale)
            error = np.minimum(error, LINEAR_ERROR * whole)
        return np.asarray(error)
