"""What a `Problem` is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dolfinx.mesh import Mesh, MeshTags

from dolfinx_hmm.device.boundaries import Boundary
from dolfinx_hmm.device.cage import Cage
from dolfinx_hmm.device.motion import Motion
from dolfinx_hmm.device.regions import Region
from dolfinx_hmm.device.sources import Source
from dolfinx_hmm.device.variables import FormMaker
from dolfinx_hmm.supplies.elements import Element
from dolfinx_hmm.supplies.three_phase import ThreePhase

type Part = Element | ThreePhase | Cage


@dataclass(frozen=True)
class Specification:
    """The arguments of a `Problem`, but with the names by tag. It is never changed."""

    mesh: Mesh
    tags: MeshTags
    facet_tags: MeshTags | None
    regions: Mapping[int, Region]
    sources: Mapping[int, Source]
    boundaries: Mapping[int, Boundary]
    formulation: str | None
    degree: int
    quadrature_degree: int | None
    names: Mapping[int, str]
    boundary_names: Mapping[int, str]
    depth: float | None
    copies: float
    circuit: Mapping[str, Part]
    motion: Motion | None
    terms: Sequence[FormMaker]
    outputs: Mapping[str, FormMaker]

    @property
    def cages(self) -> dict[str, Cage]:
        return {name: part for name, part in self.circuit.items() if isinstance(part, Cage)}

    def name(self, tag: int) -> str:
        """A region's name, or else its number."""
        return self.names.get(tag, str(tag))

    def boundary_name(self, tag: int) -> str:
        return self.boundary_names.get(tag, str(tag))
