"""Tables of numbers in text files and workbooks, as people and programs save them.

`delimited` and `workbook` turn a file into lines of cells, `layout` finds the tables among the
lines, and `selection` picks one. `titles` reads what a header says of a column, for all kinds of
table. Whatever stays ambiguous is an error, not a guess.
"""

from collections.abc import Callable
from pathlib import Path

from dolfinx_hmm.errors import InputError
from dolfinx_hmm.readers.tables.delimited import read_lines
from dolfinx_hmm.readers.tables.layout import find_tables
from dolfinx_hmm.readers.tables.page import Keys, Page
from dolfinx_hmm.readers.tables.table import Table
from dolfinx_hmm.readers.tables.workbook import is_workbook, read_sheets


def read_tables(
    path: Path, sheet: str | int | None, keys: Keys, prepare: Callable[[Page], Page] = lambda p: p
) -> list[Table]:
    """The tables of a text file, or of one or all of the sheets of a workbook.

    `prepare` may rewrite the cells that only one kind of table has, before rows are told from text.
    """
    if is_workbook(path):
        pages = read_sheets(path, sheet, keys)
    elif path.suffix.lower() == ".json":
        raise InputError(f"{path}: JSON is not read. Save its table as CSV, with a row of titles.")
    elif sheet is None:
        pages = [read_lines(path, keys)]
    else:
        raise InputError(f"{path} is a text file, which has no sheets. Remove the key sheet.")
    if not (tables := [table for page in pages for table in find_tables(prepare(page))]):
        place, kind = (path, "file") if sheet is None else (f"{path}, sheet {sheet!r},", "sheet")
        raise InputError(f"{place} has no rows of two or more numbers. Is it the right {kind}?")
    return tables
