"""Array types and the small tensor operations that every layer uses."""

from typing import Any

import numpy as np
import numpy.typing as npt

from dolfinx_hmm.errors import InputError

Array = npt.NDArray[np.floating[Any]]
Phasors = npt.NDArray[np.complexfloating[Any, Any]]
Indices = npt.NDArray[np.integer[Any]]
Mask = npt.NDArray[np.bool_]

TINY = 1e-290
"""Added to a scale that is zero at rest, so that 0/0 gives 0."""


def finite_array(name: str, value: object) -> Array:
    """The value as an array, if it holds finite numbers only."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(f"{name} must be made of finite numbers, not {value!r}.")
    return array.astype(float)


def matvec(matrix: Array, vector: Array) -> Array:
    """Matrices (..., m, n) times vectors (..., n)."""
    return np.einsum("...ij,...j->...i", matrix, vector)


def inner(u: Array, v: Array) -> Array:
    """Dot products along the last axis."""
    return np.einsum("...i,...i->...", u, v)


def transposed(matrix: Array) -> Array:
    """Matrices (..., m, n) as (..., n, m)."""
    return matrix.swapaxes(-1, -2)


def gauss_rule(points: int) -> tuple[Array, Array]:
    """Its points between 0 and 1, and their weights."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def ranges(counts: Indices) -> tuple[Indices, Indices]:
    """Of groups with so many members: each member's group, and its place in that."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def largest(values: Array) -> float:
    """The largest magnitude: 0 for no values, infinite if one is NaN."""
    peak = float(np.abs(values).max(initial=0.0))
    return np.inf if np.isnan(peak) else peak
