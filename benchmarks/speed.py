"""Speed and memory, as ratios measured in one run.

    python benchmarks/speed.py [SECTION ...]

Sections: cost, front, plain, laws, growth, parallel, memory, start, kernel. Run it on an idle
machine. Runs that are compared take turns, and the fastest of each counts.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np
from common import LEVELS, SMC, STRATEGIES, Unit, cell_of, composite, peak_bytes, stepping
from threadpoolctl import threadpool_limits

import dolfinx_hmm as hmm
from dolfinx_hmm.backends.choice import make_backend
from dolfinx_hmm.examples.smc.geometry import smc_device, smc_problem
from dolfinx_hmm.geometry.grids import tensor_grid
from dolfinx_hmm.meso.solver import CellSolver

BIN = Path(sys.executable).parent


def fastest(*runs, rounds=3):
    return np.min([[run() for run in runs] for _ in range(rounds)], axis=0)


def device(divisions, cell, level):
    return smc_problem(smc_device(divisions), cell, LEVELS[level])


def cost():
    """T for each Gauss point and step: device-200.msh, one core."""
    for level in LEVELS:
        problem = composite(level)
        unit = Unit(cell_of(problem))
        stepping(problem, hmm.WaveformRelaxation(), steps=2)
        for name, strategy in STRATEGIES.items():
            ratios, units = [], []
            for _ in range(5 if name == "monolithic" else 3):
                before, seconds = unit.samples(), stepping(problem, strategy)[0]
                units.append(np.median(before + unit.samples()))
                ratios.append(seconds / (200 * 50) / units[-1])
            print(
                f"{level:10} {name:20} {np.median(ratios):.3f} T, median of {np.round(ratios, 3)};"
                f" T = {np.median(units) * 1e3:.2f} ms"
            )


def front():
    """Relaxation against monolithic, with a saturation front in sheets of 0.5 mm at 2 kHz."""
    axes = [np.linspace(0, 4e-3, 7)] * 2
    block = tensor_grid(axes, lambda x: np.ones(len(x)), {}, simplices=True)
    mesh = block.distribute(MPI.COMM_SELF)
    steel = hmm.Material(hmm.FrohlichKennelly(8000, 1.8), 2e6)
    problem = hmm.Problem(
        *mesh[:3],
        regions={1: hmm.builtin_cell("laminate", steel, thickness=5e-4, fill_factor=0.95)},
        boundaries={
            mesh.boundaries["ymin"]: hmm.FluxParallel(),
            mesh.boundaries["ymax"]: hmm.TangentialH([1500, 0], hmm.Sine(2000)),
        },
    )
    times = fastest(*(lambda s=s: stepping(problem, s, dt=1e-5)[0] for s in STRATEGIES.values()))
    print(f"{times[1]:.1f} s against {times[0]:.1f} s: {times[1] / times[0]:.1f} times")


def _cells_alone(cell, kind, points, steps=6):
    model = cell.model()
    b = np.random.default_rng(0).normal(size=(points, model.dim))
    b *= 1.5 / np.linalg.norm(b, axis=1, keepdims=True)
    backend = make_backend(model, points, kind)
    solver, started = CellSolver(backend, 0 * b), time.perf_counter()
    path = b[:, None] * np.arange(1, steps + 1)[:, None] / steps
    solver.sweep(
        np.arange(1, steps + 1) * 1e-6, path, hmm.Effort(1e-6, reuse_factors=True), 1, False
    )
    return time.perf_counter() - started


def plain():
    """The batched cell solver against the plain one."""
    for level in LEVELS:
        problem = composite(level, 50)
        stepping(problem, steps=1), stepping(problem, steps=1, cell_solver="plain")
        batched = fastest(lambda problem=problem: stepping(problem)[0])[0]
        print(
            f"2D device, {level}: {stepping(problem, cell_solver='plain')[0] / batched:.1f} times"
        )
    iron = cell_of(problem).materials[1005]
    cell = hmm.builtin_cell("sphere", iron, dim=3, period=5e-5, diameter=4.2e-5, mesh_size=5.3e-6)
    times = fastest(
        *(lambda k=k: _cells_alone(cell, k, 16) for k in ("batched", "plain")), rounds=2
    )
    edges = cell.model().space.size
    print(
        f"3D cell of {edges} edges ({cell.model().size} unknowns): {times[1] / times[0]:.1f} times"
    )


def laws():
    """Brauer's law as a user writes it, against the built-in one."""

    def field(b):
        return (388 + 0.3774 * np.exp(2.97 * np.sum(b * b, axis=-1, keepdims=True))) * b

    ways = {
        "built in": hmm.Brauer(388, 0.3774, 2.97),
        "Reluctivity": hmm.Reluctivity(lambda b2: 388 + 0.3774 * np.exp(2.97 * b2)),
        "plain NumPy": field,
    }
    mesh = cell_of(composite("moderate", 50)).arrays
    cells = [
        hmm.Cell(mesh, None, {1005: hmm.Material(law, 5e6), 1006: hmm.AIR}) for law in ways.values()
    ]
    for level in LEVELS:
        problems = [device(5, cell, level) for cell in cells]
        times = fastest(*(lambda p=p: stepping(p)[0] for p in problems))
        print(
            level,
            {name: round(float(t / times[0]), 2) for name, t in zip(ways, times, strict=True)},
        )


