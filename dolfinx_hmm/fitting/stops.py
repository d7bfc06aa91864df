"""The stops that a fit may use, and their fields along one axis, each for a stiffness of 1."""

from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.materials.steel_kernel import ONSET_WIDTH

RADII = (0.015, 0.05, 0.1, 0.2, 0.35, 0.5)
"""In units of the saturation. A stop adds to the loss of loops that are larger than its radius."""

ONSETS, KNEE_RADIUS = (0.45, 0.575, 0.7), 0.05
"""Likewise, for the loss in the knee. Stops with larger radii could give that too, but they would
make the steel far too stiff in a weak field."""


class Stops(NamedTuple):
    """In tesla. Methods put the stops along a new last axis."""

    radii: Array
    onsets: Array
    saturation: float

    @classmethod
    def up_to(cls, saturation: float) -> "Stops":
        shares = np.array([[*RADII, *[KNEE_RADIUS] * len(ONSETS)], [*[0] * len(RADII), *ONSETS]])
        radii, onsets = (saturation * shares).round(4)
        return cls(radii, onsets, saturation)

    def weights(self, b: Array) -> Array:
        """How far each is in play."""
        rise = (abs(b)[..., None] - self.onsets) / (ONSET_WIDTH * self.saturation)
        return np.where(self.onsets > 0, np.clip(rise, 0, 1), 1.0)

    def from_rest(self, b: Array) -> Array:
        return self.weights(b) * np.minimum(b[..., None], self.radii)

    def half_widths(self, b: Array, peak: float) -> Array:
        """Half the distance between the branches of a symmetric loop."""
        start = peak - np.minimum(peak, self.radii)
        up, down = (np.minimum(side * b[..., None] + start, self.radii) for side in (1, -1))
        return self.weights(b) * (up + down) / 2
