"""A run's errors for its summary, and the warnings about them."""

import math
from collections.abc import Mapping

import numpy as np

from dolfinx_hmm.adapt.estimates import HIDDEN, USUAL, Error
from dolfinx_hmm.adapt.outcome import Outcome
from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import TINY
from dolfinx_hmm.cell.accuracy import MeshError
from dolfinx_hmm.columns import CORE_LOSS, OHMIC_LOSS
from dolfinx_hmm.device.problem import Problem

TOO_FAR = 3
"""Times the accuracy: the sum of the errors above which a run warns."""

FAR_OFF = 20
"""Likewise for the inductances alone. On a mesh that is kept, their estimate is often too high."""

MESH_ORDER = 4 / 3
"""At a core's corner, the energy's error falls only with this power of the elements' size."""

FEWEST_STEPS = 3
"""Fewer are static solves, and show nothing of their own error."""


def _of_cells(outcome: Outcome, each: Mapping[int, MeshError]) -> Error:
    """A bound grows without limit as a mesh gets too coarse, and the error does not."""
    estimator, weights = outcome.estimator, outcome.progress.last_period.weights
    tags, none = outcome.progress.simulation.macro.losses.tags, MeshError(0, 0)
    bounds = np.reshape([each.get(tag, none) for tag in tags], (-1, 2)).T
    permeabilities, losses = estimator.shares(weights) * (bounds / (1 + bounds))
    error = estimator.of_meshes(weights, permeabilities.sum(), -losses)
    reduction = outcome.progress.log.summary.get("reduction", {}).get("estimated_error", 0.0)
    watts = estimator.watts(weights)
    reduced = reduction * np.where(np.arange(len(watts)) < len(tags), watts, 0)
    return error._replace(
        loss=error.loss + reduced.sum() / (watts.sum() + TINY),
        core=error.core + reduction,
        watts=error.watts + reduced,
    )


def mesh_error(outcome: Outcome) -> Error:
    """As it was measured in refining the mesh; or else from the field's roughness alone."""
    estimator, weights = outcome.estimator, outcome.progress.last_period.weights
    rough = estimator.mesh(weights)
    if not (measured := outcome.plan.refinement and outcome.plan.refinement.errors):
        return rough
    found = [measured[kind] for kind in ("loss", "current", "core_loss")]
    if outcome.progress.simulation.macro.device.network.equations.charges.any():
        inductance = measured["inductance"]
        no_loss = np.zeros(len(outcome.progress.simulation.macro.losses.tags))
        found = np.maximum(found, estimator.of_meshes(weights, inductance, no_loss)[:3]).tolist()
    if outcome.progress.simulation.switched:  # Only the fundamental's error was measured.
        found = np.maximum(found, USUAL / HIDDEN * np.array(rough[:3])).tolist()
    loss, current, core = found
    return Error(loss, current, core, rough.watts * loss / (rough.loss + TINY))


def run_errors(outcome: Outcome, cells: Mapping[int, MeshError]) -> dict[str, Error]:
    """By their cause, for a run that has ended. None if its steps were not all traced."""
    if not outcome.progress.trace.complete:
        return {}
    weights, found = outcome.progress.last_period.weights, {}
    shortcuts = outcome.progress.log.summary.get("shortcuts", {})
    wrong = shortcuts.get("wrong", {})
    if "slow_error" in shortcuts:  # Its steps were not solved, and those of its fundamental were.
        found["steps"] = outcome.estimator.of_regions(weights, {}, shortcuts["slow_error"])
    elif len(outcome.progress.simulation.grid.steps) > FEWEST_STEPS:
        found["steps"] = outcome.estimator.steps(weights, wrong)[0]
    if shortcuts:
        current = shortcuts.get("current_error", 0.0)
        found["shortcuts"] = outcome.estimator.of_regions(weights, wrong, current)
    if cells.keys() == outcome.progress.simulation.problem.cells.keys():
        found["cells"] = _of_cells(outcome, cells)
    found["mesh"] = mesh_error(outcome)
    return {cause: error for cause, error in found.items() if np.isfinite(error[:3]).all()}


def other_errors(outcome: Outcome) -> dict[str, float]:
    """The mesh's in the flux linkages, the inductances and the torque, where there are any."""
    problem, refinement = outcome.plan.problem, outcome.plan.refinement
    kinds = ["flux_linkage"] * bool(problem.sources) + ["torque"] * bool(problem.machine)
    kinds += ["inductance"] * (bool(problem.sources) and not problem.has_turning_magnets)
    if refinement and refinement.errors:
        return {kind: refinement.errors[kind] for kind in kinds}
    return dict.fromkeys(kinds, outcome.estimator.inductance_error)


