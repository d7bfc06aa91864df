"""Sparse systems of one pattern and changing values, solved with PETSc."""

import difflib
import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.errors import ConvergenceError, InputError, ModelWarning
from dolfinx_hmm.linalg import petsc_options as choices
from dolfinx_hmm.linalg.cholesky.factor import Cholesky

LOOSE_RTOL = 1e-2
"""The residual is checked if the tolerance is larger, or if the solve ends for another reason."""

LEAST_PROGRESS = 0.5
"""A solve that leaves more of the residual makes a short step, which Newton takes for success."""

NEGLIGIBLE = 1e-6
"""Unless that residual is this small beside the largest right-hand side so far."""

LARGE_3D = 50_000
"""From so many unknowns a 3D factorization costs some thirty substitutions."""

TINY_2D = 2000
"""With fewer unknowns a new factor costs less than iterating with an old one in Python."""

TOO_ROUGH = 12
"""If a new factor in single precision needs more iterations, the next ones are in double."""

FACTOR_PRICE = 1.3
"""A factorization costs about so many solves of the most iterations that an old factor gets."""

OWN_FACTOR_FROM = 3000
"""The unknowns in 3D, and a third of those in 2D, from which `Cholesky` repays its loading."""

_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
_prefixes = (f"dolfinx_hmm_{n}_" for n in itertools.count())


class Goal(NamedTuple):
    """A solve ends at this share of its first error, or at a negligible squared energy norm."""

    share: float
    negligible: float = 0.0


