"""What the examples that are drawn as boxes, in mm, share."""

import numpy as np

from dolfinx_hmm.arrays import Array, Mask
from dolfinx_hmm.fem.meshes import TaggedMesh

REGIONS = {"air": 1, "core": 2, "coil": 3}


def within(x: Array, corner: tuple[float, ...]) -> Mask:
    return np.asarray((x < corner).all(axis=1))


def in_metres(mesh: TaggedMesh) -> TaggedMesh:
    mesh.points = mesh.points * 1e-3
    return mesh
