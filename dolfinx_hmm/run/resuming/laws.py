"""A resumed run keeps the fitted materials that it began with, whatever a fit would give today."""

from collections.abc import Iterator
from functools import partial

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.fitting.fit import FittedMaterial
from dolfinx_hmm.materials.core import CoreLaw
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.migrations.fits import first_fits
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.results.checkpoint import Checkpoint


def _fitted(problem: Problem) -> Iterator[tuple[FittedMaterial, CoreLaw]]:
    for content in (region.content for region in problem.regions.values()):
        for material in content.materials.values() if isinstance(content, Cell) else [content]:
            if isinstance(material, FittedMaterial) and isinstance(material.law, CoreLaw):
                yield material, material.law


def _entry(material: FittedMaterial, law: CoreLaw) -> Json:
    """A factor of 1 is left out, as it is by the releases that had no other."""
    factor = material.conductivity_factor
    return law.parameters() | ({} if factor == 1 else {"conductivity_factor": factor})


def fitted_laws(problem: Problem) -> Json:
    """Their parameters and the factors on their conductivities, by the digest of their data."""
    return {material.data: _entry(material, law) for material, law in _fitted(problem)}


def with_stored_laws(problem: Problem, checkpoint: Checkpoint) -> Problem:
    """Materials whose data are those of the checkpoint get its fits. Collective."""
    fitted, stored = dict(_fitted(problem)), checkpoint.manifest.get("fitted")
    if stored is None:
        stored = on_root(problem.comm, partial(first_fits, list(fitted)))
    others: dict[Material, Material] = {}
    for material, law in fitted.items():
        if material.data in stored and stored[material.data] != _entry(material, law):
            parameters = dict(stored[material.data])
            factor = parameters.pop("conductivity_factor", 1.0)
            others[material] = material.with_fit(law.from_parameters(parameters), factor)
    contents: dict[int, Material | Cell] = {}
    cells: dict[Cell, Cell] = {}
    for tag, region in problem.regions.items():
        if isinstance(content := region.content, Material):
            contents |= {tag: others[content]} if content in others else {}
        elif changed := {g: others[m] for g, m in content.materials.items() if m in others}:
            contents[tag] = twin = cells.setdefault(content, content.with_materials(changed))
            twin.shape = content.shape
    return problem.with_contents(contents) if contents else problem
