"""What small errors in the steps and in the inductances do to the circuit.

Its equations are linearized about the run, as in the search for a steady state. So a resonance or a
saturated core magnifies an error as it does in truth.
"""

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import spsolve_triangular

from dolfinx_hmm.adapt.pieces import Pieces
from dolfinx_hmm.arrays import TINY, Array, matvec
from dolfinx_hmm.device.boundaries import TangentialH
from dolfinx_hmm.device.sources import Turns
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.march.trace import Trace
from dolfinx_hmm.periodic.windings import UNDAMPED, energy_sizes, fitted_windings, linear_steps

MAIN_FLUX = 0.5
"""The share of the mesh's error in a magnet machine's energy that its linkages have. The rest is
local, at its bridges and the tips of its teeth. Two motors gave 0.3 and 0.9."""


def _has_given_currents(simulation: Simulation) -> bool:
    problem = simulation.problem
    return (
        bool(problem.magnets)
        or any(not isinstance(source, Turns) for source in problem.sources.values())
        or any(isinstance(boundary, TangentialH) for boundary in problem.boundaries.values())
    )


class CircuitErrors:
    """Arrays have one row a step, and one column for each of the circuit's windings.

    Attributes:
        currents: As computed.
        linkages: Likewise.
        own: The largest incremental inductance of each.
        from_steps: The steps' errors in the currents, and in the linkages.
        from_inductance: Likewise if all inductances were too low by all of their size.
        shares: Each step's in the first of these.
    """

    def __init__(self, simulation: Simulation, trace: Trace, pieces: Pieces) -> None:
        self._simulation, self._pieces = simulation, pieces
        self._circuit = circuit = simulation.macro.device.network.equations
        self._inductances, ports = trace["inductances"], circuit.linkages
        q, rates, y = trace["circuit"].swapaxes(0, 1)
        self.currents, self.linkages = y[:, ports], -q[:, ports]
        self._ohms: Array = np.zeros((len(ports),) * 2)
        if not simulation.problem.has_turning_magnets:  # Their voltage would pass for a resistance.
            self._inductances, self._ohms = fitted_windings(
                *(self._inductances, self.currents, self.linkages, pieces.lengths),
                periodic=simulation.periodic,
            )
        self._sizes = energy_sizes(circuit, self._inductances)
        self.own = self._sizes[ports] ** 2
        self._conducting = trace.circuit()[-1]

        lacking = np.zeros_like(q)
        lacking[:, ports] = self._flux_of_inductance()
        before = lacking[-1:] * simulation.periodic
        resistive = np.zeros_like(q)
        # The cells' eddy currents follow the scheme's own rate, so their part has no defect.
        resistive[:, ports] = self.currents @ self._ohms
        pushes = np.zeros((len(q), circuit.size, 3))
        pushes[:, circuit.states, 0] = defects = self._defects(rates)
        pushes[:, circuit.states, 1] = self._defects(rates + resistive)
        pushes[:, circuit.states, 2] = -pieces.rate @ np.vstack([before, lacking])
        if simulation.periodic and circuit.valves:
            pushes[..., :2] -= (circuit.sources @ self._drift(self._defects(self._given())))[
                :, None
            ]
        states, currents = self._follow(pushes)
        linkages = np.cumsum(self._ohms @ currents * pieces.lengths[..., None], axis=0)
        linkages -= states[:, ports]
        self.from_steps = currents[..., 1], linkages[..., 0]
        self.from_inductance = currents[..., 2], linkages[..., 2] - lacking[:, ports]
        shares = np.linalg.norm(defects * pieces.lengths / self._sizes, axis=1)
        self.shares = shares / (shares.sum() + TINY)

    def _flux_of_inductance(self) -> Array:
        """In saturation that is less than the flux: the current then grows by the error alone."""
        if self._simulation.problem.has_turning_magnets:
            return MAIN_FLUX * self.linkages
        if _has_given_currents(self._simulation):
            return self.linkages
        linear = matvec(self._inductances, self.currents)
        part, whole = (np.linalg.norm(v / self.own**0.5, axis=1) for v in (linear, self.linkages))
        return np.asarray(self.linkages * np.minimum(part / (whole + TINY), 1)[:, None])

    def _defects(self, rates: Array) -> Array:
        simulation, pieces = self._simulation, self._pieces
        defects = pieces.defects(rates)
        if simulation.periodic:
            if 0 not in simulation.grid.before_jump:  # The first step goes on from the last period.
                defects[0] = defects[1]
            # The sources' drift is taken off in the run. Only valves make one of their own.
            if not self._circuit.valves:
                defects -= self._drift(defects)
        return defects

    def _drift(self, defects: Array) -> Array:
        """The constant that has the same sum in the scheme."""
        sums = spsolve_triangular(self._pieces.rate[:, 1:], defects)
        return np.asarray(sums[-1] / self._simulation.times[-1])

    def _given(self) -> Array:
        """The waveforms' values in each step."""
        grid, loads = self._simulation.grid, self._simulation.macro.device.loads
        return np.array([loads.amplitudes(grid.jumps.get(t, t)) for t in grid.steps[1:].tolist()])

    def _follow(self, pushes: Array) -> tuple[Array, Array]:
        """The states and the currents under each push: from rest, or in a steady state."""
        simulation, size, count = self._simulation, len(self._sizes), pushes.shape[2]
        times = simulation.grid.steps[1:].tolist()

        def follow(start: Array, pushed: Array) -> tuple[Array, Array]:
            steps = zip(times, self._inductances, self._conducting, pushed, strict=True)
            history = History(simulation.scheme, (0.0,), (start,))
            states, currents = zip(
                *linear_steps(self._circuit, history, steps, self._ohms), strict=True
            )
            return np.array([state.levels[0] for state in states]), np.array(currents)

        if not simulation.periodic:
            return follow(np.zeros((size, count)), pushes)
        free = np.pad(np.diag(self._sizes), ((0, 0), (count, 0)))
        states, currents = follow(free, np.pad(pushes, ((0, 0), (0, 0), (0, size))))
        forced, model = np.split(states[-1] / self._sizes[:, None], [count], axis=1)
        start = scipy.linalg.pinv(np.eye(size) - model, atol=UNDAMPED, rtol=UNDAMPED) @ forced
        mixture = np.vstack([np.eye(count), start])
        return states @ mixture, currents @ mixture
