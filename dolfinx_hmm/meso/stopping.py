"""How fast a batch's iteration converges, and when a new factor pays."""

import math

from dolfinx_hmm.meso.answers import Effort


class Progress:
    """Follows the relative sizes of successive Newton steps.

    A factor costs about three iterations with an old one. The limits here are tuned on the
    composite benchmark; they set the cost of a solve, and not its accuracy.

    Attributes:
        wants_factor: Whether the next iteration should factor anew.
    """

    def __init__(self) -> None:
        self._sizes: list[float] = []
        self._was_fresh = self.wants_factor = False
        self._eager = 0  # time steps in which the last step's factor is not worth trying
        self._rough = False  # whether a factor at the first guess has proved too poor to reuse

    def begin_step(self, effort: Effort) -> None:
        self._sizes, self._eager = [], max(self._eager - 1, 0)
        # The first guess is too rough to be worth a factor, unless its tangent is needed.
        self.wants_factor = self._eager > 0 and effort.early_exit

    def stalls(self, size: float, effort: Effort) -> bool:
        """Whether a step of this size, made with an old factor, is not even worth taking."""
        return bool(self._sizes) and size > max(effort.tolerance, 0.5 * self._sizes[-1])

    def update(self, size: float, fresh: bool, effort: Effort) -> float:
        """Note a step. Returns the share of its size that is left as error after it."""
        previous = self._sizes[-1] if self._sizes else math.nan
        self._sizes.append(size)
        ratio = size / previous if size < previous else 1.0
        # Two full Newton steps in a row converge quadratically; a factor 10 is for safety.
        share = min(ratio, 10 * ratio**2) if fresh and self._was_fresh else ratio
        self._was_fresh = fresh
        if len(self._sizes) == 1:
            self.wants_factor = self._eager > 0 and (self._rough or not fresh)
            return share
        if len(self._sizes) == 2:
            self._rough = ratio > 0.025
        # An old factor also means an old tangent, which slows the coupling's own iteration.
        if previous > 1e-9 and ratio > (0.01 if effort.early_exit else 0.005):
            self._eager = 6
        if fresh:
            self.wants_factor = size > 5e-3
        else:
            self.wants_factor = ratio > 0.02 and size * ratio**3 > effort.tolerance / 10
        return share
