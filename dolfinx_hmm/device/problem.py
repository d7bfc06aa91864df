"""The device, as the user describes it."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx.fem import FunctionSpace, functionspace, locate_dofs_topological
from dolfinx.mesh import Mesh, MeshTags, exterior_facet_indices, meshtags

from dolfinx_hmm.arrays import Array, Indices, largest
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.defaults import DefaultInt
from dolfinx_hmm.device.boundaries import Boundary, FluxParallel, TangentialH
from dolfinx_hmm.device.forms import DeviceForms
from dolfinx_hmm.device.groups import boundary_facets, check_keys, element_regions
from dolfinx_hmm.device.layout import find_layout
from dolfinx_hmm.device.motion import Motion
from dolfinx_hmm.device.refusals import (
    ON_AXIS,
    check_copies,
    check_extensions,
    check_region,
    refuse_in_formulation,
    refuse_net_turns,
)
from dolfinx_hmm.device.regions import Region, along_currents, rotations_in
from dolfinx_hmm.device.remeshing import remeshed
from dolfinx_hmm.device.sampling import sample_fields
from dolfinx_hmm.device.sources import Source, VoltageCoil
from dolfinx_hmm.device.specification import Part, Specification
from dolfinx_hmm.device.variables import FormMaker, Variables
from dolfinx_hmm.device.wires import with_fill_factor, with_wire
from dolfinx_hmm.device.wiring import check_circuit, wired
from dolfinx_hmm.errors import InputError, count, number, positive
from dolfinx_hmm.fem.formulation import formulation_for
from dolfinx_hmm.fem.meshes import (
    element_centres,
    element_groups,
    element_vertices,
    values_everywhere,
)
from dolfinx_hmm.fem.origin import ORIGINS, Origin
from dolfinx_hmm.fem.outline import areas
from dolfinx_hmm.materials.magnet import Magnet
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.parallel import collectively, reduce
from dolfinx_hmm.supplies.elements import CurrentSource, Switch, Valve, VoltageSource, Winding
from dolfinx_hmm.supplies.periods import common_period
from dolfinx_hmm.supplies.waveforms import Waveform, period_of

ONE_COPY = DefaultInt(1)
FIRST_DEGREE = DefaultInt(1)


class Problem:
    """A device. With no cells, it is a fine-scale problem.

    Args:
        mesh: A DOLFINx mesh, in metres. Its communicator is the run's.
        tags: Its cell tags. They, and the facet tags, may list an entity in several groups.
        facet_tags: Its facet tags, if there are `boundaries`.
        regions: For cell tags that cover the mesh, a `Material`, a `Cell` or a `Region`.
        sources: For some cell tags, a `Source`, a `Coil`, a `VoltageCoil` or `Turns`.
        boundaries: For some facet tags, `FluxParallel`, `TangentialH`, `Periodic`, `Antiperiodic`
            or `Open`. Elsewhere n × h = 0.
        formulation: In 2D, "out_of_plane" (default) or "in_plane": the currents' direction.
            Or "axisymmetric": x is the radius, and quantities are for the whole revolution.
        degree: 1, or 2 for out-of-plane currents. If you leave it out, refinement may raise it.
        quadrature_degree: Raise it for more Gauss points, and so more cells, in each element.
        names: The cell tags by name, for messages and for the columns of the results.
        boundary_names: The facet tags by name, for messages.
        depth: Of a planar device, in metres. Without it, quantities are per metre.
        copies: How many times the meshed part makes the whole device. A machine knows its own.
        circuit: Its elements, three-phase supplies and cages by name.
        motion: Of a planar device's rotor.
        terms: Functions from the `Variables` to UFL forms, which are added to the residual.
        outputs: Functions from the `Variables` to UFL functionals, by the names of their columns.

    Attributes:
        given: The arguments, as they were given. The attributes below follow from them.
        mesh: The user's, less the elements in a machine's gap.
        origin: What is known of that mesh's file.
        remarks: What was warned of as its case was read. A run's summary repeats it.
        groups: Its cell tags, with all groups.
        tags: The region of each of this rank's elements.
        circuit: All its elements, also those of its supplies and cages.
        seams: Its pairs of periodic sides.
        sector: The part of a circle that they make of it.
        open_circle: Its open boundary, if it has one.
        machine: Its rotor and its gap, if it has a motion.
        orientation: The rotation of the cell in each of this rank's elements.
        scale: The factor from the mesh's quantities to the device's.
    """

    def __init__(
        self,
        mesh: Mesh,
        tags: MeshTags,
        facet_tags: MeshTags | None = None,
        *,
        regions: Mapping[int, Material | Cell | Region],
        sources: Mapping[int, Source] | None = None,
        boundaries: Mapping[int, Boundary] | None = None,
        formulation: str | None = None,
        degree: int = FIRST_DEGREE,
        quadrature_degree: int | None = None,
        names: Mapping[str, int] | None = None,
        boundary_names: Mapping[str, int] | None = None,
        depth: float | None = None,
        copies: float = ONE_COPY,
        circuit: Mapping[str, Part] | None = None,
        motion: Motion | None = None,
        terms: Sequence[FormMaker] | None = None,
        outputs: Mapping[str, FormMaker] | None = None,
    ) -> None:
        check_extensions(terms or (), outputs or {})
        self.remarks: list[str] = []
        self._other_waveforms: Mapping[str, Waveform] = {}
        given = Specification(
            mesh=mesh,
            tags=tags,
            facet_tags=facet_tags,
            regions={t: r if isinstance(r, Region) else Region(r) for t, r in regions.items()},
            sources=dict(sources or {}),
            boundaries=dict(boundaries or {}),
            formulation=formulation,
            degree=degree,
            quadrature_degree=quadrature_degree,
            names={tag: name for name, tag in (names or {}).items()},
            boundary_names={tag: name for name, tag in (boundary_names or {}).items()},
            depth=depth,
            copies=copies,
            circuit=dict(circuit or {}),
            motion=motion,
            terms=tuple(terms or ()),
            outputs=dict(outputs or {}),
        )
        self._build(given)

    def on_mesh(
        self,
        mesh: Mesh,
        tags: MeshTags,
        facet_tags: MeshTags | None = None,
        *,
        degree: int | None = None,
    ) -> "Problem":
        """The same device on another mesh, which has the groups of `given.mesh`. Collective."""
        degree = self.given.degree if degree is None else degree
        return self.changed(mesh=mesh, tags=tags, facet_tags=facet_tags, degree=degree)

    def changed(self, **parts: object) -> "Problem":
        """The same, but for some parts of what it was `given`. Collective."""
        twin = copy.copy(self)
        twin._build(replace(self.given, **parts))  # type: ignore[arg-type]
        return twin

    @classmethod
    def of(cls, given: Specification) -> "Problem":
        """Collective."""
        problem = cls.__new__(cls)
        problem.remarks = []
        problem._other_waveforms = {}
        problem._build(given)
        return problem

    def _build(self, given: Specification) -> None:
        """Check the device, and derive the attributes from it."""
        self.given = given
        self._forms: DeviceForms | None = None
        self.comm = given.mesh.comm
        self.origin = ORIGINS.get(given.mesh, Origin())
        members = element_groups(given.mesh, given.tags)
        self._settle_options()
        present = values_everywhere(self.comm, members[:, 1]).tolist()
        check_keys("regions", given.regions, present, Region)
        check_keys("sources", given.sources, present, Source)
        refuse_in_formulation(given, self.formulation)
        self.sample_fields()

        device, bars = remeshed(given)
        self._settle_groups(device)
        layout = find_layout(device, self.formulation, self.regions, self.mesh_tags)
        self.seams, self.sector, self.open_circle, self.machine = layout
        self._settle_copies()
        if self.sector.parts > 1 and self.sector.sign > 0:
            refuse_net_turns(device)
        self.circuit = wired(device, bars, self.sector, self.machine)
        check_circuit(device, self.circuit, per_metre=self.per_metre)
        self.orientation: Array = np.zeros((len(self.tags), 3, 3))
        for tag in self.regions:
            self._settle_content(tag)
        if given.terms or given.outputs:  # A wrong form is told of at once.
            element = self.formulation.element(self.mesh.topology.cell_name(), self.degree)
            variables = Variables(self, functionspace(self.mesh, element))
            variables.terms()
            variables.outputs()

    def sample_fields(self) -> None:
        """Read the present values of the functions that it was given. Collective."""
        sample_fields(self.given)

    @property
    def forms(self) -> DeviceForms:
        """Its weak problem in UFL. Collective."""
        self._forms = self._forms or DeviceForms(self)
        return self._forms

    def _settle_options(self) -> None:
        given = self.given
        self.formulation = formulation_for(given.mesh.geometry.dim, given.formulation)
        if given.depth is not None and not self.formulation.planar:
            raise InputError(
                f"depth is for a planar device, and this one is {self.formulation.name}."
            )
        self.depth = None if given.depth is None else positive("depth", given.depth)
        self.copies = number("copies", given.copies, 1)
        self.degree = count("degree", given.degree, 1, 2)
        self.quadrature_degree = given.quadrature_degree
        if given.quadrature_degree is not None:
            count("quadrature_degree", given.quadrature_degree, 1, 10)

    def _settle_groups(self, device: Specification) -> None:
        """Drop the regions and the tangential fields that overlapping groups leave empty."""
        self._names = device.names
        self.mesh = device.mesh
        self.groups = device.tags
        self.facet_tags = device.facet_tags
        self.sources = dict(device.sources)
        self.tags = element_regions(device)
        elements = np.arange(len(self.tags), dtype=np.int32)
        self.mesh_tags = meshtags(self.mesh, self.mesh.topology.dim, elements, self.tags)
        used = values_everywhere(self.comm, self.tags).tolist()
        self.regions = {tag: device.regions[tag] for tag in used}
        self._facets = boundary_facets(device)
        self.boundaries = {
            tag: kind
            for tag, kind in device.boundaries.items()
            if tag in self._facets or not isinstance(kind, TangentialH)
        }

    def _settle_copies(self) -> None:
        """A machine's quantities are those of all its sectors."""
        if self.given.motion or self.given.cages:
            check_copies(self.given.copies, self.sector.parts)
            self.copies = float(self.sector.parts)
        self.scale = self.copies if self.depth is None else self.depth * self.copies

    def area(self, tag: int) -> float:
        """A region's area. Collective."""
        corners = self.mesh.geometry.x[element_vertices(self.mesh)[self.elements(tag)]]
        return float(reduce(self.comm, areas(corners).sum()))

    def _settle_content(self, tag: int) -> None:
        """Collective."""
        bounds, positions = self.bounds(tag), self.sample_positions(tag)
        section = (
            self.area(tag) if self.regions[tag].wire and not self.formulation.on_edges else 0.0
        )
        try:
            with collectively(self.comm):
                if self.regions[tag].wire and self.formulation.on_edges:
                    raise InputError(
                        "wire is for a planar or axisymmetric device, with currents out of its "
                        "plane. Here, give the region a cell of the shape wire."
                    )
                self.regions[tag] = with_wire(self.regions[tag], self.sources.get(tag), section)
                if tag in self.sources:
                    self.regions[tag] = with_fill_factor(self.regions[tag], self.sources[tag])
                if self.regions[tag].segments and self.depth is None:
                    raise InputError("segments needs a planar device with a depth.")
                check_region(self.formulation, self.regions[tag], bounds, positions)
                mine = self.elements(tag)
                self.orientation[mine] = rotations_in(self.regions[tag], self.mesh, mine)
        except InputError as error:
            raise InputError(f"Region '{self.name(tag)}': {error}") from error

    @property
    def per_metre(self) -> bool:
        """Whether quantities are per metre of depth."""
        return self.formulation.planar and self.depth is None

    @property
    def waveforms(self) -> dict[str, Waveform]:
        """By their owners: the sources, the tangential fields, the voltages, the circuit."""
        found = {f"Region '{self.name(tag)}'": s.waveform for tag, s in self.sources.items()}
        for tag, boundary in self.boundaries.items():
            if isinstance(boundary, TangentialH):
                found[f"Boundary {tag}"] = boundary.waveform
        found |= self.supplies.values()
        return found | {
            f"Switch '{n}'": e.gate for n, e in self.circuit.items() if isinstance(e, Switch)
        }

    @property
    def has_valves(self) -> bool:
        """Diodes or switches."""
        return any(isinstance(element, Valve) for element in self.circuit.values())

    @property
    def period(self) -> float | None:
        """That of all the waveforms that have one; or else that of the rotor's field."""
        if self.machine is None or any(map(period_of, self.waveforms.values())):
            return common_period(self.waveforms)
        return self.machine.period

    @property
    def magnets(self) -> dict[int, Magnet]:
        """Of the regions that are one."""
        return {t: r.content for t, r in self.regions.items() if isinstance(r.content, Magnet)}

    @property
    def has_turning_magnets(self) -> bool:
        return bool(self.machine and self.machine.speed and self.machine.poles)

    def regions_of(self, winding: str) -> dict[int, float]:
        """Those of a winding of the circuit, or of one that is a region, each with its sign."""
        if isinstance(element := self.circuit.get(winding), Winding):
            return dict(element.regions)
        return {tag: 1 for tag in self.sources if self.name(tag) == winding}

    def in_stator(self, winding: str) -> bool:
        machine = self.machine
        return machine is None or not any(map(machine.turns_with_rotor, self.regions_of(winding)))

    def is_solid(self, tag: int) -> bool:
        """Whether a region is a winding with eddy currents of its own."""
        return self.regions[tag].solid and tag in self.sources

    @property
    def supplies(self) -> dict[str, tuple[str, Waveform]]:
        """By name, the coils on a voltage and the circuit's sources: their items of `waveforms`."""
        found = {}
        for tag, source in self.sources.items():
            if isinstance(source, VoltageCoil):
                found[self.name(tag)] = f"Supply of '{self.name(tag)}'", source.supply
        for name, element in self.circuit.items():
            if isinstance(element, VoltageSource | CurrentSource):
                found[name] = f"Source '{name}'", element.waveform
        others = self._other_waveforms
        return {name: (label, others.get(label, own)) for name, (label, own) in found.items()}

    def with_waveforms(self, waveforms: Mapping[str, Waveform]) -> "Problem":
        """The same, with these in some of its `supplies`, by their labels; and else its own."""
        twin = copy.copy(self)
        twin._other_waveforms = waveforms
        return twin

    @property
    def diffusion_times(self) -> dict[int, float]:
        """Of the wires in the regions whose current has a skin effect, by tag."""
        return {
            tag: time
            for tag in self.sources
            if isinstance(cell := self.regions[tag].content, Cell)
            and cell.wire
            and (time := cell.wire.diffusion_time)
            and self.regions[tag].wire_conductivity(self.formulation)
        }

    def with_contents(self, contents: Mapping[int, Material | Cell]) -> "Problem":
        """The same, with other materials or cells in some regions. Collective."""
        twin = copy.copy(self)
        twin.regions = {tag: copy.copy(region) for tag, region in self.regions.items()}
        twin._forms = None
        twin.orientation = self.orientation.copy()
        for tag, content in contents.items():
            twin.regions[tag].content = content
            twin._settle_content(tag)
        # A cage's bars have regions of their own, which the user has not given.
        bars = self.sources.keys() - self.given.sources.keys()
        changed = {tag: twin.regions[tag] for tag in contents.keys() - bars}
        twin.given = replace(self.given, regions={**self.given.regions, **changed})
        return twin

    @property
    def cells(self) -> dict[int, Cell]:
        """Of the regions that have one."""
        return {t: r.content for t, r in self.regions.items() if isinstance(r.content, Cell)}

    def name(self, tag: int) -> str:
        """A region's name, or else its number."""
        return self._names.get(tag, str(tag))

    def boundary_name(self, tag: int) -> str:
        return self.given.boundary_name(tag)

    def elements(self, tag: int) -> Indices:
        """This rank's elements in a region."""
        return np.flatnonzero(self.tags == tag)

    def facets(self, tag: int) -> Indices:
        """This rank's facets in a boundary. Of two with a tangential h, only one has a facet."""
        assert self.facet_tags is not None
        return self._facets[tag] if tag in self._facets else np.asarray(self.facet_tags.find(tag))

    def outer_facets(self) -> MeshTags:
        """The `facets` of each group that have an element on one side only. Collective."""
        dim = self.formulation.gdim - 1
        self.mesh.topology.create_connectivity(dim, dim + 1)
        outer = exterior_facet_indices(self.mesh.topology)
        tags = [] if self.facet_tags is None else np.unique(self.facet_tags.values).tolist()
        rows = [(facet, tag) for tag in tags for facet in np.intersect1d(self.facets(tag), outer)]
        facets, values = np.array(sorted(rows), dtype=np.int32).reshape(-1, 2).T.copy()
        return meshtags(self.mesh, dim, facets, values)

    def fixed_dofs(self, space: FunctionSpace) -> Indices:
        """Those on flux-parallel boundaries, and on the axis, which no flux passes. Collective."""
        dim = self.formulation.gdim - 1
        found: list[Indices] = [np.zeros(0, dtype=np.int32)]
        if walls := [t for t, kind in self.boundaries.items() if isinstance(kind, FluxParallel)]:
            self.mesh.topology.create_connectivity(dim, dim + 1)
            facets = np.unique(np.concatenate([self.facets(tag) for tag in walls]))
            found.append(locate_dofs_topological(space, dim, facets))
        if self.formulation.revolved:
            (width,) = reduce(self.comm, [largest(self.mesh.geometry.x[:, 0])], MPI.MAX)
            found.append(np.flatnonzero(space.tabulate_dof_coordinates()[:, 0] <= ON_AXIS * width))
        return np.unique(np.concatenate(found)).astype(np.int32)

    def conductivities(self) -> Array:
        """The tensor that the device's currents see, in each of this rank's elements."""
        form = self.formulation
        sigma = np.zeros((len(self.tags), *[len(form.current_axes)] * 2))
        for tag, region in self.regions.items():
            elements = self.elements(tag)
            own = region.own_conductivity(form, winding=tag in self.sources)
            if own.any() and isinstance(region.content, Material):
                own = region.content.conductivity_at(element_centres(self.mesh, elements))
            sigma[elements] = along_currents(form, self.orientation[elements], own)
        return sigma

    def __del__(self) -> None:
        # mpi4py hangs later if a mesh is freed while an exception is on its way, as in
        # solve(Problem(...), store=Store(wrong)). Within this method, Python sets that aside.
        vars(self).clear()

    def bounds(self, tag: int) -> Array:
        """The low and high corners of a region's bounding box. Collective."""
        vertices = element_vertices(self.mesh)[self.elements(tag)].ravel()
        x = self.mesh.geometry.x[vertices, : self.formulation.gdim]
        both = reduce(self.comm, np.stack([-x, x]).max(axis=1, initial=-np.inf), MPI.MAX)
        return both * [[-1], [1]]

    def sample_positions(self, tag: int) -> Array:
        """The centres of five elements of a region, the same on any number of ranks. Collective."""
        elements = self.elements(tag)
        original = np.asarray(self.mesh.topology.original_cell_index)[elements]
        centres = element_centres(self.mesh, elements)
        everyones = np.sort(np.concatenate(self.comm.allgather(original)))
        chosen = everyones[np.linspace(0, len(everyones) - 1, 5).astype(int)]
        return reduce(self.comm, (chosen[:, None] == original) @ centres)
