"""The macro unknowns: dofs, boundary conditions, and the voltages of floating conductors."""

from collections.abc import Iterator

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array, Indices, Mask
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.bubbles import locks, second_kind
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.linalg.unknowns import Unknowns
from dolfinx_hmm.macro.conductors import Conductors
from dolfinx_hmm.macro.segments import Modes, magnet_modes
from dolfinx_hmm.materials.reversible import Linear
from dolfinx_hmm.parallel import reduce


class DeviceConstraints:
    """Where currents can flow. Collective.

    Attributes:
        conductivities: The tensor of each region; where its orientation varies, the largest value
            of each entry.
        sigma: That of each element.
        unknowns: The dofs; one bubble for each, if any region needs them (see `fem.bubbles`); and
            one voltage for each conductor with no net out-of-plane current; and the `modes`.
        modes: Those of each magnet in segments, with the numbers of their unknowns.
        has_bubbles: Whether any does.
        bubbles: How many of them are not held at zero, over all ranks.
        count: The number of unknowns, without the bubbles that are.
        fixed: Those that are zero.
        electric_space: The space of the potential whose rate is −e.
        electric: Sets of conducting elements, each with the matrix from the unknowns to that
            potential's dofs there.
        further: Likewise, for a loss of magnets in segments that adds to that.
        voltage_of: For each element the number of its conductor's voltage, or -1.
        anchored: Whether anything fixes the constant in an out-of-plane potential.
        contacts: See `Conductors`.
    """

    def __init__(self, problem: Problem, space: PotentialSpace) -> None:
        self._problem, self._space, form = problem, space, problem.formulation
        self.sigma = problem.conductivities()
        self.conductivities = {tag: self._conductivity(tag) for tag in problem.regions}
        self.conducting: Indices = np.flatnonzero(self.sigma.any(axis=(1, 2)))

        dofs = Unknowns(space.space)
        self._refuse_loose_parts(dofs)
        fixed = dofs.marked(problem.fixed_dofs(space.space))
        self.anchored = bool(reduce(problem.comm, [fixed.sum()])[0])
        self.voltage_of, count, layers = np.full(len(space.dofs), -1), 0, [self.conducting]
        self._voltage_signs: Array = np.ones(len(space.dofs))
        self.contacts: list[tuple[float, int, int]] = []
        self.further: list[tuple[Indices, sp.csr_array]] = []
        self.modes: list[tuple[Modes, Indices]] = []
        if not form.on_edges:
            conductors = Conductors(problem, space, dofs, self.conductivities)
            self.voltage_of, self._voltage_signs, count, anchor = conductors.voltages(fixed)
            self.anchored |= anchor or any(seam.sign < 0 for seam in problem.seams)
            layers, self.contacts = conductors.layers, conductors.contacts
            for modes in self._segments(conductors, dofs):
                self.modes.append((modes, space.size + count + np.arange(len(modes.mass))))
                count += len(modes.mass)
        locking = np.zeros(0, dtype=np.intp)
        if form.on_edges and space.simplex:
            locking = self.conducting[locks(self.sigma[self.conducting])]
        enriched = dofs.marked(space.dofs[locking].ravel()) & ~fixed
        self.bubbles = int(reduce(problem.comm, enriched[dofs.owned].sum()))
        self.count, self.has_bubbles = dofs.total + self.bubbles + count, self.bubbles > 0
        self.unknowns = Unknowns(space.space, count, blocks=1 + self.has_bubbles)
        if self.has_bubbles:
            self.electric_space, electric = second_kind(space)
            self.electric = [(self.conducting, electric)]
            self._of_mass = self.electric
            self.fixed: Mask = np.append(fixed, ~enriched)
        else:
            self.electric_space = space
            self._of_mass = [(part, self._with_voltages(part, count)) for part in layers]
            shares = self._of_modes("shares", 1)
            apart = self._of_modes("apart")
            self.electric = [(part, e @ shares) for part, e in self._of_mass]
            self.further = [(part, e @ apart) for part, e in self._of_mass if self.modes]
            self.fixed = np.append(fixed, np.zeros(count, dtype=bool))

    def _conductivity(self, tag: int) -> Array:
        problem, region = self._problem, self._problem.regions[tag]
        if region.orientation_field is None:
            return region.conductivity(problem.formulation, winding=tag in problem.sources)
        peak = self.sigma[problem.elements(tag)].max(axis=0, initial=0)
        return reduce(problem.comm, peak, MPI.MAX)

    def _segments(self, conductors: Conductors, dofs: Unknowns) -> Iterator[Modes]:
        problem = self._problem
        for tag, region in problem.regions.items():
            for elements in conductors.pieces(tag) if region.segments else ():
                assert problem.depth and region.segments
                if problem.comm.allreduce((self.voltage_of[elements] < 0).sum()):
                    raise InputError(
                        f"Region '{problem.name(tag)}': segments is for whole magnets with no net "
                        "current. Mesh all of it, away from flux-parallel boundaries."
                    )
                length = problem.depth / region.segments
                law = problem.magnets[tag].law
                assert isinstance(law, Linear)
                permeability = 1 / float(law.matrix(2).diagonal().mean())
                arguments = self._space, dofs, elements, self.sigma, length, permeability
                factor, modes = magnet_modes(*arguments)
                self.sigma[elements] *= factor
                yield from modes

    def _of_modes(self, name: str, usual: float = 0.0) -> sp.dia_array:
        """One of their arrays, on a diagonal that has the `usual` value for other unknowns."""
        values = np.full(self.unknowns.size, float(usual))
        for modes, numbers in self.modes:
            values[numbers] = getattr(modes, name)
        return sp.diags_array(values)

    def own_part(self, name: str) -> sp.csr_array:
        """This rank's share of the modes' "mass" or "stiffness"."""
        return sp.csr_array(self._of_modes(name) / self._problem.comm.size)

    def _with_voltages(self, elements: Indices, count: int) -> sp.csr_array:
        size = self._space.size
        voltage, signs = np.full(size, -1), np.ones(size)
        voltage[self._space.dofs[elements]] = self.voltage_of[elements, None]
        signs[self._space.dofs[elements]] = self._voltage_signs[elements, None]
        rows = np.flatnonzero(voltage >= 0)
        offsets = sp.csr_array((signs[rows], (rows, voltage[rows])), (size, count))
        for modes, numbers in self.modes:
            if np.isin(modes.elements, elements).all():
                offsets += modes.shapes @ sp.eye_array(len(numbers), count, k=numbers[0] - size)
        return sp.hstack([sp.eye_array(size), offsets], format="csr")

    def centred(self, x: Array) -> Array:
        """With a mean potential of zero, if nothing fixes its constant. Collective.

        That constant would take up rounding, and so would the flux linkage of each coil side.
        """
        problem, space = self._problem, self._space
        if self.anchored or problem.open_circle or problem.formulation.on_edges:
            return x
        means = x[space.dofs].mean(axis=1)
        total, volume = reduce(problem.comm, np.array([space.volumes @ means, space.volumes.sum()]))
        # A floating conductor's voltage makes up for it.
        signs = np.where(np.arange(len(x)) < space.size, -1, 1)
        for _, numbers in self.modes:
            signs[numbers] = 0
        return x + total / volume * signs

    def mass(self) -> sp.csr_array:
        """The eddy-current matrix of the unknowns."""
        total = self.own_part("mass")
        for elements, electric in self._of_mass:
            mass = self.electric_space.mass_in(elements, self.sigma[elements])
            total += electric.T @ mass @ electric
        # Rows that are held at zero would only fill the factor.
        idle = self.fixed & (np.arange(len(self.fixed)) >= self._space.size)
        kept = sp.diags_array(1.0 * ~idle)
        return sp.csr_array(kept @ total @ kept if idle.any() else total)

    def _refuse_loose_parts(self, dofs: Unknowns) -> None:
        """No flux would reach such a part, and the run would converge to nonsense."""
        problem, element_dofs = self._problem, self._space.dofs
        piece, count = dofs.connected(element_dofs)
        if count > (2 if problem.machine else 1):
            piece = piece[element_dofs[:, 0]]
            smallest = reduce(problem.comm, np.bincount(piece, minlength=count)).argmin()
            tag = np.concatenate(problem.comm.allgather(problem.tags[piece == smallest][:1]))[0]
            raise InputError(
                f"The mesh falls into {count} parts that share no nodes, one of them in region "
                f"'{problem.name(int(tag))}'. In Gmsh, join them with BooleanFragments."
                + " If it is a rotor, add its motion."
                * (count == 2 and problem.formulation.planar)
            )
