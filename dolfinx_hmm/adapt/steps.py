"""The judge of the steps: it splits those with the largest parts in the error."""

from dataclasses import replace

import numpy as np

from dolfinx_hmm.adapt.outcome import Outcome
from dolfinx_hmm.adapt.splitting import splits
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.march.simulation import Plan
from dolfinx_hmm.periodic.search import Search

ENOUGH, AIM = 0.9, 0.6
"""Shares of the accuracy: a grid is kept below the first, and else refined for the second."""

MOST_SPLIT = 8
"""The parts into which one refinement splits a step. A longer one tells little of its inside."""

MOST_REFINEMENTS = 6

CALM = 0.05
"""Where no period repeats, the start takes several to fade. Above this change, coarse steps do."""

SETTLING_PERIODS = 3
"""The fewest that it takes to settle on other steps."""

MOST_STEPS_IN_A_ROW = 200
"""On average. A grid is not refined beyond, and the run warns of the error that is left."""


def _is_due(search: Search) -> bool:
    """Whether the period that has ended shows the steps that the steady state needs."""
    last = search.course.verdicts[-1]
    if not search.is_telling or search.number + SETTLING_PERIODS > search.goal.max_periods:
        return False
    if search.repeats:
        return not last.kicked or search.number == search.course.first_exact - 1
    return last.change < CALM or search.is_stalled


def _parts(outcome: Outcome, accuracy: float) -> Array:
    """Each step's in the error that the next grid must answer for."""
    progress, estimator = outcome.progress, outcome.estimator
    weights = progress.last_period.weights
    evenly = np.full(len(weights), 1 / (len(weights) - 1))
    if progress.search and not progress.search.repeats:
        parts = estimator.steps(evenly)[1]
        if not outcome.plan.grid.before_jump:  # Next time, teeth meet at other times.
            parts = np.full(len(parts), parts.mean())
        # Means that wander are an error of the steps too.
        return parts + accuracy / len(parts) if progress.search.is_stalled else parts
    parts = estimator.steps(weights)[1]
    if not weights[1:].all():  # What leads up to the last period counts too.
        parts = np.maximum(parts, estimator.steps(evenly)[1])
    return parts


def judge_steps(outcome: Outcome) -> Plan | None:
    progress, grid = outcome.progress, outcome.plan.grid
    simulation, search = progress.simulation, progress.search
    if outcome.failure or not (grid.chosen and progress.trace.complete):
        return None
    if grid.refinements >= MOST_REFINEMENTS or (search and not _is_due(search)):
        return None
    accuracy = simulation.settings.options.accuracy
    parts = simulation.comm.bcast(_parts(outcome, accuracy))
    # The usual margin is not worth settling again.
    enough = accuracy if search and progress.finished else ENOUGH * accuracy
    if not enough < parts.sum() < np.inf:
        return None
    factors = splits(parts, AIM * accuracy, simulation.scheme.order, MOST_SPLIT)
    symmetric = search is not None and search.symmetric
    steps = simulation.comm.bcast(grid.refined(factors, symmetric=symmetric))
    if not len(grid.steps) < len(steps) <= MOST_STEPS_IN_A_ROW * len(grid.rows):
        return None
    return replace(outcome.plan, grid=grid.with_steps(steps, grid.refinements + 1))
