"""Our own CSV and JSON files, written so that a kill leaves no half of one."""

import csv
import io
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import batched, chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError, naming
from dolfinx_hmm.readers.text import read_text

FORMULA_STARTS = ("=", "+", "-", "@")

ROWS_AT_ONCE = 1000


@contextmanager
def replacing(path: Path, *, durable: bool = False) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole; on the disk too, if durable."""
    draft = path.with_name(path.name + ".part")
    try:
        with naming(path):
            with draft.open("wb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _as_text(value: object) -> object:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe leads it."""
    risky = isinstance(value, str) and value.lstrip().startswith(FORMULA_STARTS)
    return f"'{value}" if risky else value


def csv_lines(rows: Iterable[Iterable[object]]) -> bytes:
    """Rows as CSV. Python prints floats with all the digits that they need."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        row.tolist() if isinstance(row, np.ndarray) else map(_as_text, row) for row in rows
    )
    return text.getvalue().encode(errors="surrogateescape")


def write_table(path: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    with replacing(path) as file:
        file.writelines(map(csv_lines, batched(chain([header], rows), ROWS_AT_ONCE)))


def write_columns(path: Path, columns: Mapping[str, Array]) -> None:
    write_table(path, columns, np.column_stack(list(columns.values())))


def append_rows(path: Path, rows: Iterable[Iterable[object]]) -> None:
    with naming(path), path.open("ab") as file:
        file.write(csv_lines(rows))


def read_table(path: Path) -> dict[str, Array]:
    """The columns of a CSV file of ours. A last line that a kill cut short is dropped."""
    lines = iter(read_text(path, limit=math.inf).split("\n")[:-1])
    try:
        header, rows = next(csv.reader(line + "\n" for line in lines)), list(lines)
        values: Any = np.loadtxt(rows, delimiter=",", quotechar='"', ndmin=2) if rows else []
        return dict(zip(header, np.reshape(values, (len(rows), len(header))).T, strict=True))
    except (ValueError, StopIteration, csv.Error) as error:
        raise InputError(f"{path} is damaged: {str(error) or 'it is empty.'}") from error


def read_json(path: Path, newest: int) -> Json:
    """A JSON file of ours, unless its format is newer than this program."""
    try:
        content = json.loads(read_text(path, limit=math.inf))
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
    return json.dumps(content, indent=1, default=plain)


def plain(value: object) -> object:
    """What JSON gets in place of a value that it cannot hold."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
