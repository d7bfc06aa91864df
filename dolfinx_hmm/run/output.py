"""Keeping a run's result and its folder up to date."""

from dataclasses import replace
from pathlib import Path
from time import perf_counter

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.refinement import whole_mesh
from dolfinx_hmm.geometry.gmsh_model import write_msh
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.march.progress import Progress
from dolfinx_hmm.migrations.checkpoints import upgraded
from dolfinx_hmm.parallel import collectively, on_root
from dolfinx_hmm.results.checkpoint import Checkpoint, CheckpointWriter
from dolfinx_hmm.results.data import ITERATIONS, QUANTITIES
from dolfinx_hmm.results.files import append_rows
from dolfinx_hmm.run.result import Result
from dolfinx_hmm.run.resuming.packing import restore, save
from dolfinx_hmm.run.resuming.refusals import refuse_other_output
from dolfinx_hmm.run.summary import Stopwatch, summary

LEAST_WAIT = 1.0
"""By default, the seconds between two checkpoints are at least these."""

WAIT_OVER_COST = 25
"""They are also so many times what the last one took, which keeps checkpoints under 4% of a run."""


def _joined(iterates: list[Json], names: list[str]) -> dict[str, Array]:
    return {
        name: np.concatenate([np.broadcast_to(i[name], len(i["time"])) for i in iterates])
        for name in names
    }


def save_mesh(problem: Problem, path: Path) -> None:
    """In the unit of the user's mesh, so that it can take that one's place. Collective."""
    mesh = whole_mesh(problem)
    on_root(
        problem.comm,
        lambda: write_msh(replace(mesh, points=mesh.points / problem.origin.unit), path),
    )


class Output:
    """Writes the rows, the summary and the checkpoints of one `Progress`. Collective.

    Args:
        progress: What is written.
        result: It has the folder, if there is one.
        watch: The run's.
        inputs: The summary's last entries: the `case` and the `identity`.
        interval: The least seconds between checkpoints, or None to go by their cost.
    """

    def __init__(
        self,
        progress: Progress,
        result: Result,
        watch: Stopwatch,
        inputs: Json,
        interval: float | None,
    ) -> None:
        self._progress, self._comm, self.result = progress, progress.simulation.comm, result
        self._watch, self._inputs, self._interval = watch, inputs, interval
        self._writer = CheckpointWriter(result.folder, self._comm) if result.folder else None
        self._saved, self._checkpoint_cost = perf_counter(), 0.0
        self._written = 0, 0  # rows, and iterates
        self._last: Step | None = None

    def resume(self, checkpoint: Checkpoint) -> None:
        """Go back to the folder's."""
        assert self._writer is not None
        progress = self._progress
        self._writer.continue_series(checkpoint)
        with collectively(self._comm):
            checkpoint = upgraded(checkpoint, progress.simulation.macro, [*progress.rows.columns])
        refuse_other_output(checkpoint, progress.fields.index)
        self._watch.earlier = restore(progress, checkpoint)
        if not (progress.within_tolerance or progress.search):
            progress.warn(
                f"The steps in {checkpoint.folder} were solved with tolerance = "
                f"{progress.loosest_tolerance:g}, and are kept. For {progress.tolerance:g} "
                "throughout, start again with --overwrite."
            )

    def write_again(self) -> None:
        """After the rows have changed: for the next period, or by a new column."""
        if self._writer is not None:
            self._writer.start_series()
            self.write("running")

    def _append(self, folder: Path, rows: list[Array], iterates: list[Json]) -> None:
        append_rows(folder / QUANTITIES, rows)
        if iterates:
            names = list(self._progress.log.iterates[0])
            values = np.column_stack(list(_joined(iterates, names).values()))
            append_rows(folder / ITERATIONS, [*([] if self._written[1] else [names]), *values])

    def add(self, steps: list[Step]) -> None:
        """Give them to the progress, and write the rows that are new."""
        started, progress = perf_counter(), self._progress
        width = len(progress.rows.columns)
        progress.add(steps)
        if len(progress.rows.columns) > width:
            self.write_again()
        rows, iterates = progress.rows.values, progress.log.iterates
        if (folder := self.result.folder) is not None:
            new = rows[self._written[0] :], iterates[self._written[1] :]
            on_root(self._comm, lambda: self._append(folder, *new))
        self._written = len(rows), len(iterates)
        self._watch.writing += perf_counter() - started
        if progress.rows.complete:
            self._last = steps[-1]
        else:
            self.checkpoint()

    def keep_functions(self) -> None:
        """Those of the last step, in the result, if this run has taken it."""
        if (step := self._last) is not None:
            fields = self._progress.fields
            self.result.functions = fields.functions(self._progress.rows.done, step)
            self.result.coefficients = fields.device.coefficients(step)

    def checkpoint(self, *, now: bool = False) -> None:
        """If one is due, and no row is half done."""
        started, wait = perf_counter(), self._interval
        if wait is None:
            wait = max(LEAST_WAIT, WAIT_OVER_COST * self._checkpoint_cost)
        if self._writer is None or self._progress.rows.begun:
            return
        if not self._comm.bcast(now or started - self._saved >= wait):
            return
        save(self._progress, self._writer, self._inputs["identity"], self._watch.total)
        self._summarize("running", "")
        on_root(self._comm, lambda: self.result.flush(tables=False))
        self._saved = perf_counter()
        self._checkpoint_cost = self._saved - started
        self._watch.writing += self._checkpoint_cost

    def _summarize(self, status: str, message: str) -> None:
        self.result.summary = summary(self._progress, self._watch, status, message) | self._inputs

    def write(self, status: str, message: str = "", *, alone: bool = False) -> None:
        """The whole result. If `alone`, without waiting for the other ranks."""
        rows, iterates = self._progress.rows, self._progress.log.iterates
        self.result.quantities = rows.table()
        self.result.iterates = _joined(iterates, list(iterates[0])) if iterates else {}
        self._summarize(status, message)
        self._written = len(rows.values), len(iterates)
        if not alone:
            on_root(self._comm, self.result.flush)
        elif self._comm.rank == 0:
            self.result.flush()
