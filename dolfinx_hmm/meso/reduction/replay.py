"""Cells driven along given paths, and how far two models' answers are apart."""

from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, largest
from dolfinx_hmm.backends.choice import one_batch
from dolfinx_hmm.cell.model import CellModel
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.meso.answers import LOSSES, Effort, Totals
from dolfinx_hmm.meso.batch import Batch
from dolfinx_hmm.meso.reduction.trail import Paths
from dolfinx_hmm.meso.solver import CellSolver, joined

STATE_SNAPSHOTS, FIELD_SNAPSHOTS = 400, 160
"""The most that one replay keeps, over all its cells."""

SOLVER_MARGIN = 30
"""The cells are solved so much better than the reduction is to be."""

MINOR_LOSS = 1e-3
"""A kind of loss is measured against at least this share of the whole."""

EVERY = slice(None)


class Replay(NamedTuple):
    """What cells did along their paths.

    Attributes:
        totals: With the axes (cells, steps).
        states: Snapshots of x, shape (steps, size + dim, cells).
        rates: Likewise of ∂t x.
        fields: Snapshots of h in each nonlinear phase, shape (snapshots, points, dim).
    """

    paths: Paths
    totals: Totals
    states: Array
    rates: Array
    fields: list[Array]

    @classmethod
    def of_parts(cls, paths: Paths, parts: list["Replay"]) -> "Replay":
        _, totals, states, rates, fields = zip(*parts, strict=True)
        each_phase = [np.vstack(snapshots) for snapshots in zip(*fields, strict=True)]
        return cls(paths, joined([*totals]), np.dstack(states), np.dstack(rates), each_phase)

    def without_snapshots(self) -> "Replay":
        return Replay(self.paths, self.totals, np.zeros(0), np.zeros(0), [])


def _spread(count: int, wanted: int, shift: float = 0.0) -> set[int]:
    """Some of so many steps, in step with no period."""
    if count <= wanted:
        return set(range(count))
    shares = (np.arange(wanted) * (np.sqrt(5) - 1) / 2 + shift) % 1
    return set((count * shares).astype(int).tolist())


def _field(batch: Batch, phase: int) -> Array:
    """h in a phase after the last step, shape (points, cells, dim)."""
    law = batch.laws[phase]
    if law.state is not None:
        return np.array(law.state[..., law.dim : 2 * law.dim])
    b = batch.model.phases[phase].flux @ batch.history.levels[0]
    h = np.array(law.update(b.reshape(-1, law.dim, b.shape[1]).swapaxes(1, 2)))
    law.revert()
    return h


def replay(
    model: CellModel,
    paths: Paths,
    scheme: str,
    tolerance: float,
    *,
    snapshots: bool,
    part: slice = EVERY,
) -> Replay:
    """On this rank alone. A `part` of the cells keeps its share of the snapshots."""
    numbers, total = np.arange(len(paths.b))[part], len(paths.b)
    paths = paths.of(numbers)
    cells, steps, _ = paths.b.shape
    solver = CellSolver(one_batch(model, cells), paths.positions, scheme, kept_factors=cells)
    effort = Effort(tolerance / SOLVER_MARGIN, reuse_factors=True)
    with_state = _spread(steps, STATE_SNAPSHOTS // total) if snapshots else set()
    with_field = [
        _spread(steps, FIELD_SNAPSHOTS // total, c / total**1.5) for c in numbers if snapshots
    ]
    rows, states, rates, fields = [], [], [], [list[Array]() for _ in model.phases]
    for k, time in enumerate(paths.times.tolist()):
        if k and time <= paths.times[k - 1]:
            solver.rewind(float(paths.times[k - 1]))
        b = paths.b[:, k].astype(float)
        if np.isnan(solver.solve(time, b, effort).h).any():
            raise ConvergenceError(f"A cell did not converge at t = {time:.6g} s.")
        rows.append(solver.commit(b))
        if k in with_state:
            histories = [batch.history for batch in solver.batches]
            states.append(np.hstack([history.levels[0] for history in histories])[:, :cells])
            rates.append(np.hstack([history.last_rate() for history in histories])[:, :cells])
        if chosen := [cell for cell, theirs in enumerate(with_field) if k in theirs]:
            for p, found in enumerate(fields):
                h = np.hstack([_field(batch, p) for batch in solver.batches])
                found.append(h[:, chosen].swapaxes(0, 1).astype(np.float32))
    solver.close()  # Its batches refer back to it, and that cycle would hold the cell's mesh.
    totals = Totals(*(np.stack(column, axis=1) for column in zip(*rows, strict=True)))
    each_phase = [np.vstack(found) for found in fields if found]
    return Replay(paths, totals, np.array(states), np.array(rates), each_phase)


def _step_lengths(times: Array) -> Array:
    """Where the times fall, the clock has been set back to zero. A static start does not count."""
    lengths = np.where((gaps := np.diff(times, prepend=0)) > 0, gaps, times)
    return np.where(lengths > times[-1], 0.0, lengths)


def distance(found: Totals, exact: Totals, times: Array, softness: Array) -> float:
    """The largest error over time of the cells' sum, with no cancelling between cells.

    It is relative to the sum's peak, and the worst of h_M, the energy and the losses. A law's loss
    is summed over time, since it comes in bursts. h_M is weighed with the matrix `softness`.
    """
    steps = _step_lengths(times)

    def error(one: Array, other: Array, floor: float = 0.0) -> float:
        peak = max(largest(other.sum(axis=0)), floor)
        return largest(np.abs(one - other).sum(axis=0)) / (peak + TINY)

    gap, size = (np.linalg.norm(h @ softness, axis=-1) for h in (found.h - exact.h, exact.h))
    whole = exact.eddy_loss + exact.hysteresis_loss + exact.excess_loss
    errors = [
        error(size + gap, size),
        error(found.magnetic_energy, exact.magnetic_energy),
        error(found.eddy_loss, exact.eddy_loss, MINOR_LOSS * largest(whole.sum(axis=0))),
    ]
    for name in ("hysteresis_loss", "excess_loss"):
        ours = np.cumsum(getattr(found, name) * steps, axis=1)
        theirs = np.cumsum(getattr(exact, name) * steps, axis=1)
        errors.append(error(ours, theirs, MINOR_LOSS * float(whole.sum(axis=0) @ steps)))
    return float(np.nan_to_num(np.max(errors), nan=np.inf))


def mean_distance(found: Totals, exact: Totals, times: Array, softness: Array) -> float:
    """As `distance`, but of the cells' whole loss over the time, and of their rms h_M."""
    steps = _step_lengths(times)
    ours = np.sum([getattr(found, name) for name in LOSSES], axis=0) @ steps
    theirs = np.sum([getattr(exact, name) for name in LOSSES], axis=0) @ steps
    gap, size = (np.linalg.norm(h @ softness) for h in (found.h - exact.h, exact.h))
    errors = np.abs(ours - theirs).sum() / (theirs.sum() + TINY), gap / (size + TINY)
    return float(np.nan_to_num(np.max(errors), nan=np.inf))
