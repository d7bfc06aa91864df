"""A whole run: over steps, over periods, and again with better reduced cells."""

import contextlib
import copy
import warnings
from dataclasses import dataclass

from tqdm import tqdm

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.backends.reduced.model import Reduction
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.monolithic import Monolithic
from dolfinx_hmm.errors import ConvergenceError, InputError, ModelWarning, is_interrupt
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.run.fields import Store
from dolfinx_hmm.run.progress import Journal
from dolfinx_hmm.run.reduction import Reducer
from dolfinx_hmm.run.result import Result
from dolfinx_hmm.run.resuming.resume import reductions_to_resume
from dolfinx_hmm.run.simulation import Simulation
from dolfinx_hmm.run.steady.search import NotSettled, SteadyState
from dolfinx_hmm.run.summary import Stopwatch

PILOT, PILOT_SEARCH = Monolithic(tolerance=3e-2), SteadyState(tolerance=0.1, max_periods=10)
"""How a pilot run is solved. It only finds out which ways b_M goes."""

FIRST_WHOLE_PERIOD = 2
"""The first that has the sources at their full size."""


@dataclass
class Stepper:
    """Collective. `interval` is the least time between checkpoints."""

    run: Simulation
    store: Store
    result: Result
    case: Json | None
    bar: tqdm
    interval: float | None

    def solve(self, *, resume: bool) -> Result:
        run, folder, watch = self.run, self.result.folder, Stopwatch()
        models = reductions_to_resume(run, folder) if resume and folder else None
        reducer, remarks = None, []
        if run.options.cell_solver == "reduced":
            reducer = Reducer(run, run.options.reduction_tolerance)
            remarks = reducer.warnings
            if models is None:
                self.bar.set_postfix_str("training reduced cells")
                models = self._first_models(reducer)
                watch.reducing += watch.total
            elif not models and run.groups:
                remarks.append(f"{folder} was begun with exact cells, and continues with them.")
        while True:
            if reducer is not None:
                run.start_with(models or {})
            cells = run.make_cells()
            if reducer is not None:
                reducer.follow(cells)
            journal = Journal(run, cells, self.store, self.result, self.case, watch)
            journal.begin(resume=resume, remarks=remarks)
            try:
                failure = self._attempt(cells, journal, reducer)
                if reducer is not None:
                    self.bar.set_postfix_str("checking reduced cells")
                    finished = failure is None or isinstance(failure, NotSettled)
                    before, models = watch.total, reducer.better_models(cells, finished=finished)
                    watch.reducing += watch.total - before
                    if models is not None:
                        watch.reducing, watch.writing = watch.total - watch.earlier, 0.0
                        resume = False
                        continue
                    journal.log.summary["reduction"] = reducer.summary(cells)
            except BaseException as error:
                # Other ranks may be anywhere, and the disk may be what failed.
                with contextlib.suppress(OSError):
                    status = "interrupted" if is_interrupt(error) else "failed"
                    journal.flush(status, str(error), alone=True)
                raise
            if failure is not None:
                journal.flush("not_converged", str(failure))
                failure.result = self.result
                raise failure
            journal.note_weak_fields()
            journal.flush("converged")
            return self.result

    def _first_models(self, reducer: Reducer) -> dict[int, Reduction]:
        if not reducer.needs_pilot():
            return reducer.first_models(rough=False)
        # The pilot shares the macro problem, and stores nothing.
        run = copy.copy(self.run)
        run.strategy, run.steady = PILOT, run.steady and PILOT_SEARCH
        run.start_with(reducer.first_models(rough=True))
        pilot = Stepper(run, Store(steps=[]), Result(None), None, self.bar, None)
        cells = run.make_cells()
        reducer.follow(cells)
        if any(group.trail_stride for group in cells.groups):
            with warnings.catch_warnings(action="ignore", category=ModelWarning):
                pilot._attempt(
                    cells, Journal(run, cells, pilot.store, pilot.result, None, Stopwatch())
                )
        return reducer.models_from_pilot(cells)

    def _attempt(
        self, cells: CellExchange, journal: Journal, reducer: Reducer | None = None
    ) -> ConvergenceError | None:
        self.bar.reset()
        self.bar.update(journal.done)
        self.bar.set_postfix_str("")
        journal.log.status = self.bar.set_postfix_str
        try:
            if journal.search:
                self._settle(cells, journal, reducer)
            else:
                self._advance(cells, journal)
        except ConvergenceError as error:
            return error
        journal.checkpoint(0.0)
        return None

    def _advance(self, cells: CellExchange, journal: Journal) -> None:
        """Take the steps that are left."""
        run, taken = self.run, list[Step]()
        while (before := journal.done) < len(run.times) - 1:
            if taken:
                journal.checkpoint(self.interval)
            left = run.grid.steps[journal.taken + 1 :]
            taken = run.strategy.advance(run.macro, cells, left, journal.log)
            if [step.macro.time for step in taken] != left[: len(taken) or 1].tolist():
                raise InputError(
                    f"{run.strategy!r} must return one step for each time that it took."
                )
            journal.add(taken)
            self.bar.update(journal.done - before)
        if taken:
            self.result.functions = journal.recorder.functions(journal.done, taken[-1])

    def _settle(self, cells: CellExchange, journal: Journal, reducer: Reducer | None) -> None:
        """Repeat the period until it is the steady state."""
        search = journal.search
        assert search is not None
        while not search.memory["settled"]:
            search.set_drive()
            self.bar.set_description(f"period {search.number}")
            self._advance(cells, journal)
            journal.checkpoint(self.interval)
            try:
                peak_b = max(journal.recorder.last_period.peak_b.values())
                settled = search.finish_period(journal.columns, peak_b)
            except NotSettled:
                journal.checkpoint(0.0)
                raise
            if not settled:
                if reducer is not None and search.number == FIRST_WHOLE_PERIOD + 1:
                    reducer.check_early(cells)
                self.run.macro.rewind(search.period)
                cells.rewind(search.period)
                journal.start_again()
                self.bar.reset()
