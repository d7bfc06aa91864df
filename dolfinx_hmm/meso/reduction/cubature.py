"""A few Gauss points with positive weights, which integrate (h, curl v) as all of them do."""

import numpy as np
import scipy.linalg

from dolfinx_hmm.arrays import TINY, Array, Indices
from dolfinx_hmm.cell.model import Phase
from dolfinx_hmm.meso.reduction.modes import principal

FIELD_MODES = 48
"""The most that stand for all snapshots of h."""

MOST_NUMBERS = 30_000_000
"""In the table of integrands. A larger phase offers only some of its points."""

FAINT = 0.05
"""A snapshot of h is scaled up as if it had at least this share of their median size."""

LEAST_WEIGHT = 1e-9
"""Of the phase's volume. A point with less is dropped."""

STIFFNESS_SHARE = 0.02
"""The weight of the modes' own fields beside the snapshots. They keep the Jacobian definite."""


def field_modes(phase: Phase, snapshots: Array) -> Array:
    """The snapshots of h in one phase, as a few modes that are scaled by their strength."""
    roots = np.sqrt(phase.weights / phase.fraction)[:, None]
    rows = (snapshots * roots).reshape(len(snapshots), -1)
    sizes = np.linalg.norm(rows, axis=1)
    rows /= (np.maximum(sizes, FAINT * np.median(sizes))[:, None] + TINY) * np.sqrt(len(rows))
    strengths, weights = principal(rows @ rows.T, FIELD_MODES)
    return np.asarray(((weights * strengths).T @ rows).reshape(-1, *snapshots.shape[1:]) / roots)


def cubature(
    phase: Phase, modes: Array, basis: Array, tolerance: float, most: int
) -> tuple[Indices, Array]:
    """Points and weights for the test functions `basis`, and for the `field_modes`."""
    _, count, dim = modes.shape
    shares = phase.weights / phase.fraction
    tests = (phase.flux @ basis).reshape(count, dim, -1)
    sizes = np.sqrt(np.einsum("p,pdn,pdn->n", shares, tests, tests))
    tests /= np.maximum(sizes, 1e-6 * sizes.max()) * np.sqrt(len(sizes))
    fields = np.hstack([modes.transpose(1, 0, 2), STIFFNESS_SHARE * tests.swapaxes(1, 2)])
    exact = np.tensordot(fields * shares[:, None, None], tests, ([0, 2], [0, 1])).ravel()
    offered = np.arange(count)
    if (room := MOST_NUMBERS // exact.size) < count:
        offered = np.sort(np.random.default_rng(0).choice(count, room, replace=False))
    table = (fields[offered] @ tests[offered]).reshape(len(offered), -1)
    table = np.hstack([table, np.ones((len(offered), 1))])
    chosen, weights = _greedy(table, np.append(exact, 1.0), tolerance, most)
    return offered[chosen], weights * phase.fraction


def _greedy(table: Array, target: Array, tolerance: float, most: int) -> tuple[Indices, Array]:
    """Rows whose sum with positive weights is near the target: Lawson and Hanson's, ended early."""
    sizes = np.linalg.norm(table, axis=1)
    table /= sizes[:, None]
    rough, rhs = table.astype(np.float32), table @ target
    chosen: Indices = np.zeros(0, dtype=np.intp)
    weights: Array = np.zeros(0)
    gram: Array = np.zeros((0, 0))
    residual = target
    for _ in range(3 * most):
        if (left := np.linalg.norm(residual)) <= tolerance or len(chosen) == most:
            break
        best = int((rough @ (residual / left).astype(np.float32)).argmax())
        more = np.append(chosen, best)
        products = table[more] @ table[best]
        grown = np.block([[gram, products[:-1, None]], [products]])
        try:
            chosen, weights, gram = _positive(more, np.append(weights, 0.0), grown, rhs)
        except np.linalg.LinAlgError:  # No row adds anything.
            break
        if best not in chosen:
            break
        residual = target - weights @ table[chosen]
    kept = (weights := weights / sizes[chosen]) > LEAST_WEIGHT
    return chosen[kept], weights[kept]


def _positive(
    chosen: Indices, weights: Array, gram: Array, rhs: Array
) -> tuple[Indices, Array, Array]:
    """Move the weights towards their least squares, and drop each row whose weight reaches zero."""
    while True:
        factor = scipy.linalg.cho_factor(gram, check_finite=False)
        best = scipy.linalg.cho_solve(factor, rhs[chosen])
        if (best > 0).all():
            return chosen, best, gram
        way = np.where(best <= 0, weights / (np.abs(weights - best) + TINY), np.inf)
        weights, kept = weights + way.min() * (best - weights), np.arange(len(way)) != way.argmin()
        chosen, weights, gram = chosen[kept], weights[kept], gram[np.ix_(kept, kept)]
