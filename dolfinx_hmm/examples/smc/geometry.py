"""A quarter of the soft magnetic composite core of Niyonzima, Geuzaine and Schöps, in its coil."""

import itertools
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.device.boundaries import FluxParallel
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.sources import Source
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.geometry.cells import rounded_grain
from dolfinx_hmm.geometry.gmsh_model import extract
from dolfinx_hmm.materials.material import AIR, Material
from dolfinx_hmm.mesher.process import Gmsh, gmsh_model
from dolfinx_hmm.supplies.waveforms import Sine

# Lengths in µm.
_CORE, _FAR, _GAP, _COIL, _SLOT = 500.0, 2000.0, 150 / np.sqrt(2), 100.0, 50.0


def smc_cell(mesh_size: float = 1.1e-6) -> TaggedMesh:
    """The benchmark's cell: a grain of 45 µm with corners of radius 5 µm, in a period of 50 µm."""
    mesh = rounded_grain(2, period=50e-6, size=45e-6, radius=5e-6, mesh_size=mesh_size)
    mesh.regions = {"iron": 1, "insulation": 2}
    return mesh


class _Sketch:
    """Closed outlines that share their corners and sides."""

    def __init__(self, geo: Gmsh) -> None:
        self.geo = geo
        self.points: dict[tuple[float, float], int] = {}
        self.curves: dict[tuple[int, int], int] = {}

    def point(self, x: float, y: float, size: float) -> int:
        if (x, y) not in self.points:
            self.points[x, y] = self.geo.addPoint(x, y, 0, size)
        return self.points[x, y]

    def loop(self, corners: list[tuple[Any, ...]], size: float) -> tuple[int, list[int]]:
        """Corners are (x, y), or (x, y, cx, cy) at the end of an arc about a centre."""
        sides = []
        for start, end in itertools.pairwise([corners[-1], *corners]):
            a, b = self.point(start[0], start[1], size), self.point(end[0], end[1], size)
            if (a, b) not in self.curves:
                centre = self.point(end[2], end[3], size) if len(end) == 4 else None
                tag = self.geo.addCircleArc(a, centre, b) if centre else self.geo.addLine(a, b)
                self.curves[a, b], self.curves[b, a] = tag, -tag
            sides.append(self.curves[a, b])
        return self.geo.addCurveLoop(sides), sides


def _grain(x: float, y: float, period: float) -> list[tuple[float, ...]]:
    half, inner, corners = 0.45 * period, 0.35 * period, []
    for c, s in ((1, 0), (0, 1), (-1, 0), (0, -1)):
        centre = (x + inner * (c - s), y + inner * (s + c))
        corners += [
            (x + half * c - inner * s, y + half * s + inner * c),
            (x + inner * c - half * s, y + inner * s + half * c, *centre),
        ]
    return corners


def smc_device(
    divisions: int = 5, *, grains: int | None = None, grain_elements: float = 28.6
) -> TaggedMesh:
    """The device, with the boundaries "far", "axis_h" (y = 0) and "axis_v" (x = 0).

    Args:
        divisions: The homogenized "core" has 2 divisions² triangles.
        grains: Mesh so many grains along each side instead, as "iron" and "insulation". The
            benchmark has 10.
        grain_elements: Elements across one period of those.
    """
    core, near, outer = _CORE, _CORE + _GAP, _CORE + _GAP + _COIL
    size = core / grains / grain_elements if grains else 20.0
    with gmsh_model() as gmsh:
        geo = gmsh.model.geo
        sketch = _Sketch(geo)
        square, sides = sketch.loop([(0, 0), (core, 0), (core, core), (0, core)], size)
        bends = [(core, outer, core, core), (0, outer), (0, near), (core, near)]
        inside = [(near, core, core, core), (near, _SLOT)]
        coil = sketch.loop([(outer, _SLOT), (outer, core), *bends, *inside], 20.0)[0]
        sketch.point(_FAR, 0, 100.0), sketch.point(0, _FAR, 100.0)
        beyond = [(core, 0), (_FAR, 0), (0, _FAR, 0, 0), (0, outer), (core, outer)]
        around = [(outer, core, core, core), (outer, _SLOT), (near, _SLOT), (near, core)]
        between = [(core, near, core, core), (0, near), (0, core), (core, core)]
        air = sketch.loop([*beyond, *around, *between], 20.0)[0]
        groups = {"air": [geo.addPlaneSurface([air])], "coil": [geo.addPlaneSurface([coil])]}
        if grains:
            centres = itertools.product((np.arange(grains) + 0.5) * core / grains, repeat=2)
            holes = [sketch.loop(_grain(x, y, core / grains), size)[0] for x, y in centres]
            groups["iron"] = [geo.addPlaneSurface([hole]) for hole in holes]
            groups["insulation"] = [geo.addPlaneSurface([square, *holes])]
        else:
            groups["core"] = [geo.addPlaneSurface([square])]
            for side in sides:
                geo.mesh.setTransfiniteCurve(abs(side), divisions + 1)
            geo.mesh.setTransfiniteSurface(groups["core"][0])
        geo.synchronize()
        for name, surfaces in groups.items():
            gmsh.model.addPhysicalGroup(2, surfaces, name=name)
        arc = abs(sketch.curves[sketch.points[_FAR, 0], sketch.points[0, _FAR]])
        gmsh.model.addPhysicalGroup(1, [arc], name="far")
        for name, box in (("axis_h", (2 * _FAR, 1e-3, 1)), ("axis_v", (1e-3, 2 * _FAR, 1))):
            lines = gmsh.model.getEntitiesInBoundingBox(-1, -1, -1, *box, 1)
            gmsh.model.addPhysicalGroup(1, [tag for _, tag in lines], name=name)
        gmsh.model.mesh.generate(2)
        return extract(gmsh, 1e-6)


def smc_problem(
    mesh: TaggedMesh,
    core: Cell | Material,
    current_density: float = 4e9,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Problem:
    """The benchmark on a mesh from `smc_device`, with `core` in its core or its grains."""
    data = mesh.distribute(comm)
    return Problem(
        *data[:3],
        regions={
            tag: core if name in ("core", "iron") else AIR for name, tag in data.regions.items()
        },
        sources={data.regions["coil"]: Source(current_density, Sine(5e4))},
        boundaries={data.boundaries[name]: FluxParallel() for name in ("far", "axis_h")},
    )
