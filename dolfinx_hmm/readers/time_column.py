"""The times of a waveform table, from a column of times or one that counts samples."""

import re
import warnings

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError, ModelWarning, choice, positive
from dolfinx_hmm.readers.tables.cells import numeral_and_unit, to_float
from dolfinx_hmm.readers.tables.delimited import split
from dolfinx_hmm.readers.tables.table import Table
from dolfinx_hmm.readers.tables.units import seconds, spice

_TIME_UNITS = ("s", "sec", "seconds", "ms", "us", "µs", "ns", "ps")
# Fewer rows at whole seconds may well be the corners of a slow ramp.
_MANY_SAMPLES = 20
_TIME = re.compile(r"t|time\b.*|time_.*|zeit|temps", re.IGNORECASE)
_COUNTER = re.compile(
    r"(sample|point|step|row)s?[ _]?(no\.?|nr\.?|number|index|#)?|index|idx|sequence|seq"
    r"|n|no\.?|nr\.?|number|count",
    re.IGNORECASE,
)
_NOT_SECONDS = re.compile(
    r"min(ute)?s?|h|hrs?|hours?|deg(ree)?s?|rad|angle|theta|freq(uency)?|k?hz|cycles|periods",
    re.IGNORECASE,
)
_SMALL_UNIT = re.compile(
    r"(?<![^\W_])([mnuµμ][sS](?!/)|(?i:[mnuµμ]secs?|(milli|mi[ck]ro|nano|m)se[ck][ou]nd\w*))"
    r"(?![^\W_])"
)
_SAMPLING = re.compile(
    r"increment|interval|sampl\w*[ _]?(rate|period|freq|time)|delta[ _]?[tx]|\b(dt|fs|[tx]inc)\b",
    re.IGNORECASE,
)
_SET_INTERVAL = 'Set interval to the seconds between samples, or time_unit = "s" if they are times.'


def _words(name: str) -> list[str]:
    """Those of "time_msec" or "TimeMs"."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))


def _unit_in_name(name: str) -> str:
    """From "time_usec", "Second" or "angle_deg", but not from the first word of "US mains"."""
    words = _words(name) if name[:1].isalpha() else []
    timed = len(words) > 1 and _TIME.fullmatch(words[0])
    for word in reversed(words):
        if seconds(word) and (timed or (word == name and (word[0].islower() or len(word) > 2))):
            return word
        if _NOT_SECONDS.fullmatch(word) and (timed or len(word) > 1):
            return word
    return ""


def names_time(table: Table, column: int) -> bool:
    name, unit = table.title(column)
    return bool(_TIME.fullmatch(name) or seconds(unit) or seconds(_unit_in_name(name)))


def names_counter(table: Table, column: int) -> bool:
    name, unit = table.title(column)
    return not seconds(unit) and bool(_COUNTER.fullmatch(name) or _COUNTER.fullmatch(unit))


def _titled_unit(table: Table, column: int) -> float | None:
    name, unit = table.title(column)
    if not (unit := unit or _unit_in_name(name)) or names_counter(table, column):
        return None
    if (scale := seconds(unit)) is None:
        raise table.error(0, f"The time is in '{unit}', which is not known. State time_unit.")
    return scale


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
    counts = bool((np.diff(numbers) == 1).all() and numbers[0] % 1 == 0)
    sampled = _SAMPLING.search(table.notes) and not names_time(table, column)
    regular = not (numbers % 1).any() and len(set(np.diff(numbers))) == 1
    if (regular and names_counter(table, column)) or (counts and sampled):
        raise table.error(0, f"The column of times counts samples. {_SET_INTERVAL}")
    if hint := _SMALL_UNIT.search(table.notes):
        raise table.error(0, f"The text above mentions '{hint[0]}'. State time_unit.")
    if counts and len(numbers) >= _MANY_SAMPLES:
        warnings.warn(
            f"{table.page.path}: The times {numbers[0]:g}, {numbers[1]:g}, … are taken as seconds, "
            f"but may count samples. {_SET_INTERVAL}",
            ModelWarning,
            stacklevel=4,
        )


def _cell_factor(unit: str) -> float | None:
    return seconds(unit) or spice(unit)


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

    units = table.cell_units(column, _cell_factor)
    if time_unit is not None:
        scale = seconds(str(time_unit)) or seconds(choice("time_unit", time_unit, _TIME_UNITS))
    elif (scale := _titled_unit(table, column)) is None and not any(units):
        _check_plain_seconds(table, column, numbers)
    times: Array = numbers * table.factors(column, _cell_factor, scale or 1.0)
    times = _add_up_relative(table, column, times, units)
    # Rounded, so that 1m and 1000u are the same time.
    return np.array([float(f"{time:.15g}") for time in times]) if any(units) else times
