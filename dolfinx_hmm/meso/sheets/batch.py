"""A batch of polynomial sheets of a `CoreLaw`, which the compiled kernel solves."""

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.backends.interface import Backend
from dolfinx_hmm.backends.reduced.backend import DenseFactor
from dolfinx_hmm.cell.model import CellModel
from dolfinx_hmm.lanes import LANES, aligned
from dolfinx_hmm.materials.core import CoreLaw
from dolfinx_hmm.materials.points import LawState, MaterialPoints
from dolfinx_hmm.meso.answers import Answer, Effort, Totals
from dolfinx_hmm.meso.batch import Batch, BatchState
from dolfinx_hmm.meso.sheets import kernel
from dolfinx_hmm.meso.stopping import error_scale


class SheetBatch(Batch):
    """The laws' state is packed as the kernel reads it, and so is that of its snapshots."""

    def __init__(self, model: CellModel, width: int, scheme: str) -> None:
        (phase,), dim, n = model.phases, model.dim, model.size + model.dim
        assert isinstance(phase.law, CoreLaw)
        self._law, self._weights = phase.law, np.array(phase.weights)
        self._uniform = np.pad(phase.flux[:dim, -dim:].diagonal(), (0, 3 - dim))
        self._mass, self._stiffness = (m.toarray(order="C") for m in (model.mass, model.stiffness))
        length = 2 * dim + len(phase.law.initial_state(dim))
        self._packed: Array = np.zeros((width // LANES, len(phase.weights), length, LANES))
        self._room = kernel.Room(*(aligned((rows, LANES)) for rows in (n, n, n, n * dim)))
        self._one_factor = aligned((1, n, n, LANES))
        super().__init__(model, width, scheme)

    def forget(self) -> None:
        super().forget()
        dim, x = self.model.dim, self.history.levels[0]
        self._sensitivity = np.zeros((dim, *x.shape))
        self._sensitivity[:, -dim:] = np.eye(dim)[:, :, None]
        self._scale = 0.0

    @property
    def laws(self) -> list[MaterialPoints]:
        """A copy."""
        groups, points, length, _ = self._packed.shape
        law = MaterialPoints(self._law, (points, groups * LANES, self.model.dim))
        law.state = self._packed.transpose(1, 0, 3, 2).reshape(points, -1, length)
        return [law]

    def laws_of(self, cell: int) -> list[LawState]:
        return [self._packed[cell // LANES, :, :, cell % LANES].copy()]

    def packed(self, laws: tuple[LawState, ...]) -> tuple[LawState, ...]:
        groups, points, length, _ = self._packed.shape
        states = np.array(laws).reshape(points, groups, LANES, length)
        return (np.ascontiguousarray(states.transpose(1, 0, 3, 2)),)

    @property
    def state(self) -> BatchState:
        return BatchState(self.history, (self._packed,))

    @state.setter
    def state(self, state: BatchState) -> None:
        assert state.laws[0] is not None
        self.history, self._packed = state.history, state.laws[0]
        self.forget()

    def suggest(
        self, backend: Backend, time: float, x: Array, effort: Effort, *, refactor: bool
    ) -> None:
        self._begin(time, x)

    def _begin(self, time: float, x: Array) -> None:
        assert self._sensitivity is not None
        self._time = time
        self._x = np.array(x, float, order="C")
        self._iterate = kernel.Iterate(self._x, self._sensitivity, np.zeros(x.shape[1]))
        law = self._law.tables(self.model.dim, time - self.history.times[0])
        self._c, self._past = self.history.rate(time)
        linear = self._stiffness + self._c * self._mass, self._mass @ self._past
        self._step = kernel.Step(law, self._weights, self._uniform, *linear, self._packed)

    def solve(self, backend: Backend, time: float, b: Array, effort: Effort) -> Answer:
        if self._time != time:
            self._begin(time, self.history.extrapolate(time))
        width, dim = b.shape
        iterations = effort.iterations or 0
        factor = self._one_factor
        if self.keeps_factor:
            factor = aligned((width // LANES, *factor.shape[1:]))
        answer = Answer(np.empty(b.shape), np.empty((width, dim, dim)), np.empty(width))
        kernel.solve(
            *(self._step, np.ascontiguousarray(b), effort.tolerance, iterations, self._scale),
            *(self._iterate, factor, self._room, tuple(answer)),
        )
        if not answer.error.max() < kernel.UNBOUNDED:
            return self._failure(b, answer.error)
        if not effort.early_exit and answer.error.max() <= effort.tolerance:
            self._iterate.steps.fill(0)  # The next b_M may be anywhere.
        if self.keeps_factor:
            self.factor = DenseFactor(factor, self.model.size, self._c)
        return self._upscaled(answer, time)

    def commit(self, backend: Backend, b: Array) -> tuple[Totals, Array, Array]:
        time, x, dt = self._trial_time(), self._x, self._step.law.dt
        new, force, sums = aligned(self._packed.shape), np.empty(x.shape), np.empty((4, len(b)))
        kernel.commit(
            self._step, np.ascontiguousarray(b), self._iterate, self._room, new, force, sums
        )
        self.history, self._packed, self._time = self.history.pushed(time, x), new, None
        del self._step  # It holds the old state.
        (stored, lost, excess, peak), rate = sums, self._c * x - self._past
        linear, eddy, size = self._stiffness @ x, self._mass @ rate, self.model.size
        stored += backend.dot(linear, x) / 2
        force += linear
        loss, power, mean = backend.dot(eddy, rate), backend.dot(force, rate), force[size:].T
        self._scale = error_scale(np.abs(backend.dot(force, x)), loss * dt)
        h = self._macro_field(force, eddy, rate)
        beyond = peak * (peak > self._law.measured_up_to)
        return Totals(h, loss, stored, power, lost / dt, beyond, excess / dt), rate, mean
