"""The fine-scale field, put together from the stored cells."""

import itertools

import numpy as np
import pyvista as pv
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.formulation import cartesian
from dolfinx_hmm.plot.grids import load_grid, position, stored_step
from dolfinx_hmm.plot.machines import in_rotor, with_rotor
from dolfinx_hmm.results.data import ResultData

FIELDS = ("b", "h", "j", "loss_density")

OFF_FACE = 1e-7
"""In periods: how far points are kept from a cell's faces, which rounding could put them beyond."""


def _containing(grid: pv.DataSet, points: Array) -> Indices:
    """The element of each point, or -1. VTK's tolerances suit a mesh of unit size."""
    unit = pv.UnstructuredGrid(grid.cells, grid.celltypes, grid.points / grid.length)
    unit.cell_data["element"] = np.arange(grid.n_cells) + 1
    found = pv.PolyData(points / grid.length).sample(unit, tolerance=1e-9, locator="static_cell")
    return np.asarray(found["element"]) - 1


def _in_tile(cell: pv.DataSet, y: Array, period: Array) -> Indices:
    """The element of each point, or of an image of it. A cell need not be a box."""
    share = np.clip((y / np.where(period > 0, period, 1)) % 1, OFF_FACE, 1 - OFF_FACE)
    wrapped, place = (share - 0.5) * period, np.full(len(y), -1)
    for shift in itertools.product(*((0, -1, 1) if length else (0,) for length in period)):
        if len(lost := np.flatnonzero(place < 0)):
            place[lost] = _containing(cell, wrapped[lost] + period * shift)
    return place


def rebuild(
    result: ResultData, points: ArrayLike, time: float | None, origin: ArrayLike | None
) -> dict[str, Array]:
    """Fields at points: the nearest stored cell's in a homogenized region; NaN outside the mesh."""
    x, step = position("points", points).reshape(-1, 3), stored_step(result, time)[0]
    device = load_grid(result, "device", step)
    element, rotor = _containing(device, x), in_rotor(result, x)
    # Cells are stored where the mesh has them.
    x = with_rotor(result, step, x, rotor, -1)
    fields = {name: np.array(device[name][element], dtype=float) for name in FIELDS}
    for values in fields.values():
        values[element < 0] = np.nan

    for region in result.summary["cells"]:
        tag, axes = region["region"], np.array(region["orientation"])
        inside = np.flatnonzero((element >= 0) & (device["region"][element] == tag))
        if not len(inside):
            continue
        cells = [cell for cell in result.summary["fields"]["cells"] if cell["region"] == tag]
        if not cells:
            raise InputError(f'Region {tag} has no stored cell. Set cells = "all" in [output].')
        if region.get("orientation_varies"):
            raise InputError(
                f"The fine-scale field of region {tag} cannot be rebuilt, as its orientation "
                "varies. Look at its cells one by one."
            )
        nodes = device.extract_cells(device["region"] == tag).points
        corner = with_rotor(result, step, nodes, in_rotor(result, nodes), -1).min(axis=0)
        y = (x[inside] - (corner if origin is None else position("origin", origin))) @ axes
        nearest = KDTree(position("position", [c["position"] for c in cells])).query(x[inside])[1]
        place = None
        for index in np.unique(nearest):
            cell = load_grid(result, f"cell_{cells[index]['point']}", step)
            if place is None:
                period = np.array(region.get("period", np.ptp(cell.points, axis=0)))
                # A 2D device is the section through the middle of a 3D cell.
                y += (result.summary["formulation"] != "3d") * abs(axes[2]) * cartesian(period) / 2
                place = _in_tile(cell, y, cartesian(period))
            mine = nearest == index
            for name, values in fields.items():
                local = np.asarray(cell[name])[place[mine]]
                if local.ndim > 1:
                    local = with_rotor(result, step, local @ axes.T, rotor[inside[mine]])
                values[inside[mine]] = local
    return fields
