"""Signs that a cell or a material, though valid, is not what the user means."""

import numpy as np

from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.cell.insulation import CONTACT_CONTRAST
from dolfinx_hmm.cell.model import CellModel
from dolfinx_hmm.fem.formulation import cartesian
from dolfinx_hmm.materials.core import CoreLaw, Ferrite, Powder
from dolfinx_hmm.materials.curves import BHCurve, FrohlichKennelly
from dolfinx_hmm.materials.material import Material

METALS_IN_MS = (0.5, 100.0)
"""Every metal's conductivity in MS/m lies between these. In S/m only ferrites and brine do."""

SOLID_METALS_IN_MS = (1.05, 65.0)
"""The same for a plain region, where a poor conductor of a round 1 S/m is no rarity."""

FERRITE_DENSITIES = (4000.0, 5500.0)
"""In kg/m³. Magnetic metals have over 6500."""

FERRITE_SATURATION = 0.6
"""In T. Ferrites saturate below it, and of the metals only a few cobalt ribbons do."""

DENSITIES = (500.0, 25_000.0)
"""In kg/m³: from a light filler to beyond the heaviest metal."""

SHEETS = (2e-6, 1e-2)
"""In m: from a film thinner than any ribbon to a plate."""

PERIODS = (2e-7, 5e-2)
"""In m, of any other cell."""

LEAKY = 0.02
"""The share of the grains' conductivity that may pass through their insulation. Up to here the
loss is within 2% of that of a resolved core, ten cells across."""

DOUBTFUL_CONTACT = (CONTACT_CONTRAST / 3, CONTACT_CONTRAST * 10)
"""Out of plane, ratios of conductivities that are neither clearly a contact nor an insulation."""

SKEW = 1e-3
"""How far an element may be from a parallelepiped, in its size."""

ALIKE = 0.5
"""Phases whose conductivities are closer than this make one uniform conductor."""


def _may_be_metal(material: Material) -> bool:
    """Not if it is a ferrite or a powder, even one that is given by another kind of law."""
    law, density = material.law, material.density or 0.0
    if isinstance(law, Ferrite | Powder):
        return False
    if material.magnetic and FERRITE_DENSITIES[0] <= density <= FERRITE_DENSITIES[1]:
        return False
    curve = law.curve if isinstance(law, CoreLaw) else law
    if isinstance(curve, BHCurve | FrohlichKennelly):
        return bool(np.max(curve.saturation) >= FERRITE_SATURATION)
    return True


def material_advice(material: Material, metals: tuple[float, float] | None) -> list[str]:
    """Values that look as if they were in another unit. `metals` is the range of MS/m, if any."""
    found, sigma = [], material.conductivity.max()
    if metals and metals[0] <= sigma <= metals[1] and _may_be_metal(material):
        found.append(
            f"The conductivity of {sigma:g} S/m looks like a value in MS/m. For a metal, write "
            f"{sigma:g}e6."
        )
    if (density := material.density) and not DENSITIES[0] <= density <= DENSITIES[1]:
        found.append(f"The density of {density:g} is read as kg/m³, in which steel has 7650.")
    return found


def sheet_thickness(model: CellModel) -> float | None:
    """That of the cell's conductors, if they are sheets."""
    conductors = model.constraints.conductors
    if not len(conductors.reach) or (conductors.reach != 2).any():
        return None
    mine = conductors.label == 0
    normal = np.linalg.eigh(conductors.endless[0])[1][:, 0]
    return float(np.ptp((cartesian(model.arrays.points[mine]) + conductors.offset[mine]) @ normal))


def _size_advice(cell: Cell, model: CellModel) -> list[str]:
    what, size, usual = "The sheets' thickness", sheet_thickness(model), SHEETS
    if size is None:
        what, size, usual = "The cell's period", float(cell.period.max()), PERIODS
    if usual[0] <= size <= usual[1]:
        return []
    return [f"{what} is {size:.3g} m, which looks like the wrong unit. Check it, and `unit`."]


def _contrast_advice(cell: Cell, model: CellModel) -> list[str]:
    strengths = {tag: m.conductivity.max() for tag, m in cell.materials.items()}
    best, least = max(strengths.values()), min(filter(None, strengths.values()), default=0)
    if not model.insulation:
        joined = (model.constraints.conductors.reach == 3).any()
        ratio = least / best if joined else ALIKE
        doubtful = ratio < ALIKE
    else:
        ratio = max(strengths[tag] for tag in model.insulation) / best
        doubtful = ratio > DOUBTFUL_CONTACT[0]
        if model.formulation.on_edges:
            doubtful = np.abs(model.effective.leak).max() > LEAKY * best
    if not doubtful:
        return []
    return [
        f"The insulation has {ratio:.2g} times the conductivity of its conductor, which is too "
        "much for the model of insulated grains or sheets. The loss holds only where the currents "
        "across many cells dominate it; else mesh the grains."
    ]


def _shape_advice(model: CellModel) -> list[str]:
    if model.space.simplex or not model.formulation.on_edges:
        return []
    corners = model.arrays.points[model.arrays.elements]
    bits = np.arange(corners.shape[1])[:, None] >> np.arange(model.arrays.gdim) & 1
    sides = corners[:, 2 ** np.arange(model.arrays.gdim)] - corners[:, :1]
    twist = np.abs(corners - corners[:, :1] - bits @ sides).max(axis=(1, 2))
    if (twist <= SKEW * np.abs(sides).max(axis=(1, 2))).all():
        return []
    return [
        "The cell has elements whose opposite sides are not parallel. Those cannot hold a uniform "
        "b, so the permeability may come out far too low. Use triangles or tetrahedra."
    ]


def cell_advice(cell: Cell, model: CellModel) -> list[str]:
    """Wrong units, insulation that conducts too well, and elements that lock."""
    best = max(cell.materials.values(), key=lambda material: material.conductivity.max())
    found = _size_advice(cell, model) + _contrast_advice(cell, model) + _shape_advice(model)
    for material in dict.fromkeys(cell.materials.values()):
        found += material_advice(material, METALS_IN_MS if material is best else None)
    return found
