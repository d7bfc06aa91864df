"""One step of a `CoreLaw` at eight points side by side, for the kernels that call it.

Vectors are tuples of three `Lanes`, of which the first `dim` count. `dim` is the length of a tuple,
so the compiler knows it and drops the rest. A part of the law acts on the components that its mask
keeps. A point's state is b, its last change, the step's two losses, each stop, and each relaxation.
"""

from typing import NamedTuple

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.lanes import (
    LANES,
    Lanes,
    any_lane,
    floor,
    gather,
    kernel,
    load,
    maximum,
    minimum,
    part,
    root,
    splat,
    store,
    where,
)

POWERS = (0.5, 1.0, 1.5, 2.0)
"""Of the rate of a stop's slip, in the field that it adds."""

ONSET_WIDTH = 0.1
"""In units of the saturation: the rise of |b| over which a stop with an onset comes into play."""

type Vector = tuple[Lanes, Lanes, Lanes]
type Symmetric = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]  # xx, yy, zz, xy, xz, yz
type Components = tuple[int, ...]


class Tables(NamedTuple):
    """A law's numbers, for a step of one length and b with so many `components`."""

    components: Components
    masks: Array  # of each part
    curves: Array  # of each part: the slope, h and the energy at each node
    grid: float  # between those nodes
    excess: Array  # of each part: c0 and c1
    stops: Array  # k, r and the onset
    slips: Array
    stop_parts: Indices
    lags: Array  # k, and the five weights of the step
    saturation: float
    smoothing: float
    dt: float


@part
def read(array: Array, at: int, dim: Components) -> Vector:
    y = load(array, at + 1) if len(dim) > 1 else splat(0.0)
    return load(array, at), y, load(array, at + 2) if len(dim) > 2 else splat(0.0)


@part
def write(array: Array, at: int, dim: Components, u: Vector) -> None:
    store(array, at, u[0])
    if len(dim) > 1:
        store(array, at + 1, u[1])
    if len(dim) > 2:
        store(array, at + 2, u[2])


@part
def dot(u: Vector, v: Vector, dim: Components) -> Lanes:
    total = u[0] * v[0]
    if len(dim) > 1:
        total += u[1] * v[1]
    if len(dim) > 2:
        total += u[2] * v[2]
    return total


@part
def add(u: Vector, s: Lanes, v: Vector) -> Vector:
    return u[0] + s * v[0], u[1] + s * v[1], u[2] + s * v[2]


@part
def scaled(s: Lanes, u: Vector) -> Vector:
    return s * u[0], s * u[1], s * u[2]


@part
def rows_of(t: Symmetric) -> tuple[Vector, Vector, Vector]:
    return (t[0], t[3], t[4]), (t[3], t[1], t[5]), (t[4], t[5], t[2])


@part
def _mask(masks: Array, index: int) -> Vector:
    return splat(masks[index, 0]), splat(masks[index, 1]), splat(masks[index, 2])


@part
def _masked(mask: Vector, u: Vector) -> Vector:
    return mask[0] * u[0], mask[1] * u[1], mask[2] * u[2]


@part
def _with_diagonal(t: Symmetric, s: Lanes, mask: Vector) -> Symmetric:
    return t[0] + s * mask[0], t[1] + s * mask[1], t[2] + s * mask[2], t[3], t[4], t[5]


@part
def _with_product(t: Symmetric, u: Vector, v: Vector) -> Symmetric:
    """t and the upper half of u vᵀ."""
    x, y, z = t[0] + u[0] * v[0], t[1] + u[1] * v[1], t[2] + u[2] * v[2]
    return x, y, z, t[3] + u[0] * v[1], t[4] + u[0] * v[2], t[5] + u[1] * v[2]


@part
def _faded(u: Vector, fading: Lanes, n: Vector, dim: Components) -> Vector:
    """u, less the share `fading` of its part across the unit vector n."""
    return add(scaled(1.0 - fading, u), fading * dot(n, u, dim), n)


@part
def _faded_tangent(t: Symmetric, fading: Lanes, n: Vector, dim: Components) -> Symmetric:
    """t with `_faded` on both its sides."""
    kept, (x, y, z) = 1.0 - fading, rows_of(t)
    pull = dot(x, n, dim), dot(y, n, dim), dot(z, n, dim)
    v = add(scaled(kept * fading, pull), fading * fading * 0.5 * dot(n, pull, dim), n)
    kept *= kept
    t = kept * t[0], kept * t[1], kept * t[2], kept * t[3], kept * t[4], kept * t[5]
    return _with_product(_with_product(t, n, v), v, n)


