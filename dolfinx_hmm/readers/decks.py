"""What the text formats of structural solvers share: numbered nodes, and numbered elements."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.curved import Curved
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.geometry.blocks import Block, assemble
from dolfinx_hmm.readers.text import read_text

MAX_INCLUDE_DEPTH = 10
"""Deeper than this, a file includes itself."""

TRUNCATED = "It is truncated: it ends before its format says so. Save or copy it again."
USE = "Use triangles, quadrilaterals, tetrahedra or hexahedra."

type Element = tuple[int, tuple[int, ...]]
"""Its dimension and its corners."""
type Frame = tuple[str, int, Array]
"""Rectangular, cylindrical or spherical, as "R", "C" or "S"; the frame in which it is given; and
there its origin, a point on its z axis and one in its x-z plane."""


def whole_text(path: Path, include: str, depth: int = 0) -> str:
    """With another file in place of each match of `include`, whose group is that file's name."""

    def included(found: re.Match[str]) -> str:
        name = "".join(map(str.strip, found[1].split("\n"))).replace("\\", "/")
        return whole_text(path.parent / name, include, depth + 1)

    if depth > MAX_INCLUDE_DEPTH:
        raise InputError(f"{path} includes itself. Remove the line that does so.")
    return re.sub(rf"(?im)^[ \t]*{include}.*", included, read_text(path, np.inf))


def real(word: str) -> float:
    """As Fortran reads it: 2.D0, 1.5-3, or nothing for 0."""
    return float(re.sub(r"[dD]|(?<=[\d.])(?=[-+])", "e", word) or 0)


class Deck:
    def __init__(self) -> None:
        self.nodes: dict[int, list[float]] = {}
        self.elements: dict[int, Element] = {}
        self.curved = defaultdict[tuple[int, int, int], list[Sequence[int]]](list)
        self.blocks: list[Block] = []
        self.names: dict[tuple[int, int], str] = {}
        self.frames: dict[int, Frame] = {}

    def placed(self, x: Array, frame: int, within: tuple[int, ...] = ()) -> Array:
        """A point of a frame in the basic one, whose number is 0."""
        if not frame:
            return x
        if frame not in self.frames or frame in within:
            raise InputError(f"The frame {frame} is missing, or refers to itself. Define it.")
        kind, parent, points = self.frames[frame]
        if kind not in ("R", "C", "S"):
            raise InputError(f"The frame {frame} is {kind}. Give the nodes in global x, y and z.")
        first, second = np.radians(x[1:])
        if kind == "C":
            x = np.array([x[0] * np.cos(first), x[0] * np.sin(first), x[2]])
        elif kind == "S":
            radius = x[0] * np.sin(first)
            x = np.array([radius * np.cos(second), radius * np.sin(second), x[0] * np.cos(first)])
        origin, on_z, in_xz = (self.placed(p, parent, (*within, frame)) for p in points)
        z = on_z - origin
        if not (y := np.cross(z, in_xz - origin)).any():
            raise InputError(f"The three points of the frame {frame} lie on one line. Move one.")
        axes = np.array([np.cross(y, z), y, z])
        return np.asarray(origin + x @ (axes / np.linalg.norm(axes, axis=1, keepdims=True)))

    def add_node(self, number: int, x: list[float]) -> None:
        if self.nodes.setdefault(number, x) != x:
            raise InputError(f"Node {number} is given twice, at different places. Renumber one.")

    def add_element(self, number: int, dim: int, corners: int, nodes: Sequence[int]) -> None:
        """So many of the nodes are corners, and they come first."""
        if self.elements.setdefault(number, element := (dim, tuple(nodes[:corners]))) != element:
            raise InputError(f"Two elements have the number {number}. Renumber one.")
        if len(nodes) > corners:
            self.curved[dim, corners, len(nodes)].append(nodes)

    def members(self, group: str, numbers: list[int]) -> list[Element]:
        if missing := set(numbers) - self.elements.keys():
            raise InputError(
                f"The set '{group}' has the element {min(missing)}, which is not listed."
            )
        return [self.elements[number] for number in numbers]

    def add_group(self, elements: list[Element], tag: int | None, name: str = "") -> None:
        """Elements keep the order in which they are first added. Checkpoints rely on it."""
        for dim, width in sorted({(dim, len(corners)) for dim, corners in elements}):
            self.names |= {(dim, tag): name} if tag and name else {}
            corners = np.array([c for d, c in elements if (d, len(c)) == (dim, width)])
            self.blocks.append(
                Block(dim, corners, None if tag is None else np.full(len(corners), tag))
            )

    def mesh(self, scale: float) -> TaggedMesh:
        points = np.array(list(self.nodes.values())).reshape(-1, 3)
        numbers = np.array(list(self.nodes), np.int64)
        curved = [Curved(*kind[:2], np.array(nodes)) for kind, nodes in self.curved.items()]
        return assemble(numbers, points, self.blocks, self.names, scale, curved)
