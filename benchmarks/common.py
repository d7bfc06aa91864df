"""What the benchmarks share: the composite case, and the unit of cost T."""

import time
from pathlib import Path

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

import dolfinx_hmm as hmm

SMC = Path(__file__).parents[1] / "tests" / "data" / "smc"
LEVELS = {"moderate": 4e9, "saturated": 1.5e10}
STRATEGIES = {"monolithic": hmm.Monolithic(), "waveform_relaxation": hmm.WaveformRelaxation()}


def composite(level, points=200, comm=MPI.COMM_WORLD):
    overrides = [f"mesh.file=device-{points}.msh", f"regions.coil.current_density={LEVELS[level]}"]
    return hmm.read_case(SMC / "case.toml", overrides, comm).problem


def cell_of(problem):
    return next(r.content for r in problem.regions.values() if isinstance(r.content, hmm.Cell))


def peak_bytes():
    """Of this process's resident memory. ru_maxrss would include its parent's peak."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def stepping(problem, strategy=None, steps=50, dt=2e-7, threads=1, **options):
    """The seconds of a run without its start-up, and the result."""
    result = hmm.solve(
        problem,
        strategy,
        end=steps * dt,
        steps=steps,
        options=hmm.SolverOptions(threads=threads, **{"cell_solver": "batched"} | options),
        store=hmm.Store(steps=[]),
        progress=False,
    )
    return result.summary["timings"]["stepping"], result


class Unit:
    """T: one PETSc Cholesky refactorization and solve of the cell's matrix.

    The ordering is nested dissection, and the symbolic part is reused.
    """

    def __init__(self, cell):
        model = cell.model()
        jacobian = model.stiffness + model.mass / 2e-7 + model.phases[0].stiffness(388 * np.eye(2))
        a = jacobian[: model.size, : model.size].sorted_indices()
        csr = a.indptr.astype(PETSc.IntType), a.indices.astype(PETSc.IntType), a.data
        self.matrix = PETSc.Mat().createAIJ(a.shape, csr=csr, comm=PETSc.COMM_SELF)
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self.pc = PETSc.PC().create(PETSc.COMM_SELF)
        self.pc.setOperators(self.matrix)
        self.pc.setType("cholesky")
        self.pc.setFactorOrdering("nd")

    def samples(self, count=100):
        x, rhs = self.matrix.createVecs()
        rhs.set(1.0)
        seconds = []
        for _ in range(count):
            self.matrix.scale(1.000001)
            started = time.perf_counter()
            self.pc.setUp()
            self.pc.apply(rhs, x)
            seconds.append(time.perf_counter() - started)
        return seconds
