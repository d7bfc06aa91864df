"""A steady state on PWM: a run on its fundamental, and then one period with the ripple."""

import warnings
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

import numpy as np

from dolfinx_hmm.adapt.cells import CellErrors
from dolfinx_hmm.adapt.outcome import Outcome
from dolfinx_hmm.adapt.reduction import Reducer
from dolfinx_hmm.adapt.verdict import TOO_FAR
from dolfinx_hmm.arrays import Array, Mask
from dolfinx_hmm.checks.scales import unresolved_skin
from dolfinx_hmm.columns import CORE_LOSS
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.placement import place_cells
from dolfinx_hmm.errors import ConvergenceError, ModelWarning
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.march.progress import Progress
from dolfinx_hmm.march.store import Store
from dolfinx_hmm.march.trails import keep_paths
from dolfinx_hmm.parallel import ending_together, on_root
from dolfinx_hmm.results.folder import FUNDAMENTAL, clear
from dolfinx_hmm.ripple.check import Misfit, checked
from dolfinx_hmm.ripple.follow import Followed
from dolfinx_hmm.ripple.motion import Rippled, kept_bytes
from dolfinx_hmm.ripple.path import SlowPath, Visit
from dolfinx_hmm.ripple.sample import drawn
from dolfinx_hmm.run.output import Output
from dolfinx_hmm.run.result import Result
from dolfinx_hmm.run.run import Run
from dolfinx_hmm.system.host import memory_limit, on_this_machine

IN_RIPPLE, IN_PEAK = 10, 0.5
"""Of the accuracy: by so much the currents' ripple may be off where it is largest. A small ripple
may be off by more, for as long as their peak is right within the second."""

FROM_FUNDAMENTAL = (
    "periods",
    "steady_state",
    "may_depend_on_start",
    "no_load_voltages",
    "inductances",
    "leakage_errors",
)
"""The entries of its summary that hold for the whole run."""


class GivesWay(Exception):
    """The ripple is no small response to the run on the fundamental. It says why."""


class _FundamentalRun(Run):
    """It leaves its `path` and its `plan`."""

    def _march(self, progress: Progress) -> Outcome:
        self._visits: list[Visit] = []
        return super()._march(progress)

    def _add(self, output: Output, steps: list[Step]) -> None:
        self._visits += map(Visit.of, steps)
        super()._add(output, steps)

    def _end(self, outcome: Outcome) -> None:
        if outcome.failure is None:
            self.path, self.plan = SlowPath(outcome.progress, self._visits), outcome.plan
        super()._end(outcome)


