"""Period after period, until one repeats itself.

In the first, the sources rise linearly from zero. That leaves a flux with no offset, and so no
inrush. After that a short voltage, a kick, moves the circuit to where it is heading. Cells and laws
follow as they would any other, so their states stay admissible. The last period has no kick.
"""

from dataclasses import dataclass

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, largest
from dolfinx_hmm.columns import CORE_LOSS, CURRENT, FLUX_LINKAGE, MAGNETIC_ENERGY
from dolfinx_hmm.errors import ConvergenceError, InputError, count, number
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.run.steady.history import Period, SearchHistory, Shot
from dolfinx_hmm.run.steady.shooting import (
    MOST_SECANTS,
    direct_solution,
    monodromy,
    periodic_kick,
    symmetric_kick,
)
from dolfinx_hmm.supplies.periods import half_wave_symmetric, mean_errors
from dolfinx_hmm.supplies.time_grid import TimeGrid

MINOR = 1e-2
"""A quantity is measured against at least this share of the largest of its kind."""

SLOWEST = 0.95
"""The most that a change is taken to keep of itself in a period, where nothing else is known."""

SYMMETRIC_PERIODS = 6
"""If so many do not settle on a symmetric state, there is none: a law may keep a remanence."""

START_PERIODS = 3
"""In these the time scheme still remembers the rise of the sources."""

LARGEST_KICK = 0.5
"""In T. A longer one could lead far into saturation."""

VIOLENT = 8
"""A kick that raises the loss by this factor leaves eddy currents that outlast its period."""

HOPEFUL_PERIODS = 12

MARGIN = 0.5
"""Kicks go on until the slow modes are within this share of the tolerance."""

STILL = 1e-6
"""A loss of under this share of the stored energy in a period is that of a steady field."""


MOST_ELEMENTS = 2000
"""Of the circuit. The model of a period is dense in its capacitors, inductors and windings."""


class NotSettled(ConvergenceError):
    """Every step converged, but no period was the steady state."""


@dataclass(frozen=True, kw_only=True)
class SteadyState:
    """How far a periodic steady state is sought.

    Attributes:
        tolerance: On the relative distance from it, in the losses, the currents and the fluxes.
        max_periods: A run that needs more fails.
    """

    tolerance: float = 1e-3
    max_periods: int = 50

    def __post_init__(self) -> None:
        number("tolerance", self.tolerance, 1e-8, 0.1)
        count("max_periods", self.max_periods, 1, 100_000)


def _scales(values: Array) -> Array:
    """Of quantities of one kind, one a column."""
    peaks = np.abs(values).max(axis=0, initial=0)
    return np.asarray(np.maximum(peaks, MINOR * largest(peaks)) + TINY)


def refuse_large_circuits(elements: int) -> None:
    if elements > MOST_ELEMENTS:
        raise InputError(
            f"The circuit has {elements:,} elements, and the limit for a steady state is "
            f"{MOST_ELEMENTS:,}. Join those that are in series or in parallel, or set end instead."
        )


