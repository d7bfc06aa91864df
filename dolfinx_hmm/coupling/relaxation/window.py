"""The iteration of waveform relaxation on one window."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, inner, largest
from dolfinx_hmm.columns import MECHANICAL_POWER
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.relaxation.responses import (
    Curved,
    Frozen,
    Linearized,
    Predicted,
    WindowResponse,
)
from dolfinx_hmm.coupling.relaxation.surrogate import Surrogate, linear_parts
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.fem.history import backward_difference
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.macro.state import SUMMED, MacroState, Step
from dolfinx_hmm.meso.answers import Answer, Effort, Sweep, Totals
from dolfinx_hmm.parallel import collectively, reduce

GUESS_TOLERANCE = 1e-3
"""Of the first macro pass. The mean-field model is no better than that."""

MACRO_MARGIN = 10
"""A macro pass is solved so much better than its iterate is to be, to stay out of its error."""

LOOSEST_PASS = 1e-1
"""The accuracy of a later pass is the square of the residual, as in Newton's method, or this."""

CURVED_RESIDUAL = 1e-3
"""Above this residual the waveform still moves too far for a response that is only linear."""

EXPECTED_CONTRACTION = 1e-2
"""What one linearized iteration leaves of a small error, as a guess for the next sweep's accuracy.
A larger error is squared."""

SWEEP_SHARE, SWEEP_ORDER = 0.1, 1.5
"""The cells are solved to share × error^order, which keeps the convergence superlinear."""

FIRST_SWEEP = 2e-3
"""Its tolerance. The mean-field model's waveform is no better, and a looser one costs a sweep."""

STEADY_FIELD = 1e-3
"""In a steady field rates and powers are rounding. They are measured against at least this
relative change of the field in one step."""

BLOW_UP = 10
"""An error above 1 that has grown by this factor in one iteration shows divergence."""

PATIENCE, LEAST_GAIN = 3, 0.1
"""If so many iterations leave more than this of the error, a shorter window is faster."""

LOOSEST_SWEEP = 5e-2
"""Also the first one's tolerance once a window has been shortened: the first guess is poor then."""

ASTRAY, SHORT_WINDOW = 0.5, 3
"""Where an iterate is off by this share of the field, its linearization tells nothing of the steps
that follow. Iterating on those is a waste, unless the window is as short as this already."""


@dataclass(frozen=True)
class Waveforms:
    """The macro problem's pass through a window; b and h have shape (points, steps, dim)."""

    states: list[MacroState]
    b: Array
    h: Array

    def head(self, steps: int) -> "Waveforms":
        return Waveforms(self.states[:steps], self.b[:, :steps], self.h[:, :steps])


