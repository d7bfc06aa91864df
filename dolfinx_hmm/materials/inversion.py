"""The hysteresis models as b(u), and Newton's method for the field u that gives a wanted b.

Each point takes its own number of iterations and branches, which NumPy does badly, so this is
compiled. Vectors are tuples of three numbers, and matrices tuples of three rows.
"""

import math

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.materials.law import MU0
from dolfinx_hmm.system.caches import cached_njit

ENERGY_BASED, JILES_ATHERTON = 0, 1
_ZERO = (0.0, 0.0, 0.0)
_compiled = cached_njit(nogil=True, error_model="numpy")


type Vector = tuple[float, float, float]


@_compiled
def add(u: Vector, s: float, v: Vector) -> Vector:
    return u[0] + s * v[0], u[1] + s * v[1], u[2] + s * v[2]


@_compiled
def dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@_compiled
def _cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@_compiled
def _polar(u: Vector) -> tuple[float, Vector]:
    size = math.sqrt(dot(u, u)) + 1e-30
    return size, add(_ZERO, 1 / size, u)


@_compiled
def _row(array: Array, i: int) -> Vector:
    return array[i, 0], array[i, 1], array[i, 2]


@_compiled
def _set_row(array: Array, i: int, u: Vector) -> None:
    array[i, 0], array[i, 1], array[i, 2] = u


@_compiled
def _energy_based(
    p: Array, old: Array, h: Vector, new: Array, slope: Array, derive: bool
) -> Vector:
    """b. Row j of `slope` becomes ∂b/∂h_j."""
    cells, b = len(old) - 1, add(_ZERO, MU0, h)
    for j in range(3):
        _set_row(slope, j, (MU0 * (j == 0), MU0 * (j == 1), MU0 * (j == 2)))
    for i in range(1, cells + 1):
        pinning = p[cells + i]
        distance, n = _polar(add(h, -1.0, _row(old, i)))
        # At the start of a step a sliding cell is on the threshold. Expect it to slide on.
        sliding = distance >= pinning * (1 - 1e-9)
        field = add(h, -pinning, n) if sliding else _row(old, i)
        _set_row(new, i, field)
        size, m = _polar(field)
        saturation = math.tanh(size / p[0])
        b = add(b, p[i] * saturation, m)
        if derive and sliding:
            across, along = p[i] * saturation / size, p[i] * (1 - saturation**2) / p[0]
            for j in range(3):
                unit = (1.0 * (j == 0), 1.0 * (j == 1), 1.0 * (j == 2))
                moved = add(unit, -pinning / distance, add(unit, -n[j], n))
                change = add(_row(slope, j), across, moved)
                _set_row(slope, j, add(change, (along - across) * dot(m, moved), m))
    return b


@_compiled
def _anhysteretic(p: Array, field: Vector) -> Vector:
    size, direction = _polar(field)
    x = size / p[1]
    series = x / 3 * (1 - x * x / 15 * (1 - 2 * x * x / 21 * (1 - x * x / 10)))
    return add(_ZERO, p[0] * (series if x < 0.05 else 1 / math.tanh(x) - 1 / x), direction)


@_compiled
def _magnetization(p: Array, old: Array, effective: Vector) -> tuple[Vector, Vector]:
    """Jiles-Atherton's M and M_irr. The lag M_an − M_irr decays exactly in each of 4 substeps."""
    start = _row(old, 0)
    stride, before = add(_ZERO, 0.25, add(effective, -1.0, start)), _anhysteretic(p, start)
    lag = add(before, -1.0, _row(old, 1))
    for k in range(1, 5):
        after = _anhysteretic(p, add(start, 1.0 * k, stride))
        size, n = _polar(add(lag, 1.0, add(after, -1.0, before)))
        carried, decay = dot(n, lag), max(dot(n, stride), 0.0) / p[2] + 1e-30
        if carried < 0:  # The lag changes sign, and decays only from then on.
            decay *= size / (size - carried)
        carried = min(max(carried, 0.0), size)
        size = carried * math.exp(-decay) - (size - carried) * math.expm1(-decay) / decay
        lag, before = add(_ZERO, size, n), after
    return add(before, p[3] - 1, lag), add(before, -1.0, lag)


