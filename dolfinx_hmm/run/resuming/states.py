"""The state of both scales, as a checkpoint's arrays.

They do not depend on the ranks: macro data are keyed by the input mesh's element numbers, and cell
data by Gauss point.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import TINY, Array, Indices
from dolfinx_hmm.cell.model import Reduction
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.placement import CellGroup
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.materials.law import HistoryLaw
from dolfinx_hmm.meso.batch import BatchState
from dolfinx_hmm.migrations.cells import adding_scalar_potential, has_remeshed_cells
from dolfinx_hmm.parallel import collectively, reduce
from dolfinx_hmm.results.checkpoint import Archives, Checkpoint
from dolfinx_hmm.run.resuming.fingerprints import digest


def field_arrays(
    device: DiscreteDevice, fields: Sequence[Array], prefix: str = ""
) -> dict[str, Array]:
    """Some values of the field's unknowns, with a row for each element. Collective."""
    space, constraints = device.space, device.constraints
    levels = np.reshape(fields, (len(fields), constraints.unknowns.size))
    floating = constraints.voltage_of >= 0
    arrays = {
        "potential": (levels[:, space.dofs] * space.signs).swapaxes(0, 1),
        "voltage": np.where(floating, levels[:, space.size + constraints.voltage_of], 0).T,
    }
    if constraints.has_bubbles:
        arrays["bubbles"] = levels[:, space.size + space.dofs].swapaxes(0, 1)
    for modes, numbers in constraints.modes:  # As fields, since their signs are arbitrary.
        field = (modes.shapes @ levels[:, numbers].T)[space.dofs[modes.elements]]
        stored = arrays.setdefault(modes.name, np.zeros_like(arrays["potential"]))
        stored[modes.elements] = field.swapaxes(1, 2)
    return {prefix + name: values for name, values in arrays.items()}


def stored_fields(
    archives: Archives, device: DiscreteDevice, count: int, prefix: str = ""
) -> list[Array]:
    """So many, from their `field_arrays`. Collective."""
    space, constraints, unknowns = device.space, device.constraints, device.constraints.unknowns
    levels, known = np.zeros((count, unknowns.size)), np.zeros(unknowns.size)
    floating = np.flatnonzero(constraints.voltage_of >= 0)
    voltages = space.size + constraints.voltage_of[floating]
    signs, shape = space.signs, (count, space.dofs.shape[1])
    with collectively(device.problem.comm):
        potential = archives.rows(prefix + "potential", "elements", space.original, shape)
        levels[:, space.dofs] = potential.swapaxes(0, 1) * signs
        if constraints.has_bubbles and prefix + "bubbles" in archives:  # Earlier runs had none.
            bubbles = archives.rows(prefix + "bubbles", "elements", space.original, shape)
            levels[:, space.size + space.dofs] = bubbles.swapaxes(0, 1)
        voltage = archives.rows(prefix + "voltage", "elements", space.original[floating], (count,))
        levels[:, voltages] = voltage.T
    # A rank knows only the values of its own elements: average over the ranks that do.
    known[space.dofs] = known[voltages] = 1
    if constraints.has_bubbles:
        known[space.size + space.dofs] = 1
    for modes, numbers in constraints.modes:
        shapes = modes.shapes[space.dofs[modes.elements].ravel()]
        with collectively(device.problem.comm):
            field = archives.rows(prefix + modes.name, "elements", space.original, shape)
        field = field[modes.elements].swapaxes(1, 2).reshape(-1, count)
        products = (reduce(unknowns.comm, shapes.T @ each) for each in (shapes.toarray(), field))
        levels[:, numbers] = np.linalg.solve(*products).T
        known[numbers] = 1
    holders = unknowns.summed(known)
    return [unknowns.spread(unknowns.summed(x) / holders) for x in levels]


def _other_arrays(simulation: Simulation, cells: CellExchange) -> Iterator[tuple[str, np.ndarray]]:
    """Of this rank's laws and cells, piece by piece, so that they are never copied whole."""
    device, state = simulation.macro.device, simulation.macro.state
    yield "elements", device.space.original
    for index, ((_, part), values) in enumerate(zip(device.laws, state.laws, strict=True)):
        if values is not None:
            yield f"law{index}_points", device.law_points.numbers[part]
            yield f"law{index}", values
    for group in cells.groups:
        if (solver := group.solver) is not None:
            numbers = cells.route.numbers[group.rows]
            if (reduction := solver.model.reduction) is not None and numbers[0] == group.first:
                yield f"basis{group.tag}", reduction.basis
                for p, rule in enumerate(zip(reduction.points, reduction.weights, strict=True)):
                    yield f"cubature{group.tag}_{p}", np.column_stack(rule)
            for batch, first in zip(solver.batches, numbers[:: solver.width], strict=True):
                yield f"cells{first}", np.array(batch.history.levels)
                yield f"cells{first}_times", np.array(batch.history.times)
                for index, law in enumerate(batch.laws):
                    if law.state is not None:
                        yield f"cells{first}_law{index}", law.state


