"""Sparse systems of one pattern and changing values, solved with PETSc."""

import itertools
from collections.abc import Callable

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.errors import ConvergenceError, InputError

_prefixes = (f"dolfinx_hmm_{n}_" for n in itertools.count())


class SparseSystem:
    """A distributed matrix given by triplets, and a direct solver that can lag behind it.

    Args:
        comm: The ranks that share the matrix.
        rows: Global indices of this rank's entries. Repeats are summed, negative ones dropped.
        columns: Likewise.
        owned: The number of rows that this rank owns.
        symmetric: Whether to factor Cholesky, not LU.
        planar: Whether the mesh is 2D, so that factors are cheap.
        petsc_options: Options for the KSP, which override the choices made here.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        rows: Indices,
        columns: Indices,
        owned: int,
        *,
        symmetric: bool = True,
        planar: bool = True,
        petsc_options: dict[str, object] | None = None,
    ) -> None:
        self.matrix = PETSc.Mat().create(comm)
        self.matrix.setSizes(((owned, None), (owned, None)))
        self.matrix.setType("aij")
        # SciPy drops zeros on one side of the diagonal only, and PETSc's nested dissection never
        # returns from a pattern that is not symmetric. So add the missing entries, as zeros.
        stride = np.int64(max(rows.max(initial=0), columns.max(initial=0)) + 2)
        lone = ~np.isin(columns * stride + rows, rows * stride + columns)
        self._zeros = np.zeros(lone.sum())
        pattern = np.append(rows, columns[lone]), np.append(columns, rows[lone])
        self.matrix.setPreallocationCOO(*(part.astype(PETSc.IntType) for part in pattern))
        if symmetric:
            self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            self.matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._x, self._rhs = self.matrix.createVecs()
        self._factored = False

        # On small matrices MUMPS's overhead outweighs its supernodes, and its messages its ranks.
        small = self._x.getSize() < (20_000 if planar else 1_500)
        self._patience = 6 if small else 12
        direct = {"pc_type": "cholesky" if symmetric else "lu"}
        if not small and PETSc.Sys.hasExternalPackage("mumps"):
            direct |= {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": "50"}
        else:
            direct |= {"pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": "0"}
            direct |= {"pc_factor_mat_solver_type": "petsc"}
            if comm.size > 1:
                direct = {"pc_type": "redundant"} | {f"redundant_{k}": v for k, v in direct.items()}
        # These norms do not see a gradient in the solution, which no gauge may have fixed.
        krylov = {"ksp_type": "cg", "ksp_norm_type": "natural"}
        if not symmetric:
            krylov = {"ksp_type": "fgmres"}
        self._users_options = petsc_options or {}
        self._options = krylov | direct | self._users_options
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOptionsPrefix(next(_prefixes))
        self._ksp.setOperators(self.matrix)

    def set_values(self, values: Array) -> None:
        self.matrix.setValuesCOO(np.append(values, self._zeros))

    def factorize(self) -> None:
        """Factor the present values. The symbolic part is done once."""
        database = PETSc.Options(self._ksp.getOptionsPrefix())
        for key, value in self._options.items():
            database[key] = value
        try:
            if self._options:
                self._ksp.setFromOptions()
            self._ksp.getPC().setReusePreconditioner(False)
            self._ksp.getPC().setUp()
            self._ksp.setUp()
        except PETSc.Error as error:
            if not self._users_options:
                raise
            cause = str(error).splitlines()[-1]
            raise InputError(
                f"PETSc refuses petsc_options = {self._users_options}: {cause}"
            ) from error
        finally:
            for key in self._options:
                del database[key]
        self._ksp.getPC().setReusePreconditioner(True)
        self._options, self._factored = {}, True

    def forget(self) -> None:
        """Make the next `solve` factor anew, so that it does not depend on earlier ones."""
        self._factored = False

    def substitute(self, rhs: Array) -> Array:
        """Solve with the last factor."""
        self._rhs.array[:] = rhs
        self._ksp.getPC().apply(self._rhs, self._x)
        return np.array(self._x.array_r)

    def solve(self, rhs: Array, rtol: float) -> Array:
        """Solve with the present values, preconditioned by an old factor while that pays."""
        self._rhs.array[:] = rhs
        if self._factored:
            self._ksp.setTolerances(rtol=rtol, atol=0, max_it=self._patience)
            self._ksp.solve(self._rhs, self._x)
            if self._ksp.getConvergedReason() > 0:
                self._factored = self._ksp.getIterationNumber() < self._patience - 1
                return np.array(self._x.array_r)
        self.factorize()
        if self._ksp.getPC().getType() in ("cholesky", "lu", "redundant"):
            return self.substitute(rhs)
        self._ksp.setTolerances(rtol=rtol, atol=0, max_it=10_000)
        self._ksp.solve(self._rhs, self._x)
        if (reason := self._ksp.getConvergedReason()) <= 0:
            raise ConvergenceError(
                f"The linear solver of petsc_options failed (KSP reason {reason})."
            )
        return np.array(self._x.array_r)


def solve_serial(matrix: sp.sparray, *, planar: bool) -> Callable[[Array], Array]:
    """Factor a symmetric definite matrix on this rank alone. The result solves for columns."""
    entries, size = sp.coo_array(matrix), matrix.shape[0]
    system = SparseSystem(MPI.COMM_SELF, entries.row, entries.col, size, planar=planar)
    system.set_values(entries.data)
    system.factorize()
    return lambda rhs: np.array([system.substitute(v) for v in rhs.T]).reshape(rhs.shape[::-1]).T
