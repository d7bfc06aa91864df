"""Checking that a suitable DOLFINx is installed, before anything needs it."""

from functools import cache

_ADVICE = (
    "dolfinx-hmm needs DOLFINx 0.11 with real, double-precision PETSc and petsc4py. On Linux "
    'x86-64, install dolfinx-hmm with its extra "binary" (pip install ".[binary]") in an '
    "environment of its own. Elsewhere use conda-forge's fenics-dolfinx, Spack or the FEniCS image."
)


class InstallationError(ImportError):
    """A library is missing or unsuitable. The message says what to install."""


@cache
def require_dolfinx() -> None:
    try:
        from mpi4py import MPI  # noqa: F401 (the binary DOLFINx needs libmpi loaded first)

        import dolfinx
        import numpy as np
        from petsc4py import PETSc
    except (ImportError, RuntimeError) as error:
        raise InstallationError(f"{error}. {_ADVICE}") from error
    if not dolfinx.__version__.startswith("0.11."):
        raise InstallationError(f"DOLFINx {dolfinx.__version__} is not supported. {_ADVICE}")
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InstallationError(f"This PETSc is built for {np.dtype(PETSc.ScalarType)}. {_ADVICE}")
