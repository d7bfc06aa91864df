"""What joins a device's dofs across no element: periodic sides, the gap, and open space."""

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array, Indices, Mask
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.fem.air import Circle, Facing, Ring, outside
from dolfinx_hmm.fem.mortar import resolved_ties, side_weights
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.fem.traces import edge_dofs
from dolfinx_hmm.linalg.shared import Shared
from dolfinx_hmm.linalg.unknowns import Unknowns
from dolfinx_hmm.materials.law import MU0

WINDOW = 200
"""The Jacobian's pattern has room for the rotor to pass so many dofs. Then it is made anew. A wider
one fills the factor, and a narrower one is analysed too often."""


class Joins:
    """Every rank holds all of them. Angles are the rotor's, in radians. Collective.

    Args:
        problem: The device.
        space: Its potential's.
        unknowns: Its unknowns.
        fixed: Those that are zero.
        anchored: Whether anything else fixes the potential's constant.

    Attributes:
        shared: The dofs that they act on, with the ties of the periodic sides.
        has_air: Whether there is a gap or open space.
    """

    def __init__(
        self,
        problem: Problem,
        space: PotentialSpace,
        unknowns: Unknowns,
        fixed: Mask,
        *,
        anchored: bool,
    ) -> None:
        machine, circle, sector = problem.machine, problem.open_circle, problem.sector
        lines = [edges for seam in problem.seams for edges in (seam.follower, seam.leader)]
        lines += [machine.gap.inner, machine.gap.outer] if machine else []
        lines += [circle.edges] if circle else []
        dofs = [edge_dofs(space, unknowns, edges) for edges in lines]
        numbers = np.unique(
            np.concatenate([np.zeros(0, dtype=np.int64), *(d.ravel() for d in dofs)])
        )
        self.shared, size = Shared(unknowns, numbers), len(numbers)
        places = (numbers.searchsorted(each) for each in dofs)

        if sides := [
            seam.sign
            * side_weights(
                seam.follower, seam.leader, seam.image, (next(places), next(places)), size
            )
            for seam in problem.seams
        ]:
            self.shared.ties, self.shared.tied = resolved_ties(
                sides, self.shared.of(1.0 * fixed) > 0
            )

        self._ring, self._span, self._windows = None, sector.span, 0
        if machine:
            both = [Circle.of(e, next(places), sector.span, sector.sign) for e in machine.gap[:2]]
            turning, still = both[::-1] if machine.motion.outer_rotor else both
            self._ring = Ring(turning, still, size)
            self._windows = -(-space.degree * len(still.dofs) // (WINDOW if machine.speed else 1))
        self._open = sp.csr_array((size, size))
        if circle:
            arc = Circle.of(circle.edges - circle.centre, next(places), sector.span, sector.sign)
            self._open = outside(arc, size)
            if not anchored:  # The potential's mean on the circle is that at infinity, and zero.
                _, weights, basis, nodes = arc.samples(2)
                mean = np.bincount(
                    nodes.ravel(), np.einsum("pq,pqd->pd", weights, basis).ravel(), size
                )
                self._open = sp.csr_array(self._open + np.outer(mean, mean))
        self.has_air = bool(machine or circle)
        self._last: tuple[float, Facing | None, sp.csr_array] = (np.nan, None, self._open)

    def _matrix(self, angle: float) -> sp.csr_array:
        """The air's stiffness."""
        if angle != self._last[0]:
            facing = self._ring.at(angle) if self._ring else None
            self._last = angle, facing, (self._open + facing.matrix if facing else self._open) / MU0
        return self._last[2]

    def add_force(self, force: Array, x: Array, angle: float) -> None:
        if self.has_air:
            self.shared.add_to(force, self._matrix(angle) @ self.shared.of(x))

    def torque(self, x: Array, angle: float) -> float:
        """On the rotor, for a metre of the meshed part: the energy's fall with the angle."""
        self._matrix(angle)
        assert self._ring is not None
        assert self._last[1] is not None
        return -self._ring.slope(self._last[1], self.shared.of(x)) / (2 * MU0)

    def window(self, angle: float) -> int:
        """The number of the `pattern` that serves this angle."""
        return int(angle / self._span % 1 * self._windows) if self._ring else 0

    def pattern(self, window: int) -> tuple[Indices, Indices]:
        """The rows and columns of this rank's entries, among the shared dofs, in rising order."""
        found = abs(self._open)
        if self._ring:
            width = self._span / self._windows
            found = found + self._ring.pattern((window + 0.5) * width, width / 2)
        found.sort_indices()
        rows, columns = (part.astype(np.int64) for part in found.tocoo().coords)
        return rows[self.shared.mine[rows]], columns[self.shared.mine[rows]]

    def values(self, angle: float, pattern: tuple[Indices, Indices]) -> Array:
        values, size = np.zeros(len(pattern[0])), len(self.shared)
        if len(values):
            entries = self._matrix(angle).tocoo()
            mine = self.shared.mine[entries.row]
            wanted = entries.row[mine].astype(np.int64) * size + entries.col[mine]
            values[(pattern[0] * size + pattern[1]).searchsorted(wanted)] = entries.data[mine]
        return values
