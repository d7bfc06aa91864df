"""Memory and MPI communicators over many runs in one process.

    mpiexec -n 2 python benchmarks/many_runs.py 500

Each run has a new mesh, a circuit and cells, and is factored by MUMPS. Every third one fails.
"""

import contextlib
import sys

from mpi4py import MPI

import numpy as np
import psutil

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.grids import tensor_grid

COMM, RUNS = MPI.COMM_WORLD, int(sys.argv[1])
MUMPS = hmm.SolverOptions(petsc_options={"pc_factor_mat_solver_type": "mumps"})


def free_communicators():
    held = []
    with contextlib.suppress(MPI.Exception):
        while len(held) < 5000:
            held.append(MPI.COMM_SELF.Dup())
    for comm in held:
        comm.Free()
    return len(held)


def run(*, fails):
    axes = [np.linspace(0, 0.02, 21), np.linspace(0, 0.1, 21)]
    data = tensor_grid(axes, lambda x: 1 + (x[:, 0] > 0.01), {}, simplices=True).distribute(COMM)
    steel = hmm.Material(hmm.FrohlichKennelly(6000, 1.9), conductivity=2e6)
    sheets = hmm.builtin_cell("laminate", steel, thickness=3e-4, fill_factor=0.96, layers=4)
    problem = hmm.Problem(
        *data[:3],
        regions={1: sheets, 2: hmm.AIR},
        sources={2: hmm.VoltageCoil(80, 100, hmm.Sine(400), resistance=0.5)},
        boundaries={data.boundaries["xmin"]: hmm.FluxParallel()},
        depth=0.02,
    )
    strategy = hmm.Monolithic(max_iterations=1, max_halvings=0) if fails else hmm.Monolithic()
    with contextlib.suppress(hmm.ConvergenceError):
        hmm.solve(problem, strategy, end=1e-4, steps=2, options=MUMPS, progress=False)
        assert not fails


run(fails=False)
free = free_communicators()
for number in range(1, RUNS + 1):
    run(fails=number % 3 == 0)
    if number % (RUNS // 4) == 0:
        lost, memory = free - free_communicators(), psutil.Process().memory_info().rss / 1e6
        if COMM.rank == 0:
            print(f"After {number} runs: {memory:.0f} MB, {lost} communicators lost", flush=True)
