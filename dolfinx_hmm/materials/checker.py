"""Finding the mistakes in a law before a run does."""

from typing import Any

import numpy as np

from dolfinx_hmm.arrays import Array, Mask, inner, largest, matvec, transposed
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.materials.functions import LawLike, as_law
from dolfinx_hmm.materials.law import HistoryLaw, Law
from dolfinx_hmm.materials.points import MaterialPoints, guarded

_DT = 1e-4  # s, for laws that depend on the rate


def _place(b: Array, worst: Mask) -> str:
    index = np.unravel_index(np.argmax(worst), worst.shape)
    return f"b = ({', '.join(f'{x:.3g}' for x in b[index])}) T"


def _checked(what: str, values: Any, shape: tuple[int, ...], b: Array) -> Array:
    if np.shape(values) != shape:
        raise InputError(
            f"The law's {what} has shape {np.shape(values)} for b of shape {b.shape}; it must have "
            f"shape {shape}. Index components as b[..., 0], and sum with axis=-1."
        )
    if np.asarray(values).dtype.kind not in "fiu":
        raise InputError(f"The law's {what} must be real numbers, not {np.asarray(values).dtype}.")
    if (bad := ~np.isfinite(values).reshape(*b.shape[:-1], -1).all(axis=-1)).any():
        raise InputError(f"The law's {what} is not finite at {_place(b, bad)}.")
    return np.asarray(values)


def _check_step(points: MaterialPoints, b: Array, direction: Array) -> bool:
    """Check a trial at b, and leave it made. Returns whether the tangent is symmetric."""

    def field(at: Array) -> Array:
        given = at.copy()
        h = _checked("h", points.update(given, _DT), at.shape, at)
        if not np.array_equal(given, at):
            raise InputError("The law changes its argument b. Work on a copy.")
        return h

    step = 1e-6
    ahead, behind, h = field(b + step * direction), field(b - step * direction), field(b)
    tangent = _checked("tangent", points.tangent(), (*b.shape, b.shape[-1]), b)
    claimed, size = matvec(tangent, direction), np.abs(tangent).max(axis=(-1, -2))
    # Either side will do, since a law may have a kink.
    sides = (ahead - h) / step, (h - behind) / step, (ahead - behind) / (2 * step)
    misfit = np.min([np.abs(side - claimed).max(axis=-1) for side in sides], axis=0)
    wrong = misfit > 1e-2 * np.maximum(size, np.abs(sides[2]).max(axis=-1))
    if wrong.mean() > (0.1 if points.state is not None else 0):
        raise InputError(
            f"The law's tangent differs from finite differences of h, first at {_place(b, wrong)}. "
            "Correct it, or leave it out and it is derived."
        )
    lowest = np.linalg.eigvalsh(tangent + transposed(tangent))[..., 0]
    if (falling := (lowest <= 0) if points.state is None else inner(claimed, direction) <= 0).any():
        raise InputError(
            f"The law is not monotone: h does not rise with b at {_place(b, falling)}. "
            "∂h/∂b must be positive definite, also at b = 0."
        )
    return bool((np.abs(tangent - transposed(tangent)).max(axis=(-1, -2)) <= 1e-4 * size).all())


def check_law(
    law: LawLike, dim: int = 3, positions: Array | None = None, up_to: float = 2.0
) -> Law:
    """Check a law's shapes, tangent and monotony. `Problem` does this for each of its laws.

    It also marks the law as unsymmetric, if it finds it to be.

    Args:
        law: A law, or a function from b to h.
        dim: The number of components of b.
        positions: Where to try a law that varies, shape (points, gdim).
        up_to: The largest |b| to try, in tesla.

    Returns:
        The law.

    Raises:
        InputError: With the first mistake, and the b at which it shows.
    """
    law, random = as_law(law), np.random.default_rng(0)
    x = np.zeros((5, 3)) if positions is None else positions
    local = guarded(law.at, x)
    directions = random.normal(size=(81, len(x), dim))
    directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
    b = np.linspace(0, up_to, len(directions))[:, None, None] * directions
    points, symmetric = MaterialPoints(local, b.shape), local.symmetric
    with np.errstate(all="ignore"):
        path = [b, 0.8 * b, -0.5 * b] if isinstance(local, HistoryLaw) else [b]
        for k, at in enumerate(path):
            symmetric &= _check_step(points, at, directions if k else directions[::-1])
            if not k and largest(rest := points.update(at, _DT)[0]) > 1e-3:
                raise InputError(f"The law gives h = {rest[0]} A/m at b = 0. Make it give 0.")
            for name, values in zip(("energy", "dissipation"), points.commit(), strict=True):
                _checked(name, values, b.shape[:-1], at)
    law.symmetric = bool(law.symmetric and symmetric)
    return law
