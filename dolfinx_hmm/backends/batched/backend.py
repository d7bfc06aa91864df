"""The batched backend: one symbolic factorization, and cells side by side in SIMD lanes."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.backends.batched import elements, frontal
from dolfinx_hmm.backends.batched.base import LaneBackend, flat
from dolfinx_hmm.backends.batched.symbolic import TILE, Symbolic
from dolfinx_hmm.backends.interface import Factor
from dolfinx_hmm.cell.model import CellModel, Phase
from dolfinx_hmm.lanes import LANES, aligned, work_space
from dolfinx_hmm.materials.law import IsotropicLaw
from dolfinx_hmm.materials.points import MaterialPoints, guarded


def _constrained(model: CellModel, phase: Phase) -> tuple[Indices, Array]:
    """Each element's unknowns, and their basis functions' curls.

    A dof that the gauge removes, or that repeats an unknown (in a cell one element wide), keeps
    its place with a zero curl, and points at b_M, whose row is full anyway.
    """
    dofs = model.space.dofs[phase.elements]
    unknown = model.constraints.unknown[dofs]
    curl = model.space.curl[phase.elements] * model.constraints.sign[dofs][:, None, None, :]
    for j in range(dofs.shape[1]):
        for i in range(j):
            same = np.flatnonzero(unknown[:, i] == unknown[:, j])
            curl[same, :, :, i] += curl[same, :, :, j]
            curl[same, :, :, j], unknown[same, j] = 0, -1
    return np.where(unknown < 0, model.size, unknown), curl


class Layout:
    """Where each number of a cell's Jacobian goes. Made once for a cell."""

    def __init__(self, model: CellModel) -> None:
        total, self.sides = model.size + model.dim, 1 if model.symmetric else 2
        local = [_constrained(model, phase) for phase in model.phases]
        pattern = abs(model.mass) + abs(model.stiffness)
        for dofs, _ in local:
            rows = np.repeat(np.arange(len(dofs)), dofs.shape[1])
            incidence = sp.csr_array((np.ones(dofs.size), (rows, dofs.ravel())), (len(dofs), total))
            pattern += incidence.T @ incidence
        self.symbolic = Symbolic(pattern + pattern.T, model.dim, model.constraints.voltages)

        rows, columns = self.symbolic.entries
        lower = np.arange(len(rows))
        upper = lower if self.sides == 1 else np.where(rows == columns, lower, lower + len(rows))
        self.source = np.array([lower, upper][: self.sides], dtype=np.int32)
        self.mass, self.stiffness = (
            np.tile(matrix[rows, columns], self.sides) for matrix in (model.mass, model.stiffness)
        )
        keys = np.concatenate([rows * total + columns, columns * total + rows])
        order = np.argsort(keys)
        keys, slot = keys[order], np.concatenate([lower, upper])[order]
        last = np.arange(model.size, total)
        self.corner = slot[np.searchsorted(keys, last[:, None] * total + last)]
        self.phases = []
        for phase, (dofs, curl) in zip(model.phases, local, strict=True):
            both = np.hstack([dofs, np.tile(last, (len(dofs), 1))])
            slots = slot[np.searchsorted(keys, both[:, :, None] * total + both[:, None, :])]
            points = elements.Elements(
                np.repeat(dofs, curl.shape[1], axis=0).astype(np.int32),
                np.ascontiguousarray(curl.reshape(-1, *curl.shape[2:])),
                phase.weights,
                slots.astype(np.int32),
                (0,) * model.dim,
                (0,) * dofs.shape[1],
            )
            self.phases.append(points)

    @property
    def work_bytes(self) -> float:
        """The memory that one thread needs to factor a group of cells."""
        s = self.symbolic
        vectors = s.stack_size + s.panel_size + len(s.entries[0]) + s.factor_size / 2
        return 8.0 * LANES * self.sides * vectors


class _Factor(Factor):
    def __init__(self, backend: "BatchedBackend", storage: Array) -> None:
        self.storage, self._plan = storage, backend.layout.symbolic.fronts
        self._size = backend.model.size
        self._front_size = backend.layout.symbolic.panel_size // TILE

    def solve(self, rhs: Array) -> Array:
        frontal.forward(self._plan, self.storage, rhs, self._front())
        condensed = rhs[:, self._size :].T.copy()
        rhs[:, self._size :] = 0
        self.back_substitute(rhs)
        return condensed

    def back_substitute(self, x: Array) -> None:
        frontal.backward(self._plan, self.storage, x, self._front())

    def _front(self) -> Array:
        return aligned((self._front_size, LANES))


