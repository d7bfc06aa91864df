"""The space of the potential, and the operators that DOLFINx makes from the weak forms."""

from functools import cached_property

import basix
import basix.ufl
import dolfinx
import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx.fem import Function
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

from dolfinx_hmm.arrays import Array, Indices, inner
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.forms import WeakForms
from dolfinx_hmm.fem.formulation import Formulation
from dolfinx_hmm.fem.jit import compile_expression, compile_form
from dolfinx_hmm.fem.meshes import element_vertices, owned_count
from dolfinx_hmm.fem.outline import areas
from dolfinx_hmm.linalg.unknowns import local_size


class LocalMatrix:
    """A bilinear form's entries from this rank's elements, not summed with other ranks'."""

    def __init__(self, form: ufl.Form) -> None:
        self._form = compile_form(form)
        self._matrix = dolfinx.fem.create_matrix(self._form)
        self.size = local_size(form.arguments()[0].ufl_function_space())
        rows = np.repeat(np.arange(len(self._matrix.indptr) - 1), np.diff(self._matrix.indptr))
        # The pattern has room for what other ranks would send.
        self._local = np.flatnonzero(self._matrix.indices < self.size)
        self.rows, self.columns = rows[self._local], self._matrix.indices[self._local]

    def values(self) -> Array:
        self._matrix.data[:] = 0
        dolfinx.fem.assemble_matrix(self._matrix, self._form)
        return np.asarray(self._matrix.data[self._local])

    def assemble(self) -> sp.csr_array:
        return sp.csr_array((self.values(), (self.rows, self.columns)), (self.size, self.size))


def local_vector(form: ufl.Form) -> Array:
    """A linear form's entries from this rank's elements."""
    return np.array(dolfinx.fem.assemble_vector(compile_form(form)).array)


def gauss_degree(mesh: Mesh, degree: int, given: int | None) -> int:
    """Of the rule at whose points h is known. A smaller one leaves fields with no energy."""
    least = max(2 * degree - 2, 1) if mesh.ufl_cell().is_simplex else 2 * degree
    if given is not None and given < least:
        raise InputError(f"quadrature_degree must be at least {least} for these elements.")
    return given or least


