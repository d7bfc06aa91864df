"""Finer steps for the cells than for the device.

The scheme overrates the rate of a ripple that has few steps, and so its loss. But the values of b_M
at those steps are mostly right. So a sample of each region's cells goes along them twice: on the
device's steps, and on shorter ones along a spline. The ratio corrects the region's losses. Coupled
steps on a short stretch then show whether it foretells what shorter steps really do.
"""

from collections import deque
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import TINY, Array
from dolfinx_hmm.cell.model import CellModel
from dolfinx_hmm.columns import CORE_LOSS, LOSS_KINDS, MECHANICAL_POWER
from dolfinx_hmm.coupling.placement import CellGroup
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.march.aside import aside, coupled_steps
from dolfinx_hmm.march.progress import Progress
from dolfinx_hmm.march.trails import candidates
from dolfinx_hmm.meso.answers import LOSSES
from dolfinx_hmm.meso.reduction.replay import replay
from dolfinx_hmm.meso.reduction.trail import Paths
from dolfinx_hmm.meso.sheets.trainer import SAMPLE
from dolfinx_hmm.meso.sweeps import cell_times
from dolfinx_hmm.parallel import on_root, reduce

SPLIT = 3
"""The substeps in a step. They leave a ninth of BDF2's error."""

STRETCH = 10
"""The device's steps in the check. About so many pass with one of a machine's teeth."""

ROUGH = 0.3
"""Of the accuracy: the tolerance of the sample's steps and the check's."""

IN_TORQUE = 0.6
"""Of the accuracy: the error that may reach the torque, by a bound that is ten times too high in
the example motor's weakened field."""


def correctable(progress: Progress) -> list[CellGroup]:
    """The regions whose paths are known and smooth, and whose cells have all of their loss."""
    simulation = progress.simulation
    if not simulation.takes_shortcuts or simulation.grid.before_jump or simulation.scheme.order < 2:
        return []
    conductivities = simulation.macro.device.constraints.conductivities
    return [
        group
        for group in progress.cells.groups
        if group.backend.model.reduction is not None
        and group.backend.model.upscaling == "power_balance"
        and not conductivities[group.tag].any()
    ]


class _Sample(NamedTuple):
    """Each cell's watts of each kind: over the last period, and over the stretch."""

    period: Array
    stretch: Array


def _bell(times: Array, span: Array) -> Array:
    """Weights that fade towards the ends of the stretch, where two grids never agree."""
    shares = np.clip((times - span[0]) / (span[-1] - span[0]), 0, 1)
    return np.asarray(np.sin(np.pi * shares) ** 2)


def _weights(times: Array, span: Array) -> Array:
    """Of each kind of loss in the steps between these times, for its integral under the bell."""
    lengths, middles = np.diff(times), (times[1:] + times[:-1]) / 2
    at_ends = np.gradient(times)[1:] * _bell(times[1:], span)
    return np.array([at_ends, *[lengths * _bell(middles, span)] * 2])


def _split(times: Array, parts: int) -> Array:
    return np.append(times[0], cell_times(times[0], times[1:], parts))


def _sampled(
    model: CellModel, paths: Paths, scheme: str, tolerance: float, span: Array, parts: int
) -> _Sample:
    """On a path that has gone on beyond the period, to the end of the `span`."""
    times = _split(paths.times, parts)
    b = CubicSpline(paths.times, paths.b, axis=1)(times)
    moved = Paths(times[1:] - times[0], b[:, 1:], paths.positions).from_static(b[:, 0])
    totals = replay(model, moved, scheme, tolerance, snapshots=False).totals
    losses = np.array([getattr(totals, name)[:, 1 - len(times) :] for name in LOSSES])
    # What comes before the last period has given the cells their memory.
    lengths = np.diff(times) * (times[1:] > span[0] + times[1] * 1e-9)
    at_ends = (lengths + np.append(lengths[1:], lengths[lengths > 0][0])) / 2 * (lengths > 0)
    in_period = np.einsum("kct,kt->kc", losses, np.array([at_ends, lengths, lengths]))
    return _Sample(in_period, np.einsum("kct,kt->kc", losses, _weights(times, span[1:])))


