"""From a Gmsh model to arrays, and back to a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import numpy as np

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.formulation import cartesian
from dolfinx_hmm.fem.meshes import TaggedMesh, swap_corner_order

# Gmsh's element type for each (dimension, corners).
_TYPES = {(1, 2): 1, (2, 3): 2, (2, 4): 3, (3, 4): 4, (3, 8): 5}


@contextmanager
def gmsh_model() -> Iterator[ModuleType]:
    """The gmsh module, quiet and with an empty model. A model of the user's is left alone."""
    try:
        import gmsh
    except OSError as error:
        raise InputError(
            f"Gmsh cannot load ({error}). On Debian or Ubuntu: apt-get install libglu1-mesa libgl1 "
            "libxcursor1 libxft2 libxinerama1 libgomp1"
        ) from error
    ours = not gmsh.isInitialized()
    if ours:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
    previous = gmsh.model.getCurrent()
    gmsh.model.add("dolfinx_hmm")
    try:
        yield gmsh
    finally:
        if ours:
            gmsh.finalize()
        else:
            gmsh.model.remove()
            gmsh.model.setCurrent(previous)


def _elements(gmsh: ModuleType, dim: int, entity: int) -> list[Indices]:
    """The corner nodes of an entity's elements, one array for each kind."""
    blocks = []
    for kind, _, nodes in zip(*gmsh.model.mesh.getElements(dim, entity), strict=True):
        name, _, _, count, _, corners = gmsh.model.mesh.getElementProperties(kind)
        if (dim, corners) not in _TYPES:
            raise InputError(f"'{name}' elements are not supported. Use tetrahedra or hexahedra.")
        blocks.append(
            swap_corner_order(nodes.astype(np.int64).reshape(-1, count)[:, :corners], dim)
        )
    return blocks


def _groups(
    gmsh: ModuleType, dim: int, volume: bool, switched: bool
) -> tuple[Indices, Indices, dict[str, int]]:
    """The elements of one dimension's physical groups, their tags, and the groups' names."""
    blocks, tags = [], []
    for _, entity in gmsh.model.getEntities(dim):
        found = _elements(gmsh, dim, entity)
        groups = gmsh.model.getPhysicalGroupsForEntity(dim, entity)
        if switched:
            groups = [entity] if entity else []
        if volume and found and not len(groups):
            raise InputError(
                f"{sum(map(len, found))} elements are untagged."
                " Put every element in a physical group."
            )
        blocks += found * len(groups)
        tags += [abs(int(tag)) for tag in groups for _ in found]
    if len({block.shape[1] for block in blocks}) > 1:
        if dim == 3:
            raise InputError("The mesh mixes tetrahedra and hexahedra. Use one kind.")
        halves = [0, 1, 3, 0, 3, 2]
        blocks = [b[:, halves].reshape(-1, 3) if b.shape[1] == 4 else b for b in blocks]
    names = {gmsh.model.getPhysicalName(dim, t): t for t in set(tags)}
    names.pop("", None)
    elements = np.concatenate(blocks) if blocks else np.zeros((0, dim + 1), dtype=np.int64)
    return elements, np.repeat(tags, [len(block) for block in blocks]).astype(np.int32), names


def _refuse_repeats(elements: Indices, tags: Indices, names: dict[str, int]) -> None:
    corners = np.sort(elements, axis=1)
    order = np.lexsort(corners.T)
    if len(twice := np.flatnonzero((np.diff(corners[order], axis=0) == 0).all(axis=1))):
        label = {tag: name for name, tag in names.items()}
        one, other = (label.get(t, t) for t in tags[order[twice[0] : twice[0] + 2]].tolist())
        raise InputError(
            f"{len(twice)} elements are tagged twice, in the groups '{one}' and '{other}'. "
            "Put each element in one physical group."
        )


def extract(gmsh: ModuleType, scale: float = 1.0, *, switched: bool = False) -> TaggedMesh:
    """The current model's mesh, with lengths times `scale`. Curved elements become straight.

    If `switched`, it was read with Mesh.SwitchElementTags, so its entities are its groups.
    """
    dim = next((d for d in (3, 2) if len(gmsh.model.mesh.getElementTypes(d))), 0)
    if not dim:
        raise InputError("There are no 2D or 3D elements. Mesh it, with physical groups.")
    elements, tags, regions = _groups(gmsh, dim, True, switched)
    _refuse_repeats(elements, tags, regions)
    facets, facet_tags, boundaries = _groups(gmsh, dim - 1, False, switched)
    nodes, coordinates, _ = gmsh.model.mesh.getNodes()
    used = np.unique(elements)
    order = np.argsort(nodes)
    points: Array = coordinates.reshape(-1, 3)[order[np.searchsorted(nodes[order], used)]] * scale
    if not np.isfinite(points).all():
        raise InputError("Some node coordinates are not finite numbers.")
    if dim == 2 and np.ptp(points[:, 2]) > 1e-9 * np.ptp(points):
        raise InputError(
            "The mesh has surface elements only, and they are not in a plane z = const. "
            "If it is 3D, put its volumes in physical groups."
        )
    attached = np.isin(facets, used).all(axis=1)
    return TaggedMesh(
        points[:, :dim],
        np.searchsorted(used, elements),
        tags,
        np.searchsorted(used, facets[attached]),
        facet_tags[attached],
        regions,
        boundaries,
    )


def write_msh(mesh: TaggedMesh, path: Path) -> None:
    """Save a mesh in Gmsh's format."""
    with gmsh_model() as gmsh:
        parts = (
            (mesh.gdim, mesh.elements, mesh.tags, mesh.regions),
            (mesh.gdim - 1, mesh.facets, mesh.facet_tags, mesh.boundaries),
        )
        nodes = np.arange(len(mesh.points)) + 1
        for dim, elements, tags, names in parts:
            label = {tag: name for name, tag in names.items()}
            for tag in np.unique(tags).tolist():
                gmsh.model.addDiscreteEntity(dim, tag)
                if len(nodes):
                    gmsh.model.mesh.addNodes(dim, tag, nodes, cartesian(mesh.points).ravel())
                    nodes = nodes[:0]
                corners = swap_corner_order(elements[tags == tag], dim) + 1
                kind = _TYPES[dim, elements.shape[1]]
                gmsh.model.mesh.addElementsByType(tag, kind, [], corners.ravel())
                gmsh.model.addPhysicalGroup(dim, [tag], tag, label.get(tag, ""))
        gmsh.write(str(path))
