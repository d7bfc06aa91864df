"""Period after period, until one repeats itself.

In the first, the sources rise from their means, whose static field is the start. That leaves the
flux with no offset. After each later one a kick shifts the circuit and the eddy currents to where
they are heading. The last period has no kick, and only it is solved as closely as the user asks.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, largest
from dolfinx_hmm.columns import CIRCUIT_HEAT, CORE_LOSS, LOSS_PARTS, MAGNETIC_ENERGY
from dolfinx_hmm.macro.drive import Drive
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.periodic.accelerator import MOST_SHOTS, Shot
from dolfinx_hmm.periodic.cages import seen_from_stator
from dolfinx_hmm.periodic.course import Course, Verdict
from dolfinx_hmm.periodic.goal import NotSettled, SteadyState
from dolfinx_hmm.periodic.heading import Heading
from dolfinx_hmm.periodic.measures import INDIRECT, NOTHING, Period, mismatch, settling_means
from dolfinx_hmm.periodic.model import Memory
from dolfinx_hmm.periodic.windings import energy_sizes
from dolfinx_hmm.supplies.periods import half_wave_symmetric, mean_errors, true_means
from dolfinx_hmm.supplies.time_grid import TimeGrid

LARGEST_KICK = 0.5
"""In T. A longer one could lead far into saturation."""

DISTURBED = 1.3
"""A kick that raises the loss by this factor has drawn currents that spoil its period's shot."""

SLOWEST = 0.95
"""What keeps more than this share of itself from one period to the next has come no closer."""

NEAR = 0.05
"""Within this distance of the steady state, a period looks like it."""

BLUR = 0.01
"""A cage is kicked no closer than this."""

CHARGING = 0.1
"""A capacitor that keeps this share of a period's loss, or of the field's energy, is not steady."""

STALLED = 8
"""A search that comes no closer in so many periods is stuck."""

LONGEST_CYCLE = 50
"""In periods: those of one revolution, which are as many as the pairs of poles."""

ROUGH, ROUGHEST = 0.03, 0.01
"""A period that cannot be the last is solved to this share of the distance that is left, and at
least to this tolerance. It need not be closer than the steady state must be."""


class Kick(NamedTuple):
    """What is added to the field's unknowns and to the circuit's q, and whether to the cells' b_M.

    Cells that are left behind catch up in one step. The first time, that takes the surface of a
    hysteretic sheet to where it would else creep in tens of periods.
    """

    x: Array
    q: Array
    with_cells: bool


