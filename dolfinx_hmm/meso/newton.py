"""Newton's method for a batch of cells, each with its own line search."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array, inner, matvec
from dolfinx_hmm.backends.interface import Backend, Factor
from dolfinx_hmm.cell.model import CellModel
from dolfinx_hmm.fem.line_search import line_search
from dolfinx_hmm.materials.points import MaterialPoints, guarded
from dolfinx_hmm.materials.saturation import flux_limit
from dolfinx_hmm.meso.answers import Answer, Effort, Totals
from dolfinx_hmm.meso.batch import Batch
from dolfinx_hmm.meso.factor_policy import FactorPolicy
from dolfinx_hmm.meso.stopping import StepSize, StoppingRule, error_scale

MAX_ITERATIONS = 80
"""Enough for a step from rest into deep saturation, which `flux_limit` makes gradual."""

MAX_TRIALS = 40
"""The most cuts of one step. They shorten it a millionfold or more."""

FLUX_RETREAT = 0.6
"""The cut of a step that goes beyond `flux_limit`. It costs no evaluation of the laws."""

SAME_FLUX = 1e-13
"""A relative difference in b_M that is only rounding."""


class _Point(NamedTuple):
    """A state x, its residual, and for each cell the energies that errors are measured against."""

    x: Array
    residual: Array
    field: Array  # ∫ h·b
    eddy: Array  # what the step's eddy currents dissipate
    length: Array  # these two are the line search's
    rise: Array


class _Correction(NamedTuple):
    """A Newton step towards the wanted b_M, and the answer that it leads to."""

    step: Array
    size: StepSize
    answer: Answer


class NewtonBatch(Batch):
    """For any cell and any law, through a `Backend`.

    Args:
        model: The cell problem.
        positions: The macro position of each cell.
        scheme: The time scheme.
        factorize: Gives the factor at the backend's last residual.
    """

    def __init__(
        self,
        model: CellModel,
        positions: Array,
        scheme: str,
        factorize: Callable[[Backend, Batch, float], Factor],
    ) -> None:
        self._factorize, width = factorize, len(positions)
        self._laws = [
            MaterialPoints(guarded(p.law.at, positions), (len(p.weights), width, model.dim))
            for p in model.phases
        ]
        super().__init__(model, width, scheme)

    def forget(self) -> None:
        super().forget()
        self._peak: Array | None = None  # the largest b² where the cells were last evaluated
        self._rule, self._policy = StoppingRule(linear=not self.model.phases), FactorPolicy()
        for law in self.laws:
            law.revert()

    @property
    def laws(self) -> list[MaterialPoints]:
        return self._laws

    def _gap(self, b: Array, x: Array) -> Array:
        """What is left of the way to b, rounding aside."""
        gap = b - x[-self.model.dim :].T
        return gap * (np.abs(gap) > SAME_FLUX * np.abs(b).max(axis=1, keepdims=True))

    def _followed(self, backend: Backend, x: Array, gap: Array) -> Array:
        """x with b_M moved by `gap`, and the cell's linear answer to that."""
        if self._sensitivity is None or not gap.any():
            return x
        return backend.combine((1.0, *gap.T), (x, *self._sensitivity))

    def _evaluate(self, backend: Backend, x: Array, time: float) -> tuple[Array, Array, Array]:
        """At the loaded x: (h, curl v), ∂t x, and the mass matrix times that."""
        c, *weights = self.history.difference(time)
        levels = self.history.levels[: len(weights)]
        rate = backend.combine((c, *(-w for w in weights)), (x, *levels))
        return backend.force(self.laws, time - self.history.times[0]), rate, backend.mass(rate)

    def _point(
        self, backend: Backend, time: float, base: Array, step: Array, limit: Array, length: Array
    ) -> _Point:
        """The residual at a share of the step, or at less where b² would pass `limit`."""
        x = backend.combine((1.0, length), (base, step))
        self._peak = backend.load(x)
        for _ in range(MAX_TRIALS):
            if not (too_far := self._peak > limit).any():
                break
            length = length * np.where(too_far, FLUX_RETREAT, 1.0)
            x = backend.combine((1.0, length), (base, step))
            self._peak = backend.load(x)
        residual, rate, eddy = self._evaluate(backend, x, time)
        field = np.abs(backend.dot(residual, x))
        residual += eddy
        dissipated = backend.dot(eddy, rate) * (time - self.history.times[0])
        return _Point(x, residual, field, dissipated, length, backend.dot(residual, step))

    def _substitute(
        self, backend: Backend, point: _Point, c: float, *, fresh: bool
    ) -> tuple[Array, Array, Array]:
        """The step at fixed b_M, the h_M that it leads to, and its squared energy norm."""
        if fresh or self.factor is None:
            self.factor = self._factorize(backend, self, c)
            self._sensitivity = self.factor.sensitivity
        step = backend.combine((-1.0,), (point.residual,))
        h = -self.factor.solve(step[None])[:, :, 0]
        return step, h, np.abs(backend.dot(point.residual, step))

    def _correction(
        self, backend: Backend, point: _Point, time: float, b: Array, effort: Effort
    ) -> _Correction:
        """Solve J step = −r, with the old factor while that pays, and move on to b."""
        c, scale = self.history.difference(time)[0], error_scale(point.field, point.eddy)
        reuse = effort.reuse_factors and not (backend.cheap_factor or self._policy.wants_factor)
        fresh = not (reuse and self.factor is not None and self.factor.serves(c))
        step, h, decrement = self._substitute(backend, point, c, fresh=fresh)
        if not fresh and self._policy.stalls(np.sqrt(decrement.max() / scale), effort):
            fresh = True
            step, h, decrement = self._substitute(backend, point, c, fresh=fresh)

        assert self.factor is not None
        gap, tangent = self._gap(b, point.x), self.factor.tangent
        pull = matvec(tangent, gap)
        size = StepSize(decrement, np.abs(inner(gap, pull)), float(point.field.max()), scale)
        self._policy.note(size.relative, fresh=fresh)
        answer = Answer(h + pull, tangent, self._rule.error(size, fresh=fresh))
        return _Correction(self._followed(backend, step, gap), size, answer)

    def _restart(self, effort: Effort) -> None:
        self._rule.restart()
        self._policy.begin_step(effort)

    def _first_step(
        self, backend: Backend, time: float, b: Array, effort: Effort
    ) -> tuple[Array, Array]:
        """A safe state, and the step from it to the best guess for b."""
        if self._time == time:
            base, step = self._x, backend.combine((0.0,), (self._x,))
        else:
            self._restart(effort)
            base, (first, *others) = self.history.levels[0], self.history.extrapolation(time)
            step = backend.combine((first - 1, *others), self.history.levels[: 1 + len(others)])
            if self._time is not None or self._peak is None:
                self._peak = backend.load(base)
        reached = base[-self.model.dim :] + step[-self.model.dim :]
        return base, self._followed(backend, step, self._gap(b, reached))

    def suggest(
        self, backend: Backend, time: float, x: Array, effort: Effort, *, refactor: bool
    ) -> None:
        self._restart(effort)
        self._x, self._time, self._peak = x, time, backend.load(x)
        self._rule.near, self._policy.wants_factor = True, refactor

    def solve(self, backend: Backend, time: float, b: Array, effort: Effort) -> Answer:
        x, step = self._first_step(backend, time, b, effort)
        whole, self._time = np.ones(backend.width), None
        descent: Array = np.inf * whole
        for iteration in range(1, MAX_ITERATIONS + 1):
            assert self._peak is not None
            along = partial(self._point, backend, time, x, step, flux_limit(self._peak))
            point = line_search(along, whole, descent, MAX_TRIALS)
            step, size, answer = self._correction(backend, point, time, b, effort)
            x, descent = point.x, size.descent
            if not np.isfinite(size.decrement).all():
                break
            converged = answer.error.max() <= effort.tolerance
            if converged or (effort.early_exit and size.steers) or iteration == effort.iterations:
                self._x, self._time = backend.combine((1.0, 1.0), (x, step)), time
                if converged and not effort.early_exit:
                    self._restart(effort)
                return self._upscaled(answer, time)
        return self._failure(b, size.decrement + np.abs(self._gap(b, x)).sum(axis=1))

    def commit(self, backend: Backend, b: Array) -> tuple[Totals, Array, Array]:
        time, x = self._trial_time(), self._followed(backend, self._x, self._gap(b, self._x))
        dt, size = time - self.history.times[0], self.model.size
        self._peak = backend.load(x)
        force, rate, eddy = self._evaluate(backend, x, time)
        stored, lost, excess, beyond = backend.commit(self.laws)
        self.history, self._x, self._time = self.history.pushed(time, x), x, None
        mean = force[size:].T.copy()
        h = self._macro_field(force, eddy, rate)
        loss, power = backend.dot(eddy, rate), backend.dot(force, rate)
        return Totals(h, loss, stored, power, lost / dt, beyond, excess / dt), rate, mean
