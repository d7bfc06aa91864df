"""Steady states and sheets, beside an earlier revision of this repository and beside their floor.

    python benchmarks/steady.py REVISION [SECTION ...]

Sections: transformer, relaxation, choke, sheets, paper, threads, motor, cage, core_3d. Both run
the earlier one's case files, on one thread, after a run that compiles their kernels. Run it on an
idle machine. `core_3d` takes some 20 minutes, and `core_3d:1` is a coarser mesh.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

ROOT = Path(__file__).parents[1]
MOST_RUNS, REPEATED_SECONDS = 4, 12
"""A short run is repeated, and the fastest counts."""
ONE_THREAD = ["solver.threads=1", "output.steps=[]"]
RELAXATION = "coupling.method=waveform_relaxation"
CORE_3D = [
    'materials.steel={law="steel", file="curve.csv", losses="losses.csv", thickness=0.35e-3, '
    "conductivity=2e6, density=7650}",
    'regions.coil={material="air", turns=50, voltage=2.3, resistance=0.01, '
    'coil={shape="racetrack", axis=[0, 1, 0], straight=[0.024, 0, 0.024]}, '
    'waveform={shape="sine", frequency=50}}',
    *("cells.sheets.thickness=0.35e-3", "cells.sheets.layers=12", "coupling.tolerance=1e-4"),
    *('time={period=0.02, steps=50, scheme="bdf2"}', "solver.cell_solver=reduced"),
]
FINE_CORE = [
    *(f"circuit.mains_{k}.voltage=200" for k in (1, 2, 3)),
    *('time={end=0.01, steps=24, scheme="bdf2"}', "solver.cell_solver=auto"),
]
PLAIN = ['materials.steel={law="table", file="curve.csv"}', 'regions.core={material="steel"}']

# These run in a process of their own, with either revision.


def read(folder, example, changes):
    import dolfinx_hmm as hmm

    name, _, mesh = example.partition(":")
    if not (folder := Path(folder) / example.replace(":", "_")).exists():
        hmm.write_example("transformer", folder)  # For its steel.
        hmm.write_example(name, folder, overwrite=True)
        if name == "transformer" and mesh:
            geo = folder / "device.geo"
            geo.write_text(geo.read_text().replace("limb / 5", f"limb / {mesh}"))
        elif mesh:
            from dolfinx_hmm.examples.inductor.geometry import gapped_core
            from dolfinx_hmm.geometry.gmsh_model import write_msh

            write_msh(gapped_core(parts=int(mesh), simplices=True), folder / "device.msh")
    case = hmm.read_case(folder / "case.toml", [*ONE_THREAD, *changes])
    return replace(case, refine=False) if hasattr(case, "refine") else case


def time_substitutions():
    """A list that gets the seconds of each."""
    from dolfinx_hmm.linalg.cholesky.factor import Cholesky
    from dolfinx_hmm.linalg.sparse import SparseSystem

    seconds = []

    def timed(function, counts):
        def wrapper(self, *arguments):
            started = time.perf_counter()
            result = function(self, *arguments)
            seconds.extend([time.perf_counter() - started] * counts(self))
            return result

        return wrapper

    Cholesky.apply = timed(Cholesky.apply, lambda self: True)
    SparseSystem.substitute = timed(SparseSystem.substitute, lambda self: self._own is None)
    return seconds


def law_seconds(case):
    """For h and its tangent at one point of a steel in mid-cycle, with nothing around it."""
    import numba
    import numpy as np

    from dolfinx_hmm.lanes import LANES, store
    from dolfinx_hmm.materials.core_kernel import read, respond, scaled, splat

    @numba.njit(_nrt=False, error_model="numpy")
    def evaluate(law, states, out):
        for at in range(0, states.size // LANES, states.shape[1]):
            b = scaled(splat(1.1), read(states, at, law.components))
            h, t = respond(law, b, states, at, states, -1)
            store(out, 0, h[0] + h[1] + h[2] + t[0] + t[1] + t[2] + t[3] + t[4] + t[5])

    (cell,) = set(case.problem.cells.values())
    law, b = cell.materials[1].law, np.random.default_rng(0).uniform(0, 0.7, (4096, 3))
    state = law.update(b, law.initial_state(3), 1e-3)[1]
    packed, seconds = state.reshape(-1, LANES, state.shape[1]).swapaxes(1, 2).copy(), []
    for _ in range(50):
        started = time.perf_counter()
        evaluate(law.tables(3, 1e-3), packed, np.empty(LANES))
        seconds.append(time.perf_counter() - started)
    return np.median(seconds) / len(b)


def measure(folder, example, floors, *changes):
    import dolfinx_hmm as hmm

    warnings.simplefilter("ignore", hmm.ModelWarning)
    case, substitutions = read(folder, example, changes), time_substitutions() if floors else []
    hmm.run_case(read(folder, example, [*changes, 'time={end=1e-6, steps=2, scheme="bdf2"}']))
    runs = []
    while len(runs) < MOST_RUNS and sum(times["wall"] for times, *_ in runs) < REPEATED_SECONDS:
        substitutions.clear()
        started, wall = time.process_time(), time.perf_counter()
        summary = hmm.run_case(case).summary
        found = {"seconds": time.process_time() - started, "wall": time.perf_counter() - wall}
        runs.append((found, summary, sum(substitutions)))
    found, summary, substituting = min(runs, key=lambda each: each[0]["wall"])
    found |= {"gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6}
    found |= {key: summary.get(key) for key in ("periods", "macro_iterations", "time_steps")}
    found |= {"loss": summary["means"]["core_loss"], "cells": summary["timings"]["cells"]}
    if floors and (points := summary.get("reduction", {}).get("points")):
        # One evaluation in each macro iteration, and one to commit each step.
        steps = summary["time_steps"] * max(summary["periods"], 1)
        count = summary["gauss_points"] * points * (summary["macro_iterations"] + steps)
        found["law"] = count * law_seconds(case)
    if floors:
        found |= {"factors": summary["timings"]["factors"], "substitutions": substituting}
    print(json.dumps(found))


# These compare.


def run(label, revision, example, *changes):
    ours = revision == ROOT
    words = [sys.executable, __file__, "--measure", FOLDER, example, "1" * ours, *changes]
    environment = os.environ | {"PYTHONPATH": str(revision)}
    output = subprocess.run(words, env=environment, check=True, stdout=subprocess.PIPE).stdout
    found = json.loads(output.splitlines()[-1])
    print(f"  {label}:", ", ".join(f"{k} {v:.5g}" for k, v in found.items() if v), flush=True)
    return found


def compare(example, *changes):
    before, now = run("before", EARLIER, example, *changes), run("now", ROOT, example, *changes)
    print(f"  {before['seconds'] / now['seconds']:.2f} times as fast", flush=True)
    return now


def transformer():
    """The transformer, with its own 48 steps and 8 layers."""
    compare("transformer")


def relaxation():
    """The same by waveform relaxation."""
    compare("transformer", RELAXATION)


def choke():
    """The PWM choke, with its own 20 rows and 16 layers."""
    compare("pwm-choke")


def sheets():
    """The transformer on 19,000 points, with a plain B-H curve and with hysteretic sheets."""
    plain = compare("transformer:29", *FINE_CORE, *PLAIN)
    found = run("sheets", ROOT, "transformer:29", *FINE_CORE)
    print(f"  {found['seconds'] / plain['seconds']:.2f} times the plain model's time")


def paper():
    """The paper's benchmark, monolithic and by waveform relaxation."""
    compare("smc", "coupling.method=monolithic")
    compare("smc", RELAXATION)


