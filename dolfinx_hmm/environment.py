"""Checking that a suitable DOLFINx is installed, and the compiler that it needs."""

import os
import shutil
import signal
import sys
import sysconfig
import threading
from functools import cache
from pathlib import Path

_ADVICE = (
    "dolfinx-hmm needs DOLFINx 0.11 with real, double-precision PETSc and petsc4py. On Linux "
    'x86-64, install dolfinx-hmm with its extra "binary" (pip install ".[binary]") in an '
    "environment of its own. Elsewhere use conda-forge's fenics-dolfinx, Spack or the FEniCS image."
)


class InstallationError(ImportError):
    """A library is missing or unsuitable. The message says what to install."""


def restore_signals() -> None:
    """Put back what Python was told to do on signals. PETSc and Gmsh change it as they start."""
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGPIPE, signal.SIGTERM, signal.SIGHUP):
            if (handler := signal.getsignal(number)) not in (None, signal.SIG_DFL):
                signal.signal(number, handler)


@cache
def require_dolfinx() -> None:
    arguments = sys.argv  # The import of DOLFINx fails on any that the locale cannot decode.
    sys.argv = [word.encode(errors="replace").decode() for word in arguments]
    try:
        from mpi4py import MPI  # noqa: F401 (the binary DOLFINx needs libmpi loaded first)

        import dolfinx
        import numpy as np
        from petsc4py import PETSc
    except (ImportError, RuntimeError) as error:
        raise InstallationError(f"{error}. {_ADVICE}") from error
    finally:
        sys.argv = arguments
        restore_signals()
    if not dolfinx.__version__.startswith("0.11."):
        raise InstallationError(f"DOLFINx {dolfinx.__version__} is not supported. {_ADVICE}")
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InstallationError(f"This PETSc is built for {np.dtype(PETSc.ScalarType)}. {_ADVICE}")


def compiler_advice() -> str:
    """What to install so that forms can be compiled, if something is seen to be missing."""
    compiler, *_ = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "").split() or ["cc"]
    if shutil.which(compiler) is None:
        return (
            f"DOLFINx needs a C compiler, and '{compiler}' is not found. Install one (on Debian "
            "and Ubuntu: apt-get install gcc), or name yours in the variable CC."
        )
    if not (header := Path(sysconfig.get_path("include")) / "Python.h").exists():
        return (
            f"DOLFINx needs Python's headers, and {header} is missing. Install them (on Debian "
            "and Ubuntu: apt-get install python3-dev)."
        )
    return ""
