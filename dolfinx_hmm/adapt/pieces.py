"""Differences and integrals of values at the ends of steps. None reaches across a jump."""

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.fem.history import Scheme, backward_difference
from dolfinx_hmm.supplies.time_grid import TimeGrid


class Pieces:
    """Values have one row a step. Each step gets the parabola through its value and two more.

    These are the two before it; or at the start of a piece between jumps, the first there are.

    Attributes:
        lengths: Of the steps, as a column.
        restarts: Likewise, whether a step's parabola begins at a jump.
        rate: The scheme's ∂t as a matrix, from values that begin with the one at t = 0.
    """

    def __init__(self, grid: TimeGrid, scheme: Scheme) -> None:
        times, steps = grid.steps, np.arange(len(grid.steps) - 1)
        self.lengths = np.diff(times)[:, None]
        starts = np.flatnonzero(np.isin(times[:-1], [0.0, *grid.before_jump]))
        piece = starts.searchsorted(steps, "right") - 1
        first, last = starts[piece], np.append(starts[1:] - 1, steps[-1])[piece]
        self._opens = np.isin(times[:-1], list(grid.before_jump))[:, None]
        self._nodes = [np.minimum(np.maximum(steps - 2, first) + k, last) for k in range(3)]
        self.restarts = self._opens[self._nodes[0]]
        self._times, self._ends = [times[1:][k, None] for k in self._nodes], times[1:, None]

        weights, ends = np.zeros((len(steps), 3)), times.tolist()
        for k in steps.tolist():
            past = (ends[k], ends[k - 1]) if k else (0.0,)
            c, *others = backward_difference(scheme, past, ends[k + 1])
            weights[k, : 1 + len(others)] = c, *(-w for w in others)
        columns = np.maximum(steps[:, None] + [1, 0, -1], 0)
        self.rate = sp.csr_array((weights.ravel(), (steps.repeat(3), columns.ravel())))

    def _differences(self, values: Array) -> tuple[Array, Array, Array]:
        """Newton's divided ones. They are zero where a piece has too few steps."""
        (a, b, c), (u, v, w) = self._times, (values[k] for k in self._nodes)

        def slope(rise: Array, run: Array) -> Array:
            return rise / np.where(run > 0, run, np.inf)

        early = slope(v - u, b - a)
        return u, early, slope(slope(w - v, c - b) - early, (c - a) * (c > b))

    def bends(self, values: Array) -> Array:
        """|∂t² values| times each step cubed. The trapezoidal rule errs by a twelfth of it."""
        return 2 * np.abs(self._differences(values)[2]) * self.lengths**3

    def lags(self, values: Array) -> Array:
        """The error of taking a piece's first step at its end, as the rows do."""
        return np.abs(self._differences(values)[1]) * self.lengths**2 / 2 * self._opens

    def defects(self, rates: Array) -> Array:
        """By how much `rates` exceed the scheme's rates of their own true integral."""
        (start, slope, bend), (a, b, _) = self._differences(rates), self._times
        middle = self._ends - self.lengths / 2
        means = start + (middle - a) * (slope + (middle - b) * bend) + bend * self.lengths**2 / 12
        integrals = np.cumsum(np.vstack([0 * means[:1], means * self.lengths]), axis=0)
        return np.asarray(rates - self.rate @ integrals)
