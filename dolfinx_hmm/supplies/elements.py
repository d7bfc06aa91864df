"""A circuit, as the user describes it: elements between named nodes.

As in SPICE, "0" is ground. An element's voltage is that of its first node over its second, and its
current flows through it from the first to the second. So a source that delivers power has a
current and a voltage of opposite signs.
"""

from collections.abc import Mapping, Sequence

from dolfinx_hmm.errors import InputError, number, positive
from dolfinx_hmm.supplies.waveforms import Waveform, checked_waveform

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
