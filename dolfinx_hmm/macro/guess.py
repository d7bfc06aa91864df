"""Where Newton's method for the device starts."""

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.macro.state import MacroState

GAUGE_STEPS, GAUGE_DECAY = 24, 0.1
"""With no gauge, nothing corrects the gradient that rounding puts into a step, and extrapolating it
makes it grow without bound. So once in so many steps the guess is the potential less this share, of
which Newton's method restores all but the gradient. The next two steps are not extrapolated."""


class FirstGuess:
    """An extrapolation in time, which keeps a potential with no gauge from drifting."""

    def __init__(self, *, gauged: bool) -> None:
        self._gauged, self._count = gauged, 0

    def _extrapolated_step(self, state: MacroState, time: float) -> Array:
        self._count += 1
        ahead = -self._count % GAUGE_STEPS
        if self._gauged or ahead > 2:
            return state.history.extrapolate(time) - state.x
        return (-GAUGE_DECAY if ahead == 2 else 0) * state.x

    def step(self, state: MacroState, time: float, given: Array | None) -> tuple[Array, Array]:
        """The last unknowns of the field and the circuit, and the step from them to the guess.

        `given` is a guess for the field's, in place of the extrapolation.
        """
        step = self._extrapolated_step(state, time) if given is None else given - state.x
        if state.circuit is None:
            return state.x, step
        y = state.circuit.levels[0][0]
        return np.append(state.x, y), np.append(step, state.circuit.extrapolate(time)[0] - y)
