r"""# A law of your own

A law with memory is a class with two methods. Here a friction field follows $b$ until it slips:

$$h = (100 + 3 |b|^{10})\,b + 200\,(b - p), \qquad |b - p| \le 0.2\ \mathrm{T}.$$

We put it into the sheets of a core, beside a built-in law, and draw the loop that the core sees.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

import dolfinx_hmm as hmm


class Play(hmm.HistoryLaw):
    """A saturating curve, plus a friction field that follows b up to the coercivity."""

    def initial_state(self, dim):
        return np.zeros(dim)

    def update(self, b, anchor, dt):
        stretch = b - anchor
        length = np.linalg.norm(stretch, axis=-1, keepdims=True)
        stretch = stretch * 0.2 / np.maximum(length, 0.2)  # It slips beyond 0.2 T.
        b2 = np.sum(b * b, axis=-1, keepdims=True)
        return (100 + 3 * b2**5) * b + 200 * stretch, b - stretch


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/hysteresis"))
parser.add_argument("--small", action="store_true")
arguments = parser.parse_args()
steps, frequency = 24 if arguments.small else 100, 100.0

# A piece of a closed core: 10 mm × 10 mm, with the same field on all its sides.
mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [0.01, 0.01]], [2, 2])
mesh.topology.create_connectivity(1, 2)
elements = np.arange(len(mesh.topology.original_cell_index), dtype=np.int32)
tags = dolfinx.mesh.meshtags(mesh, 2, elements, 1)
sides = dolfinx.mesh.meshtags(mesh, 1, dolfinx.mesh.exterior_facet_indices(mesh.topology), 1)
drive = hmm.TangentialH([400, 0], hmm.Sine(frequency))

laws = {"own": Play(), "M250-50A": hmm.EnergyBased([0.11, 0.80, 0.31], [0, 16, 47], 65)}
for name, law in laws.items():
    steel = hmm.Material(law, conductivity=1.7e6)
    sheets = hmm.builtin_cell("laminate", steel, thickness=0.5e-3, fill_factor=0.96, layers=12)
    problem = hmm.Problem(mesh, tags, sides, regions={1: sheets}, boundaries={1: drive})
    result = hmm.solve(
        problem,
        end=2 / frequency,
        steps=2 * steps,
        options=hmm.SolverOptions(accuracy=0.02),
        scheme="bdf2",
        out=arguments.out / name,
        overwrite=True,
        store=hmm.Store(probes={name: [0.005, 0.005]}),
    )
    if MPI.COMM_WORLD.rank == 0:
        eddy, hysteresis = (v[-steps:].mean() for v in (result.eddy_loss, result.hysteresis_loss))
        print(f"{name}: eddy loss {eddy:.3f} W/m, hysteresis loss {hysteresis:.3f} W/m")
        result.plot("curves", arguments.out / f"{name}.png")
        if name == "own":
            result.plot("loops", arguments.out / "loops.png")
