"""The sheets of an .xlsx workbook as lines of cells."""

import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from dolfinx_hmm.errors import InputError, choice, count
from dolfinx_hmm.readers.tables.cells import Cell, plain
from dolfinx_hmm.readers.tables.page import Keys, Line, Page
from dolfinx_hmm.readers.text import MAX_TEXT_BYTES, require_file

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SAVE_AS = "Open it in a spreadsheet program, and save it as .xlsx or CSV."


def is_workbook(path: Path) -> bool:
    """By its content, since instruments also give text files the name .xls."""
    require_file(path)
    with path.open("rb") as file:
        start = file.read(4)
    if start == _COMPOUND_FILE:
        raise InputError(f"{path} is an .xls workbook, or one with a password. {_SAVE_AS}")
    return start == _ZIP


def _check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        sizes = {part.filename: part.file_size for part in archive.infolist()}
    if "xl/workbook.xml" not in sizes:
        kind = "an OpenDocument file" if "content.xml" in sizes else "not an .xlsx workbook"
        raise InputError(f"{path} is {kind}. {_SAVE_AS}")
    if max(size for name, size in sizes.items() if name.endswith(".xml")) > MAX_TEXT_BYTES:
        raise InputError(f"{path} unpacks to over {MAX_TEXT_BYTES // 10**6} MB. Shorten it.")


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else " ".join(plain(str(value)).split())


def _lines(stored: "ReadOnlyWorksheet", written: "ReadOnlyWorksheet") -> list[Line]:
    """From a sheet's values and its formulas. A formula with no value stays as its text."""
    for sheet in (stored, written):
        sheet.reset_dimensions()  # Some programs state a size that would cut the sheet short.
    rows: list[list[Cell]] = []
    formulas: dict[tuple[int, int], str] = {}
    for values, sources in zip(stored.iter_rows(), written.iter_rows(), strict=True):
        for k, (value, source) in enumerate(zip(values, sources, strict=True)):
            # The result "" is stored as text with no value, and is a gap.
            if source.data_type == "f" and (value.value is not None or value.data_type == "n"):
                formulas[len(rows), k] = source.value if isinstance(source.value, str) else "=(…)"
        rows.append([_cell(value.value) for value in values])
    # Libraries that cannot calculate store either nothing or a zero for every formula.
    placeholders = len(formulas) > 1 and all(rows[row][k] == 0 for row, k in formulas)
    for (row, k), formula in formulas.items():
        if placeholders or rows[row][k] == "":
            rows[row][k] = formula
    texts = ("\t".join(f"{c:.15g}" if isinstance(c, float) else c for c in row) for row in rows)
    return [Line(k + 1, text.rstrip(), rows[k]) for k, text in enumerate(texts)]


def _chosen(path: Path, names: list[str], sheet: str | int | None) -> list[str]:
    if sheet is None:
        return names
    if isinstance(sheet, str):
        same = [name for name in names if name.strip().casefold() == sheet.strip().casefold()]
        return same[:1] or [choice(f"{path}: sheet", sheet, names)]
    return [names[count(f"{path}: sheet", sheet, high=len(names)) - 1]]


def read_sheets(path: Path, sheet: str | int | None, keys: Keys) -> list[Page]:
    """All worksheets, or one by its name or its number from 1."""
    # Imported late, as it would slow the start of every run.
    from openpyxl import load_workbook

    try:
        _check_archive(path)
        with (
            warnings.catch_warnings(action="ignore"),  # of styles and extensions that it skips
            path.open("rb") as file,
            closing(load_workbook(file, read_only=True, data_only=True)) as stored,
            closing(load_workbook(file, read_only=True)) as written,
        ):
            names = _chosen(path, [page.title for page in stored.worksheets], sheet)
            return [Page(path, keys, _lines(stored[n], written[n]), sheet=n) for n in names]
    except InputError:
        raise
    except Exception as error:  # A damaged file fails in zipfile, zlib, the XML parser or openpyxl.
        raise InputError(f"{path} cannot be read as a workbook ({error}). {_SAVE_AS}") from error
