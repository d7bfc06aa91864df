"""Means and peaks over the last period of a run."""

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, inner, largest
from dolfinx_hmm.columns import MECHANICAL_POWER, TORQUE
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.parallel import reduce
from dolfinx_hmm.run.excursions import Excursions
from dolfinx_hmm.run.simulation import Simulation

ROUNDING = 1e-6
"""In steps: by so much a period may be longer than the run, and still count as within it."""


class LastPeriod:
    """The last period of the sources; the whole run, if they have none or it is shorter.

    Attributes:
        whole: Whether it is a period.
        weights: Each row's share in a mean.
        loss_density: This rank's elements' mean core loss density, as far as it has been summed.
        squares: Likewise, the mean square of each current and voltage.
        ranges: Likewise, their least and largest values; None if a checkpoint lacked them.
        peak_b: Likewise, the largest |b| of any element in each region.
    """

    def __init__(self, simulation: Simulation) -> None:
        kinds = simulation.columns.quantities
        self._with_mean = [name for name, quantity in kinds.items() if quantity.mean]
        self._with_peak = [name for name, quantity in kinds.items() if quantity.peak]
        self._problem, self._space = simulation.problem, simulation.macro.device.space
        steps, period = len(simulation.times) - 1, simulation.problem.period
        length = (
            steps
            if simulation.periodic
            else np.inf
            if period is None
            else period / simulation.times[1]
        )
        self.whole = bool(length <= steps + ROUNDING)
        length = min(length, steps)
        self.weights: Array = np.clip(length - np.arange(steps, -1, -1), 0, 1) / length
        machine = simulation.problem.machine
        if self.whole and machine and machine.slips(length * simulation.times[1]):
            # The slots' ripple does not fit the period. A Hann window keeps it out of the means.
            since = length - np.arange(steps, -1, -1) - 0.5
            self.weights *= np.sin(np.pi * since / length) ** 2
            self.weights /= self.weights.sum()
        self._flux = simulation.macro.device.mean_flux
        self._elements = [simulation.problem.elements(tag) for tag in simulation.problem.regions]
        self.excursions = Excursions(simulation.problem)
        self.clear()

    def clear(self) -> None:
        self.loss_density: Array = np.zeros(len(self._space.dofs))
        self.squares: dict[str, float] = {}
        self.ranges: dict[str, tuple[float, float]] | None = {}
        self.peak_b: dict[str, float] = {}
        self.excursions.clear()
        self.complete = True

    def restore(self, rows: int, loss_density: Array | None, sums: Json | None) -> None:
        """From a checkpoint after so many rows. An older one lacks the sums."""
        if loss_density is not None and sums is not None:
            self.loss_density = loss_density
            self.squares = sums["squares"]
            self.ranges = sums.get("ranges", None if self.squares else {})
            self.peak_b = sums["peak_b"]
            self.complete = sums["complete"]
        elif self.weights[: rows + 1].any():
            self.loss_density, self.complete = self.loss_density + np.nan, False

    @property
    def sums(self) -> Json:
        """For a checkpoint, beside `loss_density`."""
        return {
            "squares": self.squares,
            "ranges": self.ranges,
            "peak_b": self.peak_b,
            "complete": self.complete,
        }

    def add(self, row: int, step: Step, share: float) -> None:
        """A step that makes up a share of a row. Collective."""
        if not (weight := float(self.weights[row] * share)):
            return
        if step.losses is not None:
            self.loss_density = self.loss_density + weight * step.losses.sum(axis=0)
        # A row's mean voltage would hide the pulses within it.
        self.squares = {n: self.squares.get(n, 0.0) + weight * v for n, v in step.squares.items()}
        if self.ranges is not None:
            seen = {n: (step.quantities[n], *self.ranges.get(n, ())) for n in self._with_peak}
            self.ranges = {name: (min(values), max(values)) for name, values in seen.items()}
        b = self._flux(step.macro.x[: self._space.size])
        if self.excursions.regions:
            self.excursions.add(b, self._flux(step.macro.rate[: self._space.size]), weight)
        sizes = np.sqrt(inner(b, b))
        peaks = reduce(
            self._problem.comm, [largest(sizes[mine]) for mine in self._elements], MPI.MAX
        )
        for name, peak in zip(
            map(self._problem.name, self._problem.regions), peaks.tolist(), strict=True
        ):
            self.peak_b[name] = max(self.peak_b.get(name, 0.0), peak)

    def outside_data(self) -> tuple[Json, list[str]]:
        """See `Excursions.judge`. Collective."""
        return self.excursions.judge(self.loss_density * self._space.weights.sum(axis=1))

    def summary(self, quantities: dict[str, Array]) -> Json:
        """What an older checkpoint lacks is left out."""
        chosen = self.weights > 0
        means = {
            name: float(self.weights[chosen] @ quantities[name][chosen]) for name in self._with_mean
        }
        if (machine := self._problem.machine) and machine.speed:  # The power is of all steps.
            means[TORQUE.name] = means[MECHANICAL_POWER.name] / machine.speed
        found: Json = {"means": {name: v for name, v in means.items() if np.isfinite(v)}}
        found["means_over"] = "the last period" if self.whole else "the whole run"
        if self.complete:
            found["rms"] = {name: value**0.5 for name, value in self.squares.items()}
            found["peak_b"] = self.peak_b
            if self.ranges is not None:
                found["peak"] = {n: max(-low, high) for n, (low, high) in self.ranges.items()}
                found["ripple"] = {n: high - low for n, (low, high) in self.ranges.items()}
        return found
