"""The equations of one time step of the device."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.arrays import Array, Mask, inner, largest
from dolfinx_hmm.linalg.sparse import Goal
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.macro.jacobian import Jacobian
from dolfinx_hmm.macro.stopping import StepSize
from dolfinx_hmm.macro.terms.field import Field
from dolfinx_hmm.macro.terms.term import Term, TimeStep
from dolfinx_hmm.materials.saturation import safe_length
from dolfinx_hmm.meso.answers import Answer
from dolfinx_hmm.parallel import collectively, reduce

type Response = Callable[[Array], Answer]
"""The macro law: from b_M at this rank's Gauss points to h_M and its tangent."""


class Point(NamedTuple):
    """The equations at some unknowns x. b and h are at the cell points, then the law points."""

    x: Array
    b: Array
    h: Array
    answer: Answer
    imbalance: Array  # this rank's part of minus the residual
    energy: float
    length: Array  # these two are the line search's
    rise: Array


class Correction(NamedTuple):
    """A Newton step, the change in b that it makes, and the ∂h/∂b that it was found with."""

    step: Array
    flux_change: Array
    size: StepSize
    tangent: Array


class StepEquations:
    """The sum of the terms, and the circuit's own equations.

    Unknowns and steps are x followed by y. All methods are collective.

    Attributes:
        step: With the valves that conduct after the last Newton step.
    """

    def __init__(
        self,
        device: DiscreteDevice,
        field: Field,
        terms: Sequence[Term],
        jacobian: Jacobian,
        step: TimeStep,
        response: Response,
    ) -> None:
        self._device = device
        self._field = field
        self._terms = terms
        self._jacobian = jacobian
        self.step = step
        self._response = response
        self._comm = device.problem.comm
        self._size = len(step.past)

    def safe_length(self, x: Array, step: Array) -> Array:
        """How much of a step keeps the largest flux density from going deep into saturation."""
        if not self._device.nonlinear:
            return np.array(1.0)
        now, then = (inner(b, b) for b in map(self._device.flux, (x, x + step)))
        return safe_length(*np.sqrt(reduce(self._comm, [largest(now), largest(then)], MPI.MAX)))

    def along(self, base: Array, step: Array, length: Array) -> Point:
        """The residual at a share of a step. It makes a trial of the cells and the laws."""
        unknowns = base + length * step
        x = unknowns[: self._size]
        y = unknowns[self._size :]
        b = self._device.flux(x)
        answer = self._response(b[: len(self._device.cell_points)])
        with np.errstate(all="ignore"):
            with collectively(self._comm):
                h = np.concatenate([answer.h, self._field.law_fields(self.step, b)])
            force, load = np.zeros((2, self._size))
            for term in self._terms:
                force += term.force(self.step, x, h)
                load += term.load(self.step, y)
            imbalance = load - force
            parts = [-imbalance @ step[: self._size], force @ x, load @ x]
        rise, *energies = reduce(self._comm, parts)
        return Point(unknowns, b, h, answer, imbalance, max(np.abs(energies)), length, rise)

    def _newton_step(self, point: Point, goal: Goal) -> tuple[Array, float]:
        """With its squared energy norm."""
        circuit, valves = self._device.network, self._device.network.equations.valves
        x, y = point.x[: self._size], point.x[self._size :]

        def attempt(conducting: Mask) -> tuple[tuple[Array, Array], Array]:
            self.step = self.step._replace(conducting=conducting)
            left = circuit.imbalance(self.step, x, y)
            dx, dy = self._jacobian.solve(self.step.c, point.imbalance, left, goal, conducting)
            return (dx, dy), valves.readings(y + dy) if len(y) and valves else np.zeros((2, 0))

        if len(y) and valves:
            (dx, dy), _ = valves.settled(attempt, self.step.conducting)
        else:
            (dx, dy), _ = attempt(self.step.conducting)
        # The first holds once the circuit's equations do. The second is the field's part.
        works = [point.imbalance @ dx, (point.imbalance + circuit.winding_load(dy)) @ dx]
        return np.append(dx, dy), largest(reduce(self._comm, works))

    def correction(self, point: Point, goal: Goal) -> Correction:
        """Solve J step = −r at the last point that was tried."""
        device = self._device
        with collectively(self._comm), np.errstate(all="ignore"):
            of_laws = [law.tangent() for law, _ in device.laws]
        tangent = np.concatenate([point.answer.tangent, *of_laws])
        self._jacobian.assemble(self.step.c, self.step.angle, tangent)
        step, decrement = self._newton_step(point, goal)
        change = device.flux(step)
        peaks = [largest(values) for values in (change, point.b + change, point.answer.error)]
        flux_change, flux, cell_error = reduce(self._comm, peaks, MPI.MAX)
        size = StepSize(flux_change, flux, decrement, point.energy, cell_error)
        return Correction(step, change, size, tangent)
