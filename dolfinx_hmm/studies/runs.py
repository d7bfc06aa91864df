"""The runs of a study, each in a folder of its own."""

import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.case.case import Case, read_case
from dolfinx_hmm.case.run import run_case, set_up
from dolfinx_hmm.device.refinement import Refinement, refined
from dolfinx_hmm.errors import ConvergenceError, InputError, ModelWarning
from dolfinx_hmm.meso.reduction.trainer import Trained
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.results.files import write_table
from dolfinx_hmm.results.folder import SUBFOLDERS, clear, holds_results, remove_if_empty
from dolfinx_hmm.results.lock import sole_use
from dolfinx_hmm.run.result import Result
from dolfinx_hmm.run.start import OtherDevice

REFINED_GROWTH = 8
"""The factor on a run's memory that is kept free, if it may refine its mesh."""


class Files(NamedTuple):
    """What a study writes: its own files, and a pattern for the names of its runs' folders."""

    own: tuple[str, ...]
    runs: str


@dataclass(frozen=True)
class Study:
    """Collective. `overrides` apply to every run, and `say` is told of the progress."""

    case: Path
    overrides: Sequence[str]
    folder: Path
    resume: bool
    overwrite: bool
    progress: bool | None
    comm: MPI.Comm
    say: Callable[[str], None]
    trained: Trained = field(default_factory=dict)
    fixed_mesh: Refinement | None = None  # that all runs take, in place of the case's
    is_one_of_many: bool = False  # whether other processes have runs of their own

    def one_of_many(self) -> "Study":
        """For runs on one core, which say nothing. It can be sent to another process."""
        return replace(self, comm=MPI.COMM_SELF, progress=False, is_one_of_many=True)

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self.case, tuple(self.overrides), self.folder, self.resume, self.overwrite
        return _in_a_worker, arguments

    def _run_folders(self, files: Files) -> list[Path]:
        named = (path for path in self.folder.iterdir() if re.fullmatch(files.runs, path.name))
        return [path for path in named if holds_results(path)]

    def refuse_overwriting(self, files: Files) -> None:
        def is_used() -> bool:
            return (self.folder / files.own[0]).exists() or bool(self._run_folders(files))

        if not (self.resume or self.overwrite) and on_root(self.comm, is_used):
            raise InputError(
                f"{self.folder} already holds results. Choose another folder, continue with "
                "--resume, or replace them with --overwrite."
            )

    def clear(self, files: Files) -> None:
        """All earlier runs at once. One that was left would pass for this study's on a resume."""

        def work() -> None:
            for name in files.own:
                (self.folder / name).unlink(missing_ok=True)
            for folder in self._run_folders(files):
                with sole_use(folder, MPI.COMM_SELF):
                    clear(folder)
                remove_if_empty([*(folder / name for name in SUBFOLDERS), folder])

        on_root(self.comm, work)

    @staticmethod
    def check(case: Case) -> float:
        """Refuse what its run would. Returns about the bytes that it takes on one rank."""
        with warnings.catch_warnings(action="ignore", category=ModelWarning), set_up(case) as found:
            simulation = found[0]
            exact = [group for group in simulation.groups if group.tag not in simulation.reduced]
            whole: float = simulation.comm.allreduce(simulation.memory(exact))
        return whole * (REFINED_GROWTH if case.refine else 1)

    def read(self, changes: Sequence[str] = ()) -> Case:
        case = read_case(self.case, [*self.overrides, *changes], self.comm)
        if self.is_one_of_many:
            case = replace(case, options=replace(case.options, threads=1))
        if (fixed := self.fixed_mesh) is None:
            return case
        return replace(case, problem=refined(case.problem, fixed.mesh, fixed.degree), refine=False)

    def run(self, name: str, case: Case, neighbour: str | None = None) -> Json:
        """Its summary, also if it does not converge. It may begin where a `neighbour` has ended."""
        run = partial(
            run_case,
            case,
            out=self.folder / name,
            resume=self.resume,
            overwrite=self.overwrite,
            progress=self.progress,
            trained=self.trained,
        )
        try:
            start = Result.load(self.folder / neighbour) if neighbour else None
            if start is not None and not start.summary.get("may_depend_on_start", True):
                with suppress(OtherDevice):
                    return run(start=start).summary
            return run().summary
        except ConvergenceError as error:
            if not self.is_one_of_many:
                self.say(f"{name} did not converge: {error}")
            return {"converged": False, "message": str(error)}

    def write(self, table: str, rows: list[Json]) -> None:
        header = list(dict.fromkeys(key for row in rows for key in row))
        values = ([row.get(key, "") for key in header] for row in rows)
        on_root(self.comm, lambda: write_table(self.folder / table, header, values))


@cache
def _in_a_worker(*arguments: Any) -> Study:
    """The same for all its runs, so that they share what was trained."""
    return Study(*arguments, False, MPI.COMM_SELF, print).one_of_many()  # type: ignore[call-arg]
