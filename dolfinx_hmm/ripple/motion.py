"""The device's unknowns with their ripple, and its cells on the slow path alone."""

import copy
from dataclasses import replace

import numpy as np

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.march.aside import aside
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.meso.answers import Effort, Totals
from dolfinx_hmm.ripple.path import Modulated, SlowPath
from dolfinx_hmm.ripple.response import POLES, Response

KNOT_STEPS = 3
"""The response is found after so many slow steps: four times while a tooth passes."""

NOISE = 0.01
"""Of the accuracy: the tolerance of short steps. At 30 times that, what Newton's method left in
each added 3% to a motor's loss."""


def kept_bytes(simulation: Simulation, slow: SlowPath) -> float:
    """Of a `Rippled` on this rank. Its gains stand twice while their spline is made."""
    gains = 2 * len(simulation.switched) * (len(POLES) + 1) * len(simulation.macro.state.x)
    at_a_point = simulation.problem.formulation.dim + len(Totals._fields)
    totals = at_a_point * len(simulation.macro.points)
    return 8.0 * len(slow.steps) * (gains / KNOT_STEPS + totals)


class Rippled:
    """A slow path and the ripple on it. Collective.

    Args:
        simulation: With the true sources, and at rest.
        cells: All of its cells, at rest. They are so again afterwards.
        slow: On its mesh.

    Attributes:
        times: Its steps, at first the simulation's. They resolve what follows a jump.
        carrier: The lowest one's frequency.
        size: Of x.
        ports: The places of the windings' currents among x and y, without a cage's.
        effort: For the cells.
    """

    def __init__(self, simulation: Simulation, cells: CellExchange, slow: SlowPath) -> None:
        self._simulation = simulation
        self._macro = macro = simulation.macro
        self._rest = macro.state
        self.slow = slow
        self.effort = Effort(NOISE * simulation.settings.options.accuracy)
        self.size = len(macro.state.x)
        network = macro.device.network
        self.ports = self.size + network.equations.ports[~network.bars]
        self.carrier = min(source.carrier for source in simulation.switched.values())
        self._take_steps(times := simulation.grid.steps)
        size = np.sqrt(np.average(self._signals[1::2, len(POLES)] ** 2, weights=np.diff(times)))
        sources = macro.device.source_columns(simulation.switched)
        self._respond(cells, Response(macro, cells, sources, 2 * np.pi * self.carrier, float(size)))

    def _take_steps(self, times: Array) -> None:
        """Find each source's ripple and its low passes, at their ends and in their middles."""
        self.times = times
        middles = (times[1:] + times[:-1]) / 2
        self._instants = np.insert(times, np.arange(1, len(times)), middles)
        before = np.append(middles[0], middles.repeat(2))
        signals = []
        for source in self._simulation.switched.values():
            signals.append(source.filtered(self._instants, 2 * np.pi * self.carrier * POLES))
            signals.append(source.ripple(self._instants, before)[:, None])
        self._signals = np.hstack(signals)

    def halved(self) -> "Rippled":
        """The same, on steps that are half as long."""
        twin = copy.copy(self)
        twin._take_steps(self._instants)
        return twin

    def _respond(self, cells: CellExchange, response: Response) -> None:
        """Go through the slow period, for what the cells do in it and for the response."""
        macro, steps = self._macro, self.slow.steps
        self._knots = np.linspace(0, len(steps) - 1, max(len(steps) // KNOT_STEPS, 3) + 1)
        self._knots = steps[self._knots.astype(int)]
        self._tangents: list[Array] = []
        gains = []
        with aside(macro, cells):
            totals = [self.lead_in(cells, slice(None), 0.0, rippled=False)]
            for time in steps.tolist():
                if time:
                    self.follow(time, self.slow.at([time])[0])
                    totals.append(cells.follow(time, macro.flux_density(), self.effort))
                if time in self._knots:
                    gains.append(response.gains())
                    self._tangents.append(response.tangent)
        self._gains = Modulated(self._knots, np.array(gains))
        self._totals = totals

    def ripple(self, places: Array | Indices) -> Array:
        """In x and y, at some places among the `times`. Half places are the steps' middles."""
        instants = np.rint(2 * places).astype(int)
        return self._gains.at(self._instants[instants], self._signals[instants])

    def at(self, places: Array) -> Array:
        """Likewise x and y themselves."""
        times = self._instants[np.rint(2 * places).astype(int)]
        return self.slow.at(times) + self.ripple(places)

    def slow_totals(self, time: float) -> Totals:
        """Of all cells, without the ripple."""
        steps = self.slow.steps
        k = int(steps[1:-1].searchsorted(time))
        share = (time - steps[k]) / (steps[k + 1] - steps[k])
        pairs = zip(*self._totals[k : k + 2], strict=True)
        return Totals(*(before + share * (after - before) for before, after in pairs))

    def tangent(self, time: float) -> Array:
        """∂h/∂b for the ripple, at the last knot before a time."""
        return self._tangents[min(int(self._knots[1:].searchsorted(time)), len(self._tangents) - 1)]

    def follow(self, time: float, unknowns: Array) -> MacroState:
        """Have the device take a step to given unknowns."""
        tangent = self.tangent(time) if self._tangents else None
        return self._macro.follow(time, unknowns, tangent, self.slow.inductance(time))

    def lead_in(
        self, cells: CellExchange, points: Indices | slice, end: float, *, rippled: bool = True
    ) -> Totals:
        """Take the device, and cells at some of its `points`, from rest to one of the `times`.

        Half of a slow period gives them their memory. It has the ripple of its end all along.
        """
        macro, steps, scheme = self._macro, self.slow.steps, self._simulation.scheme
        period = float(steps[-1])
        times = end + steps[steps.searchsorted(period / 2) :]  # A period later, and so after 0.
        path = self.slow.at(times - period)
        if rippled:
            path += self.ripple(self.times.searchsorted([end]))
        # A rotor that slips is elsewhere a period later.
        angle = self.slow.start_angle - self._rest.speed * period
        macro.state = replace(self._rest, start_angle=angle)
        for time, unknowns in zip(times.tolist(), path, strict=True):
            if macro.device.laws or time >= times[-2]:
                self.follow(time, unknowns)
            b = macro.flux_density(unknowns)[points]
            totals = cells.follow(time, b, self.effort)
        macro.rewind(period)
        cells.rewind(period)
        assert macro.state.circuit is not None
        macro.state = replace(
            macro.state,
            history=History(scheme, (end,), macro.state.history.levels[:1]),
            circuit=History(scheme, (end,), macro.state.circuit.levels[:1]),
            start_angle=self.slow.start_angle,
            scales=self.slow.scales,
        )
        return totals
