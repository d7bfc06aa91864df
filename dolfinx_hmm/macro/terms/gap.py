"""What joins a device's dofs across no element: the gap, open space, and periodic sides."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, Mask
from dolfinx_hmm.columns import ANGLE, MECHANICAL_POWER, TORQUE, Column, Columns
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.fem.air import Band, Circle, Ring, outside
from dolfinx_hmm.fem.mortar import resolved_ties, side_weights
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.fem.traces import edge_dofs
from dolfinx_hmm.linalg.shared import Shared
from dolfinx_hmm.linalg.unknowns import Unknowns
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.macro.terms.term import NO_ENTRIES, Pattern, Term, TimeStep
from dolfinx_hmm.materials.law import MU0

WINDOW = 200
"""The Jacobian's pattern has room for the rotor to pass so many dofs. Then it is made anew. A wider
one fills the factor, and a narrower one is analysed too often."""


class Gap(Term):
    """Air with no elements, of which every rank holds all. Angles are the rotor's, in radians.

    `fixed` unknowns are zero. It is `anchored` if anything else fixes the potential's constant.

    Attributes:
        shared: The dofs that it acts on, with the ties of the periodic sides.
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
        self._problem = problem
        self._first_shared = unknowns.size
        if machine:
            self.columns = Columns(map(Column, (ANGLE, TORQUE, MECHANICAL_POWER)))
        lines = [edges for seam in problem.seams for edges in (seam.follower, seam.leader)]
        lines += [machine.gap.inner, machine.gap.outer] if machine else []
        lines += [circle.edges] if circle else []
        dofs = [edge_dofs(space, unknowns, edges) for edges in lines]
        numbers = np.unique(np.concatenate([NO_ENTRIES, *(each.ravel() for each in dofs)]))
        self.shared, size = Shared(unknowns, numbers), len(numbers)
        places = (numbers.searchsorted(each) for each in dofs)

        sides = []
        for seam in problem.seams:
            its_dofs = next(places), next(places)
            follows = side_weights(seam.follower, seam.leader, seam.image, its_dofs, size)
            sides.append(seam.sign * follows)
        if sides:
            held = self.shared.of(1.0 * fixed) > 0
            self.shared.ties, self.shared.tied = resolved_ties(sides, held)

        self._ring, self._span, self._windows = None, sector.span, 0
        if machine:
            both = [Circle.of(e, next(places), sector.span, sector.sign) for e in machine.gap[:2]]
            turning, still = both[::-1] if machine.motion.outer_rotor else both
            self._ring = Ring(turning, still, size, 1 / MU0)
            self._windows = -(-space.degree * len(still.dofs) // (WINDOW if machine.speed else 1))
        self._open = sp.csr_array((size, size))
        if circle:
            arc = Circle.of(circle.edges - circle.centre, next(places), sector.span, sector.sign)
            self._open = outside(arc, size)
            if not anchored:  # The potential's mean on the circle is that at infinity, and zero.
                _, weights, basis, nodes = arc.samples(2)
                integrals = np.einsum("pq,pqd->pd", weights, basis)
                mean = np.bincount(nodes.ravel(), integrals.ravel(), size)
                self._open = sp.csr_array(self._open + np.outer(mean, mean))
        self.has_air = bool(machine or circle)
        self._open = sp.csr_array(self._open / MU0)
        self._last = np.nan, self._open
        self._band: tuple[int, Band] | None = None

    def _matrix(self, angle: float) -> sp.csr_array:
        """The air's stiffness. Its pattern is that of the `window`."""
        if self._ring and angle != self._last[0]:
            window, width = self.window(angle), self._span / self._windows
            if self._band is None or self._band[0] != window:
                self._band = window, self._ring.band((window + 0.5) * width, width / 2, self._open)
            self._last = angle, self._ring.at(angle, self._band[1])
        return self._last[1]

    def of_air(self, x: Array, angle: float) -> Array:
        """This rank's part of its force."""
        force = np.zeros_like(x)
        self.shared.add_to(force, self._matrix(angle) @ self.shared.of(x))
        return force

    def torque(self, x: Array, angle: float) -> float:
        """The fall of the gap's energy with the angle, which pays for the shaft."""
        assert self._ring is not None
        return -self._problem.scale * self._ring.slope(angle, self.shared.of(x)) / 2

    def force(self, step: TimeStep, x: Array, h: Array) -> Array | float:
        return self.of_air(x, step.angle) if self.has_air else 0.0

    def window(self, angle: float) -> int:
        return int(angle / self._span % 1 * self._windows) if self._ring else 0

    def pattern(self, angle: float) -> Pattern:
        rows, columns = (part.astype(np.int64) for part in self._matrix(angle).tocoo().coords)
        self._mine = mine = np.flatnonzero(self.shared.mine[rows])
        return self._first_shared + rows[mine], self._first_shared + columns[mine]

    def jacobian(self, c: float, angle: float, tangent: Array) -> list[Array]:
        return [self._matrix(angle).data[self._mine]]

    def at_rest(self, state: MacroState) -> MacroState:
        if (machine := self._problem.machine) is None:
            return state
        row = state.row | {ANGLE.name: math.degrees(machine.start_angle)}
        return replace(state, start_angle=machine.start_angle, speed=machine.speed, row=row)

    def accepted(self, step: TimeStep, y: Array, after: MacroState) -> MacroState:
        if not self.has_air:
            return after
        force = self.of_air(after.x, step.angle)
        after = after.adding(magnetic_energy=force @ after.x / 2, magnetic_power=force @ after.rate)
        if self._ring is None:
            return after
        torque = self.torque(after.x, step.angle)
        shares = self._problem.scale * self._problem.comm.size
        after = after.adding(magnetic_power=-torque * after.speed / shares)
        values = math.degrees(step.angle), torque, torque * after.speed
        return replace(after, row=after.row | dict(zip(self.columns, values, strict=True)))

    def rewound(self, state: MacroState, period: float) -> MacroState:
        """A rotor goes on from where it is."""
        if (machine := self._problem.machine) is None:
            return state
        angle = machine.start_after(state.start_angle, period)
        return replace(state, start_angle=angle, row=state.row | {ANGLE.name: math.degrees(angle)})

    def saved(self, state: MacroState) -> Json:
        return {"start_angle": state.start_angle}

    def restored(self, state: MacroState, saved: Json) -> MacroState:
        return replace(state, start_angle=saved.get("start_angle", 0.0))
