"""The user's own terms and outputs, from their UFL forms."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy.sparse as sp
import ufl

from dolfinx_hmm.arrays import Array, largest
from dolfinx_hmm.columns import TERM_POWER, Column, Columns, Timing, own_quantity
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.variables import Variables
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.divergence import LEAK
from dolfinx_hmm.fem.jit import compile_form
from dolfinx_hmm.fem.space import LocalMatrix, PotentialSpace
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.macro.terms.term import NO_ENTRIES, Pattern, Term, TimeStep
from dolfinx_hmm.parallel import reduce

SAME_FORCE = 1e-6
"""The share by which a term may differ a period later."""

RATE = 300.0
"""In 1/s: that of the field in which forms are compared."""

QUICK = 1e12
"""In 1/s: a step so short that a term's mass is not lost in the rounding of its stiffness."""


class OwnForms(Term):
    """The sum F(a, ∂t a, t) of the problem's `terms`, and its `outputs`. `size` is that of x.

    Its load is −F(0, 0, t), so that a source counts in the energy that errors are measured against.

    Attributes:
        has_terms: Whether there are any.
        has_jacobian: Whether they depend on the unknowns.
        has_memory: Whether they depend on the rate.
        is_timed: Whether they depend on the time.
        is_nonlinear: Whether their Jacobian changes with the unknowns or the time.
    """

    has_terms = has_jacobian = has_memory = is_timed = is_nonlinear = False

    def __init__(self, problem: Problem, space: PotentialSpace, size: int) -> None:
        self._problem = problem
        self._size = size
        if not (problem.given.terms or problem.given.outputs):
            return
        self._f = f = Variables(problem, space.space)
        terms = sum(f.terms(), ufl.Form([]))
        jacobian = f.step_jacobian(terms)
        unknowns = {f.unknown, f.unknown_rate}
        self.has_terms = not terms.empty()
        self.has_jacobian = not jacobian.empty()
        self.has_memory = f.unknown_rate in terms.coefficients()
        self.is_timed = f.t in terms.constants()
        self.is_nonlinear = bool(unknowns & {*jacobian.coefficients()})
        self.is_nonlinear |= f.t in jacobian.constants()
        self._residual = compile_form(terms) if self.has_terms else None
        self._matrix = LocalMatrix(jacobian) if self.has_jacobian else None
        self._load: tuple[float, Array] = (np.nan, np.zeros(size))

        outputs = f.outputs()
        self._outputs = [compile_form(form) for form in outputs.values()]
        quantities = [TERM_POWER] * self.has_terms
        for name, form in outputs.items():
            timing = Timing.AT_END if f.unknown_rate in form.coefficients() else Timing.STATE
            quantities.append(own_quantity(name, timing))
        self.columns = Columns(map(Column, quantities))
        self._refuse_undefined_at_rest()

    def _go_to(self, time: float, x: Array | float, rate: Array | float) -> None:
        self._f.t.value = time
        for function, values in ((self._f.unknown, x), (self._f.unknown_rate, rate)):
            function.x.array[:] = np.broadcast_to(values, self._size)[: len(function.x.array)]

    def residual(self, time: float, x: Array | float, rate: Array | float) -> Array:
        """This rank's part of F."""
        self._go_to(time, x, rate)
        found = np.zeros(self._size)
        if self._residual is not None:
            dolfinx.fem.assemble_vector(found[: len(self._f.unknown.x.array)], self._residual)
        return found

    def _refuse_undefined_at_rest(self) -> None:
        values = np.concatenate([self.residual(0.0, 0.0, 0.0), *self.jacobian(1.0, 0.0, np.eye(1))])
        if not self._problem.comm.allreduce(bool(np.isfinite(values).all()), MPI.LAND):
            raise InputError(
                "A term or its derivative is not finite at rest. Add a small number under each "
                "root and to each divisor, as in sqrt(inner(f.b, f.b) + 1e-12)."
            )

    def load(self, step: TimeStep, y: Array) -> Array:
        if np.isnan(self._load[0]) or (self.is_timed and step.time != self._load[0]):
            self._load = step.time, -self.residual(step.time, 0.0, 0.0)
        return self._load[1]

    def force(self, step: TimeStep, x: Array, h: Array) -> Array:
        """It is the trial that `jacobian` is taken at."""
        load = self.load(step, x[:0])
        return load + self.residual(step.time, x, step.c * x - step.past)

    def pattern(self, angle: float) -> Pattern:
        matrix = self._matrix
        return (NO_ENTRIES, NO_ENTRIES) if matrix is None else (matrix.rows, matrix.columns)

    def jacobian(self, c: float, angle: float, tangent: Array) -> list[Array]:
        self._f.c.value = c
        return [] if self._matrix is None else [self._matrix.values()]

    def _assembled(self, c: float) -> sp.csr_array:
        self._f.c.value = c
        assert self._matrix is not None
        return self._matrix.assemble()

    def times_mass(self, x: Array) -> Array:
        """∂F/∂(∂t a) times x, at the last trial."""
        found = np.zeros(self._size)
        if self.has_memory:
            mass = (self._assembled(QUICK) - self._assembled(0.0)) / QUICK
            found[: mass.shape[0]] = mass @ x[: mass.shape[0]]
        return found

    def conductance(self, gradients: sp.csr_array) -> Array:
        """For each of some fields with no curl, this rank's part of a sum.

        That is positive if the terms act on the field, as a conductor does. Collective.
        """
        if not self.has_jacobian:
            return np.zeros(gradients.shape[1])
        x = self._smooth_field()
        self._go_to(0.0, x, RATE * x)
        matrix = self._assembled(QUICK)
        rounding = LEAK * abs(gradients).multiply(abs(matrix) @ abs(gradients)).sum(axis=0)
        return np.asarray(abs(gradients.multiply(matrix @ gradients).sum(axis=0)) - rounding)

    def _row(self, time: float, x: Array, rate: Array) -> dict[str, float]:
        power = self.residual(time, x, rate) @ rate
        outputs = [dolfinx.fem.assemble_scalar(form) for form in self._outputs]
        mine = [power, *outputs] if self.has_terms else outputs
        values = self._problem.scale * reduce(self._problem.comm, mine)
        return dict(zip(self.columns, values.tolist(), strict=True))

    def at_rest(self, state: MacroState) -> MacroState:
        return replace(state, row=state.row | self._row(0.0, state.x, state.rate))

    def accepted(self, step: TimeStep, y: Array, after: MacroState) -> MacroState:
        return replace(after, row=after.row | self._row(step.time, after.x, after.rate))

    def _smooth_field(self) -> Array:
        """One of about a tesla, which is the same on any number of ranks. Collective."""
        problem = self._problem
        corners = np.array([problem.bounds(tag) for tag in problem.regions])
        length = np.ptp(corners.reshape(-1, corners.shape[-1]), axis=0).max()
        components = len(problem.formulation.current_axes)

        def wave(x: Array) -> Array:
            phases = np.array([[1, 2, 3], [3, 1, 2], [2, 3, 1]]) @ x / length + 1
            circle = 2 * np.pi * x[0] ** 2 / length if problem.formulation.revolved else 1
            return np.asarray(length / 4 * circle * np.sin(phases[:components]))

        self._f.unknown.interpolate(wave)
        self._f.unknown.x.scatter_forward()
        return np.resize(self._f.unknown.x.array, self._size)

    def samples(self, times: Array) -> Array:
        """The columns at some times, in a weak field and then in a strong one. Collective."""
        x = self._smooth_field()
        rows = [self._row(t, size * x, RATE * size * x) for t in times for size in (1e-6, 1.0)]
        return np.nan_to_num([list(row.values()) for row in rows]).reshape(len(times), -1)

    def refuse_other_period(self, times: Array) -> None:
        """`times` are those of a period, which the search for the steady state repeats."""
        if not self.is_timed:
            return
        # Between the rows, since a jump on one could fall on either side of it.
        some = times[: -1 : len(times) // 20 + 1] + times[1] / np.pi
        now, later = (self.samples(t)[:, :: len(self.columns)] for t in (some, some + times[-1]))
        pairs = zip(now.T, later.T, strict=True)
        if any(largest(b - a) > SAME_FORCE * largest(a) for a, b in pairs):
            raise InputError(
                f"A term does not repeat after the period of {times[-1]:g} s. Give a period that "
                "it has too, or an end."
            )
