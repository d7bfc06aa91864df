"""A sparse system with a few dense rows and columns, which stay out of its factor."""

from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import TINY, Array
from dolfinx_hmm.linalg.distributed import DistributedSystem
from dolfinx_hmm.parallel import reduce

ROUGH = 0.05
"""The accuracy of the solves for `compliance`. Its own error is the square of that."""


class Border(NamedTuple):
    """J x − Λᵀ ports y = r  and  matrix y − coupling portsᵀ Λ x = s."""

    matrix: Array
    ports: Array
    coupling: float


class BorderedSystem:
    """Solves with J's factor, or iterates with an old one. Collective.

    The old factor with the present border is a preconditioner that keeps the border's equations.
    Within those the system is definite, so a Galerkin iteration converges as it does for J alone.

    Args:
        system: J.
        columns: This rank's part of Λ, one row a port.
    """

    def __init__(self, system: DistributedSystem, columns: Array) -> None:
        self._system, self._sparse, self._version = system, system.sparse, -1
        self._columns = np.array([system.owned(column) for column in columns])
        self._room = np.empty((2, system.sparse.patience, self._columns.shape[1]))

    def _sum(self, values: Array) -> Array:
        return reduce(self._system.unknowns.comm, values)

    def _set_answers(self, answers: list[Array]) -> None:
        self._answers, self._version = np.array(answers), self._sparse.factorizations
        self._gram = self._sum(self._columns @ self._answers.T)

    def _follow_factor(self) -> None:
        if self._version != self._sparse.factorizations:
            self._set_answers([self._sparse.substitute(column) for column in self._columns])

    def _completed(self, border: Border, u: Array, s: Array) -> tuple[Array, Array]:
        """x and y, from u = J⁻¹ r."""
        pull = border.coupling * border.ports.T
        schur = border.matrix - pull @ self._gram @ border.ports
        scale = 1 / (np.abs(schur).max(axis=1) + TINY)
        try:
            y = np.linalg.solve(
                scale[:, None] * schur, scale * (s + pull @ self._sum(self._columns @ u))
            )
        except np.linalg.LinAlgError:
            y = np.nan * s
        return u + border.ports @ y @ self._answers, y

    def _image(self, border: Border, x: Array, y: Array) -> Array:
        return np.asarray(self._sparse.multiply(x) - border.ports @ y @ self._columns)

    def _iterate(
        self, border: Border, r: Array, s: Array, rtol: float
    ) -> tuple[Array, Array] | None:
        """The solution, unless the factor is too old."""
        x, y = self._completed(border, 0 * r, s)
        start = residual = r - self._image(border, x, y)
        goal, most = abs(self._sum(x @ self._sparse.multiply(x))), self._sparse.patience
        (steps, images), circuit_steps = self._room, np.empty((most, len(s)))
        products, pulls, weights = np.zeros((most, most)), np.zeros(most), np.zeros(0)
        for k in range(most):
            z, w = self._completed(border, self._sparse.substitute(residual), 0 * s)
            size = abs(self._sum(residual @ z))
            goal = goal if k else rtol**2 * (goal + size)
            if size <= goal:
                self._sparse.note_iterations(k + 1)
                return x + weights @ steps[:k] + z, y + weights @ circuit_steps[:k] + w
            if not np.isfinite(size):
                break
            z, w, known = z / np.sqrt(size), w / np.sqrt(size), slice(k + 1)
            steps[k], circuit_steps[k], images[k] = z, w, self._image(border, z, w)
            products[known, k] = self._sum(steps[known] @ images[k])
            products[k, known], pulls[k] = self._sum(images[known] @ z), self._sum(z @ start)
            weights = np.linalg.lstsq(products[known, known], pulls[known])[0]
            residual = start - weights @ images[known]
        return None

    def solve(self, border: Border, rhs: Array, s: Array, rtol: float) -> tuple[Array, Array]:
        """This rank's x, and y, for the sum of the ranks' local right-hand sides."""
        sparse, r, found = self._sparse, self._system.owned(rhs), None
        if not sparse.lagging:
            self._set_answers([sparse.solve(column, rtol) for column in self._columns])
            found = self._completed(border, sparse.solve(r, rtol), s)
        elif sparse.has_factor:
            self._follow_factor()
            found = self._iterate(border, r, s, rtol)
        if found is None:
            sparse.factorize()
            self._follow_factor()
            found = self._completed(border, sparse.substitute(r), s)
        return self._system.unknowns.spread(found[0]), found[1]

    def compliance(self) -> Array:
        """Λ J⁻¹ Λᵀ after a solve, roughly, but in its small modes as well as in its large ones."""
        modes = np.linalg.eigh(self._gram + self._gram.T)[1].T @ self._columns
        answers = np.array([self._sparse.solve(mode, ROUGH) for mode in modes])
        energies = self._sum(answers @ np.array([self._sparse.multiply(x) for x in answers]).T)
        linkages = self._sum(self._columns @ answers.T)
        return np.asarray(linkages @ np.linalg.solve(energies, linkages.T))
