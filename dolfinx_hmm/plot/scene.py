"""One PyVista panel: a field on a mesh, with axes and a colour bar."""

from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pyvista as pv
from matplotlib.ticker import MaxNLocator

from dolfinx_hmm.arrays import TINY, Array
from dolfinx_hmm.errors import choice
from dolfinx_hmm.plot.style import COLOURS, LABELS, PEAKS, magnitude, prefixed, require_display

# VTK's own fonts lack µ and superscripts.
_FONT = str(Path(matplotlib.get_data_path()) / "fonts/ttf/DejaVuSans.ttf")

HOT_SHARE, HOT_SPOT = 0.03, 2.0
"""A field has a hot spot if its peak is so many times what it stays under outside that share."""

FAINT = 1e-4
"""Below this share of its peak a field counts as absent."""

COPPER = "#c8783c"


def plotter(file: Path | None, panels: int = 1) -> pv.Plotter:
    if file is None:
        require_display()
    size = [900 * panels, 760]
    # VTK warns of a missing X server before it turns to EGL or OSMesa.
    with pv.vtk_verbosity("error"):
        return pv.Plotter(
            off_screen=file is not None, shape=(1, panels), window_size=size, border=False
        )


def present(canvas: pv.Plotter, file: Path | None) -> None:
    if file is None:
        canvas.show()
    else:
        canvas.screenshot(file)
        canvas.close()


def _with_font(text: Any, size: int) -> None:
    text.SetFontFamily(4)  # VTK_FONT_FILE
    text.SetFontFile(_FONT)
    text.SetFontSize(size)
    text.SetColor(0, 0, 0)
    text.SetBold(False)


def _labels(canvas: pv.Plotter, points: Array, texts: list[str], across: str, up: str) -> None:
    for point, text in zip(points, texts, strict=True):
        label = pv.Label(text, position=point)
        _with_font(label.prop, 16)
        label.prop.justification_horizontal, label.prop.justification_vertical = across, up
        canvas.add_actor(label)


def _rulers(canvas: pv.Plotter, box: Array, unit: str, axes: list[int]) -> None:
    """Ticks along the box's edges that face the camera. `axes` go right, up and, in 3D, back."""
    size, flat = np.ptp(box, axis=0).max(), len(axes) == 2
    for k, axis in enumerate(axes):
        foot = box[0].copy()
        outward = -np.eye(3)[axes[1 - k] if flat else (1, 0, 0)[axis]]
        if not flat and axis == 1:
            foot[0], outward = box[1, 0], -outward
        low, high = box[:, axis]
        values = MaxNLocator(max(round(5 * (high - low) / size), 2)).tick_values(low, high)
        values = values[(values >= low - 1e-9 * size) & (values <= high + 1e-9 * size)]
        unit_step = np.eye(3)[axis]
        places = foot + np.outer(np.append(values, (low + high) / 2) - low, unit_step)
        ticks = np.stack([places[:-1], places[:-1] + 0.012 * size * outward], axis=1)
        edge = [foot, foot + (high - low) * unit_step]
        canvas.add_lines(np.vstack([edge, *ticks]), color="black", width=1)
        places[:-1] += (0.02 if flat else 0.04) * size * outward
        places[-1] += (0.1 if flat and k else 0.08 if flat else 0.16) * size * outward
        texts = [f"{value + 0:g}" for value in values.round(9)] + [f"{'xyz'[axis]} ({unit})"]
        sideways = outward[axes[0]]
        across = "right" if sideways < 0 else "left" if sideways > 0 else "center"
        _labels(canvas, places, texts, across, "center" if sideways else "top")


def _edges(faces: pv.DataSet) -> pv.PolyData:
    """Rims and creases. A mirror image's faces are turned first, or each seam would be a crease."""
    surface = faces.extract_surface(algorithm="dataset_surface").compute_normals()
    return surface.extract_feature_edges(manifold_edges=False, non_manifold_edges=False)


def colour_ticks(grid: pv.DataSet, limit: float | None) -> tuple[Array, float]:
    """Round ticks from 0 for the field "shown", and its peak. A hot spot goes off the scale."""
    values = np.nan_to_num(np.asarray(grid["shown"]))
    top = peak = limit or float(values.max(initial=0)) or 1.0
    if limit is None and values.any():
        sizes = grid.compute_cell_sizes(length=False)
        weights = np.abs(sizes["Area"] + sizes["Volume"]) * (values > FAINT * peak)
        usual = np.quantile(values, 1 - HOT_SHARE, weights=weights + TINY, method="inverted_cdf")
        top = float(usual) if peak > HOT_SPOT * usual > 0 else peak
    return np.asarray(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(0, top)), peak


