"""Magnets in segments along the depth, whose eddy currents must turn round at their ends.

Take a mode of the Laplacian on a magnet's section, with the eigenvalue k². Over a length l it keeps

    F = 1 − tanh(k l / 2) / (k l / 2)

of the current and the loss that it would have in an endless magnet. That is exact while the eddy
currents are too weak to change the field. Each of the lowest modes gets an unknown, as the constant
has its voltage. All higher ones get the next one's F, as a factor on the conductivity.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.linalg.unknowns import Unknowns
from dolfinx_hmm.parallel import on_root

MODES = 32
"""The rest holds about a ten-thousandth of a flat magnet's loss in a uniform field."""

DENSE = 300
"""Up to so many dofs, all eigenvalues are found at once."""


class Modes(NamedTuple):
    """Of one magnet.

    Attributes:
        elements: This rank's.
        shapes: On this rank's dofs, one a column. Their loss in an endless magnet would be 1.
        kept: Each one's F, over that of the `rest`.
    """

    elements: Indices
    shapes: sp.csr_array
    kept: Array
    rest: float


def _lowest(stiffness: sp.csr_array, mass: sp.csr_array) -> tuple[Array, Array]:
    """The wave numbers and the shapes, but for the constant."""
    if (size := mass.shape[0]) <= DENSE:
        squares, shapes = scipy.linalg.eigh(stiffness.toarray(), mass.toarray())
    else:
        shift = -stiffness.trace() / mass.trace() / size
        squares, shapes = eigsh(stiffness, MODES + 2, mass, shift, v0=np.sin(np.arange(size)))
    order = np.argsort(squares)[1 : MODES + 2]
    return np.sqrt(squares[order]), shapes[:, order]


def magnet_modes(
    space: PotentialSpace, dofs: Unknowns, elements: Indices, sigma: Array, length: float
) -> Modes:
    """Of one connected piece. `sigma` is that of all this rank's elements. Collective."""
    alone = np.zeros_like(sigma)
    alone[elements] = sigma[elements]
    curl = space.operator(space.curl[elements], elements)
    weights = (space.weights[elements] * sigma[elements, 0]).repeat(space.formulation.dim)
    mine = np.unique(space.dofs[elements])
    numbers = np.unique(np.concatenate(dofs.comm.allgather(dofs.numbers[mine])))
    places = numbers.searchsorted(dofs.numbers[mine])
    spread = sp.csr_array((np.ones(len(mine)), (mine, places)), (space.size, len(numbers)))
    stiffness, mass = (
        dofs.comm.allreduce(spread.T @ matrix @ spread)
        for matrix in (curl.T @ sp.diags_array(weights) @ curl, space.mass(alone))
    )
    waves, shapes = on_root(dofs.comm, lambda: _lowest(stiffness, mass))
    kept = 1 - np.tanh(waves * length / 2) / (waves * length / 2)
    shapes = spread @ sp.csr_array(shapes[:, :-1] / np.sqrt(kept[-1]))
    return Modes(elements, shapes, np.minimum(kept[:-1] / kept[-1], 1 - 1e-6), float(kept[-1]))
