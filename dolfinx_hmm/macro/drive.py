"""The values that the sources take in a step."""

from collections.abc import Callable, Container
from dataclasses import dataclass, field

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.macro.loads import Loads
from dolfinx_hmm.supplies.waveforms import integral_of


def _rate(integral: Callable[[Array], Array], past: History, time: float) -> float:
    """The scheme's own rate of some volt-seconds, so that it sums them up exactly."""
    weights = past.difference(time)[1:]
    now, *before = integral(np.array([time, *past.times[: len(weights)]]))
    return float(np.dot(weights, now - np.array(before)))


@dataclass
class Drive:
    """The waveforms, with what the search for a steady state changes in them.

    Attributes:
        integrals: Of the tables of voltages, by their place among the loads.
        before_jump: For a step that ends on a jump, the time whose values it takes.
        ramp: The time over which they rise from their `bias`.
        bias: Their means, if a run starts from the static field of these.
        drift: What is taken off each, so that the steps give its true mean.
        kick: What is added to the circuit's q, up to `kick_end`.
        held: The values in a static solve, in place of all this.
    """

    loads: Loads
    integrals: dict[int, Callable[[Array], Array]]
    before_jump: dict[float, float] = field(default_factory=dict)
    ramp: float | None = None
    bias: Array | float = 0.0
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
            values[k] = _rate(integral, past, time)
        values = values - self.drift
        if self.ramp is None:
            return values
        return self.bias + (values - self.bias) * (time / self.ramp)

    def push(self, past: History, time: float) -> Array | float:
        """What the kick adds to ∂t q."""
        if not np.any(self.kick):
            return 0.0
        return self.kick * _rate(lambda t: np.clip(t / self.kick_end, 0, 1), past, time)
