"""A lap: coupled steps through half a period on given d and q currents, from their static field.

Its steps are too long for the losses, and its cells have no memory yet. But its flux densities are
nearly those of the steady state, at any speed.
"""

import copy
import math
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from dolfinx_hmm.adapt.cells import adopt_first_plan
from dolfinx_hmm.adapt.reduction import Reducer
from dolfinx_hmm.arrays import Array, Mask, Phasors, inner
from dolfinx_hmm.columns import CURRENT, TORQUE
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.monolithic import Monolithic
from dolfinx_hmm.coupling.strategy import Log
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.sources import VoltageCoil
from dolfinx_hmm.device.terminals import Terminals, on_currents, only_supply
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.march.simulation import Settings, Simulation
from dolfinx_hmm.march.static import static_start
from dolfinx_hmm.meso.answers import LOSSES
from dolfinx_hmm.meso.options import SolverOptions
from dolfinx_hmm.parallel import reduce
from dolfinx_hmm.periodic.goal import SteadyState
from dolfinx_hmm.supplies.elements import Capacitor, Valve, VoltageSource
from dolfinx_hmm.supplies.periods import PHASES
from dolfinx_hmm.supplies.three_phase import LEGS
from dolfinx_hmm.supplies.waveforms import values_at

TOOTH_STEPS, FEWEST_STEPS = 6, 24
"""While a tooth passes, and in half a period. They resolve the teeth's second harmonic."""

AT_TOOTH_TIPS, LOOSEST = 5, 0.05
"""Of the accuracy, and at most: the steps' tolerance. That error is the largest at any point, and
the flux linkages are a hundred times better."""

SAME_FIELD = 0.2
"""By this share, the stator's b after half a period may differ from the negative of its first. The
iron's lack of memory alone makes up to a third of that."""


class Row(NamedTuple):
    """After one step. Arrays are this rank's, and points are the cells' and then the laws'.

    Attributes:
        losses: The density of each of `LOSSES` at each point.
        flux: The terminals' flux linkage.
        slopes: ∂x/∂i_d and ∂x/∂i_q.
        inductances: Likewise of the `flux`.
    """

    x: Array
    rate: Array
    h: Array
    losses: Array
    flux: complex
    slopes: Array
    inductances: Phasors
    torque: float
    currents: Array  # in the windings


@dataclass(frozen=True)
class Lap:
    """Its arrays have a row for each step.

    Attributes:
        pace: Its speed over the problem's.
        step: The length of one.
        start: x before the first.
        sign: Of the stator's field after it, beside that before: -1, or 1 after a whole period.
    """

    current: complex
    pace: float
    step: float
    start: Array
    rows: Row
    sign: int

    @property
    def flux(self) -> complex:
        return complex(np.mean(self.rows.flux))

    def __len__(self) -> int:
        return len(self.rows.x)

    def smooth(self, values: Array, signs: Array | int) -> BSpline:
        """Of values at its start and after each step, by the step's number.

        It reaches one lap further on either side. There each value goes on with its sign, from
        where it is, since few rotors repeat exactly.
        """
        before = values[0] + signs * (values[:-1] - values[-1])
        after = values[-1] + signs * (values[1:] - values[0])
        places = np.arange(-len(self), 2 * len(self) + 1)
        return make_interp_spline(places, np.vstack([before, values, after]), 5)


def on_unit_currents(problem: Problem, purpose: str, rpm: float | None = None) -> Problem:
    """The machine with no skew, for `Laps`; or a refusal that names their `purpose`. Collective."""
    if problem.given.cages:
        raise InputError(
            f"{purpose} is for magnet and reluctance machines, and '{min(problem.given.cages)}' is "
            "a cage. Use sweep over its speed and its supply."
        )
    name, supply = only_supply(problem, purpose)
    if problem.given.terms:
        raise InputError(
            f"{purpose} cannot tell how your own terms change with the speed. Take them out."
        )
    assert problem.machine is not None
    motion = problem.machine.motion.at(problem.machine.motion.rpm if rpm is None else rpm)
    if not motion.rpm:
        raise InputError(f"{purpose} needs a rotor that turns. Give it an rpm.")
    circuit = {**problem.given.circuit, name: on_currents(supply, 1j)}
    found = problem.changed(motion=motion, circuit=circuit, outputs={})
    others = [
        n for n, e in found.circuit.items() if isinstance(e, Capacitor | Valve | VoltageSource)
    ]
    others += [found.name(t) for t, s in found.sources.items() if isinstance(s, VoltageCoil)]
    if others:
        raise InputError(
            f"{purpose} is for windings, resistors and inductors on given currents. Take "
            f"'{others[0]}' out, or feed it with a current."
        )
    own = {found.supplies[f"{name}_{leg}"][0] for leg in LEGS[:2]}
    for label, waveform in found.waveforms.items():
        if label not in own and np.ptp(values_at(waveform, PHASES)):
            raise InputError(
                f"{label} changes with time. {purpose} needs constant currents beside the "
                "supply's, so give it a constant waveform."
            )
    return found


def lap_steps(problem: Problem, accuracy: float) -> int:
    """In half a period. As no multiple of 3, they meet each ripple of the torque at new angles."""
    machine, terminals = problem.machine, Terminals.of(problem)
    assert machine and terminals
    teeth = machine.teeth * abs(machine.speed) / (2 * terminals.omega)
    steps = math.ceil(max(TOOTH_STEPS * teeth, FEWEST_STEPS) * max(0.01 / accuracy, 0.5) ** 0.25)
    return steps + (steps % 3 == 0)


