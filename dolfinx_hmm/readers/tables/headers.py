"""Which words of a header stand over which column."""

import re

from dolfinx_hmm.readers.tables.delimited import COMMENT, DELIMITERS, split
from dolfinx_hmm.readers.tables.titles import parse_title
from dolfinx_hmm.readers.tables.units import is_unit

_UNIT = re.compile(r"[(\[].*|[kmµμ]?(A|V|W|Wb)/\S+|[kmµμun]?(T|Gs?|s|A|V)|[kM]?Hz|Sequence|-|")
_TITLE = re.compile(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]|\s+(?:in|/)\s+\S+)?|[(\[][^)\]]*[)\]]")
# After the last title. A single word may be its unit, and a % may be one too.
_REMARK = re.compile(r"(?<=[)\]])\s+(#|%|//|!)\s.*|(?<=\w)\s+(#|//|!) +[^\s(\[]+[,;]? +\w.*")
_NEAR_LINES = 4


def _trimmed(words: list[str]) -> list[str]:
    return words[: max((k + 1 for k, word in enumerate(words) if word), default=0)]


def _parts(line: str, delimiter: str, used: list[int], reach: int) -> list[str]:
    """A word for each used column, if the line has them, at least up to the position `reach`."""
    bare = re.sub(r"^[\s\"]*(#|%|//|!)+\s?", "", line)
    options = [_trimmed(split(bare, d)) for d in (delimiter, *DELIMITERS[:-1]) if d != " "]
    if delimiter != " " and len(options[0]) > max(reach, 1):
        return [options[0][k] if k < len(options[0]) else "" for k in used]
    options += [re.split(r"\s{2,}", bare.strip()), re.findall(r'"([^"]*)"', bare)]
    options.append(_TITLE.findall(bare))
    return next((words for words in options if len(words) == len(used)), [])


def _are_units(words: list[str]) -> bool:
    # One letter in lower case is a name: t, a or v.
    units = [bool(_UNIT.fullmatch(word)) or (len(word) > 1 and is_unit(word)) for word in words]
    known = sum(unit and bool(word) for unit, word in zip(units, words, strict=True))
    return all(units) or 2 * known > len(words)


def _evidence(words: list[str]) -> int:
    """That they are titles, and not prose."""
    titles = map(parse_title, words)
    return sum(2 * bool(t.names) + bool(t.units or t.values) - bool(t.words) for t in titles)


def header_lines(above: list[str], delimiter: str, used: list[int]) -> list[str]:
    """The last lines above a table. Comments are blank, unless they are a part of its header."""
    lines = above[-_NEAR_LINES:]
    for k, line in enumerate(lines):
        if _parts(shorter := _REMARK.sub("", line), delimiter, used, used[-1]):
            lines[k] = shorter
    rows = [_parts(line, delimiter, used, 0) for line in lines]
    named = [k for k, words in enumerate(rows) if any(parse_title(word).names for word in words)]
    comments = [k for k, line in enumerate(lines) if COMMENT.match(line.lstrip())]
    if not named or not comments:
        return lines
    first = max(set(named) - set(comments), default=0)
    main = max((k for k in reversed(named) if k >= first), key=lambda k: _evidence(rows[k]))
    losses = [(t.units, t.values) for t in map(parse_title, rows[main]) if t.quantity == "loss"]
    # Columns with no title, or with the same, need another line to tell them apart.
    if "" in rows[main][1:] or len(set(losses)) < len(losses):
        return lines
    for k in comments:
        if not ((k >= main and main in comments) or (rows[k] and _are_units(rows[k]))):
            lines[k] = ""
    return _trimmed(lines)


def column_titles(above: list[str], delimiter: str, used: list[int], reach: int) -> list[str]:
    """The titles in the last of these lines, or in the last two if a row of units follows them.

    `used` are the positions of the columns, and `reach` that of the last one that needs a title.
    """
    above = header_lines(above, delimiter, used)
    rows = [_parts(line, delimiter, used, reach) for line in above[-2:]]
    if len(rows) == 2 and rows[0]:
        rows[1] = rows[1] or _parts(above[-1], delimiter, used, 0)
        if rows[1] and _are_units(rows[1]):
            return [f"{a} [{b.strip('()[]')}]" for a, b in zip(*rows, strict=True)]
    return rows[-1] if rows else []
