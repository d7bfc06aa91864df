"""Where a run's mean power goes, and a machine's efficiency."""

import math
from collections.abc import Callable, Mapping

from dolfinx_hmm import columns
from dolfinx_hmm.aliases import Json
from dolfinx_hmm.columns import Quantity
from dolfinx_hmm.device.regions import Region
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.materials.law import HistoryLaw
from dolfinx_hmm.results.machines import efficiency_of

UNSETTLED = 0.1
"""While the stored energy changes by over this share of the loss, there is no efficiency."""

IDLE = 1e-6
"""Terminals that pass under this share of the shaft's power are open, or shorted."""


def undamped_powers(
    means: Mapping[str, float], growth: Callable[[Quantity], float]
) -> dict[str, float]:
    """The means of the powers into stored energy, from the `growth` of that energy.

    A time scheme damps a little of all that is stored and given back. In a choke with a low loss,
    the columns' own means would hold more of that than of the loss.
    """

    def mean(quantity: Quantity) -> float:
        return means.get(quantity.name, 0.0)

    lost = mean(columns.HYSTERESIS_LOSS) + mean(columns.EXCESS_LOSS)
    magnetic = growth(columns.MAGNETIC_ENERGY) + lost
    taken = mean(columns.INPUT_POWER) - mean(columns.MAGNETIC_POWER) + magnetic
    found = {columns.MAGNETIC_POWER.name: magnetic, columns.INPUT_POWER.name: taken}
    if columns.SUPPLY_POWER.name in means:
        stored = growth(columns.CIRCUIT_ENERGY)
        if math.isnan(stored):  # An older checkpoint lacks that column.
            stored = mean(columns.STORAGE_POWER)
        heat = mean(columns.OHMIC_LOSS) + sum(map(mean, columns.CIRCUIT_HEAT))
        found[columns.STORAGE_POWER.name] = stored
        found[columns.SUPPLY_POWER.name] = taken + heat + stored
    return found


def _has_hysteresis(region: Region) -> bool:
    return any(isinstance(material.law, HistoryLaw) for material in region.materials)


def left_out(device: DiscreteDevice, means: Mapping[str, float], rms: Json) -> list[str]:
    """The losses that the model lacks, in all of their regions or in some."""
    problem = device.problem
    found: list[str] = []

    def lacks(kind: str, parts: Mapping[str, bool]) -> None:
        missing = [name for name, has_it in parts.items() if not has_it]
        if len(missing) == len(parts) > 0:
            found.append(kind)
        elif missing:
            found.append(f"{kind} in {', '.join(map(repr, missing))}")

    def can_lose(tag: int) -> bool:
        return columns.CORE_LOSS.of(problem.name(tag)) in means

    windings = device.network.resistances
    currents = {name: rms.get(columns.CURRENT.of(name), 1.0) for name in windings}
    least = IDLE * max(currents.values(), default=0.0)
    lacks("winding loss", {n: bool(ohms) for n, ohms in windings.items() if currents[n] > least})
    iron = {tag: region for tag, region in problem.regions.items() if region.soft}
    lacks("iron loss", {problem.name(tag): can_lose(tag) for tag in iron})
    lossy = filter(can_lose, iron)
    lacks("hysteresis", {problem.name(tag): _has_hysteresis(iron[tag]) for tag in lossy})
    lacks("magnet loss", {problem.name(tag): can_lose(tag) for tag in problem.magnets})
    return [*found, *["your terms"] * device.own.has_terms, "friction"]


def terminal_power(means: Mapping[str, float]) -> float:
    """Into the windings, from the columns' own means. It is zero if they are open or shorted."""
    if columns.SUPPLY_POWER.name in means:
        heat = sum(means.get(kind.name, 0.0) for kind in columns.CIRCUIT_HEAT)
        return means[columns.SUPPLY_POWER.name] - heat
    return means[columns.INPUT_POWER.name] + means.get(columns.OHMIC_LOSS.name, 0.0)


def efficiency(
    device: DiscreteDevice, means: Mapping[str, float], rms: Json, terminals: float, growth: float
) -> Json:
    """A summary's entries, if the machine turns power from its terminals into work, or back.

    It comes from the losses, which are known better than the difference of two powers is.
    `terminals` is the `terminal_power`, and `growth` that of the stored energy.
    """
    shaft = means.get(columns.MECHANICAL_POWER.name, 0.0)
    lost = sum(means.get(part.name, 0.0) for part in columns.LOSS_PARTS)
    is_motor = shaft > 0
    if not lost or abs(growth) > UNSETTLED * lost or (not is_motor and lost >= -shaft):
        return {}
    if terminals * shaft <= IDLE * shaft**2:
        return {}
    share = float(efficiency_of(shaft, lost))
    return {"efficiency": share, "efficiency_leaves_out": left_out(device, means, rms)}
