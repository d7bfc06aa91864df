"""The equations of one time step of the device."""

from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.arrays import Array, inner, largest
from dolfinx_hmm.linalg.sparse import Goal
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.macro.jacobian import Jacobian
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.macro.stopping import StepSize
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
    """A Newton step, and the change in b that it makes."""

    step: Array
    flux_change: Array
    size: StepSize


class StepEquations:
    """mass (c x − past) + linear_force(x) + force(h(x)) = loads(time, y), and the `Network`'s in y.

    Unknowns and steps are x followed by y. All methods are collective.
    """

    def __init__(
        self,
        device: DiscreteDevice,
        jacobian: Jacobian,
        state: MacroState,
        time: float,
        response: Response,
    ) -> None:
        self._device, self._jacobian, self._comm = device, jacobian, device.problem.comm
        self._state, self._time, self._response = state, time, response
        (self._c, past), self._angle = state.history.rate(time), state.angle(time)
        jacobian.turn_to(self._angle)
        with collectively(self._comm):
            amplitudes = device.drive.amplitudes(state.history, time)
        self._load = amplitudes @ device.loads.vectors + device.mass @ past
        self._load[: device.space.size] += device.magnets.load
        if state.circuit is not None:
            self._circuit_load = device.network.load(
                state.circuit, time, amplitudes
            ) + device.drive.push(state.history, time)

    def _winding_load(self, unknowns: Array) -> Array:
        network = self._device.network
        return np.asarray(unknowns[len(self._load) + network.equations.ports] @ network.linkages)

    def safe_length(self, x: Array, step: Array) -> Array:
        """How much of a step keeps the largest flux density from going deep into saturation."""
        if not self._device.nonlinear:
            return np.array(1.0)
        now, then = (inner(b, b) for b in map(self._device.flux, (x, x + step)))
        return safe_length(*np.sqrt(reduce(self._comm, [largest(now), largest(then)], MPI.MAX)))

    def along(self, base: Array, step: Array, length: Array) -> Point:
        """The residual at a share of a step. It makes a trial of the cells and the laws."""
        device, unknowns, size = self._device, base + length * step, len(self._load)
        x, b = unknowns[:size], device.flux(unknowns)
        answer = self._response(b[: len(device.cell_points)])
        linear, in_circuit = device.linear_force(x, self._angle), self._state.circuit is not None
        with collectively(self._comm), np.errstate(all="ignore"):
            h = np.concatenate([answer.h, device.update_laws(self._state, b, self._time)])
            force = linear + self._c * (device.mass @ x) + device.force(h)
            load = self._load + self._winding_load(unknowns) if in_circuit else self._load
            imbalance = load - force
            parts = [-imbalance @ step[:size], force @ x, load @ x]
        rise, *energies = reduce(self._comm, parts)
        return Point(unknowns, b, h, answer, imbalance, max(np.abs(energies)), length, rise)

    def _step(self, point: Point, goal: Goal) -> tuple[Array, float]:
        """The Newton step, and its squared energy norm."""
        network, size = self._device.network, len(self._load)
        if (bordered := self._jacobian.bordered) is None or self._state.circuit is None:
            step = self._jacobian.system.solve(point.imbalance, goal)
            return step, abs(reduce(self._comm, [point.imbalance @ step])[0])
        y, q = network.level(point.x[:size], point.x[size:])
        left = self._circuit_load - self._c * q - network.equations.conductance @ y
        step = np.append(*bordered.solve(self._c, point.imbalance, left, goal))
        # The first holds once the circuit's equations do. The second is the field's part.
        loads = np.array([point.imbalance, point.imbalance + self._winding_load(step)])
        return step, largest(reduce(self._comm, loads @ step[:size]))

    def correction(self, point: Point, goal: Goal) -> Correction:
        """Solve J step = −r at the last point that was tried."""
        device, comm = self._device, self._comm
        with collectively(comm), np.errstate(all="ignore"):
            tangents = [point.answer.tangent, *(law.tangent() for law, _ in device.laws)]
        self._jacobian.assemble(self._c, np.concatenate(tangents))
        step, decrement = self._step(point, goal)
        change = device.flux(step)
        peaks = [largest(values) for values in (change, point.b + change, point.answer.error)]
        flux_change, flux, cell_error = reduce(comm, peaks, MPI.MAX)
        size = StepSize(flux_change, flux, decrement, point.energy, cell_error)
        return Correction(step, change, size)