class RippledRun(Run):
    """Only the run on the fundamental has checkpoints, in a folder within this one's.

    Raises:
        GivesWay: Before it has written any result of its own.
    """

    def solve(self, start: Result | None) -> Result:
        self._given_start = start
        with ExitStack() as owner, ending_together(self._comm, self._note_failure):
            self._set_up(None, owner)
            try:
                rippled, found = self._checked()
            except ConvergenceError as error:
                raise GivesWay(str(error)) from None
            self._follow(rippled, found)
        return self._result

    def _choose_mesh(self) -> None:
        """The run on the fundamental does."""
        simulation, where = self._simulation, self._destination
        if where.folder is not None:
            if not where.resume:
                on_root(self._comm, partial(clear, where.folder))
            where = replace(where, folder=where.folder / FUNDAMENTAL)
        settings = replace(self._settings, store=Store(steps=[]), ripple=False)
        on_slow_parts = simulation.problem.with_waveforms(simulation.slow_parts)
        run = _FundamentalRun(on_slow_parts, settings, where, self._trained)
        # What there is to warn of, this run tells.
        silence = warnings.catch_warnings(action="ignore", category=ModelWarning)
        with self._watch.part(FUNDAMENTAL), silence:
            self._fundamental = run.solve(self._given_start)
        self._slow = run.path
        problem = run.plan.problem.with_waveforms({})
        simulation.adopt(replace(simulation.plan, problem=problem, refinement=run.plan.refinement))

    def _checked(self) -> tuple[Rippled, Misfit]:
        """The judges of the cells see the check's coupled steps."""
        simulation = self._simulation
        needed = simulation.memory([]) + kept_bytes(simulation, self._slow)
        if self._comm.allreduce(on_this_machine(self._comm, needed) > memory_limit()):
            raise GivesWay("A linear response would not fit in memory.")
        self._bar.set_postfix_str("the ripple's response")
        with self._watch.part("reduction"):
            simulation.adopt(self._reducer.first_plan())
        with closing(simulation.start(simulation.plan.reductions or {})) as cells:
            keep_paths(cells, len(simulation.grid.steps), self._cell_errors.doubtful)
            rippled, found = checked(simulation, cells, Rippled(simulation, cells, self._slow))
            self._refuse_misfit(found)
            plain = replace(self._settings, steady=None, store=Store(steps=[]))
            outcome = Outcome(Progress(simulation, cells, plain, Result(None)), None)
            simulation.adopt(self._judge_reduction(outcome) or outcome.plan)
            if (layered := self._cell_errors.by_paths(cells)) is None:
                return rippled, found
        simulation.adopt(layered)
        self._cell_errors = CellErrors(simulation)
        self._reducer = Reducer(simulation, self._trained)
        return self._checked()

    def _refuse_misfit(self, found: Misfit) -> None:
        accuracy = self._settings.options.accuracy
        shows = self._comm.bcast(found.peak) > IN_PEAK * accuracy
        for name, share, most in (
            ("the currents' ripple", found.ripple * shows, IN_RIPPLE),
            ("the rms current", found.current, TOO_FAR / 2),
            ("the loss", found.loss, TOO_FAR),
        ):
            if not self._comm.bcast(share) <= most * accuracy:
                raise GivesWay(
                    f"At t = {found.time:.6g} s, a linear response missed {name} by {share:.1%}."
                )

    def _wanted_cells(self) -> Mask:
        """Those whose own fields are stored, or make a probe's."""
        simulation, points = self._simulation, self._simulation.macro.points
        stored = self._settings.store.cells
        places = [] if isinstance(stored, str) else stored
        numbers = [points.nearest(np.array(place, dtype=float)) for place in places]
        each = simulation.macro.device.space.weights.shape[1]
        probed = np.isin(points.elements, simulation.probes.elements).repeat(each)
        return np.asarray(np.isin(points.numbers, numbers) | probed)

    def _follow(self, rippled: Rippled, found: Misfit) -> None:
        simulation = self._simulation
        macro, problem, grid = simulation.macro, simulation.problem, simulation.grid
        sample = drawn(macro, rippled, self._wanted_cells())
        points = macro.points.some(sample.points)
        groups = place_cells(problem, points, self._settings.options, simulation.plan.reductions)
        arguments = problem.formulation.dim, simulation.scheme, simulation.threads
        cells = self._cells.enter_context(closing(CellExchange(points, groups, *arguments)))
        rippled.lead_in(cells, sample.points, 0.0)

        simulation.adopt(replace(simulation.plan, grid=grid.with_steps(grid.fixed, 0)))
        strategy = Followed(simulation, rippled, sample)
        settings = replace(self._settings, strategy=strategy, steady=None)
        progress = Progress(simulation, cells, settings, self._result)
        self._model_warnings += unresolved_skin(macro.device, self._cell_errors.omega)
        output = Output(progress, self._result, self._watch, self._inputs, interval=np.inf)
        self._open(progress, output, is_new=True)
        outcome = self._march(progress)
        self._result.state = self._fundamental.state
        if outcome.failure is None:
            last = {name: values[-1] for name, values in progress.rows.table().items()}
            progress.rows.begin(last | {"time": 0.0} | progress.first_angle())
            self._note_errors(outcome, found, sample.scatter(macro.points, strategy.gained))
        self._end(outcome)
        if outcome.failure is not None:
            raise outcome.failure

    def _note_errors(self, outcome: Outcome, found: Misfit, scatter: Array) -> None:
        simulation, progress = self._simulation, outcome.progress
        problem, summary = simulation.problem, self._fundamental.summary
        means = progress.last_period.means(progress.rows.table())
        watts = problem.scale * scatter / simulation.times[-1]
        sampled = dict(zip(map(problem.name, simulation.macro.points.counts), watts, strict=True))
        wrong = {}
        for name, share in found.losses.items():
            missed = (share + self._slow.wander) * means[CORE_LOSS.of(name)]
            wrong[name] = float(np.hypot(missed, sampled.get(name, 0.0)))
        # A fundamental of zero has no errors.
        slow_error = summary.get("current_errors", {}).get("steps", 0.0)
        progress.log.summary |= {key: summary[key] for key in FROM_FUNDAMENTAL if key in summary}
        progress.log.summary["shortcuts"] = {
            "kind": "ripple",
            "sampled_cells": progress.cells.points.total,
            "checked_at": found.time,
            "wrong": wrong,
            "ripple_error": found.ripple,
            "current_error": found.current,
            "slow_error": slow_error + self._slow.wander / 2,
        }
