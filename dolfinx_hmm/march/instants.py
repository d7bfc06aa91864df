"""The steps of a circuit with diodes or switches, which are found as the run goes.

Before a step, the `Outlook` tells how long it may be: up to the next instant at which a diode
changes, and short enough for the currents. Each step meets all diodes' laws at its end. One that
has passed an instant all the same is taken again.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from dolfinx_hmm.arrays import TINY, Array, Mask, largest
from dolfinx_hmm.coupling.strategy import Strategy
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.fem.history import MAX_GROWTH
from dolfinx_hmm.macro.state import MacroState, Step
from dolfinx_hmm.march.aside import bookmark
from dolfinx_hmm.march.outlook import Outlook
from dolfinx_hmm.march.progress import Progress
from dolfinx_hmm.march.sparks import refuse_blocked_currents, spark
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.periodic.measures import MINOR
from dolfinx_hmm.supplies.elements import IDLE
from dolfinx_hmm.supplies.valves import ValveState

SHORTEST = 1e-4
"""In rows: the shortest step, and so how closely an instant is found."""

TURN = 1.1
"""Over the root of the accuracy. A sine that has the usual rows needs no more steps."""

FIRST_STEP = 0.25
"""In rows: the longest step of the first order. The cells' eddy currents start anew there."""

GROWTH = 2.0
"""From one step to the next. BDF2 takes up to 2.4."""

LATE = 0.02
"""The share of a step by which it may have passed an instant."""

CLEAR = 1e-9
"""The slack of a diode's law beyond which it has an instant. An idle one wavers within that."""

RETAKES = 3
"""Of one step. The last is kept, since it meets the diodes' laws like any other."""

MOST_STEPS = 5000
"""In a row, which can hold no more than twice as many."""

AS_BEFORE, NEAR = (0.4, 1.15), 0.1
"""In lengths that are wanted: the range in which a step may end as it did a period before, and how
far the instants may have moved since."""

SAFETY = 0.9
"""The share of the longest step that seems to be allowed, which is tried next."""


class Move(NamedTuple):
    """A step that is planned.

    Attributes:
        time: Its end.
        conducting: The valves that do so in it.
        restarts: Whether the scheme does so at its start.
        is_last: Whether the valves may change at its end.
        is_sudden: Whether a current or a capacitor's voltage jumps in it.
    """

    time: float
    conducting: Mask
    restarts: bool
    is_last: bool
    is_sudden: bool = False


