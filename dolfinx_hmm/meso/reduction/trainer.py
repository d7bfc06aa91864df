"""The life of one region's reduced cell: trained, checked against exact cells, and enriched."""

import hashlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.backends.reduced.model import ReducedModel
from dolfinx_hmm.cell.model import CellModel, Reduction
from dolfinx_hmm.lanes import LANES
from dolfinx_hmm.materials.points import MaterialPoints, guarded
from dolfinx_hmm.meso.reduction.crew import Crew
from dolfinx_hmm.meso.reduction.modes import LinearCell
from dolfinx_hmm.meso.reduction.replay import Replay, replay
from dolfinx_hmm.meso.reduction.sampling import furthest
from dolfinx_hmm.meso.reduction.trail import Paths
from dolfinx_hmm.meso.reduction.training import Candidate, candidate, error_of, train

GROUP = 4
"""A check takes so many extreme cells and so many random ones. Enriching takes twice as many."""

SMALL_CELL = 300
"""With fewer unknowns, exact cells cost so little that twice as many are taken."""

TRAINING_SHARE = 0.4
"""Of the tolerance: a model's error on its own cells. Each further enrichment halves it."""

ROUGH_GOAL, ROUGH_STEPS = 2e-2, 24
"""The error of a pilot run's model, and the most steps that it is trained on."""

MOST_CANDIDATES = 4
"""At once. Larger models are seldom needed, and the others would wait for them."""

KEPT_MODELS = 8

type Trained = dict[str, Any]
"""For later runs: the last models that passed their check, and the last refined mesh."""


def _fingerprint(model: CellModel, position: Array, tolerance: float) -> str:
    """It need not be perfect, since every run checks its model."""
    parts = [model.arrays.points, model.mass.diagonal(), [tolerance, model.size]]
    for phase in model.phases:
        b = np.linspace(0, 1, 8 * model.dim).reshape(8, 1, -1)
        parts += [phase.weights, MaterialPoints(guarded(phase.law.at, position), b.shape).update(b)]
    numbers = b"".join(np.asarray(part, dtype=np.float32).tobytes() for part in parts)
    return hashlib.sha256(numbers).hexdigest()


def _replay_part(model: CellModel, scheme: str, paths: Paths, goal: float, part: slice) -> Replay:
    return replay(model, paths, scheme, goal, snapshots=True, part=part)


class Trainer:
    """All ranks make it. Rank 0 uses it, as it leads the `crew`.

    Attributes:
        exact_cells: How many it has solved.
        error: The last check's.
    """

    trains = True

    def __init__(
        self,
        model: CellModel,
        c: float,
        position: Array,
        scheme: str,
        tolerance: float,
        region: str,
        trained: Trained,
        crew: Crew,
    ) -> None:
        self.linear, self._crew = LinearCell(model, c, position), crew
        self._replay_parts = self._crew.share(partial(_replay_part, model, scheme))
        self._candidates = self._crew.share(partial(candidate, self.linear, scheme))
        self._scheme, self._trained = scheme, trained
        self._tolerance, self._c, self._position = tolerance, c, position
        self._key = region + _fingerprint(model, position, tolerance)
        self._goal = TRAINING_SHARE * tolerance
        self._group = GROUP * (2 if model.size < SMALL_CELL else 1)
        self._replays: list[Replay] = []
        self._numbers: Indices = np.zeros(0, dtype=np.intp)  # of the cells in them
        self.exact_cells, self.error = 0, np.inf

    @property
    def kept(self) -> Reduction | None:
        """An earlier run's model of this cell."""
        return self._trained.get(self._key)

    @property
    def needs_pilot(self) -> bool:
        """Invented paths will do for a small cell. A larger one has too many ways to go."""
        return self.trains and self.kept is None and self.linear.model.size >= SMALL_CELL

    def _exact(self, paths: Paths, goal: float) -> Replay:
        self.exact_cells += len(paths.b)
        # The parts do not depend on the ranks, and so neither does the model.
        width = len(paths.b) if self.linear.model.size < SMALL_CELL else LANES
        jobs = [(paths, goal, slice(k, k + width)) for k in range(0, len(paths.b), width)]
        return Replay.of_parts(paths, self._replay_parts(jobs))

    def _train(self, replays: list[Replay], goal: float) -> Candidate:
        at_once = min(self._crew.size, MOST_CANDIDATES)
        return train(self.linear, replays, goal, self._candidates, at_once)

    def first(self, invent: Callable[[], Paths], *, rough: bool) -> Reduction:
        """A model from invented paths, which later ones do not build on."""
        paths = invent()
        if rough:
            steps = np.unique(np.linspace(0, len(paths.times) - 1, ROUGH_STEPS).astype(int))
            paths = Paths(paths.times[steps], paths.b[:, steps], paths.positions)
        goal = ROUGH_GOAL if rough else self._goal
        return self._train([self._exact(paths, goal)], goal).reduction

    def _learn(self, paths: Paths, numbers: Indices, cells: Indices) -> None:
        self._replays.append(self._exact(paths.of(cells), self._goal))
        self._numbers = np.append(self._numbers, numbers[cells])

    def _error(self, model: ReducedModel, paths: Paths, numbers: Indices) -> float:
        """On cells that it was not trained on, if there are any."""
        known = np.flatnonzero(np.isin(numbers, self._numbers))
        known = known if len(known) < len(numbers) else known[:0]
        extreme = furthest(self.linear, paths, known, self._group)
        others = np.setdiff1d(np.arange(len(numbers)), np.append(known, extreme))
        random = np.random.default_rng(len(known)).permutation(others)[: self._group]
        self._learn(paths, numbers, np.append(extreme, random))
        return error_of(model, self.linear, self._replays[-1], self._scheme, self._goal, 2)

    def check(self, reduction: Reduction, paths: Paths, numbers: Indices) -> bool:
        """Whether it meets the tolerance on a run's paths. `numbers` name their cells."""
        self.error = self._error(ReducedModel(self.linear.model, reduction), paths, numbers)
        if self.error <= self._tolerance:
            self._trained.pop(self._key, None)  # So that it becomes the newest.
            self._trained[self._key] = reduction
            if len(self._trained) > KEPT_MODELS:
                del self._trained[next(iter(self._trained))]
        return bool(self.error <= self._tolerance)

    def enriched(self, paths: Paths, numbers: Indices) -> Reduction | None:
        """A model of the run's exact cells so far and some more, unless none is good enough."""
        known = np.flatnonzero(np.isin(numbers, self._numbers))
        wanted = 2 * self._group if len(known) else 4 * GROUP
        more = furthest(self.linear, paths, known, wanted)
        if len(more):
            self._learn(paths, numbers, more)
        reduction, error = self._train(self._replays, self._goal)
        self._goal /= 2
        return reduction if error <= self._tolerance else None
