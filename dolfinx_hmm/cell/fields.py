"""A cell's fields, element by element, for pictures."""

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.cell.model import CellModel, CellSample
from dolfinx_hmm.fem.fields import Grid, MeanCurrents, MeanFlux, field_arrays
from dolfinx_hmm.materials.points import MaterialPoints, guarded


class CellFields:
    """b, h, j and the loss density, in the cell's axes. Currents that σ_M carries are left out."""

    def __init__(self, model: CellModel) -> None:
        self._model, self._means = model, MeanFlux(model.space)
        self._currents = MeanCurrents(model.space, model.sigma)
        self._smoothing: Array = np.zeros(model.dim)
        if model.smoothing is not None:
            self._smoothing = model.scalars.gradients(model.smoothing, self._currents.conducting)

    def grid(self, sample: CellSample, position: Array) -> Grid:
        model, space, dim = self._model, self._model.space, self._model.dim
        a, b_macro = model.constraints.magnetic @ sample.x, sample.x[-dim:]
        h = np.zeros((len(space.dofs), dim))
        states = sample.laws + [None] * len(model.linear_phases)
        for phase, state in zip(model.phases + model.linear_phases, states, strict=True):
            if state is None:
                b = (phase.flux @ sample.x).reshape(-1, 1, dim)
                values = MaterialPoints(guarded(phase.law.at, position[None]), b.shape).update(b)
            else:
                values = state[:, dim : 2 * dim]
            shares = self._means.shares[phase.elements]
            h[phase.elements] = np.einsum("eq,eqd->ed", shares, values.reshape(*shares.shape, dim))
        rate = model.constraints.electric @ sample.rate
        currents = self._currents(rate, self._smoothing @ sample.rate[-dim:])
        fields = field_arrays(model.formulation, self._means(a) + b_macro, h, *currents)
        if not model.formulation.on_edges:
            x, y = space.mesh.geometry.x[space.vertices, :2].transpose(2, 0, 1)
            fields["a"] = a[space.dofs] + b_macro[0] * y - b_macro[1] * x
        return Grid.of(model.arrays, {k: v[model.input_order] for k, v in fields.items()})
