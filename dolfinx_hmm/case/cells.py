"""The tables [cells.NAME] of a case file."""

from mpi4py import MPI

from dolfinx_hmm.case.names import group_numbers, named
from dolfinx_hmm.case.section import Section
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.errors import choice, number
from dolfinx_hmm.geometry.cells import GROUPS
from dolfinx_hmm.geometry.shapes import LENGTHS, builtin_cell, shape_sizes
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.readers.meshes import UNITS, read_arrays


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
