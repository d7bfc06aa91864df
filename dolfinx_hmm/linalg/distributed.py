"""Linear systems in unknowns that are spread over the ranks."""

from typing import Any

import numpy as np

from dolfinx_hmm.arrays import Array, Indices, Mask
from dolfinx_hmm.linalg.ordering import has_metis
from dolfinx_hmm.linalg.shared import Shared
from dolfinx_hmm.linalg.sparse import Goal, SparseSystem
from dolfinx_hmm.linalg.unknowns import Unknowns


class DistributedSystem:
    """A matrix summed from each rank's local entries, with some unknowns held at zero. Collective.

    A singular matrix, such as curl-curl with no gauge, gets its diagonal raised by the factor
    1 + `shift`. Used for Newton steps only, with a residual that has no shift, this changes the
    path and not the solution; the null space just takes what rounding puts there.

    Rows and columns beyond the local ones are the `shared` unknowns. The entries of those that are
    tied go to the free ones that they follow.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        rows: Indices,
        columns: Indices,
        fixed: Mask,
        shift: float,
        shared: Shared | None = None,
        kind: type[SparseSystem] = SparseSystem,
        **options: Any,
    ) -> None:
        self.unknowns = unknowns
        self._shared = shared = shared or Shared(unknowns, np.zeros(0, dtype=np.int64))
        numbers = np.append(unknowns.numbers, shared.numbers)
        tied = np.isin(numbers, shared.numbers[shared.tied])
        fixed = np.append(fixed, shared.of(1.0 * fixed) > 0)
        free = np.where(fixed | tied, -1, numbers)
        self._free = free[unknowns.owned] >= 0
        self._diagonal, self._raised = np.flatnonzero(rows == columns), 1 + shift
        self._moved, self._weights = np.zeros(0, dtype=np.intp), np.zeros(0)
        pattern = [(free[rows], free[columns])]
        if shared.ties is not None:
            places = np.where(tied, shared.numbers.searchsorted(numbers), -1)
            self._moved = np.flatnonzero(tied[rows] | tied[columns])
            ends = [rows[self._moved], columns[self._moved]]
            self._weights = np.ones(len(self._moved))
            for k in range(2):
                entry, place, weight = shared.untied(places[ends[k]])
                self._moved, self._weights = self._moved[entry], self._weights[entry] * weight
                ends = [end[entry] for end in ends]
                ends[k] = np.where(place < 0, ends[k], unknowns.size + place)
            pattern.append((free[ends[0]], free[ends[1]]))
        held = numbers[unknowns.owned[~self._free]]
        pattern.append((held, held))
        if unknowns.comm.size > 1 and not has_metis():
            # MUMPS then orders by PORD, whose time is quadratic in the unknowns with no neighbour.
            pattern += [(held[:-1], held[1:]), (held[1:], held[:-1])]
        self._held = len(held)
        all_rows, all_columns = map(np.concatenate, zip(*pattern, strict=True))
        self.sparse = kind(unknowns.comm, all_rows, all_columns, len(unknowns.owned), **options)
        self.forget, self.close = self.sparse.forget, self.sparse.close

    def set_values(self, *parts: Array) -> None:
        """The entries, in one part or in several that follow each other."""
        values, count = self.sparse.values, sum(map(len, parts))
        np.concatenate(parts, out=values[:count])
        values[self._diagonal] *= self._raised
        values[count : count + len(self._moved)] = values[self._moved] * self._weights
        values[count + len(self._moved) :][: self._held] = 1
        self.sparse.set_values()

    def owned(self, rhs: Array) -> Array:
        """A right-hand side for `sparse`, from the ranks' local parts."""
        summed = self._shared.follow_ties(self.unknowns.summed(rhs), transposed=True)
        return np.asarray(summed * self._free)

    def free_part(self, x: Array) -> Array:
        """The solution of `sparse` that gives a local array."""
        return np.asarray(x[self.unknowns.owned] * self._free)

    def local(self, solution: Array) -> Array:
        """The local array, from a solution of `sparse`."""
        return self.unknowns.spread(self._shared.follow_ties(solution))

    def solve(self, rhs: Array, goal: Goal) -> Array:
        """The local solution, for the sum of the ranks' local right-hand sides."""
        return self.local(self.sparse.solve(self.owned(rhs), goal))

    def solve_constant(self, rhs: Array) -> Array:
        """`solve` for a matrix whose values never change: it is factored once."""
        if not self.sparse.has_factor:
            self.sparse.factorize()
        return self.local(self.sparse.substitute(self.owned(rhs)))
