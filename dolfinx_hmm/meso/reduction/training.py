"""The smallest reduced cell that repeats some exact ones."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.backends.reduced.model import ReducedModel
from dolfinx_hmm.cell.model import Reduction
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.meso.answers import Totals
from dolfinx_hmm.meso.reduction.crew import Job
from dolfinx_hmm.meso.reduction.cubature import cubature, field_modes
from dolfinx_hmm.meso.reduction.modes import LinearCell, find_modes
from dolfinx_hmm.meso.reduction.replay import Replay, distance, replay

MOST_MODES = 96
"""With more, a cell is hardly cheaper than an exact one."""

FEW_MODES = 16
"""If the cells have shown no more than these, leaving one out saves too little."""

GROWTH = 1.25
"""Of the modes from one candidate to the next."""

FIRST_TAIL = 10
"""The first candidate leaves out modes whose strength is so many times the goal. Errors in losses
and energies are of the second order in that."""

POINTS_A_MODE = 6
"""The most, beside a few."""

CUBATURE_SHARE = 0.5
"""Of the goal, in the first candidate."""


def error_of(
    model: ReducedModel,
    linear: LinearCell,
    exact: Replay,
    scheme: str,
    goal: float,
    groups: int = 1,
) -> float:
    """Against exact cells; the worst of so many equal groups of them."""
    try:
        found = replay(model, exact.paths, scheme, goal, snapshots=False).totals
    except ConvergenceError:
        return np.inf

    def error(cells: Indices) -> float:
        ours, theirs = (Totals(*(v[cells] for v in totals)) for totals in (found, exact.totals))
        return distance(ours, theirs, exact.paths.times, linear.softness)

    return max(map(error, np.array_split(np.arange(len(found.h)), min(groups, len(found.h)))))


class Candidate(NamedTuple):
    """A reduced model, and its error on the cells that it was made from."""

    reduction: Reduction
    error: float


def candidate(
    linear: LinearCell,
    scheme: str,
    basis: Array,
    accuracy: float,
    fields: list[Array],
    replays: list[Replay],
    goal: float,
) -> Candidate:
    """With this basis, and a cubature of this accuracy for each phase's `field_modes`."""
    exact, most = linear.model, POINTS_A_MODE * basis.shape[1]
    rules = [
        cubature(*pair, basis, accuracy, most) for pair in zip(exact.phases, fields, strict=True)
    ]
    reduction = Reduction(basis, tuple(r[0] for r in rules), tuple(r[1] for r in rules))
    model = ReducedModel(exact, reduction)
    return Candidate(reduction, max(error_of(model, linear, r, scheme, goal) for r in replays))


def _sizes(strengths: Array, goal: float) -> Iterator[tuple[int, float]]:
    """The modes and the cubature's accuracy of each candidate."""
    tails, most = np.sqrt(np.cumsum(strengths[::-1] ** 2))[::-1], len(strengths)
    count = most if most <= FEW_MODES else int((tails > FIRST_TAIL * goal).sum())
    accuracy = CUBATURE_SHARE * goal
    yield count, accuracy
    while count < most or accuracy >= goal / 100:
        accuracy /= 10 if count == most else 2
        count = min(int(GROWTH * count) + 1, most)
        yield count, accuracy


def train(
    linear: LinearCell,
    replays: list[Replay],
    goal: float,
    attempt: Callable[[list[Job]], list[Candidate]],
    at_once: int,
) -> Candidate:
    """The first model that repeats these cells within the goal, or else the best.

    `attempt` makes each `candidate` from its later arguments, so many at once.
    """
    modes, strengths = find_modes(linear, replays, MOST_MODES)
    fields = [
        field_modes(phase, np.vstack([r.fields[p] for r in replays]))
        for p, phase in enumerate(linear.model.phases)
    ]
    answers = [r.without_snapshots() for r in replays]
    candidates: list[Candidate] = []
    for sizes in itertools.batched(_sizes(strengths, goal), at_once):
        jobs = [
            (np.hstack([modes[:, :count], linear.answer]), accuracy, fields, answers, goal)
            for count, accuracy in sizes
        ]
        candidates += attempt(jobs)
        if good := [each for each in candidates if each.error <= goal]:
            return good[0]
    return min(candidates, key=lambda each: each.error)