class PotentialSpace:
    """The finite element space of a, with its quadrature rule. Arrays cover owned elements.

    Attributes:
        dofs: The dofs of each element.
        weights: The volume that each Gauss point stands for, shape (elements, points).
        points: Their coordinates, shape (elements, points, gdim).
        volumes: Of the elements.
    """

    def __init__(
        self,
        mesh: Mesh,
        formulation: Formulation,
        degree: int = 1,
        quadrature_degree: int | None = None,
        *,
        element: ufl.AbstractFiniteElement | None = None,
    ) -> None:
        self.mesh, self.formulation, self.degree = mesh, formulation, degree
        self.shape = mesh.topology.cell_name()
        element = element or formulation.element(self.shape, degree)
        self.space = dolfinx.fem.functionspace(mesh, element)
        self.forms = WeakForms(formulation, self.space)
        self.size = local_size(self.space)
        self.dofs: Indices = self.space.dofmap.list[: owned_count(mesh)]
        self.vertices = element_vertices(mesh)
        self.original = np.asarray(mesh.topology.original_cell_index)[: len(self.dofs)]

        self.simplex = self.shape in ("triangle", "tetrahedron")
        self.quadrature_degree = gauss_degree(mesh, degree, quadrature_degree)
        self._rule, weights = basix.make_quadrature(mesh.basix_cell(), self.quadrature_degree)
        self._stretch = abs(ufl.JacobianDeterminant(mesh)) * self.forms.volume
        geometry = ufl.as_vector([*ufl.SpatialCoordinate(mesh), self._stretch])
        values = self.evaluate(geometry, np.arange(len(self.dofs)))
        self.points: Array = values[..., :-1]
        self.weights: Array = values[..., -1] * weights
        self.volumes: Array = self.weights.sum(axis=1)

    @cached_property
    def shares(self) -> Array:
        """Each Gauss point's share of its element."""
        return self.weights / self.volumes[:, None]

    def element_means(self, elements: Indices, values: Array) -> Array:
        """Of values at the Gauss points of some elements, element after element."""
        shares = self.shares[elements]
        return np.einsum("eq,eq...->e...", shares, values.reshape(*shares.shape, *values.shape[1:]))

    def evaluate(self, expression: Expr, elements: Indices, points: Array | None = None) -> Array:
        """A UFL expression at the Gauss points, or other points, of some elements. Collective."""
        points = self._rule if points is None else points
        compiled = compile_expression(expression, points, self.mesh.comm)
        return np.asarray(compiled.eval(self.mesh, np.asarray(elements, dtype=np.int32)))

    def gauss_points(self, elements: Indices, degree: int) -> Array:
        """The coordinates of another rule's points. Collective."""
        points = basix.make_quadrature(self.mesh.basix_cell(), degree)[0]
        return self.evaluate(ufl.SpatialCoordinate(self.mesh), elements, points)

    def edges(self, elements: Indices) -> Array:
        """The edge vectors of some elements, shape (elements, edges, gdim)."""
        ends = self.vertices[elements][:, basix.topology(self.mesh.basix_cell())[1]]
        x = self.mesh.geometry.x[:, : self.formulation.gdim]
        return np.asarray(x[ends[..., 1]] - x[ends[..., 0]])

    def areas(self, elements: Indices) -> Array:
        """Of some elements of a 2D mesh, in its plane."""
        return areas(self.mesh.geometry.x[self.vertices[elements]])

    def measure(self, elements: Indices, degree: int | None = None) -> ufl.Measure:
        """dx on some elements. They are always domain 1, so that compiled forms are reused."""
        return ufl.dx(
            1,
            domain=self.mesh,
            subdomain_data=[(1, np.asarray(elements, dtype=np.int32))],
            metadata={"quadrature_degree": degree or self.quadrature_degree},
        )

    def coefficient(
        self, shape: tuple[int, ...], degree: int | None = None
    ) -> tuple[Function, Array]:
        """A function on quadrature points, and its values as (elements, points, *shape)."""
        degree = degree or self.quadrature_degree
        element = basix.ufl.quadrature_element(self.shape, shape, degree=degree)
        function = dolfinx.fem.Function(dolfinx.fem.functionspace(self.mesh, element))
        dofs = function.function_space.dofmap.list
        assert (dofs.ravel() == np.arange(dofs.size)).all()
        return function, function.x.array.reshape(*dofs.shape, *shape)

    def piecewise(self, values: Array, name: str | None = None) -> Function:
        """A function with one given value an element. Collective."""
        shape = values.shape[1:]
        function = Function(dolfinx.fem.functionspace(self.mesh, ("DG", 0, shape)), name=name)
        slots = function.function_space.dofmap.list[: len(self.dofs), 0]
        function.x.array.reshape(-1, *shape)[slots] = values
        function.x.scatter_forward()
        return function

    def mass(self, conductivity: Array) -> sp.csr_array:
        """The eddy-current matrix, for one conductivity tensor an element. Collective."""
        sigma = self.piecewise(conductivity)
        dx = self.measure(np.flatnonzero(conductivity.any(axis=(1, 2))), 2 * self.degree)
        return LocalMatrix(self.forms.eddy_currents(sigma, dx)).assemble()

    def mass_in(self, elements: Indices, sigma: Array) -> sp.csr_array:
        """That of some elements alone, for a tensor of each or one for all. Collective."""
        alone = np.zeros((len(self.dofs), *sigma.shape[-2:]))
        alone[elements] = sigma
        return self.mass(alone)

    @cached_property
    def curl(self) -> Array:
        """The curl of each basis function, shape (elements, points, dim, dofs). Collective."""
        return self.evaluate(self.forms.curl_v, np.arange(len(self.dofs)))

    def operator(self, basis: Array, elements: Indices) -> sp.csr_array:
        """The matrix from dofs to values, for `basis` of shape (elements, ..., dofs)."""
        shape = (len(elements), *[1] * (basis.ndim - 2), self.dofs.shape[1])
        columns = np.broadcast_to(self.dofs[elements].reshape(shape), basis.shape)
        starts = np.arange(0, basis.size + 1, basis.shape[-1])
        return sp.csr_array((basis.ravel(), columns.ravel(), starts), (len(starts) - 1, self.size))

    @cached_property
    def sample_rule(self) -> tuple[Array, Array]:
        """Points of the reference element that integrate a², and their weights."""
        points, weights = basix.make_quadrature(self.mesh.basix_cell(), 2 * self.degree)
        return points, weights

    def sampled_potential(self, elements: Indices) -> tuple[sp.csr_array, Array]:
        """From dofs to a at those points; and their shares of each element. Collective."""
        points, weights = self.sample_rule
        shares = self.evaluate(self._stretch, elements, points).reshape(-1, len(points)) * weights
        basis = self.evaluate(self.forms.v, elements, points)
        return self.operator(basis, elements), shares / shares.sum(axis=1, keepdims=True)

    def sampled_bend(self, elements: Indices) -> Array:
        """A solid turn's j over σ and its voltage, as `WeakForms.source` takes it. Collective."""
        if not self.formulation.revolved:
            return np.ones((len(elements), len(self.sample_rule[1])))
        per_length = self.forms.body.potential(ufl.as_ufl(1.0))[0]
        return self.evaluate(per_length**2 * self.forms.volume, elements, self.sample_rule[0])

    @cached_property
    def directions(self) -> Array:
        """The dofs of the unit potentials, shape (dofs, currents): edge vectors, or ones."""
        if not self.formulation.on_edges:
            return np.ones((self.size, 1))
        function, columns = dolfinx.fem.Function(self.space), []
        for unit in np.eye(self.formulation.gdim):
            function.interpolate(lambda x, unit=unit: np.outer(unit, np.ones(x.shape[1])))
            function.x.scatter_forward()
            columns.append(function.x.array.copy())
        return np.column_stack(columns)

    @cached_property
    def dof_ends(self) -> Indices:
        """The geometry nodes at the tail and head of each lowest-order dof of each element."""
        if not self.formulation.on_edges:
            return np.repeat(self.vertices[..., None], 2, axis=-1)
        ends = self.vertices[:, basix.topology(self.mesh.basix_cell())[1]]
        return np.where(self.signs[..., None] > 0, ends, ends[..., ::-1])

    @cached_property
    def signs(self) -> Array:
        """±1 from each dof of each element to the element's own direction. Collective."""
        if not self.formulation.on_edges:
            return np.ones(self.dofs.shape)
        return np.sign(inner(self.edges(np.arange(len(self.dofs))), self.directions[self.dofs]))


