"""What a run has computed so far."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dolfinx_hmm.arrays import TINY
from dolfinx_hmm.columns import ANGLE, CIRCUIT_ENERGY, CORE_LOSS
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.strategy import Log
from dolfinx_hmm.errors import ConvergenceError, ModelWarning
from dolfinx_hmm.fem.fields import BULK
from dolfinx_hmm.macro.state import MacroState, Step
from dolfinx_hmm.march.creep import settle_cells
from dolfinx_hmm.march.fields import FieldWriter
from dolfinx_hmm.march.means import LastPeriod
from dolfinx_hmm.march.rows import Rows
from dolfinx_hmm.march.simulation import Settings, Simulation
from dolfinx_hmm.march.static import catch_up, static_start
from dolfinx_hmm.march.trace import Trace
from dolfinx_hmm.periodic.measures import Period
from dolfinx_hmm.periodic.search import Search
from dolfinx_hmm.results.data import ResultData
from dolfinx_hmm.results.losses import sorted_regions

EXTRAPOLATED = (
    "beyond the last point of a measured B-H curve or loss table, where the law is extrapolated."
)

LOCAL_SATURATION = 0.05
"""The share of a machine's iron that may be so without a warning. Its bridges and the tips of its
teeth are meant to saturate, and no data sheet goes that far."""


class Progress:
    """Takes in the steps of one pass with the same cells. A checkpoint holds all of it. Collective.

    Attributes:
        log: The strategy's part.
        trace: What the errors are estimated from.
        search: That for the steady state, if one is sought. The rows are then one period's.
        last_row: As a step, unless it is from a checkpoint.
        tolerance: The strategy's, if it has one.
        loosest_tolerance: Of any step in the rows. A resumed run may have had another strategy.
    """

    def __init__(
        self, simulation: Simulation, cells: CellExchange, settings: Settings, result: ResultData
    ) -> None:
        self.simulation, self.cells, self.strategy = simulation, cells, settings.strategy
        grid, steady = simulation.grid, settings.steady
        problem = simulation.problem
        groups = problem.regions, problem.sources, problem.magnets
        parts = sorted_regions(*([problem.name(tag) for tag in tags] for tags in groups))
        self.rows = Rows(grid, simulation.columns, parts)
        self.last_period = LastPeriod(simulation)
        self.fields = FieldWriter(
            simulation, cells, settings.store, result, self.last_period, self.rows
        )
        self.log = Log(0, {"wr_iterations": [], "warnings": list(problem.remarks)})
        self._note_grid()
        self.rows.begin(simulation.macro.state.row)
        self.trace = Trace(simulation, self.last_period.weights)
        self.search: Search | None = None
        if steady is not None:
            self.search = Search(steady, simulation.macro, grid, simulation.cell_time())
        self.last_row: Step | None = None
        self.tolerance: float | None = getattr(self.strategy, "tolerance", None)
        self.loosest_tolerance, self._described = 0.0, repr(self.strategy)

    def first_angle(self) -> dict[str, float]:
        """The rotor's, for the first row."""
        angle = math.degrees(self.simulation.macro.state.start_angle)
        return {ANGLE.name: angle} if ANGLE.name in self.simulation.columns.by_name else {}

    def _note_grid(self) -> None:
        grid = self.simulation.grid
        self.log.steps = len(grid.steps) - 1
        self.log.row_ends = grid.row_ends if grid.averaged else None

    @property
    def within_tolerance(self) -> bool:
        """Whether all steps in the rows were solved as closely as is now asked."""
        return self.tolerance is None or self.loosest_tolerance <= self.tolerance

    @property
    def finished(self) -> bool:
        if self.search is None:
            return self.rows.complete
        is_exact = self.within_tolerance and self.last_period.has_its_window
        return self.search.is_settled and is_exact

    @property
    def is_out_of_periods(self) -> bool:
        search = self.search
        return bool(search and search.number >= search.goal.max_periods and not self.finished)

    def refuse_more_periods(self) -> None:
        if self.search and self.is_out_of_periods:
            raise self.search.failure()

    def warn(self, message: str) -> None:
        if message not in self.log.summary["warnings"]:
            self.log.add("warnings", message)
        warnings.warn(message, ModelWarning, stacklevel=4)

    def take_drive(self) -> None:
        """That of the search's present period."""
        if self.search:
            macro = self.simulation.macro
            macro.state = replace(macro.state, drive=self.search.drive(self.simulation.grid))

    def begin(self) -> None:
        """A run with magnets or a bias starts from their static field, and any other from rest."""
        self.take_drive()
        if self.simulation.problem.magnets or np.any(self.simulation.macro.state.drive.bias):
            self.rows.begin(self.whole_row(static_start(self.simulation, self.cells)))
        if self.search:
            self.search.begin_period(self.simulation.grid)

    def begin_from(self, state: MacroState, *, with_cells: bool = False) -> None:
        """A state at t = 0 that is near the one that is sought. The cells may be in it already."""
        self.simulation.macro.state = state
        if not with_cells:
            catch_up(self.simulation, self.cells)
        self.rows.begin(self.first_angle())
        if self.search:
            self.search.begin_near(self.simulation.grid)
        self.take_drive()

    def whole_row(self, step: Step) -> dict[str, float]:
        """With the columns that only rows have, and steps do not."""
        row = dict(step.quantities)
        if (probes := self.simulation.probes).columns:
            row |= probes.values(step.macro.x, self.fields.device.field_strength(step))
        if (circuit := step.macro.circuit) is not None:
            equations = self.simulation.macro.device.network.equations
            row[CIRCUIT_ENERGY.name] = equations.energy(circuit.levels[0][0])
        return row

    def add(self, steps: list[Step]) -> None:
        self._note_strategy()
        for step in steps:
            self.rows.admit(step.quantities)
            if not np.isfinite(list(step.quantities.values())).all():
                name = next(n for n, value in step.quantities.items() if not np.isfinite(value))
                raise ConvergenceError(
                    f"{name} is not finite at t = {step.macro.time:.6g} s. Check the laws."
                )
            self._add(step)

    def _note_strategy(self) -> None:
        """A resumed run may change its strategy, so the summary lists them."""
        used = self.log.summary.setdefault("strategies", [])
        if not (used and used[-1]["strategy"] == self._described):
            used.append({"after_step": self.rows.done, "strategy": self._described})
        self.loosest_tolerance = max(self.loosest_tolerance, self.tolerance or 0.0)

    def _add(self, step: Step) -> None:
        may_be_last = not self.search or self.search.may_be_last
        if step.macro.drive.rise is None:
            self.trace.add(step, may_be_last=may_be_last)
        step, share, row = self.rows.add(step)
        self.last_period.add(self.rows.done + 1, step, share, may_be_last=may_be_last)
        if self.search:
            self.search.note(step.macro)
        if row is not None:
            self.rows.append(self.whole_row(row))
            self.last_row = row
        # What the search passes through on its way is neither stored nor warned of.
        if may_be_last:
            self._note_extrapolation(step)
            if row is not None:
                self.fields.add(self.rows.done, row)

    def _extrapolations(self) -> list[str]:
        return [message for message in self.log.summary["warnings"] if EXTRAPOLATED in message]

    def _note_extrapolation(self, step: Step) -> None:
        least = LOCAL_SATURATION if self.simulation.problem.machine else BULK
        if step.beyond_share > least and not self._extrapolations():
            # In a search it is said only once the period has turned out to be the last.
            say = partial(self.log.add, "warnings") if self.search else self.warn
            say(
                f"At t = {step.macro.time:.6g} s the flux density reaches {step.beyond:.4g} T, "
                + EXTRAPOLATED
            )
        if step.beyond > self.log.summary.get("largest_b_beyond_curve", 0):
            self.log.summary["largest_b_beyond_curve"] = step.beyond

    def end_period(self) -> None:
        """Have the search judge it, and give both scales the kick that follows."""
        if self.search is None or self.search.course.has_ended:
            return
        simulation, last, rows = self.simulation, self.last_period, self.rows.table()
        period = Period(
            rows,
            simulation.macro.state.columns,
            last.means(rows),
            last.rms,
            max((last.peaks.b or {}).values(), default=0.0),
            simulation.grid.steps,
            *self.trace.circuit(),
        )
        if (kick := self.search.judge(period)) is not None:
            simulation.macro.shift(kick.x, kick.q)
            if kick.with_cells:
                self.cells.shift(simulation.macro.flux_density(kick.x))
        if self.finished or self.is_out_of_periods:
            for message in self._extrapolations():
                self.warn(message)

    def scale_losses(self, factors: Mapping[str, Sequence[float]]) -> None:
        """Of a period that has ended: each kind of loss in some regions, by their names."""
        problem, last, losses = (
            self.simulation.problem,
            self.last_period,
            self.simulation.macro.losses,
        )
        before = last.means(self.rows.table())
        self.rows.change(partial(losses.scaled, factors))
        last.change_earlier(lambda means: self.rows.with_parts(losses.scaled(factors, means)))
        after, by_element = last.means(self.rows.table()), np.ones(len(problem.tags))
        for tag, name in zip(losses.tags, map(CORE_LOSS.of, losses.regions), strict=True):
            by_element[problem.elements(tag)] = (after[name] + TINY) / (before[name] + TINY)
        last.loss_density = by_element * last.loss_density
        assert self.last_row is not None
        self.fields.put_device(self.rows.done, self.last_row)

    def next_period(self, *, on_other_steps: bool) -> None:
        """Set the clock back. Only the search remembers the period that has ended."""
        assert self.search is not None
        period = float(self.simulation.times[-1])
        self.simulation.macro.rewind(period)
        self.cells.rewind(period)
        self.last_period.next_period(self.rows.table())
        self.simulation.grid.clear()
        self.rows.next_period(self.simulation.grid)
        self.rows.begin(self.first_angle())
        self.trace.clear()
        self.fields.next_period()
        self.log.iterates = []
        for key in ("shortcuts", "largest_b_beyond_curve"):
            self.log.summary.pop(key, None)
        for message in self._extrapolations():
            self.log.summary["warnings"].remove(message)
        self.loosest_tolerance = 0.0
        self._note_grid()
        if self.search.course.kicked and self.search.creeps:
            settle_cells(self.simulation, self.cells)
        self.search.begin_period(self.simulation.grid, on_other_steps=on_other_steps)
        self.take_drive()
