"""The device, as the user describes it."""

import copy
import warnings
from collections.abc import Mapping

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx.mesh import Mesh, MeshTags

from dolfinx_hmm.arrays import Array, Indices, largest
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.defaults import DefaultInt, is_given
from dolfinx_hmm.device.boundaries import (
    Boundary,
    FluxParallel,
    Open,
    Periodic,
    TangentialH,
    driven_facets,
)
from dolfinx_hmm.device.cage import Cage
from dolfinx_hmm.device.layout import Layout, find_layout
from dolfinx_hmm.device.motion import Motion
from dolfinx_hmm.device.orientation import element_rotations
from dolfinx_hmm.device.overlaps import regions_agree, same_condition
from dolfinx_hmm.device.refusals import check_region, refuse_in_formulation, refuse_net_turns
from dolfinx_hmm.device.regions import Region
from dolfinx_hmm.device.remeshing import Remeshing
from dolfinx_hmm.device.sources import Source, VoltageCoil
from dolfinx_hmm.device.wires import with_fill_factor
from dolfinx_hmm.device.wiring import Part, check_circuit, wired
from dolfinx_hmm.errors import InputError, ModelWarning, count, number, positive, suggestion
from dolfinx_hmm.fem.formulation import formulation_for
from dolfinx_hmm.fem.groups import first_groups, forgotten_group, overlaps
from dolfinx_hmm.fem.meshes import element_groups, element_vertices, gather, values_everywhere
from dolfinx_hmm.fem.origin import ORIGINS, Origin
from dolfinx_hmm.materials.magnet import Magnet
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.parallel import collectively, reduce
from dolfinx_hmm.supplies.elements import CurrentSource, VoltageSource, Winding
from dolfinx_hmm.supplies.periods import common_period
from dolfinx_hmm.supplies.waveforms import Waveform, period_of

ONE_COPY = DefaultInt(1)

