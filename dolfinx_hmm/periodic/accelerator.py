"""Anderson's method on the Newton steps of a model of the period."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.arrays import TINY, Array
from dolfinx_hmm.parallel import reduce

MOST_SHOTS = 4
"""Older periods were too far away to tell of this one."""

NEW_DIRECTION = 0.1
"""A secant adds to the later ones if this share of it is at right angles to them. One that
is shorter than the square of this share of the last step may be noise, and would lead far away."""


class Shot(NamedTuple):
    """What the map of a period has made of one start."""

    start: Array
    end: Array


def _independent(gram: Array, least: float) -> list[int]:
    """Of vectors with these products: those that add a direction to the later ones."""
    used: list[int] = []
    for k in reversed(range(len(gram))):
        known = gram[k, used] @ np.linalg.solve(gram[np.ix_(used, used)], gram[used, k])
        if gram[k, k] - known > NEW_DIRECTION**2 * gram[k, k] and gram[k, k] > least**2 + TINY:
            used.append(k)
    return used


def next_start(
    shots: Sequence[Shot],
    to_come: Callable[[Array], Array],
    measured: Callable[[Array], Array],
    comm: MPI.Comm,
) -> Array:
    """Where the periods are heading. Collective.

    The model takes each shot to a fixed point of its own. Those points are mixed with the weights
    that make the shortest of the steps to them, which cancels most of the model's error.

    Args:
        shots: The latest last.
        to_come: The model's, from a period's change to the sum of all later ones.
        measured: This rank's part of a vector whose length is the size of a change.
        comm: The ranks.
    """
    targets = np.array([end + to_come(end - start) for start, end in shots])
    steps = np.array([measured(t - shot.start) for t, shot in zip(targets, shots, strict=True)])
    secants = steps[:-1] - steps[-1]
    gram = reduce(comm, secants @ secants.T)
    length = float(np.sqrt(reduce(comm, steps[-1] @ steps[-1])))
    used = _independent(gram, NEW_DIRECTION**2 * length)
    weights = np.linalg.solve(gram[np.ix_(used, used)], -reduce(comm, secants[used] @ steps[-1]))
    return np.asarray(targets[-1] + weights @ (targets[used] - targets[-1]))
