"""Keeping a run's record up to date as its steps come in."""

import time as clock
import warnings
from pathlib import Path

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.strategy import Log
from dolfinx_hmm.errors import ConvergenceError, ModelWarning
from dolfinx_hmm.macro.probes import Probes
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.meso.answers import LOSSES
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.results.data import FORMAT_VERSION, Record
from dolfinx_hmm.results.files import csv_lines
from dolfinx_hmm.results.findings import weak_fields
from dolfinx_hmm.results.folder import clear
from dolfinx_hmm.run import summary
from dolfinx_hmm.run.fields import Recorder, Store
from dolfinx_hmm.run.resuming import states as checkpoint
from dolfinx_hmm.run.resuming.identity import Identity, identity
from dolfinx_hmm.run.resuming.resume import checkpoint_to_resume
from dolfinx_hmm.run.rows import RowBuilder
from dolfinx_hmm.run.simulation import Simulation
from dolfinx_hmm.run.steady.search import Search

LEAST_WAIT = 1.0
"""By default, the seconds between two checkpoints are at least these."""

WAIT_OVER_COST = 25
"""They are also so many times what the last one took, which keeps checkpoints under 4% of a run."""


class Journal:
    """Takes in steps, and writes rows, fields and checkpoints. Collective.

    Attributes:
        log: The strategy's part.
        done: The rows that are complete.
        search: That for the steady state, if one is sought. The rows are then one period's.
    """

    def __init__(
        self,
        run: Simulation,
        cells: CellExchange,
        store: Store,
        record: Record,
        case: Json | None,
        watch: summary.Stopwatch,
    ) -> None:
        self._run, self._cells, self._record, self._case = run, cells, record, case
        self.recorder = Recorder(run, cells, store, record)
        self.log = Log(len(run.grid.steps) - 1, {"wr_iterations": [], "warnings": []})
        self.log.row_ends = run.grid.row_ends if run.grid.before_jump else None
        self.search = Search(run.steady, run.macro, run.grid) if run.steady else None
        self._builder = RowBuilder(run.grid)
        self._probes = Probes(run.macro.device, store.probes or {})
        self._header = ["time", *run.macro.columns, *self._probes.columns]
        self._rows = [[0.0] * len(self._header)]
        self._identity = identity(run) if record.folder else Identity({}, {})
        self._windings = run.windings()  # Rank 0 may have to write the summary alone.
        self._watch = watch
        self._saved, self._checkpoint_cost = clock.perf_counter(), 0.0

    @property
    def done(self) -> int:
        return len(self._rows) - 1

    @property
    def taken(self) -> int:
        """The steps so far. Jumps split a row into several."""
        return self._builder.taken

    def begin(self, *, resume: bool, remarks: list[str]) -> None:
        """Go back to the folder's checkpoint, or else clear away the folder's old results."""
        comm, folder, fields = self._run.comm, self._record.folder, self.recorder.index
        if folder is not None:
            manifest = None
            if resume:
                manifest = on_root(
                    comm, lambda: checkpoint_to_resume(folder, self._identity, fields, self._case)
                )
            if manifest is None:
                on_root(comm, lambda: clear(folder))
            else:
                self._restore(folder, manifest)
        self._note_strategy()
        for message in [*self._run.warnings(), *remarks]:
            self._warn(message)
        self.flush("running")

    def _restore(self, folder: Path, manifest: Json) -> None:
        densities = checkpoint.restore(folder, manifest, self._run, self._cells)
        self._rows, self.log.summary = self._migrated(manifest["rows"]), manifest["log"]
        self._builder.taken = int(self._run.grid.row_ends[self.done])
        if "last_eddy_loss" in densities:
            self._builder.last = manifest["last_step"], densities["last_eddy_loss"]
        self.recorder.last_period.restore(
            self.done, densities.get("mean_loss"), manifest.get("last_period")
        )
        if self.search:
            self.search.memory = manifest["search"]
        self.log.iterates, self.recorder.index = manifest["iterates"], manifest["fields"]
        self._cells.solves, self._run.macro.iterations, self._watch.earlier = manifest["work"]

    def _migrated(self, rows: list[list[float]]) -> list[list[float]]:
        """Rows of format version 1 end before `excess_loss`, and do not tell regions apart."""
        regions, migrated = self._run.macro.losses.regions, []
        for row in rows:
            known = dict(zip(self._header, row, strict=False))
            if "excess_loss" not in known:
                known |= {
                    "excess_loss": 0.0,
                    "core_loss": known["eddy_loss"] + known["hysteresis_loss"],
                }
                device, time = self._run.macro.device, known["time"]
                amplitudes = device.loads.amplitudes(time) * (time > 0)
                known |= device.network.quantities(device.network.rest(), amplitudes, 0.0)
                if len(regions) == 1:
                    known |= {
                        f"{kind}_{regions[0]}": known[kind] for kind in ("core_loss", *LOSSES)
                    }
            migrated.append([known.get(name, np.nan) for name in self._header])
        return migrated

    def _note_strategy(self) -> None:
        """A resumed run may change its strategy, so the summary lists them."""
        used, strategy = self.log.summary.setdefault("strategies", []), repr(self._run.strategy)
        if self.taken < self.log.steps and not (used and used[-1]["strategy"] == strategy):
            used.append({"after_step": self.done, "strategy": strategy})

    def _warn(self, message: str) -> None:
        if message not in self.log.summary["warnings"]:
            self.log.add("warnings", message)
        warnings.warn(message, ModelWarning, stacklevel=4)

    def _add_to_row(self, step: Step) -> None:
        step, share, row = self._builder.add(step, self.done + 1)
        self.recorder.last_period.add(self.done + 1, step, share)
        if self.search:
            self.search.note(step.macro)
        if row is not None:
            values = dict(row.quantities)
            if self._probes.columns:
                values |= self._probes.values(row.macro.x, self.recorder.device.field_strength(row))
            self._rows.append([values[name] for name in self._header])
        # What the search passes through on its way is neither stored nor warned of.
        if not self.search or self.search.may_be_last:
            self._note_extrapolation(step)
            if row is not None:
                self.recorder.add(self.done, row)

    def _note_extrapolation(self, step: Step) -> None:
        if step.beyond and not self.log.summary.get("largest_b_beyond_curve"):
            self._warn(
                f"At t = {step.macro.time:.6g} s the flux density reaches {step.beyond:.4g} T, "
                "beyond the last point of a measured B-H curve or loss table, where the law is "
                "extrapolated."
            )
        if step.beyond > self.log.summary.get("largest_b_beyond_curve", 0):
            self.log.summary["largest_b_beyond_curve"] = step.beyond

    def note_weak_fields(self) -> None:
        """Once the run has ended."""
        for message in weak_fields(self._means()):
            self._warn(message)

    @property
    def columns(self) -> dict[str, Array]:
        return dict(zip(self._header, np.array(self._rows).T, strict=True))

    def start_again(self) -> None:
        """Begin the next period, whose first row is this one's last."""
        self._rows, self._builder.taken, self.log.iterates = [[0.0, *self._rows[-1][1:]]], 0, []
        self.recorder.start_again()
        self.flush("running")

    def add(self, steps: list[Step]) -> None:
        started, first, folder = clock.perf_counter(), len(self._rows), self._record.folder
        for step in steps:
            if bad := [name for name, value in step.quantities.items() if not np.isfinite(value)]:
                time = step.macro.time
                raise ConvergenceError(
                    f"{bad[0]} is not finite at t = {time:.6g} s. Check the laws."
                )
            self._add_to_row(step)

        def append(path: Path) -> None:
            with path.open("ab") as file:
                file.write(csv_lines(self._rows[first:]))

        if folder is not None:
            on_root(self._run.comm, lambda: append(folder / "quantities.csv"))
        self._watch.writing += clock.perf_counter() - started

    def checkpoint(self, interval: float | None) -> None:
        """Write one if `interval` seconds have passed; by default, if that costs under 4%."""
        started, folder = clock.perf_counter(), self._record.folder
        wait = (
            max(LEAST_WAIT, WAIT_OVER_COST * self._checkpoint_cost)
            if interval is None
            else interval
        )
        if (
            folder is None
            or self._builder.begun
            or not self._run.comm.bcast(started - self._saved >= wait)
        ):
            return
        progress = {
            "step": self.done,
            "identity": self._identity.parts,
            "rows": self._rows,
            "log": self.log.summary,
            "iterates": self.log.iterates,
            "fields": self.recorder.index,
            "last_period": self.recorder.last_period.sums,
            "search": self.search and self.search.memory,
            "work": [self._cells.solves, self._run.macro.iterations, self._watch.total],
        }
        densities = {"mean_loss": self.recorder.last_period.loss_density}
        if self._builder.last is not None:
            progress["last_step"], densities["last_eddy_loss"] = self._builder.last
        checkpoint.save(folder, self._run, self._cells, progress, densities)
        self.flush("running")
        self._saved = clock.perf_counter()
        self._checkpoint_cost = self._saved - started
        self._watch.writing += self._checkpoint_cost

    def flush(self, status: str, message: str = "", *, alone: bool = False) -> None:
        """Bring the record up to date. If `alone`, without waiting for the other ranks."""
        record, iterates = self._record, self.log.iterates
        record.quantities = self.columns
        record.iterates = {
            name: np.concatenate([np.broadcast_to(i[name], len(i["time"])) for i in iterates])
            for name in (iterates[0] if iterates else ())
        }
        record.summary = self._summary(status, message)
        if not alone:
            on_root(self._run.comm, record.flush)
        elif self._run.comm.rank == 0:
            record.flush()

    def _means(self) -> Json:
        """Only a run that has ended has them."""
        found, search = {}, self.search
        if search:
            found = {"periods": search.number, "steady_state": search.memory["periods"]}
        if self.taken < self.log.steps or (search and not search.memory["settled"]):
            return found
        last = self.recorder.last_period
        if not search and (period := self._run.macro.device.loads.period):
            found["periods"] = round(float(self._run.times[-1] / period), 9)
        return found | last.summary(self.columns)

    def _summary(self, status: str, message: str) -> Json:
        return {
            "format_version": FORMAT_VERSION,
            "converged": status == "converged",
            "status": status,
            "message": message,
            "steps_done": self.done,
            **summary.counts(self._run, self._cells),
            **self._means(),
            **self.log.summary,
            "timings": self._watch.timings(self._cells)
            | {"factors": self._run.macro.factor_work[1]},
            **summary.regions(self._run),
            "windings": self._windings,
            "fields": self.recorder.index,
            "versions": summary.versions(),
            "case": self._case,
            "identity": self._identity.parts,
        }
