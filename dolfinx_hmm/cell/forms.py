"""The cell's weak problem, for users to read and to assemble."""

import numpy as np
import ufl
from dolfinx.fem import Constant, Function, FunctionSpace

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.cell.model import CellModel
from dolfinx_hmm.materials.points import MaterialPoints, guarded


def _function(space: FunctionSpace, dofs: Array) -> Function:
    function = Function(space)
    function.x.array[:] = dofs
    return function


class CellForms:
    """The cell's problem, per unit volume. Its state x is periodic unknowns, and then b_M.

    The dofs of a are `periodic` x, and those of the potential whose rate is −e are `electric` x.
    A solution makes the first `size` entries of this sum of assembled forms zero:

        periodicᵀ magnetic + electricᵀ eddy.

    Attributes:
        space: That of a, on a mesh of this rank alone, whose centre is the origin.
        size: The number of periodic unknowns.
        periodic: The multipoint constraint, with the gauge, as a SciPy matrix.
        electric: It adds the conductors' voltages, and the potential of the uniform field b_M.
        a: The periodic part of the potential.
        rate: ∂t of the whole potential, in the conductors.
        b_M: The mean flux density.
        b_M_rate: Its rate.
        b: curl a + b_M.
        h: At the Gauss points.
        dh_db: Likewise.
        sigma: The conductivity of each element.
        magnetic: (h, curl v).
        eddy: (σ ∂t a, v).
        magnetic_jacobian: The derivative of the first by a.
        eddy_jacobian: That of the second by the rate.
        h_M: A functional for each component of the field that the device gets.
    """

    def __init__(self, model: CellModel) -> None:
        self._model = model
        space, weak, dim = model.space, model.space.forms, model.dim
        self.space = space.space
        self.size = model.size
        self.periodic = model.constraints.magnetic
        self.electric = model.constraints.electric
        self.a = Function(self.space, name="a")
        self.rate = Function(self.space, name="rate")
        self.b_M = Constant(space.mesh, np.zeros(dim))
        self.b_M_rate = Constant(space.mesh, np.zeros(dim))
        self.b = weak.body.curl(self.a) + self.b_M
        self.h, self._h = space.coefficient((dim,))
        self.dh_db, self._dh_db = space.coefficient((dim, dim))
        self.sigma = space.piecewise(model.sigma)

        at_gauss_points = ufl.dx(domain=space.mesh, degree=space.quadrature_degree)
        dx = ufl.dx(domain=space.mesh, degree=2 if space.simplex or model.smoothing is None else 4)
        per_volume = Constant(space.mesh, 1 / model.volume)
        minus_e = weak.body.potential(self.rate)
        self.h_M = []
        uniform = []
        for k, dofs in enumerate(self.electric[:, self.size :].toarray().T):
            uniform.append(weak.body.potential(_function(self.space, dofs)))
            if model.smoothing is not None:
                gradient = ufl.grad(_function(model.scalars.space, model.smoothing[:, k]))
                uniform[k] += gradient
                minus_e += self.b_M_rate[k] * gradient
        self.magnetic = per_volume * weak.magnetic_force(self.h, at_gauss_points)
        self.eddy = per_volume * weak.eddy_currents(self.sigma, dx, minus_e)
        self.magnetic_jacobian = per_volume * weak.magnetic_jacobian(self.dh_db, at_gauss_points)
        self.eddy_jacobian = ufl.derivative(self.eddy, self.rate)
        for k, potential in enumerate(uniform):
            field = self.h[k] * at_gauss_points
            if model.upscaling == "power_balance":
                field += ufl.inner(ufl.dot(self.sigma, minus_e), potential) * dx
            self.h_M.append(per_volume * field)

    def assign(self, x: Array, rate: Array, position: Array | None = None, dt: float = 1.0) -> None:
        """Give everything its values for a state and its rate.

        h comes from the laws at a `position` in the device. One with memory takes a step of `dt`
        seconds from rest.
        """
        model = self._model
        self.a.x.array[:] = self.periodic @ x
        self.rate.x.array[:] = self.electric @ rate
        self.b_M.value = x[self.size :]
        self.b_M_rate.value = rate[self.size :]
        where = np.zeros((1, model.arrays.gdim)) if position is None else np.atleast_2d(position)
        for phase in model.phases + model.linear_phases:
            b = (phase.flux @ x).reshape(-1, 1, model.dim)
            law = MaterialPoints(guarded(phase.law.at, where), b.shape)
            self._h[phase.elements] = law.update(b, dt).reshape(-1, *self._h.shape[1:])
            self._dh_db[phase.elements] = law.tangent().reshape(-1, *self._dh_db.shape[1:])
