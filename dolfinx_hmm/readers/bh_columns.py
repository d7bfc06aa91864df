"""Which tables of a file are B-H curves, and which of their columns hold H, B and J."""

from contextlib import suppress

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.materials.law import MU0
from dolfinx_hmm.materials.units import B_UNITS, H_UNITS
from dolfinx_hmm.readers.tables.selection import stated_columns, substantial, under_own_header
from dolfinx_hmm.readers.tables.table import Table
from dolfinx_hmm.readers.tables.titles import parse_title, quantities
from dolfinx_hmm.readers.tables.words import MEAN, RMS, STEADY

# In tesla: twice that of cobalt iron, and well below what a curve in mT or G reaches.
MAX_POLARIZATION = 5.0
STATE = 'State what the file holds, as in columns = ["H", "B"], h_unit = "A/m", b_unit = "T".'

# Two curves in the same units end within these factors of each other in H, and in B or J.
_SIMILAR_H, _SIMILAR_B = 300.0, 5.0


def titled_quantities(table: Table) -> list[str]:
    """Each is "H", "B", "J" or "other"."""
    found = quantities([table.title(column) for column in range(len(table.titles))], STEADY)
    return ["H" if q == "bias" else q if q in ("H", "B", "J") else "other" for q in found]


def _named(kinds: list[str]) -> dict[str, int]:
    found = {q: kinds.index(q) for q in "HBJ" if q in kinds}
    return found if "H" in found and len(found) > 1 else {}


def titled_columns(table: Table) -> dict[str, int]:
    """The first column of H, of B and of J, if the header names a curve."""
    return _named(titled_quantities(table))


def is_loss(table: Table) -> bool:
    return any(parse_title(title).quantity == "loss" for title in table.titles)


def _shares_header(curve: Table, later: Table) -> bool:
    """Whether a table with no header of its own is one more curve under that of the first."""
    if later.page is not curve.page or later.used != curve.used or is_loss(later):
        return False
    if all(map(later.has_unit, later.numeric)):
        return False
    columns = list(titled_columns(curve).values())[:2]
    try:
        one, other = (np.abs(t.numbers(columns)).max(axis=1) for t in (curve, later))
    except InputError:
        return False
    return bool((np.maximum(one, other) / [_SIMILAR_H, _SIMILAR_B] <= np.minimum(one, other)).all())


def _turns_back(table: Table) -> bool:
    with suppress(InputError):
        (h,) = table.numbers([titled_columns(table)["H"]], gaps=True)
        return bool(np.nanmin(h) < 0 and {-1, 1} <= set(np.sign(np.diff(h))))
    return False


def curve_tables(tables: list[Table]) -> list[Table]:
    """Those that their headers call curves. If none does, any that is not of losses may be one."""
    possible, curves = list[Table](), list[Table]()
    for table in substantial(tables):
        table = under_own_header(table, lambda t: bool(titled_columns(t)))
        if not titled_columns(table) and curves and _shares_header(curves[-1], table):
            table = table.with_header(curves[-1].header)
        if titled_columns(table):
            curves.append(table)
        # Stated columns may be meant for a first table whose header is not understood.
        if titled_columns(table) or not (curves or is_loss(table)):
            possible.append(table)
    # A table of losses may have their H and B too, and a loop has nothing else.
    curves = [c for c in curves if not (is_loss(c) or _turns_back(c))] or curves
    if curves and tables[0].page.keys.columns is None:
        return curves
    return possible or substantial(tables)


def _untitled_columns(table: Table) -> dict[str, int]:
    """With no header: by the units in the cells, or B is the column within a few tesla of μ0 H."""
    if any(quantity != "other" for quantity in titled_quantities(table)):
        header = ", ".join(table.titles)
        raise table.error(0, f"The header ({header}) does not name both H and B. {STATE}")
    values = np.abs(table.numbers(columns := table.numeric, gaps=True))
    if len(columns) == 2:
        units = [max(table.cell_units(column, "cell")) for column in columns]
        if found := _named([parse_title(f"[{unit}]").quantity for unit in units]):
            return {quantity: columns[k] for quantity, k in found.items()}
        b = np.nan_to_num(values) * B_UNITS[table.page.keys.b_unit or "T"]
        vacuum = MU0 * H_UNITS[table.page.keys.h_unit or "A/m"] * np.nan_to_num(values[::-1])
        for polarization in (b, b - vacuum):
            if (small := polarization.max(axis=1) <= MAX_POLARIZATION).sum() == 1:
                return {"H": columns[small.argmin()], "B": columns[small.argmax()]}
    raise table.error(0, f"No header says which of the {len(values)} columns is which. {STATE}")


def curve_columns(table: Table) -> dict[str, int]:
    """The column of "H", and that of "B" or "J" or both."""
    if table.page.keys.columns is not None:
        if not (found := _named(stated_columns(table, ("H", "B", "J")))):
            raise InputError('columns must have "H", and "B" or "J".')
        return found
    if not (found := titled_columns(table)):
        return _untitled_columns(table)
    for quantity in found:
        if titled_quantities(table).count(quantity) > 1:
            header = ", ".join(table.titles)
            raise table.error(0, f"The header ({header}) has more than one {quantity}. {STATE}")
    return found


def fields(table: Table, columns: list[int], is_j: bool) -> tuple[Array, Array]:
    """H and B in SI, from their columns."""
    keys = table.page.keys
    titled = keys.columns is None and titled_columns(table)
    for title in map(table.title, columns if titled else ()):
        if fault := title.name_fault(STEADY, RMS, MEAN):
            raise table.error(0, fault)
        for kind in {RMS, MEAN}.intersection(title.qualifiers):
            message = f"'{title.text}' looks like {kind} value, but is taken as it stands."
            table.warn(f"{message} Peak values are needed. State columns if they are.")
    h, b = table.numbers(columns)
    with np.errstate(over="ignore", invalid="ignore"):
        h = h * table.scale(columns[0], "H", "h_unit", keys.h_unit)
        b = b * table.scale(columns[1], "B", "b_unit", keys.b_unit)
        return h, b + is_j * MU0 * h
