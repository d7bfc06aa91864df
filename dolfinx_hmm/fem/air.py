"""Air that has no elements: a ring between two circles, and all that is outside one.

The potential in it is harmonic, so its energy follows from the values on its circles alone:

    ∫ |∇a|² = Σ ∬ κ(θ − θ') (a(θ) − a(θ'))² dθ dθ',

summed over the pairs of circles (Douglas, 1931). For a ring this is the air-gap element of
Abdel-Razek and others (1982) with its Fourier series summed. In this form any quadrature leaves it
positive and exact for a constant, and its kernels vanish a few thicknesses away. So its matrix is
banded, and turning one circle only shifts the band.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array, Indices, gauss_rule, ranges, transposed
from dolfinx_hmm.fem.outline import arcs, polar_angle
from dolfinx_hmm.fem.traces import edge_basis

REACH = 6.0
"""In thicknesses of a ring. Beyond it the kernels are under 3e-8 of their peak."""

LONGEST_PIECE, POINTS = 1.5, 6
"""In thicknesses, and the Gauss points on it. They integrate the kernels to about 1e-6."""

SHORT_PIECE = 0.4
"""In thicknesses. On a shorter one, two points more than the degree do as well."""

CHUNK = 20_000
"""So many pairs of pieces are integrated at once, which bounds the memory."""


class Samples(NamedTuple):
    """The Gauss points on each piece of a circle."""

    angles: Array  # (pieces, points)
    weights: Array
    basis: Array  # (pieces, points, dofs)
    dofs: Indices  # (pieces, dofs)


class Pairs(NamedTuple):
    """Pieces of two circles. The second lies so many sectors on, where the field has a `sign`."""

    one: Indices
    other: Indices
    sectors: Indices
    sign: Array


@dataclass(frozen=True)
class Circle:
    """Pieces of edges in counter-clockwise order, over one sector.

    Attributes:
        ends: The angles between them, in rising order.
        shares: How far along its edge each piece begins and ends.
        dofs: Those of that edge.
        sign: Of the field in the next sector.
        radius: That of the circle with the area of its polygon.
    """

    ends: Array
    shares: Array
    dofs: Indices
    sign: int
    radius: float

    @classmethod
    def of(cls, edges: Array, dofs: Indices, span: float, sign: int) -> "Circle":
        angles = arcs(edges)
        first = np.where(angles > 0, 0, 1)
        starts = polar_angle(edges[np.arange(len(edges)), first])
        order = np.argsort(starts)
        # A sector begins after the one stretch that has no edge.
        reached = (starts + np.abs(angles))[order]
        skipped = starts[order] - np.roll(reached, 1) + 2 * np.pi * (np.arange(len(order)) == 0)
        order = np.roll(order, -skipped.argmax())
        widths = np.abs(angles[order])
        ends = starts[order[0]] + np.append(0, np.cumsum(widths)) * (span / widths.sum())
        squares = np.linalg.norm(edges, axis=-1).prod(axis=1) * np.sin(np.abs(angles))
        radius = float(np.sqrt(squares.sum() / widths.sum()))
        return cls(
            ends, np.column_stack([first, 1 - first])[order] * 1.0, dofs[order], sign, radius
        )

    @property
    def span(self) -> float:
        return float(self.ends[-1] - self.ends[0])

    def split(self, longest: float) -> "Circle":
        counts = np.ceil(np.diff(self.ends) / longest).astype(int)
        piece, place = ranges(counts)
        parts = (place[:, None] + [0, 1]) / counts[piece, None]
        ends = np.append(self.ends[piece] + parts[:, 0] * np.diff(self.ends)[piece], self.ends[-1])
        shares = self.shares[piece, :1] + parts * np.diff(self.shares)[piece]
        return Circle(ends, shares, self.dofs[piece], self.sign, self.radius)

    def samples(self, points: int) -> Samples:
        (nodes, weights), widths = gauss_rule(points), np.diff(self.ends)[:, None]
        shares = self.shares[:, :1] + np.diff(self.shares) * nodes
        basis = edge_basis(shares, self.dofs.shape[1] - 1)
        return Samples(self.ends[:-1, None] + widths * nodes, widths * weights, basis, self.dofs)

    def _piece_at(self, angles: Array) -> Indices:
        """Counted on through the sectors that follow, and back through those before."""
        sectors, rest = np.divmod(angles - self.ends[0], self.span)
        within = (self.ends[1:-1] - self.ends[0]).searchsorted(rest)
        return np.asarray(sectors.astype(int) * len(self.dofs) + within)

    def pairs(self, first: Indices, counts: Indices) -> Pairs:
        """For each piece of another circle, so many of this one's from a `first` on."""
        one, place = ranges(counts)
        sectors, other = np.divmod(first[one] + place, len(self.dofs))
        return Pairs(one, other, sectors, np.where(sectors % 2, self.sign, 1.0))

    def near(self, ends: Array, reach: float) -> Pairs:
        """The pieces within `reach` of each of another circle's, which lie between its `ends`."""
        first, last = self._piece_at(ends[:-1] - reach), self._piece_at(ends[1:] + reach)
        return self.pairs(first, last - first + 1)


def _distances(one: Samples, other: Samples, pairs: Pairs, span: float) -> Array:
    """Shape (pairs, points of one, points of the other)."""
    ahead = one.angles[pairs.one] - (span * pairs.sectors)[:, None]
    return np.asarray(ahead[:, :, None] - other.angles[pairs.other][:, None])


def _weighted(one: Samples, other: Samples, pairs: Pairs, kernel: Array) -> Array:
    kernel *= one.weights[pairs.one][:, :, None]
    kernel *= other.weights[pairs.other][:, None]
    return kernel


