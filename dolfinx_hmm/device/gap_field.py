"""The field that each magnet and each coil side makes in a machine's gap.

It tells the poles and the phases' axes before there is a supply to run the machine with. So it is
a rough one, of the first degree and in linear iron. The rotor and the stator each face ideal iron.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from dolfinx_hmm.arrays import Array, Indices, Phasors, inner
from dolfinx_hmm.device.gap import Gap
from dolfinx_hmm.device.regions import Region
from dolfinx_hmm.device.sides import Seam, Sector
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.fem.outline import arcs, cross, nearest_on, polar_angle
from dolfinx_hmm.materials.magnet import Magnet

MOST_POLE_PAIRS = 200

IRON = 200
"""Its relative permeability: high enough to guide the flux, and low enough to let a buried magnet's
pass the bridges, which in truth saturate."""

HELD, LEAK = 1e6, 1e-10
"""Beside air's stiffness: the penalty that holds a node, and what fixes a free constant."""


class GapField(NamedTuple):
    """Harmonics B of the radial flux density, which is the real part of Σ B exp(i order θ).

    Attributes:
        orders: Those that the sector allows.
        of_magnets: By the region's tag.
        of_turns: Likewise, for one ampere-turn along z.
    """

    orders: Indices
    of_magnets: dict[int, Phasors]
    of_turns: dict[int, Phasors]

    def of_winding(self, turns: Mapping[int, float]) -> Phasors:
        """For one ampere in the regions' signed turns."""
        fields = [count * self.of_turns[tag] for tag, count in turns.items()]
        return sum(fields, np.zeros(len(self.orders), dtype=complex))

    def at(self, harmonics: Phasors | Array, order: int) -> complex:
        """One of them, which is zero if the sector does not allow it."""
        return complex(harmonics[self.orders == order].sum())

    def strongest(self, harmonics: Phasors | Array) -> int:
        """Its order."""
        return int(self.orders[np.abs(harmonics).argmax()])


def _triangles(mesh: TaggedMesh) -> tuple[Indices, Indices]:
    """Their nodes, and their tags. A quadrilateral makes two."""
    if mesh.shape == "triangle":
        return mesh.elements, mesh.tags
    return np.vstack([mesh.elements[:, :3], mesh.elements[:, 1:]]), np.tile(mesh.tags, 2)


def _ties(nodes: KDTree, seam: Seam, sign: int) -> sp.csr_array:
    """Rows that are zero if each node of one side has the potential at its image."""
    x = seam.follower.reshape(-1, 2)
    edge, share, _ = nearest_on(seam.leader, seam.image(x))
    columns = np.column_stack([nodes.query(x)[1], nodes.query(seam.leader[edge])[1]])
    values = np.column_stack([np.ones(len(x)), -sign * (1 - share), -sign * share])
    rows = np.arange(len(x)).repeat(3)
    return sp.csr_array((values.ravel(), (rows, columns.ravel())), (len(x), nodes.n))


def gap_field(
    mesh: TaggedMesh,
    regions: Mapping[int, Region],
    coils: Sequence[int],
    gap: Gap,
    seams: Sequence[Seam],
    walls: Indices,
    sector: Sector,
) -> GapField:
    """`coils` are the tags of regions with turns, and `walls` the nodes that no flux passes."""
    triangles, tags = _triangles(mesh)
    corners, size = mesh.points[triangles], len(mesh.points)
    opposite = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
    signed_areas = cross(opposite[:, 0], opposite[:, 1]) / 2
    areas = np.abs(signed_areas)
    curls = opposite / (2 * signed_areas[:, None, None])

    is_iron = np.isin(tags, [tag for tag, region in regions.items() if region.soft])
    weights = np.where(is_iron, areas / IRON, areas)
    blocks = np.einsum("e,eid,ejd->eij", weights, curls, curls)
    places = triangles.repeat(3, axis=1).ravel(), np.tile(triangles, 3).ravel()
    matrix = sp.csr_array((blocks.ravel(), places), (size, size))
    matrix += sp.diags_array(np.where(np.isin(np.arange(size), walls), HELD, LEAK))
    nodes = KDTree(mesh.points)
    for seam in seams:
        ties = _ties(nodes, seam, sector.sign)
        matrix += HELD * ties.T @ ties
    solve = splu(sp.csc_array(matrix)).solve

    lowest = sector.parts // 2 if sector.sign < 0 else sector.parts
    orders = np.arange(lowest, max(MOST_POLE_PAIRS, lowest) + 1, sector.parts)
    edges = np.vstack([gap.inner, gap.outer])
    tails, heads = nodes.query(edges)[1].T
    angles = arcs(edges)
    middles = polar_angle(edges[:, 0]) + angles / 2
    # The flux through an edge is the potential's rise along it, and is spread evenly over its arc.
    waves = np.exp(-1j * np.outer(orders, middles)) * np.sinc(np.outer(orders, angles) / 2 / np.pi)

    def harmonics(mine: Indices, loads: Array) -> Phasors:
        a = solve(np.bincount(triangles[mine].ravel(), loads.ravel(), size))
        return np.asarray(waves @ ((a[heads] - a[tails]) * np.sign(angles)))

    found = GapField(orders, {}, {})
    for tag, region in regions.items():
        mine = np.flatnonzero(tags == tag)
        if isinstance(magnet := region.content, Magnet):
            remanence = magnet.remanence * region.magnetized(corners[mine].mean(axis=1))[:, :2]
            loads = areas[mine, None] * inner(curls[mine], remanence[:, None])
            found.of_magnets[tag] = harmonics(mine, loads)
        if tag in coils:
            shares = areas[mine] / areas[mine].sum()
            found.of_turns[tag] = harmonics(mine, shares.repeat(3) / 3)
    return found
