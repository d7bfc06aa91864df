"""The values that the sources take in a step."""

from dataclasses import dataclass, field

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.macro.loads import Loads


@dataclass
class Drive:
    """The waveforms, with what the search for a steady state changes in them.

    Attributes:
        before_jump: For a step that ends on a jump, the time whose values it takes.
        ramp: The time over which they rise from zero.
        drift: What is taken off each, so that the steps give its true mean.
        kick: What is added to the circuit's q, up to `kick_end`.
    """

    loads: Loads
    before_jump: dict[float, float] = field(default_factory=dict)
    ramp: float | None = None
    drift: Array | float = 0.0
    kick: Array | float = 0.0
    kick_end: float = 0.0

    def amplitudes(self, time: float) -> Array:
        values = self.loads.amplitudes(self.before_jump.get(time, time)) - self.drift
        return values if self.ramp is None else values * (time / self.ramp)

    def push(self, time: float) -> Array | float:
        """What the kick adds to ∂t q."""
        return np.divide(self.kick, self.kick_end) if time <= self.kick_end else 0.0
