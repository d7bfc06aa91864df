"""The weak problem, written once for the device and for the cell.

Find a such that, for all v,

    (σ ∂t a, v) + (h(curl a), curl v) + <n × h, v> − (j, v) = 0.

The device's h is a material law or the answer of a cell. The cell has neither boundary nor
source term: it is driven through the constraint a = P α + Y b_M. In both, h and ∂h/∂b are known
at the quadrature points only.
"""

import numpy as np
import ufl
from dolfinx.fem import Function, FunctionSpace
from ufl import Form, Measure, dot, grad, inner
from ufl.core.expr import Expr

from dolfinx_hmm.fem.formulation import Formulation


class Flat:
    """The unknown is the potential itself, and the mesh is the body."""

    volume: Expr = 1
    """The body's, for a unit of the mesh's."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation

    def potential(self, u: Expr) -> Expr:
        return self._formulation.vector(u)

    def curl(self, u: Expr) -> Expr:
        return self._formulation.curl(u)

    def swept(self, integrand: Expr, *, on_facets: bool) -> Expr:
        """What the mesh's measure must integrate, for the body's integral."""
        return integrand


class Revolved(Flat):
    """The unknown is the flux Φ = 2π r a through the circle of radius r.

    Elements are straight in the plane of that circle's area S = π r² and of y. There they hold
    both a uniform field and the field-free space around a core exactly; a or Φ that is linear in
    r would miss one of them.
    """

    def __init__(self, formulation: Formulation, space: FunctionSpace) -> None:
        super().__init__(formulation)
        self._area = Function(space)
        self._area.interpolate(lambda x: np.pi * x[0] ** 2)
        self._area.x.scatter_forward()
        self._circle, self.volume = 2 * ufl.sqrt(np.pi * self._area), self._area.dx(0)

    def potential(self, u: Expr) -> Expr:
        return super().potential(u / self._circle)

    def curl(self, u: Expr) -> Expr:
        axial = u.dx(0) / self.volume
        return ufl.as_vector([(axial * self._area.dx(1) - u.dx(1)) / self._circle, axial])

    def swept(self, integrand: Expr, *, on_facets: bool) -> Expr:
        if on_facets:  # On the axis a is 0 / 0.
            return ufl.conditional(self._area > 0, integrand * self._circle, 0)
        return integrand * self.volume


class WeakForms:
    """The terms of the weak problem in one formulation and function space."""

    def __init__(self, formulation: Formulation, space: FunctionSpace) -> None:
        body = Revolved(formulation, space) if formulation.revolved else Flat(formulation)
        self.body = body
        a, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        self.a, self.curl_a = body.potential(a), body.curl(a)
        self.v, self.curl_v = body.potential(v), body.curl(v)
        self.volume = body.volume
        self.n = ufl.FacetNormal(space.mesh)
        self.cross = formulation.cross
        # v times the length of a current's path for a unit of the mesh: Φ, if it is revolved.
        self.linked = formulation.vector(v)

    def eddy_currents(self, sigma: Expr, dx: Measure, rate: Expr | None = None) -> Form:
        """With no `rate`, it is the bilinear form."""
        return inner(dot(sigma, self.a if rate is None else rate), self.v) * self.volume * dx

    def magnetic_force(self, h: Expr, dx: Measure) -> Form:
        return inner(h, self.curl_v) * self.volume * dx

    def magnetic_jacobian(self, dh_db: Expr, dx: Measure) -> Form:
        return inner(dot(dh_db, self.curl_a), self.curl_v) * self.volume * dx

    def source(self, j: Expr, dx: Measure) -> Form:
        return inner(j, self.linked) * dx

    def tangential_field(self, h: Expr, ds: Measure) -> Form:
        return -inner(self.cross(self.n, h), self.linked) * ds


def conduction(tensor: Expr, field: Expr, q: Expr, dx: Measure) -> Form:
    """The weak divergence of a tensor times a field, for the scalar test function q."""
    return inner(dot(tensor, field), grad(q)) * dx
