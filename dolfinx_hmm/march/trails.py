"""The paths of b_M in a run, on which reduced cells and the layers of sheets are checked."""

from collections.abc import Container, Mapping

import numpy as np

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.placement import CellGroup
from dolfinx_hmm.meso.reduction.trail import Paths, Trail
from dolfinx_hmm.meso.sheets import trainer
from dolfinx_hmm.results.ledger import Series

TRAIL_BYTES = 4e8
"""For all cells' paths. Beyond that, only every so many cells keep theirs."""

SAMPLE = 8
"""The exact cells of a region that keep their paths, if any do."""

CANDIDATES, EXTREMES = 1500, 16
"""Exact cells are chosen among so many that are evenly spread, and so many of the most extreme in
each of b_M's size, its rate and its components."""


def keep_paths(cells: CellExchange, steps: int, sampled: Container[int]) -> None:
    """Those of the reduced cells, and a few in each of the `sampled` regions."""
    needed = 4.0 * 3 * cells.points.total * steps
    for group in cells.groups:
        if (reduction := group.backend.model.reduction) is not None:
            few = group.bounds[-1] // trainer.SAMPLE if reduction.is_polynomial else 0
            group.trail_stride = max(int(needed // TRAIL_BYTES), few) + 1
        elif group.tag in sampled:
            group.trail_stride = group.bounds[-1] // SAMPLE + 1
        if group.trail_stride and group.solver is not None:
            numbers = cells.route.numbers[group.rows] - group.first
            group.solver.trail = Trail(np.flatnonzero(numbers % group.trail_stride == 0))


def trail_series(cells: CellExchange, stored: Mapping[str, int]) -> Series:
    """What a checkpoint lacks of the paths. Only rank 0 gets their values. Collective."""
    series: Series = {}
    for group in (group for group in cells.groups if group.trail_stride):
        name, trail = f"trail{group.tag}", group.solver.trail if group.solver else None
        known = stored[f"{name}_times"]
        parts = cells.comm.gather(trail.levels[known:] if trail else []) or []
        # Ranks hold their cells in the order of their numbers.
        series[name] = [np.vstack(level) for level in zip(*filter(None, parts), strict=True)]
        times = cells.comm.allgather(trail.times[known:] if trail else [])
        series[f"{name}_times"] = max(times, key=len)
    return series


def restore_trails(cells: CellExchange, series: Series) -> None:
    for group in cells.groups:
        if group.solver is not None and (trail := group.solver.trail) is not None:
            numbers = cells.route.numbers[group.rows][trail.cells] - group.first
            trail.times = list(series[f"trail{group.tag}_times"])
            trail.levels = [b[numbers // group.trail_stride] for b in series[f"trail{group.tag}"]]


def _peaks(trail: Trail) -> Array:
    peaks: Array = np.zeros(1)
    before: Array = np.zeros(1)
    for b in trail.levels:
        sizes = [np.linalg.norm(v, axis=1) for v in (b, b - before)]
        peaks, before = np.maximum(peaks, np.column_stack([*sizes, np.abs(b)])), b
    return peaks


def candidates(
    cells: CellExchange, group: CellGroup, *, periodic: bool
) -> tuple[Paths, Indices] | None:
    """Their paths, on rank 0, and their numbers; None if no step has been taken. Collective."""
    comm, solver, dim = cells.comm, group.solver, group.backend.model.dim
    trail = solver.trail if solver else None
    if not (times := max(comm.allgather(trail.times if trail else []), key=len)):
        return None
    numbers = cells.route.numbers[group.rows][trail.cells if trail else []]
    peaks = _peaks(trail) if trail else np.zeros((0, dim + 2))
    everyones, all_peaks = (np.concatenate(comm.allgather(v)) for v in (numbers, peaks))
    extremes = np.argsort(all_peaks, axis=0, kind="stable")[-EXTREMES:].ravel()
    wanted = np.union1d(everyones[:: len(everyones) // CANDIDATES + 1], everyones[extremes])

    b: Array = np.zeros((0, len(times), dim))
    positions = cells.points.positions[:0]
    if trail and solver:
        mine = np.flatnonzero(np.isin(numbers, wanted))
        b = np.stack([level[mine] for level in trail.levels], axis=1)
        positions = solver.positions[trail.cells[mine]]
    b, positions = (np.concatenate(comm.gather(part) or [part]) for part in (b, positions))
    paths = Paths(np.array(times), b, positions)
    return paths.with_soft_start() if periodic and times[0] <= times[-1] else paths, wanted
