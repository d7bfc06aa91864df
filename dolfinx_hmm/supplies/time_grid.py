"""The times of a run: the user's rows, and the steps that the sources' jumps make of them."""

from collections.abc import Mapping

import numpy as np

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.supplies.waveforms import Waveform, breaks_of, jumps_of

SAME_TIME = 1e-7
"""In rows. Jumps that are closer to a row or to each other are taken as at one time."""

PULSE_STEPS, GRADING = 18, 0.6
"""So many steps lead from a jump to the next, evenly in the time to this power. The eddy currents
that a jump starts change fastest at first."""

PULSE_ROWS = 8
"""From so many rows after a jump on, the rows are short enough."""

SHORT_PULSE = 0.25
"""A pulse under this share of the mean one gets fewer steps."""


class TimeGrid:
    """Equal rows, split where a waveform jumps, and with `edges` where a table nearly does.

    Attributes:
        rows: Their times, from 0.
        steps: The ends of all steps, from 0.
        row_ends: Where each row is among them.
        before_jump: For each time at which a source jumps, one just before.
    """

    def __init__(
        self,
        end: float,
        rows: int,
        waveforms: Mapping[str, Waveform],
        *,
        periodic: bool,
        edges: bool = True,
    ) -> None:
        self.rows: Array = np.linspace(0, end, rows + 1)
        self._length = end / rows
        found: list[Array] = [np.zeros(0)]
        for label, waveform in waveforms.items():
            try:
                found.append((breaks_of if edges else jumps_of)(waveform, end))
            except InputError as error:
                raise InputError(f"{label}: {error}") from error
        slack, jumps = SAME_TIME * self._length, np.sort(np.concatenate(found))
        jumps = jumps[(jumps > -slack) & (jumps < end + slack)]
        jumps = jumps[np.diff(jumps, prepend=-np.inf) > 3 * slack]
        earlier, nearest = jumps - slack, self._nearest_row(jumps)
        jumps = np.where(np.abs(jumps - nearest) <= 3 * slack, nearest, jumps)
        self.before_jump: dict[float, float] = dict(
            zip(jumps.tolist()[::-1], earlier.tolist()[::-1], strict=True)
        )
        if periodic and end in self.before_jump:
            self.before_jump.setdefault(0.0, 0.0)
        jumps = np.array(sorted(self.before_jump))
        self.steps: Array = np.union1d(self.rows, jumps)
        if len(jumps):
            self.steps = self._graded(self.steps, jumps)
        self.row_ends: Indices = np.searchsorted(self.steps, self.rows)

    def _nearest_row(self, times: Array) -> Array:
        return np.asarray(self.rows[np.rint(times / self._length).astype(np.intp)])

    def _graded(self, times: Array, jumps: Array) -> Array:
        """The times, and others between them that follow each jump closely."""
        pulses = np.diff(jumps, append=self.rows[-1])
        reach = np.minimum(
            np.maximum(pulses, SHORT_PULSE * pulses.mean()), PULSE_ROWS * self._length
        )
        pulse = np.searchsorted(jumps, times[:-1], "right") - 1
        origin, reach = jumps[pulse], np.maximum(reach[pulse], SAME_TIME * self._length)
        start, stop = (np.abs((t - origin) / reach) ** GRADING for t in (times[:-1], times[1:]))
        counts = np.where(
            pulse < 0, 1, np.ceil(PULSE_STEPS * (stop - start) - 0.25).clip(1)
        ).astype(int)
        piece = np.repeat(np.arange(len(counts)), counts)
        share = (np.arange(len(piece)) - (np.cumsum(counts) - counts)[piece]) / counts[piece]
        inner = origin[piece] + reach[piece] * (start[piece] + share * (stop - start)[piece]) ** (
            1 / GRADING
        )
        return np.union1d(times, inner[share > 0])
