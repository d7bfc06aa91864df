"""Storing the fields that the user chose, step by step."""

import numpy as np
from dolfinx.fem import Function, functionspace

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.cell.fields import CellFields
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.fem.fields import Grid
from dolfinx_hmm.fem.meshes import is_large
from dolfinx_hmm.macro.fields import DeviceFields
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.march.heat import heat_density
from dolfinx_hmm.march.means import LastPeriod
from dolfinx_hmm.march.rows import Rows
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.march.store import Store
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.results.data import ResultData
from dolfinx_hmm.results.xdmf import ELEMENT, NODAL, REGION


class FieldWriter:
    """Puts fields into a result. A small device's are gathered on rank 0. Collective.

    Attributes:
        index: What has been stored, for the summary.
    """

    def __init__(
        self,
        simulation: Simulation,
        cells: CellExchange,
        store: Store,
        result: ResultData,
        last_period: LastPeriod,
        rows: Rows,
    ) -> None:
        self._simulation, self._result, points = simulation, result, cells.points
        elements = simulation.comm.allreduce(len(simulation.macro.device.space.dofs))
        self._steps = store.chosen_steps(len(simulation.times) - 1, elements)
        problem = simulation.problem
        # A rotor must be turned, and curved elements straightened, which only a `Grid` does.
        plain = (
            not problem.machine and problem.mesh.ufl_domain().ufl_coordinate_element().degree == 1
        )
        self._in_parts = bool(result.folder) and plain and is_large(elements, simulation.comm.size)
        self.device = DeviceFields(simulation.macro.device, simulation.macro.losses)
        self._last_period = last_period
        self._rows = rows
        numbers = np.array(sorted(self._chosen_cells(store, cells)) if self._steps else [])
        mine = np.flatnonzero(np.isin(points.numbers, numbers))
        described = [
            {"point": int(points.numbers[i]), "region": int(points.tags[i])}
            | {"position": points.positions[i].tolist()}
            for i in mine
        ]
        everyones = [cell for part in simulation.comm.allgather(described) for cell in part]
        self.index: Json = {"steps": [], "times": []}
        self.index["cells"] = sorted(everyones, key=lambda cell: cell["point"])
        if store.probes:
            probes = store.probes.items()
            self.index["probes"] = [[str(name), *map(float, point)] for name, point in probes]

        times, self._watched = set(simulation.times[list(self._steps)].tolist()), []
        for group in cells.groups:
            if (solver := group.solver) is not None and self._steps:
                held = cells.route.numbers[group.rows]
                solver.watched = np.flatnonzero(np.isin(held, numbers)).tolist()
                solver.stores = times.__contains__
                if solver.watched:
                    self._watched.append((solver, held, CellFields(solver.model.exact)))

    def _chosen_cells(self, store: Store, cells: CellExchange) -> set[int]:
        points = cells.points
        if not points.total or (word := isinstance(store.cells, str) and store.cells) == "none":
            return set()
        if word == "all":
            return set(range(points.total))
        if word == "centre":
            chosen = set()
            for tag in points.counts:
                weights = points.weights * (points.tags == tag)
                middle = cells.comm.allreduce(weights @ points.positions)
                middle /= cells.comm.allreduce(weights.sum())
                chosen.add(points.nearest(middle, tag))
            return chosen
        return {points.nearest(np.asarray(x, dtype=float)) for x in store.cells}

    def _means(self, number: int) -> dict[str, Array]:
        """The fields that only the last step has."""
        if number < len(self._simulation.times) - 1:
            return {}
        density = self._last_period.loss_density
        means = self._last_period.means(self._rows.table())
        heat = heat_density(self._simulation.macro.device, density, means)
        return {"mean_loss_density": density, "heat_density": heat}

    def functions(self, number: int, step: Step) -> dict[str, Function]:
        return self.device.functions(step, self._means(number))

    def _for_xdmf(self, number: int, step: Step) -> dict[str, Function]:
        """What a `Grid` has, and the elements' numbers, as functions that XDMF can hold."""
        problem, space = self._simulation.problem, self._simulation.macro.device.space
        numbers = {REGION: 1.0 * problem.tags, ELEMENT: 1.0 * space.original}
        functions = self.device.functions(step, self._means(number) | numbers)
        potential = functions.pop(NODAL)
        if not problem.formulation.on_edges:
            functions[NODAL] = Function(functionspace(problem.mesh, ("Lagrange", 1)))
            functions[NODAL].interpolate(potential)
        return functions

    def next_period(self) -> None:
        """Its fields replace this one's."""
        self.index |= {"steps": [], "times": []}

    def put_device(self, number: int, step: Step) -> None:
        """Its fields, if that step is stored. They replace any that are there."""
        comm = self._simulation.comm
        if number in self._steps and self._in_parts:
            self._result.put_functions(comm, number, self._for_xdmf(number, step), step.macro.time)
        elif number in self._steps:
            self._put(number, {"device": self.device.grid(step, self._means(number))})

    def _put(self, number: int, grids: dict[str, Grid | None]) -> None:
        """In a folder each rank writes its own; in memory every rank gets all."""
        comm = self._simulation.comm
        parts = comm.allgather(grids) if self._result.folder is None and comm.size > 1 else [grids]
        with collectively(comm):
            for part in parts:
                for name, grid in part.items():
                    if grid is not None:
                        self._result.put_grid(name, number, grid)

    def add(self, number: int, step: Step) -> None:
        if number not in self._steps:
            return
        comm, time = self._simulation.comm, step.macro.time
        grids: dict[str, Grid | None] = {}
        self.put_device(number, step)
        problem = self._simulation.problem
        if problem.formulation.on_edges or problem.degree > 1:  # Else the grid has all of it.
            self._result.put_potential(comm, number, self.device.potential(step))
        with collectively(comm):
            for solver, held, fields in self._watched:
                for cell in solver.watched:
                    sample = solver.model.lifted(solver.samples.pop((time, cell)))
                    grids[f"cell_{held[cell]}"] = fields.grid(sample, solver.positions[cell])
        self._put(number, grids)
        self.index["steps"].append(number)
        self.index["times"].append(time)
