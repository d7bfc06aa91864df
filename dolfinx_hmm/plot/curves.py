"""Curves, with Matplotlib."""

from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from dolfinx_hmm.columns import CORE_LOSS, CURRENT, MAGNETIC_ENERGY, TORQUE, VOLTAGE, Quantity
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.plot.grids import position, stored_step
from dolfinx_hmm.plot.rebuild import rebuild
from dolfinx_hmm.plot.style import (
    LABELS,
    LOSS_COLOURS,
    PEAKS,
    figure,
    finish,
    magnitude,
    plain,
    prefixed,
)
from dolfinx_hmm.results.data import ResultData, voltage_column
from dolfinx_hmm.results.windings import load_of

MOST_OUTPUTS = 6
"""Of the user's, in one picture."""


def curves(result: ResultData, file: Path | None) -> None:
    """The losses, the energy or the torque, the windings' currents and voltages, the outputs."""
    known = result.summary.get("windings", {})
    windings = [n for n in known if CURRENT.of(n) in result.quantities and "cage" not in known[n]]
    outputs = result.summary.get("outputs", ())[:MOST_OUTPUTS]
    labels = [plain(name) for name in outputs]
    if load := load_of(result.summary):
        outputs, labels = [VOLTAGE.of(load), *outputs], [f"voltage of {plain(load)} (V)", *labels]
    rows = 2 + 2 * bool(windings) + len(outputs)
    made, (loss, energy, *others) = figure(file, rows=rows, sharex=True)

    def label(words: str, quantity: Quantity) -> str:
        return f"{words} ({quantity.unit_in(per_metre=result.per_metre)})"

    scale, unit = prefixed(result.time[-1], "s")
    for kind, colour in LOSS_COLOURS.items():
        if kind == "eddy_loss" or np.any(result.quantities.get(kind, 0)):
            values = result.quantities[kind]
            loss.plot(result.time / scale, values, color=colour, label=kind.removesuffix("_loss"))
    loss.legend()
    loss.set(ylabel=label("loss", CORE_LOSS), title="" if result.converged else "NOT CONVERGED")
    shown = TORQUE if TORQUE.name in result.quantities else MAGNETIC_ENERGY
    energy.plot(result.time / scale, result.quantities[shown.name])
    energy.set(ylabel=label(shown.name.replace("_", " "), shown))
    if windings:
        current, voltage, *others = others
        for name in windings:
            column = voltage_column(name, result.quantities)
            voltage.plot(result.time / scale, result.quantities[column])
            current.plot(result.time / scale, result.quantities[CURRENT.of(name)])
        current.legend(
            current.lines,
            [plain(name) for name in windings],
            fontsize="small",
            ncols=3,
        )
        current.set(ylabel=label("current", CURRENT))
        voltage.set(ylabel=label("voltage", VOLTAGE))
    for axes, name, words in zip(others, outputs, labels, strict=True):
        axes.plot(result.time / scale, result.quantities[name])
        axes.set(ylabel=words)
    made.axes[-1].set(xlabel=f"time ({unit})")
    finish(made, file)


def loops(result: ResultData, file: Path | None) -> None:
    """b against h at each probe, along the direction in which b is largest there."""
    if not (names := [probe[0] for probe in result.summary["fields"].get("probes", ())]):
        raise InputError("The run has no probes. Name some points in [output].")
    made, (axes,) = figure(file)
    for name in names:
        b, h = (np.array([result.quantities[f"{f}_{name}_{x}"] for x in "xyz"]) for f in "bh")
        along = np.linalg.eigh(b @ b.T)[1][:, -1]
        along *= np.sign(along[np.abs(along).argmax()])
        axes.plot(along @ h, along @ b)
    axes.legend(axes.lines, map(plain, names))
    axes.set(xlabel=LABELS["h"], ylabel=LABELS["b"], title="along each probe's main direction")
    finish(made, file)


def convergence(result: ResultData, file: Path | None) -> None:
    """The errors of waveform relaxation by iteration: one line for each window."""
    if not (windows := result.summary.get("wr_windows")):
        raise InputError("The run has no waveform relaxation iterations to show.")
    made, (axes,) = figure(file)
    measures = {
        "residual": "residual in $h_M$",
        "b": "change of $b_M$",
        "da_dt": r"change of $\partial_t a_M$",
        "db_dt": r"change of $\partial_t b_M$",
    }
    for index, window in enumerate(windows):
        count = np.arange(len(window["errors"])) + 1
        for colour, (key, label) in enumerate(measures.items()):
            values = np.maximum([entry[key] for entry in window["errors"]], 1e-17)
            axes.semilogy(count, values, "o-", color=f"C{colour}", label=None if index else label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="iteration", ylabel="relative error (–)", title=f"{len(windows)} window(s)")
    axes.legend()
    finish(made, file)


def line(
    result: ResultData,
    file: Path | None,
    *,
    start: ArrayLike | None = None,
    end: ArrayLike | None = None,
    field: str = "b",
    time: float | None = None,
    origin: ArrayLike | None = None,
) -> None:
    """The rebuilt fine-scale field along a line."""
    if start is None or end is None:
        raise InputError("A line needs its start and its end, in metres.")
    points = np.linspace(position("start", start), position("end", end), 4000)
    time = stored_step(result, time, PEAKS[field])[1]
    distance = np.linalg.norm(points - points[0], axis=1)
    scale, unit = prefixed(distance[-1], "m")
    made, (axes,) = figure(file)
    axes.plot(distance / scale, magnitude(rebuild(result, points, time, origin)[field]), lw=1)
    axes.set(xlabel=f"distance along the line ({unit})", ylabel=LABELS[field])
    axes.set_title(f"fine-scale field at t = {time:.4g} s")
    finish(made, file)
