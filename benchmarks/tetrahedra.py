"""The example `inductor` on tetrahedra and on hexahedra, in one step of 1 / ω.

    python benchmarks/tetrahedra.py [hexahedra:PARTS | tetrahedra:PARTS ...]

Each of the example's boxes is divided into PARTS along each axis.
"""

import sys
import tempfile
import time
from pathlib import Path

import dolfinx_hmm as hmm
from dolfinx_hmm.examples.inductor.geometry import gapped_core
from dolfinx_hmm.geometry.gmsh_model import write_msh

RUNS = [("hexa", 1), ("hexa", 2), ("hexa", 3), ("tetra", 1), ("tetra", 2)]
ONE_STEP = ["time.steps=1", "time.end=4e-4", "cells.sheets.layers=12", "solver.cell_solver=reduced"]
ONE_STEP += ["output.steps=[]", "solver.threads=1"]

with tempfile.TemporaryDirectory() as folder:
    case = hmm.write_example("inductor", folder)
    for word in sys.argv[1:] or [f"{k}hedra:{n}" for k, n in RUNS]:
        kind, parts = word.split(":")
        mesh = gapped_core(parts=int(parts), simplices=kind == "tetrahedra")
        write_msh(mesh, Path(folder) / "device.msh")
        started = time.process_time()
        result = hmm.run_case(hmm.read_case(case, ONE_STEP))
        print(
            f"{word:13} {result.summary['macro_unknowns']:8,} unknowns: "
            f"{result.eddy_loss[1:].mean():.5f} W, {result.flux_linkage_coil[-1]:.5e} Wb, "
            f"{time.process_time() - started:.1f} s of CPU",
            flush=True,
        )
