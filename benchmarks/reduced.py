"""Reduced cells and the macro solver, as whole runs with training and checks.

    python benchmarks/reduced.py [SECTION ...]

Sections: benchmark, composite_3d, growth, parallel, factors, cholesky, multirate.
Run it on an idle machine.
"""

import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from mpi4py import MPI

import numpy as np
from common import LEVELS, Unit, cell_of, composite, peak_bytes
from threadpoolctl import threadpool_limits

import dolfinx_hmm as hmm
from dolfinx_hmm.examples.composite_core.geometry import bar_core
from dolfinx_hmm.examples.inductor.geometry import gapped_core
from dolfinx_hmm.examples.smc.geometry import smc_device, smc_problem
from dolfinx_hmm.geometry.gmsh_model import write_msh
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.macro.jacobian import Jacobian
from dolfinx_hmm.macro.terms.field import Field

NO_FIELDS = hmm.Store(steps=[])


def say(*words):
    if MPI.COMM_WORLD.rank == 0:
        print(*words, flush=True)


def peak_memory():
    return f"{peak_bytes() / 1e9:.2f} GB"


def timed(problem, solver="reduced", threads=1, strategy=None, **run):
    """The seconds of a whole run, and its result."""
    clock = time.process_time if threads * MPI.COMM_WORLD.size == 1 else time.perf_counter
    options, started = hmm.SolverOptions(cell_solver=solver, threads=threads), clock()
    result = hmm.solve(problem, strategy, options=options, store=NO_FIELDS, progress=False, **run)
    seconds, summary = clock() - started, result.summary
    parts = {name: round(summary["timings"][name], 1) for name in ("cells", "macro", "reduction")}
    sizes = {
        k: float(f"{v:.2g}") for k, v in summary.get("reduction", {}).items() if k != "regions"
    }
    say(
        f"  {solver}, {summary['gauss_points']:,} points: {seconds:.1f} s",
        parts,
        sizes,
        summary["macro_iterations"],
        "iterations",
    )
    return seconds, result


def errors(found, exact):
    """Over time, in the eddy loss and the energy; and in the mean core loss."""
    worst = [
        abs(found.quantities[name] - exact.quantities[name]).max() / exact.quantities[name].max()
        for name in ("eddy_loss", "magnetic_energy")
    ]
    worst.append(abs(found.core_loss.sum() / exact.core_loss.sum() - 1))
    return " ".join(f"{error:.1e}" for error in worst)


def example(name, *overrides, mesh=None):
    with tempfile.TemporaryDirectory() as folder:
        case = hmm.write_example(name, folder)
        if mesh is not None:
            write_msh(mesh, Path(folder) / "device.msh")
        return hmm.read_case(case, overrides).problem


def saturated(divisions):
    return smc_problem(
        smc_device(divisions), cell_of(composite("saturated", 50)), LEVELS["saturated"]
    )


def benchmark():
    """The saturated benchmark with 10,082 points; its error with 200."""
    run, small = {"end": 1e-5, "steps": 50}, saturated(10)
    unit = np.median(Unit(cell_of(small)).samples())
    seconds, _ = timed(saturated(71), **run)
    say(f"{seconds / (10_082 * 50) / unit:.4f} T, with T = {unit * 1e3:.2f} ms; {peak_memory()}")
    (_, found), (seconds, exact) = (
        timed(small, solver, **run) for solver in ("reduced", "batched")
    )
    say(f"exact: {seconds / (200 * 50) / unit:.3f} T; errors: {errors(found, exact)}")


def parallel(threads=1, divisions=71, steps=50):
    """The same, once: compare one core with `parallel:2`, and with `mpiexec -n 2`."""
    timed(saturated(int(divisions)), threads=int(threads), end=int(steps) * 2e-7, steps=int(steps))


def composite_3d():
    """The example composite-core at 160 A, over a quarter of its period."""
    run = {"end": 5e-6, "steps": 8, "scheme": "bdf2"}
    small, large = (
        example("composite-core", "regions.coil.current=160", mesh=bar_core(parts))
        for parts in (1, 4)
    )
    (seconds, result), (_, found) = (timed(problem, **run) for problem in (large, small))
    slow, exact = timed(small, "batched", **run)
    ratio = slow / exact.summary["gauss_points"] / (seconds / result.summary["gauss_points"])
    say(f"{ratio:.0f} times the exact cells' rate; errors: {errors(found, exact)}")


def growth():
    """Ten times the points."""
    few, many = (timed(saturated(n), end=4e-6, steps=10)[0] for n in (71, 224))
    say(f"{many / few:.1f} times the time; {peak_memory()}")


def factors():
    """A linear 3D device over 48 steps, against one factorization."""
    linear = 'materials.steel={law="linear", relative_permeability=2000, conductivity=2e6}'
    problem = example("inductor", linear, mesh=gapped_core(parts=2, simplices=True))
    _, result = timed(problem, "batched", end=2.5e-3, steps=48, scheme="bdf2")
    summary = result.summary
    each = summary["timings"]["factors"] / summary["macro_factorizations"]
    say(
        f"{summary['macro_unknowns']:,} unknowns,",
        f"{summary['macro_factorizations']} factorizations of {each:.1f} s:",
        f"the run took {summary['timings']['total'] / each:.1f} times one",
    )


def cholesky():
    """One refactorization of a 3D device: ours on one and two threads, and MUMPS's."""
    owner = ExitStack()
    device = DiscreteDevice(example("inductor", mesh=gapped_core(parts=2)), owner)
    tangent = np.tile(400 * np.eye(3), (len(device.cell_points), 1, 1))
    for options in ({"threads": 1}, {"threads": 2}, {"petsc_options": {"pc_type": "cholesky"}}):
        jacobian = Jacobian(device, [Field(device)], hmm.SolverOptions(**options), owner, 0.0)
        for c in (1e4, 2e4):
            jacobian.assemble(c, 0.0, tangent)
            before = jacobian.system.sparse.seconds
            jacobian.system.sparse.factorize()
        say(options, f"{jacobian.system.sparse.seconds - before:.2f} s")
        owner.close()


def multirate():
    """The example inductor on tetrahedra and a triangle current: few macro steps, or many."""
    triangle = 'regions.coil.waveform={shape="triangle", frequency=2000}'
    mesh = gapped_core(parts=2, simplices=True)
    problem = example("inductor", triangle, "regions.coil.current=4", mesh=mesh)

    def run(steps, strategy):
        seconds, result = timed(problem, strategy=strategy, end=2.5e-4, steps=steps, scheme="bdf2")
        return seconds, result.eddy_loss[1:].mean()

    monolithic = hmm.Monolithic(tolerance=3e-3)
    runs = {
        "monolithic": run(64, monolithic),
        "relaxation": run(4, hmm.WaveformRelaxation(substeps=16, tolerance=3e-3)),
    }
    # The corners of the triangle make the loss converge at first order.
    limit = 2 * run(128, monolithic)[1] - runs["monolithic"][1]
    for name, (seconds, loss) in runs.items():
        say(f"{name}: {seconds:.1f} s, error {loss / limit - 1:.2%}")


if __name__ == "__main__":
    threadpool_limits(1)  # As in a run.
    for word in sys.argv[1:] or ["benchmark", "composite_3d", "growth", "factors"]:
        name, *arguments = word.split(":")
        say(globals()[name].__doc__)
        globals()[name](*arguments)
