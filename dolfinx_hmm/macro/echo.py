"""The steps of the last period, which tell what a periodic field will do next."""

import bisect

import numpy as np

from dolfinx_hmm.arrays import Array

KEPT_BYTES = 4e8
"""Over all ranks. A period that needs more is not kept whole."""

SAME_TIME = 1e-6
"""In steps."""


class Echo:
    """Changes of so many `unknowns`, over all ranks, in single precision.

    Attributes:
        period: Older ones are dropped.
    """

    def __init__(self, period: float, unknowns: int) -> None:
        self.period, self._most = period, int(KEPT_BYTES / (4 * unknowns))
        self._times: list[float] = []  # the ends of the changes, and the start of the first
        self._changes: list[Array] = []

    def clear(self) -> None:
        self._times, self._changes = [], []

    def rewind(self, period: float) -> None:
        self.period, self._times = period, [time - period for time in self._times]

    def add(self, start: float, end: float, change: Array) -> None:
        """A step that is taken again replaces all that followed its start."""
        slack = SAME_TIME * (end - start)
        at = bisect.bisect(self._times, start - slack)
        if at == len(self._times) or self._times[at] > start + slack:
            at, self._times = 0, [start]
        self._times[at + 1 :], self._changes[at:] = [end], [change.astype(np.float32)]
        old = max(bisect.bisect(self._times, start - self.period) - 2, at + 1 - self._most, 0)
        del self._times[:old], self._changes[:old]

    def between(self, start: float, end: float) -> Array | None:
        """The change between two times, with steps taken as straight. None if it is not known."""
        times, slack = self._times, SAME_TIME * (end - start)
        first, last = bisect.bisect(times, start + slack) - 1, bisect.bisect(times, end - slack)
        if first < 0 or last == len(times):
            return None
        total = np.zeros(len(self._changes[first]))
        for k in range(first, last):
            share = (min(end, times[k + 1]) - max(start, times[k])) / (times[k + 1] - times[k])
            total += share * self._changes[k]
        return total
