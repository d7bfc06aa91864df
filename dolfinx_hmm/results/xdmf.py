"""A large device's fields, which all ranks write side by side into XDMF and HDF5."""

from pathlib import Path

import numpy as np
from dolfinx.fem import Function
from dolfinx.io import XDMFFile

from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.fields import VTK_TYPES, Grid
from dolfinx_hmm.fem.formulation import cartesian
from dolfinx_hmm.fem.meshes import SHAPES

ELEMENT, REGION, NODAL = "element", "region", "a"
"""Fields: each element's number in the input mesh, its region, and the only one on nodes."""


def write_functions(functions: dict[str, Function], path: Path) -> None:
    """Collective."""
    mesh = functions[ELEMENT].function_space.mesh
    with XDMFFile(mesh.comm, path, "w") as file:
        file.write_mesh(mesh)
        for name, function in functions.items():
            function.name = name
            file.write_function(function)


def read_functions(path: Path) -> Grid:
    """From the HDF5 file, with the elements in the input's order."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            (mesh,) = file["Mesh"].values()
            points, elements = mesh["geometry"][:], mesh["topology"][:]
            data = {name: times["0"][:] for name, times in file["Function"].items()}
        order = np.argsort(data.pop(ELEMENT).ravel())
    except (OSError, KeyError) as error:
        raise InputError(f"{path} is damaged.") from error
    for name, values in data.items():
        values = values.astype(np.int32 if name == REGION else np.float32)
        data[name] = values if values.shape[1] > 1 else values[:, 0]
    nodal = {NODAL: data.pop(NODAL)} if NODAL in data else {}
    kind = VTK_TYPES[SHAPES[points.shape[1], elements.shape[1]]]
    on_elements = {name: values[order] for name, values in data.items()}
    return Grid(cartesian(points), elements[order], kind, on_elements, nodal)
