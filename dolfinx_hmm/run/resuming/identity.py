"""Numbers that tell whether two runs solve the same problem, on any number of ranks.

Checkpoints store them, so a part that has been released keeps its name and its numbers. A new part
goes into `_features` or `_refinements`, by what its absence from an older checkpoint means.
"""

from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, largest
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.device.boundaries import TangentialH
from dolfinx_hmm.device.sampling import fields_of
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.migrations.wires import skin_part
from dolfinx_hmm.parallel import collectively, reduce
from dolfinx_hmm.run.resuming.fingerprints import (
    digest,
    local_response,
    moments,
    slow_response,
    timed_response,
)
from dolfinx_hmm.supplies.equations import circuit_digest

ROUNDING = 1e-9
"""Lists that differ by less, beside their largest entry, are the same."""

MOST_SAMPLES = 200_000
"""Of the waveforms, so that a longer run still starts quickly."""


@dataclass(frozen=True)
class Identity:
    """For each part of the problem, words or lists of numbers. The coupling is not part of it.

    Attributes:
        required: The parts that a checkpoint must have.
        optional: Those that are compared only if it has them.
    """

    required: Json
    optional: Json

    @property
    def parts(self) -> Json:
        """What is stored."""
        return self.required | self.optional

    def unchecked(self, stored: Json) -> list[str]:
        """The parts that a stored identity is too old to have."""
        return [name for name in self.optional if name not in stored]

    def differences(self, stored: Json) -> list[str]:
        """The parts in which a stored identity differs by more than rounding."""
        ours, excused = self.parts, self.unchecked(stored)

        def agrees(name: str) -> bool:
            one, other = ours.get(name, []), stored.get(name, [])
            return len(one) == len(other) and all(map(same, one, other))

        return [name for name in ours | stored if name not in excused and not agrees(name)]


def same(one: object, other: object) -> bool:
    """Words, or lists of numbers up to their rounding."""
    if not (isinstance(one, list) and isinstance(other, list) and len(one) == len(other)):
        return one == other
    return largest(np.subtract(one, other)) <= ROUNDING * largest(np.array(one))


