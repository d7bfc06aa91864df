"""Waveforms from text files."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dolfinx_hmm.errors import InputError, choice
from dolfinx_hmm.macro.waveforms import Tabulated
from dolfinx_hmm.readers.tables import (
    name_and_unit,
    read_tables,
    refuse_continuation,
    stated_columns,
)

_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_TIME = re.compile(r"t|time\b.*|time_.*|zeit|temps", re.IGNORECASE)


def read_waveform(
    file: str | Path,
    *,
    periodic: bool = False,
    columns: Sequence[str] | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
) -> Tabulated:
    """A waveform from a file of times and values. The values multiply a source as they stand.

    Args:
        file: A text file; see `read_bh_curve` for the forms that it may take.
        periodic: Whether it repeats. Its last row is then one period after its first.
        columns: Such as ["time", "-", "value"]. By default the header says, or time comes first.
        time_unit: "s", "ms", "us" or "ns". By default the header's, or seconds.
        decimal: "." or ",", where the numbers leave it open.
    """
    tables = read_tables(Path(file))
    table = tables[0]
    titles = [name_and_unit(title) for title in table.titles()]
    if columns is not None:
        found = stated_columns(table, columns, ("time", "value"))
        if len(found) < 2:
            raise InputError('columns must have "time" and "value".')
        order = [found["time"], found["value"]]
    elif len(order := table.numeric) > 2:
        raise table.error(
            0,
            f'There are {len(order)} columns. Choose, as in columns = ["time", "-", "value"].',
        )
    else:
        named = [titles[k] for k in order] if titles else []
        is_time = [bool(_TIME.fullmatch(name)) or unit.lower() in _SECONDS for name, unit in named]
        order = order[::-1] if is_time == [False, True] else order

    unit = time_unit or (titles[order[0]][1].lower() if titles else "")
    if not unit and (hint := re.search(r"\b(ms|[uµμ]s|ns|m\w*seconds?)\b", " ".join(table.above))):
        raise table.error(0, f"The text above mentions '{hint[0]}'. State time_unit.")
    if time_unit is None and unit not in ("", *_SECONDS):
        raise table.error(0, f"The time is in '{unit}', which is not known. State time_unit.")
    times, values = table.numbers(order, decimal)
    refuse_continuation(tables, table, order[:1], times[None])
    steps = np.diff(times) * (1 if times[-1] > times[0] else -1)
    if len(wrong := np.flatnonzero(steps <= 0)):
        raise table.error(
            wrong[0] + 1,
            f"The time {times[wrong[0] + 1]:g} does not follow {times[wrong[0]]:g}. "
            "Times must rise; "
            'if they are in the second column, set columns = ["value", "time"].',
        )
    if len(times) < 2:
        raise table.error(0, "A waveform needs two or more rows.")
    rising = np.argsort(times)
    scale = _SECONDS[choice("time_unit", unit or "s", _SECONDS)]
    return Tabulated(times[rising] * scale, values[rising], periodic)
