"""Sums over the last period that earlier releases weighted wrongly, as where a rotor slips."""

import numpy as np

from dolfinx_hmm.arrays import TINY, Array
from dolfinx_hmm.columns import CORE_LOSS
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.parallel import reduce


def squares_of_rows(rows: dict[str, Array], windows: dict[str, Array]) -> dict[str, float]:
    """The sums of some columns' squares so far, each with its window."""
    done = len(rows["time"])
    return {name: float(window[:done] @ rows[name] ** 2) for name, window in windows.items()}


def loss_factors(problem: Problem, rows: dict[str, Array], weights: Array, losses: Array) -> Array:
    """For each element's sum in `losses`, so that each region has that of its rows. Collective."""
    weights = weights[: len(rows["time"])]
    factors = np.ones(len(losses))
    for tag in problem.regions:
        if (column := CORE_LOSS.of(problem.name(tag))) in rows:
            mine = problem.elements(tag)
            (summed,) = problem.scale * reduce(problem.comm, [losses[mine].sum()])
            factors[mine] = weights @ rows[column] / (summed + TINY)
    return factors
