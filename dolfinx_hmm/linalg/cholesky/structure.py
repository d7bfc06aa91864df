"""Where the factor's entries are. Graphs are the CSR patterns of symmetric matrices."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Indices
from dolfinx_hmm.system.caches import cached_njit

WIDEST = 384
"""The most columns of a supernode. Its upper triangle is stored too."""

NARROW, ZEROS = 6, 0.15
"""A supernode may always have so many columns, and beyond that this share of stored zeros."""

_compiled = cached_njit(nogil=True)


class Structure(NamedTuple):
    """Supernode s has the columns from first[s], and the rows from row_start[s], its own first.

    Its panel is stored by columns, from panel_start[s].
    """

    first: Indices
    row_start: Indices
    rows: Indices
    panel_start: Indices
    owner: Indices  # the supernode of each column


@_compiled
def _tree(starts: Indices, columns: Indices) -> Indices:
    """The parents in the elimination tree."""
    n = len(starts) - 1
    parent, ancestor = np.full(n, -1), np.full(n, -1)
    for i in range(n):
        for entry in columns[starts[i] : starts[i + 1]]:
            j = int(entry)
            while 0 <= j < i:
                above, ancestor[j] = ancestor[j], i
                if above < 0:
                    parent[j] = i
                j = above
    return parent


@_compiled
def _postorder(parent: Indices) -> Indices:
    """Each node's place, with every subtree in one run."""
    n = len(parent)
    sizes, places, free = np.ones(n + 1, np.int64), np.zeros(n, np.int64), np.full(n + 1, n - 1)
    for j in range(n):
        sizes[parent[j]] += sizes[j]
    for j in range(n - 1, -1, -1):
        places[j] = free[parent[j]]
        free[parent[j]] -= sizes[j]
        free[j] = places[j] - 1
    return places


@_compiled
def _supernodes(starts: Indices, columns: Indices, parent: Indices) -> tuple[Indices, Indices]:
    """Their first columns, and the entries below each column's diagonal."""
    n = len(parent)
    below, seen = np.zeros(n, np.int64), np.arange(n)
    for i in range(n):
        for entry in columns[starts[i] : starts[i + 1]]:
            j = int(entry)
            while j < i and seen[j] != i:
                below[j], seen[j], j = below[j] + 1, i, parent[j]
    first, entries = [0], 0
    for j in range(n):
        width, entries = j - first[-1] + 1, entries + below[j]
        stored = width * below[j] + width * (width - 1) // 2
        dense = width <= NARROW or stored - entries <= ZEROS * stored
        if j and not (parent[j - 1] == j and dense and width <= WIDEST):
            first.append(j)
            entries = below[j]
    first.append(n)
    return np.array(first), below


@_compiled
def _fill_rows(starts: Indices, columns: Indices, parent: Indices, shape: Structure) -> None:
    filled, seen = shape.row_start[:-1].copy(), np.full(len(shape.first), -1)
    for i in range(len(parent)):
        own = shape.owner[i]
        shape.rows[filled[own]], filled[own], seen[own] = i, filled[own] + 1, i
        for j in columns[starts[i] : starts[i + 1]]:
            s = shape.owner[j]
            while j < i and seen[s] != i:
                shape.rows[filled[s]], filled[s], seen[s] = i, filled[s] + 1, i
                s = shape.owner[parent[shape.first[s + 1] - 1]]


@_compiled
def slots(rows: Indices, columns: Indices, shape: Structure) -> Indices:
    """Where some entries of the lower triangle are stored."""
    found = np.empty(len(rows), np.int64)
    for e in range(len(rows)):
        s = shape.owner[columns[e]]
        theirs = shape.rows[shape.row_start[s] : shape.row_start[s + 1]]
        column = shape.panel_start[s] + (columns[e] - shape.first[s]) * len(theirs)
        found[e] = column + np.searchsorted(theirs, rows[e])
    return found


def analyse(graph: sp.csr_array, order: Indices) -> tuple[Indices, Structure]:
    """An order with the same fill as the given one, and the factor's structure in it."""

    def reordered() -> tuple[Indices, Indices]:
        matrix = graph[order][:, order]
        return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)

    order = order[np.argsort(_postorder(_tree(*reordered())))]
    pattern = reordered()
    parent = _tree(*pattern)
    first, below = _supernodes(*pattern, parent)
    widths = np.diff(first)
    heights = widths + below[first[1:] - 1]
    starts = [np.append(0, np.cumsum(sizes)) for sizes in (heights, heights * widths)]
    owner = np.repeat(np.arange(len(widths)), widths)
    shape = Structure(first, starts[0], np.empty(heights.sum(), np.int64), starts[1], owner)
    _fill_rows(*pattern, parent, shape)
    return order, shape
