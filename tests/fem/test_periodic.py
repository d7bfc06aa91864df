"""The periodic map."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support import error, renumbered

from dolfinx_hmm.fem.periodic import match
from dolfinx_hmm.geometry.grids import tensor_grid


@given(st.lists(st.integers(1, 4), min_size=2, max_size=3), st.integers(0, 99), st.floats(-7, 3))
def test_each_node_has_one_master_a_whole_period_away(counts, seed, exponent):
    random, period = np.random.default_rng(seed), 10.0**exponent * (1 + np.arange(len(counts)))
    axes = [np.sort([0, 1, *random.uniform(0.01, 0.99, n - 1)]) for n in counts]
    points = renumbered(tensor_grid(axes, lambda x: x[:, 0], {}), seed).points * period
    nodes = match(points, 0 * period, period)
    assert (nodes.master[nodes.master] == nodes.master).all()
    assert len(np.unique(nodes.master)) == np.prod(counts)
    assert error(points[nodes.master] + nodes.shift * period, points) < 1e-14
