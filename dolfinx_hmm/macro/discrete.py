"""The discrete macro problem: its matrices, loads and Gauss points."""

from collections.abc import Iterable
from contextlib import ExitStack
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array, Indices, Mask, matvec
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.divergence import ChargeBalance
from dolfinx_hmm.fem.fields import MeanFlux
from dolfinx_hmm.fem.space import MagneticTerm, PotentialSpace
from dolfinx_hmm.macro.constraints import DeviceConstraints
from dolfinx_hmm.macro.loads import Loads
from dolfinx_hmm.macro.points import GaussPoints
from dolfinx_hmm.macro.terms.circuit import Network
from dolfinx_hmm.macro.terms.gap import Gap
from dolfinx_hmm.macro.terms.magnets import Magnets
from dolfinx_hmm.macro.terms.own import OwnForms
from dolfinx_hmm.materials.law import HistoryLaw
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.materials.points import MaterialPoints, guarded
from dolfinx_hmm.materials.reversible import Linear
from dolfinx_hmm.parallel import collectively


def _refuse_folded_elements(space: PotentialSpace) -> None:
    """Beside the axis, a sliver can turn over in the coordinates of `fem.forms.Revolved`."""
    with collectively(space.mesh.comm):
        if space.formulation.revolved and (folded := space.weights <= 0).any():
            x, y = space.points[folded][0]
            raise InputError(
                f"The element at ({x:.6g}, {y:.6g}) m is too flat for its distance from the axis. "
                "Refine the mesh there, or set degree = 2."
            )


class DiscreteDevice:
    """This rank's part of the device: what the terms of its equations are made of.

    `owner` is given what must be freed on all ranks together.

    Attributes:
        reluctivity: Of each element of the linear regions, which make up `stiffness`.
        cell_points: The Gauss points whose h comes from a cell.
        law_points: Those whose h comes from a nonlinear law. In `flux` they follow those.
        laws: Each nonlinear region's law, and its part of `law_points`.
        own: The user's terms and outputs.
    """

    def __init__(self, problem: Problem, owner: ExitStack) -> None:
        self.problem, form = problem, problem.formulation
        problem.sample_fields()
        space = PotentialSpace(problem.mesh, form, problem.degree, problem.quadrature_degree)
        self.space = space
        _refuse_folded_elements(space)
        self.constraints = DeviceConstraints(problem, space)
        self.mass, self.charge_balance = self.constraints.mass(), None
        self.loads = Loads(problem, space, self.constraints, self.mass)
        self.network = Network(problem, self.loads)
        if form.on_edges and any(map(np.any, self.constraints.conductivities.values())):
            sigma = self.constraints.sigma
            self.charge_balance = ChargeBalance(self.loads.gradients, sigma, self.mass)
            owner.callback(self.charge_balance.close)

        contents = {tag: region.content for tag, region in problem.regions.items()}
        cells = {tag: cell.model(form) for tag, cell in problem.cells.items()}
        laws = {tag: m.law for tag, m in contents.items() if isinstance(m, Material)}
        self.reluctivity = np.zeros((len(space.dofs), form.dim, form.dim))
        for tag, law in list(laws.items()):
            if isinstance(law, Linear):
                self.reluctivity[problem.elements(tag)] = law.matrix(form.dim)
                del laws[tag]
        linear = np.flatnonzero(self.reluctivity.any(axis=(1, 2)))
        nu = np.repeat(self.reluctivity[linear], space.weights.shape[1], axis=0)
        self.stiffness = MagneticTerm(space, linear).set_tangent(nu).assemble()
        self.stiffness.resize(self.mass.shape)
        held = self.constraints
        if held.modes:
            self.stiffness = self.stiffness + held.own_part("stiffness")
        self.magnets = Magnets(problem, space, self.reluctivity, held.unknowns.size)
        self.gap = Gap(problem, space, held.unknowns, held.fixed, anchored=held.anchored)
        self.own = OwnForms(problem, space, held.unknowns.size)

        self.cell_points = GaussPoints.of(problem, space, list(cells))
        self.law_points = points = GaussPoints.of(problem, space, list(laws))
        self.term = MagneticTerm(space, np.append(self.cell_points.elements, points.elements))
        self.laws: list[tuple[MaterialPoints, slice]] = []
        samples = {tag: problem.sample_positions(tag) for tag in laws}
        with collectively(problem.comm):
            for tag, law in laws.items():
                part = slice(*np.searchsorted(points.tags, [tag, tag + 1]).tolist())
                x = points.positions[part]
                local = guarded(law.at, x if len(x) else samples[tag])
                self.laws.append((MaterialPoints(local, (len(x), form.dim)), part))
        self.nonlinear = bool(laws) or any(model.phases for model in cells.values())
        self.nonlinear |= self.own.is_nonlinear
        self.has_history = any(isinstance(law.law, HistoryLaw) for law, _ in self.laws)
        self.has_history |= any(model.has_history for model in cells.values())
        self.symmetric = all(law.symmetric for law in laws.values()) and all(
            model.symmetric and model.upscaling == "power_balance" for model in cells.values()
        )
        self.symmetric &= not self.own.has_jacobian  # It may also be indefinite.

    @cached_property
    def mean_flux(self) -> MeanFlux:
        """From the potential's dofs to each element's mean b. Collective."""
        return MeanFlux(self.space)

    @cached_property
    def turning(self) -> Mask:
        """Which unknowns are a rotor's. Collective."""
        held, machine = self.constraints, self.problem.machine
        assert machine is not None
        elements = machine.rotor[self.space.original]
        voltages = held.voltage_of[elements]
        theirs = np.append(self.space.dofs[elements], self.space.size + voltages[voltages >= 0])
        modes = [numbers for modes, numbers in held.modes if elements[modes.elements].any()]
        return held.unknowns.marked(np.concatenate([theirs, *modes]))

    def curl_at(self, points: Indices) -> sp.csr_array:
        """The matrix from the potential's dofs to b at some of the `term`'s points."""
        dim = self.problem.formulation.dim
        return sp.csr_array(self.term.curl[(dim * points[:, None] + np.arange(dim)).ravel()])

    def source_columns(self, labels: Iterable[str]) -> Array:
        """The circuit's right-hand side for a value of 1 in each of these waveforms."""
        places = [list(self.loads.waveforms).index(label) for label in labels]
        return np.asarray(self.network.equations.sources[:, places].toarray())

    def flux(self, x: Array) -> Array:
        """b at the cell points and the law points."""
        return self.term.flux(x[: self.space.size])

    def linear_field(self, b: Array) -> Array:
        """h in the linear regions, from b of shape (elements, Gauss points or 1, dim)."""
        h, offset = matvec(self.reluctivity[:, None], b), self.magnets.coercive_field
        h[self.magnets.elements] -= offset if b.shape[1] > 1 else offset.mean(axis=1, keepdims=True)
        return h
