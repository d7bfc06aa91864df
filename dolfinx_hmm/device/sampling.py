"""The values of a device's fields: conductivities, currents, magnetizations, laws' parameters."""

import basix
import numpy as np
import ufl
from dolfinx.fem import Constant
from dolfinx.mesh import Mesh
from scipy.spatial import KDTree

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.device.regions import Region
from dolfinx_hmm.device.sources import Source
from dolfinx_hmm.device.specification import Specification
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.jit import compile_expression
from dolfinx_hmm.fem.meshes import element_centres, owned_count, values_everywhere
from dolfinx_hmm.fem.space import gauss_degree
from dolfinx_hmm.materials.spatial import SpatialField

SAME_PLACE = 1e-9
"""The share of the mesh's size by which the centres of two equal elements may differ."""

OTHER_MESH = (
    "is not on a mesh that has its region's elements. Interpolate it to the device's mesh, with "
    "Function.interpolate_nonmatching if need be."
)


def fields_of(region: Region, source: Source | None) -> list[SpatialField]:
    """Those that a region uses."""
    found = [region.magnetization, source and source.density_field]
    for material in region.materials:
        found += [material.conductivity_field, *material.law.spatial_fields]
    return [field for field in found if isinstance(field, SpatialField)]


def _own_mesh(field: SpatialField, usual: Mesh) -> Mesh:
    """It may be a submesh, or the whole of which a machine's mesh is a part."""
    expression = field.expression
    if ufl.algorithms.extract_arguments(expression):
        raise InputError(f"{field.name} must not hold a test function or a trial function.")
    if any(c.ufl_element().is_quadrature for c in ufl.algorithms.extract_coefficients(expression)):
        raise InputError(f"{field.name} is on quadrature points. Give it in a DG space.")
    domain, *others = ufl.domain.extract_domains(expression) or [usual.ufl_domain()]
    mesh = Mesh(domain.ufl_cargo(), domain)
    if others:
        raise InputError(f"{field.name} is on several meshes. Write all of it on one.")
    if (mesh.basix_cell(), mesh.geometry.dim) != (usual.basix_cell(), usual.geometry.dim):
        raise InputError(f"{field.name} {OTHER_MESH}")
    return mesh


def _elements_at(field: SpatialField, mesh: Mesh, centres: Array) -> Indices:
    """This rank's that have one of these centres."""
    own = element_centres(mesh, np.arange(owned_count(mesh)))
    distances, found = KDTree(centres).query(own)
    elements = np.flatnonzero(distances <= SAME_PLACE * np.abs(centres).max())
    if len(values_everywhere(mesh.comm, found[elements])) < len(centres):
        raise InputError(f"{field.name} {OTHER_MESH}")
    return elements.astype(np.int32)


def _sample(field: SpatialField, device: Specification, tags: list[int]) -> None:
    """At the elements' centres, and at the points of both rules that the device integrates by."""
    wanted = device.tags.indices[np.isin(device.tags.values, tags)]
    wanted = np.unique(wanted[wanted < owned_count(device.mesh)])
    centres = np.concatenate(device.mesh.comm.allgather(element_centres(device.mesh, wanted)))
    mesh = _own_mesh(field, device.mesh)
    elements = _elements_at(field, mesh, centres)
    degrees = {1, gauss_degree(mesh, device.degree, device.quadrature_degree), 2 * device.degree}
    points = np.vstack([basix.make_quadrature(mesh.basix_cell(), d)[0] for d in sorted(degrees)])

    def everywhere(expression: ufl.core.expr.Expr) -> Array:
        mine = compile_expression(expression, points, mesh.comm).eval(mesh, elements)
        return np.concatenate(mesh.comm.allgather(mine.reshape(-1, *expression.ufl_shape)))

    for function in ufl.algorithms.extract_coefficients(field.expression):
        function.x.scatter_forward()
    on_mesh = Constant(mesh, 1.0) * field.expression  # It may be numbers alone.
    field.hold(everywhere(ufl.SpatialCoordinate(mesh)), everywhere(on_mesh))


def sample_fields(device: Specification) -> None:
    """Give each field the values that its expression has now. Collective."""
    users: dict[SpatialField, list[int]] = {}
    for tag, region in device.regions.items():
        for field in fields_of(region, device.sources.get(tag)):
            users.setdefault(field, []).append(tag)
    for field, tags in users.items():
        try:
            _sample(field, device, tags)
            for tag in tags:
                device.regions[tag].take_samples(field)
        except InputError as error:
            names = " or ".join(f"'{device.name(tag)}'" for tag in tags)
            raise InputError(f"Region {names}: {error}") from error
