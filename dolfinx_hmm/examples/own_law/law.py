"""A steel that saturates, and that is easier to magnetize along its first axis."""

import numpy as np


def field(b: np.ndarray, easy: float) -> np.ndarray:
    """h in A/m from b in tesla. Both have shape (..., dim)."""
    b2 = np.sum(b * b, axis=-1, keepdims=True)
    h = (400 + 8 * b2**5) * b
    h[..., 0] -= easy * 400 * b[..., 0]
    return h
