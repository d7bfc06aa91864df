"""An input that varies over the device: a DOLFINx function or a UFL expression."""

import numpy as np
from scipy.spatial import KDTree
from ufl.core.expr import Expr

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError


class SpatialField:
    """Its values by position, on any rank, since a cell may be on another than its Gauss point.

    A `Problem` samples it wherever it is needed, as each run begins.

    Args:
        name: For messages.
        expression: The user's.
        shapes: Those that it may have; by default any.
    """

    def __init__(self, name: str, expression: Expr, *shapes: tuple[int, ...]) -> None:
        if not isinstance(expression, Expr):
            raise InputError(f"{name} must be a Function or a UFL expression, not {expression!r}.")
        if shapes and expression.ufl_shape not in shapes:
            allowed = " or ".join(map(str, shapes))
            raise InputError(f"{name} must have the shape {allowed}, not {expression.ufl_shape}.")
        self.name = name
        self.expression = expression
        self.values: Array = np.zeros(0)
        self._tree: KDTree | None = None

    def hold(self, positions: Array, values: Array) -> None:
        """The samples of all ranks."""
        self._tree = KDTree(positions)
        self.values = values
        self.require(np.isfinite(values), "finite")

    def require(self, holds: np.ndarray, words: str) -> None:
        """`holds` has a row for each sample."""
        assert self._tree is not None
        if len(failed := np.argwhere(~holds)):
            place = ", ".join(f"{x:.6g}" for x in self._tree.data[failed[0, 0]])
            raise InputError(f"{self.name} must be {words}, and is not at ({place}) m.")

    def __call__(self, x: Array) -> Array:
        """At the samples nearest to positions of shape (..., gdim)."""
        if self._tree is None:
            raise InputError(f"{self.name} is a field, which has values only within a Problem.")
        return self.values[self._tree.query(x[..., : self._tree.m])[1]]
