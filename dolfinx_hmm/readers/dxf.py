"""A device from its DXF drawing, with regions and boundaries that are named by points."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely import LineString, Point, Polygon

from dolfinx_hmm.arrays import finite_array
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.fem.origin import Sizes
from dolfinx_hmm.geometry.faces import SAG, Faces, on_one_arc, words
from dolfinx_hmm.geometry.gmsh_model import extract
from dolfinx_hmm.mesher.process import Gmsh, gmsh_model
from dolfinx_hmm.mesher.sizes import generate, with_curves
from dolfinx_hmm.readers.text import decoded, require_file, warn

JOINED = 2e-4  # Of a drawing's spread: well above a rounding to six digits, and below an air gap.
PER_CIRCLE = 32  # So many edges keep the area of a circle within 1%.
SLENDER = 3  # An edge's length over the room beside it. A machine's ring needs less than 4.
_UNITS = {1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m", 9: "mil", 12: "nm", 13: "um", 14: "dm"}
_READ = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE", "INSERT")
_AIDS = re.compile(r"(?i)cent(er|re)[ _-]?(lines?|marks?)?|construction.*|defpoints")


def _shown(entities: Any, placement: Any, outer: str, passed: Counter) -> Iterator[tuple]:
    """The kind, entity and placement of each curve. A block's layer 0 is its `outer` layer."""
    for entity in entities:
        if (kind := entity.dxftype()) not in _READ:
            passed[kind] += 1
            continue
        doc, name = entity.doc, outer if entity.dxf.layer == "0" else entity.dxf.layer
        layer = doc.layers.get(name) if name in doc.layers else doc.layers.new(name)
        style = entity.dxf.linetype.upper().replace("BYLAYER", layer.dxf.linetype)
        is_dashed = style in doc.linetypes and doc.linetypes.get(style).simplified_line_pattern()
        if entity.dxf.invisible or layer.is_frozen() or (layer.is_off() and kind != "INSERT"):
            passed["hidden"] += 1
        elif kind == "INSERT":
            for one in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield from _shown(one.block(), one.matrix44() @ placement, name, passed)
        elif is_dashed or _AIDS.fullmatch(name) or _AIDS.match(style):
            passed["dashed or construction lines"] += 1
        elif kind.endswith("POLYLINE"):
            if kind == "POLYLINE":  # One that stands for a spline also lists its control points.
                entity.vertices[:] = [v for v in entity.vertices if not v.dxf.flags & 16]
            yield from _shown(entity.virtual_entities(), placement, name, passed)
        else:
            yield kind, entity, placement


class Dxf:
    """Its `curves`, as points along each; the `tolerance` of their ends; and a `note` on it."""

    def __init__(self, path: Path) -> None:
        import ezdxf.path  # It takes a third of a second, and looks for fonts.

        require_file(path)
        text = re.sub(r"[ \t]+\n", "\n", decoded(path.read_bytes()) or "").strip()
        passed = Counter[str]()
        try:
            doc = ezdxf.read(io.StringIO(text)) if text else ezdxf.readfile(path)
            shown = list(_shown(doc.modelspace(), ezdxf.math.Matrix44(), "0", passed))
            paths = [ezdxf.path.make_path(entity).transform(place) for _, entity, place in shown]
        except Exception as error:  # ezdxf raises many kinds for a damaged file.
            raise InputError(f"{path} is damaged, or no DXF ({error}). Export it again.") from error
        skipped = ", ".join(f"{count} {what}" for what, count in passed.items()) or "nothing"
        corners = np.array(sorted({v.xyz[:2] for one in paths for v in one.control_vertices()}))
        if not len(corners) or not np.ptp(corners, axis=0).min() > 0:
            raise InputError(f"{path} has no shapes in its x-y plane. Passed over: {skipped}.")
        distances = np.hypot(*(corners - np.median(corners, axis=0)).T)
        self.tolerance = JOINED * np.quantile(distances, 0.25)  # A frame must not change it much.
        self.note = f"{path}: ends within {self.tolerance:.2g} are joined. Passed over: {skipped}."
        self.curves = []
        for kind, entity, placement in shown:
            sag = SAG * self.tolerance / max(placement.ux.magnitude, placement.uy.magnitude)
            own = [entity.dxf.start, entity.dxf.end] if kind == "LINE" else entity.flattening(sag)
            if kind == "SPLINE" and not (spline := entity.construction_tool()).is_clamped:
                own = spline.approximate(500 * spline.count)  # Flattening runs past its ends.
            if points := [point.xyz[:2] for point in placement.transform_vertices(own)]:
                self.curves.append(np.array(points))
        has_unit = not text or "$INSUNITS" in text  # ezdxf makes up a header that is missing.
        self._path, self._unit = path, has_unit and _UNITS.get(doc.header.get("$INSUNITS", 0))

    def unit(self, given: str | None) -> str:
        """The one that is given, or else the file's."""
        if not (unit := given or self._unit):
            raise InputError(f'{self._path} states no unit. Give one, such as unit = "mm".')
        if self._unit and self._unit != unit:
            warn(f"{self._path} states the unit {self._unit}, but is read in {unit}. Correct one.")
        return unit


