"""What is lost as a mesh's curved elements are made straight: sizes of groups, and bends."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import basix
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.fem.meshes import SHAPES, TaggedMesh, swap_corner_order

# A smaller change of a group's size comes from rounded coordinates.
_LEAST_CHANGE = 1e-6
# Enough elements to show in which order their nodes are listed, and few enough for the memory.
_SAMPLE, _CHUNK = 200, 10_000


class Curved(NamedTuple):
    """Elements of one kind, which may have more nodes than corners.

    Attributes:
        nodes: Their numbers: the corners in the order of Gmsh and VTK, then the rest in any order.
    """

    dim: int
    corners: int
    nodes: Indices


def _lattice(cell: basix.CellType, nodes: int) -> tuple[Array, basix.finite_element.FiniteElement]:
    """The places that so many nodes have on the reference element, and their shape functions."""
    family, variant = basix.ElementFamily, basix.LagrangeVariant
    degree = 2
    while True:
        full = basix.create_element(family.P, cell, degree, variant.equispaced)
        on_edges = sum(len(dofs) for entities in full.entity_dofs[:2] for dofs in entities)
        if nodes == on_edges < full.dim:
            # Exact for the second order. Higher ones that have no inner nodes are fitted by it.
            simplex = cell in (basix.CellType.triangle, basix.CellType.tetrahedron)
            kind = family.P if simplex else family.serendipity
            return np.asarray(full.points[:nodes]), basix.create_element(kind, cell, 2)
        if nodes <= full.dim:
            return np.asarray(full.points), full
        degree += 1


def _sizes(x: Array, element: basix.finite_element.FiniteElement) -> Array:
    """The area or volume of elements with the coefficients x, of shape (elements, nodes, dim)."""
    points, weights = basix.make_quadrature(element.cell_type, x.shape[2] * element.degree)
    slopes = element.tabulate(1, points)[1:, :, :, 0]
    jacobians = np.einsum("iqn,enj->eqij", slopes, x - x[:, :1], optimize=True)
    return np.asarray(np.abs(np.linalg.det(jacobians) @ weights))


def _bulges(x: Array, corners: int) -> tuple[Array, Array]:
    """How much larger each element is than with straight sides, and the `bends` of its edges.

    A node that it lacks is NaN.
    """
    dim = x.shape[2]
    cell = basix.CellType[SHAPES[dim, corners]]
    linear = basix.create_element(basix.ElementFamily.P, cell, 1)
    places, element = _lattice(cell, x.shape[1])
    vertices = x[:, swap_corner_order(np.arange(corners)[None], dim)[0]]
    straight = linear.tabulate(0, places)[0, :, :, 0] @ vertices
    # Each format has its own order of nodes. They are matched to their places by nearness.
    some = slice(None, None, len(x) // _SAMPLE + 1)
    apart = x[some, corners:, None] - straight[some, None, corners:]
    nodes, slots = linear_sum_assignment(np.nansum(apart**2, axis=(0, 3)))
    curved = straight.copy()
    curved[:, corners + slots] = x[:, corners + nodes]
    curved = np.where(np.isfinite(curved), curved, straight)
    # Most elements are straight, as they touch no curved surface.
    bent = np.abs(curved - straight).max(axis=(1, 2)) > 1e-9 * np.ptp(vertices, axis=1).max(axis=1)
    coefficients = np.linalg.pinv(element.tabulate(0, places)[0, :, :, 0]) @ curved[bent]
    bulges = np.zeros(len(x))
    bulges[bent] = _sizes(coefficients, element) - _sizes(vertices[bent], linear)
    ends = basix.topology(cell)[1]
    at_middles = element.tabulate(0, linear.points[ends].mean(axis=1))[0, :, :, 0]
    bends = np.zeros((len(x), len(ends), dim))
    bends[bent] = at_middles @ coefficients - vertices[bent][:, ends].mean(axis=2)
    return bulges, bends


def with_straightening(
    mesh: TaggedMesh, curved: Iterable[Curved], numbers: Indices, x: Array
) -> TaggedMesh:
    """The mesh with `straightened` and `bends` set, from its file's elements, in metres."""
    kinds = [k for k in curved if k.dim == mesh.gdim and k.nodes.shape[1] > k.corners]
    if not kinds:
        return mesh
    axes = ["xyz".index(axis) for axis in mesh.plane] if mesh.gdim == 2 else [0, 1, 2]
    order = np.argsort(numbers)
    numbers, x = numbers[order].astype(np.int64), x[order][:, axes]
    vertices = mesh.points[mesh.elements]
    centres, bulges = KDTree(vertices.mean(axis=1)), np.zeros(len(vertices))
    bends = np.zeros((len(vertices), 3 * mesh.gdim - 3, mesh.gdim))
    for _, corners, nodes in kinds:
        for start in range(0, len(nodes), _CHUNK):
            part = nodes[start : start + _CHUNK].astype(np.int64)
            rows = np.searchsorted(numbers, part).clip(max=len(numbers) - 1)
            listed = np.where((numbers[rows] == part)[..., None], x[rows], np.nan)
            # A quadrilateral that was split counts for its first half, which has its groups.
            distance, own = centres.query(listed[:, : vertices.shape[1]].mean(axis=1))
            kept = distance <= 1e-12 * np.abs(vertices[own]).max(axis=(1, 2))
            larger, bent = _bulges(listed, corners)
            bulges[own[kept]] = larger[kept]
            if corners == mesh.gdim + 1:
                bends[own[kept]] = bent[kept]
    linear = basix.create_element(basix.ElementFamily.P, basix.CellType[mesh.shape], 1)
    sizes = _sizes(vertices, linear) + bulges
    elements, tags = mesh.members().T
    groups, columns = np.unique(tags, return_inverse=True)
    true = np.bincount(columns, sizes[elements])
    gain = -np.bincount(columns, bulges[elements])
    changed = np.flatnonzero(np.abs(gain) > _LEAST_CHANGE * true)
    straightened = {int(groups[k]): float(gain[k] / true[k]) for k in changed}
    return replace(mesh, straightened=straightened, bends=bends if bends.any() else None)
