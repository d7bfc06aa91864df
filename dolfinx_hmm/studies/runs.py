"""The runs of a study, each in a folder of its own."""

import csv
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.case.case import Case, read_case
from dolfinx_hmm.case.run import run_case
from dolfinx_hmm.errors import ConvergenceError, InputError
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.results.files import replacing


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

    def refuse_overwriting(self, table: str) -> None:
        if not (self.resume or self.overwrite) and on_root(self.comm, (self.folder / table).exists):
            raise InputError(
                f"{self.folder} already holds results. Choose another folder, continue with "
                "--resume, or replace them with --overwrite."
            )

    def read(self, changes: Sequence[str] = ()) -> Case:
        return read_case(self.case, [*self.overrides, *changes], self.comm)

    def run(self, name: str, case: Case) -> Json:
        """Its summary, also if it does not converge."""
        try:
            return run_case(
                case,
                out=self.folder / name,
                resume=self.resume,
                overwrite=self.overwrite,
                progress=self.progress,
            ).summary
        except ConvergenceError as error:
            self.say(f"{name} did not converge: {error}")
            return {"converged": False}

    def write(self, table: str, rows: list[Json]) -> None:
        def work() -> None:
            text = io.StringIO()
            writer = csv.DictWriter(
                text, list(dict.fromkeys(k for row in rows for k in row)), lineterminator="\n"
            )
            writer.writeheader()
            writer.writerows(rows)
            with replacing(self.folder / table) as file:
                file.write(text.getvalue().encode())

        on_root(self.comm, work)