def threads():
    """Two threads against one, on 10,000 sheets and on 40,000."""
    for example in ("transformer:21", "transformer:42"):
        read_by = [(f"{n} thread(s)", f"solver.threads={n}") for n in (1, 2)]
        one, two = (run(label, ROOT, example, *FINE_CORE, word) for label, word in read_by)
        print(f"  cells {one['cells'] / two['cells']:.2f}, run {one['wall'] / two['wall']:.2f}")


def motor():
    """The example motor, on the earlier revision's mesh."""
    compare("motor")


def cage():
    """The example induction-motor, likewise."""
    compare("induction-motor")


def core_3d(parts=2):
    """A saturated, hysteretic laminated core on tetrahedra and a voltage."""
    compare(f"inductor:{parts}", *CORE_3D)


if __name__ == "__main__" and sys.argv[1:2] == ["--measure"]:
    measure(*sys.argv[2:])
elif __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as FOLDER:
        EARLIER = Path(FOLDER)
        archive = subprocess.check_output(["git", "archive", sys.argv[1], "dolfinx_hmm"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=EARLIER, check=True)
        usual = ["transformer", "relaxation", "choke", "sheets", "paper", "threads"]
        for word in sys.argv[2:] or usual:
            name, *arguments = word.split(":")
            print(globals()[name].__doc__, flush=True)
            globals()[name](*arguments)
