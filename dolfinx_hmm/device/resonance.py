"""Ferrite cores that are thick enough for standing waves, which are not modelled."""

import math

import numpy as np

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.fem.formulation import cartesian
from dolfinx_hmm.fem.meshes import TaggedMesh, distinct, gather
from dolfinx_hmm.materials.core import Ferrite
from dolfinx_hmm.materials.law import MU0
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.supplies.periods import switching_frequency

LIGHT = 299_792_458.0

MANGANESE_ZINC, PERMITTIVITIES = 800, (25.0, 1e5)
"""A ferrite of a higher permeability is taken for MnZn, and another for NiZn; and their usual
relative permittivities."""

RESONANT = 0.25
"""In wavelengths: the thickness that is warned of. At half a wavelength a slab resonates, and at a
quarter its permeability is already 27% too high."""


def _sizes(corners: Array) -> Array:
    """Of lines, triangles, quadrilaterals, tetrahedra or hexahedra, roughly."""
    sides = corners[:, 1:] - corners[:, :1]
    if corners.shape[1] == 8:
        return np.asarray(np.abs(np.linalg.det(sides[:, [0, 1, 3]])))
    if corners.shape[1] == 2:
        return np.asarray(np.linalg.norm(sides[:, 0], axis=1))
    # A quadrilateral's diagonals, or a triangle's sides.
    other = sides[:, 0] - sides[:, 1] if corners.shape[1] == 4 else sides[:, 0]
    return np.asarray(np.linalg.norm(np.cross(sides[:, -1], other), axis=1) / 2)


def _thickness(problem: Problem, mesh: TaggedMesh, inside: Indices) -> float:
    """Twice the volume over the surface. The mesh's own boundary is a symmetry plane."""
    x, corners, sides = cartesian(mesh.points), mesh.elements[inside], mesh.sides()
    every = sides.reshape(-1, sides.shape[2])
    number = distinct(every)[1]
    own = np.isin(np.arange(len(every)) // sides.shape[1], inside)
    faces_others = (np.bincount(number) == 2) & (np.bincount(number, own) == 1)
    surface = every[own & faces_others[number]]
    volumes, areas = _sizes(x[corners]), _sizes(x[surface])
    if mesh.shape == "tetrahedron":
        volumes = np.abs(np.linalg.det(x[corners[:, 1:]] - x[corners[:, :1]])) / 6
    if problem.formulation.revolved:
        volumes, areas = volumes * x[corners, 0].mean(axis=1), areas * x[surface, 0].mean(axis=1)
    per_metre = areas.sum() / (2 * volumes.sum()) + 1 / (problem.depth or math.inf)
    return float(1 / per_metre) if per_metre else float(np.ptp(mesh.points, axis=0).min())


def resonant_cores(problem: Problem) -> list[str]:
    """A warning for each. Collective."""
    laws = {
        tag: region.content.law
        for tag, region in problem.regions.items()
        if isinstance(region.content, Material) and isinstance(region.content.law, Ferrite)
    }
    if not laws or not (frequency := switching_frequency(problem.waveforms)):
        return []
    mesh, found = gather(problem.mesh, problem.mesh_tags), []
    for law in dict.fromkeys(laws.values()):
        tags = [tag for tag in laws if laws[tag] is law]
        reluctivity = law.curve.slope(np.zeros(1))[0] + law.stiffnesses.sum()
        mu = 1 / (MU0 * reluctivity)
        permittivity = PERMITTIVITIES[int(mu > MANGANESE_ZINC)]
        wavelength = LIGHT / (frequency * math.sqrt(mu * permittivity))
        thickness = _thickness(problem, mesh, np.flatnonzero(np.isin(mesh.tags, tags)))
        if thickness > RESONANT * wavelength:
            found.append(
                f"Region '{problem.name(tags[0])}' is about {1e3 * thickness:.3g} mm thick, and at "
                f"{frequency / 1e3:g} kHz a wave in its ferrite is {1e3 * wavelength:.3g} mm long "
                f"(for a relative permittivity of {permittivity:g}). Dimensional resonance is not "
                "modelled, so the true loss is higher. Make the core of thinner parts."
            )
    return found
