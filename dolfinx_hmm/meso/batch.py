"""Newton's method for a batch of cells, each with its own line search."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, inner, matvec
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.materials.points import MaterialPoints, flux_limit, guarded
from dolfinx_hmm.meso.answers import Answer, Effort, Totals
from dolfinx_hmm.meso.backend import Backend, Factor
from dolfinx_hmm.meso.model import CellModel

MAX_ITERATIONS = 80
SLOW = 0.02
"""The contraction above which a new factor is cheaper than further iterations with the old."""


class BatchState(NamedTuple):
    """All that a batch remembers of the past."""

    history: History
    laws: tuple[Any, ...]


class Batch:
    """Cells that are solved side by side.

    Args:
        model: The cell problem.
        positions: The macro position of each cell.
        scheme: The time scheme.
        factorize: Gives the factor at the backend's last residual.

    Attributes:
        factor: The last factor, for as long as its memory is this batch's.
        residuals: How many it has evaluated.
    """

    def __init__(
        self,
        model: CellModel,
        positions: Array,
        scheme: str,
        factorize: Callable[[Backend, "Batch", float], Factor],
    ) -> None:
        self.model, self._factorize, width = model, factorize, len(positions)
        self.history = History(scheme, (0.0,), (np.zeros((model.size + model.dim, width)),))
        self.laws = [
            MaterialPoints(guarded(p.law.at, positions), (len(p.weights), width, model.dim))
            for p in model.phases
        ]
        self.residuals = 0
        self.forget()

    def forget(self) -> None:
        """Drop the trial and every shortcut, so that what follows depends on `state` alone."""
        self.factor: Factor | None = None
        self._sensitivity: Array | None = None
        self._time: float | None = None
        self._x = self.history.levels[0]
        self._eager = 0  # steps for which an old factor is not worth trying
        for law in self.laws:
            law.revert()

    @property
    def state(self) -> BatchState:
        return BatchState(self.history, tuple(law.state for law in self.laws))

    @state.setter
    def state(self, state: BatchState) -> None:
        self.history = state.history
        for law, values in zip(self.laws, state.laws, strict=True):
            law.state = values
        self.forget()

    def _follow(self, backend: Backend, x: Array, gap: Array) -> Array:
        """x with b_M moved by `gap`, and the cell's linear answer to that."""
        if self._sensitivity is not None and gap.any():
            for column, move in zip(self._sensitivity, gap.T, strict=True):
                x = backend.add(x, move, column)
        return x

    def _gap(self, b: Array, x: Array) -> Array:
        gap = b - x[self.model.size :].T
        return np.where(np.abs(gap) > 1e-14 * np.abs(b), gap, 0.0)

    def _search(
        self, backend: Backend, base: Array, step: Array, slope: Array, residual: Callable
    ) -> tuple[Array, Array, Array, Array]:
        """Go along the step as far as is safe. Returns x, and what `residual` gives there.

        The potential is convex, so its slope r·step only rises along the step, from −`slope`.
        A point is accepted unless it lies far beyond the minimum, or overflows the law.
        """
        length, limit = np.ones(backend.width), None
        for _ in range(40):
            x = backend.add(base, length, step)
            peak = backend.load(x)
            if limit is None and peak.max() > flux_limit(0.0):
                limit = flux_limit(backend.load(base))
                backend.load(x)
            if limit is not None and (peak > limit).any():
                length[peak > limit] *= 0.6
                continue
            terms = residual(x)
            rise = backend.dot(terms[0], step)
            beyond = ~(rise <= 0.5 * slope)
            if not beyond.any():
                return x, *terms
            secant = np.nan_to_num(slope / (slope + rise))
            length[beyond] *= np.clip(secant, 0.25, 0.7)[beyond]
        return x, *residual(x)

    def solve(self, backend: Backend, time: float, b: Array, effort: Effort) -> Answer:
        """Make a trial of the step to `time`, with the macro flux densities b."""
        model, dt = self.model, time - self.history.times[0]
        c, past = self.history.rate(time)
        minus_c = np.full(backend.width, -c)

        def residual(x: Array) -> tuple[Array, Array, Array]:
            """r, and the energies of the field and of the step's eddy currents."""
            self.residuals += 1
            force, fall = backend.force(self.laws, dt), backend.add(past, minus_c, x)
            eddy = backend.mass(fall)
            field = np.abs(backend.dot(force, x))
            force -= eddy
            return force, field, backend.dot(eddy, fall) / c

        refresh = not effort.reuse_factors or backend.cheap_factor
        if self._time != time:
            self._size, self._eager = np.nan, max(self._eager - 1, 0)
            refresh |= self._eager > 0
            base, target = self.history.levels[0], self.history.extrapolate(time)
        else:
            base = target = self._x
        step = self._follow(backend, target, self._gap(b, target)) - base
        slope = np.full(backend.width, np.inf)
        previous, self._time = self._size, None

        for iteration in range(1, MAX_ITERATIONS + 1):
            x, r, field, eddy = self._search(backend, base, step, slope, residual)
            # Losses come from the small change of a step, so errors are measured against that.
            scale = eddy + 1e-4 * field
            scale = np.maximum(scale, 1e-2 * scale.max()) + TINY
            fresh = refresh or self.factor is None or abs(self.factor.coefficient / c - 1) > 1e-9
            while True:
                if fresh or self.factor is None:
                    self.factor = self._factorize(backend, self, c)
                    self._sensitivity = self.factor.sensitivity
                newton = np.negative(r)[None]
                h = -self.factor.solve(newton)[:, :, 0]
                decrement = np.abs(backend.dot(r, newton[0]))
                size = np.sqrt((decrement / scale).max())
                if fresh or not (size > 0.3 * previous and size > effort.tolerance):
                    break
                fresh, self._eager = True, 4
            if not np.isfinite(size):
                break

            gap, tangent = self._gap(b, x), self.factor.tangent
            pull = matvec(tangent, gap)
            ahead = np.abs(inner(gap, pull))
            contraction = size / previous if size < previous else 1.0
            error = np.sqrt((decrement * contraction**2 + ahead) / scale)
            if not model.phases:
                error = 1e-3 * np.sqrt((decrement + ahead) / scale)  # The factor's precision.
            slow = not fresh and size > SLOW * previous and error.max() > effort.tolerance
            self._eager = 4 if slow else self._eager
            refresh = not effort.reuse_factors or backend.cheap_factor or slow or size > 0.3
            refresh |= fresh and size > 0.1 * previous
            base, step = x, self._follow(backend, newton[0], gap)
            noise = decrement <= 1e-22 * (field + eddy)
            if contraction > 0.5:
                error[noise & (ahead == 0)] = 0.0
            near = (decrement + ahead <= 1e-4 * (field + eddy) + 1e-2 * scale).all()
            if (
                error.max() <= effort.tolerance
                or (effort.early_exit and near)
                or iteration == effort.iterations
            ):
                self._x, self._time, self._size = x + step, time, size
                if slow and effort.early_exit:
                    self.factor = None
                answer = Answer(h + pull, tangent, error)
                return self._upscaled(answer, c, past)
            slope, previous = np.where(gap.any(axis=1) | noise, np.inf, decrement), size
            # Where the step is lost in rounding, its slope says nothing.
            slope[decrement <= 1e-12 * scale] = np.inf

        failed = ~(decrement <= effort.tolerance**2 * scale) | self._gap(b, x).any(axis=1)
        if not np.isfinite(decrement).all():
            failed = ~np.isfinite(decrement)
        self.forget()
        h = np.where(failed[:, None] | ~failed.any(), np.nan, 0 * b)
        return Answer(h, np.zeros((*b.shape, model.dim)), np.full(len(b), np.inf))

    def _upscaled(self, answer: Answer, c: float, past: Array) -> Answer:
        if self.model.upscaling == "power_balance":
            return answer
        assert self._sensitivity is not None
        rows = self.model.eddy_rows
        return Answer(
            answer.h - (rows @ (c * self._x - past)).T,
            answer.tangent - c * (rows @ self._sensitivity).T,
            answer.error,
        )

    def commit(self, backend: Backend, b: Array) -> tuple[Totals, Array, Array]:
        """Accept the trial, moved linearly to b. Also returns ∂t x and ⟨h⟩."""
        if (time := self._time) is None:
            raise RuntimeError("There is no trial to commit: solve the cells first.")
        x = self._follow(backend, self._x, self._gap(b, self._x))
        dt, size = time - self.history.times[0], self.model.size
        c, rate = self.history.rate(time)
        np.subtract(c * x, rate, out=rate)
        backend.load(x)
        force, eddy = backend.force(self.laws, dt), backend.mass(rate)
        stored, lost = backend.commit(self.laws)
        self.history, self._x, self._time = self.history.pushed(time, x), x, None
        mean = force[size:].T.copy()
        h = mean + eddy[size:].T if self.model.upscaling == "power_balance" else mean
        loss, power = backend.dot(eddy, rate), backend.dot(force, rate)
        return Totals(h, loss, stored, power, lost / dt), rate, mean
