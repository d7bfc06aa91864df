"""The views of a result."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from numpy.typing import ArrayLike
from PIL import Image
from tqdm import tqdm

from dolfinx_hmm.aliases import ViewOption
from dolfinx_hmm.arrays import Array, inner
from dolfinx_hmm.errors import InputError, choice, positive, suggestion
from dolfinx_hmm.materials.law import MU0
from dolfinx_hmm.plot.curves import convergence, curves, line, loops
from dolfinx_hmm.plot.grids import load_grid, position, stored_cell, stored_step
from dolfinx_hmm.plot.machines import all_sectors, in_rotor, with_rotor
from dolfinx_hmm.plot.mirrors import mirrored, symmetry_planes
from dolfinx_hmm.plot.profile import across_layers, profile
from dolfinx_hmm.plot.rebuild import rebuild
from dolfinx_hmm.plot.scene import plotter, present, show_field
from dolfinx_hmm.plot.style import LABELS, PEAKS, finish, magnitude
from dolfinx_hmm.results.data import ResultData

MEAN = "mean_loss_density"
MEANS = (MEAN, "heat_density")

MARGIN = 0.08
"""The air that a picture shows on each side of the device, as a share of its size."""


def _core(result: ResultData, grid: pv.DataSet) -> pv.DataSet:
    """The regions that are not air: those with a cell, or else a loss or a permeability."""
    tags = [region["region"] for region in result.summary["cells"]]
    if not tags:
        b, h = np.asarray(grid["b"]), MU0 * np.asarray(grid["h"])
        tags = grid["region"][(grid["loss_density"] > 0) | (inner(b, b) > 1.1 * inner(h, h))]
    return grid.extract_cells(np.isin(grid["region"], tags)) if len(tags) else grid


def _frame(result: ResultData, grid: pv.DataSet, zoom: float) -> Array:
    """The low and high corners of a box around the core, the windings and the magnets."""
    summary = result.summary
    regions = summary.get("regions", ())
    tags = [region["tag"] for region in regions if region.get("winding") or region.get("magnetic")]
    parts = [_core(result, grid), grid.extract_cells(np.isin(grid["region"], tags))]
    corners = np.reshape(pv.MultiBlock([part for part in parts if part.n_cells]).bounds, (3, 2)).T
    if "motion" in summary:  # The same for any angle.
        reach = max(np.linalg.norm(part.points, axis=1).max(initial=0) for part in parts)
        corners = reach * np.outer([-1, 1], [1, 1, 0])
    half = (np.ptp(corners, axis=0) / 2 + MARGIN * np.ptp(corners, axis=0).max()) / zoom
    return np.asarray(corners.mean(axis=0) + np.outer([-1, 1], half))


def _device_panel(
    canvas: pv.Plotter,
    result: ResultData,
    field: str,
    step: tuple[int, float],
    zoom: float,
    **options: Any,
) -> None:
    grid = all_sectors(result, load_grid(result, "device", step[0]))
    core = _core(result, grid)
    corners, box = np.reshape(core.bounds, (3, 2)).T, _frame(result, grid, positive("zoom", zoom))
    title = f"device at t = {step[1]:.4g} s"
    if "motion" in result.summary:
        title += f", rotor at {result.angle[step[0]]:.4g}°"
        options["moving"] = True
    if field in MEANS:
        title = f"device, over {result.summary['means_over']}"
    if result.summary["formulation"] == "3d" and options["normal"] is None:
        # The air would hide the core.
        if options["through"] is None or "marker" in options:
            tags = [r["tag"] for r in result.summary["regions"] if r.get("winding")]
            coils = grid.extract_cells(np.isin(grid["region"], tags))
            solid = pv.MultiBlock([core, coils] if tags else [core])
            planes = symmetry_planes(grid, solid, result.summary.get("copies", 1))
            # A marked point is shown on the meshed part, whose cut faces let one look inside.
            planes = [] if "marker" in options else planes
            core, title = mirrored(core, planes), title + ", mirrored" * bool(planes)
            options["windings"] = mirrored(coils, planes) if tags else None
        show_field(canvas, core, field, title, **options)
        return
    if options["through"] is None:
        options["through"] = corners.mean(axis=0)
    show_field(canvas, grid, field, title, box=box, **options)


def _stored_cell(
    result: ResultData, step: tuple[int, float], point: ArrayLike | None
) -> tuple[pv.DataSet, str]:
    """Its grid, and a title."""
    entry = stored_cell(result, point)
    place = ", ".join(f"{x:.3g}" for x in entry["position"])
    title = f"cell at ({place}) m in its own axes, t = {step[1]:.4g} s"
    return load_grid(result, f"cell_{entry['point']}", step[0]), title


def _optional(name: str, point: ArrayLike | None) -> Array | None:
    return None if point is None else position(name, point)


def device(
    result: ResultData,
    file: Path | None,
    *,
    field: str = "b",
    time: float | None = None,
    normal: str | None = None,
    point: ArrayLike | None = None,
    zoom: float = 1.0,
) -> None:
    """The macro field: with flux lines in 2D; in 3D on the core, or on slices."""
    step, through = stored_step(result, time, PEAKS[field]), _optional("point", point)
    canvas = plotter(file)
    _device_panel(canvas, result, field, step, zoom, normal=normal, through=through)
    present(canvas, file)


def cell(
    result: ResultData,
    file: Path | None,
    *,
    field: str = "j",
    time: float | None = None,
    normal: str | None = None,
    point: ArrayLike | None = None,
) -> None:
    """The field in the stored cell nearest to a point."""
    grid, title = _stored_cell(result, stored_step(result, time, PEAKS[field]), point)
    if normal is None and across_layers(grid) is not None:
        finish(profile(grid, field, title, file), file)
        return
    canvas = plotter(file)
    show_field(canvas, grid, field, title, normal=normal, through=np.zeros(3))
    present(canvas, file)


def two_scale(
    result: ResultData,
    file: Path | None,
    *,
    field: str = "b",
    time: float | None = None,
    normal: str | None = None,
    point: ArrayLike | None = None,
    zoom: float = 1.0,
) -> None:
    """A cell beside the device, in which its place is marked."""
    step = stored_step(result, time, PEAKS[field])
    place = position("point", stored_cell(result, point)["position"])
    (place,) = with_rotor(result, step[0], place[None], in_rotor(result, place[None]))
    grid, title = _stored_cell(result, step, point)
    canvas = plotter(file, panels=2)
    _device_panel(canvas, result, field, step, zoom, normal=normal, through=place, marker=place)
    canvas.subplot(0, 1)
    if file is not None and across_layers(grid) is not None:
        canvas.add_chart(pv.ChartMPL(profile(grid, field, title, file)))
    else:
        show_field(canvas, grid, field, title, normal=normal, through=np.zeros(3))
    present(canvas, file)


def rebuilt(
    result: ResultData,
    file: Path | None,
    *,
    field: str = "b",
    time: float | None = None,
    start: ArrayLike | None = None,
    end: ArrayLike | None = None,
    normal: str = "y",
    origin: ArrayLike | None = None,
) -> None:
    """The fine-scale field over a box, by default the core's; in 3D, on its middle plane."""
    step, time = stored_step(result, time, PEAKS[field])
    box = np.reshape(_core(result, load_grid(result, "device", step)).bounds, (3, 2)).T
    if start is not None or end is not None:
        box = np.sort([position("start", start), position("end", end)], axis=0)
    solid = result.summary["formulation"] == "3d"
    axis = "xyz".index(choice("normal", normal, "xyz")) if solid else 2
    counts = np.where(np.arange(3) == axis, 1, 600)
    # One layer of voxels, or of pixels, whose centres are sampled.
    depth = solid * 1e-3 * np.ptp(box, axis=0).max()
    box[:, axis] = box[:, axis].mean() + np.array([-depth, depth])
    dimensions = counts + (np.ptp(box, axis=0) > 0)
    if (dimensions == 600).any():
        raise InputError("start and end must be opposite corners of a box.")
    spacing = np.where(dimensions > 1, np.ptp(box, axis=0) / counts, 1)
    image = pv.ImageData(dimensions=dimensions, spacing=spacing, origin=box[0])
    image.cell_data[field] = rebuild(result, image.cell_centers().points, time, origin)[field]
    canvas, title = plotter(file), f"rebuilt fine-scale field at t = {time:.4g} s"
    show_field(canvas, image.cast_to_unstructured_grid(), field, title, normal="xyz"[axis])
    present(canvas, file)


