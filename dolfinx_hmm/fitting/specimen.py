"""What a data sheet was measured on, a sheet or a composite, under a sinusoidal flux."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array, inner
from dolfinx_hmm.backends.choice import one_batch
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.fitting.stops import Stops
from dolfinx_hmm.materials.law import Law
from dolfinx_hmm.materials.steel import Steel
from dolfinx_hmm.meso.answers import LOSSES, Effort, Totals
from dolfinx_hmm.meso.solver import CellSolver

PERIODS = 1.25
"""From rest. The first quarter magnetizes, the next half settles, and the last is measured."""

EFFORT = Effort(1e-4, reuse_factors=True)
"""The loss is then far more accurate than any data sheet."""

RAMP_STEPS = 6
"""To each point of a static curve."""


class Measurement(NamedTuple):
    """At each of some points. Losses are in W/m³ of the specimen."""

    losses: Array  # (points, kinds of `LOSSES`)
    basis: Array  # (points, coefficients): the loss for a unit of each stiffness, of c0 and of c1
    peak_h: Array
    peak_b: Array  # the largest within the steel


class Basis:
    """Sums what each term of a `Steel` would dissipate with a coefficient of 1, along a given b."""

    def __init__(self, law: Steel, shape: tuple[int, ...]) -> None:
        self._stops, self._smoothing = Stops(law.radii, law.onsets, law.saturation), law.smoothing
        self._b: Array = np.zeros(shape)
        self._held: Array = np.zeros((*shape, len(law.radii)))

    def step(self, b: Array, dt: float | Array) -> Array:
        """The dissipation of a step to b, with the terms in place of its components."""
        change, middle, radii = b - self._b, (b + self._b) / 2, self._stops.radii
        self._b, self._held = b, self._held + change[..., None]
        sizes = np.maximum(np.sqrt(np.einsum("...ds,...ds->...s", self._held, self._held)), radii)
        self._held *= (radii / sizes)[..., None, :]
        middle2, rate2 = inner(middle, middle), inner(change, change) / dt**2
        slips = self._stops.weights(np.sqrt(middle2)) * radii * (sizes - radii)
        viscous = dt * rate2 / np.sqrt(np.sqrt(rate2 + self._smoothing**2))
        return np.concatenate([slips, np.stack([viscous, viscous * middle2], axis=-1)], axis=-1)


class Specimen:
    """A cell that is driven along its first axis.

    Args:
        make: Builds the cell, with a law for its steel.
        steps: In a period, a multiple of 4.
        fill: The steel's share of the volume.
    """

    def __init__(self, make: Callable[[Law], Cell], steps: int, fill: float) -> None:
        self._make, self.fill = make, fill
        self._phases = np.arange(1, round(PERIODS * steps) + 1) / steps
        self._measured = self._phases > PERIODS - 0.5 + 0.5 / steps

    @staticmethod
    def _solver(cell: Cell, points: int) -> CellSolver:
        x = np.zeros((points, cell.arrays.gdim))
        model = cell.checked_model(None, x[:1])
        return CellSolver(one_batch(model, points), x, "bdf2", kept_factors=points)

    @staticmethod
    def _step(solver: CellSolver, time: float, b: Array, what: str) -> Totals:
        target = np.outer(b, np.eye(solver.model.dim)[0])
        if np.isnan(solver.solve(time, target, EFFORT).h).any():
            raise ConvergenceError(
                f"The steel's cell did not converge {what}. Check its B-H curve."
            )
        return solver.commit(target)

    def static_field(self, law: Law, amplitudes: Array) -> Array:
        """h_M at some flux densities, reached too slowly for any eddy current."""
        solver = self._solver(self._make(law), len(amplitudes))
        for k in range(1, RAMP_STEPS + 1):
            totals = self._step(solver, 1.0 * k, amplitudes * k / RAMP_STEPS, "in a static field")
        return totals.h[:, 0]

    def uniform_basis(self, law: Steel, frequencies: Array, amplitudes: Array) -> Array:
        """`Measurement.basis` if b were the same throughout the steel."""
        basis = Basis(law, (len(amplitudes), 1))
        dt = self._phases[0] / frequencies
        waves = np.outer(np.sin(2 * np.pi * self._phases), amplitudes / self.fill)
        lost = np.array([basis.step(b[:, None], dt) for b in waves])
        return np.asarray(self.fill * lost[self._measured].mean(axis=0) / dt[:, None])

    def measure(self, law: Steel, frequencies: Array, amplitudes: Array) -> Measurement:
        """At points that are sorted by frequency."""
        cell = self._make(law)
        parts = [
            self._at_frequency(cell, law, frequency, amplitudes[frequencies == frequency])
            for frequency in np.unique(frequencies)
        ]
        return Measurement(*map(np.concatenate, zip(*parts, strict=True)))

    def _at_frequency(
        self, cell: Cell, law: Steel, frequency: float, amplitudes: Array
    ) -> Measurement:
        solver, count = self._solver(cell, len(amplitudes)), len(amplitudes)
        mine = [p for p, phase in enumerate(solver.model.phases) if phase.law is law]
        weights = np.concatenate([solver.model.phases[p].weights for p in mine])
        dim, dt = solver.model.dim, self._phases[0] / frequency
        basis, rows = Basis(law, (len(weights), count, dim)), []
        for phase in self._phases:
            flux = amplitudes * np.sin(2 * np.pi * phase)
            totals = self._step(solver, phase / frequency, flux, f"at {frequency:g} Hz")
            states = [[batch.laws[p].state[..., :dim] for batch in solver.batches] for p in mine]
            b = np.concatenate([np.concatenate(row, axis=1) for row in states])[:, :count]
            losses = np.column_stack([getattr(totals, name) for name in LOSSES])
            unit_losses = np.tensordot(weights, basis.step(b, dt), 1) / dt
            rows.append(
                (losses, unit_losses, abs(totals.h[:, 0]), np.sqrt(inner(b, b).max(axis=0)))
            )
        losses, unit_losses, h, b = (
            np.array(part)[self._measured] for part in zip(*rows, strict=True)
        )
        return Measurement(
            losses.mean(axis=0), unit_losses.mean(axis=0), h.max(axis=0), b.max(axis=0)
        )
