"""A loss table from a maker's Steinmetz coefficients."""

from collections.abc import Sequence

import numpy as np

from dolfinx_hmm.arrays import Array, finite_array
from dolfinx_hmm.errors import InputError, choice, number, positive
from dolfinx_hmm.materials.datasheet import LossTable
from dolfinx_hmm.materials.units import B_UNITS, FREQUENCY_UNITS, LOSS_UNITS, PER_VOLUME

SPACING = 1.5
"""The most that one of the table's frequencies or amplitudes is, over the one before."""


def _spanning(name: str, ends: Sequence[float]) -> Array:
    values = finite_array(name, ends)
    if values.shape != (2,) or not 1e-6 * values[1] <= values[0] < values[1] or values[0] <= 0:
        raise InputError(f"{name} must be two rising numbers above 0, such as [10, 200].")
    count = int(np.log(values[1] / values[0]) / np.log(SPACING)) + 2
    return np.geomspace(values[0], values[1], count)


def steinmetz(
    k: float,
    alpha: float,
    beta: float,
    *,
    loss_unit: str,
    frequency_unit: str,
    b_unit: str,
    frequency_range: Sequence[float],
    b_range: Sequence[float],
    ct0: float = 1.0,
    ct1: float = 0.0,
    ct2: float = 0.0,
) -> LossTable:
    """The losses k f^alpha B^beta under sines of the peak B, over the range where that holds.

    The units are the formula's, such as "mW/cm3", "kHz" and "T". The ranges are in them too.
    A fit multiplies the losses by ct0 − ct1 T + ct2 T², with its `temperature` T in °C.
    """
    unit = choice("loss_unit", str(loss_unit).replace("³", "3"), LOSS_UNITS)
    frequencies = _spanning("frequency_range", frequency_range)
    f, b = map(np.ravel, np.meshgrid(frequencies, _spanning("b_range", b_range)))
    if number("alpha", alpha, 0.9, 3.5) > number("beta", beta, 1.3, 4) + 0.7:
        raise InputError(
            "alpha is the power of the frequency, and beta that of B. Are they swapped?"
        )
    return LossTable(
        f * FREQUENCY_UNITS[choice("frequency_unit", frequency_unit, FREQUENCY_UNITS)],
        b * B_UNITS[choice("b_unit", b_unit, B_UNITS)],
        positive("k", k) * f**alpha * b**beta * LOSS_UNITS[unit],
        per_volume=unit in PER_VOLUME,
        precision=0.0,
        ct0=number("ct0", ct0),
        ct1=number("ct1", ct1),
        ct2=number("ct2", ct2),
    )
