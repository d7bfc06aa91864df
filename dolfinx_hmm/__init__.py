"""Multiscale eddy-current problems with FEniCSx: a periodic cell at each Gauss point."""

import contextlib
import importlib
from typing import TYPE_CHECKING, Any

from dolfinx_hmm.environment import require_dolfinx

# The binary DOLFINx finds libmpi only once it is loaded, also for the user's own imports.
with contextlib.suppress(ImportError, RuntimeError):
    importlib.import_module("mpi4py.MPI")

if TYPE_CHECKING:
    from dolfinx_hmm.api import *  # noqa: F403

__version__ = "0.3.0"


def _api() -> Any:
    """The public names, loaded late so that the command line starts quickly."""
    require_dolfinx()
    return importlib.import_module("dolfinx_hmm.api")


def __getattr__(name: str) -> Any:
    if (name == "__all__" or not name.startswith("_")) and hasattr(_api(), name):
        return getattr(_api(), name)
    raise AttributeError(f"module 'dolfinx_hmm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(_api().__all__)
