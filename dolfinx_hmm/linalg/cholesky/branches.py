"""The elimination tree, cut into branches that threads can work on side by side."""

import numpy as np

from dolfinx_hmm.arrays import Indices
from dolfinx_hmm.linalg.cholesky.structure import Structure

TRUNK = -1

IMBALANCE = 1.1
"""The trunk grows until no thread has more than this times the mean of their entries."""

MOST_CUTS = 500


def share_out(shape: Structure, threads: int) -> Indices:
    """The thread of each supernode, or `TRUNK` for those that branches of several lead to."""
    count, widths = len(shape.first) - 1, np.diff(shape.first)
    if threads == 1:
        return np.full(count, TRUNK)
    # Each subtree is one run of supernodes, and the roots hang from one more.
    above = shape.row_start[:-1] + widths
    has_parent = above < shape.row_start[1:]
    parent = np.full(count, count)
    parent[has_parent] = shape.owner[shape.rows[above[has_parent]]]
    start = list(range(count + 1))
    for node, its_parent in enumerate(parent.tolist()):
        start[its_parent] = min(start[its_parent], start[node])
    entries = shape.panel_start[1:] - shape.panel_start[start[:-1]]

    tips, thread = np.flatnonzero(parent == count).tolist(), np.full(count, TRUNK)
    for _ in range(MOST_CUTS):
        tips.sort(key=lambda tip: -entries[tip])
        thread[:], loads = TRUNK, np.zeros(threads)
        for tip in tips:
            thread[start[tip] : tip + 1] = idlest = loads.argmin()
            loads[idlest] += entries[tip]
        if loads.max() <= IMBALANCE * loads.mean():  # Also if all is trunk.
            break
        tips = tips[1:] + np.flatnonzero(parent == tips[0]).tolist()
    return thread
