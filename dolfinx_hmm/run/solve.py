"""`solve`: from a problem and a strategy to a result."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.coupling.monolithic import Monolithic
from dolfinx_hmm.coupling.strategy import Strategy
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.environment import restore_signals
from dolfinx_hmm.errors import InputError, ModelWarning
from dolfinx_hmm.march.simulation import DefaultScheme, Settings, switched
from dolfinx_hmm.march.store import Store
from dolfinx_hmm.meso.options import SolverOptions
from dolfinx_hmm.meso.reduction.trainer import Trained
from dolfinx_hmm.parallel import ending_together, on_root
from dolfinx_hmm.periodic.goal import SteadyState
from dolfinx_hmm.results.checkpoint import MANIFEST
from dolfinx_hmm.results.folder import BEFORE, clear, refuse_overwriting
from dolfinx_hmm.results.lock import sole_use
from dolfinx_hmm.run.before import before_switching, steady_settings
from dolfinx_hmm.run.result import Result
from dolfinx_hmm.run.rippled import GivesWay, RippledRun
from dolfinx_hmm.run.run import Destination, Run
from dolfinx_hmm.run.skewed import solve_skewed
from dolfinx_hmm.run.torque import solve_for_torque
from dolfinx_hmm.supplies.periods import exact_period, given_period, switching_frequency
from dolfinx_hmm.supplies.switching import in_step
from dolfinx_hmm.supplies.three_phase import ThreePhaseCurrent


def solve(
    problem: Problem,
    strategy: Strategy | None = None,
    *,
    end: float | None = None,
    steps: int | None = None,
    period: float | str | None = None,
    steady: SteadyState | None = None,
    scheme: str | None = None,
    options: SolverOptions | None = None,
    store: Store | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    checkpoint_interval: float | None = None,
    progress: bool | None = None,
    case: Json | None = None,
    trained: Trained | None = None,
    start: Result | str | None = None,
    refine: bool = False,
) -> Result:
    """Solve a problem from t = 0 to `end`, or for its steady state. Collective.

    It starts from rest; with magnets, from the static field; or else from `start`.

    Args:
        problem: The device.
        strategy: How the scales are coupled; by default `Monolithic()`.
        end: The last time, in seconds.
        steps: The number of equal steps. They are split where a source jumps. By default the run
            chooses them to meet the `accuracy` of its options.
        period: In place of `end`. The result is then one period of the steady state. "auto" is
            the period that all sources have.
        steady: How far that is sought.
        scheme: "bdf2"; or "backward_euler", the default if both `end` and `steps` are given.
        options: How the cells and the macro problem are solved.
        store: Which fields to keep.
        out: A folder for results and checkpoints. With none, the results stay in memory.
        resume: Continue from the folder's checkpoint, or start if it has none.
        overwrite: Replace the folder's results.
        checkpoint_interval: The least seconds between checkpoints. By default they take under
            4% of the run.
        progress: Whether to show a progress bar; by default, if stderr is a terminal.
        case: Any description of the run, for the summary.
        trained: A dict, empty at first, in which runs leave their reduced cells and their refined
            mesh for later ones.
        start: A result on the same mesh and circuit, whose last state becomes that at t = 0. A
            steady state that is near it then takes fewer periods. Or, with `end`, "steady": the
            steady state before any switch acts once, which is sought as far as `steady` says.
        refine: Whether to refine the mesh until the results meet the `accuracy`. The result's
            functions are then on that mesh.

    Raises:
        InputError: If the problem cannot be solved as it is given, or another run uses `out`.
        ConvergenceError: If a step fails, or the run does not settle. Its `result` holds the steps
            so far.
    """
    restore_signals()
    begins_steady = isinstance(start, str) and start == "steady"
    before = (steady or SteadyState()) if begins_steady else None
    if begins_steady and (end is None or period is not None):
        raise InputError('start = "steady" is for a run to an end. Give end, and no period.')
    if begins_steady:
        steady = None
    if period is not None and end is None:
        end, steady = given_period(problem.period, period), steady or SteadyState()
    elif end is None or period is not None or steady is not None:
        raise InputError("Give either end, or period for the steady state.")
    settings = Settings(
        strategy or Monolithic(),
        end,
        steps,
        DefaultScheme.of(steps, steady=bool(steady)) if scheme is None else scheme,
        options or SolverOptions(),
        store or Store(),
        steady,
        refine=refine,
        ripple=True,
    )
    folder = None if out is None else Path(out)
    destination = Destination(folder, resume, overwrite, checkpoint_interval, progress, case)
    trained = {} if trained is None else trained
    if before is not None:
        return _from_steady_state(problem, settings, destination, trained, before)
    if isinstance(start, str):
        raise InputError('start must be the Result of a run that has converged, or "steady".')
    if steady is not None:
        problem = before_switching(problem, warn=True)
    return solve_with(problem, settings, destination, trained, start)


def _from_steady_state(
    problem: Problem, settings: Settings, where: Destination, trained: Trained, goal: SteadyState
) -> Result:
    """That has a folder of its own, within the run's."""
    steady = steady_settings(problem, settings, goal)
    with sole_use(folder := where.folder, problem.comm):
        if folder is not None and not where.resume:
            on_root(problem.comm, partial(clear if where.overwrite else refuse_overwriting, folder))
        inner = replace(where, folder=folder and folder / BEFORE)
        # What there is to warn of, the run that follows tells.
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            start = solve_with(before_switching(problem, warn=False), steady, inner, trained)
    entries = where.entries | {"before": {"periods": start.summary["periods"]}}
    where = replace(where, overwrite=not where.resume, entries=entries)
    return solve_with(problem, settings, where, trained, start)


