"""Periodic scalar potentials of the second order, on a cell's mesh."""

import dolfinx
import numpy as np
import scipy.sparse as sp
import ufl

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.fem.forms import conduction
from dolfinx_hmm.fem.jit import compile_form
from dolfinx_hmm.fem.periodic import PeriodicMap
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.linalg.sparse import solve_serial

SHIFT = 1e-12
"""Of the diagonal. It fixes each conductor's constant, however many there are."""


class ScalarPotentials:
    """They take from a field the part that has a divergence, to one order above the edges."""

    def __init__(self, space: PotentialSpace, nodes: PeriodicMap) -> None:
        self._edges, gdim = space, space.formulation.gdim
        self.space = dolfinx.fem.functionspace(space.mesh, ("Lagrange", 2))
        self._x = self.space.tabulate_dof_coordinates()[:, :gdim]
        master = nodes.alike(self._x, self._x.min(axis=0), "node").master
        size = len(master)
        self._periodic = sp.csc_array((np.ones(size), (np.arange(size), master)), (size, size))

    def _matrix(self, tensors: Array, field: ufl.core.expr.Expr) -> sp.csr_array:
        space = self._edges
        dx = space.measure(np.flatnonzero(tensors.any(axis=(1, 2))), 2 if space.simplex else 4)
        form = conduction(space.piecewise(tensors), field, ufl.TestFunction(self.space), dx)
        return sp.csr_array(dolfinx.fem.assemble_matrix(compile_form(form)).to_scipy(), copy=True)

    def laplacian(self, tensors: Array) -> sp.csr_array:
        """(tensor grad p, grad q), for one tensor an element."""
        return self._matrix(tensors, ufl.grad(ufl.TrialFunction(self.space)))

    def divergence(self, sigma: Array) -> sp.csr_array:
        """(σ a, grad q), for a on the edges."""
        return self._matrix(sigma, self._edges.forms.a)

    def solve(self, laplacian: sp.csr_array, rhs: Array) -> Array:
        """The periodic potentials for the columns of `rhs`."""
        used = np.flatnonzero(self._periodic.T @ laplacian.diagonal())
        periodic = self._periodic[:, used]
        matrix = periodic.T @ laplacian @ periodic
        matrix += SHIFT * sp.diags_array(matrix.diagonal())
        solve = solve_serial(matrix, planar=self._edges.formulation.gdim == 2)
        return np.asarray(periodic @ solve(periodic.T @ rhs))

    def gradients(self, potentials: Array, elements: Indices) -> Array:
        """At the sample points of some elements, shape (elements, points, gdim, potentials)."""
        space = self._edges
        gradient = ufl.grad(ufl.TestFunction(self.space))
        basis = space.evaluate(gradient, elements, space.sample_rule[0])
        return np.einsum("eqdi,eik->eqdk", basis, potentials[self.space.dofmap.list[elements]])

    def upper_permeability(self, mu: Array) -> Array:
        """A bound from above on the effective tensor, for one tensor an element."""
        laplacian = self.laplacian(mu)
        potentials = self._x - self.solve(laplacian, laplacian @ self._x)
        return np.asarray(potentials.T @ (laplacian @ potentials) / self._edges.weights.sum())
