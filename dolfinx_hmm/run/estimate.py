"""How long a run's cells would take, exact or reduced."""

import time
from functools import partial

import numpy as np

from dolfinx_hmm.backends.interface import Backend
from dolfinx_hmm.geometry.sheets import takes_polynomials
from dolfinx_hmm.march.simulation import QUICK_RUN, Simulation
from dolfinx_hmm.materials.core import is_compiled
from dolfinx_hmm.meso.answers import Effort
from dolfinx_hmm.meso.reduction.trainer import SMALL_CELL
from dolfinx_hmm.meso.solver import CellSolver
from dolfinx_hmm.parallel import on_root

TRAINING_CELLS = 32

REDUCED_SECONDS = {"sheet": 2e-5, 2: 8e-5, 3: 3e-4}
"""For a point and step, by the cell's dimension, as `benchmarks/reduced.py` finds them."""

COMPILED_SECONDS = 5e-6
"""Likewise for a sheet of steel. `benchmarks/steady.py` finds 3 to 8 µs, with the iterations."""


def _exact_seconds(backend: Backend, position: np.ndarray, dt: float) -> float:
    """For one cell and step, on the way to 1 T. The first step only loads the kernels."""
    solver = CellSolver(backend, np.tile(position, (backend.width, 1)), kept_factors=1)
    b = np.tile(np.eye(backend.model.dim)[0], (backend.width, 1))
    for k, size in enumerate((1e-3, 1.0), start=1):
        started = time.perf_counter()
        if np.isfinite(solver.solve(k * dt, size * b, Effort(1e-6, reuse_factors=True)).h).all():
            solver.commit(size * b)
    return (time.perf_counter() - started) / backend.width


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds > 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def time_estimate(simulation: Simulation) -> list[str]:
    """A line with both times. None for a small run. Collective."""
    steps = simulation.expected_steps
    if steps * sum(g.bounds[-1] * g.backend.model.size for g in simulation.groups) < QUICK_RUN:
        return []
    exact = reduced = 0.0
    for group in simulation.groups:
        position, model = simulation.problem.sample_positions(group.tag)[0], group.backend.model
        each = on_root(
            simulation.comm,
            partial(_exact_seconds, group.backend, position, float(simulation.times[1])),
        )
        usual = REDUCED_SECONDS["sheet" if model.size < SMALL_CELL else model.formulation.gdim]
        exact += steps * group.bounds[-1] * each
        if takes_polynomials(simulation.problem.cells[group.tag]) and model.phases:
            usual = COMPILED_SECONDS if is_compiled(model.phases[0].law) else usual
            reduced += steps * group.bounds[-1] * min(usual, each)
            continue
        reduced += steps * (group.bounds[-1] * min(usual, each) + TRAINING_CELLS * each)
    times = f"{_duration(exact)} exact, and {_duration(reduced)} reduced"
    return [f"Time in the cells, on one core: roughly {times}"]
