"""How many points a region's sheets need. Finer polynomials tell, on the paths of the run."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from dolfinx_hmm.arrays import Indices
from dolfinx_hmm.backends.reduced.model import ReducedModel
from dolfinx_hmm.cell.model import CellModel, Reduction
from dolfinx_hmm.meso.answers import Totals
from dolfinx_hmm.meso.reduction.replay import distance, mean_distance, replay
from dolfinx_hmm.meso.reduction.trail import Paths
from dolfinx_hmm.meso.reduction.trainer import Trainer
from dolfinx_hmm.meso.sheets.polynomials import Polynomials

SAMPLE = 64
"""The sheets, evenly spread, that go through their paths again."""

FEWEST, POINTS_A_ROOT = 3, 2.1
"""The first guess: at least so many points, and so many for the root of `Polynomials.depths`."""

MOST_POINTS = 48
"""With more, their dense matrix costs as much as the layers do."""

GROWTH, MARGIN = 1.25, 0.6
"""After a failure the points grow by this factor, until this share of the tolerance is left."""


def _totals(
    exact: CellModel, scheme: str, reduction: Reduction, paths: Paths, goal: float
) -> Totals:
    return replay(ReducedModel(exact, reduction), paths, scheme, goal, snapshots=False).totals


class SheetTrainer(Trainer):
    """It trains nothing, and solves no layered sheet."""

    trains, _points, _spare_points, _measure = False, FEWEST, 2, staticmethod(distance)

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._answers = self._crew.share(partial(_totals, self.linear.model, self._scheme))

    @cached_property
    def _polynomials(self) -> Polynomials:
        return Polynomials(self.linear.model, self._c, self._position)

    def first(self, invent: Callable[[], Paths], *, rough: bool) -> Reduction:
        points = max(FEWEST, int(POINTS_A_ROOT * math.sqrt(self._polynomials.depths)))
        return self._polynomials.reduction(min(points * self._spare_points, MOST_POINTS))

    def _error(self, model: ReducedModel, paths: Paths, numbers: Indices) -> float:
        self._points = len(model.phases[0].weights)
        if model.reduction.is_polynomial and self._points == self._polynomials.most:
            return 0.0
        paths = paths.of(np.unique(np.linspace(0, len(numbers) - 1, SAMPLE).astype(int)))
        both = model.reduction, self._polynomials.reduction(2 * self._points + 1)
        found, finer = self._answers([(each, paths, self._goal) for each in both])
        self.exact_cells += len(paths.b)
        return self._measure(found, finer, paths.times, self.linear.softness)

    def enriched(self, paths: Paths, numbers: Indices) -> Reduction | None:
        while (points := math.ceil(GROWTH * self._points)) <= MOST_POINTS:
            model = self._polynomials.reduced(points)
            if self._error(model, paths, numbers) <= MARGIN * self._tolerance:
                return model.reduction
        return None


class MeanSheetTrainer(SheetTrainer):
    """Its error is that of the mean loss and the rms field.

    A few points miss just when a front passes through the sheet, but not what it costs.
    """

    _spare_points, _measure = 1, staticmethod(mean_distance)
