"""Rows and steps, before any run."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import dolfinx_hmm as hmm
from dolfinx_hmm.supplies.row_count import rows_needed
from dolfinx_hmm.supplies.time_grid import TimeGrid


@given(st.floats(0.02, 0.98), st.integers(2, 40), st.integers(0, 1000), st.booleans())
def test_refined_steps_keep_the_rows_and_the_jumps(duty, rows, seed, periodic):
    grid = TimeGrid(1.0, rows, {"": hmm.Square(1, duty=duty)}, periodic=periodic, chosen=True)
    factors = np.random.default_rng(seed).choice([1.0, 8.0], len(grid.steps) - 1)
    steps = grid.refined(factors, symmetric=False)
    assert np.isin([*grid.rows, *grid.before_jump], steps).all() and np.diff(steps).min() > 0
    within = np.diff(steps.searchsorted(grid.steps))
    assert (within >= factors - 2).all()


def test_rows_show_single_pulses_and_follow_the_accuracy():
    assert rows_needed({"": hmm.PWM(50, 5000, modulation=0.8)}, 0.02, 0.01) >= 4 * 2 * 100
    loose, tight = (rows_needed({"": hmm.Sine(50)}, 0.1, accuracy) for accuracy in (1e-2, 1e-4))
    assert (loose, tight) == (5 * 64, 50 * 64)
