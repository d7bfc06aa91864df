"""A law at many points, with its history."""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError, interrupt_behind
from dolfinx_hmm.materials.law import HistoryLaw, Law
from dolfinx_hmm.materials.saturation import TAME_FLUX_DENSITY

type LawState = Array | None
"""What a law remembers at its points; see `MaterialPoints.state`."""


def users_error(error: BaseException) -> InputError:
    """An exception from the user's code, told with the deepest line that is theirs."""
    package = str(Path(__file__).parents[1])
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((package, "<frozen"))
        and not {"site-packages", "dist-packages"} & set(Path(frame.filename).parts)
    ]
    place = f"{frames[-1].filename}, line {frames[-1].lineno}: " if frames else ""
    source = f"\n    {frames[-1].line}" if frames and frames[-1].line else ""
    if isinstance(error, SyntaxError):
        place, source = f"{error.filename}, line {error.lineno}: ", ""
    return InputError(f"{place}{type(error).__name__}: {error}{source}")


def guarded[T](function: Callable[..., T], *arguments: object) -> T:
    """Call what may be the user's code."""
    try:
        return function(*arguments)
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        if interrupt_behind(error):
            raise KeyboardInterrupt from None
        raise users_error(error) from error


class MaterialPoints:
    """A law at an array of points: `update` makes a trial, `commit` keeps it, `revert` drops it.

    Args:
        law: Any law.
        shape: The shape of b, (..., dim).

    Attributes:
        state: b, h and the law's own variables at the last commit, along the last axis; None for
            a reversible law. It is replaced and never written to, so a reference is a snapshot.
        excess: The part of the last commit's dissipation that is excess loss.
    """

    def __init__(self, law: Law, shape: tuple[int, ...]) -> None:
        self.law: Any = law
        self.dim = shape[-1]
        self.state: Any = None
        self.excess: Array = np.zeros(())
        if isinstance(law, HistoryLaw):
            rest = np.append(np.zeros(2 * self.dim), guarded(law.initial_state, self.dim))
            self.state = np.broadcast_to(rest, (*shape[:-1], len(rest)))
        self.revert()

    def _own(self) -> Array:
        variables: Array = self.state[..., 2 * self.dim :]
        variables.flags.writeable = False
        return variables

    def update(self, b: Array, dt: float = 1.0) -> Array:
        """h after a step of `dt` seconds from the committed state to b."""
        tangent = None
        if not b.size:  # A rank may hold no point of a region, which no law need expect.
            h, variables = b, None
        elif self.state is None:
            h, variables = guarded(self.law.field, b), None
        else:
            h, variables, tangent = guarded(self.law.update_with_tangent, b, self._own(), dt)
        self._trial: Any = (b, h, variables, dt, tangent)
        return h

    def tangent(self) -> Array:
        """∂h/∂b at the trial."""
        b, _, variables, dt, tangent = self._trial
        if not b.size:
            return np.zeros((*b.shape, self.dim))
        if self.state is None:
            return guarded(self.law.tangent, b)
        if tangent is not None:
            return tangent
        return guarded(self.law.tangent, b, self._own(), variables, dt)

    def commit(self) -> tuple[Array, Array]:
        """Keep the trial. Returns the stored energy and the step's dissipation, in J/m³."""
        b, h, variables, _, _ = self._trial
        self.revert()
        self.excess = np.zeros(b.shape[:-1])
        if not b.size:
            return self.excess, self.excess
        if self.state is None:
            return guarded(self.law.energy, b), np.zeros(b.shape[:-1])
        stored, own = guarded(self.law.energy, b, h, variables), self._own()
        before = self.state[..., : self.dim], self.state[..., self.dim : 2 * self.dim], own
        lost = guarded(self.law.step_loss, before, (b, h, variables))
        self.excess = guarded(self.law.excess_dissipation, h, own, variables)
        self.state = np.concatenate([b, h, variables], axis=-1)
        return stored, lost

    def beyond(self, b2: Array) -> Array:
        """The largest |b| along the first axis where it is past the measured range, else 0."""
        peak = np.sqrt(b2.max(axis=0, initial=0))
        return np.where(peak > self.law.measured_up_to, peak, 0.0)

    def revert(self) -> None:
        """Drop the trial."""
        self._trial = None


def least_reluctivity(law: Law, positions: Array, dim: int) -> Array:
    """∂h/∂b where it is smallest, on the way from rest to `TAME_FLUX_DENSITY` along x."""
    sizes = np.linspace(0, TAME_FLUX_DENSITY, 17)
    b = sizes[:, None, None] * np.eye(dim)[0] + np.zeros((len(positions), 1))
    points = MaterialPoints(guarded(law.at, positions), b.shape)
    points.update(b)
    tangents = np.reshape(points.tangent(), (-1, dim, dim))
    least = tangents[np.diagonal(tangents, axis1=1, axis2=2).min(axis=1).argmin()]
    return np.asarray(least + least.T) / 2
