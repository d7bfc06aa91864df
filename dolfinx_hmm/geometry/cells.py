"""Meshes of common cells, centred on the origin. Lengths are in metres."""

import itertools
import math
import warnings
from collections.abc import Callable

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError, ModelWarning, count, number, positive
from dolfinx_hmm.fem.formulation import cartesian
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.geometry.coated import coated_grain
from dolfinx_hmm.geometry.gmsh_model import extract
from dolfinx_hmm.geometry.grids import tensor_grid
from dolfinx_hmm.geometry.voronoi import voronoi_grains
from dolfinx_hmm.mesher.process import Gmsh, GmshError, gmsh_model

type Occ = Gmsh
"""`gmsh.model.occ`."""

GROUPS = {"material": 1, "insulation": 2}

PERIODS = (1e-12, 1e6)
"""In metres. Anything beyond is a wrong unit, and in the end leaves the range of a float."""
FINEST = 1e-6
"""The smallest feature, in periods. Gmsh merges points that are 1e-7 apart."""
MAX_ELEMENTS = 2e6
"""Of (period / mesh_size)^dim. Meshing more takes many minutes, and no run could afford it."""
THINNEST_WIRE = 2e-4
"""In periods, in 3D. Its elements are as short as it is thin, so less needs too many."""
FULLEST = 0.9999
"""A laminate's fill factor."""
GRAIN_ELEMENTS = {2: 1 / 40, 3: 1 / 8}
"""The default size of a rounded grain's elements, in periods, by dimension."""
VORONOI_PARTS = {2: 4, 3: 1}
"""The default number of elements from the middle of an irregular grain to its surface."""
THIN_COATING = 0.05
"""In periods. A gap up to this gets matched elements."""
THINNEST_COATING = 1e-5
"""In periods: an atomic layer on a grain of 30 µm."""
THICKEST_COATING = 0.2
"""In grain sizes, between irregular grains. More would leave little of the small ones."""
FACETING = 0.1
"""The share of the grains' volume that flat facets may take away without a warning."""


def _length(name: str, value: float) -> float:
    if not PERIODS[0] <= positive(name, value) <= PERIODS[1]:
        raise InputError(
            f"{name} must be from {PERIODS[0]:g} to {PERIODS[1]:g} m, not {value:g} m. "
            "Check its unit."
        )
    return float(value)


def laminate(
    dim: int, *, thickness: float, fill_factor: float, layers: int = 24, width: float | None = None
) -> TaggedMesh:
    """A sheet and its insulation, normal to the last axis, and one element wide.

    Args:
        dim: 2 or 3.
        thickness: Of the sheet.
        fill_factor: The sheet's share of the period.
        layers: Elements across the sheet. They are thinner towards its faces.
        width: Of the cell; by default its period. It has no effect on the result.
    """
    fill = number("fill_factor", positive("fill_factor", fill_factor, FULLEST), FINEST)
    period = _length("thickness", thickness) / fill
    if width is not None and not FINEST <= positive("width", width) / period <= 1 / FINEST:
        raise InputError(
            f"width is out of all proportion to the period, {period:g} m. Leave it out."
        )
    even = np.linspace(-1, 1, count("layers", layers, 2, 10_000) + 1)
    sheet = thickness / 2 * (0.6 * even + 0.4 * np.sin(np.pi / 2 * even))
    along = np.array([-0.5, 0.5]) * (period if width is None else width)
    axes = [*[along] * (dim - 1), np.concatenate([[-period / 2], sheet, [period / 2]])]
    return tensor_grid(axes, lambda x: np.where(abs(x[:, -1]) < thickness / 2, 1, 2), dict(GROUPS))


def _make_periodic(gmsh: Gmsh, dim: int) -> None:
    def boxes(axis: int, side: float) -> dict[int, Array]:
        found = {
            tag: np.reshape(gmsh.model.getBoundingBox(dim - 1, tag), (2, 3))
            for _, tag in gmsh.model.getEntities(dim - 1)
        }
        return {tag: box for tag, box in found.items() if abs(box[:, axis] - side).max() < 1e-4}

    for axis in range(dim):
        move, lower = np.eye(4), boxes(axis, -0.5)
        move[axis, 3] = 1
        for tag, box in boxes(axis, 0.5).items():
            misfit = {other: abs(box - move[:3, 3] - low).max() for other, low in lower.items()}
            partner = min(misfit, key=misfit.__getitem__)
            gmsh.model.mesh.setPeriodic(dim - 1, [tag], [partner], move.ravel().tolist())


def _element_size(dim: int, period: float, mesh_size: float | None, default: float) -> float:
    """In periods."""
    size = default if mesh_size is None else positive("mesh_size", mesh_size) / period
    if size < (least_size := MAX_ELEMENTS ** (-1 / dim)):
        raise InputError(
            f"mesh_size gives over {MAX_ELEMENTS:.0e} elements. Check its unit, and make it "
            f"at least {1.01 * least_size * period:.3g} m."
        )
    return size


