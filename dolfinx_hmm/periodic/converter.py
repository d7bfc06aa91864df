"""Where the periods of a circuit with diodes are heading.

A linear model of the period holds only while the diodes conduct when they did. Behind a large
capacitor, a small change of its voltage ends that. So this model keeps the diodes' laws, and only
the field is linear in it. Its periods cost next to nothing, and are repeated until one is steady.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from dolfinx_hmm.arrays import TINY, Array, Mask
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.periodic.measures import Period
from dolfinx_hmm.periodic.windings import energy_sizes, states_of
from dolfinx_hmm.supplies.equations import CircuitEquations

UNDAMPED = 1e-9
"""A mode that loses less than this share in a period is left as it is. A light load takes more."""

MOST_PERIODS = 60

CONTRACTION = 0.7
"""A stride is kept if Newton's method would correct it by less than this share."""

FACTOR = 4.0
"""By which the periods in a stride grow after one that is kept, and fall after one that is not."""

SETTLED = 1e-3
"""A last stride under this share of the whole way ends the search."""


class Lap(NamedTuple):
    """A period of the model. States are over their `energy_sizes`.

    Attributes:
        gain: Of the states, from its start to its end.
        loss: Minus the derivative of that by the start.
    """

    gain: Array
    loss: Array

    def stride(self, periods: float, done: Array | float = 0.0) -> Array:
        """One step of backward Euler over so many periods, or what is left of it."""
        modes, sizes, _ = scipy.linalg.svd(self.loss)
        damped = modes[:, sizes > UNDAMPED]
        gain = damped @ (damped.T @ self.gain)
        return np.linalg.solve(np.eye(len(gain)) / periods + self.loss, gain - done / periods)


class ConverterModel:
    """Of small changes to a period that has been computed, on its steps.

    Args:
        circuit: The equations.
        period: That period.
        scheme: Its own, which still knows where it restarted.
        inductances: The windings' in each step.
        push: What is added to the right-hand side in every step.
    """

    def __init__(
        self,
        circuit: CircuitEquations,
        period: Period,
        scheme: str,
        inductances: Array,
        push: Array,
    ) -> None:
        self._circuit = circuit
        self._period = period
        self._scheme = scheme
        self._inductances = inductances
        self._push = push
        self._sizes = energy_sizes(circuit, inductances)
        self._conducting = period.conducting.copy()

    def _step(self, k: int, changes: History) -> History:
        """The first column is the change itself, and the others are its derivatives."""
        circuit, valves = self._circuit, self._circuit.valves
        time, inductance = float(self._period.times[k + 1]), self._inductances[k]
        c, past = changes.rate(time)
        rhs = np.zeros((circuit.size, past.shape[1]))
        rhs[circuit.states] = past
        rhs[:, 0] += self._push
        readings = self._period.readings[k]

        def attempt(conducting: Mask) -> tuple[Array, Array]:
            rhs[valves.rows, 0] = valves.imbalance(readings, conducting)
            y = circuit.border.solver(c, inductance, conducting)(rhs)
            return y, readings + valves.readings(y[:, 0])

        y, self._conducting[k] = valves.settled(attempt, self._conducting[k])
        return changes.pushed(time, states_of(circuit, y, inductance))

    def _lap(self, change: Array, start: Array) -> Lap:
        sizes = self._sizes[:, None]
        first = sizes * np.column_stack([start, np.eye(len(start))])
        changes = History(self._scheme, (0.0,), (first,))
        for k in range(len(self._inductances)):
            changes = self._step(k, changes)
        moved = (changes.levels[0] - first) / sizes
        return Lap(change / self._sizes + moved[:, 0], -moved[:, 1:])

    def to_steady_start(self, change: Array) -> Array:
        """From the start of the period, in which the circuit's states had this change.

        Newton's method alone overshoots to where no diode conducts. So where it fails, the model
        follows the circuit's own way to the steady state, in strides of many periods.
        """
        start, periods = np.zeros(len(change)), 1 / UNDAMPED
        lap = self._lap(change, start)
        for _ in range(MOST_PERIODS):
            stride = lap.stride(periods)
            length = np.linalg.norm(stride)
            trial = self._lap(change, start + stride)
            if np.linalg.norm(trial.stride(periods, stride)) > CONTRACTION * length and periods > 1:
                periods = min(periods, float(length / (np.linalg.norm(lap.gain) + TINY))) / FACTOR
                continue
            start, lap, periods = start + stride, trial, FACTOR * periods
            left = lap.stride(1 / UNDAMPED)
            if np.linalg.norm(left) <= SETTLED * np.linalg.norm(start):
                return np.asarray((start + left) * self._sizes)
        return np.asarray(start * self._sizes)
