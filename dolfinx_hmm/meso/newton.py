"""Newton's method for a batch of cells, each with its own line search."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, inner, matvec
from dolfinx_hmm.backends.interface import Backend, Factor
from dolfinx_hmm.cell.model import CellModel
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.materials.points import MaterialPoints, flux_limit, guarded
from dolfinx_hmm.meso.answers import Answer, Effort, Totals
from dolfinx_hmm.meso.stopping import Progress

MAX_ITERATIONS = 80


class BatchState(NamedTuple):
    """All that a batch remembers of the past."""

    history: History
    laws: tuple[Any, ...]


class _Point(NamedTuple):
    """A state x, its residual, and for each cell the energies that errors are measured against."""

    x: Array
    residual: Array
    field: Array  # ∫ h·b
    eddy: Array  # what the step's eddy currents dissipate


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
        self._peak: Array | None = None  # the largest b² where the cells were last evaluated
        self._x, self._progress = self.history.levels[0], Progress()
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

    def _gap(self, b: Array, x: Array) -> Array:
        """What is left of the way to b, rounding aside."""
        gap = b - x[-self.model.dim :].T
        return gap * (np.abs(gap) > 1e-13 * np.abs(b).max(axis=1, keepdims=True))

    def _followed(self, backend: Backend, x: Array, gap: Array) -> Array:
        """x with b_M moved by `gap`, and the cell's linear answer to that."""
        if self._sensitivity is None or not gap.any():
            return x
        return backend.combine((1.0, *gap.T), (x, *self._sensitivity))

    def _evaluate(self, backend: Backend, x: Array, time: float) -> tuple[Array, Array, Array]:
        """At the loaded x: (h, curl v), ∂t x, and the mass matrix times that."""
        c, *weights = self.history.difference(time)
        rate = backend.combine(
            (c, *(-w for w in weights)), (x, *self.history.levels[: len(weights)])
        )
        return backend.force(self.laws, time - self.history.times[0]), rate, backend.mass(rate)

    def _search(
        self, backend: Backend, time: float, base: Array, step: Array, slope: Array
    ) -> _Point:
        """Go along the step as far as is safe.

        The potential is convex, so its slope r·step only rises along the step, from −`slope`.
        A point is accepted unless it lies far beyond the minimum, or overflows the law.
        """
        length, limit = np.ones(backend.width), flux_limit(self._peak)
        for left in range(40, -1, -1):
            x = backend.combine((1.0, length), (base, step))
            peak = backend.load(x)
            if left and (peak > limit).any():
                length[peak > limit] *= 0.6
                continue
            self.residuals += 1
            residual, rate, eddy = self._evaluate(backend, x, time)
            field = np.abs(backend.dot(residual, x))
            residual += eddy
            rise = backend.dot(residual, step)
            if not (beyond := ~(rise <= 0.5 * slope)).any():
                break
            length[beyond] *= np.clip(np.nan_to_num(slope / (slope + rise)), 0.25, 0.7)[beyond]
        self._peak = peak
        return _Point(x, residual, field, backend.dot(eddy, rate) * (time - self.history.times[0]))

    def _newton(self, backend: Backend, point: _Point, c: float, fresh: bool) -> tuple[Array, ...]:
        """The step at fixed b_M, the h_M that it leads to, and its squared energy norm."""
        if fresh or self.factor is None:
            self.factor = self._factorize(backend, self, c)
            self._sensitivity = self.factor.sensitivity
        step = backend.combine((-1.0,), (point.residual,))
        h = -self.factor.solve(step[None])[:, :, 0]
        return step, h, np.abs(backend.dot(point.residual, step))

    def _first_step(
        self, backend: Backend, time: float, b: Array, effort: Effort
    ) -> tuple[Array, Array]:
        """A safe state, and the step from it to the best guess for b."""
        if self._time == time:
            base, step = self._x, backend.combine((0.0,), (self._x,))
        else:
            self._progress.begin_step(effort)
            base, (first, *others) = self.history.levels[0], self.history.extrapolation(time)
            step = backend.combine((first - 1, *others), self.history.levels[: 1 + len(others)])
            if self._time is not None or self._peak is None:
                self._peak = backend.load(base)
        reached = base[-self.model.dim :] + step[-self.model.dim :]
        return base, self._followed(backend, step, self._gap(b, reached))

    def solve(self, backend: Backend, time: float, b: Array, effort: Effort) -> Answer:
        """Make a trial of the step to `time`, with the macro flux densities b."""
        progress, c = self._progress, self.history.difference(time)[0]
        base, step = self._first_step(backend, time, b, effort)
        slope, self._time = np.full(backend.width, np.inf), None
        reuse = effort.reuse_factors and not backend.cheap_factor

        for iteration in range(1, MAX_ITERATIONS + 1):
            point = self._search(backend, time, base, step, slope)
            # Losses come from the small change of a step, so errors are measured against that,
            # with a floor for when the field stands still.
            scale = (point.eddy + 1e-2 * point.field).max() + TINY
            fresh = not reuse or progress.wants_factor
            fresh = fresh or self.factor is None or abs(self.factor.coefficient / c - 1) > 1e-9
            step, h, decrement = self._newton(backend, point, c, fresh)
            if not fresh and progress.stalls(np.sqrt(decrement.max() / scale), effort):
                step, h, decrement = self._newton(backend, point, c, fresh := True)
            if not np.isfinite(decrement).all():
                break

            assert self.factor is not None
            gap, tangent = self._gap(b, point.x), self.factor.tangent
            pull = matvec(tangent, gap)
            size, ahead = np.sqrt(decrement.max() / scale), np.abs(inner(gap, pull))
            share = progress.update(size, fresh, effort)
            if decrement.max() <= 1e-22 * point.field.max() and share > 0.5:
                share = 0.0  # Only rounding is left.
            error = np.sqrt((share**2 * decrement + ahead) / scale)
            if not self.model.phases:
                # A linear cell is solved in one step, but for its factor's single precision.
                error = np.minimum(error, 1e-3 * np.sqrt((decrement + ahead) / scale))
            base, step = point.x, self._followed(backend, step, gap)
            near = (decrement + ahead).max() <= 1e-4 * point.field.max() + 1e-2 * scale
            done = error.max() <= effort.tolerance
            if done or (effort.early_exit and near) or iteration == effort.iterations:
                self._x, self._time = backend.combine((1.0, 1.0), (base, step)), time
                if done and not effort.early_exit:
                    progress.begin_step(effort)
                return self._upscaled(Answer(h + pull, tangent, error), time)
            # The slope says nothing where b_M still moves, or where the step is lost in rounding.
            slope = np.where((ahead > 0) | (decrement <= 1e-12 * scale), np.inf, decrement)

        badness = np.nan_to_num(decrement + np.abs(self._gap(b, point.x)).sum(axis=1), nan=np.inf)
        self.forget()
        h = np.where(badness[:, None] == badness.max(), np.nan, 0 * b)
        return Answer(h, np.zeros((*b.shape, self.model.dim)), np.full(len(b), np.inf))

    def _upscaled(self, answer: Answer, time: float) -> Answer:
        if self.model.upscaling == "power_balance":
            return answer
        assert self._sensitivity is not None
        rows, (c, past) = self.model.eddy_rows, self.history.rate(time)
        return Answer(
            answer.h - (rows @ (c * self._x - past)).T,
            answer.tangent - c * (rows @ self._sensitivity).T,
            answer.error,
        )

    def commit(self, backend: Backend, b: Array) -> tuple[Totals, Array, Array]:
        """Accept the trial, moved linearly to b. Also returns ∂t x and ⟨h⟩."""
        if (time := self._time) is None:
            raise RuntimeError("There is no trial to commit: solve the cells first.")
        x = self._followed(backend, self._x, self._gap(b, self._x))
        dt, size = time - self.history.times[0], self.model.size
        self._peak = backend.load(x)
        force, rate, eddy = self._evaluate(backend, x, time)
        stored, lost, beyond = backend.commit(self.laws)
        self.history, self._x, self._time = self.history.pushed(time, x), x, None
        mean = force[size:].T.copy()
        h = mean + eddy[size:].T if self.model.upscaling == "power_balance" else mean
        loss, power = backend.dot(eddy, rate), backend.dot(force, rate)
        return Totals(h, loss, stored, power, lost / dt, beyond), rate, mean
