"""Meshes in VTK's formats. Gmsh opens them too, but drops their groups."""

from pathlib import Path

import numpy as np

from dolfinx_hmm.errors import InputError, choice
from dolfinx_hmm.fem.curved import Curved
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.geometry.blocks import Block, assemble
from dolfinx_hmm.readers.decks import USE

# The dimension and the corners of VTK's cell types, of the first order and of higher ones.
_TYPES = {
    (0, 1): (1,),
    (1, 2): (3, 21, 68),
    (2, 3): (5, 22, 69),
    (2, 4): (9, 23, 28, 70),
    (3, 4): (10, 24, 71),
    (3, 8): (12, 25, 29, 72),
}
_KINDS = {number: kind for kind, numbers in _TYPES.items() for number in numbers}
# What meshio and Gmsh call the groups. Gmsh writes -1 for none.
_GROUPS = ("gmsh:physical", "CellEntityIds")


def read_vtk(path: Path, scale: float, array: str | None = None) -> TaggedMesh:
    """An unstructured grid, whose groups are an array of whole numbers on the cells."""
    import pyvista

    try:
        with pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
            grid = pyvista.read(path).cast_to_unstructured_grid()
    except (OSError, ValueError, RuntimeError, AttributeError) as error:
        raise InputError(f"VTK cannot read it: {error}") from error
    if caught.events or not grid.n_cells:
        raise InputError("It is truncated, or is not a VTK mesh. Save or copy it again.")
    whole = [n for n, v in grid.cell_data.items() if v.ndim == 1 and v.dtype.kind in "iu"]
    chosen = [name for name in _GROUPS if name in whole][:1] or whole
    if array is None and len(chosen) != 1:
        listed = ", ".join(grid.cell_data) or "none"
        raise InputError(f"Set array to the cells' array that holds the groups. It has {listed}.")
    name = chosen[0] if array is None else choice("array", array, grid.cell_data)
    tags = np.array(grid.cell_data[name])
    if tags.ndim > 1 or tags.dtype.kind not in "iuf" or (tags != tags.round()).any():
        raise InputError(f"The array '{array}' must hold one whole number for each cell.")
    nodes, types = np.array(grid.cell_connectivity), np.array(grid.celltypes)
    starts = pyvista.convert_array(grid.GetCells().GetOffsetsArray())
    blocks, curved = list[Block](), list[Curved]()
    for number in np.unique(types).tolist():
        if number not in _KINDS:
            raise InputError(f"Cells of VTK's type {number} are not supported. {USE}")
        (dim, count), rows = _KINDS[number], np.flatnonzero(types == number)
        corners, widths = nodes[starts[rows, None] + np.arange(count)], np.diff(starts)[rows]
        own = tags[rows].astype(np.int64)
        blocks += [Block(dim, corners), Block(dim, corners[own >= 0], own[own >= 0])]
        for width in np.unique(widths[widths > count]):
            first = starts[rows[widths == width], None]
            curved.append(Curved(dim, count, nodes[first + np.arange(width)]))
    points = np.array(grid.points, dtype=float)
    return assemble(np.arange(len(points)), points, blocks, {}, scale, curved)
