"""Whether elements fit together. A solver converges on a mesh where they do not, to nonsense."""

import warnings

from mpi4py import MPI

import basix
import dolfinx
import numpy as np
from dolfinx.mesh import Mesh

from dolfinx_hmm.arrays import Array, Indices, inner
from dolfinx_hmm.errors import InputError, ModelWarning
from dolfinx_hmm.fem.formulation import cartesian
from dolfinx_hmm.fem.meshes import TaggedMesh, distinct, element_vertices

FLAT = 1e-12
"""An element's volume over the product of its edges, below which it is rounding."""
PROBE = 1e-4
"""How far from a free side to look for other elements, in depths of its own element. It is more
than the rounding in a file, and less than any gap that is meant."""
TOUCH = 1e-9
"""How far outside an element, in its depths, a point still counts as inside."""
SIZES = (1e-30, 1e30)
"""Of a mesh, in metres. Beyond them, products of lengths leave the range of a float."""

_JOIN = "In Gmsh, join the parts with BooleanFragments or Coherence, and mesh again."


def _where(mesh: TaggedMesh, element: int, x: Array) -> str:
    tag = int(mesh.tags[element])
    name = next((name for name, number in mesh.regions.items() if number == tag), tag)
    return f"at ({', '.join(f'{value:.6g}' for value in x)}) m in the group '{name}'"


def _refuse_bad_shapes(mesh: TaggedMesh) -> None:
    """Either sense of rotation will do, but it must be the same all over an element."""
    kind = basix.CellType[mesh.shape]
    gauss = basix.make_quadrature(kind, 1 if mesh.elements.shape[1] == mesh.gdim + 1 else 3)[0]
    element = basix.create_element(basix.ElementFamily.P, kind, 1)
    x, volumes = mesh.points[mesh.elements], []
    for slopes in element.tabulate(1, gauss)[1:, :, :, 0].swapaxes(0, 1):
        edges = slopes @ (x - x[:, :1])
        volume = np.linalg.det(edges)
        volumes.append(volume * (abs(volume) > FLAT * np.linalg.norm(edges, axis=2).prod(axis=1)))
    signs = np.sign(volumes)
    for bad, fault in (
        (~signs.any(axis=0), "have no volume"),
        (abs(signs.sum(axis=0)) < len(signs), "are twisted"),
    ):
        if bad.any():
            place = _where(mesh, int(bad.argmax()), x[bad.argmax()].mean(axis=0))
            raise InputError(f"{bad.sum()} elements {fault}, one {place}. Remesh it.")


def _planes(mesh: TaggedMesh, elements: Indices, sides: Indices) -> tuple[Array, Array]:
    """The centres of some elements' sides, and the normals from the elements' centres to them."""
    x = mesh.points[sides]
    along = x[:, -1] - x[:, 0]
    normal = along[:, ::-1] * [1, -1] if mesh.gdim == 2 else np.cross(along, x[:, 2] - x[:, 1])
    centre = x.mean(axis=1)
    depth = inner(centre - mesh.points[mesh.elements[elements]].mean(axis=1), normal)
    return centre, normal * (depth / inner(normal, normal))[:, None]


class _Search:
    """Finds the elements in which points lie."""

    def __init__(self, mesh: TaggedMesh, sides: Indices) -> None:
        self._mesh, self._sides = mesh, sides
        whole = mesh.dolfinx_mesh(MPI.COMM_SELF)
        self._original = np.asarray(whole.topology.original_cell_index)
        self._tree = dolfinx.geometry.bb_tree(whole, mesh.gdim)

    def in_others(self, points: Array, own: Indices) -> Indices:
        """Which of the points lie in an element that is not their own."""
        boxes = dolfinx.geometry.compute_collisions_points(self._tree, cartesian(points))
        point = np.repeat(np.arange(len(points)), np.diff(boxes.offsets))
        element = self._original[boxes.array]
        point, element = point[element != own[point]], element[element != own[point]]
        for side in range(self._sides.shape[1]):
            centre, normal = _planes(self._mesh, element, self._sides[element, side])
            behind = inner(points[point] - centre, normal) <= TOUCH * inner(normal, normal)
            point, element = point[behind], element[behind]
        return np.unique(point)


