"""Whole steps of polynomial sheets of a `CoreLaw`, with no Python between law, Newton and tangent.

Eight sheets make a group, which iterates until its own have converged. A state x has shape
(size + dim, cells): each point's b along the sheet, less its uniform part, and then b_M. The laws'
states have shape (groups, points, 2 dim + variables, LANES). Factors are as in `reduced.dense`.
"""

from typing import NamedTuple

from dolfinx_hmm.arrays import TINY, Array
from dolfinx_hmm.fem.line_search import OVERSHOOT, RETREAT
from dolfinx_hmm.lanes import (
    LANES,
    Lanes,
    any_lane,
    kernel,
    lane,
    load,
    magnitude,
    maximum,
    minimum,
    part,
    root,
    splat,
    store,
    where,
)
from dolfinx_hmm.materials.core_kernel import (
    Components,
    Symmetric,
    Tables,
    Vector,
    add,
    dot,
    read,
    respond,
    rows_of,
    scaled,
    stored_energy,
    write,
)
from dolfinx_hmm.meso.stopping import LOST_SLOPE, ROUNDING, STILL_FIELD_SHARE

MOST_EVALUATIONS = 200
"""Of a group in one call, with the cuts of its steps."""

UNBOUNDED = 1e300


class Step(NamedTuple):
    """The residual is  matrix x − load + the laws' part."""

    law: Tables
    weights: Array  # of the points
    uniform: Array  # the points' b for a unit of each component of b_M
    matrix: Array
    load: Array
    states: Array


class Iterate(NamedTuple):
    """What one call leaves for the next."""

    x: Array
    sensitivity: Array  # ∂x/∂b_M, (dim, size + dim, cells)
    steps: Array  # the last one's energy norm in each cell; 0 if there was none


class Room(NamedTuple):
    """One group's vectors, each of shape (rows, LANES)."""

    x: Array
    residual: Array
    step: Array
    sensitivity: Array  # a vector for each unknown


@part
def _along(dim: Components) -> int:
    """The components along a sheet. Its normal is the last axis."""
    return max(len(dim) - 1, 1)


@part
def _add(array: Array, at: int, value: Lanes) -> None:
    store(array, at, load(array, at) + value)


@part
def _product(u: Array, v: Array, count: int) -> Lanes:
    total = splat(0.0)
    for i in range(count):
        total += load(u, i) * load(v, i)
    return total


@part
def _flux(step: Step, p: int, x: Array) -> Vector:
    dim, s = step.law.components, step.uniform
    b, first = read(x, len(step.matrix) - len(dim), dim), p * _along(dim)
    second = s[1] * b[1] + load(x, first + 1) if len(dim) > 2 else s[1] * b[1]
    return s[0] * b[0] + load(x, first), second, s[2] * b[2]


@part
def _add_force(step: Step, p: int, h: Vector, force: Array) -> None:
    dim = step.law.components
    for d in range(len(dim)):
        _add(force, len(step.matrix) - len(dim) + d, step.weights[p] * step.uniform[d] * h[d])
    for d in range(_along(dim)):
        _add(force, p * _along(dim) + d, step.weights[p] * h[d])


@part
def _add_tangent(step: Step, p: int, tangent: Symmetric, matrix: Array, at: int) -> None:
    """To the upper half."""
    dim, n, s, rows = step.law.components, len(step.matrix), step.uniform, rows_of(tangent)
    own, size = p * _along(dim), n - len(dim)
    for d in range(len(dim)):
        for e in range(len(dim)):
            entry = step.weights[p] * rows[d][e]
            if d < _along(dim):
                _add(matrix, at + (own + d) * n + size + e, s[e] * entry)
            if d <= e < _along(dim):
                _add(matrix, at + (own + d) * n + own + e, entry)
            if d <= e:
                _add(matrix, at + (size + d) * n + size + e, s[d] * s[e] * entry)


