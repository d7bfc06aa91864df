"""Devices from DXF drawings."""

import importlib.util
import math
import re
from pathlib import Path

from mpi4py import MPI

import ezdxf
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from support import ROOT, SMC, other_warnings, python

import dolfinx_hmm as hmm
from dolfinx_hmm.cli import main
from dolfinx_hmm.device.gap import empty_bands
from dolfinx_hmm.fem.origin import ORIGINS, Sizes
from dolfinx_hmm.fem.outline import areas, lengths
from dolfinx_hmm.readers.meshes import read_arrays

PI = math.pi
CORE = {"core": [[1, 1]], "air": "rest"}
FINER = ["mesh.degree=2", "mesh.size_factor=0.5"]
PLAIN = [
    "materials.steel={law='table', file='curve.csv'}",
    "cells={}",
    "output.steps=[]",
    "time={end=4e-4, steps=2}",
]


def rectangle(space, x0, y0, x1, y1, **attributes):
    corners = [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]
    for start, end in zip(corners, corners[1:] + corners[:1], strict=True):
        space.add_line(start, end, attributes)


def boxed(version="R2010"):
    """A box of 40 × 40 mm."""
    doc = ezdxf.new(version, setup=["linetypes"], units=4)
    rectangle(doc.modelspace(), -20, -20, 20, 20)
    return doc, doc.modelspace()


def saved(doc, folder, digits=None, **options):
    """`digits` is the format to which its numbers are rounded."""
    doc.saveas(path := folder / "device.dxf", **options)
    if digits:
        number = re.compile(r"(?m)^-?\d+\.\d+(e-\d+)?$")
        path.write_text(number.sub(lambda n: format(float(n[0]), digits), path.read_text()))
    return path


def mesh_of(doc, folder, regions=CORE, digits=None, **options):
    return read_arrays(saved(doc, folder, digits), "mm", regions=regions, **options)


def true_areas(mesh):
    """In mm², with a parabola for each curved edge."""
    x = mesh.points[mesh.elements]
    found = np.abs(areas(x))
    if mesh.bends is not None:
        for k, (a, b) in enumerate([(1, 2), (0, 2), (0, 1)]):
            normal = (x[:, b] - x[:, a]) @ [[0, 1], [-1, 0]]
            outward = np.sign((normal * (x[:, a] - x[:, k])).sum(axis=1))
            found = found + 2 / 3 * outward * (normal * mesh.bends[:, k]).sum(axis=1)
    return {name: 1e6 * found[mesh.tags == tag].sum() for name, tag in mesh.regions.items()}


def length_of(mesh, name):
    return 1e3 * lengths(mesh.points[mesh.facets[mesh.facet_tags == mesh.boundaries[name]]]).sum()


def assert_core(mesh, area, rel=1e-4):
    assert true_areas(mesh) == pytest.approx({"core": area, "air": 1600 - area}, rel=rel)


def arch(space):
    space.add_open_spline([(-6, 0), (0, 12), (6, 0)], degree=2)
    space.add_line((-6, 0), (6, 0))


def fitted_arch(space):
    space.add_spline([(x, 6 - x * x / 6) for x in np.linspace(-6, 6, 41)])
    space.add_line((-6, 0), (6, 0))


def half_disc(space, kind="arc"):
    """Mirrored, as CAD programs do it. Read without its extrusion, it would miss its chord."""
    flipped = {"extrusion": (0, 0, -1)}
    if kind == "arc":
        space.add_arc((-2, 0), 5, 0, 180, dxfattribs=flipped)
    elif kind == "ellipse":
        space.add_ellipse((2, 0), (-5, 0), 1, 0, PI, dxfattribs=flipped)
    else:
        space.add_lwpolyline([(3, 0, 1), (-7, 0, 0)], "xyb", dxfattribs=flipped)
    space.add_line((-3, 0), (7, 0))


def wide_arc(space):
    space.add_arc((0, 0), 6, -20, 200)
    x, y = 6 * math.cos(PI / 9), -6 * math.sin(PI / 9)
    space.add_line((-x, y), (x, y))


def spline_with_corners(space):
    points = [(-6, 0), (0, 12), (6, 0), (0, -6), (-6, 0)]
    space.add_open_spline(points, degree=2, knots=[0, 0, 0, 1, 1, 2, 2, 2])


