"""Vector hysteresis. Both models give b from a field, and are inverted point by point."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_hmm.arrays import Array, finite_array, inner
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.materials import inversion
from dolfinx_hmm.materials.law import MU0, HistoryLaw
from dolfinx_hmm.materials.reversible import parameter


class _Inverted(HistoryLaw):
    """A model of `inversion`. Its state is some vectors, the driving field first."""

    def __init__(self, model: int, vectors: int, parameters: list[Any]) -> None:
        self._model, self._vectors = model, vectors
        self._parameters = np.stack(np.broadcast_arrays(*parameters), axis=-1).astype(float)

    def initial_state(self, dim: int) -> Array:
        return np.zeros(self._vectors * dim)

    def _split(self, state: Array) -> Array:
        return state.reshape(*state.shape[:-1], self._vectors, state.shape[-1] // self._vectors)

    def _solve(self, b: Array, state: Array, start: Array) -> tuple[Array, Array, Array]:
        shape, dim = b.shape[:-1], b.shape[-1]

        def rows(values: Array, *tail: int) -> Array:
            return np.array(np.broadcast_to(values, (*shape, *tail)), order="C").reshape(-1, *tail)

        h, new, tangent = inversion.invert(
            self._model,
            rows(self._parameters, self._parameters.shape[-1]),
            rows(b, dim),
            rows(self._split(state), self._vectors, dim),
            rows(start[..., :dim], dim),
        )
        new = new.reshape(*shape, state.shape[-1])
        return h.reshape(b.shape), new, tangent.reshape(*b.shape, dim)

    def update(self, b: Array, state: Array, dt: float) -> tuple[Array, Array]:
        return self._solve(b, state, state)[:2]

    def tangent(self, b: Array, state: Array, new_state: Array, dt: float) -> Array:
        return self._solve(b, state, new_state)[2]


class EnergyBased(_Inverted):
    """The energy-based model: b = μ0 h + Σ Js_i tanh(|h_i| / scale) h_i/|h_i|.

    Each reversible field h_i stays put until h is further from it than its pinning field κ_i, and
    is then dragged along (the vector play form, exact for fields along one axis). The loss is
    Σ (h − h_i)·dJ_i.

    Args:
        saturations: Js_i, in tesla.
        pinning: κ_i, in A/m. A first value of 0 gives the reversible part.
        scale: In A/m.
    """

    def __init__(
        self,
        saturations: Sequence[ArrayLike] | Array,
        pinning: Sequence[ArrayLike] | Array,
        scale: ArrayLike,
    ) -> None:
        lists = (saturations, pinning)
        if not all(isinstance(v, list | tuple) or getattr(v, "ndim", 0) for v in lists):
            raise InputError("saturations and pinning must be lists.")
        if not len(saturations) == len(pinning) > 0:
            raise InputError("saturations and pinning must be lists of one length.")
        numbers = [parameter("scale", scale), *(parameter("saturations", v) for v in saturations)]
        numbers += [parameter("pinning", v, zero=True) for v in pinning]
        super().__init__(inversion.ENERGY_BASED, 1 + len(pinning), numbers)
        self._scale, self._saturations = np.split(self._parameters[..., : self._vectors], [1], -1)

    def _polarizations(self, state: Array) -> Array:
        fields = self._split(state)[..., 1:, :]
        size = np.sqrt(inner(fields, fields)) + 1e-30
        chi = self._saturations * np.tanh(size / self._scale) / size
        return np.asarray(chi[..., None] * fields)

    def energy(self, b: Array, h: Array, state: Array) -> Array:
        fields = self._split(state)[..., 1:, :]
        x = np.sqrt(inner(fields, fields)) / self._scale
        shapes = x * np.tanh(x) - (np.logaddexp(x, -x) - np.log(2))
        stored = (self._saturations * self._scale * shapes).sum(-1)
        return np.asarray(MU0 * inner(h, h) / 2 + stored)

    def dissipation(self, h: Array, state: Array, new_state: Array) -> Array:
        friction = h[..., None, :] - self._split(new_state)[..., 1:, :]
        moved = self._polarizations(new_state) - self._polarizations(state)
        return np.asarray(inner(friction, moved).sum(axis=-1))


def _langevin_energy(x: Array) -> Array:
    """∫ x dL(x), for the Langevin function L."""
    y = 2 * np.maximum(x, 1e-2)
    exact = y / np.expm1(np.minimum(y, 700)) - 1 + np.log(y / -np.expm1(-y))
    return np.where(x < 1e-2, x * x / 6 - x**4 / 60, exact)


def _steepest_slope(k: Array, c: Array) -> Array:
    """The largest dM/dh_e of Jiles-Atherton's model, in units of Ms / a, for k in units of a.

    It is on the major loop, where the lag M_an − M_irr has had the longest way to build up.
    """
    x, stride = np.linspace(-40, 20, 3000, retstep=True)  # No point falls on 0.
    slopes = 1 / x**2 - 1 / np.sinh(x) ** 2
    fading = np.exp(-stride / k)
    irreversible = steepest = np.zeros(np.broadcast(k, c).shape)
    for slope in slopes:
        irreversible = fading * irreversible + (1 - fading) * slope
        steepest = np.maximum(steepest, c * slope + (1 - c) * irreversible)
    return steepest


class JilesAtherton(_Inverted):
    """Bergqvist's vector form of the Jiles-Atherton model.

    With the effective field h_e = h + α M, the magnetization is M = c M_an + (1 − c) M_irr, where
    M_an = Ms L(|h_e| / a) along h_e, and M_irr moves towards M_an by |dh_e| / k of the distance
    whenever h_e moves that way. Its minor loops do not close.

    Args:
        saturation: Ms, in A/m.
        a: In A/m.
        k: In A/m.
        c: From 0 to 1.
        alpha: So small that h rises with h_e all along the major loop. Any value below
            3 a / Ms is; with hysteresis the limit is somewhat higher.
    """

    def __init__(
        self, saturation: ArrayLike, a: ArrayLike, k: ArrayLike, c: ArrayLike, alpha: ArrayLike
    ) -> None:
        self._ms, self._a = parameter("saturation", saturation), parameter("a", a)
        self._c, self._alpha = parameter("c", c, zero=True), parameter("alpha", alpha, zero=True)
        if np.any(self._c > 1):
            raise InputError("Jiles-Atherton needs c ≤ 1.")
        if (finite_array("saturation", saturation) < 100).any():
            raise InputError("saturation is Ms in A/m, about 1e6 for steel, and not in tesla.")
        pinning = parameter("k", k)
        if np.any(self._alpha * self._ms >= 3 * self._a):
            limit = self._a / self._ms / _steepest_slope(pinning / self._a, self._c)
            if np.any(self._alpha >= limit):
                raise InputError(
                    f"Jiles-Atherton needs alpha < {np.min(limit):.4g} with these parameters: "
                    "above that, h falls while b rises on the major loop. Here M = c M_an + "
                    "(1 − c) M_irr, with h_e = h + alpha M; parameters for another form must be "
                    "fitted anew."
                )
        numbers = [self._ms, self._a, pinning, self._c, self._alpha]
        super().__init__(inversion.JILES_ATHERTON, 2, numbers)

    def energy(self, b: Array, h: Array, state: Array) -> Array:
        """Both parts of M store what they would on the anhysteretic curve."""
        effective, irreversible = np.moveaxis(np.linalg.norm(self._split(state), axis=-1), -1, 0)
        m = np.minimum(irreversible / self._ms, 1 - 1e-15)
        # Kröger's approximation of the inverse of L, within 0.3%.
        x = (3 * m - m * (6 * m**2 + m**4 - 2 * m**6) / 5) / (1 - m * m)
        stored = self._c * _langevin_energy(effective / self._a)
        stored = stored + (1 - self._c) * _langevin_energy(x)
        magnetization = b / MU0 - h
        exchange = self._alpha * inner(magnetization, magnetization)
        return np.asarray(MU0 * ((inner(h, h) - exchange) / 2 + self._ms * self._a * stored))
