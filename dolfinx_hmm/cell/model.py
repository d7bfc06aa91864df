"""The discrete cell problem: its matrices and quadrature operators, per unit volume."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.cell.conductivity import EffectiveConductivity
from dolfinx_hmm.cell.constraints import CellConstraints
from dolfinx_hmm.cell.insulation import insulating_groups
from dolfinx_hmm.cell.scalar import ScalarPotentials
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.formulation import Formulation
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.fem.periodic import PeriodicMap
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.linalg.sparse import solve_serial
from dolfinx_hmm.materials.law import MU0, HistoryLaw, Law
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.materials.reversible import Linear

POOR_CONDUCTOR = 1e-10
"""In s: the μ0 σ period² below which a cell needs a scalar potential; see `CellConstraints`.
Iron grains of 5 µm are just above it, and a ferrite is far below."""


@dataclass(frozen=True)
class Phase:
    """The elements of one material, in the input mesh's order.

    Attributes:
        weights: The volume fraction of each of their Gauss points.
        flux: The matrix from the state x to b at those points.
    """

    law: Law
    elements: Indices
    weights: Array
    flux: sp.csr_array

    @cached_property
    def fraction(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def mean_flux(self) -> Array:
        """The matrix from x to the phase's mean b."""
        dim = self.flux.shape[0] // len(self.weights)
        return np.asarray(np.kron(self.weights / self.fraction, np.eye(dim)) @ self.flux)

    def stiffness(self, reluctivity: Array) -> sp.csr_array:
        """The phase's share of the Jacobian, if ∂h/∂b is the same matrix everywhere in it."""
        weighted = sp.kron(sp.diags_array(self.weights), reluctivity, format="csr")
        return sp.csr_array(self.flux.T @ weighted @ self.flux)


class Reduction(NamedTuple):
    """What training finds.

    Attributes:
        basis: From the modes' amplitudes and b_M to the exact cell's state.
        points: The chosen Gauss points of each nonlinear phase. Or a matrix, whose rows mix them
            into new ones.
        weights: Theirs. They are positive, which keeps each step's potential convex.
    """

    basis: Array
    points: tuple[np.ndarray, ...]
    weights: tuple[Array, ...]

    @property
    def is_polynomial(self) -> bool:
        return any(points.ndim > 1 for points in self.points)


class CellSample(NamedTuple):
    """One cell at one step, from which its fields follow."""

    x: Array
    rate: Array
    laws: list[Array | None]


