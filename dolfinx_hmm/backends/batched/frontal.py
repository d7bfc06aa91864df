"""Multifrontal factorization and substitution, eight matrices at a time.

A = L Uᵀ with the same diagonal in both. Each triangle is a "side", and the same code computes
either from the other. A symmetric matrix has one side, which makes it Cholesky's method.

Fronts are computed in double precision, and the factor is stored in single. That perturbs the
solve by only √cond(A) × 1e-7, which Newton's next step removes, and halves the memory traffic
that bounds the substitutions.
"""

from numba import uintp as unsigned  # An unsigned index needs no test for wrapping around.

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.backends.batched.symbolic import TILE, Fronts
from dolfinx_hmm.lanes import inlined, kernel, load, prefetch, registers, root, splat, store

AHEAD = 256
"""How many vectors ahead the factor is prefetched: it is larger than the cache."""


@inlined
def _tile(
    out: Array, at: int, out_ld: int, add: bool, panel: Array, i: int, j: int, ld: int, depth: int
) -> None:
    """A tile of `out` minus (rows from i on) × (rows from j on)ᵀ, over `depth` columns."""
    sums = registers()
    for r in range(TILE):
        for c in range(TILE):
            store(sums, r * TILE + c, load(out, at + r * out_ld + c) if add else splat(0.0))
    for p in range(depth):
        for r in range(TILE):
            left = load(panel, i + r * ld + p)
            for c in range(TILE):
                product = left * load(panel, j + c * ld + p)
                store(sums, r * TILE + c, load(sums, r * TILE + c) - product)
    for r in range(TILE):
        for c in range(TILE):
            store(out, at + r * out_ld + c, load(sums, r * TILE + c))


@inlined
def _eliminate(panel: Array, side_size: int, sides: int, k: int, m: int, ld: int) -> None:
    """Factor the k columns of an m-row panel in place. The diagonal gets its inverse."""
    for j0 in range(0, k, TILE):
        for s in range(sides if j0 else 0):
            mine, other = s * side_size, (sides - 1 - s) * side_size
            for i in range(j0, m, TILE):
                row = mine + i * ld
                _tile(panel, row + j0, ld, True, panel, row, other + j0 * ld, ld, j0)
        for j in range(j0, min(j0 + TILE, k)):
            pivot = load(panel, j * ld + j)
            for p in range(j0, j):
                pivot -= load(panel, j * ld + p) * load(panel, (sides - 1) * side_size + j * ld + p)
            # A law that is not monotone may give a negative pivot. Its magnitude still descends.
            inverse = splat(1.0) / root(pivot)
            for s in range(sides):
                mine, other = s * side_size, (sides - 1 - s) * side_size + j * ld
                store(panel, mine + j * ld + j, inverse)
                for row in range(mine + (j + 1) * ld, mine + m * ld, ld):
                    value = load(panel, row + j)
                    if j > j0:
                        value -= load(panel, row + j0) * load(panel, other + j0)
                    if j > j0 + 1:
                        value -= load(panel, row + j0 + 1) * load(panel, other + j0 + 1)
                    if j > j0 + 2:
                        value -= load(panel, row + j0 + 2) * load(panel, other + j0 + 2)
                    store(panel, row + j, value * inverse)


