"""The faces that curves enclose. A curve is given by points that lie closely along it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely import LineString, MultiLineString, Point, Polygon, STRtree

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.outline import arcs

SAG = 0.02  # How far the chords between those points are from their curve, over the tolerance.
KINK = 0.2  # In radians. Such short chords turn by more only at a spline's corner.
BESIDE = 0.003  # How far a typed point may be from its side, over the length of the whole rim.


def _open_parts(curve: Array) -> list[Array]:
    """Without corners, and well short of a whole turn, so that each can be one curve in Gmsh."""
    chords = np.diff(curve, axis=0)
    turns = np.abs(arcs(np.stack([chords[:-1], chords[1:]], axis=1)))
    if turns.max(initial=0) < KINK and turns.sum() < 1.25 * np.pi:
        return [curve]
    cut = turns.argmax() + 1 if turns.max() >= KINK else len(curve) // 2
    return _open_parts(curve[: cut + 1]) + _open_parts(curve[cut:])


def _split(curves: Sequence[Array], points: Array, tolerance: float) -> Iterator[LineString]:
    """The curves from node to node. Near points are one node, and what is drawn twice is one."""
    kept = np.ones(len(points), dtype=bool)
    for earlier, later in sorted(KDTree(points).query_pairs(tolerance)):
        kept[later] &= not kept[earlier]
    nodes = STRtree(shapely.points(points[kept]))
    seen = defaultdict[frozenset[int], list[LineString]](list)
    for curve in curves:
        line = LineString(curve)
        along = np.append(0, np.linalg.norm(np.diff(curve, axis=0), axis=1).cumsum())
        first, last = nodes.nearest(shapely.points(curve[[0, -1]]))
        near = set(nodes.query(line, "dwithin", tolerance)) - {first, last}
        stops = sorted((line.project(nodes.geometries[k]), k) for k in near)
        for (start, a), (end, b) in pairwise([(0, first), *stops, (along[-1], last)]):
            inner = curve[(along > start + 2 * tolerance) & (along < end - 2 * tolerance)]
            edge = LineString([nodes.geometries[a], *inner, nodes.geometries[b]])
            samples = edge.interpolate([0.2, 0.5, 0.7], normalized=True)
            twins = seen[frozenset((a, b))]
            if a != b and all(twin.distance(samples).max() > 2 * tolerance for twin in twins):
                twins.append(edge)
                yield edge


def point_inside(face: Polygon) -> Point:
    """One that is far from its sides, with no more digits than it needs."""
    radius = shapely.maximum_inscribed_circle(face)
    digits = int(np.ceil(-np.log10(radius.length / 2)))
    return Point(np.round(radius.coords[0], digits) + 0.0)


def on_one_arc(lines: list[LineString], tolerance: float) -> bool:
    """Whether they all lie on one circle or one straight line."""
    points = shapely.get_coordinates(shapely.segmentize(lines, shapely.length(lines) / 4))
    size = np.ptp(points, axis=0).max()
    x = (points - points.mean(axis=0)) / size
    terms = np.column_stack([(x**2).sum(axis=1), x, np.ones(len(x))])
    fit = np.linalg.svd(terms, full_matrices=False)[2][-1]
    slopes = np.linalg.norm(2 * fit[0] * x + fit[1:3], axis=1)
    return bool((size * np.abs(terms @ fit) < tolerance * slopes).all())


def words(point: Point) -> str:
    return f"[{point.x:.7g}, {point.y:.7g}]"


class Faces:
    """Its `edges` meet only at their ends. Its `faces` are numbered from the largest."""

    def __init__(self, curves: Sequence[Array], tolerance: float) -> None:
        self._curves, self.tolerance = list(map(LineString, curves)), tolerance
        curves = [part for curve in sorted(curves, key=len) for part in _open_parts(curve)]
        points = np.vstack([[0.0, 0.0], *(curve[[0, -1]] for curve in curves)])
        for _ in range(3):  # Joining moves the curves a little, so two that touch may then cross.
            points[np.abs(points) < tolerance / 2] = 0  # Rounding must not move a side off an axis.
            self.edges = list(_split(curves, points, tolerance))
            pairs = STRtree(self.edges).query(self.edges, "dwithin", tolerance)
            one, other = np.take(self.edges, pairs[:, pairs[0] < pairs[1]])
            meetings = [shapely.intersection(one, other), shapely.shortest_line(one, other)]
            points = np.vstack([points, *map(shapely.get_coordinates, meetings)])
        faces, *unused = map(shapely.get_parts, shapely.polygonize_full(self.edges))
        self.faces = sorted(faces, key=lambda face: (-float(f"{face.area:.3g}"), face.bounds))
        self._loose = shapely.line_merge(MultiLineString(list(np.concatenate(unused))))
        self._body = shapely.union_all(self.faces)

    def name(self, face: Polygon) -> str:
        return f"face {self.faces.index(face) + 1}, at {words(point_inside(face))}"

    def device(self, inside: Sequence[Point], beside: Sequence[Point]) -> Polygon:
        """All of it; or an island that holds all points, and has one `beside` its rim."""
        holes = [hole for face in self.faces for hole in face.interiors]
        for rim in [*shapely.get_rings(shapely.get_parts(self._body)), *holes]:
            is_named = rim.dwithin(beside, BESIDE * rim.length).any()
            if is_named and Polygon(rim).dwithin([*inside, *beside], BESIDE * rim.length).all():
                return Polygon(rim)
        return MultiLineString(self.edges).envelope

    def open_ends(self, area: Polygon) -> Iterator[Point]:
        """Those of lines that part no faces, but for straight stubs that are near to nothing."""
        for chain in shapely.get_parts(self._loose):
            ends = [end for end in chain.boundary.geoms if end.intersects(self.edges).sum() == 1]
            # Centre lines stick out of a device, and only slips of the hand into its faces.
            reach = chain.length * (10 if chain.covered_by([self._body, area]).all() else 0.9)
            near = shapely.MultiPoint(ends).dwithin(self.edges, reach) & chain.disjoint(self.edges)
            is_stub = len(ends) == 1 and len(chain.simplify(self.tolerance).coords) == 2
            if chain.convex_hull.intersects(area) and (near.any() or not is_stub):
                yield from ends or [chain.interpolate(chain.length / 2)]

    def side(self, name: str, point: Point, body: Polygon, is_machine: bool) -> list[LineString]:
        """The whole line or arc through a point. One on the body's rim stays on that."""
        edges = np.array(self.edges)[body.covers(self.edges)]
        reach = 2 * point.distance(edges).min() + self.tolerance
        edges = edges[body.boundary.covers(edges) == body.boundary.dwithin(point, reach)]
        middles = shapely.line_interpolate_point(edges, 0.5, normalized=True)
        curve = min(self._curves, key=middles[point.distance(edges).argmin()].distance)
        in_line = [on_one_arc([curve, edge], self.tolerance) for edge in edges]
        along = edges[curve.dwithin(middles, self.tolerance) | in_line]
        # The two sides of half a machine lie on one line. A branch at the origin parts them.
        branch = [LineString([(0, 0), (self.tolerance,) * 2])] * is_machine
        chains = shapely.get_parts(shapely.line_merge(MultiLineString([*along, *branch])))
        own = min(chains, key=point.distance).covers(edges)
        if reach > BESIDE * body.length or point.dwithin(edges[~own], reach).any():
            raise InputError(f"Move {words(point)} of '{name}' onto its side, and off any corner.")
        return list(edges[own])
