"""The times of a run: its equal rows, and the steps into which they are split."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from dolfinx_hmm.arrays import Array, Indices, ranges
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.supplies.waveforms import Waveform, breaks_of, jumps_of

SAME_TIME = 1e-7
"""In rows. Jumps that are closer to a row or to each other are taken as at one time."""

PULSE_STEPS, GRADING = 18, 0.6
"""So many steps lead from a jump to the next, evenly in the time to this power. The eddy currents
that a jump starts change fastest at first."""

FIRST_PULSE_STEPS = 6
"""In their place, on a grid that will be refined where it must be."""

GROWTH = 0.7
"""The share by which a refined grid's steps grow from one to the next, at most. BDF2 takes 1.4."""

SPARED = 0.15
"""A row is not split further for this share of a step."""

NEARLY_EVEN = 0.15
"""In steps. A row's that are so near to equal ones become these, which can share a factor."""

PULSE_ROWS = 8
"""From so many rows after a jump on, the rows are short enough."""

SHORT_PULSE = 0.25
"""A pulse under this share of the mean one gets fewer steps."""

FIRST_SHARE, SETTLED = 0.03, 4
"""In time constants: the first step of a decay that a jump starts, and when that has faded."""

DECAY_GROWTHS = 1.25, 2.0
"""From step to step within that decay, and after it."""


def _parts(counts: Indices) -> tuple[Indices, Array]:
    """Of pieces with so many equal parts: each part's piece, and the share at which it begins."""
    piece, place = ranges(counts)
    return piece, place / counts[piece]


