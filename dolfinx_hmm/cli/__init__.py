"""The command line. It only calls the library, which it loads after the arguments are parsed."""

import importlib
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from dolfinx_hmm.cli.arguments import parser
from dolfinx_hmm.cli.console import patient_output
from dolfinx_hmm.environment import require_dolfinx
from dolfinx_hmm.errors import ModelWarning
from dolfinx_hmm.system.failures import explain
from dolfinx_hmm.system.signals import stop_signals


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 if done, 1 if a file cannot be written, 2 for bad input, 3 for no convergence."""
    with patient_output(), stop_signals():
        arguments = parser().parse_args(argv)
        # The libraries' own threads would only compete with ours, and they slow the start.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.environ.setdefault("OMP_NUM_THREADS", "1")  # conda-forge's OpenBLAS heeds only this.
        try:
            return _execute(arguments)
        except (Exception, KeyboardInterrupt) as error:
            if (explained := explain(error)) is None:
                raise
            if _is_first_rank():
                print(f"error: {explained[0]}", file=sys.stderr, flush=True)
            return explained[1]


def _is_first_rank() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is None or mpi.COMM_WORLD.rank == 0


def _show(message: object, category: type, *_: object, **__: object) -> None:
    if _is_first_rank() or not issubclass(category, ModelWarning):
        print(f"warning: {message}", file=sys.stderr, flush=True)


def _execute(arguments: Namespace) -> int:
    if "mpi4py.MPI" not in sys.modules:
        require_dolfinx()  # It says what to install.
    from dolfinx_hmm.parallel import MPI, ending_together

    with ending_together(MPI.COMM_WORLD), warnings.catch_warnings():
        require_dolfinx()
        warnings.showwarning = _show
        commands = importlib.import_module("dolfinx_hmm.cli.commands")
        getattr(commands, arguments.command)(arguments, MPI.COMM_WORLD)
    return 0
