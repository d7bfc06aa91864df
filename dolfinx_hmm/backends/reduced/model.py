"""A cell problem projected on a few modes, with its laws at a few Gauss points."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from dolfinx_hmm.cell.model import CellModel, CellSample, Phase, Reduction
from dolfinx_hmm.materials.core import is_compiled


class ReducedModel(CellModel):
    """One more cell model: a Galerkin projection, so it keeps the power balance.

    Its mesh and what follows from that are the `exact` model's.
    """

    reduction: Reduction

    def __init__(self, exact: CellModel, reduction: Reduction) -> None:
        self._exact, self.reduction, basis, dim = exact, reduction, reduction.basis, exact.dim
        self.formulation, self.dim, self.upscaling = exact.formulation, dim, exact.upscaling
        self.period, self.examples, self.scalar_potential = exact.period, exact.examples, False
        self.size, self.phases = basis.shape[1] - dim, []
        self.mass = sp.csr_array(basis.T @ (exact.mass @ basis))
        self.stiffness = sp.csr_array(basis.T @ (exact.stiffness @ basis))
        rules = zip(exact.phases, reduction.points, reduction.weights, strict=True)
        for phase, points, weights in rules:
            if points.ndim > 1:
                flux = sp.kron(sp.csr_array(points), np.eye(dim), format="csr") @ phase.flux
            else:
                flux = phase.flux[(dim * points[:, None] + np.arange(dim)).ravel()]
            self.phases.append(Phase(phase.law, points, weights, sp.csr_array(flux @ basis)))
        self.eddy_rows = exact.eddy_rows @ basis  # Its own b_M modes are not uniform.
        self.is_compiled = reduction.is_polynomial and is_compiled(self.phases[0].law)

    @property
    def exact(self) -> CellModel:
        return self._exact

    def lifted(self, sample: CellSample) -> CellSample:
        """On the exact cell's mesh. A law's state is the chosen point's with the nearest b."""
        x, laws = self.reduction.basis @ sample.x, []
        for phase, state in zip(self.exact.phases, sample.laws, strict=True):
            if state is not None:
                b = (phase.flux @ x).reshape(-1, self.dim)
                state = state[KDTree(state[:, : self.dim]).query(b)[1]]
            laws.append(state)
        return CellSample(x, self.reduction.basis @ sample.rate, laws)
