"""The factorization of large macro problems."""

from unittest.mock import patch

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import reverse_cuthill_mckee
from support import error

from dolfinx_hmm.examples.inductor.geometry import gapped_core
from dolfinx_hmm.linalg import ordering, sparse
from dolfinx_hmm.linalg.cholesky import factor
from dolfinx_hmm.linalg.cholesky.structure import analyse


@patch.object(sparse, "OWN_FACTOR_FROM", 0)
@patch.object(factor, "THREADED", 0)
def solved(matrix, rhs, threads=2):
    entries = sp.coo_array(matrix)
    system = sparse.SparseSystem(MPI.COMM_SELF, entries.row, entries.col, len(rhs), threads=threads)
    for scale in (1.1, 1.0):
        system.set_values(scale * entries.data)
        system.factorize()
    return system.substitute(rhs), system._own is not None


@given(st.integers(3, 900), st.floats(0, 3), st.integers(0, 99), st.integers(1, 5))
def test_any_definite_matrix(size, links, seed, threads):
    part = sp.random_array((size, size), density=min(links / size, 1), rng=seed)
    matrix, x = part @ part.T + sp.eye_array(size), np.cos(np.arange(size))
    found, ours = solved(matrix, matrix @ x, threads)
    assert ours and error(found, x) < 1e-9


def test_a_matrix_that_is_not_definite_goes_to_petsc():
    matrix = sp.diags_array([1.0, -3.0, 1.0], offsets=[-1, 0, 1], shape=(50, 50))
    x = np.arange(50.0)
    found, ours = solved(matrix, matrix @ x)
    assert not ours and error(found, x) < 1e-9


def test_scotch_orders_about_as_well_as_metis_and_far_better_than_a_band():
    mesh = gapped_core(simplices=True).dolfinx_mesh(MPI.COMM_SELF)
    edges = dolfinx.fem.functionspace(mesh, ("N1curl", 1)).dofmap.list
    incidence = sp.csr_array((np.ones(edges.size), (np.arange(edges.size) // 6, edges.ravel())))
    graph = sp.csr_array(incidence.T @ incidence).sorted_indices()

    def fill(order):
        return analyse(graph, np.array(order, dtype=np.int32))[1].panel_start[-1]

    first, second = (ordering._by_scotch(ordering._scotch(), graph) for _ in range(2))
    assert np.array_equal(first, second) and np.array_equal(np.sort(first), np.unique(edges))
    assert fill(first) < 0.4 * fill(reverse_cuthill_mckee(graph))
    assert fill(first) < 1.25 * fill(ordering.nested_dissection(graph))
