"""A maker's curve of permeability over a DC bias."""

from pathlib import Path

import numpy as np

from dolfinx_hmm.errors import InputError, positive
from dolfinx_hmm.materials.curves import PermeabilityCurve
from dolfinx_hmm.readers.bh_columns import titled_quantities
from dolfinx_hmm.readers.bh_curve import has_h_unit
from dolfinx_hmm.readers.tables import Keys, read_tables
from dolfinx_hmm.readers.tables.report import tell, tell_unused
from dolfinx_hmm.readers.tables.selection import choose_table, refuse_continuation
from dolfinx_hmm.readers.tables.table import Table
from dolfinx_hmm.readers.tables.words import MEAN, RMS, STEADY


def _columns(table: Table) -> tuple[int, int] | None:
    """Of the bias and of the permeability, unless the table has B too."""
    kinds = titled_quantities(table)
    fields = [k for k, kind in enumerate(kinds) if kind == "H"]
    mus = [k for k in range(len(kinds)) if table.title(k).quantity == "mu"]
    if len(fields) != 1 or not mus or {"B", "J"} & set(kinds):
        return None
    if len(mus) > 1:
        raise table.error(0, "Several columns hold a permeability. Keep that of your material.")
    return fields[0], mus[0]


def holds_permeability(file: Path, sheet: str | int | None = None) -> bool:
    return any(map(_columns, read_tables(file, sheet, Keys())))


def read_permeability_curve(
    file: str | Path,
    *,
    relative_permeability: float | None = None,
    h_unit: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    table: str | int | None = None,
) -> PermeabilityCurve:
    """From a column of the bias H, and one of the relative permeability for a small ripple.

    If that is in percent or per unit, give the `relative_permeability` with no bias. The other
    keywords are those of `read_bh_curve`.
    """
    tables = read_tables(Path(file), sheet, Keys(decimal=decimal, h_unit=h_unit))
    if not (curves := [candidate for candidate in tables if _columns(candidate)]):
        raise tables[0].error(0, "The header must name H and the permeability, and no B.")
    curve = choose_table(curves, table)
    columns = h_column, mu_column = list(_columns(curve) or ())
    if not has_h_unit(curve, h_column):
        raise curve.error(0, "The bias has no unit, and makers use Oe or A/cm. State h_unit.")
    refuse_continuation(tables, curve, [h_column])
    tell_unused(tables, [curve])
    h, mu = curve.numbers(columns)
    mu = mu * curve.factors(mu_column, "")
    h = h * curve.scale(h_column, "H", "h_unit", h_unit)
    title = curve.title(mu_column)
    fault = curve.title(h_column).name_fault(STEADY, MEAN, way_out="")
    if fault := fault or title.name_fault(STEADY, RMS, way_out="") or title.unit_fault("mu"):
        raise curve.error(0, fault)
    read = {h_column: ("the bias", h, "A/m"), mu_column: ("the permeability", mu, "")}
    tell(curve, read, columns)
    whole = 1 / title.units[0].factor if title.units else 0
    if whole and relative_permeability is None:
        advice = "Set relative_permeability to the value with no bias."
        raise curve.error(0, f"'{title.text}' is in percent or per unit. {advice}", mu_column)
    if relative_permeability is not None:
        if not whole:
            message = f"'{title.text}' is not in percent or per unit. Remove relative_permeability."
            raise curve.error(0, message, mu_column)
        if h[0] > 0 and mu[0] < whole:
            h, mu = np.append(0, h), np.append(whole, mu)
        mu = mu / whole * positive("relative_permeability", relative_permeability)
    try:
        return PermeabilityCurve(h, mu)
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
