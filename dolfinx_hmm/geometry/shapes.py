"""Cells that need no mesh from the user."""

import inspect

from dolfinx_hmm.cell.cell import Cell, Shape
from dolfinx_hmm.errors import InputError, choice, count, suggestion
from dolfinx_hmm.geometry.cells import GROUPS, SHAPES, has_thin_coating
from dolfinx_hmm.materials.material import AIR, Material

LENGTHS = ("thickness", "width", "period", "size", "radius", "diameter", "coating", "mesh_size")


def shape_sizes(shape: str) -> dict[str, bool]:
    """The sizes that a shape takes, and whether each is required."""
    parameters = inspect.signature(SHAPES[choice("shape", shape, SHAPES)]).parameters
    return {name: p.default is p.empty for name, p in parameters.items() if name != "dim"}


def builtin_cell(
    shape: str,
    material: Material,
    insulation: Material = AIR,
    *,
    dim: int = 2,
    upscaling: str = "power_balance",
    **sizes: float,
) -> Cell:
    """A cell of a built-in shape. Lengths are in metres.

    Args:
        shape: One of these, with its sizes (optional ones in brackets):
            "laminate": thickness, fill_factor, [layers, width]; normal to the last axis.
            "rounded_grain": period, size, [radius, mesh_size].
            "sphere" or "wire": period, diameter, [mesh_size]; a wire runs along z.
            "random_packing": period, grains, fill_factor, [seed, mesh_size].
            "voronoi": period, grains, coating, [seed, mesh_size]; irregular grains.
        material: Of the sheet, the grains or the wire.
        insulation: Of the rest.
        dim: 2 or 3.
        upscaling: See `Cell`.
        sizes: See `shape`.
    """
    known = shape_sizes(shape)
    for name in sizes.keys() - known.keys():
        raise InputError(f"A {shape} has no '{name}'. {suggestion(name, known)}")
    if missing := [name for name, required in known.items() if required and name not in sizes]:
        raise InputError(f"A {shape} needs {' and '.join(missing)}.")
    mesh = SHAPES[shape](count("dim", dim, 2, 3), **sizes)
    materials = {GROUPS["material"]: material, GROUPS["insulation"]: insulation}
    cell = Cell(mesh, None, materials, upscaling=upscaling)
    layered = shape == "rounded_grain" and has_thin_coating(sizes["size"], sizes["period"])
    cell.smooth_currents = layered or shape == "voronoi"
    cell.shape = Shape(shape, dim, sizes)
    return cell
