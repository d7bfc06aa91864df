"""The motor with buried magnets against its reference values, and against GetDP's time.

    python benchmarks/motor.py

GetDP and we run on one core, on the same mesh and 72 steps a period. It needs `getdp` (a Debian
package) and about 5 minutes.
"""

import os
import shutil
import subprocess
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import dolfinx_hmm as hmm
from dolfinx_hmm.fem.outline import Outline, areas, turning
from dolfinx_hmm.readers.meshes import read_arrays

MOTOR = Path(__file__).parents[1] / "tests" / "data" / "motor"
STEPS, NO_FIELDS = 72, ["output.steps=[]", "solver.threads=1"]
SHEETS = """
[materials.steel]
law = "steel"
file = "curve.csv"
losses = "losses.csv"
thickness = 0.35e-3
conductivity = 2e6
density = 7650

[cells.sheets]
shape = "laminate"
dim = 3
material = "steel"
thickness = 0.35e-3
fill_factor = 0.96
"""
os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
warnings.simplefilter("ignore", hmm.ModelWarning)


def write_getdp_mesh(folder):
    """With no elements in the gap, and with the lines that its moving band needs."""
    mesh = read_arrays(MOTOR / "motor-quarter.msh")
    gap, radii = mesh.tags == mesh.regions["gap"], np.linalg.norm(mesh.points, axis=1)
    rim = Outline(mesh, gap).nodes
    inner, outer = (rim[np.isclose(radii[rim], r).all(axis=1)] for r in (0.0302, 0.0304))
    beside_gap = np.isclose(np.sort(radii[mesh.facets]), [0.0302, 0.0304]).all(axis=1)
    points = [mesh.points @ turning(k * np.pi / 2).T for k in range(4)]
    # The images share their ends with each other, and with the rotor's own circle.
    ends = np.unique(inner)[np.argsort(mesh.points[np.unique(inner), 1])[[0, -1]]]
    numbers = np.arange(4 * len(radii)).reshape(4, -1)
    numbers[1:, ends[0]], numbers[3, ends[1]] = numbers[:3, ends[1]], ends[0]
    rows = [(2, t, e) for t, e in zip(mesh.tags[~gap], mesh.elements[~gap], strict=True)]
    facets = zip(mesh.facet_tags[~beside_gap], mesh.facets[~beside_gap], strict=True)
    rows += [(1, tag, edge) for tag, edge in facets] + [(1, 20, edge) for edge in outer]
    rows += [(1, 21 + k, numbers[k, edge]) for k in range(4) for edge in inner]
    rows.append((15, 13, [radii.argmin()]))
    used, x = np.unique(np.concatenate([nodes for *_, nodes in rows])), np.vstack(points)
    lines = ["$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes", len(used)]
    lines += [f"{n + 1} {x[n, 0]:.17g} {x[n, 1]:.17g} 0" for n in used]
    lines += ["$EndNodes\n$Elements", len(rows)]
    for k, (kind, tag, nodes) in enumerate(rows, start=1):
        lines.append(f"{k} {kind} 2 {tag} {tag} {' '.join(str(n + 1) for n in nodes)}")
    (folder / "motor.msh").write_text("\n".join(map(str, [*lines, "$EndElements\n"])))
    return areas(mesh.points[mesh.elements[mesh.tags == mesh.regions["U_go"]]]).sum()


def getdp(folder):
    """The seconds for a period, without its static start; and the torque."""
    shutil.copy(Path(__file__).with_suffix(".pro"), folder)
    words = ["getdp", "motor.pro", "-solve", "Turning", "-setnumber", "area"]
    with (folder / "getdp.log").open("w") as log:
        subprocess.run([*words, str(write_getdp_mesh(folder))], cwd=folder, check=True, stdout=log)
    return np.ptp(np.loadtxt(folder / "clock.txt")), np.loadtxt(folder / "torque.txt")[:, 1]


class Timed(hmm.Strategy):
    """The default strategy, with each step's seconds and iterations."""

    def __init__(self):
        self.work = []

    def advance(self, macro, cells, times, log):
        started, before = time.perf_counter(), macro.iterations
        steps = hmm.Monolithic().advance(macro, cells, times, log)
        self.work.append((time.perf_counter() - started, macro.iterations - before))
        return steps


def run(folder, text, *changes, strategy=None):
    (folder / "case.toml").write_text(text.replace("period =", "end ="))
    case = hmm.read_case(folder / "case.toml", [*NO_FIELDS, *changes])
    return hmm.run_case(replace(case, strategy=strategy or case.strategy))


def periods(folder, text, *changes):
    """The seconds and the iterations of the first period and of the second; and the mean torque."""
    timed = Timed()
    result = run(folder, text, "time.end=0.02", f"time.steps={2 * STEPS}", *changes, strategy=timed)
    return np.reshape(timed.work, (2, STEPS, 2)).sum(axis=1), result.summary["means"]["torque"]


def accuracy(folder, text):
    for degree, name in ((d, n) for d in (1, 2) for n in ("load", "no-load")):
        angle, torque, *linkages = np.loadtxt(
            MOTOR / f"motor-{name}.csv", delimiter=",", skiprows=1
        ).T
        changes = [f"mesh.degree={degree}", f"time.end={angle[-1] / 18000}", "time.steps=11"]
        changes += [f"regions.{n}.current=0" for n in ("U_go", "V_go", "W_back") if name != "load"]
        found = run(folder, text, *changes)
        ours = [found.flux_linkage_U_go, found.flux_linkage_V_go, -found.flux_linkage_W_back]
        errors = (
            np.abs(np.subtract(a, b)).max() / np.abs(b).max()
            for a, b in ((found.torque, torque), (ours, linkages))
        )
        print(
            "Degree {}, {}: torque {:.3%}, linkages {:.3%} of the peak".format(
                degree, name, *errors
            )
        )


def speed(folder, text):
    theirs, torque = getdp(folder)
    print(f"GetDP, plain B-H curve: {theirs:.1f} s a period, mean torque {torque.mean():.4f} N·m")
    sheets = text.replace('.material = "iron"', '.cell = "sheets"') + SHEETS
    for name, case in (("plain B-H curve", text), ("hysteretic sheets", sheets)):
        (moving, torque), (held, _) = periods(folder, case), periods(folder, case, "motion.rpm=0")
        print(f"Ours, {name}: mean torque {torque:.4f} N·m")
        seconds, count = steady_state(folder, case)
        print(
            f"  steady state: {count} period(s), {seconds:.1f} s, {seconds / theirs:.2f} of GetDP's"
        )
        for which, (seconds, iterations), still in zip(
            ("first", "second"), moving, held, strict=True
        ):
            print(
                f"  {which} period: {seconds:.1f} s, {seconds / theirs:.2f} of GetDP's; "
                f"{seconds / still[0]:.2f} times that with the rotor held, "
                f"with {iterations / still[1]:.2f} times the iterations"
            )


def steady_state(folder, text):
    """The seconds of all of it, from the case as read to the last summary."""
    (folder / "case.toml").write_text(text)
    case = hmm.read_case(folder / "case.toml", [*NO_FIELDS, f"time.steps={STEPS}"])
    started = time.perf_counter()
    periods = hmm.run_case(case).summary["periods"]
    return time.perf_counter() - started, periods


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        hmm.write_example("motor", name)
        shutil.copy(MOTOR / "motor-quarter.msh", name)
        case = (MOTOR / "case.toml").read_text()
        accuracy(Path(name), case)
        speed(Path(name), case)
