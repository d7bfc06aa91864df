"""A machine's map over speed and torque, its flux map, and their report."""

from collections.abc import Iterator, Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import make_interp_spline

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.plot.pages import figures, inputs_table, table, warnings_section, write_page
from dolfinx_hmm.plot.style import figure, finish
from dolfinx_hmm.results.machines import efficiency_of
from dolfinx_hmm.results.maps import map_errors, map_results

SAMPLES = 121
"""Of a picture, along each axis."""

USUAL = 0.15
"""The bands of efficiency begin where this share of the map is below them."""


def finer(known: Array, values: Array, axis: int, order: int = 1) -> Array:
    """Interpolated at the `known` places, and between them. A hole stays one."""
    places = np.union1d(known, np.linspace(known[0], known[-1], SAMPLES))
    order = min(order, len(known) - 1) if np.isfinite(values).all() else 1
    spline = make_interp_spline(known, values, order, axis=axis, check_finite=False)
    return np.asarray(spline(places))


def draw_bands(made: Any, axes: Any, rpm: Array, torque: Array, values: Array, label: str) -> None:
    if not np.isfinite(values).any():
        return
    bands = axes.contourf(rpm, torque, np.ma.masked_invalid(values), 14, cmap="viridis")
    made.colorbar(bands, ax=axes, label=label)


def draw_efficiency(made: Any, axes: Any, rpm: Array, torque: Array, loss: Array) -> None:
    """From the loss, which can be interpolated where the efficiency cannot."""
    percent = np.ma.masked_invalid(100 * efficiency_of(torque * rpm * np.pi / 30, loss))
    if not percent.count():
        return
    low, high = np.quantile(percent.compressed(), [USUAL, 1])
    levels = MaxNLocator(16, steps=[1, 2, 5, 10]).tick_values(min(low, high - 1), high)
    bands = axes.contourf(rpm, torque, percent, levels, cmap="RdYlGn", extend="min")
    lines = axes.contour(rpm, torque, percent, levels[::-2][::-1], colors="k", linewidths=0.4)
    axes.clabel(lines, fontsize=7)
    made.colorbar(bands, ax=axes, label="efficiency (%)")


def _mark(axes: Any, rpm: Array, torque: Array, summary: Json) -> None:
    """The envelope, the base speed and the best point."""
    axes.plot(rpm[:, [0, -1]], torque[:, [0, -1]], "k", linewidth=1.2)
    best = summary["best"]
    words = f"best: {best['efficiency']:.1%}"
    axes.plot(abs(best["rpm"]), abs(best["torque"]), "k*", mfc="w", markersize=11, label=words)
    if base := summary["base_rpm"]:
        axes.axvline(base, color="k", linestyle=":", label=f"base speed: {base:.0f} rpm")
    axes.set(xlim=(0, rpm.max()))


def map_picture(
    points: Mapping[str, Array], summary: Json, file: Path | None, *, whole: bool = True
) -> None:
    """As if it turned counter-clockwise. Unless it is `whole`, it has only the efficiency."""
    speeds, shares = np.unique(abs(points["rpm"])), np.unique(points["envelope_share"])
    per = "/m" * summary["per_metre"]

    def field(values: Array, order: int = 3) -> Array:
        return finer(speeds, finer(shares, values.reshape(len(speeds), -1), 1, order), 0)

    rpm = field(abs(points["rpm"]), 1)
    torque = field(points["torque"] * np.sign(points["rpm"]), 1)
    shown = {
        f"core loss (W{per})": points["core_loss"],
        f"winding loss (W{per})": points["winding_loss"],
        "current (A peak)": points["current"],
        "d current (A)": points["i_d"],
        f"voltage (V{per} peak)": points["voltage"],
    }
    made, panels = figure(file, *((3, 2) if whole else (1, 1)), sharex=True, sharey=True)
    draw_efficiency(made, panels[0], rpm, torque, field(points["loss"]))
    for axes, (label, values) in zip(panels[1:], shown.items(), strict=False):
        draw_bands(made, axes, rpm, torque, field(values, 1), label)
    for axes in panels:
        _mark(axes, rpm, torque, summary)
        axes.set(xlabel="speed (rpm)", ylabel=f"torque (N·m{per})")
        axes.label_outer()
    panels[0].legend(loc="upper right", fontsize=8)
    finish(made, file)


def flux_picture(flux_map: Mapping[str, Array], summary: Json, file: Path | None) -> None:
    """Over the d and q currents."""
    per = "/m" * summary["per_metre"]
    shown = {
        f"ψd (Wb{per})": flux_map["psi_d"],
        f"ψq (Wb{per})": flux_map["psi_q"],
        f"Ld (mH{per})": 1e3 * flux_map["l_d"],
        f"Lq (mH{per})": 1e3 * flux_map["l_q"],
        f"torque (N·m{per})": flux_map["torque"],
        f"torque ripple (N·m{per} peak to peak)": flux_map["torque_ripple"],
    }
    made, panels = figure(file, 3, 2, sharex=True, sharey=True)
    for axes, (label, values) in zip(panels, shown.items(), strict=True):
        bands = axes.tricontourf(flux_map["i_d"], flux_map["i_q"], values, 14)
        made.colorbar(bands, ax=axes, label=label)
        axes.set(xlabel="d current (A)", ylabel="q current (A)")
        axes.label_outer()
    finish(made, file)


def _sections(summary: Json, pictures: list[Path]) -> Iterator[str]:
    yield "<h1>Efficiency map</h1>"
    yield table(["of the machine", ""], map_results(summary))
    yield from figures(pictures)
    yield from warnings_section(summary)
    yield f"<h2>Checks</h2><p>{escape(map_errors(summary))}</p>"
    names = list(summary["checks"][0]["errors"])
    header = ["at", "rpm", "current (A)", "lead (°)", *(n.replace("_", " ") for n in names)]
    rows = [
        [check["place"], round(check["rpm"]), check["current"], check["lead"]]
        + [f"{check['errors'][name]:+.2%}" for name in names]
        for check in summary["checks"]
    ]
    yield table(header, rows)
    yield "<h2>Inputs</h2>"
    yield inputs_table(summary, ("macro_unknowns", "degree", "slices", "table", "points"))


def write_map_report(summary: Json, pictures: list[Path], path: Path) -> None:
    write_page(_sections(summary, pictures), path)
