"""Waveforms that the time steps do not resolve, or that are not what their user means."""

from collections.abc import Mapping

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, largest
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.supplies.equations import CircuitEquations
from dolfinx_hmm.supplies.time_grid import SAME_TIME, TimeGrid
from dolfinx_hmm.supplies.waveforms import (
    Harmonics,
    Periodic,
    Tabulated,
    Waveform,
    bare,
    breaks_of,
    period_of,
    values_at,
)

PROBES = 1000
"""The times between the steps at which a waveform is compared with its samples."""

GOOD_MISFIT = 0.1
"""The mean distance of a waveform from the straight lines between its samples, over its mean
size. A table must keep to it, and so do the steps that are advised."""

ALIASING_MISFIT = 0.4
"""What a function must keep to. A sine reaches it at under three steps a period."""

MISSED_PEAK = 0.25
"""The share by which the samples may fall short of the waveform's peak."""

MINOR_HARMONIC, LEAST_STEPS = 0.01, 3
"""A harmonic with more than this share of the eddy loss needs so many steps in its period."""

FEW_STEPS, ENOUGH_STEPS = 16, 40
"""In a source's period. With BDF2, 6 steps make a sine's loss 24% too low, and 48 make it 0.6%."""

FAST_CIRCUIT = 0.3
"""The first step after a jump may be this share of a time constant of the circuit."""

MOST_STEPS = 10**9

FULL_TURN = 6.3
"""In radians, rounded up. A phase beyond it that is a round number is probably in degrees."""


def _resolved(waveform: Waveform, end: float, steps: int, allowed: float) -> bool:
    waveform = bare(waveform)
    if isinstance(waveform, Harmonics) and np.isfinite(allowed):
        losses = (waveform.amplitudes * waveform.orders) ** 2
        fastest = largest(waveform.orders[losses > MINOR_HARMONIC * losses.sum()])
        if LEAST_STEPS * fastest * waveform.frequency * end > steps * (1 + 1e-9):
            return False
    jumps = np.concatenate([[-np.inf], np.sort(breaks_of(waveform, end)), [np.inf]])
    slack = SAME_TIME * end / steps

    def between_steps(times: Array) -> tuple[Array, Array, Array]:
        row, after = np.minimum(np.floor(times / end * steps), steps - 1), jumps.searchsorted(times)
        start = np.maximum(row / steps * end, jumps[after - 1] + slack)
        stop = np.minimum((row + 1) / steps * end, jumps[after] - slack)
        share = (times - start) / np.maximum(stop - start, slack)
        return values_at(waveform, start), values_at(waveform, stop), share

    # The golden ratio spreads the probes evenly, and in step with no period.
    times = end * (np.arange(1, PROBES + 1) * (np.sqrt(5) - 1) / 2 % 1)
    exact, (left, right, share) = values_at(waveform, times), between_steps(times)
    misfit = np.abs(left + share * (right - left) - exact).mean() / (np.abs(exact).mean() + TINY)
    if not isinstance(waveform, Tabulated):
        return not misfit > allowed
    # A short spike weighs nothing in the mean.
    spikes = waveform.times[np.argsort(np.abs(waveform.values))[-PROBES:]]
    if waveform.periodic:
        spikes = spikes % np.ptp(waveform.times)
    spikes = spikes[(spikes > 0) & (spikes <= end)]
    seen = largest(np.concatenate([left, right, *between_steps(spikes)[:2]]))
    peak = largest(values_at(waveform, spikes))
    return bool(misfit <= GOOD_MISFIT) and seen >= (1 - MISSED_PEAK) * peak


def steps_needed(waveform: Waveform, end: float, steps: int) -> int:
    """`steps` if they resolve the waveform up to `end`, or else a number that does."""
    # One step is a static solve at its end, and makes no claim to follow a function.
    allowed = ALIASING_MISFIT if steps > 1 else np.inf
    while steps < MOST_STEPS and not _resolved(waveform, end, steps, allowed):
        steps, allowed = 2 * steps, GOOD_MISFIT
    return steps


def aliasing(waveforms: Mapping[str, Waveform], end: float, steps: int) -> list[str]:
    """A warning for each waveform, by its owner's name, that needs more steps."""
    found = []
    for label, waveform in waveforms.items():
        try:
            needed = steps_needed(waveform, end, steps)
        except InputError:
            continue  # A waveform need only be defined at the steps, and the run checks it there.
        if needed > steps:
            found.append(
                f"{label}: with steps = {steps:,} its waveform is not resolved, so the run sees "
                f"another one. Take steps = {needed:,} or more."
            )
    return found


def coarse_periods(
    waveforms: Mapping[str, Waveform], end: float, steps: int, *, steady: bool
) -> list[str]:
    """A warning if a steady state, or a run over several periods, has few steps in each."""
    periods = {label: period for label, w in waveforms.items() if (period := period_of(w))}
    if not periods:
        return []
    label = min(periods, key=periods.__getitem__)
    count = end / periods[label]
    if not (steady or count > 2) or steps >= FEW_STEPS * count * (1 - SAME_TIME):
        return []
    return [
        f"{label}: its period of {periods[label]:.6g} s has only {steps / count:.3g} steps, so the "
        f"loss is far off. Take steps = {round(ENOUGH_STEPS * count):,}, or a shorter time."
    ]


def missed_decay(circuit: CircuitEquations, grid: TimeGrid, share: float) -> tuple[float, float]:
    """The circuit's shortest time constant, and the usual first step after a jump.

    The time constant is infinite unless that step is over a `share` of it.
    """
    after_jump = np.isin(grid.steps[:-1], list(grid.before_jump))
    if not after_jump.any():
        return np.inf, 0.0
    step = float(np.median(np.diff(grid.steps)[after_jump]))
    shortest = circuit.shortest_time_constant(step)
    return shortest if step > share * shortest else np.inf, step


def unresolved_circuit(circuit: CircuitEquations, grid: TimeGrid) -> list[str]:
    """A warning if what a jump starts in the circuit alone is over within a step."""
    shortest, step = missed_decay(circuit, grid, FAST_CIRCUIT)
    if shortest == np.inf:
        return []
    return [
        f"The circuit has a time constant of {shortest:.2g} s, and the first step after "
        f"a jump is {step:.2g} s long. So the power in its resistors is wrong. Leave steps "
        "out, so that the run chooses them."
    ]


def phases_in_degrees(waveforms: Mapping[str, Waveform]) -> list[str]:
    found = []
    for label, waveform in waveforms.items():
        inner = bare(waveform)
        key = "phases" if isinstance(inner, Harmonics) else "phase"
        if isinstance(inner, Harmonics | Periodic):
            phases = np.ravel(getattr(inner, key))
            odd = phases[(abs(phases) > FULL_TURN) & np.isclose(phases, phases.round(1), 0, 1e-9)]
            found += [
                f"{label}: a phase of {phase:g} is read in radians. If it is in degrees, write "
                f"{key}_degrees."
                for phase in odd[:1]
            ]
    return found
