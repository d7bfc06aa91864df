"""A case's errors, from runs with other steps, cells and meshes."""

import json
import math
import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.case.case import Case
from dolfinx_hmm.columns import LOSS_PARTS
from dolfinx_hmm.device.refinement import finer_mesh, refined, whole_mesh
from dolfinx_hmm.errors import ConvergenceError, InputError, ModelWarning
from dolfinx_hmm.geometry.sheets import is_sheet, layers_of
from dolfinx_hmm.meso.options import ACCURACIES
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.readers.meshes import UNITS
from dolfinx_hmm.results.data import winding_rms
from dolfinx_hmm.results.losses import losses_in_words
from dolfinx_hmm.run.run import LAST_MESH
from dolfinx_hmm.studies.extrapolation import Estimate, Level, extrapolate
from dolfinx_hmm.studies.runs import Files, Study

TABLE = "verify.csv"
FILES = Files((TABLE,), "given|(coarser_)?(steps|cells|mesh)")

FINER = {2: 0.5, 3: 0.7}
"""Of the elements' size, by dimension. Either makes three or four times as many."""

TABLED = ("core_loss", "ohmic_loss")
"""These have columns in the table, but are not printed beside the `LOSS_PARTS`."""

IDLE = 1e-4
"""A current or a voltage under this share of the largest is an open or a shorted winding's."""

HINDRANCES = {
    "cells": "only built-in shapes can be refined",
    "mesh": "it needs refine = true on triangles or tetrahedra, or a .geo file with free sizes",
}


def _other_steps(case: Case, way: int) -> list[str]:
    """`way` is 1 for finer ones, and -1 for coarser."""
    if case.steps is None:  # The error goes with their square.
        accuracy = np.clip(case.options.accuracy / 4**way, *ACCURACIES)
        return [f"solver.accuracy={accuracy:.4g}", *["solver.shortcuts=false"] * bool(case.steady)]
    return [f"time.steps={math.ceil(case.steps * 2**way)}"]


def _cell_table(case: Case, tag: int) -> tuple[str, Json]:
    """The key and the content of a region's."""
    regions = case.resolved["regions"]
    name = (regions.get(case.problem.name(tag)) or regions[str(tag)])["cell"]
    return f"cells.{json.dumps(name, ensure_ascii=False)}", case.resolved["cells"][name]


def _same_layers(case: Case, summary: Json) -> list[str]:
    """Those that a run took, so that the others differ from it in one thing only."""
    sheets = sorted((c["layers"], c["region"]) for c in summary["cells"] if "layers" in c)
    return [f"{_cell_table(case, tag)[0]}.layers={layers}" for layers, tag in sheets]


def _other_cells(case: Case, way: int) -> list[str]:
    """Of the built-in shapes that the case uses."""
    changes: dict[str, float] = {}
    for tag, cell in case.problem.cells.items():
        key, table = _cell_table(case, tag)
        if is_sheet(cell):
            changes[f"{key}.layers"] = max(math.ceil(layers_of(cell) * 2**way), 2)
        elif "shape" in table:
            unit = UNITS[table.get("unit", "m")]
            corners = cell.arrays.points[cell.arrays.elements[:, :2]] / unit
            sides = np.linalg.norm(np.diff(corners, axis=1), axis=-1)
            size = table.get("mesh_size") or np.median(sides)
            changes[f"{key}.mesh_size"] = float(f"{FINER[cell.arrays.gdim] ** way * size:.4g}")
    return [f"{key}={value}" for key, value in changes.items()]


def _other_mesh(case: Case, way: int) -> list[str]:
    table = case.resolved["mesh"]
    factor = FINER[case.problem.formulation.gdim] ** way * table.get("size_factor", 1)
    is_drawn = table["file"].lower().endswith((".geo", ".dxf"))
    return [f"mesh.size_factor={factor}"] if is_drawn else []


def _on_finer_mesh(case: Case) -> Case:
    """Than one that a run has refined. It stays as it is if it cannot be."""
    problem, mesh = case.problem, whole_mesh(case.problem)
    factors = np.full(len(mesh.elements), 1 / FINER[mesh.gdim])
    with suppress(InputError):
        mesh = on_root(problem.comm, lambda: finer_mesh(problem, mesh, factors))
    return replace(case, problem=refined(problem, mesh, problem.degree))


