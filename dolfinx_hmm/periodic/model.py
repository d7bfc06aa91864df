"""A linear model of the map from the start of a period to its end."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import scipy.linalg

from dolfinx_hmm.arrays import TINY, Array, largest
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.parallel import reduce
from dolfinx_hmm.periodic.accelerator import Shot
from dolfinx_hmm.periodic.converter import ConverterModel
from dolfinx_hmm.periodic.measures import Period
from dolfinx_hmm.periodic.windings import (
    UNDAMPED,
    fitted_windings,
    linear_steps,
    unshielded_windings,
)

ENDLESS = UNDAMPED**-0.5
"""In periods: a step so long is static, and one so short is instant. Both still have a gauge."""


class Memory:
    """What a device remembers from one period to the next, as one vector. Collective.

    It is the field's unknowns, if they hold eddy currents, and then the circuit's states. The cells
    and the laws are left out: they follow, and so their states stay admissible.

    Attributes:
        alternates: Whether each entry has the other sign after half of a symmetric period. The
            field on a rotor's mesh turns along, and has not.
    """

    def __init__(self, macro: MacroProblem) -> None:
        self.device = device = macro.device
        self.circuit = device.network.equations
        self.conducts = any(map(np.any, device.constraints.conductivities.values()))
        self.conducts |= device.own.has_memory
        self.field_size = len(macro.state.x) if self.conducts else 0
        self.alternates = np.ones(self.field_size + len(self.circuit.states), bool)
        self.alternates[: self.field_size] = not macro.state.speed

    def of(self, state: MacroState, length: float | None = None) -> Array:
        # The older level counts too. Near a resonance, shots that lacked it would disagree.
        q = state.circuit.coasted(length)[1] if state.circuit else np.zeros(0)
        return np.append(state.x[: self.field_size], q[self.circuit.states])

    def split(self, vector: Array) -> tuple[Array, Array]:
        """The field's unknowns, and q in all of the circuit's rows."""
        x = np.zeros(self.device.constraints.unknowns.size)
        x[: self.field_size] = vector[: self.field_size]
        q = np.zeros(self.circuit.size)
        q[self.circuit.states] = vector[self.field_size :]
        return x, q

    def flux_density(self, x: Array) -> Array:
        return self.device.mean_flux(x[: self.device.space.size])

    def linkages(self, x: Array) -> Array:
        """What a change of the field's unknowns adds to q."""
        return self.device.network.level(x, np.zeros(self.circuit.size))[1]


