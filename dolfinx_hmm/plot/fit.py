"""The picture of a material's fit."""

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.fitting.fit import SteelFit
from dolfinx_hmm.plot.style import LOSS_COLOURS, figure, finish

SPLIT_AT = 1.0
"""In T: the split of the loss is shown at the points nearest to this, if the table goes so far."""

MOST_LINES = 10


def _losses(axes: Axes, points: dict[str, Array], unit: str) -> None:
    frequencies = np.unique(points["frequency"])
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(frequencies)))
    for frequency, colour in zip(frequencies, colours, strict=True):
        b, measured, modelled, fitted = (
            points[name][points["frequency"] == frequency]
            for name in ("b", "measured_loss", "modelled_loss", "fitted")
        )
        axes.plot(b, modelled, color=colour, marker="_" if len(b) == 1 else "", ms=14)
        faces = np.where(fitted[:, None] > 0, colour, 1.0)
        axes.scatter(b, measured, 18, faces, edgecolors=[colour], zorder=3)
        label = f" {frequency:g} Hz" if frequency < 1e4 else f" {frequency / 1e3:g} kHz"
        axes.annotate(label, (b[-1], modelled[-1]), color=colour, va="center", fontsize=8)
    axes.plot([], [], "k-", label="model")
    axes.plot([], [], "ko", ms=4, label="measured, and fitted")
    if not points["fitted"].all():
        axes.plot([], [], "ko", ms=4, mfc="white", label="measured, and predicted")
    axes.set(xlabel="peak flux density (T)", ylabel=f"loss ({unit})", yscale="log")
    axes.set_xlim(0, 1.15 * float(points["b"].max()))
    axes.legend()


def _errors(axes: Axes, points: dict[str, Array], unit: str) -> None:
    """For a table with too many frequencies or shapes to draw a line for each."""
    error = 100 * (points["modelled_loss"] / points["measured_loss"] - 1)
    dots = axes.scatter(points["measured_loss"], error, 8, points["frequency"] / 1e3, norm="log")
    axes.figure.colorbar(dots, ax=axes, label="frequency (kHz)")
    axes.axhline(0, color="black", lw=1)
    axes.set(xlabel=f"measured loss ({unit})", ylabel="error of the model (%)", xscale="log")


def _split(axes: Axes, points: dict[str, Array]) -> None:
    chosen, frequencies = [], np.unique(points["frequency"])
    wanted = min(SPLIT_AT, 0.6 * float(points["b"].max()))
    for frequency in frequencies[:: (len(frequencies) - 1) // MOST_LINES + 1]:
        rows = np.flatnonzero(points["frequency"] == frequency)
        chosen.append(rows[np.abs(points["b"][rows] - wanted).argmin()])
    scale, unit = (1e3, "kHz") if frequencies[0] >= 1e4 else (1, "Hz")
    names = [f"{points['frequency'][k] / scale:.4g}\n{points['b'][k]:.2g} T" for k in chosen]
    bottom = np.zeros(len(chosen))
    for kind, colour in LOSS_COLOURS.items():
        share = 100 * points[kind][chosen] / points["measured_loss"][chosen]
        label = kind.removesuffix("_loss")
        axes.bar(names, share, bottom=bottom, color=colour, label=label, zorder=2)
        bottom += share
    axes.axhline(100, color="black", lw=1, zorder=3)
    axes.set(xlabel=f"frequency ({unit})", ylabel="modelled loss (% of the measured)")
    axes.set_ylim(0, 125)
    axes.tick_params(axis="x", labelsize=8)
    axes.legend(ncols=3, loc="upper center")


def fit_picture(name: str, fit: SteelFit, file: Path | None) -> None:
    """The measured and the modelled loss, and the model's split; one row for each direction."""
    directions = np.unique(fit.points["across"])
    made, panels = figure(file, rows=len(directions), columns=2)
    made.set_figheight(4.6 * len(directions))
    for across, (left, right) in zip(directions, panels.reshape(-1, 2), strict=True):
        points = {key: values[fit.points["across"] == across] for key, values in fit.points.items()}
        plain = not (points["duty"].any() or points["bias"].any())
        few = plain and len(np.unique(points["frequency"])) <= MOST_LINES
        (_losses if few else _errors)(left, points, fit.loss_unit)
        if fit.built is not None and few:
            left.plot(fit.built["b"], fit.built["measured_loss"], "r^", label="the built core")
            left.plot(fit.built["b"], fit.built["modelled_loss"], "k_", ms=12, label="its model")
            left.legend()
        _split(right, points)
        where = f", {'across' if across else 'along'} the rolling direction" * (len(directions) > 1)
        left.set_title(name + where, parse_math=False)
    finish(made, file)
