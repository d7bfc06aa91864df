"""Which tables of a file are B-H curves, and which of their columns hold H, B and J."""

import re
from collections.abc import Sequence

import numpy as np

from dolfinx_hmm.errors import InputError, choice
from dolfinx_hmm.materials.law import MU0
from dolfinx_hmm.readers.tables.selection import stated_columns, substantial, under_own_header
from dolfinx_hmm.readers.tables.table import Table
from dolfinx_hmm.readers.tables.units import B_UNITS, H_UNITS, field_strength, flux_density

# In tesla: twice that of cobalt iron, and well below what a curve in mT or G reaches.
MAX_POLARIZATION = 5.0
STATE = 'State what the file holds, as in columns = ["H", "B"], h_unit = "A/m", b_unit = "T".'

# Two curves in the same units end within these factors of each other in H, and in B or J.
_SIMILAR_H, _SIMILAR_B = 300.0, 5.0
_SUFFIX = r"([ _-]?(max|m|peak|pk|p|field|dc|values?|data))?"
_NAMES = {
    "J": rf"[jĵ]{_SUFFIX}|.*polari[sz]ation.*|(µ|mu|u)_?0 ?\*?m|4 ?(π|pi) ?m|b_?i|intrinsic.*",
    "other": r"m|.*magneti[sz]ation|(µ|mu|u)_?0 ?\*?h",
    "B": rf"b{_SUFFIX}|.*(flux.?density|induction|induktion|flussdichte).*|.*\bb",
    "H": rf"h{_SUFFIX}|.*(field.?(strength|intensity)|feldst|magneti[sz]ing (force|field)).*|.*\bh",
}
_QUALIFIED_J = re.compile(r"[JĴ](pol|[\W\d_]).*")
_LOSS = re.compile(r"W ?(/|per|p) ?(kg|lb|c?m)|\bloss|verlust", re.IGNORECASE)


def _by_unit(unit: str) -> str:
    return "H" if field_strength(unit) else "B" if flux_density(unit) else "other"


def _quantity(name: str, unit: str) -> str:
    for quantity, pattern in _NAMES.items():
        if re.fullmatch(pattern, name.strip("\"' "), re.IGNORECASE):
            return quantity
    return "J" if flux_density(unit) and _QUALIFIED_J.fullmatch(name) else _by_unit(unit)


def titled_quantities(table: Table) -> list[str]:
    return [_quantity(*table.title(column)) for column in range(len(table.titles))]


def _named(quantities: list[str]) -> dict[str, int]:
    found = {q: quantities.index(q) for q in "HBJ" if q in quantities}
    return found if "H" in found and len(found) > 1 else {}


def titled_columns(table: Table) -> dict[str, int]:
    """The first column of H, of B and of J, if the header names a curve."""
    return _named(titled_quantities(table))


def is_loss(table: Table) -> bool:
    return not titled_columns(table) and any(map(_LOSS.search, table.titles))


def _shares_header(curve: Table, later: Table, decimal: str | None) -> bool:
    """Whether a table with no header of its own is one more curve under that of the first."""
    if later.page is not curve.page or later.used != curve.used or is_loss(later):
        return False
    if all(later.title(column)[1] for column in later.numeric):
        return False
    columns = list(titled_columns(curve).values())[:2]
    try:
        one, other = (np.abs(t.numbers(columns, decimal)).max(axis=1) for t in (curve, later))
    except InputError:
        return False
    return bool((np.maximum(one, other) / [_SIMILAR_H, _SIMILAR_B] <= np.minimum(one, other)).all())


def curve_tables(tables: list[Table], columns_stated: bool, decimal: str | None) -> list[Table]:
    """Those that their headers call curves. If none does, any that is not of losses may be one."""
    possible, curves = list[Table](), list[Table]()
    for table in substantial(tables):
        table = under_own_header(table, lambda t: bool(titled_columns(t)))
        if not titled_columns(table) and curves and _shares_header(curves[-1], table, decimal):
            table = table.with_header(curves[-1].header)
        if titled_columns(table):
            curves.append(table)
        # Stated columns may be meant for a first table whose header is not understood.
        if titled_columns(table) or not (curves or is_loss(table)):
            possible.append(table)
    return curves if curves and not columns_stated else possible or substantial(tables)


def _untitled_columns(
    table: Table, decimal: str | None, h_scale: float, b_scale: float
) -> dict[str, int]:
    """With no header: by the units in the cells, or B is the column within a few tesla of μ0 H."""
    if any(quantity != "other" for quantity in titled_quantities(table)):
        header = ", ".join(table.titles)
        raise table.error(0, f"The header ({header}) does not name both H and B. {STATE}")
    values = np.abs(table.numbers(columns := table.numeric, decimal, gaps=True))
    if len(columns) == 2:
        units = [
            table.cell_units(c, lambda u: field_strength(u) or flux_density(u)) for c in columns
        ]
        if found := _named([_by_unit(max(column)) for column in units]):
            return {quantity: columns[k] for quantity, k in found.items()}
        b = np.nan_to_num(values) * b_scale
        vacuum = MU0 * h_scale * np.nan_to_num(values[::-1])
        for polarization in (b, b - vacuum):
            if (small := polarization.max(axis=1) <= MAX_POLARIZATION).sum() == 1:
                return {"H": columns[small.argmin()], "B": columns[small.argmax()]}
    raise table.error(0, f"No header says which of the {len(values)} columns is which. {STATE}")


def curve_columns(
    table: Table,
    stated: Sequence[str] | None,
    decimal: str | None,
    h_unit: str | None,
    b_unit: str | None,
) -> dict[str, int]:
    """The column of "H", and that of "B" or "J" or both."""
    if stated is not None:
        found = stated_columns(table, stated, ("H", "B", "J"))
        if "H" not in found or len(found) < 2:
            raise InputError('columns must have "H", and "B" or "J".')
        return found
    if not (found := titled_columns(table)):
        h_scale = H_UNITS[choice("h_unit", h_unit or "A/m", H_UNITS)]
        b_scale = B_UNITS[choice("b_unit", b_unit or "T", B_UNITS)]
        return _untitled_columns(table, decimal, h_scale, b_scale)
    for quantity in found:
        if titled_quantities(table).count(quantity) > 1:
            raise table.error(0, f"The header has more than one {quantity} column. {STATE}")
    return found
