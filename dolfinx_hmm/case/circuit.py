"""The tables [circuit.NAME] of a case file."""

from collections.abc import Callable
from functools import partial

from dolfinx_hmm.case.names import named
from dolfinx_hmm.case.section import Section
from dolfinx_hmm.case.sources import read_owners_waveform
from dolfinx_hmm.errors import InputError, choice, positive
from dolfinx_hmm.supplies.elements import (
    Capacitor,
    CurrentSource,
    Element,
    Inductor,
    Resistor,
    VoltageSource,
    Winding,
)
from dolfinx_hmm.supplies.topology import check_size

_KINDS: dict[str, tuple[Callable[..., Element], str]] = {
    "voltage_source": (VoltageSource, "voltage"),
    "current_source": (CurrentSource, "current"),
    "resistor": (Resistor, "resistance"),
    "inductor": (Inductor, "inductance"),
    "capacitor": (Capacitor, "capacitance"),
}


def _signs(given: object, tags: dict[str, int]) -> dict[str, float]:
    """From { go = 1, back = -1 }, or from ["go", "-back"]."""
    if isinstance(given, dict):
        return given
    if not isinstance(given, list):
        raise InputError("regions must be a table of signs, such as { go = 1, back = -1 }.")
    signs = {}
    for word in map(str, given):
        signed = word not in tags and word.startswith(("+", "-"))
        signs[word[signed:]] = -1.0 if signed and word[0] == "-" else 1.0
    if len(signs) < len(given):
        raise InputError("regions lists one region twice.")
    return signs


def read_circuit(
    case: Section, tags: dict[str, int]
) -> tuple[dict[str, Element], dict[str, float]]:
    """The elements; and for each region that a winding lists, that winding's turns."""
    elements: dict[str, Element] = {}
    turns: dict[str, float] = {}
    tables = case.tables("circuit") if "circuit" in case else {}
    with case.blame():
        check_size(len(tables))
    for name, table in tables.items():
        with table.blame():
            kind = choice("type", table.get("type"), [*_KINDS, "winding"])
            if kind == "winding":
                signs = _signs(table.get("regions"), tags)
                regions = {named(table, "region", region, tags): s for region, s in signs.items()}
                turns |= dict.fromkeys(signs, positive("turns", table.data.get("turns", 1)))
                make = partial(Winding, regions=regions)
                elements[name] = table.build(make, "nodes", "resistance", "type regions turns")
                continue
            build, key = _KINDS[kind]
            if kind.endswith("_source"):
                build = partial(build, waveform=read_owners_waveform(table))
            elements[name] = table.build(
                build, f"nodes {key}", "", "type" + " waveform" * kind.endswith("_source")
            )
    return elements, turns
