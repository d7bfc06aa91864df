"""The line search that both scales share."""

from typing import NamedTuple

import numpy as np

from dolfinx_hmm.fem.line_search import OVERSHOOT, line_search


class Trial(NamedTuple):
    length: np.ndarray
    rise: np.ndarray


def test_each_problem_goes_back_only_as_far_as_it_must():
    """The potentials exp(x) − 2 x from x = 0: a short step, a long one, and one that overflows."""
    steps = np.array([0.5, 20.0, 1e4])

    def evaluate(length):
        with np.errstate(over="ignore"):
            return Trial(length, (np.exp(length * steps) - 2) * steps)

    found = line_search(evaluate, np.ones(3), steps, 40)
    reached = found.length * steps
    assert reached[0] == 0.5
    assert (reached <= np.log(2 + OVERSHOOT)).all() and (reached > np.log(2) / 4).all()
