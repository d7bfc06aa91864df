"""Signs that a model, though valid, will give a poor answer."""

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.cell.advice import (
    DOUBTFUL_CONTACT,
    METALS_IN_MS,
    SOLID_METALS_IN_MS,
    cell_advice,
    material_advice,
)
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.cell.insulation import CONTACT_CONTRAST
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.sources import Turns
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.materials.points import least_reluctivity
from dolfinx_hmm.parallel import collectively, reduce

SKIN, FEW_CELLS = 0.5, 4
"""The longest elements of a solid conductor, in skin depths; the fewest cells across a region."""

SINGULAR = 1e-6
"""Along a direction with under this share of the largest conductivity, no current flows."""

ASKEW = 1e-3
"""The sine of the angle by which an edge may leave a sheet."""


def _oblique(edges: Array, sigma: Array) -> bool:
    """Whether some of these quadrilaterals or hexahedra are askew to their sheets or wires."""
    values, directions = np.linalg.eigh(sigma)
    insulating = directions * (values <= SINGULAR * values[:, -1:])[:, None, :]
    share = np.linalg.norm(edges @ insulating, axis=-1) / np.linalg.norm(edges, axis=-1)
    gdim, lacking = edges.shape[-1], insulating.any(axis=1).sum(axis=1)
    # Two faces of each element must lie in a sheet, and all edges along or across a wire.
    in_sheets = (share < ASKEW).sum(axis=1) * gdim >= edges.shape[1] * (gdim - 1)
    with_wires = np.minimum(share, 1 - share**2).max(axis=1) < ASKEW
    return not np.where(lacking == 1, in_sheets, with_wires).all()


def false_currents(device: DiscreteDevice) -> list[str]:
    """Regions whose elements cannot hold flux along their sheets without a current in them."""
    problem, space, found = device.problem, device.space, []
    if space.simplex or not problem.formulation.on_edges:
        return []
    for tag, tensor in device.constraints.conductivities.items():
        elements = problem.elements(tag)
        sigma = device.constraints.sigma[elements]
        oblique = bool(tensor.any()) and _oblique(space.edges(elements), sigma)
        if reduce(problem.comm, [oblique], MPI.MAX)[0]:
            found.append(
                f"Region '{problem.name(tag)}': its elements are not aligned with its sheets or "
                "wires, so flux along them drives a false macroscopic loss, which grows with the "
                "square of the element size. Align them, or use tetrahedra or triangles."
            )
    return found


def doubtful_inputs(device: DiscreteDevice) -> list[str]:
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
            insulation = has_metal and not content.magnetic and tag not in problem.sources
            messages = material_advice(content, None if insulation else SOLID_METALS_IN_MS)
        found += [f"Region '{problem.name(tag)}': {message}" for message in messages]
    for tag, source in problem.sources.items():
        in_plane = problem.formulation.on_edges and problem.depth is not None
        if in_plane and isinstance(source, Turns) and source.turns * problem.scale < problem.copies:
            found.append(
                f"Region '{problem.name(tag)}': with in-plane currents, turns are those in a metre "
                f"of depth, so this is less than one turn. Divide turns by the depth."
            )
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
    nu = least_reluctivity(material.law, x, form.dim).diagonal().min()
    sigma = np.linalg.eigvalsh(form.on_currents(material.conductivity))[-1]
    shortest = np.linalg.norm(space.edges(elements), axis=-1).min(axis=1) / space.degree
    return np.asarray(shortest * np.sqrt(omega * sigma / (2 * nu)))


def few_cells(problem: Problem) -> list[str]:
    """Regions whose cells are too large for them."""
    return [
        f"Region '{problem.name(tag)}' is only {count:.2g} cells across, so the scales are not "
        "separated. Mesh its grains or sheets instead."
        for tag, cell in problem.cells.items()
        if tag not in problem.sources
        and (count := np.ptp(problem.bounds(tag), axis=0).min() / cell.period.max()) < FEW_CELLS
    ]


def unresolved_skin(device: DiscreteDevice, omega: float) -> list[str]:
    """Solid regions whose mesh is too coarse for the skin depth."""
    problem, found = device.problem, []
    for tag, region in problem.regions.items():
        content, is_stranded = region.content, tag in problem.sources and not region.solid
        if isinstance(content, Material) and content.conductivity.any() and not is_stranded:
            x = problem.sample_positions(tag)
            with collectively(problem.comm):
                ratios = _skin_ratio(device.space, problem.elements(tag), content, x, omega)
            # A mesh that is graded towards the surface has a fine quarter.
            if (ratio := np.quantile(np.concatenate(problem.comm.allgather(ratios)), 0.25)) > SKIN:
                found.append(
                    f"Region '{problem.name(tag)}': the mesh does not resolve the skin depth. "
                    f"At {omega / (2 * np.pi):.3g} Hz its elements are {ratio:.2g} skin depths "
                    f"long; refine it to under {SKIN}."
                )
    return found
