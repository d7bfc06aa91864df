"""Time steps of the macro problem, by Newton's method with a line search."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import pairwise

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.arrays import Array, largest
from dolfinx_hmm.columns import Column, Columns
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.fem.line_search import line_search
from dolfinx_hmm.linalg.sparse import Goal
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.macro.drive import Direct, Drive
from dolfinx_hmm.macro.equations import Response, StepEquations
from dolfinx_hmm.macro.guess import FirstGuess
from dolfinx_hmm.macro.jacobian import Jacobian, Work
from dolfinx_hmm.macro.losses import Losses
from dolfinx_hmm.macro.solver_choice import DIRECT
from dolfinx_hmm.macro.state import SUMMED, MacroState, Step
from dolfinx_hmm.macro.stopping import Forcing, StoppingRule
from dolfinx_hmm.macro.terms.field import Field
from dolfinx_hmm.macro.terms.term import Term, TimeStep
from dolfinx_hmm.meso.answers import Answer, Totals
from dolfinx_hmm.meso.options import SolverOptions
from dolfinx_hmm.parallel import collectively, reduce

MAX_TRIALS = 12
"""The most evaluations in one line search. Each solves all cells."""

FINAL_ACCURACY = 1e-6
"""Of the only linear solve of an affine step."""

RESPONSE_ACCURACY, ROUGH_RESPONSE = 1e-3, 3e-2

AGES = 1e7
"""In seconds: a step after which no eddy current is left in any conductor."""

STATIC_ITERATIONS = 200
"""From rest to a magnet's saturated bridges takes far more than a time step does."""


