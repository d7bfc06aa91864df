"""A run outlives its terminal, whatever its locale."""

import codecs
import errno
import io
import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

_SIGNS = {"×": "x", "−": "-", "–": "-", "·": "*", "²": "^2", "³": "^3", "µ": "u", "∂": "d"}
_NO_READER = (errno.EPIPE, errno.EIO, errno.EBADF)


def _spelled(character: str) -> bytes:
    if "\udc80" <= character <= "\udcff":  # A byte of a file's name.
        return os.fsencode(character)
    if (name := unicodedata.name(character, "")).startswith("GREEK"):
        return name.split()[-1].lower().encode()
    return _SIGNS.get(character, character).encode("ascii", "backslashreplace")


def _spell(error: UnicodeError) -> tuple[bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    return b"".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error("dolfinx_hmm.spell", _spell)


class _Patient:
    """A stream that drops its text once nobody reads it, as after `| head`."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _unless_unread(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Python would otherwise fail again on what is left in the buffer, as it exits.
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if error.errno not in _NO_READER:
                raise OSError(error.errno, error.strerror, self._stream.name) from error

    def write(self, text: str) -> int:
        with self._unless_unread():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._unless_unread():
            self._stream.flush()


@contextmanager
def patient_output() -> Iterator[None]:
    """Printing does not fail on a closed pipe, nor on a sign that the locale lacks."""
    with ExitStack() as stack:
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if stream is None:
                stream = stack.enter_context(open(os.devnull, "w"))
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="dolfinx_hmm.spell")
            stack.enter_context(redirect(_Patient(stream)))
        yield


def as_typed(argument: str) -> str:
    """An argument as a case file would spell it, also if the locale could not decode it."""
    return argument.encode(errors="surrogateescape").decode(errors="replace")
