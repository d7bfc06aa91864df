"""Steels fitted to some of their measured losses, and what the fits predict of the others.

    python benchmarks/steels.py NO20_FOLDER STATOR_FOLDER THYSSENKRUPP_FOLDER [PICTURE] [--more DIR]

The first folder holds curve.csv and losses.csv of Tata Steel's NO20-1200H, and the second
losses.csv of a stator of that steel (both from pfyhr/statordata). The third holds TKS_M270-50_A.txt
and TKS-M400-65A.txt (SEMAFORInformatik/femagtools). That of --more holds M235-35A-curve.csv and
M235-35A-losses.csv, and the same of M400-50A (Eomys/pyleecan).
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import least_squares

import dolfinx_hmm as hmm

UP_TO, FROM = 400, 0.2
NO20 = {"thickness": 0.2e-3, "conductivity": 1 / 59e-8, "density": 7600}


def rms(errors):
    return (
        f"{np.sqrt(np.mean(errors**2)):5.1%} ({np.abs(errors).max():5.1%})" if len(errors) else "-"
    )


def bertotti(f, b, loss, used, classical):
    """k f B^n + the classical eddy loss + c (f B)^1.5, fitted in the relative error."""

    def errors(p):
        return (p[0] * f * b ** p[1] + classical * (f * b) ** 2 + p[2] * (f * b) ** 1.5) / loss - 1

    return errors(least_squares(lambda p: errors(p)[used], [0.01, 2, 1e-4], bounds=(0, 5)).x)


def report(name, curve_file, loss_file, thickness, resistivity, density):
    curve, started = hmm.read_bh_curve(curve_file), time.process_time()
    sheet = {"thickness": thickness, "conductivity": 1 / resistivity, "density": density}
    fit = hmm.fit_steel(curve, hmm.read_loss_table(loss_file), fit_up_to=UP_TO, **sheet)
    print(f"\n{name}, {resistivity * 1e8:g} µΩ cm: fitted in {time.process_time() - started:.1f} s")
    print(f"  conductivity_factor {fit.conductivity_factor:g}")
    f, b, loss, h = (fit.points[key] for key in ("frequency", "b", "measured_loss", "h_peak"))
    # A data sheet prints its smallest losses with one digit.
    used, above = (rows & (b > 0.999 * FROM) for rows in (f <= UP_TO, f > UP_TO))
    classical = (np.pi * thickness) ** 2 / (6 * resistivity * density)
    print(f"  rms (worst)  fitted          up to {f.max():g} Hz")
    for model, errors in (
        ("steel", fit.errors),
        ("Bertotti", bertotti(f, b, loss, used, classical)),
    ):
        print(f"  {model:12} {rms(errors[used])}   {rms(errors[above])}")
    mains = (f == 50) & (b > 0.499) & (b <= curve.b[-1])
    print(f"  peak H at 50 Hz from 0.5 T: {rms(h[mains] / curve.curve(b[mains]) - 1)}")
    return fit


def parity_plot(fit, file):
    f, b, measured, ours = (
        fit.points[k] for k in ("frequency", "b", "measured_loss", "modelled_loss")
    )
    made = Figure(figsize=(5.6, 5.0), layout="constrained")
    axes, fitted = made.subplots(), fit.points["fitted"] > 0
    axes.axline((1, 1), (10, 10), color="black", linewidth=0.8)
    for chosen, label in (
        (fitted, "fitted, to 400 Hz"),
        ((f > UP_TO) & (b > 0.999 * FROM), "predicted, to 10 kHz"),
    ):
        axes.loglog(measured[chosen], ours[chosen], "o", markersize=5, alpha=0.7, label=label)
    axes.set(xlabel="data sheet (W/kg)", ylabel="dolfinx_hmm (W/kg)", title="Tata Steel NO20-1200H")
    axes.grid(alpha=0.3)
    axes.legend()
    made.savefig(file, dpi=120)


def sheet_losses(material, table):
    """Of a lone sheet at a table's points, in its own time steps."""
    cell = hmm.builtin_cell("laminate", material, thickness=NO20["thickness"], fill_factor=0.9999)
    b = table.b + hmm.MU0 * table.h
    rows = [
        hmm.characterize(cell, b[table.frequency == f], [f], steps=100)
        for f in np.unique(table.frequency)
    ]
    return np.hstack([row.specific_loss[0] for row in rows]) / table.loss - 1


def stator(no20, folder):
    table = hmm.read_loss_table(Path(folder, "losses.csv"))
    slow, low = table.select(table.frequency == 20), table.frequency <= UP_TO
    curve = hmm.BHCurve(slow.b + hmm.MU0 * slow.h, slow.h)
    errors = sheet_losses(hmm.fit_steel(curve, table, fit_up_to=UP_TO, **NO20).material, table)
    print(f"\nThe stator from its own data up to {UP_TO} Hz; rms (worst)")
    print(f"  all points {rms(errors)}; fitted {rms(errors[low])}; above {rms(errors[~low])}")

    sheet = (
        hmm.read_bh_curve(Path(no20, "curve.csv")),
        hmm.read_loss_table(Path(no20, "losses.csv")),
    )
    three = (table.frequency == 50) & np.isin(table.b.round(1), [0.5, 1, 1.5])
    rest = ~three & (table.b > 0.99 * FROM)
    print(f"The stator from {FROM} T, from its steel's data sheet")
    for words, built in (
        ("alone", None),
        ("and three of its points at 50 Hz", table.select(three)),
        ("and those without their H", table.select(three).replace(h=np.nan)),
    ):
        errors = sheet_losses(hmm.fit_steel(*sheet, built=built, **NO20).material, table)[rest]
        print(f"  {words}: {rms(errors)}, {errors.mean():+.0%} on average")


def main(no20, stator_folder, thyssenkrupp, picture, more):
    fit = report(
        "NO20-1200H", Path(no20, "curve.csv"), Path(no20, "losses.csv"), 0.2e-3, 59e-8, 7600
    )
    if picture:
        parity_plot(fit, picture)
    stator(no20, stator_folder)
    # These files give no resistivity. The values are usual ones for their grades.
    fits = [fit]
    for name, file, sheet in (
        ("M270-50A", "TKS_M270-50_A.txt", (0.5e-3, 55e-8, 7600)),
        ("M400-65A", "TKS-M400-65A.txt", (0.65e-3, 44e-8, 7650)),
    ):
        fits.append(report(name, Path(thyssenkrupp, file), Path(thyssenkrupp, file), *sheet))
    others = {"M235-35A": (0.35e-3, 59e-8, 7650), "M400-50A": (0.5e-3, 42e-8, 7650)}
    for name, sheet in others.items() if more else ():
        files = (Path(more, f"{name}-{kind}.csv") for kind in ("curve", "losses"))
        fits.append(report(name, *files, *sheet))
    above = [f.errors[(f.points["fitted"] == 0) & (f.points["b"] > 0.999 * FROM)] for f in fits]
    each = [np.sqrt(np.mean(errors**2)) for errors in above if len(errors)]
    print(f"\nThe mean of {len(each)} steels' rms errors above {UP_TO} Hz: {np.mean(each):.2%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    for argument in ("no20", "stator_folder", "thyssenkrupp", "--more"):
        parser.add_argument(argument)
    parser.add_argument("picture", nargs="?")
    with tempfile.TemporaryDirectory() as empty:
        hmm.MU0  # noqa: B018 (loads DOLFINx, which keeps its own cache)
        os.environ["XDG_CACHE_HOME"] = empty  # So that the fits are made, and timed.
        main(**vars(parser.parse_args()))
