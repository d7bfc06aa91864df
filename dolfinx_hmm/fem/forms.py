"""The weak problem, written once for the device and for the cell.

Find a such that, for all v,

    (σ ∂t a, v) + (h(curl a), curl v) + <n × h, v> − (j, v) = 0.

The device's h is a material law or the answer of a cell. The cell has neither boundary nor
source term: it is driven through the constraint a = P α + Y b_M. In both, h and ∂h/∂b are known
at the quadrature points only.
"""

from dolfinx.fem import FunctionSpace
from ufl import FacetNormal, Form, Measure, TestFunction, TrialFunction, dot, inner
from ufl.core.expr import Expr

from dolfinx_hmm.fem.formulation import Formulation


class WeakForms:
    """The terms of the weak problem in one formulation and function space."""

    def __init__(self, formulation: Formulation, space: FunctionSpace) -> None:
        a, v = TrialFunction(space), TestFunction(space)
        self.a, self.curl_a = formulation.vector(a), formulation.curl(a)
        self.v, self.curl_v = formulation.vector(v), formulation.curl(v)
        self.n = FacetNormal(space.mesh)
        self.cross = formulation.cross

    def eddy_currents(self, sigma: Expr, dx: Measure) -> Form:
        return inner(dot(sigma, self.a), self.v) * dx

    def magnetic_force(self, h: Expr, dx: Measure) -> Form:
        return inner(h, self.curl_v) * dx

    def magnetic_jacobian(self, dh_db: Expr, dx: Measure) -> Form:
        return inner(dot(dh_db, self.curl_a), self.curl_v) * dx

    def source(self, j: Expr, dx: Measure) -> Form:
        return inner(j, self.v) * dx

    def tangential_field(self, h: Expr, ds: Measure) -> Form:
        return -inner(self.cross(self.n, h), self.v) * ds
