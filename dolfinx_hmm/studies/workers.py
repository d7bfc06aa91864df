"""Tasks side by side: on the MPI ranks if there are several, and else on the cores."""

import importlib
import os
import queue
import signal
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from mpi4py import MPI

import cloudpickle
import psutil
from tqdm import tqdm

from dolfinx_hmm.errors import ModelWarning
from dolfinx_hmm.parallel import collectively, on_root, portable
from dolfinx_hmm.system.host import memory_limit, on_this_machine

PROCESS_BYTES = 5e8
"""What a process takes for its libraries."""

LAUNCHED = ("PMI_RANK", "PMIX_RANK")
"""With one of these, a launcher has started this process, and a child would pass for its rank."""


def _end_with(parent: int) -> None:
    """A worker that outlived a killed study would keep its run's folder locked."""

    def wait() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and os.getppid() == parent:
                threading.Event().wait(0.2)
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # The parent gets them too, and ends its workers.
    tqdm.set_lock(threading.RLock())  # Its own is a semaphore, which would outlive the process.


def _load() -> None:
    importlib.import_module("dolfinx_hmm.api")


class Report(NamedTuple):
    """Of a task in a worker."""

    result: Any = None
    failure: BaseException | None = None
    warnings: Sequence[str] = ()


def _perform(pickled: bytes) -> Report | None:
    """None if the task holds something that only its own process has, such as a user's module."""
    try:
        task = cloudpickle.loads(pickled)
    except Exception:
        return None
    with warnings.catch_warnings(record=True, action="always", category=ModelWarning) as caught:
        try:
            report = Report(task())
        except (Exception, KeyboardInterrupt) as error:
            report = Report(failure=portable(error, MPI.COMM_WORLD.rank))
    return report._replace(warnings=[str(w.message) for w in caught if w.category is ModelWarning])


class Workers:
    """This process and so many `others`. It does the tasks that they cannot, itself."""

    def __init__(self, executor: Executor | None = None, others: int = 0) -> None:
        self._executor = executor
        self.others = others
        for _ in range(others):
            threading.Thread(target=self._remote, args=[_load], daemon=True).start()

    def _remote(self, task: Callable[[], Any]) -> Report | None:
        """None if it cannot be done there, or if the worker has died."""
        assert self._executor is not None
        try:
            return self._executor.submit(_perform, cloudpickle.dumps(task)).result()
        except Exception:
            return None

    def each[T](self, tasks: Iterable[Callable[[], T]]) -> Iterator[tuple[int, T]]:
        """Their numbers and results, as they end. A task is asked for only when it can begin."""
        waiting, lock = enumerate(tasks), threading.Lock()
        ended = queue.SimpleQueue[tuple[int, Callable[[], T], Report | None]]()
        away = set[int]()

        def take(*, remote: bool) -> tuple[int, Callable[[], T]] | None:
            with lock:
                if (found := next(waiting, None)) and remote:
                    away.add(found[0])
                return found

        def feed() -> None:
            report = self._remote(_load)  # No task should wait for a process that is starting.
            while report is not None and (found := take(remote=True)):
                report = self._remote(found[1])
                ended.put((*found, report))

        def collect() -> tuple[int, T]:
            number, task, report = ended.get()
            away.remove(number)
            report = report or Report(task())
            for message in report.warnings:
                warnings.warn(message, ModelWarning, stacklevel=2)
            if report.failure is not None:
                raise report.failure
            return number, report.result

        for _ in range(self.others):
            threading.Thread(target=feed, daemon=True).start()
        try:
            while found := take(remote=False):
                yield found[0], found[1]()
                while not ended.empty():
                    yield collect()
            while away:
                yield collect()
        finally:
            with lock:
                waiting = enumerate(())


def fitting(comm: MPI.Comm, cores: int, each_bytes: float) -> int:
    """How many tasks of this size may run at once. Of several ranks, all or one. Collective."""
    each = PROCESS_BYTES + each_bytes
    if comm.size > 1:
        return 1 if comm.allreduce(on_this_machine(comm, each) > memory_limit()) else comm.size
    is_launched = any(name in os.environ for name in LAUNCHED)
    return 1 if is_launched else max(min(cores, int(memory_limit() / each)), 1)


@contextmanager
def _on_cores(count: int) -> Iterator[Workers]:
    if count == 1:
        yield Workers()
        return
    import loky  # Unlike Python's own, its processes do not run the user's script again.

    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    executor = loky.ProcessPoolExecutor(
        count - 1, initializer=_end_with, initargs=(os.getpid(),), env=one_thread
    )
    try:
        yield Workers(executor, count - 1)
    finally:
        executor.shutdown(kill_workers=True)


def side_by_side[T](comm: MPI.Comm, count: int, lead: Callable[[Workers], T]) -> T:
    """Rank 0 calls `lead` with so many processes, as `fitting` counts them. Collective."""
    if comm.size == 1 or count == 1:

        def work() -> T:
            with _on_cores(count) as workers:
                return lead(workers)

        return on_root(comm, work)
    from mpi4py.futures import MPICommExecutor

    found = None
    pool: Any = MPICommExecutor(MPI.Intracomm(comm))
    with collectively(comm), pool as executor:
        if executor is not None:
            found = lead(Workers(executor, comm.size - 1))
    result: T = comm.bcast(found)
    return result
