"""From a Gmsh model to arrays, and back to a file."""

import errno
import os
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from dolfinx_hmm.errors import naming
from dolfinx_hmm.fem.curved import Curved
from dolfinx_hmm.fem.formulation import cartesian
from dolfinx_hmm.fem.meshes import SHAPES, TaggedMesh, swap_corner_order
from dolfinx_hmm.geometry.blocks import Block, Names, assemble
from dolfinx_hmm.mesher.process import Gmsh, gmsh_model

# Gmsh's element type for each (dimension, corners).
_TYPES = {(1, 2): 1, (2, 3): 2, (2, 4): 3, (3, 4): 4, (3, 8): 5}


def mesh_dimension(gmsh: Gmsh) -> int:
    return 3 if len(gmsh.model.mesh.getElementTypes(3)) else 2


def _entities(gmsh: Gmsh, dim: int) -> list[int]:
    """Without those that partitioning adds: copies of elements, and the cuts between parts."""
    tags = [tag for _, tag in gmsh.model.getEntities(dim)]
    if not gmsh.model.getNumberOfPartitions():
        return tags
    tags = [tag for tag in tags if not gmsh.model.getType(dim, tag).startswith("Ghost")]
    return [tag for tag in tags if gmsh.model.getParent(dim, tag)[0] <= dim]


def model_blocks(gmsh: Gmsh, dim: int, *, by_entity: bool = False) -> list[Block]:
    """The elements of one dimension, in their physical groups. Curved ones become straight.

    If `by_entity`, the entities' numbers are the groups, and 0 stands for none.
    """
    blocks = []
    for entity in _entities(gmsh, dim):
        if by_entity:
            groups = [entity] if entity else []
        else:
            groups = list(gmsh.model.getPhysicalGroupsForEntity(dim, entity))
        kinds, _, listed = gmsh.model.mesh.getElements(dim, entity)
        for kind, nodes in zip(kinds, listed, strict=True):
            _, _, _, count, _, corner_count = gmsh.model.mesh.getElementProperties(kind)
            corners = nodes.astype(np.int64).reshape(-1, count)[:, :corner_count]
            grouped = [Block(dim, corners, np.full(len(corners), abs(tag))) for tag in groups]
            blocks += grouped or [Block(dim, corners)]
    return blocks


def model_names(gmsh: Gmsh) -> Names:
    return {
        (dim, abs(tag)): gmsh.model.getPhysicalName(dim, abs(tag))
        for dim, tag in gmsh.model.getPhysicalGroups()
    }


def measured_mesh(gmsh: Gmsh, blocks: list[Block], names: Names, scale: float) -> TaggedMesh:
    """The mesh that some of the model's elements make, with what straightening them has changed."""
    curved = []
    for kind in gmsh.model.mesh.getElementTypes():
        _, dim, _, count, _, corners = gmsh.model.mesh.getElementProperties(kind)
        if count > corners and (dim, corners) in SHAPES:
            nodes = gmsh.model.mesh.getElementsByType(kind)[1]
            curved.append(Curved(dim, corners, nodes.reshape(-1, count)))
    numbers, coordinates, _ = gmsh.model.mesh.getNodes()
    return assemble(numbers, coordinates.reshape(-1, 3), blocks, names, scale, curved)


def extract(gmsh: Gmsh, scale: float) -> TaggedMesh:
    """The current model's mesh, with lengths times `scale`."""
    dim = mesh_dimension(gmsh)
    blocks = model_blocks(gmsh, dim) + model_blocks(gmsh, dim - 1)
    return measured_mesh(gmsh, blocks, model_names(gmsh), scale)


def write_msh(mesh: TaggedMesh, path: Path) -> None:
    with gmsh_model() as gmsh, TemporaryDirectory() as folder:
        members, tags = mesh.members().T
        parts = (
            (mesh.gdim, mesh.elements[members], tags, mesh.regions),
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
        # Python copes with any path, and says why one cannot be written.
        gmsh.write(str(written := Path(folder, "mesh.msh")))
        content = written.read_bytes() if written.exists() else b""
        if not content.rstrip().endswith(b"$EndElements"):  # Gmsh does not report a failed write.
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(written))
        with naming(path):
            path.write_bytes(content)
