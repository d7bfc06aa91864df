"""How much a period differs from a steady one, and what that is measured against."""

from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, largest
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
from dolfinx_hmm.run.steady.history import Period

MINOR = 1e-2
"""A quantity is measured against at least this share of the largest of its kind."""

STILL = 1e-6
"""A loss of under this share of the stored energy in a period is that of a steady field."""

NOTHING = 1e-6
"""A flux linkage of under this share of the circuit's largest volt-seconds counts as none."""

RIPPLE = 0.3
"""A mean torque is measured against at least this share of its peak."""

OFFSET = 10
"""A current's mean counts so much less than its rms value: it acts on the means by its square."""


class Averages(NamedTuple):
    """Of a period's columns, by name."""

    means: dict[str, float]
    rms: dict[str, float]


class Floors(NamedTuple):
    """The least against which a change is measured, so that a state of zero can settle."""

    flux: float
    current: float

    @classmethod
    def of(cls, rows: dict[str, Array], columns: Columns, inductances: list[Array]) -> "Floors":
        if not (inductance := largest(np.array(inductances))):
            return cls(0.0, 0.0)
        names = columns.names(VOLTAGE) + columns.names(TERMINAL_VOLTAGE)
        flux = NOTHING * float(rows["time"][-1]) * max(largest(rows[name]) for name in names)
        return cls(flux, flux / inductance)


def scales(values: Array, floor: float) -> Array:
    """Of quantities of one kind, one a column."""
    peaks = np.abs(values).max(axis=0, initial=0)
    return np.asarray(np.maximum(peaks, max(MINOR * largest(peaks), floor)) + TINY)


def mean_losses(rows: dict[str, Array]) -> tuple[float, float]:
    """Over the period, and over its second half."""
    loss = rows[CORE_LOSS.name]
    return float(loss[1:].mean()), float(loss[(len(loss) + 1) // 2 :].mean())


def change_in(
    rows: dict[str, Array], columns: Columns, floors: Floors, earlier: list[Period]
) -> float:
    """How far the period's end is from its start, and its mean loss from the last period's."""
    flux = max((largest(rows[name]) for name in columns.names(FLUX_LINKAGE)), default=0)
    energy, loss, changes = largest(rows[MAGNETIC_ENERGY.name]), rows[CORE_LOSS.name], []
    current = max(MINOR * energy / flux if flux else 0.0, floors.current)
    no_energy = floors.flux * floors.current
    for kind, floor in (
        (CURRENT, current),
        (FLUX_LINKAGE, floors.flux),
        (MAGNETIC_ENERGY, no_energy),
    ):
        if chosen := [rows[name] for name in columns.names(kind)]:
            values = np.transpose(chosen)
            changes.append(largest((values[-1] - values[0]) / scales(values, floor)))
    floor = max(STILL * energy, no_energy) / float(rows["time"][-1]) + TINY
    changes.append(abs(loss[-1] - loss[0]) / (largest(loss) + floor))
    whole, late = mean_losses(rows)
    for before in earlier[-1:]:
        # A kick itself changes the loss at the start of its period.
        now, then = (late, before.late_loss) if before.kicked else (whole, before.core_loss)
        changes.append(abs(now - then) / (abs(now) + floor))
    return float(max(changes))


def settling_means(
    rows: dict[str, Array], averages: Averages, windings: list[str]
) -> tuple[Array, Array]:
    """The means that must settle where no period repeats, and what each is measured against.

    They are the losses, the torque, and the mean and rms currents of the stator's `windings`.
    """
    period, energy = float(rows["time"][-1]), largest(rows[MAGNETIC_ENERGY.name])
    means = averages.means
    losses = np.array([means[q.name] for q in (CORE_LOSS, OHMIC_LOSS) if q.name in means])
    torque = means[TORQUE.name]
    least_torque = max(RIPPLE * largest(rows[TORQUE.name]), STILL * energy)
    offsets = [means[CURRENT.of(name)] for name in windings]
    rms = np.array([averages.rms[CURRENT.of(name)] for name in windings])
    linkages = [largest(values) for n, values in rows.items() if n.startswith(FLUX_LINKAGE.name)]
    current = max(largest(rms), MINOR * energy / (max(linkages, default=0) + TINY))
    sizes = [
        *np.maximum(losses, max(MINOR * losses.sum(), STILL * energy / period)),
        max(abs(torque), least_torque),
        *[current] * len(windings),
        *[OFFSET * current] * len(windings),
    ]
    return np.array([*losses, torque, *rms, *offsets]), np.array(sizes) + TINY
