"""What a circuit will do next, if the field stays as it has been. It takes no solve of that."""

import numpy as np

from dolfinx_hmm.arrays import Array, Mask
from dolfinx_hmm.fem.history import MAX_GROWTH
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.supplies.equations import CircuitEquations


class Outlook:
    """The windings' flux linkages are taken as  L i + offset(t),  with the last step's L.

    The offset is all else that drives them: magnets, given currents, saturation and eddy currents.
    It goes on as the parabola that the scheme has laid through it.

    Args:
        circuit: The equations.
        state: The last one.
        ahead: The end of a trial of the next step, through which the parabola then goes.
    """

    def __init__(
        self, circuit: CircuitEquations, state: MacroState, ahead: MacroState | None = None
    ) -> None:
        inductance = (ahead or state).inductance
        assert state.circuit is not None and inductance is not None
        self.circuit = circuit
        self.inductance = inductance
        self._drive = state.drive
        self._levels = levels = state.circuit
        self._origin = state.time
        self._offset = self._offset_in(levels.levels[0])
        self._rate = self._bend = 0 * self._offset
        self._reach = 0.0
        if len(levels.times) > 1:
            length = state.time - levels.times[1]
            slope = (self._offset - self._offset_in(levels.levels[1])) / length
            self._rate = self._offset_in(levels.last_rate())
            self._bend = (self._rate - slope) / length
            self._reach = MAX_GROWTH * length
        if ahead is not None:
            assert ahead.circuit is not None
            self._reach = ahead.time - state.time
            slope = (self._offset_in(ahead.circuit.levels[0]) - self._offset) / self._reach
            self._bend = (slope - self._rate) / self._reach

    @property
    def time(self) -> float:
        return self._levels.times[0]

    @property
    def y(self) -> Array:
        return np.asarray(self._levels.levels[0][0])

    def _offset_in(self, level: Array) -> Array:
        y, q = level[:, self.circuit.ports]
        return np.asarray(-q - self.inductance @ y)

    def _q(self, time: float, y: Array) -> Array:
        since = time - self._origin
        offset = self._offset + since * (self._rate + self._bend * min(since, self._reach))
        q = self.circuit.storage @ y
        q[self.circuit.ports] -= self.inductance @ y[self.circuit.ports] + offset
        return np.asarray(q)

    def at(self, time: float, conducting: Mask) -> Array:
        """y after one step to that time, with the valves held."""
        circuit, y = self.circuit, self.y
        c, past = self._levels.rate(time)
        given = self._drive.amplitudes(self._levels, time)
        left = circuit.imbalance(given, c * self._q(time, y) - past[1], y, conducting)
        return y + circuit.border.solver(c, self.inductance, conducting)(left)

    def settled(self, time: float, conducting: Mask) -> tuple[Array, Mask]:
        """Likewise with the valves that conduct then, from a guess."""
        valves = self.circuit.valves

        def attempt(conducting: Mask) -> tuple[Array, Array]:
            y = self.at(time, conducting)
            return y, valves.readings(y)

        return valves.settled(attempt, valves.gated(conducting, self.time, time))

    def take(self, time: float, y: Array) -> None:
        """Go on from the end of a step."""
        self._levels = self._levels.pushed(time, np.array([y, self._q(time, y)]))

    def energies(self, y: Array) -> Array:
        """What would be stored with these unknowns: in the windings, and in all else."""
        currents = y[self.circuit.ports]
        return np.array([currents @ self.inductance @ currents / 2, self.circuit.energy(y)])
