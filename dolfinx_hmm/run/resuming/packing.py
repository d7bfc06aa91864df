"""From a run's progress to a checkpoint, and back."""

import itertools
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict, replace

import numpy as np

from dolfinx_hmm.adapt.layers import chosen_layers
from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.coupling.strategy import GROWING
from dolfinx_hmm.march.progress import Progress
from dolfinx_hmm.march.trails import restore_trails, trail_series
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.periodic.accelerator import Shot
from dolfinx_hmm.periodic.course import Course, Verdict
from dolfinx_hmm.periodic.search import Search
from dolfinx_hmm.results.checkpoint import Archives, Checkpoint, CheckpointWriter
from dolfinx_hmm.results.ledger import Series
from dolfinx_hmm.run.resuming.laws import fitted_laws
from dolfinx_hmm.run.resuming.meshes import mesh_series, refinement_entry
from dolfinx_hmm.run.resuming.states import (
    field_arrays,
    restore_cells,
    restored_device,
    state_arrays,
    state_entries,
    stored_fields,
)


def _series(progress: Progress, stored: Mapping[str, int]) -> Series:
    """What has been added to the lists that grow with the steps."""
    log, index = progress.log, progress.fields.index
    whole: Series = {"rows": progress.rows.values, "iterates": log.iterates}
    whole |= {"field_steps": index["steps"], "field_times": index["times"]}
    whole |= {name: log.summary[name] for name in GROWING if name in log.summary}
    whole |= {f"traced_{name}": items for name, items in progress.trace.lists.items()}
    if (grid := progress.simulation.grid).refinements:
        whole["steps"] = [grid.planned]
    if progress.simulation.problem.has_valves:
        whole["taken"] = grid.steps[1 : progress.rows.taken + 1].tolist()
        whole["restarts"] = list(grid.before_jump)
    whole |= mesh_series(progress.simulation.plan.refinement)
    new = {name: items[stored[name] :] for name, items in whole.items()}
    return new | trail_series(progress.cells, stored)


def _saved_search(search: Search) -> tuple[Json, dict[str, Array]]:
    """Its entry in the manifest, and the field's part of its marks and shots."""
    course, size = search.course, search.memory.field_size
    vectors = [*course.marks, *itertools.chain(*course.shots)]
    entry = vars(course) | {
        "verdicts": [asdict(verdict) for verdict in course.verdicts],
        "marks": len(course.marks),
        "shots": [vector[size:] for vector in vectors],
    }
    if not search.memory.conducts:
        return entry, {}
    return entry, field_arrays(search.memory.device, [v[:size] for v in vectors], "search_")


def _restored_course(entry: Json, archives: Archives, search: Search) -> Course:
    vectors = list(map(np.array, entry["shots"]))
    if vectors and search.memory.conducts:
        in_field = stored_fields(archives, search.memory.device, len(vectors), "search_")
        vectors = list(map(np.append, in_field, vectors))
    marks, ends = vectors[: entry["marks"]], vectors[entry["marks"] :]
    verdicts = [Verdict(**verdict) for verdict in entry["verdicts"]]
    shots = list(map(Shot, ends[::2], ends[1::2]))
    fields: Json = entry | {"verdicts": verdicts, "marks": marks, "shots": shots}
    return replace(search.course, **fields)


def save(progress: Progress, writer: CheckpointWriter, identity: Json, seconds: float) -> None:
    """At the end of a row. Collective."""
    simulation, cells, rows = progress.simulation, progress.cells, progress.rows
    manifest = state_entries(simulation, cells) | {
        "step": rows.done,
        "identity": identity,
        "spread_wires": True,
        "edges": simulation.settings.edges,
        "chosen_steps": simulation.grid.chosen,
        "refinements": simulation.grid.refinements,
        "fixed_layers": simulation.settings.fixed_layers,
        "layers": list(chosen_layers(simulation.problem).items()),
        "refinement": refinement_entry(simulation.plan.refinement),
        "columns": list(rows.columns),
        "tolerance": progress.loosest_tolerance,
        "log": {key: value for key, value in progress.log.summary.items() if key not in GROWING},
        "fields": {k: v for k, v in progress.fields.index.items() if k not in ("steps", "times")},
        "last_period": progress.last_period.sums,
        "search": None,
        "work": [cells.solves, simulation.macro.iterations, seconds],
    }
    of_search: dict[str, Array] = {}
    if progress.search:
        manifest["search"], of_search = _saved_search(progress.search)
    densities = progress.last_period.densities
    if rows.last is not None:
        manifest["last_step"], densities["last_eddy_loss"] = rows.last
    if (excursions := progress.last_period.excursions).regions:
        densities |= {f"excursion{k}": values for k, values in enumerate(excursions.values.T)}
    manifest["densities"] = list(densities)
    manifest["fitted"] = fitted_laws(simulation.problem)
    arrays = itertools.chain(state_arrays(simulation, cells), densities.items(), of_search.items())
    writer.write(manifest, arrays, _series(progress, writer.stored))


def restore(progress: Progress, checkpoint: Checkpoint) -> float:
    """Returns the seconds that the run had taken. Collective."""
    manifest, series, rows = checkpoint.manifest, checkpoint.series, progress.rows
    simulation = progress.simulation
    simulation.grid.insert(series["taken"])
    for time in series["restarts"]:
        simulation.grid.restart(time)
    rows.restore(manifest["columns"], series["rows"])
    with ExitStack() as owner:
        with collectively(simulation.comm):
            archives = owner.enter_context(checkpoint.archives())
            elements = simulation.macro.device.space.original
            densities = {
                n: archives.rows(n, "elements", elements, ()) for n in manifest["densities"]
            }
        simulation.macro.state = restored_device(manifest, archives, simulation)
        restore_cells(manifest, archives, simulation, progress.cells)
        if progress.search:
            progress.search.course = _restored_course(manifest["search"], archives, progress.search)
    progress.take_drive()
    restore_trails(progress.cells, series)
    progress.trace.lists = {name: list(series[f"traced_{name}"]) for name in progress.trace.lists}
    if "last_eddy_loss" in densities:
        rows.last = manifest["last_step"], densities["last_eddy_loss"]
    progress.loosest_tolerance = manifest["tolerance"]
    progress.last_period.restore(rows.table(), densities, manifest.get("last_period"))
    if columns := [values for name, values in densities.items() if name.startswith("excursion")]:
        progress.last_period.excursions.values = np.column_stack(columns)
    progress.log.summary |= manifest["log"] | {n: list(series[n]) for n in GROWING if series[n]}
    progress.log.iterates = list(series["iterates"])
    index = {"steps": list(series["field_steps"]), "times": list(series["field_times"])}
    progress.fields.index = index | manifest["fields"]
    progress.cells.solves, progress.simulation.macro.iterations, seconds = manifest["work"]
    return float(seconds)