def show_field(
    canvas: pv.Plotter,
    grid: pv.DataSet,
    field: str,
    title: str,
    *,
    box: Array | None = None,
    normal: str | None = None,
    through: Array | None = None,
    limit: float | None = None,
    marker: Array | None = None,
    windings: pv.DataSet | None = None,
    again: bool = False,
    moving: bool = False,
) -> None:
    """Draw a field's magnitude in the active panel.

    Args:
        canvas: The plotter.
        grid: The mesh with the field, in metres.
        field: Its name.
        title: Above the panel.
        box: The low and high corners of what is shown.
        normal: In 3D, of a single slice, seen face on.
        through: The point that it goes through. With no `normal`, three slices go through it;
            with neither, the body's surface is shown.
        limit: The top of the colour bar.
        marker: A point to mark.
        windings: In 3D, bodies to show around it, translucent.
        again: Replace the field and the title of the last call, and keep the rest.
        moving: Whether the regions' outlines must be replaced then too.
    """
    whole = np.reshape(grid.bounds, (3, 2)).T
    if windings is not None:
        whole = np.reshape(pv.MultiBlock([grid, windings]).bounds, (3, 2)).T
    box = whole if box is None else np.clip(box, *whole)
    scale, unit = prefixed(np.ptp(box, axis=0).max(), "m")
    grid, box, whole = grid.scale(1 / scale, inplace=False), box / scale, whole / scale
    grid["shown"] = magnitude(np.asarray(grid[field]))
    axes, size = [0, 1], np.ptp(box, axis=0).max()
    if np.ptp(whole[:, 2]) > 0:
        # A slice along element faces would show either side's value at random.
        centre = box.mean(axis=0) if through is None else through / scale
        centre = np.clip(centre + 1e-4 * size, box[0] + 1e-4 * size, box[1] - 1e-4 * size)
        if normal is None:
            axes = [0, 2, 1]
            if through is not None:
                outline = grid.extract_feature_edges()
                canvas.add_mesh(outline, color="#707070", name="outline", render=False)
                grid = grid.slice_orthogonal(x=centre[0], y=centre[1], z=centre[2]).combine()
        else:
            axis = "xyz".index(choice("normal", normal, "xyz"))
            axes, grid = [k for k in range(3) if k != axis], grid.slice(normal, origin=centre)
            box[:, axis] = centre[axis]
            title += f", {normal} = {centre[axis]:.3g} {unit}"
    surface = grid.extract_surface(algorithm="dataset_surface")
    for axis in axes:
        for side, sign in ((0, -1), (1, 1)):
            if box[side, axis] != whole[side, axis]:
                surface = surface.clip(sign * np.eye(3)[axis], origin=box[side])

    ticks, peak = colour_ticks(surface, limit)
    top = float(ticks[-1])
    options = {"cmap": COLOURS[field], "clim": (0, top), "lighting": False, "nan_color": "white"}
    actor = canvas.add_mesh(
        surface, scalars="shown", show_scalar_bar=False, name="field", render=False, **options
    )
    heading = canvas.add_text(
        title, position=(0.03, 0.955), viewport=True, name="title", render=False
    )
    _with_font(heading.prop, 18)
    canvas.renderer.remove_actor("flux", render=False)  # The other panel keeps its own.
    if PEAKS[field] != "time" and "a" in surface.point_data and np.ptp(surface["a"]) > 0:
        levels = np.linspace(surface["a"].min(), surface["a"].max(), 24)[1:-1]
        lines = surface.contour(levels, scalars="a")
        canvas.add_mesh(lines, color="white", opacity=0.6, name="flux", render=False)
    if "region" in surface.cell_data and (moving or not again):
        tags = np.unique(surface["region"])
        parts = [_edges(surface.extract_cells(surface["region"] == tag)) for tag in tags]
        # Lifted off a plane, so that a later field does not cover them.
        lift = 1e-3 * size * np.cross(*np.eye(3)[axes]) if len(axes) == 2 else np.zeros(3)
        rims, name = pv.merge(parts, merge_points=False), f"rims {canvas.renderers.active_index}"
        canvas.add_mesh(
            rims.translate(lift), color="#b0b0b0", line_width=1.5, name=name, render=False
        )
    if again:
        return

    bar = canvas.add_scalar_bar(
        " " * (canvas.renderers.active_index + 1),  # PyVista merges bars of one title.
        mapper=actor.mapper,
        fmt="%.4g",
        n_labels=len(ticks),
        position_x=0.2,
        position_y=0.02,
        width=0.6,
        height=0.08,
        unconstrained_font_size=True,
    )
    label = LABELS[field] + f", with a peak of {peak:.3g}" * (peak > top)
    caption = canvas.add_text(label, position=(0.5, 0.085), viewport=True).prop
    caption.justification_horizontal = "center"
    _with_font(caption, 17)
    _with_font(bar.GetLabelTextProperty(), 15)
    bar.GetLabelTextProperty().SetJustificationToCentered()
    if windings is not None:
        coils = windings.scale(1 / scale, inplace=False)
        coils = coils.extract_surface(algorithm="dataset_surface")
        canvas.add_mesh(coils, color=COPPER, opacity=0.25)
        canvas.add_mesh(_edges(coils), color=COPPER, line_width=1.5)
    if marker is not None:
        canvas.add_mesh(pv.Sphere(radius=0.012 * size, center=marker / scale), color="red")
    _rulers(canvas, box, unit, axes)

    right, up = np.eye(3)[axes[:2]]
    toward = np.cross(right, up) if len(axes) == 2 else np.array([0.55, -0.75, 0.5])
    focus = box.mean(axis=0) - 0.07 * size * up - (len(axes) == 2) * 0.05 * size * right
    canvas.enable_parallel_projection()
    canvas.camera_position = [focus + 4 * size * toward, focus, up]
    reach = 0.7 if len(axes) == 2 else 0.62 * np.linalg.norm(box[1] - box[0]) / size + 0.05
    canvas.camera.parallel_scale = reach * size
    canvas.reset_camera_clipping_range()
