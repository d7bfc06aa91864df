"""What the text above a table of losses says of all its columns."""

import re
from itertools import product

import numpy as np

from dolfinx_hmm.readers.tables.delimited import split
from dolfinx_hmm.readers.tables.table import Table
from dolfinx_hmm.readers.tables.titles import Title, parse_title
from dolfinx_hmm.readers.tables.units import Unit
from dolfinx_hmm.readers.tables.words import PER_CYCLE, SWING

OF_THE_SAMPLE = re.compile(r"sampl\w+[ _](rate|freq)|bandwidth|anneal|curie", re.IGNORECASE)
"""Such a line's frequency or temperature is not that of the measurement."""

_DOUBTFUL = {("B", SWING), ("J", SWING), ("loss", PER_CYCLE)}
_FACTOR = re.compile(r"(?<![(\[])[x×*] ?10(00|\^)")
_TEMPERATURE = re.compile(r"\b(T|(?i:temp)\w*) ?[=:] ?-?\d")


def notes(table: Table) -> list[Title]:
    """The nearest first."""
    lines = [*table.header[::-1], *table.above[::-1], table.page.sheet or "", *table.preamble[::-1]]
    return [parse_title(line, table.mark) for line in dict.fromkeys(lines)]


def noted_unit(table: Table, quantity: str) -> Title:
    """The nearest line with a unit of it, joined to the others above this table that have one."""
    nearest, *others = [note for note in notes(table) if note.units_of(quantity)] or [Title()]
    return sum((note for note in others if note.text in table.above), nearest).only(quantity)


def noted_condition(table: Table, kind: str) -> float:
    """From a line such as "T = 25 °C" or "DC bias: 50 A/m"; or NaN."""
    for note in notes(table):
        if kind == "T" and _TEMPERATURE.search(note.text):
            if (degrees := note.value(kind)) is not None and not OF_THE_SAMPLE.search(note.text):
                return degrees
        elif note.names == (kind,) and len(note.values) == 1 and not note.words:
            unit = next(iter(note.units_of(kind)), Unit("", 1))
            return note.values[0].factor * unit.factor + unit.offset
    return np.nan


def refuse_noted_changes(table: Table) -> None:
    """A line may say that B is from peak to peak, or that the losses have a factor."""
    for note in notes(table):
        qualified = set(product(note.names, note.qualifiers)) & _DOUBTFUL
        scaled = _FACTOR.search(note.text) and {"B", "J", "loss"} & set(note.names)
        # In a header, that may be said of a spare column.
        is_prose = sum(map(bool, split(note.text, table.page.delimiter))) == 1
        if (qualified or scaled) and (is_prose or len(note.names) == 1):
            advice = "Convert the values, or state columns."
            raise table.error(0, f"The text above says '{note.text}'. {advice}")
