"""How long a run would take. The constants are for one core, and fit the examples."""

import time
from functools import partial

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.backends.interface import Backend
from dolfinx_hmm.coupling.placement import CellGroup
from dolfinx_hmm.device.skew import slice_angles
from dolfinx_hmm.geometry.sheets import takes_polynomials
from dolfinx_hmm.march.simulation import QUICK_RUN, USUAL_PERIODS, Simulation, chosen_rows
from dolfinx_hmm.materials.core import is_compiled
from dolfinx_hmm.meso.answers import Effort
from dolfinx_hmm.meso.reduction.trainer import SMALL_CELL
from dolfinx_hmm.meso.solver import CellSolver
from dolfinx_hmm.parallel import on_root

TRAINING_CELLS = 32

RISE_STEPS, STEP_RISE = 5, 0.2
"""An exact cell is timed after so many steps of so many tesla. The first load its kernels."""

REDUCED_SECONDS = {"sheet": 2e-5, 2: 8e-5, 3: 3e-4}
"""For a point and step, by the cell's dimension, as `benchmarks/reduced.py` finds them."""

COMPILED_SECONDS = 3e-6
"""Likewise for a sheet of steel, with the iterations."""

EXACT_SECONDS = 2e-6
"""For each unknown of an exact cell and step, in a run that is too small to be worth measuring."""

STEP_SECONDS, UNKNOWN_SECONDS, LINEAR_SHARE = 2.5e-3, 4e-6, 0.4
"""Of the device: for a step, and for each unknown in it; and the share of that if it is linear."""

CHOSEN_PASSES = 3
"""A run to an end that chooses its steps mostly runs again, with twice as many."""

VALVE_STEPS = 2
"""The factor on the steps for those around the diodes' instants."""

FOLLOWED_SECONDS, FOLLOWED_SHARE = 1.5e-3, 0.03
"""A step of a ripple takes so long for its sample of cells, and this share of a coupled one."""

REFINING = {"plane": 2, "machine": 4, "space": 10}
"""The factors on a run's time if it may refine its mesh. A machine mostly takes degree 2."""


def _exact_seconds(backend: Backend, position: np.ndarray, dt: float) -> float:
    """For one cell and step, the last of an even rise."""
    solver = CellSolver(backend, np.tile(position, (backend.width, 1)), kept_factors=1)
    b = np.tile(np.eye(backend.model.dim)[0], (backend.width, 1))
    for k in range(1, RISE_STEPS + 1):
        started, now = time.perf_counter(), k * STEP_RISE * b
        if np.isfinite(solver.solve(k * dt, now, Effort(1e-6, reuse_factors=True)).h).all():
            solver.commit(now)
    return (time.perf_counter() - started) / backend.width


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds > 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def _cell_seconds(simulation: Simulation, group: CellGroup, *, measure: bool) -> Array:
    """For a step of a region's cells: exact, reduced, and in training those. Collective."""
    model, points = group.backend.model, group.bounds[-1]
    each = EXACT_SECONDS * model.size
    if measure:
        position = simulation.problem.sample_positions(group.tag)[0]
        timed = partial(_exact_seconds, group.backend, position, float(simulation.times[1]))
        each = on_root(simulation.comm, timed)
    usual = REDUCED_SECONDS["sheet" if model.size < SMALL_CELL else model.formulation.gdim]
    training = TRAINING_CELLS * each
    if takes_polynomials(simulation.problem.cells[group.tag]) and model.phases:
        usual = COMPILED_SECONDS if is_compiled(model.phases[0].law) else usual
        training = 0.0
    return np.array([points * each, points * min(usual, each), training])


def _coupled_steps(simulation: Simulation) -> float:
    """In the whole run, or as many as would take its time."""
    problem, steps = simulation.problem, len(simulation.grid.steps) - 1
    if problem.has_valves:
        steps *= VALVE_STEPS
    if not simulation.periodic:
        return steps * (CHOSEN_PASSES if simulation.grid.chosen else 1)
    if simulation.switched:
        slow = problem.with_waveforms(simulation.slow_parts)
        rows = chosen_rows(slow, float(simulation.times[-1]), simulation.settings)
        # Its path, its response and its check take about three periods more.
        return (USUAL_PERIODS + 3) * rows + FOLLOWED_SHARE * steps
    is_fed = problem.has_turning_magnets and not simulation.macro.device.network.voltage_labels
    if is_fed and simulation.settings.options.shortcuts:
        return 2 * steps
    # Pulses mostly need shorter steps than they begin with.
    return USUAL_PERIODS * steps * (2 if simulation.grid.chosen and simulation.grid.averaged else 1)


def _refining(simulation: Simulation) -> float:
    problem = simulation.problem
    if not (simulation.settings.refine and problem.mesh.ufl_cell().is_simplex):
        return 1.0
    if problem.formulation.gdim == 3:
        return REFINING["space"]
    return REFINING["machine" if problem.machine and problem.degree == 1 else "plane"]


def time_estimate(simulation: Simulation) -> list[str]:
    """A line on the whole run; and unless it is small, one on both kinds of cells. Collective."""
    device, groups, steps = simulation.macro.device, simulation.groups, _coupled_steps(simulation)
    is_large = steps * sum(g.bounds[-1] * g.backend.model.size for g in groups) >= QUICK_RUN
    cells = [_cell_seconds(simulation, group, measure=is_large) for group in groups]
    step = STEP_SECONDS + UNKNOWN_SECONDS * device.constraints.count
    step *= 1 if device.nonlinear else LINEAR_SHARE
    once = 0.0
    for group, (exact, reduced, training) in zip(groups, cells, strict=True):
        step += reduced if group.tag in simulation.reduced else exact
        once += training * simulation.expected_steps * (group.tag in simulation.reduced)
    if simulation.switched:
        once += FOLLOWED_SECONDS * len(simulation.grid.steps)
    runs = _refining(simulation)
    if simulation.problem.machine:  # Only the first slice refines the mesh.
        runs += (len(slice_angles(simulation.problem)) - 1) * max(runs / 2, 1)
    lines = [f"Time on one core: roughly {_duration(once + steps * step * runs)}"]
    if simulation.settings.refine:
        lines[0] += ", or more if its mesh must become much finer"
    if simulation.switched:
        coupled = _duration(2 * USUAL_PERIODS * len(simulation.grid.steps) * step)
        lines.append(f"  If its pulses turn out to need coupled steps: roughly {coupled}")
    if is_large:
        exact, reduced, training = np.sum(cells, axis=0)
        reduced = steps * reduced + simulation.expected_steps * training
        both = f"{_duration(steps * exact)} exact, and {_duration(reduced)} reduced"
        lines.append(f"Time in the cells on this mesh: roughly {both}")
    return lines
