"""A loss table at one temperature, from one at several."""

import numpy as np
from scipy.interpolate import CubicSpline

from dolfinx_hmm.arrays import Array, Indices, Mask
from dolfinx_hmm.errors import InputError, number
from dolfinx_hmm.materials.datasheet import LossTable
from dolfinx_hmm.materials.material import TEMPERATURES

SAME_TEMPERATURE = 4.0
"""In K. Points with no wider gap between their temperatures are at one."""

NEAR = 5.0
"""In K: how far beyond its ends a table is used without a warning."""

RIDGE, STIFFER = 1e-3, 100
"""At a temperature with few points, it gives the loss the shape that it has at the others.
The curvatures are held more firmly than the slopes."""


def _levels(temperatures: Array) -> tuple[Array, Indices]:
    """The distinct temperatures, and each point's among them."""
    ordered = np.unique(temperatures)
    starts = ordered[np.diff(ordered, prepend=-np.inf) > SAME_TEMPERATURE]
    # A sweep in small steps is not one temperature.
    if np.ptp(ordered) > 3 * SAME_TEMPERATURE * len(starts):
        starts = np.arange(ordered[0], ordered[-1], 2 * SAME_TEMPERATURE)
    level = np.unique(np.searchsorted(starts, temperatures, "right"), return_inverse=True)[1]
    return np.bincount(level, temperatures) / np.bincount(level), level


def _features(table: LossTable) -> Array:
    """A parabola in these describes the logarithm of a loss."""
    sine: Mask = np.isnan(table.duty)
    steep = np.where(sine, 0.0, np.log((1 / table.duty + 1 / table.falling) / 4))
    given = [np.log(table.frequency), np.log(table.b), table.bias, steep, sine.astype(float)]
    scaled = [(row - row.mean()) / row.std() for row in given if np.ptp(row) > 1e-9]
    x = np.vstack([np.ones(len(table)), *scaled])
    first, second = np.triu_indices(len(x))
    return np.asarray((x[first] * x[second]).T)


def _log_losses(table: LossTable, level: Indices) -> Array:
    """Smooth guesses at each point's log loss at each temperature, shape (levels, points)."""
    features, levels = _features(table), level.max() + 1
    own = np.hstack([features * (level == k)[:, None] for k in range(levels)])
    whole, size = np.hstack([features, own]), features.shape[1]
    slopes = int(np.sqrt(2 * size)) - 1  # They follow the constant, and the curvatures follow them.
    weights = np.repeat([0, 1, STIFFER], [1, slopes, size - 1 - slopes])
    shrunk = np.append(np.zeros(size), np.tile(weights, levels))
    normal = whole.T @ whole + np.diag(RIDGE * shrunk + 1e-9)
    found = np.linalg.solve(normal, whole.T @ np.log(table.loss)).reshape(-1, size)
    return np.asarray(found[1:] @ features.T)


def idle_coefficient(temperature: float | None, coefficient: float | None) -> list[str]:
    if temperature is not None or coefficient is None:
        return []
    return ["temperature_coefficient changes nothing without a temperature. Give one."]


def _by_formula(table: LossTable, temperature: float | None) -> LossTable:
    """With its temperature terms applied."""
    ct0, ct1, ct2 = table.ct0, table.ct1, table.ct2
    if not (ct1.any() or ct2.any()):
        t, holds_at = 0.0, table.temperature
    elif temperature is None:
        raise InputError("The losses have the terms ct1 or ct2. Give the material's temperature.")
    else:
        t = number("temperature", temperature, *TEMPERATURES)
        holds_at = np.full(len(table), t)
    factor = ct0 - ct1 * t + ct2 * t**2
    if factor.min() <= 0:
        raise InputError(
            f"ct0 - ct1 T + ct2 T² is {factor.min():.3g} at {t:g} °C, and must be above 0. Check "
            "these three, which are for T in °C."
        )
    scaled = {"loss": table.loss * factor, "precision": table.precision * factor}
    return table.replace(**scaled, temperature=holds_at, ct0=1, ct1=0, ct2=0)


def at_temperature(table: LossTable, temperature: float | None) -> tuple[LossTable, list[str]]:
    """Its points at that temperature, and warnings.

    Between two of the table's, the points of both are scaled to it, by a spline of the smoothed
    loss over the temperature.
    """
    follows = (table.ct1 != 0) | (table.ct2 != 0)
    table = _by_formula(table, temperature)
    if follows.any() and not follows.all():
        return table, [
            f"temperature = {temperature:g} leaves the losses of some steinmetz sets as they "
            "are. Give ct0, ct1 and ct2 for each."
        ]
    if np.isnan(table.temperature).any():
        return table, []
    levels, level = _levels(table.temperature)
    listed = ", ".join(f"{t:.0f}" for t in levels)
    if temperature is None:
        if len(levels) > 1:
            raise InputError(f"The losses are given at {listed} °C. Choose with temperature.")
        return table, []
    wanted = float(np.clip(number("temperature", temperature, *TEMPERATURES), *levels[[0, -1]]))
    messages = [
        f"The losses are given at {listed} °C only, so those at {wanted:.0f} °C stand for "
        f"temperature = {temperature:g}."
    ] * (abs(wanted - temperature) > NEAR)
    chosen = np.flatnonzero(abs(levels - wanted) < 1)
    if exact := len(chosen) > 0:
        wanted = float(levels[chosen[0]])
    else:
        chosen = np.searchsorted(levels, wanted) + np.array([-1, 0])
    # A data sheet has a whole table at one temperature, and a point or two at the others.
    counts = np.bincount(level)
    if counts.max() >= 2 * counts[chosen].max():
        chosen, exact = np.append(chosen, counts.argmax()), False
    if not exact:
        logs = _log_losses(table, level)
        factor = np.exp(CubicSpline(levels, logs)(wanted) - logs[level, np.arange(len(table))])
        table = table.replace(loss=table.loss * factor, precision=table.precision * factor)
    return table.select(np.isin(level, chosen)).replace(temperature=wanted), messages
