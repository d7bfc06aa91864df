"""Permanent magnets."""

import warnings

from numpy.typing import ArrayLike

from dolfinx_hmm.errors import InputError, ModelWarning, number, positive
from dolfinx_hmm.materials.material import ROOM, Material
from dolfinx_hmm.materials.reversible import Linear

MOST_REMANENCE = 2.5
"""In T. No material saturates above it, so a larger number is in mT or in kG."""

LEAST_COERCIVITY = 5e3
"""In A/m. Alnico has ten times as much, so a smaller number is in kA/m or in kOe."""


class Magnet(Material):
    """b = remanence + μ0 μr h along its recoil line. Its `Region` gives the direction.

    Args:
        remanence: In T, at the magnet's working temperature.
        relative_permeability: That of the recoil line.
        conductivity: In S/m, for its eddy currents.
        density: In kg/m³.
        coercivity: In A/m. A run warns if the field against the magnetization is larger.
        temperature: In °C. It corrects the conductivity only.
        temperature_coefficient: Of the resistivity.
    """

    def __init__(
        self,
        remanence: float,
        relative_permeability: float = 1.05,
        conductivity: ArrayLike = 0.0,
        density: float | None = None,
        *,
        coercivity: float | None = None,
        temperature: float | None = None,
        temperature_coefficient: float | None = None,
    ) -> None:
        self.remanence = positive("remanence", remanence)
        if self.remanence > MOST_REMANENCE:
            raise InputError(f"remanence is in tesla, so it cannot be {self.remanence:g}.")
        self.coercivity = None if coercivity is None else positive("coercivity", coercivity)
        if self.coercivity is not None and self.coercivity < LEAST_COERCIVITY:
            raise InputError(f"coercivity is in A/m, so it cannot be {self.coercivity:g}.")
        if temperature_coefficient is None and temperature not in (None, ROOM):
            message = (
                f"temperature = {temperature} changes nothing in this magnet. Give its remanence "
                "and its coercivity at that temperature."
            )
            warnings.warn(message, ModelWarning, stacklevel=2)
            temperature = None
        super().__init__(
            Linear(number("relative_permeability", relative_permeability, 1)),
            conductivity,
            density,
            temperature=temperature,
            temperature_coefficient=temperature_coefficient or 0.0,
        )

    @property
    def magnetic(self) -> bool:
        return True
