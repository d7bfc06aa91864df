"""The sources' period, and what a steady state needs to know of them."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, Phasors, gauss_rule
from dolfinx_hmm.errors import InputError, positive
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.supplies.waveforms import (
    PWM,
    Sine,
    Tabulated,
    Waveform,
    bare,
    breaks_of,
    integral_of,
    period_of,
    values_at,
)

PHASES = np.arange(1, 2001) * (np.sqrt(5) - 1) / 2 % 1
"""At which waveforms are compared. The golden ratio is in step with no period."""

SAME_WAVE = 1e-4
"""The mean difference over the mean size. It lets 0.0166667 s pass for the period of 60 Hz."""

SYMMETRIC = 1e-9
"""Likewise for half-wave symmetry. Behind a small resistance, a tiny bias counts."""

GAUSS_POINTS = 16
"""In each step, for a waveform's true mean."""

HARMONICS = 32
"""In a `spectrum`."""

LONGEST_BEAT = 100
"""In periods of the slowest source. Sources that take longer to meet again have no period."""


def _whole(ratio: float) -> bool:
    return abs(round(ratio) / ratio - 1) <= SAME_WAVE


def common_period(waveforms: Mapping[str, Waveform]) -> float | None:
    """The shortest that is a multiple of each one's, for those that have one."""
    periods = list(filter(None, map(period_of, waveforms.values())))
    candidates = (count * max(periods) for count in range(1, LONGEST_BEAT + 1) if periods)
    return next((whole for whole in candidates if all(_whole(whole / p) for p in periods)), None)


def given_period(found: float | None, period: float | str) -> float:
    """The user's, which may be "auto" for the one that was `found`."""
    if not isinstance(period, str) or period != "auto":
        return positive("period", period)
    if found is None:
        raise InputError(
            'period = "auto" needs sources that have frequencies, and that meet again within '
            f"{LONGEST_BEAT} periods; or a rotor that turns. Give it in seconds."
        )
    return found


def sine_frequency(waveforms: Mapping[str, Waveform]) -> float | None:
    """That of all the sources that have one, if they are sines."""
    periodic = [bare(w) for w in waveforms.values() if period_of(w)]
    found = {w.frequency if isinstance(w, Sine) else None for w in periodic}
    return found.pop() if len(found) == 1 else None


def exact_period(waveforms: Mapping[str, Waveform], period: float) -> float:
    """Without the rounding of its digits, which would give a voltage a mean."""
    own = common_period(waveforms)
    if own is None or not _whole(period / own):
        return period
    exact = round(period / own) * own
    return period if math.isclose(exact, period, rel_tol=1e-13) else exact


def _mismatch(waveform: Waveform, period: float, shift: float, sign: float) -> float:
    first, second = (values_at(waveform, period * PHASES + later) for later in (0, shift))
    return float(np.abs(second - sign * first).mean() / (np.abs(first).mean() + TINY))


def refuse_other_periods(waveforms: Mapping[str, Waveform], period: float) -> None:
    for label, waveform in waveforms.items():
        inner, own = bare(waveform), period_of(waveform)
        if isinstance(inner, Tabulated) and own and own > period and not _whole(own / period):
            raise InputError(
                f"{label}: its periodic table is {own:.9g} s long, or {own / period:.4g} times "
                f"period = {period:.9g} s. Cut the table to whole periods."
            )
        try:
            repeats = _mismatch(waveform, period, period, 1) <= SAME_WAVE
        except InputError as error:
            raise InputError(f"{label}: {error}") from error
        if not repeats:
            hint = f" That of its fundamental is {own:.9g} s." if own else ""
            if isinstance(inner, PWM) and not _whole(inner.carrier.frequency / inner.frequency):
                near = round(inner.carrier.frequency / inner.frequency) * inner.frequency
                hint = f" Its carrier is no multiple of its frequency, as {near:g} Hz would be."
                hint += " Coupled steps need that."
            raise InputError(
                f"{label}: its waveform does not repeat after period = {period:.9g} s.{hint} Take "
                "a period that all sources have, or set end instead."
            )


def half_wave_symmetric(waveforms: Mapping[str, Waveform], period: float) -> bool:
    return all(_mismatch(w, period, period / 2, -1) <= SYMMETRIC for w in waveforms.values())


def _true_integral(waveform: Waveform, times: Array) -> float:
    if integral := integral_of(waveform):
        return float(np.diff(integral(times[[0, -1]]))[0])
    nodes, weights = gauss_rule(GAUSS_POINTS)
    points = times[:-1, None] + np.diff(times)[:, None] * nodes
    shares = np.outer(np.diff(times), weights).ravel()
    return float(shares @ values_at(waveform, points.ravel()))


def spectrum(waveform: Waveform, period: float) -> Phasors:
    """Its mean over a time, and the phasors of the first `HARMONICS` of that time."""
    breaks = breaks_of(waveform, period)
    even = np.linspace(0, period, 2 * HARMONICS + 1)
    times = np.union1d(even, breaks[(breaks > 0) & (breaks < period)])
    nodes, weights = gauss_rule(4)
    points = (times[:-1, None] + np.diff(times)[:, None] * nodes).ravel()
    values = np.outer(np.diff(times) / period, weights).ravel() * values_at(waveform, points)
    turns = (np.exp(-2j * np.pi * k * points / period) for k in range(1, HARMONICS + 1))
    return np.array([values.sum(), *(2 * values @ turn for turn in turns)])


def true_means(waveforms: Mapping[str, Waveform], times: Array) -> Array:
    """Of each waveform, from the first time to the last."""
    return np.array([_true_integral(w, times) for w in waveforms.values()]) / np.ptp(times)


def mean_errors(
    waveforms: Mapping[str, Waveform],
    sampled: Callable[[History, float], Array],
    times: Array,
    scheme: str,
) -> Array:
    """How far the scheme's integral of each waveform drifts from the true one, in a second.

    Behind a small resistance, that would act as a bias.
    """
    true = true_means(waveforms, times) * times[-1]
    integral = History(scheme, (0.0,), (0 * true,))
    for _ in range(2):  # The first period starts the scheme.
        start = integral.levels[0]
        for time in times[1:].tolist():
            c, past = integral.rate(time)
            integral = integral.pushed(time, (sampled(integral, time) + past) / c)
        integral = integral.rewound(float(times[-1]))
    return np.asarray(integral.levels[0] - start - true) / times[-1]


def switching_frequency(waveforms: Mapping[str, Waveform]) -> float:
    """The highest fundamental or carrier; 0 if there is none."""
    inner = map(bare, waveforms.values())
    periods = (period_of(w.carrier if isinstance(w, PWM) else w) for w in inner)
    return max((1 / period for period in periods if period), default=0.0)
