"""The potential along edges that every rank knows by their coordinates."""

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.fem.outline import lengths
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.linalg.unknowns import Unknowns
from dolfinx_hmm.parallel import reduce

NODES = np.array([0.0, 1.0, 0.5])
"""Where an edge's dofs are, from its tail to its head. Degree 1 has the first two."""

SAME_PLACE = 1e-6
"""In lengths of the shortest edge."""


def edge_basis(shares: Array, degree: int) -> Array:
    """The basis functions of an edge's dofs, along a new last axis."""
    tail, head = 1 - shares, shares
    if degree == 1:
        return np.stack([tail, head], axis=-1)
    return np.stack([tail * (tail - head), head * (head - tail), 4 * tail * head], axis=-1)


def edge_points(edges: Array, shares: Array) -> Array:
    """Shape (edges, shares, 2)."""
    return np.asarray(edges[:, :1] + shares[:, None] * (edges[:, 1:] - edges[:, :1]))


def edge_dofs(space: PotentialSpace, unknowns: Unknowns, edges: Array) -> Indices:
    """The global numbers of each edge's dofs. Collective."""
    wanted = edge_points(edges, NODES[: space.degree + 1])
    numbers = np.full(wanted.shape[:2], -1)
    if space.size:
        distance, dof = KDTree(space.space.tabulate_dof_coordinates()[:, :2]).query(wanted)
        numbers = np.where(distance < SAME_PLACE * lengths(edges).min(), unknowns.numbers[dof], -1)
    return reduce(unknowns.comm, numbers, MPI.MAX).astype(np.int64)
