"""A large XDMF mesh, of which each rank reads only a part, through DOLFINx.

This way takes plain, sound files alone. Any other goes to `read_xdmf`, which names what is wrong.
"""

from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx.io import XDMFFile, distribute_entity_data
from dolfinx.mesh import Mesh, MeshTags

from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.meshes import MeshData, is_large, mesh_from_parts
from dolfinx_hmm.geometry.soundness import fits_together
from dolfinx_hmm.parallel import ending_together, on_root
from dolfinx_hmm.readers.xdmf import KINDS, XdmfGrids, data_set


class _Grid(NamedTuple):
    path: Path
    name: str
    dim: int
    rows: int
    tags: Element | None  # their DataItem


class _Plan(NamedTuple):
    whole: _Grid
    nodes: int
    groups: list[_Grid]  # the elements', and then any of the facets


def _shape(path: Path, parent: Element, kinds: str) -> tuple[int, ...]:
    """Of data in HDF5, with one of NumPy's kinds of number."""
    item = parent.find("DataItem")
    if item is None or item.get("Format") != "HDF":
        raise InputError
    with data_set(path, item) as data:
        if data.dtype.kind not in kinds or item.get("Dimensions", "").split() != [
            *map(str, data.shape)
        ]:
            raise InputError
        return tuple(data.shape)


def _grids(path: Path, grids: list[Element]) -> list[_Grid]:
    found = []
    for grid in grids:
        topology, attributes = grid.findall("Topology")[0], grid.findall("Attribute")
        kind = topology.get("TopologyType", "").lower()
        dim, corners = KINDS.get(kind, (0, 0))
        count, *width = _shape(path, topology, "iu")
        shapes = [a.get("Center") == "Cell" and _shape(path, a, "iu") for a in attributes]
        # DOLFINx knows an edge only as a polyline.
        if kind == "edge" or width != [corners] or shapes not in ([], [(count,)], [(count, 1)]):
            raise InputError
        found.append(_Grid(path, grid.get("Name", ""), dim, count, grid.find("Attribute/DataItem")))
    if len({grid.name for grid in found} - {""}) < len(found):
        raise InputError
    return found


def _plan(path: Path, facet_file: Path | None, ranks: int) -> _Plan | None:
    """From the files' headers."""
    try:
        listed = XdmfGrids(path).grids
        whole, *others = _grids(path, listed)
        (geometry,) = listed[0].findall("Geometry")
        nodes, gdim = _shape(path, geometry, "f")
        apart = XdmfGrids(facet_file).grids if facet_file else []
        if any(grid.findall("Geometry") or not grid.findall("Attribute") for grid in apart):
            return None  # Only `read_xdmf` follows nodes in another order, and warns of no tags.
        others += _grids(facet_file, apart) if facet_file else []
    except (InputError, ValueError):
        return None
    groups = sorted((g for g in [whole, *others] if g.tags is not None), key=lambda g: -g.dim)
    plain = whole.dim == gdim and [grid.dim for grid in groups] in ([gdim], [gdim, gdim - 1])
    if plain and groups[0].rows == whole.rows and is_large(whole.rows, ranks):
        return _Plan(whole, nodes, groups)
    return None


def _corners(comm: MPI.Comm, grid: _Grid, nodes: int) -> np.ndarray | None:
    """This rank's rows, unless any rank has a node that is not listed, or one twice in a row."""
    with XDMFFile(comm, grid.path, "r") as file:
        corners = file.read_topology_data(grid.name, "/Xdmf/Domain")
    sound = ((corners >= 0) & (corners < nodes)).all() and np.diff(np.sort(corners)).all()
    return corners if comm.allreduce(bool(sound), MPI.LAND) else None


def _mesh(comm: MPI.Comm, plan: _Plan, scale: float) -> Mesh | None:
    with XDMFFile(comm, plan.whole.path, "r") as file:
        x = scale * file.read_geometry_data(plan.whole.name, "/Xdmf/Domain")
    corners = _corners(comm, plan.whole, plan.nodes)
    if corners is None or not comm.allreduce(bool(np.isfinite(x).all()), MPI.LAND):
        return None
    return mesh_from_parts(comm, corners, x)


def _tags(mesh: Mesh, grid: _Grid, nodes: int) -> MeshTags | None:
    """None unless each row is an entity of its own, and each number fits DOLFINx's tags."""
    if grid.tags is None or (corners := _corners(mesh.comm, grid, nodes)) is None:
        return None
    end = mesh.comm.scan(len(corners))
    with data_set(grid.path, grid.tags) as data:
        values = data[end - len(corners) : end].ravel()
    if mesh.comm.allreduce(bool((values.astype(np.int32) != values).any()), MPI.LOR):
        return None
    mesh.topology.create_entities(grid.dim)
    mesh.topology.create_connectivity(grid.dim, mesh.topology.dim)
    mine, values = distribute_entity_data(mesh, grid.dim, corners, values.astype(np.int32))
    entities = dolfinx.graph.adjacencylist(mine.astype(np.int32))
    tags = dolfinx.mesh.meshtags_from_entities(mesh, grid.dim, entities, values)
    owned = int((tags.indices < mesh.topology.index_map(grid.dim).size_local).sum())
    return tags if mesh.comm.allreduce(owned) == grid.rows else None


def read_in_parts(
    path: Path, scale: float, facet_file: Path | None, comm: MPI.Comm
) -> MeshData | None:
    """None if the mesh is small, or the files are not plain and sound. Collective."""
    if comm.size == 1 or not (plan := on_root(comm, lambda: _plan(path, facet_file, comm.size))):
        return None
    with ending_together(comm):
        if (mesh := _mesh(comm, plan, scale)) is None or not fits_together(mesh):
            return None
        tags = [_tags(mesh, grid, plan.nodes) for grid in plan.groups]
    return None if None in tags else MeshData(mesh, tags[0], (*tags, None)[1], {}, {})
