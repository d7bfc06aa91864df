"""The files of `dolfinx-hmm cell`."""

from pathlib import Path

import numpy as np

from dolfinx_hmm.meso.characterize import Characteristic
from dolfinx_hmm.results.files import write_json, write_table

FORMAT_VERSION = 1
FILES = ("losses.csv", "loops.csv", "conductivity.csv", "cell.json", "loops.png", "losses.png")


def write_characteristic(found: Characteristic, folder: Path, settings: dict[str, object]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    frequency, amplitude = np.meshgrid(found.frequencies, found.amplitudes, indexing="ij")
    losses = {
        "frequency": frequency,
        "amplitude": amplitude,
        "eddy_loss": found.eddy_loss,
        "hysteresis_loss": found.hysteresis_loss,
        "total_loss": found.total_loss,
        "mu_real": found.permeability.real,
        "mu_imag": -found.permeability.imag,
        "h_peak": np.linalg.norm(found.h, axis=-1).max(axis=-1),
        "drift": found.drift,
        "excess_loss": found.excess_loss,
    }
    if found.density:
        losses["specific_loss"] = found.specific_loss
    steps = found.b.shape[2]
    loops = {"frequency": frequency[..., None], "amplitude": amplitude[..., None]}
    loops["time"] = np.arange(1, steps + 1) / steps / frequency[..., None]
    for name, values in (("b", found.b), ("h", found.h)):
        loops |= {f"{name}_{'xyz'[axis]}": values[..., k] for k, axis in enumerate(found.axes)}
    for name, table in (("losses", losses), ("loops", loops)):
        columns = [column.ravel() for column in np.broadcast_arrays(*table.values())]
        write_table(folder / f"{name}.csv", table, np.column_stack(columns).tolist())
    write_table(folder / "conductivity.csv", "xyz", found.conductivity.tolist())
    write_json(folder / "cell.json", {"format_version": FORMAT_VERSION, **settings})
