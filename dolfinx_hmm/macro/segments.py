"""Magnets in segments along the depth, whose eddy currents must turn round at their ends.

Take a mode of the Laplacian on a magnet's section, with the eigenvalue k². Over a length l it keeps

    F = 1 − tanh(k l / 2) / (k l / 2)

of the current and the loss that it would have in an endless magnet. That is exact while the eddy
currents are too weak to change the field. Each of the lowest modes gets an unknown, as the constant
has its voltage. All higher ones get the next one's F, as a factor on the conductivity.

Strong currents screen the middle of a segment more than its ends. To the mean field along the
depth, that is an inductor and a resistor side by side, in series with the mode. The voltage across
them is a second unknown.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.fem.meshes import values_everywhere
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.linalg.unknowns import Unknowns
from dolfinx_hmm.parallel import on_root, reduce

MODES = 32
"""The rest holds about a ten-thousandth of a flat magnet's loss in a uniform field."""

SCREENED = 8
"""The modes that get the second unknown. Higher ones are too quick to screen."""

IN_MAGNET = 0.7
"""The magnet's share of the reluctance that its currents' own field meets. It is 0.86 for the
buried magnets of the example, and about a half for short waves on a surface magnet."""

MATCHED_AT = 2
"""The angular frequency at which the inductor and the resistor are right, over the mode's own."""

DENSE = 300
"""Up to so many dofs, all eigenvalues are found at once."""


class Modes(NamedTuple):
    """Unknowns of one magnet. The arrays after `shapes` have an entry for each.

    Attributes:
        name: Of their field in a checkpoint.
        elements: This rank's.
        shapes: On this rank's dofs, one a column. Each has a loss of 1 in those elements.
        mass: Their own, beyond that; and `stiffness` likewise.
        shares: Factors on the shapes, with which the elements have the loss of that mass too.
        apart: Likewise, for a loss that is no part of their currents'.
    """

    name: str
    elements: Indices
    shapes: sp.csr_array
    mass: Array
    stiffness: Array
    shares: Array
    apart: Array


def _kept(waves: np.ndarray, length: float) -> np.ndarray:
    return np.asarray(1 - np.tanh(waves * length / 2) / (waves * length / 2))


def _screening(waves: Array, length: float) -> tuple[Array, Array]:
    """The resistor, and the inductor over an endless mode's time constant."""
    kept = _kept(waves, length)
    rate = 1j * MATCHED_AT / kept
    admittance = 1 / ((1 + rate) / _kept(waves * np.sqrt(1 + rate), length) - rate - 1 / kept)
    return 1 / admittance.real, -1 / (admittance.imag * rate.imag)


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
    space: PotentialSpace,
    dofs: Unknowns,
    elements: Indices,
    sigma: Array,
    length: float,
    permeability: float,
) -> tuple[float, list[Modes]]:
    """For one connected piece: the factor on its conductivity, and its unknowns. Collective.

    `sigma` is that of all this rank's elements.
    """
    curl = space.operator(space.curl[elements], elements)
    weights = (space.weights[elements] * sigma[elements, 0]).repeat(space.formulation.dim)
    mine = np.unique(space.dofs[elements])
    numbers = values_everywhere(dofs.comm, dofs.numbers[mine])
    places = numbers.searchsorted(dofs.numbers[mine])
    spread = sp.csr_array((np.ones(len(mine)), (mine, places)), (space.size, len(numbers)))
    stiffness = dofs.comm.allreduce(spread.T @ (curl.T @ sp.diags_array(weights) @ curl) @ spread)
    mass = dofs.comm.allreduce(spread.T @ space.mass_in(elements, sigma[elements]) @ spread)
    waves, shapes = on_root(dofs.comm, lambda: _lowest(stiffness, mass))
    rest, waves = float(_kept(waves[-1], length)), waves[:-1]
    shapes = spread @ sp.csr_array(shapes[:, :-1] / np.sqrt(rest))
    kept = np.minimum(_kept(waves, length) / rest, 1 - 1e-6)
    none = 0 * kept
    ends = Modes("segments", elements, shapes, kept / (1 - kept), none, 1 / (1 + kept**0.5), none)

    waves = waves[:SCREENED]
    sums = reduce(dofs.comm, [weights.sum() / space.formulation.dim, space.weights[elements].sum()])
    times = IN_MAGNET * permeability * sums[0] / sums[1] / waves**2
    ohms, henries = rest * np.array(_screening(waves, length))
    parts = 1 / ohms, 1 / (henries * times), np.ones(len(waves)), ohms**-0.5
    return rest, [ends, Modes("screening", elements, shapes[:, :SCREENED], *parts)]
