"""The field in the elements: eddy currents, linear regions, nonlinear laws, and the cells' h."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array, inner
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.macro.terms.term import Pattern, Term, TimeStep
from dolfinx_hmm.parallel import collectively


class Field(Term):
    """mass ∂t x + stiffness x + (h, curl v)."""

    def __init__(self, device: DiscreteDevice) -> None:
        self._device = device
        constant = sp.coo_array(abs(device.stiffness) + abs(device.mass))
        self._constant_pattern = rows, columns = constant.row, constant.col
        self._stiffness, self._mass = (
            np.asarray(matrix[rows, columns]) if len(rows) else np.zeros(0)
            for matrix in (device.stiffness, device.mass)
        )
        self._c = np.nan

    def _eddy(self, x: Array) -> Array:
        """A laminated core has no such currents, and even an empty product takes its time."""
        mass = self._device.mass
        return np.asarray(mass @ x) if mass.nnz else 0 * x

    def force(self, step: TimeStep, x: Array, h: Array) -> Array:
        device = self._device
        force = device.stiffness @ x + step.c * self._eddy(x)
        force[: device.space.size] += device.term.force(h)
        return np.asarray(force)

    def load(self, step: TimeStep, y: Array) -> Array:
        return self._eddy(step.past)

    def pattern(self, angle: float) -> Pattern:
        rows, columns = self._constant_pattern
        varying = self._device.term.matrix
        return np.append(rows, varying.rows), np.append(columns, varying.columns)

    def jacobian(self, c: float, angle: float, tangent: Array) -> list[Array]:
        if c != self._c:
            self._c = c
            self._constant = self._stiffness + c * self._mass
        return [self._constant, self._device.term.set_tangent(tangent).values()]

    def law_fields(self, step: TimeStep, b: Array) -> Array:
        """h at the law points, as a trial. b is at the cell points and the law points."""
        device = self._device
        b = b[len(device.cell_points) :]
        h = np.empty_like(b)
        for (law, part), committed in zip(device.laws, step.before.laws, strict=True):
            law.state = committed
            h[part] = law.update(b[part], step.time - step.before.time)
        return h

    def accepted(self, step: TimeStep, y: Array, after: MacroState) -> MacroState:
        linear = self._device.stiffness @ after.x
        after = after.adding(
            eddy_loss=after.rate @ self._eddy(after.rate),
            magnetic_energy=linear @ after.x / 2,
            magnetic_power=linear @ after.rate,
        )
        with collectively(self._device.problem.comm):
            return self._with_laws(step, after) if self._device.laws else after

    def _with_laws(self, step: TimeStep, after: MacroState) -> MacroState:
        device = self._device
        weights = device.law_points.weights
        first = len(device.cell_points)
        b = device.flux(after.x)
        h = self.law_fields(step, b)
        squares = inner(b[first:], b[first:])
        stored, hysteresis, excess, beyond = np.zeros((4, len(weights)))
        for law, part in device.laws:
            stored[part], dissipated = law.commit()
            excess[part] = law.excess
            hysteresis[part] = dissipated - law.excess
            beyond[part] = law.beyond(squares[None, part])
        losses = np.array([hysteresis, excess]) / (step.time - step.before.time)
        states = tuple(law.state for law, _ in device.laws)
        return replace(after, laws=states, h=h, beyond=beyond, law_losses=losses).adding(
            magnetic_energy=weights @ stored,
            magnetic_power=weights @ inner(h, device.flux(after.rate)[first:]),
            hysteresis_loss=weights @ losses[0],
        )
