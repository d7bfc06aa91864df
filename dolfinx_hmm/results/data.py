"""The results of a run, in memory and in its folder."""

from collections.abc import Container
from functools import partial
from pathlib import Path
from typing import Self

from mpi4py import MPI

import numpy as np
from dolfinx.fem import Function

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.columns import CURRENT, TERM_POWER, TERMINAL_VOLTAGE, VOLTAGE
from dolfinx_hmm.fem.fields import Grid
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.results.files import read_json, read_table, replacing, write_columns, write_json
from dolfinx_hmm.results.vtk import write_grid, write_series
from dolfinx_hmm.results.xdmf import read_functions, write_functions, write_times

FORMAT_VERSION = 1
SUMMARY, QUANTITIES, ITERATIONS = "summary.json", "quantities.csv", "iterations.csv"


class ResultData:
    """A run's numbers and fields.

    Attributes:
        summary: The content of `summary.json`.
        quantities: The columns of `quantities.csv`. Each is also an attribute.
        iterates: The columns of `iterations.csv`: the quantities after each iteration of
            waveform relaxation, beside an `iteration` column.
        folder: Where the run is stored, if it is.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.summary: Json = {}
        self.quantities: dict[str, Array] = {}
        self.iterates: dict[str, Array] = {}
        self._grids: dict[str, Grid] = {}
        self._potentials: dict[int, Array] = {}

    def __getattr__(self, name: str) -> Array:
        try:
            return self.__dict__["quantities"][name]
        except KeyError:
            raise AttributeError(name) from None

    @property
    def converged(self) -> bool:
        """Whether the run reached its end."""
        return bool(self.summary["converged"])

    @property
    def per_metre(self) -> bool:
        """Whether the quantities are per metre of depth."""
        return bool(self.summary.get("per_metre", self.summary["formulation"] != "3d"))

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Open the results in a folder, also those of a run that stopped early."""
        result = cls(folder := Path(folder))
        result.summary = read_json(folder / SUMMARY, FORMAT_VERSION)
        result.quantities = read_table(folder / QUANTITIES)
        if (folder / ITERATIONS).exists():
            result.iterates = read_table(folder / ITERATIONS)
        return result

    @staticmethod
    def _file(name: str, step: int) -> str:
        return f"fields/{name}_{step:06d}.vtu"

    def _cleared(self, name: str, step: int) -> Path:
        """The place for a step's fields. A run on other ranks may have left another format."""
        assert self.folder is not None
        path = self.folder / self._file(name, step)
        path.parent.mkdir(exist_ok=True)
        for suffix in (".xdmf", ".h5"):
            path.with_suffix(suffix).unlink(missing_ok=True)
        return path

    def put_grid(self, name: str, step: int, grid: Grid) -> None:
        if self.folder is None:
            self._grids[self._file(name, step)] = grid
        else:
            write_grid(grid, self._cleared(name, step))

    def put_functions(
        self, comm: MPI.Comm, step: int, functions: dict[str, Function], time: float = 0.0
    ) -> None:
        """The device's fields, from all ranks. Collective."""
        path = on_root(comm, partial(self._cleared, "device", step))
        on_root(comm, partial(path.unlink, missing_ok=True))
        write_functions(functions, time, path.with_suffix(".xdmf"))

    def _potential_file(self, step: int) -> Path:
        assert self.folder is not None
        return self.folder / f"potential/{step:06d}.npy"

    def put_potential(self, comm: MPI.Comm, step: int, dofs: Array | None) -> None:
        """Those of each element, which rank 0 has. Collective."""

        def write() -> None:
            self._potential_file(step).parent.mkdir(exist_ok=True)
            with replacing(self._potential_file(step)) as file:
                np.save(file, np.float32(dofs))

        if self.folder is None:
            self._potentials[step] = comm.bcast(dofs)
        else:
            on_root(comm, write)

    def get_potential(self, step: int) -> Array | None:
        if self.folder is None:
            return self._potentials.get(step)
        return np.load(path) if (path := self._potential_file(step)).exists() else None

    def get_grid(self, name: str, step: int) -> Grid | Path:
        if self.folder is None:
            return self._grids[self._file(name, step)]
        path = self.folder / self._file(name, step)
        return read_functions(parts) if (parts := path.with_suffix(".h5")).exists() else path

    def flush(self, *, tables: bool = True) -> None:
        """Write all but the fields. The summary comes last, as it vouches for the rest."""
        if self.folder is None:
            return
        if not (self.folder / SUMMARY).exists():
            # It also marks the folder as this run's, should a kill come before the rest.
            write_json(self.folder / SUMMARY, self.summary)
        for name, table in ((QUANTITIES, self.quantities), (ITERATIONS, self.iterates)):
            if tables and table:
                write_columns(self.folder / name, table)
            elif tables:
                (self.folder / name).unlink(missing_ok=True)
        stored = self.summary["fields"]
        if stored["steps"]:
            for name in ["device", *(f"cell_{cell['point']}" for cell in stored["cells"])]:
                files = [self._file(name, step) for step in stored["steps"]]
                pairs = zip(stored["times"], files, strict=True)
                if series := {t: file for t, file in pairs if (self.folder / file).exists()}:
                    write_series(series, self.folder / f"{name}.pvd")
            paths = (self.folder / self._file("device", step) for step in stored["steps"])
            in_parts = zip(stored["times"], (p.with_suffix(".xdmf") for p in paths), strict=True)
            if steps := {time: path for time, path in in_parts if path.exists()}:
                write_times(steps, self.folder / "device.xdmf")
        write_json(self.folder / SUMMARY, self.summary)


def voltage_column(winding: str, columns: Container[str]) -> str:
    """That across a winding's ends, or on a given current the induced one."""
    terminal = TERMINAL_VOLTAGE.of(winding)
    return terminal if terminal in columns else VOLTAGE.of(winding)


def winding_rms(summary: Json) -> dict[str, tuple[float, float]]:
    """Each winding's current and voltage."""
    rms = summary.get("rms", {})
    names = summary["windings"] if rms else ()
    return {name: (rms[CURRENT.of(name)], rms[voltage_column(name, rms)]) for name in names}


def shortcuts_in_words(summary: Json) -> list[str]:
    """A sentence on the one that a run took, or that gave way."""
    if reason := summary.get("ripple_gave_way"):
        return [f"Every pulse takes coupled steps. {reason}"]
    if (found := summary.get("shortcuts")) is None:
        return []
    if found["kind"] == "substeps":
        return ["A sample of the cells took shorter steps than the device, to correct their loss."]
    return [
        "The ripple is the device's linear response to the pulses. In coupled steps, that of the "
        f"currents differed by {found['ripple_error']:.1%}."
    ]


def own_means(summary: Json) -> list[tuple[str, str]]:
    """Those of the user's terms and outputs, as names and words."""
    means = summary["means"]
    found = [(name, f"{means[name]:.6g}") for name in summary.get("outputs", ()) if name in means]
    if (power := TERM_POWER.name) in means:
        found.insert(0, ("Power into the terms", f"{means[power]:.6g} {summary['units'][power]}"))
    return found
