"""When a new factor of a batch's Jacobian pays.

A factor costs about three iterations with an old one. The limits here are tuned on the composite
benchmark. They set the cost of a solve, and not its accuracy.
"""

import math

from dolfinx_hmm.meso.answers import Effort
from dolfinx_hmm.meso.stopping import STAGNATION, contraction

ITERATIONS_PER_FACTOR = 3

LARGE_STEP = 5e-3
"""After a relative step this large, the Jacobian has changed too much for its factor."""

SLOW_CONTRACTION = 0.02
"""An old factor that shrinks the steps by less than this is replaced, unless it is nearly done."""

TOLERANCE_MARGIN = 10
"""Nearly done: so far below the tolerance within the iterations that a factor costs."""

ROUGH_GUESS = 0.025
"""A second step of over this share of the first shows the first guess to be a poor place for a
factor."""

STALE_CONTRACTION = {True: 0.01, False: 0.005}
"""A contraction worse than this shows that the last time step's factor no longer serves. The key
is `Effort.early_exit`. An old factor is also an old tangent, which slows the coupling."""

NOISE = 1e-9
"""The contraction after a relative step this small says nothing about the factor."""

EAGER_STEPS = 6
"""For so many time steps after a stale factor, the last step's is not even tried."""


class FactorPolicy:
    """Follows the relative sizes of successive Newton steps.

    Attributes:
        wants_factor: Whether the next iteration should factor anew.
    """

    def __init__(self) -> None:
        self._sizes: list[float] = []
        self.wants_factor = False
        self._eager = 0  # what is left of `EAGER_STEPS`
        self._rough = False  # whether a factor at the first guess has proved too poor to reuse

    def begin_step(self, effort: Effort) -> None:
        self._sizes, self._eager = [], max(self._eager - 1, 0)
        # The first guess is too rough to be worth a factor, unless its tangent is needed.
        self.wants_factor = self._eager > 0 and effort.early_exit

    def stalls(self, size: float, effort: Effort) -> bool:
        """Whether a step of this size, made with an old factor, is not even worth taking."""
        return bool(self._sizes) and size > max(effort.tolerance, STAGNATION * self._sizes[-1])

    def note(self, size: float, effort: Effort, *, fresh: bool) -> None:
        """Note a step that is taken."""
        previous = self._sizes[-1] if self._sizes else math.nan
        self._sizes.append(size)
        if len(self._sizes) == 1:
            self.wants_factor = self._eager > 0 and (self._rough or not fresh)
            return
        ratio = contraction(size, previous)
        if len(self._sizes) == 2:
            self._rough = ratio > ROUGH_GUESS
        if previous > NOISE and ratio > STALE_CONTRACTION[bool(effort.early_exit)]:
            self._eager = EAGER_STEPS
        if fresh:
            self.wants_factor = size > LARGE_STEP
        else:
            outlook = size * ratio**ITERATIONS_PER_FACTOR
            nearly_done = outlook <= effort.tolerance / TOLERANCE_MARGIN
            self.wants_factor = ratio > SLOW_CONTRACTION and not nearly_done
