"""Both scales of a problem, set up for a run."""

from collections.abc import Mapping
from functools import cached_property

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.backends.choice import state_bytes, work_bytes
from dolfinx_hmm.backends.reduced.model import Reduction
from dolfinx_hmm.cell.accuracy import MeshError
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.placement import place_cells
from dolfinx_hmm.coupling.strategy import Strategy
from dolfinx_hmm.device.description import describe_cells, describe_extent
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.errors import InputError, choice, count, positive
from dolfinx_hmm.fem.history import SCHEMES, Scheme
from dolfinx_hmm.host import address_space_left, memory_limit
from dolfinx_hmm.macro.advice import (
    cell_errors,
    coarse_cells,
    doubtful_inputs,
    false_currents,
    fastest_change,
    unresolved_circuit,
    unresolved_scales,
)
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.meso.options import SolverOptions
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.run.steady.search import SteadyState
from dolfinx_hmm.supplies.periods import exact_period, refuse_other_periods
from dolfinx_hmm.supplies.sampling import aliasing, coarse_periods
from dolfinx_hmm.supplies.time_grid import TimeGrid

MAX_STEPS = 10_000_000
SAMPLED_STEPS = 5000
"""The first steps, in which the sources' fastest change is sought."""

_LIBRARY_BYTES = 4e8  # Python, DOLFINx, PETSc and Numba


