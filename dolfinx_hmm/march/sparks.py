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
from dolfinx_hmm.supplies.elements import IDLE, LEAST_RESISTANCE, Valve
from dolfinx_hmm.supplies.equations import CircuitEquations

LEAKAGE_ONLY = 0.5
"""A cut that takes less than this share of the magnetic energy leaves the main flux a path."""

DISCHARGED = 0.05
"""The share of the circuit's voltage by which a capacitor's may change in the shortest step."""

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
    energy = outlook.energies(after - before).sum()
    # On its way to a steady state, a search may pass through currents that have no path.
    if acting.any() and not (progress.search and progress.search.is_far):
        _judge_cut(progress, outlook, after, _listed(valves.names, acting & ~conducting))
        _judge_discharge(progress, outlook, after, _listed(valves.names, acting & conducting))
    return np.asarray(acting * energy / (acting.sum() + TINY))


def _judge_cut(progress: Progress, outlook: Outlook, after: Array, opened: str) -> None:
    circuit, before, state = outlook.circuit, outlook.y, progress.simulation.macro.state
    assert state.valves is not None
    count, peaks = len(circuit.names), state.valves.peaks[:, 0].max(axis=0)
    inductive = np.isin(np.arange(circuit.size), circuit.states) & ~circuit.charges
    least = max(MINOR * largest(peaks), IDLE * largest(circuit.voltages @ before) / MINOR**2)
    has_fallen = np.abs(before[:count]) - np.abs(after[:count]) > MINOR * np.maximum(peaks, least)
    if not (opened and (cut := inductive[:count] & has_fallen).any()):
        return
    words = f"The current of {_listed(circuit.names, cut)} has no path left when {opened} opens"
    held, lost = (outlook.energies(y * inductive).sum() for y in (before, after - before))
    if lost > LEAKAGE_ONLY * held:
        raise InputError(
            f"{words}, at t = {state.time:.6g} s. Give it one through a diode or a resistor, such "
            "as a diode backwards across the switch. Or check the switches' timing, and the "
            "directions of the diodes and the windings."
        )
    progress.warn(
        f"{words}. The energy of its leakage field is counted as the switch's loss, and the peak "
        "and rms voltages mean nothing. For those, add a clamp or a snubber."
    )


def _judge_discharge(progress: Progress, outlook: Outlook, after: Array, closed: str) -> None:
    circuit = outlook.circuit
    charged = circuit.charges[: len(circuit.names)]
    volts, changes = (circuit.voltages @ y for y in (outlook.y, after - outlook.y))
    if closed and (shorted := charged & (np.abs(changes) > DISCHARGED * largest(volts))).any():
        progress.warn(
            f"When {closed} closes, it charges or empties {_listed(circuit.names, shorted)} faster "
            "than the steps can follow. That loss is counted, but the switch's peak and rms "
            "currents are too low. For those, put a resistor in series with the capacitor."
        )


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
