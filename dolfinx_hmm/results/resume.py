"""Whether a run may continue from what a folder holds."""

from pathlib import Path

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.results.checkpoint import read_manifest
from dolfinx_hmm.results.files import read_json
from dolfinx_hmm.results.folder import existing_results
from dolfinx_hmm.results.identity import differences
from dolfinx_hmm.results.record import FORMAT_VERSION


def checkpoint_to_resume(folder: Path, identity: Json, fields: Json) -> Json | None:
    """The folder's checkpoint, or None if the run is to start from rest.

    Args:
        folder: The result folder.
        identity: Of the run that is to continue.
        fields: Its recorder's index.

    Raises:
        InputError: If the folder holds another run's results, which would be lost or mixed in.
    """
    manifest, name = read_manifest(folder), folder / "checkpoint.json"
    known = manifest
    if manifest is None and (name := folder / "summary.json").exists():
        known = read_json(name, FORMAT_VERSION)
    if known is None and (found := [p for p in existing_results(folder) if p.suffix != ".part"]):
        raise InputError(f"{found[0]} is from no run that can be resumed. Use --overwrite.")
    if known and (changed := differences(identity, known.get("identity", {}))):
        raise InputError(
            f"{name} is from another case: it differs in {', '.join(changed)}. Resume with "
            "the case that wrote it, or start again with --overwrite."
        )
    if manifest and _stored_points(manifest["fields"]) != _stored_points(fields):
        raise InputError(f"{name} is from a run that stored other cells. Restore [output].")
    return manifest


def _stored_points(fields: Json) -> list[int]:
    return [cell["point"] for cell in fields["cells"]]
