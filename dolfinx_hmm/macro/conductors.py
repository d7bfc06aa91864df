"""The conductors of a device with out-of-plane currents, and which of them float."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from dolfinx_hmm.arrays import Array, Indices, Mask
from dolfinx_hmm.cell.insulation import CONTACT_CONTRAST
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.linalg.distributed import Unknowns
from dolfinx_hmm.linalg.graphs import components
from dolfinx_hmm.parallel import reduce


class Conductors:
    """Connected conductors. Collective.

    In a device of infinite depth any contact would join two conductors. A real one is too short
    for that if one of them is mere insulation beside the other, so these stay apart.

    Args:
        problem: The device.
        dofs: Its dofs.
        element_dofs: Those of each element.
        conductivities: Each region's, as a 1 × 1 tensor.

    Attributes:
        label: The conductor of each element, or -1.
        count: How many there are, over all ranks.
        layers: Sets of elements, within each of which no two conductors share a dof.
        contacts: The ratios of the conductivities that touch, each with a region of either.
    """

    def __init__(
        self,
        problem: Problem,
        dofs: Unknowns,
        element_dofs: Indices,
        conductivities: Mapping[int, Array],
    ) -> None:
        self._problem, self._element_dofs = problem, element_dofs
        tags: dict[float, list[int]] = {}
        for tag, tensor in conductivities.items():
            if tensor.any():
                tags.setdefault(tensor.item(), []).append(tag)
        elements = {sigma: np.flatnonzero(np.isin(problem.tags, tags[sigma])) for sigma in tags}

        piece, pieces, total = np.full(len(element_dofs), -1), {}, 0
        for sigma, mine in elements.items():
            found, count = dofs.connected(element_dofs[mine])
            pieces[sigma] = np.where(found >= 0, found + total, -1)
            piece[mine], total = pieces[sigma][element_dofs[mine, 0]], total + count
        links = [np.repeat(np.arange(total), 2).reshape(-1, 2)]
        self.contacts: list[tuple[float, int, int]] = []
        for weak, strong in combinations(sorted(tags), 2):
            pairs = np.column_stack([pieces[weak], pieces[strong]])
            pairs = np.vstack(dofs.comm.allgather(np.unique(pairs[pairs.min(axis=1) >= 0], axis=0)))
            if len(pairs):
                self.contacts.append((weak / strong, tags[weak][0], tags[strong][0]))
                links += [pairs] if weak / strong > CONTACT_CONTRAST else []
        conductor = components(np.vstack(links), total)
        self.label: Indices = np.append(conductor, -1)[piece]
        self.count = int(conductor.max(initial=-1)) + 1
        apart = any(ratio <= CONTACT_CONTRAST for ratio, _, _ in self.contacts)
        self.layers = list(elements.values()) if apart else [np.flatnonzero(piece >= 0)]

    def holding(self, elements: Mask) -> Mask:
        """Which conductors hold one of these elements."""
        labels = self.label[elements & (self.label >= 0)]
        return reduce(self._problem.comm, np.bincount(labels, minlength=self.count)) > 0

    def floating(self, fixed: Mask) -> Mask:
        """Which conductors carry no net current, given the dofs on flux-parallel boundaries."""
        problem = self._problem

        def asked(word: str) -> Mask:
            tags = [tag for tag, region in problem.regions.items() if region.net_current == word]
            return self.holding(np.isin(problem.tags, tags))

        grounded = self.holding(fixed[self._element_dofs].any(axis=1))
        # Around an axis, a conductor is a ring that closes on itself.
        grounded |= problem.formulation.revolved
        return ~asked("free") & (asked("zero") | ~grounded)