def solve_with(
    problem: Problem,
    settings: Settings,
    destination: Destination,
    trained: Trained,
    start: Result | None = None,
) -> Result:
    """`solve`, once its arguments are sorted."""
    for part in problem.given.circuit.values():
        if isinstance(part, ThreePhaseCurrent) and part.torque is not None:

            def on_currents(fed: Problem, where: Destination, start: Result | None) -> Result:
                return solve_with(fed, settings, where, trained, start)

            with ending_together(problem.comm):
                return solve_for_torque(
                    problem, part.torque, settings, destination, on_currents, start
                )
    if problem.machine and problem.machine.motion.skew:
        return solve_skewed(problem, settings, destination, trained, start)
    return _solved(problem, settings, destination, trained, start)


def _with_carriers_in_step(problem: Problem, labels: Iterable[str], period: float) -> Problem:
    """Coupled steps need that. It warns of any that it has changed."""
    moved = {label: in_step(problem.waveforms[label], period) for label in labels}
    found = problem.with_waveforms({label: pulses for label, pulses in moved.items() if pulses})
    if any(moved.values()):
        before, after = (switching_frequency(each.waveforms) for each in (problem, found))
        message = (
            f"The pulses take coupled steps, which need a carrier that is a multiple of the "
            f"fundamental. So the results are for {after:.6g} Hz in place of {before:.6g} Hz."
        )
        warnings.warn(message, ModelWarning, stacklevel=4)
        found.remarks = [*problem.remarks, message]
    return found


def _solved(
    problem: Problem,
    settings: Settings,
    destination: Destination,
    trained: Trained,
    start: Result | None,
) -> Result:
    """With PWM's ripple as a linear response, or else in coupled steps."""
    folder = destination.folder
    is_begun = destination.resume and folder and on_root(problem.comm, (folder / MANIFEST).exists)
    if labels := switched(problem, settings):
        if not is_begun:
            try:
                return RippledRun(problem, settings, destination, trained).solve(start)
            except GivesWay as reason:
                entries = destination.entries | {"ripple_gave_way": str(reason)}
            destination = replace(destination, resume=False, overwrite=True, entries=entries)
        period = exact_period(problem.waveforms, settings.end)
        problem = _with_carriers_in_step(problem, labels, period)
    return Run(problem, replace(settings, ripple=False), destination, trained).solve(start)
