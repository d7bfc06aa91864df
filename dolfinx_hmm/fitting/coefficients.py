"""A law's coefficients from linear data, by least squares with no negative value; and its curve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression, nnls

from dolfinx_hmm.arrays import TINY, Array
from dolfinx_hmm.fitting.cycles import Cycles
from dolfinx_hmm.fitting.terms import Terms
from dolfinx_hmm.materials.curves import BHCurve
from dolfinx_hmm.materials.datasheet import LossTable
from dolfinx_hmm.materials.law import MU0

PRECISION = 0.01
"""Of a data sheet's loss, apart from the rounding of its digits."""

DISTINCT_FREQUENCIES = 1.1
"""Hysteresis and excess loss can be told apart if the frequencies span this factor."""

LEAST_SLOPE = 0.1
"""Of the reversible curve, in units of the measured curve's least h / b."""

CURVE_POINTS = 80
"""Of the reversible curve, besides the measured ones."""

CLOSEST = 0.2
"""Two of them are at least this share of their usual distance apart."""

HALVINGS, DOUBT = 3, 0.3
"""Below its table, the loss is continued by a power of b for so many halvings. Each adds this to
the relative error of that guess."""

DIGITS = 5
"""Parameters are rounded to these, so that another machine finds the very same ones."""


class Rows(NamedTuple):
    """Equations `matrix` coefficients = `target`, each with its expected error."""

    matrix: Array
    target: Array
    error: Array


def rounded(values: Array, digits: int = DIGITS) -> Array:
    return np.array([float(f"{value:.{digits}g}") for value in values])


def table_errors(table: LossTable) -> Array:
    """A loss that is printed as 0.02 is known to a seventh, and one of 0.80 to 1%."""
    return np.hypot(PRECISION * table.loss, table.precision / np.sqrt(12))


def least_squares(equations: Sequence[Rows], ceilings: Rows) -> Array:
    """The `ceilings` may fall short of their targets. Slack variables make them equations."""
    matrix, target, error = map(np.concatenate, zip(*equations, strict=True))
    data = np.column_stack([matrix, target]) / error[:, None]
    data = np.linalg.qr(data, mode="r")  # No more rows than terms, however long the table is.
    bounds = np.column_stack([ceilings.matrix, ceilings.target]) / ceilings.error[:, None]
    both = np.vstack([data, bounds])
    whole = np.hstack([both[:, :-1], np.eye(len(both))[:, len(data) :]])
    scale = np.linalg.norm(whole, axis=0) + TINY
    found = nnls(whole / scale, both[:, -1], maxiter=100 * len(scale))[0] / scale
    return rounded(found[: matrix.shape[1]])


def _power_of_b(cycles: Cycles, loss: Array, error: Array) -> float:
    """With which the loss falls at the table's small amplitudes. Rayleigh's law has 3."""
    low = (cycles.b <= 4.5 * cycles.b.min()) & (loss > 0)
    if not low.any() or np.ptp(np.log(cycles.b[low])) < 0.3:
        return 2.0
    logs = np.column_stack([np.log(cycles.b), np.log(cycles.frequency), np.ones(len(loss))])[low]
    weights = (loss / error)[low]
    powers = np.linalg.lstsq(logs * weights[:, None], np.log(loss[low]) * weights)[0]
    return float(np.clip(powers[0], 2, 3))


def below_the_table(cycles: Cycles, loss: Array, error: Array) -> tuple[Cycles, Array, Array]:
    """Guessed points at smaller amplitudes, with their losses and errors.

    They settle the small stops, which the table cannot tell apart.
    """
    lowest = np.flatnonzero((cycles.b <= 1.5 * cycles.b.min()) & (loss > 0))
    lowest = lowest[np.unique(np.linspace(0, len(lowest) - 1, min(len(lowest), 4)).astype(int))]
    rows, halvings = np.tile(lowest, HALVINGS), np.repeat(1.0 + np.arange(HALVINGS), len(lowest))
    guess = loss[rows] / 2 ** (_power_of_b(cycles, loss, error) * halvings)
    doubt = guess * np.hypot(DOUBT * halvings, error[rows] / loss[rows])
    return cycles.select(rows)._replace(b=cycles.b[rows] / 2**halvings), guess, doubt


def least_field(first: BHCurve, b: Array) -> Array:
    return LEAST_SLOPE * (first.h[1:] / first.b[1:]).min() * b


def curve_nodes(first: BHCurve) -> Array:
    b = np.unique(rounded(np.append(np.linspace(0, first.b[-1], CURVE_POINTS + 1), first.b), 4))[1:]
    return np.asarray(b[np.append(np.diff(b) > CLOSEST * first.b[-1] / CURVE_POINTS, True)])


def law_nodes(first: BHCurve, terms: Terms) -> Array:
    """`curve_nodes` and the small radii, since the curve must bend where a stop begins to slip."""
    nodes = curve_nodes(first)
    return np.append(terms.radii[terms.radii < nodes[0] / 1.5], nodes)


def reversible_curve(first: BHCurve, b: Array, others: Array) -> Array:
    """h at some b such that, with the fields of `others`, the law follows the first curve.

    Where that would have to fall, it is the nearest curve that rises.
    """
    wanted, floor = first.curve(b), least_field(first, b)
    surplus = wanted - others - floor
    h = floor + np.maximum(isotonic_regression(surplus, weights=wanted**-2.0).x, 0)
    return rounded(np.minimum(h, b / MU0), DIGITS + 2)


def offsets(bias: Array, amplitude: Array, reversible: BHCurve, terms: Terms, k: Array) -> Array:
    """The mean b of loops whose mean h is `bias`, after a rise from rest to their peaks."""
    low, high = 0 * bias, np.full(len(bias), 2 * terms.saturation) * (bias > 0)
    swing = amplitude[:, None] * np.cos(np.pi * (np.arange(8) + 0.5) / 8)
    for _ in range(30 * bool(bias.any())):
        b = (low + high) / 2
        held = np.maximum(np.minimum((b + amplitude)[:, None], terms.radii) - amplitude[:, None], 0)
        flux = b[:, None] + swing
        h = (np.sign(flux) * reversible.curve(abs(flux))).mean(axis=1) + terms.weights(b) * held @ k
        low, high = np.where(h < bias, b, low), np.where(h < bias, high, b)
    return np.asarray(low)
