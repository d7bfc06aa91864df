"""The macro unknowns: dofs, boundary conditions, and the voltages of floating conductors."""

import dolfinx
import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Indices, Mask
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.distributed import Unknowns
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.macro.problem import Problem
from dolfinx_hmm.macro.sources import FluxParallel
from dolfinx_hmm.parallel import reduce


class DeviceConstraints:
    """Where currents can flow. Collective.

    Attributes:
        sigma: The conductivity tensor of each element.
        unknowns: The dofs, then one voltage for each conductor with no net out-of-plane current.
        fixed: Those that are zero.
        electric: The matrix from the unknowns to the dofs of the potential whose rate is −e.
        voltage_of: For each element the number of its conductor's voltage, or -1.
        anchored: Whether anything fixes the constant in an out-of-plane potential.
    """

    def __init__(self, problem: Problem, space: PotentialSpace) -> None:
        self._problem, self._space, form = problem, space, problem.formulation
        self.sigma = np.zeros((len(space.dofs), *[len(form.current_axes)] * 2))
        for tag, region in problem.regions.items():
            self.sigma[problem.elements(tag)] = region.conductivity(form)
        self.conducting: Indices = np.flatnonzero(self.sigma.any(axis=(1, 2)))

        dofs = Unknowns(space.space)
        self._refuse_loose_parts(dofs)
        fixed = dofs.marked(self._boundary_dofs())
        self.anchored = bool(reduce(problem.comm, [fixed.sum()])[0])
        voltage, count = np.full(space.size, -1), 0
        if not form.on_edges:
            voltage, count = self._voltages(dofs, fixed)
        self.voltage_of = np.full(len(space.dofs), -1)
        self.voltage_of[self.conducting] = voltage[space.dofs[self.conducting, 0]]
        self.unknowns = Unknowns(space.space, count)
        self.fixed: Mask = np.append(fixed, np.zeros(count, dtype=bool))
        rows = np.flatnonzero(voltage >= 0)
        offsets = sp.csr_array((np.ones(len(rows)), (rows, voltage[rows])), (space.size, count))
        self.electric = sp.hstack([sp.eye_array(space.size), offsets], format="csr")

    def _refuse_loose_parts(self, dofs: Unknowns) -> None:
        """No flux would reach such a part, and the run would converge to nonsense."""
        problem, element_dofs = self._problem, self._space.dofs
        piece, count = dofs.connected(element_dofs)
        if count > 1:
            piece = piece[element_dofs[:, 0]]
            smallest = reduce(problem.comm, np.bincount(piece, minlength=count)).argmin()
            tag = np.concatenate(problem.comm.allgather(problem.tags[piece == smallest][:1]))[0]
            raise InputError(
                f"The mesh falls into {count} parts that share no nodes, one of them in region "
                f"'{problem.name(int(tag))}'. In Gmsh, join them with BooleanFragments."
            )

    def _boundary_dofs(self) -> Indices:
        problem, tdim = self._problem, self._problem.formulation.gdim
        walls = [tag for tag, kind in problem.boundaries.items() if isinstance(kind, FluxParallel)]
        if not walls:
            return np.zeros(0, dtype=np.int32)
        problem.mesh.topology.create_connectivity(tdim - 1, tdim)
        facets = np.unique(np.concatenate([problem.facets(tag) for tag in walls]))
        return np.asarray(dolfinx.fem.locate_dofs_topological(self._space.space, tdim - 1, facets))

    def _voltages(self, dofs: Unknowns, fixed: Mask) -> tuple[Indices, int]:
        """For each dof the number of its conductor's voltage, or -1; and how many there are."""
        problem, element_dofs = self._problem, self._space.dofs
        conductor, count = dofs.connected(element_dofs[self.conducting])

        def touches(where: Indices | Mask) -> Mask:
            labels = conductor[where]
            return reduce(problem.comm, np.bincount(labels[labels >= 0], minlength=count) * 1.0) > 0

        def asked(word: str) -> Mask:
            tags = [tag for tag, region in problem.regions.items() if region.net_current == word]
            chosen = self.conducting[np.isin(problem.tags[self.conducting], tags)]
            return touches(element_dofs[chosen].ravel())

        floating = ~asked("free") & (asked("zero") | ~touches(fixed))
        self.anchored |= not floating.all()
        number = np.append(np.where(floating, np.cumsum(floating) - 1, -1), -1)
        return number[conductor], int(floating.sum())
