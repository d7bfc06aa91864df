"""The example motor's map: its time, and its error at random points.

    python benchmarks/maps.py [REVISION] [--set KEY=VALUE ...]

All is on the example's mesh at degree 2. The times are those of whole commands, after one that has
filled the caches. With a revision, they are beside one run of its example motor.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import dolfinx_hmm as hmm

ROOT = Path(__file__).parents[1]
MESH = ["mesh.degree=2", "mesh.refine=false"]
POINTS, WEAKENED = 10, 4
"""At random. So many of them are in the top quarter of the speeds."""


def timed(package, *words):
    """The seconds of the processor and of the clock."""
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    command = [sys.executable, "-m", "dolfinx_hmm", *map(str, words)]
    environment = os.environ | {"PYTHONPATH": str(package)}
    subprocess.run(command, env=environment, cwd=package, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return sum(after[:2]) - sum(before[:2]), time.perf_counter() - started


def earlier_run(revision, folder):
    archive = subprocess.check_output(["git", "archive", revision, "dolfinx_hmm"], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    timed(folder, "example", "motor", folder / "then")
    run = ["run", folder / "then/case.toml", "--out", folder / "run", "--overwrite", "--set"]
    timed(folder, *run, "time={end=1e-5, steps=2}")
    return timed(folder, *run, "solver.threads=1")[0]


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


def measure(folder, revision, changes):
    case = hmm.write_example("motor", folder / "now")
    timed(
        ROOT, "run", case, "--out", folder / "warm", "--set", *changes, "time={end=1e-5, steps=2}"
    )
    mapping = ["map", case, "--out", folder / "map", "--overwrite", "--set", *changes]
    (seconds, one), (_, two) = (timed(ROOT, *mapping, f"solver.threads={n}") for n in (1, 2))
    found = hmm.EfficiencyMap.load(folder / "map")
    print(f"{found.summary['points']} points in {seconds:.1f} s; two cores: {one / two:.2f} times")
    print("Its own errors:", found.summary["errors"])
    if revision:
        then = earlier_run(revision, folder)
        print(f"One run of {revision}: {then:.1f} s. The map takes {seconds / then:.2f} of them")
    errors(case, changes, found.points)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision", nargs="?")
    parser.add_argument("--set", nargs="+", default=[])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", hmm.ModelWarning)
    with tempfile.TemporaryDirectory() as name:
        measure(Path(name), arguments.revision, MESH + arguments.set)
