"""What a fit gives."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, Mask
from dolfinx_hmm.errors import ModelWarning
from dolfinx_hmm.fitting.cache import digest
from dolfinx_hmm.fitting.cycles import Cycles
from dolfinx_hmm.materials.core import CoreLaw
from dolfinx_hmm.materials.datasheet import LossTable
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.meso.answers import LOSSES

POOR_WORST = 0.15
"""The error at one point, beyond its rounding, at which a fit is warned of."""

SHORT, SCATTER = 20, 2.0
"""The more points are measured, the further off the worst is by chance. So it may be off by so
many more median errors, for each doubling of a table beyond so many points."""


class FittedMaterial(Material):
    """One that knows what it was fitted to, so that a resumed run can keep the law it began with.

    Attributes:
        data: A digest of that. Checkpoints store it, so it must not change with the method.
        arguments: Those of the fit, if release 0.2.0 could have made it too.
        conductivity_factor: The fit's, which `conductivity` includes.
    """

    def __init__(
        self,
        law: CoreLaw,
        conductivity: float,
        density: float | None,
        data: Sequence[object],
        arguments: Mapping[str, Any],
        conductivity_factor: float = 1.0,
    ) -> None:
        super().__init__(law, conductivity, density)
        self._given_conductivity = self.conductivity
        self.conductivity_factor = conductivity_factor
        self.conductivity = conductivity_factor * self._given_conductivity
        self.data = digest([law.kind, *data])
        self.arguments = arguments

    def with_fit(self, law: CoreLaw, conductivity_factor: float) -> Self:
        """The same, as another fit of its data has made it."""
        twin = copy.copy(self)
        twin.law = law
        twin.conductivity_factor = conductivity_factor
        twin.conductivity = conductivity_factor * self._given_conductivity
        return twin


@dataclass(frozen=True)
class SteelFit:
    """A fitted steel, ferrite or powder.

    Attributes:
        material: Its law, conductivity and density.
        points: For each point of the loss tables, the columns `frequency`, `b`, `measured_loss`,
            `modelled_loss` and its parts `eddy_loss`, `hysteresis_loss` and `excess_loss`;
            `fitted`, 1 if the fit used it; the model's `h_peak`; its `duty`, 0 for a sine, its
            `falling` and its `bias`; and `across`, 1 across the rolling direction. A loop that is
            fitted counts as a point at 1 Hz.
        warnings: What was warned of.
        loss_unit: Of `points`.
        built: If the steel is corrected for a built core, the same columns for that core's points,
            with the `sheet_loss` and the `build_factor` over it. `points` are then the sheet's.
        conductivity_factor: On the given conductivity. That of `material` includes it.
    """

    material: Material
    points: dict[str, Array]
    warnings: tuple[str, ...]
    loss_unit: str = "W/kg"
    built: dict[str, Array] | None = None
    conductivity_factor: float = 1.0

    @property
    def law(self) -> CoreLaw:
        assert isinstance(self.material.law, CoreLaw)
        return self.material.law

    @property
    def errors(self) -> Array:
        """The relative error at each point."""
        return self.points["modelled_loss"] / self.points["measured_loss"] - 1


def point_columns(
    table: LossTable, cycles: Cycles, losses: Array, used: Mask, peak_h: Array
) -> Json:
    """Of `SteelFit.points`, as lists. `losses` has a column for each of `LOSSES`."""
    columns = {"frequency": cycles.frequency, "b": cycles.b, "measured_loss": table.loss}
    columns |= {"modelled_loss": losses.sum(axis=1), **dict(zip(LOSSES, losses.T, strict=True))}
    columns |= {"fitted": 1.0 * used, "h_peak": peak_h, "duty": np.nan_to_num(table.duty)}
    columns |= {"falling": np.nan_to_num(table.falling), "bias": table.bias}
    return {name: values.tolist() for name, values in columns.items()}


def misfits(points: Json, expected: Array) -> tuple[Array, str]:
    """The relative errors of the fitted points beyond those `expected`; and where the worst is."""
    f, b, measured, modelled, used = (
        np.array(points[name])
        for name in ("frequency", "b", "measured_loss", "modelled_loss", "fitted")
    )
    errors = used * np.maximum(abs(modelled - measured) - expected, 0) / measured
    rms, worst = np.sqrt(np.mean(errors[used > 0] ** 2)), errors.argmax()
    words = f"by {rms:.0%} rms, and by {errors[worst]:.0%} at {f[worst]:g} Hz and {b[worst]:.3g} T"
    return errors[used > 0], words


def poor_fit(points: Json, expected: Array, most_rms: float, *, scattered: bool = False) -> str:
    """How far off a fit is, if too far as a whole or at one point. Else nothing.

    A table that is `scattered` may hold raw measurements, which no maker has smoothed.
    """
    errors, words = misfits(points, expected)
    worst = POOR_WORST
    if scattered and len(errors) > SHORT:
        usual = np.median(misfits(points, 0 * expected)[0])
        worst += SCATTER * usual * np.log2(len(errors) / SHORT)
    return words if np.sqrt(np.mean(errors**2)) > most_rms or errors.max() > worst else ""


def warn_of(messages: list[str]) -> tuple[str, ...]:
    for message in messages:
        warnings.warn(message, ModelWarning, stacklevel=4)
    return tuple(messages)
