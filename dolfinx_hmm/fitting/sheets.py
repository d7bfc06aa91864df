"""A steel's data in one direction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fitting.cycles import Cycles
from dolfinx_hmm.materials.curves import BHCurve
from dolfinx_hmm.materials.datasheet import Loop, LossTable
from dolfinx_hmm.materials.law import MU0

BEYOND_THE_CURVE = 1.25
"""The saturation is extrapolated from the curve, up to this factor on its last polarization."""


class DataSheet(NamedTuple):
    """What was measured in one direction; see `fit_steel`."""

    curve: BHCurve | None = None
    losses: LossTable | None = None
    loops: Sequence[Loop] = ()

    def first_curve(self) -> BHCurve:
        if self.losses is None and not self.loops:
            raise InputError("A steel needs its losses, or loops.")
        if self.curve is not None:
            return self.curve
        if len(self.loops) < 3:
            raise InputError("A steel needs a B-H curve, or else three or more loops.")
        b, h = np.sort([[np.ptp(loop.b) / 2, np.ptp(loop.h) / 2] for loop in self.loops], axis=0).T
        return BHCurve(b, h)

    def saturation(self) -> float:
        curve = self.first_curve()
        last = curve.b[-1] - MU0 * curve.h[-1]
        return float(f"{np.clip(curve.saturation, last, BEYOND_THE_CURVE * last):.3g}")

    def numbers(self) -> list[object]:
        curve = self.first_curve()
        return [curve.b, curve.h, self.losses and self.losses.numbers(), self.loops]


def cycles_of(table: LossTable, curve: BHCurve) -> Cycles:
    """With no offset yet."""
    b = table.b
    if table.polarization:
        # B = J + μ0 H on the curve. Beyond its end H stays at its last value.
        grid = np.linspace(0, curve.b[-1], 2000)
        h = curve.curve(grid)
        b = b + MU0 * np.interp(b, np.maximum.accumulate(grid - MU0 * h), h)
    return Cycles(table.frequency, b, 0 * b, table.duty, table.falling)
