"""The owner of a run."""

import sys
import warnings
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.backends.reduced.model import ReducedModel, Reduction
from dolfinx_hmm.cell.accuracy import MeshError
from dolfinx_hmm.columns import CORE_LOSS, OHMIC_LOSS
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.monolithic import Monolithic
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.errors import ConvergenceError, InputError, ModelWarning, interrupt_behind, number
from dolfinx_hmm.meso.reduction.trainer import Trained
from dolfinx_hmm.migrations.cells import problem_of
from dolfinx_hmm.migrations.checkpoints import upgraded
from dolfinx_hmm.migrations.wires import with_packed_wires
from dolfinx_hmm.parallel import collectively, ending_together, on_root
from dolfinx_hmm.results.checkpoint import Checkpoint, read_checkpoint
from dolfinx_hmm.results.folder import clear, refuse_overwriting
from dolfinx_hmm.results.lock import sole_use
from dolfinx_hmm.run.accuracy.cells import CellErrors
from dolfinx_hmm.run.accuracy.layers import enough_layers
from dolfinx_hmm.run.accuracy.verdict import error_entries, run_errors, too_far
from dolfinx_hmm.run.machines import demagnetized
from dolfinx_hmm.run.output import Output
from dolfinx_hmm.run.progress import Progress
from dolfinx_hmm.run.reduction import Reducer
from dolfinx_hmm.run.result import Result
from dolfinx_hmm.run.resuming import refusals
from dolfinx_hmm.run.resuming.identity import identity
from dolfinx_hmm.run.resuming.laws import with_stored_laws
from dolfinx_hmm.run.resuming.numerics import as_begun, restore_steps, with_stored_layers
from dolfinx_hmm.run.resuming.states import stored_reductions
from dolfinx_hmm.run.review import Review, weak_fields
from dolfinx_hmm.run.simulation import Settings, Simulation
from dolfinx_hmm.run.static import no_load_voltages
from dolfinx_hmm.run.steady.kicks import NotSettled
from dolfinx_hmm.run.steady.search import SteadyState
from dolfinx_hmm.run.stepping import Stepper
from dolfinx_hmm.run.store import Store
from dolfinx_hmm.run.summary import Stopwatch, means
from dolfinx_hmm.run.trails import keep_paths
from dolfinx_hmm.run.windings import thick_conductors

PILOT, PILOT_SEARCH = Monolithic(tolerance=3e-2), SteadyState(tolerance=0.1, max_periods=10)
"""How a pilot run is solved. It only finds out which ways b_M goes."""

type Models = dict[int, Reduction]
"""Of the regions whose cells are reduced."""


