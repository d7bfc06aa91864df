"""One window of waveform relaxation: the cells' sweep, the errors of an iterate, and the end."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, inner, largest
from dolfinx_hmm.columns import MECHANICAL_POWER, TERM_POWER
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.strategy import Log
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.macro.state import SUMMED, MacroState, Step
from dolfinx_hmm.meso.answers import Effort, Sweep, Totals
from dolfinx_hmm.parallel import reduce

MACRO_MARGIN = 10
"""A macro pass is solved so much better than its iterate is to be, to stay out of its error."""

STEADY_FIELD = 1e-3
"""In a steady field rates and powers are rounding. They are measured against at least this
relative change of the field in one step."""


@dataclass(frozen=True)
class Waveforms:
    """The macro problem's pass through a window; b and h have shape (points, steps, dim)."""

    states: list[MacroState]
    b: Array
    h: Array

    @classmethod
    def of_steps(cls, states: list[MacroState], b: list[Array], h: list[Array]) -> "Waveforms":
        return cls(states, np.stack(b, axis=1), np.stack(h, axis=1))

    def head(self, steps: int) -> "Waveforms":
        return Waveforms(self.states[:steps], self.b[:, :steps], self.h[:, :steps])


@dataclass
class Window:
    """The steps to some `times`, from the present state of both scales. Collective.

    Attributes:
        start: The macro problem's state before them.
        dt: The usual length of a step.
        steps: The last iterate: the macro fields that the cells were given, with their answer.
        residuals: For each point and step, the relative difference between the cells' h_M and the
            one that the macro problem had assumed.
        residual: The largest of them on any rank.
        errors: For each iteration, the measures that the summary records.
    """

    macro: MacroProblem
    cells: CellExchange
    times: Array
    log: Log
    substeps: int
    tolerance: float

    def __post_init__(self) -> None:
        self.start = self.macro.state
        self.dt = float(np.median(np.diff(self.times, prepend=self.start.time)))
        self.steps: list[Step] = []
        self.errors: list[dict[str, float]] = []
        # With h_M = ⟨h⟩ the macro problem does not pay for a cell's eddy loss.
        groups = self.cells.groups
        self._unbalanced = [g.tag for g in groups if g.backend.model.upscaling == "average"]

    def solve_cells(self, given: Waveforms, tolerance: float, *, freeze: bool = False) -> Sweep:
        """Take the cells along a waveform. With `freeze` they store their correctors."""
        comm = self.macro.comm
        effort = Effort(tolerance, reuse_factors=True)
        sweep = self.cells.sweep(self.times, given.b, effort, substeps=self.substeps, freeze=freeze)
        h = sweep.totals.h
        failed = np.isnan(h).any(axis=2)
        if (step := np.flatnonzero(reduce(comm, failed.sum(axis=0) * 1.0))).size:
            place = self.macro.points.describe_worst(1.0 * failed[:, step[0]])
            time = self.times[step[0]]
            raise ConvergenceError(f"The cell at {place} did not converge at t = {time:.6g} s.")

        before = self.steps
        self.steps = [
            self._record(state, Totals(*(part[:, k] for part in sweep.totals)))
            for k, state in enumerate(given.states)
        ]
        self._quantity_changes = _quantity_changes(before, self.steps)
        mismatch = np.abs(h - given.h).max(axis=2, initial=0)
        worst, field = reduce(comm, [largest(mismatch), largest(h)], MPI.MAX)
        self.residuals = mismatch / (field + TINY)
        self.residual = float(worst / (field + TINY))
        return sweep

    def measure(self, old: Waveforms, new: Waveforms, *, at_least: float = 0.0) -> float:
        """End an iteration: log it, and return the error of `steps`.

        The error is the largest of: the changes in b_M and in its rate, on which the loss
        depends; the power balance's defect; and the residual. A stalled iteration has small
        changes, but not a small residual.
        """
        changes = self._changes(old, new) | self._quantity_changes
        power = self._imbalance()
        error = largest(np.array([self.residual, changes["b"], changes["db_dt"], power, at_least]))
        self.errors.append({"error": error, "residual": self.residual, "power": power} | changes)

        self.log.status(f"iteration {len(self.errors)}, error {error:.0e}")
        rows = [step.quantities for step in self.steps]
        columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        self.log.iterates.append({"iteration": len(self.errors)} | columns)
        return error

    def cut(self, steps: int) -> None:
        """Keep only the first steps."""
        self.times = self.times[:steps]
        self.steps = self.steps[:steps]

    def accept(self) -> list[Step]:
        """Commit the last iterate at both scales."""
        self.report()
        self.macro.state = self.steps[-1].macro
        self.cells.accept()
        return self.steps

    def abandon(self) -> None:
        """Take both scales back to the start."""
        self.macro.state = self.start
        self.cells.revert()

    def report(self) -> None:
        """Add the iterations and their errors to the summary."""
        self.log.add("wr_iterations", len(self.errors))
        span = {"start": self.start.time, "end": float(self.times[-1])}
        self.log.add("wr_windows", span | {"steps": len(self.times), "errors": self.errors})

    def describe_failure(self) -> str:
        """The error that is left, and where and when the residual is largest."""
        step = reduce(self.macro.comm, self.residuals.max(axis=0, initial=0), MPI.MAX).argmax()
        place = self.macro.points.describe_worst(self.residuals[:, step])
        return (
            f"Waveform relaxation did not converge in {len(self.errors)} iterations on the window "
            f"from t = {self.start.time:.6g} to {self.times[-1]:.6g} s: the error is "
            f"{self.errors[-1]['error']:.1e}, and the tolerance {self.tolerance:g}. The residual "
            f"is largest at t = {self.times[step]:.6g} s, {place}."
        )

    def _steady_floor(self, field: float) -> float:
        """The least rate that a change is measured against, for a field of this size."""
        return STEADY_FIELD * field / self.dt

    def _record(self, state: MacroState, totals: Totals) -> Step:
        if self.substeps > 1:
            # The sources see h_M at the macro step's end. What they supply beyond the loss on the
            # fine grid is magnetic power, which then holds the coarse step's own dissipation.
            balanced = ~np.isin(self.macro.points.tags, self._unbalanced)
            supplied = inner(totals.h, self.macro.flux_density(state.rate))
            totals = totals._replace(magnetic_power=supplied - balanced * totals.eddy_loss)
        return replace(self.macro.record(state, totals), averaged=self.substeps > 1)

    def _imbalance(self) -> float:
        """The relative defect of the power balance, where it holds at the solution."""
        if self._unbalanced:
            return 0.0
        loss, energy, power, supplied = (
            np.array([step.quantities[q.name] for step in self.steps]) for q in SUMMED[:4]
        )
        shaft, terms = (
            np.array([step.quantities.get(q.name, 0.0) for step in self.steps])
            for q in (MECHANICAL_POWER, TERM_POWER)
        )
        power = power + shaft + terms
        scale = max(*map(largest, (supplied, loss, terms)), self._steady_floor(largest(energy)))
        return largest(loss + power - supplied) / (scale + TINY)

    def _changes(self, old: Waveforms, new: Waveforms) -> dict[str, float]:
        """The paper's measures: the largest change in b_M, ∂t a_M and ∂t b_M, each relative."""
        flux = self.macro.flux_density
        peaks: Array = np.zeros((3, 2))
        for k, (one, other) in enumerate(zip(old.states, new.states, strict=True)):
            change = other.rate - one.rate
            pairs = (new.b[:, k] - old.b[:, k], new.b[:, k]), (change, other.rate)
            sizes = [[largest(v) for v in p] for p in (*pairs, (flux(change), flux(other.rate)))]
            peaks = np.maximum(peaks, sizes)
        peaks = reduce(self.macro.comm, peaks, MPI.MAX)
        peaks[2, 1] = max(peaks[2, 1], self._steady_floor(peaks[0, 1]))
        ratios = (peaks[:, 0] / (peaks[:, 1] + TINY)).tolist()
        return dict(zip(("b", "da_dt", "db_dt"), ratios, strict=True))


def _quantity_changes(before: list[Step], after: list[Step]) -> dict[str, float]:
    changes = {}
    for name in ("eddy_loss", "magnetic_energy"):
        new = np.array([step.quantities[name] for step in after])
        old = np.array([step.quantities[name] for step in before] or [0.0])
        changes[name] = largest(new - old) / (largest(new) + TINY)
    return changes
