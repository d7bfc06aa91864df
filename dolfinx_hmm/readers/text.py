"""Reading text however it was saved."""

import codecs
import os
from pathlib import Path

from dolfinx_hmm.errors import InputError

MAX_TEXT_BYTES = 100_000_000
"""For the user's files. A larger one was named by mistake."""


def require_file(path: Path) -> None:
    if not path.is_file():
        raise InputError(
            f"{path} is {'not a file' if path.exists() else 'missing'}. Check the path."
        )
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be read. Check its permissions.")


def read_text(path: Path, limit: float = MAX_TEXT_BYTES) -> str:
    """A file in UTF-8, UTF-16, UTF-32 or Latin-1, with any line ends."""
    require_file(path)
    if path.stat().st_size > limit:
        raise InputError(f"{path} is over {limit / 1e6:g} MB. Is it the right file?")
    data, encoding = path.read_bytes(), "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text or CSV.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
