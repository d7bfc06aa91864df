"""The owner of a run, and its one loop."""

import sys
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from dolfinx_hmm.adapt.cells import CellErrors, adopt_first_plan
from dolfinx_hmm.adapt.mesh import Refiner
from dolfinx_hmm.adapt.outcome import Judge, Outcome
from dolfinx_hmm.adapt.reduction import Reducer
from dolfinx_hmm.adapt.steps import judge_steps
from dolfinx_hmm.aliases import Json
from dolfinx_hmm.checks.model import model_warnings
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.errors import ConvergenceError, InputError, interrupt_behind, number
from dolfinx_hmm.macro.state import MacroState, Step
from dolfinx_hmm.march.beginning import begin
from dolfinx_hmm.march.march import march
from dolfinx_hmm.march.progress import Progress
from dolfinx_hmm.march.simulation import Plan, Settings, Simulation
from dolfinx_hmm.march.trails import keep_paths
from dolfinx_hmm.meso.reduction.trainer import Trained
from dolfinx_hmm.parallel import ending_together, on_root
from dolfinx_hmm.results.checkpoint import Checkpoint
from dolfinx_hmm.results.data import shortcuts_in_words
from dolfinx_hmm.results.folder import REFINED_MESH, clear, refuse_overwriting
from dolfinx_hmm.results.lock import sole_use
from dolfinx_hmm.run.conclusion import conclude
from dolfinx_hmm.run.description import solver_choice
from dolfinx_hmm.run.output import Output, save_mesh
from dolfinx_hmm.run.result import Result
from dolfinx_hmm.run.resuming import refusals
from dolfinx_hmm.run.resuming.as_begun import as_begun, checkpoint_to_resume, stored_plan
from dolfinx_hmm.run.resuming.identity import identity
from dolfinx_hmm.run.start import OtherDevice, Start, snapshot
from dolfinx_hmm.run.summary import Stopwatch

LAST_MESH = "mesh"
"""The key of the last refinement in `trained`."""


@dataclass(frozen=True)
class Destination:
    """Where a run's results go, and what it shows meanwhile; see `solve`."""

    folder: Path | None
    resume: bool
    overwrite: bool
    checkpoint_interval: float | None
    bar: bool | None
    case: Json | None
    entries: Json = field(default_factory=dict)  # for the summary

    def __post_init__(self) -> None:
        if self.resume and (self.overwrite or self.folder is None):
            raise InputError("Resuming needs an output folder, and excludes overwriting it.")
        if self.checkpoint_interval is not None:
            number("checkpoint_interval", self.checkpoint_interval, 0)


