"""When a new factor of a batch's Jacobian pays.

A factor costs about three iterations with an old one. The limits here are tuned on the composite
benchmark. They set the cost of a solve, and not its accuracy.
"""

from dolfinx_hmm.meso.answers import Effort
from dolfinx_hmm.meso.stopping import STAGNATION, contraction

LARGE_STEP = 5e-3
"""After a relative step this large, the Jacobian has changed too much for its factor."""

SLOW_CONTRACTION = 0.02
"""An old factor that shrinks the steps by less than this is replaced."""

STALE_CONTRACTION = 0.005
"""A contraction worse than this shows that the last time step's factor no longer serves. An old
factor is also an old tangent, which slows the coupling."""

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
        self.wants_factor = False
        self._previous: float | None = None  # the size of the last Newton step
        self._eager = 0  # what is left of `EAGER_STEPS`

    def begin_step(self, effort: Effort) -> None:
        self._previous = None
        self._eager = max(self._eager - 1, 0)
        # The first guess is too rough to be worth a factor, unless its tangent is needed.
        self.wants_factor = self._eager > 0 and effort.early_exit

    def stalls(self, size: float, effort: Effort) -> bool:
        """Whether a step of this size, made with an old factor, is not even worth taking."""
        previous = self._previous
        return previous is not None and size > max(effort.tolerance, STAGNATION * previous)

    def note(self, size: float, *, fresh: bool) -> None:
        """Note a step that is taken."""
        previous = self._previous
        self._previous = size
        if previous is None:
            self.wants_factor = self._eager > 0 and not fresh
            return
        ratio = contraction(size, previous)
        if previous > NOISE and ratio > STALE_CONTRACTION:
            self._eager = EAGER_STEPS
        self.wants_factor = size > LARGE_STEP if fresh else ratio > SLOW_CONTRACTION
