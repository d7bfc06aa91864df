"""Steady states and sheets, beside their floor.

    python benchmarks/steady.py [SECTION ...]

Sections: examples, sheets, threads, core_3d. Each run is on one thread and on a mesh that it does
not refine, after a run that compiles its kernels. Run it on an idle machine. `core_3d` takes some 5
minutes, and `core_3d:1` is a coarser mesh.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

MOST_RUNS, REPEATED_SECONDS = 4, 12
"""A short run is repeated, and the fastest counts."""
ALIKE = ["solver.threads=1", "output.steps=[]", "mesh.refine=false"]
EXAMPLES = ("transformer", "rectifier", "pwm-choke", "flyback", "motor", "induction-motor")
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

# These run in a process of their own.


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
    return hmm.read_case(folder / "case.toml", [*ALIKE, *changes])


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


def measure(folder, example, *changes):
    import dolfinx_hmm as hmm

    warnings.simplefilter("ignore", hmm.ModelWarning)
    case, substitutions = read(folder, example, changes), time_substitutions()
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
    found |= {key: summary[key] for key in ("macro_unknowns", "gauss_points")}
    found |= {"loss": summary["means"]["core_loss"], "cells": summary["timings"]["cells"]}
    if points := summary.get("reduction", {}).get("points"):
        # One evaluation in each macro iteration, and one to commit each step.
        steps = summary["time_steps"] * max(summary["periods"], 1)
        count = summary["gauss_points"] * points * (summary["macro_iterations"] + steps)
        found["law"] = count * law_seconds(case)
    found |= {"factors": summary["timings"]["factors"], "substitutions": substituting}
    print(json.dumps(found))


# These start such processes.


def run(label, example, *changes):
    words = [sys.executable, __file__, "--measure", FOLDER, example, *changes]
    output = subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout
    found = json.loads(output.splitlines()[-1])
    print(f"  {label}:", ", ".join(f"{k} {v:.5g}" for k, v in found.items() if v), flush=True)
    return found


def examples():
    """Some examples' steady states, on their own meshes at degree 2."""
    for name in EXAMPLES:
        run(name, name, "mesh.degree=2")
    run("by relaxation", "transformer", "mesh.degree=2", "coupling.method=waveform_relaxation")


def sheets():
    """The transformer on 19,000 points, with a plain B-H curve and with hysteretic sheets."""
    plain = run("plain", "transformer:29", *FINE_CORE, *PLAIN)
    found = run("sheets", "transformer:29", *FINE_CORE)
    print(f"  {found['seconds'] / plain['seconds']:.2f} times the plain model's time")


def threads():
    """Two threads against one, on 10,000 sheets and on 40,000."""
    for example in ("transformer:21", "transformer:42"):
        read_by = [(f"{n} thread(s)", f"solver.threads={n}") for n in (1, 2)]
        one, two = (run(label, example, *FINE_CORE, word) for label, word in read_by)
        print(f"  cells {one['cells'] / two['cells']:.2f}, run {one['wall'] / two['wall']:.2f}")


def core_3d(parts=2):
    """A saturated, hysteretic laminated core on tetrahedra and a voltage."""
    run("core", f"inductor:{parts}", *CORE_3D)


if __name__ == "__main__" and sys.argv[1:2] == ["--measure"]:
    measure(*sys.argv[2:])
elif __name__ == "__main__":
    with tempfile.TemporaryDirectory() as FOLDER:
        for word in sys.argv[1:] or ["examples", "sheets", "threads"]:
            name, *arguments = word.split(":")
            print(globals()[name].__doc__, flush=True)
            globals()[name](*arguments)
