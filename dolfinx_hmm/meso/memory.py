"""How a change of the waveform changes the cells' later answers: T, D and R of `Sweep`."""

from dataclasses import replace

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, transposed
from dolfinx_hmm.backends.interface import Backend, Factor
from dolfinx_hmm.fem.history import History

GRAM_FLOOR = 1e-6
"""Flux normal to a sheet drives no current in the cell, so the Gram matrix needs this shift."""

FAINT_PULL = 1e-5
"""A D that is this small beside T is the rounding of a factor, and tells nothing of R."""


class EddyMemory:
    """D and R of `Sweep`, from the factors of successive steps.

    A change Z' q in the last step's state pulls on h_M with D q = c Zᵀ M Z' q, and leaves
    W q = J⁻¹ c M Z' q in this step's. R is W in the basis Z, by projection in M's inner product.
    This is the Padé model with one pole of the cell's memory, whose tail a plain D would cut.
    """

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._factors: tuple[Factor, Factor] | None = None

    def _products(self, left: Array, right: Array) -> Array:
        dot = self._backend.dot
        return np.array([[dot(u, v) for u in left] for v in right]).T

    def after(self, factor: Factor) -> tuple[Array, Array]:
        """D and R for the step that was just solved with this factor."""
        last = self._factors[0] if self._factors else factor
        if self._factors != (factor, last):
            self._factors = (factor, last)
            self._update(factor, last)
        return self._pull, self._fading

    def _update(self, factor: Factor, last: Factor) -> None:
        backend, z, c = self._backend, factor.sensitivity, factor.coefficient
        mz = np.array([backend.mass(column) for column in z])
        gram = self._products(mz, z)
        self._pull = c * (gram if last is factor else self._products(mz, last.sensitivity))
        w = c * (mz if last is factor else np.array([backend.mass(v) for v in last.sensitivity]))
        factor.solve(w)
        size = np.abs(gram).max(axis=(1, 2), keepdims=True)
        floor = (GRAM_FLOOR * size + 1e-200) * np.eye(len(z))
        self._fading = np.linalg.solve(gram + floor, self._products(mz, w))
        if backend.model.upscaling == "average":
            rows = backend.model.eddy_rows
            self._pull += c * transposed(np.moveaxis(rows @ (w - last.sensitivity), -1, 0))


class RampMemory:
    """T, D and R for macro steps of several cell steps, over which one pole would be too few.

    A change of b_M at one macro step rises over that step, and falls over the next. The linearized
    cell follows the last three of these hats. Its answer to them is T, −D and −D R.
    """

    def __init__(self, backend: Backend, past: History) -> None:
        self._backend, self._dim = backend, backend.model.dim
        rest = np.zeros((3 * self._dim, *past.levels[0].shape))
        self._changes = replace(past, levels=(rest,) * len(past.levels))

    def follow(self, factor: Factor, time: float, share: float) -> None:
        """Take the cell step that this factor has just solved, to a share of the macro step."""
        model, dim, (c, past) = self._backend.model, self._dim, self._changes.rate(time)
        x = np.array([self._backend.mass(column) for column in past])
        self._h = -factor.solve(x)
        for hat, height in ((slice(dim), share), (slice(dim, 2 * dim), 1 - share)):
            x[hat] += height * factor.sensitivity
            self._h[..., hat] += height * factor.tangent
        if model.upscaling == "average":
            self._h -= (model.eddy_rows @ (c * x - past)).T
        self._changes = self._changes.pushed(time, x)

    def finish_step(self) -> tuple[Array, Array, Array]:
        """T and D of this macro step, and R of the one before."""
        model, dim = self._backend.model, self._dim
        older = (np.concatenate([0 * x[:dim], x[:-dim]]) for x in self._changes.levels)
        self._changes = replace(self._changes, levels=tuple(older))
        tangent, push, tail = np.split(self._h, 3, axis=-1)
        if model.symmetric and model.upscaling == "power_balance":  # As the macro solver expects.
            tangent = (tangent + transposed(tangent)) / 2
        floor = (FAINT_PULL * np.abs(tangent).max(axis=(1, 2), keepdims=True)) ** 2 + TINY
        normal = transposed(push) @ push + floor * np.eye(dim)
        fading = np.linalg.solve(normal, transposed(push) @ tail)
        growth = np.abs(fading).sum(axis=2, keepdims=True).max(axis=1, keepdims=True)
        return tangent, -push, fading / np.maximum(growth, 1)
