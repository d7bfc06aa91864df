"""Meshes as plain arrays, and the way to DOLFINx and back."""

from dataclasses import dataclass, field
from typing import NamedTuple

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx.mesh import Mesh, MeshTags

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.errors import InputError

SHAPES = {(2, 3): "triangle", (2, 4): "quadrilateral", (3, 4): "tetrahedron", (3, 8): "hexahedron"}
_ORDER = {(2, 4): [0, 1, 3, 2], (3, 8): [0, 1, 3, 2, 4, 5, 7, 6]}

LARGE_MESH = 100_000
"""From so many elements, several ranks read a mesh and write its fields side by side."""


def is_large(elements: int, ranks: int) -> bool:
    return ranks > 1 and elements >= LARGE_MESH


def swap_corner_order(elements: Indices, dim: int) -> Indices:
    """From Basix's order to that of Gmsh and VTK, or back."""
    return elements[:, _ORDER.get((dim, elements.shape[1]), slice(None))]


def distinct(rows: Indices) -> tuple[Indices, Indices]:
    """Where each set of nodes first comes among the rows, and the number of each row's set."""
    corners = np.sort(rows, axis=1)
    order = np.lexsort(corners.T)
    new = np.ones(len(rows), dtype=bool)
    new[1:] = np.diff(corners[order], axis=0).any(axis=1)
    first, number = order[new], np.empty(len(rows), dtype=np.int64)
    number[order] = np.argsort(np.argsort(first))[np.cumsum(new) - 1]
    return np.sort(first), number


def inherited(members: Indices, parents: Indices) -> Indices:
    """The rows (child, group) in the children's order, from the rows (parent, group)."""
    groups, columns = np.unique(members[:, 1], return_inverse=True)
    shape = (max(members[:, 0].max(initial=0), parents.max(initial=0)) + 1, len(groups))
    table = sp.csr_array((np.ones(len(members)), (members[:, 0], columns)), shape)[parents].tocoo()
    return np.column_stack([table.row, groups[table.col]])


def _mesh_tags(mesh: Mesh, dim: int, entities: Indices, groups: Indices) -> MeshTags:
    return dolfinx.mesh.meshtags(mesh, dim, entities.astype(np.int32), groups.astype(np.int32))


class MeshData(NamedTuple):
    """A DOLFINx mesh, its cell and facet tags, and the tags' numbers by name."""

    mesh: Mesh
    tags: MeshTags
    facet_tags: MeshTags | None
    regions: dict[str, int]
    boundaries: dict[str, int]


def mesh_from_parts(
    comm: MPI.Comm, elements: Indices, points: Array, *, ghosts: bool = False
) -> Mesh:
    """Each rank gives any share of the elements, and the next of the points. Collective."""
    gdim = points.shape[1]
    shape = SHAPES[gdim, elements.shape[1]]
    domain = ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=(gdim,)))
    mode = dolfinx.mesh.GhostMode.shared_facet if ghosts else dolfinx.mesh.GhostMode.none
    partitioner = dolfinx.mesh.create_cell_partitioner(mode, 2) if comm.size > 1 else None
    cells = np.ascontiguousarray(elements, dtype=np.int64)
    return dolfinx.mesh.create_mesh(comm, cells, domain, np.ascontiguousarray(points), partitioner)