class Laps:
    """Of a machine `on_unit_currents`. Collective.

    Args:
        problem: That machine.
        options: The case's.
        owner: It frees the matrices.
        fastest: The highest `pace`, for which the cells are reduced.
    """

    def __init__(
        self, problem: Problem, options: SolverOptions, owner: ExitStack, fastest: float = 1.0
    ) -> None:
        terminals = Terminals.of(problem)
        assert terminals and problem.machine
        self.terminals = terminals
        self.pole_pairs = round(terminals.omega / abs(problem.machine.speed))
        self.period = 2 * np.pi / terminals.omega
        settings = Settings(Monolithic(), self.period, None, "bdf2", options, steady=SteadyState())
        self.simulation = simulation = Simulation(problem, settings, owner)
        adopt_first_plan(simulation)
        hurried = simulation.on_rows(math.ceil(fastest * (len(simulation.times) - 1)))
        self.reductions = Reducer(hurried, {}).first_plan().reductions or {}

        self._macro = macro = simulation.macro
        self._network = macro.device.network
        self._labels = [problem.supplies[f"{terminals.name}_{leg}"][0] for leg in LEGS[:2]]
        self._sources = macro.device.source_columns(self._labels)
        self._last_start = macro.state.x
        elements = np.append(macro.points.elements, macro.device.law_points.elements)
        turning = problem.machine.rotor[macro.device.space.original[elements]]
        self.on_rotor: Mask = turning.repeat(macro.device.space.weights.shape[1])

    def angles(self, lap: Lap) -> Array:
        """Through which the supply has turned after each step."""
        return lap.pace * self.terminals.omega * lap.step * np.arange(1, len(lap) + 1)

    def _linkage(self, q: Array, angle: float) -> complex:
        """At the terminals, from the circuit's q."""
        names = self._network.equations.names
        each = {name: -float(q[names.index(name)]) for name in self.terminals.shares}
        return self.terminals.in_axes(self.terminals.from_elements(each), angle)

    def _feed(self, current: complex, pace: float) -> None:
        def leg(number: int, time: float) -> float:
            angle = pace * self.terminals.omega * time
            return float(self.terminals.of_terminals(current, angle)[number])

        state, loads = self._macro.state, copy.copy(self._macro.device.loads)
        loads.waveforms = loads.waveforms | {n: partial(leg, k) for k, n in enumerate(self._labels)}
        drive = replace(state.drive, loads=loads)
        self._macro.state = replace(state, drive=drive, speed=pace * state.speed)

    def _row(self, step: Step, angle: float) -> Row:
        state, network = step.macro, self._network
        assert state.circuit is not None
        slopes, inductances = [], []
        for axis in (1, 1j):
            legs = self.terminals.of_terminals(axis, angle)[:2]
            x, y = self._macro.response_to(sources=self._sources @ legs)
            slopes.append(x)
            inductances.append(self._linkage(network.level(x, y)[1], angle))
        of_laws = np.zeros((len(LOSSES), len(state.h)))
        if state.law_losses is not None:
            of_laws[1:] = state.law_losses
        return Row(
            state.x,
            state.rate,
            np.concatenate([step.cells.h, state.h]),
            np.hstack([[getattr(step.cells, kind) for kind in LOSSES], of_laws]),
            self._linkage(state.circuit.levels[0][1], angle),
            np.array(slopes),
            np.array(inductances),
            step.quantities[TORQUE.name],
            np.array([step.quantities[CURRENT.of(name)] for name in network.resistances]),
        )

    def _half(
        self, strategy: Monolithic, cells: CellExchange, pace: float, steps: int
    ) -> list[Row]:
        macro, rows, log = self._macro, [], Log(steps)
        for time in macro.time + self.period / (2 * pace * steps) * np.arange(1, steps + 1):
            (step,) = strategy.advance(macro, cells, np.array([time]), log)
            rows.append(self._row(step, pace * self.terminals.omega * time))
        return rows

    def _is_reversed(self, before: Array, after: Array) -> bool:
        """Whether the stator's field is."""
        device = self._macro.device
        volumes = device.term.weights * ~self.on_rotor
        squares = [volumes @ inner(b, b) for b in map(device.flux, (before + after, before))]
        left, whole = reduce(self._macro.comm, squares)
        return bool(left <= SAME_FIELD**2 * whole)

    def take(self, current: complex, steps: int, pace: float, accuracy: float) -> Lap:
        """With so many steps in half a period."""
        macro = self._macro
        strategy = Monolithic(tolerance=min(AT_TOOTH_TIPS * accuracy, LOOSEST))
        with closing(self.simulation.start(self.reductions)) as cells:
            self._feed(current, pace)
            macro.shift(self._last_start, np.zeros(self._network.size))  # It is a good guess.
            static_start(self.simulation, cells, tolerance=strategy.tolerance)
            self._last_start = start = macro.state.x
            rows = self._half(strategy, cells, pace, steps)
            sign = -1 if self._is_reversed(start, macro.state.x) else 1
            if sign > 0:
                rows += self._half(strategy, cells, pace, steps)
            macro.rewind(macro.time)  # So these steps are a guess for those of the next lap.
        length = self.period / (2 * pace * steps)
        return Lap(
            current, pace, length, start, Row._make(map(np.array, zip(*rows, strict=True))), sign
        )
