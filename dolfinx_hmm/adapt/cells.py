"""The errors from the cells' meshes, and the judge of the sheets' layers."""

from dataclasses import replace
from functools import partial

import numpy as np

from dolfinx_hmm.adapt.layers import enough_layers, measured_error
from dolfinx_hmm.adapt.outcome import Outcome
from dolfinx_hmm.arrays import TINY, largest
from dolfinx_hmm.cell.accuracy import MeshError, mesh_error
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.geometry.sheets import ENOUGH, is_sheet, takes_polynomials
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.march.simulation import Plan, Simulation
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.supplies.time_grid import TimeGrid
from dolfinx_hmm.supplies.waveforms import breaks_of

SAMPLED_STEPS = 5000
"""The first steps, in which the sources' fastest change is sought."""


def fastest_change(device: DiscreteDevice, grid: TimeGrid) -> float:
    """Of any source, or of a rotor's magnets: an angular frequency.

    A jump is as fast as the steps are. So jumps count as the sine that turns as often as they come.
    """
    times, jumps = grid.rows[:SAMPLED_STEPS], np.array(sorted(grid.before_jump))
    values = np.array([device.loads.amplitudes(time) for time in times])
    slack = times[1] / 2
    smooth = jumps.searchsorted(times[1:] + slack) == jumps.searchsorted(times[:-1] - slack)
    rates = np.abs(np.diff(values, axis=0))[smooth].max(axis=0, initial=0) / times[1]
    end = float(grid.rows[-1])
    each = (breaks_of(waveform, end) for waveform in device.loads.waveforms.values())
    turns = max((((found > 0) & (found <= end)).sum() for found in each), default=0)
    rotor = (
        2 * np.pi / machine.period
        if (machine := device.problem.machine) and machine.poles and machine.period
        else 0.0
    )
    return max(largest(rates / (np.abs(values).max(axis=0) + TINY)), np.pi * turns / end, rotor)


def cell_errors(problem: Problem, omega: float) -> dict[int, MeshError]:
    """The estimate for each region that has a cell. Collective."""
    errors = {}
    for tag, cell in problem.cells.items():
        model, x = cell.model(problem.formulation), problem.sample_positions(tag)
        errors[tag] = on_root(problem.comm, partial(mesh_error, model, x, omega))
    return errors


class CellErrors:
    """Of a simulation's present cells. Collective.

    Attributes:
        omega: The angular frequency of the fastest source.
        doubtful: The regions of nonlinear sheets whose bound is too high to go by. Their
            permeability is often far lower, so their error is measured once their paths are known.
        known: For each other region, the bound at its highest permeability and that frequency.
            `judge` adds what it measures.
    """

    def __init__(self, simulation: Simulation) -> None:
        problem = simulation.problem
        self._simulation = simulation
        self._accuracy = simulation.settings.options.accuracy
        self.omega = fastest_change(simulation.macro.device, simulation.grid)
        self._bounds = cell_errors(problem, self.omega)
        cells = problem.cells
        self._linear = [tag for tag in cells if not cells[tag].model(problem.formulation).phases]
        self.doubtful = [
            tag
            for tag, bound in self._bounds.items()
            if tag not in self._linear
            and is_sheet(cells[tag])
            and max(bound) > ENOUGH * self._accuracy
        ]
        self.known = {tag: e for tag, e in self._bounds.items() if tag not in self.doubtful}

    def _with_layers_for(self, errors: dict[int, MeshError]) -> Plan | None:
        plan = self._simulation.plan
        finer = enough_layers(plan.problem, errors, self._accuracy)
        return None if finer is plan.problem else replace(plan, problem=finer, reductions=None)

    def judge_beforehand(self) -> Plan | None:
        """Linear sheets get their layers at once. So do polynomials, to which they are free."""
        cells = self._simulation.problem.cells
        polynomial = [tag for tag in self._simulation.reduced if takes_polynomials(cells[tag])]
        return self._with_layers_for({tag: self._bounds[tag] for tag in self._linear + polynomial})

    def judge(self, outcome: Outcome) -> Plan | None:
        if outcome.failure or not outcome.is_final:
            return None
        return self.by_paths(outcome.progress.cells)

    def by_paths(self, cells: CellExchange) -> Plan | None:
        """Judge the doubtful regions by the paths that their cells have kept."""
        simulation, measured = self._simulation, {}
        for group in cells.groups:
            if group.tag in self.doubtful and (error := measured_error(simulation, cells, group)):
                measured[group.tag] = error
        self.known |= measured
        return None if simulation.settings.fixed_layers else self._with_layers_for(measured)


def adopt_first_plan(simulation: Simulation) -> CellErrors:
    """Give a new run the steps and layers that it is known to need before it is solved."""
    simulation.follow_circuit()
    errors = CellErrors(simulation)
    if (better := errors.judge_beforehand()) is None:
        return errors
    simulation.adopt(better)
    return CellErrors(simulation)
