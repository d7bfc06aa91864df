"""Many copies of one cell on this rank."""

import queue
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.backends.interface import Backend, Factor
from dolfinx_hmm.cell.model import CellSample
from dolfinx_hmm.meso.answers import Answer, Effort, Sweep, Totals
from dolfinx_hmm.meso.batch import Batch, BatchState
from dolfinx_hmm.meso.newton import NewtonBatch
from dolfinx_hmm.meso.reduction.trail import Trail
from dolfinx_hmm.meso.sheets.batch import SheetBatch
from dolfinx_hmm.meso.sweeps import Corrector, Visit, cell_times, frozen_answer, sweep


def joined(parts: list[Any], count: int | None = None) -> Any:
    """Arrays, or named tuples of them, joined along their first axis and cut to `count` rows."""
    first = parts[0]
    while isinstance(first, tuple):
        first = first[0]
    if len(parts) == 1 and count in (None, len(first)):
        return parts[0]
    if isinstance(parts[0], tuple):
        return type(parts[0])(*(joined(list(p), count) for p in zip(*parts, strict=True)))
    return (np.concatenate(parts) if len(parts) > 1 else parts[0])[:count]


class CellSolver:
    """Advances cells in batches. Arrays have one row a cell, in the cell's own axes.

    Args:
        backend: The linear algebra.
        positions: The macro position of each cell. There must be at least one.
        scheme: The time scheme.
        threads: How many threads share the batches.
        kept_factors: How many batches, the first ones, keep their factor between calls.
        spare_bytes: For each cell, in which a sweep may keep its states for the next.

    Attributes:
        watched: The cells whose state is put into `samples`, at times for which `stores` is true.
        trail: Is told of every accepted step, if there is one.
    """

    def __init__(
        self,
        backend: Backend,
        positions: Array,
        scheme: str = "backward_euler",
        *,
        threads: int = 1,
        kept_factors: int = 0,
        spare_bytes: float = 0,
    ) -> None:
        self.model, self.width, self.count = backend.model, backend.width, len(positions)
        self.positions, self._spare_bytes = positions, spare_bytes
        self._states: dict[int, dict[float, Visit]] = {}
        # The last batch is filled up with copies of the last cell.
        slots = np.minimum(np.arange(-(-self.count // self.width) * self.width), self.count - 1)
        self.rows = slots.reshape(-1, self.width)
        self.batches = list[Batch]()
        for rows in self.rows:
            self.batches.append(
                SheetBatch(self.model, self.width, scheme)
                if self.model.is_compiled
                else NewtonBatch(self.model, positions[rows], scheme, self._factor)
            )
        self._keepers = set(self.batches[:kept_factors])
        self._keep = False
        self._shared: Factor | None = None
        self._ends: dict[int, BatchState] = {}
        self._correctors: dict[int, list[Corrector]] = {}
        self._factor_counts = dict.fromkeys(self.batches, 0)
        self.trail: Trail | None = None
        self._swept: list[tuple[float, Array]] = []
        self.watched: list[int] = []
        self.stores: Callable[[float], bool] = lambda time: False
        self.samples: dict[tuple[float, int], CellSample] = {}

        twins = [backend.twin() for _ in range(min(threads, len(self.batches)) - 1)]
        self._idle: queue.SimpleQueue[Backend] = queue.SimpleQueue()
        for worker in filter(None, [backend, *twins]):
            self._idle.put(worker)
        self._helpers = self._idle.qsize() - 1
        self._pool = ThreadPoolExecutor(self._helpers) if self._helpers else None

    def close(self) -> None:
        """End the threads, and drop the cells."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        self.batches, self._keepers, self._factor_counts = [], set(), {}

    @property
    def factorizations(self) -> int:
        """Batches factored so far."""
        return sum(self._factor_counts.values())

    def _factor(self, backend: Backend, batch: Batch, c: float) -> Factor:
        if (shared := self._shared) is not None and shared.serves(c):
            return shared
        self._factor_counts[batch] += 1
        if self.model.phases:
            keep = self._keep and batch in self._keepers
            return backend.factorize(batch.laws, c, keep=keep, old=batch.factor)
        # With linear laws only, all cells have one matrix.
        self._shared = shared = backend.factorize(batch.laws, c, keep=True, old=None)
        return shared

    def _each[T](self, work: Callable[[Backend, int], T]) -> T:
        """The work's answers for all batches, joined."""

        def visit(index: int) -> T:
            backend, batch = self._idle.get(), self.batches[index]
            try:
                # Overflow is how a law says that a trial went too far.
                with np.errstate(all="ignore"):
                    return work(backend, index)
            finally:
                if batch not in self._keepers:
                    batch.factor = None
                self._idle.put(backend)

        # With linear laws the first batch makes the factor that all share.
        found = {} if self.model.phases else {0: visit(0)}
        left = iter(range(len(found), len(self.batches)))

        def take_turns() -> None:
            for index in left:
                found[index] = visit(index)

        # This thread works too. If it slept, the system would often wake two on one core.
        helpers = [self._pool.submit(take_turns) for _ in range(self._helpers) if self._pool]
        try:
            take_turns()
        finally:
            deque(left, maxlen=0)
            wait(helpers)
        for helper in helpers:
            helper.result()
        return joined([found[index] for index in range(len(self.batches))], self.count)

    def _observe(self, index: int, rate: Array) -> None:
        batch = self.batches[index]
        if not self.stores(time := batch.history.times[0]):
            return
        for cell in self.watched:
            if cell // self.width == index:
                lane = cell % self.width
                x, laws = batch.history.levels[0][:, lane].copy(), batch.laws_of(lane)
                self.samples[time, cell] = CellSample(x, rate[:, lane].copy(), laws)

    def solve(self, time: float, b: Array, effort: Effort | None = None) -> Answer:
        """Make a trial of the step to `time`. Another call continues from it."""
        self._keep, wanted = True, effort or Effort()

        def work(backend: Backend, index: int) -> Answer:
            return self.batches[index].solve(backend, time, b.take(self.rows[index], 0), wanted)

        return self._each(work)

    def commit(self, b: Array) -> Totals:
        """Accept the trial, moved linearly to b."""

        def work(backend: Backend, index: int) -> Totals:
            totals, rate, _ = self.batches[index].commit(backend, b.take(self.rows[index], 0))
            self._observe(index, rate)
            return totals

        totals = self._each(work)
        if self.trail is not None:
            self.trail.add(self.batches[0].history.times[0], b)
        return totals

    def revert(self) -> None:
        """Go back to the last accepted state, and drop all factors."""
        self._ends, self._correctors, self._states = {}, {}, {}
        for batch in self.batches:
            batch.forget()

    def rewind(self, period: float, *, keep_paths: bool = False) -> None:
        """Set the clock back."""
        if self.trail is not None and not keep_paths:
            self.trail.clear()
        for batch in self.batches:
            batch.state = batch.state._replace(history=batch.history.rewound(period))

    def shift(self, change: Array) -> None:
        """Add to b_M at all past times alike, so that the change drives no eddy current."""
        for batch, rows in zip(self.batches, self.rows, strict=True):
            whole = np.zeros_like(batch.history.levels[0])
            whole[-self.model.dim :] = change[rows].T
            batch.state = batch.state._replace(history=batch.history.shifted(whole))

    def sweep(self, times: Array, b: Array, effort: Effort, substeps: int, freeze: bool) -> Sweep:
        """Try a whole window, for b of shape (cells, steps, dim). `accept` keeps its end."""
        self._keep, needed = False, 4 * (self.model.size + self.model.dim) * len(times) * substeps
        warm = bool(self.model.phases) and needed <= self._spare_bytes
        if self.trail is not None:
            self._swept = self._on_cell_steps(times, b, substeps)

        def work(backend: Backend, index: int) -> Sweep:
            batch = self.batches[index]
            start, correctors = batch.state, list[Corrector]()
            self._ends.pop(index, None)
            self._correctors[index] = correctors
            batch.forget()
            batch.keeps_factor = True
            try:
                result = sweep(
                    backend,
                    batch,
                    cell_times(start.history.times[0], times, substeps),
                    b[self.rows[index]],
                    effort,
                    correctors if freeze else None,
                    lambda rate: self._observe(index, rate),
                    self._states.setdefault(index, {}) if warm else None,
                )
                self._ends[index] = batch.state
            finally:
                batch.state, batch.keeps_factor = start, False
            return result

        return self._each(work)

    def _on_cell_steps(self, times: Array, b: Array, substeps: int) -> list[tuple[float, Array]]:
        now = np.vstack([batch.history.levels[0][-self.model.dim :].T for batch in self.batches])
        before = [now[: self.count], *b.swapaxes(0, 1)]
        fine = cell_times(self.batches[0].history.times[0], times, substeps)
        return [
            (float(fine[k, j]), before[k] + (j + 1) / substeps * (b[:, k] - before[k]))
            for k, j in np.ndindex(fine.shape)
        ]

    def accept(self) -> None:
        """Move on to the end of the last sweep."""
        if self.trail is not None:
            for step in self._swept:
                self.trail.add(*step)
        for index, batch in enumerate(self.batches):
            batch.state = self._ends[index]
        self.revert()

    def frozen(self, step: int, time: float, b: Array) -> Answer:
        """The answer with the correctors of the last sweep, or before any with the present ones."""

        def work(backend: Backend, index: int) -> Answer:
            batch, rows = self.batches[index], self.rows[index]
            if self._correctors.get(index):
                return frozen_answer(backend, batch, self._correctors[index][step], b[rows])
            history, laws = batch.state
            held = Corrector(history.levels[0], 0 * b[rows], laws, time - history.times[0])
            return frozen_answer(backend, batch, held, b[rows])

        return self._each(work)

    def phase_means(self) -> Array:
        """b and the law's state, averaged over each nonlinear phase, side by side in a row."""
        rows = []
        for batch in self.batches:
            means = [np.zeros((self.width, 0))]
            for phase, law in zip(self.model.phases, batch.laws, strict=True):
                if law.state is None:
                    means.append((phase.mean_flux @ batch.history.levels[0]).T)
                else:
                    means.append(np.tensordot(phase.weights / phase.fraction, law.state, 1))
            rows.append(np.hstack(means))
        return np.concatenate(rows)[: self.count]