def periodic_spline(space):
    """Its four arcs are parabolas, between the middles of a square's sides."""
    space.add_spline().set_closed([(6, 6, 0), (-6, 6, 0), (-6, -6, 0), (6, -6, 0)], degree=2)


def spline_as_polyline(space):
    """As R12 has it: points on the curve, and then the control points, which are not drawn."""
    line = space.add_polyline2d([], close=True, dxfattribs={"flags": 4})
    line.append_vertices([(7, 0), (0, 7), (-7, 0), (0, -7)], {"flags": 8})
    line.append_vertices([(12, 0), (0, 12), (-12, 0), (0, -12)], {"flags": 16})


TRACK = [(-4, -3, 0), (4, -3, 1), (4, 3, 0), (-4, 3, 1)]
SHAPES = {
    "lines": (lambda s: rectangle(s, -2, -3, 5, 4), 49),
    "circle": (lambda s: s.add_circle((0, 0), 7), 49 * PI),
    "wide arc": (wide_arc, 18 * (11 * PI / 9 + math.sin(2 * PI / 9))),
    "ellipse": (lambda s: s.add_ellipse((0, 0), (6, 8), 0.4), 40 * PI),
    "bulges": (lambda s: s.add_lwpolyline(TRACK, "xyb", close=True), 48 + 9 * PI),
    "old polyline": (lambda s: s.add_polyline2d(TRACK, "xyb", close=True), 48 + 9 * PI),
    "3D polyline": (lambda s: s.add_polyline3d([(0, 0), (8, 0), (0, 5)], close=True), 20),
    "spline": (arch, 48),
    "fit points": (fitted_arch, 48),
    "corners": (spline_with_corners, 72),
    "periodic": (periodic_spline, 120),
    "spline as polyline": (spline_as_polyline, 98),
    "rational": (lambda s: s.add_circle((0, 0), 7).to_spline(), 49 * PI),
    "flipped arc": (half_disc, 12.5 * PI),
    "flipped ellipse": (lambda s: half_disc(s, "ellipse"), 12.5 * PI),
    "flipped bulge": (lambda s: half_disc(s, "bulge"), 12.5 * PI),
}


@pytest.mark.parametrize("name", SHAPES)
def test_each_kind_of_curve_keeps_its_area(tmp_path, name):
    draw, area = SHAPES[name]
    doc, space = boxed()
    draw(space)
    assert_core(mesh_of(doc, tmp_path), area)


def test_blocks_are_nested_turned_mirrored_stretched_and_repeated(tmp_path):
    doc, space = boxed()
    doc.blocks.new("half", base_point=(1, 0)).add_lwpolyline([(3, 0, 1), (1, 0, 0)], "xyb")
    doc.blocks["half"].add_line((1, 0), (3, 0))
    doc.blocks.new("row").add_blockref("half", (1, 0)).grid((1, 3), (0, 3))
    space.add_blockref("row", (0, 0), {"xscale": -2, "rotation": 90})
    space.add_blockref("row", (0, 5), {"extrusion": (0, 0, -1)})
    regions = {
        "stretched": [[-0.5, -4], [-0.5, -10], [-0.5, -16]],
        "flipped": [[-2, 5.5], [-5, 5.5], [-8, 5.5]],
        "air": "rest",
    }
    expected = {"stretched": 3 * PI, "flipped": 1.5 * PI, "air": 1600 - 4.5 * PI}
    assert true_areas(mesh_of(doc, tmp_path, regions)) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("version", ["R12", "R2000", "R2018"])
@pytest.mark.parametrize("form", ["asc", "bin"])
def test_old_and_binary_files(tmp_path, version, form):
    doc, space = boxed(version)
    space.add_polyline2d(TRACK, "xyb", close=True)
    path = saved(doc, tmp_path, fmt=form)
    assert_core(read_arrays(path, "mm", regions=CORE), 48 + 9 * PI)


def test_crossings_overlaps_doubles_and_overshoots(tmp_path):
    doc, space = boxed()
    for centre in (-2, 3, 3):
        space.add_circle((centre, 0), 5)
    space.add_arc((3, 0), 5, 100, 300)
    space.add_line((-10, 20), (20.3, 20))
    space.add_line((20, 5), (20, -12))
    space.add_line((4, 4), (4, 4))
    space.add_line((-20.1, 15), (20, 15))
    space.add_line((0, 20), (0, 14.9))
    assert_core(mesh_of(doc, tmp_path), 25 * (2 * PI / 3 - math.sqrt(3) / 2))


