"""What refining the mesh costs: the whole run, over a run on its final mesh.

    python benchmarks/refinement.py [NAME ...]

A name is an example's, or that of a case in defaults/. Times are the processor's, Gmsh's included,
and the least of three: for the whole command, and within it for the run alone.
"""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from converged import CASES

import dolfinx_hmm as hmm

NAMES = ("transformer", "ei-core", "e-core", "three-phases", "motor", "e-core-3d")


def timed(case, out, *changes):
    """The seconds of the command and of its run, and the summary."""
    words = [sys.executable, "-m", "dolfinx_hmm", "run", case, "--out", out, "--overwrite"]
    words += [f"--set={change}" for change in ("solver.threads=1", *changes)]
    found = []
    for _ in range(3):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(words, check=True, capture_output=True)
        summary = json.loads((out / "summary.json").read_text())
        whole = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        found.append((whole, summary["timings"]["total"]))
    return *map(min, zip(*found, strict=True)), summary


for name in sys.argv[1:] or NAMES:
    with tempfile.TemporaryDirectory() as spare:
        folder, case = Path(spare), CASES / f"{name}.toml"
        if not case.exists():
            case = hmm.write_example(name, folder)
        *adapted, summary = timed(case, folder / "adapted")
        final = ["mesh.refine=false", f"mesh.degree={summary['refinement']['degree']}"]
        if (mesh := folder / "adapted/refined.msh").exists():
            final += [f"mesh.file={mesh}", "mesh.size_factor=1"]
        *plain, _ = timed(case, folder / "final", *final)
        times = [
            f"{a:.1f} s over {b:.1f} s is {a / b:.2f}" for a, b in zip(adapted, plain, strict=True)
        ]
        print(f"{name}, {summary['macro_unknowns']:,} unknowns: {times[0]}; the run {times[1]}")
