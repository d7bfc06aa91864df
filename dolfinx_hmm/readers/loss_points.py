"""The points of one table of losses, in hertz, tesla and W/kg or W/m³."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.materials.units import LOSS_UNITS, PER_MASS
from dolfinx_hmm.readers.loss_columns import (
    AXES,
    MAX_B,
    STATE,
    Heading,
    axes_named,
    b_units_in,
    decimal_mark,
)
from dolfinx_hmm.readers.loss_conditions import condition_values, titled_temperature
from dolfinx_hmm.readers.loss_words import (
    FREQUENCY_UNITS,
    NUMERAL,
    Hertz,
    bare_frequency_in,
    frequencies_in,
    frequency_unit_in,
    loss_units_in,
    number_in,
)
from dolfinx_hmm.readers.tables.cells import last_digit
from dolfinx_hmm.readers.tables.table import Table
from dolfinx_hmm.readers.tables.units import B_UNITS, flux_density

# Below this, a frequency with no unit is more likely in kHz, or is a count.
_LEAST_BARE_FREQUENCY = 10.0


@dataclass(frozen=True)
class Keys:
    """The keywords of `read_loss_table` that say what the numbers mean."""

    b_unit: str | None
    loss_unit: str | None
    frequency: float | None
    frequency_unit: str | None
    decimal: str | None
    density: float | None
    per_volume: bool


class Conditions(NamedTuple):
    """None stands for a sine, and for no stated temperature."""

    duty: float | None
    falling: float | None
    bias: float | None
    temperature: float | None


class Point(NamedTuple):
    frequency: float
    b: float
    loss: float
    precision: float
    conditions: Conditions
    h: float
    polarization: bool
    table: Table
    row: int
    column: int

    @property
    def place(self) -> str:
        return self.table.page.locate(self.table.rows[self.row], self.table.used[self.column])


class LossColumns:
    """A table whose columns are known. A matrix may have B or f down its first column."""

    def __init__(self, table: Table, headings: list[Heading], keys: Keys) -> None:
        self.table, self.headings, self.keys = table, headings, keys
        self.mark = decimal_mark(table, keys.decimal)

    def _of_kind(self, *kinds: str) -> list[int]:
        return [k for k, heading in enumerate(self.headings) if heading.kind in kinds]

    def _texts(self, column: int) -> list[str]:
        """Where a column's unit may stand, the nearest first."""
        table = self.table
        lines = [*table.header[::-1], *table.above[::-1], table.page.sheet or ""]
        return [*self.headings[column].text.split(" | "), *lines, *table.preamble[::-1]]

    def _b_scale(self, column: int) -> float:
        if self.keys.b_unit:
            return B_UNITS[self.keys.b_unit]
        units = next(filter(None, map(b_units_in, self._texts(column))), {1.0})
        if len(units) > 1:
            raise self.table.error(0, "The text above has several units of B. State b_unit.")
        return units.pop()

    def _frequency_unit(self, column: int) -> str | None:
        # The unit of "up to 1 kHz" belongs to that number only.
        texts = (re.sub(r"(?i)\d[ _]*[km]?hz", "", text) for text in self._texts(column))
        return self.keys.frequency_unit or next(filter(None, map(frequency_unit_in, texts)), None)

    def _in_hertz(self, value: float, unit: str | None, row: int = 0) -> float:
        if unit is None and 0 < value < _LEAST_BARE_FREQUENCY:
            message = f"Is the frequency {value:g} in Hz or in kHz? State frequency_unit."
            raise self.table.error(row, message)
        return value * FREQUENCY_UNITS[unit or "Hz"]

    def _loss_unit(self, column: int) -> str:
        stated = {self.keys.loss_unit} if self.keys.loss_unit else None
        units = stated or next(filter(None, map(loss_units_in, self._texts(column))), set())
        if len(units) != 1 or not units <= set(LOSS_UNITS):
            problem = f"may be in {' or '.join(sorted(units))}" if units else "has no unit"
            message = f"The loss {problem}. State loss_unit, one of {', '.join(LOSS_UNITS)}."
            raise self.table.error(0, message, column)
        return units.pop()

    def _loss_scale(self, column: int) -> float:
        unit, keys = self._loss_unit(column), self.keys
        if (unit not in PER_MASS) == keys.per_volume:
            return LOSS_UNITS[unit]
        if keys.density is None:
            per = "mass" if keys.per_volume else "volume"
            message = f"The loss is in {unit}, per {per}. State the density, in kg/m³."
            raise self.table.error(0, message, column)
        return (
            LOSS_UNITS[unit] * keys.density if keys.per_volume else LOSS_UNITS[unit] / keys.density
        )

    def _condition(self, kind: str) -> list[float | None]:
        if len(found := self._of_kind(kind)) != 1:
            if found and kind != "H":
                raise self.table.error(0, f"Several columns hold the {kind}. {STATE}")
            return [titled_temperature(self.table) if kind == "T" else None] * len(self.table.rows)
        title = self.headings[found[0]].text
        values = condition_values(self.table, found[0], kind, title, self.keys.decimal)
        return [None if np.isnan(value) else value for value in values.tolist()]

    def _peak_fields(self) -> Array:
        """They only refine a built core, so they never keep a table from being read."""
        with contextlib.suppress(InputError):
            if len(self._of_kind("loss")) == 1:
                return np.array(self._condition("H"), dtype=float)
        return np.full(len(self.table.rows), np.nan)

    def _titled_frequency(self, column: int) -> float:
        """That of the whole table: from the nearest title that has one, or the sheet's name."""

        def named(text: str) -> set[float]:
            if (found := frequencies_in(text, self.mark)) or not (bare := bare_frequency_in(text)):
                return set(found)
            return {self._in_hertz(number_in(bare, self.mark), self.keys.frequency_unit)}

        sheet = self.table.page.sheet or ""
        found = next(filter(None, map(named, self.table.above[::-1])), set())
        if not found and re.fullmatch(NUMERAL, sheet.strip()):
            sheet = f"f = {sheet}"
        found |= named(sheet)
        if len(found) != 1:
            listed = " and ".join(f"{f:g}" for f in sorted(found))
            problem = f"Its titles name {listed} Hz" if found else "Nothing gives its frequency"
            message = f'{problem}. State frequency, or give each table a title like "f = 50 Hz".'
            raise self.table.error(0, message, column)
        return found.pop()

    def oriented(self) -> "LossColumns":
        """A matrix with its first column known. Its corner may name either axis, or none."""
        first, *others = self.headings
        across = [h for h in others if h.kind == "loss"]
        if self._of_kind(*AXES) not in ([], [0]) or not all(h.has_value for h in across):
            return self
        named = axes_named(first.text) or [first.kind]
        if all(h.frequency is not None for h in across):
            b_down = True
        elif all(h.b is not None for h in across):
            b_down = False
        else:
            (down,) = self.table.numbers([0], self.keys.decimal, gaps=True)
            sizes = np.nanmax(down, initial=0), max(h.number or 0 for h in across)
            small = [size * self._b_scale(0) <= MAX_B for size in sizes]
            if small[0] == small[1] and named[0] not in AXES:
                raise self.table.error(
                    0,
                    "Does B or the frequency run down the first column? Name it in the corner, "
                    'or as in columns = ["B", "loss", "loss"].',
                )
            b_down = small[0] if small[0] != small[1] else named[0] != "f"
        kind = "f" if not b_down else "J" if self._polarization(0) else "B"
        return LossColumns(self.table, [replace(first, kind=kind), *others], self.keys)

    def _polarization(self, column: int) -> bool:
        """For a B that has no name of its own."""
        names = ({"B", "J"} & set(axes_named(text)) for text in self._texts(column))
        return next(filter(None, names), set()) == {"J"}

    def _partner(self, axes: Sequence[int], losses: list[int], column: int) -> int | None:
        """The column of B or f that goes with one of losses: the only one, or that of its group."""
        if len(axes) not in (0, 1, len(losses)):
            raise self.table.error(0, f"It is unclear which columns go with each loss. {STATE}")
        return axes[losses.index(column) % len(axes)] if axes else None

    def _b(self, column: int, axis: int | None, values: dict[int, Array]) -> Array:
        heading, table = self.headings[column], self.table
        if axis is not None:
            return values[axis] * table.factors(axis, flux_density, self._b_scale(axis))
        if heading.b is not None:
            return np.full(len(table.rows), heading.b)
        if heading.number is not None:
            return np.full(len(table.rows), heading.number * self._b_scale(column))
        raise table.error(0, f"No column holds B or J. {STATE}")

    def _frequency(self, column: int, axis: int | None, values: dict[int, Array]) -> Array:
        heading, table, keys = self.headings[column], self.table, self.keys
        if axis is not None:
            unit, found = self._frequency_unit(axis), values[axis].copy()
            for row, cell in enumerate(table.cells(axis)):
                if cell == "" and row:
                    found[row] = found[row - 1]  # It is written once for a block of rows.
                elif not isinstance(cell, Hertz):
                    found[row] = self._in_hertz(found[row], unit, row)
            return found
        if keys.frequency is not None:
            frequency = keys.frequency * FREQUENCY_UNITS[keys.frequency_unit or "Hz"]
        elif heading.frequency is not None:
            frequency = heading.frequency
        elif heading.number is not None:
            frequency = self._in_hertz(heading.number, self._frequency_unit(column))
        else:
            frequency = self._titled_frequency(column)
        return np.full(len(table.rows), frequency)

    def _loss_columns(self) -> list[int]:
        """Of the same losses in W/kg and in W/lb, the former."""
        losses = self._of_kind("loss")
        pounds = [k for k in losses if self._loss_unit(k) == "W/lb"]
        value = [(h.frequency, h.b, h.number) for h in self.headings]
        metric = {value[k] for k in losses if k not in pounds}
        return [k for k in losses if k not in pounds or value[k] not in metric]

    def series(self) -> list[list[Point]]:
        """The points of each column of losses, without its gaps."""
        table, losses = self.table, self._loss_columns()
        b_axes, f_axes = self._of_kind("B") or self._of_kind("J"), self._of_kind("f")
        if self.keys.frequency is not None and (f_axes or len(losses) > 1):
            message = "The key frequency is for one column of losses with none of frequencies."
            raise table.error(0, f"{message} Remove it, or choose with columns.")
        read = [*losses, *b_axes, *f_axes]
        values = dict(zip(read, table.numbers(read, self.keys.decimal, gaps=True), strict=True))
        series, h = [], self._peak_fields()
        how = list(map(Conditions, *map(self._condition, ("duty", "falling", "bias", "T"))))
        for column in losses:
            b_axis, f_axis = (self._partner(axes, losses, column) for axes in (b_axes, f_axes))
            b, f = self._b(column, b_axis, values), self._frequency(column, f_axis, values)
            loss = values[column] * table.factors(column, lambda _: None) * self._loss_scale(column)
            digits = [last_digit(cell, self.mark) for cell in table.cells(column)]
            precision = np.array(digits) * self._loss_scale(column)
            is_j = self._polarization(column) if b_axis is None else not self._of_kind("B")
            rows = np.flatnonzero(~np.isnan(loss)).tolist()
            series.append(
                [
                    Point(f[k], b[k], loss[k], precision[k], how[k], h[k], is_j, table, k, column)
                    for k in rows
                ]
            )
        return series
