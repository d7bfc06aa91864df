"""Runs of the cases in defaults/, and their answers with the numerical errors extrapolated away."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import dolfinx_hmm as hmm

CASES = Path(__file__).parent / "defaults"


def run(name, overrides):
    overrides = ["solver.threads=1", "output.steps=[]", *overrides]
    with warnings.catch_warnings(action="ignore"):  # The summary has them.
        return hmm.run_case(
            hmm.read_case(CASES / f"{name}.toml", overrides), progress=False
        ).summary


def answers(summary):
    """The losses, torque and rms currents that are not zero. A coil's eddy loss counts as ohmic."""
    means = summary["means"]
    coils = [region["name"] for region in summary["regions"] if region["winding"]]
    eddy = sum(means.get(f"core_loss_{name}", 0) for name in coils)
    windings = [name for name, its in summary["windings"].items() if "cage" not in its]
    found = {
        "core_loss": means.get("core_loss", 0) - eddy,
        "ohmic_loss": means.get("ohmic_loss", 0) + eddy,
    }
    found["torque"] = abs(means.get("torque", 0))
    found |= {f"current_{name}": summary["rms"][f"current_{name}"] for name in windings}
    return {key: value for key, value in found.items() if value > 1e-12}


@dataclass(frozen=True)
class Plan:
    """Series of runs, each twice as fine as the last. What is not refined stays at its coarsest.

    Attributes:
        steps: Of BDF2.
        cells: The values of `cell_key`.
        sizes: The mesh's size factors.
        degree: On these meshes.
        fixed: Overrides for every run.
        resonant: Whether the steps' error depends on the mesh, so that they take the first size.
        tolerance: Of the search for a steady state.
    """

    steps: tuple
    cells: tuple = ()
    sizes: tuple = ()
    cell_key: str = "cells.sheets.layers"
    fixed: tuple = ()
    degree: int = 2
    resonant: bool = False
    tolerance: float = 1e-3


LAMINATE = '{shape="laminate", dim=3, material="steel", thickness=0.45e-3, fill_factor=0.9}'
TWINS = {"pot-3d": "pot-2d", "disc-3d": "disc"}
"""The case of the same device that is cheaper to converge."""

PLANS = {
    "e-core": Plan((40, 80, 160), sizes=(0.02, 0.01, 0.005), tolerance=2e-4),
    "e-core-3d": Plan(
        (20, 40, 80), sizes=(2, 1, 0.5), fixed=("mesh.file=e-core-3d-graded.geo",), degree=1
    ),
    "disc": Plan((40, 80, 160), sizes=(0.25, 0.125, 0.0625), tolerance=2e-4),
    "magnet-motor": Plan((142, 286, 574), sizes=(2, 1, 0.5)),
    "cage-motor": Plan((32, 64, 128), sizes=(2, 1, 0.5)),
    "triangle": Plan((100, 200, 400), sizes=(1, 0.5, 0.25), tolerance=2e-4),
    "grains": Plan((24, 48, 96), (8, 4, 2), (1,), cell_key="cells.grains.mesh_size"),
    "gapped-pot": Plan((40, 80, 160), sizes=(1, 0.5, 0.25), tolerance=2e-4),
    "tank-excess": Plan((50, 100, 200), sizes=(0.5, 0.25, 0.125), resonant=True),
    "tank-ferrite": Plan((50, 100, 200), sizes=(0.25, 0.125, 0.0625), resonant=True),
    "ferrite-square": Plan((50, 100, 200), sizes=(2, 1, 0.5), tolerance=2e-4),
    "powder-buck": Plan((50, 100, 200), sizes=(2, 1, 0.5)),
    "pot-2d": Plan((40, 80, 160), sizes=(2, 1, 0.5), tolerance=2e-4),
    "tetrahedral-cell": Plan(
        (24, 48, 96, 192),
        (4, 8, 16),
        (0.25, 0.125, 0.0625),
        fixed=(f"cells.sheets={LAMINATE}",),
        tolerance=2e-4,
    ),
    "three-phases": Plan((24, 48, 96, 192), (4, 8, 16, 32), (0.5, 0.25, 0.125), tolerance=2e-4),
    "square-edges": Plan((50, 100, 200, 400), (6, 12, 24), (0.5, 0.25, 0.125)),
    "inrush": Plan((50, 100, 200, 400), (4, 8, 16), (2, 1, 0.5)),
    "buck-choke": Plan((50, 100, 200), (8, 16, 32), (1, 0.5, 0.25)),
    "thin-gap": Plan((24, 48, 96), (4, 8, 16), (1, 0.5, 0.25)),
    "dc-bias": Plan((20, 40, 80), (4, 8, 16), (2, 1, 0.5)),
    "loaded-transformer": Plan((24, 48, 96), (2, 4, 8), (2, 1, 0.5)),
    "mains-transformer": Plan((24, 48, 96, 192), (2, 4, 8), (2, 1, 0.5)),
    "saturating-choke": Plan((100, 200, 400), (2, 4, 8), (0.5, 0.25, 0.125)),
}


def limit(values):
    """Richardson's, from the last three values, and its relative uncertainty.

    The order is the one that they show, held between 1 and 2. The uncertainty is the whole
    distance from the last value to the limit; if they show no order, it is the last change.
    """
    if len(values) == 1:
        return values[0], 0.0
    before, last = np.diff(values[-3:])
    if before * last <= 0:
        return values[-1], abs(last / values[-1])
    rest = last / (np.clip(before / last, 2, 4) - 1)
    return values[-1] + rest, abs(rest / values[-1])


def corrected(start, *series):
    """Scale `start` by each series' limit over its own base. The uncertainties add as squares."""
    found = {"values": {}, "uncertainty": {}}
    for key, value in start.items():
        doubts = []
        for base, runs in series:
            end, doubt = limit([each[key] for each in runs])
            value *= end / base[key]
            doubts.append(doubt)
        found["values"][key] = float(f"{value:.6g}")
        found["uncertainty"][key] = round(float(np.linalg.norm(doubts)), 5)
    return found


def converge(name):
    """The limit in steps, cells and the mesh, and the runs that it is taken from."""
    plan, runs = PLANS[name], {}
    common = ["time.scheme=bdf2", *plan.fixed]
    if "\nperiod" in (CASES / f"{name}.toml").read_text().split("[time]")[1].split("[")[0]:
        common.append(f"time.tolerance={plan.tolerance}")

    def at(steps=plan.steps[0], cell=plan.cells[0] if plan.cells else None, size=None):
        own = [f"time.steps={steps}"] + [f"{plan.cell_key}={cell}"] * bool(cell)
        own += [f"mesh.degree={plan.degree}", f"mesh.size_factor={size}"] * bool(size)
        if (label := " ".join(own)) not in runs:
            runs[label] = answers(run(name, common + own))
        return runs[label]

    base = at()
    mesh = [at(size=size) for size in plan.sizes]
    coarse = plan.sizes[0] if plan.resonant else None
    series = [(at(size=coarse), [at(steps=steps, size=coarse) for steps in plan.steps])]
    series += [(base, [at(cell=cell) for cell in plan.cells])] if plan.cells else []
    found = corrected(base, *series, (base, mesh))
    rounded = {k: {q: float(f"{v:.7g}") for q, v in each.items()} for k, each in runs.items()}
    return found | {"overrides": common, "runs": rounded}
