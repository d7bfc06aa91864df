"""How far a field is from a continuous one. That is about its error (Zienkiewicz and Zhu, 1987)."""

import basix
import dolfinx
import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import TINY, Array, Indices
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.linalg.unknowns import Unknowns, local_size
from dolfinx_hmm.parallel import reduce

ITERATIONS = 3
"""Of conjugate gradients, from the means at the nodes to the nearest continuous field."""


class Recovery:
    """The nearest field of the potential's degree that is continuous in each medium. Collective.

    Args:
        space: The potential's.
        media: The number of each of this rank's elements' medium.
        count: Of the media.
    """

    def __init__(self, space: PotentialSpace, media: Indices, count: int) -> None:
        smooth = dolfinx.fem.functionspace(space.mesh, ("Lagrange", space.degree))
        element, shape = smooth.element.basix_element, space.mesh.basix_cell()
        self._unknowns, self._volumes = Unknowns(smooth, blocks=count), space.volumes
        self._dofs = smooth.dofmap.list[: len(media)] + local_size(smooth) * media[:, None]

        def polynomials(points: Array) -> Array:
            degree = space.degree - space.simplex  # That of the curl.
            return basix.tabulate_polynomials(basix.PolynomialType.legendre, shape, degree, points)

        gauss = basix.make_quadrature(shape, space.quadrature_degree)[0]
        self._to_nodes = polynomials(element.points).T @ np.linalg.pinv(polynomials(gauss).T)
        points, weights = space.sample_rule
        basis = element.tabulate(0, points)[0, :, :, 0]
        self._mass = basis.T @ (basis * weights[:, None]) / weights.sum()
        entries = self._dofs.ravel(), np.arange(self._dofs.size)
        size = self._unknowns.size, self._dofs.size
        self._gather = sp.csr_array((self._volumes.repeat(len(self._mass)), entries), size)
        blocks = sp.kron(sp.eye_array(len(media)), self._mass)
        self._matrix = self._gather @ blocks @ (self._gather.T != 0)
        self._shares = np.diag(self._mass)[:, None]
        self._diagonal = self._assembled(np.ones((*self._dofs.shape, 1)) * self._shares) + TINY

    def _summed(self, sums: Array) -> Array:
        """Over the ranks, one column at a time."""
        if self._unknowns.comm.size == 1:
            return sums
        return np.column_stack([self._unknowns.assembled(part) for part in sums.T])

    def _assembled(self, values: Array) -> Array:
        """The sums at the nodes, of values of shape (elements, nodes, columns) times volumes."""
        return self._summed(self._gather @ values.reshape(-1, values.shape[-1]))

    def products(self, u: Array, v: Array) -> Array:
        """∫ u · v over each element, for values at its nodes."""
        return np.einsum("enc,enc->e", u, self._mass @ v) * self._volumes

    def at_nodes(self, values: Array) -> Array:
        """From shape (elements, Gauss points, columns)."""
        return self._to_nodes @ values

    def roughness(self, values: Array) -> Array:
        """What is left of values `at_nodes` once the continuous field is taken off."""
        comm, owned = self._unknowns.comm, self._unknowns.owned
        smooth = self._assembled(values * self._shares) / self._diagonal
        residual = self._assembled(self._mass @ values) - self._summed(self._matrix @ smooth)
        direction, last = 0 * smooth, 1.0
        for _ in range(ITERATIONS):
            descent = residual / self._diagonal
            # One length for all columns, so that they all get the same linear map.
            size = reduce(comm, [np.vdot(residual[owned], descent[owned])])[0]
            direction, last = descent + size / (last + TINY) * direction, size
            image = self._summed(self._matrix @ direction)
            length = size / (abs(reduce(comm, [np.vdot(direction[owned], image[owned])])[0]) + TINY)
            smooth, residual = smooth + length * direction, residual - length * image
        return np.asarray(values - smooth.take(self._dofs, 0))
