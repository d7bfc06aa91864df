"""The coupling layer: all cells of a device, seen from the macro problem's Gauss points."""

import time as clock
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.coupling.frames import Frames
from dolfinx_hmm.coupling.placement import CellGroup
from dolfinx_hmm.coupling.routing import Route
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.macro.points import GaussPoints
from dolfinx_hmm.meso.answers import Answer, Effort, Sweep, Totals
from dolfinx_hmm.meso.solver import CellSolver, joined
from dolfinx_hmm.parallel import collectively, reduce


class CellExchange:
    """The cells at a macro problem's Gauss points. All methods are collective.

    Arrays have one row for each of this rank's macro Gauss points, in the device's axes. The
    cells themselves are spread evenly over all ranks.

    Args:
        points: The macro Gauss points that have a cell.
        stacks: Each region's cells, from `place_cells`.
        dim: The number of components of b.
        scheme: The time scheme.
        threads: How many threads share this rank's cells.

    Attributes:
        solves: The cell problems solved so far, over all ranks: one for each point and step.
        exchanges: The round trips so far.
        seconds: The time that this rank has spent in its cells.
        frozen_seconds: The part of that in `frozen`.
        exchange_seconds: The time in messages, and in waiting for other ranks.
    """

    def __init__(
        self, points: GaussPoints, stacks: list[CellGroup], dim: int, scheme: str, threads: int
    ) -> None:
        self.points, self.groups, self.dim, self.comm = points, stacks, dim, points.comm
        self.solves = self.exchanges = 0
        self.seconds = self.exchange_seconds = self.frozen_seconds = 0.0
        ranks = np.zeros(len(points), dtype=np.intp)
        for group in self.groups:
            mine = points.tags == group.tag
            in_group = points.numbers[mine] - group.first
            ranks[mine] = np.searchsorted(group.bounds, in_group, "right") - 1
        self.route = Route(self.comm, points.numbers, ranks)
        positions, orientations = map(self.route.down, (points.positions, points.orientations))
        self._frames = [Frames(group.axes(orientations[group.rows])) for group in self.groups]
        with collectively(self.comm):
            for group in self.groups:
                before = group.bounds[self.comm.rank] // group.backend.width
                if len(x := positions[group.rows]):
                    kept = max(group.kept - before, 0)
                    group.solver = CellSolver(
                        group.backend,
                        x,
                        scheme,
                        threads=threads,
                        kept_factors=kept,
                        spare_bytes=group.spare_bytes,
                    )
        self.solvers = [group.solver for group in self.groups if group.solver]

    @property
    def time(self) -> float:
        """On the cells' clock, which a static step moves on alone."""
        times = (solver.batches[0].history.times[0] for solver in self.solvers)
        return float(reduce(self.comm, max(times, default=0.0), MPI.MAX))

    def close(self) -> None:
        """Free the cells on this rank. The counts and the times stay."""
        for solver in self.solvers:
            solver.close()

    def _ask[T](self, b: Array, nothing: T, work: Callable[[CellSolver, Array], T]) -> T:
        """Send b down, let each region's solver work in its own axes, and bring the result up."""
        started = clock.perf_counter()
        b, parts = self.route.down(b), list[T]()
        with collectively(self.comm):
            working = clock.perf_counter()
            for group, frames in zip(self.groups, self._frames, strict=True):
                if group.solver:
                    found = work(group.solver, frames.to_cell(b[group.rows]))
                    parts.append(frames.to_device(found))
            worked = clock.perf_counter() - working
        result: T = self.route.up(joined(parts or [nothing]))
        self.exchanges += 1
        self.seconds += worked
        self.exchange_seconds += clock.perf_counter() - started - worked
        return result

    def _no_answer(self) -> Answer:
        return Answer(np.zeros((0, self.dim)), np.zeros((0, self.dim, self.dim)), np.zeros(0))

    def no_totals(self, *shape: int) -> Totals:
        """Totals of zero, with these leading axes."""
        return Totals.zeros(self.dim, *shape)

    def solve(self, time: float, b: Array, effort: Effort | None = None) -> Answer:
        """Make a trial of the step to `time`. Another call for the same time continues from it."""
        self.solves += self.points.total
        return self._ask(b, self._no_answer(), lambda cells, b: cells.solve(time, b, effort))

    def commit(self, b: Array) -> Totals:
        """Accept the last trial, moved linearly to b."""
        return self._ask(b, self.no_totals(0), CellSolver.commit)

    def follow(self, time: float, b: Array, effort: Effort) -> Totals:
        """Take a step to a b_M that is known."""
        if reduce(self.comm, np.isnan(self.solve(time, b, effort).h).sum()):
            raise ConvergenceError(f"A cell did not converge at t = {time:.6g} s.")
        return self.commit(b)

    def revert(self) -> None:
        """Drop trials and factors, so that what follows depends on the accepted state alone."""
        for solver in self.solvers:
            solver.revert()

    def rewind(self, period: float, *, keep_paths: bool = False) -> None:
        """Set the clock back, to repeat a period."""
        for solver in self.solvers:
            solver.rewind(period, keep_paths=keep_paths)

    def shift(self, change: Array) -> None:
        """Add to b_M at all past times alike, so that the change drives no eddy current."""
        change = self.route.down(change)
        for group, frames in zip(self.groups, self._frames, strict=True):
            if group.solver:
                group.solver.shift(frames.to_cell(change[group.rows]))

    def sweep(
        self, times: Array, b: Array, effort: Effort, *, substeps: int = 1, freeze: bool = False
    ) -> Sweep:
        """Try a whole window in one exchange. b has shape (points, steps, dim).

        With `freeze`, the cells' fields are stored for `frozen`, in place of the linearization.
        """
        self.solves += self.points.total * len(times) * substeps
        tensors = np.zeros((3, 0, len(times), self.dim, self.dim))
        nothing = Sweep(self.no_totals(0, len(times)), *tensors)
        return self._ask(b, nothing, lambda c, b: c.sweep(times, b, effort, substeps, freeze))

    def accept(self) -> None:
        """Move on to the end of the last sweep."""
        for solver in self.solvers:
            solver.accept()

    def frozen(self, step: int, time: float, b: Array) -> Answer:
        """The law with the correctors held as they were at a step of the last sweep."""
        before = self.seconds
        answer = self._ask(b, self._no_answer(), lambda cells, b: cells.frozen(step, time, b))
        self.frozen_seconds += self.seconds - before
        return answer

    def phase_means(self) -> Array:
        """`CellSolver.phase_means`, in the cells' axes and padded to one width."""
        means = [solver.phase_means() for solver in self.solvers]
        width = max(self.comm.allgather(max((m.shape[1] for m in means), default=0)))
        rows = [np.pad(m, ((0, 0), (0, width - m.shape[1]))) for m in means]
        return np.asarray(self.route.up(np.vstack([np.zeros((0, width)), *rows])))
