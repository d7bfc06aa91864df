"""How many periods the search for a steady state takes, and how far it ends from the truth.

    python benchmarks/settling.py [--truths] [WORD ...]

The cases are those of tests/steady_cases.py, or those with one of the words in their name. With
--truths, their long plain runs are made again and stored, which takes some minutes. For another
revision's search, put that revision's package on PYTHONPATH.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from steady_cases import CASES, TRUTHS, distance, figures, plain_run, solve, truth_of

import dolfinx_hmm as hmm

TOLERANCE = hmm.SteadyState().tolerance


def windowed(values, rows):
    """The mean of the last rows under a Hann window, which keeps a slipping rotor's beat out."""
    return float(np.average(values[-rows:], weights=np.hanning(rows)))


def new_truth(case):
    """Its figures at the end, and by how much its losses still moved in its last quarter."""
    result = plain_run(case)
    found, columns = figures(result.summary), result.quantities
    span = case.steps * (case.periods // 3 if case.slips else 2) + 1
    if case.slips:
        for kind in ("loss", "torque"):
            found[kind] = {n: windowed(columns[n], span) for n in found[kind] if n in columns}
        found["rms"] = {
            n: windowed(columns[f"current_{n}"] ** 2, span) ** 0.5 for n in found["rms"]
        }
        del found["peak"]
    loss, earlier = columns["core_loss"] + columns.get("ohmic_loss", 0), case.periods // 4
    moved = windowed(loss, span) / windowed(loss[: -earlier * case.steps], span) - 1
    return {"figures": found, "moved": abs(moved)}


def store_truths(names):
    for name in names:
        truth = new_truth(CASES[name])
        print(f"{name:32} moved by {truth['moved']:.0e}", flush=True)
        stored = json.loads(TRUTHS.read_text()) if TRUTHS.exists() else {}
        lines = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in (stored | {name: truth}).items()]
        TRUTHS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def measure(names):
    periods = iterations = 0
    for name in names:
        started = time.process_time()
        try:
            result = solve(CASES[name])
        except hmm.ConvergenceError:
            print(f"{name:32} does not settle", flush=True)
            continue
        summary = result.summary
        error, where = distance(summary, truth_of(name, result))
        periods += summary["periods"]
        iterations += summary["macro_iterations"]
        print(
            f"{name:32} {summary['periods']:3} periods {summary['macro_iterations']:6} iterations "
            f"{time.process_time() - started:5.1f} s {error / TOLERANCE:6.2f} tolerances, {where}"
            + "  WRONG"
            * (error > 2 * TOLERANCE),
            flush=True,
        )
    print(f"{'those that settle':32} {periods:3} periods {iterations:6} iterations")


if __name__ == "__main__":
    warnings.simplefilter("ignore", hmm.ModelWarning)
    words = [word for word in sys.argv[1:] if word != "--truths"]
    chosen = [name for name in CASES if any(word in name for word in words or [""])]
    (store_truths if "--truths" in sys.argv else measure)(chosen)
