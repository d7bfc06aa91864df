"""A source that switches fast, as a slow part and a ripple."""

import copy
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.supplies.waveforms import (
    PWM,
    Constant,
    Offset,
    Square,
    Triangle,
    Waveform,
    bare,
    breaks_of,
    values_at,
)

FEWEST_PULSES = 9
"""In a period. With fewer, the carrier's sidebands reach down to the fundamental."""

MEMORY = 5
"""In time constants: how long the slowest filter has run before t = 0."""


class Switched(NamedTuple):
    """`slow` is what a waveform's pulses give on average, and `carrier` their frequency."""

    pulses: PWM | Square
    slow: Waveform
    carrier: float

    def ripple(self, times: Array, before: Array) -> Array:
        """At some times, with the pulses as they are at times just `before` them."""
        return values_at(self.pulses, before) - values_at(bare(self.slow), times)

    def _filtered(self, times: Array, poles: Array, start: Array) -> Array:
        lengths, middles = np.diff(times)[:, None], (times[1:] + times[:-1]) / 2
        kept = np.exp(-poles * lengths)
        added = -np.expm1(-poles * lengths) * self.ripple(middles, middles)[:, None]
        found = [start]
        for share, more in zip(kept, added, strict=True):
            found.append(share * found[-1] + more)
        return np.array(found)

    def filtered(self, times: Array, poles: Array) -> Array:
        """The ripple through a low pass with each pole (1/s), at times that hold all its jumps."""
        count = int(MEMORY * self.carrier / poles.min()) + 1
        earlier, lead = copy.copy(self.pulses), count / self.carrier
        earlier.phase -= 2 * np.pi * earlier.frequency * lead
        jumps = earlier.jumps(lead)
        past = np.union1d(np.linspace(0, lead, 8 * count + 1), jumps[(jumps > 0) & (jumps < lead)])
        start = _switched(earlier)._filtered(past, poles, 0 * poles)[-1]
        return self._filtered(times, poles, start)


def _switched(pulses: PWM | Square) -> Switched:
    if isinstance(pulses, PWM):
        return Switched(pulses, pulses.reference, pulses.carrier.frequency)
    mean = pulses.duty + (1 - pulses.duty) * pulses.low
    return Switched(pulses, Constant(mean), pulses.frequency)


def _with_offsets(waveform: Waveform, inner: Waveform) -> Waveform:
    if isinstance(waveform, Offset):
        return Offset(_with_offsets(waveform.waveform, inner), waveform.offset)
    return inner


def without_carrier(waveform: Waveform) -> Waveform:
    """What PWM gives on average. Any other waveform stays as it is."""
    pulses = bare(waveform)
    return _with_offsets(waveform, pulses.reference) if isinstance(pulses, PWM) else waveform


def in_step(waveform: Waveform, period: float) -> Waveform | None:
    """PWM with the nearest carrier that repeats after a period. None if it needs no other."""
    if not isinstance(pulses := bare(waveform), PWM):
        return None
    count = pulses.carrier.frequency * period
    if math.isclose(count, round(count), rel_tol=1e-9):
        return None
    pulses = copy.copy(pulses)
    pulses.carrier = Triangle(round(count) / period)
    return _with_offsets(waveform, pulses)


def switched_sources(waveforms: Mapping[str, Waveform], period: float) -> dict[str, Switched]:
    """Those that jump, if all of these have many pulses in a period. Else none."""
    found = {}
    for label, waveform in waveforms.items():
        if isinstance(pulses := bare(waveform), PWM | Square):
            source = _switched(pulses)
            if source.carrier * period < FEWEST_PULSES * (1 - 1e-9):
                return {}
            found[label] = source._replace(slow=_with_offsets(waveform, source.slow))
        elif len(breaks_of(waveform, period)):
            return {}
    return found
