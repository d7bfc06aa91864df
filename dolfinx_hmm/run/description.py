"""A run in words, before it starts."""

import numpy as np

from dolfinx_hmm.adapt.cells import CellErrors
from dolfinx_hmm.coupling.placement import CellGroup
from dolfinx_hmm.coupling.strategy import Strategy
from dolfinx_hmm.device.description import describe_cells, describe_extent
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.geometry.sheets import takes_polynomials
from dolfinx_hmm.macro.solver_choice import DIRECT
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.run.machines import machine_lines


def _steps(simulation: Simulation) -> str:
    grid = simulation.grid
    kind = "each period of the steady state" if simulation.periodic else "the run"
    lines = f"Time: {len(grid.rows) - 1:,} rows of results, {grid.rows[1]:.4g} s apart, in {kind}."
    lines += f" The time scheme is {simulation.scheme}."
    if len(grid.planned) > len(grid.rows):
        lines += f" The sources' jumps split them into {len(grid.planned) - 1:,} steps."
    if simulation.switched:
        return lines + " The ripple is added to a steady state on the fundamental."
    if grid.chosen or simulation.problem.has_valves:
        return lines + " The run takes shorter steps where it needs them."
    return lines


def _region(problem: Problem, tag: int) -> str:
    boxes = [np.ptp(problem.bounds(tag), axis=0)]
    if tag in problem.cells:
        boxes.append(problem.cells[tag].period)
    sizes = [" × ".join(f"{x:.4g}" for x in box) + " m" for box in boxes]
    return f"Region '{problem.name(tag)}': {', with a cell of '.join(sizes)}"


def _cells(simulation: Simulation, group: CellGroup) -> str:
    line = (
        f"Cells of '{simulation.problem.name(group.tag)}': {group.bounds[-1]:,} Gauss points, "
        f"each with a cell of {group.backend.model.size:,} unknowns"
    )
    if group.tag not in simulation.reduced:
        return f"{line}. They are solved exactly, by the {group.backend.name} solver"
    if takes_polynomials(simulation.problem.cells[group.tag]):
        return f"{line}. The run reduces these to a few polynomials across the sheet"
    return f"{line}. The run learns smaller cells from a few of them, and checks those"


def _winding(simulation: Simulation, name: str) -> str:
    problem, network = simulation.problem, simulation.macro.device.network
    turns = [
        f"{problem.sources[tag].turns:g} turns in '{problem.name(tag)}'"
        for tag in problem.regions_of(name)
    ]
    words = [", ".join(turns)]
    if wires := network.wires.get(name):
        words.append(f"{wires:.3g} wires in each turn")
    if resistance := network.resistances[name]:
        words.append(f"a resistance of {resistance:.4g} Ω{'/m' if problem.per_metre else ''}")
    return f"Winding '{name}': {'; '.join(words)}"


def _coupling(strategy: Strategy) -> str:
    """Its name, and the settings that the user has changed."""
    settings = vars(strategy).items()
    usual = vars(type(strategy))
    changed = [f", {key} = {value}" for key, value in settings if value != usual.get(key, value)]
    return f"Coupling of the device and its cells: {type(strategy).__name__}{''.join(changed)}"


def solver_choice(simulation: Simulation) -> list[str]:
    """A line, unless the solver is the usual one."""
    if (solver := simulation.macro.linear_solver) == DIRECT:
        return []
    line = f"Linear solver: iterative, with hypre's {solver}"
    if simulation.settings.options.linear_solver == "auto":
        line += ", since a factor would not fit in memory"
    return [line]


def describe(simulation: Simulation, cell_errors: CellErrors) -> list[str]:
    """Its sizes. Collective."""
    problem, device, comm = simulation.problem, simulation.macro.device, simulation.comm
    memory = comm.allreduce(simulation.memory(simulation.groups)) / 1e9
    exact = ", if the cells were exact" if simulation.reduced else ""
    return [
        f"Device: {comm.allreduce(len(device.space.dofs)):,} elements, "
        f"{device.constraints.count:,} unknowns, {problem.formulation.name}"
        + ". The run refines this mesh where it must"
        * simulation.settings.refine,
        _steps(simulation),
        _coupling(simulation.settings.strategy),
        *solver_choice(simulation),
        f"Quantities: for {describe_extent(problem)}",
        *(_region(problem, tag) for tag in problem.regions),
        *describe_cells(problem),
        *machine_lines(problem),
        *(_cells(simulation, group) for group in simulation.groups),
        *(
            f"Cell mesh of '{problem.name(tag)}': it adds an error of about "
            f"{error.permeability:.1%} to the permeability, and {error.loss:.1%} to the loss"
            for tag, error in cell_errors.known.items()
        ),
        *(_winding(simulation, name) for name in device.network.resistances),
        f"Memory: about {memory:.2f} GB on {comm.size} rank(s){exact}",
    ]
