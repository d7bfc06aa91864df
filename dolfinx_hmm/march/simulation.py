"""What a run is asked for, and both scales set up for it."""

import copy
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from dolfinx_hmm.arrays import Array, inner
from dolfinx_hmm.cell.model import CellModel, Reduction
from dolfinx_hmm.columns import (
    CIRCUIT_ENERGY,
    LOSS_PARTS,
    QUANTITIES,
    RESERVED,
    TIME,
    Column,
    Columns,
)
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.placement import CellGroup, place_cells
from dolfinx_hmm.coupling.strategy import Strategy
from dolfinx_hmm.defaults import Default
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.refinement import Refinement
from dolfinx_hmm.errors import InputError, choice, count, positive
from dolfinx_hmm.fem.history import SCHEMES, Scheme
from dolfinx_hmm.geometry.sheets import takes_polynomials
from dolfinx_hmm.macro.probes import Probes
from dolfinx_hmm.macro.return_path import check_return_path
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.march.memory import needed_bytes, refuse_too_large
from dolfinx_hmm.march.store import Store
from dolfinx_hmm.materials.core import is_compiled
from dolfinx_hmm.meso.options import SolverOptions
from dolfinx_hmm.meso.reduction.modes import LinearCell
from dolfinx_hmm.meso.reduction.trail import SLOW
from dolfinx_hmm.parallel import collectively, on_root
from dolfinx_hmm.periodic.goal import SteadyState, refuse_large_circuits
from dolfinx_hmm.supplies.elements import CurrentSource
from dolfinx_hmm.supplies.periods import common_period, exact_period, refuse_other_periods
from dolfinx_hmm.supplies.row_count import rows_needed, rows_with_rotor
from dolfinx_hmm.supplies.sampling import missed_decay
from dolfinx_hmm.supplies.switching import Switched, switched_sources
from dolfinx_hmm.supplies.time_grid import TimeGrid
from dolfinx_hmm.supplies.waveforms import Waveform

MAX_STEPS = 10_000_000

USUAL_PERIODS = 6

QUICK_RUN = 2e6
"""The cell unknowns times steps below which a run is over in seconds anyway."""

TRAINING_COST = 60
"""Training and checking a region's reduced cells costs about as much as so many exact ones."""

MOST_RIPPLED = 300
"""The elements of a circuit whose response to a ripple is sought. It is solved as a dense one."""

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
    it, it has `fixed_layers`. With `ripple`, that of fast pulses may come from a linear response.
    With `static_fields`, it ends by finding the inductances, and a machine's no-load voltage.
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
    refine: bool = False
    ripple: bool = False
    static_fields: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.strategy, Strategy):
            raise InputError(f"The strategy must be a Strategy object, not {self.strategy!r}.")
        positive("end", self.end)
        if self.steps is not None:
            count("steps", self.steps, 1, MAX_STEPS)
        choice("scheme", self.scheme, SCHEMES)


@dataclass(frozen=True)
class Plan:
    """All that a run chooses.

    Attributes:
        problem: With the layers of its sheets.
        grid: Its steps.
        reductions: Of the regions whose cells are reduced. None until they have been trained.
        refinement: How the problem has come by its mesh, if the run may choose that.
    """

    problem: Problem
    grid: TimeGrid
    reductions: Mapping[int, Reduction] | None = None
    refinement: Refinement | None = None

    def has_mesh_of(self, other: "Plan") -> bool:
        """And its degree."""
        ours, theirs = self.problem, other.problem
        return ours.mesh is theirs.mesh and ours.degree == theirs.degree


def _eddy_time(model: CellModel, position: Array, end: float) -> float:
    """About the longest time constant of a cell's eddy currents, at its highest permeability."""
    linear = LinearCell(model, 1 / (SLOW * end), position)
    losses, energies = (
        inner(linear.answer.T, (m @ linear.answer).T) for m in (model.mass, linear.stiffness)
    )
    return float((losses / energies).max())


def chosen_rows(problem: Problem, end: float, settings: Settings) -> int:
    """If it is given no steps."""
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


def switched(problem: Problem, settings: Settings) -> dict[str, Switched]:
    """The voltages whose ripple may come from a linear response; none unless all jumps are so."""
    if not (settings.ripple and settings.steady and settings.options.shortcuts) or settings.steps:
        return {}
    stores_all = isinstance(settings.store.cells, str) and settings.store.cells == "all"
    is_own = problem.given.terms or problem.given.outputs or problem.has_valves
    if stores_all or is_own or len(problem.circuit) > MOST_RIPPLED or settings.scheme != "bdf2":
        return {}
    found = switched_sources(problem.waveforms, settings.end)
    voltages = {
        label
        for name, (label, _) in problem.supplies.items()
        if not isinstance(problem.circuit.get(name), CurrentSource)
    }
    return found if found.keys() <= voltages else {}


