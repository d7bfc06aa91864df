"""A resumed run keeps the numerics that it began with, whatever today's defaults are."""

from dataclasses import replace

from dolfinx_hmm.defaults import is_given
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.results.checkpoint import Checkpoint
from dolfinx_hmm.run.accuracy.layers import layered
from dolfinx_hmm.run.simulation import Settings
from dolfinx_hmm.supplies.time_grid import TimeGrid


def as_begun(settings: Settings, checkpoint: Checkpoint) -> tuple[Settings, list[str]]:
    """The settings to go on with, and warnings."""
    manifest = checkpoint.manifest
    edges, fixed_layers = manifest.get("edges", False), manifest.get("fixed_layers", True)
    settings = replace(settings, edges=edges, fixed_layers=fixed_layers)
    scheme, rows = manifest["identity"].get("time", [settings.scheme, settings.steps])[:2]
    if settings.steps in (None, rows):
        chosen = manifest.get("chosen_steps", False)
        settings = replace(settings, steps=None if chosen else rows, chosen_rows=rows)
    if is_given(settings.scheme) or scheme == settings.scheme:
        return settings, []
    remark = (
        f"{checkpoint.folder} was begun with the scheme {scheme}, and continues with it. For "
        f"{settings.scheme}, start again with --overwrite."
    )
    return replace(settings, scheme=scheme), [remark]


def with_stored_layers(problem: Problem, checkpoint: Checkpoint) -> Problem:
    """A release's has those that a sheet starts with. Collective."""
    return layered(problem, dict(checkpoint.manifest.get("layers", ())))


def restore_steps(grid: TimeGrid, checkpoint: Checkpoint) -> None:
    if refinements := checkpoint.manifest.get("refinements"):
        grid.take(checkpoint.series["steps"][0])
        grid.refinements = refinements
