"""One run at a time in a result folder.

The lock is the kernel's, so it ends with its process, however that ends. Its file only carries it.
"""

import contextlib
import errno
import fcntl
import itertools
import os
import socket
from collections.abc import Iterator
from pathlib import Path

from mpi4py import MPI

import psutil

from dolfinx_hmm.errors import InputError
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.readers.text import warn
from dolfinx_hmm.results.folder import remove_if_empty

NAME = ".dolfinx-hmm.lock"

ATTEMPTS = 5
"""Each one that fails has met a run in the moment of its end."""

_held: set[int] = set()


def _disown() -> None:
    """A forked child would keep the lock after the run's death."""
    while _held:
        os.close(_held.pop())


os.register_at_fork(after_in_child=_disown)


def _signature(pid: int) -> str:
    """Tells a living process from all others, also from an earlier one of its number."""
    with contextlib.suppress(psutil.Error):
        if (process := psutil.Process(pid)).status() != psutil.STATUS_ZOMBIE:
            return f"{pid} {socket.gethostname()} {process.create_time():.0f}"
    return ""


def _is_free(file: int, owner: list[str], folder: Path) -> bool:
    """Take the lock, if no other run has it."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        # Some cluster file systems have no locks. The file's words must do.
        if owner and owner[1] == socket.gethostname():
            return _signature(int(owner[0])).split() != owner
        if owner:
            warn(
                f"{folder} was in use on {owner[1]}, and its file system has no locks. Make sure "
                "that the run there has ended."
            )
    return True


def _open(path: Path) -> tuple[int, bool]:
    """The file, and whether it can be written. Another user's can still be locked."""
    try:
        return os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666), True
    except PermissionError:
        if not os.path.lexists(path):
            raise
    try:
        return os.open(path, os.O_RDONLY | os.O_NOFOLLOW), False
    except PermissionError as error:
        raise InputError(
            f"{path} is another user's lock, and cannot be read. Delete it if their run has ended."
        ) from error


def _removed(path: Path) -> bool:
    with contextlib.suppress(PermissionError):
        path.unlink()
    return not path.exists()


def _acquire(path: Path) -> int:
    for _ in range(ATTEMPTS):
        # A run that ends removes its file, and maybe the folder, between any two of these lines.
        with contextlib.suppress(FileNotFoundError), contextlib.ExitStack() as undo:
            path.parent.mkdir(parents=True, exist_ok=True)
            file, ours = _open(path)
            undo.callback(os.close, file)
            words = os.fsdecode(os.read(file, 1000)).split()
            owner = words if len(words) == 3 and words[0].isdecimal() else []
            if not _is_free(file, owner, path.parent):
                who = f" (process {owner[0]} on {owner[1]})" if owner else ""
                raise InputError(
                    f"{path.parent} is in use by another run{who}. Wait for its end, or choose "
                    "another folder."
                )
            # Another user's file makes way for one that can name this run, if it may be removed.
            if os.path.samestat(os.fstat(file), path.stat()) and (ours or not _removed(path)):
                with contextlib.suppress(OSError):  # A full disk may yet be cleared by this run.
                    os.ftruncate(file, 0)
                    os.pwrite(file, os.fsencode(_signature(os.getpid())), 0)
                undo.pop_all()
                return file
    raise OSError(errno.ENOENT, os.strerror(errno.ENOENT))


def _release(file: int, path: Path) -> None:
    if file in _held:  # Not in a forked child.
        _held.remove(file)
        with contextlib.suppress(OSError):
            if os.path.samestat(os.fstat(file), path.stat()):
                path.unlink()
        os.close(file)


@contextlib.contextmanager
def sole_use(folder: Path | None, comm: MPI.Comm) -> Iterator[None]:
    """Make the folder, and keep other runs out of it. Collective on entry; rank 0 has the lock.

    Raises:
        InputError: If another run is using it, or if it is a file.
    """

    def take(folder: Path) -> None:
        missing = list(itertools.takewhile(lambda p: not p.exists(), (folder, *folder.parents)))
        if not (base := missing[-1].parent if missing else folder).is_dir():
            raise InputError(f"{base} is a file. The results need a folder.")
        leave.callback(remove_if_empty, missing)
        try:
            _held.add(file := _acquire(folder / NAME))
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(folder)) from error
        leave.callback(_release, file, folder.absolute() / NAME)

    with contextlib.ExitStack() as leave:
        if folder is not None:
            on_root(comm, lambda: take(folder))
        yield