@part
def _multiply(matrix: Array, x: Array, out: Array) -> None:
    """Add the product of a symmetric matrix, by columns, so that no sum waits for another."""
    for j in range(len(matrix)):
        value, column = load(x, j), matrix[j]
        for i in range(len(matrix)):
            _add(out, i, column[i] * value)


@part
def _start(iterate: Iterate, b: Array, g: int, dim: Components, x: Array) -> None:
    """Take a group's iterate, moved linearly to its b_M."""
    n, groups = len(iterate.x), len(b) // LANES
    size = n - len(dim)
    for i in range(size):
        store(x, i, load(iterate.x, i * groups + g))
    for d in range(len(dim)):
        for k in range(LANES):
            x[size + d, k] = b[g * LANES + k, d]
        gap = load(x, size + d) - load(iterate.x, (size + d) * groups + g)
        for i in range(size):
            _add(x, i, gap * load(iterate.sensitivity, (d * n + i) * groups + g))


@part
def _linearize(step: Step, g: int, room: Room, matrix: Array, at: int) -> Lanes:
    """Fill the residual and the Jacobian. Returns ∫ h·b."""
    (groups, points, length, _), dim = step.states.shape, step.law.components
    n, field = len(step.matrix), splat(0.0)
    for i in range(n):
        store(room.residual, i, 0.0 - load(step.load, i * groups + g))
        row = step.matrix[i]
        for j in range(i, n):
            store(matrix, at + i * n + j, splat(row[j]))
    _multiply(step.matrix, room.x, room.residual)
    for p in range(points):
        b, old = _flux(step, p, room.x), (g * points + p) * length + 2 * len(dim)
        h, tangent = respond(step.law, b, step.states, old, step.states, -1)
        _add_force(step, p, h, room.residual)
        _add_tangent(step, p, tangent, matrix, at)
        field += step.weights[p] * magnitude(dot(h, b, dim))
    return field


@part
def _newton_step(factor: Array, at: int, dim: Components, room: Room) -> Lanes:
    """Fill the step and the sensitivity, and return the step's squared norm.

    The residual's last entries become the h_M that it leads to.
    """
    n, decrement = factor.shape[1], splat(0.0)
    size = n - len(dim)
    for k in range(size):
        row, pushed = at + k * n, load(room.residual, k)
        inverse = 1.0 / load(factor, row + k)
        store(factor, row + k, inverse)
        decrement += pushed * pushed * inverse
        for i in range(k + 1, n):
            lower = load(factor, row + i) * inverse
            store(factor, at + i * n + k, lower)
            store(room.residual, i, load(room.residual, i) - lower * pushed)
            for j in range(i, n):
                slot = at + i * n + j
                store(factor, slot, load(factor, slot) - lower * load(factor, row + j))
    for i in range(size - 1, -1, -1):
        row = at + i * n
        total, slopes = load(room.residual, i), read(factor, row + size, dim)
        for k in range(size - 1, i, -1):
            upper = load(factor, row + k)
            total += upper * load(room.step, k)
            slopes = add(slopes, upper, read(room.sensitivity, k * len(dim), dim))
        scale = 0.0 - load(factor, row + i)
        store(room.step, i, scale * total)
        write(room.sensitivity, i * len(dim), dim, scaled(scale, slopes))
    return magnitude(decrement)


@part
def _finish(
    factor: Array, slot: int, g: int, room: Room, iterate: Iterate, h: Array, tangent: Array
) -> None:
    (n, cells), dim = iterate.x.shape, h.shape[1]
    groups, size = cells // LANES, n - dim
    for i in range(n):
        store(iterate.x, i * groups + g, load(room.x, i))
    for d in range(dim):
        for i in range(size):
            slope = load(room.sensitivity, i * dim + d)
            store(iterate.sensitivity, (d * n + i) * groups + g, slope)
        for k in range(LANES):
            h[g * LANES + k, d] = room.residual[size + d, k]
        for e in range(d, dim):
            entry = load(factor, (slot * n + size + d) * n + size + e)
            store(factor, (slot * n + size + e) * n + size + d, entry)
            for k in range(LANES):
                tangent[g * LANES + k, d, e] = tangent[g * LANES + k, e, d] = lane(entry, k)