def _inclusions(
    dim: int,
    period: float,
    mesh_size: float | None,
    default: float,
    add: Callable[[Occ], list[int]],
    least: float = 0.0,
) -> TaggedMesh:
    """Mesh shapes in the unit box, where Gmsh's tolerances suit them, and scale the result.

    Curved faces get smaller elements, down to `least` times the size.
    """
    size = _element_size(dim, period, mesh_size, default)
    try:
        mesh, exact = _mesh_unit_box(dim, period, size, add, least)
    except GmshError as error:
        raise InputError(
            f"Gmsh cannot mesh this cell: {error}. Change mesh_size, or sizes that are tiny or "
            "nearly equal."
        ) from error
    corners = mesh.points[mesh.elements[mesh.tags == GROUPS["material"]]] / period
    meshed = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / math.factorial(dim)
    if abs(meshed - exact) > FACETING * exact:
        warnings.warn(
            f"The cell's mesh holds {meshed / exact:.0%} of the grains' volume. Lower mesh_size.",
            ModelWarning,
            stacklevel=2,
        )
    return mesh


def _mesh_unit_box(
    dim: int, period: float, size: float, add: Callable[[Occ], list[int]], least: float
) -> tuple[TaggedMesh, float]:
    """The mesh, and the share of the box that the exact shapes fill."""
    with gmsh_model() as gmsh:
        occ = gmsh.model.occ
        corner = (-0.5, -0.5, -0.5) if dim == 3 else (-0.5, -0.5, 0)
        box = [(dim, occ.addBox(*corner, 1, 1, 1) if dim == 3 else occ.addRectangle(*corner, 1, 1))]
        everything, origins = occ.fragment(box, [(dim, tag) for tag in add(occ)])
        occ.remove([part for part in everything if part not in origins[0]], recursive=True)
        occ.synchronize()
        inside = {tag for _, tag in origins[0]}
        grains = inside & {tag for parts in origins[1:] for _, tag in parts}
        for name, tags in zip(GROUPS, (grains, inside - grains), strict=True):
            gmsh.model.addPhysicalGroup(dim, sorted(tags), GROUPS[name], name)
        _make_periodic(gmsh, dim)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", min(2.5 / size, 64))
        gmsh.option.setNumber("Mesh.MeshSizeMin", least * size)
        gmsh.model.mesh.generate(dim)
        return extract(gmsh, period), sum(occ.getMass(dim, tag) for tag in grains)


def _fraction(name: str, length: float, period: float, most: float = 0.999) -> float:
    share = positive(name, length) / _length("period", period)
    if share > most:
        raise InputError(
            f"{name} must be smaller than the period, so that grains do not touch: at most "
            f"{most:g} of it."
        )
    if share < FINEST:
        raise InputError(f"{name} must be at least {FINEST:g} of the period. Check their units.")
    return share


def has_thin_coating(size: float, period: float) -> bool:
    return size / period >= 1 - THIN_COATING


def rounded_grain(
    dim: int, *, period: float, size: float, radius: float = 0.0, mesh_size: float | None = None
) -> TaggedMesh:
    """A square or a cube of side `size`, with edges rounded to `radius`."""
    side = _fraction("size", size, period, 1 - THINNEST_COATING)
    if not has_thin_coating(size, period):
        return free_rounded_grain(dim, period=period, size=size, radius=radius, mesh_size=mesh_size)
    corner, default = number("radius", radius, 0, 0.499 * size) / period, GRAIN_ELEMENTS[dim]
    element = _element_size(dim, period, mesh_size, default)
    mesh = coated_grain(dim, side, corner, element, default / element, GROUPS)
    mesh.points = mesh.points * period
    return mesh


def free_rounded_grain(
    dim: int, *, period: float, size: float, radius: float = 0.0, mesh_size: float | None = None
) -> TaggedMesh:
    """`rounded_grain` on Gmsh's triangles or tetrahedra, which suit a thick coating only."""
    side = _fraction("size", size, period)
    corner = number("radius", radius, 0, 0.499 * size) / period
    corner = corner if corner >= FINEST else 0.0

    def add(occ: Occ) -> list[int]:
        if dim == 2:
            return [occ.addRectangle(-side / 2, -side / 2, 0, side, side, roundedRadius=corner)]
        cube = occ.addBox(*[-side / 2] * 3, *[side] * 3)
        edges = [tag for _, tag in occ.getEntities(1)][-12:]
        return [tag for _, tag in occ.fillet([cube], edges, [corner])] if corner else [cube]

    return _inclusions(dim, period, mesh_size, GRAIN_ELEMENTS[dim], add, least=0.7)


