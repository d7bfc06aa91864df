"""Small machines on polar grids."""

from mpi4py import MPI

import numpy as np

import dolfinx_hmm as hmm
from dolfinx_hmm.device.gap import without
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.fem.outline import Outline, polar_angle

OUTER, START, END = 1, 2, 3
IRON = hmm.Material(hmm.Linear(1000))
ALUMINIUM = hmm.Material(hmm.Linear(1), 3.72e7)
SIDES = {1: hmm.Periodic, -1: hmm.Antiperiodic}


def polar_mesh(radii, count, tag, parts=1, first=0.0):
    """Triangles from the axis, in `count` slices of one of so many parts. Angles are in degrees."""
    angles = np.radians(first + np.linspace(0, 360 / parts, count + 1))
    points = np.multiply.outer(radii, np.column_stack([np.cos(angles), np.sin(angles)]))
    nodes = np.arange(points.size // 2).reshape(len(radii), -1)
    nodes[0] = 0
    if parts == 1:
        nodes[:, -1] = nodes[:, 0]
    a, b, c, d = nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]
    flip = np.arange(count) % 2 == 1  # So that the mesh has no sense of rotation.
    halves = [(a, b, np.where(flip, d, c)), (np.where(flip, b, a), c, d)]
    elements = np.concatenate([np.stack(half, axis=-1).reshape(-1, 3) for half in halves])
    r, angle = np.meshgrid(
        (radii[1:] + radii[:-1]) / 2, (angles[1:] + angles[:-1]) / 2, indexing="ij"
    )
    tags = np.tile(tag(r, np.degrees(angle)).ravel(), 2).astype(np.int32)
    whole = np.diff(np.sort(elements), axis=1).all(axis=1)
    used, elements = np.unique(elements[whole], return_inverse=True)
    mesh = TaggedMesh(points.reshape(-1, 2)[used], elements.reshape(-1, 3), tags[whole])
    rim = Outline(mesh)
    outer = np.isclose(np.linalg.norm(rim.edges, axis=-1), radii[-1]).all(axis=1)
    start = np.isclose(np.cos(polar_angle(rim.edges.mean(axis=1)) - angles[0]), 1)
    mesh.facets, mesh.facet_tags = rim.nodes, np.select([outer, start], [OUTER, START], END)
    return mesh


def layers(*spans):
    """Radii in metres, from pairs of an outer radius in millimetres and a count."""
    ends = [0, *(radius for radius, _ in spans)]
    steps = (np.linspace(a, b, n + 1)[1:] for a, (b, n) in zip(ends, spans, strict=False))
    return 1e-3 * np.concatenate([[0], *steps])


def machine(mesh, regions, sign=None, comm=MPI.COMM_SELF, outer=None, **options):
    boundaries = {OUTER: outer or hmm.FluxParallel()} | ({START: SIDES[sign](END)} if sign else {})
    present = {tag: region for tag, region in regions.items() if tag in mesh.tags}
    return hmm.Problem(
        *mesh.distribute(comm)[:3], regions=present, boundaries=boundaries, **options
    )


