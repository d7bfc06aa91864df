"""Waveform relaxation in which the macro problem sees how the cells would answer a change.

It converges as Newton's method does. A window on which it does not is shortened.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.coupling.monolithic import Monolithic
from dolfinx_hmm.coupling.relaxation.responses import Curved, Linearized, Predicted, WindowResponse
from dolfinx_hmm.coupling.relaxation.surrogate import Surrogate, surrogates
from dolfinx_hmm.coupling.relaxation.window import MACRO_MARGIN, Waveforms, Window
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.fem.history import backward_difference
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.meso.answers import Answer
from dolfinx_hmm.meso.sweeps import cell_times
from dolfinx_hmm.parallel import collectively, reduce

ITERATION_LIMIT = 20
"""By default, a window that needs more is halved."""

EASY_ITERATIONS = 4
"""After a shortened window that took no more than these, the next may be twice as long."""

GUESS_TOLERANCE = 1e-3
"""Of the first macro pass. The mean-field model is no better than that."""

LOOSEST_PASS = 1e-1
"""The accuracy of a later pass is the square of the residual, as in Newton's method, or this."""

CURVED_RESIDUAL = 1e-3
"""Above this residual the waveform still moves too far for a response that is only linear."""

EXPECTED_CONTRACTION = 1e-2
"""What one iteration leaves of a small error, as a guess for the next sweep's accuracy. A larger
error is squared."""

SWEEP_SHARE, SWEEP_ORDER = 0.1, 1.5
"""The cells are solved to share × error^order, which keeps the convergence superlinear."""

FIRST_SWEEP = 2e-3
"""Its tolerance. The mean-field model's waveform is no better, and a looser one costs a sweep."""

LOOSEST_SWEEP = 5e-2
"""Also the first one's tolerance once a window has been shortened: the first guess is poor then."""

BLOW_UP = 10
"""An error above 1 that has grown by this factor in one iteration shows divergence."""

PATIENCE, LEAST_GAIN = 3, 0.1
"""If so many iterations leave more than this of the error, a shorter window is faster."""

ASTRAY, SHORT_WINDOW = 0.5, 3
"""Where an iterate is off by this share of the field, its linearization tells nothing of the steps
that follow. Iterating on those is a waste, unless the window is as short as this already."""


class _Exhausted(ConvergenceError):
    """The user's limit on iterations is reached, so no shorter window is tried."""


def relax(planned: Window, max_iterations: int | None) -> list[Step]:
    """Take the window's steps, or its first ones, and commit them at both scales. Collective."""
    log = planned.log
    while True:
        window = replace(planned, times=planned.times[: log.summary.get("window_limit")])
        try:
            _iterate(window, max_iterations, shortened=len(window.times) < len(planned.times))
            break
        except ConvergenceError as error:
            window.abandon()
            if isinstance(error, _Exhausted):
                window.report()
                raise ConvergenceError(str(error)) from None
            _report_shortening(window, str(error))
            if len(window.times) == 1:
                return [_monolithic_step(window)]
            log.summary["window_limit"] = (len(window.times) + 1) // 2
    if "window_limit" in log.summary and len(window.errors) <= EASY_ITERATIONS:
        log.summary["window_limit"] = min(2 * log.summary["window_limit"], log.steps)
    return window.accept()


def _iterate(window: Window, max_iterations: int | None, *, shortened: bool) -> None:
    """Sweep the cells and then the macro problem, until their waveforms agree."""
    tolerance = window.tolerance
    limit = max_iterations or ITERATION_LIMIT
    c = backward_difference(str(window.start.history.scheme), (0.0, -window.dt), window.dt)[0]
    new_surrogate = surrogates(window.cells, c)
    given = _first_guess(window, new_surrogate(), LOOSEST_SWEEP if shortened else GUESS_TOLERANCE)
    goal = LOOSEST_SWEEP if shortened else FIRST_SWEEP
    errors = []  # since the window was last cut
    for iteration in range(1, limit + 1):
        found = _next_waveforms(window, given, max(tolerance, goal), new_surrogate)
        # An iterate is no better than the cells were solved.
        errors.append(window.measure(given, found, at_least=goal if goal > tolerance else 0.0))
        if errors[-1] <= tolerance:
            return
        if iteration == limit:
            break
        goal = _sweep_tolerance(errors[-1])
        reach = _reach(window, given, found)
        if reach < len(window.times):
            _report_shortening(window, f"Step {reach + 1} was far off.")
            window.log.summary["window_limit"] = reach
            window.cut(reach)
            errors = []
        elif not _contracts(errors, len(window.times)):
            raise ConvergenceError(f"The error stayed at {errors[-1]:.1e}.")
        given = found.head(reach)
    if max_iterations:
        raise _Exhausted(f"{window.describe_failure()} Raise max_iterations, or take more windows.")
    raise ConvergenceError(window.describe_failure())


