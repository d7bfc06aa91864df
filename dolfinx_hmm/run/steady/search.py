"""Period after period, until one repeats itself.

In the first, the sources rise linearly from their means, whose static field is the start. That
leaves a flux with no offset, and so no inrush. After that a short voltage, a kick, moves the
circuit to where it is heading. Cells and laws follow as they would any other, so their states stay
admissible. The last period has no kick, and only it is solved as closely as the user asks.

Turning magnets induce their whole voltage from the start, so the sources then have no rise. Where a
rotor does not come back to the same place in a period, nothing repeats, and the means must settle.
"""

from dataclasses import dataclass

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, largest
from dolfinx_hmm.errors import InputError, count, number
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.run.steady.history import Period, SearchHistory
from dolfinx_hmm.run.steady.kicks import HOPEFUL_PERIODS, Kicks, NotSettled
from dolfinx_hmm.run.steady.measures import (
    Averages,
    Floors,
    change_in,
    mean_losses,
    settling_means,
)
from dolfinx_hmm.supplies.periods import half_wave_symmetric, mean_errors, true_means
from dolfinx_hmm.supplies.time_grid import TimeGrid

SLOWEST = 0.95
"""The most that a change is taken to keep of itself in a period, where nothing else is known."""

SETTLING_PERIODS = 3
"""The fewest that it takes to settle on other steps."""

STALLED, NOISE = 12, 1e-2
"""A search that comes no closer in so many periods is stuck; below this, on its steps' errors."""

CALM = 0.05
"""The change in a period, below which the steps become those for the steady state."""

BEAT = 4
"""Means that come no closer in so many periods are taken to wander."""

MARGIN = 0.5
"""Kicks go on until the slow modes are within this share of the tolerance."""

FIRST_TOLERANCES = (0.05, 0.01)
"""Of the steps in the first period, and in the second, on which kicks and steps are planned."""

ROUGH, ROUGHEST_ERROR = 0.03, 0.1
"""A later one that cannot be the last is solved to this share of the distance that is left, which
counts as at most this."""

STEP_SHARE = 0.06
"""Once the search is calm, the last period may be judged by this one's loss. Its tolerance is then
at most this share of a sine's change in a step, or the excess loss on short steps is noise."""

NO_BIAS = 1e-6
"""A mean below this share of a waveform's peak is the error of its integral."""

