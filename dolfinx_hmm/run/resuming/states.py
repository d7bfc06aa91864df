"""The state of both scales, as a checkpoint's arrays.

They do not depend on the ranks: macro data are keyed by the input mesh's element numbers, and cell
data by Gauss point.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.backends.reduced.model import ReducedModel, Reduction
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.placement import CellGroup
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.meso.batch import BatchState
from dolfinx_hmm.migrations.cells import adding_scalar_potential, has_remeshed_cells
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.results.checkpoint import Archives, Checkpoint
from dolfinx_hmm.run.simulation import Simulation


def _arrays(
    simulation: Simulation, cells: CellExchange, signs: Array
) -> Iterator[tuple[str, np.ndarray]]:
    """This rank's state, piece by piece, so that it is never copied whole."""
    device, state = simulation.macro.device, simulation.macro.state
    space, constraints = device.space, device.constraints
    levels = np.array(state.history.levels)
    yield "elements", space.original
    yield "potential", (levels[:, space.dofs] * signs).swapaxes(0, 1)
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
            for batch, first in zip(solver.batches, numbers[:: solver.width], strict=True):
                yield f"cells{first}", np.array(batch.history.levels)
                yield f"cells{first}_times", np.array(batch.history.times)
                for index, law in enumerate(batch.laws):
                    if law.state is not None:
                        yield f"cells{first}_law{index}", law.state


def state_arrays(simulation: Simulation, cells: CellExchange) -> Iterator[tuple[str, np.ndarray]]:
    """This rank's. The call is collective, and taking the arrays is not."""
    return _arrays(simulation, cells, simulation.macro.device.space.signs)


def state_entries(simulation: Simulation, cells: CellExchange) -> Json:
    """What the manifest holds beside them."""
    state, models = simulation.macro.state, {g.tag: g.backend.model for g in cells.groups}
    return {
        "times": state.history.times,
        "scales": state.scales,
        "start_angle": state.start_angle,
        "circuit": state.circuit and state.circuit.levels,
        "skin": state.skin and state.skin.levels,
        "widths": [group.backend.width for group in cells.groups],
        "reduced": [tag for tag, model in models.items() if isinstance(model, ReducedModel)],
        "scalar_potential": [tag for tag, model in models.items() if model.scalar_potential],
        "remeshed_cells": has_remeshed_cells(simulation.problem),
    }


def stored_reductions(checkpoint: Checkpoint) -> dict[int, Reduction]:
    """The models of the regions whose cells are reduced."""
    found = {}
    with checkpoint.archives() as archives:
        for tag in checkpoint.manifest["reduced"]:
            names = (f"cubature{tag}_{p}" for p in itertools.count())
            rules = [archives[name] for name in itertools.takewhile(archives.__contains__, names)]
            points = (r[:, :-1] if r.shape[1] > 2 else r[:, 0].astype(np.intp) for r in rules)
            weights = (rule[:, -1].copy() for rule in rules)
            found[tag] = Reduction(archives[f"basis{tag}"], tuple(points), tuple(weights))
    return found


def restore_states(
    checkpoint: Checkpoint, simulation: Simulation, cells: CellExchange
) -> dict[str, Array]:
    """Put both scales into the checkpoint's state. Returns its `densities`, by element."""
    manifest = checkpoint.manifest
    device, state = simulation.macro.device, simulation.macro.state
    space, constraints = device.space, device.constraints
    levels, signs = np.zeros((len(manifest["times"]), constraints.unknowns.size)), space.signs
    with collectively(simulation.comm), checkpoint.archives() as archives:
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
            for name in manifest["densities"]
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
            split = group.tag in manifest["scalar_potential"]
            _restore_cells(archives, group, width, cells, simulation.scheme, split)
    # A rank knows only the values of its own elements: average over the ranks that do.
    known = np.zeros(constraints.unknowns.size)
    known[space.dofs] = known[space.size + constraints.voltage_of[floating]] = 1
    if constraints.has_bubbles:
        known[space.size + space.dofs] = 1
    unknowns = constraints.unknowns
    whole = tuple(unknowns.spread(unknowns.summed(x) / unknowns.summed(known)) for x in levels)
    history = History(simulation.scheme, tuple(manifest["times"]), whole)
    scales = np.array(manifest["scales"])
    circuit = state.circuit and replace(history, levels=tuple(np.array(manifest["circuit"])))
    skin = state.skin and replace(history, levels=tuple(np.array(manifest["skin"])))
    state = replace(state, start_angle=manifest.get("start_angle", 0.0))
    simulation.macro.state = replace(
        state, history=history, laws=tuple(laws), scales=scales, circuit=circuit, skin=skin
    )
    return densities


def _restore_cells(
    archives: Archives, group: CellGroup, width: int, cells: CellExchange, scheme: str, split: bool
) -> None:
    """Fill this rank's batches from stored ones of `width` cells, which may be another width.

    `split` says whether the stored states have a scalar potential.
    """
    if (solver := group.solver) is None:
        return
    numbers = cells.route.numbers[group.rows]
    lacking = solver.model.scalar_potential and not split
    convert = adding_scalar_potential(solver.model) if lacking else None
    for batch, rows in zip(solver.batches, solver.rows, strict=True):
        stored, lanes = np.divmod(numbers[rows] - group.first, width)
        names = [f"cells{group.first + width * index}" for index in np.unique(stored)]
        lanes += width * (stored - stored[0])

        times = archives[f"{names[0]}_times"]
        if times.ndim != 1 or not len(times):
            raise archives.misfit(f"{names[0]}_times")
        shape = (len(times), len(batch.history.levels[0]), width)
        levels = _lanes(archives, names, shape, 2, lanes)
        if convert is not None:
            levels = np.array([convert(x) for x in levels])
        laws = [
            None
            if v is None
            else _lanes(
                archives, [f"{n}_law{i}" for n in names], (len(v), width, v.shape[2]), 1, lanes
            )
            for i, v in enumerate(law.state for law in batch.laws)
        ]
        history = History(scheme, tuple(times.tolist()), tuple(levels))
        batch.state = BatchState(history, batch.packed(tuple(laws)))


def _lanes(
    archives: Archives, names: list[str], shape: tuple[int, ...], axis: int, lanes: Indices
) -> Array:
    """Some cells of stored batches, which have a `shape` and their cells along `axis`."""
    parts = [archives[name] for name in names]
    for name, part in zip(names, parts, strict=True):
        if part.shape != shape:
            raise archives.misfit(name)
    return np.ascontiguousarray(np.concatenate(parts, axis=axis).take(lanes, axis=axis))
