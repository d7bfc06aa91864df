"""The user's choice of what a run keeps."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dolfinx_hmm.arrays import finite_array
from dolfinx_hmm.errors import InputError, ModelWarning, choice, count


@dataclass(frozen=True, kw_only=True)
class Store:
    """Which fields a run keeps. The quantities are kept at every step.

    Attributes:
        every: Keep every so many steps, and the last. By default about 50 steps are kept, and
            fewer on a mesh of over 40,000 elements.
        steps: Keep these steps instead, counted from 1. An empty list keeps no fields.
        cells: "centre" for the cell nearest the middle of each region, "all", "none", or points
            in metres, for the cell nearest to each.
        probes: Points in metres by name. b and h there are kept in every row of the quantities.
    """

    every: int | None = None
    steps: Sequence[int] | None = None
    cells: str | Sequence[Sequence[float]] = "centre"
    probes: Mapping[str, Sequence[float]] | None = None

    def __post_init__(self) -> None:
        if self.every is not None:
            count("every", self.every)
        if self.steps is not None and (isinstance(self.steps, str) or not np.iterable(self.steps)):
            raise InputError(f"steps must be a list of step numbers, not {self.steps!r}.")
        if self.every is not None and self.steps is not None and len(self.steps):
            message = "every has no effect, since steps are listed too. Remove one of them."
            warnings.warn(message, ModelWarning, stacklevel=3)
        if isinstance(self.cells, str):
            choice("cells", self.cells, ("centre", "all", "none"))
        elif finite_array("cells", self.cells).shape[1:] not in ((2,), (3,)):
            raise InputError("cells must be a list of points, such as [[0.01, 0.02]].")
        if not isinstance(self.probes, Mapping | None):
            raise InputError("probes must be a table of points, such as { gap = [0.01, 0.02] }.")
        for name, point in (self.probes or {}).items():
            if finite_array(f"The probe '{name}'", point).shape not in ((2,), (3,)):
                raise InputError(f"The probe '{name}' must be a point of 2 or 3 coordinates.")

    def chosen_steps(self, steps: int, elements: int) -> set[int]:
        if self.steps is not None:
            return {count("A step to store", step, 1, steps) for step in self.steps}
        every = self.every or -(-steps // int(np.clip(2e6 // elements, 4, 50)))
        return {*range(every, steps, every), steps}
