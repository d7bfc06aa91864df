"""Permanent magnets."""

import warnings

from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from dolfinx_hmm.errors import InputError, ModelWarning, number, positive
from dolfinx_hmm.materials.material import ROOM, TEMPERATURES, Material, idle_coefficient
from dolfinx_hmm.materials.reversible import Linear

MOST_REMANENCE = 2.5
"""In T. No material saturates above it, so a larger number is in mT or in kG."""

LEAST_COERCIVITY = 5e3
"""In A/m. Alnico has ten times as much, so a smaller number is in kA/m or in kOe."""

STEEPEST = 0.01
"""In 1/K. No magnet changes faster, so a larger coefficient is in %/K."""


def _warmed(name: str, value: float, coefficient: float, temperature: float | None) -> float:
    """A remanence or a coercivity at a temperature, from that at 20 °C."""
    key = f"{name}_coefficient"
    if abs(number(key, coefficient)) > STEEPEST:
        raise InputError(f"{key} is in 1/K. For {coefficient:g} %/K, write {coefficient / 100:g}.")
    if temperature is None:
        if coefficient:
            idle_coefficient(key, "temperature")
        return value
    if (factor := 1 + coefficient * (temperature - ROOM)) <= 0:
        raise InputError(f"At {temperature:g} °C, {key} leaves no {name}. Check both.")
    return value * factor


def _doubts(
    temperature: float | None, resistivity: float | None, remanence: float | None
) -> list[str]:
    """Of a temperature, and of the coefficients of the resistivity and the remanence."""
    if remanence is not None and remanence > 0:
        return [
            f"remanence_coefficient = {remanence:g} makes the magnet stronger as it warms. A real "
            f"one weakens: write {-remanence:g}."
        ]
    if remanence is not None or temperature in (None, ROOM):
        return []
    advice = (
        "Give its remanence_coefficient, such as -0.0012 for NdFeB; or set that to 0, if the "
        "remanence is the one at that temperature."
    )
    if resistivity is not None and resistivity < 0:
        advice = (
            "temperature_coefficient is that of the resistivity. For the remanence, write "
            f"remanence_coefficient = {resistivity:g} in its place."
        )
    return [f"temperature = {temperature:g} changes nothing in this magnet's remanence. {advice}"]


class Magnet(Material):
    """b = remanence + μ0 μr h along its recoil line. Its `Region` gives the direction.

    Args:
        remanence: In T: at 20 °C if it has a coefficient, and else at the working temperature.
        relative_permeability: That of the recoil line.
        conductivity: In S/m, for its eddy currents.
        density: In kg/m³.
        coercivity: In A/m, likewise. A run warns if the field against the magnetization is larger.
        temperature: In °C.
        temperature_coefficient: Of the resistivity, in 1/K from 20 °C.
        remanence_coefficient: Likewise of the remanence. It is about -0.0012 for NdFeB.
        coercivity_coefficient: Likewise of the coercivity.

    Attributes:
        remanence: At its temperature.
        coercivity: Likewise.
    """

    def __init__(
        self,
        remanence: float,
        relative_permeability: float = 1.05,
        conductivity: ArrayLike | Expr = 0.0,
        density: float | None = None,
        *,
        coercivity: float | None = None,
        temperature: float | None = None,
        temperature_coefficient: float | None = None,
        remanence_coefficient: float | None = None,
        coercivity_coefficient: float | None = None,
    ) -> None:
        self.remanence = positive("remanence", remanence)
        if self.remanence > MOST_REMANENCE:
            raise InputError(f"remanence is in tesla, so it cannot be {self.remanence:g}.")
        self.coercivity = None if coercivity is None else positive("coercivity", coercivity)
        if self.coercivity is not None and self.coercivity < LEAST_COERCIVITY:
            raise InputError(f"coercivity is in A/m, so it cannot be {self.coercivity:g}.")
        if temperature is not None:
            number("temperature", temperature, *TEMPERATURES)
        super().__init__(
            Linear(number("relative_permeability", relative_permeability, 1)),
            conductivity,
            density,
            temperature=temperature if temperature_coefficient else None,
            temperature_coefficient=temperature_coefficient or 0.0,
        )
        if remanence_coefficient is not None:
            self.remanence = _warmed("remanence", remanence, remanence_coefficient, temperature)
        if coercivity_coefficient is not None and coercivity is not None:
            self.coercivity = _warmed("coercivity", coercivity, coercivity_coefficient, temperature)
        elif coercivity_coefficient:
            idle_coefficient("coercivity_coefficient", "coercivity")
        for message in _doubts(temperature, temperature_coefficient, remanence_coefficient):
            warnings.warn(message, ModelWarning, stacklevel=2)

    @property
    def magnetic(self) -> bool:
        return True
