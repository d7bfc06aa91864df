"""Gmsh, in a process of its own.

Gmsh has one set of options for a whole process, and a script or a damaged file can end that
process. So ours is never the caller's.
"""

import atexit
import math
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from dolfinx_hmm.environment import restore_signals
from dolfinx_hmm.errors import InputError

IDLE_SECONDS = 3.0
"""How long a process is kept for the next mesh. Starting one takes longer than most meshes do."""

LONGEST_WAIT = 1e6
"""In seconds: about the most that a pipe can be polled for."""

# A Gmsh that is built with MPI or PETSc would take itself for one of the run's ranks.
_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_", "PETSC_OPTIONS")


class GmshError(InputError):
    """Gmsh reported an error, or its process ended."""


class _Process:
    def __init__(self) -> None:
        self._line, theirs = Pipe()
        self.time_limit, self.started = math.inf, 0.0
        worker = Path(__file__).with_name("worker.py")
        variables = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_VARIABLES)}
        with theirs:
            try:
                self.child = subprocess.Popen(
                    [sys.executable, "-P", worker, str(theirs.fileno()), str(os.getpid())],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    pass_fds=[theirs.fileno()],
                    env=variables | {"OPENBLAS_NUM_THREADS": "1"},
                )
            except OSError as error:
                raise InputError(
                    f"No process can be started for Gmsh ({error}). Check the limits on memory and "
                    "processes, or give the meshes as XDMF."
                ) from error
        with suppress(OSError):  # The first call reports it.
            self._line.send([os.path.abspath(folder) for folder in sys.path])

    def call(self, name: str, /, *arguments: object, **keywords: object) -> Any:
        try:
            self._line.send((name, arguments, keywords))
            left = self.started + self.time_limit - time.monotonic()
            if not self._line.poll(min(max(left, 0), LONGEST_WAIT)):
                raise InputError(
                    f"Gmsh has not finished after {self.time_limit:g} s. Look for an endless loop, "
                    "or for sizes that are too small. If it needs longer, raise time_limit."
                )
            worked, result = self._line.recv()
        except (EOFError, ConnectionError):
            if (status := self.child.wait()) < 0:
                raise GmshError(f"it crashed ({signal.strsignal(-status)})") from None
            raise GmshError(f"it ended with status {status}, as after an Exit command") from None
        if not worked:
            raise GmshError(result)
        return result

    def close(self) -> None:
        self.child.kill()
        self.child.wait()
        self._line.close()


class Gmsh:
    """Stands for the `gmsh` module, or for a part of it. Calls are made in the other process."""

    def __init__(self, process: _Process, name: str = "gmsh") -> None:
        self._process, self._name = process, name

    def __getattr__(self, name: str) -> "Gmsh":
        if name.startswith("_"):
            raise AttributeError(name)
        return Gmsh(self._process, f"{self._name}.{name}")

    def __call__(self, *arguments: object, **keywords: object) -> Any:
        return self._process.call(self._name, *arguments, **keywords)


_idle: dict[threading.Timer, _Process] = {}
os.register_at_fork(after_in_child=_idle.clear)


def _keep(process: _Process) -> None:
    def expire() -> None:
        if _idle.pop(timer, None):
            process.close()

    timer = threading.Timer(IDLE_SECONDS, expire)
    timer.daemon, _idle[timer] = True, process
    timer.start()


def _kept() -> _Process | None:
    try:
        timer, process = _idle.popitem()
    except KeyError:
        return None
    timer.cancel()
    return process if process.child.poll() is None else None


@atexit.register
def _close_idle() -> None:
    while process := _kept():
        process.close()


@contextmanager
def gmsh_model(
    *, script_folder: Path | None = None, time_limit: float = math.inf
) -> Iterator[Gmsh]:
    """Gmsh with its default options and an empty model. Use it as the `gmsh` module.

    Args:
        script_folder: Where Gmsh is to run a user's script. That process is not used again.
        time_limit: In seconds, for all that it is then asked to do.
    """
    restore_signals()  # After a Gmsh of the caller's, a broken pipe would end this process.
    process, reusable = _kept() or _Process(), False
    try:
        gmsh = Gmsh(process)
        with suppress(FileNotFoundError):  # The working folder may have been removed.
            process.call("os.chdir", os.path.abspath(script_folder or "."))
        try:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
        except GmshError as error:
            raise InputError(
                f"Gmsh cannot load ({error}). On Debian or Ubuntu: apt-get install libglu1-mesa "
                "libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"
            ) from error
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.add("dolfinx_hmm")
        process.time_limit, process.started = time_limit, time.monotonic()
        yield gmsh
        if script_folder is None:
            gmsh.finalize()
            process.time_limit = math.inf
            reusable = True
    finally:
        if reusable:
            _keep(process)
        else:
            process.close()
