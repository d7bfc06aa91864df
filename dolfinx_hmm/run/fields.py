"""Storing the fields that the user chose, step by step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from dolfinx.fem import Function

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, finite_array
from dolfinx_hmm.backends.reduced.model import ReducedModel
from dolfinx_hmm.cell.fields import CellFields
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.errors import InputError, choice, count
from dolfinx_hmm.macro.fields import DeviceFields
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.results.data import Record
from dolfinx_hmm.run.means import LastPeriod
from dolfinx_hmm.run.simulation import Simulation


@dataclass(frozen=True, kw_only=True)
class Store:
    """Which fields a run keeps. The quantities are kept at every step.

    Attributes:
        every: Keep every so many steps, and the last. By default about 50 steps are kept, and
            fewer on a mesh of over 40,000 elements.
        steps: Keep these steps instead, counted from 1. An empty list keeps no fields.
        cells: "centre" for the cell nearest the middle of each region, "all", "none", or points
            in metres, for the cell nearest to each.
        probes: Points in metres by name. b there is kept at every step, with the quantities.
    """

    every: int | None = None
    steps: Sequence[int] | None = None
    cells: str | Sequence[Sequence[float]] = "centre"
    probes: Mapping[str, Sequence[float]] | None = None

    def __post_init__(self) -> None:
        if self.every is not None:
            count("every", self.every)
        if self.steps is not None and (isinstance(self.steps, str) or not np.iterable(self.steps)):
            raise InputError(f"steps must be a list of step numbers, not {self.steps!r}.")
        if isinstance(self.cells, str):
            choice("cells", self.cells, ("centre", "all", "none"))
        elif finite_array("cells", self.cells).shape[1:] not in ((2,), (3,)):
            raise InputError("cells must be a list of points, such as [[0.01, 0.02]].")
        if not isinstance(self.probes, Mapping | None):
            raise InputError("probes must be a table of points, such as { gap = [0.01, 0.02] }.")
        for name, point in (self.probes or {}).items():
            if finite_array(f"The probe '{name}'", point).shape not in ((2,), (3,)):
                raise InputError(f"The probe '{name}' must be a point of 2 or 3 coordinates.")

    def chosen_steps(self, steps: int, elements: int) -> set[int]:
        if self.steps is not None:
            return {count("A step to store", step, 1, steps) for step in self.steps}
        every = self.every or -(-steps // int(np.clip(2e6 // elements, 4, 50)))
        return {*range(every, steps, every), steps}


class Recorder:
    """Puts fields into a record. The device's are gathered on rank 0. Collective.

    Attributes:
        index: What has been stored, for the summary.
    """

    def __init__(self, run: Simulation, cells: CellExchange, store: Store, record: Record) -> None:
        self._run, self._record, points = run, record, cells.points
        elements = run.comm.allreduce(len(run.macro.device.space.dofs))
        self._steps = store.chosen_steps(len(run.times) - 1, elements)
        self.device = DeviceFields(run.macro.device, run.macro.losses)
        self.last_period = LastPeriod(run)
        numbers = np.array(sorted(self._chosen_cells(store, cells)) if self._steps else [])
        mine = np.flatnonzero(np.isin(points.numbers, numbers))
        described = [
            {"point": int(points.numbers[i]), "region": int(points.tags[i])}
            | {"position": points.positions[i].tolist()}
            for i in mine
        ]
        everyones = [cell for part in run.comm.allgather(described) for cell in part]
        self.index: Json = {"steps": [], "times": []}
        self.index["cells"] = sorted(everyones, key=lambda cell: cell["point"])
        if store.probes:
            probes = store.probes.items()
            self.index["probes"] = [[str(name), *map(float, point)] for name, point in probes]

        times, self._watched = set(run.times[list(self._steps)].tolist()), []
        for group in cells.groups:
            if (solver := group.solver) is not None:
                held = cells.route.numbers[group.rows]
                solver.watched = np.flatnonzero(np.isin(held, numbers)).tolist()
                solver.stores = times.__contains__
                if solver.watched:
                    model = solver.model
                    exact = model.exact if isinstance(model, ReducedModel) else model
                    self._watched.append((solver, held, CellFields(exact)))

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
        density = self.last_period.loss_density
        return {"mean_loss_density": density} if number == len(self._run.times) - 1 else {}

    def functions(self, number: int, step: Step) -> dict[str, Function]:
        return self.device.functions(step, self._means(number))

    def start_again(self) -> None:
        """For the next period, whose fields replace this one's."""
        self.last_period.clear()
        self.index |= {"steps": [], "times": []}

    def add(self, number: int, step: Step) -> None:
        if number not in self._steps:
            return
        comm, time = self._run.comm, step.macro.time
        grids = {"device": self.device.grid(step, self._means(number))}
        with collectively(comm):
            for solver, held, fields in self._watched:
                for cell in solver.watched:
                    sample = solver.samples.pop((time, cell))
                    if isinstance(solver.model, ReducedModel):
                        sample = solver.model.lifted(sample)
                    grids[f"cell_{held[cell]}"] = fields.grid(sample, solver.positions[cell])
        # In a folder each rank writes its own cells; in memory every rank gets all.
        parts = comm.allgather(grids) if self._record.folder is None and comm.size > 1 else [grids]
        with collectively(comm):
            for part in parts:
                for name, grid in part.items():
                    if grid is not None:
                        self._record.put_grid(name, number, grid)
        self.index["steps"].append(number)
        self.index["times"].append(time)
