"""Cells whose mesh, unknowns or model were others in an earlier release."""

import warnings
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.cell.constraints import CellConstraints
from dolfinx_hmm.cell.model import CellModel
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.errors import ModelWarning
from dolfinx_hmm.geometry.cells import free_rounded_grain, has_thin_coating
from dolfinx_hmm.linalg.sparse import solve_serial
from dolfinx_hmm.migrations.wires import with_wires_as_begun
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.results.checkpoint import Checkpoint


def first_mesh(cell: object) -> Callable[[], Cell] | None:
    """What builds a thinly coated `rounded_grain` on its first mesh. None for anything else."""
    if not isinstance(cell, Cell) or cell.shape is None or cell.shape.name != "rounded_grain":
        return None
    _, dim, sizes = cell.shape
    if not has_thin_coating(sizes["size"], sizes["period"]):
        return None
    materials, upscaling = cell.materials, cell.upscaling
    return lambda: Cell(free_rounded_grain(dim, **sizes), None, materials, upscaling=upscaling)


def has_remeshed_cells(problem: Problem) -> bool:
    return any(first_mesh(region.content) for region in problem.regions.values())


def on_first_meshes(problem: Problem) -> Problem:
    """The same problem, with built-in cells on their first meshes. Collective."""
    builders = {tag: first_mesh(region.content) for tag, region in problem.regions.items()}
    with collectively(problem.comm):
        cells = {tag: build() for tag, build in builders.items() if build}
    return problem.with_contents(cells)


def problem_of(checkpoint: Checkpoint, problem: Problem) -> Problem:
    """The problem, with the cells that a checkpoint is for. Collective."""
    problem = with_wires_as_begun(checkpoint, problem)
    if checkpoint.manifest.get("remeshed_cells") or not has_remeshed_cells(problem):
        return problem
    warnings.warn(
        f"{checkpoint.folder} was begun on an older mesh of a thinly coated grain, and continues "
        "on it. That mesh can give far too low a permeability: start again with --overwrite.",
        ModelWarning,
        stacklevel=3,
    )
    return on_first_meshes(problem)


def adding_scalar_potential(model: CellModel) -> Callable[[Array], Array]:
    """From states with no scalar potential, one a column, to the same fields in a model."""
    conducting, size = model.sigma.any(axis=(1, 2)), model.size
    old = CellConstraints(model.space, model.arrays.points, model.nodes, conducting)
    curl = model.space.operator(model.space.curl, np.arange(len(conducting)))
    mass = model.space.mass(model.sigma / model.sigma.max())
    # Least squares in b and in e. Both fit exactly, so the weights only balance rounding.
    stiffness = curl.T @ curl * (mass.diagonal().max() / curl.power(2).sum(axis=0).max())
    new = model.constraints
    gram, mixed = (
        sp.csr_array(new.magnetic.T @ stiffness @ c.magnetic + new.electric.T @ mass @ c.electric)
        for c in (new, old)
    )
    solve = solve_serial(gram[:size, :size], planar=model.formulation.gdim == 2)
    return lambda x: np.vstack([solve(mixed[:size, :size] @ x[:size]), x[size:]])
