"""What is known of the file that a mesh came from. DOLFINx's mesh has no place for it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

from dolfinx.mesh import Mesh

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.fem.meshes import TaggedMesh


class Sizes(NamedTuple):
    """A mesh, and the length in metres that the edges of a new one should have at its nodes."""

    mesh: TaggedMesh
    lengths: Array


@dataclass(frozen=True)
class Origin:
    """How a mesh was read, and how it can be made again.

    Attributes:
        unit: The file's unit of length, in metres.
        size_factor: That of its script, if it has one.
        straightened: The relative change of each group's size, as curved elements were made
            straight.
        bends: See `TaggedMesh`.
        plane: Likewise.
        remesh: Meshes its script or its drawing again, on one rank.
    """

    unit: float = 1.0
    size_factor: float | None = None
    straightened: Mapping[int, float] = field(default_factory=dict)
    bends: Array | None = None
    plane: str = "xy"
    remesh: Callable[[Sizes], TaggedMesh] | None = None

    def refinement(self, factor: float) -> str:
        """In words: how to get elements that are shorter by this factor, or a little more."""
        value = factor * (self.size_factor or 1.0)
        digit = 10.0 ** (math.floor(math.log10(value)) - 1)
        value = math.floor(value / digit) * digit
        if self.size_factor is None:
            return f"refine the mesh, to elements {value:g} times as long"
        return f"refine the mesh with size_factor = {value:g}"


ORIGINS = WeakKeyDictionary[Mesh, Origin]()
"""The readers fill it, so that a script's `Problem` gets the advice that a case does."""
