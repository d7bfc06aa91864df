"""Currents that a switch or a diode leaves no path, and capacitors that a switch shorts."""

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import TINY, Array, Mask, largest
from dolfinx_hmm.columns import CURRENT, VOLTAGE
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.march.outlook import Outlook
from dolfinx_hmm.march.progress import Progress
from dolfinx_hmm.periodic.measures import MINOR
from dolfinx_hmm.supplies.elements import LEAST_RESISTANCE, Valve
from dolfinx_hmm.supplies.equations import CircuitEquations

LEAKAGE_ONLY = 0.5
"""A cut that takes less than this share of the magnetic energy leaves the main flux a path."""

SHORTED = 1e-3
"""The share of the circuit's voltage that an ideal valve drops only if it shorts something."""

BREAKDOWN = 1e7
"""In V. Only a current that is forced through a blocking valve gives so much."""


def _listed(names: list[str], chosen: Mask) -> str:
    return " and ".join(repr(name) for name, is_in in zip(names, chosen, strict=True) if is_in)


def spark(progress: Progress, time: float, conducting: Mask) -> Array:
    """The energy that each valve takes in the short step to `time`, in which something jumps.

    A real switch takes it in an arc, in an avalanche or in its resistance.

    Raises:
        InputError: If a winding or an inductor loses most of its energy so.
    """
    state = progress.simulation.macro.state
    circuit = progress.simulation.macro.device.network.equations
    assert state.valves is not None
    valves, outlook = circuit.valves, Outlook(circuit, state)
    acting = valves.switches & (conducting != state.valves.conducting)
    before, after = outlook.y, outlook.at(time, conducting)
    count = len(circuit.names)

    inductive = np.isin(np.arange(circuit.size), circuit.states) & ~circuit.charges
    held, lost = (outlook.energies(y * inductive).sum() for y in (before, after - before))
    sizes = np.maximum(state.valves.peaks.max(axis=0), MINOR * largest(state.valves.peaks))
    has_fallen = np.abs(before[:count]) - np.abs(after[:count]) > MINOR * sizes
    if (cut := inductive[:count] & has_fallen).any() and (opened := acting & ~conducting).any():
        words = (
            f"The current of {_listed(circuit.names, cut)} has no path left when "
            f"{_listed(valves.names, opened)} opens"
        )
        if lost > LEAKAGE_ONLY * held:
            raise InputError(
                f"{words}, at t = {state.time:.6g} s. Give it one through a diode or a resistor, "
                "or check the directions of the diodes and the windings."
            )
        progress.warn(
            f"{words}. The energy of its leakage field is counted as the switch's loss, and the "
            "peak and rms voltages mean nothing. For those, add a clamp or a snubber."
        )
    return np.asarray(acting * outlook.energies(after - before).sum() / (acting.sum() + TINY))


def shorted_valves(problem: Problem, summary: Json) -> list[str]:
    """A warning for each ideal one that carries a current which only a resistance could limit."""
    peaks = summary.get("peak", {})
    volts = max((peaks.get(VOLTAGE.of(name), 0.0) for name in problem.circuit), default=0.0)
    return [
        f"'{name}' has no resistance, and shorts a source or a charged capacitor. So its peak and "
        "rms currents mean nothing. Give it its resistance, or check the circuit."
        for name, valve in problem.circuit.items()
        if isinstance(valve, Valve)
        and not valve.resistance
        and LEAST_RESISTANCE * peaks.get(CURRENT.of(name), 0.0) > SHORTED * volts
    ]


def refuse_blocked_currents(circuit: CircuitEquations, state: MacroState) -> None:
    assert state.circuit is not None
    voltages = circuit.valves.readings(state.circuit.levels[0][0])[1]
    if (forced := np.abs(voltages) > BREAKDOWN).any():
        raise InputError(
            f"At t = {state.time:.6g} s a current is forced through "
            f"{_listed(circuit.valves.names, forced)}, which blocks it. Give it another path, or "
            "check the directions of the diodes."
        )
