"""Which backend a cell gets, and what it costs in memory."""

import os
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from dolfinx_hmm.errors import InputError, choice, count, number
from dolfinx_hmm.materials.law import HistoryLaw
from dolfinx_hmm.meso.backend import Backend
from dolfinx_hmm.meso.batched import BatchedBackend, Layout
from dolfinx_hmm.meso.lanes import LANES
from dolfinx_hmm.meso.model import CellModel
from dolfinx_hmm.meso.plain import PlainBackend

_layouts: WeakKeyDictionary[CellModel, Layout] = WeakKeyDictionary()


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """How the cells and the macro problem are solved. No option changes the problem.

    Attributes:
        cell_solver: "batched", "plain", or "auto" to choose by the cell's size.
        threads: Threads for the cells. By default every core in a serial run, and one under MPI.
        factor_memory: Bytes, over all ranks, for factors that are kept between iterations. By
            default, what the cells' states leave of 1.2 GB, and at least 0.1 GB.
        regularization: The relative shift of the diagonal of a singular macro Jacobian.
        petsc_options: Options for the macro problem's KSP.
    """

    cell_solver: str = "auto"
    threads: int | None = None
    factor_memory: float | None = None
    regularization: float = 1e-11
    petsc_options: dict[str, object] | None = None

    def __post_init__(self) -> None:
        choice("cell_solver", self.cell_solver, ("auto", "batched", "plain"))
        if self.factor_memory is not None:
            number("factor_memory", self.factor_memory, 0)
        number("regularization", self.regularization, 1e-14, 1e-6)
        if not isinstance(self.petsc_options, dict | None):
            raise InputError(f"petsc_options must be a table, not {self.petsc_options!r}.")
        if self.threads is not None:
            count("threads", self.threads, 1, 1024)

    def thread_count(self, ranks: int) -> int:
        if self.threads is not None or ranks > 1:
            return self.threads or 1
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1


def make_backend(model: CellModel, points: int, kind: str = "auto") -> Backend:
    """The backend for a cell that stands at so many Gauss points, over all ranks.

    The choice must not depend on the machine or on the number of ranks: the same batches make
    the same iterations, which is what lets a run resume anywhere with the same result.
    """
    if kind == "plain" or (kind == "auto" and model.size > 200_000):
        return PlainBackend(model)
    if model not in _layouts:
        _layouts[model] = Layout(model)
    layout = _layouts[model]
    if kind == "auto" and (layout.work_bytes > 1e9 or (points < 3 and model.size > 3000)):
        return PlainBackend(model)
    # Python's share of a small cell's time shrinks with wider batches.
    groups = min(2000 // (model.size + 20), points // (8 * LANES))
    return BatchedBackend(model, layout, max(groups, 1))


def state_bytes(model: CellModel) -> float:
    """The memory of one Gauss point: three time levels, and a trial or a window's end."""
    total = 8.0 * (model.size + model.dim) * max(6, 4 + model.dim)
    for phase, law in zip(model.phases, model.examples, strict=True):
        if isinstance(law, HistoryLaw):
            variables = 2 * model.dim + len(law.initial_state(model.dim))
            total += 2 * 8.0 * len(phase.weights) * variables
    return total


def work_bytes(backend: Backend) -> float:
    """The memory that one thread needs."""
    if isinstance(backend, BatchedBackend):
        return backend.layout.work_bytes + backend.factor_bytes
    size = backend.model.size  # Nested dissection's fill, with room for MUMPS.
    return 1500.0 * size if backend.model.formulation.gdim == 2 else 400.0 * size ** (4 / 3)
