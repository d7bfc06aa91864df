"""Meshing a model with the sizes that a run asks for, and finding where its curves run."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.fem.origin import Sizes
from dolfinx_hmm.mesher.process import Gmsh, GmshError

INNER_EDGES = {2: 1.0, 3: 1.27}
"""By dimension: the mean length of the edges that Gmsh makes, over the size that it is given."""

_OTHER_SIZES = ("MeshSizeFromPoints", "MeshSizeFromCurvature", "MeshSizeExtendFromBoundary")


def generate(gmsh: Gmsh, sizes: Sizes, scale: float) -> None:
    """Replace the model's mesh. `scale` is the model's unit, in metres."""
    mesh = sizes.mesh
    axes = ["xyz".index(axis) for axis in mesh.plane] if mesh.gdim == 2 else [0, 1, 2]
    box = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    points = np.tile(box.mean(axis=0), (len(mesh.points), 1))
    points[:, axes] = mesh.points / scale
    lengths = sizes.lengths / (scale * INNER_EDGES[mesh.gdim])
    corners = points[mesh.elements].swapaxes(1, 2).reshape(len(mesh.elements), -1)
    view = gmsh.view.add("sizes")
    rows = np.hstack([corners, lengths[mesh.elements]])
    gmsh.view.addListData(view, {2: "ST", 3: "SS"}[mesh.gdim], len(rows), rows.ravel())
    field = gmsh.model.mesh.field.add("PostView")
    gmsh.model.mesh.field.setNumber(field, "ViewTag", view)
    gmsh.model.mesh.field.setAsBackgroundMesh(field)
    for option in (*_OTHER_SIZES, "MeshSizeMin"):  # The sizes hold what these had asked for.
        gmsh.option.setNumber(f"Mesh.{option}", 0)
    gmsh.option.setNumber("Mesh.MeshSizeFactor", 1)
    gmsh.model.mesh.clear()
    gmsh.model.mesh.generate(mesh.gdim)


def meshes_alike(gmsh: Gmsh, dim: int, size_factor: float) -> bool:
    """Whether it gets as many elements with this `Mesh.MeshSizeFactor`. Its own mesh is lost."""

    def count(dim: int) -> int:
        return sum(map(len, gmsh.model.mesh.getElements(dim)[1]))

    gmsh.option.setNumber("Mesh.MeshSizeFactor", size_factor)
    # The curves come first, as they mostly tell, and quickly.
    for of, before in [(1, count(1)), (dim, count(dim))]:
        try:
            gmsh.model.mesh.generate(of)
        except GmshError:
            return False
        if count(of) != before:
            return False
    return True


def with_curves(gmsh: Gmsh, read: Callable[[], TaggedMesh]) -> TaggedMesh:
    """The model's mesh, with the `bends` of its true curves. The model's is then of order 2."""
    mesh = read()
    if mesh.bends is None and not mesh.straightened:
        # A mesh that was merged has no curves. What the first reading has warned of is said.
        with suppress(GmshError), warnings.catch_warnings(action="ignore"):
            gmsh.model.mesh.setOrder(2)
            curved = read()
            if np.array_equal(curved.points[curved.elements], mesh.points[mesh.elements]):
                # Refinement cannot round other elements, so a run warns of what they lose.
                lost = {} if mesh.is_simplex else curved.straightened
                return replace(mesh, bends=curved.bends, straightened=lost)
    return mesh
