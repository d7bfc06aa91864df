"""Reduced cells for a whole device: what to run with, and whether that run holds."""

from collections.abc import Callable, Container
from functools import partial

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.backends.reduced.model import ReducedModel, Reduction
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.placement import CellGroup
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.geometry.sheets import takes_polynomials
from dolfinx_hmm.meso.reduction.crew import Crew
from dolfinx_hmm.meso.reduction.sampling import SIZES, invented
from dolfinx_hmm.meso.reduction.trail import Paths
from dolfinx_hmm.meso.reduction.trainer import SMALL_CELL, Trained, Trainer
from dolfinx_hmm.meso.sheets.trainer import MeanSheetTrainer, SheetTrainer
from dolfinx_hmm.parallel import collectively, on_root
from dolfinx_hmm.run.simulation import Simulation
from dolfinx_hmm.run.trails import candidates

MOST_RUNS = 4
"""With a region's reduced cells. After that it gets exact ones."""

SHEET_SHARE = 0.3
"""Of the accuracy: the tolerance of sheets by default. Their points stand in for layers."""

FIRST_WHOLE_PERIOD = 2
"""The first that has the sources at their full size."""


def _flux_courses(simulation: Simulation) -> Array:
    """Those of the currents, and of the voltages' integrals. One a row, with a peak of 1."""
    device, times = simulation.macro.device, simulation.grid.steps
    values = np.array(
        [device.loads.amplitudes(simulation.grid.before_jump.get(t, t)) for t in times[1:].tolist()]
    ).T
    courses = [np.sin(2 * np.pi * times[1:] / times[-1])]
    for label, row in zip(device.loads.waveforms, values, strict=True):
        if label in device.network.voltage_labels:
            bias = row @ np.diff(times) / times[-1] if simulation.periodic else 0.0
            row = np.cumsum((row - bias) * np.diff(times))
            row -= row.mean() if simulation.periodic else 0.0
        courses += [row / np.abs(row).max()] if row.any() else []
    return np.array(courses[len(courses) > 1 :])


