"""One cell alone under a periodic flux density: its loops, losses and permeability."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dolfinx_hmm.arrays import TINY, Array, finite_array, inner
from dolfinx_hmm.backends.choice import make_backend
from dolfinx_hmm.cell.accuracy import MeshError, mesh_error
from dolfinx_hmm.cell.advice import cell_advice
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.errors import ConvergenceError, InputError, ModelWarning, count
from dolfinx_hmm.geometry.sheets import (
    has_free_layers,
    is_sheet,
    layers_of,
    more_layers,
    with_layers,
)
from dolfinx_hmm.materials.law import MU0
from dolfinx_hmm.meso.answers import LOSSES, Effort
from dolfinx_hmm.meso.options import SolverOptions
from dolfinx_hmm.meso.solver import CellSolver

SETTLED = 1e-3
"""The relative change of a loop from one period to the next at which it counts as periodic."""

EFFORT = Effort(1e-7, reuse_factors=True)


@dataclass(frozen=True)
class Characteristic:
    """A cell's periodic response. Arrays start with the axes (frequency, amplitude).

    Attributes:
        b: The last period of b_M, shape (..., steps, dim), in tesla.
        h: Likewise h_M, in A/m.
        eddy_loss: The mean over that period, in W/m³.
        hysteresis_loss: Likewise.
        excess_loss: Likewise.
        density: The cell's mean, in kg/m³, if it has one.
        permeability: The relative μ' − iμ'' of the fundamental, along the drive.
        drift: How much the loop still changed from the period before, relative to its size.
        conductivity: σ_M, 3 × 3, in S/m.
        axes: The Cartesian axes of the components of b and h.
    """

    frequencies: Array
    amplitudes: Array
    b: Array
    h: Array
    eddy_loss: Array
    hysteresis_loss: Array
    permeability: NDArray[np.inexact]  # complex
    drift: Array
    conductivity: Array
    axes: tuple[int, ...]
    excess_loss: Array
    density: float | None

    @property
    def total_loss(self) -> Array:
        return self.eddy_loss + self.hysteresis_loss + self.excess_loss

    @property
    def specific_loss(self) -> Array:
        """The total in W/kg; NaN with no density."""
        return self.total_loss / (self.density or np.nan)


def _cycle(
    dim: int,
    steps: int,
    direction: ArrayLike | None,
    rotating: bool,
    shape: Callable[[float], float] | None,
) -> Array:
    """One period of b for an amplitude of 1, without t = 0."""
    first = np.eye(dim)[0] if direction is None else finite_array("direction", direction)
    if first.shape != (dim,) or not first.any():
        raise InputError(f"direction must be a vector of {dim} components in this formulation.")
    first, phase = first / np.linalg.norm(first), np.arange(1, steps + 1) / steps
    if not rotating:
        course = np.sin(2 * np.pi * phase) if shape is None else list(map(shape, phase))
        return np.outer(course, first)
    if dim == 1 or shape is not None:
        raise InputError("rotating takes no shape, and needs a formulation with b in the plane.")
    second = np.cross([0, 0, 1], np.append(first, 0)[:3])[:dim]
    second = second / np.linalg.norm(second) if second.any() else np.eye(dim)[0]
    return np.outer(np.cos(2 * np.pi * phase), first) + np.outer(np.sin(2 * np.pi * phase), second)


def _periodic(solver: CellSolver, cycle: Array, frequency: float, periods: int) -> list[Array]:
    """h, the losses, the drift and `beyond`, once a period repeats the one before it."""
    steps, before = cycle.shape[1], None
    for period in range(periods):
        phase = period + np.arange(1, steps + 1) / steps
        times = phase / frequency
        ramp = np.minimum(4 * phase, 1)  # A jump from rest would leave a long transient.
        totals = solver.sweep(times, cycle * ramp[:, None], EFFORT, 1, freeze=False).totals
        if (failed := np.isnan(totals.h).any(axis=2)).any():
            step = failed.any(axis=0).argmax()
            b = cycle[failed[:, step].argmax(), step]
            raise ConvergenceError(
                f"The cell did not converge at {frequency:g} Hz, t = {times[step]:.6g} s, "
                f"b = {b.round(4).tolist()} T. Take more steps, or a lower amplitude."
            )
        solver.accept()
        losses = [getattr(totals, name).mean(axis=1) for name in LOSSES]
        drift = np.full(len(cycle), np.inf)
        if before is not None:
            size = np.abs(totals.h).max(axis=(1, 2)) + TINY
            drift = np.abs(totals.h - before).max(axis=(1, 2)) / size
        if drift.max() < SETTLED and period > 1:
            break
        before = totals.h
    return [totals.h, *losses, drift, totals.beyond.max(axis=1)]


def _sizes(found: list[Array], frequency: int | np.intp) -> Array:
    """Of h and of the whole loss, at each amplitude."""
    h, *losses = (part[frequency] for part in found[: 1 + len(LOSSES)])
    return np.array([np.linalg.norm(h, axis=(1, 2)), sum(losses)])


def characterize(
    cell: Cell,
    amplitudes: Sequence[float],
    frequencies: Sequence[float],
    *,
    direction: ArrayLike | None = None,
    rotating: bool = False,
    shape: Callable[[float], float] | None = None,
    steps: int = 200,
    max_periods: int = 20,
    formulation: str | None = None,
    options: SolverOptions | None = None,
) -> Characteristic:
    """Drive a cell with a periodic b_M until it repeats itself, with BDF2. Runs on one rank.

    Args:
        cell: The cell. A law that varies is taken at the origin.
        amplitudes: Of b_M, in tesla.
        frequencies: In hertz.
        direction: Of b_M, in the formulation's components; by default the first axis.
        rotating: Whether b_M turns on a circle, from `direction` towards z × `direction`.
        shape: b_M over one period, as a function from 0…1 to about ±1; by default a sine.
        steps: In each period.
        max_periods: When to give up waiting; see `drift` in the result.
        formulation: For a 2D cell, as in `Problem`.
        options: The cell solver, its threads, and the accuracy for which layers are chosen.
    """
    peaks, hertz = finite_array("amplitudes", amplitudes), finite_array("frequencies", frequencies)
    if any(v.ndim != 1 or not v.size or v.min() <= 0 for v in (peaks, hertz)) or peaks.max() > 10:
        raise InputError(
            "amplitudes (up to 10 T) and frequencies must be lists of positive numbers."
        )
    options, x = options or SolverOptions(), np.zeros((len(peaks), cell.arrays.gdim))
    model = cell.checked_model(formulation, x[:1])
    for message in cell_advice(cell, model):
        warnings.warn(message, ModelWarning, stacklevel=2)
    unit = _cycle(model.dim, count("steps", steps, 8, 1_000_000), direction, rotating, shape)
    cycle, periods = peaks[:, None, None] * unit, count("max_periods", max_periods, 2)

    def drive(one: Cell, frequencies: Array) -> list[Array]:
        backend = make_backend(one.model(formulation), len(peaks), options.cell_solver)
        threads = options.thread_count(1)
        runs = [
            _periodic(CellSolver(backend, x, "bdf2", threads=threads), cycle, frequency, periods)
            for frequency in frequencies
        ]
        return [np.array(part) for part in zip(*runs, strict=True)]

    rates = np.linalg.norm(np.diff(unit, axis=0), axis=1) * steps * hertz.max()
    omega = np.sqrt(np.mean(rates**2) / (unit.var(axis=0).sum() + TINY))
    error = mesh_error(model, x[:1], omega)
    if has_free_layers(cell):
        layers = more_layers(layers_of(cell), max(error), options.accuracy)
        if layers != layers_of(cell):
            cell = with_layers(cell, layers)
            error = mesh_error(cell.model(formulation), x[:1], omega)
    h, eddy, hysteresis, excess, drift, beyond = found = drive(cell, hertz)
    if error.warnings(options.accuracy) and model.phases and is_sheet(cell):
        # That is a bound, at the law's highest permeability.
        finer = drive(with_layers(cell, 2 * layers_of(cell)), hertz.max(keepdims=True))
        error = MeshError.of_halving(_sizes(found, hertz.argmax()), _sizes(finer, 0))
    for message in error.warnings(options.accuracy):
        warnings.warn(f"The {message}", ModelWarning, stacklevel=2)
    if (change := drift.max()) >= SETTLED:
        message = f"A loop still changed by {change:.1%} in its last period. Raise max_periods."
        warnings.warn(message, ModelWarning, stacklevel=2)
    if beyond.any():
        message = f"The cell reaches {beyond.max():.4g} T, beyond the last point of its data."
        warnings.warn(message, ModelWarning, stacklevel=2)
    b, wave = np.broadcast_to(cycle, h.shape), np.exp(-2j * np.pi * np.arange(steps) / steps)
    flux, field = wave @ b, wave @ h
    mu = inner(flux.conj(), flux) / inner(flux.conj(), field) / MU0
    sigma, axes = model.conductivity, model.formulation.flux_axes
    return Characteristic(
        hertz, peaks, b, h, eddy, hysteresis, mu, drift, sigma, axes, excess, cell.density
    )
