"""Stored fields as PyVista grids."""

import numpy as np
import pyvista as pv
from numpy.typing import ArrayLike

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, finite_array
from dolfinx_hmm.errors import InputError, number
from dolfinx_hmm.fem.fields import Grid
from dolfinx_hmm.fem.formulation import cartesian
from dolfinx_hmm.readers.text import require_file
from dolfinx_hmm.results.data import ResultData


def position(name: str, value: ArrayLike | None) -> Array:
    """Points with three coordinates, from two or three."""
    points = finite_array(name, value)
    if points.shape[-1:] not in ((2,), (3,)):
        raise InputError(f"{name} needs 2 or 3 coordinates, in metres.")
    return cartesian(points)


def stored_step(
    result: ResultData, time: float | None, peak_of: str | None = None
) -> tuple[int, float]:
    """The stored step nearest to a time; else the last, or where a quantity is largest."""
    steps, times = (np.array(result.summary["fields"][key]) for key in ("steps", "times"))
    if not len(steps):
        raise InputError("The run stored no fields. Choose steps in [output], and run it again.")
    index = len(steps) - 1
    if time is not None:
        index = int(np.abs(times - number("time", time, 0, 1.001 * result.time[-1])).argmin())
    elif peak_of is not None:
        index = int(result.quantities[peak_of][steps].argmax())
    return int(steps[index]), float(times[index])


def load_grid(result: ResultData, name: str, step: int) -> pv.UnstructuredGrid:
    stored = result.get_grid(name, step)
    if not isinstance(stored, Grid):
        require_file(stored)
        grid = pv.read(stored)
        if not grid.n_cells:
            raise InputError(f"{stored} is damaged. Run the case again to write it anew.")
        return grid
    grid = pv.UnstructuredGrid({stored.kind: stored.elements}, stored.points)
    grid.cell_data.update(stored.cell_data)
    grid.point_data.update(stored.point_data)
    return grid


def stored_cell(result: ResultData, point: ArrayLike | None) -> Json:
    """The index entry of the stored cell nearest to a point; by default, of the middle one."""
    cells: list[Json] = result.summary["fields"]["cells"]
    if not cells:
        raise InputError("The run stored no cell. Choose cells in [output], and run it again.")
    places = position("position", [cell["position"] for cell in cells])
    target = places.mean(axis=0) if point is None else position("point", point)
    return cells[int(np.linalg.norm(places - target, axis=1).argmin())]


def device_grid(result: ResultData, time: float | None) -> pv.UnstructuredGrid:
    return load_grid(result, "device", stored_step(result, time)[0])


def cell_grid(
    result: ResultData, point: ArrayLike | None, time: float | None
) -> pv.UnstructuredGrid:
    name = f"cell_{stored_cell(result, point)['point']}"
    return load_grid(result, name, stored_step(result, time)[0])
