"""The loss over a sweep, and a machine's map."""

from pathlib import Path

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.plot.style import LOSS_COLOURS, figure, finish, plain

SPEED = "motion.rpm"

WIDE = 20
"""An axis whose values span more than this factor is logarithmic."""


def sweep_picture(rows: list[Json], keys: list[str], per_metre: bool, file: Path) -> None:
    """Over the first key: a line for each value of the others, or else for each kind of loss."""
    made, (axes,) = figure(file)
    numeric = all(type(row[keys[0]]) in (int, float) for row in rows)
    lines = dict[str, list[Json]]()
    for row in sorted(rows, key=lambda row: row[keys[0]]) if numeric else rows:
        lines.setdefault(", ".join(f"{key} = {row[key]}" for key in keys[1:]), []).append(row)
    for label, points in lines.items():
        x = [row[keys[0]] if numeric else plain(str(row[keys[0]])) for row in points]
        total = [row.get("core_loss", np.nan) for row in points]
        axes.plot(
            x, total, "o-", color=None if label else "black", label=plain(label or "core loss")
        )
        for kind, colour in LOSS_COLOURS.items():
            if not label and any(row.get(kind) for row in points):
                axes.plot(
                    x,
                    [row.get(kind, np.nan) for row in points],
                    ".--",
                    color=colour,
                    label=kind.removesuffix("_loss"),
                )
    if numeric and 0 < WIDE * min(row[keys[0]] for row in rows) < max(row[keys[0]] for row in rows):
        axes.set(
            xscale="log", yscale="log" if any(row.get("core_loss") for row in rows) else "linear"
        )
    axes.set(xlabel=plain(keys[0]), ylabel=f"mean loss (W{'/m' * per_metre})")
    axes.legend()
    finish(made, file)


def machine_map(rows: list[Json], keys: list[str], per_metre: bool, file: Path) -> bool:
    """The efficiency and the core loss over speed and torque, if the sweep spans both."""
    if len(keys) != 2 or SPEED not in keys:
        return False
    (other,) = set(keys) - {SPEED}
    speeds, loads = (
        sorted({row[SPEED] for row in rows}),
        list(dict.fromkeys(str(r[other]) for r in rows)),
    )
    if min(len(speeds), len(loads)) < 2:
        return False
    torque, efficiency, loss = tables = np.full((3, len(speeds), len(loads)), np.nan)
    for row in rows:
        place = speeds.index(row[SPEED]), loads.index(str(row[other]))
        tables[:, *place] = [row.get(n, np.nan) for n in ("torque", "efficiency", "core_loss")]
    if np.isnan(torque).all():
        return False
    # A run that failed leaves a hole, at the torque of its neighbours.
    known = np.ma.masked_invalid(torque)
    torque = np.where(known.mask, known.mean(axis=0).filled(known.mean()), torque)
    order, per = np.argsort(torque.mean(axis=0)), "/m" * per_metre
    x = np.broadcast_to(np.array(speeds, dtype=float)[:, None], torque.shape)
    made, panels = figure(file, rows=2, sharex=True)
    shown = {"efficiency (%)": 100 * efficiency, f"core loss (W{per})": loss}
    for axes, (label, values) in zip(panels, shown.items(), strict=True):
        if np.isfinite(values).any():
            bands = axes.contourf(x, torque[:, order], np.ma.masked_invalid(values[:, order]), 12)
            made.colorbar(bands, ax=axes, label=label)
        axes.plot(x, torque, "k.", clip_on=False)
        axes.set(ylabel=f"torque (N·m{per})")
    panels[-1].set(xlabel="speed (rpm)")
    finish(made, file)
    return True
