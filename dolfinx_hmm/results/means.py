"""Means over the last period of a run."""

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.coupling.simulation import Simulation
from dolfinx_hmm.macro.state import Step

ROUNDING = 1e-6
"""In steps: by so much a period may be longer than the run, and still count as within it."""


class LastPeriod:
    """The last period of the sources; the whole run, if they have none or it is shorter.

    Attributes:
        whole: Whether it is a period.
        weights: Each row's share in a mean.
        loss_density: This rank's elements' mean core loss density, as far as it has been summed.
    """

    def __init__(self, run: Simulation) -> None:
        steps, period = len(run.times) - 1, run.macro.device.loads.period
        length = np.inf if period is None else period / run.times[1]
        self.whole = bool(length <= steps + ROUNDING)
        length = min(length, steps)
        self.weights: Array = np.clip(length - np.arange(steps, -1, -1), 0, 1) / length
        self.loss_density: Array = np.zeros(len(run.macro.device.space.dofs))

    def add(self, number: int, step: Step) -> None:
        if self.weights[number] and step.losses is not None:
            self.loss_density = self.loss_density + self.weights[number] * step.losses.sum(axis=0)

    def means(self, quantities: dict[str, Array]) -> dict[str, float]:
        """Of the columns that are powers."""
        chosen = self.weights > 0
        return {
            name: float(self.weights[chosen] @ values[chosen])
            for name, values in quantities.items()
            if "_loss" in name or name.endswith("_power")
        }
