"""Reading mesh files."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_hmm.defaults import DefaultText, is_given
from dolfinx_hmm.errors import InputError, choice, positive
from dolfinx_hmm.fem.meshes import MeshData, TaggedMesh
from dolfinx_hmm.fem.origin import ORIGINS, Origin, Sizes
from dolfinx_hmm.geometry.soundness import check_mesh
from dolfinx_hmm.mesher.process import GmshError
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.readers.abaqus import read_abaqus
from dolfinx_hmm.readers.dxf import Dxf, read_dxf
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

_METRE = DefaultText("m")
_DEFAULTS = {"size_factor": 1, "time_limit": TIME_LIMIT, "array": None}
_XDMF, _VTK = (".xdmf", ".xmf"), (".vtk", ".vtu")
_MESHED: dict[str, Any] = {".geo": read_geo, ".dxf": read_dxf}
_DECKS = {".inp": read_abaqus, ".unv": read_unv, ".bdf": read_nastran, ".nas": read_nastran}
_READERS = dict.fromkeys(SUFFIXES, read_gmsh_file) | _DECKS
_MERGE = 'Write a .geo script with SetFactory("OpenCASCADE"); Merge "{}"; and physical groups for '
_MERGE += "its parts, and give that as the file."
_NO_MESH = dict.fromkeys((".step", ".stp", ".iges", ".igs", ".brep"), f"It is a drawing. {_MERGE}")
_NO_MESH[".json"] = "JSON is not read. Save the mesh as .msh, .xdmf or .vtu."


def read_arrays(
    path: Path,
    unit: str = "m",
    facet_file: Path | None = None,
    size_factor: float = 1.0,
    time_limit: float = TIME_LIMIT,
    array: str | None = None,
    sizes: Sizes | None = None,
    **drawing: Any,
) -> TaggedMesh:
    """A mesh file's arrays, in metres, on this rank. `sizes` are for a script or a drawing."""
    scale, suffix = UNITS[choice("unit", unit, UNITS)], path.suffix.lower()
    require_file(path)
    try:
        if path.stat().st_size > MAX_MESH_BYTES:
            raise InputError(f"It is over {MAX_MESH_BYTES / 1e9:g} GB, the limit for a mesh file.")
        if positive("size_factor", size_factor) != 1 and suffix not in _MESHED:
            raise InputError("size_factor goes with a .geo script or a DXF drawing. Remove it.")
        if drawing and suffix != ".dxf":
            raise InputError("regions, boundaries and gap_in go with a DXF drawing. Remove them.")
        if facet_file and suffix not in _XDMF:
            raise InputError("A facet_file goes with an XDMF mesh only. Remove it.")
        if array is not None and suffix not in _VTK:
            raise InputError("The key array goes with a VTK mesh only. Remove it.")
        if positive("time_limit", time_limit) != TIME_LIMIT and suffix not in _MESHED:
            warn(f"{path}: A time_limit has no effect, except on a script or a drawing. Remove it.")
        if suffix in _XDMF:
            mesh = read_xdmf(path, scale, facet_file)
        elif suffix in _VTK:
            mesh = read_vtk(path, scale, array)
        elif suffix in _MESHED:
            mesh = _MESHED[suffix](path, scale, float(size_factor), time_limit, sizes, **drawing)
        elif suffix in _READERS:
            mesh = _READERS[suffix](path, scale)
        elif suffix in _NO_MESH:
            raise InputError(_NO_MESH[suffix].format(path.name))
        else:
            known = " ".join(sorted([*_MESHED, *_XDMF, *_VTK, *_READERS]))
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
    if suffix in _MESHED:
        script = path.absolute()
        origin = replace(origin, size_factor=options.get("size_factor", 1.0))
        origin = replace(origin, remesh=lambda s: read_arrays(script, unit, sizes=s, **options))
    ORIGINS[data.mesh] = origin
    return data, arrays.plane


def read_mesh(
    path: str | Path,
    unit: str = _METRE,
    comm: MPI.Comm = MPI.COMM_WORLD,
    *,
    facet_file: str | Path | None = None,
    size_factor: float = 1.0,
    time_limit: float = TIME_LIMIT,
    array: str | None = None,
    regions: dict[str, object] | None = None,
    boundaries: dict[str, object] | None = None,
    gap_in: list[str] | None = None,
) -> MeshData:
    """Read a mesh file, a .geo script or a DXF drawing. Collective.

    Args:
        path: Its suffix gives its format.
        unit: Of its lengths. By default a drawing has its own.
        comm: The ranks over which the mesh is spread.
        facet_file: An XDMF file with the boundary tags, if they are apart.
        size_factor: It scales the sizes of a script's or a drawing's elements.
        time_limit: In seconds, for a script to run and be meshed.
        array: In a VTK file, the name of the cells' array that holds the groups.
        regions, boundaries: Of a drawing: the points of each, by name, as a case's `at`.
        gap_in: Of a machine's drawing: the regions of air, in which an empty ring is made.

    Returns:
        The DOLFINx `mesh` in metres, its `tags` and `facet_tags`, and the numbers of its
        `regions` and `boundaries` by name. The tags list an element or a facet once for each
        group that it is in.
    """
    facets = None if facet_file is None else Path(facet_file)
    options: dict[str, Any] = {"size_factor": size_factor, "time_limit": time_limit, "array": array}
    drawing = {"regions": regions, "boundaries": boundaries, "gap_in": gap_in}
    options |= {key: value for key, value in drawing.items() if value is not None}
    if Path(path).suffix.lower() == ".dxf":
        unit = on_root(comm, lambda: Dxf(Path(path))).unit(unit if is_given(unit) else None)
    return read_spread(comm, Path(path), unit, facets, **options)[0]
