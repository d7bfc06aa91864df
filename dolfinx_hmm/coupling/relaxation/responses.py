"""What the macro problem sees of the cells between two sweeps of linearized relaxation."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from dolfinx_hmm.arrays import Array, matvec, transposed
from dolfinx_hmm.coupling.relaxation.surrogate import Surrogate
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.meso.answers import Answer, Sweep


class WindowResponse(ABC):
    """A macro law for each step of a window, used in order. It does not communicate.

    Attributes:
        affine: Whether it is affine in b_M.
    """

    affine = False

    @abstractmethod
    def begin(self, step: int, time: float) -> None:
        """Turn to the next step."""

    @abstractmethod
    def __call__(self, b: Array) -> Answer: ...

    @abstractmethod
    def finish(self, b: Array) -> Array:
        """End the step at b, and return h there."""


def _blend(memory: History, time: float) -> Array:
    """q of `Sweep`, from the last levels of p."""
    c, past = memory.rate(time)
    return past / c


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
        self._q, self._time = _blend(self._memory, time), time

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
        past: A history at the window's start, for its times and its scheme.
    """

    affine = True

    def __init__(self, sweep: Sweep, b: Array, past: History) -> None:
        self._sweep, self._b = sweep, b
        self._memory = replace(past, levels=(np.zeros_like(b[:, 0]),) * len(past.levels))

    def begin(self, step: int, time: float) -> None:
        sweep, self._step, self._time = self._sweep, step, time
        self._q, self._tangent = _blend(self._memory, time), sweep.tangent[:, step]
        self._h = sweep.totals.h[:, step] - matvec(sweep.pull[:, step], self._q)

    def __call__(self, b: Array) -> Answer:
        h = self._h + matvec(self._tangent, b - self._b[:, self._step])
        return Answer(h, self._tangent, np.zeros(len(b)))

    def finish(self, b: Array) -> Array:
        p = b - self._b[:, self._step] + matvec(self._sweep.fading[:, self._step], self._q)
        self._memory = self._memory.pushed(self._time, p)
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
