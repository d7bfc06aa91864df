"""The periodic cell, as the user describes it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh, MeshTags

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.cell.forms import CellForms
from dolfinx_hmm.cell.model import CellModel
from dolfinx_hmm.errors import InputError, choice
from dolfinx_hmm.fem.formulation import FORMULATIONS, Formulation, formulation_for
from dolfinx_hmm.fem.groups import first_groups, forgotten_group, overlaps
from dolfinx_hmm.fem.meshes import TaggedMesh, gather
from dolfinx_hmm.fem.periodic import match, match_tile
from dolfinx_hmm.materials.checker import check_law
from dolfinx_hmm.materials.law import MU0
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.materials.reversible import Linear


class Shape(NamedTuple):
    """The arguments of `builtin_cell` that give a cell's mesh."""

    name: str
    dim: int
    sizes: dict[str, float]


class Wire(NamedTuple):
    """The round conductor of a built-in `wire` cell. It runs along z."""

    diameter: float
    material: Material

    @property
    def diffusion_time(self) -> float | None:
        """μ σ radius², which sets its skin effect. None if its law is not linear."""
        if not isinstance(law := self.material.law, Linear):
            return None
        mu = MU0 * law.relative_permeability.diagonal()[:2].mean()
        return float(mu * self.material.conductivity[2, 2] * self.diameter**2 / 4)


class Cell:
    """One period of a composite: a box with the same mesh on opposite faces, in metres.

    Args:
        mesh: A DOLFINx mesh. Every rank gets a whole copy.
        tags: Its cell tags. They may list an element in several groups.
        materials: The material of each of some tags that cover the mesh.
        upscaling: "power_balance" gives the macro problem ⟨h⟩ plus the field of the cell's eddy
            currents, which conserves energy. "average" gives it ⟨h⟩ alone.

    Attributes:
        period: The lengths of the box.
        smooth_currents: Whether the currents that b_M drives get a second-order potential; see
            `CellModel`. Built-in shapes with few elements in a grain set it.
        shape: What it was made from, if it is a built-in shape.
        packed: The user's cell, if this one has its wires further apart for a `fill_factor`.
    """

    def __init__(
        self,
        mesh: Mesh | TaggedMesh,
        tags: MeshTags | None,
        materials: Mapping[int, Material],
        *,
        upscaling: str = "power_balance",
    ) -> None:
        self.arrays = mesh if isinstance(mesh, TaggedMesh) else gather(mesh, tags)
        self.upscaling = choice("upscaling", upscaling, ("power_balance", "average"))
        self.materials = dict(sorted(materials.items()))
        self._names = names = {tag: f"'{name}'" for name, tag in self.arrays.regions.items()}
        members, used = self.arrays.members(), list(self.materials)
        present = self.arrays.groups()
        if (bare := forgotten_group(MPI.COMM_SELF, members, used)) is not None:
            raise InputError(
                f"The cell's group {names.get(bare, bare)} has no material. Give it one."
            )
        for tag, material in self.materials.items():
            if tag not in present:
                raise InputError(f"The cell has no group {tag}; it has {present}.")
            if not isinstance(material, Material):
                raise InputError(f"The cell's group {tag} needs a Material, not {material!r}.")
            if material.conductivity_field is not None:
                raise InputError(
                    f"The conductivity of the cell's group {tag} must be constant. A field is for "
                    "a region with no cell."
                )
        for one, other in overlaps(MPI.COMM_SELF, members, used):
            if self.materials[one] is not self.materials[other]:
                raise InputError(
                    f"The cell's groups {names.get(one, one)} and {names.get(other, other)} share "
                    "elements, and have different materials. Use groups that do not overlap."
                )
        settled = first_groups(members, used)[:, 1].astype(np.int32)
        self.arrays = replace(self.arrays, tags=settled, more_groups=members[:0])
        self.materials = {tag: self.materials[tag] for tag in np.unique(settled).tolist()}
        points, period = self.arrays.points, self.arrays.period
        self.period: Array = np.ptp(points, axis=0) if period is None else period
        if period is None:
            self._nodes = match(points, points.min(axis=0), self.period)
        else:
            self._nodes = match_tile(points, period)
        self.smooth_currents = False
        self.shape: Shape | None = None
        self.packed: Cell | None = None
        self._models: dict[Formulation, CellModel] = {}
        self._forms: CellForms | None = None

    def __getstate__(self) -> dict[str, object]:
        """For another process, which makes its own DOLFINx objects."""
        return vars(self) | {"_models": {}, "_forms": None}

    @property
    def density(self) -> float | None:
        """The mean, in kg/m³. Insulation with no density counts as weightless."""
        weighed = {tag: m.density for tag, m in self.materials.items() if m.density}
        best = max(m.conductivity.max() for m in self.materials.values())
        heavy = [
            m for m in self.materials.values() if m.magnetic or 0 < m.conductivity.max() == best
        ]
        if not (weighed and all(m.density for m in heavy)):
            return None
        return sum(density * self.fraction(tag) for tag, density in weighed.items())

    @property
    def wire(self) -> Wire | None:
        """Its conductor, if it is a built-in `wire`."""
        if self.shape is None or self.shape.name != "wire":
            return None
        best = max(self.materials.values(), key=lambda material: material.conductivity.max())
        return Wire(self.shape.sizes["diameter"], best)

    def fraction(self, tag: int) -> float:
        """A group's share of the volume."""
        model = next(iter(self._models.values()), None) or self.model()
        return float(model.space.weights[model.elements(tag)].sum() / model.volume)

    def with_materials(self, materials: Mapping[int, Material]) -> "Cell":
        """The same cell, with other materials in some groups."""
        twin = Cell(self.arrays, None, {**self.materials, **materials}, upscaling=self.upscaling)
        twin.smooth_currents = self.smooth_currents
        return twin

    def model(self, formulation: Formulation | str | None = None) -> CellModel:
        """The discrete cell problem, under a device in some formulation."""
        if formulation is None:
            formulation = formulation_for(self.arrays.gdim)
        elif not isinstance(formulation, Formulation):
            formulation = FORMULATIONS[choice("formulation", formulation, FORMULATIONS)]
        formulation = formulation.for_cell(self.arrays.gdim)
        if formulation not in self._models:
            self._models[formulation] = CellModel(
                self.arrays,
                self._nodes,
                self.materials,
                formulation,
                self.upscaling,
                self.smooth_currents,
            )
        return self._models[formulation]

    @property
    def forms(self) -> CellForms:
        """Its weak problem in UFL, in the usual formulation for its dimension."""
        self._forms = self._forms or self.forms_for(None)
        return self._forms

    def forms_for(self, formulation: str | None) -> CellForms:
        """Likewise, under a device in some formulation."""
        return CellForms(self.model(formulation))

    def checked_model(self, formulation: Formulation | str | None, positions: Array) -> CellModel:
        """The model, once its laws have passed `check_law` at some macro positions."""
        model = self.model(formulation)
        for tag, material in self.materials.items():
            try:
                check_law(material.law, model.dim, positions)
            except InputError as error:
                name = self._names.get(tag, tag)
                raise InputError(f"The cell's group {name}: {error}") from error
        model.examples = [phase.law.at(positions) for phase in model.phases]
        return model

    def effective_conductivity(self, formulation: str | None = None) -> Array:
        """σ_M as a 3 × 3 tensor, in S/m. Out of plane it is ⟨σ⟩, as if the ends were joined."""
        return self.model(formulation).conductivity
