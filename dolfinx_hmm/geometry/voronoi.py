"""Irregular grains in a thin coating: a periodic Voronoi tessellation, in the unit torus.

The cell is a cluster of whole grains and not a box, whose faces would cut the coating into slivers.
The coating is one layer of prisms between two faces, a thin channel along each edge, and one
simplex at each vertex. Prisms of two faces must not meet, or each would bend the other's flux.
"""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import Voronoi

from dolfinx_hmm.arrays import Array, Indices, inner
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.meshes import TaggedMesh

EVENINGS = 3
"""Times that each seed moves to the middle of its grain. Powders are sieved to a similar size."""

SHORT_EDGE = 0.12
"""In grain sizes. Seeds are nudged to lengthen shorter edges, which a coating would swallow."""

NUDGE = 0.06
"""In grain sizes."""

NUDGE_WORK = 30_000
"""The most seeds, with their images, that all nudges together may tessellate."""

ASKEW = np.array([1, np.sqrt(2), np.pi])
"""Points are put in order along this, which is the same for all their images and has no ties."""

KEPT_EDGE = 0.1
"""The least share of an edge's length that is left of it under the coating."""


class _Grain(NamedTuple):
    """Vertices are numbered within the whole tessellation; in 3D a face lists them in turn."""

    seed: Array
    faces: list[list[int]]
    normals: Array
    neighbours: Indices  # beyond each face: image × the number of seeds + seed


def _tessellate(seeds: Array) -> tuple[Array, list[_Grain], Array]:
    """All vertices, the grains of these seeds, and the seeds followed by their images."""
    count, dim = seeds.shape
    reach = 1 if count >= 2**dim else 2
    shifts = sorted(itertools.product(range(-reach, reach + 1), repeat=dim), key=np.linalg.norm)
    points = (np.array(shifts)[:, None] + seeds).reshape(-1, dim)
    diagram, grains = Voronoi(points), []
    for grain, seed in enumerate(seeds):
        ridges = np.flatnonzero((diagram.ridge_points == grain).any(axis=1))
        others = diagram.ridge_points[ridges].sum(axis=1) - grain
        ridges, others = ridges[np.argsort(others)], np.sort(others)
        normals = points[others] - seed
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        faces = [
            _in_turn(diagram.ridge_vertices[ridge], diagram.vertices, normal)
            for ridge, normal in zip(ridges, normals, strict=True)
        ]
        grains.append(_Grain(seed, faces, normals, others))
    return diagram.vertices, grains, points


def _in_turn(face: list[int], vertices: Array, normal: Array) -> list[int]:
    offsets = vertices[face] - vertices[face].mean(axis=0)
    if len(normal) == 2:
        return [face[k] for k in np.argsort(offsets @ [-normal[1], normal[0]])]
    first = np.eye(3)[abs(normal).argmin()]
    first = first - (first @ normal) * normal
    second = normal[[1, 2, 0]] * first[[2, 0, 1]] - normal[[2, 0, 1]] * first[[1, 2, 0]]
    return [face[k] for k in np.argsort(np.arctan2(offsets @ second, offsets @ first))]


def _edges(face: list[int]) -> list[tuple[int, int]]:
    return list(itertools.pairwise(face if len(face) == 2 else [*face, face[0]]))


def _shortfalls(seeds: Array, size: float) -> Array:
    """For each grain, how much its edges lack of `SHORT_EDGE`."""
    vertices, grains, _ = _tessellate(seeds)
    lacks = []
    for grain in grains:
        ends = vertices[[edge for face in grain.faces for edge in _edges(face)],]
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        lacks.append((np.maximum(1 - lengths / (SHORT_EDGE * size), 0) ** 4).sum())
    return np.array(lacks)


