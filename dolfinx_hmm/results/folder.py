"""Which files in a result folder are a run's, and when they may be replaced."""

import contextlib
import re
from pathlib import Path

from dolfinx_hmm.errors import InputError

REFINED_MESH = "refined.msh"

FUNDAMENTAL = "fundamental"
"""The folder, within that of a run on PWM, of the run on its fundamental."""

BEFORE = "before"
"""That of the steady state from which a run to an end starts."""

SLICE = "slice_"
"""Those of a skewed machine's slices have a number after this."""

SUBFOLDERS = ("fields", "potential", "checkpoint", "ledger", "pictures")

_OURS = re.compile(
    r"(summary\.json|quantities\.csv|iterations\.csv|(device|cell_\d+)\.pvd|checkpoint\.json"
    r"|report\.html|refined\.msh|device\.xdmf|potential/\d+\.npy"
    r"|fields/(device|cell_\d+)_\d+\.(vtu|xdmf|h5)"
    r"|checkpoint/step.*\.npz|ledger/[0-9a-f]{8}\.bin"
    r"|pictures/(device|cell|two_scale|rebuilt|line|animation|curves|loops|convergence|slice)"
    r"(_([bhjxyz]|(mean_loss|loss|heat)_density))?\.(png|gif))(\.part)?"
)


def existing_results(folder: Path) -> list[Path]:
    """The files in a folder that a run wrote. The user's own are never among them."""
    found = [path for inner in (".", *SUBFOLDERS) for path in (folder / inner).glob("*")]
    return [path for path in found if _OURS.fullmatch(path.relative_to(folder).as_posix())]


def inner_folders(folder: Path) -> list[Path]:
    """Those of the runs that a run is made of."""
    names = re.compile(rf"{BEFORE}|{FUNDAMENTAL}|{SLICE}\d+")
    return sorted(path for path in folder.glob("*") if names.fullmatch(path.name) and path.is_dir())


def holds_results(folder: Path) -> bool:
    return any(map(existing_results, (folder, *inner_folders(folder))))


def refuse_overwriting(folder: Path) -> None:
    if holds_results(folder):
        raise InputError(
            f"{folder} already holds results. Choose another folder, continue with --resume, or "
            "replace them with --overwrite."
        )


def clear(folder: Path, *, whole: bool = True) -> None:
    """Remove an earlier run's files from the folder; if `whole`, also those of its inner runs."""
    for inner in inner_folders(folder) if whole else ():
        clear(inner)
        remove_if_empty([*(inner / name for name in SUBFOLDERS), inner])
    # First the files that vouch for the others.
    for path in sorted(existing_results(folder), key=lambda path: path.suffix != ".json"):
        path.unlink()


def remove_if_empty(folders: list[Path]) -> None:
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.rmdir()
