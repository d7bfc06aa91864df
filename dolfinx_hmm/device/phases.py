"""Three-phase supplies in a device's circuit: their star points, and their angle to the rotor."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from dolfinx_hmm.arrays import Array, largest
from dolfinx_hmm.device.diagnosis import Diagnosis, Stator
from dolfinx_hmm.device.feeding import current_shares, signed_turns
from dolfinx_hmm.device.machine import Machine, settled_axis
from dolfinx_hmm.device.specification import Specification
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.supplies.elements import GROUND, CurrentSource, Element, Resistor, Winding
from dolfinx_hmm.supplies.three_phase import ThreePhase, ThreePhaseCurrent

THIRD = 2 * math.pi / 3


def _is_grounded(supply: ThreePhase, others: Mapping[str, Element]) -> bool:
    sets = DisjointSet([GROUND, *supply.nodes, *(n for e in others.values() for n in e.nodes)])
    for element in others.values():
        sets.merge(*element.nodes)
    return any(sets.connected(node, GROUND) for node in supply.nodes)


def leg_currents(supply: ThreePhase, others: Mapping[str, Element]) -> dict[str, Array]:
    """In each element that it feeds: if 1 A enters each terminal, and leaves by the other two."""
    others = {name: e for name, e in others.items() if e.nodes[0] != e.nodes[1]}
    test: dict[str, Element] = {name: Resistor(e.nodes, 1.0) for name, e in others.items()}
    legs = {f" {node}": CurrentSource((GROUND, node), 1.0, math.cos) for node in supply.nodes}
    shares = current_shares(test | legs, list(legs), list(others)) @ (1.5 * np.eye(3) - 0.5)
    return {name: its for name, its in zip(others, shares, strict=True) if largest(its) > 1e-9}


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
    device: Specification,
    machine: Machine | None,
) -> tuple[float, list[float]]:
    """The frequency and the phases that keep the supply's lead."""
    if machine is None or supply.lead is None:
        raise InputError("lead is an angle to the rotor, and needs [motion]. Else give frequency.")
    pairs, d_axis = _poles(supply, machine)
    fed = leg_currents(supply, others)
    currents = {name: its for name, its in fed.items() if isinstance(others[name], Winding)}
    turns = {name: signed_turns(others[name], device.sources) for name in currents}
    if not turns or any(machine.turns_with_rotor(tag) for each in turns.values() for tag in each):
        raise InputError("With lead, it must feed windings in the stator. Else give frequency.")
    shares = np.array(list(currents.values()))
    lagging = np.exp(-1j * THIRD * np.arange(3))
    stator = Stator(turns, currents=shares @ lagging)
    given = None if machine.poles and machine.poles[0] == pairs else pairs
    diagnosis = Diagnosis(machine, stator, device.name, given)
    if not diagnosis.is_balanced:
        raise InputError(diagnosis.cause() or diagnosis.mismatch())
    field = machine.field
    # A coil side's radial flux is a quarter of a wave behind it.
    of_field = [1j * field.at(field.of_winding(t), pairs).conjugate() for t in turns.values()]
    of_drawing = [machine.winding_harmonic(each, pairs) for each in turns.values()]
    a, b, _ = of_field @ shares
    way = 1 if (b * a.conjugate()).imag > 0 else -1
    axis = settled_axis(*(complex(each @ shares @ lagging**way) for each in (of_field, of_drawing)))
    # Its linkage goes with sin(axis − pairs × (d_axis + the rotor's angle)).
    first = pairs * (machine.start_angle + d_axis) - axis - math.pi / 2
    sense = -1 if machine.speed < 0 else 1
    phases = [sense * (first - way * leg * THIRD) + supply.lead for leg in range(3)]
    return pairs * abs(machine.speed) / (2 * math.pi), phases


def phase_sources(
    name: str,
    supply: ThreePhase,
    others: Mapping[str, Element],
    device: Specification,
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
            frequency, phases = _locked(supply, others, device, machine)
        else:
            phases = [supply.phase - leg * THIRD for leg in range(3)]
        star = f"{name} star" if grounded else GROUND
        return found | supply.elements(name, star, frequency, phases)
    except InputError as error:
        raise InputError(f"The supply '{name}': {error}") from error
