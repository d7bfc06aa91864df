"""The Gauss points at which the macro problem asks for h."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.fem.space import PotentialSpace


@dataclass(frozen=True)
class GaussPoints:
    """This rank's Gauss points in some regions, region after region.

    Attributes:
        orientations: The rotation of each one's cell.
        numbers: From 0 to `total`, by region and then in the input mesh's order, so they are the
            same on any number of ranks.
        counts: How many points each region has, over all ranks.
    """

    comm: MPI.Comm
    elements: Indices
    tags: Indices
    positions: Array
    orientations: Array
    weights: Array
    numbers: Indices
    counts: dict[int, int]

    @classmethod
    def of(cls, problem: Problem, space: PotentialSpace, tags: list[int]) -> "GaussPoints":
        """Collective."""
        each = space.weights.shape[1]
        elements: list[Indices] = [np.zeros(0, dtype=np.intp)]
        numbers = elements.copy()
        counts: dict[int, int] = {}
        for tag in tags:
            elements.append(mine := problem.elements(tag))
            everyones = np.sort(np.concatenate(problem.comm.allgather(space.original[mine])))
            place = np.searchsorted(everyones, space.original[mine])
            numbers.append((sum(counts.values()) + each * place[:, None] + np.arange(each)).ravel())
            counts[tag] = each * len(everyones)
        chosen = np.concatenate(elements)
        return cls(
            problem.comm,
            chosen,
            np.repeat(problem.tags[chosen], each),
            space.points[chosen].reshape(-1, problem.formulation.gdim),
            np.repeat(problem.orientation[chosen], each, axis=0),
            space.weights[chosen].ravel(),
            np.concatenate(numbers),
            counts,
        )

    def some(self, rows: Indices) -> "GaussPoints":
        """With numbers of their own, in the same order. They have no `elements`. Collective."""
        numbers = np.sort(np.concatenate(self.comm.allgather(self.numbers[rows])))
        ends = numbers.searchsorted(np.cumsum([0, *self.counts.values()]))
        return GaussPoints(
            self.comm,
            self.elements[:0],
            self.tags[rows],
            self.positions[rows],
            self.orientations[rows],
            self.weights[rows],
            numbers.searchsorted(self.numbers[rows]),
            dict(zip(self.counts, np.diff(ends).tolist(), strict=True)),
        )

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    def worst(self, badness: Array) -> tuple[float, int, Array]:
        """The highest value on any rank, with NaN the highest; its point's number and position."""
        mine = (-np.inf, 0, np.zeros(0))
        if len(badness):
            badness = np.nan_to_num(badness, nan=np.inf, posinf=np.inf)
            at = np.lexsort((self.numbers, -badness))[0]
            mine = (float(badness[at]), int(self.numbers[at]), self.positions[at])
        return max(self.comm.allgather(mine), key=lambda found: (found[0], -found[1]))

    def nearest(self, x: Array, tag: int | None = None) -> int:
        """The number of the point nearest to x, in one region or in any. Collective."""
        gdim = self.positions.shape[1]
        distance = np.linalg.norm(self.positions - np.append(x, 0)[:gdim], axis=1)
        # In single precision, so that rounding does not decide between two equal distances.
        closeness = -distance.astype(np.float32).astype(float)
        return self.worst(np.where((self.tags == tag) | (tag is None), closeness, -np.inf))[1]

    def describe_worst(self, badness: Array) -> str:
        """Words for a message. Collective."""
        _, number, position = self.worst(badness)
        return f"Gauss point {number} at ({', '.join(f'{x:.6g}' for x in position)}) m"
