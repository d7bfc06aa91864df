"""Past time levels, and the backward differences on them."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from dolfinx_hmm.arrays import Array

SCHEMES = ("backward_euler", "bdf2")

MAX_GROWTH = 2.4
"""BDF2 is unstable where a step is over 1 + √2 times the last one."""


class Scheme(str):
    """One of `SCHEMES`, with the times at which it restarts. No difference spans one of them.

    Those are not copied, so that a run can add the instants of its diodes as it finds them.
    """

    restarts: Collection[float]

    def __new__(cls, name: str, restarts: Collection[float] = ()) -> "Scheme":
        scheme = super().__new__(cls, name)
        scheme.restarts = restarts
        return scheme

    @property
    def order(self) -> int:
        return 1 + SCHEMES.index(self)


def _since_restart(scheme: str, times: tuple[float, ...]) -> tuple[float, ...]:
    if isinstance(scheme, Scheme) and scheme.restarts:
        for count, time in enumerate(times, start=1):
            if time in scheme.restarts:
                return times[:count]
    return times


def backward_difference(scheme: str, times: tuple[float, ...], time: float) -> tuple[float, ...]:
    """(c, w_1, ...) in ∂t x ≈ c x − Σ w_i x_i, for past `times` with the latest first."""
    dt = time - times[0]
    if scheme == "bdf2" and len(_since_restart(scheme, times)) > 1:
        ratio = dt / (times[0] - times[1])
        if ratio < MAX_GROWTH:
            last, older = (1 + ratio) / dt, -(ratio**2) / (1 + ratio) / dt
            return last + older, last, older
    return 1 / dt, 1 / dt


@dataclass(frozen=True)
class History:
    """The last three levels of a field, the latest first. Never changed, so it is a snapshot."""

    scheme: str
    times: tuple[float, ...]
    levels: tuple[Array, ...]

    def _combine(self, weights: tuple[float, ...]) -> Array:
        total = weights[0] * self.levels[0]
        for weight, level in zip(weights[1:], self.levels[1:], strict=False):
            total += weight * level
        return total

    def difference(self, time: float) -> tuple[float, ...]:
        """`backward_difference` on these levels."""
        return backward_difference(self.scheme, self.times, time)

    def rate(self, time: float) -> tuple[float, Array]:
        """c and `past` in ∂t x ≈ c x − past."""
        weights = self.difference(time)
        return weights[0], self._combine(weights[1:])

    def last_rate(self) -> Array:
        """∂t x in the step that led to the latest level."""
        c, past = History(self.scheme, self.times[1:], self.levels[1:]).rate(self.times[0])
        return c * self.levels[0] - past

    def extrapolation(self, time: float) -> tuple[float, ...]:
        """The levels' weights in the polynomial through them, which is a first guess."""
        times = _since_restart(self.scheme, self.times)
        if len(times) > 1 and time - times[0] > MAX_GROWTH * (times[0] - times[1]):
            times = times[:1]
        return tuple(math.prod((time - s) / (t - s) for s in times if s != t) for t in times)

    def extrapolate(self, time: float) -> Array:
        return self._combine(self.extrapolation(time))

    def coasted(self, length: float | None = None) -> Array:
        """Where the level would come to rest if its rate were 0 from now on, on even steps.

        With a `length`, as if the last one had been so long.
        """
        if self.scheme == "bdf2" and len(_since_restart(self.scheme, self.times)) > 1:
            half = 0.5 * (length / (self.times[0] - self.times[1]) if length else 1)
            return self._combine((1 + half, -half))
        return self.levels[0]

    def pushed(self, time: float, level: Array) -> "History":
        return History(self.scheme, (time, *self.times[:2]), (level, *self.levels[:2]))

    def shifted(self, change: Array) -> "History":
        """With every level changed alike, so that no rate shows it."""
        return History(self.scheme, self.times, tuple(level + change for level in self.levels))

    def rewound(self, period: float) -> "History":
        """The same levels, so much earlier."""
        return History(self.scheme, tuple(time - period for time in self.times), self.levels)
