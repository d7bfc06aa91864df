"""Coupled steps through one period of the carrier, where the ripple is largest."""

from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, largest
from dolfinx_hmm.columns import CORE_LOSS, CURRENT, EDDY_LOSS, OHMIC_LOSS, Quantity
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.strategy import Strategy
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.march.aside import aside, coupled_steps
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.periodic.measures import MINOR
from dolfinx_hmm.ripple.follow import Followed
from dolfinx_hmm.ripple.motion import NOISE, Rippled
from dolfinx_hmm.ripple.sample import Sample

STEPS_SHARE = 0.6
"""Of the accuracy. If the sample's steps err by more, they are halved."""

FAR_OFF, MOST_HALVINGS = 3, 3
"""While they err by so many times the accuracy, as in thick wires, they are halved again."""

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
        peak: What that makes of their peak, and `current` of their rms value.
    """

    time: float
    losses: dict[str, float]
    loss: float
    ripple: float
    peak: float
    current: float


def _stretch(simulation: Simulation, rippled: Rippled) -> tuple[float, float, float]:
    """Three jumps: where the coupled steps begin, and where their comparison begins and ends."""
    grid, ports = simulation.grid, rippled.ports
    jumps = np.array([time for time in sorted(grid.before_jump) if 0 < time < grid.rows[-1]])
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


def _columns(steps: list[Step], kind: Quantity, names: list[str]) -> Array:
    """A row for each step, and a column for each name."""
    return np.array([[step.quantities[kind.of(name)] for name in names] for step in steps])


def _energies(simulation: Simulation, steps: list[Step], times: Array) -> Array:
    """That each region loses in the steps between these times."""
    core = _columns(steps, CORE_LOSS, simulation.macro.losses.regions)
    eddy = _columns(steps, EDDY_LOSS, simulation.macro.losses.regions)
    for k in range(1, len(steps)):  # The trapezoidal rule, as in the rows.
        if not (steps[k].averaged or times[k] in simulation.grid.before_jump):
            core[k] += (eddy[k - 1] - eddy[k]) / 2
    return np.asarray(np.diff(times) @ core)


def _currents(simulation: Simulation, steps: list[Step]) -> Array:
    """The stator's, one row a step."""
    windings = filter(simulation.problem.in_stator, simulation.macro.device.network.resistances)
    return _columns(steps, CURRENT, list(windings))


def _in_currents(rippled: Rippled, ours: Array, theirs: Array) -> tuple[float, float, float]:
    """The error of their ripple, of their peak, and of their rms value."""
    swing = largest(np.ptp(theirs - np.linspace(theirs[0], theirs[-1], len(theirs)), axis=0))
    in_ripple = largest(np.ptp(ours - theirs, axis=0)) / (swing + TINY)
    slow = largest((rippled.slow.at(rippled.slow.steps)[:, rippled.ports] ** 2).mean(axis=0))
    fast = swing**2 / 12  # the mean square of a triangle
    in_peak = in_ripple * swing / (swing + 2 * np.sqrt(2 * slow) + TINY)
    return in_ripple, in_peak, in_ripple * fast / (fast + slow + TINY)


def checked(
    simulation: Simulation, cells: CellExchange, rippled: Rippled
) -> tuple[Rippled, Misfit]:
    """On the steps that it needs. `cells` are all, and at rest. Collective.

    Their trails are then those of the coupled steps.
    """
    macro, accuracy = simulation.macro, simulation.settings.options.accuracy
    first, start, end = _stretch(simulation, rippled)
    fixed = simulation.grid.fixed
    ends = _between(fixed, start, end)
    rippled.lead_in(cells, slice(None), first)

    def walk(strategy: Strategy, run_up: Array, times: Array) -> list[Step]:
        all_times = np.append(_between(run_up, first, start)[1:], times[1:])
        return list(coupled_steps(strategy, macro, cells, all_times))[1 - len(times) :]

    def follow(each: Rippled) -> list[Step]:
        with aside(macro, cells):
            return walk(Followed(simulation, each, Sample.of_all(macro.points)), fixed, ends)

    finer, energies = rippled, _energies(simulation, follow(rippled), ends)
    for _ in range(MOST_HALVINGS):
        rippled, finer, coarse = finer, finer.halved(), energies
        followed = follow(finer)
        energies = _energies(simulation, followed, ends)
        ohmic = np.mean([step.quantities[OHMIC_LOSS.name] for step in followed]) * (end - start)
        whole = energies.sum() + MINOR * ohmic + TINY
        # The first step after a jump is of the first order, so halving leaves half of the error.
        left = np.abs(coarse - energies)
        coarse_error = simulation.comm.bcast(2 * left.sum() / (accuracy * whole))
        if coarse_error <= FAR_OFF:
            break
    is_enough = coarse_error <= STEPS_SHARE

    times = _between(finer.times, start, end)
    coupled = walk(simulation.settings.strategy.loosened(NOISE * accuracy), rippled.times, times)
    for solver in cells.solvers:
        if solver.trail is not None:
            solver.trail.begin_static()

    true = _energies(simulation, coupled, times)
    wrong = np.hypot(energies - true, (1 + is_enough) * left)
    losses = dict(zip(macro.losses.regions, (wrong / (true + TINY)).tolist(), strict=True))
    at_ends = _currents(simulation, coupled)[times.searchsorted(ends[1:]) - 1]
    currents = _in_currents(rippled, _currents(simulation, followed), at_ends)
    misfit = Misfit(start, losses, float(wrong.sum() / whole), *currents)
    return rippled if is_enough else finer, misfit
