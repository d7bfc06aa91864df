"""Linear prediction of a machine's next step.

All points on one side of the gap see the same few frequencies, those of the supply and of the
passing teeth. So the sum of earlier steps that gives their last one also gives their next.
"""

from collections import deque

import numpy as np

from dolfinx_hmm.arrays import TINY, Array
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.parallel import reduce

ORDER = 32
"""The earlier steps. Two or three teeth pass in so many, and more gain little."""

FEWEST = 6
"""With fewer, it is no better than a parabola."""

DAMPING = 1e-7
"""Of the least squares, so that steps which are nearly alike get no huge weights."""

SAME_LENGTH = 1e-6


class Forecast:
    """For steps of one length. Collective."""

    def __init__(self, device: DiscreteDevice) -> None:
        self._device = device
        points = abs(device.term.curl) @ device.turning[: device.space.size]
        self._sides = np.flatnonzero(points == 0), np.flatnonzero(points)
        self._changes: deque[Array] = deque(maxlen=ORDER + 1)
        self._fluxes: deque[list[Array]] = deque(maxlen=ORDER + 1)
        self._products = np.zeros((2, 0, 0))  # of these, on each side
        self._end = self._length = np.nan

    def rewind(self, period: float) -> None:
        self._end -= period

    def _follows(self, start: float, end: float) -> bool:
        slack = SAME_LENGTH * self._length
        return abs(start - self._end) < slack and abs(end - start - self._length) < slack

    def add(self, start: float, end: float, change: Array) -> None:
        if not self._follows(start, end):
            self._changes.clear()
            self._fluxes.clear()
        self._end, self._length = end, end - start
        b = self._device.flux(change).ravel()
        self._changes.append(change)
        self._fluxes.append(last := [b[side] for side in self._sides])
        new = [[old @ now for old, now in zip(b, last, strict=True)] for b in self._fluxes]
        count, first = len(new), self._products.shape[1] + 1 - len(new)
        products = np.zeros((2, count, count))
        products[:, :-1, :-1] = self._products[:, first:, first:]
        products[:, -1] = products[:, :, -1] = reduce(self._device.problem.comm, new).T
        self._products = products

    def step(self, start: float, end: float) -> Array | None:
        """None unless enough such steps have led here."""
        if len(self._changes) <= FEWEST or not self._follows(start, end):
            return None
        earlier, last = self._products[:, :-1, :-1], self._products[:, :-1, -1:]
        damping = DAMPING * earlier.max(axis=(1, 2), keepdims=True) + TINY
        weights = np.linalg.solve(earlier + damping * np.eye(len(self._changes) - 1), last)
        still, turning = weights[..., 0] @ np.array(self._changes)[1:]
        step = np.where(self._device.turning, turning, still)
        # Newton's method never corrects a tied dof or a ghost, so these weights would let its
        # rounding grow from step to step. It is taken from the dofs that it follows instead.
        unknowns = self._device.constraints.unknowns
        return unknowns.spread(self._device.gap.shared.follow_ties(step[unknowns.owned]))
