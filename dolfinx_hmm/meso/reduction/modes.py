"""The modes of a reduced cell: a proper orthogonal decomposition of exact cells' states."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from dolfinx_hmm.arrays import TINY, Array
from dolfinx_hmm.cell.model import CellModel
from dolfinx_hmm.materials.points import least_reluctivity
from dolfinx_hmm.meso.reduction.replay import Replay

NOISE = 1e-7
"""A mode that is this much weaker than the states is their rounding."""

WEAK_CELL = 0.3
"""A cell's snapshots are scaled up as if it had at least this share of the strongest's field."""


class LinearCell:
    """The cell with its laws' least reluctivity, in a step with ∂t x ≈ c x − past.

    Attributes:
        answer: Its state for a unit of each component of b_M.
        softness: The inverse square root of its ∂h_M/∂b_M.
    """

    def __init__(self, model: CellModel, c: float, position: Array) -> None:
        self.model = model
        self.stiffness = model.stiffness
        for phase in model.phases:
            nu = least_reluctivity(phase.law, position, model.dim)
            self.stiffness = self.stiffness + phase.stiffness(nu)
        jacobian = sp.csr_array(self.stiffness + c * model.mass)
        self.answer, _ = model.linear_answer(jacobian)
        values, vectors = np.linalg.eigh(self.answer.T @ (jacobian @ self.answer))
        self.softness: Array = vectors / np.sqrt(values) @ vectors.T


def principal(gram: Array, most: int) -> tuple[Array, Array]:
    """The largest singular values, and the combinations of snapshots that are their vectors."""
    first = max(len(gram) - most, 0)
    squares, vectors = scipy.linalg.eigh(gram, subset_by_index=(first, len(gram) - 1))
    sizes = np.sqrt(np.maximum(squares[::-1], TINY))
    return sizes, vectors[:, ::-1] / sizes


def _energies(matrix: sp.csr_array, x: Array) -> Array:
    return np.asarray(np.abs(np.einsum("ns,ns->s", x, matrix @ x)))


def find_modes(linear: LinearCell, replays: list[Replay], most: int) -> tuple[Array, Array]:
    """What the linear answer leaves of the states and their rates: its modes, and their strengths.

    The norm gives the field's energy and the eddy loss equal weight.
    """
    model, answer, columns = linear.model, linear.answer, []
    states = [replay.states.transpose(1, 2, 0) for replay in replays]  # x, cell, step
    rates = [replay.rates.transpose(1, 2, 0) for replay in replays]
    flat = [part.reshape(len(answer), -1) for part in states]
    sizes = [max(_energies(m, x).max() for x in flat) for m in (linear.stiffness, model.mass)]
    norm = sp.csr_array(linear.stiffness / (sizes[0] + TINY) + model.mass / (sizes[1] + TINY))
    for parts in (states, rates):
        flat = [part.reshape(len(answer), -1) for part in parts]
        peaks = [
            np.sqrt(_energies(norm, x)).reshape(part.shape[1:]).max(axis=1)
            for x, part in zip(flat, parts, strict=True)
        ]
        floor = WEAK_CELL * max(peak.max() for peak in peaks) + TINY
        for part, peak in zip(parts, peaks, strict=True):
            x = (part / np.maximum(peak, floor)[:, None]).reshape(len(answer), -1)
            columns.append(x - answer @ x[model.size :])
    snapshots = np.hstack(columns) / np.sqrt(sum(part.shape[1] for part in columns))
    if snapshots.shape[1] > len(snapshots):  # The same modes from fewer columns.
        snapshots = np.linalg.qr(snapshots.T, mode="r").T
    strengths, weights = principal(snapshots.T @ (norm @ snapshots), min(most, model.size))
    modes = snapshots @ weights[:, strengths > NOISE]
    modes[model.size :] = 0
    # As large as the linear answer, so that single precision serves both.
    return modes * np.sqrt(_energies(norm, answer).min()), strengths[strengths > NOISE]
