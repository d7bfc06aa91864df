"""What a run has computed so far."""

import math
import warnings
from functools import cached_property

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.columns import ANGLE, CIRCUIT_ENERGY
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.strategy import Log
from dolfinx_hmm.errors import ConvergenceError, ModelWarning
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.results.data import ResultData
from dolfinx_hmm.results.losses import sorted_regions
from dolfinx_hmm.run.accuracy.control import finer_steps
from dolfinx_hmm.run.accuracy.estimates import Estimator
from dolfinx_hmm.run.accuracy.trace import Trace
from dolfinx_hmm.run.fields import FieldWriter
from dolfinx_hmm.run.means import LastPeriod
from dolfinx_hmm.run.rows import Rows
from dolfinx_hmm.run.simulation import Settings, Simulation
from dolfinx_hmm.run.static import static_start
from dolfinx_hmm.run.steady.search import Search

EXTRAPOLATED = (
    "beyond the last point of a measured B-H curve or loss table, where the law is extrapolated."
)

LOCAL_SATURATION = 0.05
"""The share of a machine's iron that may be so without a warning. Its bridges and the tips of its
teeth are meant to saturate, and no data sheet goes that far."""


class Progress:
    """Takes in the steps of one pass from rest. A checkpoint holds all of it. Collective.

    Attributes:
        log: The strategy's part.
        trace: What the errors are estimated from.
        search: That for the steady state, if one is sought. The rows are then one period's.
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
        self.fields = FieldWriter(simulation, cells, settings.store, result, self.last_period)
        self.log = Log(0, {"wr_iterations": [], "warnings": list(problem.remarks)})
        self._note_grid()
        self._note_first_angle()
        self.trace = Trace(simulation, self.last_period.weights)
        simulation.macro.wants_inductance = True
        self.search = Search(steady, simulation.macro, grid) if steady else None
        self.tolerance: float | None = getattr(self.strategy, "tolerance", None)
        self.loosest_tolerance, self._described = 0.0, repr(self.strategy)

    def _note_first_angle(self) -> None:
        if self.simulation.problem.machine:
            self.rows.begin({ANGLE.name: math.degrees(self.simulation.macro.state.start_angle)})

    def _note_grid(self) -> None:
        grid = self.simulation.grid
        self.log.steps = len(grid.steps) - 1
        self.log.row_ends = grid.row_ends if grid.averaged else None

    @cached_property
    def estimator(self) -> Estimator:
        """Once the trace is complete."""
        corrected = self.last_period.ends_corrected
        return Estimator(self.simulation, self.trace, self.rows.table(), ends_corrected=corrected)

    def _step_errors(self, accuracy: float) -> Array:
        """Each step's part in the error that the next grid must answer for."""
        weights = self.last_period.weights
        evenly = np.full(len(weights), 1 / (len(weights) - 1))
        if self.search and not self.search.repeats:
            parts = self.estimator.steps(evenly)[1]
            if not self.simulation.grid.before_jump:  # Next time, teeth meet at other times.
                parts = np.full(len(parts), parts.mean())
            # Means that wander are an error of the steps too.
            return parts + accuracy / len(parts) if self.search.wanders else parts
        parts = self.estimator.steps(weights)[1]
        if not weights[1:].all():  # What leads up to the last period counts too.
            parts = np.maximum(parts, self.estimator.steps(evenly)[1])
        return parts

    def _finer_steps(self) -> Array | None:
        simulation, grid = self.simulation, self.simulation.grid
        if not (grid.chosen and self.trace.complete):
            return None
        symmetric = bool(self.search and self.search.symmetric)
        accuracy, order = simulation.settings.options.accuracy, simulation.scheme.order
        parts = self._step_errors(accuracy)
        if self.search and self.search.history.settled and parts.sum() <= accuracy:
            return None  # The usual margin is not worth settling again.
        steps: Array | None = simulation.comm.bcast(
            finer_steps(grid, parts, accuracy, order, symmetric=symmetric)
        )
        return steps

    def refine(self) -> bool:
        """Give the next period, or the next pass from rest, finer steps if these were too long."""
        grid, steps = self.simulation.grid, self._finer_steps()
        if self.search:
            steps = self.search.steps_due(steps)
        if steps is None:
            return False
        grid.take(steps)
        grid.refinements += 1
        self._note_grid()
        if self.search:
            self.search.follow_grid()
        return True

    @property
    def within_tolerance(self) -> bool:
        """Whether all steps in the rows were solved as closely as is now asked."""
        return self.tolerance is None or self.loosest_tolerance <= self.tolerance

    @property
    def is_exact(self) -> bool:
        """Whether this period's means may stand for the steady state."""
        return self.within_tolerance and self.last_period.has_its_window

    @property
    def finished(self) -> bool:
        return self.rows.complete and (self.search is None or self.search.history.settled)

    def warn(self, message: str) -> None:
        if message not in self.log.summary["warnings"]:
            self.log.add("warnings", message)
        warnings.warn(message, ModelWarning, stacklevel=4)

    def begin(self) -> None:
        """A run with magnets or a bias starts from their static field, and any other from rest."""
        if self.simulation.problem.magnets or np.any(self.simulation.macro.device.drive.bias):
            self.rows.begin(self._whole_row(static_start(self.simulation, self.cells)))

    def _whole_row(self, step: Step) -> dict[str, float]:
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
        if not self.search or self.search.may_be_judged:
            self.trace.add(step, may_be_last=may_be_last)
        step, share, row = self.rows.add(step)
        self.last_period.add(self.rows.done + 1, step, share)
        if self.search:
            self.search.note(step.macro)
        if row is not None:
            self.rows.append(self._whole_row(row))
        # What the search passes through on its way is neither stored nor warned of.
        if may_be_last:
            self._note_extrapolation(step)
            if row is not None:
                self.fields.add(self.rows.done, row)

    def _note_extrapolation(self, step: Step) -> None:
        least = LOCAL_SATURATION if self.simulation.problem.machine else 0.0
        said = (EXTRAPOLATED in message for message in self.log.summary["warnings"])
        if step.beyond_share > least and not any(said):
            self.warn(
                f"At t = {step.macro.time:.6g} s the flux density reaches {step.beyond:.4g} T, "
                + EXTRAPOLATED
            )
        if step.beyond > self.log.summary.get("largest_b_beyond_curve", 0):
            self.log.summary["largest_b_beyond_curve"] = step.beyond

    def next_period(self) -> None:
        """Set the clock back. Only the search remembers the period that has ended."""
        period = float(self.simulation.times[-1])
        self.simulation.macro.rewind(period)
        self.cells.rewind(period)
        self.last_period.next_period(self.rows.table())
        self.rows.next_period()
        self._note_first_angle()
        self.trace.clear()
        vars(self).pop("estimator", None)
        self.fields.next_period()
        self.log.iterates, self.loosest_tolerance = [], 0.0
