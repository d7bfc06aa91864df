"""Units, as headers and cells spell them."""

import re
from functools import lru_cache
from typing import NamedTuple

from dolfinx_hmm.materials.units import B_UNITS, FREQUENCY_UNITS, H_UNITS, PER_MASS, PER_VOLUME

_PREFIXES = {"": 1.0, "f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "k": 1e3, "meg": 1e6}
_ABBREVIATIONS = {
    r"[\s^*·_]|(?<=w)\.": "",
    r"amp(?:ere)?s?(?:-?turns?)?|^at(?=/|per)": "a",
    "percent": "%",
    r"per|(?<=w)p(?=kg|lb|c?m3)": "/",
    "met(?:er|re)s?": "m",
    "se[ck](?:onde?|unden?)?s?": "s",
    "volts?": "v",
    "watts?": "w",
    "hertz|cps": "hz",
    "/cc$": "/cm3",
    "grams?": "g",
    "pounds?": "lb",
    "teslas?|wb/m2|vs/m2": "t",
    "gauss|^gs$|(?<=^k)gs$": "g",
    "oersteds?": "oe",
    "^(?:[°o]|deg(?:rees?)?)(?=[cf])|(?<=^c)elsius|(?<=^[°o]c)elsius|(?<=^k)elvin": "",
    "kilo": "k",
    "centi": "c",
    "milli": "m",
    "mi[ck]ro|[µμ]": "u",
    "nano": "n",
    "pi[ck]o": "p",
    r"(?<=a)([cm]?m)(?:[-−]1)?$": r"/\1",
    r"(?<=w)(?:(kg|lb)[-−]1|(c?m)[-−](3))$": r"/\1\2\3",
}
_PER_UNIT = ("pu", "p.u.", "/unit", "/-unit", "normalized", "normalised")
_KINDS = {
    "amplitude": {p + s: f for p, f in _PREFIXES.items() for s in ("a", "v", "a/m2")},
    "H": {f"{p}a/m": f for p, f in _PREFIXES.items()} | H_UNITS,
    "B": {f"{p}t": _PREFIXES[p] for p in "nu"} | B_UNITS,
    "f": FREQUENCY_UNITS,
    "time": {f"{p}s": _PREFIXES[p] for p in ("", *"pnum")},
    "per mass": PER_MASS,
    "per volume": PER_VOLUME | {"W/dm3": 1e3, "uW/mm3": 1e3, "mW/mm3": 1e6, "W/mm3": 1e9},
    "share": dict.fromkeys(_PER_UNIT, 1.0) | {"%": 0.01},
    "other": dict.fromkeys(("VA/kg", "VA/lb", "VApkg", "var/kg", "J/kg", "mJ/kg", "J/m3"), 1.0),
}


class Unit(NamedTuple):
    """A value in it is `factor` times that plus `offset` in SI, or in °C."""

    kind: str
    factor: float
    offset: float = 0.0


_UNITS = {s.lower(): Unit(kind, f) for kind, units in _KINDS.items() for s, f in units.items()}
_UNITS |= {"c": Unit("T", 1), "k": Unit("T", 1, -273.15), "f": Unit("T", 5 / 9, -160 / 9)}

KINDS_OF: dict[str, tuple[str, ...]] = {name: (name,) for name in ("H", "B", "f", "time", "T")}
"""The kinds of unit that each quantity has."""
KINDS_OF |= {"J": ("B",), "bias": ("H",), "loss": ("per mass", "per volume")}
KINDS_OF |= dict.fromkeys(("duty", "falling", "mu"), ("share",))
KINDS_OF |= {"value": ("amplitude", "H", "B"), "cell": ("time", "amplitude", "H", "B")}


@lru_cache(maxsize=4096)
def _symbol(text: str) -> str:
    """In lower case: "ka/m" from "kA_per_meter", and "us" from "µsec"."""
    text = text.lower()
    for spelling, short in _ABBREVIATIONS.items():
        text = re.sub(spelling, short, text)
    return text


def unit_of(text: str) -> Unit | None:
    """None unless all of the text is one. Case is ignored, but in mega, milli and the gram."""
    refused = re.match("M[AVW]|m(Hz|[hH]ertz)|(?i:milli.?h)|[kK]?g$", text)
    return None if refused else _UNITS.get(_symbol(text))


def spice(text: str) -> float | None:
    """A prefix with no unit, as in 1m or 2.2u. To SPICE, M is milli too."""
    return _PREFIXES.get(_symbol(text)) if text else None


def factor_of(text: str, quantity: str) -> float | None:
    """To SI, for the unit beside a number in a row. In a value, M may be milli or mega."""
    if (unit := unit_of(text)) and unit.kind in KINDS_OF.get(quantity, ()):
        return unit.factor
    as_spice = quantity == "time" or (quantity == "value" and text != "M")
    return spice(text) if as_spice or (quantity, text) == ("f", "k") else None


def is_unit(text: str) -> bool:
    """Whether it may stand beside a number in a row."""
    return factor_of(text, "cell") is not None
