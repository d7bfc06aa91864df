"""What a run is asked for, and both scales set up for it."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

import numpy as np

from dolfinx_hmm.backends.reduced.model import Reduction
from dolfinx_hmm.columns import CIRCUIT_ENERGY, LOSS_PARTS, TIME, Column, Columns
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.placement import CellGroup, place_cells
from dolfinx_hmm.coupling.strategy import Strategy
from dolfinx_hmm.defaults import Default
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.errors import InputError, choice, count, positive
from dolfinx_hmm.fem.history import SCHEMES, Scheme
from dolfinx_hmm.geometry.sheets import takes_polynomials
from dolfinx_hmm.macro.probes import Probes
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.materials.core import is_compiled
from dolfinx_hmm.meso.options import SolverOptions
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.run.memory import needed_bytes, refuse_too_large
from dolfinx_hmm.run.steady.search import SteadyState, refuse_large_circuits
from dolfinx_hmm.run.store import Store
from dolfinx_hmm.supplies.periods import common_period, exact_period, refuse_other_periods
from dolfinx_hmm.supplies.row_count import rows_needed, rows_with_rotor
from dolfinx_hmm.supplies.sampling import missed_decay
from dolfinx_hmm.supplies.time_grid import TimeGrid

MAX_STEPS = 10_000_000

USUAL_PERIODS = 6

QUICK_RUN = 2e6
"""The cell unknowns times steps below which a run is over in seconds anyway."""

TRAINING_COST = 60
"""Training and checking a region's reduced cells costs about as much as so many exact ones."""

FINER_REDUCTION = 5
"""By so much their tolerance must be below the accuracy, unless reduced cells are asked for."""


class DefaultScheme(Default, str):
    """A scheme that the user has not asked for, and that therefore yields to a checkpoint's."""

    @classmethod
    def of(cls, steps: int | None, *, steady: bool) -> "DefaultScheme":
        return cls("bdf2" if steady or steps is None else "backward_euler")


@dataclass(frozen=True)
class Settings:
    """How a problem is solved; see `solve` and `TimeGrid`. With `steady`, `end` is the period.

    A resumed run has the `chosen_rows` that it began with, if it has no `steps`. If a release began
    it, it has `fixed_layers`.
    """

    strategy: Strategy
    end: float
    steps: int | None
    scheme: str = "backward_euler"
    options: SolverOptions = field(default_factory=SolverOptions)
    store: Store = field(default_factory=Store)
    steady: SteadyState | None = None
    edges: bool = True
    chosen_rows: int | None = None
    fixed_layers: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.strategy, Strategy):
            raise InputError(f"The strategy must be a Strategy object, not {self.strategy!r}.")
        positive("end", self.end)
        if self.steps is not None:
            count("steps", self.steps, 1, MAX_STEPS)
        choice("scheme", self.scheme, SCHEMES)


def _rows(problem: Problem, end: float, settings: Settings) -> int:
    rows = rows_needed(problem.waveforms, end, settings.options.accuracy)
    if (machine := problem.machine) and machine.period:
        teeth = machine.teeth * abs(machine.speed) * end / (2 * np.pi)
        rows = rows_with_rotor(rows, end / machine.period, teeth, settings.options.accuracy)
    if rows > MAX_STEPS:
        raise InputError(
            f"The sources need {rows:,} steps in {end:g} s, and the limit is {MAX_STEPS:,}. Check "
            "their frequencies, any speed and that time, or give steps."
        )
    return rows


