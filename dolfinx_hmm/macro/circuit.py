"""A circuit, as the user describes it: elements between named nodes.

As in SPICE, "0" is ground. An element's voltage is that of its first node over its second, and its
current flows through it from the first to the second. So a source that delivers power has a
current and a voltage of opposite signs.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from scipy.cluster.hierarchy import DisjointSet

from dolfinx_hmm.errors import InputError, number, positive
from dolfinx_hmm.macro.sources import Source, Turns
from dolfinx_hmm.macro.waveforms import Waveform, checked_waveform

GROUND = "0"


class Element:
    """The base of a circuit's elements."""

    def __init__(self, nodes: Sequence[str | int]) -> None:
        if (
            not isinstance(nodes, list | tuple)
            or len(nodes) != 2
            or not all(type(node) in (str, int) for node in nodes)
        ):
            raise InputError(f'nodes must be two names, such as ["a", "0"], not {nodes!r}.')
        self.nodes = (str(nodes[0]), str(nodes[1]))


class VoltageSource(Element):
    """`voltage` (V) times a waveform."""

    def __init__(self, nodes: Sequence[str | int], voltage: float, waveform: Waveform) -> None:
        super().__init__(nodes)
        self.amplitude, self.waveform = number("voltage", voltage), checked_waveform(waveform)


class CurrentSource(Element):
    """`current` (A) times a waveform. It leaves the source at the second node."""

    def __init__(self, nodes: Sequence[str | int], current: float, waveform: Waveform) -> None:
        super().__init__(nodes)
        self.amplitude, self.waveform = number("current", current), checked_waveform(waveform)


class Resistor(Element):
    """In ohms."""

    def __init__(self, nodes: Sequence[str | int], resistance: float) -> None:
        super().__init__(nodes)
        self.resistance = positive("resistance", resistance)


class Inductor(Element):
    """In henries."""

    def __init__(self, nodes: Sequence[str | int], inductance: float) -> None:
        super().__init__(nodes)
        self.inductance = positive("inductance", inductance)


class Capacitor(Element):
    """In farads."""

    def __init__(self, nodes: Sequence[str | int], capacitance: float) -> None:
        super().__init__(nodes)
        self.capacitance = positive("capacitance", capacitance)


class Winding(Element):
    """Regions of the device in series.

    Args:
        nodes: Its ends.
        regions: For the tags of regions whose source is `Turns`, 1 or -1.
        resistance: Of the whole winding, in ohms. By default the sum of its regions'.
    """

    def __init__(
        self,
        nodes: Sequence[str | int],
        regions: Mapping[int, float],
        resistance: float | None = None,
    ) -> None:
        super().__init__(nodes)
        if (
            not isinstance(regions, Mapping)
            or not regions
            or any(s not in (1, -1) for s in regions.values())
        ):
            raise InputError("regions must give one or more regions a sign, 1 or -1.")
        self.regions = dict(regions)
        self.resistance = None if resistance is None else number("resistance", resistance, 0)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)


def _joined(elements: Sequence[Element], nodes: Sequence[str]) -> DisjointSet:
    sets = DisjointSet([GROUND, *nodes])
    for element in elements:
        sets.merge(*element.nodes)
    return sets


def _refuse_voltage_loops(circuit: Mapping[str, Element]) -> None:
    """What is left of the voltage sources once those with a free end are gone, is loops."""
    left = {name: e.nodes for name, e in circuit.items() if isinstance(e, VoltageSource)}
    while left:
        ends = Counter(node for nodes in left.values() for node in nodes)
        kept = {name: nodes for name, nodes in left.items() if min(ends[n] for n in nodes) > 1}
        if len(kept) == len(left):
            raise InputError(
                f"There is a loop of voltage sources: {_listed(list(kept))}. Put a resistor in it."
            )
        left = kept


def _check_topology(circuit: Mapping[str, Element]) -> None:
    """Refuse a circuit whose equations would be singular, or that has a loose end."""
    for name, element in circuit.items():
        if not isinstance(element, Element):
            raise InputError(f"circuit[{name!r}] cannot be {element!r}.")
        # A winding may be shorted like this.
        if element.nodes[0] == element.nodes[1] and not isinstance(
            element, Winding | VoltageSource
        ):
            raise InputError(f"Both ends of '{name}' are on the node '{element.nodes[0]}'.")
    ends = Counter(node for element in circuit.values() for node in element.nodes)
    everything = _joined(list(circuit.values()), list(ends))
    if apart := [node for node in ends if not everything.connected(node, GROUND)]:
        raise InputError(
            f"The nodes {_listed(apart)} are floating: nothing joins them to the ground. "
            f"Name one node of each separate part '{GROUND}'."
        )
    for name, element in circuit.items():
        loose = [node for node in element.nodes if ends[node] == 1 and node != GROUND]
        if loose and not isinstance(element, Winding):
            raise InputError(
                f"The node '{loose[0]}' is floating: only '{name}' is on it. Check its spelling."
            )
    _refuse_voltage_loops(circuit)
    others = _joined([e for e in circuit.values() if not isinstance(e, CurrentSource)], list(ends))
    if cut := [name for name, e in circuit.items() if not others.connected(*e.nodes)]:
        raise InputError(
            f"There is a cut of current sources: the current of {_listed(cut)} has no other way "
            "back. Put a resistor across it."
        )


def check_circuit(
    circuit: Mapping[str, Element],
    sources: Mapping[int, Source],
    name_of: Callable[[int], str],
    *,
    per_metre: bool,
) -> None:
    """Refuse a circuit that is not sound, or that does not fit the device's sources."""
    _check_topology(circuit)
    free = {tag for tag, source in sources.items() if type(source) is Turns}
    driven = [name_of(tag) for tag in sources.keys() - free]
    for name, element in circuit.items():
        if name in driven:
            raise InputError(f"The circuit's '{name}' is named like a winding's region. Rename it.")
        for tag in element.regions if isinstance(element, Winding) else ():
            if tag not in free:
                raise InputError(
                    f"Winding '{name}': the region '{name_of(tag)}' must have turns and no source "
                    "of its own, and be in one winding only."
                )
            free.remove(tag)
    if free:
        raise InputError(
            f"Region '{name_of(min(free))}' has turns, but no current, current_density or voltage, "
            "and no winding of the circuit lists it."
        )
    if circuit and not any(isinstance(element, Winding) for element in circuit.values()):
        raise InputError("The circuit has no winding, so nothing joins it to the device.")
    if per_metre and not all(isinstance(e, Winding | CurrentSource) for e in circuit.values()):
        raise InputError("A planar device in a circuit needs a depth, in metres. Set it in [mesh].")
