"""A large XDMF mesh, of which each rank reads only a part.

This way takes plain, sound files alone. Any other goes to `read_xdmf`, which names what is wrong.
"""

from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx.io import distribute_entity_data
from dolfinx.mesh import Mesh, MeshTags

from dolfinx_hmm.arrays import Indices
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.meshes import MeshData, is_large, mesh_from_parts, swap_corner_order
from dolfinx_hmm.geometry.soundness import fits_together
from dolfinx_hmm.parallel import ending_together, on_root
from dolfinx_hmm.readers.xdmf import KINDS, XdmfGrids, data_set


class _Rows(NamedTuple):
    """A data set in HDF5."""

    path: Path
    item: Element
    shape: tuple[int, ...]

    def part(self, comm: MPI.Comm) -> np.ndarray:
        start, end = (self.shape[0] * rank // comm.size for rank in (comm.rank, comm.rank + 1))
        with data_set(self.path, self.item) as data:
            return np.asarray(data[start:end])


class _Grid(NamedTuple):
    dim: int
    corners: _Rows
    tags: list[_Rows]


def _rows(path: Path, parent: Element, kinds: str) -> _Rows:
    """With one of NumPy's kinds of number."""
    (item,) = parent.findall("DataItem[@Format='HDF']")
    with data_set(path, item) as data:
        stated = tuple(map(int, item.get("Dimensions", "").split()))
        if data.dtype.kind not in kinds or stated != data.shape:
            raise InputError
    return _Rows(path, item, stated)


def _grid(path: Path, grid: Element) -> _Grid:
    topology = grid.findall("Topology")[0]
    dim, width = KINDS.get(topology.get("TopologyType", "").lower(), (0, 0))
    corners = _rows(path, topology, "iu")
    tags = [_rows(path, a, "iu") for a in grid.findall("Attribute[@Center='Cell']")]
    count = corners.shape[0]
    if corners.shape != (count, width) or any(t.shape not in ((count,), (count, 1)) for t in tags):
        raise InputError
    return _Grid(dim, corners, tags)


def _plan(path: Path, facet_file: Path | None, ranks: int) -> tuple[_Rows, list[_Grid]] | None:
    """The nodes; and the grids of the mesh, of its tags and of any of facets. From the headers."""
    try:
        listed, apart = XdmfGrids(path).grids, XdmfGrids(facet_file).grids if facet_file else []
        (geometry,) = listed[0].findall("Geometry")
        points = _rows(path, geometry, "f")
        if any(grid.findall("Geometry") or not grid.findall("Attribute") for grid in apart):
            return None  # Only `read_xdmf` follows nodes in another order, and warns of no tags.
        grids = [_grid(path, g) for g in listed] + [_grid(facet_file or path, g) for g in apart]
    except ValueError:
        return None
    whole, groups = grids[0], sorted((g for g in grids for _ in g.tags), key=lambda g: -g.dim)
    dims, count = [grid.dim for grid in groups], whole.corners.shape[0]
    plain = points.shape[1:] == (whole.dim,) and dims in ([whole.dim], [whole.dim, whole.dim - 1])
    if plain and groups[0].corners.shape == whole.corners.shape and is_large(count, ranks):
        return points, [whole, *groups]
    return None


def _corners(comm: MPI.Comm, grid: _Grid, nodes: int) -> Indices | None:
    """This rank's rows, unless any rank has a node that is not listed, or one twice in a row."""
    corners = np.ascontiguousarray(swap_corner_order(grid.corners.part(comm), grid.dim), np.int64)
    sound = ((corners >= 0) & (corners < nodes)).all() and np.diff(np.sort(corners)).all()
    return corners if comm.allreduce(bool(sound), MPI.LAND) else None


def _tags(mesh: Mesh, grid: _Grid, nodes: int) -> MeshTags | None:
    """None unless each row is an entity of its own, and each number fits DOLFINx's tags."""
    corners, values = _corners(mesh.comm, grid, nodes), grid.tags[0].part(mesh.comm).ravel()
    if corners is None or mesh.comm.allreduce(int((values.astype(np.int32) != values).sum())):
        return None
    mesh.topology.create_entities(grid.dim)
    mesh.topology.create_connectivity(grid.dim, mesh.topology.dim)
    mine, values = distribute_entity_data(mesh, grid.dim, corners, values.astype(np.int32))
    entities = dolfinx.graph.adjacencylist(mine.astype(np.int32))
    tags = dolfinx.mesh.meshtags_from_entities(mesh, grid.dim, entities, values)
    owned = int((tags.indices < mesh.topology.index_map(grid.dim).size_local).sum())
    return tags if mesh.comm.allreduce(owned) == grid.corners.shape[0] else None


def read_in_parts(
    path: Path, scale: float, facet_file: Path | None, comm: MPI.Comm
) -> MeshData | None:
    """None if the mesh is small, or the files are not plain and sound. Collective."""
    if comm.size == 1 or not (plan := on_root(comm, lambda: _plan(path, facet_file, comm.size))):
        return None
    points, (whole, *groups) = plan
    with ending_together(comm):
        x, corners = scale * points.part(comm).astype(float), _corners(comm, whole, points.shape[0])
        if corners is None or not comm.allreduce(bool(np.isfinite(x).all()), MPI.LAND):
            return None
        if not fits_together(mesh := mesh_from_parts(comm, corners, x)):
            return None
        tags = [_tags(mesh, grid, points.shape[0]) for grid in groups]
    return None if None in tags else MeshData(mesh, tags[0], (*tags, None)[1], {}, {})
