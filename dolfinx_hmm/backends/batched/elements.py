"""Loops over elements and matrix rows, for eight cells at a time.

They hold no element of their own: basis functions and weights come from DOLFINx. Arrays end in
the cells' axis, whose length is a whole number of `groups` of eight.
"""

from typing import NamedTuple

from numba import uintp as unsigned

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.lanes import LANES, inlined, kernel, load, maximum, registers, splat, store


class Elements(NamedTuple):
    """The Gauss points of one phase, in terms of the cell's unknowns."""

    dofs: Indices  # (points, dofs)
    curl: Array  # (points, dim, dofs)
    weights: Array  # (points,)
    slots: Indices  # (elements, dofs + dim, dofs + dim): places in the Jacobian, b_M last
    # The length of a tuple is part of its type, so these two are constants to the compiler.
    dim: tuple[int, ...]
    size: tuple[int, ...]


@inlined
def _flux(phase: Elements, x: Array, q: int, groups: int, g: int, b: Array) -> None:
    dim = len(phase.dim)
    for d in range(dim):
        store(b, d, load(x, (len(x) - dim + d) * groups + g))
    for i in range(len(phase.size)):
        a = load(x, phase.dofs[unsigned(q), i] * groups + g)
        for d in range(dim):
            store(b, d, load(b, d) + splat(phase.curl[unsigned(q), d, i]) * a)


@kernel
def flux(phase: Elements, x: Array, squared: bool, out: Array, peak: Array) -> None:
    """b as (dim, points, cells), or b² as (points, cells); and raise `peak` to the largest b²."""
    groups, points, b = x.shape[1] // LANES, len(phase.weights), registers()
    for g in range(groups):
        top = load(peak, g)
        for q in range(points):
            _flux(phase, x, q, groups, g, b)
            b2 = splat(0.0)
            for d in range(len(phase.dim)):
                b2 += load(b, d) * load(b, d)
                if not squared:
                    store(out, (d * points + q) * groups + g, load(b, d))
            if squared:
                store(out, q * groups + g, b2)
            top = maximum(b2, top)
        store(peak, g, top)


@kernel
def add_force(phase: Elements, x: Array, isotropic: bool, law: Array, force: Array) -> None:
    """Add (h, curl v). `law` holds ν if isotropic, else h."""
    groups, points, dim = x.shape[1] // LANES, len(phase.weights), len(phase.dim)
    h, mean = registers(), registers()
    for g in range(groups):
        for d in range(dim):
            store(mean, d, load(force, (len(x) - dim + d) * groups + g))
        for q in range(points):
            weight = splat(phase.weights[unsigned(q)])
            if isotropic:
                _flux(phase, x, q, groups, g, h)
                weight *= load(law, q * groups + g)
            else:
                for d in range(dim):
                    store(h, d, load(law, (d * points + q) * groups + g))
            for d in range(dim):
                store(h, d, load(h, d) * weight)
                store(mean, d, load(mean, d) + load(h, d))
            for i in range(len(phase.size)):
                at = phase.dofs[unsigned(q), i] * groups + g
                total = load(force, at)
                for d in range(dim):
                    total += splat(phase.curl[unsigned(q), d, i]) * load(h, d)
                store(force, at, total)
        for d in range(dim):
            store(force, (len(x) - dim + d) * groups + g, load(mean, d))


@kernel
def add_jacobian(
    phase: Elements,
    x: Array,
    g: int,
    isotropic: bool,
    law: Array,
    slope: Array,
    full: bool,
    values: Array,
) -> None:
    """Add (∂h/∂b curl a, curl v) of group g: one triangle, or both if `full`.

    If isotropic, `law` and `slope` hold ν and dν/d(b²); else `slope` holds ∂h/∂b.
    """
    groups, points = x.shape[1] // LANES, len(phase.weights)
    dim, size, each = len(phase.dim), len(phase.size), points // len(phase.slots)
    b, tangent, column = registers(), registers(), registers()
    for element in range(len(phase.slots)):
        for q in range(element * each, (element + 1) * each):
            weight = splat(phase.weights[unsigned(q)])
            if isotropic:
                _flux(phase, x, q, groups, g, b)
                nu = weight * load(law, q * groups + g)
                along = (weight + weight) * load(slope, q * groups + g)
                for d in range(dim):
                    for e in range(dim):
                        product = along * load(b, d) * load(b, e)
                        store(tangent, d * dim + e, product + nu if d == e else product)
            else:
                for d in range(dim * dim):
                    store(tangent, d, weight * load(slope, (d * points + q) * groups + g))
            for j in range(size + dim):
                for d in range(dim):
                    if j < size:
                        total = splat(0.0)
                        for e in range(dim):
                            curl = splat(phase.curl[unsigned(q), e, j])
                            total += load(tangent, d * dim + e) * curl
                        store(column, d, total)
                    else:
                        store(column, d, load(tangent, d * dim + j - size))
                for i in range(size):
                    if full or i >= j:
                        at = phase.slots[unsigned(element), i, j]
                        total = load(values, at)
                        for d in range(dim):
                            total += splat(phase.curl[unsigned(q), d, i]) * load(column, d)
                        store(values, at, total)
                for d in range(dim):
                    if full or size + d >= j:
                        at = phase.slots[unsigned(element), size + d, j]
                        store(values, at, load(values, at) + load(column, d))


@kernel
def multiply(starts: Indices, columns: Indices, entries: Array, x: Array, out: Array) -> None:
    """out = A x, for a CSR matrix that all cells share."""
    groups = x.shape[1] // LANES
    for g in range(groups):
        for i in range(len(starts) - 1):
            total = splat(0.0)
            for e in range(starts[i], starts[i + 1]):
                total += splat(entries[unsigned(e)]) * load(x, columns[unsigned(e)] * groups + g)
            store(out, i * groups + g, total)


@kernel
def dot(x: Array, y: Array, out: Array) -> None:
    """The dot product of each cell's two vectors."""
    groups = x.shape[1] // LANES
    for g in range(groups):
        total = splat(0.0)
        for i in range(len(x)):
            total += load(x, i * groups + g) * load(y, i * groups + g)
        store(out, g, total)


@kernel
def combine(weights: Array, x0: Array, x1: Array, x2: Array, x3: Array, out: Array) -> None:
    """out = Σ weights[k] xk over the rows of `weights`, which have one entry a cell."""
    groups, terms = out.shape[1] // LANES, len(weights)
    for i in range(len(out)):
        for g in range(groups):
            at = i * groups + g
            total = load(weights, g) * load(x0, at)
            if terms > 1:
                total += load(weights, groups + g) * load(x1, at)
            if terms > 2:
                total += load(weights, 2 * groups + g) * load(x2, at)
            if terms > 3:
                total += load(weights, 3 * groups + g) * load(x3, at)
            store(out, at, total)
