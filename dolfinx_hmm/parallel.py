"""Keeping MPI ranks in step when one of them fails."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.environment import InstallationError
from dolfinx_hmm.errors import ConvergenceError, InputError


@contextmanager
def collectively(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank what the block raises on any. The block must not communicate."""
    if comm.size == 1:
        yield
        return
    failure: Exception | None = None
    try:
        yield
    except (InputError, ConvergenceError, InstallationError, OSError) as error:
        failure = error
    except MemoryError as error:
        failure = MemoryError(str(error))
    except Exception as error:
        # A foreign exception may not survive pickling.
        failure = RuntimeError(f"{type(error).__name__} on rank {comm.rank}: {error}")
        failure.__cause__ = error
    (first,) = reduce(comm, [comm.size if failure is None else comm.rank], MPI.MIN)
    if first < comm.size:
        shared = comm.bcast(failure, root=int(first))
        raise failure if failure is not None and comm.rank == first else shared


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do the work on rank 0, and give its result or its error to every rank."""
    with collectively(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result) if comm.size > 1 else result  # type: ignore[return-value]


def reduce(comm: MPI.Comm, values: ArrayLike, op: MPI.Op = MPI.SUM) -> Array:
    """Combine the ranks' values, entry by entry."""
    result = np.array(values, dtype=float)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, op)
    return result
