"""Cells that are solved side by side: what they remember, and what is asked of them."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.backends.interface import Backend, Factor
from dolfinx_hmm.cell.model import CellModel
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.materials.points import LawState, MaterialPoints
from dolfinx_hmm.meso.answers import Answer, Effort, Totals


class BatchState(NamedTuple):
    """All that a batch remembers of the past."""

    history: History
    laws: tuple[LawState, ...]


class Batch(ABC):
    """`solve` makes a trial, `commit` accepts it, and assigning to `state` goes back.

    Attributes:
        factor: The last factor, for as long as its memory is this batch's.
        keeps_factor: Whether `solve` must leave one.
    """

    def __init__(self, model: CellModel, width: int, scheme: str) -> None:
        self.model, self.keeps_factor = model, False
        self.history = History(scheme, (0.0,), (np.zeros((model.size + model.dim, width)),))
        self.forget()

    def forget(self) -> None:
        """Drop the trial and every shortcut, so that what follows depends on `state` alone."""
        self.factor: Factor | None = None
        self._sensitivity: Array | None = None
        self._time: float | None = None
        self._x = self.history.levels[0]

    @property
    @abstractmethod
    def laws(self) -> list[MaterialPoints]:
        """Of each nonlinear phase, with the axes (points, cells)."""

    def laws_of(self, cell: int) -> list[LawState]:
        """One cell's part of their states."""
        return [None if law.state is None else law.state[:, cell].copy() for law in self.laws]

    def packed(self, laws: tuple[LawState, ...]) -> tuple[LawState, ...]:
        """From the states of `laws` to those in `state`."""
        return laws

    @property
    def state(self) -> BatchState:
        return BatchState(self.history, tuple(law.state for law in self.laws))

    @state.setter
    def state(self, state: BatchState) -> None:
        self.history = state.history
        for law, values in zip(self.laws, state.laws, strict=True):
            law.state = values
        self.forget()

    @abstractmethod
    def suggest(
        self, backend: Backend, time: float, x: Array, effort: Effort, *, refactor: bool
    ) -> None:
        """Have the step to `time` start from a state that is likely near its solution."""

    @abstractmethod
    def solve(self, backend: Backend, time: float, b: Array, effort: Effort) -> Answer:
        """Make a trial of the step to `time`, with the macro flux densities b."""

    @abstractmethod
    def commit(self, backend: Backend, b: Array) -> tuple[Totals, Array, Array]:
        """Accept the trial, moved linearly to b. Also returns ∂t x and ⟨h⟩."""

    def _trial_time(self) -> float:
        if self._time is None:
            raise RuntimeError("There is no trial to commit: solve the cells first.")
        return self._time

    def _failure(self, b: Array, badness: Array) -> Answer:
        """Drop the trial. h is NaN in the worst cell, so that a message can name it."""
        self.forget()
        badness = np.nan_to_num(badness, nan=np.inf)
        h = np.where(badness[:, None] == badness.max(), np.nan, 0 * b)
        return Answer(h, np.zeros((*b.shape, self.model.dim)), np.full(len(b), np.inf))

    def _macro_field(self, force: Array, eddy: Array, rate: Array) -> Array:
        """h_M, from both terms of the residual and from ∂t x."""
        h = force[self.model.size :] + eddy[self.model.size :]
        return (h if self.model.upscaling == "power_balance" else h - self.model.eddy_rows @ rate).T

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
