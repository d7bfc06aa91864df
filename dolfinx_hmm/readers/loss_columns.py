"""What each column of a loss table holds, by its header or else by how the numbers grow."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from dolfinx_hmm.errors import InputError, choice
from dolfinx_hmm.readers.loss_conditions import CONDITIONS, condition_in
from dolfinx_hmm.readers.loss_words import (
    NUMERAL,
    bare_frequency_in,
    frequencies_in,
    frequency_unit_in,
    loss_units_in,
    number_in,
)
from dolfinx_hmm.readers.tables.cells import is_label, is_value, separates_thousands
from dolfinx_hmm.readers.tables.delimited import split
from dolfinx_hmm.readers.tables.table import Table
from dolfinx_hmm.readers.tables.units import B_UNITS, flux_density

STATE = 'State what it holds, as in columns = ["f", "B", "loss"], with "-" for one to skip.'
AXES = ("f", "B", "J")
# In tesla: above what any loss is measured at, and below where a table in kG ends.
MAX_B = 3.0

# A group's title, a name and a unit.
_HEADER_LINES = 3
# The powers of B and of f with which the loss of any soft material grows, with a margin.
_POWER_OF_B, _POWER_OF_F = (1.3, 3.5), (0.9, 2.2)
_B_UNIT = r"([mk]?T|k?Gs?|(?i:(?:milli|kilo)?(?:tesla|gauss)))(?![A-Za-z/])"
# What stands beside the loss in data sheets, and the parts of the loss.
NOT_LOSS = re.compile(
    r"(?<![a-z])(?:k?va(?:r|pkg)?|k?a ?/ ?c?m|oe|j/(?:kg|m3))(?![a-z])|apparent|schein|exciting"
    r"|reactive|permeab|field.?strength|^(?:h|hmax|hpeak|s|ss|q|µr?|μr?|mu_?r?)(?![a-z])",
    re.IGNORECASE,
)
_PART = re.compile(
    r"hyst|eddy|wirbel|excess|anomal|classical|error|deviation|%|^p_?(?:h|e|ex|exc|cl|a)(?![a-z])",
    re.IGNORECASE,
)
LOSS = re.compile(r"loss|verlust|pertes|^p_?(?:s|v|c|t|fe|tot|total|core)?(?![a-z])", re.IGNORECASE)
_PEAK = r"_?(?:max|m|peak|pk|p)?(?![a-z])"
_NAMES = {
    "J": rf"^[jĵ]{_PEAK}|polari[sz]ation",
    "B": rf"^b{_PEAK}|flux.?density|indu[ck]tion|flussdichte",
    "f": r"^f(?![a-z])|fr[eé]q",
}


@dataclass(frozen=True)
class Heading:
    """What the header says of one column.

    Attributes:
        kind: "f", "B", "J", "loss", one of `CONDITIONS`, "other", or "" if it does not say.
        text: Its words, from the lowest line up.
        frequency: In hertz, that holds for the whole column.
        b: In tesla, likewise.
        number: One with no unit, as in "50" or "P50", which may be either.
    """

    kind: str
    text: str
    frequency: float | None = None
    b: float | None = None
    number: float | None = None

    @property
    def has_value(self) -> bool:
        return (self.frequency, self.b, self.number) != (None, None, None)


def b_units_in(text: str) -> set[float]:
    return {
        flux_density(unit) or B_UNITS["T"] for unit in re.findall(rf"(?<![A-Za-z/]){_B_UNIT}", text)
    }


def axes_named(text: str) -> list[str]:
    """In their order, as both are in the corner of a matrix."""
    words = re.split(r"[\s\\/(\[,;]+", text)
    found = [k for word in words for k, name in _NAMES.items() if re.search(name, word, re.I)]
    return found or [k for k, name in _NAMES.items() if re.search(name, text, re.I)]


def decimal_mark(table: Table, decimal: str | None) -> str:
    """For the numbers in titles: that of the rows."""
    cells = [c for row in table.rows for c in row.cells if isinstance(c, str) and is_value(c)]
    commas = any("," in cell and not separates_thousands(cell, ",") for cell in cells)
    return decimal or ("," if commas else ".")


def _kind(text: str) -> str:
    if NOT_LOSS.search(text) or _PART.search(text):
        return "other"
    if loss_units_in(text) or LOSS.search(text):
        return "loss"
    if re.search(rf"\d[ _]*{_B_UNIT}", text):
        return ""
    named = [axis for axis in axes_named(text) if axis != "f" or not re.search(r"\d", text)]
    if named or re.search(r"\d", text):
        return named[0] if named else ""
    return "f" if frequency_unit_in(text) else "B" if b_units_in(text) else ""


def _heading(parts: list[str], mark: str) -> Heading:
    """From the words over a column, the lowest first."""
    kinds = [kind for kind in map(_kind, parts) if kind]
    kind = kinds[0] if kinds else ""
    title = f"{parts[1]} [{parts[0].strip('()[]')}]" if len(parts) > 1 else "".join(parts)
    if condition := next(filter(condition_in, [title, *parts[:1]]), None):
        return Heading(condition_in(condition), condition)
    # A unit alone does not tell J from B, nor a part of the loss from the whole.
    if kind == "B" and "J" in kinds and not axes_named(parts[0]):
        kind = "J"
    if kind == "loss" and any(map(_PART.search, parts[:2])):
        kind = "other"
    text = " | ".join(parts)
    frequencies = frequencies_in(text, mark)
    b = re.search(rf"({NUMERAL})[ _]*{_B_UNIT}", text)
    bare = (re.fullmatch(rf"(?:[Pf]s?[ _=(]*)?({NUMERAL})\)?(?: *[(\[].*)?", p) for p in parts)
    number = next(filter(None, bare), None)
    return Heading(
        kind,
        text,
        frequencies[0] if frequencies else None,
        number_in(b[1], mark) * b_units_in(b[2]).pop() if b else None,
        number_in(number[1], mark) if number else None,
    )


def _header_rows(table: Table) -> list[list[str]]:
    """The words over each column, line by line upwards. A group's title holds to its right."""
    rows: list[list[str]] = []
    delimiter = table.page.delimiter
    for text in table.header[::-1][:_HEADER_LINES]:
        cells = split(re.sub(r"^[\s\"]*(#|%|//|!)+ ?", "", text), delimiter)
        filled = [k for k, cell in enumerate(cells) if cell]
        groups = [cell for cell in cells if frequencies_in(cell, ".")]
        if (delimiter == " " and bare_frequency_in(text)) or (filled == [0] and (rows or groups)):
            words = []
        elif delimiter == " " and rows and len(groups) > 1 and len(table.used) == 2 * len(groups):
            words = [cell for cell in groups for _ in range(2)]
        elif delimiter == " " or filled == [0]:
            # Between spaces, a decimal comma must not be tried as a separator.
            kept = re.sub(r"(?<=\d),(?=\d)", "\0", text) if delimiter == " " else text
            words = [word.replace("\0", ",") for word in table.with_header([kept]).titles]
            # A title of as many words as there are columns is no header.
            if words and not all(_kind(w) or re.search(r"\d", w) for w in words) and rows:
                words = []
        elif filled and not cells[filled[0]].endswith((":", "=")):
            cells += [""] * (table.used[-1] + 1 - len(cells))
            for k in range(1, len(cells)) if rows else ():
                cells[k] = cells[k] or (cells[k - 1] if k > 1 or cells[0][:1].isdigit() else "")
            words = [cells[k] for k in table.used]
            # One number beside a name is a setting, as the density.
            if sum(map(is_value, split(text, delimiter))) == 1:
                words = []
        else:
            words = []
        if words:
            rows.append(words)
        elif rows:
            break
    return rows