@pytest.mark.parametrize("digits", [".6g", ".3f"])
def test_wires_that_touch_each_other_and_a_wall(tmp_path, digits):
    doc, space = boxed()
    turn, radius = np.exp(0.3j), 10 / 3
    centres = [2 * radius * np.exp(1j * PI / 3 * k) * turn for k in range(6)]
    for z in [0j, *centres]:
        space.add_circle((z.real, z.imag), radius)
    space.add_circle((0, 0), 3 * radius)
    regions = {"core": [[z.real, z.imag] for z in [0j, *centres]], "air": "rest"}
    assert_core(mesh_of(doc, tmp_path, regions, digits), 7 * PI * radius**2, rel=1e-3)


def test_a_hole_that_touches_its_face_at_one_point(tmp_path):
    doc, space = boxed()
    space.add_circle((9, 1), 11)
    assert_core(mesh_of(doc, tmp_path), 121 * PI)


@given(
    spokes=st.lists(st.integers(0, 35), min_size=2, max_size=6, unique=True),
    turn=st.floats(0, 360),
    radius=st.floats(4, 15),
    centre=st.tuples(st.floats(-4, 4), st.floats(-4, 4)),
    random=st.randoms(),
)
def test_a_rounded_and_shuffled_wheel(tmp_path_factory, spokes, turn, radius, centre, random):
    """Its spokes end on its rim, which is drawn as arcs that overlap."""
    doc, space = boxed()
    angles = sorted(turn + 10 * k for k in spokes)
    spans = np.diff(angles, append=angles[0] + 360)

    def at(r, angle):
        return np.add(centre, r * np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))]))

    lines = [[at(radius / 3, angle), at(radius, angle)] for angle in angles]
    for line in random.sample(lines + lines[:1], len(lines) + 1):
        space.add_line(*random.sample(line, 2))
    space.add_circle(centre, radius / 3)
    start = random.uniform(0, 360)
    space.add_arc(centre, radius, start, start + 200)
    space.add_arc(centre, radius, start + 170, start + 360)
    regions = {f"s{k}": [at(0.7 * radius, a + spans[k] / 2)] for k, a in enumerate(angles)}
    mesh = mesh_of(doc, tmp_path_factory.mktemp("wheel"), regions | {"air": "rest"}, ".6g")
    found = [true_areas(mesh)[name] for name in regions]
    assert found == pytest.approx(spans / 360 * PI * radius**2 * 8 / 9, rel=3e-3)


def case_for(path, regions="", more=""):
    text = f'[mesh]\nfile = "{path.name}"\n[time]\nend = 1\nsteps = 1\n{more}\n[regions]\n{regions}'
    (case := path.with_name("case.toml")).write_text(text)
    return case


def test_what_is_no_part_of_the_device_is_passed_over_and_counted(tmp_path):
    doc, space = boxed()
    space.add_circle((0, 0), 7)
    doc.layers.add("off").off()
    doc.layers.add("frozen").freeze()
    doc.layers.add("axes", linetype="DASHDOT")
    doc.blocks.new("square").add_lwpolyline([(0, 0), (3, 0), (3, 3), (0, 3)], close=True)
    aids = [{"layer": name} for name in ("off", "frozen", "axes", "Construction")]
    for attributes in [*aids, {"invisible": 1}]:
        space.add_line((-25, 2), (25, 2), attributes)
        space.add_blockref("square", (0, 0), attributes)
    space.add_line((2, -25), (2, 25), {"linetype": "CENTER"})
    space.add_xline((0, 3), (1, 0))
    space.add_text("core")
    space.add_hatch().paths.add_polyline_path([(0, 0), (2, 0), (2, 2)])
    space.add_linear_dim((0, 4), (-7, 0), (7, 0)).render()
    doc.layout().add_circle((0, 0), 3)
    assert_core(mesh_of(doc, tmp_path), 49 * PI)
    case = case_for(
        tmp_path / "device.dxf",
        'air = {material = "air", at = "rest", current = 1, waveform.shape = "constant"}',
        '[boundaries]\nrim = {type = "flux_parallel", at = [[20, 0]]}',
    )
    (note,) = hmm.read_case(case).notes
    assert "6 hidden, 5 dashed or construction lines, 1 XLINE, 1 TEXT, 1 HATCH, 1 DIMENSION" in note


