"""Connectivity of meshes."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from dolfinx_hmm.arrays import Indices


def linked_sets(groups: Indices, size: int) -> Indices:
    """Number the sets of vertices that the rows of `groups` join. One in no row is a set too."""
    first = np.repeat(groups[:, 0], groups.shape[1])
    graph = sp.coo_array((np.ones(groups.size), (first, groups.ravel())), (size, size))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def components(groups: Indices, size: int) -> Indices:
    """Likewise, but with -1 for a vertex in no row."""
    result, used = np.full(size, -1), np.unique(groups)
    result[used] = np.unique(linked_sets(groups, size)[used], return_inverse=True)[1]
    return result


def spanning_tree(ends: Indices, size: int, root: int = 0) -> tuple[Indices, Indices, Indices]:
    """A breadth-first tree: the vertices after the root, their parents and their edges."""
    keys, first = np.unique(ends.min(axis=1) * size + ends.max(axis=1), return_index=True)
    graph = sp.csr_array((np.ones(len(keys)), np.divmod(keys, size)), (size, size))
    order, parent = breadth_first_order(graph, root, directed=False)
    children = order[1:].astype(np.int64)
    parents = parent[children].astype(np.int64)
    wanted = np.minimum(children, parents) * size + np.maximum(children, parents)
    return children, parents, first[np.searchsorted(keys, wanted)]
