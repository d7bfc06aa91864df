"""A reduced sheet that needs no training: b is a polynomial across it, taken at Gauss points.

The variable is the linear cell's own profile of b. It is the square of the depth in a thin sheet,
and crowds towards the surface in a thick one, as the skin effect does.
"""

import math

import numpy as np
import scipy.linalg

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.backends.reduced.model import Reduction
from dolfinx_hmm.meso.reduction.modes import LinearCell

FEWEST, POINTS_A_ROOT = 3, 1.6
"""Points in half of a sheet: at least, and for the root of its depth in skin depths of a step."""

SAME_LAYER = 8
"""The digits to which the profile agrees at the Gauss points of one layer."""

ALONG = 1e-6
"""Flux across the sheet has under this share of the profile that flux along it has."""

RANK = 1e-10
"""Singular values below this share of the largest are rounding."""


def _gauss_rule(profile: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """The weights of so many points; and their Lagrange polynomials in the layers, one a column."""
    root = np.sqrt(weights)[:, None]
    scaled = 2 * (profile - profile.min()) / np.ptp(profile) - 1
    orthogonal = np.linalg.qr(root * np.polynomial.legendre.legvander(scaled, count - 1))[0]
    nodal = orthogonal @ np.linalg.eigh(orthogonal.T @ (scaled[:, None] * orthogonal))[1]
    sums = (root * nodal).sum(axis=0)
    return sums**2, nodal * sums / root


def polynomial_sheet(linear: LinearCell, least: int = FEWEST) -> Reduction | None:
    """With at least so many points. None unless it has more layers, of one nonlinear material."""
    if len(linear.model.phases) != 1:
        return None
    model, (phase,) = linear.model, linear.model.phases
    flux, size, dim = phase.flux.toarray(), model.size, model.dim
    fields = (flux @ linear.answer).reshape(-1, dim, dim)
    means = np.average(fields, axis=0, weights=phase.weights)
    profiles = fields - means
    if len(fields) <= least:
        return None
    strengths, directions = np.linalg.eigh(np.einsum("pij,pik->jk", profiles, profiles))
    along = directions[:, strengths > ALONG * strengths[-1]]
    profile = np.abs(along[:, -1] @ fields @ along[:, -1])
    if not np.ptp(profile) > ALONG * profile.max():  # It conducts too little to have one.
        return None
    # Polynomials resolve a layer at the surface with the root of its thinness.
    depths = np.arccosh(profile.max() / max(profile.min(), RANK * profile.max()))
    count = max(least, math.ceil(POINTS_A_ROOT * math.sqrt(depths)))
    if count >= len(np.unique((profile / np.ptp(profile)).round(SAME_LAYER))):
        return None
    weights, shapes = _gauss_rule(profile, phase.weights, count)

    # Each mode has a given b in the sheet and a given b_M, and the least eddy currents with them.
    in_sheet = np.hstack([np.kron(shapes, along), np.tile(means, (len(shapes), 1))])
    b_macro = np.eye(dim, in_sheet.shape[1], in_sheet.shape[1] - dim)
    free = np.linalg.lstsq(flux[:, :size], in_sheet - flux[:, size:] @ b_macro, RANK)[0]
    basis = np.vstack([free, b_macro])
    spare = np.pad(scipy.linalg.null_space(flux[:, :size], RANK), ((0, dim), (0, 0)))
    pull = spare.T @ linear.jacobian
    basis -= spare @ np.linalg.solve(pull @ spare, pull @ basis)
    return Reduction(basis, ((shapes * phase.weights[:, None] / weights).T,), (weights,))
