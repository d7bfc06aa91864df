"""How far each element's b goes, and which share of the loss arose outside its material's data."""

from typing import NamedTuple

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import TINY, Array, inner
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.materials.core import CoreLaw
from dolfinx_hmm.materials.datasheet import DataRange
from dolfinx_hmm.parallel import reduce

MATTERS = 0.2
"""The share of a region's loss from which it is warned of, if it arose far outside the data.
In a machine it is a share of the whole core loss."""


class Margins(NamedTuple):
    """Factors by which a cycle may leave the data. The bias's is a share of the saturation."""

    smaller: float
    larger: float
    slower: float
    faster: float
    bias: float


OUTSIDE = Margins(1.05, 1.05, 1.05, 1.05, 0.03)
"""Beyond these a loss counts as outside."""

FAR = {
    "steel": Margins(1.5, 1.15, 5.0, 3.0, 0.6),
    "powder": Margins(1.5, 1.3, 2.0, 1.5, 0.6),
    "ferrite": Margins(1.5, 1.15, 2.0, 1.5, 0.05),
}
"""Beyond these it may be well off. A steel's eddy loss is computed, so its law reaches far in the
rate. A ferrite's loss rises steeply with a bias."""

WAYS = {"flux_density": "flux density", "rate": "rate", "bias": "bias"}


class Measured(NamedTuple):
    """A region's law that knows its data, and its share of the region's volume."""

    law: CoreLaw
    reach: DataRange
    fill: float


def _measured(problem: Problem, tag: int) -> Measured | None:
    content = problem.regions[tag].content
    materials = content.materials if isinstance(content, Cell) else {0: content}
    for material in materials.values():
        if isinstance(law := material.law, CoreLaw) and law.data_range is not None:
            groups = [group for group, other in materials.items() if other.law is law]
            fill = sum(map(content.fraction, groups)) if isinstance(content, Cell) else 1.0
            return Measured(law, law.data_range, fill)
    return None


class Excursions:
    """Of this rank's elements, over the time of the means.

    Attributes:
        values: For each element, the least and the largest of each component of b, and then the
            mean square of ∂t b.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._dim = problem, problem.formulation.dim
        found = {tag: _measured(problem, tag) for tag in problem.regions}
        self.regions = {tag: measured for tag, measured in found.items() if measured}
        self.clear()

    def clear(self) -> None:
        start = [*[np.inf] * self._dim, *[-np.inf] * self._dim, 0.0]
        self.values: Array = np.tile(start, (len(self._problem.tags), 1))

    def add(self, b: Array, rate: Array, weight: float) -> None:
        low, high, squares = np.split(self.values, [self._dim, 2 * self._dim], axis=1)
        squares = squares + weight * inner(rate, rate)[:, None]
        self.values = np.hstack([np.minimum(low, b), np.maximum(high, b), squares])

    def _outside(self, tag: int, margins: Margins) -> Array:
        """For each of `WAYS` and then for any, whether each of the region's elements is."""
        (law, reach, fill), values = self.regions[tag], self.values[self._problem.elements(tag)]
        low, high, squares = np.split(values, [self._dim, 2 * self._dim], axis=1)
        # The amplitude lies between these: the first is an oblique line's, the second a circle's.
        diagonal, rate = (
            np.linalg.norm(high - low, axis=1) / 2 / fill,
            np.sqrt(squares[:, 0]) / fill,
        )
        longest = (high - low).max(axis=1, initial=0) / 2 / fill
        frequency = rate / (np.sqrt(2) * np.pi * diagonal + TINY)
        bias = np.linalg.norm(high + low, axis=1) / 2 / fill
        ways = [
            (diagonal * margins.smaller < reach.b[0]) | (longest > margins.larger * reach.b[1]),
            (frequency * margins.slower < reach.frequency[0])
            | (frequency > margins.faster * reach.frequency[1])
            | (rate > margins.faster * reach.rate),
            bias > reach.bias + margins.bias * law.saturation,
        ]
        return np.array([*ways, np.any(ways, axis=0)])

    def _shares(self, tag: int, losses: Array, margins: Margins) -> Array:
        mine = losses[self._problem.elements(tag)]
        *parts, whole = reduce(
            self._problem.comm, [*self._outside(tag, margins) @ mine, mine.sum()]
        )
        return np.array(parts) / (whole + TINY)

    def judge(self, losses: Array) -> tuple[Json, list[str]]:
        """Each region's shares, and warnings. `losses` are the elements' means. Collective."""
        shares, messages, problem = {}, [], self._problem
        (whole,) = reduce(problem.comm, [losses.sum()])
        for tag, (law, reach, _) in self.regions.items():
            name, far = self._problem.name(tag), self._shares(tag, losses, FAR[law.kind])
            outside = self._shares(tag, losses, OUTSIDE).tolist()
            shares[name] = dict(zip([*WAYS, "any"], outside, strict=True))
            # A rotor's steel always has a bias, and often a small part of the loss.
            (its,) = reduce(problem.comm, [losses[problem.elements(tag)].sum()])
            if far[-1] * (its / (whole + TINY) if problem.machine else 1) > MATTERS:
                ways = " and ".join(
                    w for w, s in zip(WAYS.values(), far, strict=False) if s > far[:-1].max() / 2
                )
                bias = f"a bias of up to {reach.bias:g} T" if reach.bias else "no bias"
                messages.append(
                    f"Region '{name}': {far[-1]:.0%} of its loss arose far outside the data of its "
                    f"{law.kind}, in {ways}. Those are for {reach.b[0]:g} to {reach.b[1]:g} T, "
                    f"{reach.frequency[0]:g} to {reach.frequency[1]:g} Hz, "
                    f"an rms ∂t b of up to {reach.rate:.3g} T/s and {bias}. Add losses "
                    "from where this run goes, or check its sources and the mesh's unit."
                )
        return shares, messages
