"""Periodic sides and open circles, as they lie in the mesh."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array, Indices, inner
from dolfinx_hmm.device.boundaries import Boundary, Open, Periodic
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.outline import Outline, among, arcs, lengths, nearest_on, turning

ON_PARTNER = 0.1
"""How far a side's image may be from its partner, in lengths of an edge. Chords of a curve are."""

SAME_ANGLE = 2e-3
"""The share by which an angle may miss a whole fraction of the circle."""

ROUND = 1e-4
"""The share of its radius by which a node may lie off an open circle."""


class Sector(NamedTuple):
    """So many of the meshed part make the circle, and the field has this `sign` in the next."""

    parts: int = 1
    sign: int = 1

    @property
    def span(self) -> float:
        return 2 * np.pi / self.parts

    @property
    def repeat(self) -> float:
        """The angle after which the field repeats."""
        return self.span * (2 if self.sign < 0 else 1)

    def spanned_by(self, edges: Array) -> bool:
        return bool(abs(np.abs(arcs(edges)).sum() / self.span - 1) < SAME_ANGLE)


@dataclass(frozen=True)
class Seam:
    """Two sides that are one in the whole device.

    Attributes:
        follower: The edges of the finer side. The field there is `sign` times that at their image.
        leader: Those of the other side.
        turn: The angle about the origin that takes the follower to its image, before the `shift`.
        neighbours: Pairs of elements that face each other across it, as numbered in the input.
    """

    follower: Array
    leader: Array
    sign: int
    turn: float
    shift: Array
    neighbours: Indices

    def image(self, x: Array) -> Array:
        return np.asarray(x @ turning(self.turn).T + self.shift)


def _on_outline(outline: Outline, tag: int, name: str) -> Indices:
    facets = outline.mesh.facets[outline.mesh.facet_tags == tag]
    if not len(facets):
        raise InputError(f"The mesh has no boundary '{name}'.")
    if (chosen := among(outline.nodes, facets)).sum() < len(facets):
        raise InputError(
            f"The boundary '{name}' runs through the mesh. It must lie on its outside."
        )
    return np.flatnonzero(chosen)


def _placements(one: Array, other: Array) -> Iterator[tuple[float, Array]]:
    """The shift, and the turn, that take the middle of one side to that of the other."""
    start, end = (np.average(e.mean(axis=1), axis=0, weights=lengths(e)) for e in (one, other))
    yield 0.0, end - start
    if turn := float(arcs(np.array([[start, end]]))[0]):
        whole = 2 * np.pi / round(2 * np.pi / turn)
        yield whole if abs(whole / turn - 1) < SAME_ANGLE else turn, np.zeros(2)


def _faces(edges: Array, others: Array) -> bool:
    """Whether each edge lies on the others, with its element on the far side."""
    nearest, _, distance = nearest_on(others, edges.reshape(-1, 2))
    slack = ON_PARTNER * np.maximum(lengths(edges).repeat(2), lengths(others)[nearest])
    facing = others[nearest_on(others, edges.mean(axis=1))[0]]
    opposed = inner(edges[:, 1] - edges[:, 0], facing[:, 1] - facing[:, 0]) < 0
    return bool((distance <= slack).all() and opposed.all())


def _seam(outline: Outline, sides: Sequence[Indices], sign: int) -> Seam | None:
    coarse, fine = sorted(sides, key=len)
    follower, leader = outline.edges[fine], outline.edges[coarse]
    for turn, shift in _placements(follower, leader):
        image = follower @ turning(turn).T + shift
        if _faces(image, leader) and _faces(leader, image):
            facing = coarse[nearest_on(leader, image.mean(axis=1))[0]]
            neighbours = outline.elements[np.column_stack([fine, facing])]
            return Seam(follower, leader, sign, turn, shift, neighbours)
    return None