def _matrix(one: Samples, other: Samples, pairs: Pairs, weights: Array, size: int) -> sp.csr_array:
    """Of the form Σ weights (a on one − sign a on the other)²."""
    mixed = transposed(one.basis[pairs.one]) @ weights @ other.basis[pairs.other]
    mixed *= -pairs.sign[:, None, None]
    ours, theirs = one.dofs[pairs.one], other.dofs[pairs.other]
    blocks = [(mixed, ours, theirs), (transposed(mixed), theirs, ours)]
    for side, pieces, sums in (
        (one, pairs.one, np.einsum("pij->pi", weights)),
        (other, pairs.other, np.einsum("pij->pj", weights)),
    ):
        total = np.column_stack([np.bincount(pieces, s, len(side.dofs)) for s in sums.T])
        blocks.append(
            (transposed(side.basis) @ (total[..., None] * side.basis), side.dofs, side.dofs)
        )
    values, rows, columns = map(np.concatenate, zip(*blocks, strict=True))
    width = rows.shape[1]
    places = rows.repeat(width), np.tile(columns, width).ravel()
    return sp.csr_array((values.ravel(), places), (size, size))


def _with_itself(
    circle: Circle, pairs: Pairs, kernel: Callable[[Array], Array], points: int, size: int
) -> sp.csr_array:
    """The two rules interleave, so no point meets itself, where the kernel is infinite."""
    one, other, total = (
        circle.samples(points),
        circle.samples(points - 1),
        sp.csr_array((size, size)),
    )
    for start in range(0, len(pairs.one), CHUNK):
        some = Pairs._make(part[start : start + CHUNK] for part in pairs)
        values = kernel(_distances(one, other, some, circle.span))
        total += _matrix(one, other, some, _weighted(one, other, some, values / 2), size)
    return total


def outside(circle: Circle, size: int) -> sp.csr_array:
    """The matrix of ∫ |∇a|² beyond a circle, for a potential that stays bounded."""
    circle = circle.split(SHORT_PIECE)
    count = len(circle.dofs)
    round_once = circle.pairs(
        np.zeros(count, dtype=int), np.full(count, count * round(2 * np.pi / circle.span))
    )
    points = circle.dofs.shape[1] + 2
    return _with_itself(
        circle, round_once, lambda d: 1 / (4 * np.pi * np.sin(d / 2) ** 2), points, size
    )


class Facing(NamedTuple):
    """A ring's two circles at one angle."""

    matrix: sp.csr_array  # of ∫ |∇a|²
    pairs: Pairs
    slopes: Array  # of their weights, with that angle


class Ring:
    """Between two circles, one of which turns. Dofs are numbered up to `size`.

    Its thickness is the logarithm of the ratio of their radii, and so an angle.
    """

    def __init__(self, turning: Circle, still: Circle, size: int) -> None:
        self._whole_edges, self._size = (turning, still), size
        self._thickness = thickness = abs(np.log(turning.radius / still.radius))
        self._circles = [c.split(LONGEST_PIECE * thickness) for c in (turning, still)]
        short = all(np.diff(c.ends).max() < SHORT_PIECE * thickness for c in self._circles)
        points = turning.dofs.shape[1] + 1 if short else POINTS
        self._samples = [circle.samples(points) for circle in self._circles]
        self._peak, self._rate = np.pi / (4 * thickness**2), np.pi / (2 * thickness)

        def kernel(distance: Array) -> Array:
            return self._peak / np.sinh(self._rate * distance) ** 2

        one, other = (
            _with_itself(c, c.near(c.ends, REACH * thickness), kernel, POINTS, size)
            for c in self._circles
        )
        self._constant = one + other

    def at(self, angle: float) -> Facing:
        (turning, still), (one, other) = self._circles, self._samples
        pairs = still.near(turning.ends + angle, REACH * self._thickness)
        # An exponential of each point's angle gives those of all their differences.
        starts = one.angles[pairs.one, :1]
        ours = np.exp(2 * self._rate * (one.angles[pairs.one] - starts))
        behind = starts + (angle - still.span * pairs.sectors)[:, None] - other.angles[pairs.other]
        lower = 1 / (1 + ours[:, :, None] * np.exp(2 * self._rate * behind)[:, None])
        weights = _weighted(one, other, pairs, 4 * self._peak * lower * (1 - lower))
        matrix = self._constant + _matrix(one, other, pairs, weights, self._size)
        return Facing(matrix, pairs, self._rate * (4 * lower - 2) * weights)

    def slope(self, facing: Facing, a: Array) -> float:
        """The derivative of ∫ |∇a|² with the angle, for a potential that turns with its circle."""
        one, other = (np.einsum("pqd,pd->pq", s.basis, a[s.dofs]) for s in self._samples)
        pairs = facing.pairs
        jumps = one[pairs.one][:, :, None] - (pairs.sign[:, None] * other[pairs.other])[:, None]
        return float(np.vdot(facing.slopes, jumps**2))

    def pattern(self, angle: float, travel: float) -> sp.csr_array:
        """Nonzero wherever the matrix is, at any angle up to `travel` from this one."""
        turning, still = self._whole_edges
        # A little more, so that rounding loses no pair.
        reach = min(1.001 * REACH * self._thickness + travel, still.span / 2)
        pairs = still.near(turning.ends + angle, reach)
        rows, columns = np.broadcast_arrays(
            turning.dofs[pairs.one][:, :, None], still.dofs[pairs.other][:, None]
        )
        mixed = sp.csr_array(
            (np.ones(rows.size), (rows.ravel(), columns.ravel())), (self._size,) * 2
        )
        return sp.csr_array(abs(self._constant) + mixed + mixed.T)