UPRIGHT = 1e-9
"""By how much the cosine between z and an axis of a cell may fall short of 1."""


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
        degree: 1, or 2 for out-of-plane currents.
        quadrature_degree: Raise it for more Gauss points, and so more cells, in each element.
        names: The cell tags by name, for messages and for the columns of the results.
        boundary_names: The facet tags by name, for messages.
        depth: Of a planar device, in metres. Without it, quantities are per metre.
        copies: How many times the meshed part makes the whole device. A machine knows its own.
        circuit: Its elements, three-phase supplies and cages by name.
        motion: Of a planar device's rotor.

    Attributes:
        mesh: The user's, less the elements in a machine's gap.
        origin: What is known of that mesh's file.
        remarks: What was warned of as its case was read. A run's summary repeats it.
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
        degree: int = 1,
        quadrature_degree: int | None = None,
        names: Mapping[str, int] | None = None,
        boundary_names: Mapping[str, int] | None = None,
        depth: float | None = None,
        copies: float = ONE_COPY,
        circuit: Mapping[str, Part] | None = None,
        motion: Motion | None = None,
    ) -> None:
        self.mesh, self.facet_tags, self.comm = mesh, facet_tags, mesh.comm
        self.remarks: list[str] = []
        self.origin = ORIGINS.get(mesh, Origin())
        members = element_groups(mesh, tags)
        self.formulation = formulation_for(mesh.geometry.dim, formulation)
        if depth is not None and not self.formulation.planar:
            raise InputError(
                f"depth is for a planar device, and this one is {self.formulation.name}."
            )
        self.depth = None if depth is None else positive("depth", depth)
        self.copies = number("copies", copies, 1)
        self.degree = count("degree", degree, 1, 2)
        self.quadrature_degree = quadrature_degree
        if quadrature_degree is not None:
            count("quadrature_degree", quadrature_degree, 1, 10)
        self._names = {tag: name for name, tag in (names or {}).items()}
        self._boundary_names = {tag: name for name, tag in (boundary_names or {}).items()}
        self.regions = {
            tag: region if isinstance(region, Region) else Region(region)
            for tag, region in regions.items()
        }
        self.sources, self.boundaries = dict(sources or {}), dict(boundaries or {})

        present = self._everywhere(members[:, 1])
        self._check_keys("regions", self.regions, present, Region)
        self._check_keys("sources", self.sources, present, Source)
        parts = dict(circuit or {})
        cages = {name: part for name, part in parts.items() if isinstance(part, Cage)}
        refuse_in_formulation(self.formulation, motion, self.boundaries.values(), cages)
        bars: dict[str, dict[str, int]] = {}
        if (gap := motion.gap if motion else None) is not None or cages:
            members, bars = self._remesh(tags, gap, cages)
        self.tags = self._settle_regions(members)
        self.mesh_tags = dolfinx.mesh.meshtags(
            self.mesh, mesh.topology.dim, np.arange(len(self.tags), dtype=np.int32), self.tags
        )
        self._facets = self._settle_boundaries()
        layout = Layout()
        if motion or any(isinstance(kind, Periodic | Open) for kind in self.boundaries.values()):
            whole = gather(self.mesh, self.mesh_tags, self.facet_tags)
            layout = find_layout(
                whole,
                self.formulation,
                self.regions,
                list(self.sources),
                self.boundaries,
                motion,
                self.name,
                self.boundary_name,
            )
        self.seams, self.sector, self.open_circle, self.machine = layout
        self._settle_copies(round_device=bool(motion or cages), asked=is_given(copies))
        if self.sector.parts > 1 and self.sector.sign > 0:
            refuse_net_turns(parts, self.sources)
        self.circuit = wired(parts, bars, self.sources, self.sector, self.machine, self.name)
        check_circuit(self.circuit, self.sources, self.name, per_metre=self.per_metre)
        self.orientation: Array = np.zeros((len(self.tags), 3, 3))
        for tag in self.regions:
            self._settle_content(tag)

    def _settle_content(self, tag: int) -> None:
        """Collective."""
        bounds, positions = self.bounds(tag), self.sample_positions(tag)
        try:
            with collectively(self.comm):
                if tag in self.sources:
                    self.regions[tag] = with_fill_factor(self.regions[tag], self.sources[tag])
                check_region(self.formulation, self.regions[tag], bounds, positions)
                self.orientation[self.elements(tag)] = self._rotations(tag)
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
        return found | dict(self.supplies.values())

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
        return found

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
        twin.orientation = self.orientation.copy()
        for tag, content in contents.items():
            twin.regions[tag].content = content
            twin._settle_content(tag)
        return twin

    @property
    def cells(self) -> dict[int, Cell]:
        """Of the regions that have one."""
        return {t: r.content for t, r in self.regions.items() if isinstance(r.content, Cell)}

    def name(self, tag: int) -> str:
        """A region's name, or else its number."""
        return self._names.get(tag, str(tag))

    def boundary_name(self, tag: int) -> str:
        return self._boundary_names.get(tag, str(tag))

    def elements(self, tag: int) -> Indices:
        """This rank's elements in a region."""
        return np.flatnonzero(self.tags == tag)

    def facets(self, tag: int) -> Indices:
        """This rank's facets in a boundary. Of two with a tangential h, only one has a facet."""
        assert self.facet_tags is not None
        return self._facets[tag] if tag in self._facets else np.asarray(self.facet_tags.find(tag))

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
        centres = self.mesh.geometry.x[element_vertices(self.mesh)[elements]].mean(axis=1)
        everyones = np.sort(np.concatenate(self.comm.allgather(original)))
        chosen = everyones[np.linspace(0, len(everyones) - 1, 5).astype(int)]
        return reduce(self.comm, (chosen[:, None] == original) @ centres)[
            :, : self.formulation.gdim
        ]

    def _everywhere(self, values: Indices) -> list[int]:
        return values_everywhere(self.comm, values).tolist()

    def _settle_regions(self, members: Indices) -> Indices:
        """Give each element one region, and drop the regions that this leaves empty."""
        used = sorted(self.regions, key=lambda tag: (tag not in self.sources, tag))
        forgotten = forgotten_group(self.comm, members, used)
        for tag in [*sorted(self.sources.keys() - set(used)), forgotten]:
            if tag is not None:
                raise InputError(f"Region '{self.name(tag)}' has no material or cell. Give it one.")
        for one, other in overlaps(self.comm, members, used):
            if not regions_agree((one, other), self.regions, self.sources):
                raise InputError(
                    f"The regions '{self.name(one)}' and '{self.name(other)}' share elements, and "
                    "differ in their content, options or source. Use groups that do not overlap."
                )
        if len({self.name(tag) for tag in self.sources}) < len(self.sources):
            raise InputError("One winding is named like the number of another. Rename it.")
        tags = first_groups(members, used)[:, 1].astype(np.int32)
        self.regions = {tag: self.regions[tag] for tag in self._everywhere(tags)}
        return tags

    def _settle_boundaries(self) -> dict[int, Indices]:
        """Returns the facets of each tangential h."""
        tags = self.facet_tags
        dim = self.mesh.topology.dim - 1
        members = np.zeros((0, 2), dtype=int)
        if tags is not None and self.boundaries:
            if getattr(tags, "dim", None) != dim:
                raise InputError(f"facet_tags must be MeshTags of dimension {dim}.")
            members = np.column_stack([tags.indices, tags.values]).astype(np.int64)
        present = self._everywhere(members[:, 1])
        kinds = FluxParallel, TangentialH, Periodic, Open
        self._check_keys("boundaries", self.boundaries, present, kinds)
        for one, other in overlaps(self.comm, members, list(self.boundaries)):
            if not same_condition(self.boundaries[one], self.boundaries[other]):
                raise InputError(
                    f"The boundaries '{self.boundary_name(one)}' and '{self.boundary_name(other)}' "
                    "share facets, and have different conditions. Use groups that do not overlap."
                )
        facets = driven_facets(self.mesh, members, self.boundaries, self.boundary_name)
        self.boundaries = {
            tag: kind
            for tag, kind in self.boundaries.items()
            if tag in facets or not isinstance(kind, TangentialH)
        }
        return facets

    def _remesh(
        self, tags: MeshTags, gap: int | None, cages: Mapping[str, Cage]
    ) -> tuple[Indices, dict[str, dict[str, int]]]:
        """Returns the new mesh's rows (element, group), and each cage's bars."""
        change = Remeshing(
            self.mesh, tags, self.facet_tags, self.regions, self.sources, self._names
        )
        if gap is not None:
            change.empty(gap)
        bars = {name: change.split(name, cage) for name, cage in cages.items()}
        self.mesh, tags, self.facet_tags = change.result()[:3]
        return element_groups(self.mesh, tags), bars

    def _settle_copies(self, *, round_device: bool, asked: bool) -> None:
        """A machine's quantities are those of all its sectors."""
        parts = self.sector.parts
        if round_device and self.copies not in (1, parts):
            raise InputError(
                f"copies = {self.copies:g}, but the mesh is "
                + (f"one of {parts} sectors." if parts > 1 else "the whole machine.")
                + " Leave copies out."
            )
        if round_device and asked and self.copies != parts:
            message = (
                f"copies = 1 has no effect, since a machine's results are those of all its {parts} "
                "sectors. Leave copies out."
            )
            warnings.warn(message, ModelWarning, stacklevel=3)
        self.copies = float(parts) if round_device else self.copies
        self.scale = (self.depth or 1.0) * self.copies

    @staticmethod
    def _check_keys(
        what: str, given: Mapping[int, object], present: list[int], kind: type | tuple[type, ...]
    ) -> None:
        for tag, value in given.items():
            if tag not in present:
                raise InputError(f"{what}: the mesh has no tag {tag!r}. {suggestion('', present)}")
            if not isinstance(value, kind):
                raise InputError(f"{what}[{tag}] cannot be {value!r}.")

    def _rotations(self, tag: int) -> Array:
        """Those of a region's elements on this rank, or one for all."""
        region, gdim = self.regions[tag], self.formulation.gdim
        if not isinstance(cell := region.content, Cell):
            return region.orientation
        rotations = region.orientation
        if region.orientation_field is not None:
            corners = self.mesh.geometry.x[element_vertices(self.mesh)[self.elements(tag)], :gdim]
            shape = self.mesh.topology.cell_name()
            rotations = element_rotations(
                region.orientation_field, corners, shape, cell.arrays.gdim
            )
        if cell.arrays.gdim == 2 and largest(rotations[..., 2, 2] - 1) > UPRIGHT:
            raise InputError("In 2D a cell can only be turned about z, unless it has dim = 3.")
        # A tilted cell would turn flux or currents out of the device's plane.
        if gdim == 2 and largest(np.abs(rotations[..., 2, :]).max(axis=-1) - 1) > UPRIGHT:
            raise InputError("Under a 2D device, one of the cell's axes must lie along z.")
        return rotations