@part
def _stiffness(law: Tables, i: int, size: Lanes) -> Lanes:
    """That of a stop at |b| = `size`."""
    k, onset = splat(law.stops[i, 0]), law.stops[i, 2]
    if onset > 0:
        k *= minimum(maximum((size - onset) * (1 / (ONSET_WIDTH * law.saturation)), 0.0), 1.0)
    return k


@part
def _curve_at(law: Tables, index: int, size: Lanes) -> Vector:
    """The slope, h and the energy of a part's reversible curve. NaN and overflow pass through."""
    curves, per_grid = law.curves, 1 / law.grid
    node = floor(minimum(size * per_grid, curves.shape[1] - 2))
    way, at = size - node * law.grid, 3.0 * (node + index * curves.shape[1])
    first, h = gather(curves, at), gather(curves, at + 1.0)
    bend = (gather(curves, at + 3.0) - first) * per_grid
    energy = gather(curves, at + 2.0) + way * (h + way * (0.5 * first + way * bend * (1 / 6)))
    return first + way * bend, h + way * (first + way * bend * 0.5), energy


@part
def _slip_field(
    slips: Array, i: int, b2: Lanes, rate: Lanes, power: Lanes, smoothing: float
) -> tuple[Lanes, Lanes]:
    """What a stop's slip adds to its field, and the slope of that in the slip's rate.

    `power` is the smoothed rate to the power −½.
    """
    half = (0.5 * rate + smoothing) * power * power * power  # the slope of rate × power
    c = slips[i, 0, 0] + slips[i, 0, 1] * b2
    field, slope = c * rate * power, c * half
    if slips.shape[1] > 1:
        c1, c3 = slips[i, 1, 0] + slips[i, 1, 1] * b2, slips[i, 3, 0] + slips[i, 3, 1] * b2
        c2 = slips[i, 2, 0] + slips[i, 2, 1] * b2
        field += rate * (c1 + rate * (c2 * power + c3))
        slope += c1 + rate * (c2 * (power + half) + 2.0 * c3)
    return field, slope


@part
def respond(
    law: Tables, now: Vector, old: Array, before: int, new: Array, after: int
) -> tuple[Vector, Symmetric]:
    """h and ∂h/∂b at b = `now`. The states start at the vectors `before` and `after`.

    With a negative `after` no state is written. The compiler drops what a caller does not use.
    """
    dim, nil, one = law.components, splat(0.0), splat(1.0)
    size, per_dt, last = len(dim), 1 / law.dt, read(old, before, dim)
    change = add(now, splat(-1.0), last)
    # What depends on b itself is taken where the last change points, so the step stays convex.
    middle = add(last, splat(0.5), read(old, before + size, dim))
    middle2 = dot(middle, middle, dim)
    reached = root(middle2) + 1e-30
    n, fullness = scaled(1.0 / reached, middle), middle2 * (1 / law.saturation**2)
    # With |b|⁶ the rotational loss peaks near 0.75 of the saturation, as measured ones do.
    fading = minimum(fullness * fullness * fullness, 1.0)
    drive, drag = _faded(change, fading, n, dim), (nil, nil, nil)
    slope, slipped, viscous, at = (nil, nil, nil, nil, nil, nil), nil, nil, 2 * size + 2

    for i in range(len(law.stops)):
        k, radius = _stiffness(law, i, reached), law.stops[i, 1]
        mask = _mask(law.masks, law.stop_parts[i])
        stop = add(read(old, before + at, dim), one, _masked(mask, drive))
        length2, across, kept = dot(stop, stop, dim), k, stop
        if any_lane(length2 > radius * radius):
            length = root(maximum(length2, radius * radius))
            slip, extra, along = length - radius, nil, nil
            if law.slips.shape[1] and not law.stops[i, 2]:
                rate = slip * per_dt
                smoothed = root(rate + law.smoothing)
                both = 1.0 / (length * smoothed)  # One division serves for two.
                inverse, power = both * smoothed, both * length
                extra, along = _slip_field(law.slips, i, middle2, rate, power, law.smoothing)
            else:
                inverse = 1.0 / length
            slipping = length2 > radius * radius
            across = (k * radius + extra) * inverse
            bend = where(slipping, (along * per_dt - across) * inverse * inverse, 0.0)
            slope = _with_product(slope, scaled(bend, stop), stop)
            slipped, viscous = slipped + k * radius * slip, viscous + extra * slip
            kept = scaled(where(slipping, radius * inverse, 1.0), stop)
        slope, drag = _with_diagonal(slope, across, mask), add(drag, across, stop)
        if after >= 0:
            write(new, after + at, dim, kept)
        at += size

    for j in range(len(law.lags)):
        w, lag = law.lags[j], read(old, before + at, dim)
        lost = w[3] * dot(lag, lag, dim) + w[4] * dot(lag, drive, dim)
        viscous += w[0] * (lost + w[5] * dot(drive, drive, dim))
        lag = add(scaled(splat(w[1]), lag), splat(w[2]), drive)
        drag = add(drag, splat(w[0]), lag)
        slope = _with_diagonal(slope, splat(w[0] * w[2]), (one, one, one))
        if after >= 0:
            write(new, after + at, dim, lag)
        at += size

    for index in range(len(law.masks)):
        if law.excess[index, 0] or law.excess[index, 1]:
            mask = _mask(law.masks, index)
            speed = scaled(splat(per_dt), _masked(mask, drive))
            speed2 = dot(speed, speed, dim)
            smoothed = speed2 + law.smoothing**2
            c = (law.excess[index, 0] + law.excess[index, 1] * middle2) / root(root(smoothed))
            drag, viscous = add(drag, c, speed), viscous + c * speed2 * law.dt
            slope = _with_diagonal(slope, c * per_dt, mask)
            slope = _with_product(slope, scaled(c * (-0.5 * per_dt) / smoothed, speed), speed)

    h, slope = _faded(drag, fading, n, dim), _faded_tangent(slope, fading, n, dim)
    for index in range(len(law.masks)):
        mask = _mask(law.masks, index)
        flux = _masked(mask, now)
        length = root(dot(flux, flux, dim)) + 1e-30
        (along, field, _), inverse = _curve_at(law, index, length), 1.0 / length
        nu = field * inverse
        h, slope = add(h, nu, flux), _with_diagonal(slope, nu, mask)
        slope = _with_product(slope, scaled((along - nu) * inverse * inverse, flux), flux)

    if after >= 0:
        write(new, after, dim, now)
        write(new, after + size, dim, change)
        store(new, after + 2 * size, slipped)
        store(new, after + 2 * size + 1, viscous)
    return h, slope


