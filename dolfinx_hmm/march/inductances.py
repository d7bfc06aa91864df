"""The windings' incremental inductances, in a static field at the currents of a run."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, largest
from dolfinx_hmm.columns import CURRENT
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.macro.return_path import have_return_paths
from dolfinx_hmm.march.progress import Progress
from dolfinx_hmm.march.static import static_step
from dolfinx_hmm.meso.reduction.trail import SLOW
from dolfinx_hmm.parallel import collectively, reduce
from dolfinx_hmm.supplies.elements import Bar

TOLERANCE = 1e-4

IN_LEAKAGE = 1e-7
"""The accuracy of several windings' fields. A leakage is a small difference of their linkages."""

RIPPLE = 1e-3
"""In T: how far a hysteretic core turns back, so that it has the slope of a small ripple."""


class Inductances(NamedTuple):
    """Of a run's windings, but for a cage's bars.

    Attributes:
        windings: Their names.
        currents: At which the field is taken.
        matrix: ∂(flux linkage)/∂(current).
        roughness: If they are a pair: each element's, over the energy of the `leakage` field.
    """

    windings: list[str]
    currents: Array
    matrix: Array
    roughness: Array | None

    @property
    def magnetizing(self) -> float:
        """The part of the first one's inductance that goes when the second is shorted."""
        return float(self.matrix[0, 1] * self.matrix[1, 0] / self.matrix[1, 1])

    @property
    def leakage(self) -> float:
        """What is left of it then."""
        return float(self.matrix[0, 0] - self.magnetizing)

    def entries(self) -> Json:
        """For the summary."""
        found: Json = {"windings": self.windings, "currents": self.currents.tolist()}
        found["matrix"] = self.matrix.tolist()
        if self.roughness is not None:
            found |= {"magnetizing": self.magnetizing, "leakage": self.leakage}
        return found


def _weights(progress: Progress) -> Array:
    """The rows' in the currents that are taken: a period's mean, or else the last ones."""
    last = progress.last_period
    if last.whole and not progress.simulation.macro.state.speed:
        return last.weights
    return 1.0 * (np.arange(len(last.weights)) == len(last.weights) - 1)


def _step_means(progress: Progress, weights: Array, names: list[str]) -> Array:
    grid, known = (
        progress.simulation.grid,
        list(progress.simulation.macro.device.network.resistances),
    )
    shares = np.repeat(weights[1:], np.diff(grid.row_ends)) * np.diff(grid.steps) / grid.rows[1]
    ends = progress.trace["currents"][:, [known.index(name) for name in names]]
    return np.asarray(shares @ (ends + np.roll(ends, 1, axis=0)) / 2)


def _are_in_series(progress: Progress, names: list[str]) -> bool:
    """As the two sides of one coil are, if each is given its current."""
    first, second = (np.abs(progress.rows.table()[CURRENT.of(name)]) for name in names)
    are_given = not any(name in progress.simulation.problem.circuit for name in names)
    return are_given and bool(first.any()) and np.allclose(first, second, 1e-6, 0)


def inductances(progress: Progress) -> Inductances | None:
    """Of a run that has ended. It leaves both scales in another state. Collective.

    None if a winding's current could not flow alone, or if no static field is found.
    """
    simulation, rows, weights = progress.simulation, progress.rows.table(), _weights(progress)
    macro, problem, end = simulation.macro, simulation.problem, float(simulation.times[-1])
    device, network = macro.device, macro.device.network
    names = [n for n in network.resistances if not isinstance(problem.circuit.get(n), Bar)]
    unit = np.array([network.unit_amplitudes(name) for name in names])
    linkages = np.array([network.linkage(name) for name in names])
    if not names or not have_return_paths(device, linkages):
        return None
    used = np.flatnonzero(weights)
    currents = np.array([weights[used] @ rows[CURRENT.of(name)][used] for name in names])
    if simulation.problem.has_valves and len(used) > 1 and progress.trace.complete:
        currents = _step_means(progress, weights, names)  # The rows would miss short pulses.
    with collectively(simulation.comm):
        given = weights[used] @ [device.loads.amplitudes(t) for t in simulation.times[used]]
    given += (currents * [name in network.equations.names for name in names]) @ unit

    # A short run's own length may not outlast the eddy currents in its cells.
    length = SLOW * max(end, SLOW * simulation.cell_time())

    def fields_at(given: Array) -> Array:
        time = progress.cells.time + length
        static_step(simulation, progress.cells, time, given, np.zeros(network.size), TOLERANCE)
        accuracy = IN_LEAKAGE if len(names) > 1 else TOLERANCE
        return np.array([macro.static_response(linkage, accuracy) for linkage in linkages])

    try:
        fields = fields_at(given)
        if device.has_history and unit[0].any():
            peak = reduce(simulation.comm, largest(device.flux(fields[0])), MPI.MAX)
            fields_at(given + 2 * RIPPLE / peak * unit[0])
            fields = fields_at(given + RIPPLE / peak * unit[0])
    except ConvergenceError:
        return None
    matrix = problem.scale * reduce(simulation.comm, linkages @ fields.T)
    roughness = None
    if len(names) == 2 and not _are_in_series(progress, names):
        shorted = fields[0] - matrix[1, 0] / matrix[1, 1] * fields[1]
        roughness = progress.trace.roughness(shorted, macro.state.tangent)
    inner = [network.ladders[n].inductance if n in network.ladders else 0.0 for n in names]
    return Inductances(names, currents, matrix + np.diag(inner), roughness)
