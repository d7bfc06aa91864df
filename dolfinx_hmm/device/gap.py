"""The ring of air between a rotor and its stator. It needs no elements, so it loses them."""

from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array, Mask
from dolfinx_hmm.device.sides import Sector
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.fem.outline import Outline, among, arcs, lengths, polar_angle

ON_CIRCLE = 0.02
"""The share of the ring's thickness by which a node may lie off its circle."""

ALIKE = 0.99
"""Circles whose angles are this near are a sector's, and no fault of the ring."""

WHOLE = 330
"""In degrees. A mesh that reaches further round the axis is no sector."""

THINNEST = 1e-4
"""A ring's thickness over its radius. The work of each step grows with the inverse."""

DRAW_A_RING = (
    "Draw two circles about the origin within the air gap, and give the ring between them a group "
    "of its own."
)


class Gap(NamedTuple):
    """The edges on its inner and its outer circle, and which elements lie inside it."""

    inner: Array
    outer: Array
    inside: Mask

    @property
    def coarseness(self) -> float:
        """Its longest edge over its thickness."""
        low, high = np.linalg.norm([self.inner[0, 0], self.outer[0, 0]], axis=1)
        return float(lengths(np.vstack([self.inner, self.outer])).max() / (high - low))

    @property
    def radius(self) -> float:
        return float(np.linalg.norm([self.inner[0, 0], self.outer[0, 0]], axis=1).mean())


def without(mesh: TaggedMesh, dropped: Mask) -> TaggedMesh:
    """The other elements, with their nodes and facets."""
    members, number = mesh.members(), np.cumsum(~dropped) - 1
    members = members[~dropped[members[:, 0]]]
    members[:, 0] = number[members[:, 0]]
    used, elements = np.unique(mesh.elements[~dropped], return_inverse=True)
    elements = elements.reshape(-1, mesh.elements.shape[1])
    rest = TaggedMesh.in_groups(mesh.points[used], elements, members)
    if len(mesh.facet_tags):
        kept = among(mesh.facets, mesh.sides()[~dropped].reshape(-1, 2))
        rest.facets = used.searchsorted(mesh.facets[kept])
        rest.facet_tags = mesh.facet_tags[kept]
    return rest


def empty_bands(mesh: TaggedMesh) -> list[tuple[float, float]]:
    """The radii between which there is no element, though there are some on both sides."""
    radii = np.linalg.norm(mesh.points, axis=1)[mesh.elements]
    order = np.argsort(radii.min(axis=1))
    starts, reached = radii.min(axis=1)[order][1:], np.maximum.accumulate(radii.max(axis=1)[order])
    apart = starts > reached[:-1]
    return list(zip(reached[:-1][apart].tolist(), starts[apart].tolist(), strict=True))


def no_ring(name: str | None) -> InputError:
    if name is None:
        return InputError(
            "The mesh has no empty band between two circles about the origin. Name the group of a "
            "ring of air as the motion's gap."
        )
    return InputError(f"The gap '{name}' is no ring about the origin. {DRAW_A_RING}")


def find_gap(outline: Outline, sector: Sector, name: str | None) -> Gap:
    """In a mesh that has lost the elements of the group `name`, or that never had any there."""
    mesh = outline.mesh
    if len(bands := empty_bands(mesh)) != 1:
        raise no_ring(name)
    low, high = bands[0]
    if high - low < THINNEST * high:
        raise InputError(f"The gap is only {high - low:.3g} m thick. Draw a thicker ring of air.")
    radii = np.linalg.norm(outline.edges, axis=-1)
    circles = [
        outline.edges[(np.abs(radii - radius) < ON_CIRCLE * (high - low)).all(axis=1)]
        for radius in (low, high)
    ]
    if not all(map(sector.spanned_by, circles)):
        spans = [np.degrees(np.abs(arcs(edges)).sum()) for edges in circles]
        angles = np.sort(polar_angle(mesh.points[np.linalg.norm(mesh.points, axis=1) > low / 2]))
        meshed = 360 - np.degrees(np.diff(angles, append=angles[0] + 2 * np.pi).max())
        if not min(spans) > max(ALIKE * max(spans), meshed / 2) or meshed > WHOLE:
            raise no_ring(name)
        sides = "it has no periodic sides"
        if sector.parts > 1:
            sides = f"its periodic sides are {360 / sector.parts:.5g}° apart"
        raise InputError(
            f"The gap spans {spans[0]:.5g}° of the machine, and {sides}. Make one side of the "
            "sector periodic or antiperiodic, with the other as its partner."
        )
    inside = np.linalg.norm(mesh.points[mesh.elements[:, 0]], axis=1) < (low + high) / 2
    return Gap(circles[0], circles[1], inside)
