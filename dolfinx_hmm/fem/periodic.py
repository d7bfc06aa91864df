"""The periodic multipoint constraint, for nodes and for edges."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dolfinx_hmm.arrays import Array, Indices, inner
from dolfinx_hmm.errors import InputError

TOLERANCE = 1e-8
"""How far partners may be from each other's image, relative to the period."""


@dataclass(frozen=True)
class PeriodicMap:
    """Point i lies `shift[i]` periods beyond point `master[i]`, which is its own master."""

    master: Indices
    shift: Indices
    period: Array
    boxed: bool = True

    def alike(self, points: Array, low: Array, what: str) -> "PeriodicMap":
        """The map of other points in the same cell, whose lowest coordinates are `low`."""
        if self.boxed:
            return match(points, low, self.period, what)
        return match_tile(points, self.period)


def match(points: Array, low: Array, period: Array, what: str = "node") -> PeriodicMap:
    """Pair the points on opposite faces of a box. A corner gets one master, not a chain."""
    unit = (points - low) / period
    master, shift = np.arange(len(points)), np.zeros(points.shape, dtype=np.int64)
    for axis, step in enumerate(np.eye(len(period))):
        lower = np.flatnonzero(unit[:, axis] < TOLERANCE)
        upper = np.flatnonzero(unit[:, axis] > 1 - TOLERANCE)
        partner = np.arange(len(points))
        for side, other, sign in ((lower, upper, 1), (upper, lower, -1)):
            distance, nearest = KDTree(unit[other]).query(unit[side] + sign * step)
            if len(lonely := side[distance > TOLERANCE]):
                place = ", ".join(f"{x:.9g}" for x in points[lonely[0]])
                raise InputError(
                    f"The cell is not periodic along {'xyz'[axis]}: the {what} at ({place}) has no "
                    f"partner on the opposite face ({len(lonely)} in all). The cell must be a box "
                    "with the same mesh on opposite faces; in Gmsh, use Periodic Curve or Surface."
                )
        partner[upper] = lower[nearest]
        master = partner[master]
        shift[upper, axis] = 1
    return PeriodicMap(master, shift, period)


def match_tile(points: Array, period: Array) -> PeriodicMap:
    """Pair the points that are whole periods apart, in a cell of any shape."""
    unit = points / period
    tree = KDTree(unit % 1 % 1, boxsize=1)  # Once leaves 1 for a tiny negative number.
    pairs = tree.query_pairs(TOLERANCE, output_type="ndarray")
    master = np.arange(len(points))
    np.minimum.at(master, pairs.max(axis=1), pairs.min(axis=1))
    shift = np.rint(unit - unit[master]).astype(np.int64)
    return PeriodicMap(master, shift, period, boxed=False)


def constrain(
    ends: Indices, points: Array, directions: Array, nodes: PeriodicMap
) -> tuple[Indices, Array]:
    """For each dof its master dof, and the sign s in a[dof] = s a[master].

    Args:
        ends: The vertices at the tail and the head of each dof; the same one for a nodal dof.
        points: The vertices' coordinates.
        directions: The edge vector of each dof.
        nodes: The vertices' periodic map.
    """
    if (ends[:, 0] == ends[:, 1]).all():
        dof_at = np.argsort(ends[:, 0])
        return dof_at[nodes.master[ends[:, 0]]], np.ones(len(ends))
    # Midpoints, unlike pairs of master vertices, tell edges apart in a cell one element wide.
    middles = points[ends].mean(axis=1)
    master = nodes.alike(middles, points.min(axis=0), "edge").master
    sign = np.sign(inner(directions, directions[master]))
    skew = np.abs(directions - sign[:, None] * directions[master]) / nodes.period
    if skew.max() > 4 * TOLERANCE:
        place = ", ".join(f"{x:.9g}" for x in middles[skew.max(axis=1).argmax()])
        raise InputError(
            f"The cell is not periodic: the edge at ({place}) crosses its partner on the opposite "
            "face. Give opposite faces the same triangles."
        )
    return master, sign
