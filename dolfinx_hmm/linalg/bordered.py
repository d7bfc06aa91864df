"""A sparse system with a few dense rows and columns, which stay out of its factor."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from dolfinx_hmm.arrays import TINY, Array, Indices
from dolfinx_hmm.linalg.distributed import DistributedSystem
from dolfinx_hmm.parallel import reduce

ROUGH = 0.05
"""The accuracy of the solves for `compliance`. Its own error is the square of that."""


class Border:
    """The matrices  c (storage − L) + conductance,  where L is dense and on the `ports` only."""

    def __init__(self, storage: sp.sparray, conductance: sp.sparray, ports: Indices) -> None:
        self.ports, count = ports, len(ports)
        block = np.repeat(ports, count), np.tile(ports, count)
        numbered = sp.csc_array((1.0 + np.arange(count**2), block), storage.shape)
        self._matrix = sp.csc_array(abs(storage) + abs(conductance) + numbered)
        self._matrix.sort_indices()
        self._rows, columns = self._matrix.tocoo().coords
        self._storage, self._conductance, numbers = (
            sp.csr_array(matrix)[self._rows, columns] for matrix in (storage, conductance, numbered)
        )
        self._block = np.argsort(numbers)[-(count**2) :]

    def solver(self, c: float, inductance: Array) -> Callable[[Array], Array]:
        """For one right-hand side, or one a column. It gives NaN if the matrix is singular."""
        values = c * self._storage + self._conductance
        values[self._block] -= c * inductance.ravel()
        sizes = np.full(self._matrix.shape[0], TINY)
        np.fmax.at(sizes, self._rows, np.abs(values))
        self._matrix.data = values / sizes[self._rows]
        try:
            solve = splu(self._matrix).solve
        except RuntimeError:
            return lambda rhs: np.nan * rhs
        return lambda rhs: solve((rhs.T / sizes).T)


class BorderedSystem:
    """J x − Λᵀ y = r  and  (c storage + conductance) y − c scale Λ x = s. Collective.

    Λ acts on the border's ports. It solves with J's factor, or iterates with an old one.

    The old factor with the present border is a preconditioner that keeps the border's equations.
    Within those the system is definite, so a Galerkin iteration converges as it does for J alone.

    Args:
        system: J.
        columns: This rank's part of Λ, one row a port.
        border: The other matrices.
        scale: From Λ x to the flux linkages.
    """

    def __init__(
        self, system: DistributedSystem, columns: Array, border: Border, scale: float
    ) -> None:
        self._border, self._ports, self._scale = border, border.ports, scale
        self._schur: tuple[float, Callable[[Array], Array]] | None = None
        self._system, self._sparse, self._version = system, system.sparse, -1
        self._columns = np.array([system.owned(column) for column in columns])
        self._room = np.empty((2, system.sparse.patience, self._columns.shape[1]))

    def _sum(self, values: Array) -> Array:
        return reduce(self._system.unknowns.comm, values)

    def _set_answers(self, answers: list[Array]) -> None:
        self._answers, self._version = np.array(answers), self._sparse.factorizations
        self._gram = self._sum(self._columns @ self._answers.T)
        self._schur = None

    def _follow_factor(self) -> None:
        if self._version != self._sparse.factorizations:
            self._set_answers([self._sparse.substitute(column) for column in self._columns])

    def _completed(self, c: float, u: Array, s: Array) -> tuple[Array, Array]:
        """x and y, from u = J⁻¹ r."""
        if self._schur is None or self._schur[0] != c:
            self._schur = c, self._border.solver(c, self._scale * self._gram)
        rhs = s.copy()
        rhs[self._ports] += c * self._scale * self._sum(self._columns @ u)
        y = self._schur[1](rhs)
        return u + y[self._ports] @ self._answers, y

    def _image(self, x: Array, y: Array) -> Array:
        return np.asarray(self._sparse.multiply(x) - y[self._ports] @ self._columns)

    def _iterate(self, c: float, r: Array, s: Array, rtol: float) -> tuple[Array, Array] | None:
        """The solution, unless the factor is too old."""
        x, y = self._completed(c, 0 * r, s)
        start = residual = r - self._image(x, y)
        goal, most = abs(self._sum(x @ self._sparse.multiply(x))), self._sparse.patience
        (steps, images), circuit_steps = self._room, np.empty((most, len(s)))
        products, pulls, weights = np.zeros((most, most)), np.zeros(most), np.zeros(0)
        for k in range(most):
            z, w = self._completed(c, self._sparse.substitute(residual), 0 * s)
            size = abs(self._sum(residual @ z))
            goal = goal if k else rtol**2 * (goal + size)
            if size <= goal:
                self._sparse.note_iterations(k + 1)
                return x + weights @ steps[:k] + z, y + weights @ circuit_steps[:k] + w
            if not np.isfinite(size):
                break
            z, w, known = z / np.sqrt(size), w / np.sqrt(size), slice(k + 1)
            steps[k], circuit_steps[k], images[k] = z, w, self._image(z, w)
            products[known, k] = self._sum(steps[known] @ images[k])
            products[k, known], pulls[k] = self._sum(images[known] @ z), self._sum(z @ start)
            weights = np.linalg.lstsq(products[known, known], pulls[known])[0]
            residual = start - weights @ images[known]
        return None

    def solve(self, c: float, rhs: Array, s: Array, rtol: float) -> tuple[Array, Array]:
        """This rank's x, and y, for the sum of the ranks' local right-hand sides."""
        sparse, r, found = self._sparse, self._system.owned(rhs), None
        if not sparse.lagging:
            self._set_answers([sparse.solve(column, rtol) for column in self._columns])
            found = self._completed(c, sparse.solve(r, rtol), s)
        elif sparse.has_factor:
            self._follow_factor()
            found = self._iterate(c, r, s, rtol)
        if found is None:
            sparse.factorize()
            self._follow_factor()
            found = self._completed(c, sparse.substitute(r), s)
        return self._system.local(found[0]), found[1]

    def compliance(self) -> Array:
        """Λ J⁻¹ Λᵀ after a solve, roughly, but in its small modes as well as in its large ones."""
        modes = np.linalg.eigh(self._gram + self._gram.T)[1].T @ self._columns
        answers = np.array([self._sparse.solve(mode, ROUGH) for mode in modes])
        energies = self._sum(answers @ np.array([self._sparse.multiply(x) for x in answers]).T)
        linkages = self._sum(self._columns @ answers.T)
        return np.asarray(linkages @ np.linalg.solve(energies, linkages.T))
