"""A finer mesh of triangles or tetrahedra from a coarse one, with its groups and its curves."""

from dataclasses import replace

from mpi4py import MPI

import basix
import dolfinx
import numpy as np

from dolfinx_hmm.arrays import Array, Indices, Mask, matvec
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.meshes import TaggedMesh, distinct, element_vertices, inherited

ON_SIDE = 1e-6
"""In barycentric coordinates."""


def edge_ends(mesh: TaggedMesh) -> Indices:
    """The two corners of each edge of an element."""
    return np.array(basix.topology(basix.CellType[mesh.shape])[1])


def _volumes(corners: Array) -> Array:
    return np.asarray(np.linalg.det(corners[:, 1:] - corners[:, :1]))


def bulges(mesh: TaggedMesh) -> Array:
    """By what share each element's volume would change if it followed its `bends`."""
    if mesh.bends is None:
        return np.zeros(len(mesh.elements))
    corners = mesh.points[mesh.elements]
    slopes = np.linalg.inv(corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
    # The mean divergence of 4 λi λj times each bend.
    divergence = np.einsum("ekd,ekd->e", slopes[:, edge_ends(mesh)].sum(axis=2), mesh.bends)
    return np.asarray(4 * divergence / (mesh.gdim + 1))


def _children(mesh: TaggedMesh, marked: Mask) -> tuple[Array, Indices, Indices]:
    """DOLFINx's points and elements, and the parent of each element."""
    coarse = mesh.dolfinx_mesh(MPI.COMM_SELF)
    original = np.asarray(coarse.topology.original_cell_index)
    coarse.topology.create_entities(1)
    coarse.topology.create_connectivity(mesh.gdim, 1)
    chosen = np.flatnonzero(marked[original]).astype(np.int32)
    edges = dolfinx.mesh.compute_incident_entities(coarse.topology, chosen, mesh.gdim, 1)
    fine, parents, _ = dolfinx.mesh.refine(coarse, edges, partitioner=None)
    parents = parents[fine.topology.original_cell_index]
    points = fine.geometry.x[:, : mesh.gdim].copy()
    return points, element_vertices(fine).astype(np.int64), original[parents]


def _with_facets(fine: TaggedMesh, mesh: TaggedMesh, parents: Indices, where: Array) -> TaggedMesh:
    """`where` are the barycentric coordinates of each child's corners in its parent."""
    sides = basix.topology(basix.CellType[mesh.shape])[mesh.gdim - 1]
    # Side k of a simplex is where its coordinate k is zero.
    child, own, theirs = np.nonzero(np.abs(where[:, sides]).max(axis=2) < ON_SIDE)
    holders = mesh.sides()[parents[child], theirs]
    number = distinct(np.vstack([mesh.facets, holders]))[1]
    members = np.column_stack([number[: len(mesh.facets)], mesh.facet_tags])
    rows, tags = inherited(members, number[len(mesh.facets) :]).T
    listed = np.column_stack([np.sort(fine.sides()[child[rows], own[rows]], axis=1), tags])
    listed = np.unique(listed, axis=0)
    return replace(fine, facets=listed[:, :-1], facet_tags=listed[:, -1].astype(np.int32))


def _on_curves(fine: TaggedMesh, bends: Array, where: Array) -> TaggedMesh:
    """With its nodes on its parents' parabolas, which have these `bends`."""
    ends = edge_ends(fine)

    def offsets(at: Array) -> Array:
        return np.asarray(4 * at[..., ends].prod(axis=-1) @ bends)

    at_corners = offsets(where)
    points = fine.points.copy()
    points[fine.elements] = fine.points[fine.elements] + at_corners
    if (_volumes(points[fine.elements]) / _volumes(fine.points[fine.elements]) <= 0).any():
        raise InputError("its elements would fold as they follow its curves")
    left = offsets(where[:, ends].mean(axis=2)) - at_corners[:, ends].mean(axis=2)
    return replace(fine, points=points, bends=left)


def bisected(mesh: TaggedMesh, marked: Mask) -> tuple[TaggedMesh, Indices]:
    """With all edges of some elements halved; and each new element's parent."""
    points, elements, parents = _children(mesh, marked)
    fine = TaggedMesh.in_groups(points, elements, inherited(mesh.members(), parents))
    fine = replace(fine, regions=mesh.regions, boundaries=mesh.boundaries, plane=mesh.plane)
    corners = mesh.points[mesh.elements[parents]]
    to_parent = np.linalg.inv((corners[:, 1:] - corners[:, :1]).swapaxes(1, 2))
    where = matvec(to_parent[:, None], points[elements] - corners[:, :1])
    where = np.concatenate([1 - where.sum(axis=2, keepdims=True), where], axis=2)
    if len(mesh.facet_tags):
        fine = _with_facets(fine, mesh, parents, where)
    return fine if mesh.bends is None else _on_curves(fine, mesh.bends[parents], where), parents