class Instants:
    """Takes the steps of one run or period, and enters them in its grid. Collective."""

    def __init__(self, progress: Progress, strategy: Strategy) -> None:
        self._progress = progress
        self._strategy = strategy
        self._macro = progress.simulation.macro
        self._grid = grid = progress.simulation.grid
        self._circuit = self._macro.device.network.equations
        self._valves = self._circuit.valves
        self._shortest = SHORTEST * float(grid.rows[1])
        self._offer = len(grid.steps)  # The steps that are worth planning.
        self._period = progress.simulation.problem.period or math.inf
        # The angle by which a current may turn in a step. It falls as the planned steps do.
        accuracy = progress.simulation.settings.options.accuracy
        self._turn = TURN * math.sqrt(accuracy) * grid.coarseness

    def _watched(self, y: Array) -> Array:
        """Each element's current, and its voltage if it is a capacitor. A ringing shows in that."""
        count = len(self._circuit.names)
        return np.array([y[:count], self._circuit.voltages @ y * self._circuit.charges[:count]])

    def _just_ahead(self, outlook: Outlook, stop: float) -> float:
        soon = outlook.time + self._shortest
        return soon if soon + self._shortest / 2 < stop else stop

    def _instant(self, outlook: Outlook, conducting: Mask, soon: float, late: float) -> float:
        """Just before a diode's first change between two times; infinite if none changes."""

        def margins(time: float) -> Array:
            readings = self._valves.readings(outlook.at(time, conducting))
            return self._valves.margins(readings, conducting, CLEAR)

        for time in ((soon + late) / 2, late):
            if (wrong := (last := margins(time)) < 0).any():
                sizes = (np.abs(first := margins(soon)) - last)[wrong]
                if (first[wrong] <= 0).any():
                    return soon
                instant = brentq(
                    lambda t: (margins(t)[wrong] / sizes).min(),  # noqa: B023
                    soon,
                    time,
                    xtol=self._shortest / 10,
                )
                return max(float(instant) - self._shortest / 2, soon)
        return math.inf

    def _scales(self, outlook: Outlook, conducting: Mask, first: Array, stop: float) -> Array:
        """What the changes of the `_watched` values are measured against."""
        y = outlook.settled(stop, conducting)[0]
        peaks = [*_valves(self._macro.state).peaks, self._watched(first), self._watched(y)]
        each = np.abs(peaks).max(axis=0)
        volts = largest(self._circuit.voltages @ y)
        least = [[max(MINOR * each[0].max(), IDLE * volts)], [MINOR * volts]]
        return np.asarray(np.maximum(each, least) + TINY)

    def _followed(
        self,
        outlook: Outlook,
        conducting: Mask,
        first: Array,
        scales: Array,
        length: float,
        order: int,
    ) -> float:
        """This length or less, so that a step of that order follows all that is `_watched`."""
        now = outlook.time
        y = outlook.at(now + length, conducting)
        while length > self._shortest:
            half = outlook.at(now + (self._shortest + length) / 2, conducting)
            bend = 4 * largest(self._watched(first - 2 * half + y) / scales)
            change = largest(self._watched(y - first) / scales)
            excess = max(math.sqrt(bend), 2 / order * change)
            if excess <= self._turn:
                return length
            length *= SAFETY * self._turn / excess
            y = outlook.at(now + length, conducting)
        return self._shortest

    def _is_sudden(self, outlook: Outlook, conducting: Mask, soon: float) -> bool:
        """A smooth change has four times the energy in twice the time, and a jump the same."""
        times = (outlook.time + soon) / 2, soon
        half, whole = (outlook.energies(outlook.at(t, conducting) - outlook.y).sum() for t in times)
        return bool(whole < 2 * half)

    def _move(self, outlook: Outlook, before: Mask, last_length: float, stop: float) -> Move:
        """The next step, up to `stop` at most. `before` are the valves that have conducted."""
        now, grid = outlook.time, self._grid
        soon = self._just_ahead(outlook, stop)
        first, conducting = outlook.settled(soon, before)
        restarts = now in grid.before_jump or bool((conducting != before).any())
        if now in grid.jumps and self._is_sudden(outlook, conducting, soon):
            return Move(soon, conducting, restarts, is_last=True, is_sudden=True)
        with grid.restarting(now, restarts):
            if restarts:
                first, conducting = outlook.settled(soon, conducting)
            longest = 0.0 if restarts else min(max(GROWTH * last_length, soon - now), stop - now)
            anew = min(FIRST_STEP * grid.coarseness * grid.rows[1], stop - now)
            instant = self._instant(outlook, conducting, soon, max(now + max(longest, anew), soon))
            room = min(instant, stop) - now
            scales = self._scales(outlook, conducting, first, stop)
            followed = partial(self._followed, outlook, conducting, first, scales)
            length = 0.0
            if restarts or min(anew, room) > MAX_GROWTH * last_length:
                length = followed(min(anew, room), 1)
            if not restarts and length <= MAX_GROWTH * last_length:
                length = followed(min(longest, room), 2)
        has_acted = now in grid.jumps or (conducting != before).any()
        if has_acted and length <= self._shortest < room:  # BDF2 would overshoot after it.
            return Move(soon, conducting, restarts, is_last=True, is_sudden=True)
        end = stop if instant + self._shortest / 2 >= stop else instant
        time = self._towards(now, end, length)
        return Move(time, conducting, restarts, time == end and (end < stop or stop in grid.jumps))

    def _towards(self, now: float, end: float, length: float) -> float:
        """The end of a step of about this length, of several equal ones.

        It is that of the period before if it can be, since a large capacitor magnifies any change.
        """
        earlier = self._grid.earlier
        if (k := earlier.searchsorted(now + NEAR * length)) < len(earlier):
            time = float(earlier[k]) if earlier[k] < end - NEAR * length else end
            if AS_BEFORE[0] * length < time - now < AS_BEFORE[1] * length:
                return time
        parts = math.ceil((end - now - self._shortest / 2) / length)
        return now + (end - now) / parts if parts > 1 else end

    def _moves(self, state: MacroState) -> Iterator[Move]:
        """For as long as the valves stay as they are in the first."""
        steps, conducting = self._grid.steps, _valves(state).conducting
        if state.inductance is None:  # It is known after a step.
            yield Move(min(state.time + self._shortest, steps[1]), conducting, True, True)
            return
        outlook = Outlook(self._circuit, state)
        length = -np.diff(state.history.times[:2]).sum()
        while outlook.time < steps[-1]:
            stop = float(steps[steps.searchsorted(outlook.time, "right")])
            move = self._move(outlook, conducting, length, stop)
            # An instant is found well only from the step before it.
            if outlook.time > state.time and (move.restarts or move.is_last):
                return
            yield move
            if move.is_last or move.restarts:
                return
            length = move.time - outlook.time
            outlook.take(move.time, outlook.at(move.time, conducting))

    def _plan(self) -> list[Move]:
        """For one call of the strategy. It ends with a row if it can, for the checkpoints."""
        count = min(self._strategy.longest_window(len(self._grid.steps) - 1), self._offer)
        with collectively(self._macro.comm):
            moves = [m for _, m in zip(range(count), self._moves(self._macro.state), strict=False)]
        rows = np.flatnonzero(np.isin([move.time for move in moves[1:]], self._grid.rows))
        return self._macro.comm.bcast(moves[: rows[-1] + 2] if len(rows) else moves)

    def _instead(self, start: MacroState, move: Move, trial: MacroState) -> Move | None:
        """A better step than one in which a diode has changed, if there is any."""
        if start.inductance is None or move.is_sudden:
            return None
        outlook = Outlook(self._circuit, start, trial)
        soon = self._just_ahead(outlook, move.time)
        with collectively(self._macro.comm):
            conducting = outlook.settled(soon, move.conducting)[1]
            instant = self._instant(outlook, conducting, soon, move.time)
        if not move.restarts and (conducting != move.conducting).any():
            return Move(min(instant, move.time), conducting, True, True)
        if move.time - instant > max(LATE * (move.time - start.time), self._shortest):
            return Move(instant, conducting, move.restarts, True)
        return None

    def _try(self, moves: list[Move]) -> list[Step]:
        macro, progress, first = self._macro, self._progress, moves[0]
        if first.restarts:
            self._grid.restart(macro.time)
        valves = _valves(macro.state)._replace(conducting=first.conducting)
        is_kicked = progress.search and progress.search.course.kicked and not macro.time
        if first.is_sudden and macro.time in self._grid.jumps and not is_kicked:
            valves = valves._replace(spark=spark(progress, first.time, first.conducting))
        macro.state = replace(macro.state, valves=valves)
        progress.log.steps = progress.rows.taken + len(moves)
        progress.log.row_ends = None
        times = np.array([move.time for move in moves])
        return self._strategy.checked_advance(macro, progress.cells, times, progress.log)

    def advance(self) -> list[Step]:
        """As `Strategy.advance`."""
        macro, iterates = self._macro, self._progress.log.iterates
        start, known, moves = macro.state, len(iterates), self._plan()
        go_back = bookmark(macro, self._progress.cells)
        for retakes in range(RETAKES + 1):
            steps = self._try(moves)
            changed = [(_valves(s.macro).conducting != moves[0].conducting).any() for s in steps]
            if not any(changed) or retakes == RETAKES:
                break
            if len(steps) > 1:
                moves = moves[: max(changed.index(True), 1)]
            elif better := macro.comm.bcast(self._instead(start, moves[0], steps[0].macro)):
                moves = [better]
            else:
                break
            go_back()
            del iterates[known:]
        self._offer = 2 * (
            len(steps) if len(steps) < len(moves) else max(len(steps), self._offer // 2)
        )
        self._enter(
            steps, restarts=any(changed) or moves[0].is_sudden, smooth=not moves[0].is_sudden
        )
        return steps

    def _enter(self, steps: list[Step], *, restarts: bool, smooth: bool) -> None:
        macro, grid = self._macro, self._grid
        grid.insert([step.macro.time for step in steps])
        if restarts:
            grid.restart(macro.time)
        if smooth:
            refuse_blocked_currents(self._circuit, macro.state)
        self._note_peaks(steps, smooth=smooth)
        row = self._progress.rows.done
        if self._progress.rows.taken - grid.row_ends[row] > MOST_STEPS:
            raise ConvergenceError(
                f"At t = {macro.time:.6g} s the circuit has needed {MOST_STEPS:,} steps within "
                f"{grid.rows[1]:.3g} s, around {', '.join(map(repr, self._valves.names))}. It "
                "rings far faster than its sources change. Damp that with a resistor, or leave "
                "the small capacitors out."
            )

    def _note_peaks(self, steps: list[Step], *, smooth: bool) -> None:
        valves = _valves(self._macro.state)
        present, earlier = valves.peaks
        periodic = self._grid.periodic
        for state in (step.macro for step in steps):
            assert state.circuit is not None
            end, start = state.history.times[:2]
            if start == 0 or (start // self._period < end // self._period and not periodic):
                present, earlier = 0 * present, present
            if smooth:
                present = np.maximum(present, np.abs(self._watched(state.circuit.levels[0][0])))
        valves = valves._replace(peaks=np.array([present, earlier]))
        self._macro.state = replace(self._macro.state, valves=valves)


def _valves(state: MacroState) -> ValveState:
    assert state.valves is not None
    return state.valves
