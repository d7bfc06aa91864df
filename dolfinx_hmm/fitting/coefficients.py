"""The parameters of a `Steel` from linear data, by least squares with no negative coefficient."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression, nnls

from dolfinx_hmm.arrays import TINY, Array
from dolfinx_hmm.fitting.stops import Stops
from dolfinx_hmm.materials.curves import BHCurve
from dolfinx_hmm.materials.datasheet import Loop
from dolfinx_hmm.materials.law import MU0

PRECISION = 0.01
"""Of a data sheet's loss, apart from the rounding of its digits."""

PRIOR = 0.25
"""The weight, beside one measured point's, of an even spread of the coercive field over the stops.
It settles those that the data leave open."""

LEAST_SLOPE = 0.1
"""Of the reversible curve, in units of the measured curve's least h / b."""

CURVE_PRECISION = 0.03
"""Of the first curve, where the stops and that least slope would together exceed it."""

CURVE_POINTS = 80
"""Of the reversible curve, besides the measured ones."""

CLOSEST = 0.2
"""Two of them are at least this share of their usual distance apart."""

CURVE_CHECKS = (0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5)
"""Where the stops are held below the first curve, in units of the saturation."""

LOOP_POINTS = 12
"""At which each loop's width is compared."""

WIDTH_PRECISION, AREA_PRECISION = 0.1, 0.01
"""Of a loop: it is its area that makes the loss."""

DIGITS = 5
"""Parameters are rounded to these, so that another machine finds the very same ones."""


class Rows(NamedTuple):
    """Equations `matrix` (stiffnesses, c0, c1) = `target`, each with its expected error."""

    matrix: Array
    target: Array
    error: Array


def rounded(values: Array, digits: int = DIGITS) -> Array:
    return np.array([float(f"{value:.{digits}g}") for value in values])


def table_errors(losses: Array) -> Array:
    """A loss of 0.02 is known to a quarter, and one of 0.80 (which reads as 0.8) to 1%."""
    decimals = next(
        (d for d in range(9) if np.allclose(losses.round(d), losses, rtol=1e-9, atol=0)), 9
    )
    return np.hypot(PRECISION * losses, 10.0**-decimals / np.sqrt(12))


def loop_area(loop: Loop) -> float:
    """In J/m³."""
    return float((loop.h + np.roll(loop.h, 1)) @ (loop.b - np.roll(loop.b, 1)) / 2)


def _half_widths(loop: Loop, b: Array) -> Array:
    """Half the distance between the branches, at flux densities from the loop's middle."""
    flux, h = (
        np.roll(v, -loop.b.argmin()) for v in (loop.b - (loop.b.max() + loop.b.min()) / 2, loop.h)
    )
    top = flux.argmax()
    rising, falling = slice(top + 1), slice(None, top - 1, -1)
    up, down = (np.interp(b, np.maximum.accumulate(flux[s]), h[s]) for s in (rising, falling))
    return np.asarray(up - down) / 2


def loop_rows(
    loops: Sequence[Loop], stops: Stops, frequency: float, eddy: float, fill: float
) -> Rows:
    """Each loop's area and widths. `eddy` is the field of a uniform ∂t b of 1 T/s."""
    rows = []
    angles = (np.arange(8 * LOOP_POINTS) + 0.5) / (8 * LOOP_POINTS) * np.pi - np.pi / 2
    for loop in loops:
        peak = np.ptp(loop.b) / 2
        b, rate = peak * np.sin(angles) / fill, 2 * np.pi * frequency * peak * np.cos(angles) / fill
        basis = np.column_stack(
            [stops.half_widths(b, float(peak / fill)), np.sqrt(rate), b**2 * np.sqrt(rate)]
        )
        widths, area = _half_widths(loop, fill * b) - eddy * rate, loop_area(loop)
        way = 2 * peak * np.cos(angles) * np.pi / len(angles)  # Both branches' share of ∮ db.
        few, mean = slice(4, None, 8), area / (4 * peak)
        rows.append(
            Rows(basis[few], widths[few], WIDTH_PRECISION * np.maximum(abs(widths[few]), mean))
        )
        rows.append(
            Rows(
                np.array([way @ basis]),
                np.array([area - eddy * way @ rate]),
                np.array([AREA_PRECISION * area]),
            )
        )
    return Rows(*map(np.concatenate, zip(*rows, strict=True)))


def _least_field(first: BHCurve, b: Array) -> Array:
    return LEAST_SLOPE * (first.h[1:] / first.b[1:]).min() * b


def solve_coefficients(
    data: Sequence[Rows], stops: Stops, first: BHCurve, *, with_excess: bool
) -> Array:
    """The stiffnesses, c0 and c1."""
    matrix, target, error = map(np.concatenate, zip(*data, strict=True))
    matrix, target, count = matrix / error[:, None], target / error, len(stops.radii)
    if not with_excess:
        matrix[:, count:] = 0
    # Each stop's share of the coercive field, k r, should be like its neighbour's.
    usual = np.abs(target).sum() / (np.abs(matrix[:, :count] @ (1 / stops.radii)).sum() + TINY)
    prior = PRIOR * np.diff(np.diag(stops.radii), axis=0, append=0) / usual
    # The reversible curve must rise, so the stops may not exceed the first curve. A slack
    # variable that cannot be negative makes an equation of that.
    b = stops.saturation * np.array(CURVE_CHECKS)
    allowed = CURVE_PRECISION * first.curve(b)
    ceiling = (first.curve(b) - _least_field(first, b)) / allowed
    others = np.vstack([prior, stops.from_rest(b) / allowed[:, None]])
    slack = np.eye(len(matrix) + len(others))[:, -len(b) :]
    whole = np.hstack([np.vstack([matrix, np.pad(others, ((0, 0), (0, 2)))]), slack])
    scale = np.linalg.norm(whole, axis=0) + TINY
    found = nnls(whole / scale, np.concatenate([target, np.zeros(count), ceiling]), maxiter=1000)[0]
    return rounded(found / scale)[: count + 2]


def reversible_curve(first: BHCurve, stops: Stops, stiffnesses: Array) -> tuple[Array, Array]:
    """b and h such that, with the stops, a rise from rest follows the first curve.

    Where that would have to fall, it is the nearest curve that rises.
    """
    b = np.unique(rounded(np.append(np.linspace(0, first.b[-1], CURVE_POINTS + 1), first.b), 4))[1:]
    b = b[np.append(np.diff(b) > CLOSEST * first.b[-1] / CURVE_POINTS, True)]
    wanted, floor = first.curve(b), _least_field(first, b)
    surplus = wanted - stops.from_rest(b) @ stiffnesses - floor
    h = floor + np.maximum(isotonic_regression(surplus, weights=wanted**-2.0).x, 0)
    return b, rounded(np.minimum(h, b / MU0), DIGITS + 2)
