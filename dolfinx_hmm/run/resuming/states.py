"""Checkpoints: the state of both scales, in a form that does not depend on the ranks.

Each rank writes one NumPy archive into `checkpoint/`. Then `checkpoint.json`, which names them,
replaces its predecessor in one step, and only then are the older archives deleted. So a kill at
any moment leaves a whole checkpoint. Macro data are keyed by the input mesh's element numbers,
and cell data by Gauss point.
"""

import itertools
import json
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.backends.reduced.model import ReducedModel, Reduction
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.placement import CellGroup
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.meso.newton import BatchState
from dolfinx_hmm.parallel import collectively, on_root
from dolfinx_hmm.results.files import read_json, replacing, write_json
from dolfinx_hmm.run.simulation import Simulation

FORMAT_VERSION = 1
_RESTART = "Restore it, or start again with --overwrite."


def _checksum(content: Json) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def _arrays(run: Simulation, cells: CellExchange) -> Iterator[tuple[str, np.ndarray]]:
    """This rank's state, piece by piece, so that it is never copied whole."""
    device, state = run.macro.device, run.macro.state
    space, constraints = device.space, device.constraints
    levels = np.array(state.history.levels)
    yield "elements", space.original
    yield "potential", (levels[:, space.dofs] * space.signs).swapaxes(0, 1)
    if constraints.has_bubbles:
        yield "bubbles", levels[:, space.size + space.dofs].swapaxes(0, 1)
    yield (
        "voltage",
        np.where(constraints.voltage_of >= 0, levels[:, space.size + constraints.voltage_of], 0).T,
    )
    for index, ((_, part), values) in enumerate(zip(device.laws, state.laws, strict=True)):
        if values is not None:
            yield f"law{index}_points", device.law_points.numbers[part]
            yield f"law{index}", values
    for group in cells.groups:
        if (solver := group.solver) is not None:
            numbers = cells.route.numbers[group.rows]
            if isinstance(model := solver.model, ReducedModel) and numbers[0] == group.first:
                yield f"basis{group.tag}", model.reduction.basis
                for p, phase in enumerate(model.phases):
                    yield (
                        f"cubature{group.tag}_{p}",
                        np.column_stack([phase.elements, phase.weights]),
                    )
            if (trail := solver.trail) is not None and trail.times:
                yield f"trail{group.tag}_points", numbers[trail.cells]
                yield f"trail{group.tag}", np.stack(trail.levels, axis=1)
                if numbers[0] == group.first:
                    yield f"trail{group.tag}_times", np.array(trail.times)
            for batch, first in zip(solver.batches, numbers[:: solver.width], strict=True):
                yield f"cells{first}", np.array(batch.history.levels)
                yield f"cells{first}_times", np.array(batch.history.times)
                for index, values in enumerate(batch.state.laws):
                    if values is not None:
                        yield f"cells{first}_law{index}", values


def save(
    folder: Path, run: Simulation, cells: CellExchange, progress: Json, densities: dict[str, Array]
) -> None:
    """Write a checkpoint. `progress` is any JSON, and comes back from `read_manifest`.

    `densities` have a value for each element, and come back from `restore`.
    """
    comm, state = run.comm, run.macro.state
    stem = on_root(comm, lambda: f"step{progress['step']}_{uuid.uuid4().hex[:8]}")
    files = [f"checkpoint/{stem}_{rank}.npz" for rank in range(comm.size)]
    run.macro.device.space.signs  # noqa: B018 (its first use is collective)
    with collectively(comm):
        (folder / "checkpoint").mkdir(exist_ok=True)
        path = folder / files[comm.rank]
        with replacing(path, durable=True) as file, zipfile.ZipFile(file, "w") as archive:
            for name, array in itertools.chain(_arrays(run, cells), densities.items()):
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)

    def finish() -> None:
        content = {"files": files, "times": state.history.times, "scales": state.scales.tolist()}
        content |= {"widths": [group.backend.width for group in cells.groups], **progress}
        content["reduced"] = [
            g.tag for g in cells.groups if isinstance(g.backend.model, ReducedModel)
        ]
        content["densities"] = list(densities)
        content["circuit"] = state.circuit and state.circuit.levels
        content["remeshed_cells"] = run.problem.has_remeshed_cells
        content["scalar_potential"] = [
            group.tag for group in cells.groups if group.backend.model.scalar_potential
        ]
        content = json.loads(json.dumps(content, default=lambda value: value.tolist()))
        manifest = {"format_version": FORMAT_VERSION, "checksum": _checksum(content), **content}
        write_json(folder / "checkpoint.json", manifest, durable=True)
        for old in (folder / "checkpoint").glob("step*.npz*"):
            if not old.name.startswith(stem):
                old.unlink()

    on_root(comm, finish)


