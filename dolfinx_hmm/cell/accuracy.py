"""How far a cell's mesh is from resolving its permeability and its loss.

The estimates are for the linear cell at each law's highest permeability, where both are hardest.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import TINY, Array, inner, matvec
from dolfinx_hmm.cell.model import CellModel
from dolfinx_hmm.fem.formulation import cartesian
from dolfinx_hmm.materials.points import least_reluctivity

SLOW = 1e-3
"""ω μ σ period² of the field that stands for a static one. Its currents still fix the gauge."""

NO_LOSS = 1e-6
"""A direction with under this share of the largest loss has none, such as a sheet's normal."""

COARSE = 5
"""Times the accuracy: the error that is warned of before anything is solved."""


class MeshError(NamedTuple):
    """Relative errors, each the largest over the directions of b."""

    permeability: float
    loss: float

    @classmethod
    def of_halving(cls, coarse: Array, fine: Array) -> "MeshError":
        """From h and the loss, with elements as they are and half as long. That leaves 1/4."""
        return cls(*(4 / 3 * np.abs(coarse - fine) / (fine + TINY)).reshape(2, -1).max(1).tolist())

    def warnings(self, accuracy: float) -> list[str]:
        if not max(self) > COARSE * accuracy:
            return []
        return [
            f"cell's mesh is too coarse. The error may reach {self.permeability:.0%} in the "
            f"permeability and {self.loss:.0%} in the loss. Lower mesh_size or raise layers; in a "
            "mesh of your own, give thin gaps matched elements."
        ]


def mesh_error(model: CellModel, positions: Array, omega: float) -> MeshError:
    """For a cell at some macro positions, in a field of the angular frequency `omega`."""
    space, dim = model.space, model.dim
    nu, stiffness = np.zeros((len(space.dofs), dim, dim)), sp.csr_array(model.mass.shape)
    for phase in model.phases + model.linear_phases:
        nu[phase.elements] = tensor = least_reluctivity(phase.law, positions, dim)
        stiffness += phase.stiffness(tensor)
    mu = np.linalg.inv(nu)
    diffusivity = model.sigma.max(axis=(1, 2)) * mu.max(axis=(1, 2))
    rate = SLOW / (diffusivity.max() * model.period.max() ** 2) if diffusivity.any() else 0.0
    states, _ = model.linear_answer(stiffness + rate * model.mass)

    # A vector potential bounds μ from below, and a scalar one from above. Along z, h is uniform.
    lower, volumes = np.linalg.inv(states.T @ (stiffness @ states)), space.weights.sum(axis=1)
    upper = model.scalars.upper_permeability(mu) if dim > 1 else np.average(mu, 0, volumes)
    permeability = (1 - np.diag(lower) / np.diag(upper)).max()
    loss = 0.0
    if diffusivity.any():
        losses = inner(states.T, (model.mass @ states).T) * model.volume
        divergent, lossy = _divergent_loss(model, states), losses > NO_LOSS * losses.max()
        excess = divergent + omega * _skin_loss(model, states, diffusivity)
        loss = (excess[lossy] / (losses - divergent)[lossy]).max(initial=0)
    return MeshError(max(float(permeability), 0.0), max(float(loss), 0.0))


def _divergent_loss(model: CellModel, states: Array) -> Array:
    """For each state, the loss of the currents that a second-order potential would remove."""
    if not model.formulation.on_edges:
        return np.zeros(model.dim)
    scalars = model.scalars
    laplacian = scalars.laplacian(model.sigma)
    rhs = scalars.divergence(model.sigma) @ (model.constraints.electric @ states)
    if model.smoothing is not None:
        rhs += laplacian @ model.smoothing
    return inner(rhs.T, scalars.solve(laplacian, rhs).T)


def _skin_loss(model: CellModel, states: Array, diffusivity: Array) -> Array:
    """For each state, the error in the loss from the skin effect, for ω = 1.

    b varies along j × b, and is constant in an element. In a sheet, elements of length h make an
    error of (h / δ)² / 12, which is ω μ σ / 2 times the variance of the position in one.
    """
    space, form = model.space, model.formulation
    elements = np.flatnonzero(diffusivity)
    potential, shares = space.sampled_potential(elements)
    offsets = cartesian(space.gauss_points(elements, 2))
    offsets -= np.einsum("eq,eqd->ed", shares, offsets)[:, None]
    volumes, errors = space.weights[elements].sum(axis=1), []
    for state, axis in zip(states.T, form.flux_axes, strict=True):
        e = (potential @ (model.constraints.electric @ state)).reshape(*shares.shape, -1)
        density = inner(matvec(model.sigma[elements, None], e), e)
        across = np.cross(cartesian(e, form.current_axes), np.eye(3)[axis])
        across /= np.linalg.norm(across, axis=-1, keepdims=True) + TINY
        variance = np.einsum("ep,eqp->eq", shares, np.einsum("eqd,epd->eqp", across, offsets) ** 2)
        errors.append((volumes * diffusivity[elements]) @ inner(shares * density, variance) / 2)
    return np.array(errors)