@_compiled
def _jiles_atherton(
    p: Array, old: Array, u: Vector, new: Array, slope: Array, derive: int
) -> Vector:
    """b from the effective field u; and the first `derive` rows of `slope`, by differences."""
    m, irreversible = _magnetization(p, old, u)
    _set_row(new, 1, irreversible)
    for j in range(3):
        unit = (1.0 * (j == 0), 1.0 * (j == 1), 1.0 * (j == 2))
        change = _ZERO
        if j < derive:
            # Onwards, so that the difference does not straddle the reversal at the step's start.
            step = math.copysign(1e-6 * (p[1] + _polar(u)[0]), u[j] - old[0, j])
            moved = _magnetization(p, old, add(u, step, unit))[0]
            change = add(_ZERO, 1 / step, add(moved, -1.0, m))
        _set_row(slope, j, add(_ZERO, MU0, add(unit, 1 - p[4], change)))
    return add(_ZERO, MU0, add(u, 1 - p[4], m))


@_compiled
def _flux(
    model: int, p: Array, old: Array, u: Vector, new: Array, slope: Array, derive: int
) -> Vector:
    _set_row(new, 0, u)
    if model == ENERGY_BASED:
        return _energy_based(p, old, u, new, slope, derive > 0)
    return _jiles_atherton(p, old, u, new, slope, derive)


@_compiled
def _solve(slope: Array, rhs: Vector) -> Vector:
    """The change of u that changes b by `rhs`, by Cramer's rule."""
    x, y, z = _row(slope, 0), _row(slope, 1), _row(slope, 2)
    scaled = add(_ZERO, 1 / dot(x, _cross(y, z)), rhs)
    return dot(scaled, _cross(y, z)), dot(scaled, _cross(z, x)), dot(scaled, _cross(x, y))


@_compiled
def invert(
    model: int, parameters: Array, b: Array, state: Array, start: Array
) -> tuple[Array, Array, Array]:
    """h, the new state and ∂h/∂b, with one row a point. h is NaN where Newton's method fails."""
    count, vectors, dim = state.shape
    h, states, tangent = np.empty_like(b), np.empty_like(state), np.empty((count, dim, dim))
    old, new = np.zeros((vectors, 3)), np.zeros((vectors, 3))
    slope, given = np.zeros((3, 3)), np.zeros((2, 3))
    for point in range(count):
        p = parameters[point]
        for d in range(dim):
            given[0, d], given[1, d] = b[point, d], start[point, d]
            for i in range(vectors):
                old[i, d] = state[point, i, d]
        wanted, u = _row(given, 0), _row(given, 1)
        scale = _polar(wanted)[0] + 1e-3
        miss = add(_flux(model, p, old, u, new, slope, dim), -1.0, wanted)
        for _ in range(60):
            if not _polar(miss)[0] > 1e-13 * scale:
                break
            # b(u) rises along the step, so bisection finds where the step should end.
            step = add(_ZERO, -1.0, _solve(slope, miss))
            descent, low, high, length = -dot(miss, step), 0.0, 1.0, 1.0
            for _ in range(50):
                trial = add(u, length, step)
                miss = add(_flux(model, p, old, trial, new, slope, dim), -1.0, wanted)
                rise = dot(miss, step)
                if abs(rise) <= 0.5 * descent or (rise <= 0 and length == 1) or descent <= 0:
                    break
                low, high = (length, high) if rise < 0 else (low, length)
                length = (low + high) / 2
            u = trial
        # In Jiles-Atherton's model h = u − α M, and b / μ0 = u + (1 − α) M.
        share = p[4] / (1 - p[4]) if model == JILES_ATHERTON else 0.0
        failed = 0.0 if _polar(miss)[0] <= 1e-9 * scale else np.nan
        for j in range(dim):
            h[point, j] = u[j] - share * (wanted[j] / MU0 - u[j]) + failed
            column = _solve(slope, (1.0 * (j == 0), 1.0 * (j == 1), 1.0 * (j == 2)))
            for i in range(dim):
                tangent[point, i, j] = (1 + share) * column[i] - share / MU0 * (i == j)
            for i in range(vectors):
                states[point, i, j] = new[i, j]
    return h, states, tangent