def read_manifest(folder: Path) -> Json | None:
    """The content of `checkpoint.json`, if there is one."""
    if not (path := folder / "checkpoint.json").exists():
        return None
    try:
        manifest = read_json(path, FORMAT_VERSION)
    except InputError as error:
        raise InputError(f"{error} {_RESTART}") from error
    del manifest["format_version"]
    if manifest.pop("checksum", None) != _checksum(manifest):
        raise InputError(f"{path} is damaged. {_RESTART}")
    return manifest


class _Archives:
    """The arrays of all ranks' files. Reading one checks its CRC."""

    def __init__(self, paths: list[Path]) -> None:
        self._paths: dict[str, list[Path]] = {}
        self.open: dict[Path, zipfile.ZipFile] = {}
        for path in paths:
            try:
                self.open[path] = zipfile.ZipFile(path)
            except (OSError, zipfile.BadZipFile, NotImplementedError) as error:
                raise InputError(f"{path} is damaged or missing. {_RESTART}") from error
            for name in self.open[path].namelist():
                self._paths.setdefault(name.removesuffix(".npy"), []).append(path)

    def __contains__(self, name: str) -> bool:
        return name in self._paths

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._paths:
            raise InputError(f"{next(iter(self.open))} is damaged: it lacks {name}. {_RESTART}")
        parts = []
        for path in self._paths[name]:
            try:
                with self.open[path].open(f"{name}.npy") as member:
                    parts.append(np.lib.format.read_array(member, allow_pickle=False))
                    member.read()
            except Exception as error:  # Damage to a header can raise nearly anything.
                raise InputError(f"{path} is damaged ({error}). {_RESTART}") from error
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


def stored_reductions(folder: Path, manifest: Json) -> dict[int, Reduction]:
    """The models of the regions whose cells are reduced."""
    archives, found = _Archives([folder / name for name in manifest["files"]]), {}
    try:
        for tag in manifest.get("reduced", ()):
            names = (f"cubature{tag}_{p}" for p in itertools.count())
            rules = [archives[name] for name in itertools.takewhile(archives.__contains__, names)]
            points = (rule[:, 0].astype(np.intp) for rule in rules)
            weights = (rule[:, 1].copy() for rule in rules)
            found[tag] = Reduction(archives[f"basis{tag}"], tuple(points), tuple(weights))
    finally:
        for archive in archives.open.values():
            archive.close()
    return found


