"""A squirrel cage: solid bars between two end rings."""

from collections.abc import Sequence

import numpy as np

from dolfinx_hmm.arrays import Indices
from dolfinx_hmm.device.sides import Sector
from dolfinx_hmm.errors import InputError, count, number, positive
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.fem.outline import polar_angle
from dolfinx_hmm.linalg.graphs import components
from dolfinx_hmm.supplies.elements import GROUND, Bar, Element, RingSegment


class Cage:
    """A part of a circuit that needs no nodes. Its bars are joined in the order of their angles.

    Args:
        regions: The tags of the bars. Each connected piece of them is one.
        ring_resistance: Of one end ring between two neighbouring bars, in ohms.
        ring_inductance: Likewise, in henries.
    """

    def __init__(
        self, regions: Sequence[int], ring_resistance: float, ring_inductance: float = 0.0
    ) -> None:
        if not isinstance(regions, list | tuple) or not regions:
            raise InputError(f"regions must be a list of the bars' groups, not {regions!r}.")
        self.regions = list(dict.fromkeys(count("A bar's tag", t, 0, 2**31) for t in regions))
        self.ring_resistance = positive("ring_resistance", ring_resistance)
        self.ring_inductance = number("ring_inductance", ring_inductance, 0)

    def elements(self, name: str, bars: dict[str, int], sector: Sector) -> dict[str, Element]:
        """For its bars by name, in order. Like a winding, each stands for all sectors."""
        if len(bars) * sector.parts < 2 or (len(bars) < 2 and sector.sign > 0):
            raise InputError(f"The cage '{name}' has one bar only. Mesh two or more.")
        front, back = ([f"{name} {end} {k}" for k in range(len(bars))] for end in ("front", "back"))
        front[0] = GROUND
        found: dict[str, Element] = {
            bar: Bar(nodes, tag, name)
            for (bar, tag), *nodes in zip(bars.items(), front, back, strict=True)
        }
        # The next sector's first bar is this one's. With its sign turned, its ends are swapped.
        for ring in (front + back,) if sector.sign < 0 else (front, back):
            for nodes in zip(ring, [*ring[1:], ring[0]], strict=True):
                found[f"{name} ring {len(found)}"] = RingSegment(
                    nodes,
                    sector.parts * self.ring_resistance,
                    sector.parts * self.ring_inductance,
                    name,
                )
        return found


def bars_in_order(mesh: TaggedMesh, tags: Sequence[int]) -> list[tuple[int, Indices]]:
    """Each connected piece of these groups, counter-clockwise: its group, and its elements."""
    members, bars = mesh.members(), []
    for tag in tags:
        mine = members[members[:, 1] == tag, 0]
        piece = components(mesh.elements[mine], len(mesh.points))[mesh.elements[mine, 0]]
        bars += [(tag, mine[piece == k]) for k in np.unique(piece)]
    centres = np.array([mesh.points[mesh.elements[mine]].mean(axis=(0, 1)) for _, mine in bars])
    angles = polar_angle(centres) % (2 * np.pi)
    order = np.argsort(angles)
    # A sector may lie across the angle zero. It begins after the widest stretch with no bar.
    stretches = np.diff(angles[order], prepend=angles.max() - 2 * np.pi)
    first = stretches.argmax() if stretches.max() > 0.99 * np.pi else 0
    return [bars[k] for k in np.roll(order, -first)]
