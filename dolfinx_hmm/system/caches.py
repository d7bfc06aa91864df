"""Caches: where they go if the usual places cannot be written, and when they are out of date."""

import atexit
import contextlib
import hashlib
import os
import pickle
import re
import shutil
import stat
import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.cpu import CPUTargetOptions

from dolfinx_hmm.environment import InstallationError

UNCOUNTED: dict[str, Any] = {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}
"""Numba's private option for no reference counts, if it has that. It only saves time."""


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


@cache
def source_digest(pattern: bytes = b"") -> str:
    """It changes with any of the package's Python files in which a pattern is found."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(
        b"".join(text for text in sources if re.search(pattern, text))
    ).hexdigest()


class _KernelCache(FunctionCache):
    """Numba's, but one that cannot be read or written only costs a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba looks at the function's own file only, and not at those of what it calls.
        self._cache_file._source_stamp = (
            self._cache_file._source_stamp,
            source_digest(b"numba|njit|@kernel"),
        )

    def load_overload(self, *signature: object) -> object:
        try:
            return super().load_overload(*signature)
        except Exception:  # Unpickling a damaged file can raise nearly anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *compiled: object) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(*compiled)


def _kernel_cache(function: Callable[..., Any]) -> _KernelCache:
    with contextlib.suppress(RuntimeError):  # Numba found no folder.
        return _KernelCache(function)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(spare_cache() / "numba")
    try:
        return _KernelCache(function)
    finally:
        numba.config.CACHE_DIR = usual


def cached_njit(**options: object) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with a cache, also if the package and the home folder are read-only."""

    def decorate(function: Callable[..., Any]) -> Any:
        kernel = numba.njit(**options)(function)
        # Numba's own cache would run stale code, so with other private names there is none.
        try:
            kernel._cache.disable()  # Unlike an assignment, this fails if the name is gone.
            kernel._cache = _kernel_cache(function)
        except AttributeError:
            warnings.warn(
                f"Kernels cannot be cached with Numba {numba.__version__}, so each run compiles "
                "them anew. Install the version in dolfinx-hmm's constraints.txt.",
                stacklevel=1,
            )
        return kernel

    return decorate
