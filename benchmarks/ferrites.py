"""Ferrites fitted to some of their measured losses, and what the fits predict of the others.

    python benchmarks/ferrites.py FOLDER [TEMPERATURE]

The folder holds MagNet's measurements (PrincetonUniversity/magnet): N27.csv and N49.csv; and
N87-fit.csv and N87-predict.csv, as selected in otvam/magnet_webinar_eqn_models. Each prediction
drives the fitted law through its time steps, until its mean h is the measured bias.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import dolfinx_hmm as hmm

PERMEABILITIES, SATURATION = {"N87": 2200, "N27": 3200, "N49": 2000}, 0.49
STEPS, PERIODS = 64, 6
NO_BIAS = 3
"""In A/m: the scatter of a bias that is meant to be zero."""


def shape(duty, falling):
    """The steps' shares of the period, and b at their ends for an amplitude of 1."""
    if np.isnan(duty):
        return np.full(STEPS, 1 / STEPS), np.cos(2 * np.pi * np.arange(1, STEPS + 1) / STEPS)
    pause = (1 - duty - falling) / 2
    pieces = [(s, v) for s, v in ((falling, -1), (pause, 0), (duty, 1), (pause, 0)) if s > 1e-6]
    shares, volts = np.repeat(pieces, STEPS // len(pieces), axis=0).T
    shares /= shares.sum()
    b = np.cumsum(shares * (volts - shares @ volts))
    return shares, 2 * (b - b.min()) / np.ptp(b) - 1


def predicted(fit, table):
    """The loss at each point of a table."""
    losses, nu = np.zeros(len(table)), fit.law.curve.slope(np.zeros(1)) + fit.law.stiffnesses.sum()
    keys = np.nan_to_num([table.frequency, table.duty, table.falling])
    group = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
    for rows in (np.flatnonzero(group == k) for k in range(group.max() + 1)):
        frequency, bias, offset = table.frequency[rows[0]], table.bias[rows], 0.0 * rows
        shares, unit = shape(table.duty[rows[0]], table.falling[rows[0]])
        points, mean_h = hmm.MaterialPoints(fit.law, (len(rows), 1)), 0.0
        for period in range(PERIODS):
            offset = offset + (bias - mean_h) / nu * (bias > 0) * (period < PERIODS - 2)
            if period < PERIODS - 2:  # Slowly, to the new start.
                points.update((offset + table.b[rows] * unit[-1])[:, None], 1.0)
                points.commit()
            mean_h = lost = 0.0
            for share, value in zip(shares, unit, strict=True):
                h = points.update((offset + table.b[rows] * value)[:, None], share / frequency)
                mean_h, lost = mean_h + share * h[:, 0], lost + points.commit()[1]
        losses[rows] = frequency * lost
    return losses


def igse(sines, table):
    """The improved generalized Steinmetz equation, from a power law through some sines."""
    logs = np.column_stack([np.log(sines.frequency), np.log(sines.b), np.ones(len(sines))])
    alpha, beta, log_k = np.linalg.lstsq(logs, np.log(sines.loss))[0]

    def steepness(duty, falling):
        shares, b = shape(duty, falling)
        return shares @ np.abs((b - np.roll(b, 1)) / shares) ** alpha

    factors = np.array(list(map(steepness, table.duty, table.falling))) / steepness(np.nan, np.nan)
    return np.exp(log_k) * table.frequency**alpha * table.b**beta * factors


def permeability_error(fit, name, table):
    """The worst of the fundamental's: up to the middle of a table's frequencies, and at its top."""
    worst, (low, high) = [], np.quantile(table.frequency, [0, 1])
    for frequency in (1.0, low, np.sqrt(low * high), high):
        top = table.b[table.frequency >= 0.95 * frequency].max()
        b, (shares, unit) = np.geomspace(1e-3, top, 12), shape(np.nan, np.nan)
        points, h = hmm.MaterialPoints(fit.law, (len(b), 1)), []
        for value in np.tile(unit, 4):
            h.append(points.update(value * b[:, None], shares[0] / frequency)[:, 0])
            points.commit()
        mu = b / np.abs(2 * np.fft.fft(h[-STEPS:], axis=0)[1] / STEPS) / hmm.MU0
        worst.append(np.abs(mu / PERMEABILITIES[name] - 1).max())
    return f"{max(worst[:-1]):.1%}, and {worst[-1]:.1%} at {high / 1e3:.0f} kHz"


def report(words, name, data, others, **options):
    fit = hmm.fit_ferrite(
        data, relative_permeability=PERMEABILITIES[name], saturation=SATURATION, **options
    )
    errors = np.abs(predicted(fit, others) / others.loss - 1)
    print(
        f"{name}, {words}: {errors.mean():.1%} on average, {np.quantile(errors, 0.95):.1%} at the "
        f"95th percentile; permeability within {permeability_error(fit, name, data)}",
        flush=True,
    )


def main(folder, temperature=25):
    def read(stem):
        return hmm.read_loss_table(Path(folder, f"{stem}.csv"), per_volume=True)

    report("symmetric triangles to all duties", "N87", read("N87-fit"), read("N87-predict"))
    for name in ("N27", "N49"):
        table = read(name)
        here, unbiased = table.temperature == float(temperature), table.bias < NO_BIAS
        sine = np.isnan(table.duty)
        simple = sine | ((table.duty == 0.5) & (table.falling == 0.5))
        words = "sines and symmetric triangles to the other shapes, with a bias"
        report(words, name, table.select(here & simple), table.select(here & ~simple))
        sines, others = (table.select(here & unbiased & rows) for rows in (sine, ~sine))
        report("sines to the other shapes", name, sines, others)
        print(f"  by iGSE: {np.abs(igse(sines, others) / others.loss - 1).mean():.1%}")
        known, hot = (table.select(unbiased & ((table.temperature == 70) == k)) for k in (0, 1))
        report("25, 50 and 90 °C to 70 °C", name, known, hot, temperature=70)


if __name__ == "__main__":
    warnings.simplefilter("always", hmm.ModelWarning)
    main(*sys.argv[1:])
