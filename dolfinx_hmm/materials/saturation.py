"""How far one Newton step may go into saturation.

Above the knee, an exponential law costs one iteration for each factor e by which a step
overshoots, and may overflow. So it is cheaper to approach from below.
"""

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_hmm.arrays import Array

TAME_FLUX_DENSITY = 1.6
"""Up to here (T), the law of any soft material is mild enough for a full step."""

GROWTH = 1.12
"""Beyond it, the factor by which one step may raise |b|."""


def flux_limit(b2: ArrayLike) -> Array:
    """The largest b² that one step may reach from `b2`."""
    return np.asarray(np.maximum(TAME_FLUX_DENSITY**2, GROWTH**2 * np.asarray(b2)))


def safe_length(size: Array, reach: Array) -> Array:
    """The share of a step from |b| = `size` to `reach` that stays within `flux_limit`."""
    limit = np.sqrt(flux_limit(size**2))
    return np.asarray((limit - size) / (np.maximum(reach, limit) - size))
