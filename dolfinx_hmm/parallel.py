"""Keeping MPI ranks in step when one of them fails."""

import math
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.environment import InstallationError
from dolfinx_hmm.errors import ConvergenceError, InputError
from dolfinx_hmm.system.failures import explain

type LastWords = Callable[[BaseException], None]

PATIENCE = 5.0
"""The seconds for which a rank that has failed waits for the others to fail, or to finish."""


def portable(error: BaseException, rank: int) -> BaseException:
    """One that can be sent to other ranks. A foreign exception may not survive pickling."""
    if isinstance(error, ConvergenceError):
        return type(error)(str(error))  # without its result
    if isinstance(error, InputError | InstallationError | OSError | KeyboardInterrupt):
        return error
    if isinstance(error, MemoryError):
        return MemoryError(str(error))
    stand_in = RuntimeError(f"{type(error).__name__} on rank {rank}: {error}")
    stand_in.__cause__ = error
    return stand_in


def _first_failure(comm: MPI.Comm, failure: BaseException | None) -> BaseException | None:
    """That of the lowest rank that has one."""
    (first,) = reduce(comm, [comm.size if failure is None else comm.rank], MPI.MIN)
    if first == comm.size:
        return None
    own = portable(failure, comm.rank) if failure is not None and comm.rank == first else None
    shared: BaseException = comm.bcast(own, root=int(first))
    return shared if own is None else own


def _raise_first_failure(comm: MPI.Comm, failure: BaseException | None) -> None:
    if (failure := _first_failure(comm, failure)) is not None:
        try:
            raise failure
        finally:
            del failure  # Its traceback holds this frame, and that cycle would hold all others.


@contextmanager
def collectively(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank what the block raises on any. The block must not communicate."""
    if comm.size == 1:
        yield
        return
    try:
        yield
    except Exception as error:
        _raise_first_failure(comm, error)
    _raise_first_failure(comm, None)


def _all_arrive(comm: MPI.Comm, seconds: float) -> bool:
    arrival, deadline = comm.Ibarrier(), time.monotonic() + seconds
    while not (arrived := arrival.Test()) and time.monotonic() < deadline:
        time.sleep(1e-3)
    return arrived


def _abort(comm: MPI.Comm, error: BaseException, last_words: LastWords) -> None:
    status = 1
    try:
        if (explained := explain(error)) is None:
            traceback.print_exception(error)
        else:
            message, status = explained
            print(f"error: {message}", file=sys.stderr)
        sys.stderr.flush()
        last_words(error)
        time.sleep(0.1)  # The launcher drops what it has not yet passed on.
    finally:
        comm.Abort(status)


@contextmanager
def ending_together(comm: MPI.Comm, last_words: LastWords = lambda error: None) -> Iterator[None]:
    """The block may communicate. All ranks leave it with an error, or none does.

    If one fails while others wait for it within the block, nothing can release them. Then it
    prints its error, and ends the whole program. `last_words` comes first in either case, and must
    not communicate.
    """
    apart = comm.Dup() if comm.size > 1 else None  # The others may be in any call on `comm`.
    try:
        try:
            yield
        except BaseException as error:
            if apart is not None:
                if not _all_arrive(apart, PATIENCE):
                    _abort(comm, error, last_words)
                _first_failure(apart, error)
            raise
        if apart is not None:
            _all_arrive(apart, math.inf)
            _raise_first_failure(apart, None)
    except BaseException as error:
        last_words(error)
        raise
    finally:
        if apart is not None:
            apart.Free()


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
