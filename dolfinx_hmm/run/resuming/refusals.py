"""Whether a run may continue from what a folder holds."""

import contextlib
import json
from pathlib import Path

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.migrations.checkpoints import upgraded_identity
from dolfinx_hmm.results.checkpoint import Checkpoint
from dolfinx_hmm.results.data import FORMAT_VERSION, SUMMARY
from dolfinx_hmm.results.files import json_text, read_json
from dolfinx_hmm.results.folder import existing_results
from dolfinx_hmm.run.resuming.identity import Identity


def _refuse_another_case(path: Path, known: Json, ours: Identity, case: Json | None) -> None:
    stored, remark = upgraded_identity(known.get("identity", {})), ""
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


def refuse_other_results(
    folder: Path, checkpoint: Checkpoint | None, ours: Identity, case: Json | None
) -> None:
    """Another run's would be lost, or mixed in. `case` describes the run that is to continue."""
    if checkpoint is not None:
        _refuse_another_case(checkpoint.path, checkpoint.manifest, ours, case)
    elif (path := folder / SUMMARY).exists():
        _refuse_another_case(path, read_json(path, FORMAT_VERSION), ours, case)
    elif found := [path for path in existing_results(folder) if path.suffix != ".part"]:
        raise InputError(
            f"{found[0]} has no checkpoint or summary beside it, so its run cannot be resumed. "
            "Start again with --overwrite."
        )


def refuse_other_output(checkpoint: Checkpoint, fields: Json) -> None:
    """`fields` is the index of the run that is to continue."""
    path, stored = checkpoint.path, checkpoint.manifest["fields"]
    advice = "Resume with the [output] that it had, or start again with --overwrite."
    if _stored_points(stored) != _stored_points(fields):
        raise InputError(f"{path} is from a run that stored other cells. {advice}")
    if stored.get("probes") != fields.get("probes"):
        raise InputError(f"{path} is from a run with other probes. {advice}")


def _stored_points(fields: Json) -> list[int]:
    return [cell["point"] for cell in fields["cells"]]


def _changed_keys(folder: Path, case: Json | None) -> list[str]:
    """What an older identity cannot tell, from the case in the summary beside it.

    Keys that only one of the cases has are passed over: they may be a later release's defaults.
    """
    stored: Json = {}
    with contextlib.suppress(InputError):  # A checkpoint is whole without its summary.
        stored = _decisive_keys(read_json(folder / SUMMARY, FORMAT_VERSION).get("case"))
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
