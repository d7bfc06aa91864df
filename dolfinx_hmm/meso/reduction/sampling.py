"""Which paths the exact cells take: invented ones at first, and then a run's own."""

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, Indices, largest
from dolfinx_hmm.meso.reduction.modes import LinearCell
from dolfinx_hmm.meso.reduction.trail import Paths

SIZES = (1.0, 0.95, 0.9, 0.8, 0.7, 0.55, 0.4, 0.2)
"""Of the invented paths, in units of the largest."""

LARGEST_B = 1.9
"""In T, in the magnetic phases."""

SIDEWAYS = 0.3
"""The largest part of an invented path that is across its main direction, and out of step."""


def invented(
    linear: LinearCell, times: Array, shapes: Array, axes: Array, positions: Array
) -> Paths:
    """One for each of `SIZES`.

    Args:
        linear: The cell.
        times: Of the steps.
        shapes: Courses of the flux that the sources suggest, one a row, with a peak of 1.
        axes: For each path, the matrix from a cell's b to the device's.
        positions: Its place.
    """
    model, random, paths = linear.model, np.random.default_rng(0), []
    fill = sum(phase.fraction for phase in model.phases) or 1.0
    for k, (size, frame) in enumerate(zip(SIZES, axes, strict=True)):
        # Flux goes where the cell is soft.
        directions = random.normal(size=(2, len(frame))) @ frame @ linear.softness @ frame.T @ frame
        main, other = (v / (np.linalg.norm(v) + TINY) for v in directions)
        course = shapes[k % len(shapes)]
        late = np.cumsum((course - course.mean()) * np.diff(times, prepend=0))
        sideways = np.outer(late / (largest(late) + TINY), SIDEWAYS * (k % 2) * other)
        b = np.outer(course, main) + sideways
        peak = np.linalg.norm(b, axis=1).max()
        paths.append(b * size * LARGEST_B * fill ** (1 / 2) / (peak + TINY))
    return Paths(times, np.array(paths), positions)


def _features(linear: LinearCell, b: Array) -> Array:
    """Rows that are far apart if their paths are. A path and its negative give the same modes."""
    stiff = np.linalg.inv(linear.softness)
    parts = [b, b @ stiff, np.diff(b, axis=1, prepend=0)]
    rows = np.hstack([part.reshape(len(b), -1) / (np.linalg.norm(part) + TINY) for part in parts])
    # Large fields matter most.
    return np.asarray(rows * np.linalg.norm(rows, axis=1, keepdims=True))


def furthest(linear: LinearCell, paths: Paths, known: Indices, count: int) -> Indices:
    """Those furthest from rest, from the `known` ones and from each other."""
    rows = _features(linear, paths.b.astype(float))
    squares = np.einsum("ij,ij->i", rows, rows)
    gaps, order = squares.copy(), known.tolist()
    for k in range(min(len(known) + count, len(rows))):
        if k == len(order):
            order.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, squares + squares[order[k]] - 2 * np.abs(rows @ rows[order[k]]))
        gaps[order[k]] = -np.inf
    return np.array(order[len(known) :], dtype=np.intp)
