"""`solve`: from a problem and a strategy to a result."""

import sys
from pathlib import Path

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.coupling.monolithic import Monolithic
from dolfinx_hmm.coupling.strategy import Strategy
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.environment import restore_signals
from dolfinx_hmm.errors import InputError, number, positive
from dolfinx_hmm.meso.options import SolverOptions
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.results.folder import refuse_overwriting
from dolfinx_hmm.results.lock import sole_use
from dolfinx_hmm.run.fields import Store
from dolfinx_hmm.run.result import Result
from dolfinx_hmm.run.resuming.resume import problem_to_resume
from dolfinx_hmm.run.run import Stepper
from dolfinx_hmm.run.simulation import Simulation
from dolfinx_hmm.run.steady.search import SteadyState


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
        shown = problem.comm.rank == 0 and sys.stderr is not None
        shown = shown and (sys.stderr.isatty() if progress is None else progress)
        with tqdm(total=steps, unit="step", disable=not shown) as bar:
            stepper = Stepper(run, store or Store(), Result(folder), case, bar, checkpoint_interval)
            return stepper.solve(resume=resume)