def team30(speed, fineness=1, parts=2, comm=MPI.COMM_SELF):
    """Its three-phase motor, at a speed in rad/s. Phase A goes in the region 10."""

    def tag(r, angle):
        belt, off = np.divmod(angle + 30, 60)
        coil = np.where(abs(off - 30) < 22.5, 10 + belt, 4)
        return np.select([r < 0.02, r < 0.03, r < 0.032, r < 0.052], [1, 2, 3, coil], 5)

    spans = (14, 2), (20, 4), (30, 5), (32, 1), (36, 1), (52, 2), (57, 1)
    radii = layers(*((radius, count * fineness) for radius, count in spans))
    mesh = polar_mesh(radii, 96 * fineness // parts, tag, parts, -30)
    regions = {1: hmm.Material(hmm.Linear(30), 1.6e6), 2: ALUMINIUM, 4: hmm.AIR}
    regions |= {5: hmm.Material(hmm.Linear(30))} | dict.fromkeys(range(10, 16), hmm.AIR)
    sources = {
        10 + k: hmm.Source(3.1e6 * 2**0.5, hmm.Sine(60, phase_degrees=-60 * k))
        for k in range(6 // parts)
    }
    motion = hmm.Motion(speed * 30 / np.pi, 3)
    sign = -1 if parts == 2 else None
    return machine(mesh, regions, sign, comm, hmm.Open(), sources=sources, motion=motion, degree=2)


def team30_results(result):
    """The torque, the voltage of a turn, the rotor's loss and its steel's, in the half model."""
    means, rms = result.summary["means"], result.summary["rms"]
    return np.array([means["torque"], rms["voltage_10"], means["core_loss"], means["core_loss_1"]])


ROTOR, MOVING, GAP, AIR, STATOR = range(1, 6)
BELTS = range(10, 22)


def slotted_stator(r, angle):
    """Twelve slots, for four poles."""
    slot, off = np.divmod(angle, 30)
    slots = np.where(abs(off - 15) < 7.5, 10 + slot % 12, STATOR)
    return np.select([r < 0.0305, r < 0.0315, r < 0.032, r < 0.04], [AIR, GAP, AIR, slots], STATOR)


RADII = layers((12, 1), (26, 2), (30, 2), (30.5, 1), (31.5, 1), (32, 1), (40, 2), (48, 1))


def windings(parts, star="0", resistance=1.0):
    """Three in star, from the nodes a, b and c. Their field turns counter-clockwise."""
    turns, found = {}, {}
    for name, node, first in zip("UVW", "abc", (0, 2, 4), strict=True):
        slots = {10 + (first + 3 * pole) % 12: (-1) ** pole for pole in range(4)}
        regions = {tag: sign for tag, sign in slots.items() if tag < 10 + 12 // parts}
        turns |= dict.fromkeys(regions, hmm.Turns(40))
        found[name] = hmm.Winding([node, star], regions, resistance)
    return turns, found


def magnet_motor(supply=None, parts=4, rpm=3000, iron=IRON, magnet=None, band=False, **options):
    """Four poles of magnets on the rotor's surface. The first is the region 30, at 45°."""

    def tag(r, angle):
        pole, off = np.divmod(angle, 90)
        surface = np.where(abs(off - 45) < 37.5, 30 + pole % 4, AIR)
        return np.select([r < 0.026, r < 0.03], [ROTOR, surface], slotted_stator(r, angle))

    mesh, magnet = polar_mesh(RADII, 96 // parts, tag, parts), magnet or hmm.Magnet(1.1)
    regions = {ROTOR: iron, STATOR: iron} | dict.fromkeys([AIR, *BELTS], hmm.AIR)
    for pole in range(4):
        regions[30 + pole] = hmm.Region(magnet, magnetization=("outward", "inward")[pole % 2])
    sources, circuit = windings(parts, "star" if isinstance(supply, hmm.ThreePhaseVoltage) else "0")
    if supply is not None:
        options |= {"sources": sources, "circuit": circuit | {"supply": supply}}
    mesh = without(mesh, mesh.tags == GAP) if band else mesh
    motion = hmm.Motion(rpm, None if band else GAP, angle=options.pop("angle", 0))
    sign = options.pop("sign", {4: -1, 2: 1, 1: None}[parts])
    return machine(mesh, regions, sign, motion=motion, depth=0.05, **options)


def cage_motor(slip, parts=4, ring=(2e-6, 5e-9), **options):
    """Sixteen bars in four poles, in a field of 50 Hz that has hardly any harmonics."""

    def tag(r, angle):
        bars = np.where(abs(angle % 22.5 - 11.25) < 3.75, MOVING, ROTOR)
        inner = [ROTOR, bars, AIR, GAP, AIR, 100 + angle // 7.5]
        return np.select(
            [r < x for x in (0.026, 0.03, 0.0305, 0.0315, 0.032, 0.036)], inner, STATOR
        )

    sources = {
        100 + k: hmm.Source(1e7, hmm.Sine(50, phase_degrees=-15 * k)) for k in range(48 // parts)
    }
    regions = {ROTOR: IRON, STATOR: IRON, MOVING: ALUMINIUM} | dict.fromkeys(
        [AIR, *sources], hmm.AIR
    )
    mesh, sign = polar_mesh(RADII, 96 // parts, tag, parts), {4: -1, 2: 1, 1: None}[parts]
    options |= {"circuit": {"cage": hmm.Cage([MOVING], *ring)}, "sources": sources}
    return machine(
        mesh, regions, sign, motion=hmm.Motion(1500 * (1 - slip), GAP), depth=0.05, **options
    )
