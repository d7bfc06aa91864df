"""The files of a checkpoint.

Each rank writes one NumPy archive into `checkpoint/`, and rank 0 adds to the ledger. Then
`checkpoint.json`, which names them, replaces its predecessor in one step, and only then are the
older files deleted. So a kill at any moment leaves a whole checkpoint.
"""

import json
import uuid
import zipfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Indices
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.parallel import collectively, on_root
from dolfinx_hmm.results.files import plain, read_json, replacing, write_json
from dolfinx_hmm.results.ledger import Ledger, Series
from dolfinx_hmm.system.signals import signals_held

FORMAT_VERSION = 3
MANIFEST = "checkpoint.json"
RESTART = "Restore it, or start again with --overwrite."


def checksum(content: Json) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


class Archives:
    """The arrays of all ranks' files. Reading one checks its CRC."""

    def __init__(self, paths: list[Path]) -> None:
        self._paths: dict[str, list[Path]] = {}
        self._open: dict[Path, zipfile.ZipFile] = {}
        for path in paths:
            try:
                self._open[path] = zipfile.ZipFile(path)
            except (OSError, zipfile.BadZipFile, NotImplementedError) as error:
                self.close()
                raise InputError(f"{path} is damaged or missing. {RESTART}") from error
            for name in self._open[path].namelist():
                self._paths.setdefault(name.removesuffix(".npy"), []).append(path)

    def close(self) -> None:
        for archive in self._open.values():
            archive.close()

    def __contains__(self, name: str) -> bool:
        return name in self._paths

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._paths:
            raise InputError(f"{next(iter(self._open))} is damaged: it lacks {name}. {RESTART}")
        parts = []
        for path in self._paths[name]:
            try:
                with self._open[path].open(f"{name}.npy") as member:
                    parts.append(np.lib.format.read_array(member, allow_pickle=False))
                    member.read()
            except Exception as error:  # Damage to a header can raise nearly anything.
                raise InputError(f"{path} is damaged ({error}). {RESTART}") from error
        if any(not part.ndim or part.shape[1:] != parts[0].shape[1:] for part in parts):
            raise self.misfit(name)
        return np.concatenate(parts)

    def misfit(self, name: str) -> InputError:
        return InputError(
            f"{self._paths[name][0]} does not fit this run: {name} has another shape. Resume with "
            "the case and the version that wrote it, or start again with --overwrite."
        )

    def rows(self, name: str, key: str, wanted: Indices, shape: tuple[int, ...]) -> np.ndarray:
        """Some rows, each of a `shape`, counted in the order of the array `key`."""
        values, keys = self[name], self[key]
        if keys.ndim != 1 or (wanted >= len(keys)).any():
            raise self.misfit(key)
        if values.shape != (len(keys), *shape):
            raise self.misfit(name)
        return values[np.argsort(keys)[wanted]]


class HeldArrays(Archives):
    """Those of all ranks, in memory."""

    def __init__(self, parts: Sequence[Mapping[str, np.ndarray]]) -> None:
        self._parts = parts

    def __contains__(self, name: str) -> bool:
        return any(name in part for part in self._parts)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self:
            raise self.misfit(name)
        return np.concatenate([part[name] for part in self._parts if name in part])

    def misfit(self, name: str) -> InputError:
        return InputError(f"start does not fit this run: its {name} has another shape. Omit start.")


class Snapshot(NamedTuple):
    """A state that is not written: what a manifest would hold of it, and this rank's arrays."""

    entries: Json
    arrays: dict[str, np.ndarray]


@dataclass(frozen=True)
class Checkpoint:
    """One that has been read, in the format of its `version`."""

    folder: Path
    version: int
    manifest: Json
    series: Series

    @property
    def path(self) -> Path:
        return self.folder / MANIFEST

    def archives(self) -> closing[Archives]:
        return closing(Archives([self.folder / name for name in self.manifest["files"]]))


def read_checkpoint(folder: Path) -> Checkpoint | None:
    """The folder's, if it has one."""
    if not (path := folder / MANIFEST).exists():
        return None
    try:
        manifest = read_json(path, FORMAT_VERSION)
    except InputError as error:
        raise InputError(f"{error} {RESTART}") from error
    version = int(manifest.pop("format_version"))
    has_ledger = "ledger" in manifest
    if manifest.pop("checksum", None) != checksum(manifest) or has_ledger != (version > 1):
        raise InputError(f"{path} is damaged. {RESTART}")
    series = Ledger(**manifest["ledger"]).read(folder) if has_ledger else defaultdict(list)
    if series is None:
        raise InputError(f"{folder / manifest['ledger']['file']} is damaged or missing. {RESTART}")
    return Checkpoint(folder, version, manifest, series)


@signals_held()  # A ZipFile that is interrupted fails again as it is freed, and prints that.
def _write_archive(path: Path, arrays: Iterable[tuple[str, np.ndarray]]) -> None:
    with replacing(path, durable=True) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


class CheckpointWriter:
    """Writes one checkpoint after another into a folder. Collective.

    Attributes:
        stored: How many items of each series the ledger holds.
    """

    def __init__(self, folder: Path, comm: MPI.Comm) -> None:
        self._folder, self._comm = folder, comm
        self.start_series()

    def start_series(self) -> None:
        """The next checkpoint gives the series from their starts. Until then the last one holds."""
        self._ledger, self.stored = Ledger(), Counter[str]()

    def continue_series(self, checkpoint: Checkpoint) -> None:
        if checkpoint.version == FORMAT_VERSION:
            self._ledger = Ledger(**checkpoint.manifest["ledger"])
            self.stored = Counter({name: len(items) for name, items in checkpoint.series.items()})

    def write(self, manifest: Json, arrays: Iterable[tuple[str, np.ndarray]], new: Series) -> None:
        """`arrays` are this rank's, and `new` are the series' items beyond those `stored`."""
        comm, folder = self._comm, self._folder
        stem = on_root(comm, lambda: f"step{manifest['step']}_{uuid.uuid4().hex[:8]}")
        files = [f"checkpoint/{stem}_{rank}.npz" for rank in range(comm.size)]
        with collectively(comm):
            (folder / "checkpoint").mkdir(exist_ok=True)
            _write_archive(folder / files[comm.rank], arrays)
        on_root(comm, lambda: self._finish(manifest | {"files": files}, new))
        self.stored.update({name: len(items) for name, items in new.items()})

    def _finish(self, manifest: Json, new: Series) -> None:
        folder = self._folder
        self._ledger.append(folder, new)
        content = json.loads(json.dumps(manifest | {"ledger": asdict(self._ledger)}, default=plain))
        header = {"format_version": FORMAT_VERSION, "checksum": checksum(content)}
        write_json(folder / MANIFEST, header | content, durable=True)
        needed = {folder / name for name in [*content["files"], self._ledger.file]}
        for old in {*folder.glob("checkpoint/step*.npz*"), *folder.glob("ledger/????????.bin")}:
            if old not in needed:
                old.unlink()