class CellModel:
    """A cell in one formulation.

    With the state x = (α, φ, voltages, b_M), a step has the residual

        r(x) = mass ∂t x + stiffness x + Σ fluxᵀ weights h(flux x).

    Its first `size` entries vanish, and its last `dim` entries are h_M.

    Attributes:
        phases: The nonlinear materials, over which the sum runs.
        linear_phases: The others, which make up `stiffness`.
        insulation: The groups whose weak currents are left to σ_M.
        sigma: The conductivity of each element, without theirs.
        scalar_potential: Whether the state has one; see `CellConstraints`.
        smoothing: If the currents are smoothed, the scalar potential whose gradient is added to
            each column of Y.
        examples: Each phase's law at some position, which tells of what kind a varying law is.
        is_compiled: Whether the kernel for sheets solves it, in place of a backend.
        reduction: What it is made with, if it is a reduced model or a sheet of polynomials.
    """

    is_compiled = False
    reduction: Reduction | None = None

    def __init__(
        self,
        arrays: TaggedMesh,
        nodes: PeriodicMap,
        materials: Mapping[int, Material],
        formulation: Formulation,
        upscaling: str,
        smooth_currents: bool,
    ) -> None:
        self.formulation, self.dim, self.upscaling = formulation, formulation.dim, upscaling
        points = arrays.points - (arrays.points.min(axis=0) + arrays.points.max(axis=0)) / 2
        self.arrays = replace(arrays, points=points, facet_tags=arrays.facet_tags[:0])
        self.space = space = PotentialSpace(self.arrays.distribute(MPI.COMM_SELF).mesh, formulation)
        self.volume, self.period = float(space.weights.sum()), nodes.period
        if (filled := self.volume / self.period.prod()) > 1 + 1e-6:
            raise InputError("The cell's elements overlap. In Gmsh, use BooleanFragments.")
        if filled < 1 - 1e-6:
            raise InputError("The cell's mesh does not fill its box. Mesh the insulation too.")

        self.input_order = np.argsort(space.original)
        self.nodes = nodes
        self._all_sigma = self._conductivities(materials)
        strengths = {tag: float(self._all_sigma[self.elements(tag)].max()) for tag in materials}
        self.insulation = insulating_groups(
            self.arrays, nodes, strengths, on_edges=formulation.on_edges
        )
        self._weak = np.isin(arrays.tags, self.insulation)[space.original]
        self.sigma = self._all_sigma * ~self._weak[:, None, None]
        conducting = self.sigma.any(axis=(1, 2))
        least = min(filter(None, self.sigma.max(axis=(1, 2))), default=0.0)
        diffusion_time = MU0 * least * self.period.max() ** 2
        self.scalar_potential = bool(formulation.on_edges and 0 < diffusion_time < POOR_CONDUCTOR)
        self.constraints = CellConstraints(
            space, points, nodes, conducting, scalar_potential=self.scalar_potential
        )
        self.size = self.constraints.size
        electric = self.constraints.electric
        self.mass = sp.csr_array(electric.T @ (space.mass(self.sigma) / self.volume) @ electric)
        self.smoothing: Array | None = None
        if smooth_currents and formulation.on_edges and conducting.any():
            self._smooth_currents()

        self.phases: list[Phase] = []
        self.linear_phases: list[Phase] = []
        self.stiffness = sp.csr_array(self.mass.shape)
        for tag, material in materials.items():
            phase = self._phase(material.law, self.elements(tag))
            if isinstance(phase.law, Linear):
                self.linear_phases.append(phase)
                self.stiffness += phase.stiffness(phase.law.matrix(self.dim))
            else:
                self.phases.append(phase)
        self.examples = [phase.law for phase in self.phases]

    @property
    def exact(self) -> "CellModel":
        """The model on the cell's own mesh."""
        return self

    def lifted(self, sample: CellSample) -> CellSample:
        """As a state of that one."""
        return sample

    def elements(self, tag: int) -> Indices:
        """A group's elements in the space, in the input mesh's order."""
        return self.input_order[self.arrays.tags == tag]

    def linear_answer(self, jacobian: sp.csr_array) -> tuple[Array, Callable[[Array], Array]]:
        """The state for a unit of each component of b_M; and the solver at a fixed b_M."""
        n = self.size
        solve = solve_serial(jacobian[:n, :n], planar=self.formulation.gdim == 2)
        return np.vstack([-solve(jacobian[:n, n:].toarray()), np.eye(self.dim)]), solve

    def _conductivities(self, materials: Mapping[int, Material]) -> Array:
        """The tensor of each element."""
        axes = len(self.formulation.current_axes)
        tensors = np.zeros((len(self.space.dofs), axes, axes))
        for tag, material in materials.items():
            sigma = self.formulation.on_currents(material.conductivity)
            if sigma.any() and np.linalg.matrix_rank(sigma) < len(sigma):
                raise InputError(
                    f"The conductivity of the cell's group {tag} is zero in some directions only. "
                    "In a cell, give these a small positive value."
                )
            tensors[self.elements(tag)] = sigma
        return tensors

    @cached_property
    def scalars(self) -> ScalarPotentials:
        return ScalarPotentials(self.space, self.nodes)

    def _smooth_currents(self) -> None:
        """Free the currents of Y of divergence, with a potential of the second order.

        They are nearly all of a grain's currents. So its loss converges at the fourth order, with
        no further unknown.
        """
        scalars, size = self.scalars, self.size
        divergence = scalars.divergence(self.sigma) @ self.constraints.electric
        rhs = divergence[:, size:].toarray()
        self.smoothing = -scalars.solve(scalars.laplacian(self.sigma), rhs)
        change = sp.csr_array(divergence.T @ self.smoothing / self.volume)
        flux = sp.eye_array(self.dim, size + self.dim, k=size)
        corner = (change[size:] + change[size:].T) / 2
        columns = change @ flux
        self.mass = sp.csr_array(self.mass + columns + columns.T - flux.T @ corner @ flux)

    def _phase(self, law: Law, elements: Indices) -> Phase:
        weights = self.space.weights[elements].ravel() / self.volume
        curl = self.space.operator(self.space.curl[elements], elements) @ self.constraints.magnetic
        b_macro = sp.eye_array(self.dim, self.size + self.dim, k=self.size)
        uniform = sp.kron(np.ones((len(weights), 1)), b_macro)
        return Phase(law, elements, weights, sp.csr_array(curl + uniform))

    @property
    def symmetric(self) -> bool:
        """Whether the cell's Jacobian is symmetric."""
        return all(phase.law.symmetric for phase in self.phases)

    @property
    def has_history(self) -> bool:
        return any(isinstance(law, HistoryLaw) for law in self.examples)

    @cached_property
    def eddy_rows(self) -> Array:
        """The matrix from ∂t x to the field of the eddy currents, h_M − ⟨h⟩."""
        return np.asarray(self.mass[self.size :].toarray())

    @cached_property
    def effective(self) -> EffectiveConductivity:
        points = self.arrays.points
        return EffectiveConductivity(self.space, points, self.nodes, self._all_sigma, self._weak)

    @property
    def conductivity(self) -> Array:
        """σ_M, 3 × 3."""
        return self.effective.whole
