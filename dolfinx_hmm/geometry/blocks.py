"""From elements as a file lists them, group by group, to one mesh."""

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.errors import InputError, ModelWarning
from dolfinx_hmm.fem.curved import Curved, with_straightening
from dolfinx_hmm.fem.meshes import SHAPES, TaggedMesh, distinct, swap_corner_order

FLATNESS = 1e-9
"""A 2D mesh's thickness over its size, at most. Rounding in a rotation leaves some."""

_PLANES = {"xy": [0, 1], "xz": [0, 2], "yz": [1, 2]}

type Names = Mapping[tuple[int, int], str]
"""The groups' names, by dimension and number."""


class Block(NamedTuple):
    """Elements of one kind. An element is listed once for each group that it is in.

    Attributes:
        corners: Node numbers, in the order of Gmsh and VTK.
        tags: The group of each element, or None if the block puts them in none.
    """

    dim: int
    corners: Indices
    tags: Indices | None = None


def _by_name(names: Names, dim: int, members: Indices) -> tuple[dict[str, int], Indices]:
    """The number for each name. A name that groups share gets a new group, their union."""
    sharing: dict[str, list[int]] = {}
    for (of, tag), name in sorted(names.items()):
        if of == dim and name:
            sharing.setdefault(name, []).append(tag)
    numbers = {name: tags[0] for name, tags in sharing.items()}
    last = max([int(members[:, 1].max(initial=0)), *(tag for _, tag in names)])
    for name, tags in sharing.items():
        if len(tags) > 1:
            numbers[name] = last = last + 1
            rows = np.unique(members[np.isin(members[:, 1], tags), 0])
            members = np.vstack([members, np.column_stack([rows, np.full(len(rows), last)])])
    return numbers, members


def _merged(blocks: Sequence[Block], width: int) -> tuple[Indices, Indices]:
    """Each element once, where it is first listed, and the rows (element, group)."""
    empty = np.zeros((0, width), dtype=np.int64)
    listed = np.vstack([empty, *(swap_corner_order(b.corners, b.dim) for b in blocks)])
    first, number = distinct(listed)
    members, start = [np.zeros((0, 2), dtype=np.int64)], 0
    for block in blocks:
        if block.tags is not None:
            members.append(np.column_stack([number[start : start + len(block.tags)], block.tags]))
        start += len(block.corners)
    return listed[first], np.vstack(members)