def animation(
    result: ResultData,
    file: Path | None,
    *,
    field: str = "b",
    normal: str | None = None,
    point: ArrayLike | None = None,
    zoom: float = 1.0,
) -> None:
    """The device at every stored step, as a GIF with one colour scale."""
    if file is None:
        raise InputError("An animation needs a .gif file to draw into.")
    stored_step(result, None)
    stored = result.summary["fields"]
    limit = max(magnitude(load_grid(result, "device", k)[field]).max() for k in stored["steps"])
    options = {"normal": normal, "through": _optional("point", point), "limit": float(limit)}
    canvas, frames = plotter(file), list[Image.Image]()
    steps = list(zip(stored["steps"], stored["times"], strict=True))
    for step in tqdm(steps, unit="frame", disable=None):
        _device_panel(canvas, result, field, step, zoom, again=bool(frames), **options)
        canvas.render()
        frame = Image.fromarray(canvas.screenshot(return_img=True))
        frames.append(frame.quantize(method=Image.Quantize.FASTOCTREE))
    canvas.close()
    frames[0].save(file, save_all=True, append_images=frames[1:], duration=100, loop=0)


VIEWS: dict[str, Callable[..., None]] = {
    view.__name__: view
    for view in (device, cell, two_scale, rebuilt, line, animation, curves, loops, convergence)
}


