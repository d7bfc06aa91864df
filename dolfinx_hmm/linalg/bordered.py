"""A sparse system with a few dense rows and columns, which stay out of its factor."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, Mask, inner
from dolfinx_hmm.linalg.border import Border
from dolfinx_hmm.linalg.distributed import DistributedSystem
from dolfinx_hmm.linalg.sparse import Goal
from dolfinx_hmm.parallel import reduce

MOST_PASSES = 12
"""Of the factor, for `compliance`."""

ALIKE = 1e-12
"""A combination of fields with under this share of their energy is rounding."""

ROUGH = 0.05
"""The accuracy of the solves for `compliance`. Its own error is the square of that."""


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

    Attributes:
        gram: Λ J⁻¹ Λᵀ, as it was when J was last factored.
    """

    def __init__(
        self, system: DistributedSystem, columns: Array, border: Border, scale: float
    ) -> None:
        self._border, self._ports, self._scale = border, border.ports, scale
        self._schur: Callable[[Array], Array] | None = None
        self._c = 0.0
        self._conducting: Mask = np.zeros(0, bool)
        self._system, self._sparse, self._version = system, system.sparse, -1
        self._found: list[Array] = []
        self._columns = np.array([system.owned(column) for column in columns])

    def _sum(self, values: Array) -> Array:
        return reduce(self._system.unknowns.comm, values)

    def _set_answers(self, answers: list[Array]) -> None:
        self._answers, self._version = np.array(answers), self._sparse.factorizations
        self.gram = self._sum(self._columns @ self._answers.T)
        self._schur = None

    def _follow_factor(self) -> None:
        if self._version != self._sparse.factorizations:
            self._set_answers([self._sparse.substitute(column) for column in self._columns])

    def _completed(self, u: Array, s: Array) -> tuple[Array, Array]:
        """x and y, from u = J⁻¹ r."""
        if self._schur is None:
            self._schur = self._border.solver(self._c, self._scale * self.gram, self._conducting)
        rhs = s.copy()
        rhs[self._ports] += self._c * self._scale * self._sum(self._columns @ u)
        y = self._schur(rhs)
        return u + y[self._ports] @ self._answers, y

    def _iterate(self, r: Array, s: Array, goal: Goal) -> tuple[Array, Array] | None:
        """The solution by conjugate directions, unless the factor is too old."""
        self._follow_factor()
        x, y = self._completed(0 * r, s)
        pushed, nothing = self._sparse.multiply(x), 0 * s
        residual, enough = r - pushed + y[self._ports] @ self._columns, abs(self._sum(x @ pushed))
        directions: list[tuple[Array, Array, Array, Array]] = []
        for k in range(self._sparse.patience):
            z, w = self._completed(self._sparse.substitute(residual), nothing)
            size = abs(self._sum(residual @ z))
            if not k:
                aim = self._sparse.caution * goal.share
                enough = aim**2 * (enough + size) + goal.negligible
            image = self._sparse.multiply(z) - w[self._ports] @ self._columns
            for their_z, their_w, their_image, energy in directions:
                share = self._sum(their_z @ image) / energy
                z, w, image = z - share * their_z, w - share * their_w, image - share * their_image
            energy, pull = self._sum(np.array([z @ image, z @ residual]))
            # The last one needs its length too: a factor from before saturation is far too soft.
            length = pull / energy if energy > 0 else 0.0
            x, y, residual = x + length * z, y + length * w, residual - length * image
            if size <= enough:
                self._sparse.note_iterations(k + 1)
                return x, y
            if not energy > 0:
                break
            # A symmetric matrix keeps the earlier ones conjugate by itself.
            directions = [*([] if self._sparse.symmetric else directions), (z, w, image, energy)]
        return None

    def solve(
        self, c: float, conducting: Mask, rhs: Array, s: Array, goal: Goal
    ) -> tuple[Array, Array]:
        """This rank's x, and y, for the sum of the ranks' local right-hand sides."""
        sparse, r = self._sparse, self._system.owned(rhs)
        if c != self._c or conducting.tobytes() != self._conducting.tobytes():
            self._c, self._conducting, self._schur = c, conducting, None

        def direct() -> tuple[Array, Array]:
            self._follow_factor()
            return self._completed(sparse.substitute(r), s)

        if sparse.lagging:
            iterate = partial(self._iterate, r, s, goal)
            x, y = sparse.with_factor(direct, None if sparse.is_tiny else iterate)
        else:
            self._set_answers([sparse.solve(column, goal) for column in self._columns])
            x, y = self._completed(sparse.solve(r, goal), s)
        return self._system.local(x), y

    def compliance(self, change: Array) -> Array:
        """Λ J⁻¹ Λᵀ after a solve, roughly, but in its small modes as well as in its large ones.

        It is Galerkin's, from fields that are at hand: the factor's answers, the last ones found,
        and the `change` of x in this step. The factor improves them while that gains anything.
        """
        sparse = self._sparse
        if not sparse.lagging or (sparse.is_current and self._version == sparse.factorizations):
            return self.gram
        modes = np.linalg.eigh(self.gram + self.gram.T)[1].T @ self._columns
        fields = np.vstack([self._answers, *self._found, self._system.free_part(change)])
        images = np.array([sparse.multiply(x) for x in fields])
        for _ in range(MOST_PASSES):
            energies, loads = self._sum(fields @ images.T), self._sum(fields @ modes.T)
            sizes = 1 / np.sqrt(np.abs(energies.diagonal()) + TINY)[:, None]
            weights = sizes * np.linalg.lstsq(sizes * energies * sizes.T, sizes * loads, ALIKE)[0]
            residuals = modes - weights.T @ images
            more = np.array([sparse.improve(residual) for residual in residuals])
            gains = abs(self._sum(inner(residuals, more)))
            if (gains <= ROUGH**2 * inner(weights.T, loads.T)).all():
                break
            fields = np.vstack([fields, more])
            images = np.vstack([images, [sparse.multiply(x) for x in more]])
        answers = weights.T @ fields[: len(weights)]
        self._found, linkages = [answers], self._sum(self._columns @ answers.T)
        return np.asarray(linkages @ np.linalg.solve(weights.T @ loads, linkages.T))
