"""What a material's maker measures, besides its B-H curve: losses and loops."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, Indices, Mask, finite_array
from dolfinx_hmm.errors import InputError


def _precision(losses: Array) -> float:
    """The last decimal that any of them needs."""
    fits = (d for d in range(9) if np.allclose(losses.round(d), losses, rtol=1e-9, atol=0))
    return 10.0 ** -next(fits, 9)


class LossTable:
    """The loss at some points. They are sorted by frequency, then by b.

    Each optional column may also be one number for all points.

    Args:
        frequency: Of each point, in hertz.
        b: Its peak flux density, in tesla: half of peak-to-peak.
        loss: In W/kg.
        polarization: Whether `b` is the peak polarization J = B − μ0 H instead.
        per_volume: Whether `loss` is in W/m³ instead.
        duty: The share of the period in which b rises evenly. NaN, the default, stands for a sine.
        falling: The share in which it falls; by default the rest. If they sum to under 1, the
            voltage has two equal pauses, and its mean is taken off.
        bias: The mean H, in A/m.
        temperature: In °C.
        h: The peak H, in A/m.
        precision: The unit of each loss's last printed digit. By default the smallest of any.
        ct0: With `ct1` and `ct2`: at T °C the loss is `loss` times ct0 − ct1 T + ct2 T².
    """

    def __init__(
        self,
        frequency: ArrayLike,
        b: ArrayLike,
        loss: ArrayLike,
        *,
        polarization: bool = False,
        per_volume: bool = False,
        duty: ArrayLike = np.nan,
        falling: ArrayLike = np.nan,
        bias: ArrayLike = 0.0,
        temperature: ArrayLike = np.nan,
        h: ArrayLike = np.nan,
        precision: ArrayLike | None = None,
        ct0: ArrayLike = 1.0,
        ct1: ArrayLike = 0.0,
        ct2: ArrayLike = 0.0,
    ) -> None:
        given = {"frequency": frequency, "b": b, "loss": loss}
        columns = [finite_array(name, values) for name, values in given.items()]
        if len({c.shape for c in columns}) > 1 or columns[0].ndim != 1 or not columns[0].size:
            raise InputError("frequency, b and loss must be lists of one length.")
        if min(column.min() for column in columns) <= 0:
            raise InputError("frequency, b and loss must be positive at each point of the table.")
        order = np.lexsort(columns[1::-1])
        self.frequency, self.b, self.loss = (column[order] for column in columns)
        self.polarization, self.per_volume = polarization, per_volume

        def column(name: str, values: ArrayLike) -> Array:
            try:
                return np.broadcast_to(np.asarray(values, dtype=float), order.shape)[order]
            except (TypeError, ValueError):
                raise InputError(f"{name} must be a number, or one for each point.") from None

        self.duty, falling = column("duty", duty), column("falling", falling)
        self.falling: Array = np.where(np.isnan(falling), 1 - self.duty, falling)
        shares = np.array([self.duty, self.falling])[:, ~np.isnan(self.falling)]
        if not ((shares > 0).all() and (shares.sum(axis=0) < 1 + 1e-6).all()):
            raise InputError(
                "duty and falling are shares of the period: above 0, and together at most 1. "
                "For a sine, leave both out."
            )
        self.bias = np.abs(column("bias", finite_array("bias", bias)))
        self.temperature, self.h = column("temperature", temperature), column("h", h)
        if np.isnan(self.temperature).any() != np.isnan(self.temperature).all():
            raise InputError("Give a temperature for each point of a loss table, or for none.")
        precision = _precision(self.loss) if precision is None else precision
        self.precision = column("precision", precision)
        self.ct0 = column("ct0", finite_array("ct0", ct0))
        self.ct1 = column("ct1", finite_array("ct1", ct1))
        self.ct2 = column("ct2", finite_array("ct2", ct2))
        if (self.ct1.any() or self.ct2.any()) and not np.isnan(self.temperature).all():
            raise InputError("Give a loss table either temperatures, or ct1 and ct2.")

    def __len__(self) -> int:
        return len(self.loss)

    def numbers(self) -> list[object]:
        """What was measured."""
        shapes = [self.duty, self.falling, self.bias, self.temperature, self.h]
        # Checkpoints hold a digest of these, so a table with no terms must not list any.
        if (self.ct0 != 1).any() or self.ct1.any() or self.ct2.any():
            shapes += [self.ct0, self.ct1, self.ct2]
        return [self.frequency, self.b, self.loss, self.polarization, self.per_volume, *shapes]

    def replace(self, **columns: ArrayLike | bool) -> "LossTable":
        """The same, with some other arguments."""
        arguments: dict[str, Any] = vars(self) | columns
        return LossTable(**arguments)

    def select(self, rows: Mask | Indices) -> "LossTable":
        """Some of its points."""
        return self.replace(**{k: v[rows] for k, v in vars(self).items() if np.ndim(v)})

    def in_unit(self, *, per_volume: bool, density: float | None) -> "LossTable":
        """In W/m³, or in W/kg."""
        if per_volume == self.per_volume:
            return self
        if density is None:
            raise InputError("The losses are per kilogram. Give the density, in kg/m³.")
        factor = density if per_volume else 1 / density
        scaled = {"loss": self.loss * factor, "precision": self.precision * factor}
        return self.replace(per_volume=per_volume, **scaled)


class DataRange(NamedTuple):
    """Where a law's loss was measured, in the material's own mean b.

    Attributes:
        b: The least and the largest amplitude, in tesla.
        frequency: Likewise in hertz, as that of the sine with the same amplitude and rms of ∂t b.
        rate: The largest rms of ∂t b, in T/s.
        bias: The largest mean b, in tesla.
    """

    b: tuple[float, float]
    frequency: tuple[float, float]
    rate: float
    bias: float

    @classmethod
    def of(cls, given: "DataRange | Json") -> "DataRange":
        table = given._asdict() if isinstance(given, DataRange) else given
        if isinstance(table, dict) and set(table) == set(cls._fields):
            b, frequency, rate, bias = (finite_array(name, table[name]) for name in cls._fields)
            if b.shape == frequency.shape == (2,) and rate.shape == bias.shape == ():
                return cls(tuple(b.tolist()), tuple(frequency.tolist()), float(rate), float(bias))
        raise InputError("data_range needs the pairs b and frequency, and a rate and a bias.")

    def parameters(self) -> Json:
        return self._asdict() | {"b": list(self.b), "frequency": list(self.frequency)}


class Loop(NamedTuple):
    """One whole symmetric hysteresis loop, in the order of time: h in A/m and b in tesla."""

    h: Array
    b: Array