def _of_one_kind(blocks: Sequence[Block], dim: int) -> list[Block]:
    widths = {block.corners.shape[1] for block in blocks}
    if odd := [width for width in widths if (dim, width) not in SHAPES]:
        kind = {5: "Pyramids", 6: "Prisms"}.get(odd[0], "Polyhedra") if dim == 3 else "Polygons"
        raise InputError(f"{kind} are not supported. Use tetrahedra or hexahedra.")
    if len(widths) == 1:
        return list(blocks)
    if dim == 3:
        raise InputError("The mesh mixes tetrahedra and hexahedra. Use one kind.")

    def halved(block: Block) -> Block:
        corners = block.corners[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
        return Block(2, corners, None if block.tags is None else np.repeat(block.tags, 2))

    return [halved(block) if block.corners.shape[1] == 4 else block for block in blocks]


def _plane(points: Array) -> str:
    extent = np.ptp(points, axis=0)
    for name, axes in _PLANES.items():
        if np.delete(extent, axes)[0] <= FLATNESS * np.ptp(points):
            return name
    raise InputError(
        "The mesh has surface elements only, and they are not in a plane of constant x, y or z. "
        "If it is 3D, put its volumes in physical groups."
    )


class _Nodes:
    def __init__(self, numbers: Indices, coordinates: Array) -> None:
        order = np.argsort(numbers, kind="stable")
        self._numbers, self._coordinates = numbers[order].astype(np.int64), coordinates[order]

    def at(self, numbers: Indices) -> Array:
        if not (known := np.isin(numbers, self._numbers)).all():
            raise InputError(f"An element has the node {numbers[~known][0]}, which is not listed.")
        return self._coordinates[np.searchsorted(self._numbers, numbers)]


def _add_facets(
    mesh: TaggedMesh, used: Indices, nodes: _Nodes, blocks: Sequence[Block], names: Names
) -> None:
    """Keep the facets that are sides of elements. No condition could act on the others."""
    by_element = mesh.sides()
    dim, width = mesh.gdim - 1, np.size(by_element, axis=2)
    sides = used[by_element.reshape(-1, width)]
    fitting = [block for block in blocks if block.corners.shape[1] == width]
    facets, members = _merged(fitting, width)
    sides = sides[np.isin(sides, facets).all(axis=1)]
    first, number = distinct(np.vstack([sides, facets]))
    attached = (first[number[len(sides) :]] < len(sides))[members[:, 0]]

    strays = [Block(dim, facets[members[~attached, 0]], members[~attached, 1])]
    strays += [block for block in blocks if block.corners.shape[1] != width]
    x = nodes.at(used)
    low, high = x.min(axis=0) - FLATNESS * np.ptp(x), x.max(axis=0) + FLATNESS * np.ptp(x)
    for _, corners, tags in strays:
        # Those beyond the mesh belong to construction aids. A group with none left cannot be used.
        centres = nodes.at(corners).mean(axis=1)
        near = np.asarray(tags)[((centres >= low) & (centres <= high)).all(axis=1)]
        for tag in np.intersect1d(near, members[attached, 1]).tolist():
            warnings.warn(
                f"{(near == tag).sum()} facets of the boundary '{names.get((dim, tag)) or tag}' "
                "are not sides of any element, so its condition does not act there. In Gmsh, join "
                "them to the mesh with BooleanFragments.",
                ModelWarning,
                stacklevel=2,
            )
    mesh.boundaries, members = _by_name(names, dim, members[attached])
    mesh.facets = np.searchsorted(used, facets[members[:, 0]])
    mesh.facet_tags = members[:, 1].astype(np.int32)


def assemble(
    numbers: Indices,
    coordinates: Array,
    blocks: Sequence[Block],
    names: Names,
    scale: float,
    curved: Sequence[Curved] = (),
) -> TaggedMesh:
    """The mesh of the highest dimension, with lengths times `scale`.

    Nodes are in the order of their numbers and elements in that of the blocks. Checkpoints rely
    on both.
    """
    blocks = [block for block in blocks if len(block.corners)]
    if (dim := max((block.dim for block in blocks), default=0)) < 2:
        raise InputError("There are no 2D or 3D elements. Mesh it, with physical groups.")
    volumes = _of_one_kind([block for block in blocks if block.dim == dim], dim)
    elements, members = _merged(volumes, volumes[0].corners.shape[1])
    if untagged := len(elements) - len(np.unique(members[:, 0])):
        raise InputError(f"{untagged} elements are untagged. Put every element in a group.")
    regions, members = _by_name(names, dim, members)
    present = set(np.unique(members[:, 1]).tolist())
    regions = {name: tag for name, tag in regions.items() if tag in present}

    nodes, used = _Nodes(numbers, coordinates), np.unique(elements)
    points = nodes.at(used) * scale
    if not np.isfinite(points).all():
        raise InputError("Some node coordinates are not finite numbers. Export the mesh again.")
    plane = _plane(points) if dim == 2 else "xy"
    points = np.ascontiguousarray(points[:, _PLANES[plane]]) if dim == 2 else points
    mesh = TaggedMesh.in_groups(points, np.searchsorted(used, elements), members)
    mesh.regions, mesh.plane = regions, plane
    facets = [block for block in blocks if block.dim == dim - 1 and block.tags is not None]
    _add_facets(mesh, used, nodes, facets, names)
    return with_straightening(mesh, curved, numbers, coordinates * scale)