def _first_guess(window: Window, surrogate: Surrogate, tolerance: float) -> Waveforms:
    past = window.start.history
    flux = replace(past, levels=tuple(window.macro.flux_density(x) for x in past.levels))
    return _macro_pass(window, Predicted(surrogate, flux), max(tolerance, window.tolerance), None)


def _next_waveforms(
    window: Window, given: Waveforms, goal: float, new_surrogate: Callable[[], Surrogate]
) -> Waveforms:
    """Solve the cells to the tolerance `goal`, and the macro problem with their response."""
    sweep = window.solve_cells(given, goal)
    hysteretic = any(group.backend.model.has_history for group in window.cells.groups)
    far = window.residual > max(CURVED_RESIDUAL, window.tolerance)
    past = window.start.history
    if window.substeps > 1:  # The cells' own scheme is within the sweep's tensors.
        past = replace(past, scheme="backward_euler")
    response: WindowResponse
    if hysteretic or (far and window.macro.device.nonlinear):
        response = Curved(sweep, given.b, past, new_surrogate(), new_surrogate())
    else:
        response = Linearized(sweep, given.b, past)
    accuracy = max(window.tolerance, min(LOOSEST_PASS, window.residual**2))
    return _macro_pass(window, response, accuracy / MACRO_MARGIN, given)


def _macro_pass(
    window: Window, response: WindowResponse, tolerance: float, old: Waveforms | None
) -> Waveforms:
    macro = window.macro

    def answer(b: Array) -> Answer:
        with collectively(macro.comm):
            return response(b)

    macro.state = window.start
    states, fluxes, fields = [], [], []
    drift = np.zeros_like(window.start.x)
    for k, time in enumerate(window.times.tolist()):
        with collectively(macro.comm):
            response.begin(k, time)
        guess = None if old is None else old.states[k].x + drift
        b = macro.solve_step(time, answer, tolerance, guess=guess, affine=response.affine)
        fluxes.append(b)
        with collectively(macro.comm):
            fields.append(response.finish(b))
        states.append(macro.commit())
        if old is not None and response.affine:
            drift = states[k].x - old.states[k].x
    return Waveforms.of_steps(states, fluxes, fields)


def _sweep_tolerance(last_error: float) -> float:
    """The cells need be no better than the waveform that they are given."""
    error = min(last_error, 1.0)
    expected = error * max(EXPECTED_CONTRACTION, error)
    return float(min(SWEEP_SHARE * expected**SWEEP_ORDER, LOOSEST_SWEEP))


def _reach(window: Window, old: Waveforms, new: Waveforms) -> int:
    """How many of the steps are worth iterating on."""
    steps = len(window.times)
    if not window.macro.device.nonlinear:
        return steps
    parts = [np.abs(b).max(axis=(0, 2), initial=0) for b in (new.b - old.b, new.b, old.b)]
    parts.append(window.residuals.max(axis=0, initial=0))
    change, *peaks, residual = reduce(window.macro.comm, np.array(parts), MPI.MAX)
    astray = change > ASTRAY * np.max(peaks)
    # The first residual is the mean-field model's, which the linearization has replaced.
    if len(window.errors) > 1:
        astray |= residual > ASTRAY
    return min(max(int(astray.argmax()), SHORT_WINDOW), steps) if astray.any() else steps


def _contracts(errors: list[float], steps: int) -> bool:
    """Whether the last iterations have cut the error fast enough to go on with so many steps."""
    # A short window is worth waiting for: each iteration settles at least its next step.
    patience = PATIENCE + steps if steps <= SHORT_WINDOW else PATIENCE
    recent = errors[-patience - 1 :]
    if any(after > max(BLOW_UP * before, 1.0) for before, after in pairwise(recent)):
        return False
    return len(recent) <= patience or recent[-1] < LEAST_GAIN * recent[0]


def _monolithic_step(window: Window) -> Step:
    """A window of one macro step, taken by both scales on the cells' grid."""
    strategy = Monolithic(tolerance=window.tolerance)
    fine = cell_times(window.start.time, window.times, window.substeps)[0]
    step = strategy.advance(window.macro, window.cells, fine, window.log)[0]
    for j in range(1, window.substeps):
        step = strategy.advance(window.macro, window.cells, fine[j:], window.log)[0].after(step, j)
    return step


def _report_shortening(window: Window, reason: str) -> None:
    span = {"start": window.start.time, "steps": len(window.times)}
    window.log.add("shortened_windows", span | {"iterations": len(window.errors), "reason": reason})
