"""A saturated, hysteretic laminated core on a voltage, on meshes beyond a factor's reach.

    python benchmarks/large.py [SECTION ...]

Sections: agreement, growth, largest, ranks. They need a PETSc with hypre, such as
conda-forge's. `largest` needs 20 GB and 20 minutes.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

from steady import CORE_3D

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"

# A quarter of a period from rest. The flux starts at one end of its swing, and so saturates.
QUARTER = 'time={end=0.006, steps=4, scheme="bdf2"}'
TWO_STEPS = 'time={end=0.002, steps=2, scheme="bdf2"}'
ITERATIVE, DIRECT = "solver.linear_solver=iterative", "solver.linear_solver=direct"

# These run in processes of their own.


def write(folder, parts):
    from mpi4py import MPI

    import dolfinx

    import dolfinx_hmm as hmm
    from dolfinx_hmm.examples.inductor.geometry import gapped_core

    hmm.write_example("transformer", folder)  # For its steel.
    case = hmm.write_example("inductor", folder, overwrite=True)
    data = gapped_core(parts=int(parts), simplices=True).distribute(MPI.COMM_SELF)
    data.facet_tags.name = "boundaries"
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, Path(folder) / "device.xdmf", "w") as file:
        file.write_mesh(data.mesh)
        for tags in (data.tags, data.facet_tags):
            file.write_meshtags(tags, data.mesh.geometry)
    print(json.dumps([str(case), data.regions | data.boundaries]))


def measure(case, *changes):
    import numpy as np
    from common import peak_bytes

    import dolfinx_hmm as hmm

    warnings.simplefilter("ignore", hmm.ModelWarning)
    started, read = time.perf_counter(), hmm.read_case(case, changes)
    result = hmm.run_case(read, out=Path(case).parent / "results", overwrite=True)
    keys = ("macro_unknowns", "linear_solver", "macro_iterations", "linear_iterations", "timings")
    found = {key: result.summary[key] for key in keys} | {"seconds": time.perf_counter() - started}
    found |= {"peak_b": max(result.summary["peak_b"].values())}
    found["gb"] = np.round(read.problem.comm.allgather(peak_bytes() / 1e9), 2).tolist()
    found["rows"] = [v.tolist() for n, v in result.quantities.items() if n.startswith(COMPARED)]
    if read.problem.comm.rank == 0:
        print(json.dumps(found))


COMPARED = ("current_", "core_loss", "flux_linkage_")

# These compare.


def call(*words, ranks=1):
    launcher = [MPIEXEC, "-n", str(ranks)] * (ranks > 1)
    command = [*launcher, sys.executable, __file__, *map(str, words)]
    return json.loads(subprocess.check_output(command).splitlines()[-1])


def core(parts):
    """Its case file. XDMF has no names, so the groups go by their numbers."""
    case, numbers = call("--write", Path(FOLDER) / str(time.time_ns()), parts)
    text, changes = Path(case).read_text(), "\n".join(CORE_3D)
    for name, number in numbers.items():
        for table in ("regions", "boundaries"):
            text = text.replace(f"[{table}.{name}]", f"[{table}.{number}]")
            changes = changes.replace(f"{table}.{name}=", f"{table}.{number}=")
        text = text.replace(f"\n{name}.", f"\n{number}.").replace(f"\n{name} = ", f"\n{number} = ")
    Path(case).write_text(text)
    return [case, *changes.splitlines(), "mesh.file=device.xdmf", "solver.threads=1", QUARTER]


def run(case, *changes, ranks=1):
    found = call("--measure", *case, *changes, ranks=ranks)
    each = found["linear_iterations"] / found["macro_iterations"]
    print(
        f"  {found['macro_unknowns']:,} unknowns, {found['linear_solver']}, {ranks} rank(s): "
        f"{found['seconds']:.0f} s, {found['macro_iterations']} Newton iterations with {each:.1f} "
        f"linear ones each, peak b {found['peak_b']:.2f} T, {found['gb']} GB",
        flush=True,
    )
    return found


def compare(one, other):
    pairs = zip(one["rows"], other["rows"], strict=True)
    gaps = [max(abs(x - y) for x, y in zip(*p, strict=True)) / max(map(abs, p[0])) for p in pairs]
    print(f"  Currents, flux linkages and losses differ by {max(gaps):.1e}", flush=True)


def agreement():
    """AMS against the direct solver, at a tolerance of 1e-4."""
    case = core(2)
    compare(run(case, DIRECT), run(case, ITERATIVE))


def growth():
    """Two steps by AMS on a mesh, and on one with eight times the elements."""
    for parts in (2, 4):
        run(core(parts), ITERATIVE, TWO_STEPS, ranks=2)


def largest():
    """Two steps with over 2 million unknowns. The run chooses the solver."""
    run(core(5), TWO_STEPS, ranks=2)


def ranks():
    """Two steps by AMS on 1, 2 and 4 ranks."""
    case = core(2)
    first = run(case, ITERATIVE, TWO_STEPS)
    for count in (2, 4):
        compare(first, run(case, ITERATIVE, TWO_STEPS, ranks=count))


if __name__ == "__main__" and sys.argv[1:2] in (["--write"], ["--measure"]):
    globals()[sys.argv[1][2:]](*sys.argv[2:])
elif __name__ == "__main__":
    with tempfile.TemporaryDirectory() as FOLDER:
        for name in sys.argv[1:] or ["agreement", "growth", "largest", "ranks"]:
            print(globals()[name].__doc__, flush=True)
            globals()[name]()
