"""Laws from the user's own functions."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from ufl.core.expr import Expr

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.materials.law import IsotropicLaw, Law, ReversibleLaw
from dolfinx_hmm.materials.spatial import SpatialField

type LawLike = Law | Callable[..., Array]
"""A law, or a NumPy function from b to h."""


class FieldLaw(ReversibleLaw):
    """h = field(b), for any NumPy function on arrays of shape (..., dim).

    Args:
        field: From b to h.
        tangent: From b to ∂h_i/∂b_j, shape (..., dim, dim); by default finite differences.
        energy: From b to ∫ h·db, shape (...); by default quadrature.
    """

    def __init__(
        self,
        field: Callable[[Array], Array],
        tangent: Callable[[Array], Array] | None = None,
        energy: Callable[[Array], Array] | None = None,
    ) -> None:
        self._field, self._tangent, self._energy = field, tangent, energy

    @staticmethod
    def _call(function: Callable[[Array], Array], b: Array) -> Array:
        """The function's values; at b = 0, where it may divide by |b|, their limit."""
        with np.errstate(all="ignore"):
            values = np.asarray(function(b))
            undefined = values.dtype.kind == "f" and np.isnan(values.sum())
            if undefined and not (moving := b.any(axis=-1, keepdims=True)).all():
                values = np.asarray(function(np.where(moving, b, 1e-30)))
        return values

    def field(self, b: Array) -> Array:
        return self._call(self._field, b)

    def tangent(self, b: Array) -> Array:
        return self._call(self._tangent, b) if self._tangent else super().tangent(b)

    def energy(self, b: Array) -> Array:
        return self._call(self._energy, b) if self._energy else super().energy(b)


class Reluctivity(IsotropicLaw):
    """h = ν(b²) b, for any NumPy function ν. This is the fast way to write a law.

    Args:
        nu: From b² to ν, in m/H.
        slope: From b² to dν/d(b²); by default finite differences.
    """

    def __init__(
        self, nu: Callable[[Array], Array], slope: Callable[[Array], Array] | None = None
    ) -> None:
        self._nu, self._slope = nu, slope

    def reluctivity(self, b2: Array) -> Array:
        # The sum is a new array that ν may write to, and that it may divide by.
        return np.broadcast_arrays(self._nu(b2 + 1e-24), b2)[0]

    def reluctivity_slope(self, b2: Array) -> Array:
        if self._slope is None:
            return super().reluctivity_slope(b2)
        return np.broadcast_arrays(self._slope(b2 + 1e-24), b2)[0]


class Varying(Law):
    """A law whose parameters vary with the macro position.

    Args:
        make: From positions x in metres, shape (points, gdim), to a law whose parameters are
            arrays of shape (points,). For example
            `lambda x: Brauer(388 * (1 + 100 * x[..., 0]), 0.3774, 2.97)`.
        fields: DOLFINx functions or UFL expressions. `make` gets their values at x by name, as in
            `Varying(lambda x, T: Brauer(388 * (1 + T / 500), 0.3774, 2.97), {"T": temperature})`.
    """

    def __init__(
        self, make: Callable[..., LawLike], fields: Mapping[str, Expr] | None = None
    ) -> None:
        self._make = make
        self.spatial_fields = tuple(
            SpatialField(name, field) for name, field in (fields or {}).items()
        )

    def at(self, x: Array) -> Law:
        return as_law(self._make(x, **{field.name: field(x) for field in self.spatial_fields}))


def as_law(
    law: LawLike, kind: Callable[..., Law] = FieldLaw, **functions: Callable[..., Array]
) -> Law:
    """A law as it is, or a function as a law of some kind.

    A function with an argument named `x`, after its first, gets the macro positions there.
    """
    if isinstance(law, Law):
        return law
    if not callable(law) or isinstance(law, type):
        raise InputError(f"A material needs a law, or a function from b to h, not {law!r}.")
    if not any(_takes_position(f) for f in (law, *functions.values())):
        return kind(law, **functions)

    def make(x: Array) -> Law:
        def bound(function: Callable[..., Array]) -> Callable[..., Array]:
            return partial(function, x=x) if _takes_position(function) else function

        return kind(bound(law), **{name: bound(f) for name, f in functions.items()})

    return Varying(make)


def _takes_position(function: Callable[..., Array]) -> bool:
    try:
        return "x" in list(inspect.signature(function).parameters)[1:]
    except (TypeError, ValueError):
        return False
