"""Compiling UFL, in a cache that survives a killed run.

FFCx claims a form by creating its .c file, and others then wait for it: in vain, if the claimant
was killed. So here each form is compiled in a draft folder that no other process knows, which is
renamed once it is whole. Nobody waits, and no lock is needed.
"""

import contextlib
import logging
import os
import shutil
import sysconfig
import threading
import time
import uuid
import zlib
from functools import cache
from pathlib import Path

from mpi4py import MPI

import basix
import dolfinx
import ffcx.naming
import numpy as np
import ufl
from ufl.core.expr import Expr

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.environment import InstallationError, compiler_advice
from dolfinx_hmm.errors import interrupt_behind
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.system.caches import is_writable, spare_cache

type Source = ufl.Form | tuple[Expr, Array]

ABANDONED_AFTER = 86_400
"""A draft that is so many seconds old is a killed run's."""

SEAL = "contents.txt"

_one_thread = threading.Lock()  # CFFI changes the working directory while it compiles.


@cache
def _settings() -> tuple[Path, str]:
    """The cache, and all that shapes compiled code besides the form."""
    try:
        jit, compiler = dolfinx.jit.get_options(), ffcx.get_options()
    except (PermissionError, NotADirectoryError):
        # Both look for the user's settings once, and fail in a home that they cannot enter.
        os.environ["XDG_CONFIG_HOME"] = str(spare_cache())
        jit, compiler = dolfinx.jit.get_options(), ffcx.get_options()
    folder = Path(jit.pop("cache_dir")).absolute() / "dolfinx_hmm"
    if not str(folder).isprintable():  # The locale cannot decode it, which CFFI does not bear.
        folder = spare_cache() / "forms"
    python = sysconfig.get_config_vars("SOABI", "CFLAGS")
    return folder, repr([sorted(jit.items()), sorted(compiler.items()), python, basix.__version__])


def _contents(folder: Path) -> str:
    """The names and the CRCs of a compiled form's files."""
    files = sorted(path for path in folder.iterdir() if path.suffix in (".c", ".cached", ".so"))
    return repr([(path.name, zlib.crc32(path.read_bytes())) for path in files])


def _is_whole(folder: Path) -> bool:
    """Also a crash, or a program that clears away old files, can leave a part."""
    try:
        return (folder / SEAL).read_bytes() == _contents(folder).encode()
    except OSError:
        return False


def _compile(source: Source, folder: Path) -> None:
    handlers = logging.root.handlers  # FFCx does not put them back if it fails.
    try:
        options = {"scalar_type": np.float64}
        dolfinx.jit.ffcx_jit(MPI.COMM_SELF, source, options, {"cache_dir": folder})
    except Exception as error:
        if interrupt_behind(error) or isinstance(error, MemoryError):
            raise
        advice = compiler_advice() or (
            f"Check that the C compiler works, and that {folder.parent} has room and may hold "
            "programs; XDG_CACHE_HOME chooses another place."
        )
        raise InstallationError(f"A form cannot be compiled ({error}). {advice}") from error
    finally:
        logging.root.handlers = handlers


def _publish(source: Source, folder: Path) -> None:
    for old in folder.parent.glob("draft_*"):
        with contextlib.suppress(OSError):
            if time.time() - old.stat().st_mtime > ABANDONED_AFTER:
                shutil.rmtree(old)
    draft = folder.with_name(f"draft_{uuid.uuid4().hex}")
    try:
        _compile(source, draft)
        (draft / SEAL).write_text(_contents(draft))
        if folder.exists() and not _is_whole(folder):
            shutil.rmtree(folder, ignore_errors=True)
        draft.rename(folder)
    except OSError:
        if not _is_whole(folder):  # Else another process was quicker.
            raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _compiled(source: Source) -> Path:
    """A folder in which FFCx finds this source compiled."""
    usual, settings = _settings()
    name = ffcx.naming.compute_signature([source], settings)
    folder = usual / name
    if not _is_whole(folder) and not is_writable(usual):
        folder = spare_cache() / "forms" / name
    with _one_thread:
        if not _is_whole(folder):
            _publish(source, folder)
    return folder


def _options(source: Source, comm: MPI.Comm) -> dict[str, Path]:
    """Rank 0 compiles first. The others need to only if they do not share its cache."""
    for turn in (comm.rank == 0, comm.rank > 0):
        with collectively(comm):
            if turn:
                folder = _compiled(source)
    return {"cache_dir": folder}


def compile_form(form: ufl.Form) -> dolfinx.fem.Form:
    """The DOLFINx form of a UFL form. Collective."""
    options = _options(form, form.ufl_domain().ufl_cargo().comm)
    return dolfinx.fem.form(form, dtype=np.float64, jit_options=options)


def compile_expression(expression: Expr, points: Array, comm: MPI.Comm) -> dolfinx.fem.Expression:
    """A UFL expression, ready to be evaluated at points of the reference element. Collective."""
    options = _options((expression, points), comm)
    return dolfinx.fem.Expression(
        expression, points, comm=comm, dtype=np.float64, jit_options=options
    )
