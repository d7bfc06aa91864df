"""How loss tables spell frequencies, units and gaps, in their cells and in their titles."""

import re
from dataclasses import replace

from dolfinx_hmm.materials.units import FREQUENCY_UNITS
from dolfinx_hmm.readers.tables.cells import Cell, is_value, separates_thousands, to_float
from dolfinx_hmm.readers.tables.delimited import COMMENT, split
from dolfinx_hmm.readers.tables.page import Line, Page

_BETWEEN_THOUSANDS = "[ '’\u00a0\u202f]"
_THOUSANDS = (
    # These are one number wherever they stand.
    r"\d{1,3}(?:(?:['’\u00a0\u202f]\d| 0)\d\d)+",
    # These could be the end of a name and a number, as in "NO20 400 Hz" or "Table 2 200 Hz".
    r"(?:^|(?<=[=:;(])|(?<=[=:;] )|(?<=\bat ))\d\d? \d{3}",
    r"(?<![A-Za-z-])(?<![Tt]able )(?<![Ss]heet )(?<![Ss]ample )\d \d00",
)
NUMERAL = rf"(?<![\d.])(?:(?:{'|'.join(_THOUSANDS)})(?!\d)|\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?)"
_HERTZ = r"([km]?hz)(?![a-z])"
_FREQUENCY = re.compile(rf"({NUMERAL})[ _]*[(\[]?{_HERTZ}[)\]]?", re.IGNORECASE)
# As "f = 50", "Frequency [kHz]; 2.5" or "Frequenz:, 50, Hz".
_SETTING = re.compile(
    rf"\W*(?:f|freq[a-z]*)[\W_]*?(?:in )?([km]?hz)?\W*?({NUMERAL})\W*([km]?hz)?\W*", re.I
)
_LOSS_UNIT = re.compile(
    r"(?<![a-z])([mk]?)w(?:atts?)?[ _]*(?:(?:/|per|p|_)[ _]*(kg|kilogram|lb|pound|g|c?m\^?3)s?"
    r"|[ ·*.]?(kg|lb)\^?[-−]1)(?![a-z])",
    re.IGNORECASE,
)
_GAP = re.compile(r"[-–—−]+|n/?a|n\.a\.|nan", re.IGNORECASE)


class Hertz(float):
    """A cell that had its own unit of frequency, which no header or key may scale again."""


def number_in(numeral: str, mark: str) -> float:
    """A numeral in a title, which may have another decimal mark than the rows."""
    numeral = re.sub(_BETWEEN_THOUSANDS, "", numeral)
    value = to_float(numeral, mark)
    return float(numeral.replace(",", ".")) if value is None else value


def frequency_unit_in(text: str) -> str | None:
    match = re.search(rf"(?<![a-z]){_HERTZ}", text, re.IGNORECASE)
    return match and next(unit for unit in FREQUENCY_UNITS if unit.lower() == match[1].lower())


def frequencies_in(text: str, mark: str) -> list[float]:
    """In hertz, those that have their unit."""
    return [
        number_in(numeral, mark) * FREQUENCY_UNITS[frequency_unit_in(unit) or "Hz"]
        for numeral, unit in _FREQUENCY.findall(text)
    ]


def bare_frequency_in(text: str) -> str | None:
    """The numeral of a title such as "f = 50"."""
    match = _SETTING.fullmatch(text)
    return match and match[2]


def loss_units_in(text: str) -> set[str]:
    """As `LOSS_UNITS` spells them, but for those that it lacks."""
    short = {"kilogram": "kg", "pound": "lb"}
    found = set()
    for prefix, per, inverse in _LOSS_UNIT.findall(text):
        amount = (per or inverse).lower().replace("^", "")
        found.add(f"{prefix.replace('K', 'k')}W/{short.get(amount, amount)}")
    return found


def _with_hertz(cell: Cell, decimal: str | None) -> Cell:
    if not isinstance(cell, str) or not (match := _FREQUENCY.fullmatch(cell)):
        return cell
    if decimal is None and separates_thousands(match[1], ","):
        return cell
    return Hertz(frequencies_in(cell, decimal or ".")[0])


def _prepared(line: Line, delimiter: str, decimal: str | None) -> Line:
    text, cells = line.text, line.cells
    if (setting := _SETTING.fullmatch(text)) and not (delimiter == "," and "," in setting[2]):
        text = f"f = {setting[2]} {setting[1] or setting[3] or ''}".strip()
        return Line(line.number, text, [text])
    if delimiter == " " and line.filled:
        # A unit is no column of its own.
        unit = r"[kM]?Hz\b|(?:[mk]?T|k?G)\b(?!\S)"
        text, bare = (
            re.sub(rf"(?<=\d) (?={unit})", "", words) for words in (text, " ".join(map(str, cells)))
        )
        cells = split(bare, " ")
    cells = ["" if isinstance(cell, str) and _GAP.fullmatch(cell) else cell for cell in cells]
    if any(map(is_value, cells)):
        return Line(line.number, text, [_with_hertz(cell, decimal) for cell in cells])
    if _FREQUENCY.search(text) and (line.filled or COMMENT.match(text.lstrip())):
        # It ends the block above, even as a comment, and is no spoilt row, even as "50Hz".
        return Line(line.number, text, ["frequency"])
    return line


def prepare(page: Page, decimal: str | None) -> Page:
    """The page with its gaps empty, the frequencies in rows as numbers, and the others as text."""
    return replace(page, lines=[_prepared(line, page.delimiter, decimal) for line in page.lines])
