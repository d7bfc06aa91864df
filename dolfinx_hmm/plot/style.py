"""Names, units and colours that all pictures share."""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError

LABELS = {
    "b": "flux density b (T)",
    "h": "magnetic field h (A/m)",
    "j": "current density j (A/m²)",
    "loss_density": "eddy loss density (W/m³)",
    "mean_loss_density": "mean loss density (W/m³)",
    "heat_density": "heat density (W/m³)",
}
COLOURS = {name: "viridis" if name in "bh" else "inferno" for name in LABELS}
LOSS_COLOURS = {"hysteresis_loss": "#e69f00", "excess_loss": "#009e73", "eddy_loss": "#0072b2"}
PEAKS = {
    "b": "magnetic_energy",
    "h": "magnetic_energy",
    "j": "eddy_loss",
    "loss_density": "eddy_loss",
    "mean_loss_density": "time",
    "heat_density": "time",
}
"""The quantity at whose peak a field is shown, unless a time is given."""


def plain(name: str) -> str:
    """A user's name, which Matplotlib must not read as mathematics."""
    return name.replace("$", r"\$")


def magnitude(values: Array) -> Array:
    return np.linalg.norm(values, axis=-1) if values.ndim > 1 else np.asarray(values)


def prefixed(size: float | np.floating, unit: str) -> tuple[float, str]:
    """The multiple of a unit in which a size is a handy number, and its name."""
    for scale, prefix in ((1.0, ""), (1e-3, "m"), (1e-6, "µ")):
        if size >= 2 * scale:
            return scale, prefix + unit
    return 1e-9, "n" + unit


def require_display() -> None:
    elsewhere = sys.platform != "linux" or "ipykernel" in sys.modules
    if not (elsewhere or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise InputError("There is no display for a window. Give a file to draw into.")


def figure(
    file: Path | None, rows: int = 1, columns: int = 1, **options: Any
) -> tuple[Figure, Any]:
    """A Matplotlib figure and its axes. One for a file leaves pyplot's state alone."""
    size = (5.5 * columns + 1.5, 3.0 * rows + 1.2)
    if file is None:
        require_display()
        import matplotlib.pyplot as plt

        made = plt.figure(figsize=size, layout="constrained")
    else:
        made = Figure(figsize=size, dpi=130, layout="constrained")
    axes = made.subplots(rows, columns, squeeze=False, **options).ravel()
    for one in axes:
        one.grid(alpha=0.3)
    return made, axes


def finish(made: Figure, file: Path | None) -> None:
    if file is None:
        import matplotlib.pyplot as plt

        plt.show()
    else:
        made.savefig(file, dpi="figure")
