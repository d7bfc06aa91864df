"""Monolithic coupling: the cells are solved inside each macro Newton iteration."""

import itertools
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.arrays import Array, largest
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.strategy import USUAL_TOLERANCE, Log, Strategy, with_tolerance
from dolfinx_hmm.errors import ConvergenceError, choice, count, number
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.meso.answers import Answer, Effort
from dolfinx_hmm.parallel import reduce

JOINT_ITERATIONS = 8
"""Kinks in a law can trap the joint iteration of both scales in a cycle. After so many calls the
cells converge at every call, which makes both line searches sound."""

DIFFERENCE_STEP = 1e-5
"""Of the finite-difference tangent, relative to the largest b_M."""

LEAST_FLUX_DENSITY = 1e-3
"""In T: what that step is relative to, at rest."""

DIFFERENCE_TOLERANCE = 1e-7
"""The loosest for the cells there, since the quotient magnifies their error by 1 / step."""


@dataclass(frozen=True, kw_only=True)
class Monolithic(Strategy):
    """Newton's method on both scales at once, step by step.

    It needs the fewest cell solves, and exchanges data in every iteration.

    Attributes:
        tangent: "exact", the Schur complement; or "finite_difference", the paper's dim + 1 cell
            problems a point.
        tolerance: The relative error of each step.
        inner_iterations: Newton iterations in the cell for each macro iteration. With 1, the
            method is Newton's on the full coupled Jacobian. By default the exact tangent takes
            one, and more only while the cell is far from its solution.
        max_iterations: The most macro iterations in a step.
        max_halvings: How many times a step that fails may be halved.
    """

    tangent: str = "exact"
    tolerance: float = USUAL_TOLERANCE
    inner_iterations: int | None = None
    max_iterations: int = 60
    max_halvings: int = 6

    def __post_init__(self) -> None:
        choice("tangent", self.tangent, ("exact", "finite_difference"))
        number("tolerance", self.tolerance, 1e-16, 0.1)
        count("max_iterations", self.max_iterations, 1, 10_000)
        count("max_halvings", self.max_halvings, 0, 20)
        if self.inner_iterations is not None:
            count("inner_iterations", self.inner_iterations, 1, 50)

    @property
    def suits_reduced_cells(self) -> bool:
        return self.tangent == "exact"

    def loosened(self, tolerance: float) -> Strategy:
        return with_tolerance(self, max(self.tolerance, tolerance))

    def advance(
        self, macro: MacroProblem, cells: CellExchange, times: Array, log: Log
    ) -> list[Step]:
        return [self._step(macro, cells, float(times[0]), log, self.max_halvings)]

    def _step(
        self, macro: MacroProblem, cells: CellExchange, time: float, log: Log, halvings: int
    ) -> Step:
        start, calls = macro.time, itertools.count()

        def answer(b: Array) -> Answer:
            # Linear cells converge at once, so that one macro iteration may do.
            joint = macro.device.nonlinear and next(calls) < JOINT_ITERATIONS
            return self._answer(cells, time, b, joint=joint)

        try:
            b = macro.solve_step(time, answer, self.tolerance, max_iterations=self.max_iterations)
        except ConvergenceError as error:
            cells.revert()
            if not halvings:
                advice = (
                    "Take more steps, raise max_iterations, or check that the laws are monotone."
                )
                raise ConvergenceError(f"{error} {advice}") from None
        else:
            return macro.record(macro.commit(), cells.commit(b))
        log.add("halved_steps", {"start": start, "end": time})
        first = self._step(macro, cells, (start + time) / 2, log, halvings - 1)
        return self._step(macro, cells, time, log, halvings - 1).after(first)

    def _answer(self, cells: CellExchange, time: float, b: Array, *, joint: bool) -> Answer:
        lazy = self.inner_iterations is None
        if self.tangent == "exact":
            joint = lazy and joint
            return cells.solve(time, b, Effort(self.tolerance, self.inner_iterations, joint, joint))
        peak = reduce(cells.comm, [largest(b)], MPI.MAX)[0]
        step = DIFFERENCE_STEP * max(peak, LEAST_FLUX_DENSITY)
        effort = Effort(min(self.tolerance, DIFFERENCE_TOLERANCE), self.inner_iterations, lazy)
        shifted = [cells.solve(time, b + step * unit, effort).h for unit in np.eye(cells.dim)]
        h, _, error = cells.solve(time, b, effort)
        tangent = (np.stack(shifted, axis=-1) - h[..., None]) / step
        return Answer(h + 0 * tangent.sum(axis=-1), tangent, error)
