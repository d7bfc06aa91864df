"""A machine as its three-phase supply sees it.

Three values that add up to zero are one complex number d + jq, which is constant for balanced
sines. The magnets' flux lies along d, and their voltage along q. Its size is a phase's peak.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from dolfinx_hmm.arrays import Array, Phasors
from dolfinx_hmm.device.phases import leg_currents
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.supplies.elements import Element
from dolfinx_hmm.supplies.three_phase import LEGS, ThreePhase, ThreePhaseCurrent
from dolfinx_hmm.supplies.waveforms import Periodic


def lead_of(value: complex) -> float:
    """In degrees: how far a current or a voltage is ahead of the q axis."""
    return math.degrees(cmath.phase(value / 1j))


def power_factor(voltage: complex, current: complex) -> float:
    """It is negative for a generator."""
    return math.cos(cmath.phase(voltage) - cmath.phase(current))


@dataclass(frozen=True)
class Terminals:
    """Those of a machine's only three-phase supply.

    Attributes:
        name: The supply's.
        omega: Its angular frequency.
        phases: At t = 0, of each terminal's sine along q. With no `lead`, that is the supply's own.
        shares: For each element that it feeds, the current in it if 1 A enters each terminal and
            leaves by the other two. They hold as far as the wiring alone tells them.
    """

    name: str
    supply: ThreePhase
    omega: float
    phases: Array
    shares: dict[str, Array]

    @classmethod
    def of(cls, problem: Problem) -> "Terminals | None":
        """None unless there is one such supply, and it alternates."""
        parts = problem.given.circuit
        supplies = {name: part for name, part in parts.items() if isinstance(part, ThreePhase)}
        if problem.machine is None or len(supplies) != 1:
            return None
        ((name, supply),) = supplies.items()
        first, second = (problem.circuit[f"{name}_{leg}"].waveform for leg in LEGS[:2])  # type: ignore[attr-defined]
        if not isinstance(first, Periodic):
            return None
        phases = first.phase + (second.phase - first.phase) * np.arange(3) - (supply.lead or 0)
        others = {name: part for name, part in parts.items() if isinstance(part, Element)}
        return cls(name, supply, 2 * np.pi * first.frequency, phases, leg_currents(supply, others))

    def in_axes(self, values: Array | Phasors, angle: float) -> complex:
        """Of a value for each terminal, once the supply has turned through an `angle`."""
        return complex(-2 / 3 * values @ np.exp(-1j * (angle + self.phases)))

    def of_terminals(self, value: complex, angle: float) -> Array:
        """The inverse of `in_axes`."""
        return np.asarray(-(value * np.exp(1j * (angle + self.phases))).real)

    def from_elements(self, values: dict[str, float] | dict[str, complex]) -> Phasors:
        """Each terminal's voltage or flux linkage from the star point, by Tellegen's theorem."""
        return np.asarray(sum(self.shares[name] * value for name, value in values.items()) / 1.5)

    def current_share(self, name: str) -> float:
        """The peak in an element, for 1 A in the terminals."""
        return float(abs(self.shares[name] @ np.exp(1j * self.phases)) / 1.5)


def only_supply(problem: Problem, purpose: str) -> tuple[str, ThreePhase]:
    """With its name."""
    supplies = [(n, p) for n, p in problem.given.circuit.items() if isinstance(p, ThreePhase)]
    if problem.machine is None or len(supplies) != 1:
        raise InputError(
            f"{purpose} needs a machine with a [motion] and one three-phase supply in its "
            f"[circuit], and this device has {len(supplies) or 'none'}."
        )
    return supplies[0]


def on_currents(supply: ThreePhase, current: complex) -> ThreePhaseCurrent:
    """In its place, and locked to the rotor."""
    return ThreePhaseCurrent(supply.nodes, abs(current), lead=lead_of(current), **supply.poles)