def growth():
    """Ten times the points, or the steps."""
    cell = cell_of(composite("moderate", 50))
    few, many = device(10, cell, "moderate"), device(32, cell, "moderate")
    times = fastest(
        lambda: stepping(few)[0],
        lambda: stepping(many)[0],
        lambda: stepping(few, steps=500)[0],
        rounds=2,
    )
    print(f"200 → 2,048 points: {times[1] / times[0] / 1.024:.1f} times, for each tenfold")
    print(f"50 → 500 steps: {times[2] / times[0]:.1f} times")


def _child(ranks, *arguments):
    launcher = [BIN / "mpiexec", "-n", str(ranks)] if ranks > 1 else []
    words = [*launcher, sys.executable, __file__, "child", *map(str, arguments)]
    return json.loads(subprocess.run(words, check=True, capture_output=True).stdout)


def child(divisions, level, method, steps, threads):
    """One run in a process of its own."""
    problem = composite(level)
    if divisions != "10":
        problem = device(int(divisions), cell_of(problem), level)
    stepping(composite(level, 50), STRATEGIES[method], steps=1)
    seconds, result = stepping(problem, STRATEGIES[method], int(steps), threads=int(threads))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result.summary | {"seconds": seconds, "peak": peak_bytes()}))


def parallel():
    """Two ranks, or two threads, against one: saturated, device-200.msh."""
    for method in STRATEGIES:
        settings = ((1, 1), (2, 1), (1, 2))
        runs = [
            lambda r=r, t=t, m=method: _child(r, 10, "saturated", m, 50, t)["seconds"]
            for r, t in settings
        ]
        one, ranks, threads = fastest(*runs, rounds=3 if method == "monolithic" else 2)
        print(f"{method:20} 2 ranks: {one / ranks:.2f} times; 2 threads: {one / threads:.2f} times")


def memory():
    """The peak resident memory, and what a run exchanges."""
    for divisions, steps in ((10, 50), (71, 4)):
        for method in STRATEGIES:
            run = _child(1, divisions, "saturated" if steps > 4 else "moderate", method, steps, 1)
            work = run["gauss_points"] * steps
            print(
                f"{run['gauss_points']:6} points, {method:20} {run['peak'] / 1e9:.2f} GB; "
                f"for each point and step {run['seconds'] / work * 1e3:.2f} ms and "
                f"{run['bytes_sent'] / work:.0f} bytes; "
                f"{run['exchanges']} exchanges, macro {run['timings']['macro']:.2f} s"
            )


def start():
    """Whole processes, with warm caches."""

    def timed(*arguments):
        started = time.perf_counter()
        subprocess.run([BIN / "dolfinx-hmm", *arguments], check=True, capture_output=True)
        return time.perf_counter() - started

    with tempfile.TemporaryDirectory() as out:
        step = [
            "run",
            SMC / "case.toml",
            "--out",
            out,
            "--overwrite",
            "--set",
            "time.steps=1",
            "time.end=2e-7",
        ]
        times = fastest(lambda: timed(*step), lambda: timed("--help"), rounds=5)
    print(f"one step: {times[0]:.2f} s; --help: {times[1]:.2f} s")


def kernel():
    """The factorization's rate, against the matrix product's on the same core."""
    model = cell_of(composite("moderate", 50)).model()
    solver = CellSolver(backend := make_backend(model, 8), np.zeros((8, 2)))
    solver.solve(2e-7, np.ones((8, 2)))
    square = np.ones((2000, 2000))

    def timed(work):
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    factor = fastest(
        lambda: timed(lambda: backend.factorize(solver.batches[0].laws, 5e6, keep=False, old=None)),
        rounds=200,
    )[0]
    peak = 2 * 2000**3 / fastest(lambda: timed(lambda: square @ square))[0]
    rate = 16 * backend.layout.symbolic.operations / factor
    print(f"assembly, factor and Z: {factor / 8 * 1e3:.3f} ms a cell, {rate / 1e9:.1f} GFlop/s")
    print(f"DGEMM: {peak / 1e9:.1f} GFlop/s; share: {rate / peak:.0%}")


if __name__ == "__main__":
    threadpool_limits(1)
    if sys.argv[1:2] == ["child"]:
        child(*sys.argv[2:])
    else:
        print(f"{os.cpu_count()} cores")
        usual = [cost, front, plain, laws, growth, parallel, memory, start, kernel]
        for name in sys.argv[1:] or [section.__name__ for section in usual]:
            print(f"\n{globals()[name].__doc__}", flush=True)
            globals()[name]()
