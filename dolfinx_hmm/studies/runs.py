"""The runs of a study, each in a folder of its own."""

import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.case.case import Case, read_case
from dolfinx_hmm.case.run import run_case, set_up
from dolfinx_hmm.device.refinement import Refinement, refined
from dolfinx_hmm.errors import ConvergenceError, InputError, ModelWarning
from dolfinx_hmm.meso.reduction.trainer import Trained
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.results.files import write_table
from dolfinx_hmm.results.folder import SUBFOLDERS, clear, existing_results, remove_if_empty
from dolfinx_hmm.results.lock import sole_use
from dolfinx_hmm.run.result import Result
from dolfinx_hmm.run.start import OtherDevice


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

    def _run_folders(self, files: Files) -> list[Path]:
        named = (path for path in self.folder.iterdir() if re.fullmatch(files.runs, path.name))
        return [path for path in named if existing_results(path)]

    def refuse_overwriting(self, files: Files) -> None:
        def holds_results() -> bool:
            return (self.folder / files.own[0]).exists() or bool(self._run_folders(files))

        if not (self.resume or self.overwrite) and on_root(self.comm, holds_results):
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
    def check(case: Case) -> None:
        """Refuse what its run would."""
        with warnings.catch_warnings(action="ignore", category=ModelWarning), set_up(case):
            pass

    def read(self, changes: Sequence[str] = ()) -> Case:
        case = read_case(self.case, [*self.overrides, *changes], self.comm)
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
            self.say(f"{name} did not converge: {error}")
            return {"converged": False}

    def write(self, table: str, rows: list[Json]) -> None:
        header = list(dict.fromkeys(key for row in rows for key in row))
        values = ([row.get(key, "") for key in header] for row in rows)
        on_root(self.comm, lambda: write_table(self.folder / table, header, values))