def test_a_frame_and_its_title_block_are_left_out(tmp_path):
    doc, space = boxed()
    space.add_circle((0, 0), 7)
    for margin in (0, 5):
        rectangle(space, -100 - margin, -80 - margin, 197 + margin, 130 + margin)
    rectangle(space, 100, -80, 197, -50)
    space.add_lwpolyline([(110, -70), (115, -60), (120, -70)])
    space.add_line((0, 20), (0, 24))
    assert_core(mesh_of(doc, tmp_path, boundaries={"top": [[5, 20]]}), 49 * PI)


def test_a_finely_drawn_line_does_not_make_its_faces_fine(tmp_path):
    doc, space = boxed()
    space.add_lwpolyline([(15 * np.cos(a), 15 * np.sin(a)) for a in np.linspace(0, 2 * PI, 501)])
    mesh = mesh_of(doc, tmp_path)
    assert_core(mesh, 250 * 15**2 * math.sin(PI / 250))
    assert len(mesh.tags) < 10_000, "With elements as short as those lines there would be 50,000."


def test_spaces_after_each_line_are_no_damage(tmp_path):
    path = saved(boxed()[0], tmp_path)
    path.write_bytes(path.read_bytes().replace(b"\n", b"  \r\n"))
    assert true_areas(read_arrays(path, "mm", regions={"air": "rest"})) == pytest.approx(
        {"air": 1600}
    )


def test_a_thin_gap_in_a_large_box_stays_open(tmp_path):
    doc = ezdxf.new(units=4)
    for corners in [(-500, -500, 500, 500), (0, 0, 10, 10), (10.02, 0, 20, 10)]:
        rectangle(doc.modelspace(), *corners)
    found = true_areas(mesh_of(doc, tmp_path, {"core": [[1, 1], [15, 1]], "air": "rest"}))
    assert found["core"] == pytest.approx(199.8, rel=1e-9)


def test_a_boundary_is_a_whole_side_and_no_more(tmp_path):
    doc = ezdxf.new(units=4)
    space = doc.modelspace()
    outline = [(0, 0, 0), (4, 0, 0), (10, 0, 1), (10, 8, 0), (5, 8, 0), (5, 5, 0), (0, 5, 0)]
    space.add_lwpolyline(outline, "xyb", close=True)
    space.add_line((5, 5), (5, 0))
    space.add_line((5, 4), (14, 4))
    space.add_ellipse((9, 2), (2, 0), 0.5)
    sides = {"base": [[5, 0]], "arc": [[12.8, 6.8]], "step": [[5, 7]], "oval": [[9, 3]]}
    mesh = mesh_of(doc, tmp_path, boundaries=sides | {"two": [[0, 2], [2, 5]]}, size_factor=0.3)
    expected = {"base": 10, "arc": 4 * PI, "step": 3, "oval": 9.68845, "two": 10}
    assert {name: length_of(mesh, name) for name in expected} == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"regions": {"core": [[1, 1]]}}, r"No region names face 1, at \[-?1\d, -?1\d\]"),
        ({"regions": CORE | {"b": [[2, 2]]}}, r"'core' and 'b' are both in face 2, at \[0, 0\]"),
        (
            {"regions": CORE | {"b": [[30, 2]]}},
            r"\[30, 2\] of the region 'b' is in no face.*face 1",
        ),
        ({"regions": CORE | {"b": [[7, 0]]}}, "or on a line"),
        ({"regions": CORE | {"b": "rest"}}, "No face is left for the region 'b'"),
        ({"regions": CORE | {"b": [[15, 15]]}}, "No face is left for the region 'air'"),
        ({"regions": CORE | {"b": "all"}}, "regions.b.at must be"),
        ({"regions": CORE | {"b": [[1, 2, 3]]}}, "regions.b.at must be a list of points"),
        ({"boundaries": {"b": "rest"}}, "boundaries.b.at must be"),
        ({"boundaries": {"b": [[17, 0]]}}, r"Move \[17, 0\] of 'b' onto its side"),
        ({"boundaries": {"b": [[20, 20]]}}, "off any corner"),
        ({"gap_in": ["air"]}, "0 bands of air"),
    ],
)
def test_points_that_name_nothing_or_too_much(tmp_path, options, words):
    doc, space = boxed()
    space.add_circle((0, 0), 7)
    with pytest.raises(hmm.InputError, match=f"device.dxf: .*{words}"):
        mesh_of(doc, tmp_path, **options)