def error_entries(outcome: Outcome, errors: Mapping[str, Error]) -> Json:
    others = other_errors(outcome) if "mesh" in errors else {}
    return {f"{kind}_errors": {"mesh": error} for kind, error in others.items()} | {
        "errors": {cause: error.judged for cause, error in errors.items()},
        "loss_errors": {cause: error.loss for cause, error in errors.items()},
        "core_loss_errors": {cause: error.core for cause, error in errors.items()},
        "current_errors": {cause: error.current for cause, error in errors.items()},
    }


def _finer_mesh(problem: Problem, excess: float) -> str:
    """It aims at half of the error that is warned of, since a mesh is costly to refine."""
    advice = problem.origin.refinement(min(TOO_FAR / 2 / excess, 1 / 2) ** (1 / MESH_ORDER))
    if problem.degree == 1 and not problem.formulation.on_edges:
        return f"{advice}. With degree = 2, a coarser mesh than that will do."
    return f"{advice}."


def _remedy(outcome: Outcome, cause: str, excess: float) -> str:
    """For an error of so many times the accuracy."""
    simulation, grid = outcome.progress.simulation, outcome.progress.simulation.grid
    if cause == "shortcuts":
        return "set shortcuts = false in [solver]."
    if cause == "cells":
        return "lower mesh_size, or leave a sheet's layers out; or refine your own cell's mesh."
    if cause == "mesh":
        if (refinement := outcome.plan.refinement) is None:
            return f"set refine = true, or {_finer_mesh(simulation.problem, excess)}"
        if simulation.switched:
            finer = _finer_mesh(simulation.problem, excess)
            return f"it was refined for the fundamental alone. For the ripple, {finer}"
        stop = f"it was refined no further, since {refinement.hindrance or 'that seemed needless'}."
        return (
            stop
            if refinement.mesh
            else f"{stop} Instead, {_finer_mesh(simulation.problem, excess)}"
        )
    steps = len(grid.steps) - 1
    more = math.ceil(steps * excess ** (1 / simulation.scheme.order))
    if grid.chosen:
        return f"they were refined as far as they may be, to {steps:,}. Give about {more:,} steps."
    return f"leave steps out, so that the run chooses them, or take about {more:,}."


def _worst_place(outcome: Outcome, errors: Mapping[str, Error]) -> str:
    """Where the loss is least certain."""
    macro = outcome.progress.simulation.macro
    regions, windings = macro.losses.regions, macro.device.network.resistances
    places = [f"region '{name}'" for name in regions] + [f"winding '{name}'" for name in windings]
    columns = [*map(CORE_LOSS.of, regions), *map(OHMIC_LOSS.of, windings)]
    means = outcome.progress.last_period.means(outcome.progress.rows.table())
    watts = np.array([means.get(name, 0.0) for name in columns])
    # The estimates are made from the values at the steps' ends, whose means differ a little.
    wrong = np.sum([error.watts for error in errors.values()], axis=0)
    wrong *= watts / (outcome.estimator.watts(outcome.progress.last_period.weights) + TINY)
    worst = wrong.argmax()
    unit = CORE_LOSS.unit_in(per_metre=outcome.progress.simulation.problem.per_metre)
    return (
        f"Of the whole {watts.sum():.3g} {unit}, the least certain are the {watts[worst]:.3g} "
        f"{unit} of {places[worst]}, which may be off by {wrong[worst]:.2g} {unit}."
    )


def too_far(outcome: Outcome, errors: Mapping[str, Error]) -> list[str]:
    """One warning at most, with a remedy for each cause that counts."""
    accuracy = outcome.progress.simulation.settings.options.accuracy
    loss = sum(error.loss for error in errors.values())
    current = sum(error.current for error in errors.values())
    refinement = outcome.plan.refinement
    if max(loss, current) <= TOO_FAR * accuracy:
        left = max(refinement.errors.values(), default=0) if refinement else 0.0
        if refinement and refinement.hindrance and left > TOO_FAR / 2 * accuracy:
            remedy = _remedy(outcome, "mesh", left / accuracy)
            return [f"The estimated error is {left:.1%}, from the mesh: {remedy}"]
        inductance = other_errors(outcome).get("inductance", 0.0) if "mesh" in errors else 0.0
        if not refinement and inductance > FAR_OFF * accuracy:
            return [
                f"The estimated error is {inductance:.0%} or more in the inductances and the flux, "
                f"from the mesh: {_remedy(outcome, 'mesh', inductance / accuracy)}"
            ]
        return []
    sizes = [f"{e:.1%} in the {name}" for name, e in (("loss", loss), ("currents", current)) if e]
    sentences = [f"The estimated error is {' and '.join(sizes)}."]
    if loss > accuracy:
        sentences.append(_worst_place(outcome, errors))
    for cause, error in sorted(errors.items(), key=lambda item: -item[1].judged):
        if error.judged > accuracy:
            remedy = _remedy(outcome, cause, error.judged / accuracy)
            sentences.append(f"{error.judged:.1%} is from the {cause}: {remedy}")
    return [" ".join(sentences)]
