"""The tables [circuit.NAME] of a case file."""

from collections.abc import Callable
from functools import partial

from dolfinx_hmm.case.names import named
from dolfinx_hmm.case.section import Section
from dolfinx_hmm.case.sources import read_owners_waveform
from dolfinx_hmm.device.cage import Cage
from dolfinx_hmm.device.specification import Part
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
from dolfinx_hmm.supplies.three_phase import Inverter, ThreePhaseCurrent, ThreePhaseVoltage
from dolfinx_hmm.supplies.topology import check_size

_KINDS: dict[str, tuple[Callable[..., Element], str]] = {
    "voltage_source": (VoltageSource, "voltage"),
    "current_source": (CurrentSource, "current"),
    "resistor": (Resistor, "resistance"),
    "inductor": (Inductor, "inductance"),
    "capacitor": (Capacitor, "capacitance"),
}
_SUPPLIES: dict[str, tuple[Callable[..., Part], str, str]] = {
    "three_phase_current": (ThreePhaseCurrent, "current", ""),
    "three_phase_voltage": (ThreePhaseVoltage, "voltage", ""),
    "inverter": (Inverter, "voltage dc_voltage", "carrier_frequency carrier_ratio"),
}
_TIMING = "frequency phase_degrees lead pole_pairs d_axis"


def _cage(table: Section, tags: dict[str, int]) -> Cage:
    given = table.get("regions")
    bars = [
        named(table, "region", n, tags) for n in (given if isinstance(given, list) else [given])
    ]
    return table.build(partial(Cage, bars), "ring_resistance", "ring_inductance", "type regions")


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


def read_circuit(case: Section, tags: dict[str, int]) -> tuple[dict[str, Part], dict[str, float]]:
    """The elements; and for each region that a winding lists, that winding's turns."""
    elements: dict[str, Part] = {}
    turns: dict[str, float] = {}
    tables = case.tables("circuit") if "circuit" in case else {}
    with case.blame():
        check_size(len(tables))
    for name, table in tables.items():
        with table.blame():
            kind = choice("type", table.get("type"), [*_KINDS, *_SUPPLIES, "winding", "cage"])
            if kind == "cage":
                elements[name] = _cage(table, tags)
                continue
            if kind in _SUPPLIES:
                supply, needed, optional = _SUPPLIES[kind]
                elements[name] = table.build(
                    supply, f"nodes {needed}", f"{optional} {_TIMING}", "type"
                )
                continue
            if kind == "winding":
                signs = _signs(table.get("regions"), tags)
                regions = {named(table, "region", region, tags): s for region, s in signs.items()}
                turns |= dict.fromkeys(signs, positive("turns", table.data.get("turns", 1)))
                listed = (case.table("regions").table(region).data for region in signs)
                own = [region.get("turns", table.data.get("turns")) for region in listed]
                if "turns" in table and table.get("turns") not in own:
                    table.warn("turns has no effect, since each region has its own. Remove it.")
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
