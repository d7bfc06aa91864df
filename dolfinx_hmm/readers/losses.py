"""Tables of a material's loss against flux density and frequency, from text files and workbooks."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, groupby, pairwise
from pathlib import Path

import numpy as np

from dolfinx_hmm.errors import InputError, ModelWarning, choice, positive
from dolfinx_hmm.materials.datasheet import LossTable
from dolfinx_hmm.materials.units import FREQUENCY_UNITS, LOSS_UNITS
from dolfinx_hmm.readers.loss_columns import (
    AXES,
    LOSS,
    MAX_B,
    NOT_LOSS,
    STATE,
    Heading,
    decimal_mark,
    headings,
    stated_headings,
    untitled_headings,
    with_numbers_as_header,
)
from dolfinx_hmm.readers.loss_points import Keys, LossColumns, Point
from dolfinx_hmm.readers.loss_words import loss_units_in, prepare
from dolfinx_hmm.readers.tables import read_tables
from dolfinx_hmm.readers.tables.selection import choose_table, lists_settings
from dolfinx_hmm.readers.tables.table import Table
from dolfinx_hmm.readers.tables.units import B_UNITS

# A loss may be off by the first share through rounding and scatter, but never by the second.
_SCATTER, _MISTAKE = 0.02, 0.2
# In a long series of measurements one point in so many may be further off. The fit bears that.
_LONG, _OUTLIERS = 300, 100
# In tesla. A table that ends below this has had a unit applied that is not its own.
_LEAST_TOP_B = 0.005
_CHOOSE = "If the file holds several steels or directions, choose with columns, sheet or table."
_RMS_FLUX = re.compile(r"(?<![a-z])[BJ][\W_]*(?:[mk]?T[\W_]*)?(?:rms|eff)", re.IGNORECASE)
_WHOLE_SWING = re.compile(
    r"(?<![a-z])[BJ][\W_]*(?:[mk]?T[\W_]*)?(?:pk?[\W_]*pk?|peak[\W_]*(?:to[\W_]*)?peak)(?![a-z])"
    r"|(?:Δ|∆|delta[ _]?)[BJ](?![a-z]|\s*/\s*2)",
    re.IGNORECASE,
)

Headed = tuple[Table, list[Heading]]


def _is_about_losses(table: Table) -> bool:
    """For a matrix whose header has only values: a data sheet has such of H and of VA/kg too."""
    for text in [*table.above[::-1], table.page.sheet or ""]:
        if loss_units_in(text) or LOSS.search(text):
            return True
        if NOT_LOSS.search(text):
            return False
    return True


def _own_headings(table: Table, mark: str) -> list[Heading]:
    first, *others = headings(table, mark)
    if sum(h.has_value for h in others) > 1 or first.kind in AXES:
        kind = "loss" if _is_about_losses(table) else "other"
        others = [replace(h, kind=kind) if h.has_value and not h.kind else h for h in others]
    return [first, *others]


def _loss_tables(tables: list[Table], stated: bool, decimal: str | None) -> list[Headed]:
    """All but those whose headers name other things. One with no header has that before it."""
    found, others = list[Headed](), list[Headed]()
    before: Headed | None = None
    for table in tables:
        mark = decimal_mark(table, decimal)
        table = with_numbers_as_header(table, mark)
        if lists_settings(table) and not any(h.kind for h in headings(table, mark)):
            continue
        own = _own_headings(table, mark)
        if any(h.kind for h in own):
            before = table, own
        elif before and before[0].page is table.page and before[0].used == table.used:
            table, own = replace(table, header=before[0].header), before[1]
        kinds = {h.kind for h in own}
        (found if "loss" in kinds or not kinds & {"other", "H"} else others).append((table, own))
    if not found and not (stated and others):
        raise tables[0].error(0, f"No column holds a loss. {STATE}")
    return found or others


def _columns(
    table: Table, found: list[Heading], columns: Sequence[str] | None, keys: Keys
) -> LossColumns:
    if columns is not None:
        return LossColumns(table, stated_headings(table, found, columns), keys)
    if not any(h.kind for h in found):
        return LossColumns(table, untitled_headings(table, keys.decimal), keys)
    for pattern, what in ((_RMS_FLUX, "an RMS"), (_WHOLE_SWING, "a peak-to-peak")):
        if title := next(filter(pattern.search, table.titles), None):
            message = f"'{title}' looks like {what} value. A loss table needs the peak of B or J."
            raise table.error(0, f"{message} Convert it, or state the columns to read.")
    if not any(h.kind == "loss" for h in found):
        raise table.error(0, f"The header names no loss. {STATE}")
    return LossColumns(table, found, keys).oriented()


def _measured(points: list[Point]) -> list[Point]:
    """Without the origin, and without a loss at 0 Hz, which is an extrapolation."""
    kept = []
    for point in points:
        if np.isnan(point[:2]).any():
            raise InputError(f"{point.place}: This loss has no B or no frequency.")
        if min(point[:3]) < 0:
            raise InputError(f"{point.place}: A frequency, a peak B or a loss is never negative.")
        if point.b > MAX_B:
            raise InputError(f"{point.place}: B is {point.b:g} T? State b_unit, or columns.")
        if point.frequency and point.b:
            kept.append(point)
    if zeros := [point for point in kept if not point.loss]:
        message = f"{zeros[0].place}: A loss of 0 is left out ({len(zeros)} in this column)."
        warnings.warn(message, ModelWarning, stacklevel=3)
    return [point for point in kept if point.loss]


def _how(point: Point) -> tuple[float, ...]:
    """Its conditions, in a form that can be sorted."""
    return tuple(-np.inf if value is None else value for value in point.conditions)


def _order(point: Point) -> tuple[float, ...]:
    return *_how(point), point.frequency, point.b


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


def _lower_bounds(points: list[Point]) -> list[tuple[Point, float, str]]:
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
    bounds = [bound for _, alike in groupby(points, _how) for bound in _lower_bounds(list(alike))]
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
        warnings.warn(message, ModelWarning, stacklevel=3)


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
    settle what they leave open.

    Args:
        file: A text file or an .xlsx workbook.
        columns: Of "f", "B", "J", "loss", "duty", "falling", "bias", "T" and "H", with
            "-" to skip one. Names may repeat.
        b_unit: "T", "mT", "G" or "kG".
        loss_unit: Such as "W/kg", "W/lb", "mW/g" or "kW/m3".
        frequency: Of a single table of B and loss.
        frequency_unit: "Hz", "kHz" or "MHz", for `frequency` and for the file's that have none.
        decimal: "." or ",".
        sheet: The only one to read, by its name or its number from 1.
        table: The only one to read, by words of its title or its number from 1.
        density: In kg/m³, between a loss per volume and one per mass.
        per_volume: Whether the table is wanted in W/m³, as a ferrite's is, and not in W/kg.
    """
    if isinstance(loss_unit, str):
        loss_unit = loss_unit.replace("³", "3")
    keys = Keys(
        None if b_unit is None else choice("b_unit", b_unit, B_UNITS),
        None if loss_unit is None else choice("loss_unit", loss_unit, LOSS_UNITS),
        None if frequency is None else positive("frequency", frequency),
        None
        if frequency_unit is None
        else choice("frequency_unit", frequency_unit, FREQUENCY_UNITS),
        None if decimal is None else choice("decimal", decimal, ".,"),
        None if density is None else positive("density", density),
        per_volume,
    )
    tables = read_tables(Path(file), sheet, lambda page: prepare(page, decimal))
    found = _loss_tables(tables, columns is not None, decimal)
    if table is not None or frequency is not None:
        chosen = choose_table([candidate for candidate, _ in found], table)
        found = [entry for entry in found if entry[0] is chosen]
    series = [_measured(s) for entry in found for s in _columns(*entry, columns, keys).series()]
    if not (points := [point for column in series for point in column]):
        raise found[0][0].error(0, "No loss is given at a B and a frequency above 0.")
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
    duty, falling, bias, temperature = np.array([p.conditions for p in points], dtype=float).T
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