@pytest.mark.parametrize(
    ("lines", "place"),
    [
        ([[(10, -20), (10, 19.98)]], r"\[10, 19.98\]"),
        ([[(10, -20), (10, 0)]], r"\[10, 0\]"),
        ([[(10, -19.9), (10, 19.9)]], r"\[10, -?19.9\]"),
        ([[(10, 10), (10.5, 10), (10.5, 10.5), (10, 10.5), (10, 10.01)]], r"\[10, 10(.01)?\]"),
        ([[(20, 0), (18, 0)], [(20, 3), (18, 3)]], r"\[18, [03]\]"),
        ([[(20, 0), (25, 0), (25, 3), (20.1, 3)]], r"\[20.1, 3\]"),
    ],
)
def test_an_open_contour_is_never_silent(tmp_path, lines, place):
    doc, space = boxed()
    space.add_circle((0, 0), 7)
    for line in lines:
        space.add_lwpolyline(line)
    with pytest.warns(hmm.ModelWarning, match=f"A contour is open at {place}"):
        mesh_of(doc, tmp_path, boundaries={"left": [[-20, 0]]})


@pytest.mark.filterwarnings("always::dolfinx_hmm.errors.ModelWarning")
def test_check_shows_the_faces_and_the_open_ends_before_any_has_a_name(tmp_path, capsys):
    def red_pixels():
        pixels = np.array(Image.open(tmp_path / "device_faces.png").convert("RGB"))
        return np.argwhere((pixels == [255, 0, 0]).all(axis=2)) / pixels.shape[:2]

    doc, space = boxed()
    space.add_circle((0, 0), 7)
    case = str(case_for(saved(doc, tmp_path)))
    assert main(["check", case]) == 2 and not len(red_pixels())
    said = capsys.readouterr()
    assert "face 2, at [0, 0]" in said.out and "No region names face 1" in said.err
    space.add_line((15, -20), (15, 19.9))
    saved(doc, tmp_path)
    assert main(["check", case]) == 2
    said = capsys.readouterr()
    assert "open contour, at [15, 19.9]" in said.out and "is open at [15, 19.9]" in said.err
    down, right = red_pixels().mean(axis=0)
    assert down < 0.15 and right > 0.75


def test_the_unit_is_never_guessed(tmp_path):
    def width(path, *unit):
        return np.ptp(hmm.read_mesh(path, *unit, regions={"air": "rest"}).mesh.geometry.x)

    doc, _ = boxed()
    doc.units = 1
    path = saved(doc, tmp_path)
    assert width(path) == width(path, "in") == pytest.approx(40 * 0.0254)
    with pytest.warns(hmm.ModelWarning, match="states the unit in, but is read in m"):
        assert width(path, "m") == 40
    text = path.read_text()
    path.write_text("0\nSECTION\n2\n" + text[text.index("ENTITIES") :])
    with pytest.raises(hmm.InputError, match="states no unit"):
        width(path)
    assert width(path, "cm") == pytest.approx(0.4)
    for form in ("asc", "bin"):
        with pytest.raises(hmm.InputError, match="states no unit"):
            width(saved(boxed("R12")[0], tmp_path, fmt=form))


def test_files_that_hold_no_device(tmp_path):
    doc = ezdxf.new(units=4)
    doc.modelspace().add_text("empty")
    with pytest.raises(hmm.InputError, match=r"no shapes.*1 TEXT"):
        mesh_of(doc, tmp_path)
    doc.modelspace().add_arc((0, 0), 5, 0, 350)
    with pytest.warns(hmm.ModelWarning), pytest.raises(hmm.InputError, match="enclose no face"):
        mesh_of(doc, tmp_path)
    text = (path := tmp_path / "device.dxf").read_text()
    path.write_text(text[: text.index("AcDbArc")])
    with pytest.raises(hmm.InputError, match=r"device\.dxf is damaged"):
        hmm.read_mesh(path)


def test_points_need_a_drawing(tmp_path):
    with pytest.raises(hmm.InputError, match=r"\[regions.stator\]: at goes with a DXF"):
        hmm.read_case(hmm.write_example("motor", tmp_path), ["regions.stator.at=[[1, 1]]"])
    with pytest.raises(hmm.InputError, match="gap_in go with a DXF"):
        hmm.read_mesh(SMC / "cell.msh", regions=CORE)


