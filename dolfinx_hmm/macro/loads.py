"""The right-hand side of the macro problem: one vector for each waveform."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import dolfinx
import numpy as np
import scipy.sparse as sp
import ufl
from numpy.typing import ArrayLike

from dolfinx_hmm.arrays import Array, Indices, inner
from dolfinx_hmm.device.boundaries import TangentialH
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.sources import BetweenFaces, ClosedLoop, Source
from dolfinx_hmm.device.wires import wires_in_a_turn
from dolfinx_hmm.errors import InputError, ModelWarning, number
from dolfinx_hmm.fem.divergence import Gradients
from dolfinx_hmm.fem.formulation import cartesian
from dolfinx_hmm.fem.meshes import element_centres, values_everywhere
from dolfinx_hmm.fem.space import PotentialSpace, local_vector
from dolfinx_hmm.macro.constraints import DeviceConstraints
from dolfinx_hmm.macro.paths import conduction, crossings, progress
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.materials.points import guarded
from dolfinx_hmm.parallel import reduce


@dataclass(frozen=True)
class SourceRegion:
    """A winding's region. In a solid one, this is the direct current, and eddy currents add to it.

    Attributes:
        linkage: Its product with the potential is this rank's part of the flux linkage.
        density: The current density of each element, for a waveform of 1, as it is given.
        samples: That at their sample points, once it is free of divergence.
        heating: In proportion to each element's part of its ohmic loss.
        resistance: With the device's depth and copies; None if its material has no conductivity.
        current: In each turn, for a waveform of 1.
        section: The area that all turns cross.
        wires: In each turn, if the region has a built-in wire.
    """

    elements: Indices
    linkage: Array
    density: Array
    samples: Array
    heating: Array
    resistance: float | None
    current: float
    section: float
    wires: float | None


def _components(name: str, value: Array, axes: tuple[int, ...]) -> Array:
    """A vector along `axes`, given by these components or by all three."""
    if value.shape == (3,) and not np.delete(value, axes).any():
        return value[list(axes)]
    if value.size != len(axes) or value.ndim > 1:
        along = ", ".join("xyz"[axis] for axis in axes)
        wanted = "a number (along z)" if len(axes) == 1 else f"a vector ({along})"
        raise InputError(f"{name} must be {wanted} in this formulation, not {value.tolist()}.")
    return value.reshape(-1)


class Loads:
    """The sources and the tangential fields. Collective.

    Attributes:
        windings: The sources by name. They are the first rows of `vectors`.
        tangential_fields: The h of the rows that follow.
        vectors: This rank's part of each load, for a waveform of 1. The circuit's are zero.
    """

    def __init__(
        self,
        problem: Problem,
        space: PotentialSpace,
        constraints: DeviceConstraints,
        mass: sp.csr_array,
    ) -> None:
        self._problem, self._space, self._constraints = problem, space, constraints
        self.comm = problem.comm
        self._mass = mass
        self.windings: dict[str, SourceRegion] = {}
        self.tangential_fields: list[Array] = []
        self.waveforms, vectors = problem.waveforms, []
        for tag, source in problem.sources.items():
            try:
                vector, self.windings[problem.name(tag)] = self._winding(tag, source)
            except InputError as error:
                raise InputError(f"Region '{problem.name(tag)}': {error}") from error
            vectors.append(vector)
        for tag, boundary in problem.boundaries.items():
            if isinstance(boundary, TangentialH):
                vectors.append(self._tangential(tag, boundary))
        self.vectors = np.zeros((len(self.waveforms), constraints.unknowns.size))
        self.vectors[: len(vectors), : space.size] = np.reshape(vectors, (len(vectors), space.size))

    def amplitudes(self, time: float) -> Array:
        """The value of each waveform."""
        values = []
        for label, waveform in self.waveforms.items():
            try:
                value = np.asarray(guarded(waveform, time))
                values.append(number(f"The waveform at t = {time:g} s", value[()]))
            except InputError as error:
                raise InputError(f"{label}: {error}") from error
        return np.array(values)

    @cached_property
    def gradients(self) -> Gradients:
        return Gradients(self._space, self._constraints.fixed)

    def _sum(self, value: ArrayLike) -> float:
        return float(reduce(self._problem.comm, value))

    def _tangential(self, tag: int, boundary: TangentialH) -> Array:
        problem, mesh = self._problem, self._problem.mesh
        label = f"Boundary '{problem.boundary_name(tag)}'"
        h = _components(f"{label}: h", boundary.h, problem.formulation.flux_axes)
        self.tangential_fields.append(h)
        outer = problem.outer_facets().find(tag)
        if not self._sum(len(outer)):
            raise InputError(f"{label} is inside the mesh. A tangential h needs an outer one.")
        marks = dolfinx.mesh.meshtags(mesh, mesh.topology.dim - 1, outer, np.ones_like(outer))
        degree = {"quadrature_degree": 2 * problem.degree}
        ds = ufl.ds(1, domain=mesh, subdomain_data=marks, metadata=degree)
        return local_vector(self._space.forms.tangential_field(dolfinx.fem.Constant(mesh, h), ds))

    def _winding(self, tag: int, source: Source) -> tuple[Array, SourceRegion]:
        space, form, elements = self._space, self._problem.formulation, self._problem.elements(tag)
        if source.density_field is not None:
            return self._field_of_currents(tag, source)
        if source.path is None:
            given = _components("current_density", source.current_density, form.current_axes)
            amplitude = float(np.linalg.norm(given)) if form.on_edges else float(given[0])
            direction = given / amplitude if amplitude else np.eye(len(given))[0]
        elif not form.on_edges or source.current_density.ndim:
            raise InputError(
                "A coil's path is for a 3D device or for in-plane currents, and needs a number as "
                "current_density. Leave the path out, or give a number."
            )
        else:
            amplitude = float(source.current_density)
        j, values = space.coefficient((len(form.current_axes),), 2 * space.degree)
        if isinstance(source.path, ClosedLoop | BetweenFaces):
            along, span = crossings(self._problem, self.gradients, elements, source.path), 1.0
            direction = conduction(self.gradients, elements, along)
        elif source.path is not None:
            x = cartesian(space.gauss_points(elements, 2 * space.degree))
            direction = source.path.direction(x)[..., : form.gdim]
        values[elements] = direction
        unit = local_vector(space.forms.source(j, space.measure(elements, 2 * space.degree)))

        samples = values[elements]
        current = self._sum(unit.sum())
        if form.on_edges:
            if not isinstance(source.path, ClosedLoop | BetweenFaces):
                along, span = progress(self.gradients, elements, source.path, direction)
            before = self._sum(unit @ along) / span
            unit, samples = self._free_of_divergence(unit, samples, elements)
            current = self._sum(unit @ along) / span
            self._judge_share(tag, source, current / before if before > 0 else 0.0)
        if source.current is not None:
            # Out of plane the turns' direction is a sign, which their linkage shares.
            sense = -1 if amplitude < 0 else 1
            amplitude, current = sense * source.turns * source.current / current, sense * current
        density = amplitude * values[elements].mean(axis=1)
        linkage = source.turns * unit / current
        samples = amplitude * samples
        heating, resistance = self._resistance(tag, source, current, space.weights[elements])
        each = amplitude * current / source.turns
        section = abs(current)
        wires = wires_in_a_turn(self._problem.regions[tag], source, section)
        winding = SourceRegion(
            elements, linkage, density, samples, heating, resistance, each, section, wires
        )
        if self._problem.is_solid(tag):
            winding = self._solid(source, winding, 1 if current > 0 else -1)
            return winding.current * winding.linkage, winding
        return amplitude * unit, winding

    def _free_of_divergence(self, load: Array, j: Array, elements: Indices) -> tuple[Array, Array]:
        """The nearest load that is, and its current density."""
        load, correction = self.gradients.project(load, elements)
        return load, j + (self._space.sampled_potential(elements)[0] @ correction).reshape(j.shape)

    def _judge_share(self, tag: int, source: Source, share: float) -> None:
        """That of the current which is free of divergence."""
        if not share > 0.2:
            raise InputError(
                "The current has no closed path. It must circle within the region, or run "
                "between flux_parallel boundaries. Check its direction, centre and axis."
            )
        if share < 0.9 and source.current is None:
            message = (
                f"Region '{self._problem.name(tag)}': only {share:.0%} of the source current is "
                "free of divergence, and is used."
            )
            warnings.warn(message, ModelWarning, stacklevel=3)

    def _field_of_currents(self, tag: int, source: Source) -> tuple[Array, SourceRegion]:
        """Its current is ∫ |j| out of plane. Else it has no cross-section, and counts as 1 A."""
        space, form, elements = self._space, self._problem.formulation, self._problem.elements(tag)
        assert source.density_field is not None
        j, values = space.coefficient((len(form.current_axes),), 2 * space.degree)
        shape = source.density_field.expression.ufl_shape
        _components("current_density", np.ones(shape), form.current_axes)
        if self._problem.is_solid(tag):
            raise InputError("It is solid, so its current_density cannot be a field.")
        given = source.density_field(space.gauss_points(elements, 2 * space.degree))
        values[elements] = samples = given.reshape(values[elements].shape)
        load = local_vector(space.forms.source(j, space.measure(elements, 2 * space.degree)))
        shares = space.sampled_potential(elements)[1]
        volumes = shares * space.volumes[elements, None]
        if not (squares := self._sum(np.vdot(volumes, inner(samples, samples)))):
            raise InputError("Its current_density is zero everywhere. Leave the source out.")
        if form.on_edges:
            load, samples = self._free_of_divergence(load, samples, elements)
            kept = self._sum(np.vdot(volumes, inner(samples, samples)))
            self._judge_share(tag, source, kept / squares)
            current = 1.0
        else:
            current = self._sum(space.areas(elements) @ inner(shares, np.abs(samples[..., 0])))
        parts = volumes * inner(samples, samples)
        heating, resistance = self._resistance(tag, source, current, parts)
        linkage = source.turns * load / current
        each = current / source.turns
        section = np.nan if form.on_edges else self._sum(space.areas(elements).sum())
        density = values[elements].mean(axis=1)
        return load, SourceRegion(
            elements, linkage, density, samples, heating, resistance, each, section, None
        )

    def _solid(self, source: Source, even: SourceRegion, sense: int) -> SourceRegion:
        """Each piece's current is spread as its voltage alone would spread it.

        Then it has no product with eddy currents that sum to zero, and their losses just add.
        """
        problem, size, elements = self._problem, self._space.size, even.elements
        voltage_of = self._constraints.voltage_of[elements]
        pieces = values_everywhere(problem.comm, voltage_of)
        if source.turns != len(pieces):
            raise InputError(
                f"It is solid, and has {len(pieces)} separate conductor{'s' * (len(pieces) > 1)}. "
                f"Each is one turn, so set turns = {len(pieces)}. Give conductors in parallel a "
                "group and a winding each."
            )
        if source.fill_factor != 1:
            raise InputError("It is solid, so it has no fill_factor. Mesh each conductor.")
        ohms = np.zeros(self._mass.shape[0])
        ohms[size + pieces] = 1 / reduce(problem.comm, self._mass.diagonal()[size + pieces])
        paths = self._space.volumes[elements] / self._space.areas(elements)
        sigma = self._constraints.sigma[elements, 0, 0]
        resistance = problem.scale * ohms.sum() if source.resistance is None else source.resistance
        driven = sense * even.current * ohms[size + voltage_of] * sigma
        return replace(
            even,
            linkage=sense * (self._mass @ ohms)[:size],
            density=(driven / paths)[:, None],
            samples=driven[:, None, None] * self._space.sampled_bend(elements)[..., None],
            heating=self._space.areas(elements) * sigma * ohms[size + voltage_of] ** 2 / paths,
            resistance=resistance,
        )

    def _resistance(
        self, tag: int, source: Source, current: float, squares: Array
    ) -> tuple[Array, float | None]:
        """Each element's `heating`, and the resistance.

        `squares` are the parts of ∫ j² in each element, where `current` is that of all turns.
        """
        problem, region = self._problem, self._problem.regions[tag]
        heating = squares.sum(axis=1) * (source.turns / current) ** 2
        sigma: Array | float = region.wire_conductivity(problem.formulation)
        if not sigma:
            return heating, source.resistance
        if isinstance(region.content, Material):
            centres = element_centres(problem.mesh, problem.elements(tag))
            tensors = region.content.conductivity_at(centres)
            sigma = np.linalg.eigvalsh(problem.formulation.on_currents(tensors))[..., -1]
        heating = heating / (source.fill_factor * sigma)
        whole = problem.scale * self._sum(heating.sum())
        return heating, whole if source.resistance is None else source.resistance
