"""How many rows a run takes if it is not told. Its steps start out as these."""

import math
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from dolfinx_hmm.arrays import TINY
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.supplies.sampling import steps_needed
from dolfinx_hmm.supplies.waveforms import Waveform, breaks_of, period_of, values_at

SINE_ROWS, SINE_ERROR = 64, 0.01
"""In a period, and the accuracy for which they are enough. BDF2 errs by 0.64% in a sine's loss."""

FEWEST_ROWS, PULSE_ROWS = 16, 4
"""In a source's period, however loose the accuracy; and between two jumps, on average."""

TOOTH_ROWS = 12
"""While a tooth passes. They show the torque's ripple; its loss gets more steps if it counts."""

LARGEST_FACTOR = 1000
"""No machine has more teeth, so no larger one is sought in the number of rows."""

ROUGHEST = 4
"""A waveform's harmonics raise the rows by this factor at most: they may be a capture's noise."""

SAMPLED_ROWS = 5000
"""The first ones, from which those harmonics are judged."""


def _turning(waveform: Waveform, end: float, rows: int) -> float:
    """The angle by which a sine of its rms value and rate turns in a row. Jumps are left out."""
    times = end / rows * np.arange(1, min(rows, SAMPLED_ROWS) + 1)
    values = values_at(waveform, times)
    jumps, slack = np.sort(breaks_of(waveform, end)), times[0] / 2
    smooth = jumps.searchsorted(times[1:] + slack) == jumps.searchsorted(times[:-1] - slack)
    return math.sqrt(np.mean((np.diff(values) * smooth) ** 2) / (values.var() + TINY))


def rows_needed(waveforms: Mapping[str, Waveform], end: float, accuracy: float) -> int:
    """An even number, so that half a period ends on a row."""
    each = max(SINE_ROWS * math.sqrt(SINE_ERROR / accuracy), FEWEST_ROWS)
    needed = [each]
    for waveform in waveforms.values():
        with suppress(InputError):  # The run refuses it, and names its owner.
            jumps = breaks_of(waveform, end)
            pulses = len(np.unique(jumps[(jumps > 0) & (jumps <= end)]))
            rows = max(each * max(end / (period_of(waveform) or end), 1), PULSE_ROWS * pulses)
            rows = steps_needed(waveform, end, round(rows))
            roughness = _turning(waveform, end, rows) * each / (2 * np.pi)
            # In halves, so that a sine's rounding adds nothing.
            needed.append(rows * np.clip(round(2 * roughness) / 2, 1, ROUGHEST))
    return 2 * math.ceil(max(needed) / 2)


def rows_with_rotor(rows: int, periods: float, teeth: float, accuracy: float) -> int:
    """In place of the sources' `rows`, if so many periods of a rotor's field and teeth pass.

    It is twice a prime. Then the rows meet each tooth at other angles, and their mean misses none
    of the cogging's sharp peaks.
    """
    finer = math.sqrt(SINE_ERROR / accuracy)
    each = max(SINE_ROWS * finer, FEWEST_ROWS), max(TOOTH_ROWS * finer, PULSE_ROWS)
    half = math.ceil(max(rows, each[0] * periods, each[1] * teeth) / 2)
    while any(half % k == 0 for k in range(2, min(math.isqrt(half), LARGEST_FACTOR) + 1)):
        half += 1
    return 2 * half
