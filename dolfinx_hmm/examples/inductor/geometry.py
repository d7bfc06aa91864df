"""A gapped inductor, on a mesh that lines up with its sheets. Lengths here are in mm."""

import numpy as np

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.examples.boxes import REGIONS, in_metres, within
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.geometry.grids import subdivided, tensor_grid


def gapped_core(dim: int = 3, *, parts: int = 1, simplices: bool = False) -> TaggedMesh:
    """A shell-type core with a gap of 2 mm in its centre leg, and a coil around that leg.

    It is the part with x, y, z ≥ 0. The core is 60 × 60 × 20, its centre leg 20 wide and along y.
    In 2D it is the section z = 0. Each element may be divided into `parts` along each axis, or into
    simplices.
    """
    x = subdivided([0, 6, 9, 10, 12, 18, 20, 30, 36, 70], [2, 2, 2, 1, 2, 1, 2, 1, 2])
    y = subdivided([0, 1, 2, 6, 18, 20, 30, 36, 70], [1, 1, 2, 2, 1, 2, 1, 2])
    z = subdivided([0, 6, 9, 10, 12, 18, 26, 60], [1, 2, 2, 2, 2, 1, 2])

    def tag(centres: Array) -> Indices:
        p = np.pad(centres, ((0, 0), (0, 3 - dim)))
        window = within(p, (20, 20, 99)) & ~(within(p, (10, 99, 99)) & (p[:, 1] > 1))
        coil = within(p, (18, 18, 18)) & ~within(p, (12, 99, 12))
        return np.select([coil, within(p, (30, 30, 10)) & ~window], [3, 2], 1)

    stride = 1 / parts / (2 if dim == 2 else 1)
    axes = [
        np.interp(np.arange(0, len(v) - 1 + stride / 2, stride), np.arange(len(v)), v)
        for v in (x, y, z)
    ]
    return in_metres(tensor_grid(axes[:dim], tag, dict(REGIONS), simplices=simplices))
