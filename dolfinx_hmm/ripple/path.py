"""The device's unknowns as smooth functions of time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from dolfinx_hmm.arrays import TINY, Array, largest
from dolfinx_hmm.columns import CORE_LOSS, OHMIC_LOSS, TORQUE
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.march.aside import aside, coupled_steps
from dolfinx_hmm.march.march import period_strategy
from dolfinx_hmm.march.progress import Progress
from dolfinx_hmm.periodic.measures import MINOR


class Modulated:
    """Σ shape(t) signal(t), where each shape is a spline through vectors at some knots.

    `shapes` has the axes (knots, signals, entries).
    """

    def __init__(self, knots: Array, shapes: Array) -> None:
        self._spline = make_interp_spline(knots, shapes)

    def at(self, times: Array, signals: Array) -> Array:
        """One row for each time. `signals` has one too."""
        knots, shapes, degree = self._spline.tck
        basis = BSpline.design_matrix(times, knots, degree, extrapolate=True)
        firsts = basis.indices[:: degree + 1]
        weights = basis.data.reshape(len(times), -1, 1) * signals[:, None]
        found = np.empty((len(times), shapes.shape[2]))
        for first in np.unique(firsts):
            near = shapes[first : first + degree + 1].reshape(-1, shapes.shape[2])
            found[firsts == first] = weights[firsts == first].reshape(-1, len(near)) @ near
        return found


class Visit(NamedTuple):
    """What a path keeps of a step. Its `values` are x, y and the torque."""

    values: Array
    inductance: Array | None
    losses: list[float]

    @classmethod
    def of(cls, step: Step) -> "Visit":
        state, row = step.macro, step.quantities
        assert state.circuit is not None
        values = np.concatenate([state.x, state.circuit.levels[0][0], [row.get(TORQUE.name, 0.0)]])
        return cls(values, state.inductance, [row[kind.name] for kind in (CORE_LOSS, OHMIC_LOSS)])


class SlowPath:
    """A steady state's period, and the one before it. Collective.

    `last` are the visits of a run that has settled, in its last period. If it was resumed within
    that, or if no period repeats, they are taken anew.

    Attributes:
        steps: The ends of a period's, from 0.
        start_angle: The rotor's at t = 0.
        scales: Of the errors, as in a `MacroState`.
        wander: The share by which its losses differ from the run's, if no period repeats.
    """

    def __init__(self, progress: Progress, last: list[Visit]) -> None:
        simulation, cells = progress.simulation, progress.cells
        macro, self.steps = simulation.macro, simulation.grid.steps
        assert progress.search is not None
        period, times = float(self.steps[-1]), self.steps[1:]
        repeats = progress.search.repeats
        periods = [last] if repeats and len(last) == len(times) else []
        with aside(macro, cells):
            while len(periods) < (1 if repeats else 2):
                macro.rewind(period)
                cells.rewind(period, keep_paths=True)
                taken = coupled_steps(period_strategy(progress), macro, cells, times)
                periods.append(list(map(Visit.of, taken)))
            self.start_angle = macro.state.start_angle
            self.scales = macro.state.scales
        self._inductances = [visit.inductance for visit in periods[-1]]
        found = np.diff(self.steps) / period @ [visit.losses for visit in periods[-1]]
        settled = np.array(progress.search.course.verdicts[-1].means[:2] or found)
        self.wander = largest((found - settled) / (settled + MINOR * settled.sum() + TINY))
        both = np.array([visit.values for visit in periods[0] + periods[-1]])[:, None]
        self._spline = Modulated(np.append(times - period, times), both)

    def at(self, times: Array | Sequence[float]) -> Array:
        """x and y, in a row for each time."""
        return self._spline.at(np.asarray(times), np.ones((len(times), 1)))[:, :-1]

    def with_torque(self, time: float) -> tuple[Array, float]:
        """x and y, and the torque. The spline of that is far better than the torque of theirs."""
        (values,) = self._spline.at(np.array([time]), np.ones((1, 1)))
        return values[:-1], float(values[-1])

    def inductance(self, time: float) -> Array:
        """The windings', in the step that holds a time."""
        return np.asarray(self._inductances[self.steps[1:-1].searchsorted(time)])
