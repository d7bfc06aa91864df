"""The cycles of each element's b, and which share of the loss arose outside its material's data."""

from typing import NamedTuple

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import TINY, Array, Mask, inner
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.fitting.cycles import Cycles, rough_losses
from dolfinx_hmm.geometry.sheets import is_sheet
from dolfinx_hmm.materials.core import CoreLaw
from dolfinx_hmm.materials.datasheet import DataRange
from dolfinx_hmm.parallel import reduce

MATTERS = 0.2
"""The share of the device's loss from which it is warned of, if it arose far outside the data."""

UNSUPPORTED = 0.1
"""Likewise, if the law has added it for a bias that its data lack. All of that is in doubt."""

RIPPLE = 0.75
"""Loops are a ripple if they are smaller than this share of the whole swing. Else they are it."""

UNPAIRED = 3
"""So many strokes of a ripple are in no loop at most, as they lie at the ends of the time."""

LEAST_LOSS = 1e-30
"""In W/m³. With it the swing takes the loss of an element in which no cycle explains any."""

SINE = np.sqrt(2) * np.pi
"""The rms of a sine's ∂t b, over its frequency and its amplitude."""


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
    """A region's law that knows its data.

    Attributes:
        fill: Its share of the region's volume.
        eddy: The classical eddy loss of its sheets, in W/m³ at 1 T/s. Else 0.
    """

    law: CoreLaw
    reach: DataRange
    fill: float
    eddy: float


def _measured(problem: Problem, tag: int) -> Measured | None:
    content = problem.regions[tag].content
    materials = content.materials if isinstance(content, Cell) else {0: content}
    for material in materials.values():
        if isinstance(law := material.law, CoreLaw) and law.data_range is not None:
            if not isinstance(content, Cell):
                return Measured(law, law.data_range, 1.0, 0.0)
            groups = [group for group, other in materials.items() if other.law is law]
            thickness = (
                content.shape.sizes["thickness"] if content.shape and is_sheet(content) else 0
            )
            eddy = material.conductivity.max() * thickness**2 / 12
            return Measured(law, law.data_range, sum(map(content.fraction, groups)), eddy)
    return None


class _Cycle(NamedTuple):
    """One for each element of a region, in the material's own b.

    Attributes:
        b: The amplitude, if it goes along an oblique line.
        least_b: The amplitude, if it goes round a circle.
        rate: The rms of ∂t b.
        lasts: The share of the time that it takes.
    """

    b: Array
    least_b: Array
    rate: Array
    bias: Array
    lasts: Array

    @property
    def frequency(self) -> Array:
        return self.rate / (SINE * self.b + TINY)

    def outside(self, measured: Measured, margins: Margins) -> Array:
        """For each of `WAYS` and then for any, whether each element's is."""
        law, reach = measured.law, measured.reach
        ways = [
            (self.b * margins.smaller < reach.b[0]) | (self.least_b > margins.larger * reach.b[1]),
            (self.frequency * margins.slower < reach.frequency[0])
            | (self.frequency > margins.faster * reach.frequency[1])
            | (self.rate > margins.faster * reach.rate),
            self.bias > reach.bias + margins.bias * law.saturation,
        ]
        return np.array([*ways, np.any(ways, axis=0)])

    def losses(self, measured: Measured, most_bias: float) -> Array:
        """About its part of the mean loss, in W/m³, if its bias were no higher."""
        sines = Cycles.sines(self.frequency, self.b)._replace(offset=self.bias.clip(0, most_bias))
        return self.lasts * (rough_losses(measured.law, sines) + measured.eddy * self.rate**2)


class _Losses(NamedTuple):
    """A region's.

    Attributes:
        whole: In watts.
        added: The share of it that the law has added for a bias beyond its data.
        unknown: The share that may be of a ripple which an older checkpoint has not kept.
        outside: The shares in each of `WAYS`, and in any.
        far: Likewise.
    """

    whole: float
    added: float
    unknown: float
    outside: Array
    far: Array


