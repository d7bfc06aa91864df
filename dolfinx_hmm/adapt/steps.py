"""The judge of the steps: it splits those with the largest parts in the error."""

from collections.abc import Container
from dataclasses import replace

import numpy as np

from dolfinx_hmm.adapt import substeps
from dolfinx_hmm.adapt.outcome import Outcome
from dolfinx_hmm.adapt.splitting import splits
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.march.simulation import Plan
from dolfinx_hmm.periodic.search import NEAR, Search

ENOUGH, AIM = 0.9, 0.6
"""Shares of the accuracy: a grid is kept below the first, and else refined for the second."""

MOST_SPLIT = 8
"""The parts into which one refinement splits a step. A longer one tells little of its inside."""

MOST_REFINEMENTS = 6

CALM = 0.05
"""Where no period repeats, the start takes several to fade. Above this change, coarse steps do."""

SETTLING_PERIODS = 3
"""The fewest that it takes to settle on other steps."""

WORTH_SUBSTEPS = 1.5
"""The cells take shorter steps alone, if the device would else need so many times its steps."""

MOST_STEPS_IN_A_ROW = 200
"""On average. A grid is not refined beyond, and the run warns of the error that is left."""


def _is_due(search: Search) -> bool:
    """Whether the period that has ended shows the steps that the steady state needs."""
    last = search.course.verdicts[-1]
    if not search.is_telling or search.number + SETTLING_PERIODS > search.goal.max_periods:
        return False
    if search.memory.circuit.valves:  # Far from it, they conduct at other times.
        return last.error < NEAR
    if search.repeats:
        return not last.kicked or search.number == search.course.first_exact - 1
    return last.change < CALM or search.is_stalled


def _parts(outcome: Outcome, accuracy: float, corrected: Container[str]) -> Array:
    """Each step's in the error that the next grid must answer for."""
    progress, estimator = outcome.progress, outcome.estimator
    weights = progress.last_period.weights
    evenly = np.full(len(weights), 1 / (len(weights) - 1))
    if progress.search and not progress.search.repeats:
        parts = estimator.steps(evenly, corrected)[1]
        if not outcome.plan.grid.before_jump:  # Next time, teeth meet at other times.
            parts = np.full(len(parts), parts.mean())
        # Means that wander are an error of the steps too.
        return parts + accuracy / len(parts) if progress.search.is_stalled else parts
    parts = estimator.steps(weights, corrected)[1]
    if not weights[1:].all():  # What leads up to the last period counts too.
        parts = np.maximum(parts, estimator.steps(evenly)[1])
    return parts


def _needed(outcome: Outcome, corrected: Container[str] = ()) -> tuple[Array, Array]:
    """The steps that its error asks for, and the present ones' parts in that."""
    progress, grid = outcome.progress, outcome.plan.grid
    simulation, search = progress.simulation, progress.search
    accuracy = simulation.settings.options.accuracy
    parts = simulation.comm.bcast(_parts(outcome, accuracy, corrected))
    # The usual margin is not worth settling again.
    enough = accuracy if search and progress.finished else ENOUGH * accuracy
    if not enough < parts.sum() < np.inf:
        return grid.planned, parts
    in_planned = np.add.reduceat(parts, grid.steps.searchsorted(grid.planned[:-1]))
    factors = splits(in_planned, AIM * accuracy, simulation.scheme.order, MOST_SPLIT)
    symmetric = search is not None and search.has_halves
    return simulation.comm.bcast(grid.refined(factors, symmetric=symmetric)), parts


def _with_substeps(outcome: Outcome, steps: Array, parts: Array) -> Array:
    """The device's steps, in place of these, if its cells take shorter ones alone.

    A last period gets the factors on its losses, unless their check fails.
    """
    progress, estimator = outcome.progress, outcome.estimator
    groups, weights = substeps.correctable(progress), progress.last_period.weights
    if not groups or substeps.shows_in_torque(progress, float(parts.sum())):
        return steps
    fewer, left = _needed(outcome, progress.simulation.macro.losses.regions)
    others = _needed(outcome, [outcome.plan.problem.name(group.tag) for group in groups])[1]
    if len(steps) < WORTH_SUBSTEPS * len(fewer) or 2 * others.sum() > parts.sum():
        return steps
    if len(fewer) > len(outcome.plan.grid.steps) or not outcome.is_final:
        return fewer
    if progress.last_row is None or (found := substeps.measured(progress, groups, parts)) is None:
        return steps
    # Each region has a sample of its own, so their errors are independent.
    each = [estimator.of_regions(weights, dict([one])).worst for one in found["wrong"].items()]
    error = left.sum() + np.linalg.norm(each)
    if progress.simulation.comm.bcast(error) > progress.simulation.settings.options.accuracy:
        return steps
    progress.scale_losses(found["factors"])
    progress.log.summary["shortcuts"] = {"kind": "substeps"} | found
    return fewer


def judge_steps(outcome: Outcome) -> Plan | None:
    progress, grid, search = outcome.progress, outcome.plan.grid, outcome.progress.search
    if outcome.failure or not (grid.chosen and progress.trace.complete):
        return None
    if grid.refinements >= MOST_REFINEMENTS or (search and not _is_due(search)):
        return None
    if "shortcuts" in progress.log.summary:  # A resumed run has taken and checked one already.
        return None
    steps, parts = _needed(outcome)
    if len(steps) > len(grid.planned):
        steps = _with_substeps(outcome, steps, parts)
    if not len(grid.planned) < len(steps) <= MOST_STEPS_IN_A_ROW * len(grid.rows):
        return None
    return replace(outcome.plan, grid=grid.with_steps(steps, grid.refinements + 1))
