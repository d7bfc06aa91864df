"""What a map is asked for."""

import math
from dataclasses import dataclass, replace

from dolfinx_hmm.device.motion import FASTEST
from dolfinx_hmm.errors import InputError, choice, number, positive
from dolfinx_hmm.supplies.three_phase import MODULATIONS, Inverter, ThreePhase

RATED_SPEED = 1000 * math.pi / 30
"""In radians a second: that at which friction and windage are given."""


@dataclass(frozen=True, kw_only=True)
class MapGoal:
    """See `efficiency_map`."""

    current_limit: float
    max_rpm: float
    dc_voltage: float | None = None
    modulation: str | None = None
    friction: float = 0.0
    windage: float = 0.0

    def __post_init__(self) -> None:
        positive("current_limit", self.current_limit)
        positive("max_rpm", self.max_rpm, FASTEST)
        if self.dc_voltage is not None:
            positive("dc_voltage", self.dc_voltage)
        if self.modulation is not None:
            choice("modulation", self.modulation, MODULATIONS)
        number("friction", self.friction, 0)
        number("windage", self.windage, 0)

    def on(self, supply: ThreePhase) -> "MapGoal":
        """With the keys that it leaves to the case's supply."""
        if isinstance(supply, Inverter):
            volts, modulation = supply.dc_voltage, supply.modulation
        elif self.dc_voltage is None:
            raise InputError("A map needs dc_voltage, unless the supply is an inverter. Add it.")
        else:
            volts, modulation = self.dc_voltage, "space_vector"
        return replace(
            self, dc_voltage=self.dc_voltage or volts, modulation=self.modulation or modulation
        )

    @property
    def voltage_limit(self) -> float:
        """A phase's peak."""
        assert self.dc_voltage and self.modulation
        return MODULATIONS[self.modulation].most_modulation * self.dc_voltage / 2

    @property
    def top_speed(self) -> float:
        return self.max_rpm * math.pi / 30

    def mechanical_loss(self, speed: float) -> float:
        share = speed / RATED_SPEED
        return self.friction * share + self.windage * share**3
