"""Tables of numbers in text files, as people and spreadsheets save them.

The csv module's sniffer and NumPy's readers cannot tell a decimal comma from a separator, or find
a table among titles. Whatever stays ambiguous here is an error, not a guess.
"""

import csv
import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError, choice
from dolfinx_hmm.readers.text import read_text

_DELIMITERS = ("\t", ";", "|", ",", " ")
_COMMENT = re.compile(r"#|%|//|!")
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eEdD][+-]?\d+)?")
_SPACED = re.compile(r"[+-]?\d{1,3}([ '’\xa0\u202f\u2009]\d{3})+([.,]\d*)?")
_UNIT = re.compile(
    r"[(\[].*|[kmµμ]?(A|V|W|Wb)/\S+|[kmµμun]?(T|Gs?|s|A|V)|Oe|[Tt]esla|[Gg]auss|[Oo]ersted|-|"
)
_TITLE = re.compile(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]|\s+(?:in|/)\s+\S+)?|[(\[][^)\]]*[)\]]")


def _split(line: str, delimiter: str) -> list[str]:
    try:
        if delimiter == " ":
            return [word.strip('"') for word in line.split()]
        words = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    while words and not words[-1].strip():
        words.pop()
    return [word.strip() for word in words]


def _numeral(word: str) -> str | None:
    """The word without spaces between its digits, if it is a number."""
    word = word.replace("−", "-").lstrip("'")
    if _SPACED.fullmatch(word):
        word = re.sub(r"[^\d.,+-]", "", word)
    return word if _NUMBER.fullmatch(word) and word.isascii() else None


def _count(words: list[str]) -> int:
    return sum(_numeral(word) is not None for word in words)


def _grouped(numeral: str, mark: str) -> bool:
    """Whether the mark could separate thousands here."""
    other = re.escape("," if mark == "." else ".")
    return bool(
        re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+({other}\d*)?", numeral)
    )


@dataclass
class TextTable:
    """One table of a file: its rows as words, their line numbers, and the text above them."""

    path: Path
    delimiter: str
    above: list[str]
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    broken: InputError | None = None

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")

    @property
    def used(self) -> list[int]:
        """The positions of the columns that are not empty."""
        return sorted({k for row in self.rows for k, word in enumerate(row) if word})

    @property
    def numeric(self) -> list[int]:
        """Which of the used columns hold numbers."""
        return [
            c for c, k in enumerate(self.used) if any(_count(row[k : k + 1]) for row in self.rows)
        ]

    def titles(self) -> list[str]:
        """The titles of the used columns, if there are any, with a row of units joined on."""
        used = self.used

        def parts(line: str, fill: bool = False) -> list[str]:
            bare = re.sub(r"^[\s\"]*(#|%|//|!)+\s?", "", line)
            options = [_split(bare, d) for d in (self.delimiter, *_DELIMITERS[:-1]) if d != " "]
            if fill and len(options[0]) > 1:
                options[0] += [""] * used[-1]
            if self.delimiter != " " and len(options[0]) > max(used[-1], 1):
                return [options[0][k] for k in used]
            options += [re.split(r"\s{2,}", bare.strip()), re.findall(r'"([^"]*)"', bare)]
            options.append(_TITLE.findall(bare))
            return next((words for words in options if len(words) == len(used)), [])

        rows = [parts(line) for line in self.above[-2:]]
        if len(rows) == 2 and rows[0] and not rows[1]:
            rows[1] = parts(self.above[-1], fill=True)
        both = len(rows) == 2 and all(rows)
        if both and all(_UNIT.fullmatch(word) for word in rows[1]):
            return [f"{a} [{b.strip('()[]')}]" for a, b in zip(*rows, strict=True)]
        return rows[-1] if rows else []

    def _decimal_mark(self, numerals: list[tuple[int, str]]) -> str:
        proof: dict[str, tuple[int, str]] = {}
        for row, numeral in numerals:
            for mark in ".,":
                if mark in numeral and not _grouped(numeral, mark):
                    proof.setdefault(mark, (row, numeral))
        if len(proof) == 2:
            row, numeral = max(proof.values())
            raise self.error(row, f"'{numeral}' has another decimal mark than the rows above.")
        if not proof and (unsure := [entry for entry in numerals if "," in entry[1]]):
            raise self.error(
                unsure[0][0],
                f"The comma in '{unsure[0][1]}' may be a decimal mark or separate thousands. "
                'Set decimal = "," or ".".',
            )
        return next(iter(proof), ".")

    def numbers(self, columns: list[int], decimal: str | None) -> Array:
        """Some of the used columns, shape (columns, rows)."""
        if self.broken:
            raise self.broken
        numerals, used, width = [], self.used, len(self.rows[0])
        for row, words in enumerate(self.rows):
            if self.delimiter in " ," and _count(words) != _count(self.rows[0]):
                raise self.error(
                    row,
                    f"It has {len(words)} values, and the first row {width}. Separate the columns "
                    "with semicolons or tabs if the numbers hold commas or spaces.",
                )
        for row, words in enumerate(self.rows):
            for k in (used[column] for column in columns):
                word = words[k] if k < len(words) else ""
                if (numeral := _numeral(word)) is None:
                    raise self.error(
                        row, f"'{word}' is not a number." if word else "A value is missing."
                    )
                numerals.append((row, numeral))
        mark = self._decimal_mark(numerals) if decimal is None else choice("decimal", decimal, ".,")
        other, values = ("," if mark == "." else "."), []
        for row, numeral in numerals:
            plain = numeral.replace(other, "") if _grouped(numeral, other) else numeral
            if other in plain or plain.count(mark) > 1:
                raise self.error(
                    row, f"'{numeral}' is not a number with the decimal mark '{mark}'."
                )
            values.append(float(plain.replace(mark, ".").lower().replace("d", "e")))
            if not np.isfinite(values[-1]):
                raise self.error(row, f"'{numeral}' is too large.")
        return np.reshape(values, (-1, len(columns))).T


