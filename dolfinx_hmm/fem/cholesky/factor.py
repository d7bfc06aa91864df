"""The factorization as a preconditioner of PETSc's."""

from functools import cache

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc
from threadpoolctl import ThreadpoolController

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.fem.cholesky import kernels
from dolfinx_hmm.fem.cholesky.structure import analyse, slots

THREADED = 2e9
"""The least operations for which threads pay."""

_libraries = cache(ThreadpoolController)


class Cholesky:
    """For a symmetric matrix on one rank, whose pattern stays as it is."""

    def __init__(self, matrix: PETSc.Mat, threads: int) -> None:
        self._matrix, (starts, columns, _) = matrix, matrix.getValuesCSR()
        graph = sp.csr_array((np.ones(len(columns), dtype=np.int8), columns, starts))
        kind = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
        self._order, self._shape = analyse(graph, np.array(matrix.getOrdering(kind)[0].indices))
        place = np.argsort(self._order)
        rows, columns = np.repeat(place, np.diff(starts)), place[columns]
        self._lower = np.flatnonzero(rows >= columns)
        self._slots = slots(rows[self._lower], columns[self._lower], self._shape)
        self._values: Array = np.empty(self._shape.panel_start[-1])
        operations = np.diff(self._shape.panel_start) @ (1.0 * np.diff(self._shape.row_start))
        self._threads = threads if operations > THREADED else 1

    def factorize(self) -> bool:
        """Of the present values. False if they are not definite."""
        self._values.fill(0)
        self._values[self._slots] = self._matrix.getValuesCSR()[2][self._lower]
        with _libraries().limit(limits=self._threads, user_api="blas"):
            return kernels.factorize(self._shape, self._values)

    def apply(self, pc: PETSc.PC, rhs: PETSc.Vec, x: PETSc.Vec) -> None:
        ordered = rhs.array_r[self._order]
        kernels.substitute(self._shape, self._values, ordered)
        x.array_w[self._order] = ordered
