"""From a run's progress to a checkpoint, and back."""

import itertools
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.coupling.strategy import GROWING
from dolfinx_hmm.results.checkpoint import Checkpoint, CheckpointWriter
from dolfinx_hmm.results.ledger import Series
from dolfinx_hmm.run.accuracy.layers import chosen_layers
from dolfinx_hmm.run.progress import Progress
from dolfinx_hmm.run.resuming.laws import fitted_laws
from dolfinx_hmm.run.resuming.states import restore_states, state_arrays, state_entries
from dolfinx_hmm.run.steady.history import Period, SearchHistory, Shot
from dolfinx_hmm.run.trails import restore_trails, trail_series


def _series(progress: Progress, stored: Mapping[str, int]) -> Series:
    """What has been added to the lists that grow with the steps."""
    log, index = progress.log, progress.fields.index
    whole: Series = {"rows": progress.rows.values, "iterates": log.iterates}
    whole |= {"field_steps": index["steps"], "field_times": index["times"]}
    whole |= {name: log.summary[name] for name in GROWING if name in log.summary}
    whole |= {f"traced_{name}": items for name, items in progress.trace.lists.items()}
    if (grid := progress.simulation.grid).refinements:
        whole["steps"] = [grid.steps]
    if progress.search:
        history = progress.search.history
        whole |= {"levels": history.levels, "inductances": history.inductances}
        whole["shots"] = [np.vstack(shot) for shot in history.shots]
        whole["finer_steps"] = history.finer_steps
    new = {name: items[stored[name] :] for name, items in whole.items()}
    return new | trail_series(progress.cells, stored)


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
        "columns": list(rows.columns),
        "tolerance": progress.loosest_tolerance,
        "log": {key: value for key, value in progress.log.summary.items() if key not in GROWING},
        "fields": {k: v for k, v in progress.fields.index.items() if k not in ("steps", "times")},
        "last_period": progress.last_period.sums,
        "search": None,
        "work": [cells.solves, simulation.macro.iterations, seconds],
    }
    if progress.search:
        history = progress.search.history
        periods = [asdict(period) for period in history.periods]
        manifest["search"] = {"kick": history.kick, "periods": periods, "settled": history.settled}
    densities = progress.last_period.densities
    if rows.last is not None:
        manifest["last_step"], densities["last_eddy_loss"] = rows.last
    if (excursions := progress.last_period.excursions).regions:
        densities |= {f"excursion{k}": values for k, values in enumerate(excursions.values.T)}
    manifest["densities"] = list(densities)
    manifest["fitted"] = fitted_laws(simulation.problem)
    arrays = itertools.chain(state_arrays(simulation, cells), densities.items())
    writer.write(manifest, arrays, _series(progress, writer.stored))


def restore(progress: Progress, checkpoint: Checkpoint) -> float:
    """Returns the seconds that the run had taken. Collective."""
    manifest, series, rows = checkpoint.manifest, checkpoint.series, progress.rows
    rows.restore(manifest["columns"], series["rows"])
    densities = restore_states(checkpoint, progress.simulation, progress.cells)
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
    stored_fields = {"steps": list(series["field_steps"]), "times": list(series["field_times"])}
    progress.fields.index = stored_fields | manifest["fields"]
    if progress.search:
        search = manifest["search"]
        progress.search.history = SearchHistory(
            kick=np.array(search["kick"]),
            levels=list(series["levels"]),
            inductances=list(series["inductances"]),
            periods=[Period(**period) for period in search["periods"]],
            shots=[Shot(stacked[0], stacked[1], stacked[2:]) for stacked in series["shots"]],
            finer_steps=list(series["finer_steps"]),
            settled=search["settled"],
        )
    progress.cells.solves, progress.simulation.macro.iterations, seconds = manifest["work"]
    return float(seconds)