class MacroProblem:
    """The device in time. All methods are collective.

    `solve_step` makes a trial, `commit` accepts it, and assigning to `state` goes back.

    Args:
        problem: The device.
        scheme: The time scheme.
        options: For its linear solver.
        owner: It frees the matrices and factors as it closes.

    Attributes:
        points: This rank's Gauss points that have a cell.
        columns: The names of a row's quantities.
        linear_solver: Its name.
        is_singular: Whether its Jacobian is, and so needs the `regularization`.
        iterations: The Newton iterations so far.
        terms: Of its equations.
    """

    def __init__(
        self, problem: Problem, scheme: str, options: SolverOptions, owner: ExitStack | None = None
    ) -> None:
        owner = owner or ExitStack()
        self.device = device = DiscreteDevice(problem, owner)
        self.comm = problem.comm
        self.points = device.cell_points
        self.iterations = 0
        self.losses = Losses(device)
        self._field = Field(device)
        self.terms: list[Term] = [self._field, device.network, device.gap, device.magnets]
        if device.own.columns:
            self.terms.append(device.own)
        self._summed = Columns(map(Column, SUMMED)) + device.network.summed
        columns = sum((term.columns for term in self.terms), self._summed + self.losses.columns)
        self.columns = list(columns)

        rest = np.zeros(device.constraints.unknowns.size)
        self.state = MacroState(
            history=History(scheme, (0.0,), (rest,)),
            drive=Drive.of(device.loads, device.network.voltage_labels),
            laws=tuple(law.state for law, _ in device.laws),
            scales=np.zeros(2),
            rate=rest,
            h=np.zeros((len(device.law_points), problem.formulation.dim)),
            columns=columns,
        )
        for term in self.terms:
            self.state = term.at_rest(self.state)

        self._jacobian = Jacobian(device, self.terms, options, owner, self.state.angle())
        self.linear_solver = self._jacobian.solver
        self.is_singular = self._jacobian.singular
        self._sizes: list[float] = []  # of the last time step's Newton steps
        self._solution: tuple[TimeStep, Array, Array, Array | None]  # with its scales and tangent
        self._guess = FirstGuess(device, gauged=not self.is_singular)

    @property
    def time(self) -> float:
        """The time of the last commit."""
        return self.state.time

    def flux_density(self, x: Array | None = None) -> Array:
        """b_M at `points`, for given unknowns or at the last commit."""
        return self.device.flux(self.state.x if x is None else x)[: len(self.points)]

    @property
    def factor_work(self) -> Work:
        """That of the linear solver so far."""
        return self._jacobian.work

    def last_period(self, times: Array) -> list[Array] | None:
        """How x changed between these times, a period before. None unless all of it is known."""
        echo = self._guess.echo
        changes = [echo.between(*ends) for ends in pairwise((times - echo.period).tolist())]
        known = [change for change in changes if change is not None]
        return known if len(known) == len(changes) else None

    def forget(self) -> None:
        """Drop the factor, so that what follows depends on `state` alone."""
        self._jacobian.system.forget()

    def rewind(self, period: float) -> None:
        """Set the clock back, to repeat a period. A rotor goes on from where it is."""
        self._guess.rewind(period)
        self.state = replace(self.state, history=self.state.history.rewound(period))
        for term in self.terms:
            self.state = term.rewound(self.state, period)

    def shift(self, x: Array, q: Array) -> None:
        """Add to the field's unknowns and to the circuit's q, at all past times alike."""
        circuit = self.state.circuit
        if circuit is not None:
            y, ports = 0 * q, self.device.network.equations.ports
            if self.state.valves and self.state.inductance is not None:  # For the next instant.
                y[ports] = -np.linalg.lstsq(self.state.inductance, q[ports])[0]
            circuit = circuit.shifted(np.array([y, q]))
        self.state = replace(self.state, history=self.state.history.shifted(x), circuit=circuit)

    def linear_response(
        self, c: float, tangent: Array
    ) -> Callable[[float, Array, Array], tuple[Array, Array]]:
        """`Jacobian.solve` for a matrix of one's own. It holds until the next step."""
        self._jacobian.assemble(c, self.state.angle(), tangent)
        return partial(self._jacobian.solve, goal=Goal(RESPONSE_ACCURACY))

    def response_to(
        self, *, loads: Array | float = 0.0, sources: Array | float = 0.0
    ) -> tuple[Array, Array]:
        """The change of x and y in the last step, for one in the field's or the circuit's."""
        loads, sources = loads + 0 * self.state.x, sources + np.zeros(self.device.network.size)
        return self._jacobian.solve(self.state.c, loads, sources, Goal(ROUGH_RESPONSE))

    def static_response(self, load: Array, accuracy: float) -> Array:
        """The change of x in the field of the last `settle`, for one in the load."""
        return self._jacobian.solve(self.state.c, load, np.zeros(0), Goal(accuracy))[0]

    def tangent_at(self, time: float, b: Array, cells: Answer) -> Array:
        """∂h/∂b in a trial of the step to `time`, with b at the cell points and the law points."""
        step = TimeStep.to(time, self.state)
        with collectively(self.comm), np.errstate(all="ignore"):
            self._field.law_fields(step, b)
            return np.concatenate([cells.tangent, *(law.tangent() for law, _ in self.device.laws)])

    def follow(
        self, time: float, unknowns: Array, tangent: Array | None, inductance: Array
    ) -> MacroState:
        """Take a step whose x and y are known, in place of `solve_step` and `commit`."""
        self._solution = TimeStep.to(time, self.state), unknowns, self.state.scales, tangent
        self.state = replace(self._accepted(), inductance=inductance)
        return self.state

    def solve_step(
        self,
        time: float,
        response: Response,
        tolerance: float = 1e-6,
        *,
        max_iterations: int = 60,
        guess: Array | None = None,
        affine: bool = False,
    ) -> Array:
        """Make a trial of the step to `time`, and return its b_M.

        The result is one linear update beyond the last b_M that `response` was asked about.

        Args:
            time: The end of the step.
            response: The macro law. It is called on all ranks together.
            tolerance: On the error in b, relative to its largest value so far.
            max_iterations: The most Newton iterations.
            guess: The unknowns to start from, in place of an extrapolation in time.
            affine: Whether `response` is, so that one iteration may do.

        Raises:
            ConvergenceError: With the time and the worst Gauss point.
        """
        time_step = TimeStep.to(time, self.state)
        self._earlier_factors = self.factor_work.factorizations
        equations = StepEquations(
            self.device, self._field, self.terms, self._jacobian, time_step, response
        )
        rule = StoppingRule(tolerance, self.state.scales)
        x, step = self._guess.step(self.state, time, guess)
        # The potential that the line search follows is one within the circuit's equations.
        # They are linear, so they hold from the first whole Newton step on.
        within = self.state.circuit is None
        affine = affine and not (self.device.laws or self.device.own.is_nonlinear)
        forcing = Forcing(tolerance, self._sizes if self.device.nonlinear else None)

        for iteration in range(max_iterations):
            self.iterations += 1
            trusted = affine or (guess is not None and iteration == 0)
            length = np.array(1.0) if trusted else equations.safe_length(x, step)
            descent = rule.descent if within else np.array(np.inf)
            point = line_search(partial(equations.along, x, step), length, descent, MAX_TRIALS)
            within = within or bool(iteration and point.length == 1)
            if not np.isfinite(point.rise):
                raise self._failure(time, "found no finite field", point.h)
            accuracy = FINAL_ACCURACY if affine else forcing.accuracy()
            goal = Goal(accuracy, forcing.negligible(point.energy))
            x, conducting = point.x, equations.step.conducting
            step, change, size, tangent = equations.correction(point, goal)
            within = within and np.array_equal(conducting, equations.step.conducting)
            if not size.finite:
                raise self._failure(time, "met a singular Jacobian", point.b)
            known = self._jacobian.contraction
            met = rule.met(size, after_full_step=bool(point.length == 1), known=known)
            forcing.sizes.append(rule.size)
            if affine or (met and forcing.sufficed(accuracy)):
                self._sizes = forcing.sizes
                self._jacobian.note_contraction(rule.contraction)
                self._solution = equations.step, x + step, rule.scales, tangent
                return np.asarray((point.b + change)[: len(self.points)])
        reason = f"did not converge in {max_iterations} iterations (error {rule.error:.1e})"
        raise self._failure(time, reason, change)

    def _failure(self, time: float, reason: str, values: Array) -> ConvergenceError:
        """An error that names the Gauss point at which `values` are largest."""
        device, split, badness = self.device, len(self.points), np.abs(values).sum(axis=1)
        candidates = (device.cell_points, badness[:split]), (device.law_points, badness[split:])
        points, theirs = max(candidates, key=lambda pair: pair[0].worst(pair[1])[0])
        place = f", worst at {points.describe_worst(theirs)}" if points.total else ""
        return ConvergenceError(f"Newton's method {reason} at t = {time:.6g} s{place}.")

    def commit(self) -> MacroState:
        """Accept the last trial."""
        before = self.state
        self.state = after = self._accepted()
        self._guess.note(before, after)
        is_needed = after.drive.rise is None or after.valves
        if (bordered := self._jacobian.bordered) is not None and is_needed:
            is_fresh = after.speed and self.factor_work.factorizations > self._earlier_factors
            is_fresh = is_fresh and self.linear_solver == DIRECT  # One cycle of multigrid is rough.
            compliance = bordered.gram if is_fresh else bordered.compliance(after.x - before.x)
            self.state = replace(after, inductance=self.device.problem.scale * compliance)
        return self.state

    def _accepted(self) -> MacroState:
        step, unknowns, scales, tangent = self._solution
        device = self.device
        x: Array = unknowns[: len(step.past)]
        y = unknowns[len(step.past) :]
        if not device.own.has_jacobian:  # Else the potential's constant may matter.
            x = device.constraints.centred(x)
        if (balance := device.charge_balance) is not None:
            sources = device.network.load(step, y)
            if device.own.has_terms:
                sources = sources - device.own.residual(step.time, x, step.c * x - step.past)
            x = x + balance.correction(step.c * x - step.past, sources) / step.c
        state = replace(
            step.before,
            history=step.before.history.pushed(step.time, x),
            rate=step.c * x - step.past,
            scales=scales,
            tangent=tangent,
            c=step.c,
            inductance=None,
            sums={},
            row={},
        )
        for term in self.terms:
            state = term.accepted(step, y, state)
        return state

    def settle(self, response: Response, given: Array, y: Array, tolerance: float) -> Array:
        """Go to the static field at the present time by one endless step, and return its b_M.

        `given` are the waveforms' values, and `y` the circuit's unknowns for direct currents.
        """
        before = self.state
        scheme = before.history.scheme
        ages = History(scheme, (before.time - AGES,), (before.x,))
        static = replace(before.drive, direct=Direct(given, y))
        self.state = replace(before, history=ages, drive=static, circuit=None)
        try:
            b = self.solve_step(before.time, response, tolerance, max_iterations=STATIC_ITERATIONS)
        finally:
            self.state = before
        state = self._accepted()
        self.state = replace(
            state, history=History(scheme, (before.time,), (state.x,)), drive=before.drive
        )
        return b

    def record(self, state: MacroState, cells: Totals) -> Step:
        """A step's row of results, from both scales."""
        sums = np.array([state.sums.get(name, 0.0) for name in self._summed])
        for column, quantity in enumerate(SUMMED):
            if quantity.name in cells._fields:
                sums[column] += self.points.weights @ getattr(cells, quantity.name)
        values = zip(
            self._summed,
            (self.device.problem.scale * reduce(self.comm, sums)).tolist(),
            strict=True,
        )
        each, volumes = np.append(cells.beyond, state.beyond), self.device.term.weights
        (beyond,) = reduce(self.comm, [largest(each)], MPI.MAX)
        outside, volume = (
            reduce(self.comm, [volumes[each > 0].sum(), volumes.sum()]) if beyond else (0, 1)
        )
        losses = self.losses.densities(state, cells)
        row = {
            "time": state.time,
            **dict(values),
            **self.losses.quantities(losses),
            **state.row,
        }
        squares = {name: row[name] ** 2 for name in state.columns.with_rms}
        return Step(
            state,
            cells,
            row,
            float(beyond),
            losses,
            squares=squares,
            beyond_share=float(outside / volume),
        )