class MagneticTerm:
    """(h, curl v) and its Jacobian on some elements, with data at their Gauss points.

    Point data have shape (points, dim) or (points, dim, dim), element after element.
    """

    def __init__(self, space: PotentialSpace, elements: Indices) -> None:
        self._elements, self._dim = elements, space.formulation.dim
        self.weights = space.weights[elements].ravel()
        self.curl = space.operator(space.curl[elements], elements)
        h, self._h = space.coefficient((self._dim,))
        dh_db, self._dh_db = space.coefficient((self._dim, self._dim))
        dx = space.measure(elements)
        self._force = compile_form(space.forms.magnetic_force(h, dx))
        self.matrix = LocalMatrix(space.forms.magnetic_jacobian(dh_db, dx))

    def flux(self, a: Array) -> Array:
        return np.asarray(self.curl @ a).reshape(-1, self._dim)

    def force(self, h: Array) -> Array:
        self._h[self._elements] = h.reshape(-1, *self._h.shape[1:])
        force = np.zeros(self.matrix.size)
        dolfinx.fem.assemble_vector(force, self._force)
        return force

    def set_tangent(self, dh_db: Array) -> LocalMatrix:
        self._dh_db[self._elements] = dh_db.reshape(-1, *self._dh_db.shape[1:])
        return self.matrix
