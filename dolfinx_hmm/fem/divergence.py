"""The discrete divergence of currents on edge elements."""

import dolfinx
import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array, Indices, Mask
from dolfinx_hmm.fem.distributed import DistributedSystem, Unknowns
from dolfinx_hmm.fem.space import PotentialSpace


class Gradients:
    """The gradients of nodal functions, which are the null space of the curl. Collective.

    Args:
        space: A space of edge elements.
        fixed: Its dofs on flux-parallel boundaries, through which a current may leave.
    """

    def __init__(self, space: PotentialSpace, fixed: Mask) -> None:
        self._space = space
        nodal = dolfinx.fem.functionspace(space.mesh, ("Lagrange", 1))
        self.nodes = Unknowns(nodal)
        self._element_nodes = nodal.dofmap.list[: len(space.dofs)]
        node = np.zeros(len(space.mesh.geometry.x), dtype=np.int64)
        node[space.vertices] = self._element_nodes
        edges, first = np.unique(space.dofs, return_index=True)
        ends = node[space.dof_ends].reshape(-1, 2)[first]
        entries = (np.tile([-1.0, 1.0], len(edges)), (np.repeat(edges, 2), ends.ravel()))
        self.matrix = sp.csr_array(entries, (space.size, self.nodes.size))
        self.positions: Array = np.zeros((self.nodes.size, 3))
        self.positions[self._element_nodes] = space.mesh.geometry.x[space.vertices]
        self._outlets = self.nodes.marked(ends[fixed[edges]].ravel())

    def nodes_of(self, elements: Indices) -> Mask:
        """The nodes that touch these elements, or those that other ranks give."""
        return self.nodes.marked(self._element_nodes[elements].ravel())

    def project(self, load: Array, elements: Indices) -> tuple[Array, Array]:
        """The nearest load on the same elements with no divergence, and the dofs of the change."""
        space, gdim = self._space, self._space.formulation.gdim
        unit = np.zeros((len(space.dofs), gdim, gdim))
        unit[elements] = np.eye(gdim)
        lift = space.mass(unit) @ self.matrix
        laplacian = sp.coo_array(self.matrix.T @ lift)
        held = self._outlets | ~self.nodes_of(elements)
        system = DistributedSystem(
            self.nodes, laplacian.row, laplacian.col, held, 1e-11, planar=gdim == 2
        )
        system.set_values(laplacian.data)
        potential = np.zeros(self.nodes.size)
        for _ in range(3):  # Each pass removes what the shift left.
            potential += system.solve(self.matrix.T @ (load - lift @ potential), 1e-3)
        return load - lift @ potential, -(self.matrix @ potential)

    def leaks(self, load: Array, conducting: Indices) -> Array:
        """The current that ends at each owned node, where no conductor or boundary takes it."""
        closed = ~(self._outlets | self.nodes_of(conducting))
        return self.nodes.summed(self.matrix.T @ load) * closed[self.nodes.owned]
