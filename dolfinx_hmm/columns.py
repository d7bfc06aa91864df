"""The columns of `quantities.csv`: what each one is, and what is made of it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple


class Timing(Enum):
    """What a step's value stands for, and so what a row of several steps gets."""

    STATE = auto()  # The row has that of its last step.
    AT_END = auto()  # A power at the step's end. The row has its mean, by the trapezoidal rule.
    OVER_STEP = auto()  # A mean over the step. The row has the mean of these.


@dataclass(frozen=True)
class Quantity:
    """A kind of column.

    Attributes:
        extensive: Whether it grows with the depth and the copies, at given currents.
        mean: Whether the summary has its mean over the last period.
        rms: Likewise its root mean square.
        peak: Likewise its largest magnitude.
    """

    name: str
    unit: str
    timing: Timing
    extensive: bool = True
    mean: bool = False
    rms: bool = False
    peak: bool = False

    def of(self, owner: str | None) -> str:
        """The name of its column for a region, a winding or an element."""
        return Column(self, owner).name

    def unit_in(self, *, per_metre: bool) -> str:
        return self.unit + "/m" * (per_metre and self.extensive)


TIME = Quantity("time", "s", Timing.STATE, extensive=False)
MAGNETIC_ENERGY = Quantity("magnetic_energy", "J", Timing.STATE)
MAGNETIC_POWER = Quantity("magnetic_power", "W", Timing.AT_END, mean=True)
INPUT_POWER = Quantity("input_power", "W", Timing.AT_END, mean=True)
TERM_POWER = Quantity("term_power", "W", Timing.AT_END, mean=True)

EDDY_LOSS = Quantity("eddy_loss", "W", Timing.AT_END, mean=True)
HYSTERESIS_LOSS = Quantity("hysteresis_loss", "W", Timing.OVER_STEP, mean=True)
EXCESS_LOSS = Quantity("excess_loss", "W", Timing.OVER_STEP, mean=True)
CORE_LOSS = Quantity("core_loss", "W", Timing.OVER_STEP, mean=True)
SPECIFIC_LOSS = Quantity("specific_loss", "W/kg", Timing.OVER_STEP, extensive=False, mean=True)
IRON_LOSS = Quantity("iron_loss", "W", Timing.OVER_STEP, mean=True)
MAGNET_LOSS = Quantity("magnet_loss", "W", Timing.OVER_STEP, mean=True)
WINDING_LOSS = Quantity("winding_loss", "W", Timing.OVER_STEP, mean=True)

FLUX_LINKAGE = Quantity("flux_linkage", "Wb", Timing.STATE)
CURRENT = Quantity("current", "A", Timing.STATE, extensive=False, rms=True, peak=True)
VOLTAGE = Quantity("voltage", "V", Timing.OVER_STEP, rms=True, peak=True)
TERMINAL_VOLTAGE = Quantity("terminal_voltage", "V", Timing.OVER_STEP, rms=True, peak=True)
OHMIC_LOSS = Quantity("ohmic_loss", "W", Timing.AT_END, mean=True)
SUPPLY_POWER = Quantity("supply_power", "W", Timing.AT_END, mean=True)
RESISTOR_POWER = Quantity("resistor_power", "W", Timing.AT_END, mean=True)
DIODE_LOSS = Quantity("diode_loss", "W", Timing.AT_END, mean=True)
SWITCH_LOSS = Quantity("switch_loss", "W", Timing.AT_END, mean=True)
STORAGE_POWER = Quantity("storage_power", "W", Timing.AT_END, mean=True)
CIRCUIT_ENERGY = Quantity("circuit_energy", "J", Timing.STATE)

ANGLE = Quantity("angle", "°", Timing.STATE, extensive=False, mean=True)
TORQUE = Quantity("torque", "N·m", Timing.STATE, mean=True, peak=True)
MECHANICAL_POWER = Quantity("mechanical_power", "W", Timing.AT_END, mean=True)
OPPOSING_FIELD = Quantity("opposing_field", "A/m", Timing.STATE, extensive=False, peak=True)

FLUX_DENSITY = Quantity("b", "T", Timing.STATE, extensive=False)
FIELD_STRENGTH = Quantity("h", "A/m", Timing.STATE, extensive=False)

QUANTITIES = [value for value in list(globals().values()) if isinstance(value, Quantity)]

INDUCTANCE = Quantity("inductance", "H", Timing.STATE)
RESISTANCE = Quantity("resistance", "Ω", Timing.STATE)
INCREMENTAL = Quantity("incremental_inductance", "H", Timing.STATE)
"""These three are a winding's in a sweep's table."""

OUTPUT_VOLTAGE = Quantity("output_voltage", "V", Timing.STATE, extensive=False)
"""There too: the rms voltage of a converter's load."""

RESERVED = ("iteration", "converged", "warnings", "folder", "efficiency", "torque_ripple")
"""The names that `iterations.csv` and a sweep's table add."""

LOSS_KINDS = (EDDY_LOSS, HYSTERESIS_LOSS, EXCESS_LOSS)
"""Their sum is the core loss."""

LOSS_PARTS = (IRON_LOSS, MAGNET_LOSS, WINDING_LOSS)
"""Their sum is the device's whole loss: the core loss and the ohmic loss."""


CIRCUIT_HEAT = (RESISTOR_POWER, DIODE_LOSS, SWITCH_LOSS)
"""What the circuit takes for good, outside the device."""


def own_quantity(name: str, timing: Timing) -> Quantity:
    """One of the user's. It has no known unit."""
    return Quantity(name, "", timing, extensive=False, mean=True)


class Column(NamedTuple):
    """A quantity of the whole device, or of a region, a winding, an element or a probe."""

    quantity: Quantity
    owner: str | None = None
    axis: str | None = None

    @property
    def name(self) -> str:
        parts = self.quantity.name, self.owner, self.axis
        return "_".join(part for part in parts if part is not None)


class Columns:
    """Some columns, in order. Iterating gives their names."""

    def __init__(self, columns: Iterable[Column]) -> None:
        self.by_name = {column.name: column for column in columns}

    def __iter__(self) -> Iterator[str]:
        return iter(self.by_name)

    def __len__(self) -> int:
        return len(self.by_name)

    def __add__(self, others: "Columns") -> "Columns":
        return Columns([*self.by_name.values(), *others.by_name.values()])

    def append(self, column: Column) -> None:
        """One that has no root mean square."""
        self.by_name[column.name] = column
        self.quantities[column.name] = column.quantity

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        return {name: column.quantity for name, column in self.by_name.items()}

    @cached_property
    def timed(self) -> dict[Timing, list[str]]:
        """The names of those with each timing."""
        return {t: [n for n, q in self.quantities.items() if q.timing is t] for t in Timing}

    @cached_property
    def with_rms(self) -> list[str]:
        return [name for name, quantity in self.quantities.items() if quantity.rms]

    @property
    def own(self) -> list[str]:
        """The names of the user's."""
        return [name for name, quantity in self.quantities.items() if not quantity.unit]

    def names(self, quantity: Quantity) -> list[str]:
        return [name for name, its in self.quantities.items() if its is quantity]

    def owners(self, quantity: Quantity) -> list[str | None]:
        return [self.by_name[name].owner for name in self.names(quantity)]
