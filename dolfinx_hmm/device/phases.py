"""Three-phase supplies in a device's circuit: their star points, and their angle to the rotor."""

import cmath
import math
from collections.abc import Mapping

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from dolfinx_hmm.device.machine import Machine
from dolfinx_hmm.device.sources import Source
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.supplies.elements import GROUND, CurrentSource, Element, Resistor, Winding
from dolfinx_hmm.supplies.equations import CircuitEquations
from dolfinx_hmm.supplies.three_phase import ThreePhase, ThreePhaseCurrent

THIRD = 2 * math.pi / 3

UNBALANCED = 0.1
"""The share by which the three phases' axes may differ from a symmetric set."""

FEEBLE = 0.2
"""A winding factor below this shows that the winding has other poles than the rotor."""


def _is_grounded(supply: ThreePhase, others: Mapping[str, Element]) -> bool:
    sets = DisjointSet([GROUND, *supply.nodes, *(n for e in others.values() for n in e.nodes)])
    for element in others.values():
        sets.merge(*element.nodes)
    return any(sets.connected(node, GROUND) for node in supply.nodes)


def _phase_turns(
    supply: ThreePhase, others: Mapping[str, Element], sources: Mapping[int, Source], leg: int
) -> dict[int, float]:
    """Each region's ampere-turns when 1 A enters one terminal, and leaves by the other two.

    All elements count as equal resistors, so a star and a delta both get their own shares.
    """
    test: dict[str, Element] = {name: Resistor(e.nodes, 1.0) for name, e in others.items()}
    for k, node in enumerate(supply.nodes):
        test[f" {k}"] = CurrentSource((GROUND, node), 1.0 if k == leg else -0.5, math.cos)
    equations = CircuitEquations(test, {f" {k}": 0 for k in range(3)}, 1)
    currents = equations.direct_solution(equations.sources @ np.ones(1))
    return {
        tag: current * sign * sources[tag].signed_turns
        for element, current in zip(others.values(), currents, strict=False)
        if isinstance(element, Winding) and abs(current) > 1e-9
        for tag, sign in element.regions.items()
        if tag in sources
    }


def _poles(supply: ThreePhase, machine: Machine) -> tuple[int, float]:
    if supply.pole_pairs is not None and supply.d_axis is not None:
        return supply.pole_pairs, supply.d_axis
    if machine.poles is None:
        raise InputError("The rotor has no magnets, so lead needs pole_pairs and d_axis.")
    if supply.pole_pairs not in (None, machine.poles[0]):
        raise InputError(
            f"The magnets make {machine.poles[0]} pole pairs, not {supply.pole_pairs}. Check their "
            "magnetization and the periodic sides, or give d_axis too."
        )
    return machine.poles[0], machine.poles[1] if supply.d_axis is None else supply.d_axis


def _locked(
    supply: ThreePhase,
    others: Mapping[str, Element],
    sources: Mapping[int, Source],
    machine: Machine | None,
) -> tuple[float, list[float]]:
    """The frequency and the phases that keep the supply's lead."""
    if machine is None or supply.lead is None:
        raise InputError("lead is an angle to the rotor, and needs [motion]. Else give frequency.")
    pairs, d_axis = _poles(supply, machine)
    turns = [_phase_turns(supply, others, sources, leg) for leg in range(3)]
    if any(map(machine.turns_with_rotor, turns[0])):
        raise InputError("With lead, its windings must be in the stator.")
    a, b, c = (machine.winding_harmonic(each, pairs) for each in turns)
    way = 1 if (b * a.conjugate()).imag > 0 else -1
    mean = (a + b * cmath.exp(-1j * way * THIRD) + c * cmath.exp(1j * way * THIRD)) / 3
    strength = abs(mean) / (sum(map(abs, turns[0].values())) or 1)
    if strength < FEEBLE or max(abs(abs(axis / mean) - 1) for axis in (a, b, c)) > UNBALANCED:
        raise InputError(
            f"Its windings make no three-phase field of {2 * pairs} poles. Check their nodes, the "
            "signs of their regions, and whether the sides are periodic or antiperiodic."
        )
    # Its linkage goes with sin(axis − pairs × (d_axis + the rotor's angle)).
    first = pairs * (machine.start_angle + d_axis) - cmath.phase(mean) - math.pi / 2
    sense = -1 if machine.speed < 0 else 1
    phases = [sense * (first - way * leg * THIRD) + supply.lead for leg in range(3)]
    return pairs * abs(machine.speed) / (2 * math.pi), phases


def phase_sources(
    name: str,
    supply: ThreePhase,
    others: Mapping[str, Element],
    sources: Mapping[int, Source],
    machine: Machine | None,
) -> dict[str, Element]:
    """A supply's elements. Its star point is the ground only if its load has none."""
    try:
        if loose := [n for n in supply.nodes if not any(n in e.nodes for e in others.values())]:
            raise InputError(f"Nothing is on its node '{loose[0]}'. Check its spelling.")
        grounded = _is_grounded(supply, others)
        found: dict[str, Element] = {}
        if isinstance(supply, ThreePhaseCurrent) and not grounded:
            # It has no star point. This gives its nodes a potential, and carries no current.
            found[f"{name}_ground"] = Resistor((supply.nodes[-1], GROUND), 1.0)
        if (frequency := supply.frequency) is None:
            joined = {n: e for n, e in others.items() if e.nodes[0] != e.nodes[1]}
            frequency, phases = _locked(supply, joined, sources, machine)
        else:
            phases = [supply.phase - leg * THIRD for leg in range(3)]
        return found | supply.elements(
            name, f"{name} star" if grounded else GROUND, frequency, phases
        )
    except InputError as error:
        raise InputError(f"The supply '{name}': {error}") from error
