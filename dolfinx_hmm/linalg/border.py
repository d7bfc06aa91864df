"""A circuit's matrices, with inductances in place of the field."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import splu

from dolfinx_hmm.arrays import TINY, Array, Indices, Mask

SMALL = 50
"""Up to so many unknowns, a dense factor is quicker than the set-up of a sparse one."""


class Border:
    """The matrices  c (storage − L) + conductance,  where L is dense and on the `ports` only.

    Each of the `valves`' rows may be that of `conducting` instead.
    """

    def __init__(
        self,
        storage: sp.sparray,
        conductance: sp.sparray,
        ports: Indices,
        valves: Indices,
        conducting: sp.sparray,
    ) -> None:
        self.ports, count = ports, len(ports)
        block = np.repeat(ports, count), np.tile(ports, count)
        numbered = sp.csc_array((1.0 + np.arange(count**2), block), storage.shape)
        self._matrix = sp.csc_array(abs(storage) + abs(conductance) + abs(conducting) + numbered)
        self._matrix.sort_indices()
        self._rows, self._columns = rows, columns = self._matrix.tocoo().coords
        self._storage, self._conductance, laws, numbers = (
            sp.csr_array(matrix)[rows, columns]
            for matrix in (storage, conductance, conducting, numbered)
        )
        self._block = np.argsort(numbers)[-(count**2) :]
        self._of_valves = np.flatnonzero(np.isin(rows, valves))
        self._valve = valves.searchsorted(rows[self._of_valves])
        self._laws = laws[self._of_valves]

    def solver(self, c: float, inductance: Array, conducting: Mask) -> Callable[[Array], Array]:
        """For one right-hand side, or one a column. It gives NaN if the matrix is singular."""
        values = c * self._storage + self._conductance
        values[self._block] -= c * inductance.ravel()
        chosen = conducting[self._valve]
        values[self._of_valves[chosen]] = self._laws[chosen]
        if self._matrix.shape[0] <= SMALL:
            dense = np.zeros(self._matrix.shape)
            dense[self._rows, self._columns] = values
            sizes = np.abs(dense).max(axis=1, initial=TINY)
            factor, pivots, is_singular = dgetrf(dense / sizes[:, None])
            spoilt = np.nan if is_singular else 0.0
            return lambda rhs: dgetrs(factor, pivots, (rhs.T / sizes).T)[0] + spoilt
        sizes = np.full(self._matrix.shape[0], TINY)
        np.fmax.at(sizes, self._rows, np.abs(values))
        self._matrix.data = values / sizes[self._rows]
        try:
            solve = splu(self._matrix).solve
        except RuntimeError:
            return lambda rhs: np.nan * rhs
        return lambda rhs: solve((rhs.T / sizes).T)
