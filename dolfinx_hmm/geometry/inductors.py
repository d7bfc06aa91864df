"""The examples' inductors, on meshes that line up with their sheets. Lengths here are in mm."""

import numpy as np

from dolfinx_hmm.arrays import Array, Indices, Mask
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.geometry.grids import subdivided, tensor_grid

_REGIONS = {"air": 1, "core": 2, "coil": 3}


def _within(x: Array, corner: tuple[float, ...]) -> Mask:
    return np.asarray((x < corner).all(axis=1))


def _in_metres(mesh: TaggedMesh) -> TaggedMesh:
    mesh.points = mesh.points * 1e-3
    return mesh


def gapped_core(dim: int = 3) -> TaggedMesh:
    """A shell-type core with a gap of 2 mm in its centre leg, and a coil around that leg.

    It is the part with x, y, z ≥ 0. The core is 60 × 60 × 20, its centre leg 20 wide and along y.
    In 2D it is the section z = 0.
    """
    x = subdivided([0, 6, 9, 10, 12, 18, 20, 30, 36, 70], [2, 2, 2, 1, 2, 1, 2, 1, 2])
    y = subdivided([0, 1, 2, 6, 18, 20, 30, 36, 70], [1, 1, 2, 2, 1, 2, 1, 2])
    z = subdivided([0, 6, 9, 10, 12, 18, 26, 60], [1, 2, 2, 2, 2, 1, 2])

    def tag(centres: Array) -> Indices:
        p = np.pad(centres, ((0, 0), (0, 3 - dim)))
        window = _within(p, (20, 20, 99)) & ~(_within(p, (10, 99, 99)) & (p[:, 1] > 1))
        coil = _within(p, (18, 18, 18)) & ~_within(p, (12, 99, 12))
        return np.select([coil, _within(p, (30, 30, 10)) & ~window], [3, 2], 1)

    if dim == 2:
        x, y = (np.interp(np.arange(0, len(v) - 0.9, 0.5), np.arange(len(v)), v) for v in (x, y))
    return _in_metres(tensor_grid([x, y, z][:dim], tag, dict(_REGIONS)))


def bar_core() -> TaggedMesh:
    """The part with x, y, z ≥ 0 of a block of 4 × 4 × 8, in a coil around z."""
    across = subdivided([0, 2, 2.5, 3.5, 5, 14], [2, 1, 2, 2, 3])
    along = subdivided([0, 3, 4, 5, 7, 16], [2, 1, 2, 2, 3])

    def tag(p: Array) -> Indices:
        coil = _within(p, (3.5, 3.5, 3)) & ~_within(p, (2.5, 2.5, 99))
        return np.select([coil, _within(p, (2, 2, 4))], [3, 2], 1)

    return _in_metres(tensor_grid([across, across, along], tag, dict(_REGIONS)))
