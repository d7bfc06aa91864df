"""Which backend a cell gets, and what it costs in memory."""

from weakref import WeakKeyDictionary

from dolfinx_hmm.backends.batched.backend import BatchedBackend, Layout
from dolfinx_hmm.backends.interface import Backend
from dolfinx_hmm.backends.plain import PlainBackend
from dolfinx_hmm.backends.reduced.backend import BATCH_NUMBERS, ReducedBackend, batch_width
from dolfinx_hmm.backends.reduced.model import ReducedModel
from dolfinx_hmm.cell.model import CellModel
from dolfinx_hmm.lanes import LANES
from dolfinx_hmm.materials.law import HistoryLaw

_layouts: WeakKeyDictionary[CellModel, Layout] = WeakKeyDictionary()


def make_backend(model: CellModel, points: int, kind: str = "auto") -> Backend:
    """The backend for a cell that stands at so many Gauss points, over all ranks.

    The choice must not depend on the machine or on the number of ranks: the same batches make
    the same iterations, which is what lets a run resume anywhere with the same result.
    """
    if isinstance(model, ReducedModel):
        return ReducedBackend(model, batch_width(model, points))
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


def one_batch(model: CellModel, points: int) -> Backend:
    """For a few cells on one thread: the backend that takes as many at once as it can."""
    backend = make_backend(model, points)
    if isinstance(backend, BatchedBackend):
        return BatchedBackend(model, backend.layout, -(-points // LANES))
    return backend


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
    if isinstance(backend, ReducedBackend):
        return 8.0 * 4 * BATCH_NUMBERS
    size = backend.model.size  # Nested dissection's fill, with room for MUMPS.
    return 1500.0 * size if backend.model.formulation.gdim == 2 else 400.0 * size ** (4 / 3)
