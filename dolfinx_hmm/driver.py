"""`solve`: from a problem and a strategy to a result."""

import contextlib
import sys
from pathlib import Path
from typing import TypedDict, Unpack

from dolfinx.fem import Function
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.case.case import Case
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.monolithic import Monolithic
from dolfinx_hmm.coupling.simulation import Simulation
from dolfinx_hmm.coupling.steady.search import SteadyState
from dolfinx_hmm.coupling.strategy import Strategy
from dolfinx_hmm.environment import restore_signals
from dolfinx_hmm.errors import ConvergenceError, InputError, is_interrupt, number, positive
from dolfinx_hmm.macro.problem import Problem
from dolfinx_hmm.meso.options import SolverOptions
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.result import Result
from dolfinx_hmm.results.checkpoint import checkpoint_period
from dolfinx_hmm.results.folder import refuse_overwriting
from dolfinx_hmm.results.journal import Journal
from dolfinx_hmm.results.lock import sole_use
from dolfinx_hmm.results.recorder import Store
from dolfinx_hmm.results.resume import problem_to_resume


def solve(
    problem: Problem,
    strategy: Strategy | None = None,
    *,
    end: float | None = None,
    steps: int,
    period: float | None = None,
    steady: SteadyState | None = None,
    scheme: str = "backward_euler",
    options: SolverOptions | None = None,
    store: Store | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    checkpoint_interval: float | None = None,
    progress: bool | None = None,
    case: Json | None = None,
) -> Result:
    """Solve a problem from rest at t = 0 to `end`, or for its steady state. Collective.

    Args:
        problem: The device.
        strategy: How the scales are coupled; by default `Monolithic()`.
        end: The last time, in seconds.
        steps: The number of equal steps. They are split where a source jumps.
        period: In place of `end`. The result is then one period of the steady state.
        steady: How far that is sought.
        scheme: "backward_euler" or "bdf2".
        options: How the cells and the macro problem are solved.
        store: Which fields to keep.
        out: A folder for results and checkpoints. With none, the results stay in memory.
        resume: Continue from the folder's checkpoint, or start if it has none.
        overwrite: Replace the folder's results.
        checkpoint_interval: The least seconds between checkpoints. By default they take under
            4% of the run.
        progress: Whether to show a progress bar; by default, if stderr is a terminal.
        case: Any description of the run, for the summary.

    Raises:
        InputError: If the problem cannot be solved as it is given, or another run uses `out`.
        ConvergenceError: If a step fails, or the run does not settle. Its `result` holds the steps
            so far.
    """
    restore_signals()
    if period is not None and end is None:
        end, steady = positive("period", period), steady or SteadyState()
    elif end is None or period is not None or steady is not None:
        raise InputError("Give either end, or period for the steady state.")
    folder = None if out is None else Path(out)
    if resume and (overwrite or folder is None):
        raise InputError("Resuming needs an output folder, and excludes overwriting it.")
    if checkpoint_interval is not None:
        number("checkpoint_interval", checkpoint_interval, 0)
    # The cores belong to the cells' threads, or to other ranks.
    with sole_use(folder, problem.comm), threadpool_limits(1):
        if folder is not None and not (resume or overwrite):
            on_root(problem.comm, lambda: refuse_overwriting(folder))
        if folder is not None and resume:
            problem = problem_to_resume(problem, folder)
        run = Simulation(
            problem,
            strategy or Monolithic(),
            end,
            steps,
            scheme,
            options or SolverOptions(),
            steady,
        )
        cells, result = run.make_cells(), Result(folder)
        journal = Journal(run, cells, store or Store(), result, case)
        journal.begin(resume=resume)
        shown = problem.comm.rank == 0 and sys.stderr is not None
        shown = shown and (sys.stderr.isatty() if progress is None else progress)
        try:
            with tqdm(total=steps, initial=journal.done, unit="step", disable=not shown) as bar:
                journal.log.status = bar.set_postfix_str
                result.functions = (_settle if steady else _advance)(
                    run, cells, journal, bar, checkpoint_interval
                )
        except ConvergenceError as error:
            journal.flush("not_converged", str(error))
            error.result = result
            raise
        except BaseException as error:
            # Other ranks may be anywhere, and the disk may be what failed.
            with contextlib.suppress(OSError):
                status = "interrupted" if is_interrupt(error) else "failed"
                journal.flush(status, str(error), alone=True)
            raise
        journal.flush("converged")
    return result


def _advance(
    run: Simulation, cells: CellExchange, journal: Journal, bar: tqdm, interval: float | None
) -> dict[str, Function]:
    """Take the steps that are left. Returns the last step's functions."""
    rows, times, period, taken = len(run.times) - 1, run.grid.steps, checkpoint_period(run), []
    while (before := journal.done) < rows:
        left = times[journal.taken + 1 :]
        taken = run.strategy.advance(run.macro, cells, left, journal.log)
        if [step.macro.time for step in taken] != left[: len(taken) or 1].tolist():
            raise InputError(f"{run.strategy!r} must return one step for each time that it took.")
        journal.add(taken)
        bar.update(journal.done - before)
        if journal.done // period > before // period or journal.done == rows:
            run.macro.forget()
            cells.revert()
            journal.checkpoint(0.0 if journal.done == rows and not run.steady else interval)
    return journal.recorder.functions(journal.done, taken[-1]) if taken else {}


def _settle(
    run: Simulation, cells: CellExchange, journal: Journal, bar: tqdm, interval: float | None
) -> dict[str, Function]:
    """Repeat the period until it is the steady state. Returns its last step's functions."""
    search, functions = journal.search, {}
    assert search is not None
    while not search.memory["settled"]:
        search.set_drive()
        bar.set_description(f"period {search.number}")
        functions = _advance(run, cells, journal, bar, interval)
        try:
            peak_b = max(journal.recorder.last_period.peak_b.values())
            settled = search.finish_period(journal.columns, peak_b)
        except ConvergenceError:
            journal.checkpoint(0.0)
            raise
        if not settled:
            run.macro.rewind(search.period)
            cells.rewind(search.period)
            journal.start_again()
            bar.reset()
    journal.checkpoint(0.0)
    return functions


class RunOptions(TypedDict, total=False):
    """The arguments of `solve` that a case file does not set."""

    out: str | Path | None
    resume: bool
    overwrite: bool
    checkpoint_interval: float | None
    progress: bool | None


def run_case(case: Case, **options: Unpack[RunOptions]) -> Result:
    """`solve` a case. The options are those of `solve` that a case file does not set."""
    return solve(
        case.problem,
        case.strategy,
        end=None if case.steady else case.end,
        period=case.end if case.steady else None,
        steady=case.steady,
        steps=case.steps,
        scheme=case.scheme,
        options=case.options,
        store=case.store,
        case=case.resolved,
        **options,
    )
