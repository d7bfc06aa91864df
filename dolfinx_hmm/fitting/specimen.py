"""What a data sheet was measured on, a sheet or a composite."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array, inner
from dolfinx_hmm.backends.choice import one_batch
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.fem.history import Scheme
from dolfinx_hmm.fitting.cycles import Cycles, uniform_losses
from dolfinx_hmm.fitting.terms import Response, Terms
from dolfinx_hmm.materials.core import CoreLaw
from dolfinx_hmm.materials.law import Law
from dolfinx_hmm.meso.answers import LOSSES, Effort, Totals
from dolfinx_hmm.meso.solver import CellSolver

PERIODS = 1.25
"""Of a sine. The first quarter magnetizes, the next half settles, and the last is measured."""

EFFORT = Effort(1e-4, reuse_factors=True)
"""The loss is then far more accurate than any data sheet."""

RAMP_STEPS, RAMP_PERIODS = 6, 100
"""To each point of a static curve, and to the start of any other cycle; and their length."""


class Measurement(NamedTuple):
    """At each of some points. Losses are in W/m³ of the specimen."""

    losses: Array  # (points, kinds of `LOSSES`)
    basis: Array  # (points, coefficients): the loss for a unit of each term
    peak_h: Array
    peak_b: Array  # the largest within the steel


@dataclass(frozen=True)
class Specimen:
    """A cell that is driven along its first axis.

    Attributes:
        make: Builds the cell, with a law for its steel and a factor on the steel's conductivity.
        steps: In a period, a multiple of 4.
        fill: The steel's share of the volume.
    """

    make: Callable[[Law, float], Cell]
    steps: int
    fill: float
    factor: float = 1.0

    def cell(self, law: Law) -> Cell:
        return self.make(law, self.factor)

    @staticmethod
    def _solver(cell: Cell, points: int, kinks: Sequence[float] = ()) -> CellSolver:
        x = np.zeros((points, cell.arrays.gdim))
        model = cell.checked_model(None, x[:1])
        scheme = Scheme("bdf2", set(kinks))
        return CellSolver(one_batch(model, points), x, scheme, kept_factors=points)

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
        solver = self._solver(self.cell(law), len(amplitudes))
        for k in range(1, RAMP_STEPS + 1):
            totals = self._step(solver, 1.0 * k, amplitudes * k / RAMP_STEPS, "in a static field")
        return totals.h[:, 0]

    def uniform_basis(self, terms: Terms, cycles: Cycles) -> Array:
        """`Measurement.basis` if b were the same throughout the steel."""
        return self.fill * uniform_losses(terms, cycles.within(self.fill), self.steps)

    def measure(self, law: CoreLaw, terms: Terms, cycles: Cycles) -> Measurement:
        """Points of one frequency and one shape are solved side by side."""
        cell, keys = self.cell(law), np.nan_to_num([cycles.frequency, cycles.duty, cycles.falling])
        group = np.unique([*keys, cycles.offset > 0], axis=1, return_inverse=True)[1].ravel()
        parts = [
            self._side_by_side(cell, law, terms, cycles.select(group == k))
            for k in range(group.max() + 1)
        ]
        back = np.argsort(np.argsort(group, kind="stable"))
        return Measurement(*(np.concatenate(part)[back] for part in zip(*parts, strict=True)))

    def _course(self, cycles: Cycles) -> tuple[Array, Array, Array, list[float]]:
        """The times, b_M at each, their weights in a mean, and the times at which b_M has kinks."""
        frequency = float(cycles.frequency[0])
        if np.isnan(cycles.duty[0]) and not cycles.offset.any():
            phases = np.arange(1, round(PERIODS * self.steps) + 1) / self.steps
            measured = phases > PERIODS - 0.5 + 0.5 / self.steps
            b = np.outer(np.sin(2 * np.pi * phases), cycles.b)
            return phases / frequency, b, measured / measured.sum(), []
        dt, b = cycles.steps(self.steps)
        dt, ramp = dt[:, 0], np.arange(1, RAMP_STEPS + 1) / RAMP_STEPS
        times = np.cumsum([*[RAMP_PERIODS / frequency] * RAMP_STEPS, *dt, *dt])
        kinks = times[RAMP_STEPS - 1 :: self.steps // 4][: 1 if np.isnan(cycles.duty[0]) else None]
        weights = np.append(np.zeros(len(times) - len(dt)), dt * frequency)
        return times, np.vstack([np.outer(ramp, b[-1]), b, b]), weights, kinks.tolist()

    def _side_by_side(self, cell: Cell, law: CoreLaw, terms: Terms, cycles: Cycles) -> Measurement:
        (times, course, shares, kinks), count = self._course(cycles), len(cycles.b)
        solver = self._solver(cell, count, kinks)
        mine = [p for p, phase in enumerate(solver.model.phases) if phase.law is law]
        weights = np.concatenate([solver.model.phases[p].weights for p in mine])
        dim, rows = solver.model.dim, []
        response = Response(terms, (len(weights), count, dim))
        for time, dt, flux, share in zip(
            times.tolist(), np.diff(times, prepend=0), course, shares, strict=True
        ):
            totals = self._step(solver, time, flux, f"at {cycles.frequency[0]:g} Hz")
            states = [[batch.laws[p].state[..., :dim] for batch in solver.batches] for p in mine]
            b = np.concatenate([np.concatenate(row, axis=1) for row in states])[:, :count]
            response.move(b, dt)
            if share:
                losses = share * np.column_stack([getattr(totals, name) for name in LOSSES])
                unit_losses = share * np.tensordot(weights, response.dissipation(), 1) / dt
                rows.append((losses, unit_losses, abs(totals.h[:, 0]), inner(b, b).max(axis=0)))
        losses, unit_losses, h, b2 = map(np.array, zip(*rows, strict=True))
        peak_b = np.sqrt(b2.max(axis=0))
        return Measurement(losses.sum(axis=0), unit_losses.sum(axis=0), h.max(axis=0), peak_b)