def state_arrays(simulation: Simulation, cells: CellExchange) -> Iterator[tuple[str, np.ndarray]]:
    """This rank's. The call is collective, and taking the arrays is not."""
    fields = field_arrays(simulation.macro.device, simulation.macro.state.history.levels)
    return itertools.chain(fields.items(), _other_arrays(simulation, cells))


def device_digests(simulation: Simulation) -> Json:
    """What two devices share if a state of one is a state of the other. Collective."""
    device = simulation.macro.device
    space, network = device.space, device.network
    laws = (points.law for points, _ in device.laws)
    lengths = [len(law.initial_state(3)) if isinstance(law, HistoryLaw) else 0 for law in laws]
    return {
        "elements": reduce(simulation.comm, digest(space.points, space.original)).tolist(),
        "unknowns": f"{simulation.problem.formulation.name} {device.constraints.unknowns.total}",
        "kinds of laws": f"{list(device.law_points.counts)} {lengths}",
        "circuit elements": f"{network.equations.names} {network.size} {list(network.ladders)}",
    }


def cell_digests(cells: CellExchange) -> list[float]:
    """Likewise for their cells."""
    found: list[float] = []
    for group in cells.groups:
        model = group.backend.model
        lengths = [
            len(law.initial_state(3)) for law in model.examples if isinstance(law, HistoryLaw)
        ]
        mass = np.log(np.abs(model.mass.diagonal()).sum() + TINY)
        found += [group.tag, model.size, float(mass), *lengths]
    return found


def state_entries(simulation: Simulation, cells: CellExchange) -> Json:
    """What the manifest holds beside them. Collective."""
    state, models = simulation.macro.state, {g.tag: g.backend.model for g in cells.groups}
    entries = {
        "times": state.history.times,
        "scales": state.scales,
        "device": device_digests(simulation),
        "cells": cell_digests(cells),
        "widths": [group.backend.width for group in cells.groups],
        "reduced": [tag for tag, model in models.items() if model.reduction is not None],
        "scalar_potential": [tag for tag, model in models.items() if model.scalar_potential],
        "remeshed_cells": has_remeshed_cells(simulation.problem),
    }
    for term in simulation.macro.terms:
        entries |= term.saved(state)
    return entries


def stored_reductions(checkpoint: Checkpoint) -> dict[int, Reduction]:
    """The models of the regions whose cells are reduced."""
    found = {}
    with checkpoint.archives() as archives:
        for tag in checkpoint.manifest.get("reduced", ()):
            names = (f"cubature{tag}_{p}" for p in itertools.count())
            rules = [archives[name] for name in itertools.takewhile(archives.__contains__, names)]
            points = (r[:, :-1] if r.shape[1] > 2 else r[:, 0].astype(np.intp) for r in rules)
            weights = (rule[:, -1].copy() for rule in rules)
            found[tag] = Reduction(archives[f"basis{tag}"], tuple(points), tuple(weights))
    return found


def restored_device(entries: Json, archives: Archives, simulation: Simulation) -> MacroState:
    """Collective."""
    macro, times = simulation.macro, tuple(entries["times"])
    device, laws = macro.device, list(macro.state.laws)
    history = History(simulation.scheme, times, tuple(stored_fields(archives, device, len(times))))
    with collectively(simulation.comm):
        for index, (_, part) in enumerate(device.laws):
            if (rest := laws[index]) is not None:
                key = f"law{index}_points"
                numbers = device.law_points.numbers[part] - np.sort(archives[key])[:1].sum()
                laws[index] = archives.rows(f"law{index}", key, numbers, rest.shape[1:])
    scales = np.array(entries["scales"])
    state = replace(macro.state, history=history, laws=tuple(laws), scales=scales)
    for term in macro.terms:
        state = term.restored(state, entries)
    return state


def restore_cells(
    entries: Json, archives: Archives, simulation: Simulation, cells: CellExchange
) -> None:
    """Collective."""
    with collectively(simulation.comm):
        for group, width in zip(cells.groups, entries["widths"], strict=True):
            split = group.tag in entries["scalar_potential"]
            _restore_cells(archives, group, width, cells, simulation.scheme, split)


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
        laws = [law.state for law in batch.laws]
        for i, rest in enumerate(laws):
            if rest is not None:
                shape = (len(rest), width, rest.shape[2])
                laws[i] = _lanes(archives, [f"{name}_law{i}" for name in names], shape, 1, lanes)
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
