"""What one cell of a table holds: a number, perhaps with a unit; an error; text; or nothing."""

import math
import re
import unicodedata
from collections.abc import Sequence

from dolfinx_hmm.readers.tables.units import is_unit, spice

# A float is a number that a workbook stores as one, and so has no decimal mark to settle.
Cell = str | float
MEND = "Mend it, or remove its row."

# As #REF!, #DIV/0! and #N/A in any language, LibreOffice's Err:502, and 1.#INF from C on Windows.
ERROR_VALUE = (
    r"#[¡¿]?[A-ZÀ-ÞА-Я][A-ZÀ-ÞА-Я./0]+[!?]|#N/?[ABDV]|#Н/Д|Err:\d{3}|-?1[.,]#[A-Z]{3,4}\d*|#{3,}"
)
_ERROR_VALUE = re.compile(ERROR_VALUE)
_FORMULA = re.compile(r"=[+-]?[\w($']")
_NUMBER = re.compile(r"([+-]?(?:[0-9][0-9.,]*|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?)\s*(.*)")
_SPACED = re.compile(r"[+-]?\d{1,3}([ '’\xa0\u202f\u2009]\d{3})+([.,]\d*)?")
_BETWEEN_THOUSANDS = "[ '’\u00a0\u202f]"
_THOUSANDS = (
    # These are one number wherever they stand.
    r"\d{1,3}(?:(?:['’\u00a0\u202f]\d| 0)\d\d)+",
    # These could be the end of a name and a number, as in "NO20 400 Hz" or "Table 2 200 Hz".
    r"(?:^|(?<=[=:;(])|(?<=[=:;] )|(?<=\bat ))\d\d? \d{3}",
    r"(?<![A-Za-z-])(?<![Tt]able )(?<![Ss]heet )(?<![Ss]ample )(?<![Rr]un )(?<![Tt]est )\d \d00",
)
NUMERAL = rf"(?<![\d.])(?:(?:{'|'.join(_THOUSANDS)})(?!\d)|\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?)"
"""In a title."""


def plain(text: str) -> str:
    """In Unicode's compatible form, which would turn 10³ into 103."""
    return unicodedata.normalize("NFKC", re.sub("[⁻⁺⁰¹²³⁴-⁹]+", r"^\g<0>", text))


def numeral_and_unit(cell: Cell) -> tuple[str, str] | None:
    """("1.5", "ms") from "1.5 ms", ("1250", "") from "1 250", and None from text."""
    if isinstance(cell, float):
        return repr(cell), ""
    word = cell.replace("−", "-").lstrip("'")
    if _SPACED.fullmatch(word):
        word = re.sub(r"[^\d.,+-]", "", word)
    match = _NUMBER.fullmatch(word)
    if match and (not match[2] or is_unit(match[2]) or spice(match[2])):
        return match[1], match[2]
    return None


def count_numbers(cells: Sequence[Cell]) -> int:
    """Those with no unit."""
    return sum(not unit for _, unit in filter(None, map(numeral_and_unit, cells)))


def fault(cell: Cell) -> str | None:
    """What is wrong with a cell that stands where its program failed to put a number."""
    if isinstance(cell, str) and _ERROR_VALUE.fullmatch(cell):
        return f"'{cell}' is an error value, not a number. {MEND}"
    if isinstance(cell, str) and _FORMULA.match(cell):
        return (
            f"The formula '{cell[:40]}' has no stored value. Open the file in a spreadsheet "
            "program, recalculate it, and save it."
        )
    return None


def is_value(cell: Cell) -> bool:
    """Whether it is a number, with or without a unit, or was meant to be one."""
    return numeral_and_unit(cell) is not None or fault(cell) is not None


def is_label(cell: Cell) -> bool:
    return cell != "" and not is_value(cell)


def count_values(cells: Sequence[Cell]) -> int:
    """The cells that are data. Beside a label, "10 V" is a setting of an instrument instead."""
    values = [cell for cell in cells if is_value(cell)]
    if len(values) == sum(cell != "" for cell in cells):
        return len(values)
    return count_numbers(values) + sum(fault(cell) is not None for cell in values)


def separates_thousands(numeral: str, mark: str) -> bool:
    """Whether the mark could do so here."""
    other = re.escape("," if mark == "." else ".")
    return bool(
        re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+({other}\d*)?", numeral)
    )


def to_float(numeral: str, mark: str) -> float | None:
    """The number, if the numeral is one with this decimal mark."""
    other = "," if mark == "." else "."
    if other in numeral and separates_thousands(numeral, other):
        numeral = numeral.replace(other, "")
    if other in numeral or numeral.count(mark) > 1:
        return None
    return float(numeral.replace(mark, ".").lower().replace("d", "e"))


def number_in(numeral: str, mark: str) -> float:
    """A numeral in a title, which may have another decimal mark than the rows."""
    numeral = re.sub(_BETWEEN_THOUSANDS, "", numeral)
    value = to_float(numeral, mark)
    return float(numeral.replace(",", ".")) if value is None else value


def last_digit(cell: Cell, mark: str) -> float:
    """The unit of a number's last printed digit: 0.01 for "0.80". NaN for anything else."""
    if (parts := numeral_and_unit(cell)) is None:
        return math.nan
    digits, _, exponent = parts[0].lower().replace("d", "e").partition("e")
    decimals = digits.partition("." if isinstance(cell, float) else mark)[2]
    return 10.0 ** min(int(exponent or 0) - len(decimals), 300)
