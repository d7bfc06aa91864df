"""What a column's title says: its quantity, qualifier and unit, and the values that it holds for.

Every word is accounted for. One that is not known is kept, so that a warning can name it.
"""

import math
import re
from dataclasses import dataclass, fields, replace
from functools import lru_cache

from dolfinx_hmm.readers.tables.cells import NUMERAL, number_in
from dolfinx_hmm.readers.tables.units import KINDS_OF, Unit, unit_of
from dolfinx_hmm.readers.tables.words import (
    ARITHMETIC,
    END,
    HARMLESS,
    MEAN,
    MEANS,
    NAMES,
    ONE_OF_SEVERAL,
    QUALIFIERS,
    RESPELLED,
)

_LONGEST_TITLE, _LONGEST_UNIT = 200, 30
_BETWEEN = re.compile(
    r"[\s_()\[\]{},;:=@|\\\"'.+#$↑↓]|\^(?![-\d])|-(?![\d.,]+ ?[°º])|/(?! ?(?:cycle|period|\d))"
)
_NUMBER = re.compile(
    r"(?:[x×*] ?)?10\^[({]?(?P<power>[-−+]?\d{1,2})[)}]?"
    r"|(?i:(?:f\d?|freq\w*|[bj]_?(?:m|max|p|peak)?|t|temp\w*) ?[=:] ?|(?:f|freq\w*) ?(?=\d))?"
    r"(?P<minus>[-−])?"
    rf"(?P<numeral>{NUMERAL})(?P<suffix>[kM]{END})?"
)
_QUOTIENT = re.compile(r"(?i)(?:/|per) ?(?:[fbhj]\b|freq)")
_BEFORE_UNIT = re.compile(r"[ _*·]*(?:[(\[](?=[kM]?Hz))?")
_GOES_ON = re.compile(r"\s*(?:[/^·*]|per\b)\s*[^\s)\],;]+|[-−]?\d+")


@dataclass(frozen=True)
class Title:
    """Of a column, or any line of text.

    Attributes:
        values: That hold for the whole column, as "50 Hz" does. A bare number's kind is "".
        numbers: The text of those values that may only number a sample or a grade.
        words: Those that are not known.
        asides: Likewise in brackets, where they may be a unit.
        odd: Units with more attached, whose factor is NaN, and factors with no unit.
    """

    text: str = ""
    names: tuple[str, ...] = ()
    qualifiers: tuple[str, ...] = ()
    units: tuple[Unit, ...] = ()
    values: tuple[Unit, ...] = ()
    numbers: tuple[str, ...] = ()
    words: tuple[str, ...] = ()
    asides: tuple[str, ...] = ()
    odd: tuple[str, ...] = ()

    def __add__(self, other: "Title") -> "Title":
        parts = (getattr(self, f.name) + getattr(other, f.name) for f in fields(self)[1:])
        return Title(f"{other.text} {self.text}".strip(), *(tuple(dict.fromkeys(p)) for p in parts))

    @property
    def quantity(self) -> str:
        """By its name, or else by its unit. It is "" if neither says."""
        sure = [name for name in self.names if name in ("loss", "time") and self.units_of(name)]
        kinds = [*sure, *self.names, *(unit.kind for unit in self.units)]
        kind = "other" if "other" in kinds else "".join(kinds[:1])
        return "loss" if kind in KINDS_OF["loss"] else kind

    @property
    def unknown(self) -> tuple[str, ...]:
        """What is passed over if the column is read. A loss's number may be its frequency."""
        others = (name for name in self.names if name != self.quantity)
        numbers = () if self.quantity == "loss" else self.numbers
        return *self.words, *(self.asides if self.units else ()), *others, *numbers

    def units_of(self, quantity: str) -> tuple[Unit, ...]:
        return tuple(unit for unit in self.units if unit.kind in KINDS_OF.get(quantity, ()))

    def only(self, quantity: str) -> "Title":
        """Without the names and units of others, as a matrix's corner or a group's title has."""
        return replace(self, names=(quantity,) * bool(quantity), units=self.units_of(quantity))

    def value(self, kind: str) -> float | None:
        return next((value.factor for value in self.values if value.kind == kind), None)

    def name_fault(self, *allowed: str, way_out: str = ", or state columns") -> str | None:
        """Why it may not be the plain quantity that it names, with none but these qualifiers."""
        if found := [what for what in self.qualifiers if what not in allowed]:
            return f"'{self.text}' looks like {found[0]} value. Convert it{way_out}."
        if found := [word for word in self.unknown if re.search(ARITHMETIC, word)]:
            return f"In '{self.text}', '{found[0]}' may change the numbers. Convert them{way_out}."
        # Of several names, as in "B(H) (T)", the unit must single out the column's own.
        fitting = [name for name in self.names if self.units_of(name) or name in ("loss", "mu")]
        unclear = len(self.names) > 1 and (
            fitting != [self.quantity] or _QUOTIENT.search(self.text)
        )
        fields = self.value("H") or (self.value("B") and self.quantity != "loss")
        if unclear or fields or self.text.startswith("1/"):
            return f"'{self.text}' is not understood. Simplify that title{way_out}."
        return None

    def unit_fault(self, quantity: str) -> str | None:
        """Why it gives neither one unit of this quantity, nor none."""
        if left := " ".join(self.odd or self.asides * (not self.units)):
            return f"In '{self.text}', the unit '{left}' is not understood."
        if len(self.units) > 1 or self.units != self.units_of(quantity):
            return f"'{self.text}' does not give one unit of {quantity}."
        return None


