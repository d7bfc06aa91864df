"""The tables [circuit.NAME] of a case file."""

from collections.abc import Callable

from dolfinx_hmm.case.names import named
from dolfinx_hmm.case.section import Section
from dolfinx_hmm.case.sources import read_owners_waveform
from dolfinx_hmm.device.cage import Cage
from dolfinx_hmm.device.specification import Part
from dolfinx_hmm.errors import InputError, choice, positive
from dolfinx_hmm.supplies.elements import (
    Capacitor,
    CurrentSource,
    Diode,
    Inductor,
    Resistor,
    Switch,
    VoltageSource,
    Winding,
)
from dolfinx_hmm.supplies.three_phase import Inverter, ThreePhaseCurrent, ThreePhaseVoltage
from dolfinx_hmm.supplies.topology import check_size

_KINDS: dict[str, Callable[..., Part]] = {
    "voltage_source": VoltageSource,
    "current_source": CurrentSource,
    "resistor": Resistor,
    "inductor": Inductor,
    "capacitor": Capacitor,
    "diode": Diode,
    "switch": Switch,
}
_SUPPLIES: dict[str, Callable[..., Part]] = {
    "three_phase_current": ThreePhaseCurrent,
    "three_phase_voltage": ThreePhaseVoltage,
    "inverter": Inverter,
}
_TIMING = "frequency phase_degrees lead pole_pairs d_axis"


def _cage(table: Section, tags: dict[str, int]) -> Cage:
    given = table.get("regions")
    names = given if isinstance(given, list) else [given]
    return table.build(Cage, "type", regions=[named(table, "region", n, tags) for n in names])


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
            elif kind in _SUPPLIES:
                timing = table.given(_TIMING.split())
                elements[name] = table.build(_SUPPLIES[kind], f"type {_TIMING}", **timing)
            elif kind == "winding":
                signs = _signs(table.get("regions"), tags)
                regions = {named(table, "region", region, tags): s for region, s in signs.items()}
                turns |= dict.fromkeys(signs, positive("turns", table.data.get("turns", 1)))
                listed = (case.table("regions").table(region).data for region in signs)
                own = [region.get("turns", table.data.get("turns")) for region in listed]
                if "turns" in table and table.get("turns") not in own:
                    table.warn("turns has no effect, since each region has its own. Remove it.")
                elements[name] = table.build(Winding, "type turns", regions=regions)
            elif kind.endswith("_source") or (kind == "switch" and "waveform" in table):
                waveform = read_owners_waveform(table)
                elements[name] = table.build(_KINDS[kind], "type", waveform=waveform)
            else:
                elements[name] = table.build(_KINDS[kind], "type")
    return elements, turns
