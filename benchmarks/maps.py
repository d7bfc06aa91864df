"""The example motor's map: its time, and its error at random points.

    python benchmarks/maps.py [--set KEY=VALUE ...]

All is on the example's mesh at degree 2. The times are those of whole commands, after one that has
filled the caches. They are beside one run of that motor.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import dolfinx_hmm as hmm

MESH = ["mesh.degree=2", "mesh.refine=false"]
POINTS, WEAKENED = 10, 4
"""At random. So many of them are in the top quarter of the speeds."""


def timed(*words):
    """The seconds of the processor and of the clock."""
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    command = [sys.executable, "-m", "dolfinx_hmm", *map(str, words)]
    subprocess.run(command, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return sum(after[:2]) - sum(before[:2]), time.perf_counter() - started


def errors(case, changes, points):
    random = np.random.default_rng(0)
    fast = np.flatnonzero(points["rpm"] > 0.75 * points["rpm"].max())
    chosen = [*random.choice(len(points["rpm"]), POINTS - WEAKENED), *random.choice(fast, WEAKENED)]
    for k in chosen:
        row = {name: float(values[k]) for name, values in points.items()}
        keys = [f"circuit.supply.{name}={row[name]}" for name in ("current", "lead")]
        keys += [f"motion.rpm={row['rpm']}", "output.steps=[]"]
        summary = hmm.run_case(hmm.read_case(case, [*changes, *keys])).summary
        torque, core = (row[n] / summary["means"][n] - 1 for n in ("torque", "core_loss"))
        gap = 100 * (row["efficiency"] - summary["efficiency"])
        print(
            f"{row['rpm']:7.0f} rpm, {row['torque']:6.2f} N·m: torque {torque:+.2%}, core loss "
            f"{core:+.2%}, efficiency {gap:+.3f} points",
            flush=True,
        )


def measure(folder, changes):
    case = hmm.write_example("motor", folder / "now")
    running = ["run", case, "--out", folder / "run", "--overwrite", "--set", *changes]
    timed(*running, "time={end=1e-5, steps=2}")
    one_run = timed(*running, "solver.threads=1")[0]
    mapping = ["map", case, "--out", folder / "map", "--overwrite", "--set", *changes]
    (seconds, one), (_, two) = (timed(*mapping, f"solver.threads={n}") for n in (1, 2))
    found = hmm.EfficiencyMap.load(folder / "map")
    print(f"{found.summary['points']} points in {seconds:.1f} s; two cores: {one / two:.2f} times")
    print("Its own errors:", found.summary["errors"])
    print(f"One run: {one_run:.1f} s. The map takes {seconds / one_run:.1f} of them")
    errors(case, changes, found.points)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", nargs="+", default=[])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", hmm.ModelWarning)
    with tempfile.TemporaryDirectory() as name:
        measure(Path(name), MESH + arguments.set)