class PeriodModel:
    """Φ, from a small change of the `Memory` at a period's start to that at its end. Collective.

    For the circuit it goes through every step, with the windings' incremental inductances, so it
    knows of resonance and saturation. For the eddy currents it is one long step of backward Euler,
    which is right for the slow ones.

    Args:
        macro: At the period's end.
        memory: Its own.
        period: What it has computed.
        tangent: Its mean ∂h/∂b.
        middle: 0; or the step from the negative of whose state Φ leads, in a symmetric period.
        scales: The size of each of the circuit's states.
    """

    def __init__(
        self,
        macro: MacroProblem,
        memory: Memory,
        period: Period,
        tangent: Array,
        middle: int,
        scales: Array,
    ) -> None:
        self._macro = macro
        self._memory = memory
        self._period = period
        self._times = period.times
        self._tangent = tangent
        self._middle = middle
        self._scales = scales
        first = middle if memory.alternates.all() else 0  # for the eddy currents
        self._sign = -1 if first else 1
        self._span = float(period.times[-1] - period.times[first])
        self._inductances = period.inductances
        self._ohms: Array | float = 0.0
        circuit = memory.circuit
        may_ring = circuit.charges.any()
        # Symmetry settles an offset whatever the inductance is. Magnets would spoil the fit.
        needs_fit = circuit.size and (may_ring or not middle)
        if needs_fit and not memory.device.problem.has_turning_magnets:
            linkages = -period.states[:, circuit.linkages]
            given = period.inductances, period.currents, linkages, np.diff(period.times)[:, None]
            if circuit.valves:
                self._inductances = unshielded_windings(*given)
            else:
                self._inductances, ohms = fitted_windings(*given, periodic=True)
                # The core's loss damps a ringing, but not an offset.
                self._ohms = ohms if may_ring else 0.0

    def _follow(self, changes: Array, first: int) -> Iterator[tuple[History, Array]]:
        start, *times = self._times[first:].tolist()
        history = History(self._macro.state.history.scheme, (start,), (changes,))
        conducting, pushes = self._period.conducting[first:], np.zeros(len(times))
        steps = zip(times, self._inductances[first:], conducting, pushes, strict=True)
        return linear_steps(self._memory.circuit, history, steps, self._ohms)

    @cached_property
    def _of_circuit(self) -> Array:
        """In the states over their scales."""
        if not len(self._scales):
            return np.zeros((0, 0))
        (last, _), *_ = deque(self._follow(np.diag(self._scales), self._middle), maxlen=1)
        return (-1 if self._middle else 1) * last.coasted() / self._scales[:, None]

    @cached_property
    def _circuit_gain(self) -> Array:
        model = self._of_circuit
        inverse = scipy.linalg.pinv(np.eye(len(model)) - model, atol=UNDAMPED, rtol=UNDAMPED)
        return np.asarray(model @ inverse * np.outer(self._scales, 1 / self._scales))

    @cached_property
    def _solve(self) -> Callable[[float, Array, Array], tuple[Array, Array]]:
        c = (1 - self._sign + 1 / ENDLESS) / self._span
        return self._macro.linear_response(c, self._tangent)

    def _of_eddy_currents(self, x: Array) -> Array:
        """A winding that is slower than a period keeps its flux meanwhile."""
        device = self._memory.device
        loads = self._sign * (device.mass @ x + device.own.times_mass(x)) / self._span
        return self._solve(1 / self._span, loads, np.zeros(self._memory.circuit.size))[0]

    def with_valves_settled(self, shot: Shot, drift: Array) -> Shot:
        """With the end to which later periods take a circuit with valves, under this drift."""
        size, circuit, state = self._memory.field_size, self._memory.circuit, self._macro.state
        push = circuit.sources @ (state.drive.drift - drift)
        model = ConverterModel(circuit, self._period, state.history.scheme, self._inductances, push)
        states = shot.start[size:] + model.to_steady_start((shot.end - shot.start)[size:])
        return Shot(shot.start, np.append(shot.end[:size], states))

    def to_come(self, change: Array) -> Array:
        """Φ + Φ² + ... on a period's change: how much further all later periods will go."""
        memory = self._memory
        states = self._circuit_gain @ change[memory.field_size :]
        if memory.circuit.valves:  # Their shots end `with_valves_settled`.
            states = 0 * states
        if not memory.conducts:
            return states
        x = self._of_eddy_currents(change[: memory.field_size])
        return np.append(x, states + memory.linkages(x)[memory.circuit.states])

    def to_come_in_cage(self, start: Array, end: Array, seen: Array) -> Array:
        """Likewise of the circuit's states alone, if they repeat as they are `seen` by a stator."""
        model = self._of_circuit * np.outer(self._scales, 1 / self._scales)
        step = scipy.linalg.lstsq(np.eye(len(model)) - seen @ model, seen @ end - start, UNDAMPED)[
            0
        ]
        return np.asarray(model @ step)

    def currents(self, change: Array) -> Array:
        """How a change of the circuit's states moves the windings' currents, step by step."""
        return np.array([currents[:, 0] for _, currents in self._follow(change[:, None], 0)])

    def with_field(self, change: Array) -> tuple[Array, Array]:
        """As `Memory.split`, but with a field that has the windings' change of flux."""
        x, q = self._memory.split(change)
        if self._memory.circuit.size:
            c = ENDLESS / self._span
            x = x + self._solve(c, 0 * x, c * (q - self._memory.linkages(x)))[0]
        return x, q

    @property
    def grows(self) -> bool:
        """Whether some mode does, so that plain periods would lead away from the fixed point."""
        return largest(np.abs(np.linalg.eigvals(self._of_circuit))) > 1 + UNDAMPED

    def slowest(self, change: Array) -> float:
        """The share that the slowest mode of a change keeps over a period, if it decays at all."""
        periods = 0.0
        if self._memory.conducts:
            once = self._of_eddy_currents(change[: self._memory.field_size])
            fields = map(self._memory.flux_density, (once, self._of_eddy_currents(once)))
            before, after = reduce(self._macro.comm, [np.vdot(b, b) for b in fields])
            periods = np.sqrt(after / (before + TINY))
        kept = np.abs(np.linalg.eigvals(self._of_circuit))
        return float(kept[kept < 1 - UNDAMPED].max(initial=np.exp(-1 / (periods + TINY))))