class Simulation:
    """The macro problem and the places of its cells, for a `plan`. Collective.

    `owner` frees the matrices as it closes.

    Attributes:
        times: Of all rows, from 0.
        columns: Of the rows.
        groups: Each region's cells, if they are exact.
        switched: The sources whose ripple is to come from a linear response, by their labels.
        reduced: The regions whose cells are to be reduced.
    """

    def __init__(self, problem: Problem, settings: Settings, owner: ExitStack) -> None:
        self.comm = problem.comm
        self.settings = settings
        self.periodic = bool(settings.steady)
        self.threads = settings.options.thread_count(self.comm.size)
        self._device_owner = owner.enter_context(ExitStack())
        with collectively(self.comm):
            end = float(settings.end)
            end = exact_period(problem.waveforms, end) if self.periodic else end
            self.switched = switched(problem, settings)
            steps = int(
                settings.steps or settings.chosen_rows or chosen_rows(problem, end, settings)
            )
            grid = TimeGrid(
                end,
                steps,
                problem.waveforms,
                periodic=self.periodic,
                edges=settings.edges,
                chosen=settings.steps is None,
                valves=problem.has_valves,
            )
            settings.store.chosen_steps(steps if settings.store.steps else 1, 1)
            if self.periodic:
                refuse_other_periods(problem.waveforms | self.slow_parts, end)
                if problem.machine and common_period(problem.waveforms):
                    problem.machine.refuse_out_of_step(end)
                refuse_large_circuits(len(problem.circuit))
        self.times = grid.rows
        self.scheme = Scheme(settings.scheme, grid.before_jump)
        self.plan = Plan(problem, grid)
        self._build_device()
        self._place_cells()

    @property
    def problem(self) -> Problem:
        return self.plan.problem

    @property
    def grid(self) -> TimeGrid:
        return self.plan.grid

    @property
    def slow_parts(self) -> dict[str, Waveform]:
        """What each `switched` source gives on average."""
        return {label: source.slow for label, source in self.switched.items()}

    @property
    def takes_shortcuts(self) -> bool:
        """Only a steady state does, whose steps are not given."""
        return self.periodic and self.grid.chosen and self.settings.options.shortcuts

    def on_rows(self, rows: int) -> "Simulation":
        """With the same device, and so its state, on so many rows."""
        twin, end = copy.copy(self), float(self.times[-1])
        grid = TimeGrid(end, rows, self.problem.waveforms, periodic=self.periodic)
        twin.plan = replace(self.plan, grid=grid)
        twin.times = grid.rows
        return twin

    def adopt(self, plan: Plan) -> None:
        """Build again whatever it changes. A device on another mesh is then at rest."""
        before, self.plan = self.plan, plan
        if not plan.has_mesh_of(before):
            self._build_device()
        if plan.problem is not before.problem:
            self._place_cells()

    def _build_device(self) -> None:
        self._device_owner.close()
        options = self.settings.options
        self.macro = macro = MacroProblem(self.problem, self.scheme, options, self._device_owner)
        drive = replace(macro.state.drive, before_jump=self.grid.before_jump)
        macro.state = self._rest = replace(macro.state, drive=drive)
        network = macro.device.network
        # A sample, so that a long run starts quickly.
        sample = np.append(self.times[1 : -1 : len(self.times) // 200 + 1], self.times[-1])
        check_return_path(macro.device, sample)
        if macro.device.own.is_timed and self.grid.chosen:
            raise InputError("A term depends on t, so the run cannot choose its steps. Give steps.")
        if self.periodic:
            macro.device.own.refuse_other_period(self.times)
        self.probes = Probes(macro.device, self.settings.store.probes or {})
        self.columns = Columns([Column(TIME)]) + self._rest.columns + self.probes.columns
        self.columns += Columns(map(Column, LOSS_PARTS))
        if network.size:
            self.columns += Columns([Column(CIRCUIT_ENERGY)])
        # The summary would take one for ours even if this device has no such column.
        owners = {column.owner for column in self.columns.by_name.values()}
        owners.update(map(self.problem.name, self.problem.regions))
        taken = {quantity.of(owner) for quantity in QUANTITIES for owner in owners}
        for name in self.problem.given.outputs.keys() & {*taken, *self.probes.columns, *RESERVED}:
            raise InputError(f"The output '{name}' is named like a built-in column. Rename it.")

    def follow_circuit(self) -> None:
        """Give chosen steps the circuit's fastest decay, which their estimates would not see."""
        if self.grid.chosen:
            circuit = self.macro.device.network.equations
            # A first step of this share of the time constant misses about the accuracy.
            share = self.settings.options.accuracy**0.5
            grid = self.grid.following_decay(missed_decay(circuit, self.grid, share)[0])
            self.adopt(replace(self.plan, grid=grid))

    def cell_time(self) -> float:
        """The longest `_eddy_time` of any region."""
        times = [0.0]
        for group in self.groups:
            arguments = (
                group.backend.model,
                self.problem.sample_positions(group.tag),
                self.times[-1],
            )
            times.append(on_root(self.comm, partial(_eddy_time, *arguments)))
        return max(times)

    def _place_cells(self) -> None:
        self.groups = place_cells(self.problem, self.macro.points, self.settings.options)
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
        # Linear cells share one factor, which is quick enough but for a converter's many steps.
        is_slow = model.phases or self.problem.has_valves or self.problem.regions[group.tag].wire
        return bool(
            is_slow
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
        self.grid.clear()
        groups = [replace(group) for group in self.groups]
        if reductions:
            groups = place_cells(self.problem, points, self.settings.options, reductions)
        self.check_memory(groups)
        return CellExchange(points, groups, self.problem.formulation.dim, self.scheme, self.threads)