class SparseSystem:
    """A distributed matrix given by triplets, and a direct solver that can lag behind it.

    Args:
        comm: The ranks that share the matrix.
        rows: Global indices of this rank's entries. Repeats are summed, negative ones dropped.
        columns: Likewise.
        owned: The number of rows that this rank owns.
        symmetric: Whether to factor Cholesky, not LU.
        planar: Whether the mesh is 2D, so that factors are cheap.
        dense_blocks: Whether the matrix has some, so that even a small factor needs supernodes.
        changing: Whether its values change with every solve. A large 3D factor is then only ever a
            preconditioner, and single precision will do.
        petsc_options: Options for the KSP, which override the choices made here. With one for
            the Krylov method, or with no whole factor, the preconditioner does not lag.
        threads: For a large factorization on one rank.

    Attributes:
        values: Room for the entries.
        lagging: Whether it does.
        has_factor: Whether there is one that is worth trying.
        is_current: Whether it is that of the present values.
        patience: The most iterations with an old factor.
        is_tiny: Whether it is below `TINY_2D`.
        factorizations: How many there have been.
        seconds: What they took.
        iterations: With an old factor, so far.
        caution: A factor on each goal's share.
    """

    caution = 1.0

    def __init__(
        self,
        comm: MPI.Comm,
        rows: Indices,
        columns: Indices,
        owned: int,
        *,
        symmetric: bool = True,
        planar: bool = True,
        dense_blocks: bool = False,
        changing: bool = False,
        petsc_options: dict[str, object] | None = None,
        threads: int = 1,
    ) -> None:
        self.matrix = PETSc.Mat().create(comm)
        self.matrix.setSizes(((owned, None), (owned, None)))
        self.matrix.setType("aij")
        # SciPy drops zeros on one side of the diagonal only, and PETSc's nested dissection never
        # returns from a pattern that is not symmetric. So add the missing entries, as zeros.
        size = max(rows.max(initial=0), columns.max(initial=0)) + 2
        given = sp.csr_array((np.ones(len(rows), bool), (rows + 1, columns + 1)), (size, size))
        lone = (given < given.T).nonzero()
        self._values = np.zeros(len(rows) + len(lone[0]))
        self.values = self._values[: len(rows)]
        pattern = np.append(rows, lone[0] - 1), np.append(columns, lone[1] - 1)
        self.matrix.setPreallocationCOO(*(part.astype(PETSc.IntType) for part in pattern))
        if symmetric:
            self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            self.matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._x, self._rhs = self.matrix.createVecs()
        self.has_factor, self._solved, self.factorizations = False, False, 0

        # On small matrices MUMPS's overhead outweighs its supernodes, and its messages its ranks.
        small = self._x.getSize() < (20_000 if planar else 1_500) and not dense_blocks
        large_3d = not planar and self._x.getSize() >= LARGE_3D
        self.patience = 6 if small else 24 if large_3d else 12
        self.is_tiny = planar and small and self._x.getSize() < TINY_2D
        self._comm, self._given = comm, petsc_options
        self._users = users = choices.normalized(petsc_options)
        exact = choices.is_exact(users, symmetric=symmetric)
        self.lagging = exact and not any(key.startswith("ksp_") for key in users)
        method = users if self.lagging or not exact else {"ksp_type": "preonly"} | users
        self._options = choices.krylov(method, symmetric=symmetric)
        self._options |= choices.preconditioner(
            users, symmetric=symmetric, small=small, ranks=comm.size
        )
        self._unused, self._largest_rhs, self.iterations = set(users), 0.0, 0
        least = OWN_FACTOR_FROM * (3 if planar else 1)
        large = self._x.getSize() > least or dense_blocks
        own = symmetric and comm.size == 1 and not users and large
        self._own_threads, self.seconds = threads if own else 0, 0.0
        self._own: Cholesky | None = None
        self._rough, self._fresh = own and large_3d and changing, False
        self.is_current, self.symmetric = False, symmetric
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOptionsPrefix(next(_prefixes))
        self._ksp.setOperators(self.matrix)
        self._theirs = self._ksp.getPC()
        try:
            with self._configured():
                self._ksp.setFromOptions()
                names_package = "pc_factor_mat_solver_type" in users
                if names_package and self._theirs.getType() in choices.FACTORS:
                    self._theirs.setFactorSetUpSolverType()  # It fails now if it is not installed.
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        """Free the matrix and its factor. Collective.

        Python's collector frees PETSc's objects on one rank only. Shared ones it merely queues.
        """
        if self._own is not None:
            self._own.close()
        for thing in (self._theirs, self._ksp, self.matrix, self._x, self._rhs):
            thing.destroy()
        self._own, self.has_factor = None, False

    @contextmanager
    def _configured(self) -> Iterator[None]:
        """Lend the options to PETSc's database. Parts of a solver read theirs on first use."""
        prefix = self._ksp.getOptionsPrefix()
        database, used = PETSc.Options(prefix), PETSc.Options().used
        try:
            for key, value in self._options.items():
                database[key] = value
            yield
            for inner in ("", "redundant_"):
                self._unused = {key for key in self._unused if not used(f"{prefix}{inner}{key}")}
        except PETSc.Error as error:
            if not self._users:
                raise
            cause = str(error).splitlines()[-1].removeprefix(f"[{self._comm.rank}] ")
            raise InputError(f"PETSc refuses petsc_options = {self._given}: {cause}") from error
        finally:
            for key in self._options:
                del database[key]

    def _warn_of_unused(self) -> None:
        """Once, after the first solve."""
        unused, self._unused = self._unused, set()
        for key in sorted(set.intersection(*self._comm.allgather(unused))):
            close = difflib.get_close_matches(key, choices.USUAL_KEYS, n=1, cutoff=0.8)
            hint = "Check its spelling, and that it belongs to this solver."
            if close and close != [key]:
                hint = f"Did you mean '{close[0]}'?"
            message = f"petsc_options: PETSc did not use '{key}'. {hint}"
            warnings.warn(message, ModelWarning, stacklevel=2)

    def set_values(self, values: Array | None = None) -> None:
        """These, or what has been written to `values`."""
        if values is not None:
            self.values[:] = values
        self.matrix.setValuesCOO(self._values)
        self.is_current = self._fresh = False

    def factorize(self) -> None:
        """Factor the present values. The symbolic part is done once."""
        started = time.perf_counter()
        self._renew()
        self.has_factor = self._fresh = True
        self._spent, self._solves = FACTOR_PRICE * self.patience, 1
        self.factorizations += 1
        self.seconds += time.perf_counter() - started

    def _renew(self) -> None:
        if not (self._own_threads and self._factorize_ourselves()):
            with self._configured():
                self._ksp.getPC().setReusePreconditioner(False)
                self._ksp.getPC().setUp()
                self._ksp.setUp()
            self._ksp.getPC().setReusePreconditioner(True)
            self._options = {}  # A factor has read them all by now.
        self.is_current = not self._rough

    def _factorize_ourselves(self) -> bool:
        """A matrix that is not definite goes back to PETSc, which can pivot."""
        if self._own is None:
            self._own = Cholesky(self.matrix, self._own_threads)
            self._ksp.setPC(PETSc.PC().createPython(self._own, self._comm))
            self._ksp.setOperators(self.matrix)
        self._rough = self._rough and self._own.factorize(rough=True)
        if self._rough or self._own.factorize():
            return True
        self._ksp.setPC(self._theirs)
        self._own.close()
        self._own, self._own_threads = None, 0
        return False

    def forget(self) -> None:
        """Make the next `solve` factor anew, so that it does not depend on earlier ones."""
        self.has_factor = False

    def note_iterations(self, count: int) -> None:
        """Of a solve with an old factor, which is given up once it costs more than its average."""
        self.iterations += count
        if self._fresh and count > TOO_ROUGH:
            self._rough = False
        self._spent += count
        self._solves += 1
        self.has_factor = self.is_current or count <= self._spent / self._solves

    def multiply(self, x: Array) -> Array:
        self._x.array[:] = x
        self.matrix.mult(self._x, self._rhs)
        return np.array(self._rhs.array_r)

    def substitute(self, rhs: Array) -> Array:
        """Solve with the last factor."""
        self._rhs.array[:] = rhs
        self._ksp.getPC().apply(self._rhs, self._x)
        return np.array(self._x.array_r)

    def improve(self, residual: Array) -> Array:
        """A correction that removes most of a solution's error."""
        return self.substitute(residual)

    def solve(self, rhs: Array, goal: Goal) -> Array:
        """Solve with the present values, preconditioned by an old factor while that pays."""
        if self.lagging:
            x = self.with_factor(partial(self.substitute, rhs), partial(self._iterate, rhs, goal))
        else:
            x = self._solve_as_told(rhs, goal.share)
        if self._users and not self._solved:
            self._solved = True
            self._warn_of_unused()
        return x

    def with_factor[T](self, direct: Callable[[], T], iterate: Callable[[], T | None] | None) -> T:
        """Solve one way with an exact factor, or the other with an old or rough one.

        `iterate` gives None if it takes more than `patience` iterations.
        """
        while not (self.has_factor and self.is_current):
            if self.has_factor and iterate and (found := iterate()) is not None:
                return found
            if self.has_factor and self._fresh:  # Even a new factor in single precision failed.
                self._rough = False
            self.factorize()
        return direct()

    def _iterate(self, rhs: Array, goal: Goal) -> Array | None:
        self._rhs.array[:] = rhs
        least = goal.negligible**0.5 if self.symmetric else 0.0  # Only CG's norm is an energy.
        self._ksp.setTolerances(rtol=self.caution * goal.share, atol=least, max_it=self.patience)
        self._ksp.solve(self._rhs, self._x)
        if self._ksp.getConvergedReason() <= 0:
            return None
        self.note_iterations(self._ksp.getIterationNumber() + 1)
        return np.array(self._x.array_r)

    def _solve_as_told(self, rhs: Array, rtol: float) -> Array:
        """One solve of the user's KSP. PETSc renews the preconditioner with the values."""
        ksp = self._ksp
        self._rhs.array[:] = rhs
        if "ksp_rtol" not in self._users:
            ksp.setTolerances(rtol=rtol)
        with self._configured():
            ksp.solve(self._rhs, self._x)
        if (reason := _REASONS[ksp.getConvergedReason()]).startswith("DIVERGED"):
            self._warn_of_unused()
            raise ConvergenceError(
                f"The linear solver of petsc_options failed: {reason} after "
                f"{ksp.getIterationNumber()} iterations."
            )
        size = self._rhs.norm()
        self._largest_rhs = max(self._largest_rhs, size)
        if reason != "CONVERGED_RTOL" or ksp.getTolerances()[0] > LOOSE_RTOL:
            residual = self.matrix @ self._x
            residual.axpy(-1, self._rhs)
            left = residual.norm()
            residual.destroy()
            if left > max(LEAST_PROGRESS * size, NEGLIGIBLE * self._largest_rhs):
                raise ConvergenceError(
                    f"The linear solver of petsc_options stopped ({reason}) with {left / size:.0%} "
                    "of its residual left. Tighten its tolerances, or choose a stronger one."
                )
        return np.array(self._x.array_r)


def solve_serial(matrix: sp.sparray, *, planar: bool) -> Callable[[Array], Array]:
    """Factor a symmetric definite matrix on this rank alone. The result solves for columns."""
    entries, size = sp.coo_array(matrix), matrix.shape[0]
    system = SparseSystem(MPI.COMM_SELF, entries.row, entries.col, size, planar=planar)
    system.set_values(entries.data)
    system.factorize()
    return lambda rhs: np.array([system.substitute(v) for v in rhs.T]).reshape(rhs.shape[::-1]).T
