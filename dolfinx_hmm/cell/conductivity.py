"""σ_M, the conductivity that the device sees."""

import numpy as np

from dolfinx_hmm.arrays import Array, Mask
from dolfinx_hmm.cell.conductors import Conductors, find_conductors, input_ends, periodic_gradient
from dolfinx_hmm.fem.periodic import PeriodicMap
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.linalg.sparse import solve_serial

LINEAR_CONTRAST = 1e-8
"""Insulation that is weaker than this, relative to the best conductor, holds a grain's potential
by less than rounding. σ_M is linear in its conductivity there, and is interpolated."""

ROUNDING = 1e-12
"""Entries of σ_M below this share of the largest would pass for a conductor, and are dropped."""


class EffectiveConductivity:
    """The cell problem for χ. Tensors are 3 × 3.

    Args:
        space: The cell's space.
        points: Its vertices.
        nodes: Their periodic map.
        sigma: The conductivity of each element.
        weak: The elements of insulation that conducts.

    Attributes:
        whole: σ_M. Out of plane it is ⟨σ⟩, as if the ends of all conductors were joined.
        leak: The part of that which is due to the insulation.
        bulk: The part that flows in a body that is connected in all directions, and so does not
            depend on how the ends of wires or sheets are joined.
    """

    def __init__(
        self, space: PotentialSpace, points: Array, nodes: PeriodicMap, sigma: Array, weak: Mask
    ) -> None:
        self._space, self._points, self._nodes = space, points, nodes
        self._vertices = np.asarray(space.mesh.geometry.input_global_indices)[space.vertices]
        strong, feeble = sigma * ~weak[:, None, None], sigma * weak[:, None, None]
        insulated, self.leak = self._solve(strong), np.zeros((3, 3))
        if weak.any():
            boost = max(LINEAR_CONTRAST * float(strong.max() / feeble.max()), 1.0)
            self.leak = (self._solve(strong + boost * feeble) - insulated) / boost
        self.whole = _cleaned(insulated + self.leak)
        if space.formulation.on_edges:
            self.bulk = self.whole if self._everywhere(strong).any() else _cleaned(self.leak)
        else:
            # Currents along z pass from no conductor to another, so each counts by itself.
            connected = self._everywhere(strong) | self._everywhere(feeble)
            self.bulk = self._solve(sigma * connected[:, None, None])

    def _conductors(self, sigma: Array) -> tuple[Mask, Conductors]:
        conducting = sigma.any(axis=(1, 2))
        return conducting, find_conductors(self._points, self._vertices[conducting], self._nodes)

    def _everywhere(self, sigma: Array) -> Mask:
        """The elements of conductors that have no end in any direction."""
        conducting, conductors = self._conductors(sigma)
        endless = np.flatnonzero(conductors.reach == 3)
        return conducting & np.isin(conductors.label[self._vertices[:, 0]], endless)

    def _solve(self, sigma: Array) -> Array:
        space, form, tensor = self._space, self._space.formulation, np.zeros((3, 3))
        if not sigma.any():
            return tensor
        conducting, conductors = self._conductors(sigma)
        if not conductors.endless.any():
            return tensor
        mass, field = space.mass(sigma) / space.weights.sum(), space.directions
        if form.on_edges:
            edges = np.unique(space.dofs[conducting])
            gradient = periodic_gradient(input_ends(space), edges, self._nodes, conductors)
            solve = solve_serial(gradient.T @ mass @ gradient, planar=form.gdim == 2)
            field = field - gradient @ solve(gradient.T @ (mass @ field))
        tensor[np.ix_(form.current_axes, form.current_axes)] = field.T @ (mass @ field)
        # Where no conductor goes on, what is left is rounding.
        reach = conductors.endless.sum(axis=0)
        reach = np.linalg.pinv(reach, rtol=1e-9) @ reach
        return _cleaned(reach @ tensor @ reach)


def _cleaned(tensor: Array) -> Array:
    return np.where(np.abs(tensor) > ROUNDING * np.abs(tensor).max(), (tensor + tensor.T) / 2, 0.0)
