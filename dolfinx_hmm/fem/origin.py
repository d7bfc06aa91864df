"""What is known of the file that a mesh came from. DOLFINx's mesh has no place for it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from dolfinx.mesh import Mesh


@dataclass(frozen=True)
class Origin:
    """Of a mesh.

    Attributes:
        unit: The file's unit of length, in metres.
        size_factor: That of its script, if it has one.
        straightened: The relative change of each group's size, as curved elements were made
            straight.
    """

    unit: float = 1.0
    size_factor: float | None = None
    straightened: Mapping[int, float] = field(default_factory=dict)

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
