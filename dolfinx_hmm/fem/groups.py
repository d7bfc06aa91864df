"""Elements and facets that are in several groups. Only the groups that are used can conflict.

Membership is a table with the rows (element or facet, group).
"""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Indices
from dolfinx_hmm.fem.meshes import values_everywhere


def overlaps(comm: MPI.Comm, members: Indices, used: Sequence[int]) -> list[tuple[int, int]]:
    """The pairs of used groups that have a member in common on some rank. Collective."""
    entities, tags = members[np.isin(members[:, 1], used)].T
    groups, columns = np.unique(tags, return_inverse=True)
    shape = (entities.max(initial=0) + 1, len(groups) + 1)
    table = sp.csr_array((np.ones(len(tags)), (entities, columns)), shape)
    common = sp.triu(table.T @ table, 1)
    mine = list(zip(groups[common.row].tolist(), groups[common.col].tolist(), strict=True))
    return sorted({pair for pairs in comm.allgather(mine) for pair in pairs})


def first_groups(members: Indices, used: Sequence[int]) -> Indices:
    """One row for each member of the used groups, in order, with the first of them that has it."""
    members, order = members[np.isin(members[:, 1], used)], np.argsort(used)
    place = order[np.searchsorted(used, members[:, 1], sorter=order)]
    members = members[np.lexsort((place, members[:, 0]))]
    return members[np.unique(members[:, 0], return_index=True)[1]]


def forgotten_group(comm: MPI.Comm, members: Indices, used: Sequence[int]) -> int | None:
    """The smallest group with members that are in no used group, if there is one. Collective."""
    covered = np.isin(members[:, 0], members[np.isin(members[:, 1], used), 0])
    left = values_everywhere(comm, members[~covered, 1]).tolist()
    return min(left, key=lambda tag: comm.allreduce((members[:, 1] == tag).sum()), default=None)
