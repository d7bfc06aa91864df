"""A few numbers that change when a law does. A law can be any code, so it is run, not read.

Checkpoints store these numbers, so no function here may change its result. Add another.
"""

import contextlib

import numpy as np

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.materials.law import Law
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.materials.points import MaterialPoints, guarded

PEAKS = (1e-3, 0.1, 0.8, 1.4, 1.9, 3.0)
"""In tesla. Each has its own paths, as a law may refuse flux densities that a run never reaches."""

PATHS = 24
"""For each peak: loops of different sizes, shapes and directions."""


def moments(numbers: Indices, values: np.ndarray) -> Array:
    """Sums of the rows, with weights that depend on their numbers."""
    return np.asarray((2 + np.sin(np.outer([1.0, 2.0], numbers))) @ values)


def digest(values: np.ndarray, numbers: Indices | None = None) -> Array:
    """The moments of all entries, then their size, against which rounding is measured.

    With the rows' global `numbers`, the ranks' digests add up to that of the whole.
    """
    rows = np.arange(len(values)) if numbers is None else numbers.astype(np.int64)
    width = int(np.prod(values.shape[1:]))
    entries = (rows[:, None] * width + np.arange(width)).ravel()
    return np.append(moments(entries, values.ravel()), np.abs(values).sum())


def _tamed(values: Array) -> Array:
    """So that deep saturation does not drown the rest."""
    return np.asarray(np.arcsinh(np.nan_to_num(values)))


def slow_response(material: Material, x: Array, dim: int) -> list[Array]:
    """The conductivity, h along a path that goes up, back and round, and h along a ray."""
    law = MaterialPoints(guarded(material.law.at, x), (len(x), dim))
    fields = [material.conductivity]
    for b in ([0.4, 0.3, 0.2], [1.2, 0.5, 0.4], [-0.3, 0.6, 0.1]):
        with np.errstate(all="ignore"):
            fields.append(np.nan_to_num(law.update(np.tile(b[:dim], (len(x), 1)))))
            law.commit()
    ray = np.linspace(0, 3, 301)[:, None, None] * np.eye(dim)[0] + np.zeros((len(x), 1))
    # A user's law may refuse flux densities that the run never reaches.
    with contextlib.suppress(InputError), np.errstate(all="ignore"):
        h = MaterialPoints(law.law, ray.shape).update(ray)[..., 0]
        fields.append(moments(np.arange(len(h)), _tamed(h)))
    return fields


def _loops(steps: int, dim: int) -> Array:
    """Paths within the unit ball, shape (steps, PATHS, dim)."""
    turn = np.arange(1, PATHS * dim + 1).reshape(PATHS, dim) * (np.sqrt(5) - 1) / 2 % 1
    b = np.sin(np.arange(1, steps + 1)[:, None, None] * (0.4 + turn) + 40 * turn)
    sizes = np.linspace(0.3, 1, PATHS) / np.linalg.norm(b, axis=-1).max(axis=0)
    return np.asarray(b * sizes[:, None])


def timed_response(law: Law, x: Array, dim: int, step: float, end: float) -> list[Array]:
    """h, energy and loss along loops: in a run's steps, in divided ones, and over its length."""
    local, found = guarded(law.at, x), []
    durations = [step] * 8 + [step / 16] * 2 + [end / 4] * 4
    for peak in PEAKS:
        points, fields, energies = MaterialPoints(local, (PATHS, len(x), dim)), [], []
        with contextlib.suppress(InputError), np.errstate(all="ignore"):
            for b, dt in zip(peak * _loops(len(durations), dim), durations, strict=True):
                fields.append(_tamed(points.update(np.repeat(b[:, None], len(x), axis=1), dt)))
                energies.append(_tamed(np.array(np.broadcast_arrays(*points.commit()))))
        found += [digest(np.array(fields)), digest(np.array(energies))]
    return found


def local_response(law: Law, x: Array, numbers: Indices, dim: int, step: float) -> Array:
    """The digest of h at all these positions, if the law varies from place to place."""
    found = np.zeros(3)
    if len(x) and (local := guarded(law.at, x)) is not law:
        points = MaterialPoints(local, (len(x), dim))
        with contextlib.suppress(InputError), np.errstate(all="ignore"):
            for b in ([0.4, 0.3, 0.2], [-0.9, 0.6, 0.4]):
                found += digest(_tamed(points.update(np.tile(b[:dim], (len(x), 1)), step)), numbers)
                points.commit()
    return found
