"""One table: its rows, the text above them, and its columns as numbers."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.readers.tables.cells import (
    MEND,
    Cell,
    count_numbers,
    fault,
    is_label,
    is_value,
    numeral_and_unit,
    separates_thousands,
    to_float,
)
from dolfinx_hmm.readers.tables.headers import column_titles
from dolfinx_hmm.readers.tables.page import Line, Page
from dolfinx_hmm.readers.tables.titles import Title, parse_title
from dolfinx_hmm.readers.tables.units import KINDS_OF, factor_of, unit_of
from dolfinx_hmm.readers.text import warn


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are counted among those that are not empty, and rows from 0.

    Attributes:
        page: The file or the sheet.
        rows: They may have gaps, text and error values. Only the columns that are read matter.
        used: The position in a line of each column.
        above: The lines of text since the table before: titles, comments and the header.
        header: The lines that end with the titles of the columns. At first they are `above`.
        preamble: The text above the first table of the page, which may speak for all.
        broken: Why no column can be read, raised only if one is.
        parsed: The titles of the columns, where a reader has put them together itself.
        mark: The decimal mark of the numbers in titles.
    """

    page: Page
    rows: list[Line]
    used: list[int]
    above: list[str]
    header: list[str]
    preamble: list[str]
    broken: InputError | None = None
    parsed: tuple[Title, ...] = ()
    mark: str = "."

    def error(self, row: int, message: str, column: int | None = None) -> InputError:
        position = None if column is None else self.used[column]
        return self.page.error(self.rows[row], message, position)

    def warn(self, message: str, row: int | None = None) -> None:
        warn(f"{self.page.path if row is None else self.page.locate(self.rows[row])}: {message}")

    def cells(self, column: int) -> list[Cell]:
        return [row[self.used[column]] for row in self.rows]

    def with_rows(self, rows: list[Line]) -> "Table":
        return replace(self, rows=rows)

    def with_header(self, header: list[str]) -> "Table":
        return replace(self, header=header)

    def without_empty_rows(self, columns: list[int]) -> "Table":
        """Without the rows that only other columns fill, as a longer table beside this one does."""
        kept = [row for row in self.rows if any(row[self.used[c]] != "" for c in columns)]
        return self.with_rows(kept or self.rows)

    @property
    def notes(self) -> str:
        """All the text that may tell what the table holds."""
        return "\n".join(dict.fromkeys([*self.preamble, *self.header, *self.above]))

    @cached_property
    def numeric(self) -> list[int]:
        """The columns of numbers, but for settings that stand beside a few of the rows."""

        def holds_data(k: int) -> bool:
            labelled = [is_label(row[k - 1]) for row in self.rows if is_value(row[k])]
            unlabelled_gap = any(row[k] == row[k - 1] == "" for row in self.rows)
            return bool(labelled) and not (all(labelled) and unlabelled_gap)

        return [column for column, k in enumerate(self.used) if holds_data(k)]

    @cached_property
    def titles(self) -> list[str]:
        """The title of each column, with a row of units joined on; or none."""
        reach = self.used[self.numeric[-1] if self.numeric else -1]
        return column_titles(self.header, self.page.delimiter, self.used, reach)

    def title(self, column: int) -> Title:
        if self.parsed:
            return self.parsed[column]
        return parse_title(self.titles[column], self.mark) if self.titles else Title()

    def has_unit(self, column: int) -> bool:
        """Whether its title gives one, known or not."""
        return bool(self.title(column).units or self.title(column).asides)

    def _check_widths(self) -> None:
        """Refuse rows that a comma or a space within a number may have shifted."""
        if (delimiter := self.page.delimiter) not in " ,":
            return
        # A row of zeros is the same wherever its gap is, as at the origin, which has no μr.
        rows = [row for row in self.rows if set(row.cells) - {"0", "0.0"}] or self.rows
        if delimiter == ",":
            rows = [row for row in rows if len(row.filled) > 1] or rows
            named = len(self.titles) == len(self.used) and all(self.titles)
            if named and any("." in str(cell) for row in rows for cell in row.cells):
                return
        first = rows[0] if self.titles and all(self.titles) else self.rows[0]
        first = first if len(first.filled) > 1 else rows[0]
        for row in rows:
            if not (
                len(row.cells) == len(first.cells)
                or row.filled[-1] == first.filled[-1]
                or count_numbers(row.cells) == count_numbers(first.cells) > 1
            ):
                raise self.page.error(
                    row,
                    f"It has {len(row.filled)} values, and line {first.number} has "
                    f"{len(first.filled)}. Separate the columns with semicolons or tabs if there "
                    "are gaps, or if the numbers hold commas or spaces.",
                )

    def _decimal_mark(self, numerals: dict[tuple[int, int], str]) -> str:
        proof: dict[str, tuple[int, str]] = {}
        for (row, _), numeral in numerals.items():
            for mark in ".,":
                if mark in numeral and mark not in proof and not separates_thousands(numeral, mark):
                    proof[mark] = (row, numeral)
        if len(proof) == 2:
            row, numeral = max(proof.values())
            message = f"'{numeral}' has another decimal mark than the rows above. Use only one."
            raise self.error(row, message)
        for (row, _), numeral in numerals.items() if not proof else ():
            if "," in numeral:
                raise self.error(
                    row,
                    f"The comma in '{numeral}' may be a decimal mark or separate thousands. "
                    'Set decimal = "," or ".".',
                )
        return next(iter(proof), ".")

    def numbers(self, columns: list[int], *, gaps: bool = False) -> Array:
        """Some columns, shape (columns, rows), as written: multiply them by `factors`.

        With `gaps`, an empty cell is NaN rather than an error.
        """
        if self.broken:
            raise self.broken
        self._check_widths()
        values = np.full((len(columns), len(self.rows)), np.nan)
        numerals: dict[tuple[int, int], str] = {}
        for row, line in enumerate(self.rows):
            for k, column in enumerate(columns):
                if isinstance(cell := line[self.used[column]], float):
                    values[k, row] = cell
                elif parts := numeral_and_unit(cell):
                    numerals[row, k] = parts[0]
                elif cell:
                    message = fault(cell) or f"'{cell}' is not a number. {MEND}"
                    raise self.error(row, message, column)
                elif not gaps:
                    raise self.error(row, f"A value is missing. {MEND}", column)
        mark = self.page.keys.decimal or self._decimal_mark(numerals)
        for (row, k), numeral in numerals.items():
            if (value := to_float(numeral, mark)) is None:
                message = f"'{numeral}' is not a number with the decimal mark '{mark}'. {MEND}"
                raise self.error(row, message, columns[k])
            if abs(value) == np.inf:
                raise self.error(row, f"'{numeral}' is too large. {MEND}", columns[k])
            values[k, row] = value
        return values

    def cell_units(self, column: int, quantity: str) -> list[str]:
        """The unit in each cell, or else those in the next column if it holds nothing else."""
        units = [(numeral_and_unit(cell) or ("", ""))[1] for cell in self.cells(column)]
        if any(units) or self.title(column).units_of(quantity):
            return units
        beside = [row[self.used[column] + 1] for row in self.rows]
        if all(is_label(cell) and factor_of(str(cell), quantity) for cell in beside):
            return list(map(str, beside))
        return units

    def factors(self, column: int, quantity: str, default: float = 1.0) -> Array:
        """For each row the factor of its own unit, or else the `default` of the whole column."""
        factors = np.full(len(self.rows), default)
        for row, unit in enumerate(self.cell_units(column, quantity)):
            if not unit:
                continue
            if (own := factor_of(unit, quantity)) is None:
                message = f"The unit '{unit}' is unclear in this column. Write the number out."
                raise self.error(row, message, column)
            if default not in (1, own):
                message = f"The unit '{unit}' is not the one that the header or a key states."
                raise self.error(row, message, column)
            factors[row] = own
        return factors

    def scale(self, column: int, quantity: str, key: str, stated: str | None) -> Array:
        """Each row's factor to SI: from the `key` if it is `stated`, the title or the cells."""
        title = self.title(column)
        if stated is None and (problem := title.unit_fault(quantity)):
            raise self.error(0, f"{problem} Convert the values, or state {key}.")
        if unit := unit_of(stated) if stated else next(iter(title.units), None):
            return self.factors(column, quantity, unit.factor)
        if not any(self.cell_units(column, quantity)):
            words = r"10\^\S+|[A-Za-zµμ/]{2,}|\bG\b"
            for word in re.findall(words, re.sub(r"\bUS\b", "", self.notes.replace("_per_", "/"))):
                unit = unit_of("kA/m" if word == "kA" else word)
                if "^" in word or (unit and unit.kind in KINDS_OF[quantity] and unit.factor != 1):
                    message = f"The text above mentions '{word}', but not as a header."
                    raise self.error(0, f"{message} State {key}.")
        return self.factors(column, quantity)