class Simulation:
    """The times, the macro problem and the plan of its cells. Collective.

    `owner` frees the matrices as it closes.

    Attributes:
        times: Of all rows, from 0.
        grid: They, and the steps into which they are split.
        columns: Of the rows.
        groups: Each region's cells, if they are exact.
        reduced: The regions whose cells are to be reduced.
    """

    def __init__(self, problem: Problem, settings: Settings, owner: ExitStack) -> None:
        self.problem, self.comm, self.settings = problem, problem.comm, settings
        end, self.periodic = float(settings.end), bool(settings.steady)
        with collectively(self.comm):
            end = exact_period(problem.waveforms, end) if self.periodic else end
            steps = int(settings.steps or settings.chosen_rows or _rows(problem, end, settings))
            self.grid = TimeGrid(
                end,
                steps,
                problem.waveforms,
                periodic=self.periodic,
                edges=settings.edges,
                chosen=settings.steps is None,
            )
            settings.store.chosen_steps(steps if settings.store.steps else 1, 1)
            if self.periodic:
                refuse_other_periods(problem.waveforms, end)
                if problem.machine and common_period(problem.waveforms):
                    problem.machine.refuse_out_of_step(end)
                refuse_large_circuits(len(problem.circuit))
        self.times = self.grid.rows
        self.scheme = Scheme(settings.scheme, self.grid.before_jump)
        self.macro = MacroProblem(problem, self.scheme, settings.options, owner)
        device, self._rest = self.macro.device, self.macro.state
        device.drive.before_jump = self.grid.before_jump
        # A sample, so that a long run starts quickly.
        sample = np.append(self.times[1 : -1 : steps // 200 + 1], end)
        device.loads.check_return_path(sample, device.network.signs[~device.network.bars])
        self.probes = Probes(device, settings.store.probes or {})
        self.columns = Columns([Column(TIME)]) + self._rest.columns + self.probes.columns
        self.columns += Columns(map(Column, LOSS_PARTS))
        if device.network.size:
            self.columns += Columns([Column(CIRCUIT_ENERGY)])
        self.threads = settings.options.thread_count(self.comm.size)
        self.take_cells(problem)

    def follow_circuit(self) -> None:
        """Give chosen steps the circuit's fastest decay, which their estimates would not see."""
        if self.grid.chosen:
            circuit = self.macro.device.network.equations
            # A first step of this share of the time constant misses about the accuracy.
            share = self.settings.options.accuracy**0.5
            self.grid.follow_decay(missed_decay(circuit, self.grid, share)[0])

    def take_cells(self, problem: Problem) -> None:
        """Those of the same problem with other meshes of its cells. The device stays as it is."""
        self.problem = problem
        self.groups = place_cells(problem, self.macro.points, self.settings.options)
        kind = self.settings.options.cell_solver
        self.reduced = [
            group.tag
            for group in self.groups
            if kind == "reduced" or (kind == "auto" and self._is_worth_reducing(group))
        ]

    def _is_worth_reducing(self, group: CellGroup) -> bool:
        """By counts and not by the clock, so that a case gives the same result on any machine."""
        options, model, points = self.settings.options, group.backend.model, group.bounds[-1]
        sheet = takes_polynomials(self.problem.cells[group.tag])
        fine_enough = options.accuracy >= FINER_REDUCTION * options.reduction_tolerance
        work = (points - TRAINING_COST) * model.size * self.expected_steps
        return bool(
            model.phases
            and self.settings.strategy.suits_reduced_cells
            and (fine_enough or (sheet and not options.asks_for_reduction))
            and (work >= QUICK_RUN or (sheet and is_compiled(model.phases[0].law)))
        )

    @property
    def expected_steps(self) -> int:
        return (len(self.grid.steps) - 1) * (USUAL_PERIODS if self.periodic else 1)

    def memory(self, groups: list[CellGroup]) -> float:
        """The estimate for this rank, in bytes."""
        steps, strategy = len(self.grid.steps) - 1, self.settings.strategy
        rows = len(self.times) * len(self.columns)
        return needed_bytes(self.macro, groups, strategy, steps, rows, self.threads)

    def check_memory(self, groups: list[CellGroup]) -> None:
        refuse_too_large(self.macro, self.memory(groups))

    def start(self, reductions: Mapping[int, Reduction]) -> CellExchange:
        """Put the device at rest, and allocate cells at rest: reduced ones in these regions."""
        self.macro.state, points = self._rest, self.macro.points
        groups = [replace(group) for group in self.groups]
        if reductions:
            groups = place_cells(self.problem, points, self.settings.options, reductions)
        self.check_memory(groups)
        return CellExchange(points, groups, self.problem.formulation.dim, self.scheme, self.threads)
