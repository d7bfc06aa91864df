"""Moving rows of Gauss-point data between the macro partition and the cells' own."""

import math
from collections.abc import Iterator
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.arrays import Array, Indices


class Route:
    """Sends each point's row to the rank that holds its cell, and brings answers back.

    Args:
        comm: The ranks.
        numbers: The numbers of the points that this rank holds in the macro mesh.
        ranks: For each, the rank that holds its cell. There, rows are in order of number.

    Attributes:
        numbers: The numbers of the points whose cells this rank holds.
        bytes_sent: What this rank has sent so far, to itself too.
    """

    def __init__(self, comm: MPI.Comm, numbers: Indices, ranks: Indices) -> None:
        self._comm, self.bytes_sent = comm, 0
        self._leaving = np.argsort(ranks, kind="stable")
        self._macro_counts = np.bincount(ranks, minlength=comm.size)
        self._cell_counts = np.array(comm.alltoall(self._macro_counts.tolist()))
        arrived = self._swap(numbers[self._leaving] * 1.0, self._macro_counts, self._cell_counts)
        self._arriving = np.argsort(arrived)
        self.numbers: Indices = arrived[self._arriving].astype(np.int64)
        self._home, self._returning = np.argsort(self._leaving), np.argsort(self._arriving)

    def _swap(self, rows: Array, sent: Indices, received: Indices) -> Array:
        self.bytes_sent += rows.nbytes
        if self._comm.size == 1:
            return rows
        width = math.prod(rows.shape[1:])
        result = np.empty((received.sum(), *rows.shape[1:]))
        counts = (sent * width).tolist(), (received * width).tolist()
        self._comm.Alltoallv([np.ascontiguousarray(rows), counts[0]], [result, counts[1]])
        return result

    def down(self, rows: Array) -> Array:
        rows = self._swap(rows.take(self._leaving, 0), self._macro_counts, self._cell_counts)
        return rows.take(self._arriving, 0)

    def up[T](self, data: T) -> T:
        """An array, or nested named tuples of arrays, in one message."""
        leaves = [leaf.take(self._returning, 0) for leaf in _leaves(data)]
        if self._comm.size == 1:
            self.bytes_sent += sum(leaf.nbytes for leaf in leaves)
            return _rebuilt(data, iter(leaves))
        widths = [math.prod(leaf.shape[1:]) for leaf in leaves]
        rows = np.hstack([a.reshape(len(a), w) for a, w in zip(leaves, widths, strict=True)])
        rows = self._swap(rows, self._cell_counts, self._macro_counts).take(self._home, 0)
        return _rebuilt(data, iter(np.split(rows, np.cumsum(widths)[:-1], axis=1)))


def _leaves(data: Any) -> list[Array]:
    return [leaf for part in data for leaf in _leaves(part)] if isinstance(data, tuple) else [data]


def _rebuilt(like: Any, columns: Iterator[Array]) -> Any:
    if isinstance(like, tuple):
        return type(like)(*(_rebuilt(part, columns) for part in like))
    block = next(columns)
    return block.reshape(len(block), *like.shape[1:])
