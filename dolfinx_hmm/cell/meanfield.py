"""A cheap nonlinear model of a cell, with one flux density in each nonlinear phase.

It is transformation field analysis. Each nonlinear law is split into its slope at rest and a
remainder τ = h(b) − ν b, taken as uniform in the phase. The rest is linear, and is solved once
on the cell's mesh:

    b_i = A_i b_M − Σ_j Γ_ij τ_j,        h_M = T b_M + Σ_i f_i A_iᵀ τ_i.

For sheets in a slow field this is exact. It only steers waveform relaxation, whose result does
not depend on it.
"""

import numpy as np
import scipy.linalg

from dolfinx_hmm.arrays import Array, inner, matvec, transposed
from dolfinx_hmm.cell.model import CellModel
from dolfinx_hmm.materials.points import MaterialPoints, guarded
from dolfinx_hmm.materials.saturation import safe_length

NEAR_REST = 1e-3
"""The flux density (T) at which a law's slope at rest is taken."""

MAX_ITERATIONS = 60

TOLERANCE = 1e-5
"""On the phases' flux densities. The model only steers, so it need not be tight."""

STATE_TOLERANCE = 1e-10
"""Likewise with a history: it is committed before the last update, which must be negligible."""


class LinearPart:
    """T, A and Γ for one time step from rest, and that step's D and R (see `Sweep`)."""

    def __init__(self, model: CellModel, c: float, position: Array) -> None:
        self.model, self.coefficient, n, dim = model, c, model.size, model.dim
        slopes, jacobian = [], model.stiffness + c * model.mass
        for phase in model.phases:
            rest = MaterialPoints(guarded(phase.law.at, position[None]), (1, dim))
            rest.update(np.full((1, dim), NEAR_REST), 1 / c)
            slopes.append((rest.tangent()[0] + rest.tangent()[0].T) / 2)
            jacobian = jacobian + phase.stiffness(slopes[-1])
        self.slope = scipy.linalg.block_diag(np.zeros((0, 0)), *slopes)
        means = np.vstack([np.zeros((0, n + dim)), *(phase.mean_flux for phase in model.phases)])
        fractions = np.repeat([phase.fraction for phase in model.phases], dim)

        z, solve = model.linear_answer(jacobian)
        self.tangent = z.T @ (jacobian @ z)
        self.concentration = means @ z
        self.upscaling = self.concentration.T * fractions
        self.interaction = means[:, :n] @ solve(means[:, :n].T) * fractions
        mz = c * (model.mass @ z)
        self.pull, w = z.T @ mz, solve(mz[:n])
        self.fading = np.linalg.pinv(self.pull, rtol=1e-6) @ mz[:n].T @ w
        if model.upscaling == "average":
            self.tangent = self.tangent - mz[n:]
            self.pull = self.pull + c * model.eddy_rows[:, :n] @ w - mz[n:]


class MeanField:
    """The model at many points, with their laws' history.

    Args:
        linear: The cell's linear part.
        positions: The macro position of each point.
        means: Where to start, from `CellSolver.phase_means`.
    """

    def __init__(self, linear: LinearPart, positions: Array, means: Array) -> None:
        self._linear, dim = linear, linear.model.dim
        self._laws, fluxes = [], [means[:, :0]]
        for phase in linear.model.phases:
            law = MaterialPoints(guarded(phase.law.at, positions), (len(positions), dim))
            width = dim if law.state is None else law.state.shape[-1]
            mine, means = means[:, :width], means[:, width:]
            law.state = None if law.state is None else mine
            self._laws.append(law)
            fluxes.append(mine[:, :dim])
        self._b = self._committed = np.hstack(fluxes)
        self._tolerance = STATE_TOLERANCE if linear.model.has_history else TOLERANCE
        self._parts = [slice(i * dim, (i + 1) * dim) for i in range(len(self._laws))]

    def answer(self, b: Array) -> tuple[Array, Array]:
        """h_M and its tangent, without the pull of earlier eddy currents."""
        linear = self._linear
        h, tangent = b @ linear.tangent.T, np.broadcast_to(linear.tangent, (*b.shape, b.shape[1]))
        if not self._laws or not len(b):
            return h, tangent
        target, unit = b @ linear.concentration.T, np.eye(len(linear.slope))
        phases = self._b if np.isfinite(self._b).all() else self._committed
        remainder, slope = np.empty_like(phases), np.zeros((*phases.shape, len(unit)))
        for _ in range(MAX_ITERATIONS):
            for law, part in zip(self._laws, self._parts, strict=True):
                remainder[:, part] = law.update(phases[:, part], 1 / linear.coefficient)
                slope[:, part, part] = law.tangent()
            remainder -= phases @ linear.slope.T
            excess = slope - linear.slope
            try:
                inverse = np.linalg.inv(unit + linear.interaction @ excess)
            except np.linalg.LinAlgError:
                return h * np.nan, tangent
            step = matvec(inverse, target - phases - remainder @ linear.interaction.T)
            if not np.abs(step).max() > self._tolerance * np.abs(phases).max():
                break
            length = np.ones(len(b))
            for part in self._parts:
                now, then = phases[:, part], phases[:, part] + step[:, part]
                size, reach = np.sqrt(inner(now, now)), np.sqrt(inner(then, then))
                length = np.minimum(length, safe_length(size, reach))
            phases = phases + length[:, None] * step
        self._b = phases + step
        h = h + (remainder + matvec(excess, step)) @ transposed(linear.upscaling)
        return h, tangent + linear.upscaling @ excess @ inverse @ linear.concentration

    def commit(self) -> None:
        """Keep the last answer's state."""
        self._committed = self._b
        for law in self._laws:
            if law.state is not None and len(self._b):
                law.commit()