def headings(table: Table, mark: str) -> list[Heading]:
    rows = _header_rows(table)
    found = [_heading([row[k] for row in rows if row[k]], mark) for k in range(len(table.used))]
    if any(h.kind in ("B", "J") and h.text != "T" for h in found):  # Else T is the unit of B.
        found = [Heading("T", "T") if h.text == "T" else h for h in found]
    return found


def with_numbers_as_header(table: Table, mark: str) -> Table:
    """A matrix's header of bare numbers looks like a row, but for its corner."""
    first, corner = table.rows[0], table.rows[0][table.used[0]]
    if len(table.rows) < 2 or is_value(corner) or is_label(table.rows[1][table.used[0]]):
        return table
    # Under a header that is whole without it, it is a row with a bad first cell.
    whole = any(h.kind in AXES or h.has_value for h in headings(table, mark)[1:])
    if whole or sum(map(is_value, first.cells)) < 2:
        return table
    rows = table.rows[1:]
    used = sorted({k for row in rows for k in row.filled})
    if table.page.delimiter != " ":
        used = table.used
    above, header = ([*lines, first.text] for lines in (table.above, table.header))
    return replace(table, rows=rows, used=used, above=above, header=header)


def stated_headings(table: Table, found: list[Heading], columns: Sequence[str]) -> list[Heading]:
    if not isinstance(columns, list | tuple) or not 2 <= len(columns) <= len(found):
        raise table.error(0, f"columns must name its {len(found)} columns. {STATE}")
    kinds = {"f": "f", "b": "B", "j": "J", "loss": "loss", "p": "loss", "-": "other"}
    kinds |= {condition.lower(): condition for condition in CONDITIONS}
    names = [kinds[choice("A column", str(name).lower(), kinds)] for name in columns]
    if "loss" not in names or not set(names) & set(AXES):
        raise InputError('columns must have "loss", and "B", "J" or "f".')
    names += ["other"] * (len(found) - len(names))
    return [replace(heading, kind=name) for heading, name in zip(found, names, strict=True)]


def untitled_headings(table: Table, decimal: str | None) -> list[Heading]:
    """With no header: the one order of the columns in which the loss grows as a loss does."""
    size, orders = len(table.used), []
    if size in (2, 3):
        values = table.numbers(list(range(size)), decimal, gaps=True)
        logs = np.log(values[:, (values > 0).all(axis=0)])
        for loss, b, *f in permutations(range(size)) if logs.shape[1] > size else ():
            # A table has few frequencies, each with several rows.
            if f and 2 * len(set(logs[f[0]])) > logs.shape[1]:
                continue
            f = [k for k in f if np.ptp(logs[k])]
            terms = np.column_stack([*logs[[b, *f]], np.ones(logs.shape[1])])
            powers = np.linalg.lstsq(terms, logs[loss])[0][:-1]
            limits = zip(powers, (_POWER_OF_B, _POWER_OF_F), strict=False)
            if all(low < power < high for power, (low, high) in limits):
                orders.append((loss, b))
    if len(orders) > 1:
        # The powers of B and f overlap, but only B is a small number.
        orders = [(loss, b) for loss, b in orders if np.nanmax(values[b]) <= MAX_B]
    if len(orders) != 1:
        raise table.error(0, f"No header says which of the {size} columns is which. {STATE}")
    kinds = dict(zip(orders[0], ("loss", "B"), strict=True))
    return [Heading(kinds.get(k, "f"), "") for k in range(size)]
