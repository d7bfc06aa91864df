"""Vectors as tuples of three numbers, which compiled laws keep in registers."""

from dolfinx_hmm.caches import cached_njit

type Vector = tuple[float, float, float]

# Reference counts of rows would cost more than a law, so these functions cannot allocate.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "fastmath": {"contract", "nsz"}}
compiled = cached_njit(**_OPTIONS)

# A call passes each array as a dozen numbers, which costs more than a small function does.
inlined = cached_njit(forceinline=True, **_OPTIONS)


@compiled
def add(u: Vector, s: float, v: Vector) -> Vector:
    return u[0] + s * v[0], u[1] + s * v[1], u[2] + s * v[2]


@compiled
def dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]
