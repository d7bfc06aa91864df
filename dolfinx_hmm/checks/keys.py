"""Settings that are valid, and that do nothing in this problem.

One that only spells out what happens anyway, such as a default, is no mistake.
"""

from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.coupling.monolithic import Monolithic
from dolfinx_hmm.coupling.relaxation.strategy import WaveformRelaxation
from dolfinx_hmm.defaults import is_given
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.meso.options import SolverOptions
from dolfinx_hmm.supplies.elements import Winding

FOR_CELLS: dict[type, tuple[str, ...]] = {
    SolverOptions: ("cell_solver", "reduction_tolerance", "factor_memory"),
    Monolithic: ("tangent", "inner_iterations"),
    WaveformRelaxation: ("windows", "substeps", "response", "max_iterations"),
}


def _idle(key: str, reason: str, advice: str = "Remove it") -> str:
    return f"{key} has no effect, since {reason}. {advice}."


def _of_winding(device: DiscreteDevice, tag: int) -> list[str]:
    problem, found = device.problem, []
    region, source = problem.regions[tag], problem.sources[tag]
    windings = [e for e in problem.circuit.values() if isinstance(e, Winding) and tag in e.regions]
    in_circuit = any(winding.resistance is not None for winding in windings)
    if not isinstance(material := region.content, Material):
        return []  # A cell's losses, and its skin effect, take all of these.
    if in_circuit and source.resistance is not None:
        found.append(_idle("resistance", "its winding in the circuit has one of its own"))
    is_stated = in_circuit or source.resistance is not None
    if source.fill_factor != 1 and is_stated:
        found.append(_idle("fill_factor", "the winding's resistance is given"))
    elif source.fill_factor != 1 and not material.conductivity.any():
        advice = "Make the region of copper, or remove it"
        found.append(_idle("fill_factor", "its material has no conductivity", advice))
    if is_stated and material.heated and not region.solid:
        advice = "Leave resistance out; or give it at that temperature, and make the region of air"
        found.append(_idle("its material's temperature", "the resistance is given", advice))
    return found


def _of_region(device: DiscreteDevice, tag: int) -> list[str]:
    problem, found = device.problem, []
    region = problem.regions[tag]
    conducts = device.constraints.conductivities[tag].any()
    if region.net_current is not None:
        if problem.formulation.on_edges:
            found.append(_idle("net_current", "it is for currents out of plane"))
        elif not conducts:
            found.append(_idle("net_current", "the region carries no eddy currents"))
        elif problem.is_solid(tag):
            found.append(_idle("net_current", "a winding's net current is its source's"))
    if isinstance(region.content, Cell) and region.macro_currents and not conducts:
        found.append(_idle("macro_currents", "no current can pass from cell to cell"))
    if tag in problem.sources:
        found += _of_winding(device, tag)
    elif region.solid:
        found.append(_idle("solid", "the region is in no winding", "Feed it, or remove the key"))
    return found


def _of_solvers(simulation: Simulation) -> list[str]:
    macro = simulation.macro
    options = simulation.settings.options
    found = []
    if not macro.device.problem.cells:
        for settings in (options, simulation.settings.strategy):
            usual = type(settings)() if type(settings) in FOR_CELLS else None
            for key in FOR_CELLS.get(type(settings), ()):
                if getattr(settings, key) != getattr(usual, key):
                    found.append(_idle(key, "no region has a cell"))
    elif options.cell_solver in ("batched", "plain") and is_given(options.reduction_tolerance):
        found.append(_idle("reduction_tolerance", f"{options.cell_solver} cells are exact"))
    if options.regularization != SolverOptions.regularization and not macro.is_singular:
        found.append(_idle("regularization", "the device's equations are not singular"))
    if options.max_unknowns != SolverOptions.max_unknowns and not simulation.settings.refine:
        advice = "Set refine = true, or remove it"
        found.append(_idle("max_unknowns", "the mesh is not refined", advice))
    if not (options.shortcuts or simulation.periodic):
        found.append(_idle("shortcuts", "only a steady state takes any"))
    return found


def idle_keys(simulation: Simulation) -> list[str]:
    """A warning for each. It does not communicate."""
    device = simulation.macro.device
    found = [
        f"Region '{device.problem.name(tag)}': {words}"
        for tag in device.problem.regions
        for words in _of_region(device, tag)
    ]
    return found + _of_solvers(simulation)
