"""A laminate's cell, as a profile across its sheet."""

from pathlib import Path

import numpy as np
import pyvista as pv
from matplotlib.figure import Figure

from dolfinx_hmm.plot.style import LABELS, figure, magnitude, prefixed


def across_layers(grid: pv.DataSet) -> int | None:
    """The axis along which a cell is divided, if it is divided along one only."""
    places = np.round(np.asarray(grid.points) / grid.length, 7)
    divided = [axis for axis in range(3) if len(np.unique(places[:, axis])) > 2]
    return divided[0] if len(divided) == 1 else None


def profile(grid: pv.DataSet, field: str, title: str, file: Path | None) -> Figure:
    axis = across_layers(grid)
    assert axis is not None
    edges = np.unique(np.round(np.asarray(grid.points)[:, axis] / grid.length, 7)) * grid.length
    layer = np.searchsorted(edges, grid.cell_centers().points[:, axis]) - 1
    values = np.bincount(layer, magnitude(np.asarray(grid[field]))) / np.bincount(layer)
    scale, unit = prefixed(np.ptp(edges), "m")
    made, (axes,) = figure(file)
    made.set_size_inches(6.0, 5.85)
    axes.stairs(values, edges / scale, fill=True, alpha=0.3)
    axes.stairs(values, edges / scale, color="C0", linewidth=2)
    axes.set(xlabel=f"{'xyz'[axis]}, across the sheet ({unit})", ylabel=LABELS[field])
    axes.set_title(title, fontsize="medium")
    return made
