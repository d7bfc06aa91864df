"""The layers of sheets: how many they need, and what error they leave."""

import math
from collections.abc import Mapping

import numpy as np

from dolfinx_hmm.cell.accuracy import MeshError
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.placement import CellGroup
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.geometry.sheets import (
    has_free_layers,
    layers_of,
    more_layers,
    takes_polynomials,
    with_layers,
)
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.march.trails import candidates
from dolfinx_hmm.meso.reduction.replay import replay
from dolfinx_hmm.meso.reduction.trail import Paths
from dolfinx_hmm.meso.sheets.polynomials import Polynomials
from dolfinx_hmm.meso.sheets.trainer import MOST_POINTS
from dolfinx_hmm.parallel import collectively, on_root

REPLAYED, REPLAY_TOLERANCE = 8, 3e-3
"""So many sheets of a region go through their paths again: as they are, and twice as fine."""


def chosen_layers(problem: Problem) -> dict[int, int]:
    """Of the regions whose sheets were not given any."""
    return {tag: layers_of(cell) for tag, cell in problem.cells.items() if has_free_layers(cell)}


def layered(problem: Problem, layers: Mapping[int, int]) -> Problem:
    """The same, with so many in some regions, unless their sheets were given any. Collective."""
    cells = {}
    with collectively(problem.comm):
        for tag, now in chosen_layers(problem).items():
            if layers.get(tag, now) != now:
                cells[tag] = with_layers(problem.cells[tag], layers[tag])
    return problem.with_contents(cells) if cells else problem


def enough_layers(problem: Problem, errors: Mapping[int, MeshError], accuracy: float) -> Problem:
    """The same, or else with more layers where these errors ask for them. Collective."""
    layers = {
        tag: more_layers(now, max(errors[tag]), accuracy)
        for tag, now in chosen_layers(problem).items()
        if tag in errors
    }
    return layered(problem, layers)


def _replayed(cell: Cell, problem: Problem, paths: Paths, scheme: str) -> MeshError | None:
    paths = paths.of(np.unique(np.linspace(0, len(paths.b) - 1, REPLAYED).astype(int)))
    gaps = np.diff(paths.times, prepend=0)
    weights = np.where(gaps > 0, gaps, paths.times)
    weights[: np.flatnonzero(gaps <= 0).sum()] = 0  # The soft start of a period
    found = []
    for each in (cell, with_layers(cell, 2 * layers_of(cell))):
        model = each.checked_model(problem.formulation, paths.positions)
        if takes_polynomials(each) and layers_of(cell) <= MOST_POINTS:  # The same, but faster.
            model = Polynomials(model, 0.0, paths.positions[:1]).reduced(layers_of(each))
        try:
            totals = replay(model, paths, scheme, REPLAY_TOLERANCE, snapshots=False).totals
        except ConvergenceError:
            return None
        losses = totals.eddy_loss + totals.hysteresis_loss + totals.excess_loss
        field = math.sqrt((totals.h**2).sum(axis=(0, 2)) @ weights)
        found.append(np.array([field, losses.sum(axis=0) @ weights]))
    return MeshError.of_halving(*found)


def measured_error(
    simulation: Simulation, cells: CellExchange, group: CellGroup
) -> MeshError | None:
    """Of a region's sheets on the paths that they took. None if these are not known. Collective."""
    problem, grid = simulation.problem, simulation.grid
    found = candidates(cells, group, periodic=grid.periodic)
    if (
        found is None or grid.steps[1] < found[0].times[0] <= found[0].times[-1]
    ):  # A release kept none.
        return None
    cell = problem.cells[group.tag]
    return on_root(problem.comm, lambda: _replayed(cell, problem, found[0], simulation.scheme))
