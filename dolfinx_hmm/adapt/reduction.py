"""Reduced cells for a whole device: what to run with, and whether that run holds."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from dolfinx_hmm.adapt.outcome import Outcome
from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.cell.model import Reduction
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.monolithic import Monolithic
from dolfinx_hmm.coupling.placement import CellGroup
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.geometry.sheets import takes_polynomials
from dolfinx_hmm.march.march import rough_run
from dolfinx_hmm.march.simulation import Plan, Simulation
from dolfinx_hmm.march.store import Store
from dolfinx_hmm.march.trails import candidates, keep_paths
from dolfinx_hmm.meso.reduction.crew import Crew
from dolfinx_hmm.meso.reduction.sampling import SIZES, invented
from dolfinx_hmm.meso.reduction.trail import Paths
from dolfinx_hmm.meso.reduction.trainer import SMALL_CELL, Trained, Trainer
from dolfinx_hmm.meso.sheets.trainer import MeanSheetTrainer, SheetTrainer
from dolfinx_hmm.parallel import collectively, on_root
from dolfinx_hmm.periodic.goal import NotSettled, SteadyState

MOST_RUNS = 4
"""With a region's reduced cells. After that it gets exact ones."""

SHEET_SHARE = 0.3
"""Of the accuracy: the tolerance of sheets by default. Their points stand in for layers."""

PILOT, PILOT_SEARCH = Monolithic(tolerance=3e-2), SteadyState(tolerance=0.1, max_periods=10)
"""How a pilot run is solved. It only finds out which ways b_M goes."""

type Models = dict[int, Reduction]
"""Of the regions whose cells are reduced."""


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


def _fly_pilot(simulation: Simulation, cells: CellExchange) -> None:
    """A rough run that keeps its cells' paths."""
    keep_paths(cells, len(simulation.grid.steps), ())
    steady = PILOT_SEARCH if simulation.periodic else None
    rough = replace(simulation.settings, strategy=PILOT, steady=steady, store=Store(steps=[]))
    with suppress(ConvergenceError):  # What goes wrong here, the run itself will tell.
        rough_run(simulation, cells, rough)


def _reduced(cells: CellExchange) -> list[tuple[CellGroup, Reduction]]:
    models = ((group, group.backend.model.reduction) for group in cells.groups)
    return [(group, reduction) for group, reduction in models if reduction is not None]


class Reducer:
    """Trains and checks them. All methods are collective.

    Attributes:
        regions: Those that are meant to have them.
        warnings: For each region that has had to go back to exact cells against its setting, why.
    """

    def __init__(self, simulation: Simulation, trained: Trained) -> None:
        options, problem = simulation.settings.options, simulation.problem
        self._simulation = simulation
        self._runs = 1  # with different models
        self._crew = Crew(simulation.comm)
        self.regions = regions = simulation.reduced
        if (stored := simulation.plan.reductions) is not None:
            self.regions = regions = [*stored, *regions] if stored else []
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

    def first_plan(self) -> Plan:
        """With the models of an earlier run, or else from invented paths and a pilot run."""
        simulation, trainers = self._simulation, self._trainers.values()
        with_pilot = on_root(simulation.comm, lambda: any(t.needs_pilot for t in trainers))
        models: Models = {}
        for tag, group in self._exact.items():
            if (found := self._attempt(tag, self._invented(group, rough=with_pilot))) is not None:
                models[tag] = found
        if with_pilot and models:
            with closing(simulation.start(models)) as cells:
                _fly_pilot(simulation, cells)
                for group, _ in _reduced(cells):
                    if self._kinds[group.tag].trains:
                        paths = candidates(cells, group, periodic=simulation.periodic)
                        del models[group.tag]
                        models |= self._enriched(group.tag, paths)
        return replace(simulation.plan, reductions=models)

    def _enriched(self, tag: int, found: tuple[Paths, Indices] | None) -> Models:
        reduction = self._attempt(tag, lambda: found and self._trainers[tag].enriched(*found))
        return {} if reduction is None else {tag: reduction}

    def _passes(self, tag: int, reduction: Reduction, paths: Paths, numbers: Indices) -> Json:
        trainer = self._trainers[tag]
        try:
            passed = trainer.check(reduction, paths, numbers)
        except ConvergenceError:
            passed = False
        return {
            "passed": passed,
            "estimated_error": trainer.error,
            "exact_cells": trainer.exact_cells,
        }

    def _is_due(self, outcome: Outcome, group: CellGroup) -> bool:
        """A cheap check spares a search its later periods, if the first model will not hold."""
        search = outcome.progress.search
        if outcome.is_final or search is None:
            return True
        is_cheap = not self._kinds[group.tag].trains or group.backend.model.exact.size < SMALL_CELL
        return is_cheap and self._runs == 1 and search.number == search.course.first_exact - 1

    def judge(self, outcome: Outcome) -> Plan | None:
        """A step that did not converge speaks against trained models, which may mislead."""
        cells, models, holds = outcome.progress.cells, dict[int, Reduction](), True
        converged = outcome.failure is None or isinstance(outcome.failure, NotSettled)
        for group, reduction in _reduced(cells):
            tag, found, verdict = group.tag, None, {"passed": True}
            if self._is_due(outcome, group):
                found = candidates(cells, group, periodic=self._simulation.periodic)
            if found is not None:
                verdict = self._crew.lead(partial(self._passes, tag, reduction, *found))
            passed = verdict.pop("passed")
            self._found[tag] |= verdict
            if passed and (converged or not self._kinds[tag].trains):
                models[tag] = reduction
                continue
            holds = False
            hopeless = self._runs >= MOST_RUNS or (passed and self._runs > 1)
            models |= self._enriched(tag, None if hopeless else found)
        if holds:
            return None
        self._runs += 1
        return replace(outcome.plan, reductions=models)

    def summary(self, cells: CellExchange) -> Json:
        """After the last check. Sizes and errors are the largest of any region's."""
        regions = {}
        for group, reduction in _reduced(cells):
            sizes = {"modes": group.backend.model.size, "points": sum(map(len, reduction.weights))}
            regions[self._simulation.problem.name(group.tag)] = sizes | self._found[group.tag]
        largest = {
            key: max((region.get(key, 0) for region in regions.values()), default=0)
            for key in ("modes", "points", "estimated_error")
        }
        tolerance = max(self._tolerances.values(), default=0)
        return largest | {"tolerance": tolerance, "runs": self._runs, "regions": regions}
