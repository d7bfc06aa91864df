"""The mesh formats that Gmsh reads. None of them is ever run as a script."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.geometry.blocks import Names
from dolfinx_hmm.geometry.gmsh_model import measured_mesh, mesh_dimension, model_blocks, model_names
from dolfinx_hmm.mesher.process import Gmsh, gmsh_model
from dolfinx_hmm.readers.decks import TRUNCATED, USE
from dolfinx_hmm.readers.text import decoded

MSH = (".msh", ".msh1", ".msh2", ".msh22", ".msh3", ".msh4", ".msh40", ".msh41")
MED = (".med", ".mmed", ".rmed")
SUFFIXES = (
    *(*MSH, *MED, ".cgns", ".mesh", ".neu", ".p3d"),
    *(".stl", ".off", ".ply", ".ply2", ".wrl", ".vrml"),
)
"""Gmsh runs a file as a script unless it knows the suffix or, for its own format, the header.
Diffpack is left out, as Gmsh loses elements of it."""

# Gmsh takes most truncated files for whole ones. These formats mark their end.
_ENDS = {".msh": rb"(\$End[A-Z][a-z]\w+|\$ENDELM)\s*$", ".mesh": rb"(?i)\bEnd\s*$"}
# Gmsh passes over these elements of a Medit file.
_NOT_FROM_MEDIT = rb"(?m)^\s*(Prisms|Pyramids|Pentahedra|Poly\w+|\w+(?:Q\d|P[3-9]))\s"


def _as_gmsh_expects(data: bytes, suffix: str) -> bytes:
    """The file without what an editor adds, if it is whole."""
    if (text := decoded(data)) is not None:
        data = text.encode()
    if suffix == ".msh":
        start = re.match(rb"(?s)\s*(?:\$Comments.*?\$EndComments\s*)*(?=\$MeshFormat|\$NOD)", data)
        if not start:
            raise InputError("It is not a Gmsh mesh: it does not start with $MeshFormat.")
        data = data[start.end() :]
        if b"$EndElements" not in data and b"$ENDELM" not in data:
            raise InputError(TRUNCATED)
    if suffix in _ENDS and not re.search(_ENDS[suffix], data[-2000:]):
        raise InputError(TRUNCATED)
    if suffix == ".mesh" and (kind := re.search(_NOT_FROM_MEDIT, data)):
        raise InputError(f"Its {kind[1].decode()} are not supported. {USE}")
    return data


def _msh_names(data: bytes) -> Names:
    """Gmsh itself would drop a name from the second group that has it."""
    section = re.search(rb"(?s)\$PhysicalNames(.*?)\$EndPhysicalNames", data)
    rows = re.findall(rb'(?m)^\s*(\d)\s+-?(\d+)\s+"(.*)"', section[1] if section else b"")
    return {(int(dim), int(tag)): decoded(name) or "" for dim, tag, name in rows}


def _refuse_a_part(gmsh: Gmsh, dim: int) -> None:
    if not (count := gmsh.model.getNumberOfPartitions()):
        return
    held = {
        part
        for _, tag in gmsh.model.getEntities(dim)
        if not gmsh.model.getType(dim, tag).startswith("Ghost")
        and len(gmsh.model.mesh.getElementTypes(dim, tag))
        for part in gmsh.model.getPartitions(dim, tag)
    }
    if len(held) == 1 < count:
        raise InputError(
            f"It holds one of {count} partitions. Save the whole mesh in one file, with "
            "Mesh.PartitionSplitMeshFiles = 0."
        )


def read_gmsh_file(path: Path, scale: float) -> TaggedMesh:
    """A mesh in one of `SUFFIXES`. A format with no groups has its element references instead."""
    suffix = ".msh" if path.suffix.lower() in MSH else path.suffix.lower()
    data = _as_gmsh_expects(path.read_bytes(), suffix)
    # Formats 1 and 2 tag each element, but Gmsh would give the tag to the element's whole entity.
    switched = suffix == ".msh" and bool(re.match(rb"\$NOD|\$MeshFormat\s+[12]", data))
    with gmsh_model() as gmsh, TemporaryDirectory() as folder:
        if suffix == ".cgns" and "Cgns" not in gmsh.option.getString("General.BuildOptions"):
            raise InputError("This Gmsh was built without CGNS. Save the mesh as .msh.")
        # A copy, since Gmsh also runs any NAME.opt that it finds beside a file.
        (copy := Path(folder, f"mesh{suffix}")).write_bytes(data)
        gmsh.option.setNumber("Mesh.SwitchElementTags", switched)
        gmsh.option.setNumber("Mesh.PartitionConvertMsh2", 0)
        models = len(gmsh.model.list())
        gmsh.merge(str(copy))
        if (meshes := len(gmsh.model.list()) - models) > 1:
            raise InputError(f"It holds {meshes} meshes. Save the one that is meant on its own.")
        dim = mesh_dimension(gmsh)
        if not switched:
            _refuse_a_part(gmsh, dim)
        names = model_names(gmsh)
        by_entity = switched or (suffix != ".msh" and not names)
        if suffix == ".msh":
            names = {**names, **_msh_names(data)}
        else:  # They may be padded to a fixed length.
            names = {group: name.strip() for group, name in names.items()}
        blocks = [b for d in (dim, dim - 1) for b in model_blocks(gmsh, d, by_entity=by_entity)]
        return measured_mesh(gmsh, blocks, names, scale)
