"""Windings with a `wire` cell, which had no skin effect up to release 0.2.0."""

import warnings

from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.errors import ModelWarning
from dolfinx_hmm.results.checkpoint import Checkpoint


def skin_part(tag: int) -> str:
    """The part of a run's identity that those checkpoints lack."""
    return f"the skin effect in region {tag}"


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
    return problem.with_contents(plain)
