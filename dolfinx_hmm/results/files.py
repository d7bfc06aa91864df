"""Our own CSV and JSON files, written so that a kill leaves no half of one."""

import csv
import io
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.readers.text import read_text


@contextmanager
def replacing(path: Path, *, durable: bool = False) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole; on the disk too, if durable."""
    draft = path.with_name(path.name + ".part")
    try:
        with draft.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def csv_lines(rows: Iterable[Iterable[object]]) -> bytes:
    """Rows as CSV. Python prints floats with all the digits that they need."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode(errors="surrogateescape")


def write_table(path: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    with replacing(path) as file:
        file.write(csv_lines([header, *rows]))


def read_table(path: Path) -> dict[str, Array]:
    """The columns of a CSV file of ours. A last line that a kill cut short is dropped."""
    text = read_text(path)
    try:
        header, *rows = csv.reader(io.StringIO(text[: text.rfind("\n") + 1]))
        return dict(
            zip(header, np.array(rows, dtype=float).reshape(-1, len(header)).T, strict=True)
        )
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from error


def read_json(path: Path, newest: int) -> Json:
    """A JSON file of ours, unless its format is newer than this program."""
    try:
        content = json.loads(read_text(path))
        version = int(content["format_version"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged, or is not from dolfinx-hmm.") from error
    if version > newest:
        raise InputError(f"{path} has format version {version}. Upgrade dolfinx-hmm to read it.")
    return dict(content)


def write_json(path: Path, content: Json, *, durable: bool = False) -> None:
    with replacing(path, durable=durable) as file:
        file.write(json_text(content).encode() + b"\n")


def json_text(content: object) -> str:
    return json.dumps(content, indent=1, default=_plain)


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
