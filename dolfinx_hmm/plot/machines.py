"""The whole of a machine of which one sector is meshed, and where its rotor stands."""

import numpy as np
import pyvista as pv

from dolfinx_hmm.arrays import Array, Mask
from dolfinx_hmm.fem.outline import turning
from dolfinx_hmm.results.data import ResultData

SAME_NODE = 1e-7
"""In units of the mesh's size."""


def _turned(vectors: Array, angle: float) -> Array:
    return np.column_stack([vectors[:, :2] @ turning(angle).T, vectors[:, 2:]])


def all_sectors(result: ResultData, grid: pv.UnstructuredGrid) -> pv.UnstructuredGrid:
    """Of the vectors, b, h and j are those of each sector."""
    if (sector := result.summary.get("sector")) is None:
        return grid
    copies = []
    for k in range(sector["parts"]):
        copy, angle, sign = grid.copy(), 2 * np.pi * k / sector["parts"], sector["sign"] ** k
        copy.points = _turned(grid.points, angle)
        for name in ("b", "h", "j"):
            copy.cell_data[name] = sign * _turned(grid.cell_data[name], angle)
        copy.point_data["a"] = sign * grid.point_data["a"]
        copies.append(copy)
    # Nodes on the sides are joined where they match, so that those lines are not drawn.
    return pv.merge(copies, merge_points=False).clean(tolerance=SAME_NODE * grid.length)


def in_rotor(result: ResultData, points: Array) -> Mask:
    if (motion := result.summary.get("motion")) is None:
        return np.zeros(len(points), dtype=bool)
    return np.asarray((np.hypot(*points.T[:2]) < motion["gap_radius"]) != motion["outer_rotor"])


def with_rotor(result: ResultData, step: int, vectors: Array, rotor: Mask, way: int = 1) -> Array:
    """The `rotor`'s rows turned from the drawing to where it stands in a step; or back, for -1."""
    if not rotor.any():
        return vectors
    return np.where(rotor[:, None], _turned(vectors, way * np.radians(result.angle[step])), vectors)