def test_a_drawing_is_meshed_again_along_its_true_curves(tmp_path):
    doc, space = boxed()
    space.add_ellipse((0, 0), (10, 0), 0.5)
    names = {"regions": CORE, "boundaries": {"top": [[0, 20]]}}
    path = saved(doc, tmp_path)
    first, again = (read_arrays(path, "mm", **names) for _ in range(2))
    assert np.array_equal(first.points, again.points)
    assert len(read_arrays(path, "mm", size_factor=0.5, **names).tags) > 3 * len(first.tags)
    data = hmm.read_mesh(path, comm=MPI.COMM_SELF, **names)
    origin = ORIGINS[data.mesh]
    assert (origin.unit, origin.size_factor) == (1e-3, 1) and origin.bends is not None
    fine = origin.remesh(Sizes(first, np.full(len(first.points), 5e-4)))
    assert (fine.regions, fine.boundaries) == (first.regions, first.boundaries)
    assert np.median(lengths(fine.points[fine.elements[:, :2]])) == pytest.approx(5e-4, rel=0.1)
    x = fine.points[np.intersect1d(*(fine.elements[fine.tags == tag] for tag in (1, 2)))]
    assert np.hypot(*(x / [10e-3, 5e-3]).T) == pytest.approx(1, abs=1e-5)
    assert fine.bends is not None


def test_an_axisymmetric_solenoid(tmp_path):
    """It is endless, between two walls that flux crosses. Its axis is drawn a little off."""
    doc = ezdxf.new(units=4)
    rectangle(doc.modelspace(), -1e-6, 0, 20, 30)
    for radius in (10, 14):
        doc.modelspace().add_line((radius, 0), (radius, 30))
    regions = 'air = {material = "air", at = "rest"}\n[regions.coil]\nmaterial = "air"\n'
    regions += 'at = [[12, 5]]\ncurrent = 2\nturns = 100\nwaveform.shape = "constant"'
    case = case_for(saved(doc, tmp_path), regions)
    result = hmm.run_case(hmm.read_case(case, ["mesh.formulation=axisymmetric", "mesh.degree=2"]))
    area = PI * (10**2 + 2 * 10 * 4 / 3 + 4**2 / 6) * 1e-6
    assert result.magnetic_energy[-1] == pytest.approx(hmm.MU0 / 2 * 200**2 / 0.03 * area, rel=1e-4)


def machine(span):
    """Its rotor's bridge is thinner than its gap, which is from 20 to 20.9 mm."""
    doc = ezdxf.new(units=4)
    space = doc.modelspace()
    for radius in (5, 20, 20.9, 35):
        space.add_arc((0, 0), radius, 0, span) if span < 360 else space.add_circle((0, 0), radius)
    space.add_circle((12, 12), 2.7)
    if span == 180:
        space.add_line((-35, 0), (35, 0))
    regions = {"inner": [[1, 10]], "outer": [[1, 30]], "air": "rest"}
    return doc, regions


@pytest.mark.parametrize("span", [180, 360])
def test_the_gap_is_found_and_emptied(tmp_path, span):
    doc, regions = machine(span)
    sides = {"start": [[10, 0]], "end": [[-10, 0]]} if span == 180 else {}
    mesh = mesh_of(doc, tmp_path, regions, ".6g", gap_in=["air"], boundaries=sides)
    assert np.ravel(empty_bands(mesh)) == pytest.approx([20.3e-3, 20.6e-3], rel=1e-5)
    assert [length_of(mesh, name) for name in sides] == pytest.approx([34.7] * len(sides))


def test_a_ring_that_is_drawn_may_be_named_as_the_gap(tmp_path):
    doc, _ = machine(180)
    for radius in (20.2, 20.7):
        doc.modelspace().add_arc((0, 0), radius, 0, 180)
    regions = """
        ring = { material = "air", at = [[0, 20.4]] }
        air = { material = "air", at = "rest" }
        magnet = { material = "magnet", magnetization = [1, 1], at = [[12, 12]] }
        [materials]
        magnet = { law = "magnet", remanence = 1 }
        [boundaries]
        rim = { type = "flux_parallel", at = [[0, 35]] }
        start = { type = "periodic", partner = "end", at = [[10, 0]] }
        end.at = [[-10, 0]]
    """
    case = case_for(saved(doc, tmp_path), regions, '[motion]\nrpm = 1\ngap = "ring"')
    gap = hmm.read_case(case).problem.machine.gap
    radii = [np.linalg.norm(edges, axis=-1).mean() for edges in gap[:2]]
    assert radii == pytest.approx([20.2e-3, 20.7e-3], rel=1e-5) and gap.coarseness < 4


