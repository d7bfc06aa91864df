"""A refined mesh in a checkpoint. Its arrays are in the ledger, since they are written once."""

from dataclasses import fields, replace

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.refinement import Refinement, is_of, refined
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.results.checkpoint import Checkpoint
from dolfinx_hmm.results.ledger import Series


def refinement_entry(refinement: Refinement | None) -> Json | None:
    """For the manifest."""
    return None if refinement is None else vars(replace(refinement, mesh=None))


def mesh_series(refinement: Refinement | None) -> Series:
    parts = vars(refinement.mesh) if refinement and refinement.mesh else {}
    return {f"mesh_{name}": [v] for name, v in parts.items() if isinstance(v, np.ndarray)}


def stored_refinement(checkpoint: Checkpoint) -> Refinement | None:
    if (entry := checkpoint.manifest.get("refinement")) is None:
        return None
    stored = {f.name: checkpoint.series.get(f"mesh_{f.name}") for f in fields(TaggedMesh)}
    arrays = {name: values[0] for name, values in stored.items() if values}
    return Refinement(**entry | {"mesh": TaggedMesh(**arrays) if arrays else None})


def on_stored_mesh(problem: Problem, checkpoint: Checkpoint) -> Problem:
    """If that was made from another than the problem's, the identities will differ. Collective."""
    if (refinement := stored_refinement(checkpoint)) is None or not is_of(refinement, problem):
        return problem
    return refined(problem, refinement.mesh, refinement.degree)
