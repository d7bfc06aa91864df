"""The terms that a fit may give a `CoreLaw`, and what each does with a coefficient of 1.

Their order is: the stops' stiffnesses; c0 and c1 for each stop with no onset and each power; the
relaxations' stiffnesses; c0 and c1 of the excess field.
"""

from typing import NamedTuple

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, Mask, inner
from dolfinx_hmm.materials.core_kernel import ONSET_WIDTH
from dolfinx_hmm.materials.excess import SMOOTHING

RADII = (0.0015, 0.0036, 0.009, 0.021, 0.048, 0.1, 0.2, 0.35, 0.5)
"""In units of the saturation. A stop adds to the loss of loops that are larger than its radius.
Between two radii the loss is linear in the amplitude, which is within a tenth of a square."""

ONSETS, KNEE_RADIUS = (0.45, 0.575, 0.7), 0.05
"""Likewise, for a steel's loss in the knee. Stops with larger radii could give that too, but they
would make the steel far too stiff in a weak field."""

SMOOTHINGS = (300.0, 30.0, 1.0)
"""In T/s. Below such a rate a steel's excess field is linear in it, as in Bertotti's theory, where
few walls move then. The first is taken unless another fits better."""


class Terms(NamedTuple):
    """Methods put the terms along a new last axis.

    Attributes:
        radii: Of the stops, in tesla. Those with an onset come last.
        powers: How many of the kernel's `POWERS` a slip has.
        times: Of the relaxations, in seconds.
        excess: Whether there is an excess field on all of ∂t b.
    """

    radii: Array
    onsets: Array
    saturation: float
    powers: int = 1
    times: Array = np.zeros(0)
    smoothing: float = SMOOTHING
    excess: bool = False

    @classmethod
    def of_steel(cls, saturation: float, radii: tuple[float, ...] = RADII) -> "Terms":
        shares = np.array([[*radii, *[KNEE_RADIUS] * len(ONSETS)], [*[0] * len(radii), *ONSETS]])
        sizes, onsets = (saturation * shares).round(4)
        return cls(sizes, onsets, saturation, smoothing=SMOOTHINGS[0])

    @property
    def slipping(self) -> int:
        """How many stops have slips."""
        return int((self.onsets == 0).sum())

    @property
    def size(self) -> int:
        return len(self.radii) + 2 * self.slipping * self.powers + len(self.times) + 2 * self.excess

    @property
    def static(self) -> Mask:
        """Which terms are the stops' stiffnesses, and so do not depend on the rate."""
        return np.arange(self.size) < len(self.radii)

    @property
    def in_b2(self) -> Mask:
        """Which terms are a c1, and so grow with b²."""
        found = np.zeros(self.size, dtype=bool)
        _, slips, _, excess = self.split(found)
        slips[1::2] = excess[1::2] = True
        return found

    def split(self, values: Array) -> list[Array]:
        """Those of the stops, the slips, the relaxations and the excess field."""
        sizes = [len(self.radii), 2 * self.slipping * self.powers, len(self.times)]
        return np.split(values, np.cumsum(sizes), axis=-1)

    def parameters(self, coefficients: Array) -> Json:
        """A law's arguments, but for its curve."""
        k, slips, lags, excess = self.split(coefficients)
        found: Json = {"radii": self.radii, "onsets": self.onsets, "stiffnesses": k}
        found |= {"saturation": self.saturation, "smoothing": self.smoothing}
        found["relaxations"] = np.column_stack([self.times, lags])[lags > 0]
        if self.powers:
            rest = (0, len(self.radii) - self.slipping)
            found["slips"] = np.pad(slips.reshape(-1, self.powers, 2), (rest, (0, 0), (0, 0)))
        return found | ({"excess": excess} if self.excess else {})

    def weights(self, b: Array) -> Array:
        """How far each stop is in play."""
        rise = (abs(b)[..., None] - self.onsets) / (ONSET_WIDTH * self.saturation)
        return np.where(self.onsets > 0, np.clip(rise, 0, 1), 1.0)

    def from_rest(self, b: Array) -> Array:
        """The stops' fields after a slow rise."""
        return self.weights(b) * np.minimum(b[..., None], self.radii)

    def slip_fields(self, rates: Array, b2: Array) -> Array:
        """For the rate at which each stop with no onset slips."""
        half = rates / np.sqrt(rates + self.smoothing)
        fields = np.stack([half, rates, half * rates, rates * rates][: self.powers or 1], axis=-1)
        both = np.stack([fields, fields * b2[..., None, None]], axis=-1)[..., : self.powers, :]
        return both.reshape(*rates.shape[:-1], 2 * self.slipping * self.powers)

    def half_widths(self, b: Array, peak: float, rate: Array) -> Array:
        """Half the distance between the branches of a symmetric loop. It has no relaxations."""
        start = peak - np.minimum(peak, self.radii)
        up, down = (side * b[..., None] + start for side in (1, -1))
        stops = self.weights(b) * (np.minimum(up, self.radii) + np.minimum(down, self.radii)) / 2
        slips = sum(
            self.slip_fields((rate[:, None] * (way > self.radii))[:, : self.slipping], b * b) / 2
            for way in (up, down)
        )
        excess = np.column_stack([np.sqrt(rate), b**2 * np.sqrt(rate)])[:, : 2 * self.excess]
        return np.column_stack([stops, slips, excess])


