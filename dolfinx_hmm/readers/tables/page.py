"""A text file or one sheet of a workbook as lines of cells, and what the user says of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dolfinx_hmm.errors import InputError, choice, positive
from dolfinx_hmm.materials.units import B_UNITS, FREQUENCY_UNITS, H_UNITS, LOSS_UNITS
from dolfinx_hmm.readers.tables.cells import Cell


@dataclass(frozen=True)
class Keys:
    """The keywords of the readers that say what the numbers mean."""

    columns: Sequence[str] | None = None
    decimal: str | None = None
    h_unit: str | None = None
    b_unit: str | None = None
    loss_unit: str | None = None
    frequency_unit: str | None = None
    frequency: float | None = None
    density: float | None = None
    per_volume: bool = False

    def __post_init__(self) -> None:
        choice("decimal", "." if self.decimal is None else self.decimal, ".,")
        choice("h_unit", self.h_unit or "A/m", H_UNITS)
        choice("b_unit", self.b_unit or "T", B_UNITS)
        choice("loss_unit", self.loss_unit or "W/kg", LOSS_UNITS)
        choice("frequency_unit", self.frequency_unit or "Hz", FREQUENCY_UNITS)
        for key, value in (("frequency", self.frequency), ("density", self.density)):
            positive(key, 1 if value is None else value)


@dataclass(frozen=True)
class Line:
    """Its number from 1, its whole text, and its cells without any comment. A gap is ""."""

    number: int
    text: str
    cells: Sequence[Cell]

    def __getitem__(self, position: int) -> Cell:
        return self.cells[position] if 0 <= position < len(self.cells) else ""

    @property
    def filled(self) -> list[int]:
        return [k for k, cell in enumerate(self.cells) if cell != ""]


@dataclass(frozen=True, eq=False)
class Page:
    """`delimiter` parts the cells in the text of a line. `sheet` is None in a text file."""

    path: Path
    keys: Keys
    lines: list[Line]
    delimiter: str = "\t"
    sheet: str | None = None

    def place(self, line: Line, position: int | None = None) -> str:
        """As "line 3", "row 3" or "cell B3"."""
        if self.sheet is None:
            return f"line {line.number}"
        if position is None:
            return f"row {line.number}"
        from openpyxl.utils import get_column_letter

        return f"cell {get_column_letter(position + 1)}{line.number}"

    def locate(self, line: Line, position: int | None = None) -> str:
        sheet = "" if self.sheet is None else f", sheet '{self.sheet}'"
        return f"{self.path}{sheet}, {self.place(line, position)}"

    def error(self, line: Line, message: str, position: int | None = None) -> InputError:
        return InputError(f"{self.locate(line, position)}: {message}")