class Reducer:
    """Trains and checks them. All methods are collective.

    Attributes:
        warnings: For each region that has had to go back to exact cells against its setting, why.
    """

    def __init__(self, simulation: Simulation, regions: Container[int], trained: Trained) -> None:
        options, problem = simulation.settings.options, simulation.problem
        self._simulation, self._runs, self._crew = simulation, 0, Crew(simulation.comm)
        self._exact = {group.tag: group for group in simulation.groups if group.tag in regions}
        sheet = SheetTrainer if options.asks_for_reduction else MeanSheetTrainer
        self._kinds: dict[int, type[Trainer]] = {
            tag: sheet if takes_polynomials(problem.cells[tag]) else Trainer for tag in self._exact
        }
        in_means = SHEET_SHARE * options.accuracy
        self._tolerances = {
            tag: in_means if kind is MeanSheetTrainer else options.reduction_tolerance
            for tag, kind in self._kinds.items()
        }
        self._trainers: dict[int, Trainer] = {}
        self._found: dict[int, Json] = {tag: {} for tag in self._exact}
        self.warnings: list[str] = []
        for tag, group in self._exact.items():
            # The short steps after a jump count at their own times, but hardly in a mean.
            times = (
                simulation.times if self._kinds[tag] is MeanSheetTrainer else simulation.grid.steps
            )
            c = 1 / float(np.median(np.diff(times)))
            position = simulation.problem.sample_positions(tag)[2:3]
            with collectively(simulation.comm):
                self._trainers[tag] = self._kinds[tag](
                    group.backend.model,
                    c,
                    position,
                    simulation.scheme,
                    self._tolerances[tag],
                    simulation.problem.name(tag),
                    trained,
                    self._crew,
                )

    def _attempt(self, tag: int, work: Callable[[], Reduction | None]) -> Reduction | None:
        def guarded() -> Reduction | None:
            try:
                return work()
            except ConvergenceError:
                return None

        asked = self._simulation.settings.options.cell_solver == "reduced"
        if (reduction := self._crew.lead(guarded)) is None and asked:
            self.warnings.append(
                f"Region '{self._simulation.problem.name(tag)}': no reduced cell met "
                f"reduction_tolerance = {self._tolerances[tag]:g}, so it has exact cells."
            )
        return reduction

    def _invented(self, group: CellGroup, *, rough: bool) -> Callable[[], Reduction]:
        simulation, points = self._simulation, self._simulation.macro.points
        numbers = group.first + np.linspace(0, group.bounds[-1] - 1, len(SIZES)).astype(int)
        mine = 1.0 * (numbers[:, None] == points.numbers)
        positions, turns = (
            simulation.comm.allreduce(np.tensordot(mine, v, 1))
            for v in (points.positions, points.orientations)
        )

        def invent() -> Paths:
            paths = invented(
                self._trainers[group.tag].linear,
                simulation.grid.steps[1:],
                _flux_courses(simulation),
                group.axes(turns),
                positions,
            )
            return paths.with_soft_start() if simulation.periodic and not rough else paths

        def work() -> Reduction:
            trainer = self._trainers[group.tag]
            return trainer.kept or trainer.first(invent, rough=rough)

        return work

    def needs_pilot(self) -> bool:
        trainers = self._trainers.values()
        return on_root(self._simulation.comm, lambda: any(t.needs_pilot for t in trainers))

    def first_models(self, *, rough: bool) -> dict[int, Reduction]:
        """Those of an earlier run, or else from invented paths."""
        found = {
            tag: self._attempt(tag, self._invented(g, rough=rough))
            for tag, g in self._exact.items()
        }
        return {tag: reduction for tag, reduction in found.items() if reduction is not None}

    def _enriched(self, tag: int, found: tuple[Paths, Indices] | None) -> dict[int, Reduction]:
        reduction = self._attempt(tag, lambda: found and self._trainers[tag].enriched(*found))
        return {} if reduction is None else {tag: reduction}

    def models_from_pilot(self, cells: CellExchange) -> dict[int, Reduction]:
        models, self._runs = dict[int, Reduction](), 0
        for group in cells.groups:
            if not isinstance(model := group.backend.model, ReducedModel):
                continue
            found = candidates(cells, group, periodic=self._simulation.periodic)
            trains = self._kinds[group.tag].trains
            models |= self._enriched(group.tag, found) if trains else {group.tag: model.reduction}
        return models

    def count_run(self) -> None:
        self._runs += 1

    def same_models(self, cells: CellExchange) -> dict[int, Reduction]:
        """For a run on finer steps, which is no failure of theirs."""
        self._runs -= 1
        models = {group.tag: group.backend.model for group in cells.groups}
        return {tag: m.reduction for tag, m in models.items() if isinstance(m, ReducedModel)}

    def _passes(self, tag: int, model: ReducedModel, paths: Paths, numbers: Indices) -> Json:
        trainer = self._trainers[tag]
        try:
            passed = trainer.check(model, paths, numbers)
        except ConvergenceError:
            passed = False
        return {
            "passed": passed,
            "estimated_error": trainer.error,
            "exact_cells": trainer.exact_cells,
        }

    def check_early(self, cells: CellExchange, period: int) -> None:
        """Spare a search its later periods, if a model from invented paths will not hold.

        `period` is the number of the one that is about to begin.

        Raises:
            ConvergenceError: Then. `better_models` has others.
        """
        for group in cells.groups if self._runs == 1 and period == FIRST_WHOLE_PERIOD + 1 else ():
            model = group.backend.model
            if isinstance(model, ReducedModel) and (
                not self._kinds[group.tag].trains or model.exact.size < SMALL_CELL
            ):
                found = candidates(cells, group, periodic=True)
                check = found and partial(self._passes, group.tag, model, *found)
                if check and not self._crew.lead(check)["passed"]:
                    raise ConvergenceError("The reduced cells are not accurate enough.")

    def better_models(self, cells: CellExchange, *, finished: bool) -> dict[int, Reduction] | None:
        """Those to run again with, or None if the run holds.

        A run that did not converge holds only if it had no reduced cells, which may be to blame.
        """
        models, holds = {}, True
        for group in cells.groups:
            if not isinstance(model := group.backend.model, ReducedModel):
                continue
            tag, found = group.tag, candidates(cells, group, periodic=self._simulation.periodic)
            verdict = {"passed": True}
            if found is not None:
                verdict = self._crew.lead(partial(self._passes, tag, model, *found))
            passed, self._found[tag] = verdict.pop("passed"), verdict
            if passed and (finished or not self._kinds[tag].trains):  # Only training misleads.
                models[tag] = model.reduction
                continue
            holds = False
            hopeless = found is None or self._runs >= MOST_RUNS or (passed and self._runs > 1)
            models |= self._enriched(tag, None if hopeless else found)
        return None if holds else models

    def summary(self, cells: CellExchange) -> Json:
        """After the last check. Sizes and errors are the largest of any region's."""
        regions = {}
        for group in cells.groups:
            if isinstance(model := group.backend.model, ReducedModel):
                sizes = {"modes": model.size, "points": sum(len(p.weights) for p in model.phases)}
                regions[self._simulation.problem.name(group.tag)] = sizes | self._found[group.tag]
        largest = {
            key: max((region.get(key, 0) for region in regions.values()), default=0)
            for key in ("modes", "points", "estimated_error")
        }
        tolerance = max(self._tolerances.values(), default=0)
        return largest | {"tolerance": tolerance, "runs": self._runs, "regions": regions}
