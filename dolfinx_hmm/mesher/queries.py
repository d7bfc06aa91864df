"""Questions about a model's mesh that no single call of Gmsh answers."""

from dolfinx_hmm.fem.curved import Curved
from dolfinx_hmm.fem.meshes import SHAPES
from dolfinx_hmm.mesher.process import Gmsh, GmshError


def curved_elements(gmsh: Gmsh) -> list[Curved]:
    """Those of a higher order, whether or not they are in a group."""
    curved = []
    for kind in gmsh.model.mesh.getElementTypes():
        _, dim, _, count, _, corners = gmsh.model.mesh.getElementProperties(kind)
        if count > corners and (dim, corners) in SHAPES:
            nodes = gmsh.model.mesh.getElementsByType(kind)[1]
            curved.append(Curved(dim, corners, nodes.reshape(-1, count)))
    return curved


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
