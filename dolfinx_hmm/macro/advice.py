"""Signs that a model, though valid, will give a poor answer."""

from mpi4py import MPI

import basix
import numpy as np

from dolfinx_hmm.arrays import TINY, Array, Indices, largest
from dolfinx_hmm.cell.advice import (
    DOUBTFUL_CONTACT,
    METALS_IN_MS,
    SOLID_METALS_IN_MS,
    cell_advice,
    material_advice,
)
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.cell.insulation import CONTACT_CONTRAST
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.macro.device import Device
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.materials.points import MaterialPoints
from dolfinx_hmm.materials.reversible import Linear
from dolfinx_hmm.parallel import reduce


def _edges(space: PotentialSpace, elements: Indices) -> Array:
    """The edge vectors of some elements, shape (elements, edges, gdim)."""
    ends = space.vertices[elements][:, basix.topology(space.mesh.basix_cell())[1]]
    x = space.mesh.geometry.x[:, : space.formulation.gdim]
    return np.asarray(x[ends[..., 1]] - x[ends[..., 0]])


def false_currents(device: Device) -> list[str]:
    """Regions whose elements cannot hold flux along their sheets without a current in them."""
    problem, space, found = device.problem, device.space, []
    for tag, region in problem.regions.items():
        if not (problem.formulation.on_edges and isinstance(region.content, Cell)):
            continue
        values, directions = np.linalg.eigh(device.constraints.conductivities[tag])
        insulating = directions[:, values <= 1e-6 * values[-1]]
        if not values.any() or not insulating.size:
            continue
        edges = _edges(space, problem.elements(tag))
        share = np.linalg.norm(edges @ insulating, axis=-1) / np.linalg.norm(edges, axis=-1)
        oblique = np.minimum(share, 1 - share**2).max(initial=0) > 1e-3
        if reduce(problem.comm, [oblique], MPI.MAX)[0]:
            found.append(
                f"Region '{problem.name(tag)}': its elements are not aligned with its sheets or "
                "wires, so flux along them drives a false macroscopic loss, which grows with the "
                "square of the element size. Use hexahedra or quadrilaterals aligned with the "
                "stack, or set macro_currents = false."
            )
    return found


def doubtful_inputs(device: Device) -> list[str]:
    """Values in the wrong unit, and conductivities at which a model ends."""
    problem, found = device.problem, []
    contents = [region.content for region in problem.regions.values()]
    has_metal = any(
        isinstance(content, Material) and content.conductivity.max() > METALS_IN_MS[1]
        for content in contents
    )
    for tag, content in zip(problem.regions, contents, strict=True):
        if isinstance(content, Cell):
            messages = cell_advice(content, content.model(problem.formulation))
        else:
            # Beside a metal, a poor conductor that is not magnetic is its insulation.
            plain = isinstance(law := content.law, Linear) and law.relative_permeability.max() <= 1
            insulation = has_metal and plain and tag not in problem.sources
            messages = material_advice(content, None if insulation else SOLID_METALS_IN_MS)
        found += [f"Region '{problem.name(tag)}': {message}" for message in messages]
    for ratio, weak, strong in device.constraints.contacts:
        if DOUBTFUL_CONTACT[0] < ratio < DOUBTFUL_CONTACT[1]:
            verdict = "one conductor" if ratio > CONTACT_CONTRAST else "insulated from each other"
            found.append(
                f"Region '{problem.name(weak)}' touches '{problem.name(strong)}', and has "
                f"{ratio:.2g} times its conductivity. They count as {verdict}, but in truth that "
                "depends on the device's depth, which only a 3D model sees."
            )
    return found


def _skin_ratio(
    space: PotentialSpace, elements: Indices, material: Material, x: Array, omega: float
) -> Array:
    """Each element's shortest edge over the skin depth, at the law's highest permeability."""
    form = space.formulation
    b = np.linspace(0, 1.5, 16)[:, None, None] * np.eye(form.dim)[0] + np.zeros((len(x), 1))
    law = MaterialPoints(material.law.at(x), b.shape)
    law.update(b)
    nu = np.diagonal(law.tangent(), axis1=-2, axis2=-1).min()
    sigma = np.linalg.eigvalsh(form.on_currents(material.conductivity))[-1]
    shortest = np.linalg.norm(_edges(space, elements), axis=-1).min(axis=1) / space.degree
    return np.asarray(shortest * np.sqrt(omega * sigma / (2 * nu)))


def unresolved_scales(device: Device, times: Array) -> list[str]:
    """Meshes that are too coarse for the skin depth, and cells that are too large."""
    problem, found = device.problem, []
    # The fastest change that the time grid sees, as an angular frequency.
    values = np.array([device.loads.amplitudes(time) for time in times])
    rates = np.abs(np.diff(values, axis=0)).max(axis=0) / (times[1] - times[0])
    omega = largest(rates / (np.abs(values).max(axis=0) + TINY))
    for tag, region in problem.regions.items():
        x, content, where = problem.sample_positions(tag), region.content, "mesh"
        if isinstance(content, Material):
            parts = (
                [] if tag in problem.sources else [(device.space, problem.elements(tag), content)]
            )
        else:
            model, where = content.model(problem.formulation), "cell's mesh"
            groups = content.materials.items()
            parts = [(model.space, model.elements(t), m) for t, m in groups]
            if (cells := np.ptp(problem.bounds(tag), axis=0).min() / content.period.max()) < 4:
                found.append(
                    f"Region '{problem.name(tag)}' is only {cells:.2g} cells across, so the "
                    "scales are not separated. Mesh its grains or sheets instead."
                )
        for space, elements, material in parts:
            ratios = _skin_ratio(space, elements, material, x, omega)
            # A mesh that is graded towards the surface has a fine quarter.
            ratio = np.quantile(np.concatenate(problem.comm.allgather(ratios)), 0.25)
            if ratio > 0.5:
                found.append(
                    f"Region '{problem.name(tag)}': the {where} does not resolve the skin depth. "
                    f"At {omega / (2 * np.pi):.3g} Hz its elements are {ratio:.2g} skin depths "
                    "long; refine it to under 0.5."
                )
    return found