def _seeds(dim: int, count: int, seed: int) -> Array:
    random, size = np.random.default_rng(seed), count ** (-1 / dim)
    seeds = random.random((count, dim))
    for _ in range(EVENINGS):
        vertices, grains, _ = _tessellate(seeds)
        middles = [vertices[np.unique(np.concatenate(g.faces))].mean(axis=0) for g in grains]
        seeds = (seeds + middles) / 2 % 1
    lacks = _shortfalls(seeds, size)
    for _ in range(NUDGE_WORK // (max(count, 2**dim) * 3**dim)):
        if not lacks.any():
            break
        trial = seeds.copy()
        trial[random.choice(count, p=lacks / lacks.sum())] += NUDGE * size * random.normal(size=dim)
        if (tried := _shortfalls(trial % 1, size)).sum() < lacks.sum():
            seeds, lacks = trial % 1, tried
    return seeds


def _shrunk(grain: _Grain, vertices: Array, depth: float) -> Array:
    """The vertices, with those of this grain moved to where its faces are `depth` further in.

    Where that would swallow an edge, it is blended with a scaling of the grain. Faces then stay
    flat, and the coating keeps its mean thickness.
    """
    mine, offset = np.unique(np.concatenate(grain.faces)), vertices.copy()
    for vertex in mine:
        normals = grain.normals[[vertex in face for face in grain.faces]]
        offset[vertex] -= np.linalg.lstsq(normals, np.full(len(normals), depth))[0]
    heights = inner(vertices[[face[0] for face in grain.faces]] - grain.seed, grain.normals)
    areas = [_area(vertices[face]) for face in grain.faces]
    scale = 1 - depth / np.average(heights, weights=areas)
    scaled = grain.seed + scale * (vertices - grain.seed)
    tails, heads = np.transpose([edge for face in grain.faces for edge in _edges(face)])
    edges = vertices[heads] - vertices[tails]
    left = (inner(offset[heads] - offset[tails], edges) / inner(edges, edges)).min()
    blend = (KEPT_EDGE - left) / (scale - left) if left < KEPT_EDGE else 0.0
    return np.asarray(offset + blend * (scaled - offset))


def _area(corners: Array) -> float:
    if len(corners) == 2:
        return float(np.linalg.norm(corners[1] - corners[0]))
    return float(np.linalg.norm(np.cross(corners, np.roll(corners, 1, axis=0)).sum(axis=0)) / 2)


@cache
def _subdivision(dim: int, parts: int) -> Indices:
    """The parts^dim simplices of one, by their vertices' whole barycentric coordinates."""
    if not dim:
        return np.array([[[parts]]])
    simplices = []
    for corner in itertools.product(range(parts), repeat=dim):
        for order in itertools.permutations(np.eye(dim, dtype=np.int64)):
            path = corner + np.cumsum([0 * order[0], *order], axis=0)
            weights = -np.diff(path, prepend=parts, append=0)
            if (weights >= 0).all():
                simplices.append(weights)
    return np.array(simplices)


def _staircase(nodes: Indices) -> list[Indices]:
    """The simplices that fill a product of two, whose vertices are the rows and the columns."""
    moves = sum(nodes.shape) - 2
    paths = []
    for downs in itertools.combinations(range(moves), len(nodes) - 1):
        rows = np.append(0, np.cumsum(np.isin(np.arange(moves), downs)))
        paths.append(nodes[rows, np.arange(moves + 1) - rows])
    return paths


type _Corner = frozenset[int]
"""The mean of some vertices: one, or all of a face or of a grain."""


def _triangles(face: list[int], dim: int) -> list[list[_Corner]]:
    """The simplices of a face. A polygon gets a point in its middle."""
    if len(face) == dim:
        return [[frozenset([vertex]) for vertex in face]]
    return [[frozenset(face), frozenset([one]), frozenset([other])] for one, other in _edges(face)]


class _Builder:
    """Nodes are weighted means of a grain's corners, so that all elements find the same ones."""

    def __init__(self, seeds: Array, coating: float, parts: int) -> None:
        self._vertices, self.grains, self._seeds = _tessellate(seeds)
        self._parts, self._askew = parts, ASKEW[: seeds.shape[1]]
        self._shrunk = [_shrunk(grain, self._vertices, coating / 2) for grain in self.grains]
        self._own = [np.unique(np.concatenate(grain.faces)) for grain in self.grains]
        self._numbers: dict[tuple[int, frozenset[tuple[_Corner, int]]], int] = {}
        self.points: list[Array] = []

    def _place(self, image: int, corner: _Corner) -> Array:
        """Where a corner lies on a grain, or on an image of one."""
        grain = image % len(self.grains)
        shift, own = self._seeds[image] - self._seeds[grain], self._own[grain]
        apart = self._vertices[list(corner), None] - shift - self._vertices[own]
        return np.asarray(
            self._shrunk[grain][own[inner(apart, apart).argmin(axis=1)]].mean(axis=0) + shift
        )

    def _node(self, image: int, corners: list[_Corner], weights: Indices) -> int:
        terms = frozenset((c, w) for c, w in zip(corners, weights.tolist(), strict=True) if w)
        if (image, terms) not in self._numbers:
            self._numbers[image, terms] = len(self.points)
            places = [w * self._place(image, c) for c, w in terms]
            self.points.append(np.sum(places, axis=0) / self._parts)
        return self._numbers[image, terms]

    def _fill(self, images: list[int], corners: list[_Corner]) -> list[Indices]:
        """The simplices between the copies of one simplex on some grains."""
        heights = [self._vertices[list(corner)].mean(axis=0) @ self._askew for corner in corners]
        found = []
        for simplex in _subdivision(len(corners) - 1, self._parts):
            rows = simplex[np.argsort(simplex @ heights)]
            found += _staircase(
                np.array([[self._node(i, corners, w) for i in images] for w in rows])
            )
        return found

    def solid(self, number: int) -> list[Indices]:
        middle, dim = frozenset(self._own[number].tolist()), len(self._askew)
        sides = [side for face in self.grains[number].faces for side in _triangles(face, dim)]
        return [simplex for side in sides for simplex in self._fill([number], [middle, *side])]

    def coating(self, number: int) -> list[Indices]:
        """That on the faces, edges and vertices of which this grain is the first."""
        grain, dim, found = self.grains[number], len(self._askew), []
        pieces = {tuple(face): _triangles(face, dim) for face in grain.faces}
        ends = {tuple(sorted(edge)) for face in grain.faces for edge in _edges(face) if dim == 3}
        ends |= {(vertex,) for vertex in self._own[number].tolist()}
        pieces |= {end: [[frozenset([vertex]) for vertex in end]] for end in sorted(ends)}
        for vertices, simplices in pieces.items():
            beyond = grain.neighbours[[set(vertices) <= set(face) for face in grain.faces]]
            images = sorted([number, *beyond.tolist()], key=lambda i: self._seeds[i] @ self._askew)
            if images[0] == number:
                found += [s for corners in simplices for s in self._fill(images, corners)]
        return found


def voronoi_grains(
    dim: int, count: int, coating: float, seed: int, parts: int, groups: dict[str, int]
) -> TaggedMesh:
    """The mesh. The way from a grain's middle to its surface is divided into `parts`."""
    builder = _Builder(_seeds(dim, count, seed), coating, parts)
    solid = [simplex for grain in range(count) for simplex in builder.solid(grain)]
    layer = [simplex for grain in range(count) for simplex in builder.coating(grain)]
    points, elements = np.array(builder.points) - 0.5, np.array(solid + layer)
    volume = abs(np.linalg.det(points[elements[:, 1:]] - points[elements[:, :1]])).sum()
    if not math.isclose(volume, math.factorial(dim)):
        raise InputError("These grains cannot carry that coating. Lower it, or change seed.")
    tags = np.repeat(list(groups.values()), [len(solid), len(layer)]).astype(np.int32)
    return TaggedMesh(points, elements, tags, regions=dict(groups), period=np.ones(dim))
