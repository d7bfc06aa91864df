"""The errors from the cells' meshes."""

from dolfinx_hmm.cell.accuracy import MeshError
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.geometry.sheets import ENOUGH, is_sheet, takes_polynomials
from dolfinx_hmm.macro.advice import cell_errors, fastest_change
from dolfinx_hmm.run.accuracy.layers import enough_layers, measured_error
from dolfinx_hmm.run.simulation import Simulation


class CellErrors:
    """Collective. Sheets get their layers as it is made, unless these must stay: those with linear
    laws, and those with polynomials, whose cost does not depend on them.

    Attributes:
        omega: The angular frequency of the fastest source.
        bounds: For each region's cell at its highest permeability, in a field of that frequency.
        doubtful: The regions of nonlinear sheets whose bound is too high to go by. Their
            permeability is often far lower, so their error is measured once their paths are known.
    """

    def __init__(self, simulation: Simulation, *, keep_layers: bool = False) -> None:
        self._simulation, problem = simulation, simulation.problem
        accuracy, form = simulation.settings.options.accuracy, problem.formulation
        self.omega = fastest_change(simulation.macro.device, simulation.grid)
        self.bounds = cell_errors(problem, self.omega)
        linear = {t: e for t, e in self.bounds.items() if not problem.cells[t].model(form).phases}
        polynomial = (tag for tag in simulation.reduced if takes_polynomials(problem.cells[tag]))
        chosen = linear | {tag: self.bounds[tag] for tag in polynomial}
        if not keep_layers and (finer := enough_layers(problem, chosen, accuracy)) is not problem:
            simulation.take_cells(finer)
            self.bounds = cell_errors(finer, self.omega)
        self.doubtful = [
            tag
            for tag, bound in self.bounds.items()
            if tag not in linear and is_sheet(problem.cells[tag]) and max(bound) > ENOUGH * accuracy
        ]

    @property
    def known(self) -> dict[int, MeshError]:
        """Before the run."""
        return {tag: bound for tag, bound in self.bounds.items() if tag not in self.doubtful}

    def measured(self, cells: CellExchange) -> dict[int, MeshError]:
        """Of the doubtful regions, after a run in which their cells have kept their paths."""
        simulation = self._simulation
        found = {
            group.tag: measured_error(
                simulation.problem, cells, group, simulation.scheme, simulation.grid
            )
            for group in cells.groups
            if group.tag in self.doubtful
        }
        return {tag: error for tag, error in found.items() if error is not None}
