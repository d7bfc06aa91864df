"""One step of a `CoreLaw` at many points. Each point has its own branches, so this is compiled.

Vectors are tuples of three numbers. A part of the law acts on the components that its mask keeps.
A point's state is b, its last change, the step's two losses, each stop, and each relaxation.
"""

import math

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.materials.vectors import Vector, add, compiled, dot, inlined

POWERS = (0.5, 1.0, 1.5, 2.0)
"""Of the rate of a stop's slip, in the field that it adds."""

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


@inlined
def stiffness(stops: Array, i: int, size: float, saturation: float) -> float:
    """That of a stop at |b| = `size`."""
    k, onset = stops[i, 0], stops[i, 2]
    return k * min(max((size - onset) / (ONSET_WIDTH * saturation), 0.0), 1.0) if onset > 0 else k


@inlined
def curve_at(curves: Array, grid: float, part: int, size: float) -> Vector:
    """The slope, h and the energy of a part's reversible curve. NaN and overflow pass through."""
    last = curves.shape[1] - 2
    node = int(size / grid) if size < last * grid else last
    way, first = size - node * grid, curves[part, node, 0]
    bend, h = (curves[part, node + 1, 0] - first) / grid, curves[part, node, 1]
    energy = curves[part, node, 2] + way * (h + way * (first / 2 + way * bend / 6))
    return first + way * bend, h + way * (first + way * bend / 2), energy


@inlined
def _slip_field(
    slips: Array, i: int, b2: float, rate: float, smoothing: float
) -> tuple[float, float]:
    """What a stop's slip adds to its field, and the slope of that in the slip's rate."""
    root = 1 / math.sqrt(rate + smoothing)
    half = (rate / 2 + smoothing) * root * root * root  # the slope of rate × root
    c = slips[i, 0, 0] + slips[i, 0, 1] * b2
    field, slope = c * rate * root, c * half
    if slips.shape[1] > 1:
        c1, c3 = slips[i, 1, 0] + slips[i, 1, 1] * b2, slips[i, 3, 0] + slips[i, 3, 1] * b2
        c2 = slips[i, 2, 0] + slips[i, 2, 1] * b2
        field += rate * (c1 + rate * (c2 * root + c3))
        slope += c1 + rate * (c2 * (root + half) + 2 * c3)
    return field, slope


@compiled
def relaxation_weights(x: float) -> tuple[float, float, float, float, float]:
    """Over a step of x time constants, in which b changes evenly by d.

    A lag s becomes w0 s + w1 d, and dissipates k (w2 s² + w3 s d + w4 d²).
    """
    gone = -math.expm1(-x)
    follows = gone / x
    of_change = x / 3 - x * x / 4 if x < 1e-3 else (1 - follows * (1 + gone / 2)) / x
    return 1 - gone, follows, gone * (1 - gone / 2), gone * follows, of_change


@compiled
def advance(
    masks: Array,
    curves: Array,
    grid: float,
    excess: Array,
    stops: Array,
    slips: Array,
    stop_parts: Indices,
    relaxations: Array,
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
    """Fill h, the new state and ∂h/∂b, one row a point.

    Rows of `stops` are (k, r, onset), and those of `relaxations` are k and `relaxation_weights`.
    """
    dim, zero = len(components), (0.0, 0.0, 0.0)  # A tuple's length is known to the compiler.
    ones, per_dt, lags = (1.0, 1.0, 1.0), 1 / dt, (2 + len(stops)) * dim + 2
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
        slipped = viscous = even = 0.0

        for i in range(len(stops)):
            at, k, radius = (2 + i) * dim + 2, stiffness(stops, i, reached, saturation), stops[i, 1]
            mask = _read(masks[stop_parts[i]], 0, 3) if stop_parts[i] else ones
            stop = add(_read(before, at, dim), 1.0, _masked(mask, drive))
            size2 = dot(stop, stop)
            if size2 > radius * radius:
                size = math.sqrt(size2)
                slip, inverse, extra, along = size - radius, 1 / size, 0.0, 0.0
                if slips.shape[1] and not stops[i, 2]:
                    extra, along = _slip_field(slips, i, middle2, slip * per_dt, smoothing)
                across = (k * radius + extra) * inverse
                slope = _plus(slope, across, mask, (along * per_dt - across) * inverse**2, stop)
                drag = add(drag, across, stop)
                slipped, viscous = slipped + k * radius * slip, viscous + extra * slip
                stop = add(zero, radius * inverse, stop)
            else:
                slope, drag = _plus(slope, k, mask, 0.0, zero), add(drag, k, stop)
            _write(after, at, dim, stop)

        for j in range(len(relaxations)):
            weights, lag = relaxations[j], _read(before, lags + j * dim, dim)
            lost = weights[3] * dot(lag, lag) + weights[4] * dot(lag, drive)
            viscous += weights[0] * (lost + weights[5] * dot(drive, drive))
            lag = add(add(zero, weights[1], lag), weights[2], drive)
            drag, even = add(drag, weights[0], lag), even + weights[0] * weights[2]
            _write(after, lags + j * dim, dim, lag)
        slope = _plus(slope, even, ones, 0.0, zero)

        field, whole = zero, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        for part in range(len(masks)):
            mask = _read(masks[part], 0, 3)
            c = excess[part, 0] + excess[part, 1] * middle2
            if c > 0:
                rate = add(zero, per_dt, _masked(mask, drive))
                rate2 = dot(rate, rate)
                smoothed = rate2 + smoothing**2
                c /= math.sqrt(math.sqrt(smoothed))
                drag, viscous = add(drag, c, rate), viscous + c * rate2 * dt
                slope = _plus(slope, c * per_dt, mask, -c * per_dt / (2 * smoothed), rate)

            flux = _masked(mask, now)
            size = math.sqrt(dot(flux, flux)) + 1e-30
            along, magnitude, _ = curve_at(curves, grid, part, size)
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
    masks: Array,
    curves: Array,
    grid: float,
    stops: Array,
    relaxations: Array,
    saturation: float,
    dim: int,
    state: Array,
    out: Array,
) -> None:
    """For states with one row a point. Rows of `relaxations` are (τ, k)."""
    for point in range(len(state)):
        row, total = state[point], 0.0
        reached = math.sqrt(dot(_read(row, 0, dim), _read(row, 0, dim)))
        for part in range(len(masks)):
            flux = _masked(_read(masks[part], 0, 3), _read(row, 0, dim))
            total += curve_at(curves, grid, part, math.sqrt(dot(flux, flux)))[2]
        for i in range(len(stops)):
            stop = _read(row, (2 + i) * dim + 2, dim)
            total += stiffness(stops, i, reached, saturation) * dot(stop, stop) / 2
        for j in range(len(relaxations)):
            lag = _read(row, (2 + len(stops) + j) * dim + 2, dim)
            total += relaxations[j, 1] * dot(lag, lag) / 2
        out[point] = total
