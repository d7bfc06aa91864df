"""The points of one table of losses, in hertz, tesla and W/kg or W/m³."""

import contextlib
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.readers.loss_columns import AXES, MAX_B, STATE
from dolfinx_hmm.readers.loss_notes import (
    OF_THE_SAMPLE,
    noted_condition,
    noted_unit,
    notes,
    refuse_noted_changes,
)
from dolfinx_hmm.readers.loss_words import SETTING, Hertz
from dolfinx_hmm.readers.tables.cells import NUMERAL, last_digit
from dolfinx_hmm.readers.tables.report import tell
from dolfinx_hmm.readers.tables.selection import lists_settings
from dolfinx_hmm.readers.tables.table import Table
from dolfinx_hmm.readers.tables.titles import Title, parse_title
from dolfinx_hmm.readers.tables.units import Unit, unit_of
from dolfinx_hmm.readers.tables.words import STEADY

# Below this, a frequency with no unit is more likely in kHz, or is a count.
_LEAST_BARE_FREQUENCY = 10.0
_CONDITIONS = {"duty": "", "falling": "", "bias": "A/m", "T": "°C"}
_KEYS = {"B": "b_unit", "f": "frequency_unit", "loss": "loss_unit"}


class Point(NamedTuple):
    """Its `conditions` are those of `_CONDITIONS`. One that is not stated is −∞, so they sort."""

    frequency: float
    b: float
    loss: float
    precision: float
    conditions: tuple[float, ...]
    h: float
    polarization: bool
    table: Table
    row: int
    column: int

    @property
    def place(self) -> str:
        return self.table.page.locate(self.table.rows[self.row], self.table.used[self.column])


