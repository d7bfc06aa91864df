"""The loops over steps and over periods."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

from tqdm import tqdm

from dolfinx_hmm.errors import ConvergenceError, InputError
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.run.output import Output
from dolfinx_hmm.run.progress import Progress
from dolfinx_hmm.run.steady.kicks import NotSettled
from dolfinx_hmm.run.steady.measures import Averages
from dolfinx_hmm.run.steady.search import Search
from dolfinx_hmm.run.summary import Stopwatch


@dataclass(frozen=True)
class Stepper:
    """Takes a `Progress` to its end. Collective.

    `before_period` is told the number of each period that follows one that did not settle.
    """

    progress: Progress
    output: Output
    watch: Stopwatch
    bar: tqdm
    before_period: Callable[[int], None] = lambda number: None

    def finish(self) -> ConvergenceError | None:
        """Returns why it could not, if it could not."""
        self.bar.reset()
        self.bar.update(self.progress.rows.done)
        self.bar.set_postfix_str("")
        self.progress.log.status = self.bar.set_postfix_str
        try:
            if self.progress.search:
                self._settle(self.progress.search)
            else:
                self._advance()
        except ConvergenceError as error:
            return error
        self.output.checkpoint(now=True)
        return None

    def _advance(self) -> None:
        """Take the steps that are left."""
        progress, rows, taken = self.progress, self.progress.rows, list[Step]()
        macro, times = progress.simulation.macro, progress.simulation.grid.steps
        strategy = progress.strategy
        if progress.search and (tolerance := progress.search.step_tolerance):
            strategy = strategy.loosened(tolerance)
        while not rows.complete:
            if taken:
                self.output.checkpoint()
            before, left = rows.done, times[rows.taken + 1 :]
            taken = strategy.advance(macro, progress.cells, left, progress.log)
            if [step.macro.time for step in taken] != left[: len(taken) or 1].tolist():
                raise InputError(
                    f"{progress.strategy!r} must return one step for each time that it took."
                )
            started = perf_counter()
            progress.add(taken)
            self.output.add_rows()
            self.watch.writing += perf_counter() - started
            self.bar.update(rows.done - before)
        if taken:
            self.output.result.functions = progress.fields.functions(rows.done, taken[-1])

    def _settle(self, search: Search) -> None:
        """Repeat the period until it is the steady state."""
        progress = self.progress
        if search.history.settled and (
            self._refine(search) or not (search.meets_goal and progress.is_exact)
        ):
            search.history.settled = False
            self._next_period()
        while not search.history.settled:
            search.set_drive()
            self.bar.set_description(f"period {search.number}")
            self._advance()
            self.output.checkpoint()
            last, rows = progress.last_period, progress.rows.table()
            peak_b = max((last.peaks.b or {}).values())
            averages = Averages(last.means(rows), last.rms)
            try:
                search.finish_period(rows, averages, peak_b, exact=progress.is_exact)
            except NotSettled:
                self.output.checkpoint(now=True)
                raise
            self.output.period_ended()
            self._refine(search)
            if not search.history.settled:
                self.before_period(search.number)
                self._next_period()

    def _refine(self, search: Search) -> bool:
        return search.has_periods_left and search.is_calm and self.progress.refine()

    def _next_period(self) -> None:
        self.progress.next_period()
        self.output.next_period()
        self.bar.reset()
