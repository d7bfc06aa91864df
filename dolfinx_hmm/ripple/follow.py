"""Steps along a known path. Nothing is solved but the cells of a sample."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from dolfinx_hmm.arrays import Array, inner, matvec
from dolfinx_hmm.columns import (
    EDDY_LOSS,
    HYSTERESIS_LOSS,
    INPUT_POWER,
    MAGNETIC_POWER,
    MECHANICAL_POWER,
    TORQUE,
    Timing,
)
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.strategy import Log, Strategy
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.macro.state import MacroState, Step
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.meso.answers import LOSSES, Totals
from dolfinx_hmm.parallel import reduce
from dolfinx_hmm.ripple.motion import Rippled
from dolfinx_hmm.ripple.sample import Sample

AT_ONCE = 16
"""Steps whose unknowns come from one product of matrices."""


class Followed(Strategy):
    """Its steps end on rows and jumps. Their powers are means over the `Rippled`'s shorter ones.

    Attributes:
        gained: The energy density that the ripple has added to each sampled cell's loss so far.
    """

    def __init__(self, simulation: Simulation, rippled: Rippled, sample: Sample) -> None:
        self._simulation = simulation
        self._macro = simulation.macro
        self._rippled = rippled
        self._sample = sample
        self._curl = simulation.macro.device.curl_at(sample.points)
        self._eddy_loss: Array | None = None  # in the sample, unless a source has just jumped
        self.gained: Array = np.zeros(len(sample.points))

    def __repr__(self) -> str:
        return repr(self._simulation.settings.strategy)

    def advance(
        self, macro: MacroProblem, cells: CellExchange, times: Array, log: Log
    ) -> list[Step]:
        # So that a step's voltages are their means over it.
        plain = replace(macro.state.history, scheme="backward_euler")
        macro.state = replace(macro.state, history=plain)
        short = self._rippled.times
        first, *others = short.searchsorted([macro.time, *times[:AT_ONCE]])
        path = self._rippled.at(np.arange(first, others[-1] + 0.5, 0.5))
        steps = []
        for start, end in pairwise([first, *others]):
            its_path = path[2 * (start - first) : 2 * (end - first) + 1]
            steps.append(self._step(cells, short[start : end + 1], its_path))
        return steps

    def _step(self, cells: CellExchange, times: Array, path: Array) -> Step:
        """`path` has the unknowns at the times, and in the middles between them."""
        macro, before = self._macro, self._macro.state
        shares = np.diff(times) / (times[-1] - times[0])
        state = self._rippled.follow(float(times[-1]), path[-1])
        slow, torque = self._rippled.slow.with_torque(state.time)
        if state.speed:
            torque += state.row[TORQUE.name] - macro.device.gap.torque(slow, state.angle())
            turning = {TORQUE.name: torque, MECHANICAL_POWER.name: torque * state.speed}
            macro.state = state = replace(state, row=state.row | turning)
        swing = macro.flux_density(path[-1] - slow)
        step = macro.record(state, self._totals(cells, times, shares, path[2::2], swing))
        assert step.losses is not None
        rates = np.diff(path[:, : self._rippled.size], axis=0) / np.diff(times).repeat(2)[:, None]
        in_conductors = macro.losses.mean_eddy_loss(2 * rates, shares.repeat(2) / 2)
        step.losses[0] += in_conductors - macro.losses.currents(state)[1]
        means = macro.losses.quantities(step.losses)
        for kind in (EDDY_LOSS, HYSTERESIS_LOSS):
            means[kind.name] = sum(means[kind.of(name)] for name in macro.losses.regions)
        squares = self._add_circuit(means, state, times, shares, path[1::2, self._rippled.size :])
        if (shaft := MECHANICAL_POWER.name) in state.row:
            means[shaft] = (before.row[shaft] + state.row[shaft]) / 2
        given = means[EDDY_LOSS.name] + means.get(shaft, 0.0)
        means[MAGNETIC_POWER.name] = means[INPUT_POWER.name] - given
        quantities = step.quantities | means
        return replace(step, quantities=quantities, squares=step.squares | squares, averaged=True)

    def _add_circuit(
        self, means: dict[str, float], state: MacroState, times: Array, shares: Array, ys: Array
    ) -> dict[str, float]:
        """Add its `means`, from y in the middles of the shorter steps. Returns its mean squares."""
        device = self._macro.device
        network, scale = device.network, device.problem.scale
        voltages = scale * reduce(self._macro.comm, device.loads.vectors @ state.rate)
        rows = []
        for time, y in zip(((times[1:] + times[:-1]) / 2).tolist(), ys, strict=True):
            given = device.loads.amplitudes(time)
            level = np.array([y, 0 * y])  # Its q goes into no mean.
            row = network.quantities(level, given, float(given @ voltages), state.skin)
            row[INPUT_POWER.name] = (given + y[network.equations.ports] @ network.signs) @ voltages
            rows.append(row)
        values = np.array([list(row.values()) for row in rows])
        kinds = state.columns.quantities
        squares = {}
        for name, mean, square in zip(
            rows[0], (shares @ values).tolist(), (shares @ values**2).tolist(), strict=True
        ):
            if kinds[name].timing is not Timing.STATE:
                means[name] = mean
            if kinds[name].rms:
                squares[name] = square
        return squares

    def _swept(
        self, cells: CellExchange, times: Array, shares: Array, path: Array
    ) -> tuple[Array, Array]:
        """The sample's last h, and the means of its losses."""
        b = (self._curl @ path[:, : self._curl.shape[1]].T).T.reshape(len(path), -1, cells.dim)
        if times[0] in self._simulation.grid.before_jump:
            self._eddy_loss = None
        losses = np.zeros((len(LOSSES), len(self._sample.points)))
        for time, share, now in zip(times[1:].tolist(), shares, b, strict=True):
            totals = cells.follow(time, now, self._rippled.effort)
            earlier = totals.eddy_loss if self._eddy_loss is None else self._eddy_loss
            self._eddy_loss = totals.eddy_loss
            mean = totals._replace(eddy_loss=(earlier + totals.eddy_loss) / 2)
            losses += share * np.array([getattr(mean, name) for name in LOSSES])
        return totals.h, losses

    def _totals(
        self, cells: CellExchange, times: Array, shares: Array, path: Array, swing: Array
    ) -> Totals:
        """Of all cells: those on the slow path, with what the ripple adds. It ends on a `swing`."""
        macro, rippled, sample = self._macro, self._rippled, self._sample
        if not macro.points.total:
            return cells.no_totals(0)
        sample_h, sample_losses = self._swept(cells, times, shares, path)
        slow = rippled.slow_totals(times[-1])
        middle = rippled.slow_totals(float(times[[0, -1]].mean()))
        h = slow.h + matvec(rippled.tangent(times[-1])[: len(swing)], swing)
        h[sample.points] = sample_h
        losses = np.array([getattr(middle, name) for name in LOSSES])
        gains = sample_losses - losses[:, sample.points]
        self.gained += gains.sum(axis=0) * (times[-1] - times[0])
        losses += reduce(macro.comm, gains @ sample.volumes.T) @ sample.shares
        energy = slow.magnetic_energy + inner(slow.h, swing)
        return slow._replace(h=h, magnetic_energy=energy, **dict(zip(LOSSES, losses, strict=True)))