def _balls(dim: int, centres: Array, radius: float) -> Callable[[Occ], list[int]]:
    def add(occ: Occ) -> list[int]:
        if dim == 2:
            return [occ.addDisk(*x, radius, radius) for x in cartesian(centres)]
        return [occ.addSphere(*x, radius) for x in centres]

    return add


def sphere(
    dim: int, *, period: float, diameter: float, mesh_size: float | None = None
) -> TaggedMesh:
    """A sphere, or in 2D a disc."""
    add = _balls(dim, np.zeros((1, dim)), _fraction("diameter", diameter, period) / 2)
    return _inclusions(dim, period, mesh_size, 1 / 30 if dim == 2 else 1 / 8, add)


def wire(dim: int, *, period: float, diameter: float, mesh_size: float | None = None) -> TaggedMesh:
    """A round wire along z."""
    if dim == 2:
        return sphere(2, period=period, diameter=diameter, mesh_size=mesh_size)
    radius = _fraction("diameter", diameter, period) / 2
    if 2 * radius < THINNEST_WIRE:
        raise InputError(f"diameter must be at least {THINNEST_WIRE:g} of the period in 3D.")

    def add(occ: Occ) -> list[int]:
        return [occ.addCylinder(0, 0, -0.5, 0, 0, 1, radius)]

    return _inclusions(3, period, mesh_size, 1 / 8, add)


def _pack(dim: int, grains: int, radius: float, seed: int) -> Array:
    """Centres of balls in the unit torus, with their images that reach into the box."""
    random = np.random.default_rng(seed)
    centres = random.random((grains, dim))
    for _ in range(5000):
        apart = (centres[:, None] - centres + 0.5) % 1 - 0.5
        distance = np.linalg.norm(apart, axis=-1) + np.eye(grains) * 9
        if distance.min() > 2.08 * radius:
            break
        push = np.maximum(2.1 * radius - distance, 0) / distance
        centres += 0.5 * (push[..., None] * apart).sum(axis=1)
    else:
        raise InputError("The grains do not fit. Lower fill_factor, or change grains or seed.")
    # A ball that only grazes a face, an edge or a corner of the box leaves a sliver.
    subsets = np.array(list(itertools.product((0, 1), repeat=dim))[1:])
    shifted = (centres + random.random((200, 1, dim))) % 1 - 0.5
    reach = np.sqrt((0.5 - abs(shifted)) ** 2 @ subsets.T)
    centres = shifted[abs(reach - radius).min(axis=(1, 2)).argmax()]
    images = (centres[:, None] + list(itertools.product((-1, 0, 1), repeat=dim))).reshape(-1, dim)
    return images[np.linalg.norm(np.maximum(abs(images) - 0.5, 0), axis=1) < radius]


def random_packing(
    dim: int,
    *,
    period: float,
    grains: int,
    fill_factor: float,
    seed: int = 0,
    mesh_size: float | None = None,
) -> TaggedMesh:
    """Equal discs or spheres that do not touch, at random places that depend only on the seed."""
    volume = positive("fill_factor", fill_factor, 0.8) / count("grains", grains, 1, 500)
    radius = (volume / (np.pi if dim == 2 else 4 * np.pi / 3)) ** (1 / dim)
    if not FINEST <= 2 * radius <= 0.999:
        raise InputError(
            f"fill_factor and grains give a diameter of {2 * radius:.3g} periods. It must be from "
            f"{FINEST:g} to 0.999, so that grains can be meshed and do not touch."
        )
    centres = _pack(dim, grains, radius, count("seed", seed, 0, 2**63))
    default = min(radius / (5 if dim == 2 else 2), 0.1)
    return _inclusions(
        dim, _length("period", period), mesh_size, default, _balls(dim, centres, radius), least=1.0
    )


def voronoi(
    dim: int,
    *,
    period: float,
    grains: int,
    coating: float,
    seed: int = 0,
    mesh_size: float | None = None,
) -> TaggedMesh:
    """Irregular grains that fill the cell but for a gap of `coating` between each two."""
    size = count("grains", grains, 2, 500) ** (-1 / dim)
    gap = positive("coating", coating) / _length("period", period)
    if not THINNEST_COATING <= gap <= THICKEST_COATING * size:
        raise InputError(
            f"coating must be from {THINNEST_COATING * period:.3g} to "
            f"{THICKEST_COATING * size * period:.3g} m with this period and so many grains."
        )
    element = _element_size(dim, period, mesh_size, size / 2 / VORONOI_PARTS[dim])
    parts = math.ceil(round(size / 2 / element, 6))
    mesh = voronoi_grains(dim, grains, gap, count("seed", seed, 0, 2**63), parts, GROUPS)
    mesh.points, mesh.period = mesh.points * period, np.full(dim, float(period))
    return mesh


SHAPES: dict[str, Callable[..., TaggedMesh]] = {
    shape.__name__: shape
    for shape in (laminate, rounded_grain, sphere, wire, random_packing, voronoi)
}