class LossColumns:
    """A table, and what its columns hold. A matrix may have B or f down its first column."""

    def __init__(self, table: Table, kinds: list[str]) -> None:
        self.table, self.kinds, self.keys = table, kinds, table.page.keys
        self._read: dict[int, tuple[str, Array, str]] = {}

    def _of_kind(self, *kinds: str) -> list[int]:
        return [k for k, kind in enumerate(self.kinds) if kind in kinds]

    @property
    def has_an_axis(self) -> bool:
        """A list of grades with a loss for each has none."""
        values = (
            title.value("f") or title.value("") for title in self.table.parsed if not title.odd
        )
        return not lists_settings(self.table) and (bool(self._of_kind(*AXES)) or any(values))

    @property
    def _unknown(self) -> str:
        titles = (self.table.title(k).text for k in self._of_kind(""))
        return "".join(f"; '{text}' is not understood" for text in titles if text)

    def _unit(self, column: int, quantity: str) -> Unit | None:
        """From the key, the column's title, or else the text above."""
        if stated := getattr(self.keys, key := _KEYS[quantity]):
            return unit_of(stated)
        title, is_named = self.table.title(column), self.kinds[column].replace("J", "B") == quantity
        fault = title.unit_fault(quantity) if is_named else None
        if not (fault or title.units_of(quantity)):
            fault = (title := noted_unit(self.table, quantity)).unit_fault(quantity)
        if fault:
            raise self.table.error(0, f"{fault} Convert the values, or state {key}.", column)
        return next(iter(title.units_of(quantity)), None)

    def _b_scale(self, column: int) -> float:
        return unit.factor if (unit := self._unit(column, "B")) else 1.0

    def _in_hertz(self, value: float, unit: Unit | None, row: int = 0) -> float:
        if unit is None and 0 < value < _LEAST_BARE_FREQUENCY:
            message = f"Is the frequency {value:g} in Hz, kHz or MHz? State frequency_unit."
            raise self.table.error(row, message)
        return value * (unit.factor if unit else 1)

    def _loss_scale(self, column: int) -> float:
        if (unit := self._unit(column, "loss")) is None:
            raise self.table.error(0, 'The loss has no unit. State loss_unit, as "W/kg".', column)
        if (unit.kind == "per volume") == self.keys.per_volume:
            return unit.factor
        if (density := self.keys.density) is None:
            message = f"The loss is {unit.kind}. State the density, in kg/m³."
            raise self.table.error(0, message, column)
        return unit.factor * density if self.keys.per_volume else unit.factor / density

    def _checked(self, column: int) -> Title:
        title = self.table.title(column)
        fault = title.name_fault(*[STEADY] * (self.kinds[column] == "bias"))
        if fault and self.keys.columns is None and title.quantity:
            raise self.table.error(0, fault, column)
        return title

    def _condition(self, kind: str, loss: int) -> Array:
        """A gap is NaN; but where the frequency is that of the row above, so is this."""
        table, found = self.table, self._of_kind(kind)
        if len(found) > 1:
            raise table.error(0, f"Several columns hold the {kind}. {STATE}")
        if not found:
            own = table.title(loss).value(kind)
            return np.full(len(table.rows), noted_condition(table, kind) if own is None else own)
        title = Title() if table.title(found[0]).text == "T" else self._checked(found[0])
        if fault := title.unit_fault(kind):
            wanted = _CONDITIONS.get(kind, "A/m") or "shares of the period"
            raise table.error(0, f"{fault} It must be in {wanted}.", found[0])
        (numbers,) = table.numbers(found, gaps=True)
        unit = next(iter(title.units), Unit("", 1))
        numbers = numbers * table.factors(found[0], kind, unit.factor) + unit.offset
        for axis in self._of_kind("f")[:1] if kind in _CONDITIONS else ():
            for row in (k for k, cell in enumerate(table.cells(axis)) if k and cell == ""):
                numbers[row] = numbers[row - 1] if np.isnan(numbers[row]) else numbers[row]
        self._read[found[0]] = kind, numbers, _CONDITIONS.get(kind, "A/m")
        return np.asarray(numbers)

    def _peak_fields(self, losses: list[int]) -> Array:
        """They only refine a built core, so they never keep a table from being read."""
        with contextlib.suppress(InputError):
            if len(losses) == 1 and self._of_kind("H"):
                return self._condition("H", losses[0])
        return np.full(len(self.table.rows), np.nan)

    def titled_frequencies(self) -> set[float]:
        """Of the whole table: from the nearest title that has any, and the sheet's name."""

        def named(text: str) -> set[float]:
            values = () if OF_THE_SAMPLE.search(text) else parse_title(text, self.table.mark).values
            if SETTING.fullmatch(text) and values and not values[0].kind:
                return {self._in_hertz(values[0].factor, unit_of(self.keys.frequency_unit or ""))}
            return {value.factor for value in values if value.kind == "f"}

        sheet = self.table.page.sheet or ""
        found = next(filter(None, map(named, self.table.above[::-1])), set())
        is_bare = re.fullmatch(NUMERAL, sheet) and not found
        return found | named(f"f = {sheet}" if is_bare else sheet)

    def orient(self) -> None:
        """Find what runs down a matrix's first column. Its corner may name either axis, or none."""
        table, across = self.table, [self.table.title(k) for k in self._of_kind("loss") if k]
        if self._of_kind(*AXES) not in ([], [0]) or not all(t.values for t in across):
            return
        corner = table.title(0)
        if all(t.value("f") is not None for t in across) or all(t.value("B") for t in across):
            b_down = across[0].value("f") is not None if across else self.kinds[0] != "f"
        else:
            (down,) = table.numbers([0], gaps=True)
            sizes = np.nanmax(down, initial=0), max(t.value("") or 0 for t in across)
            self.kinds[0], named = "", self.kinds[0]
            small = [size * self._b_scale(0) <= MAX_B for size in sizes]
            if small[0] == small[1] and named not in AXES:
                raise table.error(
                    0,
                    "Does B or the frequency run down the first column? Name it in the corner, "
                    'or as in columns = ["B", "loss", "loss"].',
                )
            b_down = small[0] if small[0] != small[1] else named != "f"
        self.kinds[0] = kind = "f" if not b_down else "J" if self._polarization(0) else "B"
        self.table = replace(table, parsed=(corner.only(kind), *table.parsed[1:]))

    def _polarization(self, column: int) -> bool:
        """For a B that has no name of its own."""
        if re.match(r"J\w* ?=", self.table.title(column).text):
            return True
        names = ({"B", "J"} & set(t.names) for t in (self.table.title(column), *notes(self.table)))
        return next(filter(None, names), set()) == {"J"}

    def _axis(self, axes: list[int], losses: list[int], column: int) -> int | None:
        """The column of B or f that goes with one of losses: the only one, or that of its group."""
        if len(axes) not in (0, 1, len(losses)):
            names = ", ".join(f"'{self.table.title(k).text}'" for k in axes)
            raise self.table.error(0, f"It is unclear which of {names} goes with a loss. {STATE}")
        if not axes:
            return None
        axis = axes[losses.index(column) % len(axes)]
        self._checked(axis)
        return axis

    def _b(self, column: int, axis: int | None, values: dict[int, Array]) -> Array:
        title, table = self.table.title(column), self.table
        if axis is not None:
            found = values[axis] * table.factors(axis, "B", self._b_scale(axis))
            self._read[axis] = self.kinds[axis], found, "T"
            return found
        if not (b := title.value("B") or (title.value("") or 0) * self._b_scale(column)):
            raise table.error(0, f"No column holds B or J{self._unknown}. {STATE}")
        return np.full(len(table.rows), b)

    def _frequency(self, column: int, axis: int | None, values: dict[int, Array]) -> Array:
        title, table, keys = self.table.title(column), self.table, self.keys
        if axis is not None:
            unit, found = self._unit(axis, "f"), values[axis] * table.factors(axis, "f")
            for row, cell in enumerate(table.cells(axis)):
                if cell == "" and row:
                    found[row] = found[row - 1]  # It is written once for a block of rows.
                elif not isinstance(cell, Hertz):
                    found[row] = self._in_hertz(found[row], unit, row)
            self._read[axis] = "the frequency", found, "Hz"
            return np.asarray(found)
        if keys.frequency is not None:
            given = {self._in_hertz(keys.frequency, unit_of(keys.frequency_unit or "Hz"))}
        elif (hertz := title.value("f")) is not None:
            given = {hertz}
        elif (number := title.value("")) is not None:
            given = {self._in_hertz(number, self._unit(column, "f"))}
        elif len(given := self.titled_frequencies()) != 1:
            listed = " and ".join(f"{f:g}" for f in sorted(given))
            problem = f"Its titles name {listed} Hz" if given else "Nothing gives its frequency"
            message = 'State frequency, or give each table a title like "f = 50 Hz".'
            raise table.error(0, f"{problem}{self._unknown}. {message}", column)
        return np.full(len(table.rows), given.pop())

    def _loss_columns(self) -> list[int]:
        """Of the same losses in several units, those in the one that is nearest to SI."""
        units = {k: self._unit(k, "loss") or Unit("", 1) for k in self._of_kind("loss")}

        def distance(k: int) -> tuple[bool, bool]:
            return (units[k].kind == "per volume") != self.keys.per_volume, units[k].factor != 1

        values = {k: self.table.title(k).values for k in units}
        best = {values[k]: distance(k) for k in sorted(units, key=distance, reverse=True)}
        return [k for k in units if distance(k) == best[values[k]]]

    def _refuse_doubts(self, losses: list[int], axes: int) -> None:
        """A title's values must all be used, and no column of a matrix may be passed over."""
        table = self.table
        for k in losses:
            values = [value for value in self._checked(k).values if value.kind != "T"]
            if len(values) + axes > 2:
                message = f"'{table.title(k).text}' has a number too many. Simplify that title."
                raise table.error(0, f"{message} {STATE}", k)
        known = [table.title(k).values for k in losses]
        for k in table.numeric if axes < 2 and any(known) else ():
            title, is_axis = table.title(k), self.kinds[k] in (*AXES, "loss", "other", "H", "mu")
            like_them = title.value("f") or re.match(r"\W*[Pf]?\W*\d|$", title.text)
            if like_them and not is_axis and title.values not in known:
                raise table.error(0, f"The column '{title.text}' is not understood. {STATE}", k)
        refuse_noted_changes(table)

    def series(self) -> list[list[Point]]:
        """The points of each column of losses, without its gaps."""
        table, losses, keys = self.table, self._loss_columns(), self.keys
        b_axes, f_axes = self._of_kind("B") or self._of_kind("J"), self._of_kind("f")
        if keys.frequency is not None and (f_axes or len(losses) > 1):
            message = "The key frequency is for one column of losses with none of frequencies."
            raise table.error(0, f"{message} Remove it, or choose with columns.")
        if keys.columns is None:
            self._refuse_doubts(losses, bool(b_axes) + bool(f_axes))
        read = [*losses, *b_axes, *f_axes]
        values = dict(zip(read, table.numbers(read, gaps=True), strict=True))
        series, h = [], self._peak_fields(losses)
        for column in losses:
            b_axis, f_axis = (self._axis(axes, losses, column) for axes in (b_axes, f_axes))
            b, f = self._b(column, b_axis, values), self._frequency(column, f_axis, values)
            scale = self._loss_scale(column)
            loss = values[column] * table.factors(column, "") * scale
            digits = [scale * last_digit(cell, table.mark) for cell in table.cells(column)]
            how = np.column_stack([self._condition(kind, column) for kind in _CONDITIONS])
            how[np.isnan(how)] = -np.inf
            is_j = self._polarization(column) if b_axis is None else not self._of_kind("B")
            at = f" at {f[0]:g} Hz" * (f_axis is None) + f" at {b[0]:g} T" * (b_axis is None)
            self._read[column] = f"the loss{at}", loss, "W/m³" if keys.per_volume else "W/kg"
            points = [
                Point(f[k], b[k], loss[k], digits[k], tuple(how[k]), h[k], is_j, table, k, column)
                for k in np.flatnonzero(~np.isnan(loss)).tolist()
            ]
            series.append(points)
        titled = [k for k in self._read if keys.columns is None and table.title(k).quantity]
        tell(table, self._read, titled)
        return series
