"""Reading mesh files."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_hmm.errors import InputError, choice, positive
from dolfinx_hmm.fem.meshes import MeshData, TaggedMesh
from dolfinx_hmm.fem.origin import ORIGINS, Origin, Sizes
from dolfinx_hmm.geometry.soundness import check_mesh
from dolfinx_hmm.mesher.process import GmshError
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.readers.abaqus import read_abaqus
from dolfinx_hmm.readers.geo import TIME_LIMIT, read_geo
from dolfinx_hmm.readers.gmsh_files import SUFFIXES, read_gmsh_file
from dolfinx_hmm.readers.large_xdmf import read_in_parts
from dolfinx_hmm.readers.nastran import read_nastran
from dolfinx_hmm.readers.text import require_file, warn
from dolfinx_hmm.readers.unv import read_unv
from dolfinx_hmm.readers.vtk_mesh import read_vtk
from dolfinx_hmm.readers.xdmf import read_xdmf

UNITS = {
    **{"m": 1.0, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "μm": 1e-6, "nm": 1e-9},
    **{"ft": 0.3048, "in": 0.0254, "mil": 25.4e-6},
}
"""In metres. The micro sign and the Greek mu are two characters."""
MAX_MESH_BYTES = 8e9

_DEFAULTS = {"size_factor": 1, "time_limit": TIME_LIMIT, "array": None}
_XDMF, _VTK = (".xdmf", ".xmf"), (".vtk", ".vtu")
_DECKS = {".inp": read_abaqus, ".unv": read_unv, ".bdf": read_nastran, ".nas": read_nastran}
_READERS = dict.fromkeys(SUFFIXES, read_gmsh_file) | _DECKS
_MERGE = (
    'Write a .geo script with SetFactory("OpenCASCADE"); Merge "{}"; and physical groups for its '
    "parts, and give that as the file."
)
_NO_MESH = dict.fromkeys((".step", ".stp", ".iges", ".igs", ".brep"), f"It is a drawing. {_MERGE}")
_NO_MESH[".dxf"] = f"DXF is not read. Export its faces as STEP. {_MERGE.format('part.step')}"
_NO_MESH[".json"] = "JSON is not read. Save the mesh as .msh, .xdmf or .vtu."


def read_arrays(
    path: Path,
    unit: str = "m",
    facet_file: Path | None = None,
    size_factor: float = 1.0,
    time_limit: float = TIME_LIMIT,
    array: str | None = None,
    sizes: Sizes | None = None,
) -> TaggedMesh:
    """A mesh file's arrays, in metres, on this rank. A script is meshed with the `sizes`."""
    scale, suffix = UNITS[choice("unit", unit, UNITS)], path.suffix.lower()
    require_file(path)
    try:
        if path.stat().st_size > MAX_MESH_BYTES:
            raise InputError(f"It is over {MAX_MESH_BYTES / 1e9:g} GB, the limit for a mesh file.")
        if positive("size_factor", size_factor) != 1 and suffix != ".geo":
            raise InputError("A size_factor goes with a .geo script only.")
        if facet_file and suffix not in _XDMF:
            raise InputError("A facet_file goes with an XDMF mesh only.")
        if array is not None and suffix not in _VTK:
            raise InputError("The key array goes with a VTK mesh only. Remove it.")
        if time_limit != TIME_LIMIT and suffix != ".geo":
            warn(f"{path}: A time_limit has no effect, except on a .geo script. Remove it.")
        if suffix in _XDMF:
            mesh = read_xdmf(path, scale, facet_file)
        elif suffix in _VTK:
            mesh = read_vtk(path, scale, array)
        elif suffix == ".geo":
            mesh = read_geo(
                path, scale, float(size_factor), positive("time_limit", time_limit), sizes
            )
        elif suffix in _READERS:
            mesh = _READERS[suffix](path, scale)
        elif suffix in _NO_MESH:
            raise InputError(_NO_MESH[suffix].format(path.name))
        else:
            known = " ".join(sorted([".geo", *_XDMF, *_VTK, *_READERS]))
            raise InputError(f"A mesh file must end in one of: {known}")
        check_mesh(mesh)
    except GmshError as error:
        raise InputError(f"{path}: Gmsh cannot read it: {error}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return mesh


def read_spread(
    comm: MPI.Comm, path: Path, unit: str, facet_file: Path | None, **options: Any
) -> tuple[MeshData, str]:
    """`read_arrays` spread over the ranks, and its `TaggedMesh.plane`. Collective."""
    scale, suffix = UNITS[choice("unit", unit, UNITS)], path.suffix.lower()
    is_plain_xdmf = suffix in _XDMF and _DEFAULTS | options == _DEFAULTS
    if is_plain_xdmf and (data := read_in_parts(path, scale, facet_file, comm)):
        ORIGINS[data.mesh] = Origin(scale)
        return data, "xy"
    arrays = on_root(comm, lambda: read_arrays(path, unit, facet_file, **options))
    data = arrays.distribute(comm)
    origin = Origin(scale, None, arrays.straightened, arrays.bends, arrays.plane)
    if suffix == ".geo":
        script = path.absolute()
        origin = replace(
            origin,
            size_factor=options.get("size_factor", 1.0),
            remesh=lambda sizes: read_arrays(script, unit, sizes=sizes, **options),
        )
    ORIGINS[data.mesh] = origin
    return data, arrays.plane


def read_mesh(
    path: str | Path,
    unit: str = "m",
    comm: MPI.Comm = MPI.COMM_WORLD,
    *,
    facet_file: str | Path | None = None,
    size_factor: float = 1.0,
    time_limit: float = TIME_LIMIT,
    array: str | None = None,
) -> MeshData:
    """Read a mesh file or a .geo script. Collective.

    Args:
        path: Its suffix gives its format.
        unit: Of its lengths.
        comm: The ranks over which the mesh is spread.
        facet_file: An XDMF file with the boundary tags, if they are apart.
        size_factor: It scales the sizes of a script's elements.
        time_limit: In seconds, for a script to run and be meshed.
        array: In a VTK file, the name of the cells' array that holds the groups.

    Returns:
        The DOLFINx `mesh` in metres, its `tags` and `facet_tags`, and the numbers of its
        `regions` and `boundaries` by name. The tags list an element or a facet once for each
        group that it is in.
    """
    facets = None if facet_file is None else Path(facet_file)
    options = {"size_factor": size_factor, "time_limit": time_limit, "array": array}
    return read_spread(comm, Path(path), unit, facets, **options)[0]
