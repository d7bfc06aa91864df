"""The laws of a circuit's diodes and switches, and which of them conduct."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array, Indices, Mask, largest
from dolfinx_hmm.supplies.elements import LEAKAGE, Element, Switch, Valve

SLACK = 1e-13
"""The share of the largest current or voltage by which a diode may miss its law. It is rounding."""


LEAST = 1e-2, 1e2
"""In A and V, added to those. The valves may all be idle in a circuit that is not."""


class ValveState(NamedTuple):
    """What a run knows of them between two steps.

    Attributes:
        conducting: Which ones do.
        peaks: Each element's largest current and voltage, in this period and in the one before.
        spark: The energy that the switches which have just acted take in the next step, in J.
    """

    conducting: Mask
    peaks: Array
    spark: Array | float = 0.0


class Valves:
    """Each has one linear equation while it conducts, and another while it blocks.

    Their `readings` are their currents and their voltages, shape (2, valves).

    Args:
        elements: All of the circuit's.
        voltages: The matrix from its unknowns y to their voltages.

    Attributes:
        rows: Theirs among the circuit's equations.
        switches: Which of them are no diodes.
        laws: Those rows of the circuit's conductance, if all conduct.
    """

    def __init__(self, elements: Mapping[str, Element], voltages: sp.csr_array) -> None:
        found = {name: e for name, e in elements.items() if isinstance(e, Valve)}
        self.names = list(found)
        self.rows: Indices = np.flatnonzero([name in found for name in elements])
        self.switches: Mask = np.array([isinstance(e, Switch) for e in found.values()], bool)
        self._gates = [e.gate for e in found.values() if isinstance(e, Switch)]
        self._knees = np.array([e.forward_voltage for e in found.values()])
        self._ohms = np.array([e.ohms for e in found.values()])
        across = voltages[self.rows]
        through = sp.eye_array(voltages.shape[1], format="csr")[self.rows]
        self._meter = sp.csr_array(sp.vstack([through, across]))
        self.laws = sp.csr_array(through.T @ (across - sp.diags_array(self._ohms) @ through))

    def __len__(self) -> int:
        return len(self.names)

    def readings(self, y: Array) -> Array:
        return np.asarray(self._meter @ y).reshape(2, -1)

    def gated(self, conducting: Mask, start: float, end: float) -> Mask:
        """With the switches as they are in a step. None acts within one."""
        conducting = conducting.copy()
        conducting[self.switches] = [gate((start + end) / 2) for gate in self._gates]
        return conducting

    def imbalance(self, readings: Array, conducting: Mask) -> Array:
        """Of their equations. Both meet at the knee, so that a diode's law has no gap."""
        current, voltage = readings
        drop = self._knees + self._ohms * (current - LEAKAGE * self._knees)
        return np.where(conducting, drop - voltage, LEAKAGE * voltage - current)

    def margins(self, readings: Array, conducting: Mask, slack: float = SLACK) -> Array:
        """How far each diode is from changing: in amperes if it conducts, and else in volts."""
        current, voltage = readings
        forward = current - LEAKAGE * self._knees + slack * (largest(current) + LEAST[0])
        reverse = self._knees - voltage + slack * (largest(voltage) + LEAST[1])
        return np.where(self.switches, 1.0, np.where(conducting, forward, reverse))

    def settled[T](
        self, attempt: Callable[[Mask], tuple[T, Array]], conducting: Mask
    ) -> tuple[T, Mask]:
        """The result of the `attempt` whose readings meet all diodes' laws, from a first guess.

        All wrong diodes change at once. Should that lead in a circle, only the first does, which
        ends for any passive circuit (Murty, 1974). What circles even then is rounding.
        """
        seen: set[bytes] = set()
        slack, one_by_one = SLACK, False
        while True:
            result, readings = attempt(conducting)
            if conducting.tobytes() in seen:
                slack *= 100 if one_by_one else 1
                seen, one_by_one = set(), True
            seen.add(conducting.tobytes())
            wrong = self.margins(readings, conducting, slack) < 0
            if not wrong.any():
                return result, conducting
            conducting = conducting ^ (wrong & (wrong.cumsum() == 1) if one_by_one else wrong)
