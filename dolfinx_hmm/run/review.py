"""A run in words, and why its result may be wrong."""

import numpy as np

from dolfinx_hmm.adapt.cells import CellErrors
from dolfinx_hmm.aliases import Json
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.checks.drawing import doubtful_depth, straightened_regions
from dolfinx_hmm.checks.keys import idle_keys
from dolfinx_hmm.checks.machines import machine_warnings, slipping_windings
from dolfinx_hmm.device.description import describe_cells, describe_extent
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.resonance import resonant_cores
from dolfinx_hmm.fitting.fit import FittedMaterial
from dolfinx_hmm.geometry.sheets import takes_polynomials
from dolfinx_hmm.macro.advice import (
    coarse_cells,
    doubtful_inputs,
    false_currents,
    unresolved_scales,
)
from dolfinx_hmm.macro.solver_choice import DIRECT
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.materials.core import Ferrite, Powder
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.run.machines import machine_lines
from dolfinx_hmm.supplies.sampling import (
    aliasing,
    coarse_periods,
    phases_in_degrees,
    unresolved_circuit,
)

METAL = 1e4
"""In S/m. A ferrite that is fitted as a steel is far below it, and is solid in truth."""

WEAK_FIELD = 0.02
"""In T. An excess field that acts on all of ∂t b gives far too much loss there."""


class Review:
    """Of a run before it starts. Collective."""

    def __init__(self, simulation: Simulation, cell_errors: CellErrors) -> None:
        self._simulation, self._cell_errors = simulation, cell_errors

    def describe(self) -> list[str]:
        """The sizes of the run, in words."""
        simulation = self._simulation
        problem, device, points = (
            simulation.problem,
            simulation.macro.device,
            simulation.macro.points,
        )
        times = simulation.times
        lines = [
            f"Device: {simulation.comm.allreduce(len(device.space.dofs)):,} elements, "
            f"{device.constraints.count:,} unknowns, {problem.formulation.name}",
            f"Time: {len(times) - 1:,} steps of {times[1]:.4g} s, {simulation.scheme}"
            + f", split at jumps into {len(simulation.grid.steps) - 1:,}"
            * bool(simulation.grid.before_jump)
            + ", and more where the accuracy needs them" * simulation.grid.chosen
            + ", in each period until the steady state" * simulation.periodic,
            f"Coupling: {simulation.settings.strategy!r}",
            *self.solver_choice(),
            f"Quantities: for {describe_extent(problem)}",
        ]
        for tag, region in problem.regions.items():
            boxes = [np.ptp(problem.bounds(tag), axis=0)]
            boxes += [region.content.period] if isinstance(region.content, Cell) else []
            sizes = [" × ".join(f"{x:.4g}" for x in box) + " m" for box in boxes]
            lines.append(f"Region '{problem.name(tag)}': {', with a cell of '.join(sizes)}")
        lines += describe_cells(problem) + machine_lines(problem)
        lines += [
            f"Cells of '{problem.name(group.tag)}': {points.counts[group.tag]:,} Gauss points, "
            f"{group.backend.model.size:,} unknowns each, {group.backend.name} solver"
            + self._reduction(group.tag)
            for group in simulation.groups
        ]
        lines += [
            f"Cell mesh of '{problem.name(tag)}': an error of about {error.permeability:.1%} in μ "
            f"and {error.loss:.1%} in the loss"
            for tag, error in self._cell_errors.known.items()
        ]
        lines += [self._winding(name) for name in device.network.resistances]
        memory = simulation.comm.allreduce(simulation.memory(simulation.groups)) / 1e9
        exact = ", if the cells were exact" * bool(simulation.reduced)
        return [*lines, f"Memory: about {memory:.2f} GB on {simulation.comm.size} rank(s){exact}"]

    def _winding(self, name: str) -> str:
        problem, device = self._simulation.problem, self._simulation.macro.device
        turns = [
            f"{problem.sources[tag].turns:g} turns in '{problem.name(tag)}'"
            for tag in problem.regions_of(name)
        ]
        words = [", ".join(turns)]
        if wires := device.network.wires.get(name):
            words.append(f"{wires:.3g} wires in each turn")
        if resistance := device.network.resistances[name]:
            words.append(f"a resistance of {resistance:.4g} Ω{'/m' if problem.per_metre else ''}")
        return f"Winding '{name}': {'; '.join(words)}"

    def _reduction(self, tag: int) -> str:
        if tag not in self._simulation.reduced:
            return ""
        if takes_polynomials(self._simulation.problem.cells[tag]):
            return "; the run takes polynomials across the sheet instead"
        return ", to train and check reduced ones"

    def solver_choice(self) -> list[str]:
        """A line, unless the solver is the usual one."""
        solver, options = self._simulation.macro.linear_solver, self._simulation.settings.options
        why = ", since a factor would not fit in memory" * (options.linear_solver == "auto")
        return [f"Linear solver: iterative, with hypre's {solver}{why}"] * (solver != DIRECT)

    def warnings(self) -> list[str]:
        """Why the result may be wrong."""
        simulation, device = self._simulation, self._simulation.macro.device
        problem, settings = simulation.problem, simulation.settings
        accuracy = settings.options.accuracy
        with collectively(simulation.comm):
            found = doubtful_inputs(device)
            found += [] if simulation.grid.chosen else self._coarse_steps()
            found += phases_in_degrees(device.loads.waveforms) + solid_sheet_steels(problem)
            end = float(simulation.times[-1])
            found += machine_warnings(problem, end)
            found += idle_keys(simulation.macro, settings.options, settings.strategy)
            if simulation.periodic:
                found += slipping_windings(problem, end)
        found += false_currents(device) + resonant_cores(problem)
        found += doubtful_depth(problem) + straightened_regions(problem, accuracy)
        found += unresolved_scales(device, self._cell_errors.omega)
        return found + coarse_cells(problem, self._cell_errors.known, accuracy)

    def _coarse_steps(self) -> list[str]:
        simulation, grid = self._simulation, self._simulation.grid
        device, end = simulation.macro.device, float(grid.rows[-1])
        fine = (len(grid.steps) - 1) * getattr(simulation.settings.strategy, "substeps", 1)
        coarse = coarse_periods(device.loads.waveforms, end, fine, steady=simulation.periodic)
        found = aliasing(device.loads.waveforms, end, len(grid.rows) - 1) or coarse
        return found + unresolved_circuit(device.network.equations, grid)


def solid_sheet_steels(problem: Problem) -> list[str]:
    """Plain regions of a steel that was fitted as a sheet or as grains."""
    return [
        f"Region '{problem.name(tag)}' is a solid block of a steel that was fitted as sheets or "
        "grains, so its eddy currents are far too large. Give it a cell in place of its material."
        for tag, region in problem.regions.items()
        if isinstance(steel := region.content, FittedMaterial)
        and not isinstance(steel.law, Ferrite | Powder)
        and steel.conductivity.max() > METAL
    ]


def weak_fields(summary: Json) -> dict[str, str]:
    """A warning for each region whose loss is mostly excess loss, in a field that weak."""
    means = summary.get("means", {})
    return {
        name: f"Region '{name}' reaches only {peak:.2g} T, where its excess loss is far too high. "
        "Check the mesh's unit, the depth and the sources."
        for name, peak in summary.get("peak_b", {}).items()
        if peak < WEAK_FIELD
        and 2 * means.get(f"excess_loss_{name}", 0) > means.get(f"core_loss_{name}", 0) > 0
    }
