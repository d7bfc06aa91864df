"""The multipoint constraint between periodic sides whose nodes need not match.

The finer side follows the other in the mean against a dual basis (Wohlmuth, 2000). That keeps the
order of convergence, makes each dof follow a few others only, and with matching nodes just one.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array, Indices, Mask, gauss_rule
from dolfinx_hmm.fem.outline import lengths, nearest_on
from dolfinx_hmm.fem.traces import NODES, edge_basis, edge_points

PIECES, POINTS = 6, 3
"""Of the rule on each edge. The other side's basis has its kinks anywhere within it."""

NEGLIGIBLE = 1e-7
"""A smaller weight is the rounding of coordinates that are meant to match."""

MOST_SUBSTITUTIONS = 3
"""A corner may follow a dof that follows another."""


def side_weights(
    follower: Array,
    leader: Array,
    image: Callable[[Array], Array],
    dofs: tuple[Indices, Indices],
    size: int,
) -> sp.csr_array:
    """The matrix from the leader's dofs to the follower's. `dofs` are those of their edges."""
    (own, theirs), degree = dofs, dofs[0].shape[1] - 1

    def leaders_values(points: Array) -> sp.csr_array:
        edge, share, _ = nearest_on(leader, image(points.reshape(-1, 2)))
        rows = np.arange(len(edge)).repeat(degree + 1)
        entries = edge_basis(share, degree).ravel(), (rows, theirs[edge].ravel())
        return sp.csr_array(entries, (len(edge), size))

    shares, weights = gauss_rule(POINTS)
    shares = (np.arange(PIECES)[:, None] + shares).ravel() / PIECES
    basis, weights = edge_basis(shares, degree), np.tile(weights, PIECES)[:, None] / PIECES
    weighted = weights * basis
    dual = weighted @ np.linalg.solve(basis.T @ weighted, np.diag(weighted.sum(axis=0)))
    values = lengths(follower)[:, None, None] * dual
    points = np.arange(values[..., 0].size).reshape(len(own), -1, 1)
    rows, points = np.broadcast_arrays(own[:, None], points)
    tests = sp.csr_array((values.ravel(), (rows.ravel(), points.ravel())), (size, points.max() + 1))
    means = tests @ leaders_values(edge_points(follower, shares))

    # A line's ends take their partner's value, since other boundaries meet there.
    is_end = np.bincount(own[:, :2].ravel(), minlength=size)[own[:, :2]] == 1
    ends = own[:, :2][is_end]
    picks = sp.csr_array((np.ones(len(ends)), (ends, np.arange(len(ends)))), (size, len(ends)))
    inner = sp.diags_array(1.0 * ~np.isin(np.arange(size), ends))
    at_ends = leaders_values(edge_points(follower, NODES[:2])[is_end])
    found = sp.csr_array(inner @ means + picks @ at_ends)
    for least in (0.0, NEGLIGIBLE):  # Each row sums to 1, before and after its rounding is dropped.
        found.data *= np.abs(found.data) > least
        found.eliminate_zeros()
        found.data /= found.sum(axis=1).repeat(np.diff(found.indptr))
    return found


def resolved_ties(sides: Sequence[sp.csr_array], fixed: Mask) -> tuple[sp.csr_array, Mask]:
    """The matrix from the free dofs to all, and which are not free. `sides` have their signs."""
    ties, tied = sp.csr_array((len(fixed),) * 2), np.zeros(len(fixed), dtype=bool)
    for weights in sides:
        # A node on the axis is its own partner: it is free, or with the other sign it is zero.
        itself = weights.diagonal()
        new = (np.diff(weights.indptr) > 0) & ~(tied | fixed) & (itself < 1 - NEGLIGIBLE)
        scale = sp.diags_array(np.divide(1, 1 - itself, out=0 * itself, where=new))
        ties, tied = ties + scale @ (weights - sp.diags_array(itself)), tied | new
    ties = ties + sp.diags_array(1.0 * ~tied)
    for _ in range(MOST_SUBSTITUTIONS):
        ties = ties @ ties
    ties = sp.csr_array(ties)
    ties.eliminate_zeros()
    return ties, tied