_MEANINGS = {words: Title(qualifiers=(what,)) for what, words in QUALIFIERS.items()}
_MEANINGS |= {words: Title(names=(name,)) for name, words in NAMES.items()} | {HARMLESS: Title()}
_WORDS = {re.compile(f"(?i:{words}){END}"): part for words, part in _MEANINGS.items()}


def _unit_at(text: str, start: int) -> tuple[Title, int] | None:
    """The longest, and its end."""
    for end in range(min(len(text), start + _LONGEST_UNIT), start, -1):
        whole = not (text[end - 1].isalpha() and text[end : end + 1].isalpha())
        if whole and text[end - 1] not in " _*^·" and (unit := unit_of(text[start:end])):
            if more := _GOES_ON.match(text, end):
                broken = (Unit(unit.kind, math.nan),)
                return Title(units=broken, odd=(text[start : more.end()],)), more.end()
            return Title(units=(unit,)), end
    return None


def _number(found: re.Match[str], mark: str, so_far: Title, bracketed: bool) -> tuple[Title, int]:
    """A value; or a unit, if it is one times a power of ten."""
    text, power = found.string, found["power"]
    size = 10.0 ** int(power.replace("−", "-")) if power else number_in(found["numeral"], mark)
    size *= {"k": 1e3, "M": 1e6, None: 1}[found["suffix"]] * (-1 if found["minus"] else 1)
    gap = _BEFORE_UNIT.match(text, found.end())
    # "B × 10³ (T)" may say what was done to the numbers, or what is to be. 10E3 may be 10³.
    unclear = (power and not bracketed and found[0][0] in "x×*") or re.match("10[eE]", found[0])
    if unclear or not (gap and (beside := _unit_at(text, gap.end()))):
        bare = Title(odd=(found[0],)) if power or unclear else Title(values=(Unit("", size),))
        return bare, found.end()
    (part, end), (unit,) = beside, beside[0].units
    scaled = replace(part, units=(Unit(unit.kind, size * unit.factor + unit.offset),))
    its_own = part.units_of(so_far.quantity) or part.quantity not in ("f", "B", "T", "H")
    decade = 0 < size < math.inf and math.log10(size).is_integer()
    is_unit = power or part.odd or (bracketed and its_own and decade)
    return scaled if is_unit else Title(values=scaled.units), end


def _next(text: str, at: int, mark: str, so_far: Title) -> tuple[Title, int]:
    """The part of a title that begins here, and its end."""
    before = text[:at]
    bracketed = len(re.findall(r"[(\[]", before)) > len(re.findall(r"[)\]]", before))
    as_unit = bracketed or before.lower().endswith(("/", "/ ", " in "))
    known = [
        (part, found.end()) for words, part in _WORDS.items() if (found := words.match(text, at))
    ]
    if (number := _NUMBER.match(text, at)) and not (known and text[at].isdigit()):
        return _number(number, mark, so_far, bracketed)
    unit = _unit_at(text, at)
    may_be_unit = as_unit or before.endswith("_")
    if unit and not may_be_unit and re.fullmatch(r"[^\WTG]\d*", text[at : unit[1]]):
        unit = None  # A letter, as in "Column A"
    last = re.search(r"[(\[]([^(\[]+)[)\]]$", text[at:])
    if unit and not as_unit and last and unit_of(last[1]) and so_far.names and not so_far.units:
        foreign = not unit[0].units_of(so_far.quantity) and unit[0].quantity != "f"
        unit = None if foreign else unit  # As in "Loss per unit mass (W/kg)"
    if unit and (not known or (may_be_unit and text[at] not in "fP")):
        return unit
    if known:
        return max(known, key=lambda entry: entry[1])
    word = text[at] + re.split(r"[\s_()\[\],;]" + "|/" * (not bracketed), text[at + 1 :])[0]
    if re.match(r"[x×*/] ?\d", text[at:]):
        return Title(odd=(word,)), at + len(word)
    return Title(asides=(word,)) if as_unit else Title(words=(word,)), at + len(word)


@lru_cache(maxsize=4096)
def parse_title(given: str, mark: str = ".") -> Title:
    """`mark` is the decimal mark of the rows."""
    text, title, at = given.strip("\"' ")[:_LONGEST_TITLE], Title(), 0
    for spelling, plain in RESPELLED.items():
        text = re.sub(spelling, plain, text)
    while at < len(text):
        part, end = (Title(), at + 1) if _BETWEEN.match(text, at) else _next(text, at, mark, title)
        if part.values and part.values[0].kind not in ("f", "T", "B", "H"):
            part = replace(part, numbers=(text[at:end],))
        title += part
        at = end
    if title.quantity in ("B", "J", "H") and any(re.fullmatch(MEANS, w) for w in title.unknown):
        title += Title(qualifiers=(MEAN,))
    return replace(title, text=given.strip())


def quantities(titles: list[Title], *allowed: str) -> list[str]:
    """Of each column. One with a fault is a spare, "other", if a sound one gives the same."""

    def what(title: Title) -> object:
        number = not title.unit_fault(title.quantity) and title.value("")
        return title.quantity.replace("J", "B"), title.value("f"), title.value("B"), number or None

    def rank(title: Title) -> int:
        """The lowest of the same quantity is read. Two that tie are both kept, and refused."""
        if set(title.qualifiers) - set(allowed):
            return 2
        fault = title.name_fault(*allowed) or title.unit_fault(title.quantity)
        return int(bool(fault or title.unknown or re.search(ONE_OF_SEVERAL, title.text)))

    def is_spare(title: Title) -> bool:
        return any(what(other) == what(title) and rank(other) < rank(title) for other in titles)

    return ["other" if title.quantity and is_spare(title) else title.quantity for title in titles]
