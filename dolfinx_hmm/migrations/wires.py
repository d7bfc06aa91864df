"""Windings with a `wire` cell.

They had no skin effect up to release 0.2.0. Up to a8dbb1a, their cell took no `fill_factor`.
"""

import warnings

from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.errors import ModelWarning
from dolfinx_hmm.results.checkpoint import Checkpoint


def skin_part(tag: int) -> str:
    """The part of a run's identity that those checkpoints lack."""
    return f"the skin effect in region {tag}"


def _with_cells(problem: Problem, cells: dict[int, Cell]) -> Problem:
    """Exactly these, whatever the windings' fill factors are."""
    twin = problem.with_contents({})
    for tag, cell in cells.items():
        twin.regions[tag].content = cell
    return twin


def with_packed_wires(checkpoint: Checkpoint, problem: Problem) -> Problem:
    """The problem that an older checkpoint is of. Its steps are wrong if that is another."""
    packed = {tag: cell.packed for tag, cell in problem.cells.items() if cell.packed}
    if not packed or checkpoint.manifest.get("spread_wires"):
        return problem
    return _with_cells(problem, packed)


def with_wires_as_begun(checkpoint: Checkpoint, problem: Problem) -> Problem:
    """The problem, with no skin effect where a checkpoint has none. Collective."""
    plain = {
        tag: cell.with_materials({})  # The same mesh, but no longer known to be a round wire.
        for tag in problem.diffusion_times
        if skin_part(tag) not in checkpoint.manifest["identity"]
        and isinstance(cell := problem.regions[tag].content, Cell)
    }
    if not plain:
        return problem
    warnings.warn(
        f"{checkpoint.folder} was begun with no skin effect in its wires, and continues without "
        "it. For their whole ohmic loss, start again with --overwrite.",
        ModelWarning,
        stacklevel=4,
    )
    return _with_cells(problem, plain)
