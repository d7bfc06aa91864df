"""The values that the sources take in a step."""

from collections.abc import Callable, Container
from dataclasses import dataclass, field

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.macro.loads import Loads
from dolfinx_hmm.supplies.waveforms import integral_of


@dataclass
class Drive:
    """The waveforms, with what the search for a steady state changes in them.

    Attributes:
        integrals: Of the tables of voltages, by their place among the loads.
        before_jump: For a step that ends on a jump, the time whose values it takes.
        ramp: The time over which they rise from zero.
        drift: What is taken off each, so that the steps give its true mean.
        kick: What is added to the circuit's q, up to `kick_end`.
        held: The values in a static solve, in place of all this.
    """

    loads: Loads
    integrals: dict[int, Callable[[Array], Array]]
    before_jump: dict[float, float] = field(default_factory=dict)
    ramp: float | None = None
    drift: Array | float = 0.0
    kick: Array | float = 0.0
    kick_end: float = 0.0
    held: Array | None = None

    @classmethod
    def of(cls, loads: Loads, voltage_labels: Container[str]) -> "Drive":
        found = enumerate((label, integral_of(w)) for label, w in loads.waveforms.items())
        return cls(loads, {k: f for k, (label, f) in found if f and label in voltage_labels})

    def amplitudes(self, past: History, time: float) -> Array:
        """For the step from `past` to `time`."""
        if self.held is not None:
            return self.held
        values = self.loads.amplitudes(self.before_jump.get(time, time))
        for k, integral in self.integrals.items():
            # The scheme's own rate of the volt-seconds, so that it sums them up exactly.
            weights = past.difference(time)[1:]
            now, *before = integral(np.array([time, *past.times[: len(weights)]]))
            values[k] = np.dot(weights, now - np.array(before))
        values = values - self.drift
        return values if self.ramp is None else values * (time / self.ramp)

    def push(self, time: float) -> Array | float:
        """What the kick adds to ∂t q."""
        return np.divide(self.kick, self.kick_end) if time <= self.kick_end else 0.0
