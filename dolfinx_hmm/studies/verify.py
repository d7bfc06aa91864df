"""How far a case's loss moves with finer steps, cells and mesh."""

import inspect
import json

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.case.case import Case
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.geometry.cells import laminate
from dolfinx_hmm.readers.meshes import UNITS
from dolfinx_hmm.studies.runs import Files, Study

TABLE = "verify.csv"
FILES = Files((TABLE,), "given|steps|cells|mesh")

FINER = {2: 0.5, 3: 0.7}
"""Of the elements' size, by dimension. Either makes three or four times as many."""


def _finer_cells(case: Case) -> list[str]:
    """Of the built-in shapes that the case uses."""
    problem, changes, resolved = case.problem, {}, case.resolved
    for tag, region in problem.regions.items():
        if not isinstance(cell := region.content, Cell):
            continue
        name = (resolved["regions"].get(problem.name(tag)) or resolved["regions"][str(tag)])["cell"]
        table, key = resolved["cells"][name], f"cells.{json.dumps(name, ensure_ascii=False)}"
        if table.get("shape") == "laminate":
            usual = inspect.signature(laminate).parameters["layers"].default
            changes[f"{key}.layers"] = 2 * table.get("layers", usual)
        elif "shape" in table:
            corners = (
                cell.arrays.points[cell.arrays.elements[:, :2]] / UNITS[table.get("unit", "m")]
            )
            size = table.get("mesh_size") or np.median(
                np.linalg.norm(np.diff(corners, axis=1), axis=-1)
            )
            changes[f"{key}.mesh_size"] = float(f"{FINER[cell.arrays.gdim] * size:.4g}")
    return [f"{key}={value}" for key, value in changes.items()]


def _finer_mesh(case: Case) -> list[str]:
    table = case.resolved["mesh"]
    factor = FINER[case.problem.formulation.gdim] * table.get("size_factor", 1)
    return [f"mesh.size_factor={factor}"] if table["file"].lower().endswith(".geo") else []


def _size(case: Case, kind: str) -> int:
    contents = [region.content for region in case.problem.regions.values()]
    if kind == "cells":
        return sum(len(cell.arrays.tags) for cell in contents if isinstance(cell, Cell))
    return (
        case.steps if kind == "steps" else int(case.problem.comm.allreduce(len(case.problem.tags)))
    )


def run_refinements(study: Study) -> None:
    """Raises a `ConvergenceError` if any run did not converge."""
    study.refuse_overwriting(FILES)
    case = study.read()
    if study.overwrite:
        study.check(case)
        study.clear(FILES)
    if not (summary := study.run("given", case))["converged"]:
        raise ConvergenceError("The case itself does not converge.")
    loss, failed = summary["means"]["core_loss"], []
    rows: list[Json] = [{"finer": "nothing", "core_loss": loss}]
    study.say(f"As given: a core loss of {loss:.6g} W{'/m' * case.problem.per_metre}")
    steps = [f"time.steps={2 * case.steps}"]
    for kind, changes, hindrance in (
        ("steps", steps, ""),
        ("cells", _finer_cells(case), "only built-in shapes can be refined"),
        ("mesh", _finer_mesh(case), "it needs a .geo file whose sizes are not fixed"),
    ):
        finer = study.read([*changes, "output.steps=[]"]) if changes else case
        if (after := _size(finer, kind)) <= (before := _size(case, kind)):
            study.say(f"Finer {kind}: not tried, since {hindrance if before else 'there are none'}")
        elif (summary := study.run(kind, finer))["converged"]:
            found = summary["means"]["core_loss"]
            change = found / loss - 1 if loss else 0.0
            rows.append(
                {"finer": kind, "core_loss": found, "change": change, "from": before, "to": after}
            )
            what = "steps" if kind == "steps" else "elements"
            study.say(
                f"Finer {kind}, from {before:,} to {after:,} {what}: "
                f"the loss moves by {change:+.2%}"
            )
        else:
            failed.append(kind)
        study.write(TABLE, rows)
    study.say(f"Results: {study.folder / TABLE}")
    if failed:
        raise ConvergenceError(f"The run with finer {' and '.join(failed)} did not converge.")
