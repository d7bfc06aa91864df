"""The error of a result, from a finer and a coarser one."""

from typing import NamedTuple

import numpy as np

ORDERS = np.linspace(0.5, 2, 151)
"""Those that are believed. Elements and steps are of the second order at best."""

CAUTIOUS_ORDER = 1.0
"""Where the results do not show one."""


class Level(NamedTuple):
    """A result, and the size of its steps or elements over that in the case as it is given."""

    value: float
    size: float


class Estimate(NamedTuple):
    """The finer result's relative change, the order, and the given result's relative error."""

    change: float
    order: float
    error: float


def extrapolate(given: float, finer: Level, coarser: Level | None) -> Estimate:
    """For results that go like limit + constant × size^order."""
    step, order = finer.value - given, CAUTIOUS_ORDER
    if coarser is not None and step * (given - coarser.value) > 0:
        ratios = (coarser.size**ORDERS - 1) / (1 - finer.size**ORDERS)
        order = float(np.interp((given - coarser.value) / step, ratios, ORDERS))
    limit = given + step / (1 - finer.size**order)
    # A result that falls steeply has a limit near zero, against which any error is huge.
    return Estimate(step / given, order, (given - limit) / max(limit, finer.value / 2))
