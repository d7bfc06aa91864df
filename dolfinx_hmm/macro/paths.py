"""The way that a winding's turns take through a mesh of edge elements. All are collective."""

from mpi4py import MPI

import dolfinx
import numpy as np

from dolfinx_hmm.arrays import TINY, Array, Indices, largest
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.sources import BetweenFaces, ClosedLoop, Racetrack
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.divergence import Gradients
from dolfinx_hmm.fem.formulation import cartesian
from dolfinx_hmm.parallel import reduce

NO_CURRENT = 1e-6
"""A direct current that keeps less of its source's energy has found no way."""

ON_PLANE = 1e-9
"""In units of the mesh's size. Nodes this near to a cut all count as behind it."""


def progress(
    gradients: Gradients, elements: Indices, path: Racetrack | None, direction: Array
) -> tuple[Array, float]:
    """How far each edge leads along the turns, and how far the whole winding does.

    Both are angles for a coil and lengths for straight conductors. A current I with no
    divergence has load · first = I × second.
    """
    x, dofs, comm = gradients.positions, gradients.space.dofs[elements], gradients.nodes.comm
    nodes = np.unique(gradients.element_nodes[elements])
    if path is None:
        distance = x @ cartesian(direction)
        ends = np.outer([1, -1], distance[nodes]).max(axis=1, initial=-np.inf)
        return gradients.matrix @ distance, float(reduce(comm, ends, MPI.MAX).sum())
    along = (gradients.matrix @ path.angle(x) + np.pi) % (2 * np.pi) - np.pi
    angles = np.sort(np.concatenate(comm.allgather(path.angle(x[nodes]))))
    gap = np.diff(angles, append=angles[0] + 2 * np.pi).max()
    stride = reduce(comm, [largest(along[dofs])], MPI.MAX)[0]
    return along, float(2 * np.pi - (gap if gap > 1.001 * stride else 0))


def _across_cut(gradients: Gradients, elements: Indices, path: ClosedLoop) -> Array:
    """The plane through the point may cut the winding many times. The nearest cut counts."""
    offsets, comm = gradients.positions - path.point, gradients.nodes.comm
    (size,) = reduce(comm, [largest(offsets)], MPI.MAX)
    ahead = 1.0 * (offsets @ path.direction > ON_PLANE * size * np.linalg.norm(path.direction))
    crossing, dofs = gradients.matrix @ ahead, gradients.space.dofs[elements]
    cut = crossing[dofs].any(axis=1)
    corners = gradients.element_nodes[elements[cut]]
    piece, count = gradients.nodes.connected(corners)
    if not count:
        raise InputError(
            "The coil's point is not in the winding, or its direction is across it. Give a point "
            "inside the winding, and the way that the current runs there."
        )
    distances = np.full(count, np.inf)
    centres = offsets[corners].mean(axis=1)
    np.minimum.at(distances, piece[corners[:, 0]], np.linalg.norm(centres, axis=1))
    nearest = reduce(comm, distances, MPI.MIN).argmin()
    return np.asarray(crossing * (abs(gradients.matrix) @ (1.0 * (piece == nearest)) > 1))


def crossings(
    problem: Problem, gradients: Gradients, elements: Indices, path: ClosedLoop | BetweenFaces
) -> Array:
    """±1 on the edges that cross one section of the winding."""
    if isinstance(path, ClosedLoop):
        return _across_cut(gradients, elements, path)
    inside, tdim, faces = gradients.nodes_of(elements), problem.mesh.topology.dim, []
    problem.mesh.topology.create_connectivity(tdim - 1, tdim)
    for tag in path.faces:
        facets = np.zeros(0, dtype=np.int32) if problem.facet_tags is None else problem.facets(tag)
        found = dolfinx.fem.locate_dofs_topological(gradients.nodal, tdim - 1, facets)
        face = gradients.nodes.marked(found) & inside
        faces.append(face)
        touching, closed = reduce(problem.comm, [face.sum(), (face & ~gradients.outlets).sum()])
        if closed or not touching:
            raise InputError(
                f"The coil's face '{problem.boundary_name(tag)}' must touch the winding, and lie "
                "on a flux_parallel boundary, which takes the current back."
            )
    if reduce(problem.comm, [(faces[0] & faces[1]).sum()])[0]:
        raise InputError("The coil's two faces touch each other. Give one at each of its ends.")
    return np.asarray(gradients.matrix @ (1.0 * faces[1]))


def conduction(gradients: Gradients, elements: Indices, source: Array) -> Array:
    """The direction of the direct current that `crossings` drive, at the points of a source."""
    space, gdim = gradients.space, gradients.space.formulation.gdim
    load = space.mass_in(elements, np.eye(gdim)) @ source
    current, correction = gradients.project(load, elements)
    kept, given = reduce(gradients.nodes.comm, [current @ source, load @ source])
    if kept <= NO_CURRENT * given:
        raise InputError(
            "The current has no closed path. The winding must be a loop, or end on flux_parallel "
            "boundaries."
        )
    potential, shares = space.sampled_potential(elements)
    j = (potential @ (source + correction)).reshape(*shares.shape, gdim)
    return np.asarray(j / (np.linalg.norm(j, axis=-1, keepdims=True) + TINY))