def untied(edges: Array, turn: float) -> Array:
    """Those of some edges that face another of them, once they are turned."""
    if not len(edges):
        return edges
    image = edges @ turning(turn).T
    nearest, _, distance = nearest_on(edges, image.mean(axis=1))
    opposed = inner(*(np.diff(e, axis=1)[:, 0] for e in (image, edges[nearest]))) < 0
    return edges[opposed & (distance < ON_PARTNER * lengths(edges))]


def find_seams(
    outline: Outline, boundaries: Mapping[int, Boundary], name: Callable[[int], str]
) -> list[Seam]:
    """One for each pair of periodic sides."""
    found = dict[frozenset[int], Seam]()
    for tag, kind in boundaries.items():
        if not isinstance(kind, Periodic):
            continue
        pair, theirs = (tag, kind.partner), boundaries.get(kind.partner)
        words = f"The boundary '{name(tag)}' and its partner '{name(kind.partner)}'"
        if tag == kind.partner:
            raise InputError(f"{words} are one group. Give each side a group of its own.")
        mutual = isinstance(theirs, Periodic) and (theirs.partner, theirs.sign) == (tag, kind.sign)
        if theirs is not None and not mutual:
            raise InputError(f"{words} have different conditions. Leave the partner's out.")
        seam = _seam(outline, [_on_outline(outline, t, name(t)) for t in pair], kind.sign)
        if seam is None:
            raise InputError(
                f"{words} differ in their shape. One must be the other, shifted or turned about "
                "the origin. Check that each has all of its lines, and where the machine's axis is."
            )
        found.setdefault(frozenset(pair), seam)
    return list(found.values())


def sector_of(seams: Sequence[Seam]) -> Sector:
    """From the seams that turn. With none, the mesh is the whole circle."""
    found = set()
    for seam in (seam for seam in seams if seam.turn):
        parts = 2 * np.pi / abs(seam.turn)
        words = f"The periodic sides are {np.degrees(abs(seam.turn)):.5g}° apart"
        if abs(parts / round(parts) - 1) > SAME_ANGLE:
            raise InputError(
                f"{words}, so no whole number of sectors makes a circle. Draw them at an angle "
                "that divides 360°."
            )
        if seam.sign < 0 and round(parts) % 2:
            raise InputError(
                f"{words}, and {round(parts)} sectors cannot change their sign in turn. Make them "
                "periodic, or mesh another sector."
            )
        found.add(Sector(round(parts), seam.sign))
    if len(found) > 1:
        raise InputError(
            "The pairs of periodic sides differ in their angle or their type. The rotor and the "
            "stator must have one symmetry."
        )
    return found.pop() if found else Sector()


class OpenCircle(NamedTuple):
    edges: Array
    centre: Array


def find_open_circle(
    outline: Outline, boundaries: Mapping[int, Boundary], sector: Sector, name: Callable[[int], str]
) -> OpenCircle | None:
    """All open boundaries together make it."""
    if not (tags := [tag for tag, kind in boundaries.items() if isinstance(kind, Open)]):
        return None
    chosen = np.unique(np.concatenate([_on_outline(outline, t, name(t)) for t in tags]))
    x, centre = outline.edges[chosen].reshape(-1, 2), np.zeros(2)
    if sector.parts == 1:
        offsets = x - x.mean(axis=0)
        centre = x.mean(axis=0) + np.linalg.lstsq(2 * offsets, inner(offsets, offsets))[0]
    radii, reach = (np.linalg.norm(p - centre, axis=1) for p in (x, outline.mesh.points))
    is_whole = sector.spanned_by(outline.edges[chosen] - centre)
    if radii.min() < (1 - ROUND) * reach.max() or not is_whole:
        raise InputError(
            f"The open boundary '{name(tags[0])}' must be a whole circle around the mesh, or an "
            "arc about the origin from one periodic side to the other. Else make it flux_parallel, "
            "far from the device."
        )
    return OpenCircle(outline.edges[chosen], centre)
