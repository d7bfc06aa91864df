"""The bookkeeping of a run: its rows, its summary and its checkpoints."""

import platform
import sys
import time as clock
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_hmm import __version__
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.simulation import Simulation
from dolfinx_hmm.coupling.strategy import Log
from dolfinx_hmm.errors import ConvergenceError, InputError, ModelWarning
from dolfinx_hmm.macro.advice import false_currents
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.results import checkpoint
from dolfinx_hmm.results.files import csv_lines, read_json
from dolfinx_hmm.results.identity import differences, identity
from dolfinx_hmm.results.record import FORMAT_VERSION, Record, existing_results
from dolfinx_hmm.results.recorder import Recorder, Store

_LIBRARIES = ("dolfinx", "basix", "ufl", "petsc4py", "mpi4py", "numpy", "scipy", "numba")


def refuse_overwriting(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. The results need a folder.")
    if existing_results(folder):
        raise InputError(
            f"{folder} already holds results. Choose another folder, continue with --resume, or "
            "replace them with --overwrite."
        )


class Journal:
    """Keeps a record up to date as steps come in. Collective.

    Attributes:
        log: The strategy's part.
        done: The steps taken.
    """

    def __init__(
        self, run: Simulation, cells: CellExchange, store: Store, record: Record, case: Any
    ) -> None:
        self._run, self._cells, self._record, self._case = run, cells, record, case
        self.recorder = Recorder(run, cells, store, record)
        self.log = Log(len(run.times) - 1, {"wr_iterations": [], "warnings": []})
        self._header = ["time", *run.macro.columns]
        self._rows = [[0.0] * len(self._header)]
        self._identity = identity(run) if record.folder else {}
        self._started = self._saved = clock.perf_counter()
        self._writing, self._checkpoint_cost, self._earlier = 0.0, 0.0, 0.0

    @property
    def done(self) -> int:
        return len(self._rows) - 1

    def begin(self, *, resume: bool) -> None:
        """Go back to the folder's checkpoint, or else clear away the folder's old results."""
        comm, folder = self._run.comm, self._record.folder
        if folder is not None:
            manifest = on_root(comm, lambda: self._checkpoint_to_resume(folder)) if resume else None
            if manifest is None:
                on_root(comm, lambda: self._clear(folder))
            else:
                checkpoint.restore(folder, manifest, self._run, self._cells)
                self._rows, self.log.summary = manifest["rows"], manifest["log"]
                self.log.iterates, self.recorder.index = manifest["iterates"], manifest["fields"]
                self._cells.solves, self._run.macro.iterations, self._earlier = manifest["work"]
        # A resumed run may change its strategy, so the summary lists them.
        strategies, strategy = (
            self.log.summary.setdefault("strategies", []),
            repr(self._run.strategy),
        )
        if self.done < self.log.steps and not (
            strategies and strategies[-1]["strategy"] == strategy
        ):
            strategies.append({"after_step": self.done, "strategy": strategy})
        for message in false_currents(self._run.macro.device):
            self._warn(message)
        self.flush("running")

    def _warn(self, message: str) -> None:
        if message not in self.log.summary["warnings"]:
            self.log.add("warnings", message)
        warnings.warn(message, ModelWarning, stacklevel=4)

    def _checkpoint_to_resume(self, folder: Path) -> dict[str, Any] | None:
        manifest, name = checkpoint.read_manifest(folder), folder / "checkpoint.json"
        known = manifest
        if manifest is None and (name := folder / "summary.json").exists():
            known = read_json(name, FORMAT_VERSION)
        if known is None and (
            found := [p for p in existing_results(folder) if p.suffix != ".part"]
        ):
            raise InputError(f"{found[0]} is from no run that can be resumed. Use --overwrite.")
        if known and (changed := differences(self._identity, known.get("identity", {}))):
            raise InputError(
                f"{name} is from another case: it differs in {', '.join(changed)}. Resume with "
                "the case that wrote it, or start again with --overwrite."
            )
        if manifest:
            indices = manifest["fields"], self.recorder.index
            if len({tuple(cell["point"] for cell in index["cells"]) for index in indices}) > 1:
                raise InputError(f"{name} is from a run that stored other cells. Restore [output].")
        return manifest

    @staticmethod
    def _clear(folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        # First the files that vouch for the others.
        for path in sorted(existing_results(folder), key=lambda path: path.suffix != ".json"):
            path.unlink()

    def add(self, steps: list[Step]) -> None:
        started, first, folder = clock.perf_counter(), len(self._rows), self._record.folder
        for step in steps:
            if bad := [name for name, value in step.quantities.items() if not np.isfinite(value)]:
                time = step.macro.time
                raise ConvergenceError(
                    f"{bad[0]} is not finite at t = {time:.6g} s. Check the laws."
                )
            self._rows.append([step.quantities[name] for name in self._header])
            self.recorder.add(self.done, step)
            if step.beyond and not self.log.summary.get("largest_b_beyond_curve"):
                self._warn(
                    f"At t = {step.macro.time:.6g} s the flux density reaches {step.beyond:.4g} T, "
                    "beyond the last point of a measured B-H curve, where the law is extrapolated."
                )
            if step.beyond > self.log.summary.get("largest_b_beyond_curve", 0):
                self.log.summary["largest_b_beyond_curve"] = step.beyond

        def append(path: Path) -> None:
            with path.open("ab") as file:
                file.write(csv_lines(self._rows[first:]))

        if folder is not None:
            on_root(self._run.comm, lambda: append(folder / "quantities.csv"))
        self._writing += clock.perf_counter() - started

    def checkpoint(self, interval: float | None) -> None:
        """Write one if `interval` seconds have passed; by default, if that costs under 4%."""
        started, folder = clock.perf_counter(), self._record.folder
        wait = max(1.0, 25 * self._checkpoint_cost) if interval is None else interval
        if folder is None or not self._run.comm.bcast(started - self._saved >= wait):
            return
        progress = {
            "step": self.done,
            "identity": self._identity,
            "rows": self._rows,
            "log": self.log.summary,
            "iterates": self.log.iterates,
            "fields": self.recorder.index,
            "work": [self._cells.solves, self._run.macro.iterations, self._elapsed()],
        }
        checkpoint.save(folder, self._run, self._cells, progress)
        self.flush("running")
        self._saved = clock.perf_counter()
        self._checkpoint_cost = self._saved - started
        self._writing += self._checkpoint_cost

    def _elapsed(self) -> float:
        return self._earlier + clock.perf_counter() - self._started

    def flush(self, status: str, message: str = "", *, alone: bool = False) -> None:
        """Bring the record up to date. If `alone`, without waiting for the other ranks."""
        record, iterates = self._record, self.log.iterates
        record.quantities = dict(zip(self._header, np.array(self._rows).T, strict=True))
        record.iterates = {
            name: np.concatenate([np.broadcast_to(i[name], len(i["time"])) for i in iterates])
            for name in (iterates[0] if iterates else ())
        }
        record.summary = self._summary(status, message)
        if not alone:
            on_root(self._run.comm, record.flush)
        elif self._run.comm.rank == 0:
            record.flush()

    def _summary(self, status: str, message: str) -> dict[str, Any]:
        run, cells, problem = self._run, self._cells, self._run.problem
        stepping = clock.perf_counter() - self._started - self._writing
        return {
            "format_version": FORMAT_VERSION,
            "converged": status == "converged",
            "status": status,
            "message": message,
            "steps_done": self.done,
            "formulation": problem.formulation.name,
            "gauss_points": cells.points.total,
            "macro_unknowns": run.macro.device.constraints.unknowns.total,
            "cell_solves": cells.solves,
            "macro_iterations": run.macro.iterations,
            "ranks": run.comm.size,
            "threads": run.threads,
            **self.log.summary,
            "timings": {
                "total": self._elapsed(),
                "stepping": stepping,
                "cells": cells.seconds - cells.frozen_seconds,
                "frozen_law": cells.frozen_seconds,
                "exchange": cells.exchange_seconds,
                "macro": stepping - cells.seconds - cells.exchange_seconds,
                "output": self._writing,
            },
            "exchanges": cells.exchanges,
            "bytes_sent": cells.route.bytes_sent,
            "regions": [{"tag": tag, "name": problem.name(tag)} for tag in problem.regions],
            "cells": [
                {
                    "region": group.tag,
                    "solver": group.backend.name,
                    "unknowns": group.backend.model.size,
                    "orientation": problem.regions[group.tag].orientation.tolist(),
                }
                for group in cells.groups
            ],
            "fields": self.recorder.index,
            "versions": {"dolfinx_hmm": __version__, "python": platform.python_version()}
            | {name: sys.modules[name].__version__ for name in _LIBRARIES},
            "case": self._case,
            "identity": self._identity,
        }
