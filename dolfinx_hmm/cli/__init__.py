"""The command line. It only calls the library, which it loads after the arguments are parsed."""

import importlib
import os
import sys
import traceback
import warnings
from collections.abc import Sequence

from dolfinx_hmm.cli.arguments import parser
from dolfinx_hmm.environment import InstallationError, require_dolfinx
from dolfinx_hmm.errors import ConvergenceError, InputError, ModelWarning, is_interrupt


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 if done, 1 if a file cannot be written, 2 for bad input, 3 for no convergence."""
    arguments = parser().parse_args(argv)
    # The libraries' own threads would only compete with ours, and they slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        require_dolfinx()
    except InstallationError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    from mpi4py import MPI

    comm = MPI.COMM_WORLD

    def fail(message: object, status: int) -> int:
        if comm.rank == 0:
            print(f"error: {message}", file=sys.stderr, flush=True)
        return status

    def show(message: object, category: type, *_: object, **__: object) -> None:
        if comm.rank == 0 or not issubclass(category, ModelWarning):
            print(f"warning: {message}", file=sys.stderr, flush=True)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            commands = importlib.import_module("dolfinx_hmm.cli.commands")
            getattr(commands, arguments.command)(arguments, comm)
    except InputError as error:
        return fail(error, 2)
    except ConvergenceError as error:
        kept = getattr(error.result, "folder", None)
        return fail(f"{error} The steps so far are in {kept}." if kept else error, 3)
    except OSError as error:
        return fail(f"{error.filename or 'A file'} cannot be written: {error.strerror}.", 1)
    except (Exception, KeyboardInterrupt) as error:
        if is_interrupt(error):
            status = fail("Interrupted. A run continues with --resume.", 130)
        elif comm.size == 1:
            raise
        else:
            traceback.print_exc()
            status = 1
    else:
        return 0
    # These two can strike one rank alone, while the others wait for it.
    if comm.size > 1:
        comm.Abort(status)
    return status
