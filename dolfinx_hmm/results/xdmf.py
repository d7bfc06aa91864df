"""A large device's fields, which all ranks write side by side into XDMF and HDF5."""

from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, parse

import numpy as np
from dolfinx.fem import Function
from dolfinx.io import XDMFFile

from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.fields import Grid
from dolfinx_hmm.fem.meshes import TaggedMesh, swap_corner_order
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.results.files import replacing

ELEMENT, REGION, NODAL = "element", "region", "a"
"""Fields: each element's number in the input mesh, its region, and the only one on nodes."""


def write_functions(functions: dict[str, Function], time: float, path: Path) -> None:
    """Collective."""
    mesh = functions[ELEMENT].function_space.mesh
    with XDMFFile(mesh.comm, path, "w") as file:
        file.write_mesh(mesh)
        for name, function in functions.items():
            function.name = name
            file.write_function(function, time)
    on_root(mesh.comm, lambda: write_times({time: path}, path))


def write_times(steps: dict[float, Path], path: Path) -> None:
    """One series from the files of some steps.

    DOLFINx gives each function a mesh of its own, which ParaView draws on top of the others.
    """
    root = Element("Xdmf", Version="3.0")
    kind = {"GridType": "Collection", "CollectionType": "Temporal"}
    series = SubElement(SubElement(root, "Domain"), "Grid", kind, Name="device")
    if len(steps) == 1:  # So ParaView can also take many such files for a series.
        SubElement(series, "Time", Value=repr(min(steps)))
    for time, file in steps.items():
        stored = parse(file)
        grid = SubElement(series, "Grid", Name="device", GridType="Uniform")
        SubElement(grid, "Time", Value=repr(time))
        for tag in ("Topology", "Geometry", "Attribute"):
            grid.extend(stored.iter(tag))
        for item in grid.iter("DataItem"):
            item.text = (file.parent.relative_to(path.parent) / str(item.text)).as_posix()
    with replacing(path) as target:
        ElementTree(root).write(target, xml_declaration=True)


def read_functions(path: Path) -> Grid:
    """From the HDF5 file, with the elements in the input's order."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            (mesh,) = file["Mesh"].values()
            points, elements = mesh["geometry"][:], mesh["topology"][:]
            data = {name: times[min(times)][:] for name, times in file["Function"].items()}
        order = np.argsort(data.pop(ELEMENT).ravel())
    except (OSError, KeyError) as error:
        raise InputError(f"{path} is damaged. Run the case again to write it anew.") from error
    elements, fields = swap_corner_order(elements[order], points.shape[1]), {}
    for name, values in data.items():
        values = values if values.shape[1] > 1 else values[:, 0]
        fields[name] = values[elements if name == NODAL else order]
    return Grid.of(TaggedMesh(points, elements, fields.pop(REGION)), fields)
