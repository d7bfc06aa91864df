"""All that is said of a model before it is solved, as one list."""

from dolfinx_hmm.adapt.cells import CellErrors
from dolfinx_hmm.checks.drawing import doubtful_depth, doubtful_unit, straightened_regions
from dolfinx_hmm.checks.keys import idle_keys
from dolfinx_hmm.checks.machines import machine_warnings, slipping_windings
from dolfinx_hmm.checks.scales import doubtful_inputs, false_currents, few_cells, unresolved_skin
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.resonance import resonant_cores
from dolfinx_hmm.fitting.fit import FittedMaterial
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.materials.core import Ferrite, Powder
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.supplies.sampling import (
    aliasing,
    coarse_periods,
    phases_in_degrees,
    unresolved_circuit,
)

METAL = 1e4
"""In S/m. A ferrite that is fitted as a steel is far below it, and is solid in truth."""


def _coarse_steps(simulation: Simulation) -> list[str]:
    grid, device = simulation.grid, simulation.macro.device
    if grid.chosen:
        return []
    waveforms, end = device.loads.waveforms, float(grid.rows[-1])
    fine = (len(grid.steps) - 1) * getattr(simulation.settings.strategy, "substeps", 1)
    coarse = coarse_periods(waveforms, end, fine, steady=simulation.periodic)
    found = aliasing(waveforms, end, len(grid.rows) - 1) or coarse
    return found + unresolved_circuit(device.network.equations, grid)


def _solid_sheet_steels(problem: Problem) -> list[str]:
    """Plain regions of a steel that was fitted as a sheet or as grains."""
    return [
        f"Region '{problem.name(tag)}' is a solid block of a steel that was fitted as sheets or "
        "grains, so its eddy currents are far too large. Give it a cell in place of its material."
        for tag, region in problem.regions.items()
        if isinstance(steel := region.content, FittedMaterial)
        and not isinstance(steel.law, Ferrite | Powder)
        and steel.conductivity.max() > METAL
    ]


def model_warnings(simulation: Simulation, cell_errors: CellErrors) -> list[str]:
    """Why the result may be wrong. Collective."""
    problem, settings = simulation.problem, simulation.settings
    device = simulation.macro.device
    accuracy = settings.options.accuracy
    end = float(simulation.times[-1])
    with collectively(simulation.comm):
        on_this_rank = [
            *doubtful_inputs(device),
            *_coarse_steps(simulation),
            *phases_in_degrees(device.loads.waveforms),
            *_solid_sheet_steels(problem),
            *machine_warnings(problem, end),
            *idle_keys(simulation),
            *(slipping_windings(problem, end) if simulation.periodic else ()),
        ]
    refinement = simulation.plan.refinement
    is_measured = bool(refinement.errors) if refinement else settings.refine  # or it will be
    follows_curves = is_measured and problem.mesh.ufl_cell().is_simplex
    coarse_cells = [
        f"Region '{problem.name(tag)}': its {message}"
        for tag, error in cell_errors.known.items()
        for message in error.warnings(accuracy)
    ]
    return [
        *on_this_rank,
        *false_currents(device),
        *resonant_cores(problem),
        *doubtful_unit(problem),
        *doubtful_depth(problem),
        *straightened_regions(problem, accuracy, is_measured=follows_curves),
        *few_cells(problem),
        *(() if is_measured else unresolved_skin(device, cell_errors.omega)),
        *coarse_cells,
    ]
