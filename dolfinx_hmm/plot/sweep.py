"""The loss over a sweep, and a machine's map."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.columns import (
    EDDY_LOSS,
    EXCESS_LOSS,
    HYSTERESIS_LOSS,
    INCREMENTAL,
    INDUCTANCE,
    IRON_LOSS,
    LOSS_PARTS,
    OUTPUT_VOLTAGE,
    RESISTANCE,
    Timing,
    own_quantity,
)
from dolfinx_hmm.plot.maps import draw_bands, draw_efficiency, finer
from dolfinx_hmm.plot.style import LOSS_COLOURS, figure, finish, plain
from dolfinx_hmm.results.losses import loss_words
from dolfinx_hmm.results.windings import MOST_WINDINGS

SPEED = "motion.rpm"

WIDE = 20
"""An axis whose values span more than this factor is logarithmic."""


def _iron_loss_by_kind(rows: list[Json]) -> dict[str, Array]:
    """The column `eddy_loss` holds the magnets' and the windings' too."""
    names = (IRON_LOSS.name, HYSTERESIS_LOSS.name, EXCESS_LOSS.name)
    iron, hysteresis, excess = (np.array([row.get(n, np.nan) for row in rows]) for n in names)
    kinds = {
        EDDY_LOSS: iron - hysteresis - excess,
        HYSTERESIS_LOSS: hysteresis,
        EXCESS_LOSS: excess,
    }
    return {kind.name: losses for kind, losses in kinds.items() if (losses > 1e-9 * iron).any()}


def _windings(rows: list[Json]) -> list[str]:
    """Those that get lines. A machine's do not."""
    prefix = INCREMENTAL.of("")
    columns = dict.fromkeys(name for row in rows if "torque" not in row for name in row)
    return [n.removeprefix(prefix) for n in columns if n.startswith(prefix)][:MOST_WINDINGS]


def sweep_picture(
    rows: list[Json], keys: list[str], per_metre: bool, file: Path, outputs: Sequence[str] = ()
) -> None:
    """The losses, the outputs and the windings over the first key. The others make the lines."""
    parts = [part for part in LOSS_PARTS if any(row.get(part.name) for row in rows)]
    shown = (parts or [IRON_LOSS]) + [own_quantity(name, Timing.STATE) for name in outputs]
    shown += [OUTPUT_VOLTAGE] * any(OUTPUT_VOLTAGE.name in row for row in rows)
    windings = _windings(rows)
    for kind in (INDUCTANCE, RESISTANCE):
        shown += [kind] * any(row.get(kind.of(name), 0) > 0 for row in rows for name in windings)
    made, panels = figure(file, rows=len(shown), sharex=True)
    first, *others = keys
    values = [row[first] for row in rows]
    numeric = all(type(value) in (int, float) for value in values)
    lines = dict[str, list[Json]]()
    for row in sorted(rows, key=lambda row: row[first]) if numeric else rows:
        lines.setdefault(", ".join(f"{key} = {row[key]}" for key in others), []).append(row)
    for axes, part in zip(panels, shown, strict=True):
        owners = windings if part in (INDUCTANCE, RESISTANCE) else [None]
        for (label, points), owner in itertools.product(lines.items(), owners):
            x = [row[first] if numeric else plain(str(row[first])) for row in points]
            y = [row.get(part.of(owner), np.nan) for row in points]
            name = ", ".join(filter(None, [owner, label])) or "all"
            axes.plot(x, y, "o-", color=None if others or owner else "black", label=plain(name))
            if part is IRON_LOSS and not others:
                for column, its in _iron_loss_by_kind(points).items():
                    name = column.removesuffix("_loss")
                    axes.plot(x, its, ".--", color=LOSS_COLOURS[column], label=name)
        if numeric and 0 < WIDE * min(values) < max(values):
            axes.set(xscale="log", yscale="log" if part in parts else "linear")
        if owners is windings:
            low, high = axes.dataLim.intervaly
            axes.set(yscale="log" if 0 < WIDE * low < high else "linear")
            axes.legend(fontsize="small")
        unit = part.unit_in(per_metre=per_metre)
        axes.set(ylabel=f"{loss_words(part)} ({unit})" if unit else part.name)
    panels[-1].set(xlabel=plain(first))
    if len(panels[0].lines) > 1:
        panels[0].legend()
    finish(made, file)


def machine_map(rows: list[Json], keys: list[str], per_metre: bool, file: Path) -> bool:
    """The efficiency and the iron loss over speed and torque, if the sweep spans both."""
    if len(keys) != 2 or SPEED not in keys:
        return False
    (other,) = set(keys) - {SPEED}
    speeds, loads = (
        sorted({row[SPEED] for row in rows}),
        list(dict.fromkeys(str(r[other]) for r in rows)),
    )
    if min(len(speeds), len(loads)) < 2:
        return False
    torque, whole, iron = tables = np.full((3, len(speeds), len(loads)), np.nan)
    for row in rows:
        place = speeds.index(row[SPEED]), loads.index(str(row[other]))
        lost = sum(row.get(part.name, np.nan) for part in LOSS_PARTS)
        tables[:, *place] = row.get("torque", np.nan), lost, row.get(IRON_LOSS.name, np.nan)
    if np.isnan(torque).all():
        return False
    # A run that failed leaves a hole, at the torque of its neighbours.
    known = np.ma.masked_invalid(torque)
    torque = np.where(known.mask, known.mean(axis=0).filled(known.mean()), torque)
    order, per = np.argsort(torque.mean(axis=0)), "/m" * per_metre
    x = np.broadcast_to(np.array(speeds, dtype=float)[:, None], torque.shape)
    # Both the torque and the losses are smooth in the value that was swept.
    values = [next(r[other] for r in rows if str(r[other]) == loads[k]) for k in order]
    places = np.arange(len(loads), dtype=float)
    if (
        all(type(value) in (int, float) for value in values)
        and np.ptp(np.sign(np.diff(values))) == 0
    ):
        places = np.array(values) * np.sign(values[1] - values[0])

    def field(table: Array) -> Array:
        return finer(x[:, 0], finer(places, table[:, order], 1, 2), 0, 2)

    made, panels = figure(file, rows=2, sharex=True)
    if any(row.get("efficiency", np.nan) > 0 for row in rows):
        draw_efficiency(made, panels[0], field(x), field(torque), field(whole))
    draw_bands(made, panels[1], field(x), field(torque), field(iron), f"iron loss (W{per})")
    for axes in panels:
        axes.plot(x, torque, "k.", clip_on=False)
        axes.set(ylabel=f"torque (N·m{per})")
    panels[-1].set(xlabel="speed (rpm)")
    finish(made, file)
    return True
