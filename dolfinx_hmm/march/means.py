"""Means and peaks over the last period of a run."""

from collections.abc import Callable
from dataclasses import asdict

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, inner, largest
from dolfinx_hmm.columns import (
    CIRCUIT_HEAT,
    CURRENT,
    MECHANICAL_POWER,
    OHMIC_LOSS,
    TORQUE,
    WINDING_LOSS,
)
from dolfinx_hmm.fem.fields import bulk_peak
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.march.balance import undamped_powers
from dolfinx_hmm.march.excursions import Excursions
from dolfinx_hmm.march.peaks import Peaks
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.migrations.means import loss_factors, squares_of_rows
from dolfinx_hmm.parallel import reduce

ROUNDING = 1e-6
"""In steps: by so much a period may be longer than the run, and still count as within it."""

OF_CURRENTS = (CURRENT, OHMIC_LOSS, *CIRCUIT_HEAT)


class LastPeriod:
    """The last period of the sources; the whole run, if they have none or it is shorter.

    If a rotor slips, the slots' ripple does not fit the period, and would stay in its means. Nor
    does that of a mesh whose poles are not meshed alike, as with a fractional-slot winding. A
    steady state's means are then taken over two periods, with a Hann window. The window's rising
    half and its falling half add up to one, so it is exact for all that has the sources' period.

    Attributes:
        whole: Whether it is a period.
        weights: Each row's share in a plain mean.
        slips: Whether the means are over two periods.
        ends_corrected: Whether the means of the currents' squares follow the trapezoidal rule,
            although the rows do not.
        loss_density: This rank's elements' mean core loss density, as far as it has been summed.
        squares: Likewise, the mean square of each current and voltage.
        next_loss_density: What this period adds to the next one's `loss_density`, if it `slips`.
        peaks: Of this period.
        run_peaks: Of all steps, in a run to an end.
        element_peaks: The largest |b| of this rank's elements in either, by their summary's keys.
    """

    def __init__(self, simulation: Simulation) -> None:
        self._kinds = kinds = simulation.columns.quantities
        self._with_peak = [name for name, quantity in kinds.items() if quantity.peak]
        self._problem = problem = simulation.problem
        self._space = simulation.macro.device.space
        self._periodic = simulation.periodic
        steps = len(simulation.times) - 1
        length = steps if self._periodic else (problem.period or np.inf) / simulation.times[1]
        self.whole = bool(length <= steps + ROUNDING)
        length = min(length, steps)
        self.weights: Array = np.clip(length - np.arange(steps, -1, -1), 0, 1) / length

        machine = problem.machine
        period = length * simulation.times[1]
        self._rotor_slips = bool(self.whole and machine and machine.slips(period))
        self.slips = bool(self._periodic and machine and not machine.repeats_after(period))
        middles = (np.arange(steps + 1) - 0.5) / steps
        self._rising = self.weights * np.sin(np.pi / 2 * middles) ** 2
        # Over a whole period, the values at the steps' ends give that rule by themselves.
        self.ends_corrected = not (self.whole or simulation.grid.averaged)
        self._ends = np.zeros(steps + 1)
        if self.ends_corrected:  # From the second row on, since a source may jump at t = 0.
            self._ends[1] += 0.5 / steps
            self._ends[-1] -= 0.5 / steps

        self._flux = simulation.macro.device.mean_flux
        self._elements = {problem.name(tag): problem.elements(tag) for tag in problem.regions}
        self.excursions = Excursions(problem)
        self.loss_density: Array = np.zeros(len(self._space.dofs))
        self.next_loss_density: Array = np.zeros(len(self._space.dofs))
        self.squares: dict[str, float] = {}
        self._next_squares: dict[str, float] = {}
        self._earlier: dict[str, float] = {}  # what the period before adds to the rows' means
        self._whole_rise = True  # whether all of this period is in the sums for the next
        self.peaks = Peaks()
        self.run_peaks = Peaks()
        keys = ["peak_b"] + ["run_peak_b"] * (not self._periodic)
        self.element_peaks: dict[str, Array] = {
            key: np.zeros(len(self._space.dofs)) for key in keys
        }
        self.complete = True

    @property
    def has_its_window(self) -> bool:
        """Whether the period before is known, if the means need it."""
        return bool(self._earlier) or not self.slips

    def next_period(self, rows: dict[str, Array]) -> None:
        """After the one with these rows."""
        self.loss_density = self.next_loss_density
        self.squares = self._next_squares
        self._earlier = {}
        if self.slips and self._whole_rise:
            self._earlier = {name: float(self._rising[1:] @ v[1:]) for name, v in rows.items()}
        else:
            self.loss_density = np.zeros_like(self.loss_density)
            self.squares = {}
        self._whole_rise = True
        self.next_loss_density = np.zeros_like(self.loss_density)
        self._next_squares = {}
        self.peaks = Peaks()
        self.element_peaks = {"peak_b": np.zeros_like(self.loss_density)}
        self.excursions.clear()
        self.complete = True

    def change_earlier(self, change: Callable[[dict[str, float]], dict[str, float]]) -> None:
        """What the period before adds to the means. No later period can build on this one then."""
        self._earlier = self._earlier and change(self._earlier)
        self._whole_rise = False

    def restore(
        self, rows: dict[str, Array], densities: dict[str, Array], sums: Json | None
    ) -> None:
        """From a checkpoint with these rows. An older one lacks the sums, or some. Collective."""
        self.run_peaks = Peaks(b=None)
        self.element_peaks = {key: densities[key] for key in self.element_peaks if key in densities}
        self._whole_rise = bool(sums and sums.get("whole_rise"))
        if "mean_loss" not in densities or sums is None:
            if self.weights[: len(rows["time"])].any():
                self.loss_density = self.loss_density + np.nan
                self.complete = False
            return
        self.loss_density = densities["mean_loss"]
        self.next_loss_density = densities.get("next_mean_loss", self.next_loss_density)
        self.squares = sums["squares"]
        self._next_squares = sums.get("next_squares", {})
        self._earlier = sums.get("earlier", {})
        self.peaks = Peaks(sums.get("ranges", None if self.squares else {}), sums["peak_b"])
        self.complete = sums["complete"]
        if "run_peaks" in sums:
            self.run_peaks = Peaks(**sums["run_peaks"])
        elif self._rotor_slips or self.ends_corrected:
            losses = self.loss_density * self._space.weights.sum(axis=1)
            windows = {name: self._window(name) for name in self.squares}
            self.squares = squares_of_rows(rows, windows)
            factors = loss_factors(self._problem, rows, self.weights, losses)
            self.loss_density = factors * self.loss_density

    @property
    def densities(self) -> dict[str, Array]:
        """For a checkpoint."""
        found = {"mean_loss": self.loss_density} | self.element_peaks
        if self.slips:
            found["next_mean_loss"] = self.next_loss_density
        return found

    @property
    def sums(self) -> Json:
        """Likewise."""
        return {
            "squares": self.squares,
            "next_squares": self._next_squares,
            "earlier": self._earlier,
            "whole_rise": self._whole_rise,
            "ranges": self.peaks.ranges,
            "peak_b": self.peaks.b,
            "run_peaks": asdict(self.run_peaks),
            "complete": self.complete,
        }

    def _window(self, name: str) -> Array:
        """Each row's share in the mean of a column, or of its square."""
        if self._earlier:
            return self.weights - self._rising
        if self.ends_corrected and self._kinds[name] in OF_CURRENTS:
            return self.weights + self._ends
        return self.weights

    def add(self, row: int, step: Step, share: float, *, may_be_last: bool) -> None:
        """A step that makes up a share of a row, in a period that may be the last. Collective."""
        b = self._flux(step.macro.x[: self._space.size])
        sizes = np.sqrt(inner(b, b))
        mine = [largest(sizes[elements]) for elements in self._elements.values()]
        largest_b = reduce(self._problem.comm, mine, MPI.MAX).tolist()
        peak_b = dict(zip(self._elements, largest_b, strict=True))
        values = {name: step.quantities[name] for name in self._with_peak}
        for key, peaks in self.element_peaks.items():
            if key == "run_peak_b" or self.weights[row]:
                self.element_peaks[key] = np.maximum(peaks, sizes)
        if not self._periodic:
            self.run_peaks.add(values, peak_b)
        if not self.weights[row]:
            return
        self.peaks.add(values, peak_b)
        if self.excursions.regions and may_be_last:
            rate = self._flux(step.macro.rate[: self._space.size])
            self.excursions.add(b, rate, float(self.weights[row] * share))

        rising = float(self._rising[row])
        weight = float(self.weights[row]) - (rising if self._earlier else 0.0)
        if step.losses is not None:
            loss = share * step.losses.sum(axis=0)
            self.loss_density = self.loss_density + weight * loss
            if self.slips:
                self.next_loss_density = self.next_loss_density + rising * loss
        # From the steps, since a row's mean voltage would hide the pulses within it.
        for name, square in step.squares.items():
            its = weight + self._ends[row] if self._kinds[name] is CURRENT else weight
            self.squares[name] = self.squares.get(name, 0.0) + float(its * share * square)
            if self.slips:
                self._next_squares[name] = self._next_squares.get(name, 0) + rising * share * square

    def outside_data(self, whole_loss: float) -> tuple[Json, list[str]]:
        """See `Excursions.judge`. Collective."""
        losses = self.loss_density * self._space.weights.sum(axis=1)
        return self.excursions.judge(losses, whole_loss)

    def bulk_peaks(self) -> Json:
        """For the summary, in place of each region's largest |b|. Collective."""
        comm, volumes = self._problem.comm, self._space.weights.sum(axis=1)
        return {
            key: {
                n: bulk_peak(comm, peaks[mine], volumes[mine]) for n, mine in self._elements.items()
            }
            for key, peaks in self.element_peaks.items()
        }

    def means(self, rows: dict[str, Array]) -> dict[str, float]:
        """Of every column."""
        used = self.weights > 0
        means = {
            name: float(self._window(name)[used] @ values[used]) + self._earlier.get(name, 0.0)
            for name, values in rows.items()
        }
        if self.ends_corrected and (ohmic := OHMIC_LOSS.name) in rows:  # It is a part of that.
            means[WINDING_LOSS.name] += means[ohmic] - float(self.weights[used] @ rows[ohmic][used])
        return means

    @property
    def rms(self) -> dict[str, float]:
        return {name: square**0.5 for name, square in self.squares.items()}

    def growth(self, rows: dict[str, Array], energy: str) -> float:
        """The mean rate of an energy. A steady state has none."""
        if self._periodic or energy not in rows:
            return 0.0
        rates = np.diff(rows[energy], prepend=0) / rows["time"][1]
        used = self.weights > 0
        return float(self.weights[used] @ rates[used])

    def summary(self, rows: dict[str, Array]) -> Json:
        """What an older checkpoint lacks is left out."""
        means = {name: mean for name, mean in self.means(rows).items() if self._kinds[name].mean}
        means |= undamped_powers(means, lambda energy: self.growth(rows, energy.name))
        if (machine := self._problem.machine) and machine.speed:  # The power is of all steps.
            means[TORQUE.name] = means[MECHANICAL_POWER.name] / machine.speed
        found: Json = {"means": {name: v for name, v in means.items() if np.isfinite(v)}}
        found["means_over"] = "the last period" if self.whole else "the whole run"
        if self._earlier:
            found["means_over"] = "the last two periods"
        if self.complete:
            found["rms"] = self.rms
            found["peak_b"] = self.peaks.b
            if (ranges := self.peaks.ranges) is not None:
                found["peak"] = self.peaks.sizes
                found["ripple"] = {name: high - low for name, (low, high) in ranges.items()}
        if not self._periodic:
            # The rows hold t = 0, and all that came before an older checkpoint.
            in_steps = self.run_peaks.sizes
            found["run_peak"] = {
                name: max(in_steps.get(name, 0.0), largest(np.nan_to_num(rows[name])))
                for name in self._with_peak
            }
            if self.run_peaks.b is not None:
                found["run_peak_b"] = self.run_peaks.b
        return found