class Search:
    """Sets the drive of each period, and judges it. Collective."""

    def __init__(self, goal: SteadyState, macro: MacroProblem, grid: TimeGrid) -> None:
        self._goal, self._macro, self._grid = goal, macro, grid
        self._circuit, drive = macro.device.network.equations, macro.device.drive
        self.period = float(grid.rows[-1])
        self._scheme, drive.kick_end = macro.state.history.scheme, float(grid.rows[1])
        self._symmetric = False
        if self._circuit.size:
            with collectively(macro.comm):
                even = len(grid.rows) % 2 == 1
                self._symmetric = even and half_wave_symmetric(drive.loads.waveforms, self.period)
                drive.ramp, drive.drift = None, 0.0
                if not self._symmetric:
                    drive.drift = mean_errors(
                        drive.loads.amplitudes, drive.amplitudes, grid.steps, self._scheme
                    )
        self.history = SearchHistory(np.zeros(self._circuit.size), [macro.device.network.rest()])

    @property
    def number(self) -> int:
        """Of the period that is being computed, from 1."""
        return len(self.history.periods) + (not self.history.settled)

    @property
    def may_be_last(self) -> bool:
        return self.number >= self._goal.max_periods or (
            self.number > 2 and not self.history.kick.any()
        )

    @property
    def meets_goal(self) -> bool:
        """A resumed run may have settled to a looser one."""
        return self.history.settled and self.history.periods[-1].error <= self._goal.tolerance

    def set_drive(self) -> None:
        drive = self._macro.device.drive
        drive.ramp = self.period if self.number == 1 else None
        drive.kick = self.history.kick
        self._macro.wants_inductance = self.number > 1  # No kick follows the first.

    def note(self, state: MacroState) -> None:
        """After each step."""
        if state.circuit is not None:
            self.history.levels.append(state.circuit.levels[0])
        if state.inductance is not None:
            self.history.inductances.append(state.inductance)

    def _change(self, rows: dict[str, Array], means: tuple[float, float]) -> float:
        """How far the period's end is from its start, and its mean loss from the last period's."""
        columns, changes = self._macro.state.columns, []
        flux = max((largest(rows[name]) for name in columns.names(FLUX_LINKAGE)), default=0)
        energy, loss = largest(rows[MAGNETIC_ENERGY.name]), rows[CORE_LOSS.name]
        least_current = MINOR * energy / flux if flux else 0.0
        for kind, least in ((CURRENT, least_current), (FLUX_LINKAGE, 0), (MAGNETIC_ENERGY, 0)):
            if chosen := [rows[name] for name in columns.names(kind)]:
                values = np.transpose(chosen)
                scales = np.maximum(_scales(values), least)
                changes.append(largest((values[-1] - values[0]) / scales))
        floor = STILL * energy / self.period + TINY
        changes.append(abs(loss[-1] - loss[0]) / (largest(loss) + floor))
        for before in self.history.periods[-1:]:
            # A kick itself changes the loss at the start of its period.
            now, then = (
                (means[1], before.late_loss) if before.kicked else (means[0], before.core_loss)
            )
            changes.append(abs(now - then) / (abs(now) + floor))
        return float(max(changes))

    def _kick(self, shots: list[Shot], q: Array, scale: Array) -> Array:
        """In the states, over their `scale`. `q` holds them at each step."""
        circuit, similar = self._circuit, np.outer(1 / scale, scale)
        if self._symmetric and self.number <= SYMMETRIC_PERIODS:
            middle = self._grid.row_ends[len(self._grid.rows) // 2]
            times, inductances = self._grid.steps[middle:], self.history.inductances[middle:]
            half = monodromy(circuit, self._scheme, times, np.array(inductances))
            return symmetric_kick(half * similar, q[middle] / scale, q[-1] / scale)
        scaled = [Shot(start / scale, end / scale, model * similar) for start, end, model in shots]
        return periodic_kick(scaled, np.isin(circuit.states, circuit.ports), len(circuit.storages))

    def _shoot(self, peak_b: float) -> tuple[list[Shot], Array, float]:
        """The last shots, the next kick, and how far the slow modes are from the steady state."""
        circuit, history, states = self._circuit, self.history, self._circuit.states
        y, q = np.swapaxes(history.levels, 0, 1)
        inductances, elements = np.array(history.inductances), len(circuit.names)
        charges, windings = circuit.charges, circuit.ports
        scale = np.where(charges, _scales(q * charges), _scales(q * ~charges))
        start, kick = q[0] + history.kick, np.zeros(circuit.size)
        model = monodromy(circuit, self._scheme, self._grid.steps, inductances)
        shots = [*history.shots[-MOST_SECANTS:], Shot(start[states], q[-1, states], model)]
        kick[states] = self._kick(shots, q[:, states], scale[states])
        # A slow mode hardly changes in a period. But what q gains is owed to mean currents that
        # are off by just this much, however slow it is.
        bias = direct_solution(circuit, (q[-1] - start) / self.period)
        unpaid = (q[-1] - start - self.period * (circuit.conductance @ bias)) / scale
        if self.number > START_PERIODS and largest(unpaid) > self._goal.tolerance:
            raise NotSettled(
                "The run cannot settle: a loop with no resistance has a mean voltage, or a "
                "capacitor a mean current. Add a resistance, or take the mean off the source."
            )
        # An open winding's current is rounding. It is measured against the one that its flux needs.
        own = np.abs(np.einsum("tii->ti", inductances)).max(axis=0)
        least = MINOR * largest(np.abs(q[:, windings]).max(axis=0) / (own + TINY))
        distance = max(
            largest(kick), largest(bias[:elements] / np.maximum(_scales(y[:, :elements]), least))
        )
        if self._macro.device.nonlinear:
            excess = max(1.0, peak_b * largest(kick[windings]) / LARGEST_KICK)
            kick = np.where(charges, kick, kick / excess)
        return shots, kick * scale, distance

    def _kicks_disturb(self, loss: float) -> bool:
        """Whether a kick's eddy currents spoil what its period tells of the next one.

        They do if they charge a capacitor, or outweigh those of a usual period. And they are the
        likely cause if the search takes long.
        """
        violent = loss > VIOLENT * self.history.periods[1].core_loss
        violent = violent or self.number > HOPEFUL_PERIODS
        return not self._symmetric and (bool(self._circuit.charges.any()) or violent)

    def finish_period(self, rows: dict[str, Array], peak_b: float, *, exact: bool) -> None:
        """Judge the period with these rows, and plan the next.

        It can be the steady state only if its steps were `exact`: solved to today's tolerance.

        Raises:
            NotSettled: If there may be no other. The history then stays as it is.
        """
        history, tolerance, earlier = self.history, self._goal.tolerance, self.history.periods
        shots, kick, distance = history.shots, 0 * history.kick, 0.0
        loss, kicked = rows[CORE_LOSS.name], bool(history.kick.any())
        means = float(loss[1:].mean()), float(loss[(len(loss) + 1) // 2 :].mean())
        if self._circuit.size and earlier and not (kicked and self._kicks_disturb(means[0])):
            shots, kick, distance = self._shoot(peak_b)
        change = remaining = self._change(rows, means)
        if earlier and not (kicked or earlier[-1].kicked):  # The sum of all changes to come.
            remaining /= 1 - min(change / (earlier[-1].change + TINY), SLOWEST)
        error = max(distance, remaining)
        near = bool(len(earlier) > 1 and not kicked and error <= tolerance)
        if not near and self.number >= self._goal.max_periods:
            raise NotSettled(
                f"The run has not settled in {self.number} periods: the last is about {error:.1e} "
                f"from the steady state, and the tolerance is {tolerance:g}. Raise "
                "max_periods, and resume."
            )
        self.history = SearchHistory(
            kick=kick * (distance > MARGIN * tolerance),
            levels=history.levels[-1:],
            periods=[*earlier, Period(*means, error, change, kicked)],
            shots=shots,
            settled=near and exact,
        )
