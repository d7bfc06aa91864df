"""The device's weak problem, for users to read and to assemble."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

import dolfinx
import numpy as np
from dolfinx.fem import Constant, Function

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.device.boundaries import TangentialH
from dolfinx_hmm.device.variables import Variables
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.space import PotentialSpace

if TYPE_CHECKING:
    from dolfinx_hmm.device.problem import Problem


class Solved(Protocol):
    """A `Result`."""

    functions: dict[str, Function]
    coefficients: Mapping[str, Array]


class DeviceForms(Variables):
    """Find a such that, for all v, with the user's `terms`,

        (σ (∂t a + grad u), v) + (h, curl v) + <n × h, v> − (j, v) + terms = 0.

    Its functions are zero, but for σ, until you fill them or call `assign`. Collective.

    Attributes:
        space: That of a.
        residual: The left-hand side.
        jacobian: Its derivative by a in a time step, where ∂h/∂b is `dh_db`.
        bcs: The flux-parallel boundaries, and the axis.
        h: At the Gauss points. In a region with a cell it is h_M.
        dh_db: Likewise.
        points: Their positions, shape (this rank's elements, points, gdim).
        sigma: The conductivity of each element. In a region with a cell it is σ_M.
        grad_u: What keeps a conductor's net current at zero, or lets currents stay within sheets.
        j: The windings' current density.
        tangential_h: The field on each boundary that has one, by tag.
        gap_force: What no form can say: this rank's part of the residual from the air of a
            machine's gap and beyond an open boundary.
    """

    def __init__(self, problem: "Problem") -> None:
        problem.sample_fields()
        form = problem.formulation
        space = PotentialSpace(problem.mesh, form, problem.degree, problem.quadrature_degree)
        super().__init__(problem, space.space)
        self.space = space.space
        self.points = space.points
        self.bcs = [dolfinx.fem.dirichletbc(Function(self.space), problem.fixed_dofs(self.space))]
        self._piecewise = space.piecewise
        self.sigma = space.piecewise(problem.conductivities())
        self.h, _ = space.coefficient((form.dim,))
        self.dh_db, _ = space.coefficient((form.dim, form.dim))
        self.grad_u, _ = space.coefficient((len(form.current_axes),), 2 * space.degree)
        self.j, _ = space.coefficient((len(form.current_axes),), 2 * space.degree)
        self.tangential_h = {
            tag: Constant(self.mesh, np.zeros(form.dim))
            for tag, boundary in problem.boundaries.items()
            if isinstance(boundary, TangentialH)
        }
        self.gap_force: Array = np.zeros(space.size)

        weak = self._weak
        at_gauss_points = self.dx(degree=space.quadrature_degree)
        dx = self.dx(degree=2 * space.degree)
        minus_e = weak.body.potential(self.unknown_rate) + self.grad_u
        self.residual = weak.eddy_currents(self.sigma, dx, minus_e)
        self.residual += weak.magnetic_force(self.h, at_gauss_points) - weak.source(self.j, dx)
        for tag, h in self.tangential_h.items():
            self.residual -= weak.tangential_field(h, self.ds(tag, degree=2 * space.degree))
        self.residual = sum(self.terms(), self.residual)
        self.jacobian = weak.magnetic_jacobian(self.dh_db, at_gauss_points)
        self.jacobian += self.step_jacobian(self.residual)

    def assign(self, result: Solved) -> None:
        """Give everything its values in the last step of a run of this problem. Collective."""
        if not result.coefficients or result.functions["a"].function_space.mesh is not self.mesh:
            raise InputError("assign needs a Result that solve has just computed on this mesh.")
        values = result.coefficients
        for name in ("unknown", "unknown_rate", "h", "dh_db", "grad_u", "j"):
            getattr(self, name).x.array[: values[name].size] = values[name].ravel()
        self.sigma.x.array[:] = self._piecewise(values["sigma"]).x.array
        self.t.value = values["t"]
        self.c.value = values["c"]
        for constant, h in zip(self.tangential_h.values(), values["tangential_h"], strict=True):
            constant.value = h
        self.gap_force = values["gap_force"]
