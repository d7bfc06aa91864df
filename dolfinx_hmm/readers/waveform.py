"""Waveforms from text files and workbooks."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.errors import InputError, number
from dolfinx_hmm.readers.tables import Keys, read_tables
from dolfinx_hmm.readers.tables.cells import MEND, is_value
from dolfinx_hmm.readers.tables.report import tell
from dolfinx_hmm.readers.tables.selection import (
    choose_table,
    lists_settings,
    refuse_continuation,
    stated_columns,
    substantial,
    under_own_header,
)
from dolfinx_hmm.readers.tables.table import Table
from dolfinx_hmm.readers.tables.titles import parse_title
from dolfinx_hmm.readers.time_column import read_times
from dolfinx_hmm.supplies.waveforms import Tabulated

# Instruments that follow SCPI write 9.9E37 for an overload, and 9.91E37 for no reading.
_OVERLOAD = 9.9e37
_REPEAT = re.compile(r"^\s*repeat\s+for.*", re.IGNORECASE | re.MULTILINE)


def _has_header(table: Table) -> bool:
    """Whether its titles are those of a waveform, rather than words of a title or a setting."""
    if not table.titles or not table.numeric or any(map(is_value, table.titles)):
        return False
    own = table.header == table.above
    columns = table.numeric if own else table.numeric[:1]
    return any(table.title(k).quantity in ("time", "count") for k in columns)


def _is_other(table: Table) -> bool:
    """Whether a table with no column of times has units of its own, or lists settings."""
    return all(map(table.has_unit, table.numeric)) or lists_settings(table)


def _waveform_tables(tables: list[Table]) -> list[Table]:
    """Each under its header. Simulators write one header for all the runs of a sweep."""
    found = list[Table]()
    for table in substantial(tables):
        table = under_own_header(table, _has_header)
        alike = found and found[-1].page is table.page and found[-1].used == table.used
        if alike and not _has_header(table) and _has_header(found[-1]):
            table = table if _is_other(table) else table.with_header(found[-1].header)
        found.append(table)
    if any(map(_has_header, found)):
        return [table for table in found if _has_header(table) or not _is_other(table)]
    return found


def _columns(table: Table) -> list[int]:
    """The column of the times, and that of the values."""
    if table.page.keys.columns is not None:
        names = stated_columns(table, ("time", "value"))
        if not {"time", "value"} <= set(names):
            raise InputError('columns must have "time" and "value".')
        return [names.index("time"), names.index("value")]
    columns = table.numeric
    kinds = [table.title(column).quantity for column in columns]
    if len(columns) == 3 and kinds[:2] == ["count", "time"]:
        columns, kinds = columns[1:], kinds[1:]
    if len(columns) != 2:
        titles = f" ({', '.join(table.titles)})" if table.titles else ""
        raise table.error(
            0,
            f"There are {len(columns)} columns{titles}. "
            'Choose, as in columns = ["time", "-", "value"].',
        )
    return columns[::-1] if kinds[0] != "time" == kinds[1] else columns


def _without_blank_ends(table: Table, columns: list[int], periodic: bool) -> Table:
    """A scope writes times with no value where its screen is wider than its record."""
    table = table.without_empty_rows(columns)
    filled = [row for row, cell in enumerate(table.cells(columns[1])) if cell != ""]
    if not filled or len(rows := table.rows[filled[0] : filled[-1] + 1]) == len(table.rows):
        return table
    if periodic:
        span = f"from {table.page.place(rows[0])} to {table.page.place(rows[-1])}"
        table.warn(f"Rows with no value at its ends are left out, so one period is {span}.")
    return table.with_rows(rows)


def _values(table: Table, column: int, numbers: Array, scale: float | None) -> Array:
    if (overload := np.abs(numbers) >= _OVERLOAD).any():
        message = f"That value is an instrument's mark for an overload. {MEND}"
        raise table.error(int(overload.argmax()), message, column)
    # V(na) is at a node of that name.
    title = parse_title(re.sub(r"^[VvIi]\([a-z]{1,3}\)", "", table.title(column).text))
    factor = next((u.factor for u in title.units_of("value")[::-1] if u.factor > 0), 1.0)
    if any(table.cell_units(column, "value")):
        numbers = numbers * table.factors(column, "value", factor)
    elif scale is None and (factor != 1 or re.search(r"\d\d", "".join(title.odd))):
        table.warn(
            f"The values of '{title.text}' multiply the source as they stand. Set scale"
            f"{'' if title.odd else f' = {factor:g}'} to convert them, or scale = 1 if the source "
            "allows for it."
        )
    return numbers if scale is None else numbers * number("scale", scale)


def _in_order(table: Table, times: Array, values: Array) -> Indices:
    """The rows by rising time, with two at a jump."""
    if len(times) < 2 or not np.ptp(times):
        raise table.error(0, "A waveform needs two or more rows, with different times.")
    direction = 1 if times[-1] >= times[0] else -1
    if len(wrong := np.flatnonzero(direction * np.diff(times) < 0)):
        raise table.error(
            wrong[0] + 1,
            f"The time {times[wrong[0] + 1]:g} does not follow {times[wrong[0]]:g} s. Times must "
            'rise; if they are in the second column, set columns = ["value", "time"].',
        )
    rows = np.arange(len(times))[::direction]
    rows = rows[np.append(True, (np.diff(times[rows]) != 0) | (np.diff(values[rows]) != 0))]
    if len(crowded := rows[2:][times[rows[2:]] == times[rows[:-2]]]):
        raise table.error(
            crowded[0],
            f"The time {times[crowded[0]]:g} s has three values, and a jump has only two. "
            "Save the times with more digits.",
        )
    return rows


def read_waveform(
    file: str | Path,
    *,
    periodic: bool = False,
    columns: Sequence[str] | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    table: str | int | None = None,
    interval: float | None = None,
    scale: float | None = None,
) -> Tabulated:
    """A waveform from a file of times and values. A time that is given twice is a jump.

    The forms of the file, and the keywords that are not listed here, are as in `read_bh_curve`.

    Args:
        periodic: Whether it repeats. Its last row is then one period after its first.
        columns: Such as ["time", "-", "value"]. By default the header says, or time comes first.
        time_unit: "s", "ms", "us", "ns" or "ps". By default the file's, or seconds.
        interval: The seconds between samples, where the column of times counts them.
        scale: A factor on the values. A unit in their header is never applied.
    """
    tables = read_tables(Path(file), sheet, Keys(columns, decimal))
    candidates = _waveform_tables(tables)
    if table is None and len(candidates) > 1:
        refuse_continuation(tables, candidates[0], candidates[0].numeric[:1])
    chosen = choose_table(candidates, table)
    if not periodic and (repeat := _REPEAT.search("\n".join(chosen.above))):
        raise chosen.error(0, f"'{repeat[0].strip()}' is not obeyed. Set periodic = true.")
    order = _columns(chosen)
    refuse_continuation(tables, chosen, order[:1])
    chosen = _without_blank_ends(chosen, order, periodic)
    times, values = chosen.numbers(order)
    times = read_times(chosen, order[0], times, time_unit, interval)
    values = _values(chosen, order[1], values, scale)
    rows = _in_order(chosen, times, values)
    read = {order[0]: ("the time", times, "s"), order[1]: ("the value", values, "")}
    by_title = chosen.title(order[0]).quantity == "time" and time_unit is None and interval is None
    tell(chosen, read, order[:1] if by_title else ())
    return Tabulated(times[rows], values[rows], periodic)
