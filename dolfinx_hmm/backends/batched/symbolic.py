"""The symbolic factorization that all cells of one mesh share."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Indices
from dolfinx_hmm.linalg.ordering import nested_dissection

TILE = 4
"""The side of the register tile. Fronts are padded to it."""


class Fronts(NamedTuple):
    """The plan of a multifrontal factorization, children before parents.

    Front f eliminates the unknowns first[f] to first[f + 1]. Its rows are these, then `rows`
    from row_start[f] on. The last front holds the rows that are not eliminated, and stays as it
    is assembled: the Schur complement. Offsets count vectors.
    """

    order: Indices  # the unknown at each position
    first: Indices
    row_start: Indices
    rows: Indices
    in_parent: Indices  # beside `rows`: the row's place in the parent's front
    child_start: Indices
    children: Indices
    update_at: Indices  # where the front's update matrix waits for its parent
    factor_at: Indices
    entry_start: Indices  # the matrix entries of the front's columns
    entry_at: Indices  # each one's place in the front's panel


def padded(size: Indices) -> Indices:
    return -(-size // TILE) * TILE


def _supernodes(lower: sp.csc_array, size: int) -> tuple[list[list[int]], list[set[int]], list]:
    """Each front's columns, the rows below them, and its children. The last front is the root."""
    indices, starts = lower.indices.tolist(), lower.indptr.tolist()
    columns: list[list[int]] = [[j] for j in range(size)] + [list(range(size, lower.shape[0]))]
    below: list[set[int]] = [set() for _ in columns]
    children: list[list[int]] = [[] for _ in columns]
    zeros = [0] * size
    for j in range(size):
        below[j].update(indices[starts[j] : starts[j + 1]], *(below[c] for c in children[j]))
        below[j].discard(j)
        for c in sorted(children[j], key=lambda c: -len(below[c])):
            # A few stored zeros cost less than passing another update matrix through memory.
            k = len(columns[c]) + len(columns[j])
            fill = len(columns[c]) * (len(columns[j]) + len(below[j]) - len(below[c]))
            total = zeros[j] + zeros[c] + fill
            allowed = 0.4 if k <= TILE else 0.2 if k <= 3 * TILE else 0.1
            if total <= allowed * k * (len(below[j]) + (k + 1) / 2):
                columns[j], zeros[j] = columns[c] + columns[j], total
                children[j] = [other for other in children[j] if other != c] + children[c]
                below[c] = set()
        children[min(min(below[j]), size)].append(j)
    return columns, below, children


class Symbolic:
    """The fronts of a matrix whose last `kept` rows are full and are not eliminated.

    Args:
        pattern: The matrix's symmetric pattern.
        kept: The number of rows that form the Schur complement.
        dense: The number of dense rows just before them, which are eliminated last.

    Attributes:
        entries: The rows and columns of the stored triangle, in the order that fronts read it.
        operations: The multiplications of one factorization.
    """

    def __init__(self, pattern: sp.csr_array, kept: int, dense: int) -> None:
        total = pattern.shape[0]
        size, sparse = total - kept, total - kept - dense
        border = sp.csr_array(np.arange(total)[:, None] >= size) @ sp.csr_array(np.ones((1, total)))
        pattern = sp.csr_array(abs(pattern) + border + border.T + sp.eye_array(total))
        pattern.sort_indices()
        order = np.append(nested_dissection(pattern[:sparse, :sparse]), np.arange(sparse, total))
        lower = sp.tril(pattern[order][:, order], format="csc")
        columns, below, children = _supernodes(lower, size)

        nodes, depth, pending = [], {size: 0}, [size]
        while pending:
            nodes.append(node := pending.pop())
            pending += children[node]
            depth.update(dict.fromkeys(children[node], depth[node] + 1))
        nodes.reverse()
        number = {node: f for f, node in enumerate(nodes)}
        postorder = np.concatenate([columns[node] for node in nodes])
        position, order = np.argsort(postorder), order[postorder]
        rows = [np.sort(position[list(below[node])]) for node in nodes]
        k, u = np.array([len(columns[n]) for n in nodes]), np.array([len(r) for r in rows])
        first, row_start = np.append(0, np.cumsum(k)), np.append(0, np.cumsum(u))
        all_rows = np.concatenate(rows)
        keys = np.repeat(np.arange(len(nodes)), u) * total + all_rows

        def place(front: Indices, row: Indices) -> Indices:
            lower_down = np.searchsorted(keys, front * total + row) - row_start[front] + k[front]
            return np.where(row < first[front + 1], row - first[front], lower_down)

        parent = np.zeros(len(nodes), dtype=np.int64)
        # Fronts of even and odd depth use two stacks, so an update never overwrites its children's.
        update_at, top = np.zeros(len(nodes), dtype=np.int64), [0, 0]
        room = padded(u) ** 2
        side = np.array([depth[node] % 2 for node in nodes])
        for f, node in enumerate(nodes):
            mine = [number[child] for child in children[node]]
            parent[mine] = f
            update_at[f] = top[side[f]]
            top[side[f]] += room[f]
            top[1 - side[f]] -= room[mine].sum()
        update_at += side * (update_at + room)[side == 0].max()

        lower = sp.tril(pattern[order][:, order], format="csc")
        column = np.repeat(np.arange(total), np.diff(lower.indptr))
        front = np.searchsorted(first, column, side="right") - 1
        self.entries = order[lower.indices], order[column]
        plan = (
            order,
            first,
            row_start,
            order[all_rows],
            place(np.repeat(parent, u), all_rows),
            np.append(0, np.cumsum([len(children[node]) for node in nodes])),
            np.array([number[child] for node in nodes for child in children[node]]),
            update_at,
            np.append(0, np.cumsum(k * (k + 1) // 2 + k * u)),
            lower.indptr[first],
            place(front, lower.indices) * padded(k)[front] + column - first[front],
        )
        self.fronts = Fronts(*(np.ascontiguousarray(part, dtype=np.int32) for part in plan))
        self.stack_size = int((update_at + room).max())
        self.panel_size = int(((k + u + TILE) * padded(k)).max())
        self.factor_size = int(plan[8][-1])
        self.operations = float((k**3 / 6 + k * k * u / 2 + k * u * u / 2).sum())
