"""A batch of cells through a whole window, and what the macro problem keeps of that."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.backends.interface import Backend
from dolfinx_hmm.materials.points import LawState
from dolfinx_hmm.meso.answers import LOSSES, Answer, Effort, Sweep, Totals
from dolfinx_hmm.meso.batch import Batch
from dolfinx_hmm.meso.memory import EddyMemory, RampMemory

RESTLESS = 0.25
"""If the last sweep needed a factor in this share of its steps, the next takes one in each. One
iteration then does, and no stale tangent slows the relaxation."""


def cell_times(start: float, times: Array, substeps: int) -> Array:
    """The ends of the cells' steps within each macro step, shape (steps, substeps)."""
    return np.linspace(np.append(start, times[:-1]), times, substeps + 1, axis=1)[:, 1:]


class Visit(NamedTuple):
    """What a sweep leaves at one step for the next sweep."""

    x: Array
    factored: bool  # whether the Jacobian had changed too much for the last step's factor


class Corrector(NamedTuple):
    """A cell's state at one step, as the paper's macro problem sees it."""

    x: Array
    eddy_field: Array  # h_M − ⟨h⟩
    laws: tuple[LawState, ...]  # their state before the step
    dt: float


def frozen_answer(backend: Backend, batch: Batch, corrector: Corrector, b: Array) -> Answer:
    """⟨H(b_c + b_M)⟩ and ⟨∂H/∂b⟩, with the corrector b_c held."""
    start, size = batch.state, batch.model.size
    batch.state = start._replace(laws=corrector.laws)
    x = corrector.x.copy()
    x[size:] = b.T
    backend.load(x)
    laws = batch.laws
    h = backend.force(laws, corrector.dt)[size:].T + corrector.eddy_field
    tangent = backend.mean_tangent(laws)
    batch.state = start
    return Answer(h, tangent, np.zeros(len(b)))


def sweep(
    backend: Backend,
    batch: Batch,
    times: Array,
    b: Array,
    effort: Effort,
    correctors: list[Corrector] | None,
    observe: Callable[[Array], None],
    states: dict[float, Visit] | None,
) -> Sweep:
    """Advance the batch along a waveform. From a step that fails on, its h is NaN.

    Args:
        backend: The linear algebra.
        batch: The cells.
        times: From `cell_times`.
        b: b_M at the macro steps, shape (cells, steps, dim). It is linear in time between them.
        effort: How far to solve each step.
        correctors: A list to fill for the frozen response, or None for the linearized one.
        observe: Called with ∂t x after each macro step.
        states: The last sweep's at each time, to start from. They are replaced.
    """
    (width, steps, dim), substeps = b.shape, times.shape[1]
    totals = Totals.zeros(dim, width, steps)
    totals.h.fill(np.nan)
    result = Sweep(totals, *np.zeros((3, width, steps, dim, dim)))
    memory, before = EddyMemory(backend), batch.history.levels[0][-dim:].T
    ramps = RampMemory(backend, batch.history) if substeps > 1 and correctors is None else None
    visits = (states or {}).values()
    restless = sum(visit.factored for visit in visits) > RESTLESS * len(visits)
    drift = np.zeros_like(batch.history.levels[0])
    for k in range(steps):
        for j, time in enumerate(times[k].tolist()):
            target = b[:, k] - (1 - (j + 1) / substeps) * (b[:, k] - before)
            start, factor = batch.state, batch.factor
            old = None if states is None else states.pop(time, None)
            if old is not None:
                batch.suggest(backend, time, old.x + drift, effort, refactor=restless)
            answer = batch.solve(backend, time, target, effort)
            if np.isnan(answer.h).any():
                totals.h[:, k] = answer.h
                return result
            assert batch.factor is not None
            if ramps is not None:
                ramps.follow(batch.factor, time, (j + 1) / substeps)
            elif correctors is None:
                result.tangent[:, k] = answer.tangent
                result.pull[:, k], result.fading[:, k] = memory.after(batch.factor)
            step, rate, mean = batch.commit(backend, target)
            if states is not None:
                x = batch.history.levels[0]
                states[time] = Visit(x.astype(np.float32), batch.factor is not factor)
                drift = x - old.x if old else drift
            for name in (*LOSSES, "magnetic_power"):
                getattr(totals, name)[:, k] += getattr(step, name) / substeps
            totals.beyond[:, k] = np.maximum(totals.beyond[:, k], step.beyond)
        totals.h[:, k], totals.magnetic_energy[:, k] = answer.h, step.magnetic_energy
        if ramps is not None:  # The first step's R is zero, and the last one's is not needed.
            result.tangent[:, k], result.pull[:, k], result.fading[:, k - 1] = ramps.finish_step()
        before = b[:, k]
        observe(rate)
        if correctors is not None:
            dt = time - start.history.times[0]
            correctors.append(Corrector(batch.history.levels[0], answer.h - mean, start.laws, dt))
    return result
