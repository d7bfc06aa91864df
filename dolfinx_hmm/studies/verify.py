"""A case's errors, from runs with other steps, cells and meshes."""

import inspect
import json
import math
import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.case.case import Case
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.errors import ConvergenceError, InputError, ModelWarning
from dolfinx_hmm.geometry.cells import laminate
from dolfinx_hmm.readers.meshes import UNITS
from dolfinx_hmm.results.data import winding_rms
from dolfinx_hmm.studies.extrapolation import Estimate, Level, extrapolate
from dolfinx_hmm.studies.runs import Files, Study

TABLE = "verify.csv"
FILES = Files((TABLE,), "given|(coarser_)?(steps|cells|mesh)")

FINER = {2: 0.5, 3: 0.7}
"""Of the elements' size, by dimension. Either makes three or four times as many."""

WORDS = {
    "core_loss": "core loss",
    "ohmic_loss": "ohmic loss",
    "current": "current",
    "voltage": "voltage",
}

IDLE = 1e-4
"""A current or a voltage under this share of the largest is an open or a shorted winding's."""

HINDRANCES = {
    "cells": "only built-in shapes can be refined",
    "mesh": "it needs a .geo file whose sizes are not fixed",
}


def _other_steps(case: Case, way: int) -> list[str]:
    """`way` is 1 for finer ones, and -1 for coarser."""
    return [f"time.steps={math.ceil(case.steps * 2**way)}"]


def _other_cells(case: Case, way: int) -> list[str]:
    """Of the built-in shapes that the case uses."""
    problem, changes, resolved = case.problem, {}, case.resolved
    for tag, region in problem.regions.items():
        if not isinstance(cell := region.content, Cell):
            continue
        name = (resolved["regions"].get(problem.name(tag)) or resolved["regions"][str(tag)])["cell"]
        table, key = resolved["cells"][name], f"cells.{json.dumps(name, ensure_ascii=False)}"
        if table.get("shape") == "laminate":
            usual = inspect.signature(laminate).parameters["layers"].default
            changes[f"{key}.layers"] = max(math.ceil(table.get("layers", usual) * 2**way), 2)
        elif "shape" in table:
            corners = (
                cell.arrays.points[cell.arrays.elements[:, :2]] / UNITS[table.get("unit", "m")]
            )
            size = table.get("mesh_size") or np.median(
                np.linalg.norm(np.diff(corners, axis=1), axis=-1)
            )
            changes[f"{key}.mesh_size"] = float(f"{FINER[cell.arrays.gdim] ** way * size:.4g}")
    return [f"{key}={value}" for key, value in changes.items()]


def _other_mesh(case: Case, way: int) -> list[str]:
    table = case.resolved["mesh"]
    factor = FINER[case.problem.formulation.gdim] ** way * table.get("size_factor", 1)
    return [f"mesh.size_factor={factor}"] if table["file"].lower().endswith(".geo") else []


def _size(case: Case, kind: str) -> int:
    contents = [region.content for region in case.problem.regions.values()]
    if kind == "cells":
        return sum(len(cell.arrays.tags) for cell in contents if isinstance(cell, Cell))
    return (
        case.steps if kind == "steps" else int(case.problem.comm.allreduce(len(case.problem.tags)))
    )


CHANGES = {"steps": _other_steps, "cells": _other_cells, "mesh": _other_mesh}


def _relative_size(other: Case, case: Case, kind: str) -> float:
    """Of its steps or elements."""
    dim = case.problem.formulation.gdim if kind == "mesh" else 1
    if kind == "cells":
        cells = (r.content for r in case.problem.regions.values() if isinstance(r.content, Cell))
        cell = max(cells, key=lambda cell: len(cell.arrays.tags))
        dim = 1 if cell.shape and cell.shape.name == "laminate" else cell.arrays.gdim
    return float((_size(case, kind) / _size(other, kind)) ** (1 / dim))


def _results(summary: Json) -> dict[str, list[float]]:
    """Each of `WORDS`, with a value for the device or for each winding."""
    windings = winding_rms(summary).values()
    found = {name: [summary["means"].get(name, 0.0)] for name in ("core_loss", "ohmic_loss")}
    return found | {"current": [i for i, _ in windings], "voltage": [v for _, v in windings]}


type Outcome = tuple[dict[str, list[float]], float]
"""A run's `_results`, and its `_relative_size`."""


def _coarser(study: Study, case: Case, kind: str) -> Outcome | None:
    """It only gives the order, so it may fail, and its warnings are not the user's."""
    with warnings.catch_warnings(action="ignore", category=ModelWarning), suppress(InputError):
        other = study.read([*CHANGES[kind](case, -1), "output.steps=[]"])
        if _size(other, kind) < _size(case, kind):
            summary = replace(study, say=lambda text: None).run(f"coarser_{kind}", other)
            if summary["converged"]:
                return _results(summary), _relative_size(other, case, kind)
    return None


def _estimates(given: Json, finer: Outcome, coarser: Outcome | None) -> dict[str, Estimate]:
    """Of each kind of result that the run has, the worst."""
    found = {}
    for name, values in given.items():
        each = [
            extrapolate(
                value,
                Level(finer[0][name][k], finer[1]),
                coarser and Level(coarser[0][name][k], coarser[1]),
            )
            for k, value in enumerate(values)
            if value > IDLE * max(values) and finer[0][name][k]
        ]
        if each:
            found[name] = max(each, key=lambda estimate: abs(estimate.error))
    return found


def _row(estimates: dict[str, Estimate]) -> Json:
    return {
        key if name == "core_loss" else f"{name}_{key}": value
        for name, estimate in estimates.items()
        for key, value in estimate._asdict().items()
    }


def run_refinements(study: Study) -> None:
    """Raises a `ConvergenceError` if any run did not converge."""
    study.refuse_overwriting(FILES)
    case = study.read()
    if study.overwrite:
        study.check(case)
        study.clear(FILES)
    if not (summary := study.run("given", case))["converged"]:
        raise ConvergenceError("The case itself does not converge.")
    given, loss, failed = _results(summary), summary["means"]["core_loss"], []
    rows: list[Json] = [{"finer": "nothing", "core_loss": loss}]
    study.say(f"As given: a core loss of {loss:.6g} W{'/m' * case.problem.per_metre}")
    for kind, change in CHANGES.items():
        changes = change(case, 1)
        finer = study.read([*changes, "output.steps=[]"]) if changes else case
        if (after := _size(finer, kind)) <= (before := _size(case, kind)):
            reason = HINDRANCES[kind] if before else "there are none"
            study.say(f"Finer {kind}: not tried, since {reason}")
        elif (summary := study.run(kind, finer))["converged"]:
            outcome = _results(summary), _relative_size(finer, case, kind)
            estimates = _estimates(given, outcome, _coarser(study, case, kind))
            row = {"finer": kind, "core_loss": summary["means"]["core_loss"], "change": 0.0}
            rows.append(row := row | {"from": before, "to": after} | _row(estimates))
            errors = ", ".join(f"{WORDS[name]} {e.error:+.2%}" for name, e in estimates.items())
            study.say(
                f"Finer {kind}, from {before:,} to {after:,} "
                f"{'steps' if kind == 'steps' else 'elements'}: the loss moves by "
                f"{row['change']:+.2%}\n  Errors as given: {errors}"
            )
        else:
            failed.append(kind)
        study.write(TABLE, rows)
    study.say(f"Results: {study.folder / TABLE}")
    if failed:
        raise ConvergenceError(f"The run with finer {' and '.join(failed)} did not converge.")
