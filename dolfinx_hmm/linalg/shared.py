"""A few unknowns that every rank sees, and linear constraints between them."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array, Indices, Mask
from dolfinx_hmm.linalg.unknowns import Unknowns
from dolfinx_hmm.parallel import reduce


class Shared:
    """They join parts of a mesh that no element joins, and that may lie on different ranks.

    Args:
        unknowns: All of them.
        numbers: The global ones of those that are shared, in rising order.

    Attributes:
        mine: Which of them this rank owns.
        ties: The matrix that gives each of them from those that are free. None if all are.
        tied: Which of them are not.
    """

    def __init__(self, unknowns: Unknowns, numbers: Indices) -> None:
        self._unknowns, self.numbers = unknowns, numbers
        owned = unknowns.numbers[unknowns.owned]
        self.mine: Mask = np.isin(numbers, owned)
        self.among_owned: Indices = owned.searchsorted(numbers[self.mine])
        self._local = unknowns.owned[self.among_owned]
        self.ties: sp.csr_array | None = None
        self.tied: Mask = np.zeros(len(numbers), dtype=bool)

    def __len__(self) -> int:
        return len(self.numbers)

    def _everyones(self, mine: Array) -> Array:
        values = np.zeros(len(self))
        values[self.mine] = mine
        return reduce(self._unknowns.comm, values) if len(self) else values

    def of(self, x: Array) -> Array:
        """Their values in a local array. Collective."""
        return self._everyones(x[self._local])

    def add_to(self, local: Array, values: Array) -> None:
        """So that the sum over the ranks has each value once."""
        local[self._local] += values[self.mine]

    @cached_property
    def _transposed_ties(self) -> sp.csr_array:
        assert self.ties is not None
        return sp.csr_array(self.ties.T)

    def follow_ties(self, owned: Array, *, transposed: bool = False) -> Array:
        """A solution with its tied entries; or a right-hand side without them. Collective."""
        if self.ties is None:
            return owned
        ties, owned = self._transposed_ties if transposed else self.ties, owned.copy()
        owned[self.among_owned] = (ties @ self._everyones(owned[self.among_owned]))[self.mine]
        return owned

    def untied(self, places: Indices) -> tuple[Indices, Indices, Array]:
        """Each free unknown that makes up one of these: for which, its place, and its weight.

        A place of -1 stands for any unknown that is not shared, and stays.
        """
        assert self.ties is not None
        with_others = sp.block_diag([sp.eye_array(1), self.ties], format="csr")
        parts = sp.coo_array(sp.csr_array(with_others)[places + 1])
        return parts.row, parts.col - 1, parts.data
