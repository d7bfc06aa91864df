"""Units, as headers and cells spell them. Each function gives a factor to SI, or None."""

import re
from functools import lru_cache

from dolfinx_hmm.materials.units import B_UNITS, H_UNITS

_PREFIXES = {"": 1.0, "f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "k": 1e3, "meg": 1e6}
_ABBREVIATIONS = {
    r"[\s^*·_]": "",
    "per": "/",
    r"amps?(?:-?turns?)?|^at(?=/)": "a",
    "met(?:er|re)s?": "m",
    "se[ck](?:onde?|unden?)?s?": "s",
    "volts?": "v",
    "teslas?|wb/m2|vs/m2": "t",
    "gauss|gs$": "g",
    "oersteds?": "oe",
    "kilo": "k",
    "centi": "c",
    "milli": "m",
    "mi[ck]ro|[µμ]": "u",
    "nano": "n",
    "pi[ck]o": "p",
    r"(?<=a)([cm]?m)(?:[-−⁻][1¹])?$": r"/\1",
}


@lru_cache(maxsize=1024)
def _symbol(text: str) -> str:
    """In lower case: "ka/m" from "kA_per_meter", and "us" from "µsec"."""
    text = text.lower().replace("ampere", "amp")
    for spelling, short in _ABBREVIATIONS.items():
        text = re.sub(spelling, short, text)
    return text


def field_strength(text: str) -> float | None:
    return {unit.lower(): factor for unit, factor in H_UNITS.items()}.get(_symbol(text))


def flux_density(text: str) -> float | None:
    return {unit.lower(): factor for unit, factor in B_UNITS.items()}.get(_symbol(text))


def seconds(text: str) -> float | None:
    match = re.fullmatch("([pnum]?)s", _symbol(text))
    return _PREFIXES[match[1]] if match else None


def spice(text: str) -> float | None:
    """A prefix with no unit, as in 1m or 2.2u. To SPICE, M is milli too."""
    return _PREFIXES.get(_symbol(text)) if text else None


def amplitude(text: str) -> float | None:
    """A current, a voltage or a field. A capital M is not known, as it may be milli or mega."""
    match = re.fullmatch("(meg|[fpnumk]?)(?:a|v|t|a/m|a/m2)", _symbol(text))
    if not match or (match[1] == "m" and re.match("M(?!illi)", text)):
        return None
    return _PREFIXES[match[1]]


@lru_cache(maxsize=1024)
def is_unit(text: str) -> bool:
    return any(factor(text) for factor in (seconds, amplitude, field_strength, flux_density))
