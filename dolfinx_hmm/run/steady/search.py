"""Period after period, until one repeats itself.

In the first, the sources rise linearly from zero. That leaves a flux with no offset, and so no
inrush. After that a short voltage, a kick, moves the circuit to where it is heading. Cells and laws
follow as they would any other, so their states stay admissible. The last period has no kick.
"""

from dataclasses import dataclass

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import TINY, Array, largest
from dolfinx_hmm.errors import ConvergenceError, count, number
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.run.steady.shooting import (
    MOST_SECANTS,
    monodromy,
    periodic_kick,
    symmetric_kick,
)
from dolfinx_hmm.supplies.elements import Capacitor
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


def _mean_losses(loss: Array) -> dict[str, float]:
    """Over a period, and over its second half."""
    late = loss[(len(loss) + 1) // 2 :]
    return {"core_loss": float(loss[1:].mean()), "late_loss": float(late.mean())}


class Search:
    """Sets the drive of each period, and judges it. Collective.

    Attributes:
        memory: All that it remembers, as JSON for a checkpoint.
    """

    def __init__(self, goal: SteadyState, macro: MacroProblem, grid: TimeGrid) -> None:
        self._goal, self._macro, self._grid = goal, macro, grid
        self._network = macro.device.network
        drive = macro.device.drive
        self.period = float(grid.rows[-1])
        self._scheme, drive.kick_end = macro.state.history.scheme, float(grid.rows[1])
        self._symmetric = False
        if self._network.size:
            with collectively(macro.comm):
                even = len(grid.rows) % 2 == 1
                self._symmetric = even and half_wave_symmetric(drive.loads.waveforms, self.period)
                drive.ramp, drive.drift = None, 0.0
                if not self._symmetric:
                    drive.drift = mean_errors(
                        drive.loads.amplitudes, drive.amplitudes, grid.steps, self._scheme
                    )
        self._has_capacitor = any(isinstance(e, Capacitor) for e in self._network.elements.values())
        rest = [0.0] * self._network.size
        self.memory: Json = {"kick": rest, "levels": [[rest, rest]], "inductances": []}
        self.memory |= {"periods": [], "shots": [], "settled": False}

    @property
    def number(self) -> int:
        """Of the period that is being computed, from 1."""
        return len(self.memory["periods"]) + (not self.memory["settled"])

    @property
    def may_be_last(self) -> bool:
        return self.number >= self._goal.max_periods or (
            self.number > 2 and not any(self.memory["kick"])
        )

    def set_drive(self) -> None:
        drive = self._macro.device.drive
        drive.ramp = self.period if self.number == 1 else None
        drive.kick = np.array(self.memory["kick"])
        self._macro.wants_inductance = self.number > 1  # No kick follows the first.

    def note(self, state: MacroState) -> None:
        """After each step."""
        if state.circuit is not None:
            self.memory["levels"].append(state.circuit.levels[0].tolist())
        if state.inductance is not None:
            self.memory["inductances"].append(state.inductance.tolist())

    def _change(self, rows: dict[str, Array]) -> float:
        """How far the period's end is from its start, and its mean loss from the last period's."""
        flux = max(
            (largest(v) for n, v in rows.items() if n.startswith("flux_linkage_")), default=0
        )
        changes = []
        least_current = MINOR * largest(rows["magnetic_energy"]) / flux if flux else 0.0
        for kind in ("current_", "flux_linkage_", "magnetic_energy"):
            if chosen := [values for name, values in rows.items() if name.startswith(kind)]:
                values = np.transpose(chosen)
                scales = np.maximum(_scales(values), least_current * (kind == "current_"))
                changes.append(largest((values[-1] - values[0]) / scales))
        loss = rows["core_loss"]
        floor = STILL * largest(rows["magnetic_energy"]) / self.period + TINY
        changes.append(abs(loss[-1] - loss[0]) / (largest(loss) + floor))
        for before in self.memory["periods"][-1:]:
            # A kick itself changes the loss at the start of its period.
            name = "late_loss" if before["kicked"] and "late_loss" in before else "core_loss"
            now = _mean_losses(loss)[name]
            changes.append(abs(now - before[name]) / (abs(now) + floor))
        return float(max(changes))

    def _shoot(self, peak_b: float) -> tuple[Array, float]:
        """The next kick, and how far the circuit's slow modes still are from the steady state."""
        network, memory, times = self._network, self.memory, self._grid.steps
        y, q = np.swapaxes(memory["levels"], 0, 1)
        inductances, elements = np.array(memory["inductances"]), len(network.elements)
        charges = np.zeros(network.size, dtype=bool)
        charges[:elements] = [isinstance(e, Capacitor) for e in network.elements.values()]
        scale = np.where(charges, _scales(q * charges), _scales(q * ~charges))
        windings = network.ports.any(axis=0)
        start, similar = q[0] + memory["kick"], np.outer(1 / scale, scale)
        shot = [
            v.tolist() for v in (start, q[-1], monodromy(network, self._scheme, times, inductances))
        ]
        memory["shots"] = [*(s for s in memory["shots"] if s != shot), shot]
        if self._symmetric and self.number <= SYMMETRIC_PERIODS:
            middle = self._grid.row_ends[len(self._grid.rows) // 2]
            half = monodromy(network, self._scheme, times[middle:], inductances[middle:])
            kick = symmetric_kick(half * similar, q[middle] / scale, q[-1] / scale)
        else:
            shots = [(a / scale, b / scale, m * similar) for a, b, m in memory["shots"]]
            storages = int(network.storage.any(axis=1).sum())
            kick = periodic_kick(shots[-MOST_SECANTS - 1 :], windings, storages)
        # A slow mode hardly changes in a period. But what q gains is owed to mean currents that
        # are off by just this much, however slow it is.
        bias = np.linalg.lstsq(network.conductance, (q[-1] - start) / self.period, 1e-13)[0]
        unpaid = (q[-1] - start - self.period * network.conductance @ bias) / scale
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
        return kick * scale, distance

    def _kicks_disturb(self, loss: float) -> bool:
        """Whether a kick's eddy currents spoil what its period tells of the next one.

        They do if they charge a capacitor, or outweigh those of a usual period. And they are the
        likely cause if the search takes long.
        """
        violent = loss > VIOLENT * self.memory["periods"][1]["core_loss"]
        violent = violent or self.number > HOPEFUL_PERIODS
        return not self._symmetric and (self._has_capacitor or violent)

    def finish_period(self, rows: dict[str, Array], peak_b: float) -> bool:
        """Whether the period with these rows is the steady state. If not, plan the next.

        Raises:
            NotSettled: If there may be no other.
        """
        memory, tolerance, earlier = self.memory, self._goal.tolerance, self.memory["periods"]
        kick: Array = np.zeros(self._network.size)
        distance, kicked = 0.0, any(memory["kick"])
        losses = _mean_losses(rows["core_loss"])
        disturbed = kicked and self._kicks_disturb(losses["core_loss"])
        if self._network.size and earlier and not disturbed:
            kick, distance = self._shoot(peak_b)
        change = remaining = self._change(rows)
        if earlier and not (kicked or earlier[-1]["kicked"]):  # The sum of all changes to come.
            remaining /= 1 - min(change / (earlier[-1]["change"] + TINY), SLOWEST)
        error = max(distance, remaining)
        settled = bool(len(earlier) > 1 and not kicked and error <= tolerance)
        if not settled and self.number >= self._goal.max_periods:
            raise NotSettled(
                f"The run has not settled in {self.number} periods: the last is about {error:.1e} "
                f"from the steady state, and the tolerance is {tolerance:g}. Raise "
                "max_periods, and resume."
            )
        earlier.append(losses | {"error": error, "change": change, "kicked": kicked})
        memory["kick"] = (kick * (distance > MARGIN * tolerance)).tolist()
        memory |= {"levels": memory["levels"][-1:], "inductances": [], "settled": settled}
        return settled