def _loops(before: Array, stroke: Array, bias: Array) -> Array:
    """What two strokes add to the sums. A stroke is its length, its time and its ∫ (∂t b)² dt.

    They close a loop as far as the shorter one goes. Each is in two pairs, and so counts half.
    """
    time, squares = (before + stroke)[:, 1:].T / 2
    closed = 4 * before[:, 0] * stroke[:, 0] / ((before + stroke)[:, 0] ** 2 + TINY)
    b, rate = np.minimum(before, stroke)[:, 0] / 2, np.sqrt(squares / time)
    weight = closed * time * _usual_loss(b, rate)
    weighted = weight[:, None] * np.column_stack([b, rate, bias**2, squares])
    return np.column_stack([closed * squares, weight, weighted])


def _usual_loss(b: Array, rate: Array) -> Array:
    """In proportion to f^1.5 B². It only weighs the loops of one element against each other."""
    return np.asarray(np.sqrt(b * rate**3))


class Excursions:
    """Of this rank's elements, over the time of the means.

    An element's b is taken for a swing with a ripple on it. The ripple is found from the strokes
    of b, each of which ends where b turns back towards its start.

    Attributes:
        values: For each element: the least and the largest of each component of b, and the mean
            square of ∂t b; b at the stroke's start, and now; the last stroke, and this one; and
            the sums of `_loops`. An older checkpoint has only the first three of these.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, dim = problem, problem.formulation.dim
        self._ends = np.cumsum([dim, dim, 1, dim, dim, 3, 3, 6])
        found = {tag: _measured(problem, tag) for tag in problem.regions}
        self.regions = {tag: measured for tag, measured in found.items() if measured}
        self.clear()

    def clear(self) -> None:
        self.values: Array = np.zeros((len(self._problem.tags), self._ends[-1]))
        low, high = self._parts(self.values)[:2]
        low[:], high[:] = np.inf, -np.inf

    def _parts(self, values: Array) -> list[Array]:
        """Views. Strokes that a checkpoint lacks are NaN, unless the means had not yet begun."""
        if lacking := self._ends[-1] - values.shape[1]:
            unknown = np.where(np.isinf(values[:, :1]), 0.0, np.nan)
            values = np.hstack([values, np.tile(unknown, lacking)])
        return np.split(values, self._ends[:-1], axis=1)

    def add(self, b: Array, rate: Array, weight: float) -> None:
        low, high, squares, start, last, before, stroke, sums = self._parts(self.values.copy())
        first = np.isinf(low[:, 0])
        start[first] = last[first] = b[first]
        if len(turned := np.flatnonzero(inner(b - last, last - start) < 0)):
            middle = np.linalg.norm((start + last)[turned], axis=1) / 2
            stroke[turned[before[turned, 1] == 0], 0] = 0  # The first one began before the means.
            sums[turned] += _loops(before[turned], stroke[turned], middle)
            before[turned] = stroke[turned]
            start[turned] = last[turned]
            stroke[turned] = 0
        square = weight * inner(rate, rate)
        stroke[:, 0] = np.sqrt(inner(b - start, b - start))
        stroke[:, 1] += weight
        stroke[:, 2] += square
        swing = np.minimum(low, b), np.maximum(high, b), squares + square[:, None]
        self.values = np.hstack([*swing, start, b, before, stroke, sums])

    def _cycles(self, tag: int) -> tuple[list[_Cycle], Mask]:
        """The swing and the ripple; and where a ripple may have gone unseen."""
        fill, period = self.regions[tag].fill, self._problem.period or np.inf
        low, high, squares, *_, sums = self._parts(self.values[self._problem.elements(tag)])
        diagonal = np.linalg.norm(high - low, axis=1) / 2
        longest = (high - low).max(axis=1, initial=0) / 2
        whole, once = squares[:, 0], (SINE * diagonal / period) ** 2
        in_loops, weight, *weighted = np.nan_to_num(sums).T
        b, rate, bias2, in_a_stroke = np.array(weighted) / (weight + TINY)
        rippled = b < RIPPLE * longest
        lasts = np.where(rippled, weight / (_usual_loss(b, rate) + TINY), 0.0)
        rest = np.maximum(whole - in_loops - UNPAIRED * in_a_stroke, np.minimum(once, whole))
        slow = np.sqrt(np.where(rippled, rest, whole))
        bias = np.linalg.norm(high + low, axis=1) / 2
        cycles = [
            _Cycle(diagonal / fill, longest / fill, slow / fill, bias / fill, np.ones(len(b))),
            _Cycle(b / fill, b / fill, rate / fill, np.sqrt(bias2) / fill, lasts),
        ]
        # Twice a sine's square leaves room for harmonics, and none for a ripple that matters.
        return cycles, np.isnan(sums[:, 0]) & (whole > 2 * once)

    def _losses(self, tag: int, losses: Array) -> _Losses:
        """Each element's loss is shared among its cycles as their own losses are."""
        measured, mine = self.regions[tag], losses[self._problem.elements(tag)]
        cycles, unknown = self._cycles(tag)
        parts = np.array([cycle.losses(measured, np.inf) for cycle in cycles])
        added = parts - [cycle.losses(measured, measured.reach.bias) for cycle in cycles]
        parts[0] += LEAST_LOSS
        scale = mine / parts.sum(axis=0)
        sums = [mine.sum(), added.sum(axis=0) @ scale, unknown @ mine]
        for margins in (OUTSIDE, FAR[measured.law.kind]):
            outside = [cycle.outside(measured, margins) for cycle in cycles]
            sums.extend(np.einsum("cwe,ce->w", outside, scale * parts))
        whole, *watts = reduce(self._problem.comm, sums)
        shares = np.array(watts) / (whole + TINY)
        return _Losses(whole, shares[0], shares[1], *np.split(shares[2:], 2))

    def judge(self, losses: Array, whole_loss: float | None = None) -> tuple[Json, list[str]]:
        """Each region's shares, and warnings. Collective.

        Args:
            losses: The elements' means, in the mesh alone.
            whole_loss: The device's mean loss, as the results give it. By default its core loss.
        """
        shares, messages, problem = {}, [], self._problem
        (core,) = reduce(problem.comm, [problem.scale * losses.sum()])
        device = max(core, whole_loss or 0.0)
        for tag, measured in self.regions.items():
            name, found = problem.name(tag), self._losses(tag, problem.scale * losses)
            watts = f"{found.whole:.3g} {'W/m' if problem.per_metre else 'W'}"
            if found.unknown > UNSUPPORTED:
                words = (
                    "the release that began this run kept too little to tell whether its loss of "
                    f"{watts} arose within its data. To find out, start again with --overwrite."
                )
            else:
                shares[name] = dict(zip([*WAYS, "any"], found.outside.tolist(), strict=True))
                words = _verdict(measured, found, watts)
            if max(found.far[-1] / MATTERS, found.added / UNSUPPORTED) * found.whole > device:
                messages.append(f"Region '{name}': {words}")
        return shares, messages


def _verdict(measured: Measured, found: _Losses, watts: str) -> str:
    law, reach = measured.law, measured.reach
    shares, where = (
        (found.far, "far outside") if found.far[-1] > MATTERS else (found.outside, "outside")
    )
    ways = [w for w, s in zip(WAYS.values(), shares, strict=False) if s > shares[:-1].max() / 2]
    bias = f"a bias of up to {reach.bias:g} T" if reach.bias else "no bias"
    words = (
        f"{shares[-1]:.0%} of its loss of {watts} arose {where} the data of its {law.kind}, "
        f"in {' and '.join(ways)}. Those are for {reach.b[0]:g} to {reach.b[1]:g} T, "
        f"{reach.frequency[0]:g} to {reach.frequency[1]:g} Hz, "
        f"an rms ∂t b of up to {reach.rate:.3g} T/s and {bias}. "
    )
    if found.added > UNSUPPORTED:
        factor = 1 / (1 - found.added)
        words += (
            f"For the bias, that loss already includes a factor of about {factor:.1f}, which no "
            "data support. Do not apply another. "
        )
    return words + "Add losses from where this run goes, or check its sources and the mesh's unit."
