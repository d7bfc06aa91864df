"""The numbers: a right-looking factorization, and the substitutions.

Each takes some supernodes, in order, so that threads can take different branches of the tree.
"""

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from dolfinx_hmm.arrays import Array, Indices, Mask
from dolfinx_hmm.linalg.cholesky.structure import WIDEST, Structure
from dolfinx_hmm.system.caches import UNCOUNTED, cached_njit


def _routine(library: str, name: str, arguments: int) -> types.ExternalFunction:
    """A Fortran routine of SciPy's. All its arguments are addresses."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    llvmlite.binding.add_symbol(f"dolfinx_hmm_{name}", address)
    return types.ExternalFunction(f"dolfinx_hmm_{name}", types.void(*[types.intp] * arguments))


_spotrf, _dpotrf = (_routine("lapack", f"{kind}potrf", 5) for kind in "sd")
_strsm, _dtrsm = (_routine("blas", f"{kind}trsm", 11) for kind in "sd")
_sgemm, _dgemm = (_routine("blas", f"{kind}gemm", 13) for kind in "sd")
_LETTERS = np.frombuffer(b"LRTN", np.uint8).copy()
_compiled = cached_njit(
    nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy", **UNCOUNTED
)


@_compiled
def _subtract(
    shape: Structure, values: Array, rows: np.ndarray, count: int, block: Array, places: np.ndarray
) -> None:
    """Take a block off the supernode of its first `count` rows, which are also its columns."""
    target = shape.owner[rows[0]]
    theirs = shape.rows[shape.row_start[target] : shape.row_start[target + 1]]
    at = np.uint64(rows[0] - shape.first[target])
    for i in range(len(rows)):
        while theirs[at] != rows[i]:
            at += np.uint64(1)
        places[i] = at
    for j in range(count):
        column = values[shape.panel_start[target] + np.int64(places[j]) * len(theirs) :]
        mine = block[j * len(rows) :]
        for i in range(np.uint64(j), np.uint64(len(rows))):
            column[places[i]] -= mine[i]


@_compiled
def _eliminate(
    shape: Structure,
    values: Array,
    nodes: Indices,
    pivots: bool,
    targets: Mask,
    work: tuple[np.ndarray, ...],
) -> bool:
    letters, scalars, sizes, block, places = work
    # Fortran takes every argument by its address.
    text, one = np.intp(letters.ctypes.data), np.intp(scalars.ctypes.data)
    item = values.itemsize
    lower, right, turned, plain, zero = text, text + 1, text + 2, text + 3, one + item
    k, out = np.intp(sizes.ctypes.data), np.intp(block.ctypes.data)
    height, m, n, status = k + 4, k + 8, k + 12, k + 16
    for s in nodes:
        rows = shape.rows[shape.row_start[s] : shape.row_start[s + 1]]
        start = shape.first[s + 1] - shape.first[s]
        panel = np.intp(values.ctypes.data) + item * shape.panel_start[s]
        sizes[0], sizes[1], sizes[2] = start, len(rows), len(rows) - start
        if pivots:
            below = panel + item * start
            if item == 4:
                _spotrf(lower, k, panel, height, status)
                _strsm(right, lower, turned, plain, m, k, one, panel, height, below, height)
            else:
                _dpotrf(lower, k, panel, height, status)
                _dtrsm(right, lower, turned, plain, m, k, one, panel, height, below, height)
            if sizes[4]:
                return False
        while start < len(rows):
            target, stop = shape.owner[rows[start]], start
            while stop < len(rows) and shape.owner[rows[stop]] == target:
                stop += 1
            if targets[target]:
                sizes[2], sizes[3], part = len(rows) - start, stop - start, panel + item * start
                if item == 4:
                    _sgemm(plain, turned, m, n, k, one, part, height, part, height, zero, out, m)
                else:
                    _dgemm(plain, turned, m, n, k, one, part, height, part, height, zero, out, m)
                _subtract(shape, values, rows[start:], stop - start, block, places)
            start = stop
    return True


def eliminate(
    shape: Structure, values: Array, nodes: Indices, targets: Mask, *, pivots: bool = True
) -> bool:
    """Factor some supernodes in place, unless `pivots` is false, and update those in `targets`.

    Returns:
        Whether they are definite.
    """
    tallest = int(np.diff(shape.row_start).max())
    scalars, block = np.array([1, 0], values.dtype), np.empty(tallest * WIDEST, values.dtype)
    work = _LETTERS, scalars, np.zeros(5, np.int32), block, np.empty(tallest, np.uint64)
    return bool(_eliminate(shape, values, nodes, pivots, targets, work))


# The substitutions wait for memory, and four columns at a time keep four streams of it going.


@_compiled
def forward(shape: Structure, values: Array, nodes: Indices, x: Array, local: Array) -> None:
    """With L, in place. `local` is room for one supernode's rows."""
    for s in nodes:
        rows = shape.rows[shape.row_start[s] : shape.row_start[s + 1]]
        width, height = shape.first[s + 1] - shape.first[s], len(rows)
        for i in range(height):
            local[i] = x[np.uint64(rows[i])]
        for first in range(0, width, 4):
            whole, at = first + 4 <= width, shape.panel_start[s] + first * height
            for j in range(first, min(first + 4, width)):
                column = values[at + (j - first) * height :]
                local[j] = total = local[j] / column[j]
                for i in range(np.uint64(j + 1), np.uint64(first + 4 if whole else height)):
                    local[i] -= total * column[i]
            if whole:
                a, b = values[at:], values[at + height :]
                c, d = values[at + 2 * height :], values[at + 3 * height :]
                p, q, r, t = local[first], local[first + 1], local[first + 2], local[first + 3]
                for i in range(np.uint64(first + 4), np.uint64(height)):
                    local[i] -= p * a[i] + q * b[i] + r * c[i] + t * d[i]
        for i in range(height):
            x[np.uint64(rows[i])] = local[i]


@_compiled
def backward(shape: Structure, values: Array, nodes: Indices, x: Array, local: Array) -> None:
    """With Lᵀ, likewise."""
    for s in nodes[::-1]:
        rows = shape.rows[shape.row_start[s] : shape.row_start[s + 1]]
        width, height = shape.first[s + 1] - shape.first[s], len(rows)
        for i in range(height):
            local[i] = x[np.uint64(rows[i])]
        for first in range((width - 1) // 4 * 4, -1, -4):
            whole, at = first + 4 <= width, shape.panel_start[s] + first * height
            if whole:
                a, b = values[at:], values[at + height :]
                c, d = values[at + 2 * height :], values[at + 3 * height :]
                p = q = r = t = values.dtype.type(0)
                for i in range(np.uint64(first + 4), np.uint64(height)):
                    p, q = p + a[i] * local[i], q + b[i] * local[i]
                    r, t = r + c[i] * local[i], t + d[i] * local[i]
                for j, total in enumerate((p, q, r, t)):
                    local[first + j] -= total
            for j in range(min(first + 4, width) - 1, first - 1, -1):
                column, total = values[at + (j - first) * height :], local[j]
                for i in range(np.uint64(j + 1), np.uint64(first + 4 if whole else height)):
                    total -= column[i] * local[i]
                local[j] = total / column[j]
        for i in range(width):
            x[np.uint64(rows[i])] = local[i]
