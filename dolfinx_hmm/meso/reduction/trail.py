"""The b_M that cells have been through."""

from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array, Indices

SLOW = 100
"""A step of so many times the run's length is static. An endless one would leave a 3D cell's
conductors with no gauge."""

SLOW_STEPS = 3
"""The cells take so many static steps, after which their scheme has forgotten the first."""


class Paths(NamedTuple):
    """b_M of some cells, from rest. Where `times` fall, the clock is set back by a period."""

    times: Array
    b: Array  # (cells, steps, dim)
    positions: Array

    def of(self, cells: Indices) -> "Paths":
        return Paths(self.times, self.b[cells], self.positions[cells])

    def from_static(self, b: Array) -> "Paths":
        """After steps to this b that are too slow for any eddy current."""
        slow = SLOW * self.times[-1] * np.arange(1, SLOW_STEPS + 1)
        held = np.repeat(b[:, None], SLOW_STEPS, axis=1)
        return Paths(np.append(slow, self.times), np.hstack([held, self.b]), self.positions)

    def with_soft_start(self) -> "Paths":
        """From one period: a period in which it rises, and then itself."""
        rise = self.b * (self.times / self.times[-1])[:, None]
        return Paths(np.tile(self.times, 2), np.concatenate([rise, self.b], axis=1), self.positions)


class Trail:
    """Keeps b_M at each accepted step, for some of a solver's cells."""

    def __init__(self, cells: Indices) -> None:
        self.cells = cells
        self.times: list[float] = []
        self.levels: list[Array] = []

    def add(self, time: float, b: Array) -> None:
        self.times.append(time)
        self.levels.append(b[self.cells].astype(np.float32))

    def begin_static(self) -> None:
        """Make its first b the start of the path, which is then as `Paths.from_static`."""
        later = (np.array(self.times[1:]) - self.times[0]).tolist()
        self.times = [SLOW * later[-1] * (k + 1) for k in range(SLOW_STEPS)] + later
        self.levels[:1] *= SLOW_STEPS

    def clear(self) -> None:
        self.times, self.levels = [], []
