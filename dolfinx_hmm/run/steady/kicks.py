"""The kick that follows a period, and how far that period was from the steady state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, Mask, largest
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.run.steady.history import SearchHistory, Shot
from dolfinx_hmm.run.steady.measures import (
    MINOR,
    OFFSET,
    Floors,
    scales,
)
from dolfinx_hmm.run.steady.shooting import (
    DETUNING,
    MOST_SECANTS,
    fitted_windings,
    is_resonant,
    lasting_currents,
    monodromy,
    moved_currents,
    overshoot,
    periodic_kick,
    resonant_kick,
    symmetric_kick,
)
from dolfinx_hmm.supplies.equations import CircuitEquations
from dolfinx_hmm.supplies.time_grid import TimeGrid

SYMMETRIC_PERIODS = 6
"""If so many do not settle on a symmetric state, there is none: a law may keep a remanence."""

START_PERIODS = 3
"""In these the time scheme still remembers the rise of the sources."""

LARGEST_KICK = 0.5
"""In T. A longer one could lead far into saturation."""

FIRST_HORIZON, LONGER, SHORTER = 10.0, 3.0, 0.1
"""The periods that a resonant circuit's first kick skips, and the factors on that."""

VIOLENT = 8
"""A kick that raises the loss by this factor leaves eddy currents that outlast its period."""

LONG_STEP = 0.8
"""Of the longest in its row."""

HOPEFUL_PERIODS = 12


class NotSettled(ConvergenceError):
    """Every step converged, but no period was the steady state."""


