"""How much a period differs from a steady one, and what that is measured against."""

from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, Mask, largest
from dolfinx_hmm.columns import (
    CORE_LOSS,
    CURRENT,
    FLUX_LINKAGE,
    MAGNETIC_ENERGY,
    OHMIC_LOSS,
    TERMINAL_VOLTAGE,
    TORQUE,
    VOLTAGE,
    Columns,
)

MINOR = 1e-2
"""A quantity is measured against at least this share of the largest of its kind."""

NOTHING = 1e-6
"""Below this share of what drives it, a flux, a loss or a bias is rounding."""

INDIRECT = 10
"""Where no period repeats, only means can settle. An offset or a ripple acts on them by its square,
and so counts so much less."""


class Period(NamedTuple):
    """What one has computed.

    Attributes:
        rows: Its columns by name, and `columns` says what they are.
        means: Of each.
        rms: Of the currents and voltages.
        peak_b: In any element.
        times: Of its steps, from 0.
        states: The circuit's q after each step.
        currents: Likewise those of the circuit's windings.
        inductances: Their incremental ones in each step.
        readings: Those of its `Valves` after each step.
        conducting: Which of these did.
    """

    rows: dict[str, Array]
    columns: Columns
    means: dict[str, float]
    rms: dict[str, float]
    peak_b: float
    times: Array
    states: Array
    currents: Array
    inductances: Array
    readings: Array
    conducting: Mask

    @property
    def windings(self) -> list[str]:
        """The columns of their currents."""
        return [CURRENT.of(name) for name in self.columns.owners(FLUX_LINKAGE)]

    @property
    def length(self) -> float:
        return float(self.times[-1])

    def peak(self, *names: str) -> float:
        return max((largest(self.rows[name]) for name in names), default=0.0)

    @property
    def least_flux(self) -> float:
        """Against which a change is measured, so that a state of zero can settle."""
        voltages = self.columns.names(VOLTAGE) + self.columns.names(TERMINAL_VOLTAGE)
        return NOTHING * self.length * self.peak(*voltages)

    @property
    def least_current(self) -> float:
        """Likewise. An open winding's is measured against the one that its flux needs."""
        flux = self.peak(*self.columns.names(FLUX_LINKAGE)) + TINY
        least = MINOR * self.peak(MAGNETIC_ENERGY.name) / flux
        if inductance := largest(self.inductances):
            least = max(least, self.least_flux / inductance)
        return least

    @property
    def least_loss(self) -> float:
        energy = NOTHING * self.peak(MAGNETIC_ENERGY.name) + self.least_flux * self.least_current
        return energy / self.length + TINY

    @property
    def minor_loss(self) -> float:
        """Against which a core loss is measured that is next to nothing beside the windings'."""
        lacking = MINOR * self.means.get(OHMIC_LOSS.name, 0.0) - self.means[CORE_LOSS.name]
        return max(lacking, self.least_loss)

    @property
    def late_loss(self) -> float:
        """The mean over its second half."""
        loss = self.rows[CORE_LOSS.name]
        return float(loss[(len(loss) + 1) // 2 :].mean())


def scales(values: Array, least: float) -> Array:
    """Of quantities of one kind, one a column."""
    peaks = np.abs(values).max(axis=0, initial=0)
    return np.asarray(np.maximum(peaks, max(MINOR * largest(peaks), least)) + TINY)


def mismatch(period: Period, *, in_loss: bool = True) -> float:
    """How far its end is from its start."""
    least = {
        CURRENT: period.least_current,
        FLUX_LINKAGE: period.least_flux,
        MAGNETIC_ENERGY: period.least_flux * period.least_current,
    }
    changes = []
    for kind, floor in least.items():
        if names := period.columns.names(kind):
            values = np.column_stack([period.rows[name] for name in names])
            if kind is CURRENT and period.conducting.size:
                # At one instant a valve's or a capacitor's shows far more than any result does.
                values = values[:, [name in period.windings for name in names]]
            changes.append(largest((values[-1] - values[0]) / scales(values, floor)))
    loss = period.rows[CORE_LOSS.name]
    changes.append(in_loss * abs(loss[-1] - loss[0]) / (largest(loss) + period.minor_loss))
    return float(max(changes))


def settling_means(period: Period, windings: list[str]) -> tuple[Array, Array]:
    """The means that must settle where no period repeats, and what each is measured against.

    They are the losses, the torque, and the rms and mean currents of the stator's `windings`.
    """
    means = period.means
    losses = np.array([means[q.name] for q in (CORE_LOSS, OHMIC_LOSS) if q.name in means])
    torque = means[TORQUE.name]
    least_torque = max(period.peak(TORQUE.name) / INDIRECT, period.least_loss * period.length)
    rms = np.array([period.rms[CURRENT.of(name)] for name in windings])
    offsets = [means[CURRENT.of(name)] for name in windings]
    current = max(largest(rms), period.least_current)
    sizes = [
        *np.maximum(losses, max(MINOR * losses.sum(), period.least_loss)),
        max(abs(torque), least_torque),
        *[current] * len(windings),
        *[INDIRECT * current] * len(windings),
    ]
    return np.array([*losses, torque, *rms, *offsets]), np.array(sizes) + TINY
