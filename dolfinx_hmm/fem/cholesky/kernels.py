"""The numbers: a right-looking factorization, and the substitutions."""

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.caches import cached_njit
from dolfinx_hmm.fem.cholesky.structure import WIDEST, Structure


def _routine(library: str, name: str, arguments: int) -> types.ExternalFunction:
    """A Fortran routine of SciPy's. All its arguments are addresses."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    llvmlite.binding.add_symbol(f"dolfinx_hmm_{name}", address)
    return types.ExternalFunction(f"dolfinx_hmm_{name}", types.void(*[types.intp] * arguments))


_potrf, _trsm, _gemm = (
    _routine("lapack", "dpotrf", 5),
    _routine("blas", "dtrsm", 11),
    _routine("blas", "dgemm", 13),
)
_LETTERS, _SCALARS = np.frombuffer(b"LRTN", np.uint8).copy(), np.array([1.0, 0.0])
_compiled = cached_njit(nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")


@_compiled
def _subtract(
    shape: Structure, values: Array, rows: np.ndarray, count: int, block: Array, places: np.ndarray
) -> None:
    """Take a block off the supernode of its first `count` rows, which are also its columns."""
    target = shape.owner[rows[0]]
    theirs, at = shape.rows[shape.row_start[target] : shape.row_start[target + 1]], 0
    for i in range(len(rows)):
        while theirs[at] != rows[i]:
            at += 1
        places[i] = at
    for j in range(count):
        column = values[shape.panel_start[target] + np.int64(places[j]) * len(theirs) :]
        mine = block[j * len(rows) :]
        for i in range(np.uint64(j), np.uint64(len(rows))):
            column[places[i]] -= mine[i]


@_compiled
def _factorize(
    shape: Structure,
    values: Array,
    letters: np.ndarray,
    scalars: Array,
    sizes: np.ndarray,
    block: Array,
    places: np.ndarray,
) -> bool:
    # Fortran takes every argument by its address.
    text, numbers, counts = (
        np.intp(letters.ctypes.data),
        np.intp(scalars.ctypes.data),
        np.intp(sizes.ctypes.data),
    )
    lower, right, transposed, plain, one, zero = (
        text,
        text + 1,
        text + 2,
        text + 3,
        numbers,
        numbers + 8,
    )
    k, height, m, n, status = counts, counts + 4, counts + 8, counts + 12, counts + 16
    for s in range(len(shape.first) - 1):
        rows = shape.rows[shape.row_start[s] : shape.row_start[s + 1]]
        start, panel = (
            shape.first[s + 1] - shape.first[s],
            np.intp(values.ctypes.data) + 8 * shape.panel_start[s],
        )
        sizes[0], sizes[1], sizes[2] = start, len(rows), len(rows) - start
        _potrf(lower, k, panel, height, status)
        if sizes[4]:
            return False
        _trsm(right, lower, transposed, plain, m, k, one, panel, height, panel + 8 * start, height)
        while start < len(rows):
            stop = np.searchsorted(rows, shape.first[shape.owner[rows[start]] + 1])
            sizes[2], sizes[3], part = len(rows) - start, stop - start, panel + 8 * start
            _gemm(
                plain,
                transposed,
                m,
                n,
                k,
                one,
                part,
                height,
                part,
                height,
                zero,
                np.intp(block.ctypes.data),
                m,
            )
            _subtract(shape, values, rows[start:], stop - start, block, places)
            start = stop
    return True


def factorize(shape: Structure, values: Array) -> bool:
    """In place. False if the matrix is not definite."""
    tallest = int(np.diff(shape.row_start).max())
    work = np.zeros(5, np.int32), np.empty(tallest * WIDEST), np.empty(tallest, np.uint64)
    return bool(_factorize(shape, values, _LETTERS, _SCALARS, *work))


@_compiled
def substitute(shape: Structure, values: Array, x: Array) -> None:
    """In place."""
    count, local = len(shape.first) - 1, np.empty(len(x))
    for turn in range(2 * count):
        s = turn if turn < count else 2 * count - 1 - turn
        rows = shape.rows[shape.row_start[s] : shape.row_start[s + 1]]
        width, height = shape.first[s + 1] - shape.first[s], np.uint64(len(rows))
        for i in range(len(rows)):
            local[i] = x[rows[i]]
        for step in range(width):
            j = step if turn < count else width - 1 - step
            column, total = values[shape.panel_start[s] + j * len(rows) :], local[j]
            if turn < count:
                local[j] = total = total / column[j]
                for below in range(np.uint64(j + 1), height):
                    local[below] -= total * column[below]
            else:
                for below in range(np.uint64(j + 1), height):
                    total -= column[below] * local[below]
                local[j] = total / column[j]
        for i in range(len(rows) if turn < count else width):
            x[rows[i]] = local[i]
