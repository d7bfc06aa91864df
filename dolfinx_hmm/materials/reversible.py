"""The built-in reversible laws. Their parameters may be arrays, for use in `Varying`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_hmm.arrays import Array, finite_array, inner, matvec
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.materials.law import MU0, IsotropicLaw, ReversibleLaw


def parameter(name: str, value: ArrayLike, *, zero: bool = False) -> Any:
    """A positive number or array; zero too if allowed."""
    array = finite_array(name, value)
    if (array < 0).any() or (not zero and (array == 0).any()):
        bound = "zero or positive" if zero else "positive"
        raise InputError(f"{name} must be {bound}, not {array.min():g}.")
    return array if array.ndim else float(array)


def tensor(name: str, value: ArrayLike) -> Array:
    """A symmetric 3 × 3 tensor with no negative eigenvalue, from 1, 3 or 3 × 3 numbers."""
    array = finite_array(name, value)
    if array.shape in ((), (3,)):
        array = np.eye(3) * array
    if array.shape != (3, 3) or abs(array - array.T).max() > 1e-12 * abs(array).max():
        raise InputError(f"{name} must be a number, 3 numbers or a symmetric 3 × 3 matrix.")
    lowest = np.linalg.eigvalsh(array)[0]
    if lowest < -1e-12 * abs(array).max():
        raise InputError(f"{name} must not be negative, but is {lowest:g}.")
    return array


def flux_axes(dim: int) -> list[int]:
    """The Cartesian axes of a flux density with `dim` components."""
    return [2] if dim == 1 else list(range(dim))


class Linear(ReversibleLaw):
    """b = μ0 μr h, with μr a number, its values along x, y and z, or a symmetric matrix."""

    def __init__(self, relative_permeability: ArrayLike = 1.0) -> None:
        self.relative_permeability = tensor("relative_permeability", relative_permeability)
        if np.linalg.eigvalsh(self.relative_permeability)[0] <= 0:
            raise InputError("relative_permeability must be positive.")

    def matrix(self, dim: int) -> Array:
        """The reluctivity tensor for flux densities with `dim` components."""
        axes = flux_axes(dim)
        return np.linalg.inv(MU0 * self.relative_permeability)[np.ix_(axes, axes)]

    def field(self, b: Array) -> Array:
        return matvec(self.matrix(b.shape[-1]), b)

    def tangent(self, b: Array) -> Array:
        return np.broadcast_to(self.matrix(b.shape[-1]), (*b.shape, b.shape[-1]))

    def energy(self, b: Array) -> Array:
        return inner(self.field(b), b) / 2


class Brauer(IsotropicLaw):
    """ν = α + β exp(γ b²). It grows without bound, so it holds only below full saturation."""

    def __init__(self, alpha: ArrayLike, beta: ArrayLike, gamma: ArrayLike) -> None:
        self.alpha = parameter("alpha", alpha)
        self.beta = parameter("beta", beta, zero=True)
        self.gamma = parameter("gamma", gamma)

    def _growth(self, b2: Array, factor: Any, offset: Any = None) -> Array:
        """factor exp(γ b²) + offset, in one array: this is the solvers' hot path."""
        shape = np.broadcast(b2, self.alpha, self.beta, self.gamma).shape
        growth = np.multiply(self.gamma, b2, out=np.empty(shape))
        np.exp(growth, out=growth)
        growth *= factor
        return growth if offset is None else np.add(growth, offset, out=growth)

    def reluctivity(self, b2: Array) -> Array:
        return self._growth(b2, self.beta, self.alpha)

    def reluctivity_slope(self, b2: Array) -> Array:
        return self._growth(b2, self.beta * self.gamma)

    def isotropic_energy(self, b2: Array) -> Array:
        energy = np.expm1(self.gamma * b2) * (self.beta / (2 * self.gamma))
        return np.asarray(energy + b2 * (self.alpha / 2))