def check_mesh(mesh: TaggedMesh) -> _Search:
    """Refuse flat, twisted, inverted and overlapping elements, hanging nodes and cracks.

    It returns its search, which is slow to build.
    """
    if not SIZES[0] < (size := np.ptp(mesh.points, axis=0).max()) < SIZES[1]:
        raise InputError(f"The mesh is {size:.3g} m across. Check its coordinates and its unit.")
    _refuse_bad_shapes(mesh)
    by_element = mesh.sides()
    sides = by_element.reshape(-1, by_element.shape[2])
    owner = np.arange(len(sides)) // by_element.shape[1]
    first, number = distinct(sides)
    sharing = np.bincount(number)[number]
    centre, normal = _planes(mesh, owner, sides)

    def place(side: Indices) -> str:
        return _where(mesh, owner[side[0]], centre[side[0]])

    if len(crowded := np.flatnonzero(sharing > 2)):
        raise InputError(f"Elements overlap {place(crowded)}. {_JOIN}")
    second = np.flatnonzero(first[number] != np.arange(len(sides)))
    if len(folded := second[inner(normal[second], normal[first[number[second]]]) > 0]):
        raise InputError(
            f"Elements are inverted or overlap {place(folded)}: two lie on the same side of the "
            f"facet between them. {_JOIN}"
        )

    free, search = np.flatnonzero(sharing == 1), _Search(mesh, by_element)
    centres, step = centre[free], PROBE * normal[free]
    if len(covered := free[search.in_others(centres - step, owner[free])]):
        raise InputError(f"Elements overlap {place(covered)}. {_JOIN}")
    if len(cracked := free[search.in_others(centres + step, owner[free])]):
        message = (
            f"Elements touch without sharing their nodes {place(cracked)}, and at "
            f"{len(cracked) - 1} more facets: there is a crack, or hanging nodes. {_JOIN}"
        )
        # A slit whose faces are in a boundary may be meant.
        facets = mesh.facets.reshape(-1, sides.shape[1])
        first, number = distinct(np.vstack([facets, sides[cracked]]))
        if (first[number] >= len(facets)).any():
            raise InputError(message)
        warnings.warn(message, ModelWarning, stacklevel=2)
    return search


def fits_together(mesh: Mesh) -> bool:
    """Whether `check_mesh` would pass a mesh that is spread over the ranks. Collective.

    Each rank checks its own part. A crack is where a partition is likely to run, so each also looks
    for its elements on both sides of the others' outer facets.
    """
    comm, dim, vertices = mesh.comm, mesh.topology.dim, element_vertices(mesh).astype(np.int64)
    part = TaggedMesh(mesh.geometry.x[:, :dim].copy(), vertices, np.zeros(len(vertices), np.int32))
    try:
        search = check_mesh(part) if len(vertices) else None
    except InputError:
        search = None
    if comm.allreduce(search is None, MPI.LOR) or search is None:
        return False
    mesh.topology.create_connectivity(dim - 1, dim)
    outer = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    elements = mesh.topology.connectivity(dim - 1, dim)
    sides = dolfinx.mesh.entities_to_geometry(mesh, dim - 1, outer)
    centre, normal = _planes(part, elements.array[elements.offsets[outer]], sides)
    probes = comm.allgather(np.vstack([centre + PROBE * normal, centre - PROBE * normal]))
    theirs = np.vstack(probes[: comm.rank] + probes[comm.rank + 1 :])
    found = search.in_others(theirs, np.full(len(theirs), -1))
    return not comm.allreduce(len(found))