def identity(simulation: Simulation, of_start: Json) -> Identity:
    """Collective."""
    times = simulation.times[1 :: len(simulation.times) // MOST_SAMPLES + 1]
    with collectively(simulation.comm):
        amplitudes = np.array([simulation.macro.device.loads.amplitudes(time) for time in times])
    required = _first_parts(simulation, amplitudes) | _features(simulation) | of_start
    return Identity(_plain(required), _plain(_refinements(simulation, amplitudes)))


def _plain(parts: Json) -> Json:
    return {
        name: [v if isinstance(v, str | int) else np.ravel(v).tolist() for v in values]
        for name, values in parts.items()
    }


def _first_parts(simulation: Simulation, amplitudes: Array) -> Json:
    """Those that every checkpoint has."""
    problem, comm, device = simulation.problem, simulation.comm, simulation.macro.device
    space, dim = device.space, problem.formulation.dim
    held = device.constraints.fixed[space.dofs].sum(axis=1)
    parts: Json = {
        "time": [str(simulation.scheme), len(simulation.times) - 1, [simulation.times[-1]]],
        "formulation": [problem.formulation.name, space.degree, space.quadrature_degree],
        "mesh": [
            comm.allreduce(len(space.dofs)),
            *(
                reduce(comm, moments(space.original, values))
                for values in (space.weights, np.abs(space.points).sum(axis=1), problem.tags * 1.0)
            ),
        ],
        "boundaries": [reduce(comm, moments(space.original, held * 1.0))],
        "conductors": [device.constraints.count - device.constraints.bubbles],
    }
    for tag, region in problem.regions.items():
        x = problem.sample_positions(tag)
        with collectively(comm):
            found = [region.orientation, device.constraints.conductivities[tag]]
            if isinstance(content := region.content, Material):
                found += slow_response(content, x, dim)
            else:
                cell = content.arrays
                found.append(moments(np.arange(len(cell.points)), np.abs(cell.points)))
                found.append(moments(np.arange(len(cell.tags)), cell.elements + cell.tags[:, None]))
                found.append(np.array(1.0 * (content.upscaling == "average")))
                found += [v for m in content.materials.values() for v in slow_response(m, x, dim)]
        parts[f"region {tag}"] = found
    parts["sources"] = [*moments(np.arange(len(amplitudes)), amplitudes**2 + amplitudes).T]
    for winding in device.loads.windings.values():
        numbers = space.original[winding.elements]
        parts["sources"].append(reduce(comm, moments(numbers, winding.density)))
    parts["sources"] += [[source.turns] for source in problem.sources.values()]
    for tag, boundary in sorted(problem.boundaries.items()):
        if isinstance(boundary, TangentialH):
            facets, tdim = problem.facets(tag), problem.formulation.gdim
            facets = facets[facets < problem.mesh.topology.index_map(tdim - 1).size_local]
            middles = dolfinx.mesh.compute_midpoints(problem.mesh, tdim - 1, facets)
            place = reduce(comm, (middles**2 + abs(middles)).sum(axis=0))
            parts["boundaries"] += [boundary.h, place]
    return parts


def _features(simulation: Simulation) -> Json:
    """Parts that only a run with some later feature has. A checkpoint that lacks one is refused.

    It was computed without the feature, so its steps are not this run's.
    """
    problem, parts = simulation.problem, dict[str, Any]()
    space = simulation.macro.device.space
    for tag, region in problem.regions.items():
        cell = region.content
        elements = problem.elements(tag)
        numbers = space.original[elements]
        if isinstance(cell, Cell) and (groups := cell.model(problem.formulation).insulation):
            parts[f"the conducting insulation of region {tag}"] = sorted(map(int, groups))
        if region.orientation_field is not None:
            rotations = moments(numbers, problem.orientation[elements].reshape(-1, 9))
            parts[f"the orientation of region {tag}"] = [reduce(problem.comm, rotations)]
        if magnet := problem.magnets.get(tag):
            along = region.magnetized(problem.sample_positions(tag))
            parts[f"the magnet of region {tag}"] = [magnet.remanence * along]
        for k, field in enumerate(fields_of(region, problem.sources.get(tag))):
            values = digest(field(space.points[elements]), numbers)
            parts[f"field {k + 1} of region {tag}, {field.name}"] = [reduce(problem.comm, values)]
        if problem.is_solid(tag):
            parts[f"the solid conductors of region {tag}"] = [1]
        if region.segments:
            parts[f"the segments of region {tag}"] = [region.segments]
        if region.content.density:
            parts[f"the density of region {tag}"] = [[region.content.density]]
    parts |= {skin_part(tag): [[time]] for tag, time in problem.diffusion_times.items()}
    if problem.seams:
        parts["the periodic sides"] = [
            v for s in problem.seams for v in (s.sign, digest(s.follower))
        ]
    if problem.open_circle:
        parts["the open boundary"] = [len(problem.open_circle.edges)]
    if machine := problem.machine:
        outside = int(machine.motion.outer_rotor)
        parts["the motion"] = [[machine.speed], [machine.start_angle], outside]
    network = simulation.macro.device.network
    if network.size:
        circuit = network.equations
        signs = network.signs.reshape(1, -1)
        matrices = circuit.storage, circuit.conductance, circuit.sources, signs
        parts["the circuit"] = [circuit_digest(circuit.names, matrices)]
        if valves := circuit.valves:
            on_laws = valves.imbalance(np.zeros((2, len(valves))), np.ones(len(valves), bool))
            parts["the diodes and switches"] = [circuit_digest([], [valves.laws, on_laws[None]])]
    if given := [[s.resistance] for s in problem.sources.values() if s.resistance is not None]:
        parts["the windings' resistances"] = given
    if (own := simulation.macro.device.own).columns:
        samples = own.samples(simulation.times[:: len(simulation.times) // 20 + 1])
        parts["the terms and outputs"] = [*own.columns, *map(digest, samples.T)]
    if simulation.periodic:
        parts["end or period"] = ["period"]
    if problem.scale != 1:
        parts["depth and copies"] = [[problem.scale]]
    return parts


def _refinements(simulation: Simulation, amplitudes: Array) -> Json:
    """Closer looks at what earlier runs had too. A checkpoint that lacks one is accepted.

    So each must be given for every run, if only as an empty list.
    """
    problem, comm, device = simulation.problem, simulation.comm, simulation.macro.device
    space, dim = device.space, problem.formulation.dim
    step = float(simulation.times[1])
    end = float(simulation.times[-1])
    count = space.points.shape[1]
    floating = 1.0 * (device.constraints.voltage_of >= 0)
    driven = [*problem.sources]
    driven += [tag for tag, b in problem.boundaries.items() if isinstance(b, TangentialH)]
    parts: Json = {
        "positions": [reduce(comm, digest(space.points, space.original))],
        "net currents": [reduce(comm, digest(floating, space.original))],
        "jumps": [digest(np.array(sorted(simulation.grid.jumps)))] if simulation.grid.jumps else [],
        "waveforms": [*map(str, driven), *(digest(column) for column in amplitudes.T)],
    }
    for tag, region in problem.regions.items():
        content, elements = region.content, problem.elements(tag)
        materials = content.materials.values() if isinstance(content, Cell) else [content]
        if isinstance(content, Cell):
            parts["positions"].append(digest(content.arrays.points))
        sample = problem.sample_positions(tag)
        x = space.points[elements].reshape(-1, space.points.shape[-1])[:, : sample.shape[1]]
        numbers = (space.original[elements, None] * np.int64(count) + np.arange(count)).ravel()
        with collectively(comm):
            timed = [v for m in materials for v in timed_response(m.law, sample, dim, step, end)]
            local = [local_response(m.law, x, numbers, dim, step) for m in materials]
        parts[f"the laws of region {tag}"] = [*timed, *reduce(comm, local)]
    return parts
