"""The columns of a loss table that say how each point was measured."""

import re

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.readers.tables.headers import name_and_unit
from dolfinx_hmm.readers.tables.table import Table
from dolfinx_hmm.readers.tables.units import field_strength

CONDITIONS = {
    "duty": r"duty([ _]?(cycle|ratio|p))?|d|rising",
    "falling": r"falling|duty[ _]?n",
    "bias": r"(dc[ _]?)?bias([ _]?(field|h))?|h[ _]?(dc|bias|0)|i[ _]?(dc|bias)",
    "T": r"temp(\.|eratur|erature)?([ _]?(deg)?c)?|ϑ|θ",
    "H": r"h[ _]?(max|m|peak|pk|p)?",
}
_DEGREES = {"": (1, 0), "c": (1, 0), "k": (1, -273.15), "f": (5 / 9, -160 / 9)}
_TITLED = re.compile(r"\b(?:T|(?i:temp)\w*) ?[=:] ?(-?\d+(?:[.,]\d+)?) ?(?:°|º|deg)? ?C\b")


def _degrees(unit: str) -> tuple[float, float] | None:
    return _DEGREES.get(re.sub(r"[°º ]|deg(rees?)?|elsius", "", unit.lower()))


def condition_in(title: str) -> str:
    name, unit = name_and_unit(title)
    if re.fullmatch(r"T[ _]?(c|core|a|amb)?", name) and unit and _degrees(unit):
        return "T"
    if name.lower() == "d" and unit not in ("", "-", "%"):  # a thickness
        return ""
    return next((c for c, words in CONDITIONS.items() if re.fullmatch(words, name, re.I)), "")


def titled_temperature(table: Table) -> float | None:
    """From the nearest title such as "T = 25 °C"."""
    titles = map(_TITLED.search, [*table.above[::-1], table.page.sheet or ""])
    return next((float(match[1].replace(",", ".")) for match in titles if match), None)


def condition_values(
    table: Table, column: int, kind: str, title: str, decimal: str | None
) -> Array:
    """In A/m and °C. A gap is NaN."""
    (values,), unit = table.numbers([column], decimal, gaps=True), name_and_unit(title)[1]
    if kind == "T" and (scale := _degrees("" if title == "T" else unit)):
        return np.asarray(values * scale[0] + scale[1])
    if kind in ("bias", "H") and (factor := field_strength(unit or "A/m")):
        return values * table.factors(column, field_strength, factor)
    if kind in ("duty", "falling") and unit in ("", "-", "1", "%"):
        return values / (100 if unit == "%" else 1)
    wanted = {"T": "°C", "bias": "A/m or Oe", "H": "A/m or Oe"}.get(kind, "shares of the period")
    raise table.error(0, f"'{title}' must be in {wanted}.", column)
