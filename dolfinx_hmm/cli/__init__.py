"""The command line. It only calls the library, which it loads after the arguments are parsed."""

import importlib
import math
import os
import signal
import sys
import traceback
import warnings
from argparse import Namespace
from collections.abc import Sequence

from dolfinx_hmm.cli.arguments import parser
from dolfinx_hmm.cli.console import patient_output, stop_signals
from dolfinx_hmm.environment import InstallationError, require_dolfinx
from dolfinx_hmm.errors import ConvergenceError, InputError, ModelWarning, is_interrupt
from dolfinx_hmm.host import address_space_left

_USE_UTF8 = "This locale cannot spell every file's name: set PYTHONUTF8=1, or LC_ALL=C.UTF-8."
_RAISE_LIMIT = "The address space is limited, which may be the cause: raise ulimit -v and -d."


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 if done, 1 if a file cannot be written, 2 for bad input, 3 for no convergence."""
    with patient_output(), stop_signals() as signals:
        arguments = parser().parse_args(argv)
        # The libraries' own threads would only compete with ours, and they slow the start.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        try:
            return _execute(arguments)
        except (Exception, KeyboardInterrupt) as error:
            return _report(error, signals)


def _execute(arguments: Namespace) -> int:
    require_dolfinx()
    from mpi4py import MPI

    def show(message: object, category: type, *_: object, **__: object) -> None:
        if MPI.COMM_WORLD.rank == 0 or not issubclass(category, ModelWarning):
            print(f"warning: {message}", file=sys.stderr, flush=True)

    with warnings.catch_warnings():
        warnings.showwarning = show
        commands = importlib.import_module("dolfinx_hmm.cli.commands")
        getattr(commands, arguments.command)(arguments, MPI.COMM_WORLD)
    return 0


def _unspellable(text: str) -> bool:
    """Whether a message names a file that cannot exist in this locale."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return "is missing" in text
    return False


def _explain(error: BaseException, signals: list[int]) -> tuple[str, int] | None:
    """The message and the exit status, unless the error is a fault of the program."""
    if is_interrupt(error):
        return "Interrupted. A run continues with --resume.", 128 + [*signals, signal.SIGINT][0]
    if isinstance(error, InputError):
        return f"{error} {_USE_UTF8}" if _unspellable(str(error)) else str(error), 2
    if isinstance(error, ConvergenceError):
        kept = getattr(error.result, "folder", None)
        return f"{error} The steps so far are in {kept}." if kept else str(error), 3
    if isinstance(error, UnicodeError) and sys.getfilesystemencoding() != "utf-8":
        return f"{error}. {_USE_UTF8}", 2
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'A file'} cannot be written: {error.strerror}.", 1
    limited = math.isfinite(address_space_left())
    if isinstance(error, MemoryError):
        advice = _RAISE_LIMIT if limited else "Coarsen the device or the cell, or add machines."
        return f"The memory ran out. {advice} A run continues with --resume.", 2
    if isinstance(error, ImportError | OSError) and limited:
        return f"{error}\n{_RAISE_LIMIT}", 2
    if isinstance(error, InstallationError):
        return str(error), 2
    return (str(error) or repr(error), 1) if isinstance(error, OSError) else None


def _report(error: BaseException, signals: list[int]) -> int:
    mpi, explained = sys.modules.get("mpi4py.MPI"), _explain(error, signals)
    rank, size = (mpi.COMM_WORLD.rank, mpi.COMM_WORLD.size) if mpi else (0, 1)
    # Other errors can strike one rank alone, while the others wait for it.
    shared = isinstance(error, InputError | ConvergenceError | InstallationError | OSError)
    shared = shared and not is_interrupt(error)
    if explained is None:
        if size == 1:
            raise error
        traceback.print_exception(error)
    elif rank == 0 or not shared:
        print(f"error: {explained[0]}", file=sys.stderr, flush=True)
    status = explained[1] if explained else 1
    if mpi and size > 1 and not shared:
        mpi.COMM_WORLD.Abort(status)
    return status
