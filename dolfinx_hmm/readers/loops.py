"""Measured hysteresis loops from text files and workbooks."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.materials.datasheet import Loop
from dolfinx_hmm.materials.law import MU0
from dolfinx_hmm.readers.bh_columns import (
    MAX_POLARIZATION,
    STATE,
    curve_columns,
    fields,
    is_loss,
    titled_columns,
    titled_quantities,
)
from dolfinx_hmm.readers.bh_curve import has_h_unit, refuse_small_h
from dolfinx_hmm.readers.cycles import (
    after_first_magnetization,
    half_waves,
    is_half_cycle,
    whole_cycles,
)
from dolfinx_hmm.readers.tables import Keys, read_tables
from dolfinx_hmm.readers.tables.report import tell, tell_unused
from dolfinx_hmm.readers.tables.selection import stated_columns, substantial, under_own_header
from dolfinx_hmm.readers.tables.table import Table
from dolfinx_hmm.readers.tables.titles import parse_title

# Fewer points cannot outline a loop.
_LEAST_POINTS = 8
# Of peak H times peak B. A good steel driven to 100 kA/m still has ten times this area.
_LEAST_AREA = 1e-4
# Of the span of B: a longer step is a leap from the end of one branch to the start of another.
_LONGEST_STEP = 0.75
# So many rows may follow the last cycle unremarked, as an overlap with its start.
_OVERLAP = 2
# Of the spans of H and B: two branches that end so near each other are one loop's.
_SAME_TIPS = 0.02
_KEEPS_ITS_SIGN = (
    "B keeps its sign, as on a first magnetization curve, a part of a loop or a biased one. Give "
    "whole symmetric loops, and choose them with sheet or columns."
)
_SETTING = re.compile(r"\w+\s*=")

# The column of H, that of B or J, and whether it is J.
Pair = tuple[int, int, bool]


class Record(NamedTuple):
    table: Table
    h: Array
    b: Array


class _IsCurve(InputError):
    """A table holds a first magnetization curve, as a workbook may beside its loops."""


def _with_headers(tables: list[Table]) -> list[Table]:
    """Each under its own header or the one before it. "Bmax = 1.5 (T)" is a title, not a header."""
    found: list[Table] = []
    for table in substantial(tables):
        lines = [line for line in table.header if not _SETTING.match(line.strip('#%!/" \t'))]
        table = under_own_header(
            table.with_header(lines),
            lambda t: bool(titled_columns(t)) and not any(map(_SETTING.match, t.titles)),
        )
        if is_loss(table) and not titled_columns(table):
            continue
        for before in found[-1:] if not titled_columns(table) else ():
            if before.page is table.page and before.used == table.used and titled_columns(before):
                table = table.with_header(before.header)
        found.append(table)
    return found


def _named_pairs(table: Table, names: list[str]) -> list[Pair]:
    h, b, j = ([k for k, name in enumerate(names) if name == wanted] for wanted in "HBJ")
    h = h * 2 if len(h) == 1 and len(b or j) == 2 else h  # Two branches over one H
    if not h or len(b or j) != len(h):
        raise table.error(0, f"Each loop needs one column of H, and one of B or J. {STATE}")
    return [(one, other, not b) for one, other in zip(h, b or j, strict=True)]


def _pairs(table: Table) -> list[Pair]:
    if table.page.keys.columns is not None:
        return _named_pairs(table, stated_columns(table, ("H", "B", "J"), repeats=True))
    if titled_columns(table):
        # A whole pair is a loop, whatever else its titles say.
        every = [t.quantity * (not t.qualifiers) for t in map(parse_title, table.titles)]
        paired = every.count("H") == max(map(every.count, "BJ")) > 1
        return _named_pairs(table, every if paired else titled_quantities(table))
    if len(table.used) % 2 or len(table.used) == 2 or set(titled_quantities(table)) - {"other"}:
        found = curve_columns(table)
        return [(found["H"], found["B"], False)]
    pairs = []
    for k in range(0, len(table.used), 2):
        two = replace(table, used=table.used[k : k + 2], header=[])
        found = curve_columns(two)
        pairs.append((k + found["H"], k + found["B"], False))
    return pairs


def _loop(table: Table, rows: Indices, h: Array, b: Array) -> Loop:
    """One cycle that starts at the first of these rows, checked and in the order of time."""
    if h[0] == h[-1] and b[0] == b[-1]:
        h, b = h[:-1], b[:-1]
    if len(h) < _LEAST_POINTS:
        raise table.error(rows[0], f"The loop has {len(h)} points. Give at least {_LEAST_POINTS}.")
    steps = np.roll(b, -1) - b
    if np.abs(steps).max() > _LONGEST_STEP * np.ptp(b):
        raise table.error(
            rows[np.abs(steps).argmax() % len(rows)],
            "B leaps across the loop after this row. List the points in the order of time.",
        )
    if h[b.argmax()] < h[b.argmin()]:
        raise table.error(rows[0], "B falls as H rises. Change the sign of one of them.")
    area = (h + np.roll(h, -1)) @ steps / 2
    if abs(area) < _LEAST_AREA * np.abs(h).max() * np.abs(b).max():
        raise table.error(rows[0], "The curve encloses no area, so it is no hysteresis loop.")
    return Loop(h, b) if area > 0 else Loop(h[::-1].copy(), b[::-1].copy())


def _split(table: Table, h: Array, b: Array) -> list[Loop]:
    """The loops in one pair of columns."""
    rows = np.flatnonzero(np.append(True, (np.diff(h) != 0) | (np.diff(b) != 0)))
    h, b = h[rows], b[rows]
    start = after_first_magnetization(h, b)
    cycles, rest = whole_cycles(h, b, start)
    loops = [_loop(table, rows[cycle], h[cycle], b[cycle]) for cycle in cycles]
    rows, h, b, waves = rows[rest:], h[rest:], b[rest:], half_waves(b)[rest:]
    if loops and len(rows) <= _OVERLAP:
        return loops
    if loops and waves[-1] - waves[0] <= 2:
        table.warn(f"The last {len(rows)} rows are no whole cycle, and are left out.", rows[0])
        return loops
    if len(rows) > _OVERLAP and is_half_cycle(h, b):
        end = -1 if h[-1] == -h[0] and b[-1] == -b[0] else None
        return [_loop(table, rows, np.append(h[:end], -h[:end]), np.append(b[:end], -b[:end]))]
    if not start and waves[-1] == 0:
        raise table.error(rows[0], _KEEPS_ITS_SIGN)
    raise table.error(
        rows[0],
        f"The loop from H = {h[0]:g} A/m, B = {b[0]:g} T does not close, or is not symmetric "
        "about the origin. Give a whole cycle with no offset, or one branch from tip to tip.",
    )


def _joined(one: Record, other: Record) -> Record | None:
    """The loop, if these are its two branches: each runs from tip to tip, in either sense."""
    sides = []
    for _, h, b in (one, other):
        alike = np.allclose(np.ptp([h, b], axis=1), np.ptp(one[1:], axis=1), rtol=_SAME_TIPS)
        if not (alike and len(h) > _OVERLAP and is_half_cycle(h, b)):
            return None
        sides.append(np.interp(0, np.sort(b), h[b.argsort()]))
    if sides[0] * sides[1] > 0:  # The coercive fields of two loops, each of which is half given
        return None
    way = 1 if (one.b[-1] - one.b[0]) * (other.b[-1] - other.b[0]) < 0 else -1
    rows = one.table.rows + other.table.rows[::way]
    h, b = (np.append(u, v[::way]) for u, v in zip(one[1:], other[1:], strict=True))
    return Record(one.table.with_rows(rows), h, b)


def _records(table: Table) -> list[Record]:
    records, read = list[Record](), dict[int, tuple[str, Array, str]]()
    for h_column, b_column, is_j in _pairs(table):
        part = table.without_empty_rows([b_column] if h_column in read else [h_column, b_column])
        h, b = fields(part, [h_column, b_column], is_j)
        tip = int(np.abs(b).argmax())
        if not 0 < abs(b[tip]) - MU0 * abs(h[tip]) <= MAX_POLARIZATION:
            raise part.error(tip, f"No steel has {b[tip]:g} T at {h[tip]:g} A/m. {STATE}")
        if not has_h_unit(part, h_column):
            refuse_small_h(part, np.abs(h).argmax(keepdims=True), np.abs(h), np.abs(b))
        read |= {h_column: ("H", h, "A/m"), b_column: ("BJ"[is_j], b - is_j * MU0 * h, "T")}
        whole = records and _joined(records[-1], Record(part, h, b))
        records[len(records) - bool(whole) :] = [whole or Record(part, h, b)]
    if all(record.b.min() >= 0 and (np.diff(record.h) > 0).all() for record in records):
        raise _IsCurve(*table.error(0, _KEEPS_ITS_SIGN).args)
    tell(table, read, read if table.page.keys.columns is None and titled_columns(table) else ())
    return records


def read_loops(
    file: str | Path,
    *,
    columns: Sequence[str] | None = None,
    h_unit: str | None = None,
    b_unit: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> list[Loop]:
    """The symmetric hysteresis loops of a file, from the lowest peak of B to the highest.

    They may each have a table, a sheet or a pair of columns, or follow each other in one table.
    A loop's two branches may stand side by side, over one column of H or two.
    Each is returned as one cycle in the order of time, whose last point leads back to its first.

    The keywords are those of `read_bh_curve`. The names in `columns` repeat for loops side by side.
    """
    tables = read_tables(Path(file), sheet, Keys(columns, decimal, h_unit, b_unit))
    candidates, loops, used = _with_headers(tables), list[Loop](), []
    failure = InputError(f"{file} holds losses, but no loops of H and B. Is it the right file?")
    for table in candidates:
        try:
            loops += [loop for record in _records(table) for loop in _split(*record)]
            used.append(table)
        except InputError as error:
            headed = [other.page for other in candidates if titled_columns(other)]
            is_summary = {"f", "loss"} & {parse_title(title).quantity for title in table.titles}
            is_bare = headed and table.page not in headed
            if not (isinstance(error, _IsCurve) or is_summary or is_bare):
                raise
            failure = error
    if not loops:
        raise failure
    tell_unused(tables, used)
    return sorted(loops, key=lambda loop: np.ptp(loop.b))
