"""Insulation that conducts a little.

Taken for a conductor, it would join all grains into one that has no end, and so no currents of
its own in the cell. Instead the grains keep the currents of insulated grains, and σ_M carries
those between them. What that leaves out is of the order of σ_M/σ times the grains' loss, while
the loss in σ_M is (device / cell)² times that: the error is that of homogenization itself.
"""

from collections.abc import Mapping

import numpy as np

from dolfinx_hmm.arrays import Indices
from dolfinx_hmm.cell.conductors import find_conductors
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.fem.periodic import PeriodicMap

MATRIX_CONTRAST = 0.1
"""Up to this ratio of conductivities, a phase that would join a conductor to its images in every
direction is insulation."""

CONTACT_CONTRAST = 1e-3
"""Up to this ratio, a phase that would join conductors in any way is insulation. Two metals in
contact, such as copper and steel, are well above it."""

ROUNDING_CONTRAST = 1e-7
"""Below this ratio a phase beside a conductor is insulation in any case: its currents are nothing,
and would make the Jacobian singular to rounding."""


def insulating_groups(
    mesh: TaggedMesh, nodes: PeriodicMap, conductivities: Mapping[int, float], *, on_edges: bool
) -> list[int]:
    """The groups that conduct, but that the cell problem is to take for insulators."""
    kept: list[int] = []
    insulation: list[int] = []
    best = np.zeros(len(mesh.points))  # the highest conductivity at each vertex, so far
    # Out of plane no current passes between phases, so there the rule is the device's own.
    contrast = MATRIX_CONTRAST if on_edges else CONTACT_CONTRAST
    for tag in sorted(filter(conductivities.get, conductivities), key=lambda t: -conductivities[t]):
        sigma, vertices = conductivities[tag], nodes.master[mesh.elements[mesh.tags == tag]]
        neighbour = best[vertices].max()
        ratio = sigma / neighbour if neighbour else np.inf
        contact = vertices[best[vertices] > 0]
        if ratio <= contrast and _insulates(mesh, nodes, kept, tag, ratio, contact):
            insulation.append(tag)
        else:
            kept.append(tag)
            best[vertices] = np.maximum(best[vertices], sigma)
    return insulation


def _insulates(
    mesh: TaggedMesh, nodes: PeriodicMap, kept: list[int], tag: int, ratio: float, contact: Indices
) -> bool:
    """Whether a weak group does, which touches the `kept` ones at the master vertices `contact`."""
    if ratio < ROUNDING_CONTRAST:
        return True
    before, after = (
        find_conductors(mesh.points, mesh.elements[np.isin(mesh.tags, tags)], nodes)
        for tags in (kept, [*kept, tag])
    )
    touching = np.isin(nodes.master, contact) & (before.label >= 0)
    old, new = before.label[touching], after.label[touching]
    extends = after.reach[new] > before.reach[old]
    if (extends & (after.reach[new] == 3)).any():
        return True
    joins = len(np.unique(new)) < len(np.unique(old))
    return ratio <= CONTACT_CONTRAST and bool(extends.any() or joins)