def test_two_bands_of_air_are_not_chosen_from(tmp_path):
    doc, regions = machine(360)
    for radius in (36, 40):
        doc.modelspace().add_circle((0, 0), radius)
    with pytest.raises(hmm.InputError, match="2 bands of air"):
        mesh_of(doc, tmp_path, regions | {"housing": [[0, 38]]}, gap_in=["air"])


@pytest.mark.parametrize("outer_rotor", [False, True])
def test_a_whole_machine_with_a_winding_in_its_gap(tmp_path, outer_rotor):
    """A round magnet and two wires, in ideal iron. The torque turns whichever part is the rotor."""
    doc = ezdxf.new(units=4)
    for x, radius in [(0, 10), (0, 20), (15, 3), (-15, 3)]:
        doc.modelspace().add_circle((x, 0), radius)
    regions = """
        magnet = { material = "magnet", magnetization = [1, 0], at = [[0, 0]] }
        go = { material = "air", at = [[15, 0]] }
        back = { material = "air", at = [[-15, 0]] }
        air = { material = "air", at = "rest" }
        [materials]
        magnet = { law = "magnet", remanence = 1, relative_permeability = 1 }
        [boundaries]
        rim = { type = "flux_parallel", at = [[0, 20]] }
        [circuit]
        coil = { type = "winding", nodes = ["a", "0"], regions = ["go", "-back"], turns = 50 }
        [circuit.supply]
        type = "current_source"
        nodes = ["a", "0"]
        current = 2
        waveform.shape = "constant"
    """
    motion = f"[motion]\nrpm = 0\nouter_rotor = {str(outer_rotor).lower()}"
    case = hmm.read_case(case_for(saved(doc, tmp_path), regions, motion), FINER)
    result = hmm.run_case(case)
    on_magnet = -100 * result.current_coil[-1] / 2 * 0.01**2 * (1 / 0.015 - 0.015 / 0.02**2)
    assert result.torque[-1] == pytest.approx(-on_magnet if outer_rotor else on_magnet, rel=0.01)


def test_the_drawn_motor_has_the_torque_of_the_scripts(tmp_path):
    torques = []
    for name in ("motor", "motor-dxf"):
        case = hmm.write_example(name, tmp_path / name)
        case.write_text(case.read_text().replace('cell = "sheets"', 'material = "steel"'))
        result = hmm.run_case(hmm.read_case(case, [*PLAIN, "mesh.degree=2"]))
        assert not other_warnings(result)
        torques.append(result.torque)
    assert torques[1] == pytest.approx(torques[0], rel=0.01)


def test_the_example_is_what_its_script_draws(tmp_path):
    spec = importlib.util.spec_from_file_location("motor_dxf", ROOT / "scripts/motor_dxf.py")
    spec.loader.exec_module(script := importlib.util.module_from_spec(spec))
    drawn = mesh_of(script.motor(), tmp_path, {"air": "rest"})
    shipped = read_arrays(Path(script.EXAMPLE), "mm", regions={"air": "rest"})
    assert np.array_equal(drawn.points, shipped.points)


def test_all_ranks_read_a_drawing_or_end_together(tmp_path):
    case = hmm.write_example("motor-dxf", tmp_path)
    case.write_text(case.read_text().replace('cell = "sheets"', 'material = "steel"'))
    script = (
        "import dolfinx_hmm as hmm\n"
        f"print(len(hmm.read_case('case.toml', {PLAIN}).problem.regions), flush=True)\n"
        "for change in ('regions.rotor.at=[[35, 35]]', 'mesh.file=none.dxf'):\n"
        "    try:\n"
        "        hmm.read_case('case.toml', [change])\n"
        "    except hmm.InputError as error:\n"
        "        print(error, flush=True)\n"
    )
    said = python("-c", script, ranks=2, cwd=tmp_path).stdout
    assert [said.count(words) for words in ("7", "both in face 1", "is missing")] == [2, 2, 2]
