"""The cell as a multipoint constraint: a = P α + Y b_M, with voltages and a gauge."""

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array, Indices, Mask, matvec
from dolfinx_hmm.cell.conductors import find_conductors, input_ends, periodic_gradient
from dolfinx_hmm.fem.gauge import cotree, pins
from dolfinx_hmm.fem.periodic import PeriodicMap, constrain
from dolfinx_hmm.fem.space import PotentialSpace


class CellConstraints:
    """The map from the cell's state x = (α, φ, voltages, b_M) to finite element dofs.

    The flux density is curl(P α) + b_M. The electric field is −∂t of
    P α + grad φ + V u + Y b_M, where V is a constant potential along each direction in which a
    conductor has no end: its equation says that the conductor carries no net current that way.

    On edge elements the gradients within a conductor have no curl, and only its conductivity
    holds them. In a poor conductor rounding of the curl-curl term would swamp that. So with
    `scalar_potential` they are gauged out of α too, and come back as unknowns φ of their own.

    The unknowns are numbered and directed by the input mesh alone, not by DOLFINx's reordering,
    because checkpoints store them.

    Attributes:
        size: The number of unknowns: α, φ and voltages.
        voltages: How many of them, the last ones, are voltages.
        unknown: For each dof its entry of α, or -1 where the gauge sets it to zero.
        sign: For each dof its entry of P.
        magnetic: The matrix (P, 0, 0, 0).
        electric: The matrix (P, grad, V, Y).
    """

    def __init__(
        self,
        space: PotentialSpace,
        points: Array,
        nodes: PeriodicMap,
        conducting: Mask,
        *,
        scalar_potential: bool = False,
    ) -> None:
        self._formulation, self._directions = space.formulation, space.directions
        vertex, ends = np.asarray(space.mesh.geometry.input_global_indices), input_ends(space)
        self._ends, self._vertex = ends, nodes.master
        self.conductors = find_conductors(points, vertex[space.vertices[conducting]], nodes)
        self._live = np.unique(space.dofs[conducting])
        master, sign = constrain(ends, points, self._directions, nodes)
        masters = np.unique(master)
        masters = masters[np.lexsort(np.sort(ends[masters], axis=1).T)]

        voltages, voltage_axes = self._voltage_columns(space.size)
        kept = masters
        null: Array = np.ones((len(masters), 1))
        if space.formulation.on_edges:
            kept, null = self._cotree(masters, points, merge=not scalar_potential)
            null /= np.ptp(points, axis=0).max()
        # A constant potential, offset by the voltages, has no field. Pinning a voltage rather
        # than a dof also removes a dense row, but leaves a field that has no curl among α.
        pinned = pins(null if scalar_potential else np.vstack([null, -1e3 * voltage_axes]))
        free = np.setdiff1d(np.arange(voltages.shape[1]), pinned - len(kept))
        kept = np.delete(kept, pinned[pinned < len(kept)])
        gradient = sp.csc_array((space.size, 0))
        if scalar_potential:
            gradient = periodic_gradient(ends, self._live, nodes, self.conductors)

        self.voltages, self.size = len(free), len(kept) + gradient.shape[1] + len(free)
        number = np.full(space.size, -1)
        number[kept] = np.arange(len(kept))
        self.unknown: Indices = number[master]
        forward = np.where(ends[master, 0] <= ends[master, 1], 1, -1)
        self.sign: Array = np.where(self.unknown >= 0, sign * forward, 0.0)
        rows = np.flatnonzero(self.unknown >= 0)
        p = sp.csr_array((self.sign[rows], (rows, self.unknown[rows])), (space.size, len(kept)))
        y = self._flux_columns(points, space.size)
        self.electric = sp.hstack([p, gradient, voltages[:, free], y], format="csr")
        self.magnetic = sp.csr_array((p.data, p.indices, p.indptr), self.electric.shape)

    def _voltage_columns(self, size: int) -> tuple[sp.csc_array, Array]:
        """V, and the direction of each of its columns."""
        owner = self.conductors.label[self._ends[self._live, 0]]
        columns, axes = [sp.csc_array((size, 0))], []
        for c, endless in enumerate(self.conductors.endless):
            dofs = self._live[owner == c]
            # Gram-Schmidt on the axes gives the same basis with any LAPACK.
            rest = self._formulation.on_currents(endless).copy()
            for k in range(len(rest)):
                if rest[k, k] > 1e-6:
                    axes.append(rest[k] / np.sqrt(rest[k, k]))
                    rest -= np.outer(axes[-1], axes[-1])
                    values = self._directions[dofs] @ axes[-1]
                    columns.append(sp.csc_array((values, (dofs, 0 * dofs)), (size, 1)))
        return sp.hstack(columns, format="csc"), np.reshape(axes, (-1, self._directions.shape[1]))

    def _flux_columns(self, points: Array, size: int) -> sp.csr_array:
        """Y on the conductors. Elsewhere only its curl matters, which is b_M."""
        ends, form = self._ends[self._live], self._formulation
        potential = self.conductors.potential(ends[:, 0], points[ends].mean(axis=1))
        potential = potential[:, form.current_axes][:, :, form.flux_axes]
        y = np.zeros((size, form.dim))
        y[self._live] = np.einsum("pa,pab->pb", self._directions[self._live], potential)
        return sp.csr_array(y)

    def _cotree(self, masters: Indices, points: Array, *, merge: bool) -> tuple[Indices, Array]:
        """The edges that the gauge leaves free, and the constant potentials on them.

        With `merge` each conductor is one vertex of the tree, so that its gradients stay.
        """
        label, gdim = self.conductors.label, self._formulation.gdim
        inside = np.flatnonzero((label >= 0) & merge)
        # On a conductor a constant potential is a gradient, except along its endless directions.
        across = np.eye(gdim) - self.conductors.endless[label[inside], :gdim, :gdim]
        scalar = np.zeros((len(label), gdim))
        unwrapped = points[inside] + self.conductors.offset[inside, :gdim]
        scalar[self._vertex[inside]] = matvec(across, unwrapped)
        merged = self._vertex.copy()
        merged[self._vertex[inside]] = len(label) + label[inside]
        ends = self._vertex[self._ends[masters]]
        constant = self._directions[masters] - (scalar[ends[:, 1]] - scalar[ends[:, 0]])
        graph = np.unique(merged[ends], return_inverse=True)[1].reshape(ends.shape)
        kept, null = cotree(graph, constant)
        return masters[kept], null
