"""A circuit's border on a factor that is out of date."""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.linalg.border import Border
from dolfinx_hmm.linalg.bordered import BorderedSystem
from dolfinx_hmm.linalg.sparse import Goal, SparseSystem


def test_a_rough_solve_does_not_overshoot_where_the_iron_has_saturated():
    size, rng = 50, np.random.default_rng(0)
    sparse = SparseSystem(MPI.COMM_SELF, np.arange(size), np.arange(size), size, planar=False)
    sparse.set_values(np.ones(size))
    sparse.factorize()
    stiffness = np.append(1000.0, np.ones(size - 1))
    sparse.set_values(stiffness)
    whole = SimpleNamespace(sparse=sparse, unknowns=SimpleNamespace(comm=MPI.COMM_SELF))
    whole.owned = whole.local = np.asarray
    linkage, r = rng.normal(size=(1, size)), np.append(0.0003, rng.normal(size=size - 1))
    linkage[0, 0] = 0
    nothing, valves = sp.csr_array((1, 1)), np.zeros(0, int)
    border = Border(nothing, sp.csr_array([[-1.0]]), np.array([0]), valves, nothing)
    x, y = BorderedSystem(whole, linkage, border, 1.0).solve(
        1.0, valves > 0, r, np.zeros(1), Goal(0.05)
    )

    exact = np.linalg.solve(np.diag(stiffness) + linkage.T @ linkage, r)
    assert sparse.factorizations == 1 and np.allclose(y, -linkage @ x)
    assert stiffness @ (x - exact) ** 2 < 0.05**2 * stiffness @ exact**2
