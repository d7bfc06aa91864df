"""Three-phase supplies, each as one part of a circuit."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from dolfinx_hmm.errors import InputError, choice, count, number, positive
from dolfinx_hmm.supplies.elements import CurrentSource, Element, VoltageSource
from dolfinx_hmm.supplies.waveforms import PWM, Constant, Sine, SpaceVector, Waveform

LEGS = "abc"

MODULATIONS = {"sine": PWM, "space_vector": SpaceVector}


class ThreePhase(ABC):
    """Give either its `frequency`, or its `lead` to lock it to the rotor.

    Args:
        nodes: Its three terminals. It has no neutral.
        frequency: In Hz. Each terminal then lags the one before by 120°.
        phase_degrees: Of the first terminal's sine.
        lead: In electrical degrees, by which each phase leads its winding's no-load voltage. The
            frequency and the sequence then follow from the rotor's speed and the drawing.
        pole_pairs: With `lead`, for a rotor with no magnets.
        d_axis: Likewise: the angle in the mesh, in degrees, along which its flux points outward.
    """

    def __init__(
        self,
        nodes: Sequence[str | int],
        *,
        frequency: float | None = None,
        phase_degrees: float | None = None,
        lead: float | None = None,
        pole_pairs: int | None = None,
        d_axis: float | None = None,
    ) -> None:
        named = isinstance(nodes, list | tuple) and all(type(n) in (str, int) for n in nodes)
        if not named or not len(nodes) == len(set(map(str, nodes))) == len(LEGS):
            raise InputError(f'nodes must be three names, such as ["a", "b", "c"], not {nodes!r}.')
        if (frequency is None) == (lead is None):
            raise InputError("Give either frequency, or lead to follow the rotor.")
        if lead is None and not (pole_pairs is None and d_axis is None):
            raise InputError("pole_pairs and d_axis go with lead.")
        if lead is not None and phase_degrees is not None:
            raise InputError("phase_degrees goes with frequency. With lead, leave it out.")
        self.nodes = [str(node) for node in nodes]
        self.frequency = None if frequency is None else positive("frequency", frequency)
        self.phase = math.radians(number("phase_degrees", phase_degrees or 0))
        self.lead = None if lead is None else math.radians(number("lead", lead, -360, 360))
        self.pole_pairs = None if pole_pairs is None else count("pole_pairs", pole_pairs, 1, 1000)
        self.d_axis = None if d_axis is None else math.radians(number("d_axis", d_axis))

    @property
    def poles(self) -> dict[str, float]:
        """The options that tell another supply of the same rotor."""
        d_axis = None if self.d_axis is None else math.degrees(self.d_axis)
        given = {"pole_pairs": self.pole_pairs, "d_axis": d_axis}
        return {name: value for name, value in given.items() if value is not None}

    @abstractmethod
    def source(self, node: str, star: str, frequency: float, phase: float) -> Element | None:
        """That of one terminal. `star` is the supply's own star point."""

    def elements(
        self, name: str, star: str, frequency: float, phases: Sequence[float]
    ) -> dict[str, Element]:
        sources = (
            self.source(n, star, frequency, p) for n, p in zip(self.nodes, phases, strict=True)
        )
        return {f"{name}_{leg}": s for leg, s in zip(LEGS, sources, strict=True) if s is not None}


def _sine(frequency: float, phase: float) -> Waveform:
    """A rotor that stands still has direct currents."""
    return Sine(frequency, phase) if frequency else Constant(math.sin(phase))


class ThreePhaseCurrent(ThreePhase):
    """Sines with a peak of `current` (A) in each terminal. The options are `ThreePhase`'s.

    With a `torque` (N·m) in place of `current` and `lead`, a run finds the least current for it.
    """

    def __init__(
        self,
        nodes: Sequence[str | int],
        current: float | None = None,
        *,
        torque: float | None = None,
        **options: float,
    ) -> None:
        if (current is None) == (torque is None):
            raise InputError("Give either current, or the torque for which to find one.")
        self.torque = None if torque is None else number("torque", torque)
        if torque is not None:
            for key in options.keys() & {"lead", "frequency", "phase_degrees"}:
                raise InputError(f"torque sets the current and its lead. Leave {key} out.")
            current, options = 1.0, options | {"lead": 0.0}  # until a run has found them
        super().__init__(nodes, **options)  # type: ignore[arg-type]
        self.current = number("current", current)

    def source(self, node: str, star: str, frequency: float, phase: float) -> Element | None:
        """The last terminal takes back what the others give."""
        if node == self.nodes[-1]:
            return None
        return CurrentSource((self.nodes[-1], node), self.current, _sine(frequency, phase))


class ThreePhaseVoltage(ThreePhase):
    """Sines with a peak of `voltage` (V) from each terminal to their star point."""

    def __init__(self, nodes: Sequence[str | int], voltage: float, **options: float) -> None:
        super().__init__(nodes, **options)  # type: ignore[arg-type]
        self.voltage = number("voltage", voltage)

    def source(self, node: str, star: str, frequency: float, phase: float) -> Element:
        return VoltageSource((node, star), self.voltage, _sine(frequency, phase))


class Inverter(ThreePhaseVoltage):
    """A two-level bridge with PWM, whose fundamental is that of `ThreePhaseVoltage`.

    Args:
        nodes: Its three terminals.
        voltage: The fundamental's peak from each to the star point, in V.
        dc_voltage: Across the bridge.
        carrier_frequency: In Hz.
        carrier_ratio: In its place: the carrier's periods in one of the fundamental.
        modulation: "sine" for sine-triangle PWM, which needs twice the `voltage` across the
            bridge; or "space_vector", which needs √3 times it.
        options: Those of `ThreePhase`.
    """

    def __init__(
        self,
        nodes: Sequence[str | int],
        voltage: float,
        dc_voltage: float,
        *,
        carrier_frequency: float | None = None,
        carrier_ratio: float | None = None,
        modulation: str = "sine",
        **options: float,
    ) -> None:
        super().__init__(nodes, number("voltage", voltage, 0), **options)
        self.dc_voltage = positive("dc_voltage", dc_voltage)
        self.modulation = choice("modulation", modulation, MODULATIONS)
        self._pulses = MODULATIONS[self.modulation]
        most = self._pulses.most_modulation * self.dc_voltage / 2
        if self.voltage > most:
            more = self.dc_voltage / math.sqrt(3)
            kind = "sine-triangle" if modulation == "sine" else "space-vector"
            raise InputError(
                f"From dc_voltage = {dc_voltage:g}, {kind} PWM gives a "
                f"voltage of at most {most:g}, as a peak from a terminal to the star point."
                + f' With modulation = "space_vector" it is {more:g}.'
                * (self.voltage <= more)
            )
        if (carrier_frequency is None) == (carrier_ratio is None):
            raise InputError("Give either carrier_frequency or carrier_ratio.")
        self._carrier = carrier_frequency
        self._ratio = 0.0 if carrier_ratio is None else number("carrier_ratio", carrier_ratio, 1)

    def carrier(self, frequency: float) -> float:
        """Its frequency, for that of a fundamental."""
        return self._ratio * frequency if self._carrier is None else self._carrier

    def source(self, node: str, star: str, frequency: float, phase: float) -> Element:
        if not frequency:
            raise InputError("An inverter that follows the rotor needs a speed.")
        share = min(2 * self.voltage / self.dc_voltage, self._pulses.most_modulation)
        pulses = self._pulses(frequency, self.carrier(frequency), share, phase)
        return VoltageSource((node, star), self.dc_voltage / 2, pulses)
