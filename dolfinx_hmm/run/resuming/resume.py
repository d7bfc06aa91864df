"""Whether a run may continue from what a folder holds."""

import contextlib
import json
import warnings
from pathlib import Path

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.backends.reduced.model import Reduction
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.errors import InputError, ModelWarning
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.results.data import FORMAT_VERSION
from dolfinx_hmm.results.files import json_text, read_json
from dolfinx_hmm.results.folder import existing_results
from dolfinx_hmm.run.resuming.identity import Identity, identity
from dolfinx_hmm.run.resuming.states import read_manifest, stored_reductions
from dolfinx_hmm.run.simulation import Simulation


def problem_to_resume(problem: Problem, folder: Path) -> Problem:
    """The problem, on the cell meshes that the folder's checkpoint is for. Collective."""
    if not problem.has_remeshed_cells:
        return problem
    manifest = on_root(problem.comm, lambda: read_manifest(folder))
    if manifest is None or manifest.get("remeshed_cells"):
        return problem
    warnings.warn(
        f"{folder} was begun on an older mesh of a thinly coated grain, and continues on it. That "
        "mesh can give far too low a permeability: start again with --overwrite.",
        ModelWarning,
        stacklevel=3,
    )
    return problem.with_released_cells()


def reductions_to_resume(run: Simulation, folder: Path) -> dict[int, Reduction] | None:
    """The models that the folder's checkpoint is for, or None if it has none. Collective."""
    manifest = on_root(run.comm, lambda: read_manifest(folder))
    if manifest is None or not manifest.get("reduced"):
        return None if manifest is None else {}
    if run.options.cell_solver != "reduced":
        raise InputError(
            f'{folder} was begun with reduced cells. Resume with cell_solver = "reduced", or start '
            "again with --overwrite."
        )
    ours, name = identity(run), folder / "checkpoint.json"
    on_root(run.comm, lambda: _refuse_another_case(name, manifest, ours, None))
    return on_root(run.comm, lambda: stored_reductions(folder, manifest))


def _refuse_another_case(path: Path, known: Json, ours: Identity, case: Json | None) -> None:
    stored, remark = known.get("identity", {}), ""
    changed = ours.differences(stored)
    if not changed and ours.unchecked(stored):
        changed = _changed_keys(path.parent, case)
    elif ours.unchecked(stored):
        remark = " If the case is the same, its model has been corrected since, so start again."
    if changed:
        raise InputError(
            f"{path} is from another case: it differs in {', '.join(changed)}. Resume with "
            f"the case that wrote it, or start again with --overwrite.{remark}"
        )


def checkpoint_to_resume(
    folder: Path, ours: Identity, fields: Json, case: Json | None
) -> Json | None:
    """The folder's checkpoint, or None if the run is to start from rest.

    Args:
        folder: The result folder.
        ours: The identity of the run that is to continue.
        fields: Its recorder's index.
        case: Its description.

    Raises:
        InputError: If the folder holds another run's results, which would be lost or mixed in.
    """
    manifest, name = read_manifest(folder), folder / "checkpoint.json"
    known = manifest
    if manifest is None and (name := folder / "summary.json").exists():
        known = read_json(name, FORMAT_VERSION)
    if known is None and (found := [p for p in existing_results(folder) if p.suffix != ".part"]):
        raise InputError(f"{found[0]} is from no run that can be resumed. Use --overwrite.")
    if known:
        _refuse_another_case(name, known, ours, case)
    if manifest and _stored_points(manifest["fields"]) != _stored_points(fields):
        raise InputError(f"{name} is from a run that stored other cells. Restore [output].")
    if manifest and manifest["fields"].get("probes") != fields.get("probes"):
        raise InputError(f"{name} is from a run with other probes. Restore [output].")
    return manifest


def _stored_points(fields: Json) -> list[int]:
    return [cell["point"] for cell in fields["cells"]]


def _changed_keys(folder: Path, case: Json | None) -> list[str]:
    """What an older identity cannot tell, from the case in the summary beside it.

    Keys that only one of the cases has are passed over: they may be a later release's defaults.
    """
    stored: Json = {}
    with contextlib.suppress(InputError):  # A checkpoint is whole without its summary.
        stored = _decisive_keys(read_json(folder / "summary.json", FORMAT_VERSION).get("case"))
    ours = _decisive_keys(json.loads(json_text(case)))
    return [key for key in stored if key in ours and stored[key] != ours[key]]


def _tables(parent: object) -> dict[str, Json]:
    """The tables in a table. A script may describe its run in any other way."""
    items = parent.items() if isinstance(parent, dict) else ()
    return {name: table for name, table in items if isinstance(table, dict)}


def _decisive_keys(case: object) -> Json:
    """Those of the laws in Python that are used, of the waveforms and of the net currents."""
    top, keys = _tables(case), {}
    regions, cells = _tables(top.get("regions")), _tables(top.get("cells"))
    used = [region.get("material") for region in regions.values()]
    for name, cell in cells.items():
        if name in [region.get("cell") for region in regions.values()]:
            used += [cell.get("material"), cell.get("insulation")]
            used += _tables(cell).get("regions", {}).values()
    for name, material in _tables(top.get("materials")).items():
        if name in used and material.get("law") == "python":
            for key in ("function", "parameters"):
                keys[f"materials.{name}.{key}"] = material.get(key)
    for kind in ("regions", "boundaries"):
        for name, table in _tables(top.get(kind)).items():
            keys[f"{kind}.{name}.net_current"] = table.get("net_current")
            for key, value in _tables(table).get("waveform", {}).items():
                if key != "file":  # It may have moved.
                    keys[f"{kind}.{name}.waveform.{key}"] = value
    return {key: value for key, value in keys.items() if value is not None}
