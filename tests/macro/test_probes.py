"""b at points."""

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.grids import tensor_grid


def slab(n, simplices):
    """A conductor under iron. After one step, b is a cosh in one and even in the other."""
    axes = [np.linspace(0, 1e-3, n // 2 + 1), np.linspace(0, 2e-3, 2 * n + 1)]
    data = tensor_grid(axes, lambda x: 1 + (x[:, 1] > 1e-3), {}, simplices=simplices)
    data = data.distribute(MPI.COMM_SELF)
    regions = {1: hmm.Material(hmm.Linear(1), 4e6 / hmm.MU0), 2: hmm.Material(hmm.Linear(100))}
    walls = {3: hmm.FluxParallel(), 4: hmm.TangentialH([1 / hmm.MU0, 0], lambda t: 1.0)}
    return hmm.Problem(*data[:3], regions=regions, boundaries=walls)


@pytest.mark.parametrize("simplices", [False, True])
def test_probes_converge_at_second_order_and_keep_jumps(simplices):
    heights = np.array([0.13, 0.52, 0.77, 0.999, 1.001, 2.0]) * 1e-3
    probes = {str(k): [4e-4, y] for k, y in enumerate(heights)}
    exact = np.where(heights < 1e-3, np.cosh(2e3 * heights) / np.cosh(2), 100)
    errors = []
    for n in (8, 16):
        result = hmm.solve(slab(n, simplices), end=1, steps=1, store=hmm.Store(probes=probes))
        found = np.array([result.quantities[f"b_{name}_x"][-1] for name in probes])
        errors.append(np.abs(found / exact - 1))
    assert errors[1][:3].max() < 2e-3 and errors[0][:3].max() > 3 * errors[1][:3].max()
    # At a surface the parabola is extrapolated, from triangles that scatter.
    assert errors[1].max() < (0.015 if simplices else 2e-3)


@pytest.mark.parametrize(
    ("probes", "words"),
    [
        ({"far": [1.0, 0.0]}, "probe 'far' at .* is outside the mesh. Probes are in metres"),
        ({"p": [1.0]}, "probe 'p' must be a point"),
        ([[0, 0]], "probes must be a table"),
    ],
)
def test_a_wrong_probe_is_refused(probes, words):
    with pytest.raises(hmm.InputError, match=words):
        hmm.solve(slab(2, True), end=1, steps=1, store=hmm.Store(probes=probes))


def test_a_resumed_run_must_keep_its_probes(tmp_path):
    run = {"end": 1, "steps": 1, "out": tmp_path}
    hmm.solve(slab(2, True), store=hmm.Store(probes={"p": [0, 0]}), **run)
    with pytest.raises(hmm.InputError, match="other probes"):
        hmm.solve(slab(2, True), store=hmm.Store(probes={"p": [0, 1e-3]}), resume=True, **run)
