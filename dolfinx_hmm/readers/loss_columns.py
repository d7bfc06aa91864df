"""What each column of a loss table holds, by its header or else by how the numbers grow."""

import re
from dataclasses import replace
from itertools import permutations

import numpy as np

from dolfinx_hmm.errors import InputError
from dolfinx_hmm.readers.loss_words import FREQUENCY, SETTING
from dolfinx_hmm.readers.tables.cells import is_label, is_value, separates_thousands
from dolfinx_hmm.readers.tables.delimited import split
from dolfinx_hmm.readers.tables.headers import header_lines
from dolfinx_hmm.readers.tables.selection import stated_columns
from dolfinx_hmm.readers.tables.table import Table
from dolfinx_hmm.readers.tables.titles import Title, parse_title, quantities
from dolfinx_hmm.readers.tables.words import STEADY

STATE = 'State what it holds, as in columns = ["f", "B", "loss"], with "-" for one to skip.'
AXES = ("f", "B", "J")
# In tesla: above what any loss is measured at, and below where a table in kG ends.
MAX_B = 3.0

# A group's title, a name and a unit.
_HEADER_LINES = 3
# The powers of B and of f with which the loss of any soft material grows, with a margin.
_POWER_OF_B, _POWER_OF_F = (1.3, 3.5), (0.9, 2.2)


def _header_rows(table: Table) -> list[list[str]]:
    """The words over each column, line by line upwards. A group's title holds to its right."""
    rows: list[list[str]] = []
    delimiter = table.page.delimiter
    for text in header_lines(table.header, delimiter, table.used)[::-1][:_HEADER_LINES]:
        words: list[str] = []
        cells = split(re.sub(r"^[\s\"]*(#|%|//|!)+ ?", "", text), delimiter)
        filled = [k for k, cell in enumerate(cells) if cell]
        groups = [cell for cell in cells if FREQUENCY.search(cell)]
        if (delimiter == " " and SETTING.fullmatch(text)) or (filled == [0] and (rows or groups)):
            words = []
        elif delimiter == " " and rows and len(groups) > 1 and len(table.used) == 2 * len(groups):
            words = [cell for cell in groups for _ in range(2)]
        elif delimiter == " " or filled == [0]:
            # Between spaces, a decimal comma must not be tried as a separator.
            kept = re.sub(r"(?<=\d),(?=\d)", "\0", text) if delimiter == " " else text
            words = [word.replace("\0", ",") for word in table.with_header([kept]).titles]
            # A title of as many words as there are columns is no header.
            if rows and not all(parse_title(w).quantity or re.search(r"\d", w) for w in words):
                words = []
        elif filled and not cells[filled[0]].endswith((":", "=")):
            cells += [""] * (table.used[-1] + 1 - len(cells))
            for k in range(1, len(cells)) if rows else ():
                cells[k] = cells[k] or (cells[k - 1] if k > 1 or cells[0][:1].isdigit() else "")
            words = [cells[k] for k in table.used]
            # One number beside a name is a setting, as the density.
            if sum(map(is_value, split(text, delimiter))) == 1:
                words = []
        if words:
            rows.append(words)
        elif rows:
            break
    return rows


def _of_a_group(part: Title, below: Title) -> Title:
    """What a group's title adds to a column's own. It is free text, so unknown words are none."""
    quantity = below.quantity or part.quantity
    if quantity == "loss" and part.quantity == "other":  # A part of the loss, or apparent power
        quantity = "other"
    kinds = ("f", "T", *["B", ""] * (quantity == "loss" and not below.values))
    values = tuple(value for value in part.values if value.kind in kinds)
    part = replace(part.only(quantity), values=values, numbers=(), words=(), asides=())
    return replace(part, units=(), odd=()) if below.units else part


def _joined(parts: list[str], mark: str) -> Title:
    """The words over a column, the lowest first. Below a name they are its unit."""
    title = Title()
    for text in parts:
        part = parse_title(text, mark)
        if title.names or title.values:
            part = _of_a_group(part, title)
        elif part.units and re.search(r"\w ?[(\[]", text):  # "T (°C)" is named by its unit.
            part = replace(part, names=part.names or (part.quantity,))
        elif not (title.text or part.names or part.values) and parts[1:]:
            part = parse_title(f"[{text.strip('()[]')}]", mark)
        title += part
    return title


