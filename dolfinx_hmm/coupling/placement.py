"""Which rank holds which cells, and which of them keep their factor."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.backends.choice import make_backend, state_bytes
from dolfinx_hmm.backends.interface import Backend
from dolfinx_hmm.backends.reduced.model import ReducedModel
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.cell.model import Reduction
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.fem.formulation import Formulation
from dolfinx_hmm.macro.points import GaussPoints
from dolfinx_hmm.meso.options import SolverOptions
from dolfinx_hmm.meso.solver import CellSolver

DEFAULT_MEMORY = 1.2e9
"""Bytes for the cells' states and kept factors, which leaves a whole run under 2 GB."""

LEAST_FACTOR_MEMORY = 1e8
"""What the factors get by default even if the states take it all."""


@dataclass
class CellGroup:
    """The cells of one region.

    Attributes:
        device: The formulation of the device above them.
        first: The number of the region's first Gauss point.
        bounds: Rank r holds the region's cells from bounds[r] to bounds[r + 1].
        kept: How many of the region's batches keep their factor.
        rows: The region's rows among this rank's cells.
        spare_bytes: Each cell's share of the factors' budget, which relaxation uses for states.
        solver: Their solver, if there are any.
        trail_stride: Every so many keep their path, unless it is 0.
    """

    tag: int
    backend: Backend
    device: Formulation
    first: int
    bounds: list[int]
    kept: int
    rows: slice
    spare_bytes: float
    solver: CellSolver | None = None
    trail_stride: int = 0

    def axes(self, orientations: Array) -> Array:
        """The matrices from b in the cells' axes to b in the device's."""
        return self.device.from_cell(orientations, self.backend.model.formulation)


def place_cells(
    problem: Problem,
    points: GaussPoints,
    options: SolverOptions,
    reductions: Mapping[int, Reduction] | None = None,
) -> list[CellGroup]:
    """Deal out each region's batches evenly, whatever the macro partition."""
    comm = problem.comm
    kind = "auto" if options.cell_solver == "reduced" else options.cell_solver
    backends = {}
    for tag, count in points.counts.items():
        cell = problem.regions[tag].content
        assert isinstance(cell, Cell)
        model = cell.model(problem.formulation)
        if reductions and tag in reductions:
            model = ReducedModel(model, reductions[tag])
        backends[tag] = make_backend(model, count, kind)
    states = sum(points.counts[tag] * state_bytes(b.model) for tag, b in backends.items())
    if (budget := options.factor_memory) is None:
        budget = max(DEFAULT_MEMORY - states, LEAST_FACTOR_MEMORY)
    spare = budget / max(points.total, 1)
    groups = []
    first = held = turn = 0
    for tag, backend in backends.items():
        count = points.counts[tag]
        batches = -(-count // backend.width)
        each, extra = divmod(batches, comm.size)
        # The ranks take turns at the odd batches of successive regions.
        shares = each + ((np.arange(comm.size) - turn) % comm.size < extra)
        bounds = np.minimum(np.append(0, np.cumsum(shares)) * backend.width, count).tolist()
        kept = min(batches, int(budget / backend.factor_bytes)) if backend.model.phases else 0
        if kept:  # A factor that cannot be kept has infinitely many bytes.
            budget -= kept * backend.factor_bytes
        rows = slice(held, held + bounds[comm.rank + 1] - bounds[comm.rank])
        groups.append(
            CellGroup(tag, backend, problem.formulation, first, bounds, kept, rows, spare)
        )
        first += count
        held = rows.stop
        turn += extra
    return groups