@dataclass(frozen=True)
class Destination:
    """Where a run's results go, and what it shows meanwhile; see `solve`."""

    folder: Path | None
    resume: bool
    overwrite: bool
    checkpoint_interval: float | None
    bar: bool | None
    case: Json | None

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
        self._problem, self._comm, self._settings = problem, problem.comm, settings
        self._destination, self._trained = destination, trained
        self._result = Result(destination.folder)
        self._checkpoint: Checkpoint | None = None  # until the run has gone back to it
        self._output: Output | None = None  # while the summary says that it is running
        self._reducer: Reducer | None = None
        self._remarks: list[str] = []
        self._repeats = False  # whether a pass from rest follows another

    def solve(self) -> Result:
        # Freeing is collective, so it waits until all ranks have agreed to end.
        with ExitStack() as owner, ending_together(self._comm, self._note_failure):
            self._set_up(owner)
            models: Models | None = self._first_models()
            while models is not None:
                with closing(self._start_cells(models)) as cells:
                    models = self._attempt(cells)
        return self._result

    def _set_up(self, owner: ExitStack) -> None:
        comm, where, problem = self._comm, self._destination, self._problem
        owner.enter_context(sole_use(where.folder, comm))
        owner.enter_context(threadpool_limits(1))  # The cores are for our threads, or other ranks.
        if where.folder is not None and where.resume:
            with collectively(comm):
                self._checkpoint = read_checkpoint(where.folder)
        elif where.folder is not None and not where.overwrite:
            on_root(comm, partial(refuse_overwriting, where.folder))
        if self._checkpoint is not None:
            self._drop_wrong_steps(self._checkpoint)
        if self._checkpoint is not None:
            problem = with_stored_laws(problem_of(self._checkpoint, problem), self._checkpoint)
            problem = with_stored_layers(problem, self._checkpoint)
            self._settings, self._remarks = as_begun(self._settings, self._checkpoint)
        self._simulation = Simulation(problem, self._settings, owner)
        if self._checkpoint is None:
            self._simulation.follow_circuit()
        self._watch = Stopwatch()
        self._cell_errors = CellErrors(self._simulation, keep_layers=self._checkpoint is not None)
        self._inputs: Json = {"case": where.case, "identity": {}}
        if where.folder is not None:
            self._identify(where.folder)
        review = Review(self._simulation, self._cell_errors)
        self._remarks += review.warnings()
        shown = comm.rank == 0 and sys.stderr is not None
        shown = shown and (sys.stderr.isatty() if where.bar is None else where.bar)
        for line in review.solver_choice() if shown else ():
            print(line, file=sys.stderr)
        bar = tqdm(total=len(self._simulation.times) - 1, unit="step", disable=not shown)
        self._bar = owner.enter_context(bar)

    def _drop_wrong_steps(self, checkpoint: Checkpoint) -> None:
        """Start again if a release's steps are of this case, but of a model that was wrong."""
        if (begun := with_packed_wires(checkpoint, self._problem)) is self._problem:
            return
        with ExitStack() as owner, warnings.catch_warnings(action="ignore", category=ModelWarning):
            settings, _ = as_begun(self._settings, checkpoint)
            begun = with_stored_laws(problem_of(checkpoint, begun), checkpoint)
            ours = identity(Simulation(with_stored_layers(begun, checkpoint), settings, owner))
        folder, case = checkpoint.folder, self._destination.case
        on_root(self._comm, partial(refusals.refuse_other_results, folder, checkpoint, ours, case))
        self._checkpoint = None
        self._destination = replace(self._destination, resume=False)
        self._remarks.append(
            f"{folder} was begun by a release in which fill_factor did not act on the wires' "
            "proximity loss, so the run starts again."
        )

    def _identify(self, folder: Path) -> None:
        """Refuse to resume what is not this run, before anything is trained."""
        ours, where, simulation = identity(self._simulation), self._destination, self._simulation
        self._inputs["identity"] = ours.parts
        if where.resume:
            check = partial(refusals.refuse_other_results, folder, self._checkpoint, ours)
            on_root(self._comm, lambda: check(where.case))
        if self._checkpoint is not None:
            with collectively(self._comm):
                self._checkpoint = upgraded(
                    self._checkpoint, simulation.macro, [*simulation.columns]
                )
            restore_steps(simulation.grid, self._checkpoint)
            refusals.refuse_other_cells(self._checkpoint, self._settings.options.cell_solver)

    def _first_models(self) -> Models:
        regions, self._reducer = self._simulation.reduced, None
        if (checkpoint := self._checkpoint) is not None:
            models = on_root(self._comm, partial(stored_reductions, checkpoint))
            asked = self._settings.options.cell_solver == "reduced"
            if asked and regions and not models:
                remark = f"{checkpoint.folder} was begun with exact cells, and continues with them."
                self._remarks.append(remark)
            if asked or models:
                self._reducer = Reducer(self._simulation, [*regions, *models], self._trained)
            return models
        if not regions:
            return {}
        self._reducer = reducer = Reducer(self._simulation, regions, self._trained)
        self._bar.set_postfix_str("training reduced cells")
        with_pilot = reducer.needs_pilot()
        models = reducer.first_models(rough=with_pilot)
        if with_pilot:
            with closing(self._start_cells(models)) as cells:
                self._fly_pilot(cells)
                models = reducer.models_from_pilot(cells)
        self._watch.reducing, self._watch.writing = self._watch.total - self._watch.earlier, 0.0
        return models

    def _start_cells(self, models: Models) -> CellExchange:
        cells = self._simulation.start(models)
        keep_paths(cells, len(self._simulation.grid.steps), self._cell_errors.doubtful)
        if self._reducer is not None:
            self._reducer.count_run()
        return cells

    def _fly_pilot(self, cells: CellExchange) -> None:
        """A rough run that stores nothing."""
        if any(isinstance(group.backend.model, ReducedModel) for group in cells.groups):
            steady, result, watch = (
                self._settings.steady and PILOT_SEARCH,
                Result(None),
                Stopwatch(),
            )
            rough = replace(self._settings, strategy=PILOT, steady=steady, store=Store(steps=[]))
            progress = Progress(self._simulation, cells, rough, result)
            with warnings.catch_warnings(action="ignore", category=ModelWarning):
                with suppress(ConvergenceError):  # The run itself will tell.
                    progress.begin()
                Stepper(
                    progress, Output(progress, result, watch, {}, None), watch, self._bar
                ).finish()

    def _begin(self, progress: Progress) -> Output:
        """Go back to the folder's checkpoint, or else clear away the folder's old results."""
        where = self._destination
        remarks = self._remarks + (self._reducer.warnings if self._reducer else [])
        output = Output(
            progress, self._result, self._watch, self._inputs, where.checkpoint_interval
        )
        if self._checkpoint is not None:
            refusals.refuse_other_output(self._checkpoint, progress.fields.index)
            output.resume(self._checkpoint)
            self._checkpoint = None
        else:
            progress.begin()
            if where.folder is not None:
                on_root(self._comm, partial(clear, where.folder))
        if not (progress.within_tolerance or progress.search):
            remarks.append(
                f"The steps in {where.folder} were solved with tolerance = "
                f"{progress.loosest_tolerance:g}, and are kept. For {progress.tolerance:g} "
                "throughout, start again with --overwrite."
            )
        for message in remarks:
            progress.warn(message)
        output.write("running")
        if self._repeats:  # So a resumed run knows the steps and the layers that this one took.
            output.checkpoint(now=True)
        self._repeats = True
        return output

    def _attempt(self, cells: CellExchange) -> Models | None:
        """Solve with these cells. If they or the steps will not do, returns the next to try."""
        progress = Progress(self._simulation, cells, self._settings, self._result)
        self._output = output = self._begin(progress)
        stepper, reducer = Stepper(progress, output, self._watch, self._bar), self._reducer
        if reducer is not None:
            stepper = replace(stepper, before_period=partial(reducer.check_early, cells))
        failure = stepper.finish()
        if reducer is not None:
            if (models := self._check(reducer, cells, failure)) is not None:
                return models
            progress.log.summary["reduction"] = reducer.summary(cells)
        if failure is None:
            if not progress.search and progress.refine():
                return reducer.same_models(cells) if reducer else {}
            measured = self._cell_errors.measured(cells)
            if self._takes_more_layers(measured):
                return self._first_models()
            self._conclude(progress, self._cell_errors.known | measured)
        output.write("not_converged" if failure else "converged", str(failure or ""))
        self._output = None
        if failure is not None:
            failure.result = self._result
            try:
                raise failure
            finally:
                del failure  # Its traceback holds this frame, and that cycle would hold the mesh.
        return None

    def _takes_more_layers(self, errors: dict[int, MeshError]) -> bool:
        simulation, accuracy = self._simulation, self._settings.options.accuracy
        finer = enough_layers(
            simulation.problem, {} if self._settings.fixed_layers else errors, accuracy
        )
        if finer is simulation.problem:
            return False
        simulation.take_cells(finer)
        self._cell_errors = CellErrors(simulation, keep_layers=True)
        if self._destination.folder is not None:
            self._inputs["identity"] = identity(simulation).parts
        return True

    def _conclude(self, progress: Progress, cell_errors: dict[int, MeshError]) -> None:
        """What can be said of a run only once it has ended."""
        found = means(progress)
        whole_loss = sum(found["means"].get(loss.name, 0.0) for loss in (CORE_LOSS, OHMIC_LOSS))
        shares, messages = progress.last_period.outside_data(whole_loss)
        progress.log.summary |= {"outside_data": shares} if shares else {}
        # A law that knows its data has been judged by them.
        messages += [m for name, m in weak_fields(found).items() if name not in shares]
        if (last := progress.last_period).whole:
            messages += thick_conductors(self._simulation, progress.rows.table(), last.weights)
        errors = run_errors(progress, cell_errors)
        messages += demagnetized(self._simulation.problem, found)
        if last.whole and (voltages := no_load_voltages(self._simulation, progress.cells)):
            progress.log.summary["no_load_voltages"] = voltages
        progress.log.summary |= error_entries(errors) if errors else {}
        for message in messages + too_far(progress, errors):
            progress.warn(message)

    def _check(
        self, reducer: Reducer, cells: CellExchange, failure: ConvergenceError | None
    ) -> Models | None:
        watch, before = self._watch, self._watch.total
        self._bar.set_postfix_str("checking reduced cells")
        finished = failure is None or isinstance(failure, NotSettled)
        models = reducer.better_models(cells, finished=finished)
        watch.reducing += watch.total - before
        if models is not None:  # All the time so far has gone into finding them.
            watch.reducing, watch.writing = watch.total - watch.earlier, 0.0
        return models

    def _note_failure(self, error: BaseException) -> None:
        """Other ranks may be anywhere, and the disk may be what failed."""
        if self._output is not None:
            status = "interrupted" if interrupt_behind(error) else "failed"
            with suppress(OSError):
                self._output.write(status, str(error), alone=True)
