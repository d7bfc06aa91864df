"""The skin effect in round wires, as a circuit.

A wire with the DC resistance R and the diffusion time τ = μ σ radius² has the internal impedance

    R (x/2) J0(x) / J1(x)  =  R + Σ R sτ / (j² + sτ),  with x² = −sτ,

summed over the zeros j of J1. Each term is a resistor with an inductor across it.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array

FIRST_ZEROS, ZEROS = (0, 1, 2, 4, 7, 12, 20, 35, 60), 1000
"""Each branch stands for the terms from one of these to the next, of so many in all. That gives the
resistance within 0.2% for a wire of up to 10 skin depths, and within 2% up to 200."""


@cache
def _unit_branches() -> tuple[Array, Array]:
    """For R = τ = 1. At low frequencies each has the inductance and the loss of its terms."""
    from scipy.special import jn_zeros  # Imported late, as it would slow the start of every run.

    times = jn_zeros(1, ZEROS) ** -2.0
    first, second = (np.add.reduceat(times**power, FIRST_ZEROS) for power in (1, 2))
    return first**2 / second, second / first


class Ladder(NamedTuple):
    """Branches in series with a winding's DC resistance. Its state is the inductors' currents.

    Attributes:
        resistances: Of each branch.
        times: Its inductance over its resistance.
    """

    resistances: Array
    times: Array

    @classmethod
    def of(cls, wires: Iterable[tuple[float | None, float | None]]) -> "Ladder":
        """For wires in series: the DC resistance and the diffusion time of each, where known."""
        alike = defaultdict[float, float](float)
        for resistance, time in wires:
            if resistance and time:
                alike[time] += resistance
        if not alike:
            return NO_SKIN
        resistances, times = _unit_branches()
        return cls(np.kron([*alike.values()], resistances), np.kron([*alike], times))

    @property
    def size(self) -> int:
        return len(self.times)

    @property
    def inductance(self) -> float:
        """For a slow current."""
        return float(self.resistances @ self.times)

    def impedance(self, omega: float) -> complex:
        rates = 1j * omega * self.times
        return complex(self.resistances @ (rates / (1 + rates)))

    def step(self, current: float, c: float, past: Array) -> Array:
        """The state that a given current leads to, for ∂t state ≈ c state − past."""
        return np.asarray((current + self.times * past) / (1 + c * self.times))

    def powers(self, current: float, state: Array) -> tuple[float, float]:
        """Into the resistors, and into the inductors."""
        voltages = self.resistances * (current - state)
        return float(voltages @ (current - state)), float(voltages @ state)


NO_SKIN = Ladder(np.zeros(0), np.zeros(0))