def restore(folder: Path, manifest: Json, run: Simulation, cells: CellExchange) -> dict[str, Array]:
    """Put both scales into the checkpoint's state. Returns its `densities`."""
    device, state = run.macro.device, run.macro.state
    space, constraints = device.space, device.constraints
    levels, signs = np.zeros((len(manifest["times"]), constraints.unknowns.size)), space.signs
    with collectively(run.comm):
        archives = _Archives([folder / name for name in manifest["files"]])
        try:
            potential = archives.rows(
                "potential", "elements", space.original, (len(levels), space.dofs.shape[1])
            )
            levels[:, space.dofs] = potential.swapaxes(0, 1) * signs
            if constraints.has_bubbles and "bubbles" in archives:  # Earlier runs had none.
                shape = (len(levels), space.dofs.shape[1])
                bubbles = archives.rows("bubbles", "elements", space.original, shape)
                levels[:, space.size + space.dofs] = bubbles.swapaxes(0, 1)
            densities = {
                name: archives.rows(name, "elements", space.original, ())
                for name in manifest.get("densities", ())
            }
            floating = np.flatnonzero(constraints.voltage_of >= 0)
            voltage = archives.rows("voltage", "elements", space.original[floating], (len(levels),))
            levels[:, space.size + constraints.voltage_of[floating]] = voltage.T
            laws = list(state.laws)
            for index, (_, part) in enumerate(device.laws):
                if (rest := laws[index]) is not None:
                    numbers, key = device.law_points.numbers[part], f"law{index}_points"
                    first = np.sort(archives[key])[:1].sum()
                    laws[index] = archives.rows(f"law{index}", key, numbers - first, rest.shape[1:])
            for group, width in zip(cells.groups, manifest["widths"], strict=True):
                split = group.tag in manifest.get("scalar_potential", ())
                _restore_cells(archives, group, width, cells, run.scheme, split)
        finally:
            for archive in archives.open.values():
                archive.close()
    # A rank knows only the values of its own elements: average over the ranks that do.
    known = np.zeros(constraints.unknowns.size)
    known[space.dofs] = known[space.size + constraints.voltage_of[floating]] = 1
    if constraints.has_bubbles:
        known[space.size + space.dofs] = 1
    unknowns = constraints.unknowns
    whole = tuple(unknowns.spread(unknowns.summed(x) / unknowns.summed(known)) for x in levels)
    history = History(run.scheme, tuple(manifest["times"]), whole)
    scales = np.array(manifest["scales"])
    circuit = state.circuit and replace(history, levels=tuple(np.array(manifest["circuit"])))
    run.macro.state = replace(
        state, history=history, laws=tuple(laws), scales=scales, circuit=circuit
    )
    return densities


def _restore_cells(
    archives: _Archives, group: CellGroup, width: int, cells: CellExchange, scheme: str, split: bool
) -> None:
    """Fill this rank's batches from stored ones of `width` cells, which may be another width.

    `split` says whether the stored states have a scalar potential.
    """
    if (solver := group.solver) is None:
        return
    numbers = cells.route.numbers[group.rows]
    if (trail := solver.trail) is not None and (name := f"trail{group.tag}") in archives:
        trail.times = archives[f"{name}_times"].tolist()
        mine = (numbers[trail.cells] - group.first) // group.trail_stride
        each = (len(trail.times), solver.model.dim)
        trail.levels = list(archives.rows(name, f"{name}_points", mine, each).swapaxes(0, 1))
    for batch, rows in zip(solver.batches, solver.rows, strict=True):
        stored, lanes = np.divmod(numbers[rows] - group.first, width)
        names = [f"cells{group.first + width * index}" for index in np.unique(stored)]
        lanes += width * (stored - stored[0])

        times = archives[f"{names[0]}_times"]
        if times.ndim != 1 or not len(times):
            raise archives.misfit(f"{names[0]}_times")
        shape = (len(times), len(batch.history.levels[0]), width)
        levels = _lanes(archives, names, shape, 2, lanes)
        if solver.model.scalar_potential and not split:
            levels = np.array([solver.model.add_scalar_potential(x) for x in levels])
        laws = [
            None
            if v is None
            else _lanes(
                archives, [f"{n}_law{i}" for n in names], (len(v), width, v.shape[2]), 1, lanes
            )
            for i, v in enumerate(batch.state.laws)
        ]
        batch.state = BatchState(History(scheme, tuple(times.tolist()), tuple(levels)), tuple(laws))


def _lanes(
    archives: _Archives, names: list[str], shape: tuple[int, ...], axis: int, lanes: Indices
) -> Array:
    """Some cells of stored batches, which have a `shape` and their cells along `axis`."""
    parts = [archives[name] for name in names]
    for name, part in zip(names, parts, strict=True):
        if part.shape != shape:
            raise archives.misfit(name)
    return np.ascontiguousarray(np.concatenate(parts, axis=axis).take(lanes, axis=axis))
