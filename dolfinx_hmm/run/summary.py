"""What `summary.json` says of a run's size, cost and software."""

import platform
import sys
from time import perf_counter

from dolfinx_hmm import __version__
from dolfinx_hmm.aliases import Json
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.device.description import describe_cell
from dolfinx_hmm.run.simulation import Simulation

_LIBRARIES = ("dolfinx", "basix", "ufl", "petsc4py", "mpi4py", "numpy", "scipy", "numba")


class Stopwatch:
    """The seconds of a run.

    Attributes:
        earlier: Those before it was resumed.
        writing: Those since then that went into its output.
        reducing: Those for training and checking reduced cells, with the runs that were dropped.
    """

    def __init__(self) -> None:
        self._started, self.earlier, self.writing = perf_counter(), 0.0, 0.0
        self.reducing = 0.0

    @property
    def total(self) -> float:
        return self.earlier + perf_counter() - self._started

    def timings(self, cells: CellExchange) -> dict[str, float]:
        stepping = perf_counter() - self._started - self.writing - self.reducing
        return {
            "total": self.total,
            "stepping": stepping,
            "cells": cells.seconds - cells.frozen_seconds,
            "frozen_law": cells.frozen_seconds,
            "exchange": cells.exchange_seconds,
            "macro": stepping - cells.seconds - cells.exchange_seconds,
            "output": self.writing,
            "reduction": self.reducing,
        }


def counts(run: Simulation, cells: CellExchange) -> Json:
    """How large the run is, and how much work it has done."""
    return {
        "formulation": run.problem.formulation.name,
        "per_metre": run.problem.per_metre,
        "gauss_points": cells.points.total,
        "macro_unknowns": run.macro.device.constraints.count,
        "cell_solves": cells.solves,
        "macro_iterations": run.macro.iterations,
        "macro_factorizations": run.macro.factor_work[0],
        "exchanges": cells.exchanges,
        "bytes_sent": cells.route.bytes_sent,
        "ranks": run.comm.size,
        "threads": run.threads,
    }


def regions(run: Simulation) -> Json:
    """The regions and their cells, which pictures need."""
    problem = run.problem
    return {
        "regions": [
            {"tag": tag, "name": problem.name(tag), "winding": tag in problem.sources}
            for tag in problem.regions
        ],
        "copies": problem.copies,
        "cells": [
            {
                "region": group.tag,
                "solver": group.backend.name,
                "unknowns": group.backend.model.size,
                "orientation": problem.regions[group.tag].orientation.tolist(),
                "orientation_varies": problem.regions[group.tag].orientation_field is not None,
                "period": group.backend.model.period.tolist(),
                "description": describe_cell(problem, group.tag),
            }
            for group in run.groups
        ],
    }


def versions() -> dict[str, str]:
    libraries = {name: sys.modules[name].__version__ for name in _LIBRARIES}
    return {"dolfinx_hmm": __version__, "python": platform.python_version()} | libraries
