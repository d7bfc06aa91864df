"""The edges that bound a 2D mesh, and where points lie on such edges.

Edges have the shape (edges, 2, 2): the coordinates of each one's tail and head.
"""

import numpy as np

from dolfinx_hmm.arrays import Array, Indices, Mask, inner
from dolfinx_hmm.fem.meshes import TaggedMesh, distinct


def cross(u: Array, v: Array) -> Array:
    return np.asarray(u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0])


def polar_angle(x: Array) -> Array:
    return np.arctan2(x[..., 1], x[..., 0])


def turning(angle: float) -> Array:
    """The matrix that turns a vector counter-clockwise."""
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def lengths(edges: Array) -> Array:
    return np.asarray(np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1))


def arcs(edges: Array) -> Array:
    """The angle from each tail to its head, seen from the origin."""
    return np.arctan2(cross(edges[:, 0], edges[:, 1]), inner(edges[:, 0], edges[:, 1]))


def areas(x: Array) -> Array:
    """Of elements with these corners. A triangle's last stands for a quadrilateral's fourth."""
    return np.abs(cross(x[:, -1] - x[:, 0], x[:, 2] - x[:, 1])) / 2


def nearest_on(edges: Array, points: Array) -> tuple[Indices, Array, Array]:
    """For each point the nearest edge, the share of the way along it, and the distance."""
    along = edges[:, 1] - edges[:, 0]
    offsets = points[:, None] - edges[:, 0]
    shares = np.clip(inner(offsets, along) / inner(along, along), 0, 1)
    distances = np.linalg.norm(offsets - shares[..., None] * along, axis=-1)
    best = np.arange(len(points)), distances.argmin(axis=1)
    return best[1], shares[best], distances[best]


def among(edges: Indices, others: Indices) -> Mask:
    """Which pairs of nodes are among the others, in either direction."""
    ours, theirs = (np.sort(pairs, axis=1) @ [2**32, 1] for pairs in (edges, others))
    return np.isin(ours, theirs)


class Outline:
    """Of a mesh, or of its `chosen` elements.

    Attributes:
        nodes: The tail and the head of each edge. Its element lies to its left.
        edges: Their coordinates.
        elements: That element.
    """

    def __init__(self, mesh: TaggedMesh, chosen: Mask | None = None) -> None:
        self.mesh, sides = mesh, mesh.sides()
        owners = np.arange(len(sides)) if chosen is None else np.flatnonzero(chosen)
        nodes, owners = sides[owners].reshape(-1, 2), owners.repeat(sides.shape[1])
        number = distinct(nodes)[1]
        single = np.bincount(number)[number] == 1
        nodes, self.elements = nodes[single], owners[single]
        x, centres = mesh.points[nodes], mesh.points[mesh.elements[self.elements]].mean(axis=1)
        left = cross(x[:, 1] - x[:, 0], centres - x[:, 0]) > 0
        self.nodes: Indices = np.where(left[:, None], nodes, nodes[:, ::-1])
        self.edges: Array = mesh.points[self.nodes]
