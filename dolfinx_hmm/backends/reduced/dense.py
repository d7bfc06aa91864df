"""Small dense factorizations, with eight cells in the SIMD lanes.

A factor has shape (groups, n, n, LANES). Its first `size` unknowns are eliminated, with no
pivoting, and the rest of it is their Schur complement. It holds L below the diagonal, U above, and
the inverse pivots on it. Vectors have shape (columns, n, cells).
"""

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.lanes import kernel, load, splat, store


@kernel
def factorize(
    constant: Array, values: Array, slots: Indices, size: int, symmetric: bool, out: Array
) -> None:
    """Entry (i, j) of the matrices is constant[i, j] + values[slots[i, j]]."""
    groups, n = out.shape[:2]
    for g in range(groups):
        at = g * n * n
        for i in range(n):
            for j in range(n):
                lower = j < min(i, size)
                if lower and symmetric:
                    total = load(out, at + j * n + i)
                else:
                    total = splat(constant[i, j]) + load(values, slots[i, j] * groups + g)
                    for k in range(min(i, j, size)):
                        total -= load(out, at + i * n + k) * load(out, at + k * n + j)
                if lower:
                    total = total * load(out, at + j * n + j)
                elif i == j and i < size:
                    total = splat(1.0) / total
                store(out, at + i * n + j, total)


@kernel
def forward(factor: Array, size: int, x: Array) -> None:
    groups, n = factor.shape[:2]
    for g in range(groups):
        for column in range(len(x)):
            first = column * n * groups + g
            for i in range(n):
                total = load(x, first + i * groups)
                for k in range(min(i, size)):
                    total -= load(factor, (g * n + i) * n + k) * load(x, first + k * groups)
                store(x, first + i * groups, total)


@kernel
def backward(factor: Array, size: int, x: Array) -> None:
    groups, n = factor.shape[:2]
    for g in range(groups):
        for column in range(len(x)):
            first = column * n * groups + g
            for i in range(size - 1, -1, -1):
                total, row = load(x, first + i * groups), (g * n + i) * n
                for k in range(n - 1, i, -1):
                    total -= load(factor, row + k) * load(x, first + k * groups)
                store(x, first + i * groups, total * load(factor, row + i))
