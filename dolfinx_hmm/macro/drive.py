"""The values that the sources take in a step."""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.macro.loads import Loads
from dolfinx_hmm.supplies.waveforms import integral_of


class Direct(NamedTuple):
    """The waveforms' values and the circuit's unknowns in a static field."""

    given: Array
    y: Array


@dataclass(frozen=True)
class Drive:
    """The waveforms, as a period or a run takes them.

    Attributes:
        integrals: Of the tables of voltages, by their place among the loads.
        before_jump: For a step that ends on a jump, the time whose values it takes.
        rise: The time over which they rise from their `bias`.
        bias: Their means, if a run starts from the static field of these.
        drift: What is taken off each, so that the steps give its true mean.
        direct: What holds in a static solve, in place of all this.
    """

    loads: Loads
    integrals: Mapping[int, Callable[[Array], Array]]
    before_jump: Mapping[float, float] = field(default_factory=dict)
    rise: float | None = None
    bias: Array | float = 0.0
    drift: Array | float = 0.0
    direct: Direct | None = None

    @classmethod
    def of(cls, loads: Loads, voltage_labels: Container[str]) -> "Drive":
        found = enumerate((label, integral_of(w)) for label, w in loads.waveforms.items())
        return cls(loads, {k: f for k, (label, f) in found if f and label in voltage_labels})

    def amplitudes(self, past: History, time: float) -> Array:
        """For the step from `past` to `time`."""
        if self.direct is not None:
            return self.direct.given
        values = self.loads.amplitudes(self.before_jump.get(time, time))
        for k, integral in self.integrals.items():
            # The scheme's own rate of the volt-seconds, so that it sums them up exactly.
            weights = past.difference(time)[1:]
            now, *before = integral(np.array([time, *past.times[: len(weights)]]))
            values[k] = np.dot(weights, now - np.array(before))
        values = values - self.drift
        if self.rise is None:
            return values
        return self.bias + (values - self.bias) * (time / self.rise)
