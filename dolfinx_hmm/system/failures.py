"""What the user is told when the program ends early, and its exit status."""

import math
import os
import signal
import sys

from dolfinx_hmm.environment import InstallationError
from dolfinx_hmm.errors import ConvergenceError, InputError, Signalled, interrupt_behind
from dolfinx_hmm.system.host import address_space_left

_USE_UTF8 = "This locale cannot spell every file's name: set PYTHONUTF8=1, or LC_ALL=C.UTF-8."
_RAISE_LIMIT = "The address space is limited, which may be the cause: raise ulimit -v and -d."


def _unspellable(text: str) -> bool:
    """Whether a message names a file that cannot exist in this locale."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return "is missing" in text
    return False


def explain(error: BaseException) -> tuple[str, int] | None:
    """The message and the exit status, unless the error is a fault of the program."""
    if stop := interrupt_behind(error):
        number = stop.signal if isinstance(stop, Signalled) else signal.SIGINT
        return "Interrupted. A run continues with --resume.", 128 + number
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
