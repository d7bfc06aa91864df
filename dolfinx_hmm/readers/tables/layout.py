"""Finding the tables among the titles, comments and settings of a page."""

import re
from dataclasses import dataclass, field

from dolfinx_hmm.readers.tables.cells import count_numbers, count_values, is_label, is_value
from dolfinx_hmm.readers.tables.delimited import COMMENT
from dolfinx_hmm.readers.tables.page import Line, Page
from dolfinx_hmm.readers.tables.table import Table

_LIKE_A_NUMBER = re.compile(r"[+-]?[.,]?\d\S*$")


@dataclass
class _Block:
    """Rows that follow each other, the text above them, and a line that should have been a row."""

    above: list[Line]
    rows: list[Line] = field(default_factory=list)
    spoilt: Line | None = None


def _texts(lines: list[Line]) -> list[str]:
    return [line.text for line in lines]


def _has_gaps(line: Line) -> bool:
    """Whether it is a row with a single value."""
    return len(line.filled) == 1 and is_value(line[line.filled[0]])


def _spoilt_first_row(above: list[Line], width: int) -> bool:
    """Whether the last line above a table is no title, but a row with a bad value."""
    if not above or COMMENT.match(above[-1].text.lstrip()) or count_numbers(above[-1].cells) != 1:
        return False
    *header, last = above[-2:]
    under_header = any(len(h.filled) == width and not count_numbers(h.cells) for h in header)
    return last.filled[-1] < width and (under_header or count_numbers(last.cells[:1]) == 1)


def _start_block(above: list[Line], first: Line, gap: bool) -> _Block:
    block = _Block(above)
    while not gap and above and len(above[-1].cells) > 1 and _has_gaps(above[-1]):
        block.rows.append(above.pop())
    block.rows.reverse()
    if not gap and not block.rows and _spoilt_first_row(above, first.filled[-1] + 1):
        block.spoilt = above.pop()
    return block


def _goes_on(block: _Block, above: list[Line], row: Line, gap: bool) -> bool:
    """Whether a row belongs to the block before it, across what lies between them."""
    first, last = block.rows[0], block.rows[-1]
    if above and _texts(above) == _texts(block.above[-len(above) :]):
        # The header again: a new page of a printout, unless the first column starts over.
        return not row[0] == first[0] != last[0]
    if (gap or above) and row.cells == first.cells != last.cells:
        return False
    return not (any(line.filled for line in above) or (gap and above))


def _blocks(lines: list[Line]) -> list[_Block]:
    """Text ends a block. Empty lines and comments within one do not."""
    blocks, above = list[_Block](), list[Line]()
    gap, in_block = True, False
    for line in lines:
        if count_values(line.cells) >= 2 or (in_block and _has_gaps(line)):
            if not blocks or not _goes_on(blocks[-1], above, line, gap):
                blocks.append(_start_block(above, line, gap))
            blocks[-1].rows.append(line)
            above, gap, in_block = [], False, True
        elif not re.search(r"\w", line.text):
            gap = True
        else:
            first = line[line.filled[0]] if line.filled else ""
            like_a_row = _LIKE_A_NUMBER.match(str(first)) or count_values(line.cells)
            if in_block and like_a_row and (not gap or count_numbers([first])):
                blocks[-1].spoilt = blocks[-1].spoilt or line
            else:
                above.append(line)
                if line.filled:
                    gap = in_block = False
    return blocks


def _is_heading(first: Line, second: Line) -> bool:
    """Whether a first row has only words over the numbers of the second, and settings beside."""
    return all(is_label(first[k]) for k in second.filled if is_value(second[k])) and (
        count_values(second.cells) >= 2
    )


def find_tables(page: Page) -> list[Table]:
    tables, settings = list[Table](), list[Line]()
    blocks = _blocks(page.lines)
    for block in blocks:
        above, rows, spoilt = settings + block.above, block.rows, block.spoilt
        # Such as "x-axis,1,2": text of the next table, though it has two numbers.
        if block is not blocks[-1] and len(rows) == 1 and is_label(rows[0][0]):
            settings = above + rows
            continue
        if len(rows) > 2 and _is_heading(*rows[:2]):
            above, rows = [*above, rows[0]], rows[1:]
        broken = None
        # A line with the number of rows, as FEM programs write it, is no spoilt row.
        if spoilt and spoilt.text.strip() != str(len(rows)):
            text = " ".join(spoilt.text.split())[:60]
            broken = page.error(spoilt, f"'{text}' is not a row of numbers. Mend or remove it.")
        used, texts = sorted({k for row in rows for k in row.filled}), _texts(above)
        preamble = tables[0].above if tables else texts
        tables.append(Table(page, rows, used, texts, texts, preamble, broken))
        settings = []
    return tables
