"""The whole of a 3D device of which only a part is meshed."""

import numpy as np
import pyvista as pv

ON_FACE = 1e-6
"""In units of the mesh's size."""


def symmetry_planes(mesh: pv.DataSet, solid: pv.DataSet, copies: float) -> list[tuple[int, float]]:
    """The axis and the place of each face of the mesh's box that cuts the solid parts.

    There are none if `copies` says that the whole is made in another way.
    """
    box, inner = (np.reshape(grid.bounds, (3, 2)) for grid in (mesh, solid))
    touches = np.abs(box - inner) <= ON_FACE * np.ptp(box, axis=1).max()
    planes = [
        (axis, float(box[axis, row][0])) for axis, row in enumerate(touches) if row.sum() == 1
    ]
    return planes if copies in (1, 2 ** len(planes)) else []


def mirrored(grid: pv.DataSet, planes: list[tuple[int, float]]) -> pv.DataSet:
    """Only the magnitudes of its vectors keep their meaning."""
    for axis, place in planes:
        normal = np.eye(3)[axis]
        grid = grid.merge(grid.reflect(normal, point=place * normal), merge_points=True)
    return grid
