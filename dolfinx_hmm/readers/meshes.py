"""Reading mesh files."""

import re
from pathlib import Path

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.errors import InputError, choice
from dolfinx_hmm.fem.meshes import MeshData, TaggedMesh
from dolfinx_hmm.geometry.gmsh_model import extract, gmsh_model
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.readers.text import require_file
from dolfinx_hmm.readers.xdmf import read_xdmf

UNITS = {"m": 1.0, "mm": 1e-3, "um": 1e-6}
MAX_MESH_BYTES = 8e9


def _msh_version(path: Path) -> bytes:
    """The format's major version, if the file is a whole mesh."""
    # Gmsh runs a file with no header as a script, and takes some truncated ones for whole.
    data = path.read_bytes()
    if not data.startswith(b"$MeshFormat"):
        raise InputError("It is not a Gmsh mesh: it does not start with $MeshFormat.")
    if b"$EndElements" not in data or not re.search(rb"\$End[A-Z][a-z]\w+\s*$", data[-200:]):
        raise InputError("It is truncated: it ends before its elements do. Save or copy it again.")
    return data[11:30].strip()[:1]


def _read_gmsh(path: Path, scale: float) -> TaggedMesh:
    script = path.suffix.lower() == ".geo"
    # Format 2 tags each element, but Gmsh would give the tag to the element's whole entity.
    switched = not script and _msh_version(path) == b"2"
    with gmsh_model() as gmsh:
        try:
            gmsh.option.setNumber("Mesh.SwitchElementTags", switched)
            gmsh.merge(str(path))
            if script:
                dim = max((d for d, _ in gmsh.model.getPhysicalGroups()), default=3)
                if not len(gmsh.model.mesh.getElementTypes(dim)):
                    gmsh.model.mesh.generate(dim)
        except Exception as error:  # Gmsh raises no narrower kind.
            raise InputError(f"Gmsh cannot read it: {error}") from error
        finally:
            gmsh.option.setNumber("Mesh.SwitchElementTags", 0)
        return extract(gmsh, scale, switched=switched)


def _refuse_flat_elements(mesh: TaggedMesh) -> None:
    corners = [1, 2, 4] if mesh.shape == "hexahedron" else [1, 2, 3][: mesh.gdim]
    edges = mesh.points[mesh.elements[:, corners]] - mesh.points[mesh.elements[:, :1]]
    flat = np.abs(np.linalg.det(edges)) <= 1e-12 * np.linalg.norm(edges, axis=2).prod(axis=1)
    if flat.any():
        place = ", ".join(f"{x:.6g}" for x in mesh.points[mesh.elements[flat.argmax(), 0]])
        raise InputError(f"{flat.sum()} elements have no volume, one at ({place}) m. Remesh it.")


def read_arrays(path: Path, unit: str = "m", facet_file: Path | None = None) -> TaggedMesh:
    """A mesh file's arrays, in metres, on this rank."""
    scale, suffix = UNITS[choice("unit", unit, UNITS)], path.suffix.lower()
    require_file(path)
    try:
        if path.stat().st_size > MAX_MESH_BYTES:
            raise InputError(f"It is over {MAX_MESH_BYTES / 1e9:g} GB, the limit for a mesh file.")
        if suffix not in (".msh", ".geo", ".xdmf"):
            raise InputError("A mesh file must end in .msh, .geo or .xdmf.")
        if facet_file and suffix != ".xdmf":
            raise InputError("A facet_file goes with an XDMF mesh only.")
        mesh = read_xdmf(path, scale, facet_file) if suffix == ".xdmf" else _read_gmsh(path, scale)
        _refuse_flat_elements(mesh)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return mesh


def read_mesh(path: str | Path, unit: str = "m", comm: MPI.Comm = MPI.COMM_WORLD) -> MeshData:
    """Read a Gmsh mesh, a .geo script or an XDMF file. Collective.

    Returns:
        The DOLFINx `mesh` in metres, its `tags` and `facet_tags`, and the numbers of its
        `regions` and `boundaries` by name.
    """
    return on_root(comm, lambda: read_arrays(Path(path), unit)).distribute(comm)