@part
def stored_energy(law: Tables, state: Array, at: int) -> Lanes:
    """Of the state that starts at a vector."""
    dim, total = law.components, splat(0.0)
    b, at = read(state, at, dim), at + 2 * len(dim) + 2
    reached = root(dot(b, b, dim))
    for index in range(len(law.masks)):
        flux = _masked(_mask(law.masks, index), b)
        total += _curve_at(law, index, root(dot(flux, flux, dim)))[2]
    for i in range(len(law.stops) + len(law.lags)):
        stop, j = read(state, at + i * len(dim), dim), i - len(law.stops)
        k = _stiffness(law, i, reached) if j < 0 else splat(law.lags[j, 0])
        total += 0.5 * k * dot(stop, stop, dim)
    return total


# The same for arrays with one row a point, which pass through `room`: (arrays, columns, LANES).


@kernel
def _take(rows: Array, first: int, room: Array) -> None:
    for k in range(LANES):
        row = min(first + k, len(rows) - 1)
        for column in range(rows.shape[1]):
            room[column, k] = rows[row, column]


@kernel
def _put(room: Array, rows: Array, first: int) -> None:
    for k in range(min(LANES, len(rows) - first)):
        for column in range(rows.shape[1]):
            rows[first + k, column] = room[column, k]


@kernel
def advance_rows(
    law: Tables, b: Array, old: Array, h: Array, new: Array, tangent: Array, room: Array
) -> None:
    """Fill h, the new state and ∂h/∂b."""
    dim, before, after, small = law.components, room[0], room[1], room[2]
    for first in range(0, len(b), LANES):
        _take(b, first, small)
        _take(old, first, before)
        field, t = respond(law, read(small, 0, dim), before, 0, after, 0)
        _put(after, new, first)
        write(small, 0, dim, field)
        _put(small, h, first)
        for j, row in enumerate(rows_of(t)):
            write(small, j * len(dim), dim, row)
        _put(small, tangent, first)


@kernel
def energy_of_rows(law: Tables, state: Array, energy: Array, room: Array) -> None:
    for first in range(0, len(state), LANES):
        _take(state, first, room[0])
        store(room[1], 0, stored_energy(law, room[0], 0))
        _put(room[1], energy, first)
