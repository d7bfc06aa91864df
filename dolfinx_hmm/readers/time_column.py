"""The times of a waveform table, from a column of times or one that counts samples."""

import re

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError, choice, positive
from dolfinx_hmm.readers.tables.cells import numeral_and_unit, to_float
from dolfinx_hmm.readers.tables.delimited import split
from dolfinx_hmm.readers.tables.table import Table
from dolfinx_hmm.readers.tables.units import factor_of, spice

_TIME_UNITS = ("s", "sec", "seconds", "ms", "us", "µs", "ns", "ps")
# Fewer rows at whole seconds may well be the corners of a slow ramp.
_MANY_SAMPLES = 20
_NOT_TIMES = re.compile(
    r"(?i)angle|theta|cycles|periods|hour|(?<![a-z])(deg|rad|min(ute)?s?\b|hrs?\b|days)"
)
_SAMPLING = re.compile(
    r"increment|interval|sampl\w*[ _]?(rate|period|freq|time)|delta[ _]?[tx]|\b(dt|fs|[tx]inc)\b",
    re.IGNORECASE,
)
_SET_INTERVAL = 'Set interval to the seconds between samples, or time_unit = "s" if they are times.'


def _check_title(table: Table, column: int) -> None:
    """One that names nothing may be a part of any text."""
    title = table.title(column)
    fault = title.name_fault(way_out="") or title.unit_fault("time")
    if not title.units_of("time") and (other := _NOT_TIMES.search(title.text)):
        raise table.error(
            0, f"The time seems to be in '{other[0]}'. Convert it, or state time_unit."
        )
    if fault and title.quantity in ("time", "f"):
        raise table.error(0, f"{fault} Or state time_unit.")


def _stated_clock(table: Table) -> tuple[float, float] | None:
    """The start and the increment, where a header has their names over their values (Rigol)."""
    if len(table.header) < 2:
        return None
    names, values = (split(line, table.page.delimiter) for line in table.header[-2:])
    settings = dict(zip(map(str.lower, names), values, strict=False))
    parts = [numeral_and_unit(settings.get(key, "")) for key in ("start", "increment")]
    start, increment = (
        to_float(part[0], "," if "," in part[0] else ".") if part and not part[1] else None
        for part in parts
    )
    if start is None or increment is None or not 0 < increment < np.inf:
        return None
    return start, increment


def _check_plain_seconds(table: Table, column: int, numbers: Array) -> None:
    """Numbers with no unit are seconds, unless something suggests otherwise."""
    quantity = table.title(column).quantity
    counts = bool((np.diff(numbers) == 1).all() and numbers[0] % 1 == 0)
    sampled = _SAMPLING.search(table.notes) and quantity != "time"
    regular = not (numbers % 1).any() and len(set(np.diff(numbers))) == 1
    if (regular and quantity == "count") or (counts and sampled):
        raise table.error(0, f"The column of times counts samples. {_SET_INTERVAL}")
    if counts and len(numbers) >= _MANY_SAMPLES:
        times = f"The times {numbers[0]:g}, {numbers[1]:g}, …"
        table.warn(f"{times} are taken as seconds, but may count samples. {_SET_INTERVAL}")


def _add_up_relative(table: Table, column: int, times: Array, units: list[str]) -> Array:
    """In SPICE "+1m" is 1 ms after the row above. Instruments put a + before any time instead."""
    cells = [str(cell) for cell in table.cells(column)]
    unsigned_start = cells[0][0] not in "+-−"
    unlike_instrument = any(units) or (np.diff(times) <= 0).any()
    if any(map(spice, units)) or (unsigned_start and unlike_instrument):
        for row in range(1, len(times)):
            times[row] += times[row - 1] if cells[row].startswith("+") else 0
    return times


def read_times(
    table: Table, column: int, numbers: Array, time_unit: str | None, interval: float | None
) -> Array:
    """The numbers of a column in seconds."""
    if interval is not None and time_unit is not None:
        raise InputError("interval is in seconds, and takes the place of time_unit. Give one.")
    start, increment = _stated_clock(table) or (0.0, None)
    if interval is not None:
        increment = positive("interval", interval)
    if increment is not None and not (numbers % 1).any():
        return start + numbers * increment
    if interval is not None:
        raise table.error(0, "interval needs a column that counts samples. This one does not.")

    units, title = table.cell_units(column, "time"), table.title(column)
    if time_unit is not None and not factor_of(str(time_unit), "time"):
        choice("time_unit", time_unit, _TIME_UNITS)
    if time_unit is None:
        _check_title(table, column)
        if not (title.units or any(units)):
            _check_plain_seconds(table, column, numbers)
    if title.quantity != "time" and not title.asides:
        table = table.with_header([])
    times: Array = numbers * table.scale(column, "time", "time_unit", time_unit)
    times = _add_up_relative(table, column, times, units)
    # Rounded, so that 1m and 1000u are the same time.
    return np.array([float(f"{time:.15g}") for time in times]) if any(units) else times
