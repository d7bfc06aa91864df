"""The picture of a steel's fit."""

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.fitting.steel import SteelFit
from dolfinx_hmm.plot.style import LOSS_COLOURS, figure, finish

SPLIT_AT = 1.0
"""In T: the split of the loss is shown at the points nearest to this."""


def _losses(axes: Axes, points: dict[str, Array]) -> None:
    frequencies = np.unique(points["frequency"])
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(frequencies)))
    for frequency, colour in zip(frequencies, colours, strict=True):
        b, measured, modelled, fitted = (
            points[name][points["frequency"] == frequency]
            for name in ("b", "measured_loss", "modelled_loss", "fitted")
        )
        axes.plot(b, modelled, color=colour)
        axes.scatter(
            b,
            measured,
            18,
            np.where(fitted[:, None] > 0, colour, 1.0),
            edgecolors=[colour],
            zorder=3,
        )
        axes.annotate(
            f" {frequency:g} Hz", (b[-1], modelled[-1]), color=colour, va="center", fontsize=8
        )
    axes.plot([], [], "k-", label="model")
    axes.plot([], [], "ko", ms=4, label="measured, and fitted")
    if not points["fitted"].all():
        axes.plot([], [], "ko", ms=4, mfc="white", label="measured, and predicted")
    axes.set(xlabel="peak flux density (T)", ylabel="loss (W/kg)", yscale="log")
    axes.set_xlim(0, 1.15 * float(points["b"].max()))
    axes.legend(loc="lower right")


def _split(axes: Axes, points: dict[str, Array]) -> None:
    chosen = []
    for frequency in np.unique(points["frequency"]):
        rows = np.flatnonzero(points["frequency"] == frequency)
        chosen.append(rows[np.abs(points["b"][rows] - SPLIT_AT).argmin()])
    names = [f"{points['frequency'][k]:g}\n{points['b'][k]:.1f} T" for k in chosen]
    bottom = np.zeros(len(chosen))
    for kind, colour in LOSS_COLOURS.items():
        share = 100 * points[kind][chosen] / points["measured_loss"][chosen]
        axes.bar(
            names, share, bottom=bottom, color=colour, label=kind.removesuffix("_loss"), zorder=2
        )
        bottom += share
    axes.axhline(100, color="black", lw=1, zorder=3)
    axes.set(xlabel="frequency (Hz)", ylabel="modelled loss (% of the measured)", ylim=(0, 125))
    axes.tick_params(axis="x", labelsize=8)
    axes.legend(ncols=3, loc="upper center")


def fit_picture(name: str, fit: SteelFit, file: Path | None) -> None:
    """The measured and the modelled loss, and the model's split; one row for each direction."""
    directions = np.unique(fit.points["across"])
    made, panels = figure(file, rows=len(directions), columns=2)
    made.set_figheight(4.6 * len(directions))
    for across, (left, right) in zip(directions, panels.reshape(-1, 2), strict=True):
        points = {key: values[fit.points["across"] == across] for key, values in fit.points.items()}
        _losses(left, points)
        _split(right, points)
        where = f", {'across' if across else 'along'} the rolling direction" * (len(directions) > 1)
        left.set_title(name + where, parse_math=False)
    finish(made, file)
