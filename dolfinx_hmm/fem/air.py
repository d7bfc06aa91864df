"""Air that has no elements: a ring between two circles, and all that is outside one.

The potential in it is harmonic, so its energy follows from the values on its circles alone:

    ∫ |∇a|² = Σ ∬ κ(θ − θ') (a(θ) − a(θ'))² dθ dθ',

summed over the pairs of circles (Douglas, 1931). For a ring this is the air-gap element of
Abdel-Razek and others (1982) with its Fourier series summed. In this form any quadrature leaves it
positive and exact for a constant, and its kernels vanish a few thicknesses away. So its matrix is
banded, and turning one circle only shifts the band.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array, Indices, gauss_rule, ranges
from dolfinx_hmm.fem.outline import arcs, polar_angle
from dolfinx_hmm.fem.traces import edge_basis
from dolfinx_hmm.system.caches import cached_njit

REACH = 6.0
"""In thicknesses of a ring. Beyond it the kernels are under 3e-8 of their peak."""

LONGEST_PIECE, POINTS = 1.5, 6
"""In thicknesses, and the Gauss points on it. They integrate the kernels to about 1e-6."""

SHORT_PIECE = 0.4
"""In thicknesses. On a shorter one, two points more than the degree do as well."""

CHUNK = 20_000
"""So many pairs of pieces are integrated at once, which bounds the memory."""

# A turning ring is integrated in every step. NumPy took a seventh of a motor's run for that.
_compiled = cached_njit(nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")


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
        edges: The number of each piece's edge.
    """

    ends: Array
    shares: Array
    dofs: Indices
    sign: int
    radius: float
    edges: Indices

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
        shares = np.column_stack([first, 1 - first])[order] * 1.0
        return cls(ends, shares, dofs[order], sign, radius, np.arange(len(order)))

    @property
    def span(self) -> float:
        return float(self.ends[-1] - self.ends[0])

    def split(self, longest: float) -> "Circle":
        counts = np.ceil(np.diff(self.ends) / longest).astype(int)
        piece, place = ranges(counts)
        parts = (place[:, None] + [0, 1]) / counts[piece, None]
        ends = np.append(self.ends[piece] + parts[:, 0] * np.diff(self.ends)[piece], self.ends[-1])
        shares = self.shares[piece, :1] + parts * np.diff(self.shares)[piece]
        return Circle(ends, shares, self.dofs[piece], self.sign, self.radius, piece)

    def samples(self, points: int) -> Samples:
        (nodes, weights), widths = gauss_rule(points), np.diff(self.ends)[:, None]
        shares = self.shares[:, :1] + np.diff(self.shares) * nodes
        basis = edge_basis(shares, self.dofs.shape[1] - 1)
        parts = self.ends[:-1, None] + widths * nodes, widths * weights, basis, self.dofs
        return Samples._make(map(np.ascontiguousarray, parts))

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


@_compiled
def _blocks(one: Samples, other: Samples, pairs: Pairs, kernel: Array) -> Array:
    """Of the form ∬ kernel (a on one − sign a on the other)², in the order of their `_places`."""
    (count, rows, columns), width = kernel.shape, one.dofs.shape[1]
    blocks = np.zeros((2 * count + len(one.dofs) + len(other.dofs), width, width))
    our_sums, their_sums = np.zeros(one.weights.shape), np.zeros(other.weights.shape)
    weights = np.empty(columns)
    for p in range(count):
        i, j = pairs.one[p], pairs.other[p]
        for m in range(rows):
            for n in range(columns):
                weights[n] = kernel[p, m, n] * one.weights[i, m] * other.weights[j, n]
                our_sums[i, m] += weights[n]
                their_sums[j, n] += weights[n]
            for e in range(width):
                along = 0.0
                for n in range(columns):
                    along -= pairs.sign[p] * weights[n] * other.basis[j, n, e]
                for d in range(width):
                    blocks[p, d, e] += one.basis[i, m, d] * along
                    blocks[count + p, e, d] = blocks[p, d, e]
    first = 2 * count
    for basis, sums in ((one.basis, our_sums), (other.basis, their_sums)):
        for i, m, d, e in np.ndindex((*basis.shape, width)):
            blocks[first + i, d, e] += sums[i, m] * basis[i, m, d] * basis[i, m, e]
        first += len(basis)
    return blocks


