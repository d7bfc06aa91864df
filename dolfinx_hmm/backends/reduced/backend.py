"""The reduced backend. All cells share their operators, so assembly is a matrix product."""

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.backends.batched.base import LaneBackend, flat
from dolfinx_hmm.backends.interface import Factor
from dolfinx_hmm.backends.reduced import dense
from dolfinx_hmm.backends.reduced.model import ReducedModel
from dolfinx_hmm.lanes import LANES, aligned
from dolfinx_hmm.materials.law import IsotropicLaw
from dolfinx_hmm.materials.points import MaterialPoints, guarded

BATCH_NUMBERS = 1_600_000
"""In a batch's factors and fields. Fewer leave more to Python, and more fall out of the cache."""

WIDEST = 4096

SHEETS = 1500
"""Compiled ones have up to twice so many in a batch. Fewer do not repay waking a thread."""

CHEAP_ASSEMBLY = 30_000
"""With fewer multiplications for a cell's Jacobian, an old factor saves too little to be kept."""

LEAST_BATCHES = 2
"""So that two threads or ranks have work, unless the batches would be narrower than 256."""


def batch_width(model: ReducedModel, cells: int) -> int:
    """It depends on no machine, and divides the cells evenly."""
    if model.is_compiled:
        batches = LEAST_BATCHES * -(-cells // (LEAST_BATCHES * 2 * SHEETS)) if cells > SHEETS else 1
        return LANES * -(-cells // (LANES * batches))
    each = (model.size + model.dim) ** 2 + 4 * model.dim * sum(len(p.weights) for p in model.phases)
    batches = -(-cells // int(np.clip(BATCH_NUMBERS // each, 8 * LANES, WIDEST)))
    if cells >= 256 * LEAST_BATCHES:
        batches += -batches % LEAST_BATCHES
    return LANES * -(-cells // (LANES * batches))


class DenseFactor(Factor):
    def __init__(self, storage: Array, size: int, coefficient: float) -> None:
        self._storage, self._size, self.coefficient = storage, size, coefficient
        dim, width = storage.shape[1] - size, len(storage) * LANES
        self.tangent = storage[:, size:, size:].transpose(0, 3, 1, 2).reshape(width, dim, dim)
        self.sensitivity = np.zeros((dim, size + dim, width))
        self.sensitivity[:, size:] = np.eye(dim)[:, :, None]
        dense.backward(storage, size, self.sensitivity)

    def solve(self, rhs: Array) -> Array:
        dense.forward(self._storage, self._size, rhs)
        condensed = rhs[:, self._size :].T.copy()
        rhs[:, self._size :] = 0
        dense.backward(self._storage, self._size, rhs)
        return condensed


class ReducedBackend(LaneBackend):
    """Jacobians are assembled in single precision, and residuals in double."""

    name = "reduced"

    def __init__(self, model: ReducedModel, width: int) -> None:
        self.model, self.width, dim, n = model, width, model.dim, model.size + model.dim
        self._mass, self._stiffness = model.mass.toarray(), model.stiffness.toarray()
        self._isotropic = [isinstance(law, IsotropicLaw) for law in model.examples]
        rows, columns = self._entries(n)
        self._slots = np.zeros((n, n), dtype=np.int64)
        self._slots[columns, rows] = self._slots[rows, columns] = np.arange(len(rows))
        self._pairs = list(zip(*self._entries(dim), strict=True))
        self._flux, self._force, products = [], [], [np.zeros((0, len(rows)))]
        for phase in model.phases:
            flux = phase.flux.toarray().reshape(-1, dim, n).swapaxes(0, 1)
            weighted = flux * phase.weights[:, None]
            self._flux.append(flux.reshape(-1, n))
            self._force.append(weighted.reshape(-1, n).T.copy())
            for a, b in self._pairs:
                products.append(weighted[a][:, rows] * flux[b][:, columns])
                if model.symmetric and a != b:
                    products[-1] += weighted[b][:, rows] * flux[a][:, columns]
        self._products = np.vstack(products).T.astype(np.float32, order="C")
        self.cheap_factor = self._products.size < CHEAP_ASSEMBLY
        self.factor_bytes = np.inf if self.cheap_factor else 8.0 * n * (n + dim) * width
        self._allocate()

    def _entries(self, size: int) -> tuple[np.ndarray, ...]:
        """The rows and columns of those that a matrix needs."""
        if self.model.symmetric:
            return np.triu_indices(size)
        return np.divmod(np.arange(size**2), size)

    def _allocate(self) -> None:
        self._tangents = aligned((self._products.shape[1], self.width), np.float32)
        self._values = aligned((len(self._products), self.width), np.float32)

    def load(self, x: Array) -> Array:
        self._x, self._b, peak = x, [], np.zeros(self.width)
        self._fields = [(flux @ x).reshape(self.model.dim, -1, self.width) for flux in self._flux]
        for b, isotropic in zip(self._fields, self._isotropic, strict=True):
            b2 = np.einsum("dpc,dpc->pc", b, b)
            self._b.append(b2[None] if isotropic else b)
            peak = np.maximum(peak, b2.max(axis=0))
        return peak

    def _linear_force(self) -> Array:
        return np.asarray(self._stiffness @ self._x)

    def force(self, laws: list[MaterialPoints], dt: float) -> Array:
        force, self._reluctivities = self._linear_force(), {}
        for p, (points, b) in enumerate(zip(laws, self._fields, strict=True)):
            if self._isotropic[p]:
                self._reluctivities[p] = guarded(points.law.reluctivity, self._b[p][0])
                h = self._reluctivities[p] * b
            else:
                h = points.update(b.transpose(1, 2, 0), dt).transpose(2, 0, 1)
            force += self._force[p] @ flat(h, b.shape).reshape(-1, self.width)
        return force

    def _assemble(self, laws: list[MaterialPoints]) -> Array:
        """The nonlinear phases' part of the Jacobian."""
        first = 0
        for p, (points, b) in enumerate(zip(laws, self._fields, strict=True)):
            if self._isotropic[p]:
                along = 2 * guarded(points.law.reluctivity_slope, self._b[p][0]) * b
            else:
                tangent = points.tangent()
            for i, j in self._pairs:
                out, first = self._tangents[first : first + b.shape[1]], first + b.shape[1]
                if not self._isotropic[p]:
                    out[:] = tangent[..., i, j]
                else:
                    out[:] = along[i] * b[j] + self._reluctivities[p] if i == j else along[i] * b[j]
        return np.asarray(np.matmul(self._products, self._tangents, out=self._values))

    def mean_tangent(self, laws: list[MaterialPoints]) -> Array:
        last = slice(self.model.size, None)
        nonlinear = self._assemble(laws)[self._slots[last, last]]
        return np.asarray(nonlinear.transpose(2, 0, 1) + self._stiffness[last, last])

    def factorize(
        self, laws: list[MaterialPoints], coefficient: float, *, keep: bool, old: Factor | None
    ) -> Factor:
        storage, size = aligned((self.width // LANES, *self._slots.shape, LANES)), self.model.size
        constant = self._stiffness + coefficient * self._mass
        values = self._assemble(laws)
        dense.factorize(constant, values, self._slots, size, self.model.symmetric, storage)
        return DenseFactor(storage, size, coefficient)

    def mass(self, x: Array) -> Array:
        return np.asarray(self._mass @ x)
