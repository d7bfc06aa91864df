"""Where Newton's method for the device starts."""

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.arrays import Array, largest
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.parallel import reduce

GAUGE_STEPS, GAUGE_DECAY = 24, 0.1
"""With no gauge, nothing corrects the gradient that rounding puts into a step, and extrapolating it
makes it grow without bound. So once in so many steps the guess is the potential less this share, of
which Newton's method restores all but the gradient. The next two steps are not extrapolated."""

SMOOTH = 0.25
"""A line through two steps must have missed the third by less than this share of its change in b.
Else extrapolating drives a machine's teeth into saturation, and costs a third more iterations."""

KEPT_BYTES = 4e8
"""For a period of a machine's steps, over all ranks. Those beyond it are not kept."""

PHASE_DIGITS = 7
"""To which two steps' places in their periods must agree."""


class FirstGuess:
    """An extrapolation in time, which keeps a potential with no gauge from drifting. Collective."""

    def __init__(self, device: DiscreteDevice, *, gauged: bool) -> None:
        self._device, self._gauged, self._count = device, gauged, 0
        machine, period = device.problem.machine, device.problem.period
        in_step = machine and period and device.nonlinear and not machine.slips(period)
        self._period, self._changes = period if in_step else None, dict[tuple[float, ...], Array]()

    def _place(self, start: float, end: float) -> tuple[float, ...]:
        """Of a step, within its period."""
        period = self._period or np.inf
        return round((start + end) / 2 / period % 1, PHASE_DIGITS), round(
            (end - start) / period, PHASE_DIGITS
        )

    def note(self, before: MacroState, after: MacroState) -> None:
        """A machine's step is much like that of a period before, whatever its teeth do to it."""
        if self._period is None:
            return
        self._changes[self._place(before.time, after.time)] = (after.x - before.x).astype(
            np.float32
        )
        if 4 * len(self._changes) * self._device.constraints.unknowns.total > KEPT_BYTES:
            self._changes.popitem()

    def _is_smooth(self, past: History) -> bool:
        device = self._device
        if not (device.nonlinear and device.problem.machine) or len(past.levels) < 3:
            return True
        line = History(past.scheme, past.times[1:], past.levels[1:]).extrapolate(past.times[0])
        misses = [largest(device.flux(past.levels[0] - x)) for x in (line, past.levels[1])]
        missed, change = reduce(device.problem.comm, misses, MPI.MAX)
        return bool(missed <= SMOOTH * change)

    def _extrapolated_step(self, state: MacroState, time: float) -> Array:
        if (change := self._changes.get(self._place(state.time, time))) is not None:
            return change.astype(float)
        if not self._is_smooth(state.history):
            return 0 * state.x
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
