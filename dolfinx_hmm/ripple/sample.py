"""A few cells that stand for all."""

from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, Indices, Mask, inner
from dolfinx_hmm.macro.points import GaussPoints
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.meso.answers import LOSSES
from dolfinx_hmm.parallel import reduce
from dolfinx_hmm.ripple.motion import Rippled
from dolfinx_hmm.supplies.periods import PHASES

DRAWS = 96
"""In each region. Python's share of their time is then about a half."""

INSTANTS = 200
"""At which the ripple's rate is taken, to tell how much each cell is likely to lose by it."""

SLOW_SHARE = 0.2
"""Of the draws, which go by the slow loss. The sample also corrects that for its long steps."""


class Sample(NamedTuple):
    """Arrays are this rank's.

    Attributes:
        points: Which of the macro problem's are in it.
        volumes: That each of these stands for, in each region: one row a region.
        shares: For one watt in each region, the density at all points.
        hits: How often each was drawn; 0 if it stands for itself, or for nothing.
    """

    points: Indices
    volumes: Array
    shares: Array
    hits: Array

    @classmethod
    def of_all(cls, points: GaussPoints) -> "Sample":
        members = np.equal.outer(list(points.counts), points.tags)
        volumes = members * points.weights
        shares = members / reduce(points.comm, volumes.sum(axis=1))[:, None]
        return cls(np.arange(len(points)), volumes, shares, np.zeros(len(points)))

    def scatter(self, points: GaussPoints, densities: Array) -> Array:
        """The standard error of each region's watts, from these densities. Collective."""
        drawn = self.hits > 0
        each = (self.volumes * densities)[:, drawn]
        sums, squares = reduce(points.comm, [each.sum(axis=1), each**2 @ (1 / self.hits[drawn])])
        return np.asarray(np.sqrt(np.maximum(squares - sums**2 / DRAWS, 0)))


def _likely_losses(macro: MacroProblem, rippled: Rippled) -> tuple[Array, Array]:
    """At each point: the mean square of the ripple's rate, and the slow loss."""
    times = rippled.times
    steps = np.sort(times.searchsorted(PHASES[:INSTANTS] * times[-1]))
    squares, losses = np.zeros((2, len(macro.points)))
    for step in steps:
        before, after = rippled.ripple(np.array([step - 1, step]))
        rate = macro.flux_density(after - before) / (times[step] - times[step - 1])
        squares += inner(rate, rate)
        totals = rippled.slow_totals(times[step])
        losses += sum(getattr(totals, name) for name in LOSSES)
    return squares, losses


def drawn(macro: MacroProblem, rippled: Rippled, wanted: Mask) -> Sample:
    """Each in proportion to its likely loss, and those that are `wanted` besides. Collective."""
    points = macro.points
    whole = Sample.of_all(points)
    members = whole.shares > 0

    def shares_of(density: Array) -> Array:
        density = density + TINY
        return members * density / reduce(points.comm, whole.volumes @ density)[:, None]

    fast, slow = map(shares_of, _likely_losses(macro, rippled))
    chances = ((1 - SLOW_SHARE) * fast + SLOW_SHARE * slow).sum(axis=0) * points.weights
    # Evenly spaced draws, along the points in the order that they have on any number of ranks.
    everyones = reduce(points.comm, np.bincount(points.numbers, chances, points.total))
    reached = np.floor(DRAWS * np.cumsum(everyones) + 0.5)
    hits = np.diff(reached, prepend=0)[points.numbers]
    is_small = np.array([count <= DRAWS for count in points.counts.values()], dtype=bool) @ members
    hits[is_small] = 0
    volumes = whole.volumes * np.where(is_small, 1, hits / (DRAWS * chances))
    chosen = np.flatnonzero((hits > 0) | is_small | wanted)
    return Sample(chosen, volumes[:, chosen], fast, hits[chosen])