def _points(key: str, at: object) -> list[Point]:
    if isinstance(at, str) and at == "rest" and key.startswith("regions"):
        return []
    if (points := np.atleast_2d(finite_array(key, at))).shape[1:] != (2,):
        raise InputError(f"{key} must be a list of points, such as [[1, 2]].")
    return list(shapely.points(points))


def _owners(drawn: Faces, area: Polygon, inside: dict[str, list[Point]]) -> dict[Polygon, str]:
    """The region of each face in the area. One with no points is the rest."""
    owners: dict[Polygon, str] = {}
    for name, point in ((n, point) for n, points in inside.items() for point in points):
        face = min(drawn.faces, key=point.distance)
        if not face.contains(point) or face.boundary.dwithin(point, drawn.tolerance):
            place = f"The point {words(point)} of the region '{name}' is in no face"
            raise InputError(f"{place}, or on a line. The nearest is {drawn.name(face)}.")
        if owners.setdefault(face, name) != name:
            both = f"The regions '{owners[face]}' and '{name}' are both in {drawn.name(face)}"
            raise InputError(f"{both}. Move a point, or close the line between them.")
    rest = [name for name in inside if not inside[name]]
    bare = [f for f in drawn.faces if f not in owners and area.contains(f.representative_point())]
    if bare and not rest:
        raise InputError(f"No region names {drawn.name(bare[0])}. Add that point to an 'at'.")
    if len(rest) > bool(bare):
        raise InputError(f"No face is left for the region '{rest[-1]}'. Give it its points.")
    return owners | dict.fromkeys(bare, rest[0]) if rest else owners


def _ring(drawn: Faces, solids: list[Polygon]) -> list[float]:
    """The radii of the middle third of the one band about the origin that holds only air."""
    ends = np.sort(Point(0, 0).hausdorff_distance(solids))
    bands = np.column_stack([ends[:-1], np.sort(Point(0, 0).distance(solids))[1:]])
    if len(bands := bands[bands[:, 1] - bands[:, 0] > 2 * drawn.tolerance]) != 1:
        found = f"It has {len(bands)} bands of air about the origin, and a machine needs one"
        raise InputError(f"{found}. Check its axis and its air, or draw the ring that is its gap.")
    return list(np.linspace(bands[0, 0], bands[0, 1], 4)[1:3])


