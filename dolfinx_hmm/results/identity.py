"""Numbers that tell whether two runs solve the same problem, on any number of ranks."""

import contextlib
from typing import Any

import dolfinx
import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, Indices, largest
from dolfinx_hmm.coupling.simulation import Simulation
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.macro.sources import TangentialH
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.materials.points import MaterialPoints, guarded
from dolfinx_hmm.parallel import collectively, reduce


def _moments(numbers: Indices, values: np.ndarray) -> Array:
    """Sums of the rows, with weights that depend on their numbers."""
    return np.asarray((2 + np.sin(np.outer([1.0, 2.0], numbers))) @ values)


def _material(material: Material, x: Array, dim: int) -> list[Array]:
    """The conductivity, h along a path that goes up, back and round, and h along a ray."""
    law = MaterialPoints(guarded(material.law.at, x), (len(x), dim))
    fields = [material.conductivity]
    for b in ([0.4, 0.3, 0.2], [1.2, 0.5, 0.4], [-0.3, 0.6, 0.1]):
        with np.errstate(all="ignore"):
            fields.append(np.nan_to_num(law.update(np.tile(b[:dim], (len(x), 1)))))
            law.commit()
    ray = np.linspace(0, 3, 301)[:, None, None] * np.eye(dim)[0] + np.zeros((len(x), 1))
    # A user's law may refuse flux densities that the run never reaches.
    with contextlib.suppress(InputError), np.errstate(all="ignore"):
        h = MaterialPoints(law.law, ray.shape).update(ray)[..., 0]
        fields.append(_moments(np.arange(len(h)), np.arcsinh(np.nan_to_num(h))))
    return fields


def identity(run: Simulation) -> Json:
    """For each part of the problem, words or lists of numbers. The coupling is not part of it."""
    problem, comm, device = run.problem, run.comm, run.macro.device
    space, dim = device.space, problem.formulation.dim
    held = device.constraints.fixed[space.dofs].sum(axis=1)
    parts: Json = {
        "time": [run.scheme, len(run.times) - 1, [run.times[-1]]],
        "formulation": [problem.formulation.name, space.degree, space.quadrature_degree],
        "mesh": [
            comm.allreduce(len(space.dofs)),
            *(
                reduce(comm, _moments(space.original, values))
                for values in (space.weights, np.abs(space.points).sum(axis=1), problem.tags * 1.0)
            ),
        ],
        "boundaries": [reduce(comm, _moments(space.original, held * 1.0))],
        "conductors": [device.constraints.unknowns.total],
    }
    for tag, region in problem.regions.items():
        x = problem.sample_positions(tag)
        with collectively(comm):
            found = [region.orientation, region.conductivity(problem.formulation)]
            if isinstance(content := region.content, Material):
                found += _material(content, x, dim)
            else:
                cell = content.arrays
                found.append(_moments(np.arange(len(cell.points)), np.abs(cell.points)))
                found.append(
                    _moments(np.arange(len(cell.tags)), cell.elements + cell.tags[:, None])
                )
                found.append(np.array(1.0 * (content.upscaling == "average")))
                found += [v for m in content.materials.values() for v in _material(m, x, dim)]
        parts[f"region {tag}"] = found
    with collectively(comm):
        amplitudes = np.array(
            [
                device.loads.amplitudes(time)
                for time in run.times[1 :: len(run.times) // 200_000 + 1]
            ]
        )
    parts["sources"] = [*_moments(np.arange(len(amplitudes)), amplitudes**2 + amplitudes).T]
    for winding in device.loads.windings.values():
        parts["sources"].append(
            reduce(comm, _moments(space.original[winding.elements], winding.density))
        )
    parts["sources"] += [[source.turns] for source in problem.sources.values()]
    for tag, boundary in sorted(problem.boundaries.items()):
        if isinstance(boundary, TangentialH):
            facets, tdim = problem.facets(tag), problem.formulation.gdim
            facets = facets[facets < problem.mesh.topology.index_map(tdim - 1).size_local]
            middles = dolfinx.mesh.compute_midpoints(problem.mesh, tdim - 1, facets)
            parts["boundaries"] += [
                boundary.h,
                reduce(comm, (middles**2 + abs(middles)).sum(axis=0)),
            ]
    return {
        name: [v if isinstance(v, str | int) else np.ravel(v).tolist() for v in values]
        for name, values in parts.items()
    }


def differences(ours: Json, theirs: Json) -> list[str]:
    """The parts in which two identities differ by more than rounding."""

    def same(one: Any, other: Any) -> bool:
        if not (isinstance(one, list) and isinstance(other, list) and len(one) == len(other)):
            return bool(one == other)
        return largest(np.subtract(one, other)) <= 1e-9 * largest(np.array(one))

    return [
        name
        for name in {**ours, **theirs}
        if len(one := ours.get(name, [])) != len(other := theirs.get(name, []))
        or not all(map(same, one, other))
    ]
