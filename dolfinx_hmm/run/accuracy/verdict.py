"""A run's errors for its summary, and the warnings about them."""

import math
from collections.abc import Mapping

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.cell.accuracy import MeshError
from dolfinx_hmm.run.accuracy.estimates import Error
from dolfinx_hmm.run.progress import Progress

TOO_FAR = 3
"""Times the accuracy: the sum of the errors above which a run warns."""

FEWEST_STEPS = 3
"""Fewer are static solves, and show nothing of their own error."""


def _of_cells(progress: Progress, each: Mapping[int, MeshError]) -> Error:
    """A bound grows without limit as a mesh gets too coarse, and the error does not."""
    estimator, weights = progress.estimator, progress.last_period.weights
    tags, none = progress.simulation.macro.losses.tags, MeshError(0, 0)
    bounds = np.reshape([each.get(tag, none) for tag in tags], (-1, 2)).T
    permeability, loss = (estimator.shares(weights) * (bounds / (1 + bounds))).sum(axis=1)
    error = estimator.of_meshes(weights, permeability, -loss)
    reduction = progress.log.summary.get("reduction", {}).get("estimated_error", 0.0)
    return error._replace(loss=error.loss + reduction)


def run_errors(progress: Progress, cells: Mapping[int, MeshError]) -> dict[str, Error]:
    """By their cause, for a run that has ended. None if its steps were not all traced."""
    if not progress.trace.complete:
        return {}
    weights, found = progress.last_period.weights, {}
    if len(progress.simulation.grid.steps) > FEWEST_STEPS:
        found["steps"] = progress.estimator.steps(weights)[0]
    if cells.keys() == progress.simulation.problem.cells.keys():
        found["cells"] = _of_cells(progress, cells)
    found["mesh"] = progress.estimator.mesh(weights)
    return {cause: error for cause, error in found.items() if np.isfinite(error).all()}


def error_entries(errors: Mapping[str, Error]) -> Json:
    return {
        "errors": {cause: max(error) for cause, error in errors.items()},
        "loss_errors": {cause: error.loss for cause, error in errors.items()},
        "current_errors": {cause: error.current for cause, error in errors.items()},
    }


def _remedy(progress: Progress, cause: str, excess: float) -> str:
    """For an error of so many times the accuracy."""
    simulation, grid = progress.simulation, progress.simulation.grid
    if cause == "cells":
        return "lower mesh_size or raise layers; in a cell of your own, refine its mesh."
    if cause == "mesh":
        finer = f"size_factor = {excess ** (-0.5 / simulation.problem.degree):.1g}"
        may_rise = simulation.problem.degree == 1 and not simulation.problem.formulation.on_edges
        degree = "set degree = 2 in [mesh], or refine" if may_rise else "refine"
        return f"{degree} the mesh, as {finer} does for a .geo file."
    if grid.chosen:
        return (
            f"they were refined as far as they may be, to {len(grid.steps) - 1:,}. Give more steps."
        )
    more = math.ceil((len(grid.rows) - 1) * excess ** (1 / simulation.scheme.order))
    return f"leave steps out, so that the run chooses them, or take about {more:,}."


def too_far(progress: Progress, errors: Mapping[str, Error]) -> list[str]:
    """One warning at most, with a remedy for each cause that counts."""
    accuracy = progress.simulation.settings.options.accuracy
    whole = Error(*np.reshape(list(errors.values()), (-1, 2)).sum(axis=0))
    if max(whole) <= TOO_FAR * accuracy:
        return []
    sizes = [f"{e:.1%} in the {n}" for e, n in zip(whole, ("loss", "currents"), strict=True) if e]
    causes = [
        f"{max(error):.1%} is from the {cause}: {_remedy(progress, cause, max(error) / accuracy)}"
        for cause, error in sorted(errors.items(), key=lambda item: -max(item[1]))
        if max(error) > accuracy
    ]
    return [" ".join([f"The estimated error is {' and '.join(sizes)}.", *causes])]
