"""Unknowns that are spread over the ranks."""

from collections.abc import Callable
from functools import partial

import dolfinx
import numpy as np
from dolfinx.fem import FunctionSpace

from dolfinx_hmm.arrays import Array, Indices, Mask
from dolfinx_hmm.linalg.graphs import components, linked_sets
from dolfinx_hmm.parallel import reduce


def local_size(space: FunctionSpace) -> int:
    """The number of dofs on this rank, ghosts included."""
    return int(space.dofmap.index_map.size_local + space.dofmap.index_map.num_ghosts)


class Unknowns:
    """`blocks` copies of a space's dofs, and `extra` numbers that the last rank owns.

    A local array holds the owned dofs and the ghosts of each copy, then the extras, which every
    rank sees.
    """

    def __init__(self, space: FunctionSpace, extra: int = 0, blocks: int = 1) -> None:
        self.comm, index_map = space.mesh.comm, space.dofmap.index_map
        self._buffer = dolfinx.la.vector(index_map)
        self._blocks, self._dofs, self._extra = blocks, blocks * local_size(space), extra
        self.size = self._dofs + extra
        self.total = blocks * index_map.size_global + extra

        # PETSc wants each rank's rows in one run, so the copies of its dofs follow each other.
        counts = np.array(self.comm.allgather(index_map.size_local))
        dofs = np.append(np.arange(*index_map.local_range), index_map.ghosts).astype(np.int64)
        owner = np.searchsorted(np.cumsum(counts), dofs, side="right")
        block, first = np.arange(blocks)[:, None], (np.cumsum(counts) - counts)[owner]
        numbers = dofs + (blocks - 1) * first + block * counts[owner]
        self.numbers: Indices = np.append(numbers, np.arange(-extra, 0) + self.total)
        last = self.comm.rank == self.comm.size - 1
        extras = np.arange(self._dofs, self.size if last else self._dofs)
        self.owned: Indices = np.append(block * len(dofs) + np.arange(index_map.size_local), extras)

    def summed(self, parts: Array) -> Array:
        """The owned entries of the sum of all ranks' local arrays."""
        if self.comm.size == 1:
            return parts
        add = partial(self._buffer.scatter_reverse, dolfinx.la.InsertMode.add)
        return self._scattered(parts, add)[self.owned]

    def spread(self, owned: Array) -> Array:
        """The local array, from the owned entries."""
        if self.comm.size == 1:
            return owned
        local = np.zeros(self.size)
        local[self.owned] = owned
        return self._scattered(local, self._buffer.scatter_forward)

    def assembled(self, parts: Array) -> Array:
        """The sum of all ranks' local arrays, as a local array."""
        return self.spread(self.summed(parts))

    def _scattered(self, local: Array, scatter: Callable[[], None]) -> Array:
        blocks = []
        for block in np.split(local[: self._dofs], self._blocks):
            self._buffer.array[:] = block
            scatter()
            blocks.append(self._buffer.array.copy())
        extras = reduce(self.comm, local[self._dofs :]) if self._extra else np.zeros(0)
        return np.concatenate([*blocks, extras])

    def marked(self, entries: Indices) -> Mask:
        """The local entries that this or any other rank lists."""
        marks = np.zeros(self.size)
        marks[entries] = 1
        return self.assembled(marks) > 0

    def connected(self, groups: Indices) -> tuple[Indices, int]:
        """Number the sets of dofs that the rows of `groups` join, across ranks; -1 for others."""
        piece = components(groups, self.size)
        used = np.flatnonzero(piece >= 0)
        counts = self.comm.allgather(int(piece.max(initial=-1)) + 1)
        piece[used] += sum(counts[: self.comm.rank])
        holders = self.assembled(1.0 * (piece >= 0))
        shared = used[holders[used] > 1]
        pairs = np.vstack(self.comm.allgather(np.column_stack([piece, self.numbers])[shared]))
        _, first, dof = np.unique(pairs[:, 1], return_index=True, return_inverse=True)
        links = np.column_stack([pairs[:, 0], pairs[first, 0][dof]])
        label = linked_sets(links, sum(counts))
        piece[used] = label[piece[used]]
        # A rank may hold a dof of a set, and none of its rows.
        piece = np.rint(self.assembled(piece + 1.0) / np.maximum(holders, 1)).astype(np.int64) - 1
        return piece, int(label.max(initial=-1)) + 1
