"""A run's stored fields, as DOLFINx functions again."""

from mpi4py import MPI

import numpy as np
from dolfinx.fem import Function
from dolfinx.mesh import Mesh

from dolfinx_hmm.arrays import Array, Indices, largest
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.fields import Grid
from dolfinx_hmm.fem.formulation import FORMULATIONS
from dolfinx_hmm.fem.meshes import TaggedMesh, element_centres, owned_count, swap_corner_order
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.plot.grids import load_grid, stored_step
from dolfinx_hmm.plot.machines import in_rotor
from dolfinx_hmm.results.data import ResultData

SAME_PLACE = 1e-6
"""The share of the mesh's size by which an element may be elsewhere than it was stored."""


def _step_at(result: ResultData, time: float | None) -> int:
    step, stored = stored_step(result, time)
    if time is not None and abs(stored - time) > 0.501 * result.time[1]:
        raise InputError(
            f"No fields were stored at t = {time:g} s, and the nearest are at {stored:.9g} s. "
            "Take that time, or store more steps."
        )
    return step


def _grid(result: ResultData, step: int) -> Grid:
    """With a rotor where its mesh has it."""
    stored = load_grid(result, "device", step)
    ((kind, elements),) = stored.cells_dict.items()
    cell_data = {name: np.asarray(values) for name, values in stored.cell_data.items()}
    point_data = {name: np.asarray(values) for name, values in stored.point_data.items()}
    grid = Grid(np.asarray(stored.points), elements, kind, cell_data, point_data)
    if "motion" not in result.summary:
        return grid
    rotor = in_rotor(result, grid.points[elements[:, 0]])
    return grid.turned(rotor, -np.radians(result.angle[step]))


def _own_rows(mesh: Mesh, whole: TaggedMesh) -> Indices:
    """Of this rank's elements among the stored ones."""
    rows = np.asarray(mesh.topology.original_cell_index)[: owned_count(mesh)]
    fits = mesh.topology.index_map(mesh.topology.dim).size_global == len(whole.elements)
    if fits and mesh.geometry.dim == whole.gdim:
        stored = whole.points[whole.elements[rows]].mean(axis=1)
        misfit = largest(element_centres(mesh, np.arange(len(rows))) - stored)
        if misfit <= SAME_PLACE * np.ptp(whole.points):
            return rows
    raise InputError("mesh is not the one that the run was on. Give its Problem.mesh.")


def functions_at(result: ResultData, time: float | None, mesh: Mesh | None) -> dict[str, Function]:
    """Collective."""
    form = FORMULATIONS[result.summary["formulation"]]
    comm = MPI.COMM_WORLD if mesh is None else mesh.comm
    with collectively(comm):
        step = _step_at(result, time)
        grid = _grid(result, step)
        elements = swap_corner_order(grid.elements, form.gdim)
        whole = TaggedMesh(grid.points[:, : form.gdim], elements, grid.cell_data.pop("region"))
        potential: Array | None = result.get_potential(step)
    mesh = mesh or whole.dolfinx_mesh(comm)
    with collectively(comm):
        rows = _own_rows(mesh, whole)
    if potential is None and "a" in grid.point_data:
        potential = grid.point_data["a"][elements]
    is_quadratic = potential is not None and potential.shape[1] > elements.shape[1]
    space = PotentialSpace(mesh, form, 2 if is_quadratic and not form.on_edges else 1)
    fields = {name: values[rows] for name, values in grid.cell_data.items()}
    functions = {name: space.piecewise(values, name) for name, values in fields.items()}
    if potential is not None:
        functions["a"] = Function(space.space, name="a")
        functions["a"].x.array[space.dofs] = potential[rows] * space.signs
        functions["a"].x.scatter_forward()
    return functions
