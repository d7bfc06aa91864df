"""Where compiled code is kept when the usual places cannot be written."""

import atexit
import contextlib
import os
import shutil
import stat
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

from dolfinx_hmm.environment import InstallationError


def is_writable(folder: Path) -> bool:
    """Whether a folder exists or can be made, and takes a new file."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def spare_cache() -> Path:
    """A folder among the temporary files that is this user's alone, since code is run from it."""
    with contextlib.suppress(OSError):
        folder = Path(tempfile.gettempdir()) / f"dolfinx_hmm-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        private = found.st_uid == os.getuid() and not found.st_mode & 0o077
        if private and stat.S_ISDIR(found.st_mode) and is_writable(folder):
            return folder
    try:
        folder = Path(tempfile.mkdtemp(prefix="dolfinx_hmm-"))
    except OSError as error:
        raise InstallationError(
            "No folder can be written for compiled code. Set XDG_CACHE_HOME to one that can."
        ) from error
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def cached_njit(**options: object) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with a cache, also if the package and the home folder are read-only."""
    njit = numba.njit(cache=True, **options)

    def decorate(function: Callable[..., Any]) -> Any:
        with contextlib.suppress(RuntimeError):  # Numba found no folder.
            return njit(function)
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(spare_cache() / "numba")
        try:
            return njit(function)
        finally:
            numba.config.CACHE_DIR = usual

    return decorate
