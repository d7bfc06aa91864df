"""Tables of a material's loss against flux density and frequency, from text files and workbooks."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations, groupby, pairwise
from pathlib import Path

import numpy as np

from dolfinx_hmm.errors import InputError
from dolfinx_hmm.materials.datasheet import LossTable
from dolfinx_hmm.readers.loss_columns import MAX_B, STATE, headed, stated_kinds, untitled_kinds
from dolfinx_hmm.readers.loss_points import LossColumns, Point
from dolfinx_hmm.readers.loss_words import prepare
from dolfinx_hmm.readers.tables import Keys, read_tables
from dolfinx_hmm.readers.tables.cells import MEND
from dolfinx_hmm.readers.tables.report import tell_unused
from dolfinx_hmm.readers.tables.selection import choose_table, lists_settings
from dolfinx_hmm.readers.tables.table import Table
from dolfinx_hmm.readers.text import warn

# A loss may be off by the first share through rounding and scatter, but never by the second.
_SCATTER, _MISTAKE = 0.02, 0.2
# In a long series of measurements one point in so many may be further off. The fit bears that.
_LONG, _OUTLIERS = 300, 100
# In tesla. A table that ends below this has had a unit applied that is not its own.
_LEAST_TOP_B = 0.005
_CHOOSE = "If the file holds several steels or directions, choose with columns, sheet or table."


def _loss_tables(tables: list[Table]) -> list[LossColumns]:
    """Those whose headers name a loss and its B. One with no header has that before it."""
    every = list[LossColumns]()
    for table, kinds in map(headed, tables):
        if not any(kinds) and lists_settings(table):
            continue
        for before in every[-1:] if not any(kinds) else ():
            if (other := before.table).page is table.page and other.used == table.used:
                table = replace(table, header=other.header, parsed=other.parsed)
                kinds = before.kinds
        every.append(LossColumns(table, list(kinds)))
    named = [one for one in every if "loss" in one.kinds]
    whole = [one for one in named if one.has_an_axis]
    # Beside a whole table, one with no header is of losses only if its title has a frequency.
    bare = [one for one in every if not any(one.kinds) and (not whole or one.titled_frequencies())]
    if not (found := [one for one in every if one in (whole or named) + bare]):
        if tables[0].page.keys.columns is None or not every:
            header = f" among {', '.join(tables[0].titles)}" * bool(tables[0].titles)
            raise tables[0].error(0, f"No column holds a loss{header}. {STATE}")
        return every
    return found


def _series(one: LossColumns) -> list[list[Point]]:
    if one.keys.columns is not None:
        one.kinds = stated_kinds(one.table)
    elif any(one.kinds):
        one.orient()
    else:
        one.kinds = untitled_kinds(one.table)
    return [_measured(points) for points in one.series()]


def _all_series(found: list[LossColumns]) -> list[list[Point]]:
    """A sheet that cannot be read is left out, if it is unlike another that can."""
    series, failures = list[list[Point]](), dict[LossColumns, InputError]()
    for one in found:
        try:
            series += _series(one)
        except InputError as error:
            failures[one] = error
    read = [one for one in found if one not in failures]
    for one, failure in failures.items():
        if not read or any(o.table.page is one.table.page or o.kinds == one.kinds for o in read):
            raise failure
        warn(f"{failure} That sheet is left out.")
    return series


def _measured(points: list[Point]) -> list[Point]:
    """Without the origin, and without a loss at 0 Hz, which is an extrapolation."""
    kept = []
    for point in points:
        if np.isnan(point[:2]).any():
            raise InputError(f"{point.place}: This loss has no B or no frequency. {MEND}")
        if min(point[:3]) < 0:
            raise InputError(f"{point.place}: A frequency, B or loss is never negative. {MEND}")
        if point.b > MAX_B:
            raise InputError(
                f"{point.place}: B = {point.b:g} T is too high. State b_unit or columns."
            )
        if point.frequency and point.b:
            kept.append(point)
    if zeros := [point for point in kept if not point.loss]:
        warn(f"{zeros[0].place}: A loss of 0 is left out ({len(zeros)} in this column).")
    return [point for point in kept if point.loss]


def _order(point: Point) -> tuple[float, ...]:
    return *point.conditions, point.frequency, point.b


def _refuse_rivals(series: list[list[Point]]) -> None:
    """Two columns or tables over the same B at the same frequency are two sets of data."""
    curves: dict[tuple[float, ...], list[list[Point]]] = {}
    for points in series:
        for key, curve in groupby(sorted(points, key=_order), lambda p: _order(p)[:-1]):
            curves.setdefault(key, []).append(list(curve))
    for (*_, frequency), rivals in curves.items():
        for one, other in combinations(rivals, 2):
            overlap = max(one[0].b, other[0].b) < min(one[-1].b, other[-1].b)
            if overlap and [p[:3] for p in one] != [p[:3] for p in other]:
                raise InputError(
                    f"{other[0].place}: These are other losses at {frequency:g} Hz than those of "
                    f"{one[0].place}. {_CHOOSE}"
                )


def _distinct(points: list[Point]) -> list[Point]:
    kept, allowed = [], len(points) // _OUTLIERS * (len(points) > _LONG)
    for _, same in groupby(sorted(points, key=_order), _order):
        first, *repeats = same
        for point in repeats:
            if abs(point.loss / first.loss - 1) > _SCATTER and (allowed := allowed - 1) < 0:
                raise InputError(
                    f"{point.place}: {point.b:g} T at {point.frequency:g} Hz has another loss at "
                    f"{first.place}. Keep one. {_CHOOSE}"
                )
        kept.append(first)
    return kept


def _lower_bounds(points: Iterable[Point]) -> list[tuple[Point, float, str]]:
    """The loss rises with B and with the frequency. The points are sorted by both."""
    curves = [list(curve) for _, curve in groupby(points, lambda p: p.frequency)]
    bounds = [(p, low.loss, f"{low.b:g} T") for curve in curves for low, p in pairwise(curve)]
    for slower, faster in pairwise(curves):
        log_b, log_loss = np.log([p[1:3] for p in slower]).T
        for point in faster:
            if point.b >= slower[0].b:
                bound = np.exp(np.interp(np.log(point.b), log_b, log_loss))
                bounds.append((point, bound, f"{slower[0].frequency:g} Hz"))
    return bounds


def _check_growth(points: list[Point], unit: str) -> None:
    bounds = []
    for _, alike in groupby(points, lambda p: p.conditions):
        bounds += _lower_bounds(alike)
    if not bounds:
        return
    bounds.sort(key=lambda entry: entry[0].loss / entry[1])
    point, bound, where = bounds[len(bounds) // _OUTLIERS if len(points) > _LONG else 0]
    message = (
        f"{point.place}: {point.loss:.4g} {unit} at {point.b:g} T and {point.frequency:g} Hz is "
        f"less than the {bound:.4g} {unit} at {where}. A loss rises with both. Check these values, "
        "their units and the columns."
    )
    if point.loss < (1 - _MISTAKE) * bound:
        raise InputError(message)
    if point.loss < (1 - _SCATTER) * bound:
        warn(message)


def read_loss_table(
    file: str | Path,
    *,
    columns: Sequence[str] | None = None,
    b_unit: str | None = None,
    loss_unit: str | None = None,
    frequency: float | None = None,
    frequency_unit: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    table: str | int | None = None,
    density: float | None = None,
    per_volume: bool = False,
) -> LossTable:
    """The losses of a data sheet: columns, a matrix, or a block or a sheet for each frequency.

    All the tables of losses in the file are read together. The keywords override its headers, and
    settle what they leave open. Those that are not listed here are as in `read_bh_curve`.

    Args:
        columns: Of "f", "B", "J", "loss", "duty", "falling", "bias", "T" and "H", with
            "-" to skip one. Names may repeat.
        loss_unit: Such as "W/kg", "W/lb", "mW/g" or "kW/m3".
        frequency: Of a single table of B and loss.
        frequency_unit: "Hz", "kHz" or "MHz", for `frequency` and for the file's that have none.
        sheet: The only one to read, by its name or its number from 1.
        table: The only one to read, by words of its title or its number from 1.
        density: In kg/m³, between a loss per volume and one per mass.
        per_volume: Whether the table is wanted in W/m³, as a ferrite's is, and not in W/kg.
    """
    if isinstance(loss_unit, str):
        loss_unit = loss_unit.replace("³", "3")
    keys = Keys(
        columns, decimal, None, b_unit, loss_unit, frequency_unit, frequency, density, per_volume
    )
    tables = read_tables(Path(file), sheet, keys, prepare)
    found = _loss_tables(tables)
    if table is not None or frequency is not None:
        chosen = choose_table([one.table for one in found], table)
        found = [one for one in found if one.table is chosen]
    series = _all_series(found)
    tell_unused(tables, [one.table for one in found])
    if not (points := [point for column in series for point in column]):
        raise found[0].table.error(0, "No loss is given at a B and a frequency above 0.")
    if (top := max(points, key=lambda p: p.b)).b < _LEAST_TOP_B:
        raise InputError(f"{top.place}: The highest B is only {top.b:g} T. Check b_unit.")
    if odd := [point for point in points if point.polarization != points[0].polarization]:
        raise InputError(
            f"{odd[0].place}: Some losses are given against B, and others against J. "
            "State which it is with columns, or choose with sheet or table."
        )
    _refuse_rivals(series)
    points = _distinct(points)
    _check_growth(points, "W/m³" if per_volume else "W/kg")
    f, b, loss, precision, h = np.transpose([(*p[:4], p.h) for p in points])
    how = np.array([p.conditions for p in points])
    duty, falling, bias, temperature = np.where(np.isinf(how), np.nan, how).T
    try:
        return LossTable(
            *(f, b, loss),
            polarization=points[0].polarization,
            per_volume=per_volume,
            duty=duty,
            falling=falling,
            bias=np.nan_to_num(bias),
            temperature=temperature,
            h=h,
            precision=precision,
        )
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
