"""The least current for a torque, from a few laps."""

from contextlib import ExitStack

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, Phasors
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.skew import slice_angles
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.maps.laps import Lap, Laps, lap_steps, on_unit_currents
from dolfinx_hmm.meso.options import SolverOptions

MOST_LAPS = 15

NEAR = 0.02
"""A lap whose current is within this share of the next one's is the last. The least current is
flat in its lead, and the torque follows from that lap's slopes."""

LEADS = np.radians(np.linspace(-90, 90, 1441))


class Tangent:
    """The machine near a lap's current, where its flux linkage is linear."""

    def __init__(self, lap: Lap, pole_pairs: int, sense: float, angles: Array) -> None:
        self._lap = lap
        self._factor = 1.5 * pole_pairs
        self._turns = np.exp(-1j * sense * pole_pairs * angles)
        self._inductances = lap.rows.inductances.mean(axis=0)
        self._flux = lap.flux - self._induced(np.array(lap.current))
        made = self._factor * (lap.flux.conjugate() * lap.current).imag
        self.drag = made - sense * float(np.mean(lap.rows.torque))

    def _induced(self, currents: Phasors) -> Phasors:
        along_d, along_q = self._inductances
        return np.asarray(along_d * currents.real + along_q * currents.imag)

    def least_current(self, torque: float) -> complex:
        """For a torque in the sense of the rotation."""
        wanted = (torque + self.drag) / self._factor
        ways = np.copysign(1, wanted) * 1j * np.exp(1j * LEADS)
        slices = np.outer(self._turns, ways)
        # Along each way, the torque is a parabola in the current.
        slope, bend = (
            np.copysign(1, wanted) * (flux.conjugate() * slices).imag.mean(axis=0)
            for flux in (self._flux, self._induced(slices))
        )
        square = slope**2 + 4 * bend * abs(wanted)
        gains = (slope + np.sqrt(square.clip(0))) * (square > 0)
        return complex(ways[gains.argmax()] * 2 * abs(wanted) / (gains.max() + TINY))


def found_current(problem: Problem, torque: float, options: SolverOptions) -> complex:
    """Collective."""
    sense = np.copysign(1, problem.machine.speed if problem.machine else 1)
    with ExitStack() as owner:
        laps = Laps(on_unit_currents(problem, "A supply with a torque"), options, owner)
        steps, current = lap_steps(laps.simulation.problem, options.accuracy), 0j
        for _ in range(MOST_LAPS):
            lap = laps.take(current, steps, 1.0, options.accuracy)
            tangent = Tangent(lap, laps.pole_pairs, sense, slice_angles(problem))
            better = tangent.least_current(sense * torque)
            if abs(better - current) <= NEAR * abs(better):
                return better
            # Saturation bends the torque more than the tangent does, so its lead overshoots.
            way = better / abs(better) + (current / abs(current) if current else 0)
            current = abs(better) * way / (abs(way) + TINY)
    raise ConvergenceError(
        f"No current was found for torque = {torque:g}. The last try was {abs(current):.3g} A. "
        "Check the torque, or give current and lead."
    )