@_compiled
def _form(one: Samples, other: Samples, pairs: Pairs, kernel: Array, a: Array) -> float:
    """Its value for a potential."""
    ours, theirs = np.zeros(one.weights.shape), np.zeros(other.weights.shape)
    for side, values in ((one, ours), (other, theirs)):
        for i, m, d in np.ndindex(side.basis.shape):
            values[i, m] += side.basis[i, m, d] * a[side.dofs[i, d]]
    total = 0.0
    for p in range(len(kernel)):
        i, j = pairs.one[p], pairs.other[p]
        for m in range(kernel.shape[1]):
            for n in range(kernel.shape[2]):
                jump = ours[i, m] - pairs.sign[p] * theirs[j, n]
                total += kernel[p, m, n] * one.weights[i, m] * other.weights[j, n] * jump**2
    return total


def _places(one: Indices, other: Indices, pairs: Pairs) -> tuple[Indices, Indices]:
    """The rows and columns of the `_blocks`, from the dofs of both circles' pieces."""
    ours, theirs = one[pairs.one], other[pairs.other]
    rows = np.vstack([ours, theirs, one, other])
    columns = np.vstack([theirs, ours, one, other])
    return rows.repeat(one.shape[1]), np.tile(columns, one.shape[1]).ravel()


def _with_itself(
    circle: Circle, pairs: Pairs, kernel: Callable[[Array], Array], points: int, size: int
) -> sp.csr_array:
    """The two rules interleave, so no point meets itself, where the kernel is infinite."""
    one = circle.samples(points)
    other = circle.samples(points - 1)
    total = sp.csr_array((size, size))
    for start in range(0, len(pairs.one), CHUNK):
        some = Pairs._make(part[start : start + CHUNK] for part in pairs)
        values = kernel(_distances(one, other, some, circle.span))
        entries = _blocks(one, other, some, values / 2).ravel()
        total += sp.csr_array((entries, _places(one.dofs, other.dofs, some)), (size, size))
    return total


def outside(circle: Circle, size: int) -> sp.csr_array:
    """The matrix of ∫ |∇a|² beyond a circle, for a potential that stays bounded."""
    circle = circle.split(SHORT_PIECE)
    count = len(circle.dofs)
    once_round = count * round(2 * np.pi / circle.span)
    pairs = circle.pairs(np.zeros(count, dtype=int), np.full(count, once_round))
    points = circle.dofs.shape[1] + 2
    return _with_itself(circle, pairs, lambda d: 1 / (4 * np.pi * np.sin(d / 2) ** 2), points, size)


@_compiled
def _across(pairs: Pairs, lags: Array, ours: Array, theirs: Array) -> tuple[Array, Array]:
    """sech² of half the logarithm of  lags × ours × theirs;  and its slope in that logarithm."""
    ratios = np.empty((len(lags), ours.shape[1], theirs.shape[1]))
    for p in range(len(lags)):
        for m in range(ours.shape[1]):
            for n in range(theirs.shape[1]):
                ratios[p, m, n] = lags[p] * ours[pairs.one[p], m] * theirs[pairs.other[p], n]
    kernel, slopes = ratios.reshape(-1), np.empty(ratios.size)
    for k in range(len(kernel)):
        lower = 1 / (1 + kernel[k])
        kernel[k] = 4 * lower * (1 - lower)
        slopes[k] = kernel[k] * (2 * lower - 1)
    return ratios, slopes.reshape(ratios.shape)


class Band(NamedTuple):
    """Room for a ring's matrix at some angles. Each turning edge faces a run of still ones."""

    constant: sp.csr_array  # with zeros in that room
    starts: Indices  # of those runs, among the pairs of edges
    first: Indices  # still edge in each
    slots: Indices  # in the matrix's data, of the `_blocks` of the pairs and the edges


