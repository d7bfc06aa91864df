"""A small machine whose magnets are set into its rotor. As a script, it maps one on all ranks."""

import sys

from mpi4py import MPI

import numpy as np
from machines import (
    AIR,
    BELTS,
    GAP,
    IRON,
    RADII,
    ROTOR,
    STATOR,
    machine,
    polar_mesh,
    slotted_stator,
    windings,
)
from support import NO_FIELDS

import dolfinx_hmm as hmm

NODES = list("abc")
ONE_CORE = hmm.SolverOptions(threads=1)
LIMITS = {"current_limit": 30, "dc_voltage": 140, "max_rpm": 8000}
MAGNET = hmm.Magnet(0.7)


def currents(current=10, lead=0, **poles):
    return hmm.ThreePhaseCurrent(NODES, current, lead=lead, **poles)


def salient(supply=None, rpm=3000, iron=IRON, magnet=MAGNET, *, ohms=0.3, slots=hmm.AIR, **options):
    """With `magnet=None` it has air in their place. `options` also has those of the `Motion`."""
    lopsided = options.pop("lopsided", False)

    def tag(r, angle):
        off = angle % 90 - 45
        surface = np.where(abs(off) < 22.5, 30, np.where(lopsided & (off > 0), AIR, ROTOR))
        return np.select([r < 0.026, r < 0.03], [ROTOR, surface], slotted_stator(r, angle))

    regions = {ROTOR: iron, STATOR: iron, AIR: hmm.AIR} | dict.fromkeys(BELTS, slots)
    regions[30] = hmm.AIR
    if magnet is not None:
        segments = options.pop("segments", None)
        regions[30] = hmm.Region(magnet, magnetization="outward", segments=segments)
    sources, circuit = windings(4, "star", ohms)
    if options.pop("delta", False):
        for winding, node in zip(circuit.values(), "bca", strict=True):
            winding.nodes = winding.nodes[0], node
    if getattr(slots, "solid", False):
        sources = dict.fromkeys(sources, hmm.Turns(1))
    motion = {key: options.pop(key) for key in ("skew", "slices", "angle") if key in options}
    circuit |= {"supply": supply or currents()} | options.pop("circuit", {})
    mesh = polar_mesh(RADII, 24, tag, 4)
    options |= {"sources": sources, "circuit": circuit, "motion": hmm.Motion(rpm, GAP, **motion)}
    return machine(mesh, regions, -1, depth=0.05, **options)


def steady(problem, **arguments):
    return hmm.solve(problem, period="auto", **{"store": NO_FIELDS} | arguments).summary


if __name__ == "__main__":
    WORLD, FOLDER = MPI.COMM_WORLD, sys.argv[2]
    if sys.argv[1] == "map":
        hmm.efficiency_map(salient(comm=WORLD), **LIMITS, out=FOLDER, resume=True)
    else:
        MAGNETS = {"magnet": hmm.Magnet(0.7, conductivity=6.7e5), "segments": 4}
        SUPPLY = hmm.ThreePhaseCurrent(NODES, torque=2.0)
        PROBLEM = salient(SUPPLY, comm=WORLD, skew=20, slices=2, **MAGNETS)
        hmm.solve(PROBLEM, period="auto", out=FOLDER, resume=True, checkpoint_interval=0)
