"""B-H curves from text files and workbooks."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dolfinx_hmm.arrays import Array, Indices, Mask
from dolfinx_hmm.materials.curves import LEAST_PERMEABILITY, BHCurve
from dolfinx_hmm.materials.law import MU0
from dolfinx_hmm.readers.bh_columns import (
    MAX_POLARIZATION,
    STATE,
    curve_columns,
    curve_tables,
    fields,
    titled_columns,
)
from dolfinx_hmm.readers.tables import Keys, read_tables
from dolfinx_hmm.readers.tables.report import tell, tell_unused
from dolfinx_hmm.readers.tables.selection import choose_table, listing, refuse_continuation
from dolfinx_hmm.readers.tables.table import Table

# Beyond these an H with no unit is more likely in kA/m or Oe than that of a rare alloy.
_USUAL_MAX_PERMEABILITY = 2e5
_SATURATED_B, _LEAST_SATURATING_H = 1.6, 500.0
_COERCIVITY = re.compile(r"<H_c>\s*=\s*(\S+)")


def _below_vacuum_advice(table: Table, rows: Indices, below: Mask) -> str:
    """Some programs end a curve with a far point, so as never to extrapolate."""
    if not below[-1] or below[:-1].any() or len(rows) == 1:
        return f"Check the units, and whether the column is the polarization J. {STATE}"
    place = table.page.place(table.rows[rows[-1]])
    return (
        f"Remove {place}: the curve is continued into saturation without it. If the column is "
        'the polarization, name it "J" in columns.'
    )


def _physical(table: Table, h: Array, b: Array) -> Indices:
    """The rows of a rising curve in the first quadrant; an error for any other curve."""
    rows = np.arange(len(h))[:: 1 if h[-1] >= h[0] else -1]

    def refuse(bad: Mask, message: str) -> None:
        if bad.any():
            row = rows[bad.argmax()]
            raise table.error(row, f"At H = {h[row]:g} A/m, B = {b[row]:g} T. {message}")

    refuse(
        ((np.sign(h) * np.sign(b) < 0) | ((h == 0) & (b != 0)))[rows],
        "That is the remanence of a permanent magnet or of a loop. Give the first magnetization "
        "curve of a soft material, which starts at the origin.",
    )
    refuse(
        (np.abs(b) - MU0 * np.abs(h) > MAX_POLARIZATION)[rows],
        "No material adds that much to μ0 H. If B is in mT or G, or H in kA/m, set b_unit or "
        "h_unit to that.",
    )
    below = (np.abs(b) < LEAST_PERMEABILITY * np.abs(h))[rows]
    refuse(below, f"B is below μ0 H. {_below_vacuum_advice(table, rows, below)}")
    rows = rows[np.append(True, (np.diff(h[rows]) != 0) | (np.diff(b[rows]) != 0))]
    refuse(
        np.diff(h[rows], prepend=-np.inf) <= 0, "H does not rise here. Keep one curve, in order."
    )
    refuse(
        np.diff(b[rows], prepend=-np.inf) <= 0, "B is falling or flat here. It must rise with H."
    )
    rows = rows[h[rows] > 0]
    if not len(rows):
        raise table.error(0, "The curve has no point with H > 0. Give its positive half.")
    return rows


def has_h_unit(table: Table, column: int) -> bool:
    """Whether a key states one, or the file does in the header or beside the numbers."""
    in_file = table.has_unit(column) or any(table.cell_units(column, "H"))
    return in_file or bool(table.page.keys.h_unit)


def refuse_small_h(table: Table, rows: Indices, h: Array, b: Array) -> None:
    suspect = b[rows] > _USUAL_MAX_PERMEABILITY * MU0 * h[rows]
    suspect[-1] |= b[rows[-1]] > _SATURATED_B and h[rows[-1]] < _LEAST_SATURATING_H
    if suspect.any():
        row = rows[suspect.argmax()]
        raise table.error(
            row,
            f"{b[row]:g} T at only {h[row]:g} A/m is unlikely: H may be in kA/m or Oe. State "
            'h_unit, as "A/m" if that is right.',
        )


def _refuse_magnet(table: Table) -> None:
    """FEMM stores a magnet's curve shifted by its coercivity, so that it looks soft."""
    for value in _COERCIVITY.findall("\n".join(table.above))[-1:]:
        if value.strip("0."):
            message = f"It is a permanent magnet's curve, with H_c = {value}. Give a soft material."
            raise table.error(0, message)


def _choose(tables: list[Table], key: str | int | None) -> Table:
    curves = curve_tables(tables)
    if key is None and len(curves) > 1:
        first = curves[0]
        if found := titled_columns(first):
            refuse_continuation(tables, first, list(found.values())[:2])
        headed = sum(bool(titled_columns(c.with_header(c.above))) for c in curves)
        # Cases of format version 1 may rely on this one form being read.
        if headed > 1 and first.page.keys.columns is None and first.page.sheet is None:
            first.warn(
                f"It holds {len(curves)} B-H curves. The one at line {first.rows[0].number} is "
                f"used. Choose with the key table:{listing(curves)}"
            )
            return first
    return choose_table(curves, key)


def read_bh_curve(
    file: str | Path,
    *,
    columns: Sequence[str] | None = None,
    h_unit: str | None = None,
    b_unit: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    table: str | int | None = None,
) -> BHCurve:
    """A law from a file with a column of H and one of B, or of the polarization J.

    The file may have titles, comments, a header with units and other tables; commas, semicolons,
    tabs or spaces; decimal commas; any common encoding; and falling rows. The keywords override
    its header, and settle what it leaves open.

    Args:
        file: A text file or an .xlsx workbook.
        columns: Such as ["H", "-", "J"], where "-" skips a column.
        h_unit: "A/m", "kA/m", "A/cm", "A/mm", "Oe" or "kOe".
        b_unit: "T", "mT", "G" or "kG".
        decimal: "." or ",".
        sheet: Of a workbook, by its name or its number from 1.
        table: One of several curves, by words of its title or its number from 1.
    """
    tables = read_tables(Path(file), sheet, Keys(columns, decimal, h_unit, b_unit))
    curve = _choose(tables, table)
    _refuse_magnet(curve)
    found = curve_columns(curve)
    order = h_column, b_column = [found["H"], found["B" if "B" in found else "J"]]
    refuse_continuation(tables, curve, order)
    tell_unused(tables, [curve])
    curve, is_j = curve.without_empty_rows(order), "B" not in found
    h, b = fields(curve, order, is_j)
    with np.errstate(over="ignore", invalid="ignore"):
        rows = _physical(curve, h, b)
    if not has_h_unit(curve, h_column):
        refuse_small_h(curve, rows, h, b)
    read = {h_column: ("H", h, "A/m"), b_column: ("BJ"[is_j], b - is_j * MU0 * h, "T")}
    tell(curve, read, order if columns is None and titled_columns(curve) else ())
    return BHCurve(b[rows], h[rows])
