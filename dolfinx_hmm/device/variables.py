"""What a user's terms and outputs are written in, and the checks of what they return."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import ufl
from dolfinx.fem import Constant, Function, FunctionSpace
from ufl.constantvalue import Zero
from ufl.core.expr import Expr

from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.forms import WeakForms
from dolfinx_hmm.fem.meshes import values_everywhere
from dolfinx_hmm.materials.points import guarded
from dolfinx_hmm.parallel import collectively

if TYPE_CHECKING:
    from dolfinx_hmm.device.problem import Problem

type FormMaker = Callable[["Variables"], ufl.Form]
type Integrals = tuple[ufl.Integral, ...]

SOME_TIMES = (1e-9 * np.e, 1e3 * np.pi)
"""In seconds: one before and one after all that happens, and in step with no waveform."""


def _integrals(form: object, arguments: tuple[ufl.Argument, ...]) -> Integrals:
    if not isinstance(form, ufl.Form):
        raise InputError(
            f"It must return a UFL form, and returns a {type(form).__name__}. Multiply an "
            "expression by f.dx or f.ds."
        )
    if arguments and all(isinstance(i.integrand(), Zero) for i in form.integrals()):
        return ()
    found = form.arguments()
    if len(found) != len(arguments):
        advice = "An output has neither f.v nor f.curl_v."
        if arguments:
            advice = "Write it in f.a, f.rate and f.b, with one factor f.v or f.curl_v."
        raise InputError(f"Its form has rank {len(found)}, not {len(arguments)}. {advice}")
    if found != arguments:
        raise InputError("Its test function is not the device's. Use f.v or f.curl_v.")
    try:
        expanded = ufl.algorithms.apply_algebra_lowering.apply_algebra_lowering(form)
        ufl.algorithms.check_arities.check_form_arity(expanded, arguments)
    except ufl.algorithms.check_arities.ArityMismatch:
        raise InputError("Each of its summands needs one factor f.v or f.curl_v.") from None
    return form.integrals()


class Variables:
    """The device's unknowns in UFL. A term or an output is a function of this object. Collective.

    Out of plane `a`, `rate` and `v` are scalars. `b` and `curl_v` are always vectors. A rotor's
    coordinates and components are those of its drawing.

    Attributes:
        a: The vector potential.
        rate: ∂t a.
        b: The flux density, curl a.
        v: The test function.
        curl_v: Its curl.
        t: The time, a UFL `Constant`.
        x: The position.
        dx: The measure of the elements. `dx(tag)` is that of a group.
        ds: Likewise of the outer facets.
        regions: The cell tags by name.
        boundaries: The facet tags by name.
        mesh: `Problem.mesh`.
        unknown: The function that `a` is made of. It is 2π r a in an axisymmetric device.
        unknown_rate: Likewise for `rate`.
        c: ∂(rate)/∂a, by the time scheme.
    """

    def __init__(self, problem: "Problem", space: FunctionSpace) -> None:
        self._problem = problem
        self._weak = WeakForms(problem.formulation, space)
        self.mesh = mesh = problem.mesh
        self.unknown = Function(space, name="a")
        self.unknown_rate = Function(space, name="rate")
        self._test = ufl.TestFunction(space)
        self.a = self._potential(self.unknown)
        self.rate = self._potential(self.unknown_rate)
        self.v = self._potential(self._test)
        self.b = self._weak.body.curl(self.unknown)
        self.curl_v = self._weak.curl_v
        self.t = Constant(mesh, 0.0)
        self.c = Constant(mesh, 0.0)
        self.x = ufl.SpatialCoordinate(mesh)
        self.dx = ufl.Measure("dx", mesh, subdomain_data=problem.groups)
        self.ds = ufl.Measure("ds", mesh, subdomain_data=problem.outer_facets())
        self.regions = {name: tag for tag, name in problem.given.names.items()}
        self.boundaries = {name: tag for tag, name in problem.given.boundary_names.items()}

    def _potential(self, u: Expr) -> Expr:
        vector = self._weak.body.potential(u)
        return vector if self._problem.formulation.on_edges else vector[0]

    def terms(self) -> list[ufl.Form]:
        """The forms of the problem's `terms`."""
        return [
            self._form(f"The term {self._name(k)}", make, (self._test,))
            for k, make in enumerate(self._problem.given.terms)
        ]

    def _name(self, k: int) -> str:
        make = self._problem.given.terms[k]
        name = getattr(getattr(make, "func", make), "__name__", "<lambda>")
        return f"number {k + 1}" if name == "<lambda>" else f"'{name}'"

    def outputs(self) -> dict[str, ufl.Form]:
        """The functionals of its `outputs`."""
        return {
            name: self._form(f"The output '{name}'", make, ())
            for name, make in self._problem.given.outputs.items()
        }

    def derivative(self, form: ufl.Form, *, by_rate: bool = False) -> ufl.Form:
        """With respect to a or its rate. It is an empty form if there is none."""
        derivative = ufl.derivative(form, self.unknown_rate if by_rate else self.unknown)
        return ufl.algorithms.expand_derivatives(derivative)

    def step_jacobian(self, form: ufl.Form) -> ufl.Form:
        """In a time step, where the rate changes with a."""
        return self.derivative(form) + self.c * self.derivative(form, by_rate=True)

    def _form(self, label: str, make: FormMaker, arguments: tuple[ufl.Argument, ...]) -> ufl.Form:
        try:
            with collectively(self.mesh.comm):
                integrals = guarded(self._made, make, arguments)
            return ufl.Form([self._over_the_body(integral) for integral in integrals])
        except InputError as error:
            raise InputError(f"{label}: {error}") from error

    def _made(self, make: FormMaker, arguments: tuple[ufl.Argument, ...]) -> Integrals:
        """A function that reads t as a number would keep that number for all time."""
        now, seen = float(self.t.value), []
        for time in SOME_TIMES:
            self.t.value = time
            form = ufl.Form(integrals := _integrals(make(self), arguments))
            values = [c.value.tolist() for c in form.constants() if c is not self.t]
            seen.append((integrals and form.signature(), values))
        self.t.value = now
        if seen[0] != seen[1]:
            raise InputError(
                "It takes f.t for a number, so it would not follow the time. f.t is a UFL "
                "Constant: use ufl.sin and ufl.conditional, not math, NumPy or a waveform."
            )
        return integrals

    def _over_the_body(self, integral: ufl.Integral) -> ufl.Integral:
        """With the device's tags, and round the axis if there is one."""
        integrand, ours = integral.integrand(), self.mesh.ufl_domain()
        if {integral.ufl_domain(), *ufl.domain.extract_domains(integrand)} != {ours}:
            raise InputError(
                "Its form is on another mesh. Use f.dx and f.ds, and make its functions on f.mesh. "
                "A machine's is not the mesh that was given, since its gap has no elements."
            )
        measure = {"cell": self.dx, "exterior_facet": self.ds}.get(integral.integral_type())
        given = self._problem.given
        known = (None, given.tags, given.facet_tags, measure and measure.subdomain_data())
        if measure is None or not any(integral.subdomain_data() is tags for tags in known):
            raise InputError("It may integrate over f.dx and f.ds only.")
        self._refuse_empty(measure, integral.subdomain_id())
        integrand = self._weak.body.swept(integrand, on_facets=measure is self.ds)
        return integral.reconstruct(integrand, subdomain_data=measure.subdomain_data())

    def _refuse_empty(self, measure: ufl.Measure, tag: int | str) -> None:
        """DOLFINx would give zero."""
        present = values_everywhere(self.mesh.comm, measure.subdomain_data().values).tolist()
        if tag != "everywhere" and tag not in present:
            kind = "elements" if measure is self.dx else "outer facets"
            raise InputError(f"The group {tag} has no {kind}. Those that have are {present}.")
