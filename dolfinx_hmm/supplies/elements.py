"""A circuit, as the user describes it: elements between named nodes.

As in SPICE, "0" is ground. An element's voltage is that of its first node over its second, and its
current flows through it from the first to the second. So a source that delivers power has a
current and a voltage of opposite signs.
"""

from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

from dolfinx_hmm.columns import (
    DIODE_LOSS,
    RESISTOR_POWER,
    STORAGE_POWER,
    SUPPLY_POWER,
    SWITCH_LOSS,
    Quantity,
)
from dolfinx_hmm.errors import InputError, number, positive
from dolfinx_hmm.supplies.gates import Gate, Once
from dolfinx_hmm.supplies.skin import NO_SKIN, Ladder
from dolfinx_hmm.supplies.waveforms import Waveform, checked_waveform

GROUND = "0"

LEAKAGE = 1e-10
"""In S: the conductance of a valve that blocks. It gives a floating part its potential."""

IDLE = 100 * LEAKAGE
"""In S. A current under this times the circuit's voltage is not worth following."""

LEAST_RESISTANCE = 1e-6
"""In Ω: that of an ideal one that conducts. It shares a current out among parallel ones."""


class Stamp(NamedTuple):
    """An element's equation in its current i and its voltage v, with its waveform w(t):

    current i + voltage v + ∂t (stored_current i + stored_voltage v) = source w(t).
    """

    current: float = 0.0
    voltage: float = 0.0
    stored_current: float = 0.0
    stored_voltage: float = 0.0
    source: float = 0.0


class Element:
    """The base of a circuit's elements.

    Attributes:
        power: The column that counts what it takes, or for a source what it delivers.
    """

    power: ClassVar[Quantity | None] = None

    def __init__(self, nodes: Sequence[str | int]) -> None:
        if (
            not isinstance(nodes, list | tuple)
            or len(nodes) != 2
            or not all(type(node) in (str, int) for node in nodes)
        ):
            raise InputError(f'nodes must be two names, such as ["a", "0"], not {nodes!r}.')
        self.nodes = (str(nodes[0]), str(nodes[1]))

    def stamp(self) -> Stamp:
        """Its equation."""
        raise NotImplementedError


class VoltageSource(Element):
    """`voltage` (V) times a waveform."""

    power = SUPPLY_POWER

    def __init__(self, nodes: Sequence[str | int], voltage: float, waveform: Waveform) -> None:
        super().__init__(nodes)
        self.amplitude, self.waveform = number("voltage", voltage), checked_waveform(waveform)

    def stamp(self) -> Stamp:
        return Stamp(voltage=1, source=self.amplitude)


class CurrentSource(Element):
    """`current` (A) times a waveform. It leaves the source at the second node."""

    power = SUPPLY_POWER

    def __init__(self, nodes: Sequence[str | int], current: float, waveform: Waveform) -> None:
        super().__init__(nodes)
        self.amplitude, self.waveform = number("current", current), checked_waveform(waveform)

    def stamp(self) -> Stamp:
        return Stamp(current=1, source=self.amplitude)


class Resistor(Element):
    """In ohms."""

    power = RESISTOR_POWER

    def __init__(self, nodes: Sequence[str | int], resistance: float) -> None:
        super().__init__(nodes)
        self.resistance = positive("resistance", resistance)

    def stamp(self) -> Stamp:
        return Stamp(voltage=1, current=-self.resistance)


class Inductor(Element):
    """In henries."""

    power = STORAGE_POWER

    def __init__(self, nodes: Sequence[str | int], inductance: float) -> None:
        super().__init__(nodes)
        self.inductance = positive("inductance", inductance)

    def stamp(self) -> Stamp:
        return Stamp(voltage=1, stored_current=-self.inductance)


class Capacitor(Element):
    """In farads."""

    power = STORAGE_POWER

    def __init__(self, nodes: Sequence[str | int], capacitance: float) -> None:
        super().__init__(nodes)
        self.capacitance = positive("capacitance", capacitance)

    def stamp(self) -> Stamp:
        return Stamp(current=1, stored_voltage=-self.capacitance)


class Valve(Element):
    """A diode or a switch."""

    forward_voltage = 0.0

    def __init__(self, nodes: Sequence[str | int], resistance: float) -> None:
        super().__init__(nodes)
        self.resistance = number("resistance", resistance, 0)

    @property
    def ohms(self) -> float:
        return max(self.resistance, LEAST_RESISTANCE)

    def stamp(self) -> Stamp:
        """While it blocks."""
        return Stamp(current=1, voltage=-LEAKAGE)


class Diode(Valve):
    """From its anode to its cathode. It drops `forward_voltage` + `resistance` × its current."""

    power = DIODE_LOSS

    def __init__(
        self, nodes: Sequence[str | int], forward_voltage: float = 0.0, resistance: float = 0.0
    ) -> None:
        super().__init__(nodes, resistance)
        self.forward_voltage = number("forward_voltage", forward_voltage, 0)


class Switch(Valve):
    """It conducts either way while it is closed.

    Args:
        nodes: Its ends.
        resistance: While it is closed, in ohms.
        waveform: It is closed while this is above ½.
        closes_at: In place of a waveform: the time at which it closes, once.
        opens_at: Likewise the time at which it opens. It may have both.
    """

    power = SWITCH_LOSS

    def __init__(
        self,
        nodes: Sequence[str | int],
        resistance: float = 0.0,
        waveform: Waveform | None = None,
        *,
        closes_at: float | None = None,
        opens_at: float | None = None,
    ) -> None:
        super().__init__(nodes, resistance)
        if (waveform is None) == (closes_at is None and opens_at is None):
            raise InputError("A switch needs either a waveform, or closes_at or opens_at.")
        self.gate: Waveform = Once(closes_at, opens_at) if waveform is None else Gate(waveform)


class Winding(Element):
    """Regions of the device in series.

    Args:
        nodes: Its ends.
        regions: For the tags of regions whose source is `Turns`, 1 or -1.
        resistance: Of the whole winding for a direct current, in ohms. By default the sum of its
            regions'.
    """

    skin: Ladder = NO_SKIN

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

    def stamp(self) -> Stamp:
        """Without the induced voltage and the `skin`, which the device adds."""
        return Stamp(voltage=1, current=-(self.resistance or 0.0))


class SuppliedWinding(Winding):
    """A region that is shorted through a voltage source of its own."""

    def __init__(self, region: int, voltage: float) -> None:
        super().__init__((GROUND, GROUND), {region: 1})
        self.amplitude = voltage

    def stamp(self) -> Stamp:
        return super().stamp()._replace(source=-self.amplitude)


class Bar(Winding):
    """One of the solid bars of a `cage`."""

    def __init__(self, nodes: Sequence[str], region: int, cage: str) -> None:
        super().__init__(nodes, {region: 1})
        self.cage = cage


class RingSegment(Element):
    """The piece of a `cage`'s end ring between two bars. It has no columns of its own."""

    power = STORAGE_POWER

    def __init__(
        self, nodes: Sequence[str], resistance: float, inductance: float, cage: str
    ) -> None:
        super().__init__(nodes)
        self.resistance, self.inductance, self.cage = resistance, inductance, cage

    def stamp(self) -> Stamp:
        return Stamp(voltage=1, current=-self.resistance, stored_current=-self.inductance)
