"""Meshes as plain arrays, and the way to DOLFINx and back."""

from dataclasses import dataclass, field
from typing import NamedTuple

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.mesh import Mesh, MeshTags

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.errors import InputError

SHAPES = {(2, 3): "triangle", (2, 4): "quadrilateral", (3, 4): "tetrahedron", (3, 8): "hexahedron"}
_ORDER = {(2, 4): [0, 1, 3, 2], (3, 8): [0, 1, 3, 2, 4, 5, 7, 6]}


def swap_corner_order(elements: Indices, dim: int) -> Indices:
    """From Basix's order to that of Gmsh and VTK, or back."""
    return elements[:, _ORDER.get((dim, elements.shape[1]), slice(None))]


class MeshData(NamedTuple):
    """A DOLFINx mesh, its cell and facet tags, and the tags' numbers by name."""

    mesh: Mesh
    tags: MeshTags
    facet_tags: MeshTags | None
    regions: dict[str, int]
    boundaries: dict[str, int]


@dataclass
class TaggedMesh:
    """A whole first-order mesh on one rank, with vertices in Basix's order."""

    points: Array
    elements: Indices
    tags: Indices
    facets: Indices = field(default_factory=lambda: np.zeros((0, 0), dtype=np.int64))
    facet_tags: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.int32))
    regions: dict[str, int] = field(default_factory=dict)
    boundaries: dict[str, int] = field(default_factory=dict)

    @property
    def gdim(self) -> int:
        return int(self.points.shape[1])

    @property
    def shape(self) -> str:
        return SHAPES[self.gdim, self.elements.shape[1]]

    def distribute(self, comm: MPI.Comm, *, ghosts: bool = False) -> MeshData:
        """The DOLFINx mesh of rank 0's arrays, spread over the ranks."""
        mine = slice(None) if comm.rank == 0 else slice(0)
        domain = ufl.Mesh(basix.ufl.element("Lagrange", self.shape, 1, shape=(self.gdim,)))
        mode = dolfinx.mesh.GhostMode.shared_facet if ghosts else dolfinx.mesh.GhostMode.none
        mesh = dolfinx.mesh.create_mesh(
            comm,
            np.ascontiguousarray(self.elements[mine], dtype=np.int64),
            domain,
            np.ascontiguousarray(self.points[mine]),
            dolfinx.mesh.create_cell_partitioner(mode, 2) if comm.size > 1 else None,
        )
        order = np.asarray(mesh.topology.original_cell_index)
        tags = dolfinx.mesh.meshtags(
            mesh,
            self.gdim,
            np.arange(len(order), dtype=np.int32),
            self.tags[order].astype(np.int32),
        )
        facet_tags = None
        if len(self.facet_tags):
            mesh.topology.create_connectivity(self.gdim - 1, self.gdim)
            facets, values = dolfinx.io.distribute_entity_data(
                mesh,
                self.gdim - 1,
                np.ascontiguousarray(self.facets[mine], dtype=np.int64),
                self.facet_tags[mine].astype(np.int32),
            )
            facet_tags = dolfinx.mesh.meshtags_from_entities(
                mesh, self.gdim - 1, dolfinx.graph.adjacencylist(facets.astype(np.int32)), values
            )
        return MeshData(mesh, tags, facet_tags, self.regions, self.boundaries)


def owned_count(mesh: Mesh) -> int:
    """The number of elements that this rank owns. They come before its ghosts."""
    return int(mesh.topology.index_map(mesh.topology.dim).size_local)


def element_vertices(mesh: Mesh) -> Indices:
    """The geometry nodes at the corners of each owned element."""
    corners = dolfinx.cpp.mesh.cell_num_vertices(mesh.topology.cell_type)
    return np.asarray(mesh.geometry.dofmaps[0][: owned_count(mesh), :corners])


def element_tags(mesh: Mesh, tags: MeshTags) -> Indices:
    """The tag of each owned element. Collective."""
    gdim, tdim = mesh.geometry.dim, mesh.topology.dim
    if gdim != tdim or mesh.topology.cell_name() not in SHAPES.values():
        raise InputError(
            f"The mesh has {mesh.topology.cell_name()} elements in {gdim}D. Use triangles or "
            "quadrilaterals with gdim=2, or tetrahedra or hexahedra with gdim=3."
        )
    if getattr(tags, "dim", None) != tdim:
        raise InputError(f"The mesh needs tags on its elements (MeshTags of dimension {tdim}).")
    owned = tags.indices < owned_count(mesh)
    if missing := mesh.comm.allreduce(owned_count(mesh) - len(np.unique(tags.indices[owned]))):
        raise InputError(f"{missing} elements have no tag. Put every element in a group.")
    values = np.zeros(owned_count(mesh), dtype=np.int32)
    values[tags.indices[owned]] = tags.values[owned]
    return values


def gather(mesh: Mesh, tags: MeshTags) -> TaggedMesh:
    """The whole mesh on every rank, numbered as its input was. Collective."""
    vertices = element_vertices(mesh)
    parts = mesh.comm.allgather(
        (
            np.asarray(mesh.topology.original_cell_index)[: len(vertices)],
            np.asarray(mesh.geometry.input_global_indices)[vertices],
            mesh.geometry.x[vertices, : mesh.geometry.dim],
            element_tags(mesh, tags),
        )
    )
    index, nodes, coordinates, values = (np.concatenate(p) for p in zip(*parts, strict=True))
    _, first, elements = np.unique(nodes, return_index=True, return_inverse=True)
    order = np.argsort(index)
    points = coordinates.reshape(-1, mesh.geometry.dim)[first]
    return TaggedMesh(points, elements.reshape(nodes.shape)[order], values[order])