def _add_model(gmsh: Gmsh, drawn: Faces, groups: list[tuple], factor: float) -> None:
    """`groups` are the dimension, the name, and the faces or the edges of each."""
    occ = gmsh.model.occ
    size = np.ptp(shapely.get_coordinates(list(chain(*(g[2] for g in groups)))), axis=0).max()
    # Each edge by its first chord, in both senses. A face's rings are made of those very chords.
    starts = {tuple(way.coords[:2]): e for e in drawn.edges for way in (e, e.reverse())}

    @cache
    def node(x: tuple[float, float]) -> int:
        room = min(filter(None, Point(x).distance(drawn.edges)), default=size)
        # Nodes that all but touch must not make the whole of their lines fine.
        return occ.addPoint(*x, 0, factor * np.clip(SLENDER * room, size / 2000, size / 10))

    @cache
    def curve(edge: LineString) -> int:
        first, *inner, last = edge.coords
        if len(edge.simplify(SAG * drawn.tolerance).coords) == 2:
            return occ.addLine(node(first), node(last))
        if on_one_arc([edge], drawn.tolerance / 2):
            middle = occ.addPoint(*inner[len(inner) // 2], 0)
            return occ.addCircleArc(node(first), middle, node(last), center=False)
        some = inner[:: len(inner) // 100 + 1]  # More would be slower, and no truer.
        return occ.addSpline([node(first), *(occ.addPoint(*x, 0) for x in some), node(last)])

    def surface(face: Polygon) -> int:
        rings = (pairwise(ring.coords) for ring in shapely.get_rings(face))
        loops = [[curve(starts[chord]) for chord in ring if chord in starts] for ring in rings]
        return occ.addPlaneSurface([occ.addCurveLoop(loop) for loop in loops])

    tags = [list(map(surface if dim == 2 else curve, members)) for dim, _, members in groups]
    occ.synchronize()
    for number, (dim, name, _) in enumerate(groups):
        gmsh.model.addPhysicalGroup(dim, sorted(set(tags[number])), number + 1, name)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", PER_CIRCLE / factor)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    field = gmsh.model.mesh.field  # It lets elements grow away from a finely drawn line.
    field.setAsBackgroundMesh(field.add("Extend", 1))
    field.setNumbers(1, "CurvesList", [tag for _, tag in occ.getEntities(1)])
    field.setNumber(1, "DistMax", size / 5)
    field.setNumber(1, "SizeMax", factor * size / 10)


def read_dxf(
    path: Path, scale: float, size_factor: float, limit: float, sizes: Sizes | None, **names: Any
) -> TaggedMesh:
    """`names` are the regions, boundaries and gap_in of `read_mesh`, and `limit` is in seconds."""
    file = Dxf(path)
    drawn = Faces(file.curves, file.tolerance)
    inside = {n: _points(f"regions.{n}.at", at) for n, at in names.get("regions", {}).items()}
    beside = {n: _points(f"boundaries.{n}.at", at) for n, at in names.get("boundaries", {}).items()}
    area = drawn.device(list(chain(*inside.values())), list(chain(*beside.values())))
    for end in drawn.open_ends(area):
        warn(f"{path}: A contour is open at {words(end)}. Close it, or remove that line.")
    if not drawn.faces:
        raise InputError("Its lines enclose no face. Close its contours.")
    owners = _owners(drawn, area, inside)
    air = names.get("gap_in")
    ring = _ring(drawn, [face for face in owners if owners[face] not in air]) if air else []
    circles = [shapely.get_coordinates(Point(0, 0).buffer(r, quad_segs=512)) for r in ring]
    drawn = Faces(file.curves + circles, file.tolerance) if ring else drawn
    inner = {face: face.representative_point() for face in drawn.faces}
    faces = {face: owners[old] for face in inner for old in owners if old.contains(inner[face])}
    kept = [face for face in faces if np.searchsorted(ring, inner[face].distance(Point(0, 0))) != 1]
    groups = [(2, name, [face for face in kept if faces[face] == name]) for name in inside]
    body = shapely.union_all(list(faces))
    for name, points in beside.items():
        side = chain(*(drawn.side(name, point, body, air is not None) for point in points))
        groups.append((1, name, [edge for edge in side if edge.covered_by(kept).any()]))
    with gmsh_model(time_limit=limit) as gmsh:
        _add_model(gmsh, drawn, groups, size_factor)
        if sizes is None:
            gmsh.model.mesh.generate(2)
        else:
            generate(gmsh, sizes, scale)
        return with_curves(gmsh, lambda: extract(gmsh, scale))
