"""The 50-point benchmark against GetDP and our fine-scale solver on the resolved device.

    python benchmarks/getdp.py [STEPS]

Each runs as a whole process on one core. It needs `getdp` (a Debian package) and about 10 minutes.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import SMC

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.gmsh_model import write_msh
from dolfinx_hmm.linalg.graphs import components
from dolfinx_hmm.mesher.process import gmsh_model
from dolfinx_hmm.readers.meshes import read_arrays

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 50
REFERENCE = np.loadtxt(SMC / "finescale-moderate.csv", delimiter=",", skiprows=2)[:STEPS]
os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def write_getdp_mesh(folder):
    """The resolved mesh in Gmsh's format 2.2, with one region for each grain."""
    mesh = read_arrays(folder / "device.msh")
    iron = mesh.tags == mesh.regions["iron"]
    grain = components(mesh.elements[iron], len(mesh.points))[mesh.elements[:, 0]]
    tags = np.select([iron, mesh.tags == mesh.regions["coil"]], [101 + grain, 2], 1)
    wall = mesh.facet_tags != mesh.boundaries["axis_v"]
    walls = {"facets": mesh.facets[wall], "facet_tags": np.full(wall.sum(), 3), "boundaries": {}}
    write_msh(replace(mesh, tags=tags, regions={}, **walls), folder / "grains.msh")
    with gmsh_model() as gmsh:
        gmsh.merge(str(folder / "grains.msh"))
        gmsh.write(str(folder / "resolved.msh2"))
    (folder / "resolved.msh2").rename(folder / "resolved.msh")
    print(f"The resolved mesh has {len(tags):,} triangles.")


def timed(folder, *words):
    started = time.perf_counter()
    subprocess.run(words, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def ours(folder, case, *changes, rounds=1):
    program = Path(sys.executable).parent / "dolfinx-hmm"
    span = [f"time.steps={STEPS}", f"time.end={STEPS * 2e-7}", *changes]
    words = [program, "run", case, "--out", "out", "--overwrite", "--quiet", "--set", *span]
    seconds = min(timed(folder, *words) for _ in range(rounds))
    result = hmm.Result.load(folder / "out")
    return seconds, result.eddy_loss[1:], result.magnetic_energy[1:]


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    resolved = hmm.write_example("smc-resolved", folder)
    write_getdp_mesh(folder)
    shutil.copy(Path(__file__).with_name("resolved.pro"), folder)
    seconds = timed(
        folder, "getdp", "resolved.pro", "-solve", "Transient", "-setnumber", "steps", str(STEPS)
    )
    runs = {
        "GetDP, resolved": (
            seconds,
            *(np.loadtxt(folder / f"{n}.txt", ndmin=2)[:, 1] for n in ("loss", "energy")),
        )
    }
    runs["dolfinx-hmm, resolved"] = ours(folder, resolved)
    for method in ("waveform_relaxation", "monolithic"):
        runs[method] = ours(folder, SMC / "case.toml", f"coupling.method={method}", rounds=3)

print(f"{'':22} seconds  GetDP / this  resolved / this   errors in loss and energy")
for label, (own, *curves) in runs.items():
    errors = (abs(c - r).max() / abs(r).max() for c, r in zip(curves, REFERENCE.T[1:], strict=True))
    ratios = f"{seconds / own:13.1f} {runs['dolfinx-hmm, resolved'][0] / own:16.1f}"
    print(f"{label:22} {own:7.1f} {ratios}  ", *(f"{e:.2%}" for e in errors))