class Run:
    """From the folder's lock to the last summary. Collective.

    However it ends, it frees its matrices, factors, cells and threads, and ends on all ranks.
    """

    def __init__(
        self, problem: Problem, settings: Settings, destination: Destination, trained: Trained
    ) -> None:
        self._problem = problem
        self._comm = problem.comm
        self._settings = settings
        self._destination = destination
        self._trained = trained
        self._result = Result(destination.folder)
        self._output: Output | None = None  # while the summary says that it is running
        self._remarks: list[str] = []

    def solve(self, start: Result | None) -> Result:
        # Freeing is collective, so it waits until all ranks have agreed to end.
        with ExitStack() as owner, ending_together(self._comm, self._note_failure):
            progress = self._begin(checkpoint=self._set_up(start, owner))
            while True:
                outcome = self._march(progress)  # to the end, or through one period
                verdicts = (judge(outcome) for judge in self._judges())
                better = next(filter(None, verdicts), None)
                if better is None and outcome.is_final:
                    break
                progress = self._go_on(outcome, better or outcome.plan)
            self._end(outcome)
            if outcome.failure is not None:
                try:
                    raise outcome.failure
                finally:
                    del outcome, verdicts  # The traceback holds this frame, and so the mesh.
        return self._result

    def _judges(self) -> list[Judge]:
        return [self._judge_reduction, judge_steps, self._cell_errors.judge, self._refiner.judge]

    def _judge_reduction(self, outcome: Outcome) -> Plan | None:
        with self._watch.part("reduction"):
            return self._reducer.judge(outcome)

    def _set_up(self, start: Result | None, owner: ExitStack) -> Checkpoint | None:
        """The first plan. Returns the checkpoint to go back to, if there is one."""
        where, problem, checkpoint = self._destination, self._problem, None
        owner.enter_context(sole_use(where.folder, self._comm))
        owner.enter_context(threadpool_limits(1))  # The cores are for our threads, or other ranks.
        if where.folder is not None and where.resume:
            checkpoint, self._remarks = checkpoint_to_resume(
                where.folder, problem, self._settings, where.case
            )
        elif where.folder is not None and not where.overwrite:
            on_root(self._comm, partial(refuse_overwriting, where.folder))
        starts_again = bool(self._remarks)
        if checkpoint is not None:
            problem, self._settings, self._remarks = as_begun(problem, self._settings, checkpoint)
        self._simulation = simulation = Simulation(problem, self._settings, owner)
        self._cells = owner.enter_context(ExitStack())
        shown = self._comm.rank == 0 and sys.stderr is not None
        shown = shown and (sys.stderr.isatty() if where.bar is None else where.bar)
        bar = tqdm(total=len(simulation.times) - 1, unit="step", disable=not shown)
        self._bar = owner.enter_context(bar)
        self._watch = Stopwatch()
        self._start = None if start is None else Start(start, simulation)
        self._refiner = Refiner(simulation, self._trained, bar.set_postfix_str)
        if checkpoint is None:
            self._choose_mesh()
            if self._start is not None:
                simulation.adopt(self._start.with_its_layers(simulation.plan))
        self._cell_errors = CellErrors(simulation) if checkpoint else adopt_first_plan(simulation)
        self._inputs: Json = {"case": where.case, "identity": {}}
        self._identify(checkpoint, must_match=where.resume and not starts_again)
        if checkpoint is not None:
            simulation.adopt(stored_plan(checkpoint, simulation, self._remarks))
        elif self._start is not None:
            simulation.adopt(self._start.with_its_steps(simulation.plan))
        self._reducer = Reducer(simulation, self._trained)
        self._model_warnings = model_warnings(simulation, self._cell_errors)
        for line in solver_choice(simulation) + shortcuts_in_words(where.entries) if shown else ():
            bar.write(line, file=sys.stderr)
        return checkpoint

    def _choose_mesh(self) -> None:
        """A steady state does without its start if it needs a finer mesh than that had."""
        simulation, start = self._simulation, self._start
        if self._settings.refine:
            known = start.refinement if start else self._trained.get(LAST_MESH)
            with self._watch.part("refinement"):
                may_refine = start is None or simulation.periodic
                simulation.adopt(self._refiner.first_plan(known, may_refine=may_refine))
        if start is not None:
            try:
                start.refuse_another_device(simulation)
            except OtherDevice:
                if not ((refinement := simulation.plan.refinement) and len(refinement.passes) > 1):
                    raise
                self._start = None

    def _identify(self, checkpoint: Checkpoint | None = None, *, must_match: bool = False) -> None:
        """Note what tells this run from others, and refuse to resume another."""
        if (folder := self._destination.folder) is None:
            return
        ours = identity(self._simulation, self._start.identity if self._start else {})
        self._inputs["identity"] = ours.parts
        if must_match:
            arguments = folder, checkpoint, ours, self._destination.case
            on_root(self._comm, partial(refusals.refuse_other_results, *arguments))

    def _begin(
        self, *, checkpoint: Checkpoint | None = None, carried: MacroState | None = None
    ) -> Progress:
        """A pass with new cells: from a checkpoint, an earlier pass's state, or the run's start."""
        simulation, where = self._simulation, self._destination
        is_repeated = self._output is not None
        self._cells.close()
        if simulation.plan.reductions is None:
            self._bar.set_postfix_str("training reduced cells")
            with self._watch.part("reduction"):
                simulation.adopt(self._reducer.first_plan())
        cells = self._cells.enter_context(
            closing(simulation.start(simulation.plan.reductions or {}))
        )
        keep_paths(cells, len(simulation.grid.steps), self._cell_errors.doubtful)
        progress = Progress(simulation, cells, self._settings, self._result)
        output = Output(
            progress, self._result, self._watch, self._inputs, where.checkpoint_interval
        )
        if checkpoint is not None:
            output.resume(checkpoint)
        elif carried is not None:
            progress.begin_from(carried)
        elif self._start is not None:
            self._start.begin(progress)
        else:
            begin(progress)
        self._open(progress, output, is_new=checkpoint is None)
        # So a resumed run knows the plan that this one took.
        if is_repeated or (simulation.plan.refinement and not checkpoint):
            output.checkpoint(now=True)
        return progress

    def _open(self, progress: Progress, output: Output, *, is_new: bool) -> None:
        """Have the folder say that it is running."""
        simulation, folder = self._simulation, self._destination.folder
        entries = self._destination.entries
        if is_new and folder is not None:
            has_inner_run = simulation.switched or entries.keys() & {"ripple_gave_way", "before"}
            on_root(self._comm, partial(clear, folder, whole=not has_inner_run))
        if (refinement := simulation.plan.refinement) is not None:
            self._trained[LAST_MESH] = refinement
        for message in self._remarks + self._model_warnings + self._reducer.warnings:
            progress.warn(message)
        progress.log.summary |= entries
        self._output = output
        output.write("running")
        if refinement and refinement.mesh and folder:
            save_mesh(simulation.problem, folder / REFINED_MESH)

    def _march(self, progress: Progress) -> Outcome:
        output, bar, rows = self._output, self._bar, progress.rows
        assert output is not None
        bar.reset()
        bar.set_postfix_str("")
        if progress.search:
            bar.set_description(f"period {progress.search.number}")
        progress.log.status = bar.set_postfix_str
        try:
            for steps in march(progress):
                self._add(output, steps)
                bar.update(rows.done - bar.n)
            progress.end_period()
            if not progress.simulation.switched:
                output.checkpoint(now=progress.finished or progress.is_out_of_periods)
            progress.refuse_more_periods()
        except ConvergenceError as error:
            return Outcome(progress, error.with_traceback(None))
        return Outcome(progress, None)

    def _add(self, output: Output, steps: list[Step]) -> None:
        output.add(steps)

    def _go_on(self, outcome: Outcome, plan: Plan) -> Progress:
        """A search keeps its state. A run to an end starts again."""
        progress, before = outcome.progress, outcome.plan
        self._simulation.adopt(plan)
        if plan.problem is not before.problem:
            self._cell_errors = CellErrors(self._simulation)
            self._reducer = Reducer(self._simulation, self._trained)
            self._identify()
        if not plan.has_mesh_of(before):
            self._start = None
            self._model_warnings = model_warnings(self._simulation, self._cell_errors)
        if progress.search is None or outcome.failure or not plan.has_mesh_of(before):
            return self._begin()
        progress.next_period(on_other_steps=plan.grid is not before.grid)
        if plan.reductions is not before.reductions:
            return self._begin(carried=self._simulation.macro.state)
        assert self._output is not None
        self._output.write_again()
        return progress

    def _end(self, outcome: Outcome) -> None:
        progress, failure = outcome.progress, outcome.failure
        assert self._output is not None
        if "shortcuts" in progress.log.summary and progress.search:  # It has changed the rows.
            self._output.write_again()
            self._output.checkpoint(now=True)
        self._output.keep_functions()
        if self._reducer.regions:
            progress.log.summary["reduction"] = self._reducer.summary(progress.cells)
        if failure is not None:
            failure.result = self._result
        else:
            if self._destination.folder is None and not self._simulation.switched:
                self._result.state = snapshot(self._simulation, progress.cells)
            conclude(outcome, self._cell_errors.known)
        self._output.write("not_converged" if failure else "converged", str(failure or ""))
        self._output = None

    def _note_failure(self, error: BaseException) -> None:
        """Other ranks may be anywhere, and the disk may be what failed."""
        if self._output is not None:
            status = "interrupted" if interrupt_behind(error) else "failed"
            with suppress(OSError):
                self._output.write(status, str(error), alone=True)