class Response:
    """Follows each term along a given b, of shape (..., dim), from rest.

    Attributes:
        lags: Of the relaxations, shape (..., dim, relaxations).
    """

    def __init__(self, terms: Terms, shape: tuple[int, ...]) -> None:
        self._terms = terms
        self._b: Array = np.zeros(shape)
        self._held: Array = np.zeros((*shape, len(terms.radii)))
        self.lags: Array = np.zeros((*shape, len(terms.times)))

    def move(self, b: Array, dt: float | Array) -> None:
        """Take a step to b."""
        radii, self._dt = self._terms.radii, np.asarray(dt)[..., None]
        self._change, self._middle, self._b = b - self._b, (b + self._b) / 2, b
        self._held = self._held + self._change[..., None]
        sizes = np.maximum(np.sqrt(np.einsum("...ds,...ds->...s", self._held, self._held)), radii)
        self._held *= (radii / sizes)[..., None, :]
        self._slips, self._x = sizes - radii, (self._dt / self._terms.times)[..., None, :]
        self._steady = self._change[..., None] / self._x  # what each lag is heading for
        self._gap = self.lags - self._steady
        self.lags = self._steady + self._gap * np.exp(-self._x)

    def _slip_fields(self) -> Array:
        rates = self._slips[..., : self._terms.slipping] / self._dt
        return self._terms.slip_fields(rates, inner(self._middle, self._middle))

    def dissipation(self) -> Array:
        """Of the last step, with the terms in place of b's components."""
        terms, middle2, x = self._terms, inner(self._middle, self._middle), self._x
        slips = np.repeat(self._slips[..., : terms.slipping], 2 * terms.powers, axis=-1)
        steady, gap = self._steady, self._gap
        relaxed = steady**2 * x - 2 * steady * gap * np.expm1(-x) - gap**2 * np.expm1(-2 * x) / 2
        parts = [terms.weights(np.sqrt(middle2)) * terms.radii * self._slips]
        parts += [self._slip_fields() * slips, relaxed.sum(axis=-2)]
        if terms.excess:
            rate2 = inner(self._change, self._change)[..., None] / self._dt**2
            viscous = self._dt * rate2 / np.sqrt(np.sqrt(rate2 + terms.smoothing**2))
            parts += [viscous, viscous * middle2[..., None]]
        return np.concatenate(parts, axis=-1)

    def in_phase(self) -> Array:
        """The last step's part of ∫ h b dt, along one axis. There is no excess field."""
        stops, b, middle = self._held[..., 0, :], self._b, self._middle
        slips = self._slip_fields() * np.sign(self._change) * middle
        parts = [self._terms.weights(b[..., 0]) * stops * b, slips, self.lags[..., 0, :] * b]
        return np.asarray(np.concatenate(parts, axis=-1) * self._dt)