class BatchedBackend(LaneBackend):
    """The default backend. A batch is `groups` groups of eight cells."""

    name = "batched"

    def __init__(self, model: CellModel, layout: Layout, groups: int) -> None:
        self.model, self.layout, self.width = model, layout, groups * LANES
        self._factor_shape = (groups, layout.sides, layout.symbolic.factor_size, LANES)
        self.factor_bytes = 4.0 * float(np.prod(self._factor_shape))
        self.cheap_factor = groups * layout.symbolic.operations < 1e5
        self._mass, self._stiffness = (
            (m.indptr.astype(np.int32), m.indices.astype(np.int32), m.data)
            for m in (model.mass, model.stiffness)
        )
        self._isotropic = [isinstance(law, IsotropicLaw) for law in model.examples]
        self._allocate()

    def _allocate(self) -> None:
        symbolic, sides = self.layout.symbolic, self.layout.sides
        self._panel, self._stack, self._values, *self._b = work_space(
            (sides, symbolic.panel_size, LANES),
            (sides, symbolic.stack_size, LANES),
            (len(self.layout.mass), LANES),
            *(
                (1 if isotropic else self.model.dim, len(phase.weights), self.width)
                for phase, isotropic in zip(self.model.phases, self._isotropic, strict=True)
            ),
        )
        self._spare: list[Array] = []
        self._storage = self._new_storage()

    def _new_storage(self) -> Array:
        """Room for a factor. Small ones come in blocks that are large enough for huge pages."""
        if not self._spare:
            count = int(np.clip(2e7 // self.factor_bytes, 1, 8))
            self._spare = list(aligned((count, *self._factor_shape), np.float32))
        return self._spare.pop()

    def load(self, x: Array) -> Array:
        self._x, peak = x, np.zeros(self.width)
        for phase, isotropic, b in zip(self.layout.phases, self._isotropic, self._b, strict=True):
            elements.flux(phase, x, isotropic, b, peak)
        return peak

    def _linear_force(self) -> Array:
        force: Array = aligned(self._x.shape)
        elements.multiply(*self._stiffness, self._x, force)
        return force

    def force(self, laws: list[MaterialPoints], dt: float) -> Array:
        force, self._law_values = self._linear_force(), []
        for p, (points, b) in enumerate(zip(laws, self._b, strict=True)):
            if self._isotropic[p]:
                values = flat(guarded(points.law.reluctivity, b[0]), b.shape)
            else:
                # Components first in memory: NumPy is slow along a short last axis.
                h = points.update(b.transpose(1, 2, 0), dt)
                values = flat(h.transpose(2, 0, 1), b.shape)
            elements.add_force(self.layout.phases[p], self._x, self._isotropic[p], values, force)
            self._law_values.append(values)
        return force

    def _assemble(self, laws: list[MaterialPoints]) -> Iterator[int]:
        """Add the nonlinear part of each group's Jacobian to `_values`, which the caller clears."""
        slopes = [
            flat(guarded(points.law.reluctivity_slope, b[0]), b.shape)
            if isotropic
            else flat(points.tangent().transpose(2, 3, 0, 1), (len(b), *b.shape))
            for points, isotropic, b in zip(laws, self._isotropic, self._b, strict=True)
        ]
        for g in range(self.width // LANES):
            for p, phase in enumerate(self.layout.phases):
                law = self._isotropic[p], self._law_values[p], slopes[p]
                elements.add_jacobian(phase, self._x, g, *law, self.layout.sides > 1, self._values)
            yield g

    def mean_tangent(self, laws: list[MaterialPoints]) -> Array:
        corner, groups = self.layout.corner, []
        for _ in self._assemble(laws):
            groups.append(self._values[corner].transpose(2, 0, 1))
            self._values.fill(0)
        return np.concatenate(groups) + self.layout.stiffness[corner]

    def factorize(
        self, laws: list[MaterialPoints], coefficient: float, *, keep: bool, old: Factor | None
    ) -> Factor:
        layout, dim, size = self.layout, self.model.dim, self.model.size
        storage = self._storage
        if keep:
            kept = old.storage if isinstance(old, _Factor) else storage
            storage = self._new_storage() if kept is storage else kept
        constant = layout.stiffness + coefficient * layout.mass
        factor = _Factor(self, storage)
        factor.coefficient, factor.tangent = coefficient, np.empty((self.width, dim, dim))
        plan, lower = layout.symbolic.fronts, np.tri(dim, dtype=bool)
        for g in self._assemble(laws):
            frontal.factorize(
                plan, layout.source, constant, self._values, self._panel, self._stack, storage[g]
            )
            schur = self._panel[:, : dim * TILE].reshape(-1, dim, TILE, LANES)[:, :, :dim]
            both = np.where(lower, schur[0].transpose(2, 0, 1), schur[-1].transpose(2, 1, 0))
            factor.tangent[g * LANES : (g + 1) * LANES] = both
        factor.sensitivity = aligned((dim, size + dim, self.width))
        factor.sensitivity[:, :size] = 0
        factor.sensitivity[:, size:] = np.eye(dim)[:, :, None]
        factor.back_substitute(factor.sensitivity)
        return factor

    def mass(self, x: Array) -> Array:
        out = aligned(x.shape)
        elements.multiply(*self._mass, x, out)
        return out
