"""What the backends with cells in the SIMD lanes share."""

import copy
from abc import abstractmethod

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.backends.batched import elements
from dolfinx_hmm.backends.interface import Backend, Committed, Weight
from dolfinx_hmm.lanes import aligned
from dolfinx_hmm.materials.points import MaterialPoints, guarded


class LaneBackend(Backend):
    """`load` leaves b for each phase, shape (dim, points, width); if isotropic, b² in its place."""

    _x: Array
    _b: list[Array]
    _isotropic: list[bool]

    @abstractmethod
    def _linear_force(self) -> Array:
        """The stiffness matrix times the loaded state."""

    @abstractmethod
    def _allocate(self) -> None:
        """Make the work space, which each thread needs for itself."""

    def twin(self) -> Backend:
        twin = copy.copy(self)
        twin._allocate()
        return twin

    def commit(self, laws: list[MaterialPoints]) -> Committed:
        stored = self.dot(self._x, self._linear_force()) / 2
        lost, excess, beyond = np.zeros((3, self.width))
        for p, (points, phase) in enumerate(zip(laws, self.model.phases, strict=True)):
            if self._isotropic[p]:
                stored += phase.weights @ guarded(points.law.isotropic_energy, self._b[p][0])
            else:
                energy, dissipation = points.commit()
                stored += phase.weights @ energy
                lost += phase.weights @ (dissipation - points.excess)
                excess += phase.weights @ points.excess
            if np.isfinite(points.law.measured_up_to):
                b2 = self._b[p][0] if self._isotropic[p] else (self._b[p] ** 2).sum(axis=0)
                beyond = np.maximum(beyond, points.beyond(b2))
        return Committed(stored, lost, excess, beyond)

    def dot(self, x: Array, y: Array) -> Array:
        out = np.empty(self.width)
        elements.dot(x, y, out)
        return out

    def combine(self, weights: tuple[Weight, ...], terms: tuple[Array, ...]) -> Array:
        out, table = aligned(terms[0].shape), np.empty((len(terms), self.width))
        for row, weight in zip(table, weights, strict=True):
            row[:] = weight
        # Always four, so that one compiled kernel serves.
        elements.combine(table, *(*terms, *[terms[0]] * 3)[:4], out)
        return out


def flat(values: Array, shape: tuple[int, ...]) -> Array:
    """What a law returned, as the contiguous doubles that the kernels read with no check."""
    if np.size(values) != np.prod(shape):
        values = np.broadcast_to(values, shape)
    return np.require(values, np.float64, ["C", "W"]).reshape(-1)
