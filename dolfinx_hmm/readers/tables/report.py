"""What was understood from each file, for `check` and `fit` to print."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.readers.tables.table import Table

_told: ContextVar[list[str]] = ContextVar("told")


@contextmanager
def understood() -> Iterator[list[str]]:
    """A paragraph for each table that is read meanwhile."""
    token = _told.set([])
    try:
        yield _told.get()
    finally:
        _told.reset(token)


def tell(
    table: Table, read: Mapping[int, tuple[str, Array, str]], titled: Collection[int] = ()
) -> None:
    """For each column that is used: what it holds, its values as converted, and their unit.

    The `titled` ones were told by their titles alone, so an unknown word there gets a warning.
    """

    def label(column: int) -> str:
        return f"'{text}'" if (text := table.title(column).text) else f"column {column + 1}"

    lines = [f"{table.page.locate(table.rows[0])}:{'' if read else ' this table is not used.'}"]
    for column, (what, values, unit) in sorted(read.items()):
        if len(given := values[~np.isnan(values)]):
            span = f"{len(given)} values from {given.min():.4g} to {given.max():.4g} {unit}"
            lines.append(f"  {label(column)} is {what}: {span}".rstrip())
        if column in titled and (words := ", ".join(map(repr, table.title(column).unknown))):
            lines.append(f"    Not understood in that title: {words}")
            table.warn(
                f"{label(column)} is read as {what}, without regard to {words}. If that is right, "
                "simplify the title. If not, convert the numbers."
            )
    if read and (spare := [label(column) for column in table.numeric if column not in read]):
        lines.append(f"  Not used: {', '.join(spare)}")
    if (text := "\n".join(lines)) not in (told := _told.get([])):
        told.append(text)


def tell_unused(tables: list[Table], used: list[Table]) -> None:
    """Single rows are sizes and settings."""
    for table in tables:
        if len(table.rows) > 1 and not any(table.rows[-1] is other.rows[-1] for other in used):
            tell(table, {})
