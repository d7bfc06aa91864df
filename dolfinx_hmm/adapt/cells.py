"""The errors from the cells' meshes, and the judge of the sheets' layers."""

from dolfinx_hmm.adapt.layers import enough_layers, measured_error
from dolfinx_hmm.adapt.outcome import Outcome
from dolfinx_hmm.cell.accuracy import MeshError
from dolfinx_hmm.geometry.sheets import ENOUGH, is_sheet, takes_polynomials
from dolfinx_hmm.macro.advice import cell_errors, fastest_change
from dolfinx_hmm.march.simulation import Plan, Simulation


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
        return None if finer is plan.problem else Plan(finer, plan.grid)

    def judge_beforehand(self) -> Plan | None:
        """Linear sheets get their layers at once, and so do polynomials, which they cost nothing."""
        cells = self._simulation.problem.cells
        polynomial = [tag for tag in self._simulation.reduced if takes_polynomials(cells[tag])]
        return self._with_layers_for({tag: self._bounds[tag] for tag in self._linear + polynomial})

    def judge(self, outcome: Outcome) -> Plan | None:
        """The doubtful regions, by the paths that their cells have kept."""
        if outcome.failure or not outcome.is_final:
            return None
        simulation, cells, measured = self._simulation, outcome.progress.cells, {}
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
