"""A reduced sheet that needs no training: b is a polynomial across it, taken at Gauss points.

The polynomials are in cosh(k z), where z is the distance from the sheet's middle. That is z² in a
thin sheet, and crowds the points towards the face of a thick one, as the skin effect does. The rule
is Gauss's for the layers' own weights. So with a point for each pair of layers, the polynomials
are the layered sheet itself.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from dolfinx_hmm.arrays import TINY, Array
from dolfinx_hmm.backends.reduced.model import ReducedModel
from dolfinx_hmm.cell.model import CellModel, Reduction
from dolfinx_hmm.linalg.sparse import solve_serial
from dolfinx_hmm.materials.points import least_reluctivity

SAME_DEPTH = 9
"""The digits to which the depths of two layers agree if they mirror each other."""

CROWDING, CROWDED = 0.5, (0.01, 12.0)
"""k is this share of a step's inverse skin depth, since the permeability is seldom its highest.
Times half the thickness, it stays within these bounds."""

GAUGE, REFINEMENTS = 1e-4, 4
"""The weight of the eddy currents and the insulation's flux beside the misfit of b in the sheet;
and the solves that take it out again."""


def _gauss_rule(places: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """The weights of so many points; and their Lagrange polynomials at the places, one a column."""
    root, bordered = np.sqrt(weights), np.diag(np.append(0, places))
    bordered[0, 1:] = bordered[1:, 0] = root
    # This is Lanczos's recurrence for the orthogonal polynomials, in a stable form.
    jacobi, orthogonal = scipy.linalg.hessenberg(bordered, calc_q=True)
    first = slice(1, count + 1)
    nodal = orthogonal[1:, first] @ np.linalg.eigh(jacobi[first, first])[1]
    sums = root @ nodal
    return sums**2, nodal * sums / root[:, None]


class Polynomials:
    """The reduced models of a built-in sheet whose material alone is nonlinear.

    Args:
        model: The layered sheet.
        c: ∂t x ≈ c x − past in a usual step.
        position: Where its law is asked for its highest permeability.

    Attributes:
        most: The points with which they are exact.
        depths: Half of the sheet, in skin depths of such a step.
    """

    def __init__(self, model: CellModel, c: float, position: Array) -> None:
        self.model, (phase,), unit = model, model.phases, np.eye(model.dim)
        self._normal = np.equal(model.formulation.flux_axes, model.formulation.gdim - 1)
        heights = model.space.points[phase.elements, :, -1]
        middles = np.repeat(np.abs(heights.mean(axis=1)), heights.shape[1])
        half, sigma = phase.fraction * model.period[-1] / 2, model.sigma.max()
        nu = np.diag(least_reluctivity(phase.law, position, model.dim))[~self._normal].min()
        self.depths = float(half * np.sqrt(c * sigma / nu))

        z, self._layer = np.unique((middles / half).round(SAME_DEPTH), return_inverse=True)
        places = np.sinh(np.clip(CROWDING * self.depths, *CROWDED) * z / 2) ** 2
        self._places = places / (places[-1] + TINY)
        self._weights = np.bincount(self._layer, phase.weights)
        self.most = len(z)

        self._misfit = phase.stiffness(unit)
        in_gaps = sum(gap.fraction * gap.stiffness(unit) for gap in model.linear_phases)
        self._gauge = GAUGE * (model.mass / (sigma * half**2 + TINY) + in_gaps)
        free = slice(model.size)
        self._solve = solve_serial((self._misfit + self._gauge)[free, free], planar=True)

    def reduction(self, points: int) -> Reduction:
        """Each mode has a given b in the sheet and a given b_M, and the least eddy currents."""
        (phase,), size, dim = self.model.phases, self.model.size, self.model.dim
        weights, shapes = _gauss_rule(self._places, self._weights, min(points, self.most))
        shapes, unit = shapes[self._layer], np.eye(dim)
        # The insulation carries next to none of the flux along the sheet.
        uniform = unit * np.where(self._normal, 1, 1 / phase.fraction)
        along = np.kron(shapes, unit[:, ~self._normal])
        wanted = np.hstack([along, np.tile(uniform, (len(shapes), 1))])
        basis = np.zeros((size + dim, wanted.shape[1]))
        basis[size:, -dim:] = unit
        pull = phase.flux.T @ sp.diags_array(np.repeat(phase.weights, dim)) @ wanted
        for k in range(REFINEMENTS):
            left = pull - self._misfit @ basis - (0 if k else self._gauge @ basis)
            basis[:size] += self._solve(left[:size])
        return Reduction(basis, ((shapes * phase.weights[:, None] / weights).T,), (weights,))

    def reduced(self, points: int) -> ReducedModel:
        return ReducedModel(self.model, self.reduction(points))
