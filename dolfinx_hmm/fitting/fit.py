"""What a fit gives."""

import hashlib
import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, Mask
from dolfinx_hmm.errors import ModelWarning
from dolfinx_hmm.fitting.cycles import Cycles
from dolfinx_hmm.materials.core import CoreLaw
from dolfinx_hmm.materials.datasheet import LossTable
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.meso.answers import LOSSES


class FittedMaterial(Material):
    """One that knows what it was fitted to, so that a resumed run can keep the law it began with.

    Attributes:
        data: A digest of that. Checkpoints store it, so it must not change with the method.
        arguments: Those of the fit, if release 0.2.0 could have made it too.
    """

    def __init__(
        self,
        law: CoreLaw,
        conductivity: float,
        density: float | None,
        data: Sequence[object],
        arguments: Mapping[str, Any],
    ) -> None:
        super().__init__(law, conductivity, density)
        text = json.dumps([law.kind, *data], default=lambda values: np.asarray(values).tolist())
        self.data, self.arguments = hashlib.sha256(text.encode()).hexdigest()[:32], arguments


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
    """

    material: Material
    points: dict[str, Array]
    warnings: tuple[str, ...]
    loss_unit: str = "W/kg"
    built: dict[str, Array] | None = None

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


def warn_of(messages: list[str]) -> tuple[str, ...]:
    for message in messages:
        warnings.warn(message, ModelWarning, stacklevel=4)
    return tuple(messages)
