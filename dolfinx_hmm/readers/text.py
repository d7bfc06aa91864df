"""Reading text however it was saved, and saying what is wrong with it."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import chardet

from dolfinx_hmm.errors import InputError, ModelWarning

MAX_TEXT_BYTES = 100_000_000
"""For the user's files. A larger one was named by mistake."""

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def warn(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=3)


@contextmanager
def on_damage(message: str) -> Iterator[None]:
    """Make an input error of what Python raises for a missing or garbled field."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError) as error:
        raise InputError(f"{message} ({error}).") from error


def require_file(path: Path) -> None:
    if not path.is_file():
        fault = "not a file" if path.exists() else "missing"
        raise InputError(f"{path} is {fault}. Check the path.")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be read. Check its permissions.")


def decoded(data: bytes) -> str | None:
    """The text, with any line ends made plain. None if the data are binary."""
    # DOS ends a text with Ctrl-Z, which would make a short one look binary.
    sample = data.replace(b"\x1a", b"\n")
    found = chardet.detect(sample, max_bytes=len(data) + 1, include_encodings=_ENCODINGS)
    if not found["encoding"] or "\0" in (text := data.decode(found["encoding"], "replace")):
        return None
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_text(path: Path, limit: float = MAX_TEXT_BYTES) -> str:
    require_file(path)
    if path.stat().st_size > limit:
        raise InputError(f"{path} is over {limit / 1e6:g} MB. Is it the right file?")
    if (text := decoded(path.read_bytes())) is None:
        raise InputError(f"{path} is not a text file. Save it as plain text or CSV.")
    return text