class Search:
    """Gives each period its drive, and judges it. It changes nothing but its `course`. Collective.

    Args:
        goal: The user's.
        macro: The device.
        grid: Of a period.
        cell_time: The longest time constant of the eddy currents in a cell, in seconds.

    Attributes:
        repeats: Whether a period can. It cannot if a rotor does not come back to its place.
        has_halves: Whether all sources do the opposite half a period later.
        symmetric: Whether all states do too. Behind a diode they need not.
    """

    def __init__(
        self, goal: SteadyState, macro: MacroProblem, grid: TimeGrid, cell_time: float
    ) -> None:
        self.goal = goal
        self.memory = Memory(macro)
        self._macro = macro
        self._period = float(grid.rows[-1])
        self._middle = float(grid.rows[len(grid.rows) // 2])
        self._kept_by_cells = float(np.exp(-self._period / (cell_time + TINY)))
        problem = macro.device.problem
        machine = problem.machine
        self.repeats = machine is None or machine.repeats_after(self._period)
        self._slips = machine is not None and machine.slips(self._period)
        self._cycle = None
        if machine and not self._slips:
            meeting = (
                k for k in range(2, LONGEST_CYCLE + 1) if machine.repeats_after(k * self._period)
            )
            self._cycle = next(meeting, None)
        self._seen = None
        if machine and self._slips:
            travel = machine.speed * self._period
            self._seen = seen_from_stator(problem, self.memory.circuit, travel)
        is_biased = problem.magnets and not problem.has_turning_magnets
        has_halves = len(grid.rows) % 2 == 1 and not (is_biased or self._slips)
        has_halves = has_halves and not problem.given.terms  # They need not be odd.
        with collectively(macro.comm):
            self.has_halves = has_halves and half_wave_symmetric(problem.waveforms, self._period)
        self._valves = self.memory.circuit.valves
        self.symmetric = self.has_halves and not self._valves
        # Turning magnets induce their whole voltage from the start, and switches apply theirs.
        rises = not (problem.has_turning_magnets or self._valves.switches.any())
        self.course = Course(rises=rises, by_halves=self.symmetric)
        self._tangents: Array | float = 0.0  # summed over the time `_noted`
        self._noted = 0.0

    @property
    def number(self) -> int:
        """Of the present period, from 1."""
        return len(self.course.verdicts) + (not self.course.has_ended)

    @property
    def is_telling(self) -> bool:
        """Whether the present period is far enough from the start to tell of the steady state."""
        return self.number >= self.course.first_exact - 1

    @property
    def may_be_last(self) -> bool:
        is_undisturbed = self.number >= self.course.first_exact and not self.course.kicked
        return is_undisturbed or self.number >= self.goal.max_periods

    @property
    def is_far(self) -> bool:
        """Whether the present period may be quite unlike the steady state."""
        is_near = any(verdict.error < NEAR for verdict in self.course.verdicts[-1:])
        return (self.course.kicked and not is_near) or self.number < self.course.first_exact

    @property
    def is_settled(self) -> bool:
        if not self.course.has_ended or self.number < self.course.first_exact:
            return False
        last = self.course.verdicts[-1]
        return last.error <= self.goal.tolerance and not last.kicked

    @property
    def is_stalled(self) -> bool:
        """Whether it has long come no closer, on the present steps."""
        verdicts = self.course.verdicts
        errors = [verdict.error for verdict in verdicts[1:] if verdict.steps == verdicts[-1].steps]
        return len(errors) > STALLED and min(errors[-STALLED:]) > SLOWEST * min(errors[:-STALLED])

    @property
    def keeps_an_offset(self) -> bool:
        """Whether a loop with no resistance, or a node among capacitors, would keep any it has."""
        circuit = self.memory.circuit
        is_steered = self.symmetric or self.memory.device.problem.magnets
        return bool(circuit.size and not (circuit.has_one_direct_solution or is_steered))

    @property
    def may_have_several(self) -> bool:
        """Steady states: those of a ferroresonance, or of hysteresis about a bias."""
        device = self.memory.device
        may_jump = device.nonlinear and self.memory.circuit.charges.any()
        return bool(may_jump or (device.has_history and not self.symmetric))

    @property
    def creeps(self) -> bool:
        """Whether hysteresis may, about a bias, for many periods after the last kick."""
        is_near = self.number > 2 or not self.course.rises
        is_biased = not (self.symmetric or self._macro.state.speed)
        return is_near and is_biased and self.memory.device.has_history

    @property
    def step_tolerance(self) -> float:
        """How roughly this period's steps may be solved; 0 if as well as the user asks."""
        # What a rough step leaves would be a voltage spike in a short one, and turn diodes on.
        if self.may_be_last or self._valves:
            return 0.0
        left = [ROUGH * verdict.error for verdict in self.course.verdicts[-1:]]
        return max(min([ROUGHEST, *left]), min(self.goal.tolerance, ROUGHEST))

    def _drift(self, steps: Array) -> Array:
        state = self._macro.state
        plain = replace(state.drive, rise=None, bias=0.0, drift=0.0)
        with collectively(self._macro.comm):
            return mean_errors(plain.loads.waveforms, plain.amplitudes, steps, state.history.scheme)

    def drive(self, grid: TimeGrid) -> Drive:
        """For the present period."""
        plain = replace(self._macro.state.drive, rise=None, bias=0.0, drift=0.0)
        waveforms, circuit = plain.loads.waveforms, self.memory.circuit
        drive = plain
        if self._valves:
            drive = replace(drive, drift=np.array(self.course.drift or 0.0))
        elif circuit.size and (plain.integrals or not self.symmetric):
            drive = replace(drive, drift=self._drift(grid.steps))
        if self.number > 1 or not self.course.rises:
            return drive
        if not (self.symmetric or self._valves) and circuit.has_one_direct_solution:
            with collectively(self._macro.comm):
                means = true_means(waveforms, grid.steps)
                peaks = np.abs([plain.loads.amplitudes(t) for t in grid.steps.tolist()]).max(axis=0)
            drive = replace(drive, bias=means * (np.abs(means) > NOTHING * peaks))
        return replace(drive, rise=self._period)

    def begin_period(self, grid: TimeGrid, *, on_other_steps: bool = False) -> None:
        """From the device's present state. Shots on other steps were heading for another one."""
        shots = [] if on_other_steps else self.course.shots
        marks = [self.memory.of(self._macro.state, float(grid.steps[-1] - grid.steps[-2]))]
        self.course = replace(self.course, has_ended=False, marks=marks, shots=shots)
        self._tangents = self._noted = 0.0

    @property
    def needs_half_a_start(self) -> bool:
        """On given currents, only the cells and the magnets must settle. Half a period mostly does.

        By symmetry, the halves of the next period then show whether it has.
        """
        network = self.memory.device.network
        is_fed = not (network.voltage_labels or len(network.equations.storages))
        return self.symmetric and self.repeats and is_fed and not self.course.rises

    @property
    def has_cage(self) -> bool:
        """One that slips, and that kicks can bring near its steady state."""
        return self._seen is not None

    def begin_after_half(self, grid: TimeGrid) -> None:
        """In place of the first `begin_period`."""
        self.course = replace(self.course, first_exact=1)
        self.begin_period(grid)

    def begin_near(self, grid: TimeGrid) -> None:
        """In place of the first `begin_period`, from a state that needs no rise."""
        self.course = replace(self.course, rises=False, first_exact=2, kicked=True)
        self.begin_period(grid)

    def note(self, state: MacroState) -> None:
        """After each step."""
        if state.tangent is not None:
            length = state.time - state.history.times[1]
            self._tangents = self._tangents + length * state.tangent
            self._noted += length
        if state.time == self._middle and self.course.marks:
            self.course = replace(self.course, marks=[self.course.marks[0], self.memory.of(state)])

    def judge(self, period: Period) -> Kick | None:
        """Add the verdict on the present period, which has ended. Returns the kick for the next."""
        kicked = self.course.kicked or (self.course.rises and self.number == 1)
        changes, means = self._changes(period)
        loss = period.means[CORE_LOSS.name]
        error, kick = 1.0, None
        # A checkpoint of a release has no marks.
        has_risen = self.number > 1 or not self.course.rises
        if has_risen and self.course.marks and self._noted and not self._is_disturbed(loss):
            error, kick = self._distance_and_kick(period, changes)
        steps = len(period.times) - 1
        verdict = Verdict(loss, period.late_loss, error, changes[0], kicked, means, steps)
        verdicts = [*self.course.verdicts, verdict]
        self.course = replace(self.course, verdicts=verdicts, has_ended=True, kicked=bool(kick))
        if self._valves and (kick or not has_risen):
            self.course = replace(self.course, drift=self._drift(period.times).tolist())
        return kick

    def _changes(self, period: Period) -> tuple[list[float], list[float]]:
        """From this period to each one since the last kick, the latest first; and its means."""
        verdicts = self.course.verdicts
        if self.repeats:
            loss, before = period.means[CORE_LOSS.name], [v.core_loss for v in verdicts[-1:]]
            if self.course.by_halves:  # No kick has disturbed the second half, which tells of both.
                early = 2 * loss - period.late_loss
                loss, before = period.late_loss, [v.late_loss for v in verdicts[-1:]] or [early]
            in_loss = largest(np.subtract(before, loss)) / (loss + period.minor_loss)
            # At one instant the loss shows far more of the cells' creep than its mean does.
            is_after_half = self.course.first_exact == 1 and not verdicts
            return [max(mismatch(period, in_loss=not is_after_half), in_loss)], []
        device = self._macro.device
        still = list(filter(device.problem.in_stator, device.network.resistances))
        means, sizes = settling_means(period, still)
        changes = []
        for verdict in reversed(verdicts):
            changes.append(largest((means - verdict.means) / sizes) if verdict.means else 1.0)
            if verdict.kicked:
                break
        # The means of a fractional-slot machine wander a little, until its meshes meet again.
        if self._cycle and len(changes) >= self._cycle:
            changes = (
                changes if changes[0] < changes[self._cycle - 1] else [changes[self._cycle - 1]]
            )
        return changes or [1.0], means.tolist()

    def _is_disturbed(self, loss: float) -> bool:
        """By its own kick. The second half of a period is safe from that."""
        if not self.course.kicked or self.course.by_halves or self._valves:
            return False
        for verdict in reversed(self.course.verdicts[1:]):
            if loss > DISTURBED * verdict.core_loss:
                return True
            if not verdict.kicked:
                break
        return False

    def _sum_of_changes(self, changes: list[float], kept: float) -> float:
        """Of all that are to come, if each keeps at least a share of the one before."""
        kept = max(kept, self._kept_by_cells)
        verdicts = self.course.verdicts
        if verdicts and not (self.course.kicked or verdicts[-1].kicked):
            kept = max(kept, min(changes[0] / (verdicts[-1].change + TINY), SLOWEST))
        spans = np.arange(1, len(changes) + 1)
        return float((np.maximum.accumulate(changes) / (1 - kept**spans + TINY)).min())

    def _distance_and_kick(self, period: Period, changes: list[float]) -> tuple[float, Kick | None]:
        course, tolerance = self.course, self.goal.tolerance
        middle = int(period.times.searchsorted(self._middle)) if course.by_halves else 0
        tangent = np.asarray(self._tangents / self._noted)
        heading = Heading(self._macro, self.memory, period, tangent, middle)
        whole = Shot(course.marks[0], self.memory.of(self._macro.state))
        by_means = np.inf
        if not self.repeats:
            by_means = self._sum_of_changes(changes, heading.model.slowest(whole.end - whole.start))
        if self._slips:
            return self._with_slip(heading, whole, by_means)

        shot = whole
        if middle:
            shot = Shot(np.where(self.memory.alternates, -course.marks[-1], whole.start), whole.end)
        if self.memory.device.problem.magnets:  # No rise has kept an offset out of such loops.
            shot = Shot(shot.start, shot.end + heading.against_lasting_currents())
        if self._valves:
            shot = heading.model.with_valves_settled(shot, self._drift(period.times))
        self.course = replace(course, shots=[*course.shots, shot][-MOST_SHOTS:])
        change = heading.target(self._comparable_shots(period)) - whole.end
        wrong_means, unpaid = heading.mean_currents(whole.end - whole.start)
        slack = 1 if self.repeats else INDIRECT
        if self.number > course.first_exact and unpaid > slack * tolerance:
            raise NotSettled(
                "The run cannot settle: a loop with no resistance has a mean voltage, or a "
                "capacitor a mean current. Add a resistance, or take the mean off the source."
            )
        # The secants may mislead, and so may the model. Both must agree that the circuit is near.
        # In the field, the secants would also add up the creep of hysteresis, which no kick cures.
        by_model = heading.target([shot]) - whole.end
        sizes = heading.in_circuit(change), heading.in_circuit(by_model), heading.in_field(by_model)
        distance = max(*sizes, wrong_means) / slack
        error = min(by_means, max(distance, self._sum_of_changes(changes, 0.0)))
        if self._valves and not course.kicked and distance <= tolerance:
            self._refuse_endless_charging(period, whole)
        if min(distance, error) <= tolerance or not self._may_kick(heading, whole):
            return error, None
        x, q = heading.model.with_field(change)
        share = 1.0
        if self.memory.device.nonlinear:
            share = min(share, LARGEST_KICK / (heading.largest_b(x) + TINY))
        return error, Kick(share * x, share * q, with_cells=self.number > 2 or not course.rises)

    def _comparable_shots(self, period: Period) -> list[Shot]:
        """With valves, a period has steps of its own, and a secant to unlike ones would mislead."""
        course = self.course
        if not self._valves:
            return course.shots
        is_alike = any(
            last.kicked and last.steps == len(period.times) - 1 for last in course.verdicts[-1:]
        )
        return course.shots[-2:] if is_alike and course.kicked else course.shots[-1:]

    def _refuse_endless_charging(self, period: Period, whole: Shot) -> None:
        """A capacitor with no load gains ever less of its voltage, but as much energy as ever."""
        circuit, size = self.memory.circuit, self.memory.field_size
        farads = energy_sizes(circuit, period.inductances) ** 2
        gains = (whole.end[size:] ** 2 - whole.start[size:] ** 2) / farads / 2
        gains *= circuit.charges[circuit.states]
        lost = sum(period.means.get(kind.name, 0.0) for kind in (*LOSS_PARTS, *CIRCUIT_HEAT))
        if (
            gains.max()
            > CHARGING * max(lost * period.length, period.peak(MAGNETIC_ENERGY.name)) + TINY
        ):
            name = circuit.names[circuit.states[gains.argmax()]]
            raise NotSettled(
                f"The run cannot settle: the voltage of '{name}' rises without limit. "
                "Give it a load."
            )

    def _with_slip(self, heading: Heading, whole: Shot, error: float) -> tuple[float, Kick | None]:
        """Only a cage has a map. It is blurred by the slots' ripple, so the means have the say."""
        if self._seen is None or self.course.misses or heading.model.grows:
            return error, None
        size, course = self.memory.field_size, self.course
        change = np.zeros(len(whole.end))
        states = whole.start[size:], whole.end[size:]
        change[size:] = heading.model.to_come_in_cage(*states, self._seen)
        distance = heading.in_circuit(change)
        if course.kicked and self.number > 1 and distance > course.verdicts[-1].error:
            self.course = replace(course, misses=1)
        if distance < BLUR or self.course.misses:
            return error, None
        return distance, Kick(*heading.model.with_field(change), with_cells=True)

    def _may_kick(self, heading: Heading, whole: Shot) -> bool:
        """Each failed kick earns a longer pause, so a misled search falls back on plain steps."""
        course = self.course
        if course.kicked and len(course.shots) > 1:
            before, now = map(heading.newton_length, course.shots[-2:])
            if now > SLOWEST * before and course.by_halves:
                # The steady state is not symmetric, as where a law keeps a remanence.
                self.course = replace(course, by_halves=False, shots=[whole])
                return False
            if now > SLOWEST * before:
                course = replace(course, misses=course.misses + 1, pause=course.misses + 1)
        self.course = replace(course, pause=max(course.pause - 1, 0))
        return not (course.pause or heading.model.grows)

    def _outlook(self) -> str:
        if not self.is_stalled:
            return "Raise max_periods, and resume."
        if not self.repeats:
            return (
                "Its means wander, as the steps beat with the slots' ripple. Leave steps out or "
                "take more, or loosen the tolerance."
            )
        if min(verdict.error for verdict in self.course.verdicts) < ROUGHEST:
            return "It comes no closer: tighten the tolerance in [coupling], or loosen this one."
        return (
            f"It has come no closer in {STALLED} periods, so it may have no such state, as in a "
            "subharmonic oscillation. Set end in place of period, to see what it does."
        )

    def failure(self) -> NotSettled:
        """For a run that may take no more periods."""
        return NotSettled(
            f"The run has not settled in {self.number} periods: the last is about "
            f"{self.course.verdicts[-1].error:.1e} from the steady state, and the tolerance is "
            f"{self.goal.tolerance:g}. {self._outlook()}"
        )
