"""The matrix of Newton's method for the device, and its factor."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, Mask, largest
from dolfinx_hmm.fem.auxiliary import edge_maps
from dolfinx_hmm.linalg.bordered import BorderedSystem
from dolfinx_hmm.linalg.distributed import DistributedSystem
from dolfinx_hmm.linalg.multigrid import MultigridSystem
from dolfinx_hmm.linalg.sparse import Goal
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.macro.solver_choice import AMS, DIRECT, choose_solver
from dolfinx_hmm.macro.terms.term import Term
from dolfinx_hmm.meso.options import SolverOptions
from dolfinx_hmm.parallel import reduce

SAME_MATRIX = 1e-9
"""A relative change of a linear device's matrix that is only the rounding of the times."""

STAYS = 2
"""So many iterations with one matrix show that the steps are even."""

DENSE = 100
"""From so many dofs on its circles, air with no elements makes a dense block that counts."""


class Work(NamedTuple):
    """Of a linear solver. Multigrid's set-ups count as factorizations."""

    factorizations: int = 0
    seconds: float = 0.0  # in these
    iterations: int = 0


class Jacobian:
    """The sum of the terms', whose factor is kept from step to step. Collective.

    Attributes:
        solver: The name of the linear one.
        contraction: If the matrix stays as it is, the most that a solve has left of an error; else
            NaN. It spares a linear device the iteration that only confirms the first.
    """

    def __init__(
        self,
        device: DiscreteDevice,
        terms: Sequence[Term],
        options: SolverOptions,
        owner: ExitStack,
        angle: float,
    ) -> None:
        self._device = device
        self._terms = terms
        self._options = options
        problem = device.problem
        anchored = device.constraints.anchored or problem.open_circle is not None
        self.singular = problem.formulation.on_edges or not anchored
        self._has_rates = bool(problem.comm.allreduce(device.mass.nnz)) or device.own.has_terms
        self._last: tuple[float, Array] | None = None
        self._repeats = self._factors = 0
        self._angle, self.contraction, self._earlier_work = np.nan, np.nan, Work()
        self.solver = choose_solver(device, options)
        self._kind: dict[str, Any] = {}
        if self.solver != DIRECT:
            self._kind = {"kind": MultigridSystem, "maps": None}
        if self.solver == AMS:
            held = device.constraints
            self._kind["maps"] = maps = edge_maps(device.loads.gradients, held.unknowns, held.fixed)
            owner.callback(maps.close)
        self._set_up(angle)
        owner.callback(lambda: self.system.close())

    def _set_up(self, angle: float) -> None:
        """The system for the rotor's angles near this one."""
        device, options, problem = self._device, self._options, self._device.problem
        self._windows = [term.window(angle) for term in self._terms]
        rows, columns = np.hstack([term.pattern(angle) for term in self._terms])
        self.system = DistributedSystem(
            device.constraints.unknowns,
            rows,
            columns,
            device.constraints.fixed,
            options.regularization if self.singular else 0.0,
            device.gap.shared,
            symmetric=device.symmetric,
            planar=problem.formulation.gdim == 2,
            dense_blocks=len(device.gap.shared) > DENSE and device.gap.has_air,
            changing=device.nonlinear,
            petsc_options=options.petsc_options,
            threads=options.thread_count(problem.comm.size),
            **self._kind,
        )
        self.bordered, circuit = None, device.network.equations
        if circuit.size:
            self.bordered = BorderedSystem(
                self.system, device.network.linkages, circuit.border, problem.scale
            )

    @property
    def work(self) -> Work:
        """So far."""
        (count, seconds, iterations), sparse = self._earlier_work, self.system.sparse
        return Work(
            count + sparse.factorizations, seconds + sparse.seconds, iterations + sparse.iterations
        )

    def _turn_to(self, angle: float) -> None:
        """A factor with the rotor elsewhere joins the wrong nodes, and is of no use."""
        if [term.window(angle) for term in self._terms] != self._windows:
            self._earlier_work = self.work
            self.system.close()
            self._set_up(angle)
        self._angle = angle
        self._last = None
        self.system.forget()

    def _is_unchanged(self, c: float, tangent: Array) -> bool:
        if self._last is None:
            return False
        change = max(
            abs(c / self._last[0] - 1), largest(tangent - self._last[1]) / (largest(tangent) + TINY)
        )
        return bool(reduce(self._device.problem.comm, [change], MPI.MAX)[0] < SAME_MATRIX)

    def note_contraction(self, contraction: float) -> None:
        if self._repeats > STAYS:  # Both solves had the matrix's own factor.
            self.contraction = np.fmax(self.contraction, contraction)

    def assemble(self, c: float, angle: float, tangent: Array) -> None:
        """For ∂t x ≈ c x − past, and ∂h/∂b at the cell points and the law points."""
        c = c if self._has_rates else 1.0  # So steps of any length share a factor.
        if angle != self._angle:
            self._turn_to(angle)
        if not self._device.nonlinear and self._is_unchanged(c, tangent):
            # A matrix that stays is worth a factor of its own.
            self._repeats += 1
            if self._repeats == STAYS and self.system.sparse.factorizations == self._factors:
                self.system.forget()
            return
        self._last = c, tangent
        self._repeats = 0
        self.contraction = np.nan
        self._factors = self.system.sparse.factorizations
        parts = [part for term in self._terms for part in term.jacobian(c, angle, tangent)]
        self.system.set_values(*parts)

    def solve(
        self, c: float, loads: Array, left: Array, goal: Goal, conducting: Mask | None = None
    ) -> tuple[Array, Array]:
        """x and y for the field's `loads`, and for what is `left` of the circuit's equations.

        `c` is the circuit's. If nothing is left, the circuit's currents stay. By default all its
        valves are `conducting`.
        """
        if self.bordered is None or not len(left):
            return self.system.solve(loads, goal), left
        if conducting is None:
            conducting = np.ones(len(self._device.network.equations.valves), bool)
        return self.bordered.solve(c, conducting, loads, left, goal)
