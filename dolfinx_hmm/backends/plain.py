"""The plain backend: DOLFINx assembles and PETSc factors, one cell at a time."""

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array, inner
from dolfinx_hmm.backends.interface import Backend, Committed, Factor, Weight
from dolfinx_hmm.cell.model import CellModel
from dolfinx_hmm.fem.space import MagneticTerm
from dolfinx_hmm.linalg.sparse import SparseSystem
from dolfinx_hmm.materials.points import MaterialPoints


class _Factor(Factor):
    def __init__(
        self, system: SparseSystem, coefficient: float, rows: Array, columns: Array
    ) -> None:
        """`rows` and `columns` are the Jacobian's rows and columns of b_M."""
        dim = len(rows)
        self._system, self._rows, self.coefficient = system, rows[:, :-dim], coefficient
        self.sensitivity = -np.ascontiguousarray(columns.T)[:, :, None]
        self.tangent = -self.solve(self.sensitivity)
        self.sensitivity[:, -dim:, 0] = np.eye(dim)

    def solve(self, rhs: Array) -> Array:
        dim = len(self._rows)
        for column in rhs:
            column[:-dim, 0] = self._system.substitute(column[:-dim, 0])
        condensed = rhs[:, -dim:, 0].T - self._rows @ rhs[:, :-dim, 0].T
        rhs[:, -dim:] = 0
        return condensed[None]


class PlainBackend(Backend):
    """For cells too large to batch, and as a check of the batched backend."""

    name, width, factor_bytes, cheap_factor = "plain", 1, np.inf, False

    def __init__(self, model: CellModel) -> None:
        self.model, constraints = model, model.constraints
        phases = model.phases + model.linear_phases
        self._term = MagneticTerm(model.space, np.concatenate([p.elements for p in phases]))
        self._splits = np.cumsum([len(phase.weights) for phase in phases])[:-1]
        self._weights = self._term.weights / model.volume
        self._linear = [
            MaterialPoints(phase.law, (len(phase.weights), 1, model.dim))
            for phase in model.linear_phases
        ]
        # Pᵀ J P needs no product: P only renumbers and signs the entries.
        rows, columns = self._term.matrix.rows, self._term.matrix.columns
        self._signs = constraints.sign[rows] * constraints.sign[columns] / model.volume
        self._mass = sp.coo_array(model.mass[: model.size, : model.size])
        self._system = SparseSystem(
            MPI.COMM_SELF,
            np.append(constraints.unknown[rows], self._mass.row),
            np.append(constraints.unknown[columns], self._mass.col),
            model.size,
            symmetric=model.symmetric,
            planar=model.formulation.gdim == 2,
        )

    def twin(self) -> None:
        """PETSc is not thread-safe."""

    def _tested(self, h: Array) -> Array:
        """(h, curl v) for each unknown, then ⟨h⟩."""
        force = self.model.constraints.magnetic.T @ self._term.force(h) / self.model.volume
        force[self.model.size :] = self._weights @ h
        return np.asarray(force)

    def load(self, x: Array) -> Array:
        b = self._term.flux(self.model.constraints.magnetic @ x[:, 0]) + x[self.model.size :, 0]
        self._b = np.split(b[:, None, :], self._splits)
        peaks = [(b**2).sum(axis=-1).max() for b in self._b[: len(self.model.phases)]]
        return np.array([max(peaks, default=0.0)])

    def force(self, laws: list[MaterialPoints], dt: float) -> Array:
        h = [law.update(b, dt) for law, b in zip(laws + self._linear, self._b, strict=True)]
        return self._tested(np.concatenate(h)[:, 0])[:, None]

    def _tangent(self, laws: list[MaterialPoints]) -> Array:
        return np.concatenate([law.tangent() for law in laws + self._linear])[:, 0]

    def mean_tangent(self, laws: list[MaterialPoints]) -> Array:
        return np.einsum("p,pij->ij", self._weights, self._tangent(laws))[None]

    def factorize(
        self, laws: list[MaterialPoints], coefficient: float, *, keep: bool, old: Factor | None
    ) -> Factor:
        tangent = self._tangent(laws)
        magnetic = self._term.set_tangent(tangent).values() * self._signs
        self._system.set_values(np.append(magnetic, coefficient * self._mass.data))
        self._system.factorize()
        eddy, axes = coefficient * self.model.eddy_rows, range(self.model.dim)
        columns = np.array([self._tested(tangent[:, :, k]) for k in axes]) + eddy
        rows = columns
        if not self.model.symmetric:
            rows = np.array([self._tested(tangent[:, k, :]) for k in axes]) + eddy
        return _Factor(self._system, coefficient, rows, columns.T)

    def commit(self, laws: list[MaterialPoints]) -> Committed:
        stored, lost = zip(*(law.commit() for law in laws + self._linear), strict=True)
        peaks = [law.beyond(inner(b, b)) for law, b in zip(laws, self._b, strict=False)]
        beyond = np.array([max(map(np.max, peaks), default=0.0)])
        parts = stored, lost, [law.excess for law in laws + self._linear]
        energy, dissipation, excess = (self._weights @ np.concatenate(part) for part in parts)
        return Committed(energy, dissipation - excess, excess, beyond)

    def mass(self, x: Array) -> Array:
        return np.asarray(self.model.mass @ x)

    def dot(self, x: Array, y: Array) -> Array:
        return np.einsum("ic,ic->c", x, y)

    def combine(self, weights: tuple[Weight, ...], terms: tuple[Array, ...]) -> Array:
        return np.asarray(sum(w * term for w, term in zip(weights, terms, strict=True)))
