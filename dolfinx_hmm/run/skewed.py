"""A skewed machine: a run for each of its slices, and their mean."""

import shutil
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.columns import LOSS_PARTS, MECHANICAL_POWER, OPPOSING_FIELD
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.refinement import refined
from dolfinx_hmm.device.skew import one_slice, refuse_coupled_slices, slice_angles
from dolfinx_hmm.device.terminals import Terminals
from dolfinx_hmm.errors import InputError, ModelWarning
from dolfinx_hmm.march.simulation import Settings
from dolfinx_hmm.march.store import Store
from dolfinx_hmm.meso.reduction.trainer import Trained
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.results.checkpoint import MANIFEST
from dolfinx_hmm.results.folder import REFINED_MESH, SLICE, clear, refuse_overwriting
from dolfinx_hmm.results.lock import sole_use
from dolfinx_hmm.results.machines import efficiency_of
from dolfinx_hmm.run.machines import demagnetized
from dolfinx_hmm.run.result import Result
from dolfinx_hmm.run.run import LAST_MESH, Destination, Run
from dolfinx_hmm.run.terminals import mean_of_slices

WORST = ("peak_b", "run_peak_b", "opposing_fields", "errors", "loss_errors", "core_loss_errors")
"""The tables of a summary that hold the largest of any slice."""

type Combine = Callable[..., Array]


def _prepare(folder: Path, where: Destination) -> None:
    """Until all slices are there, the folder has no result of its own."""
    if not (where.resume or where.overwrite):
        refuse_overwriting(folder)
    if where.resume and (folder / MANIFEST).exists():
        raise InputError(f"{folder} is from a run with no skew. Start again with --overwrite.")
    if not where.resume:
        clear(folder)


def _combined(tables: list[Mapping[str, float]], combine: Combine) -> dict[str, float]:
    names = (name for name in tables[0] if all(name in table for table in tables))
    return {name: float(combine([table[name] for table in tables])) for name in names}


def _is_worst(column: str) -> bool:
    return column.startswith(OPPOSING_FIELD.of(""))


def _sizes(summary: Json, slices: list[Result], rows: dict[str, Array], period: float) -> None:
    """Those of what differs between the slices, from the rows of their mean."""
    last = rows["time"] > (1 + 1e-9) * rows["time"][-1] - period
    for name in summary.get("peak", ()):
        if _is_worst(name):
            for table in summary.keys() & {"peak", "run_peak"}:
                summary[table][name] = max(each.summary[table][name] for each in slices)
        elif not np.allclose(rows[name][1:], slices[0].quantities[name][1:], atol=0):
            values = rows[name][last]
            found = {"peak": abs(values).max(), "ripple": np.ptp(values)}
            found |= {"rms": np.mean(values**2) ** 0.5, "run_peak": np.nanmax(abs(rows[name]))}
            for table, value in found.items():
                if name in summary.get(table, ()):
                    summary[table][name] = float(value)


def _merge(result: Result, slices: list[Result], problem: Problem, angles: Array) -> None:
    """Into the result of the first."""
    assert problem.machine is not None
    summary, summaries = result.summary, [each.summary for each in slices]
    rows = {}
    for name in result.quantities:
        values = np.array([each.quantities[name] for each in slices])
        rows[name] = values.max(axis=0) if _is_worst(name) else values.mean(axis=0)
    rows["time"] = result.time
    period = (problem.period or np.inf) if "steady_state" not in summary else result.time[-1]
    _sizes(summary, slices, rows, min(period, result.time[-1]))
    summary["means"] = means = _combined([each["means"] for each in summaries], np.mean)
    for key in summary.keys() & WORST:
        summary[key] = _combined([each[key] for each in summaries if key in each], np.max)
    if summary.pop("efficiency", None) and all("efficiency" in each for each in summaries[1:]):
        lost = sum(means[part.name] for part in LOSS_PARTS)
        summary["efficiency"] = float(efficiency_of(means[MECHANICAL_POWER.name], lost))
    if "no_load_voltages" in summary and problem.machine.poles:
        factor = abs(float(np.cos(problem.machine.poles[0] * angles).mean()))
        summary["no_load_voltages"] = {
            n: factor * v for n, v in summary["no_load_voltages"].items()
        }
    if "terminals" in summary and (terminals := Terminals.of(problem)):
        turns = np.exp(1j * angles * terminals.omega / problem.machine.speed)
        summary["terminals"] = mean_of_slices([each["terminals"] for each in summaries], turns)
    for key in ("impedances", "inductances", "leakage_errors"):  # They are one slice's.
        summary.pop(key, None)
    summary["timings"] = _combined([each["timings"] for each in summaries], np.sum)
    summary["motion"] |= {"skew": problem.machine.motion.skew, "slices": len(slices)}
    result.quantities, result.iterates = rows, {}


def _publish(result: Result, folder: Path) -> None:
    """With the fields of the slice whose result it was."""
    assert result.folder is not None
    clear(folder, whole=False)
    for name in ("fields", "potential"):
        if (result.folder / name).exists():
            shutil.copytree(result.folder / name, folder / name, dirs_exist_ok=True)
    with suppress(FileNotFoundError):
        shutil.copy(result.folder / REFINED_MESH, folder)
    result.folder = folder
    result.flush()


def solve_skewed(
    problem: Problem, settings: Settings, where: Destination, trained: Trained, start: Result | None
) -> Result:
    """The slice in the middle comes first. It chooses the mesh, and it alone has fields."""
    refuse_coupled_slices(problem)
    if start is not None and not settings.steady:
        raise InputError("With skew, start is only for a steady state.")
    angles = slice_angles(problem)
    angles = angles[np.argsort(np.round(abs(angles), 12), kind="stable")]
    slices: list[Result] = []
    with sole_use(folder := where.folder, problem.comm):
        if folder:
            on_root(problem.comm, partial(_prepare, folder, where))
        on_mesh = problem
        for number, angle in enumerate(angles.tolist()):
            inner = replace(where, folder=folder and folder / f"{SLICE}{number}")
            with warnings.catch_warnings(action="ignore", category=ModelWarning):
                run = Run(one_slice(on_mesh, angle), settings, inner, trained)
                slices.append(run.solve(start))
            if settings.refine and (refinement := trained.get(LAST_MESH)):
                on_mesh = refined(problem, refinement.mesh, refinement.degree)
            store = Store(steps=[], probes=settings.store.probes)
            settings, start = replace(settings, refine=False, store=store), None

        result = slices[0]
        # The others would say the same in other figures. Only their magnets can fare worse.
        said = result.summary["warnings"]
        _merge(result, slices, problem, angles)
        said += [m for m in demagnetized(problem, result.summary) if "coercivity" not in str(said)]
        if folder:
            on_root(problem.comm, partial(_publish, result, folder))
            result.folder = folder
    for message in said:
        if message not in problem.remarks:
            warnings.warn(message, ModelWarning, stacklevel=4)
    return result
