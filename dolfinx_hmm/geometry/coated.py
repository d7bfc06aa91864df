"""A rounded grain in a thin coating, on elements whose faces match across the gap.

Unmatched elements in a thin gap are slivers. Flux cannot cross one without running along the gap
too, so the permeability comes out far too low.
"""

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.geometry.grids import SIMPLICES, subdivided, tensor_grid

FACET_GROWTH = 2.5
"""From one facet of a rounded edge to the next, at the default size."""

SIZES_PER_ELEMENT = 1.3
"""Aligned elements give the accuracy of free ones that are so much smaller."""

LEAST_RADIUS = 0.2
"""In gaps. A smaller one changes nothing, and would only give tiny elements."""


def _facet_slopes(gap: float, radius: float, length: float, refinement: float) -> Array:
    """The tangents of the angles at which facets end, up to the middle of the edge at 45°.

    The gap has doubled at the angle √(gap / radius). Flux crowds there, so facets begin as short.
    """
    first = min(np.sqrt(gap / radius), np.pi / 8) / refinement
    growths = np.log(np.pi / 4 / first) / np.log(FACET_GROWTH)
    steps = max(round(growths * refinement**0.5), 1)
    ends = np.append(0, np.geomspace(first, np.pi / 4, 1 + steps))
    counts = np.ceil(np.diff(ends) * radius / length).astype(int)
    angles = subdivided(ends.tolist(), counts.tolist())
    return np.append(np.tan(angles[1:-1]), 1.0)


def coated_grain(
    dim: int, side: float, radius: float, size: float, refinement: float, groups: dict[str, int]
) -> TaggedMesh:
    """In the unit box. `size` is that of its elements, and `refinement` the default over that."""
    gap = 1 - side
    radius = radius if radius >= LEAST_RADIUS * gap else 0.0
    flat = side / 2 - radius
    length = SIZES_PER_ELEMENT * size
    even = np.linspace(0, 1, 1 + int(np.ceil(flat / length)))
    parts = [flat * (even + np.sin(np.pi / 2 * even)) / 2]
    if radius:
        parts.append(flat + radius * _facet_slopes(gap, radius, length, refinement))
    parts.append(np.linspace(side / 2, 0.5, 1 + max(round(refinement**0.5), 1))[1:])
    half = np.concatenate(parts)
    axis, surface = np.append(-half[:0:-1], half), side / 2 + 1e-3 * gap
    grain, coating = groups.values()
    mesh = tensor_grid(
        [axis] * dim, lambda x: np.where(abs(x).max(axis=1) < surface, grain, coating), dict(groups)
    )

    # Around the flat core, shells of cubes become shells of spheres.
    core = np.clip(mesh.points, -flat, flat)
    offsets = mesh.points - core
    lengths = np.linalg.norm(offsets, axis=1)
    moved = (abs(mesh.points).max(axis=1) < surface) & (lengths > 0)
    shrink = abs(offsets[moved]).max(axis=1) / lengths[moved]
    mesh.points[moved] = core[moved] + offsets[moved] * shrink[:, None]
    return _split_outwards(mesh)


def _split_outwards(mesh: TaggedMesh) -> TaggedMesh:
    """Simplices around each box's diagonal from the middle out.

    Edge elements on a box that is not a parallelepiped cannot hold a uniform b, and would lock.
    """
    dim = mesh.gdim
    mirrored = (mesh.points[mesh.elements].mean(axis=1) < 0) @ 2 ** np.arange(dim)
    outwards = np.take_along_axis(mesh.elements, np.arange(2**dim) ^ mirrored[:, None], axis=1)
    simplices, each = outwards[:, SIMPLICES[dim]].reshape(-1, dim + 1), len(SIMPLICES[dim])
    return TaggedMesh(mesh.points, simplices, np.repeat(mesh.tags, each), regions=mesh.regions)
