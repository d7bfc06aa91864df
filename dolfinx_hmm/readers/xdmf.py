"""Meshes in XDMF, as DOLFINx or meshio write them."""

from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx.mesh import Mesh, MeshTags

from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.meshes import SHAPES, TaggedMesh, element_vertices
from dolfinx_hmm.readers.text import require_file


def _grids(path: Path) -> list[ElementTree.Element]:
    """The file's grids. DOLFINx would crash or print a stack on what is refused here."""
    require_file(path)
    try:
        grids = ElementTree.parse(path).findall("Domain/Grid[Topology]")
    except ElementTree.ParseError as error:
        raise InputError(f"It is truncated, or is not XDMF ({error}).") from error
    if not grids:
        raise InputError("It holds no mesh.")
    for item in (item for grid in grids for item in grid.iterfind(".//DataItem[@Format='HDF']")):
        require_file(data := path.parent / (item.text or "").strip().rpartition(":")[0])
        with data.open("rb") as file:
            header = file.read(48)
        # The superblock gives the file's length, at an offset that depends on its version.
        at = 40 if header[8:9] == b"\0" else 28
        length = int.from_bytes(header[at : at + 8], "little")
        if not header.startswith(b"\x89HDF") or len(header) < 48 or data.stat().st_size < length:
            raise InputError(f"{data} is truncated, or is not HDF5.")
    return grids


def _opened(path: Path) -> dolfinx.io.XDMFFile:
    encodings = dolfinx.io.XDMFFile.Encoding
    heavy = ElementTree.parse(path).find(".//DataItem[@Format='HDF']") is not None
    return dolfinx.io.XDMFFile(
        MPI.COMM_SELF, path, "r", encodings.HDF5 if heavy else encodings.ASCII
    )


def _tags(path: Path, mesh: Mesh) -> dict[int, MeshTags]:
    """The first tags of each dimension. Gmsh's physical groups go before other attributes."""
    found: dict[int, MeshTags] = {}
    for grid in _grids(path):
        names = [a.get("Name", "") for a in grid.iterfind("Attribute[@Center='Cell']")]
        if names:
            name = min(names, key=lambda name: "physical" not in name)
            with _opened(path) as file:
                tags = file.read_meshtags(mesh, grid.get("Name"), name)
            found.setdefault(tags.dim, tags)
    return found


def read_xdmf(path: Path, scale: float, facet_file: Path | None) -> TaggedMesh:
    """The first mesh of a file, with its tags. Groups have numbers only."""
    name = _grids(path)[0].get("Name")
    try:
        with _opened(path) as file:
            mesh = file.read_mesh(name=name)
        dim = mesh.topology.dim
        if mesh.topology.cell_name() not in SHAPES.values():
            raise InputError(
                f"Its elements are of a kind that is not supported: {mesh.topology.cell_name()}."
            )
        mesh.topology.create_connectivity(dim - 1, dim)
        tags = _tags(path, mesh) | (_tags(facet_file, mesh) if facet_file else {})
    except (RuntimeError, IndexError, TypeError) as error:
        raise InputError(f"DOLFINx cannot read it: {error}") from error
    vertices = element_vertices(mesh)
    if missing := len(vertices) - (len(tags[dim].indices) if dim in tags else 0):
        raise InputError(f"{missing} elements are untagged. Write cell tags for all of them.")
    if np.ptp(mesh.geometry.x[:, dim:], axis=0).max(initial=0) > 1e-9 * np.ptp(mesh.geometry.x):
        raise InputError("It has surface elements that are not in a plane z = const.")

    # Back to the file's numbering, which checkpoints rely on.
    node = np.asarray(mesh.geometry.input_global_indices)
    corners = np.unique(vertices)
    corners = corners[np.argsort(node[corners])]
    order = np.argsort(mesh.topology.original_cell_index)
    elements = np.searchsorted(node[corners], node[vertices[order]])
    arrays = TaggedMesh(mesh.geometry.x[corners, :dim] * scale, elements, tags[dim].values[order])
    if (facets := tags.get(dim - 1)) is not None:
        count = {"tetrahedron": 3, "hexahedron": 4}.get(arrays.shape, 2)
        ends = dolfinx.mesh.entities_to_geometry(mesh, dim - 1, facets.indices)[:, :count]
        arrays.facets = np.searchsorted(node[corners], node[ends])
        arrays.facet_tags = np.array(facets.values)
    return arrays
