"""The smallest reduced cell that repeats some exact ones."""

import numpy as np

from dolfinx_hmm.arrays import Indices
from dolfinx_hmm.backends.reduced.model import ReducedModel, Reduction
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.meso.answers import Totals
from dolfinx_hmm.meso.reduction.cubature import Fields
from dolfinx_hmm.meso.reduction.modes import LinearCell, find_modes
from dolfinx_hmm.meso.reduction.replay import Replay, distance, replay

MOST_MODES = 96
"""With more, a cell is hardly cheaper than an exact one."""

FEW_MODES = 16
"""If the cells have shown no more than these, leaving one out saves too little."""

GROWTH = 1.25
"""Of the modes from one trial to the next."""

FIRST_TAIL = 10
"""The first trial leaves out modes whose strength is so many times the goal. Errors in losses and
energies are of the second order in that."""

POINTS_A_MODE = 6
"""The most, beside a few."""

CUBATURE_SHARE = 0.5
"""Of the goal, in the first trial."""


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


def train(
    linear: LinearCell, replays: list[Replay], scheme: str, goal: float
) -> tuple[Reduction, float]:
    """The first model that repeats these cells within the goal, or else the best; and its error."""
    exact, (modes, strengths) = linear.model, find_modes(linear, replays, MOST_MODES)
    fields = [
        Fields(phase, np.vstack([r.fields[p] for r in replays]))
        for p, phase in enumerate(exact.phases)
    ]
    tails = np.sqrt(np.cumsum(strengths[::-1] ** 2))[::-1]
    count = len(modes.T) if len(modes.T) <= FEW_MODES else int((tails > FIRST_TAIL * goal).sum())
    accuracy, trials = CUBATURE_SHARE * goal, []
    while True:
        basis = np.hstack([modes[:, :count], linear.answer])
        most = POINTS_A_MODE * (count + exact.dim)
        rules = [field.cubature(basis, accuracy, most) for field in fields]
        reduction = Reduction(basis, tuple(r[0] for r in rules), tuple(r[1] for r in rules))
        model = ReducedModel(exact, reduction)
        trials.append((reduction, max(error_of(model, linear, r, scheme, goal) for r in replays)))
        if trials[-1][1] <= goal or (count == len(strengths) and accuracy < goal / 100):
            return min(trials, key=lambda trial: trial[1])
        accuracy /= 10 if count == len(strengths) else 2
        count = min(int(GROWTH * count) + 1, len(strengths))