def _titles(table: Table) -> tuple[Title, ...]:
    rows = _header_rows(table)
    return tuple(
        _joined([row[k] for row in rows if row[k]], table.mark) for k in range(len(table.used))
    )


def _with_numbers_as_header(table: Table) -> Table:
    """A matrix's header of bare numbers looks like a row, but for its corner."""
    first, corner = table.rows[0], table.rows[0][table.used[0]]
    if len(table.rows) < 2 or is_value(corner) or is_label(table.rows[1][table.used[0]]):
        return table
    # Under a header that is whole without it, it is a row with a bad first cell.
    whole = any(title.quantity in AXES or title.values for title in _titles(table)[1:])
    if whole or sum(map(is_value, first.cells)) < 2:
        return table
    rows = table.rows[1:]
    used = sorted({k for row in rows for k in row.filled})
    if table.page.delimiter != " ":
        used = table.used
    above, header = ([*lines, first.text] for lines in (table.above, table.header))
    return replace(table, rows=rows, used=used, above=above, header=header)


def _is_about_losses(table: Table) -> bool:
    """For a matrix whose header has only values: a data sheet has such of H and of VA/kg too."""
    for title in map(parse_title, [*table.above[::-1], table.page.sheet or ""]):
        if title.units_of("loss") or "loss" in title.names:
            return title.names[:1] != ("other",)
        if title.quantity in ("other", "H", "mu", "amplitude") or title.units_of("H"):
            return False
    return True


def _without_numbers(title: Title, has_axes: bool) -> Title:
    """A number is the frequency or B, as in "P50", if that is wanted and nothing is unknown."""
    if not title.numbers or (title.value("") is not None and not (has_axes or title.words)):
        return title
    values = tuple(value for value in title.values if value.kind in ("f", "T", "B", "H"))
    return replace(title, values=values, numbers=(), words=title.words + title.numbers)


def _heads_a_matrix(title: Title, has_axes: bool) -> bool:
    """Whether it is a mere value. Beside unknown words, that must be an axis that is wanted."""
    is_axis = not has_axes and (title.value("f") or title.value("B"))
    return bool(title.values and not title.quantity and (is_axis or not title.words))


def headed(table: Table) -> tuple[Table, list[str]]:
    """The table with its titles put together, and each column's quantity, or "" for none."""
    keys = table.page.keys
    cells = [c for row in table.rows for c in row.cells if isinstance(c, str) and is_value(c)]
    commas = any("," in cell and not separates_thousands(cell, ",") for cell in cells)
    table = _with_numbers_as_header(replace(table, mark=keys.decimal or ("," if commas else ".")))
    titles = list(_titles(table))
    has_axes = {"f", "B"} <= {title.quantity.replace("J", "B") for title in titles}
    if keys.columns is None:
        titles = [_without_numbers(title, has_axes) for title in titles]
    valued = [k for k, t in enumerate(titles) if k and _heads_a_matrix(t, has_axes)]
    if len(valued) > 1 or titles[0].quantity in AXES:
        for k in valued:
            titles[k] += Title(names=("loss" if _is_about_losses(table) else "other",))
    kinds = quantities(titles)
    has_b = any(kind in ("B", "J") and t.text != "T" for kind, t in zip(kinds, titles, strict=True))
    for k, title in enumerate(titles):
        if title.text == "T" and has_b:  # Else it is the unit of B.
            kinds[k] = "T"
        elif STEADY in title.qualifiers and title.quantity in ("H", "B", "J"):
            kinds[k] = "bias"
        elif kinds[k] in ("T", "H") and (title.unknown or title.name_fault()):  # As of annealing
            kinds[k] = "other"
    return replace(table, parsed=tuple(titles)), kinds


def stated_kinds(table: Table) -> list[str]:
    known = ("B", "loss", "f", "J", "P", "duty", "falling", "bias", "T", "H")
    stated = stated_columns(table, known, repeats=True)
    names = [{"P": "loss", "-": "other"}.get(name, name) for name in stated]
    if "loss" not in names or not set(names) & set(AXES):
        raise InputError('columns must have "loss", and "B", "J" or "f".')
    return names


def untitled_kinds(table: Table) -> list[str]:
    """With no header: the one order of the columns in which the loss grows as a loss does."""
    size, orders = len(table.used), []
    if size in (2, 3):
        values = table.numbers(list(range(size)), gaps=True)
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
    return [kinds.get(k, "f") for k in range(size)]
