"""When a switch is closed."""

import math

import numpy as np
from scipy.optimize import bisect

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError, number
from dolfinx_hmm.materials.points import guarded
from dolfinx_hmm.supplies.waveforms import (
    MOST_JUMPS,
    Tabulated,
    Waveform,
    bare,
    checked_waveform,
    jumps_of,
    period_of,
    values_at,
)

PROBES = 200
"""The times in a period at which a smooth waveform is asked whether it is above ½."""

BESIDE = 1e-9
"""In periods. So far from its own jump, a waveform has the value of that side."""


class Gate:
    """1 while a waveform is above ½, and else 0. It knows the times of its jumps."""

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = checked_waveform(waveform)
        period = period_of(waveform)
        self.frequency = period and 1 / period

    def __call__(self, time: float) -> float:
        return float(number("The waveform", np.asarray(guarded(self.waveform, time))[()]) > 0.5)

    def jumps(self, end: float) -> Array:
        period = period_of(self.waveform)
        span = min(period or end, end)
        own = jumps_of(self.waveform, end)
        if len(own) and not isinstance(bare(self.waveform), Tabulated):
            return own
        if end / span > MOST_JUMPS:
            raise InputError(f"It acts over {MOST_JUMPS:,} times. Check its frequency.")
        times = np.linspace(0, span, PROBES * (1 if period else 50) + 1)
        if isinstance(table := bare(self.waveform), Tabulated):
            samples = table.times % period if period else table.times
            times = np.union1d(times, np.add.outer(samples, [-BESIDE * span, BESIDE * span]))
            times = times[(times >= 0) & (times <= span)]
        # A jump at the start of a period is found at its end.
        times = np.append(times, span * (1 + BESIDE)) if period else times
        found = [
            bisect(lambda t: self(t) - 0.5, times[k], times[k + 1], xtol=1e-15 * span)
            for k in np.flatnonzero(np.diff(values_at(self, times)))
        ]
        return np.add.outer(period * np.arange(-1, end / period) if period else 0, found).ravel()


class Once:
    """The gate of a switch that closes at one time, or opens, or does one after the other."""

    def __init__(self, closes_at: float | None, opens_at: float | None) -> None:
        self.closes = math.inf if closes_at is None else number("closes_at", closes_at, 0)
        self.opens = math.inf if opens_at is None else number("opens_at", opens_at, 0)
        if self.closes == self.opens:
            raise InputError("closes_at and opens_at must differ.")

    @property
    def at_first(self) -> float:
        return float(self.opens < self.closes)

    def __call__(self, time: float) -> float:
        is_between = min(self.closes, self.opens) < time <= max(self.closes, self.opens)
        return abs(self.at_first - is_between)

    def jumps(self, end: float) -> Array:
        return np.array([time for time in (self.closes, self.opens) if time <= end])
