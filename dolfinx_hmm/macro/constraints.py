"""The macro unknowns: dofs, boundary conditions, and the voltages of floating conductors."""

import dolfinx
import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Indices, Mask
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.distributed import Unknowns
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.macro.conductors import Conductors
from dolfinx_hmm.macro.problem import Problem
from dolfinx_hmm.macro.sources import FluxParallel
from dolfinx_hmm.parallel import reduce


class DeviceConstraints:
    """Where currents can flow. Collective.

    Attributes:
        conductivities: The tensor of each region.
        sigma: That of each element.
        unknowns: The dofs, then one voltage for each conductor with no net out-of-plane current.
        fixed: Those that are zero.
        electric: Sets of conducting elements, each with the matrix from the unknowns to the dofs
            of the potential whose rate is −e there.
        voltage_of: For each element the number of its conductor's voltage, or -1.
        anchored: Whether anything fixes the constant in an out-of-plane potential.
        contacts: See `Conductors`.
    """

    def __init__(self, problem: Problem, space: PotentialSpace) -> None:
        self._problem, self._space, form = problem, space, problem.formulation
        self.conductivities = {
            tag: region.conductivity(form, winding=tag in problem.sources)
            for tag, region in problem.regions.items()
        }
        self.sigma = np.zeros((len(space.dofs), *[len(form.current_axes)] * 2))
        for tag, tensor in self.conductivities.items():
            self.sigma[problem.elements(tag)] = tensor
        self.conducting: Indices = np.flatnonzero(self.sigma.any(axis=(1, 2)))

        dofs = Unknowns(space.space)
        self._refuse_loose_parts(dofs)
        fixed = dofs.marked(self._boundary_dofs())
        self.anchored = bool(reduce(problem.comm, [fixed.sum()])[0])
        self.voltage_of, count, layers = np.full(len(space.dofs), -1), 0, [self.conducting]
        self.contacts: list[tuple[float, int, int]] = []
        if not form.on_edges:
            conductors = Conductors(problem, dofs, space.dofs, self.conductivities)
            floating = conductors.floating(fixed)
            self.anchored |= not floating.all()
            number = np.append(np.where(floating, np.cumsum(floating) - 1, -1), -1)
            self.voltage_of, count = number[conductors.label], int(floating.sum())
            layers, self.contacts = conductors.layers, conductors.contacts
        self.unknowns = Unknowns(space.space, count)
        self.fixed: Mask = np.append(fixed, np.zeros(count, dtype=bool))
        self.electric = [(elements, self._with_voltages(elements, count)) for elements in layers]

    def _with_voltages(self, elements: Indices, count: int) -> sp.csr_array:
        size = self._space.size
        voltage = np.full(size, -1)
        voltage[self._space.dofs[elements]] = self.voltage_of[elements, None]
        rows = np.flatnonzero(voltage >= 0)
        offsets = sp.csr_array((np.ones(len(rows)), (rows, voltage[rows])), (size, count))
        return sp.hstack([sp.eye_array(size), offsets], format="csr")

    def mass(self) -> sp.csr_array:
        """The eddy-current matrix of the unknowns."""
        total = sp.csr_array((self.unknowns.size,) * 2)
        for elements, electric in self.electric:
            sigma = np.zeros_like(self.sigma)
            sigma[elements] = self.sigma[elements]
            total += electric.T @ self._space.mass(sigma) @ electric
        return sp.csr_array(total)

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