class Window:
    """Exchanges of waveforms on one window. Collective.

    `hard` says that the window is shorter than it was meant to be.

    Attributes:
        steps: The last iterate: the macro fields that the cells were given, with their answer.
        errors: For each iteration, the measures that the summary records.
        reach: How many of the steps are worth iterating on.
    """

    def __init__(
        self,
        macro: MacroProblem,
        cells: CellExchange,
        times: Array,
        *,
        substeps: int,
        frozen: bool,
        tolerance: float,
        hard: bool,
    ) -> None:
        self._macro, self._cells, self.times, self.start = macro, cells, times, macro.state
        self._substeps, self._frozen, self._tolerance = substeps, frozen, tolerance
        self._dt = float(np.median(np.diff(times, prepend=self.start.time)))
        self.steps: list[Step] = []
        self.errors: list[dict[str, float]] = []
        self._waveforms: Waveforms | None = None
        self.reach, self._cut_at, self._hard = len(times), 0, hard
        # With h_M = ⟨h⟩ the macro problem does not pay for a cell's eddy loss.
        self._unbalanced = [g.tag for g in cells.groups if g.backend.model.upscaling == "average"]

    def _steady_floor(self, field: float) -> float:
        """The least rate that a change is measured against, for a field of this size."""
        return STEADY_FIELD * field / self._dt

    def _surrogate(self) -> Surrogate:
        with collectively(self._macro.comm):
            return Surrogate(self._cells, self._parts, self._means)

    def _first_guess(self) -> Waveforms:
        if self._frozen:
            return self._pass(Frozen(self._cells), self._tolerance / MACRO_MARGIN)
        past, dt = self.start.history, self._dt
        c = backward_difference(str(past.scheme), (0.0, -dt), dt)[0]
        self._parts, self._means = linear_parts(self._cells, c), self._cells.phase_means()
        flux = replace(past, levels=tuple(self._macro.flux_density(x) for x in past.levels))
        tolerance = max(LOOSEST_SWEEP if self._hard else GUESS_TOLERANCE, self._tolerance)
        return self._pass(Predicted(self._surrogate(), flux), tolerance)

    def _pass(self, response: WindowResponse, tolerance: float) -> Waveforms:
        macro, old = self._macro, self._waveforms
        macro.state, states, fluxes, fields = self.start, [], [], []
        drift = np.zeros_like(self.start.x)

        def together[T](work: Callable[..., T], *arguments: object) -> T:
            with collectively(macro.comm if response.local else MPI.COMM_SELF):
                return work(*arguments)

        def answer(b: Array) -> Answer:
            return together(response, b)

        for k, time in enumerate(self.times.tolist()):
            together(response.begin, k, time)
            guess = None if old is None else old.states[k].x + drift
            b = macro.solve_step(time, answer, tolerance, guess=guess, affine=response.affine)
            fluxes.append(b)
            fields.append(together(response.finish, b))
            states.append(macro.commit())
            if old is not None and response.affine:
                drift = states[k].x - old.states[k].x
        return Waveforms(states, np.stack(fluxes, axis=1), np.stack(fields, axis=1))

    def _response(self, sweep: Sweep, given: Waveforms, residual: float) -> WindowResponse:
        if self._frozen:
            return Frozen(self._cells)
        hysteretic = any(group.backend.model.has_history for group in self._cells.groups)
        far = residual > max(CURVED_RESIDUAL, self._tolerance)
        past = self.start.history
        if self._substeps > 1:  # The cells' own scheme is within the sweep's tensors.
            past = replace(past, scheme="backward_euler")
        if hysteretic or (far and self._macro.device.nonlinear):
            return Curved(sweep, given.b, past, self._surrogate(), self._surrogate())
        return Linearized(sweep, given.b, past)

    def _sweep_tolerance(self) -> float:
        """The cells need be no better than the waveform that they are given."""
        if not self.errors:
            return LOOSEST_SWEEP if self._hard else FIRST_SWEEP
        error = min(self.errors[-1]["error"], 1.0)
        expected = error * max(EXPECTED_CONTRACTION, error)
        return float(min(SWEEP_SHARE * expected**SWEEP_ORDER, LOOSEST_SWEEP))

    def iterate(self) -> float:
        """Sweep the cells, then the macro problem. Returns the error of `steps`.

        The error is the largest of: the changes in b_M and in its rate, on which the loss
        depends; the power balance's defect; and the residual, the difference between the cells'
        h_M and the one that the macro problem had assumed. A stalled iteration has small
        changes, but not a small residual.
        """
        macro, comm, tolerance = self._macro, self._macro.comm, self._tolerance
        given = self._waveforms = self._waveforms or self._first_guess()
        goal = tolerance if self._frozen else max(tolerance, self._sweep_tolerance())
        effort = Effort(goal, reuse_factors=True)
        sweep = self._cells.sweep(
            self.times, given.b, effort, substeps=self._substeps, freeze=self._frozen
        )
        h = sweep.totals.h
        failed = np.isnan(h).any(axis=2)
        if (step := np.flatnonzero(reduce(comm, failed.sum(axis=0) * 1.0))).size:
            place = macro.points.describe_worst(1.0 * failed[:, step[0]])
            time = self.times[step[0]]
            raise ConvergenceError(f"The cell at {place} did not converge at t = {time:.6g} s.")

        before, self._mismatch = self.steps, np.abs(h - given.h).max(axis=2, initial=0)
        self.steps = [
            self._record(state, Totals(*(part[:, k] for part in sweep.totals)))
            for k, state in enumerate(given.states)
        ]
        mismatch, field = reduce(comm, [largest(self._mismatch), largest(h)], MPI.MAX)
        residual = float(mismatch / (field + TINY))
        accuracy = tolerance if self._frozen else max(tolerance, min(LOOSEST_PASS, residual**2))
        self._waveforms = self._pass(
            self._response(sweep, given, residual), accuracy / MACRO_MARGIN
        )

        if not self._frozen and macro.device.nonlinear:
            # The first residual is the mean-field model's, which the linearization has replaced.
            self._note_reach(given, self._waveforms, self._mismatch / (field + TINY) * bool(before))
        errors = self._changes(given, self._waveforms) | _quantity_changes(before, self.steps)
        power = self._imbalance()
        measures = [residual, errors["b"], errors["db_dt"], power, goal * (goal > tolerance)]
        error = largest(np.array(measures))
        self.errors.append({"error": error, "residual": residual, "power": power} | errors)
        return error

    def _note_reach(self, old: Waveforms, new: Waveforms, residuals: Array) -> None:
        parts = [np.abs(b).max(axis=(0, 2), initial=0) for b in (new.b - old.b, new.b, old.b)]
        parts.append(residuals.max(axis=0, initial=0))
        change, *peaks, residual = reduce(self._macro.comm, np.array(parts), MPI.MAX)
        astray = (change > ASTRAY * np.max(peaks)) | (residual > ASTRAY)
        if astray.any():
            self.reach = min(max(int(astray.argmax()), SHORT_WINDOW), len(self.times))

    def cut(self) -> None:
        """Keep only the steps within `reach`, and go on from the last iterate."""
        assert self._waveforms is not None
        self.times, self.steps = self.times[: self.reach], self.steps[: self.reach]
        self._waveforms, self._cut_at = self._waveforms.head(self.reach), len(self.errors)

    def _record(self, state: MacroState, totals: Totals) -> Step:
        if self._substeps > 1:
            # The sources see h_M at the macro step's end. What they supply beyond the loss on the
            # fine grid is magnetic power, which then holds the coarse step's own dissipation.
            balanced = ~np.isin(self._macro.points.tags, self._unbalanced)
            supplied = inner(totals.h, self._macro.flux_density(state.rate))
            totals = totals._replace(magnetic_power=supplied - balanced * totals.eddy_loss)
        return replace(self._macro.record(state, totals), averaged=self._substeps > 1)

    def _imbalance(self) -> float:
        """The relative defect of the power balance, where it holds at the solution."""
        if self._unbalanced:
            return 0.0
        loss, energy, power, supplied = (
            np.array([step.quantities[q.name] for step in self.steps]) for q in SUMMED[:4]
        )
        power = power + [step.quantities.get(MECHANICAL_POWER.name, 0.0) for step in self.steps]
        scale = max(largest(supplied), largest(loss), self._steady_floor(largest(energy)))
        return largest(loss + power - supplied) / (scale + TINY)

    def _changes(self, old: Waveforms, new: Waveforms) -> dict[str, float]:
        """The paper's measures: the largest change in b_M, ∂t a_M and ∂t b_M, each relative."""
        flux = self._macro.flux_density
        peaks: Array = np.zeros((3, 2))
        for k, (one, other) in enumerate(zip(old.states, new.states, strict=True)):
            change = other.rate - one.rate
            pairs = (new.b[:, k] - old.b[:, k], new.b[:, k]), (change, other.rate)
            sizes = [[largest(v) for v in p] for p in (*pairs, (flux(change), flux(other.rate)))]
            peaks = np.maximum(peaks, sizes)
        peaks = reduce(self._macro.comm, peaks, MPI.MAX)
        peaks[2, 1] = max(peaks[2, 1], self._steady_floor(peaks[0, 1]))
        ratios = (peaks[:, 0] / (peaks[:, 1] + TINY)).tolist()
        return dict(zip(("b", "da_dt", "db_dt"), ratios, strict=True))

    def contracts(self) -> bool:
        """Whether the last iterations have cut the error by more than a few steps would."""
        # A short window is worth waiting for: each iteration settles at least its next step.
        patience = PATIENCE + len(self.times) * (len(self.times) <= SHORT_WINDOW)
        recent = [entry["error"] for entry in self.errors[self._cut_at :][-patience - 1 :]]
        if any(after > max(BLOW_UP * before, 1.0) for before, after in pairwise(recent)):
            return False
        return len(recent) <= patience or recent[-1] < LEAST_GAIN * recent[0]

    def describe_worst(self) -> str:
        """Where and when the residual is largest."""
        by_step = reduce(self._macro.comm, self._mismatch.max(axis=0, initial=0), MPI.MAX)
        step = int(by_step.argmax())
        place = self._macro.points.describe_worst(self._mismatch[:, step])
        return f"t = {self.times[step]:.6g} s, {place}"


def _quantity_changes(before: list[Step], after: list[Step]) -> dict[str, float]:
    changes = {}
    for name in ("eddy_loss", "magnetic_energy"):
        new = np.array([step.quantities[name] for step in after])
        old = np.array([step.quantities[name] for step in before] or [0.0])
        changes[name] = largest(new - old) / (largest(new) + TINY)
    return changes