MOST_ELEMENTS = 2000
"""Of the circuit. The model of a period is dense in its capacitors, inductors and windings."""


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
        problem = macro.device.problem
        machine = problem.machine
        self.repeats = machine is None or machine.repeats_after(self.period)
        self._rises = not problem.has_turning_magnets
        # A stator's circuit repeats with a rotor that is in step, but for the meshes' differences.
        in_stator = all(map(problem.in_stator, macro.device.network.resistances))
        self._in_step = machine is not None and in_stator and not machine.slips(self.period)
        with collectively(macro.comm):
            even = len(grid.rows) % 2 == 1 and not (problem.magnets or (machine and machine.speed))
            self.symmetric = even and half_wave_symmetric(drive.loads.waveforms, self.period)
        self.history = SearchHistory(np.zeros(self._circuit.size), [macro.device.network.rest()])
        self.follow_grid()
        if self._rises and not self.symmetric and self._circuit.has_one_direct_solution:
            with collectively(macro.comm):
                bias = true_means(drive.loads.waveforms, grid.steps)
                peaks = np.abs([drive.loads.amplitudes(t) for t in grid.steps.tolist()]).max(axis=0)
            drive.bias = bias * (np.abs(bias) > NO_BIAS * peaks)

    def follow_grid(self) -> None:
        """Between periods. Those on other steps were heading for another state."""
        self.history.shots, self.history.settled = [], False
        drive = self._macro.device.drive
        drive.ramp, drive.drift = None, 0.0
        if self._circuit.size and (drive.integrals or not self.symmetric):
            with collectively(self._macro.comm):
                drive.drift = mean_errors(
                    drive.loads.waveforms, drive.amplitudes, self._grid.steps, self._scheme
                )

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
    def step_tolerance(self) -> float:
        """How roughly this period's steps may be solved; 0 if as well as the user asks."""
        if self.may_be_last:
            return 0.0
        if self.number <= len(FIRST_TOLERANCES):
            return FIRST_TOLERANCES[self.number - 1]
        before = self.history.periods[-1]
        in_a_step = STEP_SHARE * 2 * np.pi / (len(self._grid.steps) - 1)
        rough = ROUGH * min(before.error, ROUGHEST_ERROR)
        return min(rough, in_a_step) if before.change < CALM else rough

    @property
    def may_be_judged(self) -> bool:
        """Whether this period shows the steps' error: neither the rise nor a kick is in it."""
        return self.number > 1 and not self.history.kick.any()

    @property
    def _may_kick(self) -> bool:
        return self.repeats or (self._in_step and self.number <= HOPEFUL_PERIODS)

    @property
    def is_calm(self) -> bool:
        """With no kicks, the start's transient takes periods. Coarse steps will do for those."""
        return self.repeats or self.history.periods[-1].change < CALM or self.wanders

    def steps_due(self, finer: Array | None) -> Array | None:
        """The steps for the next period, if they change. `finer` are those that this one asks for.

        They wait while the kicks are large, which coarse steps tell as well. But symmetry needs
        only one kick, and a circuit that may ring settles elsewhere on other steps.
        """
        history = self.history
        if finer is not None:
            history.finer_steps = [finer]
        kicks_on = history.kick.any() and not (self.symmetric or self._circuit.charges.any())
        has_time = self.number + HOPEFUL_PERIODS <= self._goal.max_periods
        if kicks_on and has_time and history.periods[-1].change > CALM:
            return None
        return history.finer_steps.pop() if history.finer_steps else None

    @property
    def wanders(self) -> bool:
        """Whether the means keep changing, as where the steps beat with the slots' ripple."""
        recent = self.history.periods[-2 * BEAT :]
        if len(recent) < 2 * BEAT or any(p.steps != len(self._grid.steps) - 1 for p in recent):
            return False
        early, late = np.reshape([period.change for period in recent], (2, -1)).max(axis=1)
        return bool(late > early and not self.history.settled)

    @property
    def has_periods_left(self) -> bool:
        return len(self.history.periods) + SETTLING_PERIODS <= self._goal.max_periods

    @property
    def meets_goal(self) -> bool:
        """A resumed run may have settled to a looser one."""
        return self.history.settled and self.history.periods[-1].error <= self._goal.tolerance

    def set_drive(self) -> None:
        drive = self._macro.device.drive
        drive.ramp = self.period if self.number == 1 and self._rises else None
        drive.kick = self.history.kick
        self._macro.wants_inductance = self.number > 1  # No kick follows the first.

    def note(self, state: MacroState) -> None:
        """After each step."""
        if state.circuit is not None:
            self.history.levels.append(state.circuit.levels[0])
        if state.inductance is not None:
            self.history.inductances.append(state.inductance)

    def _outlook(self, error: float) -> str:
        """Whether more periods would help."""
        if self.wanders:
            return (
                "Its means wander, as the steps beat with the slots' ripple. Leave steps out or "
                "take more, or loosen the tolerance."
            )
        errors = [*(period.error for period in self.history.periods[1:]), error]
        if len(errors) <= STALLED or min(errors[-STALLED:]) < SLOWEST * min(errors[:-STALLED]):
            return "Raise max_periods, and resume."
        if min(errors) < NOISE:
            return "It comes no closer: tighten the tolerance in [coupling], or loosen this one."
        return (
            f"It has come no closer in {STALLED} periods, so it may have no such state, as in a "
            "subharmonic oscillation. Set end in place of period, to see what it does."
        )

    def _change(
        self, rows: dict[str, Array], averages: Averages, floors: Floors
    ) -> tuple[float, float, list[float]]:
        """How much this period differs from a steady one.

        If none repeats, also how far its means are from those of the last few, and these means.
        """
        device, earlier = self._macro.device, self.history.periods
        if self.repeats:
            return change_in(rows, self._macro.state.columns, floors, earlier), np.inf, []
        still = list(filter(device.problem.in_stator, device.network.resistances))
        means, sizes = settling_means(rows, averages, still)
        gaps = [largest((means - period.means) / sizes) for period in earlier[-2 * BEAT :]] or [1.0]
        return gaps[-1], max(gaps) if len(gaps) == 2 * BEAT else np.inf, means.tolist()

    def finish_period(
        self, rows: dict[str, Array], averages: Averages, peak_b: float, *, exact: bool
    ) -> None:
        """Judge the period with these rows, and plan the next.

        It can be the steady state only if its steps were `exact`: solved to today's tolerance.

        Raises:
            NotSettled: If there may be no other. The history then stays as it is.
        """
        history, tolerance, earlier = self.history, self._goal.tolerance, self.history.periods
        shots, kick, distance = history.shots, 0 * history.kick, 0.0
        means, kicked, columns = (
            mean_losses(rows),
            bool(history.kick.any()),
            self._macro.state.columns,
        )
        floors = Floors.of(rows, columns, history.inductances)
        change, spread, settling = self._change(rows, averages, floors)
        remaining = change
        if self._circuit.size and earlier and self._may_kick:
            kind = self.symmetric, self.repeats
            kicks = Kicks(self._macro.device, self._grid, self._scheme, history, tolerance, *kind)
            if planned := kicks.plan(means[0], peak_b, change, floors):
                shots, kick, distance = planned
        if earlier and not (kicked or earlier[-1].kicked):  # The sum of all changes to come.
            remaining /= 1 - min(change / (earlier[-1].change + TINY), SLOWEST)
        error = max(distance, min(remaining, spread))
        near = bool(len(earlier) > 1 and not kicked and error <= tolerance)
        hopeless = self.wanders and not self._grid.chosen and self.number >= 2 * HOPEFUL_PERIODS
        if not near and (self.number >= self._goal.max_periods or hopeless):
            raise NotSettled(
                f"The run has not settled in {self.number} periods: the last is about {error:.1e} "
                f"from the steady state, and the tolerance is {tolerance:g}. {self._outlook(error)}"
            )
        steps = 0 if self.repeats else len(self._grid.steps) - 1
        self.history = SearchHistory(
            kick=kick * (distance > MARGIN * tolerance),
            levels=history.levels[-1:],
            periods=[*earlier, Period(*means, error, change, kicked, settling, steps)],
            shots=shots,
            finer_steps=history.finer_steps,
            settled=near and exact,
        )
