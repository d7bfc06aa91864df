"""The tree-cotree gauge on a torus."""

import numpy as np
import scipy.linalg

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.linalg.graphs import spanning_tree


def cotree(ends: Indices, curl_free: Array) -> tuple[Indices, Array]:
    """Remove the gradients from the unknowns.

    Args:
        ends: The tail and head of each edge, in a graph where every conductor is one vertex.
        curl_free: Fields on those edges, one a column, that circle the torus.

    Returns:
        The edges that are not in a spanning tree, and on them the same fields, changed by
        gradients so that they vanish on the tree.
    """
    size = int(ends.max()) + 1
    children, parents, tree = spanning_tree(ends, size)
    potential = np.zeros((size, curl_free.shape[1]))
    rises = np.where(ends[tree, 1] == children, 1, -1)[:, None] * curl_free[tree]
    for child, parent, rise in zip(children, parents, rises, strict=True):
        potential[child] = potential[parent] + rise
    kept = np.setdiff1d(np.arange(len(ends)), tree)
    return kept, curl_free[kept] - (potential[ends[kept, 1]] - potential[ends[kept, 0]])


def pins(null_vectors: Array) -> Indices:
    """Unknowns whose vanishing removes these null vectors; large entries are preferred."""
    order = scipy.linalg.qr(null_vectors.T, mode="r", pivoting=True)[1]
    return np.asarray(order[: null_vectors.shape[1]])