def _has_mean(result: ResultData, field: str = MEAN) -> bool:
    last = len(result.time) - 1
    if "means" not in result.summary or last not in result.summary["fields"]["steps"]:
        return False
    fields = load_grid(result, "device", last).cell_data
    return field in fields and bool(np.isfinite(fields[field]).all())


def draw(result: ResultData, view: str, file: Path | None, **options: ViewOption) -> None:
    function = VIEWS[choice("view", view, VIEWS)]
    known = list(inspect.signature(function).parameters)[2:]
    for name in options.keys() - set(known):
        raise InputError(f"The view '{view}' has no option '{name}'. {suggestion(name, known)}")
    if (field := choice("field", options.get("field", "b"), LABELS)) in MEANS:
        if view != "device" or "time" in options:
            raise InputError(f"{field} is a mean over time. Use the view 'device', with no time.")
        if not _has_mean(result, field):
            raise InputError(
                f"This run has no {field}. It must reach its end, and the steps in [output] must "
                "include the last one."
            )
    if file is not None:
        suffix = ".gif" if view == "animation" else ".png"
        if file.suffix.lower() != suffix:
            raise InputError(f"{file}: the view '{view}' needs a file that ends in {suffix}.")
        file.parent.mkdir(parents=True, exist_ok=True)
    function(result, file, **options)


def usual_pictures(result: ResultData, folder: Path) -> list[Path]:
    """Draw the views that the result has the data for, and return their files."""
    stored = result.summary["fields"]
    wanted: dict[str, tuple[str, dict[str, str]]] = {"curves": ("curves", {})}
    if stored.get("probes"):
        wanted["loops"] = ("loops", {})
    if stored["steps"]:
        wanted |= {f"device_{f}": ("device", {"field": f}) for f in ("b", "loss_density")}
        if _has_mean(result):
            wanted[f"device_{MEAN}"] = ("device", {"field": MEAN})
        if result.summary["formulation"] == "3d":
            wanted |= {f"slice_{axis}": ("device", {"normal": axis}) for axis in "xyz"}
        if stored["cells"]:
            wanted |= {"cell_j": ("cell", {}), "two_scale_b": ("two_scale", {})}
        if result.summary.get("motion", {}).get("rpm"):
            wanted["animation"] = ("animation", {})
    if result.summary.get("wr_windows"):
        wanted["convergence"] = ("convergence", {})
    files = [folder / f"{name}.{'gif' if name == 'animation' else 'png'}" for name in wanted]
    for file, (view, options) in zip(files, wanted.values(), strict=True):
        draw(result, view, file, **options)
    return files
