"""The device, as the user describes it."""

from collections.abc import Mapping

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh, MeshTags

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.errors import InputError, count, suggestion
from dolfinx_hmm.fem.formulation import formulation_for
from dolfinx_hmm.fem.meshes import element_tags, element_vertices
from dolfinx_hmm.macro.regions import Region
from dolfinx_hmm.macro.sources import FluxParallel, Source, TangentialH
from dolfinx_hmm.materials.checker import check_law
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.parallel import collectively, reduce


class Problem:
    """A device at rest at t = 0. With no cells, it is a fine-scale problem.

    Args:
        mesh: A DOLFINx mesh, in metres. Its communicator is the run's.
        tags: Its cell tags.
        facet_tags: Its facet tags, if there are `boundaries`.
        regions: For every cell tag, a `Material`, a `Cell` or a `Region`.
        sources: For some cell tags, a `Source` or a `Coil`.
        boundaries: For some facet tags, `FluxParallel` or `TangentialH`. Elsewhere n × h = 0.
        formulation: In 2D, "out_of_plane" (default) or "in_plane": the currents' direction.
        degree: 1, or 2 for out-of-plane currents.
        quadrature_degree: Raise it for more Gauss points, and so more cells, in each element.
        names: The cell tags by name, for messages and for the columns of the results.
    """

    def __init__(
        self,
        mesh: Mesh,
        tags: MeshTags,
        facet_tags: MeshTags | None = None,
        *,
        regions: Mapping[int, Material | Cell | Region],
        sources: Mapping[int, Source] | None = None,
        boundaries: Mapping[int, FluxParallel | TangentialH] | None = None,
        formulation: str | None = None,
        degree: int = 1,
        quadrature_degree: int | None = None,
        names: Mapping[str, int] | None = None,
    ) -> None:
        self.mesh, self.facet_tags, self.comm = mesh, facet_tags, mesh.comm
        self.mesh_tags, self.tags = tags, element_tags(mesh, tags)
        self.formulation = formulation_for(mesh.geometry.dim, formulation)
        self.degree = count("degree", degree, 1, 2)
        self.quadrature_degree = quadrature_degree
        if quadrature_degree is not None:
            count("quadrature_degree", quadrature_degree, 1, 10)
        self._names = {tag: name for name, tag in (names or {}).items()}
        self.regions = {
            tag: region if isinstance(region, Region) else Region(region)
            for tag, region in regions.items()
        }
        self.sources, self.boundaries = dict(sources or {}), dict(boundaries or {})

        present = self._everywhere(self.tags)
        self._check_keys("regions", self.regions, present, Region)
        self._check_keys("sources", self.sources, present, Source)
        facets = self._everywhere(self.tags[:0] if facet_tags is None else facet_tags.values)
        self._check_keys("boundaries", self.boundaries, facets, (FluxParallel, TangentialH))
        for tag in sorted(set(present) - self.regions.keys()):
            raise InputError(f"Region '{self.name(tag)}' has no material or cell. Give it one.")
        self.regions = dict(sorted(self.regions.items()))
        for tag, region in self.regions.items():
            extent, positions = np.ptp(self.bounds(tag), axis=0), self.sample_positions(tag)
            try:
                with collectively(self.comm):
                    self._check_region(region, extent, positions)
            except InputError as error:
                raise InputError(f"Region '{self.name(tag)}': {error}") from error

    def name(self, tag: int) -> str:
        """A region's name, or else its number."""
        return self._names.get(tag, str(tag))

    def elements(self, tag: int) -> Indices:
        """This rank's elements in a region."""
        return np.flatnonzero(self.tags == tag)

    def facets(self, tag: int) -> Indices:
        """This rank's facets in a boundary."""
        assert self.facet_tags is not None
        return np.asarray(self.facet_tags.find(tag))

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
        return np.unique(np.concatenate(self.comm.allgather(np.unique(values)))).tolist()

    @staticmethod
    def _check_keys(
        what: str, given: Mapping[int, object], present: list[int], kind: type | tuple[type, ...]
    ) -> None:
        for tag, value in given.items():
            if tag not in present:
                raise InputError(f"{what}: the mesh has no tag {tag!r}. {suggestion('', present)}")
            if not isinstance(value, kind):
                raise InputError(f"{what}[{tag}] cannot be {value!r}.")

    def _check_region(self, region: Region, extent: Array, positions: Array) -> None:
        if isinstance(cell := region.content, Material):
            check_law(cell.law, self.formulation.dim, positions)
            return
        cell.checked_model(self.formulation, positions)
        if (np.sort(cell.period) > 1.001 * np.sort(extent)).all():
            sizes = [" × ".join(f"{x:.3g}" for x in box) for box in (cell.period, extent)]
            raise InputError(
                f"The cell ({sizes[0]} m) is larger than the region ({sizes[1]} m). Check the unit "
                "of both meshes."
            )
        if cell.period.max() < 1e-9:
            raise InputError(
                f"The cell is only {cell.period.max():.3g} m long. Check the unit of its mesh."
            )
        if self.formulation.gdim == 2 and abs(region.orientation[2, 2] - 1) > 1e-9:
            raise InputError("In 2D a cell can only be turned about z.")