@dataclass
class TaggedMesh:
    """A whole first-order mesh on one rank, with vertices in Basix's order.

    Attributes:
        tags: A group of each element.
        facets: Each is listed once for each group that it is in.
        more_groups: The rows (element, group) for the elements that are in further groups.
        plane: The axes of a 2D mesh's file that are x and y here.
        period: Of a cell that is no box, but another tile that fills space when it is repeated.
        straightened: For each group whose area or volume changed as its elements were made
            straight, the change over the true size. A loss is negative.
        bends: From the middle of each edge of each triangle or tetrahedron to the curve that it
            stands for, shape (elements, edges, gdim). None if all are straight.
    """

    points: Array
    elements: Indices
    tags: Indices
    facets: Indices = field(default_factory=lambda: np.zeros((0, 0), dtype=np.int64))
    facet_tags: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.int32))
    regions: dict[str, int] = field(default_factory=dict)
    boundaries: dict[str, int] = field(default_factory=dict)
    more_groups: Indices = field(default_factory=lambda: np.zeros((0, 2), dtype=np.int64))
    plane: str = "xy"
    period: Array | None = None
    straightened: dict[int, float] = field(default_factory=dict)
    bends: Array | None = None

    @classmethod
    def in_groups(cls, points: Array, elements: Indices, members: Indices) -> "TaggedMesh":
        """A mesh from the rows (element, group), with one or more for each element."""
        members = members[np.lexsort(members.T[::-1])]
        first = np.diff(members[:, 0], prepend=-1) > 0
        more = ~first & (np.diff(members[:, 1], prepend=0) != 0)
        return cls(points, elements, members[first, 1].astype(np.int32), more_groups=members[more])

    @property
    def gdim(self) -> int:
        return int(self.points.shape[1])

    @property
    def shape(self) -> str:
        return SHAPES[self.gdim, self.elements.shape[1]]

    @property
    def is_simplex(self) -> bool:
        return bool(self.elements.shape[1] == self.gdim + 1)

    def members(self) -> Indices:
        """The rows (element, group)."""
        first = np.column_stack([np.arange(len(self.tags)), self.tags])
        return np.vstack([first, self.more_groups])

    def groups(self) -> list[int]:
        """Those that have elements."""
        return np.union1d(self.tags, self.more_groups[:, 1]).tolist()

    def sides(self) -> Indices:
        """The vertices of every element's facets, shape (elements, facets, vertices)."""
        return self.elements[:, basix.topology(basix.CellType[self.shape])[self.gdim - 1]]

    def dolfinx_mesh(self, comm: MPI.Comm, *, ghosts: bool = False) -> Mesh:
        """The DOLFINx mesh, spread over the ranks, which must all have these arrays."""
        mine = slice(None) if comm.rank == 0 else slice(0)
        return mesh_from_parts(comm, self.elements[mine], self.points[mine], ghosts=ghosts)

    def distribute(self, comm: MPI.Comm, *, ghosts: bool = False) -> MeshData:
        """The DOLFINx mesh with its tags."""
        mesh, facet_tags = self.dolfinx_mesh(comm, ghosts=ghosts), None
        order = np.asarray(mesh.topology.original_cell_index)
        tags = _mesh_tags(mesh, self.gdim, *inherited(self.members(), order).T)
        if len(self.facet_tags):
            # DOLFINx keeps one value a facet, so it carries the facet's row and not a group.
            (first, number), dim = distinct(self.facets), self.gdim - 1
            sent = first if comm.rank == 0 else first[:0]
            mesh.topology.create_connectivity(dim, self.gdim)
            nodes = np.ascontiguousarray(self.facets[sent], dtype=np.int64)
            values = np.arange(len(sent), dtype=np.int32)
            nodes, values = dolfinx.io.distribute_entity_data(mesh, dim, nodes, values)
            facets = dolfinx.graph.adjacencylist(nodes.astype(np.int32))
            rows = dolfinx.mesh.meshtags_from_entities(mesh, dim, facets, values)
            listed = inherited(np.column_stack([number, self.facet_tags]), rows.values)
            facet_tags = _mesh_tags(mesh, dim, rows.indices[listed[:, 0]], listed[:, 1])
        return MeshData(mesh, tags, facet_tags, self.regions, self.boundaries)


def owned_count(mesh: Mesh) -> int:
    """The number of elements that this rank owns. They come before its ghosts."""
    return int(mesh.topology.index_map(mesh.topology.dim).size_local)


def element_vertices(mesh: Mesh) -> Indices:
    """The geometry nodes at the corners of each owned element."""
    corners = dolfinx.cpp.mesh.cell_num_vertices(mesh.topology.cell_type)
    return np.asarray(mesh.geometry.dofmaps[0][: owned_count(mesh), :corners])


def element_centres(mesh: Mesh, elements: Indices) -> Array:
    """The means of the corners of some owned elements."""
    corners = mesh.geometry.x[element_vertices(mesh)[elements], : mesh.geometry.dim]
    return np.asarray(corners.mean(axis=1))


def values_everywhere(comm: MPI.Comm, values: Indices) -> Indices:
    """The distinct ones of all ranks."""
    return np.unique(np.concatenate(comm.allgather(np.unique(values))))


def element_groups(mesh: Mesh, tags: MeshTags) -> Indices:
    """The rows (element, group) of the owned elements. Collective."""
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
    return np.column_stack([tags.indices[owned], tags.values[owned]]).astype(np.int64)


def gather(mesh: Mesh, tags: MeshTags, facet_tags: MeshTags | None = None) -> TaggedMesh:
    """The whole mesh on every rank, numbered as its input was. Collective."""
    members, vertices = element_groups(mesh, tags), element_vertices(mesh)
    original = np.asarray(mesh.topology.original_cell_index)[: len(vertices)]
    members[:, 0] = original[members[:, 0]]
    inputs = np.asarray(mesh.geometry.input_global_indices)
    x = mesh.geometry.x[vertices, : mesh.geometry.dim]
    parts = mesh.comm.allgather((original, inputs[vertices], x, members))
    index, nodes, coordinates, members = (np.concatenate(p) for p in zip(*parts, strict=True))
    used, first, elements = np.unique(nodes, return_index=True, return_inverse=True)
    order = np.argsort(index)
    points = coordinates.reshape(-1, mesh.geometry.dim)[first]
    members[:, 0] = np.searchsorted(index[order], members[:, 0])
    whole = TaggedMesh.in_groups(points, elements.reshape(nodes.shape)[order], members)
    if facet_tags is not None:
        dim = mesh.topology.dim - 1
        mesh.topology.create_connectivity(dim, dim + 1)
        corners = dolfinx.mesh.entities_to_geometry(mesh, dim, facet_tags.indices)
        corners = np.searchsorted(used, inputs[corners[:, : whole.sides().shape[2]]])
        mine = np.column_stack([facet_tags.values, np.sort(corners, axis=1)])
        rows = np.unique(np.vstack(mesh.comm.allgather(mine)), axis=0)
        whole.facet_tags, whole.facets = rows[:, 0].astype(np.int32), rows[:, 1:]
    return whole
