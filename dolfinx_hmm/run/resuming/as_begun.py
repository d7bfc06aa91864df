"""A resumed run keeps the model and the plan that it began with, whatever today's would be."""

import warnings
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from dolfinx_hmm.adapt.layers import layered
from dolfinx_hmm.aliases import Json
from dolfinx_hmm.defaults import is_given
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.errors import InputError, ModelWarning
from dolfinx_hmm.march.simulation import Plan, Settings, Simulation
from dolfinx_hmm.migrations.cells import problem_of
from dolfinx_hmm.migrations.wires import with_packed_wires
from dolfinx_hmm.parallel import collectively, on_root
from dolfinx_hmm.results.checkpoint import Checkpoint, read_checkpoint
from dolfinx_hmm.run.resuming.identity import identity
from dolfinx_hmm.run.resuming.laws import with_stored_laws
from dolfinx_hmm.run.resuming.meshes import on_stored_mesh, stored_refinement
from dolfinx_hmm.run.resuming.refusals import refuse_other_results
from dolfinx_hmm.run.resuming.states import stored_reductions


def as_begun(
    problem: Problem, settings: Settings, checkpoint: Checkpoint
) -> tuple[Problem, Settings, list[str]]:
    """What to go on with, and warnings. Collective."""
    manifest = checkpoint.manifest
    problem = with_stored_laws(problem_of(checkpoint, problem), checkpoint)
    problem = on_stored_mesh(problem, checkpoint)
    problem = layered(problem, dict(manifest.get("layers", ())))
    edges, fixed_layers = manifest.get("edges", False), manifest.get("fixed_layers", True)
    settings = replace(settings, edges=edges, fixed_layers=fixed_layers)
    if not manifest.get("refinement"):  # It keeps its mesh.
        settings = replace(settings, refine=False)
    scheme, rows = manifest["identity"].get("time", [settings.scheme, settings.steps])[:2]
    if settings.steps in (None, rows):
        chosen = manifest.get("chosen_steps", False)
        settings = replace(settings, steps=None if chosen else rows, chosen_rows=rows)
    if is_given(settings.scheme) or scheme == settings.scheme:
        return problem, settings, []
    remark = (
        f"{checkpoint.folder} was begun with the scheme {scheme}, and continues with it. For "
        f"{settings.scheme}, start again with --overwrite."
    )
    return problem, replace(settings, scheme=scheme), [remark]


def checkpoint_to_resume(
    folder: Path, problem: Problem, settings: Settings, case: Json | None
) -> tuple[Checkpoint | None, list[str]]:
    """None, with a warning, if a release's steps are of this case but of a wrong model."""
    with collectively(problem.comm):
        checkpoint = read_checkpoint(folder)
    if checkpoint is None or (packed := with_packed_wires(checkpoint, problem)) is problem:
        return checkpoint, []
    with ExitStack() as owner, warnings.catch_warnings(action="ignore", category=ModelWarning):
        packed, settings, _ = as_begun(packed, settings, checkpoint)
        ours = identity(Simulation(packed, settings, owner), {})
    on_root(problem.comm, partial(refuse_other_results, folder, checkpoint, ours, case))
    return None, [
        f"{folder} was begun by a release in which fill_factor did not act on the wires' "
        "proximity loss, so the run starts again."
    ]


def stored_plan(checkpoint: Checkpoint, simulation: Simulation, remarks: list[str]) -> Plan:
    """For a simulation that is `as_begun`. It may add to the `remarks`. Collective."""
    grid, asked = simulation.grid, simulation.settings.options.cell_solver
    if refinements := checkpoint.manifest.get("refinements"):
        grid = grid.with_steps(checkpoint.series["steps"][0], refinements)
    reductions = on_root(simulation.comm, partial(stored_reductions, checkpoint))
    if reductions and asked not in ("reduced", "auto"):
        raise InputError(
            f"{checkpoint.folder} was begun with reduced cells. Resume with "
            'cell_solver = "reduced", or start again with --overwrite.'
        )
    if asked == "reduced" and simulation.reduced and not reductions:
        remarks.append(f"{checkpoint.folder} was begun with exact cells, and continues with them.")
    return Plan(simulation.problem, grid, reductions, stored_refinement(checkpoint))
