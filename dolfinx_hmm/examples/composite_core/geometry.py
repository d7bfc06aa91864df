"""A block in a coil. Lengths here are in mm."""

import numpy as np

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.examples.boxes import REGIONS, in_metres, within
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.geometry.grids import subdivided, tensor_grid


def bar_core(parts: int = 1) -> TaggedMesh:
    """The part with x, y, z ≥ 0 of a block of 4 × 4 × 8, in a coil around z.

    The block's elements are divided into so many `parts` along each axis.
    """
    across = subdivided([0, 2, 2.5, 3.5, 5, 14], [2 * parts, 1, 2, 2, 3])
    along = subdivided([0, 3, 4, 5, 7, 16], [2 * parts, parts, 2, 2, 3])

    def tag(p: Array) -> Indices:
        coil = within(p, (3.5, 3.5, 3)) & ~within(p, (2.5, 2.5, 99))
        return np.select([coil, within(p, (2, 2, 4))], [3, 2], 1)

    return in_metres(tensor_grid([across, across, along], tag, dict(REGIONS)))
