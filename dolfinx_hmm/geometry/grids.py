"""Tensor-product meshes. Their elements line up with a stack of sheets."""

from collections.abc import Callable, Sequence

import numpy as np

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.fem.meshes import TaggedMesh

SIMPLICES = {
    2: [[0, 1, 3], [0, 3, 2]],
    3: [[0, 1, 3, 7], [0, 1, 5, 7], [0, 2, 3, 7], [0, 2, 6, 7], [0, 4, 5, 7], [0, 4, 6, 7]],
}


def subdivided(breaks: Sequence[float], counts: Sequence[int]) -> Array:
    """Coordinates with so many equal intervals between each two breaks."""
    spans = zip(breaks[:-1], breaks[1:], counts, strict=True)
    return np.concatenate(
        [*(np.linspace(a, b, n, endpoint=False) for a, b, n in spans), breaks[-1:]]
    )


def tensor_grid(
    axes: Sequence[Array],
    tag: Callable[[Array], Indices],
    regions: dict[str, int],
    *,
    simplices: bool = False,
) -> TaggedMesh:
    """A box mesh. Its boundaries are named xmin, xmax, ymin, ... and numbered from 1.

    Args:
        axes: The coordinates along each axis.
        tag: Gives the elements' tags from their centres, shape (elements, gdim).
        regions: The tags by name.
        simplices: Whether to split each box into triangles or tetrahedra.
    """
    gdim, shape = len(axes), tuple(len(axis) for axis in axes)
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, gdim)
    number = np.arange(len(points)).reshape(shape)
    offsets = [number[tuple((corner >> k) & 1 for k in range(gdim))] for corner in range(2**gdim)]
    elements = number[(slice(-1),) * gdim].reshape(-1, 1) + offsets
    tags = np.asarray(tag(points[elements].mean(axis=1)), dtype=np.int32)
    if simplices:
        elements = elements[:, SIMPLICES[gdim]].reshape(-1, gdim + 1)
        tags = np.repeat(tags, len(SIMPLICES[gdim]))
    mesh = TaggedMesh(points, elements, tags, regions=regions)
    facets, sides = mesh.sides().reshape(-1, gdim if simplices else 2 ** (gdim - 1)), []
    for k, axis in enumerate(axes):
        for name, value in (("min", axis[0]), ("max", axis[-1])):
            sides.append(facets[(points[facets, k] == value).all(axis=1)])
            mesh.boundaries["xyz"[k] + name] = len(sides)
    mesh.facets = np.concatenate(sides)
    mesh.facet_tags = np.repeat(np.arange(len(sides)) + 1, [len(side) for side in sides])
    return mesh