@inlined
def _extend(
    plan: Fronts, f: int, stack: Array, base: int, out: Array, at: int, k: int, ld: int
) -> None:
    """Add the children's updates: to the panel if k > 0, else to the front's own update."""
    pivots = plan.first[f + 1] - plan.first[f]
    for c in range(plan.child_start[f], plan.child_start[f + 1]):
        child = plan.children[c]
        start = plan.row_start[child]
        u = plan.row_start[child + 1] - start
        split = 0
        while split < u and plan.in_parent[start + split] < pivots:
            split += 1
        low, high, shift = (0, split, 0) if k else (split, u, pivots)
        for i in range(low, u):
            source = base + plan.update_at[child] + i * (-(-u // TILE) * TILE)
            row = at + (plan.in_parent[unsigned(start + i)] - shift) * ld - shift
            for j in range(low, min(i + 1, high)):
                target = row + plan.in_parent[unsigned(start + j)]
                store(out, target, load(out, target) + load(stack, source + j))


@kernel
def factorize(
    plan: Fronts,
    source: Indices,
    constant: Array,
    values: Array,
    panel: Array,
    stack: Array,
    factor: Array,
) -> None:
    """Factor `constant + values`, and leave the Schur complement in `panel`.

    Args:
        plan: The symbolic factorization.
        source: For each side and entry, its index in `constant` and `values`.
        constant: The part of the matrix that all lanes share.
        values: The rest. It is left as zeros, while it is in the cache.
        panel: Work space, one row a side.
        stack: Likewise.
        factor: The result, one row a side.
    """
    sides, side_size, last = len(source), panel.shape[1], len(plan.first) - 2
    for f in range(last + 1):
        k, u = plan.first[f + 1] - plan.first[f], plan.row_start[f + 1] - plan.row_start[f]
        ld, update_ld = -(-k // TILE) * TILE, -(-u // TILE) * TILE
        for s in range(sides):
            for i in range(s * side_size, s * side_size + (k + u + TILE - 1) * ld):
                store(panel, i, splat(0.0))
            for e in range(plan.entry_start[f], plan.entry_start[f + 1]):
                slot = unsigned(source[s, unsigned(e)])
                value = load(values, slot) + splat(constant[slot])
                if s == sides - 1:
                    store(values, unsigned(source[0, unsigned(e)]), splat(0.0))
                    store(values, slot, splat(0.0))
                store(panel, s * side_size + plan.entry_at[unsigned(e)], value)
            _extend(plan, f, stack, s * stack.shape[1], panel, s * side_size, k, ld)
        if f == last:
            break
        _eliminate(panel, side_size, sides, k, k + u, ld)
        for s in range(sides):
            mine, other = s * side_size, (sides - 1 - s) * side_size
            update = s * stack.shape[1] + plan.update_at[f]
            for i in range(0, u, TILE):
                for j in range(0, i + 1, TILE):
                    left, right = mine + (k + i) * ld, other + (k + j) * ld
                    at = update + i * update_ld + j
                    _tile(stack, at, update_ld, False, panel, left, right, ld, k)
            _extend(plan, f, stack, s * stack.shape[1], stack, update, 0, update_ld)
            # Column after column, which is how both substitutions read it.
            at = s * factor.shape[1] + plan.factor_at[f]
            for j in range(k):
                for i in range(j, k + u):
                    prefetch(factor, at + i - j + AHEAD)
                    store(factor, at + i - j, load(panel, mine + i * ld + j))
                at += k + u - j


@inlined
def _gather(plan: Fronts, f: int, x: Array, base: int, stride: int, front: Array) -> None:
    k = plan.first[f + 1] - plan.first[f]
    for i in range(k):
        store(front, i, load(x, base + stride * plan.order[unsigned(plan.first[f] + i)]))
    for i in range(plan.row_start[f + 1] - plan.row_start[f]):
        store(front, k + i, load(x, base + stride * plan.rows[unsigned(plan.row_start[f] + i)]))


@kernel
def forward(plan: Fronts, factor: Array, x: Array, front: Array) -> None:
    """x ← L⁻¹ x. The rows that are not eliminated get the condensed right-hand side.

    `factor` has shape (groups, sides, entries, lanes), and x (columns, rows, groups × lanes).
    """
    groups = len(factor)
    for g in range(groups):
        for f in range(len(plan.first) - 2):
            k, u = plan.first[f + 1] - plan.first[f], plan.row_start[f + 1] - plan.row_start[f]
            for column in range(len(x)):
                base = column * x.shape[1] * groups + g
                _gather(plan, f, x, base, groups, front)
                at = g * factor.shape[1] * factor.shape[2] + plan.factor_at[f]
                for j in range(0, k, 2):
                    one, two = at - j, at + k + u - 2 * j - 1
                    y = load(front, j) * load(factor, one + j)
                    store(x, base + groups * plan.order[unsigned(plan.first[f] + j)], y)
                    if j + 1 == k:
                        for i in range(k, k + u):
                            store(front, i, load(front, i) - y * load(factor, one + i))
                        break
                    z = load(front, j + 1) - y * load(factor, one + j + 1)
                    z *= load(factor, two + j + 1)
                    store(x, base + groups * plan.order[unsigned(plan.first[f] + j + 1)], z)
                    for i in range(j + 2, k + u):
                        prefetch(factor, one + 2 * i - j + AHEAD)
                        rest = load(front, i) - y * load(factor, one + i)
                        store(front, i, rest - z * load(factor, two + i))
                    at = two + k + u
                for i in range(u):
                    row = plan.rows[unsigned(plan.row_start[f] + i)]
                    store(x, base + groups * row, load(front, k + i))


@kernel
def backward(plan: Fronts, factor: Array, x: Array, front: Array) -> None:
    """x ← U⁻ᵀ x, for given values in the rows that are not eliminated."""
    groups, sides = factor.shape[:2]
    for g in range(groups):
        for f in range(len(plan.first) - 3, -1, -1):
            k, u = plan.first[f + 1] - plan.first[f], plan.row_start[f + 1] - plan.row_start[f]
            m = k + u
            for column in range(len(x)):
                base = column * x.shape[1] * groups + g
                _gather(plan, f, x, base, groups, front)
                end = ((g + 1) * sides - 1) * factor.shape[2] + plan.factor_at[f + 1]
                for j in range(k - 1, -1, -1):
                    # Two sums hide the latency of one, and the newest value comes last.
                    at, even, odd = end - m, load(front, j), splat(0.0)
                    for i in range(m - 1, j + 1, -2):
                        prefetch(factor, at + i - AHEAD)
                        even -= load(factor, at + i) * load(front, i)
                        odd -= load(factor, at + i - 1) * load(front, i - 1)
                    if (m - j) % 2 == 0:
                        even -= load(factor, at + j + 1) * load(front, j + 1)
                    y = (even + odd) * load(factor, at + j)
                    store(front, j, y)
                    store(x, base + groups * plan.order[unsigned(plan.first[f] + j)], y)
                    end = at + j
