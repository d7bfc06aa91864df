"""What a magnetic law is. Built-in laws and the user's own derive from these classes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from dolfinx_hmm.arrays import Array, gauss_rule, inner
from dolfinx_hmm.materials.spatial import SpatialField

MU0 = 4e-7 * np.pi
"""The permeability of vacuum, in H/m."""

_NODES, _WEIGHTS = gauss_rule(10)


def difference_tangent(field: Callable[[Array], Array], b: Array, h: Array) -> Array:
    """∂h/∂b by forward differences. The step is absolute, so b = 0 is no special case."""
    step = 2.0**-26
    dim = b.shape[-1]
    tangent = np.empty((dim, dim, *b.shape[:-1]))
    for k in range(dim):
        shifted = b.copy(order="K")
        shifted[..., k] += step
        tangent[:, k] = np.moveaxis(field(shifted) - h, -1, 0)
    tangent /= step
    return np.moveaxis(tangent, (0, 1), (-2, -1))


class Law:
    """The base of all laws.

    Flux densities b (T) and fields h (A/m) have shape (..., dim), tangents (..., dim, dim).
    dim is 3 in 3D, 2 with out-of-plane currents (x, y) and 1 with in-plane currents (z).

    Attributes:
        symmetric: Whether ∂h/∂b is symmetric. If it is not, the solvers factor LU.
        measured_up_to: The |b| beyond which the law is a guess. A run that goes there warns.
        spatial_fields: Those that `at` reads.
    """

    symmetric: bool = True
    measured_up_to: float = np.inf
    spatial_fields: tuple[SpatialField, ...] = ()

    def at(self, x: Array) -> "Law":
        """The law at the macro positions x, which broadcast against b."""
        return self


class ReversibleLaw(Law, ABC):
    """A law with no memory. Only `field` is required."""

    @abstractmethod
    def field(self, b: Array) -> Array:
        """h(b)."""

    def tangent(self, b: Array) -> Array:
        """∂h_i/∂b_j."""
        return difference_tangent(self.field, b, self.field(b))

    def energy(self, b: Array) -> Array:
        """∫ h·db from 0 to b along a straight line, in J/m³."""
        # Laws are odd in b, so the integrand is smoother in s² than in s.
        mean = np.zeros_like(b)
        for s, weight in zip(np.sqrt(_NODES), _WEIGHTS, strict=True):
            mean += self.field(s * b) * (weight / (2 * s))
        return inner(mean, b)


class IsotropicLaw(ReversibleLaw):
    """h = ν(b²) b. The cell solver's fastest path; only `reluctivity` is required."""

    @abstractmethod
    def reluctivity(self, b2: Array) -> Array:
        """ν(b²), in m/H."""

    def reluctivity_slope(self, b2: Array) -> Array:
        """dν/d(b²)."""
        step = 2.0**-26
        return (self.reluctivity(b2 + step) - self.reluctivity(b2)) / step

    def isotropic_energy(self, b2: Array) -> Array:
        """½ ∫ ν d(b²)."""
        if (table := self._energy_table) is not None and b2.max(initial=0) < _TABLE_END:
            position = b2 * (1 / _TABLE_STEP)
            index = position.astype(np.intp)
            position -= index
            constant, linear, quadratic = (np.take(row, index) for row in table)
            return constant + position * (linear + position * quadratic)
        samples = (w * self.reluctivity(s * b2) for s, w in zip(_NODES, _WEIGHTS, strict=True))
        return b2 * sum(samples) / 2

    @cached_property
    def _energy_table(self) -> Array | None:
        """The energy as parabolas on a grid of b², unless ν varies from point to point."""
        if np.size(self.reluctivity(np.zeros(1))) > 1:
            return None
        with np.errstate(all="ignore"):
            nu = self.reluctivity(np.arange(0, _TABLE_END + _TABLE_STEP / 4, _TABLE_STEP / 2))
            start, middle, end = nu[:-1:2], nu[1::2], nu[2::2]
            gain = _TABLE_STEP * (start + 4 * middle + end) / 12
            linear = _TABLE_STEP * start / 2
            return np.array([np.append(0, np.cumsum(gain[:-1])), linear, gain - linear])

    def field(self, b: Array) -> Array:
        return self.reluctivity(inner(b, b))[..., None] * b

    def tangent(self, b: Array) -> Array:
        b2 = inner(b, b)
        along = (2 * self.reluctivity_slope(b2))[..., None] * b
        across = self.reluctivity(b2)[..., None, None] * np.eye(b.shape[-1])
        return along[..., :, None] * b[..., None, :] + across

    def energy(self, b: Array) -> Array:
        return self.isotropic_energy(inner(b, b))


_TABLE_STEP, _TABLE_END = 2.0**-9, 16.0  # T²


class HistoryLaw(Law, ABC):
    """A law with state. Only `initial_state` and `update` are required.

    The law holds no state itself: it maps the state at the last accepted step, shape (..., size),
    to a new one. The solver commits or drops the new one, so trials cannot corrupt the history.
    """

    symmetric = False

    @abstractmethod
    def initial_state(self, dim: int) -> Array:
        """The state of one point at rest, shape (size,)."""

    @abstractmethod
    def update(self, b: Array, state: Array, dt: float) -> tuple[Array, Array]:
        """h and the new state, after a step of `dt` seconds to b. `state` is read-only."""

    def tangent(self, b: Array, state: Array, new_state: Array, dt: float) -> Array:
        """∂h_i/∂b_j of `update`, which gave `new_state`."""

        def field(trial: Array) -> Array:
            return self.update(trial, state, dt)[0]

        return difference_tangent(field, b, field(b))

    def energy(self, b: Array, h: Array, state: Array) -> Array:
        """The stored energy, in J/m³. Any choice gives the same loss over a closed cycle."""
        return inner(b, h) / 2

    def dissipation(self, h: Array, state: Array, new_state: Array) -> Array | None:
        """The energy lost in the step, in J/m³. None stands for the work that is not stored."""
        return None

    def excess_dissipation(self, h: Array, state: Array, new_state: Array) -> Array:
        """The part of that which counts as excess loss. The rest is hysteresis loss."""
        return np.zeros(h.shape[:-1])

    def update_with_tangent(
        self, b: Array, state: Array, dt: float
    ) -> tuple[Array, Array, Array | None]:
        """`update`, and the tangent if it comes with that at little cost."""
        return *self.update(b, state, dt), None

    def step_loss(
        self, before: tuple[Array, Array, Array], after: tuple[Array, Array, Array]
    ) -> Array:
        """`dissipation` or its default, from b, h and the state at both ends of a step."""
        (b0, h0, old), (b1, h1, new) = before, after
        if (lost := self.dissipation(h1, old, new)) is not None:
            return lost
        return inner(h0 + h1, b1 - b0) / 2 - (self.energy(b1, h1, new) - self.energy(b0, h0, old))
