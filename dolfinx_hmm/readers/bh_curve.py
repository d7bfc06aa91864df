"""B-H curves from text files."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dolfinx_hmm.arrays import Array, Indices, Mask
from dolfinx_hmm.errors import InputError, ModelWarning, choice
from dolfinx_hmm.materials.curves import BHCurve
from dolfinx_hmm.materials.law import MU0
from dolfinx_hmm.readers.tables import (
    TextTable,
    name_and_unit,
    read_tables,
    refuse_continuation,
    stated_columns,
)

_OERSTED = 1e-4 / MU0
H_UNITS = {"A/m": 1.0, "kA/m": 1e3, "A/cm": 1e2, "A/mm": 1e3, "Oe": _OERSTED, "kOe": 1e3 * _OERSTED}
B_UNITS = {"T": 1.0, "mT": 1e-3, "G": 1e-4, "kG": 0.1}
_SPELLINGS = {unit.lower(): unit for unit in H_UNITS | B_UNITS} | {
    **dict.fromkeys(("am", "am-1", "a/meter", "a/metre", "amp/m", "at/m", "ampere/meter"), "A/m"),
    **dict.fromkeys(("kam", "kam-1"), "kA/m"),
    **dict.fromkeys(("tesla", "teslas", "wb/m2", "vs/m2"), "T"),
    **dict.fromkeys(("gauss", "gs"), "G"),
    **dict.fromkeys(("kgauss", "kgs", "kilogauss"), "kG"),
    **dict.fromkeys(("oersted", "oersteds"), "Oe"),
    "millitesla": "mT",
}
_SUFFIX = r"([ _-]?(max|m|peak|pk|p|field|dc|values?|data))?"
_NAMES = {
    "J": rf"j{_SUFFIX}|.*polari[sz]ation.*|(µ|mu|u)_?0 ?\*?m|4 ?(π|pi) ?m|b_?i|intrinsic.*",
    "other": r"m|.*magneti[sz]ation|(µ|mu|u)_?0 ?\*?h",
    "B": rf"b{_SUFFIX}|.*(flux.?density|induction|induktion|flussdichte).*|.*\bb",
    "H": rf"h{_SUFFIX}|.*(field.?(strength|intensity)|feldst|magneti[sz]ing (force|field)).*|.*\bh",
}
_STATE = 'State what the file holds, as in columns = ["H", "B"], h_unit = "A/m", b_unit = "T".'


def _unit(text: str) -> str | None:
    plain = re.sub(r"[\s^*·_]", "", text.lower().replace("per", "/"))
    return _SPELLINGS.get(plain.translate(str.maketrans("⁻¹²−", "-12-")))


def _quantity(name: str, unit: str) -> str:
    for quantity, pattern in _NAMES.items():
        if re.fullmatch(pattern, name.strip("\"' "), re.IGNORECASE):
            return quantity
    known = _unit(unit)
    return "H" if known in H_UNITS else "B" if known in B_UNITS else "other"


def _titled_columns(table: TextTable) -> dict[str, int]:
    """The columns that the header names, if it names a curve."""
    quantities = [_quantity(*name_and_unit(title)) for title in table.titles()]
    found = {q: quantities.index(q) for q in "HBJ" if q in quantities}
    for quantity in found if "H" in found and len(found) > 1 else ():
        if quantities.count(quantity) > 1:
            raise table.error(0, f"The header has more than one {quantity} column. {_STATE}")
    return found if "H" in found and len(found) > 1 else {}


def _untitled_columns(table: TextTable, decimal: str | None, b_scale: float) -> dict[str, int]:
    """With no header: B is the column that stays within a few tesla."""
    titles = [name_and_unit(title) for title in table.titles()]
    if any(_quantity(*title) != "other" for title in titles):
        header = ", ".join(table.titles())
        raise table.error(0, f"The header ({header}) does not name both H and B. {_STATE}")
    values = table.numbers(columns := table.numeric, decimal)
    small = np.abs(values).max(axis=1) * b_scale <= 5
    if len(values) == 2 and small.sum() == 1:
        return {"H": columns[small.argmin()], "B": columns[small.argmax()]}
    raise table.error(0, f"No header says which of the {len(values)} columns is which. {_STATE}")


def _scale(
    table: TextTable, column: int, stated: str | None, key: str, units: dict[str, float]
) -> float:
    if stated is not None:
        return units[choice(key, stated, units)]
    if (titles := table.titles()) and (text := name_and_unit(titles[column])[1]):
        if (unit := _unit(text)) not in units:
            raise table.error(0, f"'{titles[column]}' is not in {', '.join(units)}. State {key}.")
        return units[unit]
    words = re.findall(r"[A-Za-z/]{2,}|\bG\b", " ".join(table.above))
    if other := [word for word in words if units.get(_unit(word) or "", 1) != 1]:
        raise table.error(
            0, f"The text above mentions '{other[0]}', but not as a header. State {key}."
        )
    return 1.0


def _physical(table: TextTable, h: Array, b: Array) -> Indices:
    """The rows of a rising curve in the first quadrant; an error for any other curve."""
    rows = np.arange(len(h))[:: 1 if h[-1] >= h[0] else -1]

    def refuse(bad: Mask, message: str) -> None:
        if bad.any():
            row = rows[bad.argmax()]
            raise table.error(row, f"At H = {h[row]:g} A/m, B = {b[row]:g} T. {message}")

    refuse(
        ((h * b < 0) | ((h == 0) & (b != 0)))[rows],
        "That is the remanence of a permanent magnet or of a loop. Give the first magnetization "
        "curve of a soft material, which starts at the origin.",
    )
    refuse(np.abs(b[rows]) > 5, f"No material gets there: the unit may be mT or G. {_STATE}")
    refuse(np.abs(b[rows]) < 0.999 * MU0 * np.abs(h[rows]), f"B is below μ0 H. {_STATE}")
    rows = rows[np.append(True, (np.diff(h[rows]) != 0) | (np.diff(b[rows]) != 0))]
    refuse(
        np.diff(h[rows], prepend=-np.inf) <= 0, "H does not rise here. Keep one curve, in order."
    )
    refuse(
        np.diff(b[rows], prepend=-np.inf) <= 0, "B is falling or flat here. It must rise with H."
    )
    rows = rows[h[rows] > 0]
    if not len(rows):
        raise table.error(0, "The curve has no point with H > 0.")
    return rows


def read_bh_curve(
    file: str | Path,
    *,
    columns: Sequence[str] | None = None,
    h_unit: str | None = None,
    b_unit: str | None = None,
    decimal: str | None = None,
) -> BHCurve:
    """A law from a file with a column of H and one of B, or of the polarization J.

    The file may have titles, comments, a header with units and later tables; commas, semicolons,
    tabs or spaces; decimal commas; any common encoding; and falling rows. The keywords override
    what it says, and settle what it leaves open.

    Args:
        file: A text file.
        columns: Such as ["H", "-", "J"], where "-" skips a column.
        h_unit: "A/m", "kA/m", "A/cm", "A/mm", "Oe" or "kOe".
        b_unit: "T", "mT", "G" or "kG".
        decimal: "." or ",".
    """
    tables = read_tables(Path(file))
    if columns is not None:
        table, found = tables[0], stated_columns(tables[0], columns, ("H", "B", "J"))
        if "H" not in found or len(found) < 2:
            raise InputError('columns must have "H", and "B" or "J".')
    elif curves := [table for table in tables if _titled_columns(table)]:
        table, found = curves[0], _titled_columns(curves[0])
        if len(curves) > 1:
            message = (
                f"{file} holds {len(curves)} B-H curves. The one at line {table.lines[0]} is used."
            )
            warnings.warn(message, ModelWarning, stacklevel=2)
    else:
        table = tables[0]
        found = _untitled_columns(table, decimal, B_UNITS[choice("b_unit", b_unit or "T", B_UNITS)])

    order = [found["H"], found["B" if "B" in found else "J"]]
    values = table.numbers(order, decimal)
    refuse_continuation(tables, table, order, values)
    h = values[0] * _scale(table, order[0], h_unit, "h_unit", H_UNITS)
    b = (
        values[1] * _scale(table, order[1], b_unit, "b_unit", B_UNITS)
        + ("B" not in found) * MU0 * h
    )
    rows = _physical(table, h, b)
    top, titles = rows[-1], table.titles()
    unit_given = h_unit or (titles and name_and_unit(titles[order[0]])[1])
    if not unit_given and (
        (b[rows] > 2e5 * MU0 * h[rows]).any() or (b[top] > 1.6 and h[top] < 500)
    ):
        raise table.error(
            top, f"{b[top]:g} T at only {h[top]:g} A/m? H may be in kA/m or Oe. State h_unit."
        )
    return BHCurve(b[rows], h[rows])
