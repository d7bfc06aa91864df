"""Choosing a table among those of a file, and columns among those of a table."""

import re
from collections.abc import Callable

import numpy as np

from dolfinx_hmm.errors import InputError, choice, count
from dolfinx_hmm.readers.tables.cells import is_label
from dolfinx_hmm.readers.tables.table import Table

# A title and a header with its units take this many lines. Text further up is about the file.
_TITLE_LINES = 3
_MOST_LISTED = 20
_NAME = re.compile(r"\W*(?:block|material)?[ _]?name\W*[=:\t][\s\"]*([^\"]+)", re.IGNORECASE)


def lists_settings(table: Table) -> bool:
    """Whether each row starts with a name of its own, as settings and statistics do."""
    names = table.cells(0)
    return all(map(is_label, names)) and len(set(names)) == len(names)


def substantial(tables: list[Table]) -> list[Table]:
    """Without single rows, which are mostly sizes, and without statistics below the data."""
    found = [t for t in tables if sum(len(row.filled) > 1 for row in t.rows) > 1] or tables
    if lists_settings(found[0]):
        return found
    return [table for table in found if table.titles or not lists_settings(table)]


def under_own_header(table: Table, is_header: Callable[[Table], bool]) -> Table:
    """The table with its header found, where a title stands between that and the rows."""
    ends = range(len(table.above), 0, -1)[:_TITLE_LINES]
    return next(filter(is_header, (table.with_header(table.above[:end]) for end in ends)), table)


def _title_lines(table: Table) -> list[str]:
    names = [match[1] for line in table.above if (match := _NAME.match(line))]
    lines = names[-1:] or table.above[-_TITLE_LINES:]
    return [" ".join(line.split()).strip('#%!/,;" ') for line in lines]


def listing(tables: list[Table]) -> str:
    """A line for each table, with the number and the title that choose it."""
    entries = []
    for number, table in enumerate(tables[:_MOST_LISTED], start=1):
        sheet = "" if table.page.sheet is None else f"sheet '{table.page.sheet}', "
        title = " / ".join(line[:60] for line in _title_lines(table)) or "no title"
        entries.append(f"\n  {number}. {sheet}{table.page.place(table.rows[0])}: {title}")
    more = len(tables) - _MOST_LISTED
    return "".join(entries) + (f"\n  and {more} more" if more > 0 else "")


def _titled(tables: list[Table], title: str) -> list[Table]:
    """Those with this title, or else with these words in theirs."""
    words = re.escape(" ".join(title.split()))
    for pattern in (rf"^{words}$", rf"(?<![\w.]){words}(?!\w|\.\d)"):
        search = re.compile(pattern, re.IGNORECASE).search
        if found := [table for table in tables if any(map(search, _title_lines(table)))]:
            return found
    return []


def choose_table(tables: list[Table], key: str | int | None) -> Table:
    """The only table, or the one that a `table` key gives by its number from 1 or its title."""
    path, several_sheets = tables[0].page.path, tables[0].page is not tables[-1].page
    if key is None:
        found = tables
        problem = f"It holds {len(tables)} tables. Choose one with the key " + (
            "sheet, by name or number" if several_sheets else "table, by number or title"
        )
    elif isinstance(key, str):
        found = _titled(tables, key)
        problem = f"table = {key!r} fits {len(found) or 'none'} of its tables. Choose one of"
    else:
        found = tables[count("table", key) - 1 :][:1]
        problem = f"It has no table {key}. Choose one of"
    if len(found) != 1:
        raise InputError(f"{path}: {problem}:{listing(tables)}")
    return found[0]


def stated_columns(table: Table, known: tuple[str, ...], *, repeats: bool = False) -> list[str]:
    """The name of each column, from a `columns` key. "-" skips one."""
    columns = table.page.keys.columns
    if not isinstance(columns, list | tuple) or not 2 <= len(columns) <= len(table.used):
        raise InputError(
            f"columns must name the {len(table.used)} columns of {table.page.path}, such as "
            f'{list(known[:2])}, with "-" for one to skip.'
        )
    lower = {name.lower(): name for name in (*known, "-")}
    names = [lower[choice("A column", str(name).lower(), lower)] for name in columns]
    if not repeats and (twice := [name for name in known if names.count(name) > 1]):
        raise InputError(f'columns has "{twice[0]}" twice. Write "-" for a column to skip.')
    return names + ["-"] * (len(table.used) - len(names))


def _continues(upper: Table, lower: Table, columns: list[int]) -> bool:
    own_header = (own := lower.with_header(lower.above)).titles
    if lower.page is not upper.page or lower.used != upper.used:
        return False
    prose = all(map(str.isalpha, own_header))  # "second page" has no unit.
    if own_header != upper.titles and not prose and any(map(own.has_unit, range(len(own_header)))):
        return False
    if len(upper.rows) == 1 and own_header:
        return False
    try:
        first, second = (table.numbers(columns) for table in (upper, lower))
    except InputError:
        return False
    trend = np.sign(np.diff((first if len(upper.rows) > 1 else second)[:, [0, -1]]))[:, 0]
    return bool((np.sign(second[:, 0] - first[:, -1]) == trend).all())


def refuse_continuation(tables: list[Table], table: Table, columns: list[int]) -> None:
    """Refuse a table that a line of text cuts in two, rather than drop one part."""
    index = next(k for k, other in enumerate(tables) if other.rows is table.rows)
    pairs = [(table, later) for later in tables[index + 1 : index + 2]]
    pairs += [(single, table) for single in tables[:index][-1:] if len(single.rows) == 1]
    for upper, lower in pairs:
        if lower.above and _continues(upper, lower, columns):
            text = lower.above[-1].strip()[:60]
            raise lower.error(0, f"The table goes on below '{text}'. Remove that line.")
