"""The flux density over a period, at the points of a loss table."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array, Indices, Mask
from dolfinx_hmm.fitting.terms import Response, Terms
from dolfinx_hmm.materials.core import CoreLaw
from dolfinx_hmm.materials.datasheet import DataRange

SLOW = 1e6
"""In periods: a step that leaves no eddy current and no lag."""

STEPS = 96
"""In a period of a uniform b."""

ALIKE = 0.05
"""Sines are alike within this share of their frequency and amplitude. Their offsets must agree
within a tenth of that share of the saturation."""


class Cycles(NamedTuple):
    """One for each point. `b` is the amplitude and `offset` the mean, in tesla."""

    frequency: Array
    b: Array
    offset: Array
    duty: Array
    falling: Array

    @classmethod
    def sines(cls, frequency: Array, b: Array) -> "Cycles":
        return cls(frequency, b, 0 * b, np.nan * b, np.nan * b)

    def select(self, rows: Mask | Indices) -> "Cycles":
        return Cycles(*(column[rows] for column in self))

    def within(self, fill: float) -> "Cycles":
        """Those of a material that fills a share of the specimen."""
        return self._replace(b=self.b / fill, offset=self.offset / fill)

    def steps(self, count: int) -> tuple[Array, Array]:
        """The length of each step and b at its end, shape (count, points), from the peak on.

        A quarter of the steps goes to each of: the fall, a pause, the rise and a pause.
        """
        duty, falling = np.nan_to_num([self.duty, self.falling], nan=0.5)
        pause, mean = (1 - duty - falling) / 2, duty - falling
        with_pauses = np.array([[falling, pause, duty, pause], [-1 - mean, -mean, 1 - mean, -mean]])
        halved = with_pauses[:, [0, 0, 2, 2]] * [[[0.5]], [[1]]]
        lengths, slopes = np.repeat(np.where(pause > 1e-6, with_pauses, halved), count // 4, axis=1)
        lengths = lengths / lengths.sum(axis=0)
        shape = np.cumsum(lengths * slopes, axis=0)
        shape = 2 * (shape - shape.min(axis=0)) / np.ptp(shape, axis=0) - 1
        cosine = np.cos(2 * np.pi * np.arange(1, count + 1) / count)[:, None]
        shape = np.where(np.isnan(self.duty), cosine, shape)
        return lengths / self.frequency, self.offset + self.b * shape

    def mean_square_rates(self) -> Array:
        dt, b = self.steps(64)
        return np.asarray(self.frequency * ((b - np.roll(b, 1, axis=0)) ** 2 / dt).sum(axis=0))

    def data_range(self) -> DataRange:
        rates = np.sqrt(self.mean_square_rates())
        like_a_sine = rates / (np.sqrt(2) * np.pi * self.b)

        def short(value: float | np.floating) -> float:
            return float(f"{value:.3g}")

        b = short(self.b.min()), short(self.b.max())
        frequency = short(like_a_sine.min()), short(like_a_sine.max())
        return DataRange(b, frequency, short(rates.max()), short(self.offset.max()))


def _over_a_period(
    terms: Terms, cycles: Cycles, dt: Array, b: Array, of_step: Callable[[Response], Array]
) -> Array:
    """The sum of what each step of the periodic state gives, shape (points, terms)."""
    response = Response(terms, (len(cycles.b), 1))
    response.move(b.max(axis=0)[:, None], SLOW / cycles.frequency)
    response.move(b[-1, :, None], SLOW / cycles.frequency)
    # The lags are linear, so one period from zero gives the start of one that repeats itself.
    response.lags = 0 * response.lags
    for length, value in zip(dt, b, strict=True):
        response.move(value[:, None], length)
    response.lags /= -np.expm1(-1 / np.outer(cycles.frequency, terms.times))[:, None]

    total = np.zeros((len(cycles.b), terms.size))
    for length, value in zip(dt, b, strict=True):
        response.move(value[:, None], length)
        total += of_step(response)
    return total


def uniform_losses(terms: Terms, cycles: Cycles, count: int = STEPS) -> Array:
    """In W/m³ for a unit of each term, shape (points, terms), in so many steps a period."""
    lost = _over_a_period(terms, cycles, *cycles.steps(count), Response.dissipation)
    return lost * cycles.frequency[:, None]


def rough_losses(law: CoreLaw, sines: Cycles) -> Array:
    """A law's, in W/m³ along one axis. Sines that are alike are solved once, so all may be many."""
    times, lags = law.relaxations.T
    slips, order = law.slips[law.onsets == 0], np.argsort(law.onsets > 0, kind="stable")
    stops = law.radii[order], law.onsets[order]
    terms = Terms(*stops, law.saturation, slips.shape[1], times, law.smoothing, excess=True)
    coefficients = np.concatenate([law.stiffnesses[order], slips.ravel(), lags, law.excess])
    sizes = np.log(np.maximum([sines.frequency, sines.b], 1e-9).clip(max=1e12))
    keys = np.rint(np.vstack([sizes / ALIKE, sines.offset / (ALIKE / 10 * law.saturation)]))
    keys, group = np.unique(keys, axis=1, return_inverse=True)
    few = Cycles.sines(*np.exp(ALIKE * keys[:2]))
    few = few._replace(offset=ALIKE / 10 * law.saturation * keys[2])
    return np.asarray(uniform_losses(terms, few, STEPS // 4) @ coefficients)[group.ravel()]


def uniform_reluctivities(terms: Terms, cycles: Cycles) -> Array:
    """Likewise the part of h that is in phase with b, over b. The cycles have no offset."""
    dt, b = cycles.steps(STEPS)
    total = _over_a_period(terms, cycles, dt, b, Response.in_phase)
    return np.asarray(total / (b * b * dt).sum(axis=0)[:, None])
