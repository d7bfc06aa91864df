"""The conductors of a device with out-of-plane currents, and which of them float."""

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array, Indices, Mask
from dolfinx_hmm.cell.insulation import CONTACT_CONTRAST
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.sides import Seam
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.outline import turning
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.linalg.graphs import linked_sets
from dolfinx_hmm.linalg.unknowns import Unknowns
from dolfinx_hmm.parallel import reduce

SAME_DIRECTION = 0.999
"""The cosine between two that differ by rounding."""

NO_PAIRS: Indices = np.zeros((0, 2), dtype=np.int64)


class Kind(NamedTuple):
    """Regions of one kind are one conductor where they touch."""

    conductivity: float
    insulated: int = -1  # the tag of a magnet or a solid winding, which touches nothing else


class Voltages(NamedTuple):
    """The unknowns that keep the net current of the floating conductors at zero."""

    of_element: Indices  # -1 if it has none
    signs: Array  # of each element's; -1 beyond an antiperiodic side
    total: int
    anchor: bool  # whether a conductor has none, and so fixes the potential's constant


class Conductors:
    """Connected conductors. Collective.

    In a device of infinite depth any contact would join two conductors. A real one is too short
    for that if one of them is mere insulation beside the other, so these stay apart.

    `conductivities` has a 1 × 1 tensor for each region.

    Attributes:
        label: The conductor of each element, or -1.
        count: How many there are, over all ranks.
        layers: Sets of elements, within each of which no two conductors share a dof.
        contacts: The ratios of the conductivities that touch, each with a region of either.
    """

    def __init__(
        self,
        problem: Problem,
        space: PotentialSpace,
        dofs: Unknowns,
        conductivities: Mapping[int, Array],
    ) -> None:
        self._problem, self._space, element_dofs = problem, space, space.dofs
        self._conductivities = conductivities
        tags: dict[Kind, list[int]] = {}
        for tag, tensor in conductivities.items():
            if tensor.any():
                insulated = tag in problem.magnets or problem.is_solid(tag)
                tags.setdefault(Kind(tensor.item(), tag if insulated else -1), []).append(tag)
        elements = {kind: np.flatnonzero(np.isin(problem.tags, tags[kind])) for kind in tags}

        piece, pieces, total = np.full(len(element_dofs), -1), {}, 0
        for kind, mine in elements.items():
            found, count = dofs.connected(element_dofs[mine])
            pieces[kind] = np.where(found >= 0, found + total, -1)
            piece[mine], total = pieces[kind][element_dofs[mine, 0]], total + count
        links, apart = [NO_PAIRS], False
        self.contacts: list[tuple[float, int, int]] = []
        for weak, strong in combinations(sorted(tags), 2):
            pairs = np.column_stack([pieces[weak], pieces[strong]])
            pairs = np.vstack(dofs.comm.allgather(np.unique(pairs[pairs.min(axis=1) >= 0], axis=0)))
            if not len(pairs):
                continue
            ratio = weak.conductivity / strong.conductivity
            bare = max(weak.insulated, strong.insulated) < 0
            self.contacts += [(ratio, tags[weak][0], tags[strong][0])] * bare
            joined = bare and ratio > CONTACT_CONTRAST
            links, apart = links + [pairs] * joined, apart or not joined
        conductor = linked_sets(np.vstack(links), total)
        self.label: Indices = np.append(conductor, -1)[piece]
        self.count = int(conductor.max(initial=-1)) + 1
        self.layers = list(elements.values()) if apart else [np.flatnonzero(piece >= 0)]

    def holding(self, elements: Mask) -> Mask:
        """Which conductors hold one of these elements."""
        labels = self.label[elements & (self.label >= 0)]
        return reduce(self._problem.comm, np.bincount(labels, minlength=self.count)) > 0

    def _floating(self, fixed: Mask) -> Mask:
        """Which conductors carry no net current, given the dofs on flux-parallel boundaries."""
        problem = self._problem

        def asked(word: str) -> Mask:
            tags = [tag for tag, region in problem.regions.items() if region.net_current == word]
            return self.holding(np.isin(problem.tags, tags))

        grounded = self.holding(fixed[self._space.dofs].any(axis=1))
        # Around an axis, a conductor is a ring that closes on itself.
        grounded |= problem.formulation.revolved
        # A solid winding's net current is its source's, and its eddy currents add none.
        return self._solid() | (~asked("free") & (asked("zero") | ~grounded))

    def _solid(self) -> Mask:
        problem = self._problem
        return self.holding(np.isin(problem.tags, list(filter(problem.is_solid, problem.regions))))

    def _goes_on(self, seam: Seam, tags: list[int], x: Array) -> bool:
        """Whether the regions that face each other at a point are parts of one conductor."""
        problem = self._problem
        magnets, (one, other) = problem.magnets, (problem.regions[tag] for tag in tags)
        if not magnets.keys() & tags:
            low, high = sorted(self._conductivities[tag].item() for tag in tags)
            return bool(low / high > CONTACT_CONTRAST)
        if not magnets.keys() >= set(tags):
            return False
        # The halves of a magnet that the side cuts have one direction. Its neighbour has another.
        here = one.magnetized(x, revolved=problem.formulation.revolved)[:2] @ turning(seam.turn).T
        there = other.magnetized(seam.image(x), revolved=problem.formulation.revolved)[:2]
        return bool(seam.sign * here @ there > SAME_DIRECTION)

    def _across_sides(self) -> Indices:
        """Pairs of conductors that are one. A number from `count` on has its sign turned."""
        problem, pairs = self._problem, [NO_PAIRS]
        if problem.seams:
            mine = np.column_stack([self._space.original, self.label, problem.tags])
            rows = np.vstack(problem.comm.allgather(mine))
            _, label, tag = rows[np.argsort(rows[:, 0])].T
        for seam in problem.seams:
            conducts = label[seam.neighbours].min(axis=1) >= 0
            facing, middles = seam.neighbours[conducts], seam.follower[conducts].mean(axis=1)
            for cut in filter(problem.is_solid, np.unique(tag[facing]).tolist()):
                raise InputError(
                    f"A periodic side cuts the solid conductor '{problem.name(cut)}'. Draw the "
                    "sides between the conductors, through the teeth."
                )
            meetings = zip(tag[facing].tolist(), middles, strict=True)
            are_one = np.array([self._goes_on(seam, *each) for each in meetings], dtype=bool)
            pairs.append(label[facing[are_one]] + [0, self.count * (seam.sign < 0)])
        both = np.vstack(pairs)
        return np.vstack([both, (both + self.count) % max(2 * self.count, 1)])

    def pieces(self, tag: int) -> list[Indices]:
        """This rank's elements in each conductor of a region, which must lie within the mesh."""
        labels = np.flatnonzero(self.holding(self._problem.tags == tag))
        if np.isin(labels, self._across_sides()).any():
            raise InputError(
                f"Region '{self._problem.name(tag)}': segments is for whole magnets, and a "
                "periodic side cuts this one. Draw the sector's sides between the magnets."
            )
        return [np.flatnonzero(self.label == label) for label in labels]

    def voltages(self, fixed: Mask) -> Voltages:
        """`fixed` are the dofs on flux-parallel boundaries."""
        same, negative = linked_sets(self._across_sides(), 2 * self.count).reshape(2, -1)
        whole = np.minimum(same, negative)
        # One that is its own negative has no net current in the whole device, and needs no voltage.
        floating = (same != negative) & ~np.isin(whole, whole[~self._floating(fixed)])
        kept = np.unique(whole[floating])
        numbers = np.append(np.where(floating, kept.searchsorted(whole), -1), -1)
        signs = np.append(np.where(same <= negative, 1.0, -1.0), 1.0)
        return Voltages(numbers[self.label], signs[self.label], len(kept), not floating.all())
