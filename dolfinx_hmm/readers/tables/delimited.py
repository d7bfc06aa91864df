"""Text files as lines of cells.

The csv module's sniffer and NumPy's readers cannot tell a decimal comma from a separator, or a
spreadsheet's #REF! from a comment.
"""

import csv
import re
from pathlib import Path

from dolfinx_hmm.readers.tables.cells import ERROR_VALUE, count_values, is_label, plain
from dolfinx_hmm.readers.tables.page import Keys, Line, Page
from dolfinx_hmm.readers.tables.units import is_unit
from dolfinx_hmm.readers.text import read_text

DELIMITERS = ("\t", ";", "|", ",", " ")
COMMENT = re.compile(r"#|%|//|!")
# Enough to get past any instrument's list of settings.
_LINES_TO_SNIFF = 2000
# What a split at decimal commas makes of "1,9 15,5".
_TWO_HALVES = re.compile(r"\d+ +[-+]?\d+")
# Error values and percentages hold the marks of comments, but are cells.
_CELL_OR_COMMENT = re.compile(
    rf"""(?P<cell>
        (?!\#\#)(?:{ERROR_VALUE.replace("#", "[#]")})(?="?\ *[,;|\t]|"?\ +[-+\d\#])
      | (?<=[,;|\t "])(?!\#\#)(?:{ERROR_VALUE.replace("#", "[#]")})(?="?\s*$)
      | \#{{3,}}(?=[,;|\t][-+\d]) | (?<=\d[,;|\t])\#{{3,}}(?=[,;|\t]|$)
      | (?<=\d)%(?="?\s*(?:[,;|\t]|$)|\ +[-+\d])
    ) | \# | % | // | !""",
    re.VERBOSE,
)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [word.strip('"') for word in line.split()]
    try:
        words = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [word.strip() for word in words]


def _without_comment(line: str) -> str:
    if COMMENT.search(line):
        for match in _CELL_OR_COMMENT.finditer(line):
            if not match["cell"]:
                return line[: match.start()]
    return line


def _find_delimiter(lines: list[str]) -> str:
    def mostly_numbers(words: list[str]) -> bool:
        values = count_values(words)
        others = [word for word in words if is_label(word)]
        if any(map(_TWO_HALVES.fullmatch, others)):
            return False
        return values >= 2 and (values > len(others) or all(map(is_unit, others)))

    def rows(delimiter: str) -> int:
        cells = [split(line, delimiter) for line in lines[:_LINES_TO_SNIFF]]
        if not (whole := sum(map(mostly_numbers, cells))) or delimiter in ", ":
            return whole
        # A row with a gap, as "0,5;", would otherwise count for the comma alone.
        return whole + sum(len(row) == 2 and "" in row and count_values(row) == 1 for row in cells)

    return max(DELIMITERS, key=rows)


def read_lines(path: Path, keys: Keys) -> Page:
    texts = plain(read_text(path)).replace("\ufeff", "").split("\n")
    bare = [_without_comment(text) for text in texts]
    delimiter = _find_delimiter(bare)
    lines = [Line(k + 1, text.rstrip(), split(bare[k], delimiter)) for k, text in enumerate(texts)]
    return Page(path, keys, lines, delimiter)
