"""Compiling UFL, in a cache that survives a killed run."""

import fcntl
import os
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import ufl
from ufl.core.expr import Expr

from dolfinx_hmm.arrays import Array


@cache
def _options() -> dict[str, Any]:
    folder = Path(dolfinx.jit.get_options()["cache_dir"]) / "dolfinx_hmm"
    folder.mkdir(parents=True, exist_ok=True)
    # FFCx claims a form by creating its .c file, and others wait for it: for ever, if the
    # claimant was killed. Every process holds this lock shared until it ends, so one that gets
    # it alone knows that unfinished claims are stale.
    lock = os.open(folder / "lock", os.O_CREAT | os.O_RDWR, 0o666)
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            for claim in folder.glob("*.c"):
                if not claim.with_suffix(".c.cached").exists():
                    claim.unlink()
        except BlockingIOError:
            pass
        fcntl.flock(lock, fcntl.LOCK_SH)
    except OSError:
        pass  # Some cluster file systems have no locks.
    return {"cache_dir": folder, "timeout": 120}


def compile_form(form: ufl.Form) -> dolfinx.fem.Form:
    """The DOLFINx form of a UFL form. Collective."""
    return dolfinx.fem.form(form, jit_options=_options())


def compile_expression(expression: Expr, points: Array, comm: MPI.Comm) -> dolfinx.fem.Expression:
    """A UFL expression, ready to be evaluated at points of the reference element. Collective."""
    return dolfinx.fem.Expression(expression, points, comm=comm, jit_options=_options())
