"""A skewed machine as slices along its depth, each with its rotor turned a little further."""

import copy
import math

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.device.motion import MOST_SLICES
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.sources import VoltageCoil
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.supplies.elements import CurrentSource, VoltageSource, Winding
from dolfinx_hmm.supplies.three_phase import ThreePhase

IN_FUNDAMENTAL, IN_RIPPLE = 2e-3, 0.025
"""What slices may leave of an error in the fundamental, and of the first harmonic of a ripple."""

HARMONICS = np.arange(1, 9)
"""Of a ripple. They are taken to fall with the square of their order."""


def refuse_coupled_slices(problem: Problem) -> None:
    """Each slice is solved alone, so the sources must dictate the current in every winding."""
    advice = "Feed the windings with currents, in star, or leave skew out."
    if problem.given.cages:
        raise InputError("skew is not for a cage, whose bars would couple the slices.")
    on_voltage = [problem.name(t) for t, s in problem.sources.items() if isinstance(s, VoltageCoil)]
    on_voltage += [n for n, e in problem.circuit.items() if isinstance(e, VoltageSource)]
    if on_voltage:
        raise InputError(
            f"skew is for given currents, and '{on_voltage[0]}' is a voltage, which would couple "
            f"the slices. {advice}"
        )
    elements = [(n, e) for n, e in problem.circuit.items() if not isinstance(e, CurrentSource)]
    joined = DisjointSet(node for _, element in elements for node in element.nodes)
    for name, element in sorted(elements, key=lambda pair: isinstance(pair[1], Winding)):
        if not joined.merge(*element.nodes) and isinstance(element, Winding):
            raise InputError(
                f"skew is for given currents, and the winding '{name}' closes a loop, as in a "
                f"delta, in parallel paths or on a load. That would couple the slices. {advice}"
            )


def _centres(count: int) -> Array:
    return (np.arange(count) + 0.5) / count - 0.5


def slice_angles(problem: Problem) -> Array:
    """From the drawing, in radians. By default so many that they pass for a continuous skew."""
    machine = problem.machine
    assert machine is not None
    skew = math.radians(machine.motion.skew)
    if not skew:
        return np.zeros(1)
    given = [p.pole_pairs for p in problem.given.circuit.values() if isinstance(p, ThreePhase)]
    pairs = machine.poles[0] if machine.poles else next(filter(None, given), 1)
    if abs(skew) * pairs > math.pi:
        raise InputError(
            f"skew = {machine.motion.skew:g} is more than one pole, which has {180 / pairs:g}°. "
            "Give it in mechanical degrees."
        )
    if machine.motion.slices:
        return skew * _centres(machine.motion.slices)
    # The ripples of three phases, and of cogging.
    ripples = np.outer([6 * pairs, math.lcm(2 * pairs, machine.teeth or 1)], HARMONICS)
    orders = np.append(pairs, ripples)
    allowed = np.append(IN_FUNDAMENTAL, np.tile(IN_RIPPLE * HARMONICS**2, 2))
    for count in range(3, MOST_SLICES, 2):
        factors = np.cos(np.outer(orders, skew * _centres(count))).mean(axis=1)
        if (np.abs(factors - np.sinc(orders * skew / (2 * np.pi))) <= allowed).all():
            break
    return skew * _centres(count)


def one_slice(problem: Problem, angle: float) -> Problem:
    """As a machine with no skew, and with the currents of the whole. Collective."""
    assert problem.machine is not None
    motion = problem.machine.motion.at(problem.machine.motion.rpm)
    motion.angle += math.degrees(angle)
    circuit = dict(problem.given.circuit)
    for name, part in circuit.items():
        if isinstance(part, ThreePhase) and part.lead is not None:
            pairs = part.pole_pairs or (problem.machine.poles or [0])[0]
            circuit[name] = supply = copy.copy(part)
            supply.lead = part.lead - pairs * angle * (-1 if motion.rpm < 0 else 1)
    return problem.changed(motion=motion, circuit=circuit)
