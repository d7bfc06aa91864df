"""A cage's currents never repeat in its bars, but they nearly do where the stator sees them."""

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.supplies.elements import Bar, RingSegment
from dolfinx_hmm.supplies.equations import CircuitEquations


def _shift(count: int, turns: float) -> Array:
    """It moves a smooth wave through so many points on a circle ahead, by some whole turns."""
    phases = np.exp(-2j * np.pi * turns * np.fft.fftfreq(count, 1 / count))
    return np.asarray(np.fft.ifft(phases[:, None] * np.fft.fft(np.eye(count), axis=0), axis=0).real)


def seen_from_stator(problem: Problem, circuit: CircuitEquations, travel: float) -> Array | None:
    """The matrix from the circuit's states to those at the places that the bars had before.

    The rotor has turned by `travel` since. None if it has any winding that is not a cage.
    """
    elements, sector = list(problem.circuit.values()), problem.sector
    turning = [e for name, e in problem.circuit.items() if not problem.in_stator(name)]
    if not turning or not all(isinstance(element, Bar) for element in turning):
        return None
    matrix, turns = np.eye(circuit.size), travel / sector.repeat
    for cage in problem.given.cages:
        bars, rings = (
            np.flatnonzero([isinstance(e, kind) and e.cage == cage for e in elements])
            for kind in (Bar, RingSegment)
        )
        count = len(bars)
        if sector.sign < 0:  # The next sector has the opposite currents, and continues both rings.
            both = _shift(2 * count, turns)
            matrix[np.ix_(bars, bars)] = both[:count, :count] - both[:count, count:]
            matrix[np.ix_(rings, rings)] = both
        else:
            for rows in (bars, *np.split(rings, 2)):
                matrix[np.ix_(rows, rows)] = _shift(count, turns)
    return matrix[np.ix_(circuit.states, circuit.states)]
