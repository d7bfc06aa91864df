"""Where Newton's method for the device starts."""

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, largest
from dolfinx_hmm.fem.history import MAX_GROWTH
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.macro.echo import Echo
from dolfinx_hmm.macro.forecast import Forecast
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.parallel import reduce

GAUGE_STEPS, GAUGE_DECAY, DRIFTED = 24, 0.1, 3e3
"""With no gauge, nothing corrects the gradient that rounding puts into a step, and extrapolating it
makes it grow without bound. Once in so many steps the guess may be the potential less this share,
of which Newton's method restores all but the gradient. It is, if the terms of the curl have grown
to so many times their sum. The next two steps are not extrapolated."""

MEMORY = 0.5
"""The weight of the earlier steps in a guess's score."""


class FirstGuess:
    """Of several guesses, the one that has missed the last steps least. Collective.

    A parabola suits a smooth field, and the last field one that passing teeth shake. A periodic
    field does what it did a period before, or the opposite of what it did half a period before,
    except in a rotor. To each of these two, what it missed of the last step may be added. A
    machine also has its `Forecast`.
    """

    def __init__(self, device: DiscreteDevice, *, gauged: bool) -> None:
        self._device, self._gauged, self._count, problem = device, gauged, 0, device.problem
        unknowns = device.constraints.unknowns
        self.echo = Echo(problem.period or 0.0, unknowns.total)
        self._mirror = -np.ones(unknowns.size)
        self._forecast: Forecast | None = None
        if problem.machine and problem.machine.speed:
            self._mirror[device.turning] = 1
            self._forecast = Forecast(device)
        self._guesses: dict[str, Array] = {}
        self._scores, self._calming = {"parabola": 0.0}, 0

    def rewind(self, period: float) -> None:
        self.echo.rewind(period)
        if self._forecast:
            self._forecast.rewind(period)

    def note(self, before: MacroState, after: MacroState) -> None:
        if not self._device.nonlinear:
            return
        change, guesses, self._guesses = after.x - before.x, self._guesses, {}
        self.echo.add(before.time, after.time, change)
        if self._forecast:
            self._forecast.add(before.time, after.time, change)
        if guesses:
            curl = self._device.term.curl
            misses = curl @ (np.array(list(guesses.values())) - change)[:, : curl.shape[1]].T
            squares = np.einsum("pg,pg->g", misses, misses)
            squares = reduce(self._device.problem.comm, squares) + TINY
            earlier = np.array([self._scores.get(name, 0.0) for name in guesses])
            scores = np.log(squares / squares.min()) + MEMORY * earlier
            self._scores = dict(zip(guesses, scores.tolist(), strict=True))

    def _candidates(self, state: MacroState, time: float) -> dict[str, Array]:
        past, now, period = state.history, state.time, self.echo.period
        found: dict[str, Array] = {"parabola": past.extrapolate(time) - state.x}
        if not self._device.nonlinear or len(past.times) < 2:
            return found
        found["last"], growth = 0 * state.x, (time - now) / (now - past.times[1])
        if self._forecast and (forecast := self._forecast.step(now, time)) is not None:
            found["forecast"] = forecast
        for name, lag, sign in (("whole", period, 1.0), ("half", period / 2, self._mirror)):
            if (then := self.echo.between(now - lag, time - lag)) is None:
                continue
            found[name] = sign * then
            if (earlier := self.echo.between(past.times[1] - lag, now - lag)) is not None:
                missed = state.x - past.levels[1] - sign * earlier
                found[f"{name} and miss"] = found[name] + min(growth, MAX_GROWTH) * missed
        return found

    def _has_drifted(self, state: MacroState) -> bool:
        terms = abs(self._device.term.curl) @ np.abs(state.x[: self._device.space.size])
        (most,) = reduce(self._device.problem.comm, [largest(terms)], MPI.MAX)
        return bool(most > DRIFTED * state.scales[0] or not most)

    def _best(self, state: MacroState, time: float) -> Array:
        self._count += 1
        if self._calming:
            self._calming -= 1
            return 0 * state.x
        if not (self._gauged or self._count % GAUGE_STEPS) and self._has_drifted(state):
            self._calming = 2
            self.echo.clear()
            return -GAUGE_DECAY * state.x
        self._guesses = self._candidates(state, time)
        return self._guesses[min(self._guesses, key=lambda name: self._scores.get(name, np.inf))]

    def step(self, state: MacroState, time: float, given: Array | None) -> tuple[Array, Array]:
        """The last unknowns of the field and the circuit, and the step from them to the guess.

        `given` is a guess for the field's, in place of all others.
        """
        self._guesses = {}
        step = self._best(state, time) if given is None else given - state.x
        if state.circuit is None:
            return state.x, step
        y = state.circuit.levels[0][0]
        return np.append(state.x, y), np.append(step, state.circuit.extrapolate(time)[0] - y)
