"""The discrete divergence of currents on edge elements."""

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array, Indices, Mask, largest
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.linalg.distributed import DistributedSystem
from dolfinx_hmm.linalg.unknowns import Unknowns
from dolfinx_hmm.parallel import reduce

SHIFT = 1e-11
"""Raises the diagonal of a Laplacian whose null space is not known. See `DistributedSystem`."""

LEAK = 1e-9
"""A divergence below this share of the sources is their rounding. In a poor conductor it would
outweigh the eddy currents."""

PASSES = 3
"""Of iterative refinement. Each removes what that shift left of the one before."""


class Gradients:
    """The gradients of nodal functions, which are the null space of the curl. Collective.

    Args:
        space: A space of edge elements.
        fixed: Its dofs on flux-parallel boundaries, through which a current may leave.
    """

    def __init__(self, space: PotentialSpace, fixed: Mask) -> None:
        self.space, self.planar = space, space.formulation.gdim == 2
        self.nodal = nodal = dolfinx.fem.functionspace(space.mesh, ("Lagrange", 1))
        self.nodes = Unknowns(nodal)
        self.element_nodes = nodal.dofmap.list[: len(space.dofs)]
        node = np.zeros(len(space.mesh.geometry.x), dtype=np.int64)
        node[space.vertices] = self.element_nodes
        edges, first = np.unique(space.dofs, return_index=True)
        ends = node[space.dof_ends].reshape(-1, 2)[first]
        entries = (np.tile([-1.0, 1.0], len(edges)), (np.repeat(edges, 2), ends.ravel()))
        self.matrix = sp.csr_array(entries, (space.size, self.nodes.size))
        self.positions: Array = np.zeros((self.nodes.size, 3))
        self.positions[self.element_nodes] = space.mesh.geometry.x[space.vertices]
        self._wall_edges = ends[fixed[edges]]
        self.outlets = self.nodes.marked(self._wall_edges.ravel())

    def nodes_of(self, elements: Indices) -> Mask:
        """The nodes that touch these elements, or those that other ranks give."""
        return self.nodes.marked(self.element_nodes[elements].ravel())

    def project(self, load: Array, elements: Indices) -> tuple[Array, Array]:
        """The nearest load on the same elements with no divergence, and the dofs of the change."""
        lift = self.space.mass_in(elements, np.eye(self.space.formulation.gdim)) @ self.matrix
        laplacian = sp.coo_array(self.matrix.T @ lift)
        held = self.outlets | ~self.nodes_of(elements)
        system = DistributedSystem(
            self.nodes, laplacian.row, laplacian.col, held, SHIFT, planar=self.planar
        )
        system.set_values(laplacian.data)
        potential = np.zeros(self.nodes.size)
        for _ in range(PASSES):
            potential += system.solve_constant(self.matrix.T @ (load - lift @ potential))
        system.close()
        return load - lift @ potential, -(self.matrix @ potential)

    def free(self, elements: Indices) -> tuple[Unknowns, sp.csr_array, Mask]:
        """The potentials on some elements whose gradients the boundaries allow.

        Returns:
            The nodes, then one unknown for each connected flux-parallel wall; the matrix from them
            to the edges; and those of them that play no part.
        """
        wall, walls = self.nodes.connected(self._wall_edges)
        size, inside = self.nodes.size, self.nodes_of(elements)
        column = np.where(wall >= 0, size + wall, np.arange(size))
        merge = sp.csr_array((np.ones(size), (np.arange(size), column)), (size, size + walls))
        unknowns = Unknowns(self.nodal, walls)
        return unknowns, self.matrix @ merge, ~unknowns.marked(column[inside])

    def leaks(self, load: Array, conducting: Indices) -> Array:
        """The current that ends at each owned node, where no conductor or boundary takes it."""
        closed = ~(self.outlets | self.nodes_of(conducting))
        return self.nodes.summed(self.matrix.T @ load) * closed[self.nodes.owned]


class ChargeBalance:
    """Frees the eddy currents of divergence, by adding a gradient to the potential. Collective.

    Newton's method sees that gradient only through the eddy-current matrix. In a poor conductor, a
    slow field or a fine mesh, that is smaller than the shift which stands in for a gauge. Here it
    is solved for alone, with no curl-curl term to hide it.

    Args:
        gradients: Of the space.
        sigma: The conductivity of each element.
        mass: This rank's part of the eddy-current matrix.
    """

    def __init__(self, gradients: Gradients, sigma: Array, mass: sp.csr_array) -> None:
        unknowns, gradient, idle = gradients.free(np.flatnonzero(sigma.any(axis=(1, 2))))
        isotropic = np.einsum("eii,jk->ejk", sigma, np.eye(sigma.shape[1]))
        usual = gradient.power(2).T @ gradients.space.mass(isotropic).diagonal()
        gradient.resize(mass.shape[0], unknowns.size)  # Bubbles follow the dofs.
        laplacian = sp.coo_array(gradient.T @ mass @ gradient)
        self._unknowns, self._gradient, self._mass = unknowns, gradient, mass
        # A gradient across sheets drives no current, and its entry is only rounding.
        idle |= unknowns.assembled(laplacian.diagonal() - LEAK * usual) <= 0
        self._system = DistributedSystem(
            unknowns, laplacian.row, laplacian.col, idle, SHIFT, planar=gradients.planar
        )
        self._system.set_values(laplacian.data)
        self.close = self._system.close

    def correction(self, rate: Array, load: Array) -> Array:
        """What to add to the potential's rate, given this rank's part of the source currents."""
        unknowns, divergence = self._unknowns, -(self._gradient.T @ (self._mass @ rate))
        injected = unknowns.summed(self._gradient.T @ load)
        (peak,) = reduce(unknowns.comm, [largest(load)], MPI.MAX)
        divergence[unknowns.owned] += injected * (np.abs(injected) > LEAK * peak)
        return np.asarray(self._gradient @ self._system.solve_constant(divergence))
