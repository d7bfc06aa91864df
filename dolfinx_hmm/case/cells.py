"""The tables [cells.NAME] of a case file."""

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.case.names import group_numbers, named
from dolfinx_hmm.case.section import Section
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.errors import choice, number
from dolfinx_hmm.fem.formulation import OUT_OF_PLANE
from dolfinx_hmm.geometry.cells import GROUPS
from dolfinx_hmm.geometry.shapes import LENGTHS, builtin_cell, shape_sizes
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.readers.meshes import UNITS, read_arrays

BAR = 0.95
"""A region that fills less of its bounding box than this is no straight bar: its flux turns."""


def read_cell(table: Section, materials: dict[str, Material], gdim: int, comm: MPI.Comm) -> Cell:
    """Collective."""
    with table.blame():
        unit, upscaling = choice("unit", table.get("unit", "m"), UNITS), "upscaling"
        if "shape" not in table:
            if "material" in table:
                table.get("shape")
            table.allow(["file", "shape", "unit", "regions", "time_limit", "array", upscaling])
            path, regions = table.path("file"), table.table("regions")
            options = table.given(["time_limit", "array"])
            mesh = on_root(comm, lambda: read_arrays(path, unit, **options))
            groups = mesh.members()[:, 1]
            filling = {
                tag: named(regions, "material", regions.get(key), materials)
                for key, tag in group_numbers(regions, mesh.regions, groups, "group").items()
            }
            return Cell(mesh, None, filling, upscaling=table.get(upscaling, "power_balance"))

        shape = table.text("shape")
        table.allow(["shape", "unit", "dim", upscaling, *GROUPS, *shape_sizes(shape)])
        sizes = table.given(shape_sizes(shape))
        sizes |= {key: number(key, sizes[key], 0) * UNITS[unit] for key in LENGTHS if key in sizes}
        return builtin_cell(
            shape,
            named(table, "material", table.get("material"), materials),
            named(table, "material", table.get("insulation", "air"), materials),
            dim=table.get("dim", gdim),
            upscaling=table.get(upscaling, "power_balance"),
            **sizes,
        )


def warn_of_unstated_dim(table: Section, cell: Cell, problem: Problem) -> None:
    """Without `dim`, sheets lie across the drawing, which is seldom meant in a core. Collective."""
    tags = [tag for tag, other in problem.cells.items() if other is cell]
    is_sheet = cell.shape is not None and cell.shape.name == "laminate"
    # A machine's sheets are judged even if their dim is stated.
    if not is_sheet or problem.formulation != OUT_OF_PLANE or problem.machine:
        return
    if any(problem.regions[tag].is_oriented for tag in tags):
        return
    for tag in tags:
        if problem.area(tag) < BAR * np.ptp(problem.bounds(tag), axis=0).prod():
            table.warn(
                f"It has no dim, so its sheets are stacked along y, and the flux in "
                f"'{problem.name(tag)}' must cross them. For sheets that lie in the plane of the "
                "drawing, write dim = 3. To keep them as they are, write dim = 2."
            )