def _size(case: Case, kind: str, summary: Json | None = None) -> int:
    """Its elements or its steps. Only a run knows the steps, so they are 0 with no `summary`."""
    if kind == "cells":
        return sum(len(cell.arrays.tags) for cell in case.problem.cells.values())
    if kind == "mesh":
        return int(case.problem.comm.allreduce(len(case.problem.tags)))
    if summary is None:
        return 0
    return summary["time_steps"] if case.steps is None else case.steps


CHANGES = {"steps": _other_steps, "cells": _other_cells, "mesh": _other_mesh}


def _dimension(case: Case, kind: str) -> int:
    """In which its steps or elements are refined."""
    if kind == "cells":
        cell = max(case.problem.cells.values(), key=lambda cell: len(cell.arrays.tags))
        return 1 if is_sheet(cell) else cell.arrays.gdim
    return case.problem.formulation.gdim if kind == "mesh" else 1


def _results(summary: Json) -> dict[str, list[float]]:
    """Each that is judged, with a value for the device or for each winding."""
    windings = [v for n, v in winding_rms(summary).items() if "cage" not in summary["windings"][n]]
    losses = [*TABLED, *(part.name for part in LOSS_PARTS)]
    found = {name: [summary["means"].get(name, 0.0)] for name in losses}
    found["torque"] = [abs(summary["means"].get("torque", 0.0))]
    return found | {"current": [i for i, _ in windings], "voltage": [v for _, v in windings]}


type Outcome = tuple[dict[str, list[float]], float]
"""A run's `_results`, and the size of its steps or elements over the case's."""


def _coarser(study: Study, case: Case, kind: str, size: int) -> Outcome | None:
    """It only gives the order, so it may fail, and its warnings are not the user's."""
    with warnings.catch_warnings(action="ignore", category=ModelWarning), suppress(InputError):
        other = study.read([*CHANGES[kind](case, -1), "output.steps=[]"])
        if _size(other, kind) < size:
            summary = replace(study, say=lambda text: None).run(f"coarser_{kind}", other)
            if summary["converged"] and (its := _size(other, kind, summary)) < size:
                return _results(summary), (size / its) ** (1 / _dimension(case, kind))
    return None


def _finer(study: Study, kind: str, case: Case) -> Json:
    """Its estimates are judged by an accuracy that the user has not asked for."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The estimated error", ModelWarning)
        return study.run(kind, case)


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
    if not (first := study.run("given", case))["converged"]:
        raise ConvergenceError("The case as given does not converge, so no finer one was tried.")
    rows: list[Json] = [{"finer": "nothing", "core_loss": first["means"]["core_loss"]}]
    failed = []
    study.say(f"As given: {losses_in_words(first)}")
    overrides = [*study.overrides, *_same_layers(case, first)]
    study = replace(study, overrides=overrides, fixed_mesh=study.trained.get(LAST_MESH))
    case = study.read()
    for kind, change in CHANGES.items():
        if kind == "mesh" and study.fixed_mesh:
            finer = _on_finer_mesh(study.read(["output.steps=[]"]))
        else:
            changes = change(case, 1)
            finer = study.read([*changes, "output.steps=[]"]) if changes else case
        before = _size(case, kind, first)
        if kind != "steps" and _size(finer, kind) <= before:
            reason = HINDRANCES[kind] if before else "there are none"
            study.say(f"Finer {kind}: not tried, since {reason}")
        elif not (summary := _finer(study, kind, finer))["converged"]:
            failed.append(kind)
        elif (after := _size(finer, kind, summary)) <= before:
            study.say("Finer steps: a finer accuracy took no more. To compare, set time.steps")
        else:
            outcome = _results(summary), (before / after) ** (1 / _dimension(case, kind))
            # A short cut's error has no order in the steps.
            has_order = kind != "steps" or "shortcuts" not in first
            coarser = _coarser(study, case, kind, before) if has_order else None
            estimates = _estimates(_results(first), outcome, coarser)
            row = {"finer": kind, "core_loss": summary["means"]["core_loss"], "change": 0.0}
            rows.append(row | {"from": before, "to": after} | _row(estimates))
            errors = ", ".join(
                f"{name.replace('_', ' ')} {estimate.error:+.2%}"
                for name, estimate in estimates.items()
                if name not in TABLED
            )
            study.say(
                f"Finer {kind}, from {before:,} to {after:,} "
                f"{'steps' if kind == 'steps' else 'elements'}\n  Errors as given: {errors}"
            )
        study.write(TABLE, rows)
    study.say(f"Results: {study.folder / TABLE}")
    if failed:
        raise ConvergenceError(f"The run with finer {' and '.join(failed)} did not converge.")
