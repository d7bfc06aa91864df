"""Excess loss, the part that moving domain walls add to the eddy currents of a uniform material."""

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_hmm.arrays import Array, finite_array, inner
from dolfinx_hmm.errors import InputError, positive
from dolfinx_hmm.materials.functions import LawLike, as_law
from dolfinx_hmm.materials.law import HistoryLaw, Law, ReversibleLaw

SMOOTHING = 1.0
"""ε by default, in T/s. A sine of 0.1 T at 50 Hz has 30 times that rate."""


def excess_coefficients(given: ArrayLike) -> Array:
    """c0 and c1, from both or from c0."""
    values = np.atleast_1d(finite_array("excess", given))
    if values.shape not in ((1,), (2,)) or (values < 0).any():
        raise InputError(f"excess must be c0 or [c0, c1], and not negative, not {given!r}.")
    return np.append(values, 0.0)[:2]


class WithExcessLoss(HistoryLaw):
    """Any law, plus the field (c0 + c1 b²) ∂t b / (|∂t b|² + ε²)^¼.

    Under a sine of B and f, c0 alone loses 8.76 c0 (f B)^1.5 W/m³, which is Bertotti's term.

    Args:
        law: A law, or a function from b to h.
        excess: c0, or c0 and c1, in A/m per √(T/s).
        smoothing: ε, in T/s.
    """

    def __init__(self, law: LawLike, excess: ArrayLike, smoothing: float = SMOOTHING) -> None:
        self.law, self.excess = as_law(law), excess_coefficients(excess)
        self.smoothing = positive("smoothing", smoothing)
        self.symmetric, self.measured_up_to = self.law.symmetric, self.law.measured_up_to
        self.spatial_fields = self.law.spatial_fields

    def at(self, x: Array) -> Law:
        local = self.law.at(x)
        return self if local is self.law else WithExcessLoss(local, self.excess, self.smoothing)

    def initial_state(self, dim: int) -> Array:
        """b, the other law's h, the step's excess loss, and the other law's state."""
        own = self.law.initial_state(dim) if isinstance(self.law, HistoryLaw) else np.zeros(0)
        return np.append(np.zeros(2 * dim + 1), own)

    @staticmethod
    def _split(state: Array, dim: int) -> list[Array]:
        return np.split(state, [dim, 2 * dim, 2 * dim + 1], axis=-1)

    def _viscosity(self, b: Array, last: Array, dt: float) -> tuple[Array, Array, Array]:
        """The excess field over the rate; the rate; and its smoothed square."""
        rate = (b - last) / dt
        smoothed = (inner(rate, rate) + self.smoothing**2)[..., None]
        c = self.excess[0] + self.excess[1] * inner(last, last)[..., None]
        return c / np.sqrt(np.sqrt(smoothed)), rate, smoothed

    def update(self, b: Array, state: Array, dt: float) -> tuple[Array, Array]:
        last, _, _, own = self._split(state, b.shape[-1])
        if isinstance(self.law, HistoryLaw):
            h, own = self.law.update(b, own, dt)
        else:
            assert isinstance(self.law, ReversibleLaw)
            h = self.law.field(b)
        viscosity, rate, _ = self._viscosity(b, last, dt)
        lost = viscosity * inner(rate, rate)[..., None] * dt
        return h + viscosity * rate, np.concatenate([b, h, lost, own], axis=-1)

    def tangent(self, b: Array, state: Array, new_state: Array, dt: float) -> Array:
        dim = b.shape[-1]
        last, _, _, own = self._split(state, dim)
        if isinstance(self.law, HistoryLaw):
            tangent = self.law.tangent(b, own, self._split(new_state, dim)[3], dt)
        else:
            assert isinstance(self.law, ReversibleLaw)
            tangent = self.law.tangent(b)
        viscosity, rate, smoothed = self._viscosity(b, last, dt)
        along = rate[..., :, None] * (rate / (2 * smoothed))[..., None, :]
        return np.asarray(tangent + viscosity[..., None] / dt * (np.eye(dim) - along))

    def energy(self, b: Array, h: Array, state: Array) -> Array:
        if isinstance(self.law, HistoryLaw):
            _, field, _, own = self._split(state, b.shape[-1])
            return self.law.energy(b, field, own)
        assert isinstance(self.law, ReversibleLaw)
        return self.law.energy(b)

    def dissipation(self, h: Array, state: Array, new_state: Array) -> Array:
        b0, h0, _, old = self._split(state, h.shape[-1])
        b1, h1, lost, new = self._split(new_state, h.shape[-1])
        if not isinstance(self.law, HistoryLaw):
            return lost[..., 0]
        return lost[..., 0] + self.law.step_loss((b0, h0, old), (b1, h1, new))

    def excess_dissipation(self, h: Array, state: Array, new_state: Array) -> Array:
        _, field, lost, new = self._split(new_state, h.shape[-1])
        if not isinstance(self.law, HistoryLaw):
            return lost[..., 0]
        old = self._split(state, h.shape[-1])[3]
        return lost[..., 0] + self.law.excess_dissipation(field, old, new)