def _find_delimiter(lines: list[str]) -> str:
    def rows(delimiter: str) -> int:
        split = (_split(line, delimiter) for line in lines[:2000])
        return sum(
            _count(words) >= 2 and 2 * _count(words) > sum(map(bool, words)) for words in split
        )

    return max(_DELIMITERS, key=rows)


def _not_a_row(path: Path, number: int, line: str) -> InputError:
    text = line.strip()[:60]
    return InputError(
        f"{path}, line {number}: '{text}' is not a row of numbers. Mend or remove it."
    )


def _spoilt_first_row(above: list[str], delimiter: str, width: int) -> bool:
    """Whether the last line above a table is no title, but a row with a bad value."""
    if not above or _COMMENT.match(above[-1].lstrip()):
        return False
    *header, last = (_split(line, delimiter) for line in above[-2:])
    under_header = any(len(words) == width and not _count(words) for words in header)
    return len(last) <= width and _count(last) == 1 and (under_header or _count(last[:1]) == 1)


def read_tables(path: Path) -> list[TextTable]:
    """The tables in a file. Text ends a table; empty lines and comments within one do not."""
    lines = unicodedata.normalize("NFKC", read_text(path)).replace("\ufeff", "").split("\n")
    bare = [_COMMENT.split(line, maxsplit=1)[0] for line in lines]
    delimiter, tables = _find_delimiter(bare), list[TextTable]()
    above, gap, text = list[str](), True, True
    for number, (line, content) in enumerate(zip(lines, bare, strict=True), start=1):
        words = _split(content, delimiter)
        if _count(words) >= 2:
            repeated = bool(tables and above and above == tables[-1].above[-len(above) :])
            if not tables or (text and not repeated) or (gap and above and not repeated):
                tables.append(TextTable(path, delimiter, above))
                if not gap and _spoilt_first_row(above, delimiter, len(words)):
                    tables[-1].broken = _not_a_row(path, number - 1, tables[-1].above.pop())
            tables[-1].rows.append(words)
            tables[-1].lines.append(number)
            above, gap, text = [], False, False
        elif not re.search(r"\w", line):
            gap = True
        else:
            first = next((word for word in words if word), "")
            like_a_row = re.match(r"[+-]?[.,]?\d\S*$", first) or _count(words)
            if tables and not text and like_a_row and (not gap or _numeral(first)):
                tables[-1].broken = tables[-1].broken or _not_a_row(path, number, line)
            else:
                above.append(line.rstrip())
                text |= any(words)
                gap = gap and not any(words)
    tables = [table for table in tables if len(table.rows) > 1] or tables
    if not tables:
        raise InputError(f"{path} has no rows of two or more numbers. Is it the right file?")
    return tables


def name_and_unit(title: str) -> tuple[str, str]:
    """From "H [kA/m]", "H (kA/m)", "H in kA/m", "H / kA/m" or "H_kA/m"."""
    title = title.strip().replace("μ", "µ")
    if match := re.fullmatch(r"(.*?)\s*(?:in |/\s*)?[(\[]([^()\[\]]*)[)\]]", title):
        return match[1].strip(), match[2].strip()
    if re.fullmatch(r"k?A/[cm]?m|[mk]?(T|G)|Oe", title):
        return "", title
    units = r"k?A[/_]?(?:per_)?[cm]?m|[mkµu]?T|k?Gs?|k?Oe|tesla|gauss|oersted|[mµun]?s"
    match = re.fullmatch(rf"(.+?)(?:\s+in\s+|\s*[/,_ ]\s*)({units})", title, re.IGNORECASE)
    match = match or re.fullmatch(r"(.+?)(?:\s+in\s+|\s*/\s*)(.+)", title)
    return (match[1].strip(), match[2].strip()) if match else (title, "")


def stated_columns(table: TextTable, columns: object, known: tuple[str, ...]) -> dict[str, int]:
    """The position of each name in a `columns` key; "-" skips a column."""
    if not isinstance(columns, list | tuple) or not 2 <= len(columns) <= len(table.used):
        raise InputError(
            f"columns must name the {len(table.used)} columns of {table.path}, such as "
            f'{list(known[:2])}, with "-" for one to skip.'
        )
    lower = {name.lower(): name for name in (*known, "-")}
    names = [lower[choice("A column", str(name).lower(), lower)] for name in columns]
    if any(names.count(name) > 1 for name in known):
        raise InputError("columns names a column twice.")
    return {name: k for k, name in enumerate(names) if name != "-"}


def refuse_continuation(
    tables: list[TextTable], table: TextTable, columns: list[int], values: Array
) -> None:
    """Refuse a table whose rows go on below a line of text, rather than drop the rest."""
    index = next(k for k, other in enumerate(tables) if other is table)
    for later in tables[index + 1 : index + 2]:
        if later.titles() != table.titles() and any(name_and_unit(t)[1] for t in later.titles()):
            return  # It has a header of its own.
        try:
            first = later.numbers(columns, None)[:, 0] if later.used == table.used else None
        except InputError:
            continue
        trend = np.sign(values[:, -1] - values[:, 0])
        if first is not None and (np.sign(first - values[:, -1]) == trend).all():
            text = later.above[-1].strip()[:60]
            raise later.error(0, f"The table goes on below '{text}'. Remove that line.")
