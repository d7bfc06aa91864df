"""The conductors of a periodic cell: where they are, and along which directions they go on."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.fem.formulation import cartesian
from dolfinx_hmm.fem.periodic import PeriodicMap
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.linalg.graphs import components, spanning_tree


@dataclass(frozen=True)
class Conductors:
    """Connected conductors. A grain that the cell's faces cut is one conductor.

    Attributes:
        label: The conductor of each vertex, or -1.
        offset: For each vertex, what to add to its position to get the one from the centre of
            its conductor, with the conductor's pieces put together. Shape (vertices, 3).
        endless: For each conductor, the projector on the directions in which it has no end:
            none for a grain, one for a wire, two for a sheet. In 2D, z is always one.
    """

    label: Indices
    offset: Array
    endless: Array

    @property
    def reach(self) -> Indices:
        """In how many directions each conductor has no end."""
        return np.rint(np.trace(self.endless, axis1=1, axis2=2)).astype(np.int64)

    def potential(self, vertices: Indices, positions: Array) -> Array:
        """The linear potentials of the unit flux densities, shape (points, 3 of a, 3 of b).

        They do not vary along the conductor's endless directions, so they are periodic in it.
        A flux density that allows no such potential (normal to a sheet) gets none: it drives a
        macroscopic current, which σ_M carries.
        """
        along = self.endless[self.label[vertices]]
        across = np.eye(3) - along
        y = np.einsum("pij,pj->pi", across, cartesian(positions) + self.offset[vertices])
        b_cross_y = np.cross(np.eye(3), y[:, None, :]).transpose(0, 2, 1)
        return np.asarray((along + across / 2) @ b_cross_y)


def input_ends(space: PotentialSpace) -> Indices:
    """The vertices at the tail and the head of each dof, numbered as in the input mesh."""
    ends = np.empty((space.size, 2), dtype=np.int64)
    ends[space.dofs] = np.asarray(space.mesh.geometry.input_global_indices)[space.dof_ends]
    return ends


def periodic_gradient(
    ends: Indices, edges: Indices, nodes: PeriodicMap, conductors: Conductors
) -> sp.csc_array:
    """From periodic values on the conductors' vertices to their `edges`, among all `ends`.

    One vertex of each conductor is grounded.
    """
    vertices, column = np.unique(nodes.master[ends[edges]], return_inverse=True)
    entries = (np.tile([-1.0, 1.0], len(edges)), (np.repeat(edges, 2), column.ravel()))
    owner = np.empty(len(vertices), dtype=np.int64)
    owner[column] = conductors.label[ends[edges]]
    grounded = np.unique(owner, return_index=True)[1]
    gradient = sp.csc_array(entries, (len(ends), len(vertices)))
    return gradient[:, np.setdiff1d(np.arange(len(vertices)), grounded)]


def find_conductors(points: Array, conducting: Indices, nodes: PeriodicMap) -> Conductors:
    """The conductors that the `conducting` elements form."""
    piece = components(conducting, len(points))
    count = int(piece.max()) + 1
    # A face joins the pieces that touch it from both sides, even where only one of a corner's
    # images conducts. So link each conducting vertex with the first such image of it.
    inside = np.flatnonzero(piece >= 0)
    _, first, image = np.unique(nodes.master[inside], return_index=True, return_inverse=True)
    anchor = inside[first][image]
    links = np.column_stack([piece[anchor], piece[inside]])
    jumps = nodes.shift[inside] - nodes.shift[anchor]
    conductor = components(links, count)

    shift = np.zeros((count, points.shape[1]), dtype=np.int64)
    for root in np.unique(conductor, return_index=True)[1]:
        for child, parent, link in zip(*spanning_tree(links, count, root), strict=True):
            shift[child] = shift[parent] + (-1 if links[link, 1] == child else 1) * jumps[link]
    # What a link fails to close is a loop around the torus.
    period = nodes.period
    loops = cartesian((jumps + shift[links[:, 1]] - shift[links[:, 0]]) * period / period.max())

    label = np.full(len(points), -1)
    label[inside] = conductor[piece[inside]]
    offset = np.zeros(points.shape)
    offset[inside] = shift[piece[inside]] * period
    endless = np.zeros((int(label.max()) + 1, 3, 3))
    for c in range(len(endless)):
        mine = label == c
        offset[mine] -= (points[mine] + offset[mine]).mean(axis=0)
        directions = np.vstack([loops[label[inside] == c], np.eye(3)[points.shape[1] :]])
        endless[c] = np.linalg.pinv(directions, rtol=1e-9) @ directions
    endless[np.abs(endless) < 1e-12] = 0
    return Conductors(label, cartesian(offset), endless)
