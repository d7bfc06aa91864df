"""What the macro problem sees of the cells between two exchanges of waveform relaxation."""

from abc import ABC, abstractmethod

import numpy as np

from dolfinx_hmm.arrays import Array, matvec, transposed
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.relaxation.surrogate import Surrogate
from dolfinx_hmm.fem.history import History, backward_difference
from dolfinx_hmm.meso.answers import Answer, Sweep
from dolfinx_hmm.meso.sweeps import cell_times


class WindowResponse(ABC):
    """A macro law for each step of a window, used in order.

    Attributes:
        affine: Whether it is affine in b_M.
        local: Whether it needs no communication.
    """

    affine, local = False, True

    @abstractmethod
    def begin(self, step: int, time: float) -> None:
        """Turn to the next step."""

    @abstractmethod
    def __call__(self, b: Array) -> Answer: ...

    def finish(self, b: Array) -> Array:
        """End the step at b, and return h there."""
        return self(b).h


def _past(scheme: str, times: tuple[float, ...], levels: tuple[Array, ...], time: float) -> Array:
    """q of `Sweep`, from the last levels of p."""
    c, *weights = backward_difference(scheme, times, time)
    return np.asarray(sum(w / c * level for w, level in zip(weights, levels, strict=False)))


class Frozen(WindowResponse):
    """The paper's: ⟨H(b_c + b_M)⟩ with the correctors of the last sweep."""

    local = False

    def __init__(self, cells: CellExchange) -> None:
        self._cells = cells

    def begin(self, step: int, time: float) -> None:
        self._at = step, time

    def __call__(self, b: Array) -> Answer:
        return self._cells.frozen(*self._at, b)


class Predicted(WindowResponse):
    """The mean-field model alone, for the first guess. `past` holds the last levels of b_M."""

    def __init__(self, surrogate: Surrogate, past: History) -> None:
        self._surrogate, fading = surrogate, surrogate.fading
        # Take the eddy currents as settled at the oldest level.
        p = np.linalg.solve(np.eye(fading.shape[-1]) - fading, past.levels[-1][..., None])[..., 0]
        self._memory = History(past.scheme, past.times[-1:], (p,))
        for time, b in zip(past.times[-2::-1], past.levels[-2::-1], strict=True):
            self.begin(0, time)
            self._remember(b)

    def begin(self, step: int, time: float) -> None:
        memory, self._time = self._memory, time
        self._q = _past(memory.scheme, memory.times, memory.levels, time)

    def __call__(self, b: Array) -> Answer:
        h, tangent = self._surrogate.answer(b)
        return Answer(h - matvec(self._surrogate.pull, self._q), tangent, np.zeros(len(b)))

    def _remember(self, b: Array) -> None:
        self._memory = self._memory.pushed(self._time, b + matvec(self._surrogate.fading, self._q))

    def finish(self, b: Array) -> Array:
        h = self(b).h
        self._surrogate.commit()
        self._remember(b)
        return h


class Linearized(WindowResponse):
    """The cells' last answer, and its first-order change with the waveform; see `Sweep`.

    Args:
        sweep: The answer.
        b: The waveform that it answers, shape (points, steps, dim).
        past: The macro history at the window's start, for its times.
    """

    affine = True

    def __init__(self, sweep: Sweep, b: Array, past: History) -> None:
        self._sweep, self._b, self._scheme = sweep, b, past.scheme
        self._substeps = sweep.tangent.shape[1] // b.shape[1]
        self._change = np.zeros_like(b[:, 0])
        self._times = past.times[:1]
        if len(past.times) > 1:
            self._times += (past.times[0] - (past.times[0] - past.times[1]) / self._substeps,)
        self._p = (self._change, self._change)

    def begin(self, step: int, time: float) -> None:
        # Everything in the step is affine in δb, so carry it as matrices acting on (δb, 1).
        sweep, dim, self._step = self._sweep, self._b.shape[-1], step
        zeros = np.zeros((*self._change.shape, dim))
        p = tuple(np.concatenate([zeros, level[..., None]], axis=-1) for level in self._p)
        for j, now in enumerate(cell_times(self._times[0], np.array([time]), self._substeps)[0]):
            share, fine = (j + 1) / self._substeps, step * self._substeps + j
            ramp = [zeros + share * np.eye(dim), (1 - share) * self._change[..., None]]
            change, q = np.concatenate(ramp, axis=-1), _past(self._scheme, self._times, p, now)
            p = (change + sweep.fading[:, fine] @ q, p[0])
            self._times = (now, self._times[0])
        h = sweep.tangent[:, fine] @ change - sweep.pull[:, fine] @ q
        self._maps, self._tangent = p, h[..., :dim]
        self._h = sweep.totals.h[:, step] + h[..., dim]

    def __call__(self, b: Array) -> Answer:
        h = self._h + matvec(self._tangent, b - self._b[:, self._step])
        return Answer(h, self._tangent, np.zeros(len(b)))

    def finish(self, b: Array) -> Array:
        self._change = b - self._b[:, self._step]
        first, second = (matvec(m[..., :-1], self._change) + m[..., -1] for m in self._maps)
        self._p = (first, second)
        return self(b).h


class Curved(Linearized):
    """`Linearized`, bent as the mean-field model N is, so that it knows of saturation ahead.

    T δb becomes Sᵀ (N(b + S δb) − N(b)), with S such that Sᵀ N'(b) S = T. That has the same slope
    at δb = 0 and, unlike a plain sum of the two models, stays monotone. `given` follows the old
    waveform and `moved` the new, each with its own history.
    """

    affine = False

    def __init__(
        self, sweep: Sweep, b: Array, past: History, given: Surrogate, moved: Surrogate
    ) -> None:
        super().__init__(sweep, b, past)
        self._given, self._moved = given, moved

    def begin(self, step: int, time: float) -> None:
        super().begin(step, time)
        self._origin, slope = self._given.answer(self._b[:, step])
        self._given.commit()
        root, inverse_root = _roots(slope)
        self._scale = inverse_root @ _roots(inverse_root @ self._tangent @ inverse_root)[0] @ root
        self._tangent = self._tangent - transposed(self._scale) @ slope @ self._scale

    def __call__(self, b: Array) -> Answer:
        rest, given, back = super().__call__(b), self._b[:, self._step], transposed(self._scale)
        h, slope = self._moved.answer(given + matvec(self._scale, b - given))
        return rest._replace(
            h=rest.h + matvec(back, h - self._origin),
            tangent=rest.tangent + back @ slope @ self._scale,
        )

    def finish(self, b: Array) -> Array:
        h = super().finish(b)
        self._moved.commit()
        return h


def _roots(matrices: Array) -> tuple[Array, Array]:
    """The square root of the symmetric part of each matrix, and its inverse."""
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices + transposed(matrices)) / 2)
    roots = np.sqrt(np.abs(values) + 1e-30)[..., None, :]
    return (vectors * roots) @ transposed(vectors), (vectors / roots) @ transposed(vectors)
