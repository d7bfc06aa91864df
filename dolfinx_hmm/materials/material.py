"""A material: a magnetic law and a conductivity."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError, ModelWarning, number, positive
from dolfinx_hmm.materials.functions import LawLike, as_law
from dolfinx_hmm.materials.law import Law
from dolfinx_hmm.materials.reversible import Linear, tensor
from dolfinx_hmm.materials.spatial import SpatialField

ROOM = 20.0
"""In °C. Conductivities are given for it."""

TEMPERATURES = (-273.15, 1000.0)
"""In °C."""

METALS = {"copper": (5.8e7, 8890.0, 0.00393), "aluminium": (3.54e7, 2700.0, 0.00403)}
"""The conductivity, the density and the temperature coefficient of annealed copper (IEC 60028) and
of hard-drawn aluminium (IEC 60889)."""

SAME_METAL = 0.08
"""A conductor that is not magnetic is taken for one of them if its conductivity is this near."""


def usual_coefficient(law: Law, conductivity: Array) -> float | None:
    """That of copper or aluminium, if the material looks like one."""
    if not isinstance(law, Linear) or law.relative_permeability.max() > 1.001:
        return None
    for sigma, _, coefficient in METALS.values():
        if abs(conductivity.max() / sigma - 1) < SAME_METAL:
            return coefficient
    return None


def resistivity_factor(temperature: float | None, coefficient: float | None) -> float:
    """From the resistivity at room temperature to that at another."""
    slope = 0.0
    if coefficient is not None:
        slope = number("temperature_coefficient", coefficient, -0.1, 0.1)
    if temperature is None:
        return 1.0
    factor = 1 + slope * (number("temperature", temperature, *TEMPERATURES) - ROOM)
    if factor < 0.1:
        raise InputError(
            f"At {temperature:g} °C a temperature_coefficient does not hold. Leave both out, and "
            "give the conductivity at that temperature."
        )
    return factor


def idle_coefficient(key: str, lacking: str) -> None:
    message = f"{key} has no effect, since the material has no {lacking}. Give that, or remove it."
    warnings.warn(message, ModelWarning, stacklevel=3)


def _tensors(values: Array) -> Array:
    """From a number, a diagonal or a matrix in each row."""
    if values.ndim == 3:
        return values
    return np.eye(3) * (values[:, None] if values.ndim == 2 else values[:, None, None])


class Material:
    """A magnetic law and a conductivity.

    Args:
        law: A `Law`, or a NumPy function from b to h.
        conductivity: In S/m at 20 °C: a number, its values along x, y and z, or a symmetric matrix.
            In a region with no cell it may be a DOLFINx function or a UFL expression.
        density: In kg/m³.
        temperature: In °C. It corrects the conductivity.
        temperature_coefficient: The relative rise of the resistivity for each kelvin above 20 °C.
            Copper and aluminium are known by their conductivity, and need none.

    Attributes:
        conductivity: At the material's temperature. Of a field, the largest value of each entry.
        conductivity_field: That field.
        heated: Whether that temperature has changed it.
    """

    def __init__(
        self,
        law: LawLike,
        conductivity: ArrayLike | Expr = 0.0,
        density: float | None = None,
        *,
        temperature: float | None = None,
        temperature_coefficient: float | None = None,
    ) -> None:
        self.conductivity_field: SpatialField | None = None
        if isinstance(conductivity, Expr):
            if temperature_coefficient or temperature is not None:
                raise InputError(
                    "A conductivity that is a field takes no temperature. Remove temperature and "
                    "its coefficient, and give the field's values at that temperature."
                )
            self.conductivity_field = SpatialField("conductivity", conductivity, (), (3,), (3, 3))
            conductivity = 1.0  # until it is sampled
        self.law = as_law(law)
        sigma = tensor("conductivity", conductivity)
        coefficient = temperature_coefficient
        if coefficient is None:
            coefficient = usual_coefficient(self.law, sigma)
        self.conductivity = sigma / resistivity_factor(temperature, coefficient)
        self.heated = not np.array_equal(self.conductivity, sigma)
        if temperature_coefficient and not np.any(sigma):
            idle_coefficient("temperature_coefficient", "conductivity")
        elif temperature_coefficient and temperature is None:
            idle_coefficient("temperature_coefficient", "temperature")
        elif temperature not in (None, ROOM):
            idle = f"temperature = {temperature:g} changes nothing in this material"
            if not np.any(sigma):
                advice = "Give the law at that temperature, and remove the key."
                message = f"{idle}, which has no conductivity to correct. {advice}"
                warnings.warn(message, ModelWarning, stacklevel=2)
            elif coefficient is None:
                advice = "Give its temperature_coefficient, or losses at several temperatures."
                warnings.warn(f"{idle}. {advice}", ModelWarning, stacklevel=2)
        self.density = None if density is None else positive("density", density)

    def conductivity_at(self, x: Array) -> Array:
        """The tensors at positions of shape (points, gdim), or one for all."""
        field = self.conductivity_field
        return self.conductivity if field is None else _tensors(field(x))

    def take_samples(self) -> None:
        """Check those of its `conductivity_field`, which are new."""
        field = self.conductivity_field
        assert field is not None
        sigma = _tensors(field.values)
        size = np.abs(sigma).max(axis=(1, 2))
        skew = np.abs(sigma - sigma.swapaxes(1, 2)).max(axis=(1, 2))
        field.require(skew <= 1e-12 * size, "symmetric")
        # Which conductors touch is known by region, so a part that insulates must be another.
        field.require(np.linalg.eigvalsh(sigma)[:, 0] > -1e-12 * size, "positive in all its region")
        self.conductivity = sigma.max(axis=0)

    @property
    def magnetic(self) -> bool:
        return not isinstance(self.law, Linear) or bool(self.law.relative_permeability.max() > 1)


AIR = Material(Linear(1.0))