@dataclass(frozen=True)
class Kicks:
    """For a period that has just ended. `symmetric` and `repeats` are the `Search`'s."""

    device: DiscreteDevice
    grid: TimeGrid
    scheme: str
    history: SearchHistory
    tolerance: float
    symmetric: bool
    repeats: bool

    @property
    def circuit(self) -> CircuitEquations:
        return self.device.network.equations

    @property
    def _number(self) -> int:
        return len(self.history.periods) + 1

    @property
    def _period(self) -> float:
        return float(self.grid.rows[-1])

    @cached_property
    def _lasting_inductances(self) -> Array:
        """The windings', in each step."""
        inductances, ports = np.array(self.history.inductances), self.circuit.ports
        y, q = np.swapaxes(self.history.levels[1:], 0, 1)[..., ports]
        # Only a ripple on a bias shows the lasting inductance. Wider loops mislead the fit.
        if np.linalg.norm(np.ptp(q, axis=0)) < np.linalg.norm(q.mean(axis=0)):
            lengths = np.diff(self.grid.steps)[:, None]
            return fitted_windings(inductances, y, -q, lengths, periodic=True)[0]
        return inductances

    def _long_steps(self) -> Mask:
        """In the shorter ones of a row, eddy currents hide most of a winding's inductance."""
        lengths, ends = np.diff(self.grid.steps), self.grid.row_ends
        longest = np.maximum.reduceat(lengths, ends[:-1])
        return np.asarray(lengths >= LONG_STEP * np.repeat(longest, np.diff(ends)))

    def _model(self, factor: float = 1.0) -> Array:
        """The period's monodromy, with a factor on the windings' inductances."""
        inductances = factor * self._lasting_inductances
        return monodromy(self.circuit, self.scheme, self.grid.steps, inductances)

    def _kick(self, shots: list[Shot], q: Array, scale: Array) -> Array:
        """In the states, over their `scale`, as the `shots` are. `q` holds them at each step."""
        circuit = self.circuit
        if self.symmetric and self._number <= SYMMETRIC_PERIODS:
            middle = self.grid.row_ends[len(self.grid.rows) // 2]
            times, inductances = self.grid.steps[middle:], self.history.inductances[middle:]
            half = monodromy(circuit, self.scheme, times, np.array(inductances))
            return symmetric_kick(half * np.outer(1 / scale, scale), *q[[middle, -1]] / scale)
        return periodic_kick(shots, np.isin(circuit.states, circuit.ports), len(circuit.storages))

    def _horizon(self, change: float) -> float:
        """The periods that a resonant circuit's kick may skip. Each that did harm shortens it.

        So a search that is misled falls back on plain stepping.
        """
        horizon, periods = FIRST_HORIZON, self.history.periods
        changes = [*(period.change for period in periods), change]
        for k in np.flatnonzero([period.kicked for period in periods]):
            horizon *= LONGER if changes[k + 1] < changes[k - 1] else SHORTER
        return horizon

    def _shoot(
        self, model: Array, peak_b: float, change: float, floors: Floors, *, resonant: bool
    ) -> tuple[list[Shot], Array, float]:
        """The last shots, the next kick, and how far the slow modes are from the steady state."""
        circuit, history, states = self.circuit, self.history, self.circuit.states
        y, q = np.swapaxes(history.levels, 0, 1)
        inductances, elements = np.array(history.inductances), len(circuit.names)
        charges, windings = circuit.charges, circuit.ports
        scale = np.where(
            charges,
            scales(q * charges, floors.current * self._period),
            scales(q * ~charges, floors.flux),
        )
        start, kick = q[0] + history.kick, np.zeros(circuit.size)
        shots = [*history.shots[-MOST_SECANTS:], Shot(start[states], q[-1, states], model)]
        sizes = scale[states]
        scaled = [Shot(a / sizes, b / sizes, m * np.outer(1 / sizes, sizes)) for a, b, m in shots]
        kick[states] = (
            resonant_kick(scaled) if resonant else self._kick(scaled, q[:, states], sizes)
        )
        # A slow mode hardly changes in a period. But what q gains is owed to mean currents that
        # are off by just this much, however slow it is.
        bias = circuit.direct_solution((q[-1] - start) / self._period)
        unpaid = (q[-1] - start - self._period * (circuit.conductance @ bias)) / scale
        slack = 1 if self.repeats else OFFSET
        if self._number > START_PERIODS and largest(unpaid) > slack * self.tolerance:
            raise NotSettled(
                "The run cannot settle: a loop with no resistance has a mean voltage, or a "
                "capacitor a mean current. Add a resistance, or take the mean off the source."
            )
        if self.device.problem.magnets:
            # No rise has kept an offset out of the loops that have no resistance.
            lasting, push = lasting_currents(circuit, self.grid.steps, y, inductances)
            bias, kick = bias + lasting, kick + push / scale
        # An open winding's current is rounding. It is measured against the one that its flux needs.
        own = np.abs(np.einsum("tii->ti", inductances)).max(axis=0)
        least = MINOR * largest(np.abs(q[:, windings]).max(axis=0) / (own + TINY))
        currents = scales(y[:, :elements], max(least, floors.current))
        distance = max(largest(kick), largest(bias[:elements] / currents))
        if distance <= self.tolerance and self.repeats:
            # In saturation, a small error of the flux is a large one of the current's peak.
            model_of = circuit, self.scheme, self.grid.steps, self._lasting_inductances
            moved = moved_currents(*model_of, (kick * scale)[states])[self._long_steps()]
            distance = max(distance, largest(moved / currents[windings]))
        if resonant:
            kick[states] = resonant_kick(scaled, self._horizon(change)) * (len(shots) > 1)
        ratchets = np.any(self.device.drive.bias) and self.device.has_history
        if self._number == 2 and ratchets and not resonant:
            kick[windings] += overshoot(q[:, windings]) / scale[windings]
        if self.device.nonlinear:
            excess = max(1.0, peak_b * largest(kick if resonant else kick[windings]) / LARGEST_KICK)
            kick = np.where(charges & (not resonant), kick, kick / excess)
        return shots, kick * scale, distance / slack

    def _kicks_disturb(self, loss: float) -> bool:
        """Whether a kick's eddy currents spoil what its period tells of the next one.

        They do if they charge a capacitor, or outweigh those of a usual period. And they are the
        likely cause if the search takes long.
        """
        violent = loss > VIOLENT * self.history.periods[1].core_loss
        violent = violent or self._number > HOPEFUL_PERIODS
        return not self.symmetric and (bool(self.circuit.charges.any()) or violent)

    def plan(
        self, loss: float, peak_b: float, change: float, floors: Floors
    ) -> tuple[list[Shot], Array, float] | None:
        """As `_shoot`; or None if the period's own kick has spoilt what it tells."""
        model, may_ring = self._model(), bool(self.circuit.charges.any())
        resonant = may_ring and is_resonant(model, self._model(DETUNING))
        if self.history.kick.any() and (resonant or self._kicks_disturb(loss)):
            return None
        return self._shoot(model, peak_b, change, floors, resonant=resonant)
