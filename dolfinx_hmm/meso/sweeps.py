"""A batch of cells through a whole window, and what the macro problem keeps of that."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array, transposed
from dolfinx_hmm.backends.interface import Backend, Factor
from dolfinx_hmm.materials.points import LawState
from dolfinx_hmm.meso.answers import LOSSES, Answer, Effort, Sweep, Totals
from dolfinx_hmm.meso.newton import Batch

SAME_MEMORY = 0.02
"""R is kept while the Gram matrix changes by less: it costs a substitution, and shapes only the
tail."""

GRAM_FLOOR = 1e-6
"""Flux normal to a sheet drives no current in the cell, so the Gram matrix needs this shift."""


def cell_times(start: float, times: Array, substeps: int) -> Array:
    """The ends of the cells' steps within each macro step, shape (steps, substeps)."""
    return np.linspace(np.append(start, times[:-1]), times, substeps + 1, axis=1)[:, 1:]


class EddyMemory:
    """D and R of `Sweep`, from the factors of successive steps.

    A change Z' q in the last step's state pulls on h_M with D q = c Zᵀ M Z' q, and leaves
    W q = J⁻¹ c M Z' q in this step's. R is W in the basis Z, by projection in M's inner product.
    This is the Padé model with one pole of the cell's memory, whose tail a plain D would cut.
    """

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._factors: tuple[Factor, Factor] | None = None
        self._gram_of_fading: Array | None = None

    def _products(self, left: Array, right: Array) -> Array:
        dot = self._backend.dot
        return np.array([[dot(u, v) for u in left] for v in right]).T

    def after(self, factor: Factor) -> tuple[Array, Array]:
        """D and R for the step that was just solved with this factor."""
        last = self._factors[0] if self._factors else factor
        if self._factors != (factor, last):
            self._factors = (factor, last)
            self._update(factor, last)
        return self._pull + self._shift, self._fading

    def _update(self, factor: Factor, last: Factor) -> None:
        backend, z, c = self._backend, factor.sensitivity, factor.coefficient
        mz = np.array([backend.mass(column) for column in z])
        gram = self._products(mz, z)
        self._pull = c * (gram if last is factor else self._products(mz, last.sensitivity))
        size, old = np.abs(gram).max(axis=(1, 2), keepdims=True), self._gram_of_fading
        if old is not None and (np.abs(gram - old) <= SAME_MEMORY * size).all():
            return
        w = c * (mz if last is factor else np.array([backend.mass(v) for v in last.sensitivity]))
        factor.solve(w)
        floor = (GRAM_FLOOR * size + 1e-200) * np.eye(len(z))
        self._fading = np.linalg.solve(gram + floor, self._products(mz, w))
        self._gram_of_fading, self._shift = gram, np.zeros_like(gram)
        if backend.model.upscaling == "average":
            rows = backend.model.eddy_rows
            self._shift = c * transposed(np.moveaxis(rows @ (w - last.sensitivity), -1, 0))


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
    h = backend.force(batch.laws, corrector.dt)[size:].T + corrector.eddy_field
    tangent = backend.mean_tangent(batch.laws)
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
    states: dict[float, Array] | None = None,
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
        states: x at each time, from the last sweep, to start from. They are replaced.
    """
    (width, steps, dim), substeps = b.shape, times.shape[1]
    totals = Totals.zeros(dim, width, steps)
    totals.h.fill(np.nan)
    result = Sweep(totals, *np.zeros((3, width, times.size, dim, dim)))
    memory, before = EddyMemory(backend), batch.history.levels[0][-dim:].T
    drift = np.zeros_like(batch.history.levels[0])
    for k in range(steps):
        for j, time in enumerate(times[k].tolist()):
            target = b[:, k] - (1 - (j + 1) / substeps) * (b[:, k] - before)
            start, old = batch.state, states and states.pop(time, None)
            if isinstance(old, np.ndarray):
                batch.suggest(backend, time, old + drift, effort)
            answer = batch.solve(backend, time, target, effort)
            if np.isnan(answer.h).any():
                totals.h[:, k] = answer.h
                return result
            fine = k * substeps + j
            result.tangent[:, fine] = answer.tangent
            if correctors is None and batch.factor is not None:
                result.pull[:, fine], result.fading[:, fine] = memory.after(batch.factor)
            step, rate, mean = batch.commit(backend, target)
            if states is not None:
                states[time] = batch.history.levels[0].astype(np.float32)
                drift = batch.history.levels[0] - old if isinstance(old, np.ndarray) else drift
            for name in (*LOSSES, "magnetic_power"):
                getattr(totals, name)[:, k] += getattr(step, name) / substeps
            totals.beyond[:, k] = np.maximum(totals.beyond[:, k], step.beyond)
        totals.h[:, k], totals.magnetic_energy[:, k] = answer.h, step.magnetic_energy
        before = b[:, k]
        observe(rate)
        if correctors is not None:
            dt = time - start.history.times[0]
            correctors.append(Corrector(batch.history.levels[0], answer.h - mean, start.laws, dt))
    return result