class Ring:
    """Between two circles, one of which turns. Dofs are numbered up to `size`.

    Its thickness is the logarithm of the ratio of their radii, and so an angle.
    """

    def __init__(self, turning: Circle, still: Circle, size: int, reluctivity: float) -> None:
        self._whole_edges = turning, still
        self._thickness = thickness = abs(np.log(turning.radius / still.radius))
        self._circles = [c.split(LONGEST_PIECE * thickness) for c in (turning, still)]
        short = all(np.diff(c.ends).max() < SHORT_PIECE * thickness for c in self._circles)
        points = turning.dofs.shape[1] + 1 if short else POINTS
        self._samples = [circle.samples(points) for circle in self._circles]
        self._peak = reluctivity * np.pi / (4 * thickness**2)
        self._rate = np.pi / (2 * thickness)

        def kernel(distance: Array) -> Array:
            return self._peak / np.sinh(self._rate * distance) ** 2

        one, other = (
            _with_itself(c, c.near(c.ends, REACH * thickness), kernel, POINTS, size)
            for c in self._circles
        )
        self._constant = one + other
        self._last: tuple[float, tuple[Pairs, Array, Array]] | None = None

    def band(self, angle: float, travel: float, more: sp.csr_array) -> Band:
        """For any angle up to `travel` from this one. `more` is added to the matrix."""
        turning, still = self._whole_edges
        # A little more, so that rounding loses no pair.
        reach = min(1.001 * REACH * self._thickness + travel, still.span / 2)
        pairs = still.near(turning.ends + angle, reach)
        rows, columns = _places(turning.dofs, still.dofs, pairs)
        fixed = (self._constant + more).tocoo()
        places = np.append(rows, fixed.row), np.append(columns, fixed.col)
        constant = sp.csr_array((np.append(0.0 * rows, fixed.data), places), fixed.shape)
        stored = np.ravel_multi_index(constant.tocoo().coords, fixed.shape)
        slots = stored.searchsorted(np.ravel_multi_index((rows, columns), fixed.shape))
        starts = pairs.one.searchsorted(np.arange(len(turning.dofs)))
        width = turning.dofs.shape[1]
        return Band(constant, starts, pairs.other[starts], slots.reshape(-1, width, width))

    def _facing(self, angle: float) -> tuple[Pairs, Array, Array]:
        """The pieces that face each other; and at their points, the kernel and its slope."""
        if self._last is not None and self._last[0] == angle:
            return self._last[1]
        (turning, still), (one, other) = self._circles, self._samples
        pairs = still.near(turning.ends + angle, REACH * self._thickness)
        # An exponential of each point's angle gives those of all their differences.
        lags = turning.ends[pairs.one] + angle - still.span * pairs.sectors
        lags -= still.ends[pairs.other]
        ours, theirs = one.angles - turning.ends[:-1, None], still.ends[:-1, None] - other.angles
        factors = (np.exp(2 * self._rate * angles) for angles in (lags, ours, theirs))
        kernel, slopes = _across(pairs, *factors)
        self._last = angle, (pairs, kernel, slopes)
        return pairs, kernel, slopes

    def at(self, angle: float, band: Band) -> sp.csr_array:
        """The matrix of ∫ ν |∇a|², with the band's pattern."""
        (turning, still), (pairs, kernel, _) = self._circles, self._facing(angle)
        ours, theirs = len(band.starts), len(self._whole_edges[1].dofs)
        count = (len(band.slots) - ours - theirs) // 2
        edges = turning.edges[pairs.one]
        mixed = band.starts[edges] + (still.edges[pairs.other] - band.first[edges]) % theirs
        own = 2 * count + np.append(turning.edges, ours + still.edges)
        slots = band.slots[np.concatenate([mixed, count + mixed, own])].ravel()
        entries = _blocks(*self._samples, pairs, kernel).ravel()
        matrix = copy.copy(band.constant)
        matrix.data = matrix.data + self._peak * np.bincount(slots, entries, len(matrix.data))
        return matrix

    def slope(self, angle: float, a: Array) -> float:
        """The derivative of ∫ ν |∇a|² with the angle, for a potential that turns along."""
        pairs, _, slopes = self._facing(angle)
        return 2 * self._rate * self._peak * float(_form(*self._samples, pairs, slopes, a))
