"""hypre's multigrid in place of a factor: AMS for edge elements, and BoomerAMG for nodal ones."""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.linalg.petsc_options import normalized
from dolfinx_hmm.linalg.sparse import Goal, SparseSystem

SHIFT = 1e-8
"""Of the diagonal, in the preconditioner alone. It keeps AMS's matrix of gradients definite."""

MOST_CYCLES = 2000

HALVED = Goal(0.5)

_NODAL: dict[str, object] = {"pc_type": "hypre", "pc_hypre_type": "boomeramg"}
_EDGES: dict[str, object] = {
    "pc_type": "hypre",
    "pc_hypre_type": "ams",
    "pc_hypre_ams_cycle_type": 13,
    "pc_hypre_ams_print_level": 0,
    # hypre's defaults, but for the smoother, 8, which converges on any number of ranks.
    "pc_hypre_ams_amg_alpha_options": [10, 1, 8, 6, 4],
    "pc_hypre_ams_amg_beta_options": [10, 1, 8, 6, 4],
}


def has_hypre() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("hypre"))


def _set_interpolations(pc: PETSc.PC, parts: list[PETSc.Mat]) -> None:
    """By PETSc's C function: for this list, petsc4py 3.25.4 hands it uninitialized pointers."""
    count = np.ctypeslib.as_ctypes_type(PETSc.IntType)(len(parts))
    handles = (ctypes.c_void_p * len(parts))(*(part.handle for part in parts))
    function = ctypes.PyDLL(PETSc.__file__).PCHYPRESetInterpolations
    code = function(ctypes.c_void_p(pc.handle), count, None, None, None, handles)
    if code:
        raise PETSc.Error(code)


class EdgeMaps(NamedTuple):
    """To the unknowns: from those that span the curl's null space, and from nodal components."""

    gradient: PETSc.Mat
    interpolations: list[PETSc.Mat]

    def close(self) -> None:
        for matrix in (self.gradient, *self.interpolations):
            matrix.destroy()


class MultigridSystem(SparseSystem):
    """Its "factor" is a cycle, which is set up anew for new values. Edge elements need `maps`."""

    # A cycle sees too little of a smooth error, and Newton would take the short step for success.
    caution = 0.1

    def __init__(
        self,
        comm: MPI.Comm,
        rows: Indices,
        columns: Indices,
        owned: int,
        *,
        maps: EdgeMaps | None,
        petsc_options: dict[str, object] | None,
        **options: Any,
    ) -> None:
        users = normalized(petsc_options)
        merged = (_EDGES if maps else _NODAL) | users
        super().__init__(comm, rows, columns, owned, petsc_options=merged, **options)
        self._maps, self.patience = maps, MOST_CYCLES
        self._unused &= set(users)
        self.lagging = not any(key.startswith("ksp_") for key in users)
        self.is_tiny = False

    def set_values(self, values: Array | None = None) -> None:
        super().set_values(values)
        self.forget()

    def _renew(self) -> None:
        """hypre keeps parts of its first matrix, so each matrix gets a new preconditioner."""
        old, pc = self._theirs, PETSc.PC().create(self._comm)
        pc.setOptionsPrefix(self._ksp.getOptionsPrefix())
        pc.setOperators(self.matrix)
        self._ksp.setPC(pc)
        self._theirs = pc
        old.destroy()
        diagonal = self.matrix.getDiagonal()
        raised = diagonal * (1 + SHIFT)
        self.matrix.setDiagonal(raised)
        with self._configured():
            pc.setFromOptions()
            if self._maps:
                pc.setHYPREDiscreteGradient(self._maps.gradient)
                _set_interpolations(pc, self._maps.interpolations)
            pc.setUp()  # It copies the matrix.
        pc.setReusePreconditioner(True)
        self.matrix.setDiagonal(diagonal)
        diagonal.destroy()
        raised.destroy()

    def note_iterations(self, count: int) -> None:
        self.iterations += count

    def improve(self, residual: Array) -> Array:
        return self.solve(residual, HALVED)

    def with_factor[T](self, direct: Callable[[], T], iterate: Callable[[], T | None] | None) -> T:
        if not self.has_factor:
            self.factorize()
        if (found := iterate() if iterate else None) is None:
            raise ConvergenceError(
                "The iterative solver did not converge. Loosen the tolerance in [coupling], mend "
                'very flat elements, or set linear_solver = "direct" in [solver].'
            )
        return found

    def _solve_as_told(self, rhs: Array, rtol: float) -> Array:
        if not self.has_factor:
            self.factorize()
        return super()._solve_as_told(rhs, self.caution * rtol)
