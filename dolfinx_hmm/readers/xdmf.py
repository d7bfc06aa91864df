"""Meshes in XDMF, as DOLFINx or meshio write them. Groups have numbers only."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial import KDTree

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.curved import Curved
from dolfinx_hmm.fem.formulation import cartesian
from dolfinx_hmm.fem.meshes import SHAPES, TaggedMesh
from dolfinx_hmm.geometry.blocks import Block, assemble
from dolfinx_hmm.readers.text import on_damage, require_file, warn

SAME_NODE = 1e-6
"""How far apart two files may put a node, relative to the mesh. One may be in single precision."""

KINDS = {"polyvertex": (0, 1), "polyline": (1, 2), "edge": (1, 2)}
"""The dimension and the corners of each. A higher order adds its nodes to the name: Edge_3."""
KINDS |= {name: kind for kind, name in SHAPES.items()}


@contextmanager
def data_set(path: Path, item: Element) -> Iterator[Any]:
    """The one in HDF5 to which a DataItem of an XDMF file points."""
    import h5py

    where, _, name = (item.text or "").strip().replace("\\", "/").rpartition(":")
    require_file(file := path.parent / where)
    try:
        with h5py.File(file, "r", locking=False) as data:
            if not isinstance(data.get(name), h5py.Dataset):
                raise InputError(f"{file} has no data set '{name}'. Is it the right file?")
            yield data[name]
    except OSError as error:
        raise InputError(f"{file} is truncated, or is not HDF5.") from error


class XdmfGrids:
    """The grids of a file. Its data may be in any number of HDF5 files, anywhere."""

    def __init__(self, path: Path) -> None:
        require_file(path)
        try:
            self.grids = ElementTree.parse(path).findall("Domain/Grid[Topology]")
        except (ElementTree.ParseError, ValueError, LookupError) as error:
            raise InputError(f"It is truncated, or is not XDMF ({error}).") from error
        if not self.grids:
            raise InputError("It holds no mesh: it has no Grid with a Topology.")
        self._path = path

    def _values(self, parent: Element) -> np.ndarray:
        item = parent.find("DataItem")
        if item is None or len(item) or item.get("Format", "XML") not in ("XML", "HDF"):
            raise InputError(f"Its {parent.tag} must be one DataItem, in the Format XML or HDF.")
        with on_damage(f"The data of its {parent.tag} are damaged"):
            if item.get("Format") == "HDF":
                with data_set(self._path, item) as data:
                    values = np.asarray(data)
            else:
                values = np.array((item.text or "").split(), dtype=float)
            shape = [int(n) for n in item.get("Dimensions", "").split()] or values.shape
            return values.reshape(shape)

    def points(self) -> Array | None:
        geometry = next((g for grid in self.grids for g in grid.iterfind("Geometry")), None)
        if geometry is None:
            return None
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ"))
        values = self._values(geometry)
        if kind.upper() not in ("XY", "XYZ") or values.size % len(kind):
            raise InputError("Its Geometry must be a list of points, of the type XY or XYZ.")
        width = values.shape[1] if values.ndim == 2 and values.shape[1] in (2, 3) else len(kind)
        return cartesian(values.astype(float).reshape(-1, width))

    def elements(self, grid: Element) -> Curved:
        topology = grid.findall("Topology")[0]
        kind = topology.get("TopologyType", topology.get("Type", ""))
        base, _, order = kind.lower().partition("_")
        if base not in KINDS:
            raise InputError(
                f"Its elements are of a kind that is not supported: {kind}. Write each of "
                "triangles, quadrilaterals, tetrahedra or hexahedra as a grid of its own."
            )
        (dim, corners), nodes = KINDS[base], self._values(topology).astype(np.int64)
        width = nodes.shape[1] if nodes.ndim == 2 else int(order) if order.isdigit() else corners
        if width < corners or nodes.size % width:
            raise InputError(f"Its Topology does not list whole elements of the kind {kind}.")
        return Curved(dim, corners, nodes.reshape(-1, width))

    def _tagged(self, grid: Element) -> Block | None:
        """Gmsh's physical groups go before other attributes."""
        attributes = grid.findall("Attribute[@Center='Cell']")
        for attribute in sorted(attributes, key=lambda a: "physical" not in a.get("Name", "")):
            (dim, corners, nodes), tags = self.elements(grid), self._values(attribute).ravel()
            if len(tags) == len(nodes) and (abs(tags) < 2**31).all() and not any(tags % 1):
                return Block(dim, nodes[:, :corners], tags.astype(np.int64))
        return None

    def groups(self) -> dict[int, list[Block]]:
        """The tagged blocks of each dimension. A number belongs to the first grid that has it."""
        found: dict[int, list[Block]] = {}
        for grid in self.grids:
            if (block := self._tagged(grid)) is None or block.tags is None:
                continue
            earlier = found.setdefault(block.dim, [])
            taken = np.isin(block.tags, np.concatenate([[], *(b.tags for b in earlier)]))
            if taken.any():
                warn(
                    f"{self._path}: the grid '{grid.get('Name')}' uses the numbers "
                    f"{np.unique(block.tags[taken]).tolist()[:9]} again. They stand for the groups "
                    "of the earlier grid only. Give each group a number of its own."
                )
            earlier.append(Block(block.dim, block.corners[~taken], block.tags[~taken]))
        return found


def _renumbered(nodes: Indices, theirs: Array | None, ours: Array) -> Indices:
    """The mesh's numbers for nodes of the facet file, which may list them in another order."""
    if theirs is None or not nodes.size or not 0 <= nodes.min() <= nodes.max() < len(theirs):
        return nodes
    tolerance = SAME_NODE * np.ptp(ours, axis=0).max()
    if nodes.max() < len(ours) and abs(theirs[nodes] - ours[nodes]).max() <= tolerance:
        return nodes
    if np.isfinite(theirs).all() and np.isfinite(ours).all():
        distance, nearest = KDTree(ours).query(theirs[nodes])
        if distance.max() <= tolerance:
            return np.asarray(nearest)
    if len(theirs) != len(ours):
        raise InputError("The nodes of its facet_file are not its own. Write both from one mesh.")
    return nodes  # The same nodes, in another unit.


def read_xdmf(path: Path, scale: float, facet_file: Path | None) -> TaggedMesh:
    """The first mesh of a file. Tags in `facet_file` replace its own of the same dimension."""
    file = XdmfGrids(path)
    if (points := file.points()) is None:
        raise InputError("It holds no mesh: it has no Geometry.")
    whole, groups = file.elements(file.grids[0]), file.groups()
    if facet_file:
        theirs = (other := XdmfGrids(facet_file)).points()
        if not (apart := other.groups()).keys() & {whole.dim, whole.dim - 1}:
            warn(f"The facet_file {facet_file} has no effect: it tags no facets.")
        for dim, blocks in apart.items():
            groups[dim] = [
                b._replace(corners=_renumbered(b.corners, theirs, points)) for b in blocks
            ]
    blocks = [Block(whole.dim, whole.nodes[:, : whole.corners]), *chain(*groups.values())]
    return assemble(np.arange(len(points)), points, blocks, {}, scale, [whole])