class TimeGrid:
    """Equal rows, split where a waveform jumps, and with `edges` where a table nearly does.

    With `valves`, the run adds steps and restarts as it goes, and drops them for the next period.

    Attributes:
        chosen: Whether the run chooses the steps, and so may take others.
        refinements: How often it has.
        rows: Their times, from 0.
        fixed: Those of the rows and of the jumps, which any steps have.
        planned: The ends of the steps that are known beforehand, from 0.
        steps: Those, and the ones that the run has added.
        earlier: The `steps` of the period before, if there was one.
        row_ends: Where each row is among them.
        jumps: For each time at which a source jumps, one just before.
        before_jump: Those, and the run's other restarts. All grids of a run share it.
    """

    def __init__(
        self,
        end: float,
        rows: int,
        waveforms: Mapping[str, Waveform],
        *,
        periodic: bool,
        edges: bool = True,
        chosen: bool = False,
        valves: bool = False,
    ) -> None:
        self.periodic, self.chosen, self.refinements = periodic, chosen, 0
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
        self.jumps: dict[float, float] = dict(
            zip(jumps.tolist()[::-1], earlier.tolist()[::-1], strict=True)
        )
        if periodic and end in self.jumps:
            self.jumps.setdefault(0.0, 0.0)
        jumps = np.array(sorted(self.jumps))
        self.fixed: Array = np.union1d(self.rows, jumps)
        self._take(self._graded(self.fixed, jumps) if len(jumps) else self.fixed)
        self.earlier: Array = np.zeros(0)
        self._first_count = len(self.planned) - 1
        if valves:
            # A period then has the same steps with a kick as without, and the same in both halves.
            ends = self.rows[[0, rows // 2, rows] if periodic else [0]].tolist()
            self.jumps = {time: time for time in ends} | self.jumps
        self.before_jump = dict(self.jumps)

    def fits(self, steps: Array) -> bool:
        """Whether these have its end, its rows and its jumps."""
        return bool(steps[-1] == self.rows[-1] and np.isin(self.fixed, steps).all())

    def with_steps(self, steps: Array, refinements: int) -> "TimeGrid":
        """It must fit them."""
        finer = copy.copy(self)
        finer.refinements = refinements
        finer._take(steps)
        finer.earlier = np.zeros(0)
        return finer

    def _take(self, steps: Array) -> None:
        self.planned = self.steps = steps
        self.row_ends: Indices = np.searchsorted(steps, self.rows)

    @property
    def coarseness(self) -> float:
        """The mean length of the planned steps, over what it was at first."""
        return self._first_count / (len(self.planned) - 1)

    def insert(self, times: Sequence[float]) -> None:
        """Add those that it lacks."""
        places = self.steps.searchsorted(times)
        if (new := self.steps[places] != times).any():
            self.steps = np.insert(self.steps, places[new], np.array(times)[new])
            self.row_ends = self.row_ends.copy()
            for row in self.rows.searchsorted(times)[new]:
                self.row_ends[row:] += 1

    def restart(self, time: float) -> None:
        self.before_jump.setdefault(time, time)

    @contextmanager
    def restarting(self, time: float, restarts: bool) -> Iterator[None]:
        """For a trial."""
        is_new = restarts and time not in self.before_jump
        if is_new:
            self.restart(time)
        yield
        if is_new:
            del self.before_jump[time]

    def clear(self) -> None:
        """Drop what a run has added."""
        self.earlier = self.steps if self.steps is not self.planned else np.zeros(0)
        self._take(self.planned)
        self.before_jump.clear()
        self.before_jump.update(self.jumps)

    @property
    def averaged(self) -> bool:
        """Whether a row's powers are its means. On even steps, a period's mean needs none."""
        split = len(self.steps) > len(self.rows)
        return split or bool(self.before_jump) or (self.chosen and not self.periodic)

    def refined(self, factors: Array, *, symmetric: bool) -> Array:
        """Shorter than the planned steps by these factors; if `symmetric`, alike in both halves."""
        times, end = self.planned, self.rows[-1]
        lengths, middles = np.diff(times), (times[1:] + times[:-1]) / 2
        # What a jump leaves of a row is short by chance, and asks nothing of its neighbours.
        wanted = np.where(factors > 1, lengths / factors, self._length)
        if symmetric:
            opposite = times.searchsorted((middles + end / 2) % end) - 1
            wanted = np.minimum(wanted, wanted[opposite])
        copies = 2 if self.periodic else 1
        slope = GROWTH * (end * np.arange(copies)[:, None] + middles).ravel()
        wanted = (np.minimum.accumulate(np.tile(wanted, copies) - slope) + slope)[-len(lengths) :]

        count = np.append(0, np.cumsum(np.maximum(lengths / wanted, 1)))
        at_fixed = count[times.searchsorted(self.fixed)]
        parts = np.ceil(np.diff(at_fixed) - SPARED).astype(int)
        piece, share = _parts(parts)
        inner = np.interp(at_fixed[piece] + share * np.diff(at_fixed)[piece], count, times)
        spans = np.diff(self.fixed)
        even = self.fixed[piece] + share * spans[piece]
        uneven = np.maximum.reduceat(np.abs(inner - even), np.cumsum(parts) - parts) * parts / spans
        inner = np.where(uneven[piece] < NEARLY_EVEN, even, inner)
        return np.union1d(self.fixed, inner[share > 0])

    def following_decay(self, time_constant: float) -> "TimeGrid":
        """With more steps after each jump, if a decay with this time constant needs them."""
        if not (self.before_jump and np.isfinite(time_constant)):
            return self
        offsets, lengths = [], []
        offset, length = 0.0, max(FIRST_SHARE * time_constant, 100 * SAME_TIME * self._length)
        while length < self._length:
            offset += length
            offsets.append(offset)
            lengths.append(length)
            length *= DECAY_GROWTHS[offset > SETTLED * time_constant]
        jumps = np.array(sorted(self.before_jump))
        times = jumps[:, None] + offsets
        following = np.append(jumps[1:], self.rows[-1])[:, None]
        after = self.steps.searchsorted(times).clip(1, len(self.steps) - 1)
        room = np.minimum(times - self.steps[after - 1], self.steps[after] - times)
        wanted = (times < following) & (room > 0.75 * np.array(lengths))
        if not wanted.any():
            return self
        return self.with_steps(np.union1d(self.steps, times[wanted]), self.refinements + 1)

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
        each = FIRST_PULSE_STEPS if self.chosen else PULSE_STEPS
        counts = np.where(pulse < 0, 1, np.ceil(each * (stop - start) - 0.25).clip(1))
        piece, share = _parts(counts.astype(int))
        inner = origin[piece] + reach[piece] * (start[piece] + share * (stop - start)[piece]) ** (
            1 / GRADING
        )
        return np.union1d(times, inner[share > 0])