@kernel
def solve(
    step: Step,
    b: Array,
    goal: float,
    iterations: int,
    scale: float,
    iterate: Iterate,
    factor: Array,
    room: Room,
    answer: tuple[Array, Array, Array],
) -> None:
    """Newton's method with a line search, from the iterate. Fills h_M, its tangent and the error.

    Errors are as in `StoppingRule`, and are measured against at least the energy `scale`. `factor`
    has room for one group, or for all.
    """
    dim, n = step.law.components, len(step.matrix)
    size = n - len(dim)
    for g in range(len(step.states)):
        slot, taken = min(g, len(factor) - 1), 0
        _start(iterate, b, g, dim, room.x)
        previous, descent, error = load(iterate.steps, g), splat(UNBOUNDED), splat(UNBOUNDED)
        for _ in range(MOST_EVALUATIONS):
            field = _linearize(step, g, room, factor, slot * n * n)
            rise = _product(room.residual, room.step, size if taken else 0)
            beyond = rise > OVERSHOOT * descent
            if any_lane(beyond):
                cut = minimum(maximum(descent / (descent + rise), RETREAT[0]), RETREAT[1])
                cut = where(beyond, cut, 1.0)
                for i in range(size):
                    _add(room.x, i, (cut - 1.0) * load(room.step, i))
                    store(room.step, i, cut * load(room.step, i))
                descent, previous = descent * cut, where(beyond, 0.0, previous)
                continue
            decrement, taken = _newton_step(factor, slot * n * n, dim, room), taken + 1
            for i in range(size):
                _add(room.x, i, load(room.step, i))
            length, against = root(decrement), maximum(STILL_FIELD_SHARE * field, scale + TINY)
            error = length * minimum(length / previous, 1.0) / root(against)
            error = where(ROUNDING * field > decrement, 0.0, error)
            previous = length
            descent = where(decrement > LOST_SLOPE * against, decrement, UNBOUNDED)
            if taken == iterations or not any_lane(error > goal):
                break
        else:
            error = where(error > goal, UNBOUNDED, error)
        store(iterate.steps, g, previous)
        store(answer[2], g, error)
        _finish(factor, slot, g, room, iterate, answer[0], answer[1])


@kernel
def commit(
    step: Step, b: Array, iterate: Iterate, room: Room, new: Array, force: Array, totals: Array
) -> None:
    """Move the iterate linearly to b. Fill the laws' `new` states and their part of the `force`.

    `totals` has rows of their energy, hysteresis and excess loss in the step, and largest |b|.
    """
    (groups, points, length, _), dim = step.states.shape, step.law.components
    for g in range(groups):
        _start(iterate, b, g, dim, room.x)
        for i in range(len(force)):
            store(iterate.x, i * groups + g, load(room.x, i))
            store(room.residual, i, splat(0.0))
        energy = slipped = viscous = peak = splat(0.0)
        for p in range(points):
            at, flux, weight = (g * points + p) * length, _flux(step, p, room.x), step.weights[p]
            own = at + 2 * len(dim)
            h = respond(step.law, flux, step.states, own, new, own)[0]
            write(new, at, dim, flux)
            write(new, at + len(dim), dim, h)
            _add_force(step, p, h, room.residual)
            energy += weight * stored_energy(step.law, new, own)
            slipped += weight * load(new, own + 2 * len(dim))
            viscous += weight * load(new, own + 2 * len(dim) + 1)
            peak = maximum(dot(flux, flux, dim), peak)
        for row, value in enumerate((energy, slipped, viscous, root(peak))):
            store(totals, row * groups + g, value)
        for i in range(len(force)):
            store(force, i * groups + g, load(room.residual, i))
