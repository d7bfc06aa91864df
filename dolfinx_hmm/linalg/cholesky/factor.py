"""The factorization as a preconditioner of PETSc's."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc
from threadpoolctl import ThreadpoolController

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.linalg.cholesky import kernels
from dolfinx_hmm.linalg.cholesky.branches import TRUNK, share_out
from dolfinx_hmm.linalg.cholesky.structure import analyse, slots
from dolfinx_hmm.linalg.ordering import nested_dissection

THREADED = 2e9
"""The least operations for which threads pay."""


ROUGH_SHIFT = 2.4e-7
"""Of the diagonal. With less, rounding makes a singular matrix indefinite."""

_libraries = cache(ThreadpoolController)


class Cholesky:
    """For a symmetric matrix on one rank, whose pattern stays as it is."""

    def __init__(self, matrix: PETSc.Mat, threads: int) -> None:
        self._matrix, (starts, columns, _) = matrix, matrix.getValuesCSR()
        graph = sp.csr_array((np.ones(len(columns), dtype=np.int8), columns, starts))
        order = nested_dissection(graph)
        # Unknowns that are held at zero have no neighbours, and need no place in the factor.
        alone = np.diff(starts) == 1
        alone[0] = False  # So that there is a factor.
        self._alone, self._alone_slots = np.flatnonzero(alone), starts[:-1][alone]
        self._order, shape = analyse(graph, order[~alone[order]])
        place = np.full(len(alone), -1)
        place[self._order] = np.arange(len(self._order))
        rows, columns = np.repeat(place, np.diff(starts)), place[columns]
        self._shape, self._lower = shape, np.flatnonzero((rows >= columns) & (columns >= 0))
        self._slots = slots(rows[self._lower], columns[self._lower], shape)
        self._diagonal_slots = self._slots[rows[self._lower] == columns[self._lower]]

        heights = np.diff(shape.row_start)
        self._threads = threads if np.diff(shape.panel_start) @ (1.0 * heights) > THREADED else 1
        self._thread = share_out(shape, self._threads)
        self._row_thread = self._thread[shape.owner]
        self._trunk = np.flatnonzero(self._thread == TRUNK)
        self._branches = [np.flatnonzero(self._thread == t) for t in range(self._threads)]
        self._values: Array = np.empty(0)
        self._tallest = heights.max()
        self._pool = ThreadPoolExecutor(self._threads)

    def close(self) -> None:
        self._pool.shutdown()

    def _on_branches[T](self, work: Callable[[int], T]) -> list[T]:
        return list(self._pool.map(work, range(self._threads))) if self._threads > 1 else []

    def factorize(self, *, rough: bool = False) -> bool:
        """Of the present values. False if they are not definite.

        A `rough` factor is in single precision, and so only a preconditioner.
        """
        kind = np.float32 if rough else np.float64
        if self._values.dtype != kind or not len(self._values):
            self._values = np.empty(self._shape.panel_start[-1], kind)
            self._rooms = np.empty((self._threads, self._tallest), kind)
        shape, values, thread = self._shape, self._values, self._thread
        given, nodes = self._matrix.getValuesCSR()[2], np.arange(len(thread))
        values.fill(0)
        values[self._slots], self._diagonal = given[self._lower], given[self._alone_slots]
        if rough:
            values[self._diagonal_slots] *= 1 + ROUGH_SHIFT

        def branch(t: int) -> bool:
            return kernels.eliminate(shape, values, self._branches[t], thread == t)

        def into_trunk(t: int) -> bool:
            """No two threads update one supernode."""
            targets = (thread == TRUNK) & (nodes % self._threads == t)
            return kernels.eliminate(shape, values, nodes[thread != TRUNK], targets, pivots=False)

        if not ((self._diagonal > 0).all() and all(self._on_branches(branch))):
            return False
        self._on_branches(into_trunk)
        with _libraries().limit(limits=self._threads, user_api="blas"):
            return kernels.eliminate(shape, values, self._trunk, thread == TRUNK)

    def apply(self, pc: PETSc.PC, rhs: PETSc.Vec, x: PETSc.Vec) -> None:
        factor, given = (self._shape, self._values), rhs.array_r[self._order]
        given = given.astype(self._values.dtype, copy=False)

        def down(t: int) -> Array:
            """On a vector of its own, since all branches add to the trunk's rows."""
            part = np.where(self._row_thread == t, given, 0.0)
            kernels.forward(*factor, self._branches[t], part, self._rooms[t])
            return part

        def up(t: int) -> None:
            kernels.backward(*factor, self._branches[t], y, self._rooms[t])

        y = sum(self._on_branches(down), np.where(self._row_thread == TRUNK, given, 0.0))
        kernels.forward(*factor, self._trunk, y, self._rooms[0])
        kernels.backward(*factor, self._trunk, y, self._rooms[0])
        self._on_branches(up)
        x.array_w[self._alone] = rhs.array_r[self._alone] / self._diagonal
        x.array_w[self._order] = y
