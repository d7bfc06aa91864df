"""Pictures of a cell's characteristic."""

from pathlib import Path

import matplotlib
import numpy as np

from dolfinx_hmm.meso.characterize import Characteristic
from dolfinx_hmm.plot.style import figure, finish


def loops(found: Characteristic, file: Path | None) -> None:
    """The B-H loops, in the component of b that is largest: one panel a frequency."""
    count = len(found.frequencies)
    made, panels = figure(file, rows=-(-count // 2), columns=min(count, 2))
    k = int(np.abs(found.b).max(axis=(0, 1, 2)).round(9).argmax())
    name = "xyz"[found.axes[k]]
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(found.amplitudes)))
    for axes, frequency, b, h in zip(panels, found.frequencies, found.b, found.h, strict=False):
        for i, amplitude in enumerate(found.amplitudes):
            closed = (np.append(v[i, :, k], v[i, 0, k]) for v in (h, b))
            axes.plot(*closed, color=colours[i], label=f"{amplitude:g} T")
        axes.set(xlabel=f"$h_{name}$ (A/m)", ylabel=f"$b_{name}$ (T)", title=f"{frequency:g} Hz")
    panels[0].legend()
    for unused in panels[count:]:
        unused.remove()
    finish(made, file)


def losses(found: Characteristic, file: Path | None) -> None:
    """The loss density and the permeability, over frequency or else over amplitude."""
    made, (loss, permeability) = figure(file, columns=2)
    total, mu = found.total_loss, found.permeability
    x, label, names = found.amplitudes, "amplitude (T)", [f"{f:g} Hz" for f in found.frequencies]
    if len(found.frequencies) > len(found.amplitudes):
        x = found.frequencies
        label = "frequency (Hz)"
        names = [f"{b:g} T" for b in found.amplitudes]
        total, mu = total.T, mu.T
        loss.set_xscale("log")
        permeability.set_xscale("log")
    for i, name in enumerate(names):
        loss.plot(x, total[i], "o-", label=name)
        permeability.plot(x, mu[i].real, "o-", color=f"C{i}", label=None if i else "μ′")
        permeability.plot(x, -mu[i].imag, "x--", color=f"C{i}", label=None if i else "μ″")
    scale = "log" if total.min() > 0 else "linear"
    loss.set(xlabel=label, ylabel="loss density (W/m³)", yscale=scale)
    permeability.set(xlabel=label, ylabel="relative permeability (–)")
    loss.legend()
    permeability.legend()
    finish(made, file)
