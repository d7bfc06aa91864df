"""The nodal spaces in which AMS corrects a field on edge elements (Hiptmair and Xu, 2007)."""

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from dolfinx_hmm.arrays import Indices, Mask
from dolfinx_hmm.fem.divergence import Gradients
from dolfinx_hmm.linalg.multigrid import EdgeMaps
from dolfinx_hmm.linalg.unknowns import Unknowns

SECOND_MOMENT = 3**0.5 / 6
"""Of a linear function that rises by 1 along an edge, with the orthonormal Legendre polynomial."""


def _numbered(*parts: tuple[Unknowns, Mask]) -> tuple[Indices, int]:
    """Global numbers for the marked entries, and -1 for others; and how many this rank owns."""
    counts = [int(kept[unknowns.owned].sum()) for unknowns, kept in parts]
    first, numbers = parts[0][0].comm.exscan(sum(counts)) or 0, []
    for (unknowns, kept), count in zip(parts, counts, strict=True):
        numbers.append(np.where(kept, unknowns.spread(np.cumsum(kept[unknowns.owned]) + first), 0))
        first += count
    return np.concatenate(numbers).astype(np.int64) - 1, sum(counts)


def interpolations(gradients: Gradients, *, bubbles: bool) -> list[sp.coo_array]:
    """From each component of a nodal vector field to the dofs, and then to the bubbles.

    They keep their zeros: hypre can mend a node with a zero diagonal, but not one with no entry.
    """
    difference, found = gradients.matrix.tocoo(), []
    for x in gradients.positions.T[: gradients.space.formulation.gdim]:
        along = (difference @ x)[difference.row]
        moments = [along / 2, SECOND_MOMENT * along * difference.data][: 1 + bubbles]
        blocks = [sp.coo_array((m, difference.coords), difference.shape) for m in moments]
        found.append(sp.vstack(blocks, format="coo"))
    return found


def edge_maps(gradients: Gradients, unknowns: Unknowns, fixed: Mask) -> EdgeMaps:
    """Bubbles are gradients themselves, so they stand beside the nodes. Collective."""
    nodes, size = gradients.nodes, gradients.space.size
    bubbles = unknowns.size > size
    # The ranks that share an edge each give a part of its row.
    held = np.tile(np.diff(gradients.matrix.indptr) > 0, 1 + bubbles)
    shares = ~fixed / unknowns.assembled(1.0 * held)

    free_bubbles = ~fixed & (np.arange(unknowns.size) >= size)
    own = np.flatnonzero(free_bubbles)
    # hypre takes one work vector for all four maps, so they must have the same columns.
    columns, owned = _numbered((nodes, np.ones(nodes.size, dtype=bool)), (unknowns, free_bubbles))

    def distributed(from_nodes: sp.coo_array, from_bubbles: float) -> PETSc.Mat:
        rows, matrix = np.append(from_nodes.row, own), PETSc.Mat().create(unknowns.comm)
        matrix.setSizes(((len(unknowns.owned), None), (owned, None)))
        matrix.setType("aij")
        pattern = unknowns.numbers[rows], columns[np.append(from_nodes.col, nodes.size + own)]
        matrix.setPreallocationCOO(*(part.astype(PETSc.IntType) for part in pattern))
        matrix.setValuesCOO(shares[rows] * np.append(from_nodes.data, from_bubbles * held[own]))
        return matrix

    gradient = gradients.matrix.tocoo(copy=True)
    gradient.data *= ~gradients.outlets[gradient.col]
    parts = interpolations(gradients, bubbles=bubbles)
    return EdgeMaps(distributed(gradient, 1), [distributed(part, 0) for part in parts])