def _ratios(
    model: CellModel, paths: Paths, volumes: Array, scheme: str, tolerance: float, span: Array
) -> Array:
    """Of each kind's loss: to be taken; on substeps, over the stretch; and the first's error."""
    chosen = np.unique(np.linspace(0, len(volumes) - 1, SAMPLE).astype(int))
    coarse, fine = (
        _sampled(model, paths.of(chosen), scheme, tolerance, span, parts) for parts in (1, SPLIT)
    )
    before, after = (volumes[chosen] * sample.period for sample in (coarse, fine))
    whole = before.sum(axis=1) + TINY
    ratio = (after.sum(axis=1) + TINY) / whole
    rest = (ratio - 1) / (SPLIT**2 - 1)
    scatter = np.linalg.norm(after - ratio[:, None] * before, axis=1) / whole
    before, after = (sample.stretch @ volumes[chosen] + TINY for sample in (coarse, fine))
    return np.array([ratio, after / before, np.hypot(scatter, rest)])


def _under_bell(steps: Iterable[Step], regions: list[str], times: Array) -> Array:
    """Each region's loss of each kind, in the steps to all but the first of the times."""
    columns = [[kind.of(name) for kind in LOSS_KINDS] for name in regions]
    losses = [[[step.quantities[name] for name in each] for each in columns] for step in steps]
    return np.asarray(np.einsum("trk,kt->rk", np.array(losses), _weights(times, times)))


def measured(progress: Progress, groups: list[CellGroup], parts: Array) -> Json | None:
    """Each region's `factors` on its kinds of loss, and the watts that may still be `wrong`.

    `parts` are those of the last period's steps in its error. None if a step fails. Collective.
    """
    simulation, cells = progress.simulation, progress.cells
    macro, comm, steps = simulation.macro, simulation.comm, simulation.grid.steps
    tolerance = ROUGH * simulation.settings.options.accuracy
    walk = partial(coupled_steps, progress.strategy.loosened(tolerance), macro, cells)
    regions = macro.losses.regions
    # The first stretch that has its share of the error.
    errors = np.convolve(parts, np.ones(STRETCH), "valid")
    first = int((errors >= np.median(errors)).argmax())
    times = steps[-1] + steps[: first + STRETCH + 1]
    stretch = times[first:]
    factors, foretold, doubts = ratios = np.ones((3, len(regions), len(LOSS_KINDS)))
    doubts[:] = 0
    try:
        with aside(macro, cells):
            deque(walk(times[1 : first + 1]), maxlen=0)
            with aside(macro, cells):
                fine_times = _split(stretch, SPLIT)
                fine = _under_bell(walk(fine_times[1:]), regions, fine_times)
            coarse = _under_bell(walk(stretch[1:]), regions, stretch)
            span = np.array([steps[first + STRETCH], stretch[0], stretch[-1]])
            for group in groups:
                if (found := candidates(cells, group, periodic=False)) is None:
                    return None
                paths, numbers = found
                is_point = numbers[:, None] == macro.points.numbers
                volumes = reduce(comm, is_point @ macro.points.weights)
                model = group.backend.model
                work = partial(_ratios, model, paths, volumes, simulation.scheme, tolerance, span)
                ratios[:, macro.losses.tags.index(group.tag)] = on_root(comm, work)
    except ConvergenceError:
        return None
    means = progress.last_period.means(progress.rows.table())
    watts = np.array([[means[kind.of(name)] for kind in LOSS_KINDS] for name in regions])
    misfits = np.abs((coarse * foretold - fine).sum(axis=1)) / (fine.sum(axis=1) + TINY)
    wrong = np.hypot(misfits * watts.sum(axis=1), np.linalg.norm(doubts * watts, axis=1))
    return {
        "factors": dict(zip(regions, factors.tolist(), strict=True)),
        "wrong": dict(zip(regions, wrong.tolist(), strict=True)),
    }


def shows_in_torque(progress: Progress, error: float) -> bool:
    """Whether this error in the core loss would, through its drag, which is not corrected."""
    if not progress.simulation.macro.state.speed:
        return False
    means = progress.last_period.means(progress.rows.table())
    allowed = IN_TORQUE * progress.simulation.settings.options.accuracy
    # The scheme overrates a rate. The loss has its square, and the drag only itself.
    return error / 2 * means[CORE_LOSS.name] > allowed * abs(means[MECHANICAL_POWER.name])
