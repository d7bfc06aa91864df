"""How the rows of loss tables spell frequencies and gaps."""

import re
from dataclasses import replace

from dolfinx_hmm.readers.tables.cells import NUMERAL, Cell, is_value, separates_thousands
from dolfinx_hmm.readers.tables.delimited import COMMENT, split
from dolfinx_hmm.readers.tables.page import Line, Page
from dolfinx_hmm.readers.tables.titles import parse_title

FREQUENCY = re.compile(rf"({NUMERAL})[ _]*[(\[]?[km]?hz(?![a-z])[)\]]?", re.IGNORECASE)
# As "f = 50", "Frequency [kHz]; 2.5" or "Frequenz:, 50, Hz".
SETTING = re.compile(
    rf"\W*(?:f|freq[a-z]*)[\W_]*?(?:in )?([km]?hz)?\W*?({NUMERAL})\W*([km]?hz)?\W*", re.I
)
_GAP = re.compile(r"[-–—−]+|n/?a|n\.a\.|nan", re.IGNORECASE)


class Hertz(float):
    """A cell that had its own unit of frequency, which no header or key may scale again."""


def _with_hertz(cell: Cell, decimal: str | None) -> Cell:
    if not isinstance(cell, str) or not (match := FREQUENCY.fullmatch(cell)):
        return cell
    hertz = parse_title(cell, decimal or ".").value("f")
    unclear = hertz is None or (decimal is None and separates_thousands(match[1], ","))
    return cell if unclear else Hertz(hertz or 0)


def _prepared(line: Line, delimiter: str, decimal: str | None) -> Line:
    text, cells = line.text, line.cells
    if (setting := SETTING.fullmatch(text)) and not (delimiter == "," and "," in setting[2]):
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
    if FREQUENCY.search(text) and (line.filled or COMMENT.match(text.lstrip())):
        # It ends the block above, even as a comment, and is no spoilt row, even as "50Hz".
        return Line(line.number, text, ["frequency"])
    return line


def prepare(page: Page) -> Page:
    """The page with its gaps empty, the frequencies in rows as numbers, and the others as text."""
    lines = [_prepared(line, page.delimiter, page.keys.decimal) for line in page.lines]
    return replace(page, lines=lines)
