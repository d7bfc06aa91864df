"""TEAM problem 7: a coil above an aluminium plate with a hole, against its measurement.

    python benchmarks/team7.py FOLDER [REFINEMENT]

FOLDER holds line-a1-b1.csv, with K. Fujiwara's and T. Nakata's Bz along y = 72 mm, z = 34 mm:
a header, and the columns x in mm, and Bz in gauss at 0° and at 90°.
"""

import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.grids import subdivided, tensor_grid

STEPS = 40  # in a period


def axis(breaks, size, refinement):
    """In mm: even between the breaks, and growing from there to the far boundary."""
    counts = np.ceil(np.diff(breaks) * refinement / size).astype(int)
    beyond = np.geomspace(size, 900, round(6 * refinement))
    return np.concatenate(
        [breaks[0] - beyond[::-1], subdivided(breaks, counts), breaks[-1] + beyond]
    )


def problem(refinement):
    def tag(p):
        x, y, z = p.T
        hole = (abs(x - 72) < 54) & (abs(y - 72) < 54)
        plate = (abs(x - 147) < 147) & (abs(y - 147) < 147) & (abs(z - 9.5) < 9.5) & ~hole
        radius = np.hypot(*np.maximum(abs(p[:, :2] - [194, 100]) - 50, 0).T)
        return np.select([plate, (abs(radius - 37.5) < 12.5) & (abs(z - 99) < 50)], [2, 3], 1)

    x = axis([0, 18, 94, 119, 126, 144, 244, 269, 294], 11, refinement)
    y = axis([0, 18, 25, 50, 126, 150, 175, 200, 294], 13, refinement)
    z = axis([0, 19, 49, 149], 16, refinement)
    z = np.union1d(z[(z < 0) | (z > 49)], subdivided([0, 19, 49], [round(5 * refinement)] * 2))
    mesh = tensor_grid([x, y, z], tag, {})
    mesh.points = mesh.points * 1e-3
    data = mesh.distribute(MPI.COMM_WORLD)
    path = hmm.Racetrack([0.194, 0.1, 0], [0.1, 0.1, 0])
    return hmm.Problem(
        *data[:3],
        regions={1: hmm.AIR, 2: hmm.Material(hmm.Linear(1), 3.526e7), 3: hmm.AIR},
        sources={3: hmm.Coil(2742, 1.0, hmm.Sine(50), path=path)},
        boundaries=dict.fromkeys(data.boundaries.values(), hmm.FluxParallel()),
    )


def main(folder, refinement=0.8):
    lines = (Path(folder) / "line-a1-b1.csv").read_text().splitlines()
    measured = np.array([line.split(",") for line in lines if line[0].isdigit()], dtype=float)
    probes = {f"p{k}": [x * 1e-3, 0.072, 0.034] for k, x in enumerate(measured[:, 0])}
    result = hmm.solve(
        problem(float(refinement)),
        end=0.04,
        steps=2 * STEPS,
        scheme="bdf2",
        store=hmm.Store(steps=[], probes=probes),
    )
    # The current is a sine here, so the measurement's 0° is its peak. Half the difference of two
    # fields half a period apart is free of most of the transient.
    bz = 1e4 * np.array([result.quantities[f"b_{name}_z"] for name in probes])
    first = STEPS + STEPS // 4
    ours = [(bz[:, k] - bz[:, k + STEPS // 2]) / 2 for k in (first, first + STEPS // 4)]
    peak = np.abs(measured[:, 1:3]).max()
    if MPI.COMM_WORLD.rank == 0:
        summary = result.summary
        print(f"{summary['macro_unknowns']:,} unknowns, {summary['timings']['total']:.0f} s")
        for angle, values, reference in zip((0, 90), ours, measured[:, 1:3].T, strict=True):
            rms = np.sqrt(np.mean((values - reference) ** 2))
            print(f"at {angle}°: {rms / peak:.2%} rms of the peak")


if __name__ == "__main__":
    main(*sys.argv[1:])