class Simulation:
    """The macro problem, and the plan of its cells. Collective.

    Attributes:
        times: Of all rows, from 0.
        grid: They, and the steps that jumps make of them.
        steady: How the steady state is sought, if `end` is its period.
        memory: The estimate for this rank, in bytes.
    """

    def __init__(
        self,
        problem: Problem,
        strategy: Strategy,
        end: float,
        steps: int,
        scheme: str,
        options: SolverOptions,
        steady: SteadyState | None = None,
    ) -> None:
        if not isinstance(strategy, Strategy):
            raise InputError(f"The strategy must be a Strategy object, not {strategy!r}.")
        self.problem, self.strategy, self.comm = problem, strategy, problem.comm
        end, steps, self.steady = positive("end", end), count("steps", steps, 1, MAX_STEPS), steady
        with collectively(self.comm):
            end = exact_period(problem.waveforms, end) if steady else end
            self.grid = TimeGrid(end, steps, problem.waveforms, periodic=steady is not None)
            if steady:
                refuse_other_periods(problem.waveforms, end)
        self.times = self.grid.rows
        self.scheme = Scheme(choice("scheme", scheme, SCHEMES), self.grid.before_jump)
        self.macro = MacroProblem(problem, self.scheme, options)
        self.macro.device.drive.before_jump = self.grid.before_jump
        # A sample, so that a long run starts quickly.
        sample = np.append(self.times[1 : -1 : steps // 200 + 1], end)
        self.macro.device.loads.check_return_path(sample, self.macro.device.network.signs)
        self.options, self._rest = options, self.macro.state
        self.threads = options.thread_count(self.comm.size)
        self.start_with({})

    def start_with(self, reductions: Mapping[int, Reduction]) -> None:
        """Go back to rest, and plan these regions' cells as reduced ones."""
        self.macro.state = self._rest
        self.groups = place_cells(self.problem, self.macro.points, self.options, reductions)
        self.memory = self._estimate(len(self.grid.steps) - 1)

    def _estimate(self, steps: int) -> float:
        device, dim, total = self.macro.device, self.problem.formulation.dim, _LIBRARY_BYTES
        dofs = device.constraints.unknowns
        fill = (
            1500
            if self.problem.formulation.gdim == 2
            else 250 * device.constraints.count ** (1 / 3)
        )
        held = self.strategy.window_bytes(steps, dim, 0)[1]
        total += (
            dofs.size * device.constraints.count / dofs.total * (fill + 8.0 * held)
            + 3 * device.space.curl.nbytes
            + 500.0 * steps
        )
        for group in self.groups:
            backend, mine = group.backend, group.rows.stop - group.rows.start
            extra = self.strategy.window_bytes(steps, dim, backend.model.size)[0]
            total += mine * (state_bytes(backend.model) + extra)
            total += self.threads * work_bytes(backend)
            kept = np.clip(group.kept - group.bounds[self.comm.rank] // backend.width, 0, None)
            if kept := min(kept, -(-mine // backend.width)):
                total += kept * backend.factor_bytes
        return float(total)

    def describe(self) -> list[str]:
        """The sizes of the run, in words."""
        problem, device, points = self.problem, self.macro.device, self.macro.points
        per_depth = "/m" if problem.per_metre else ""
        lines = [
            f"Device: {self.comm.allreduce(len(device.space.dofs)):,} elements, "
            f"{device.constraints.count:,} unknowns, {problem.formulation.name}",
            f"Time: {len(self.times) - 1:,} steps of {self.times[1]:.4g} s, {self.scheme}"
            + f", split at jumps into {len(self.grid.steps) - 1:,}" * bool(self.grid.before_jump)
            + ", in each period until the steady state" * bool(self.steady),
            f"Coupling: {self.strategy!r}",
            f"Quantities: for {describe_extent(problem)}",
        ]
        for tag, region in problem.regions.items():
            boxes = [np.ptp(problem.bounds(tag), axis=0)]
            boxes += [region.content.period] if isinstance(region.content, Cell) else []
            sizes = [" × ".join(f"{x:.4g}" for x in box) + " m" for box in boxes]
            lines.append(f"Region '{problem.name(tag)}': {', with a cell of '.join(sizes)}")
        lines += describe_cells(problem)
        lines += [
            f"Cells of '{problem.name(group.tag)}': {points.counts[group.tag]:,} Gauss points, "
            f"{group.backend.model.size:,} unknowns each, {group.backend.name} solver"
            + ", to train and check reduced ones"
            * (self.options.cell_solver == "reduced")
            for group in self.groups
        ]
        lines += [
            f"Cell mesh of '{problem.name(tag)}': an error of about {error.permeability:.1%} in μ "
            f"and {error.loss:.1%} in the loss"
            for tag, error in self._cell_errors.items()
        ]
        lines += [
            f"Winding '{name}': a resistance of {winding['resistance']:.4g} Ω{per_depth}"
            for name, winding in self.windings().items()
            if winding["resistance"]
        ]
        memory = self.comm.allreduce(self.memory) / 1e9
        exact = ", if the cells were exact" * (self.options.cell_solver == "reduced")
        return [*lines, f"Memory: about {memory:.2f} GB on {self.comm.size} rank(s){exact}"]

    def windings(self) -> Json:
        """What is known of each winding before the run."""
        windings = self.macro.device.network.terminals
        return {name: {"resistance": winding.resistance} for name, winding in windings.items()}

    def warnings(self) -> list[str]:
        """Why the result may be wrong. Every run checks this."""
        device, steps = self.macro.device, len(self.times) - 1
        with collectively(self.comm):
            found = doubtful_inputs(device)
            sources, end = device.loads.waveforms, float(self.times[-1])
            fine = (len(self.grid.steps) - 1) * getattr(self.strategy, "substeps", 1)
            coarse = coarse_periods(sources, end, fine, steady=bool(self.steady))
            found += aliasing(sources, end, steps) or coarse
            found += unresolved_circuit(device.network, self.grid)
        return found + false_currents(device)

    def advice(self) -> list[str]:
        """`warnings`, and why the result may be inaccurate, which takes longer to find out."""
        coarse = coarse_cells(self.problem, self._cell_errors)
        return self.warnings() + unresolved_scales(self.macro.device, self._omega) + coarse

    @cached_property
    def _omega(self) -> float:
        return fastest_change(self.macro.device, self.times[:SAMPLED_STEPS])

    @cached_property
    def _cell_errors(self) -> dict[int, MeshError]:
        return cell_errors(self.macro.device, self._omega)

    def check_memory(self) -> None:
        """Refuse a run that cannot fit on a machine."""
        node = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        needed = node.allreduce(self.memory)
        node.Free()
        with collectively(self.comm):
            if needed > memory_limit():
                raise InputError(
                    f"The run needs about {needed / 1e9:.1f} GB, and this machine has "
                    f"{memory_limit() / 1e9:.1f} GB. It has {self.macro.points.total:,} Gauss "
                    "points: coarsen the device or the cell, take more windows, or add machines."
                )
            if (growth := self.memory - _LIBRARY_BYTES) > (left := address_space_left()):
                raise InputError(
                    f"The run needs about {growth / 1e9:.1f} GB more in each process, and "
                    f"`ulimit -v` leaves {left / 1e9:.1f} GB. Raise that limit, or add ranks."
                )

    def make_cells(self) -> CellExchange:
        """Allocate the cells."""
        self.check_memory()
        dim = self.problem.formulation.dim
        return CellExchange(self.macro.points, self.groups, dim, self.scheme, self.threads)
