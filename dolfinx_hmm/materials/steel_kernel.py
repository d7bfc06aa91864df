"""One step of `Steel` at many points. Each point has its own branches, so this is compiled.

Vectors are tuples of three numbers. A part of the law acts on the components that its mask keeps.
A point's state is b, its last change, the step's two losses, and then each stop.
"""

import math

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.materials.vectors import Vector, add, compiled, dot

GRID = 1 / 256
"""In T, between the nodes of a reversible curve. Its slope is linear between them."""

FADING_ORDER = 6
"""The rotational loss falls as 1 − (|b| / saturation) to this power, so it peaks near 0.75 of the
saturation, as measured ones do."""

ONSET_WIDTH = 0.1
"""In units of the saturation: the rise of |b| over which a stop with an onset comes into play."""

type Symmetric = tuple[float, float, float, float, float, float]  # xx, yy, zz, xy, xz, yz


@compiled
def _read(row: Array, at: int, dim: int) -> Vector:
    return row[at], row[at + 1] if dim > 1 else 0.0, row[at + 2] if dim > 2 else 0.0


@compiled
def _write(row: Array, at: int, dim: int, u: Vector) -> None:
    row[at] = u[0]
    if dim > 1:
        row[at + 1] = u[1]
    if dim > 2:
        row[at + 2] = u[2]


@compiled
def _masked(mask: Vector, u: Vector) -> Vector:
    return mask[0] * u[0], mask[1] * u[1], mask[2] * u[2]


@compiled
def _plus(t: Symmetric, even: float, mask: Vector, along: float, u: Vector) -> Symmetric:
    """t + even diag(mask) + along u uᵀ."""
    x, y, z = along * u[0], along * u[1], along * u[2]
    return (
        t[0] + even * mask[0] + x * u[0],
        t[1] + even * mask[1] + y * u[1],
        t[2] + even * mask[2] + z * u[2],
        t[3] + x * u[1],
        t[4] + x * u[2],
        t[5] + y * u[2],
    )


@compiled
def _times(t: Symmetric, u: Vector) -> Vector:
    return dot((t[0], t[3], t[4]), u), dot((t[3], t[1], t[5]), u), dot((t[4], t[5], t[2]), u)


@compiled
def _faded(u: Vector, fading: float, n: Vector) -> Vector:
    """u, less the share `fading` of its part across the unit vector n."""
    return add(u, -fading, add(u, -dot(n, u), n))


@compiled
def stiffness(stops: Array, i: int, size: float, saturation: float) -> float:
    """That of a stop at |b| = `size`."""
    k, onset = stops[i, 0], stops[i, 2]
    return k * min(max((size - onset) / (ONSET_WIDTH * saturation), 0.0), 1.0) if onset > 0 else k


@compiled
def curve_at(curves: Array, part: int, size: float) -> Vector:
    """The slope, h and the energy of a part's reversible curve. NaN and overflow pass through."""
    last = curves.shape[1] - 2
    node = int(size / GRID) if size < last * GRID else last
    way, first = size - node * GRID, curves[part, node, 0]
    bend, h = (curves[part, node + 1, 0] - first) / GRID, curves[part, node, 1]
    energy = curves[part, node, 2] + way * (h + way * (first / 2 + way * bend / 6))
    return first + way * bend, h + way * (first + way * bend / 2), energy


@compiled
def advance(
    masks: Array,
    curves: Array,
    excess: Array,
    stops: Array,
    stop_parts: Indices,
    saturation: float,
    smoothing: float,
    components: tuple[int, ...],
    b: Array,
    old: Array,
    dt: float,
    h: Array,
    new: Array,
    tangent: Array,
) -> None:
    """Fill h, the new state and ∂h/∂b, one row a point. Rows of `stops` are (k, r, onset)."""
    dim, zero = len(components), (0.0, 0.0, 0.0)  # A tuple's length is known to the compiler.
    for point in range(len(b)):
        before, after = old[point], new[point]
        now, last = _read(b[point], 0, dim), _read(before, 0, dim)
        change = add(now, -1.0, last)
        # What depends on b itself is taken where the last change points, so the step stays convex.
        middle = add(last, 0.5, _read(before, dim, dim))
        middle2 = dot(middle, middle)
        reached = math.sqrt(middle2) + 1e-30
        n = add(zero, 1 / reached, middle)
        fading = min((middle2 / saturation**2) ** (FADING_ORDER // 2), 1.0)
        drive, drag = _faded(change, fading, n), zero
        slope = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        slipped = viscous = 0.0

        for i in range(len(stops)):
            mask, at = _read(masks[stop_parts[i]], 0, 3), (2 + i) * dim + 2
            k, radius = stiffness(stops, i, reached, saturation), stops[i, 1]
            stop = add(_read(before, at, dim), 1.0, _masked(mask, drive))
            size2 = dot(stop, stop)
            if size2 > radius * radius:
                size = math.sqrt(size2)
                share = radius / size
                slope = _plus(slope, k * share, mask, -k * share / size2, stop)
                stop, slipped = add(zero, share, stop), slipped + k * radius * (size - radius)
            else:
                slope = _plus(slope, k, mask, 0.0, zero)
            _write(after, at, dim, stop)
            drag = add(drag, k, stop)

        field, whole = zero, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        for part in range(len(masks)):
            mask = _read(masks[part], 0, 3)
            rate = add(zero, 1 / dt, _masked(mask, drive))
            rate2 = dot(rate, rate)
            smoothed = rate2 + smoothing**2
            c = (excess[part, 0] + excess[part, 1] * middle2) / math.sqrt(math.sqrt(smoothed))
            drag, viscous = add(drag, c, rate), viscous + c * rate2 * dt
            slope = _plus(slope, c / dt, mask, -c / dt / (2 * smoothed), rate)

            flux = _masked(mask, now)
            size = math.sqrt(dot(flux, flux)) + 1e-30
            along, magnitude, _ = curve_at(curves, part, size)
            nu = magnitude / size
            field = add(field, nu, flux)
            whole = _plus(whole, nu, mask, (along - nu) / size**2, flux)

        _write(h[point], 0, dim, add(field, 1.0, _faded(drag, fading, n)))
        _write(after, 0, dim, now)
        _write(after, dim, dim, change)
        after[2 * dim], after[2 * dim + 1] = slipped, viscous
        for j in range(dim):
            unit = (1.0 * (j == 0), 1.0 * (j == 1), 1.0 * (j == 2))
            column = _faded(_times(slope, _faded(unit, fading, n)), fading, n)
            _write(tangent[point, j], 0, dim, add(column, 1.0, _times(whole, unit)))


@compiled
def stored_energy(
    masks: Array, curves: Array, stops: Array, saturation: float, dim: int, state: Array, out: Array
) -> None:
    """For states with one row a point."""
    for point in range(len(state)):
        row, total = state[point], 0.0
        reached = math.sqrt(dot(_read(row, 0, dim), _read(row, 0, dim)))
        for part in range(len(masks)):
            flux = _masked(_read(masks[part], 0, 3), _read(row, 0, dim))
            total += curve_at(curves, part, math.sqrt(dot(flux, flux)))[2]
        for i in range(len(stops)):
            stop = _read(row, (2 + i) * dim + 2, dim)
            total += stiffness(stops, i, reached, saturation) * dot(stop, stop) / 2
        out[point] = total
