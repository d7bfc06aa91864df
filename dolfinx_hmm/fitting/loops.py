"""Measured hysteresis loops, as equations for a law's coefficients."""

from collections.abc import Sequence

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.fitting.coefficients import Rows
from dolfinx_hmm.fitting.terms import Terms
from dolfinx_hmm.materials.datasheet import Loop

LOOP_POINTS = 12
"""At which each loop's width is compared."""

WIDTH_PRECISION, AREA_PRECISION = 0.1, 0.01
"""Of a loop: it is its area that makes the loss."""


def loop_area(loop: Loop) -> float:
    """In J/m³."""
    return float((loop.h + np.roll(loop.h, 1)) @ (loop.b - np.roll(loop.b, 1)) / 2)


def _half_widths(loop: Loop, b: Array) -> Array:
    """Half the distance between the branches, at flux densities from the loop's middle."""
    start = loop.b.argmin()
    flux = np.roll(loop.b - (loop.b.max() + loop.b.min()) / 2, -start)
    h = np.roll(loop.h, -start)
    top = flux.argmax()
    rising, falling = slice(top + 1), slice(None, top - 1, -1)
    up, down = (np.interp(b, np.maximum.accumulate(flux[s]), h[s]) for s in (rising, falling))
    return np.asarray(up - down) / 2


def loop_rows(
    loops: Sequence[Loop], terms: Terms, frequency: float, eddy: float, fill: float
) -> Rows:
    """Each loop's area and widths. `eddy` is the field of a uniform ∂t b of 1 T/s."""
    rows = []
    angles = (np.arange(8 * LOOP_POINTS) + 0.5) / (8 * LOOP_POINTS) * np.pi - np.pi / 2
    for loop in loops:
        peak = np.ptp(loop.b) / 2
        b, rate = peak * np.sin(angles) / fill, 2 * np.pi * frequency * peak * np.cos(angles) / fill
        basis = terms.half_widths(b, float(peak / fill), rate)
        widths, area = _half_widths(loop, fill * b) - eddy * rate, loop_area(loop)
        way = 2 * peak * np.cos(angles) * np.pi / len(angles)  # Both branches' share of ∮ db.
        few, mean = slice(4, None, 8), area / (4 * peak)
        error = WIDTH_PRECISION * np.maximum(abs(widths[few]), mean)
        rows.append(Rows(basis[few], widths[few], error))
        rest = np.array([area - eddy * way @ rate])
        rows.append(Rows(np.array([way @ basis]), rest, np.array([AREA_PRECISION * area])))
    return Rows(*map(np.concatenate, zip(*rows, strict=True)))
