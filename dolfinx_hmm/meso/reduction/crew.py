"""Rank 0 decides what is to be trained and checked, and all ranks share that work."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from mpi4py import MPI

from dolfinx_hmm.parallel import on_root, portable

type Job = tuple[Any, ...]
"""The arguments of one call. They are sent to another rank, so they hold no cell and no law."""


class Crew:
    """Only one rank decides, so processors that round differently cannot part ways."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self.size = comm, comm.size
        self._tasks: list[Callable[..., Any]] = []

    def share[T](self, task: Callable[..., T]) -> Callable[[Sequence[Job]], list[T]]:
        """All ranks name the same tasks in the same order. The result is for use within `lead`."""
        self._tasks.append(task)
        return partial(self._spread, len(self._tasks) - 1)

    def lead[T](self, work: Callable[[], T]) -> T:
        """As `on_root`, while the other ranks take jobs from it. Collective."""
        if self.size == 1:
            return work()

        def leading() -> T:
            try:
                return work()
            finally:
                self._comm.scatter([None] * self.size)

        while self._comm.rank and (order := self._comm.scatter(None)) is not None:
            self._comm.gather(self._carry_out(*order))
        return on_root(self._comm, leading)

    def _carry_out(self, task: int, jobs: Sequence[Job]) -> list[Any] | BaseException:
        try:
            return [self._tasks[task](*job) for job in jobs]
        except Exception as error:
            return portable(error, self._comm.rank)

    def _spread(self, task: int, jobs: Sequence[Job]) -> list[Any]:
        if self.size == 1 or len(jobs) == 1:
            return [self._tasks[task](*job) for job in jobs]
        mine = self._comm.scatter([(task, jobs[rank :: self.size]) for rank in range(self.size)])
        parts = self._comm.gather(self._carry_out(*mine)) or []
        for part in parts:
            if isinstance(part, BaseException):
                raise part
        return [parts[k % self.size][k // self.size] for k in range(len(jobs))]
