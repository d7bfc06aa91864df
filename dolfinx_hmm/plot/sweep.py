"""The loss over a sweep."""

from pathlib import Path

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.plot.style import LOSS_COLOURS, figure, finish, plain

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
