"""Coupled steps through one period of the carrier, where the ripple is largest."""

from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, largest
from dolfinx_hmm.columns import CORE_LOSS, CURRENT, EDDY_LOSS, OHMIC_LOSS
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.strategy import Strategy
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.march.aside import aside, coupled_steps
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.meso.sweeps import cell_times
from dolfinx_hmm.periodic.measures import MINOR
from dolfinx_hmm.ripple.follow import Followed
from dolfinx_hmm.ripple.motion import NOISE, Rippled
from dolfinx_hmm.ripple.sample import Sample

SPLIT = 2
"""The coupled steps in each of the sample's. So the check sees most of these steps' error too."""

RUN_UP = 0.5
"""In the carrier's periods. The cells begin with no eddy currents of the ripple, and so the first
coupled steps jump to another field."""


class Misfit(NamedTuple):
    """Of the followed steps from the coupled ones.

    Attributes:
        time: At which the check begins.
        losses: In each region that has one, as a share of it.
        loss: In the loss of them all.
        ripple: In the swing of the windings' currents, as a share of the largest.
        current: What that makes of their rms value.
    """

    time: float
    losses: dict[str, float]
    loss: float
    ripple: float
    current: float


def _stretch(simulation: Simulation, rippled: Rippled) -> tuple[float, float, float]:
    """Three jumps: where the coupled steps begin, and where their comparison begins and ends."""
    network, grid = simulation.macro.device.network, simulation.grid
    jumps = np.array([time for time in sorted(grid.before_jump) if 0 < time < grid.rows[-1]])
    ports = rippled.size + network.equations.ports[~network.bars]
    places = np.array_split(rippled.times.searchsorted(jumps), len(jumps) // 100 + 1)
    sizes = np.concatenate([(rippled.ripple(some)[:, ports] ** 2).sum(axis=1) for some in places])
    # A symmetric ripple has equal peaks, between which rounding must not choose.
    peak = jumps[(sizes > 0.99 * sizes.max()).argmax()]
    length = 1 / rippled.carrier
    latest = min(peak - length / 2, jumps[-1] - length)
    first = jumps[max(jumps.searchsorted(latest - RUN_UP * length) - 1, 0)]
    start = jumps[jumps.searchsorted(first + RUN_UP * length)]
    end = jumps[min(jumps.searchsorted(start + 0.99 * length), len(jumps) - 1)]
    return float(first), float(start), float(end)


def _between(times: Array, start: float, end: float) -> Array:
    return times[(times >= start) & (times <= end)]


def _energies(simulation: Simulation, steps: list[Step], times: Array) -> Array:
    """That each region loses in the steps between these times."""
    core, eddy = (
        np.array(
            [
                [step.quantities[kind.of(name)] for name in simulation.macro.losses.regions]
                for step in steps
            ]
        )
        for kind in (CORE_LOSS, EDDY_LOSS)
    )
    for k in range(1, len(steps)):  # The trapezoidal rule, as in the rows.
        if not (steps[k].averaged or times[k] in simulation.grid.before_jump):
            core[k] += (eddy[k - 1] - eddy[k]) / 2
    return np.asarray(np.diff(times) @ core)


def misfit(simulation: Simulation, cells: CellExchange, rippled: Rippled) -> Misfit:
    """With all cells, which are at rest. Their trails are then those of the coupled steps."""
    macro, network = simulation.macro, simulation.macro.device.network
    first, start, end = _stretch(simulation, rippled)
    ends = _between(simulation.grid.fixed, start, end)
    times = np.append(start, cell_times(start, _between(rippled.times, start, end)[1:], SPLIT))
    rippled.lead_in(cells, slice(None), first)

    def walk(strategy: Strategy, run_up: Array, times: Array) -> list[Step]:
        all_times = np.append(_between(run_up, first, start)[1:], times[1:])
        return list(coupled_steps(strategy, macro, cells, all_times))[1 - len(times) :]

    with aside(macro, cells):
        strategy = Followed(simulation, rippled, Sample.of_all(macro.points))
        followed = walk(strategy, simulation.grid.fixed, ends)
    settings = simulation.settings
    loose = settings.strategy.loosened(NOISE * settings.options.accuracy)
    coupled = walk(loose, rippled.times, times)
    for solver in cells.solvers:
        if solver.trail is not None:
            solver.trail.begin_static()

    found, true = _energies(simulation, followed, ends), _energies(simulation, coupled, times)
    names = [CURRENT.of(n) for n in network.resistances if simulation.problem.in_stator(n)]
    ours, theirs = (
        np.array([[step.quantities[name] for name in names] for step in steps])
        for steps in (followed, [coupled[k - 1] for k in times.searchsorted(ends[1:])])
    )
    swing = np.ptp(theirs - np.linspace(theirs[0], theirs[-1], len(theirs)), axis=0)
    ripple = largest(np.ptp(ours - theirs, axis=0)) / (largest(swing) + TINY)
    losses = np.abs(found - true) / (true + TINY)
    ohmic = np.mean([step.quantities[OHMIC_LOSS.name] for step in coupled]) * np.ptp(times)
    loss = float(np.abs(found - true).sum() / (true.sum() + MINOR * ohmic + TINY))
    slow = rippled.slow.at(rippled.slow.steps)[
        :, rippled.size + network.equations.ports[~network.bars]
    ]
    square = largest(swing) ** 2 / 12  # of a triangle
    current = ripple * square / (square + largest((slow**2).mean(axis=0)) + TINY)
    by_region = dict(zip(macro.losses.regions, losses.tolist(), strict=True))
    return Misfit(start, by_region, loss, ripple, current)
