"""Waveforms: functions of time that multiply a source. Any callable from t to a number is one.

One that jumps may have a method `jumps(end)`, which gives those times up to `end`.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_hmm.arrays import Array, finite_array
from dolfinx_hmm.errors import InputError, choice, number, positive
from dolfinx_hmm.materials.points import guarded

Waveform = Callable[[float], float]

# A step that is meant to end on a jump misses it by the rounding of its time.
_TIME_ROUNDING = 1e-12


MOST_JUMPS = 500_000
"""In a run, which takes several steps for each."""

_SEAM = 0.05
"""A periodic table whose ends differ by more than this share of its range jumps there."""

_STEEP = 20
"""Where a table is so many times as steep as on average, and moves by `_SEAM`, it has an edge."""

_BISECTIONS = 60

_LEGS = np.array([0, -1, 1]) * 2 * np.pi / 3


def _periods(frequency: float, end: float) -> Array:
    """The numbers of the periods that may touch the time from 0 to `end`."""
    if frequency * end > MOST_JUMPS:
        raise InputError(
            f"The waveform jumps over {MOST_JUMPS:,} times up to t = {end:g} s. Check its "
            "frequency, or shorten the run."
        )
    return np.arange(-1.0, frequency * end + 2)


class Periodic:
    """What the waveforms with a frequency and a phase share."""

    def __init__(
        self, frequency: float, phase: float = 0.0, *, phase_degrees: float | None = None
    ) -> None:
        self.frequency, self.phase = positive("frequency", frequency), number("phase", phase)
        if phase_degrees is not None:
            if phase:
                raise InputError("Give either phase or phase_degrees.")
            self.phase = math.radians(number("phase_degrees", phase_degrees) % 360)

    def angle(self, time: float) -> float:
        return 2 * math.pi * self.frequency * time + self.phase


class Sine(Periodic):
    """sin(2π frequency t + phase), with the phase in radians; or give `phase_degrees`."""

    def __call__(self, time: float) -> float:
        return math.sin(self.angle(time))


class Triangle(Periodic):
    """A triangle wave with the zeros and the peaks of `Sine`."""

    def __call__(self, time: float) -> float:
        return abs((2 * self.angle(time) / math.pi - 1) % 4 - 2) - 1


class Square(Periodic):
    """1 for the share `duty` of each period, and `low` for the rest. With low = 0, a pulse."""

    def __init__(
        self,
        frequency: float,
        duty: float = 0.5,
        phase: float = 0.0,
        low: float = -1.0,
        *,
        phase_degrees: float | None = None,
    ) -> None:
        super().__init__(frequency, phase, phase_degrees=phase_degrees)
        self.duty, self.low = number("duty", duty, 0, 1), number("low", low)

    def __call__(self, time: float) -> float:
        return 1.0 if self.angle(time) / (2 * math.pi) % 1 < self.duty else self.low

    def jumps(self, end: float) -> Array:
        rises = _periods(self.frequency, end) - self.phase / (2 * math.pi) % 1
        return np.append(rises, rises + self.duty) / self.frequency


class Constant:
    """One value at all times."""

    def __init__(self, value: float = 1.0) -> None:
        self.value = value

    def __call__(self, time: float) -> float:
        return self.value


class Offset:
    """A waveform plus a constant."""

    def __init__(self, waveform: Waveform, offset: float) -> None:
        self.waveform, self.offset = checked_waveform(waveform), number("offset", offset)

    def __call__(self, time: float) -> float:
        return self.waveform(time) + self.offset

    def jumps(self, end: float) -> Array:
        return jumps_of(self.waveform, end)


class Harmonics:
    """Σ amplitude sin(2π order frequency t + phase). Orders are 1, 2, 3, ... unless given."""

    def __init__(
        self,
        frequency: float,
        amplitudes: Sequence[float],
        orders: Sequence[float] | None = None,
        phases: Sequence[float] | None = None,
        *,
        phases_degrees: Sequence[float] | None = None,
    ) -> None:
        self.frequency = positive("frequency", frequency)
        self.amplitudes = finite_array("amplitudes", amplitudes)
        counting = np.arange(self.amplitudes.size) + 1.0
        self.orders = counting if orders is None else finite_array("orders", orders)
        self.phases = 0 * counting if phases is None else finite_array("phases", phases)
        if phases_degrees is not None:
            if phases is not None:
                raise InputError("Give either phases or phases_degrees.")
            self.phases = np.radians(finite_array("phases_degrees", phases_degrees) % 360)
        shapes = {part.shape for part in (self.amplitudes, self.orders, self.phases)}
        if shapes != {counting.shape} or not len(counting):
            raise InputError("amplitudes, orders and phases must be lists of one length.")

    def __call__(self, time: float) -> float:
        angles = 2 * np.pi * self.frequency * self.orders * time + self.phases
        return float(self.amplitudes @ np.sin(angles))


class PWM(Periodic):
    """Sine-triangle pulse-width modulation, whose fundamental is `modulation` times `Sine`.

    Args:
        frequency: Of the fundamental.
        carrier_frequency: Of the triangle.
        modulation: From 0 to 1.
        phase: Of the fundamental, in radians.
        levels: 2 for values of ±1, or 3 for ±1 and 0.
        phase_degrees: In place of `phase`.
    """

    most_modulation = 1.0

    def __init__(
        self,
        frequency: float,
        carrier_frequency: float,
        modulation: float = 1.0,
        phase: float = 0.0,
        levels: int = 2,
        *,
        phase_degrees: float | None = None,
    ) -> None:
        super().__init__(frequency, phase, phase_degrees=phase_degrees)
        self.carrier = Triangle(number("carrier_frequency", carrier_frequency, self.frequency))
        self.modulation = number("modulation", modulation, 0, self.most_modulation)
        self.levels = int(choice("levels", str(levels), ("2", "3")))

    @property
    def reference(self) -> Waveform:
        """What is compared with the carrier, and what the pulses give on average."""
        return _Reference(self)

    def _shape(self, angle: Array | float) -> Array:
        """Of the reference."""
        return np.sin(angle)

    def __call__(self, time: float) -> float:
        reference, carrier = self.modulation * self._shape(self.angle(time)), self.carrier(time)
        if self.levels == 2:
            return 1.0 if reference > carrier else -1.0
        return float(reference > carrier) - float(-reference > carrier)

    def jumps(self, end: float) -> Array:
        """Where the sine, or with 3 levels its negative, meets the carrier."""
        ramps = (_periods(2 * self.carrier.frequency, end) + 0.5) / (2 * self.carrier.frequency)
        # A carrier that is hardly faster than the sine may meet it twice on one ramp.
        pieces = 1 if self.carrier.frequency > 3 * self.frequency else 64
        edges = np.linspace(ramps[0], ramps[-1], pieces * (len(ramps) - 1) + 1)

        def above(t: Array, sign: float) -> Array:
            carrier = np.abs((4 * self.carrier.frequency * t - 1) % 4 - 2) - 1
            sine = self._shape(2 * np.pi * self.frequency * t + self.phase)
            return 1.0 * (sign * self.modulation * sine > carrier)

        found = []
        for sign in (1.0, -1.0)[: self.levels - 1]:
            crossed = np.flatnonzero(np.diff(above(edges, sign)))
            early, late, first = edges[crossed], edges[crossed + 1], above(edges[crossed], sign)
            for _ in range(_BISECTIONS):
                ahead = above(middle := (early + late) / 2, sign) == first
                early, late = np.where(ahead, middle, early), np.where(ahead, late, middle)
            found.append(early)
        return np.concatenate(found)


class SpaceVector(PWM):
    """One leg of three. The mean of the highest and the lowest sine is taken off each one's.

    That centres the pulses as space-vector modulation does, and leaves the line voltages alone.
    """

    most_modulation = 2 / math.sqrt(3)

    def _shape(self, angle: Array | float) -> Array:
        sines = np.sin(np.add.outer(_LEGS, angle))
        return np.asarray(sines[0] - (sines.max(axis=0) + sines.min(axis=0)) / 2)


class _Reference:
    def __init__(self, pulses: PWM) -> None:
        self._pulses = pulses
        self.frequency = pulses.frequency

    def __call__(self, time: float) -> float:
        return float(self._pulses.modulation * self._pulses._shape(self._pulses.angle(time)))


class Tabulated:
    """Straight lines between samples. If periodic, they span one whole period.

    A time that is given twice is a jump. At that time the value is the one before the jump, since
    a time step that ends there integrates what came before.
    """

    def __init__(self, times: ArrayLike, values: ArrayLike, periodic: bool = False) -> None:
        self.times, self.values = finite_array("times", times), finite_array("values", values)
        if self.times.ndim != 1 or self.times.shape != self.values.shape or len(self.times) < 2:
            raise InputError("A waveform table needs two or more pairs of a time and a value.")
        steps = np.diff(self.times)
        if (steps < 0).any() or not steps.any() or (self.times[2:] == self.times[:-2]).any():
            raise InputError("The times of a waveform table must rise. Only a jump has one twice.")
        if not isinstance(periodic, bool):
            raise InputError(f"periodic must be true or false, not {periodic!r}.")
        self.periodic = periodic
        self._jumps = self.times[1:][steps == 0]
        self._areas = np.append(0, np.cumsum(steps * (self.values[1:] + self.values[:-1]) / 2))

    def jumps(self, end: float) -> Array:
        seam = self.periodic and abs(self.values[0] - self.values[-1]) > _SEAM * np.ptp(self.values)
        return self._repeated(np.append(self._jumps, self.times[-1:] if seam else []), end)

    def edges(self, end: float) -> Array:
        """Where it begins and ends a ramp that is nearly a jump, as a simulator writes them."""
        rises, lengths = np.diff(self.values), np.diff(self.times)
        mean_slope = np.abs(rises).sum() / lengths.sum()
        ways = np.sign(rises) * (lengths > 0) * (np.abs(rises) > _STEEP * mean_slope * lengths)
        turns = np.flatnonzero(np.diff(ways, prepend=0, append=0))
        heights = ways[turns[:-1]] * np.diff(self.values[turns])
        high = heights > _SEAM * np.ptp(self.values)
        return self._repeated(self.times[np.union1d(turns[:-1][high], turns[1:][high])], end)

    def integral(self, times: Array) -> Array:
        """From the first sample. Unless it is periodic, it keeps its end values beyond its ends."""
        first, last = self.times[[0, -1]]
        periods = np.floor((times - first) / (last - first)) * self.periodic
        times = times - periods * (last - first)
        inside = times.clip(first, last)
        beyond = (times - inside) * np.where(times < first, self.values[0], self.values[-1])
        k = (self.times.searchsorted(inside) - 1).clip(0)
        part, length = inside - self.times[k], self.times[k + 1] - self.times[k]
        slope = (self.values[k + 1] - self.values[k]) / np.where(length > 0, length, 1)
        within = self._areas[k] + part * (self.values[k] + slope * part / 2)
        return np.asarray(periods * self._areas[-1] + within + beyond)

    def _repeated(self, within: Array, end: float) -> Array:
        if not self.periodic or not len(within):
            return within
        period = float(np.ptp(self.times))
        starts = period * _periods(len(within) / period, end)[: int(end / period) + 3]
        return np.add.outer(starts, within % period).ravel()

    def normalized(self) -> "Tabulated":
        """The same shape, with times from 0 to 1 and a peak of 1."""
        if not self.values.any():
            raise InputError("The waveform is zero throughout.")
        times = (self.times - self.times[0]) / np.ptp(self.times)
        return Tabulated(times, self.values / np.abs(self.values).max(), self.periodic)

    def __call__(self, time: float) -> float:
        first, last = self.times[[0, -1]]
        rounding = _TIME_ROUNDING * max(abs(time), abs(first), abs(last))
        if self.periodic:
            time = first + (time - first) % (last - first)
            if len(self._jumps) and time <= first + rounding:
                time = last  # The end of a period may be one more jump.
        elif not -1e-9 <= (time - first) / (last - first) <= 1 + 1e-9:
            raise InputError(
                f"The waveform table covers {first:g} to {last:g} s, but the run needs "
                f"t = {time:g} s. Extend it, or set periodic = true."
            )
        ahead = self._jumps[np.searchsorted(self._jumps, time - rounding) :]
        if len(ahead) and ahead[0] <= time + rounding:
            return float(self.values[np.searchsorted(self.times, ahead[0])])
        return float(np.interp(time, self.times, self.values))


def values_at(waveform: Waveform, times: Array) -> Array:
    return np.array([guarded(waveform, time) for time in times.tolist()], dtype=float)


def bare(waveform: Waveform) -> Waveform:
    """Without its offset."""
    return bare(waveform.waveform) if isinstance(waveform, Offset) else waveform


def integral_of(waveform: Waveform) -> Callable[[Array], Array] | None:
    """A table's, whose samples may be far closer than a run's steps."""
    if isinstance(waveform, Offset) and (inner := integral_of(waveform.waveform)):
        return lambda times: inner(times) + waveform.offset * times
    return waveform.integral if isinstance(waveform, Tabulated) else None


def period_of(waveform: Waveform) -> float | None:
    """That of a built-in waveform, or of any function with an attribute `frequency`."""
    if isinstance(waveform := bare(waveform), Tabulated):
        return float(np.ptp(waveform.times)) if waveform.periodic else None
    frequency = getattr(waveform, "frequency", None)
    return 1 / frequency if isinstance(frequency, float | int) and frequency > 0 else None


def jumps_of(waveform: Waveform, end: float) -> Array:
    """The times of its jumps up to `end`, and perhaps others, in no order."""
    method = getattr(waveform, "jumps", None)
    return finite_array("jumps", guarded(method, end)).ravel() if method else np.zeros(0)


def breaks_of(waveform: Waveform, end: float) -> Array:
    """Likewise its jumps, and the ends of a table's edges."""
    table = bare(waveform)
    return np.append(jumps_of(table, end), table.edges(end) if isinstance(table, Tabulated) else [])


def checked_waveform(waveform: Waveform) -> Waveform:
    if not callable(waveform):
        raise InputError(
            f"waveform must be a function of time, such as Sine(50), not {waveform!r}."
        )
    return waveform
