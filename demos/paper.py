"""Section 8 of Niyonzima, Geuzaine and Schöps, on our geometry: its figures and its Table 2.

    python demos/paper.py [--out out/paper] [--small]

It uses the paper's choices: the frozen corrector, h_M = ⟨h⟩, one window, backward Euler. The
reference is the fine-scale solver with all 100 grains meshed. It takes about 20 minutes;
--small runs the same steps on coarse meshes in half a minute.
"""

import argparse
import json
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import dolfinx_hmm as hmm
from dolfinx_hmm.examples.smc.geometry import smc_cell, smc_device, smc_problem

IRON = hmm.Material(hmm.Brauer(388, 0.3774, 2.97), conductivity=5e6)
PERIOD = 2e-5
NAMES = {"eddy_loss": "loss (W/m)", "magnetic_energy": "magnetic energy (J/m)"}
# The paper's Table 2: the errors in loss and energy after each iteration.
PAPER = {
    "eddy_loss": [6.68e-1, 8.08e-2, 1.17e-2, 1.87e-3, 3.78e-4, 1.41e-4, 1.05e-4, 9.0e-5],
    "magnetic_energy": [1.17e-1, 1.45e-2, 2.08e-3, 3.18e-4, 5.01e-5, 8.00e-6, 1.30e-6, 2.00e-6],
}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/paper"))
parser.add_argument("--small", action="store_true")
arguments = parser.parse_args()
small, root = arguments.small, MPI.COMM_WORLD.rank == 0
arguments.out.mkdir(parents=True, exist_ok=True)
cell = hmm.Cell(
    smc_cell(6e-6 if small else 1.1e-6), None, {1: IRON, 2: hmm.AIR}, upscaling="average"
)


def device(**mesh):
    return smc_problem(smc_device(**mesh), IRON if "grains" in mesh else cell)


def solve(problem, strategy=None, *, end, steps, scheme="backward_euler"):
    """A run on one thread. One that stops at its limit on iterations still has its iterates."""
    exact = hmm.SolverOptions(cell_solver="batched" if problem.cells else "auto", threads=1)
    options = {"store": hmm.Store(steps=[]), "options": exact}
    try:
        return hmm.solve(problem, strategy, end=end, steps=steps, scheme=scheme, **options)
    except hmm.ConvergenceError as stopped:
        if strategy is None or strategy.max_iterations > len(PAPER["eddy_loss"]):
            raise
        return stopped.result


def frozen(iterations, tolerance=1e-9, **options):
    return hmm.WaveformRelaxation(
        response="frozen", windows=1, max_iterations=iterations, tolerance=tolerance, **options
    )


def error(values, reference):
    return float(np.abs(values - reference).max() / np.abs(reference).max())


def iterates(result, name):
    """A quantity's waveform after each iteration, without t = 0."""
    return result.iterates[name].reshape(int(result.iterates["iteration"].max()), -1)


def save(name, panels):
    """Each panel is a dictionary of axis settings, with `lines`: label → (x, y, style)."""
    figure = Figure(figsize=(6 * len(panels), 4.2), layout="constrained")
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        for label, line in panel.pop("lines").items():
            axes.plot(*line, label=label, markersize=4)
        axes.set(**panel)
        axes.tick_params(which="minor", labelbottom=False)
        axes.grid(alpha=0.3)
        axes.legend()
    if root:
        figure.savefig(arguments.out / f"{name}.png", dpi=130)
        print(f"Wrote {arguments.out / name}.png", flush=True)


def log_panel(xlabel, lines, **settings):
    return {
        "xlabel": xlabel,
        "ylabel": "relative error (–)",
        "yscale": "log",
        "lines": lines,
    } | settings


homogenized = device(divisions=3 if small else 5)
resolved = device(grains=10, grain_elements=6 if small else 28.6)
report = {}

# The waveforms and Table 2.
run = {"end": PERIOD / 10, "steps": 10} if small else {"end": 2 * PERIOD, "steps": 200}
reference = solve(resolved, **run)
monolithic = solve(homogenized, hmm.Monolithic(tolerance=1e-9), **run)
relaxed, time = solve(homogenized, frozen(8), **run), reference.time * 1e6
save(
    "waveforms",
    [
        {
            "xlabel": "time (µs)",
            "ylabel": label,
            "lines": {
                "reference": (time, reference.quantities[name], "k."),
                "monolithic": (time, monolithic.quantities[name], "-"),
                "WR, iteration 1": (time[1:], iterates(relaxed, name)[0], "--"),
                "WR, iteration 2": (time[1:], iterates(relaxed, name)[1], ":"),
            },
        }
        for name, label in NAMES.items()
    ],
)
report["monolithic_error"] = {
    n: error(monolithic.quantities[n], reference.quantities[n]) for n in NAMES
}
table = report["table_2"] = {
    name: [error(values, monolithic.quantities[name][1:]) for values in iterates(relaxed, name)]
    for name in NAMES
}
count, changes = np.arange(8) + 1, relaxed.summary["wr_windows"][0]["errors"]
ours = {name.replace("_", " "): (count, table[name], "o-") for name in NAMES}
theirs = {f"{name.replace('_', ' ')}, paper": (count, PAPER[name], "x--") for name in NAMES}
symbols = {"b": "$b_M$", "da_dt": r"$\partial_t a_M$", "db_dt": r"$\partial_t b_M$"}
fields = {text: (count, [c[key] for c in changes], "o-") for key, text in symbols.items()}
save(
    "iterations",
    [
        log_panel("iteration", ours | theirs, title="against monolithic"),
        log_panel("iteration", fields, title="change from the last iteration"),
    ],
)

# Multirate: the cells take 50 steps a period, the device 10, 25 or 50.
periods = 0.2 if small else 2
same_rate = solve(homogenized, end=periods * PERIOD, steps=int(50 * periods)).magnetic_energy
report["multirate"] = {}
for steps in (10, 25, 50):
    ratio = 50 // steps
    result = solve(
        homogenized, frozen(6, substeps=ratio), end=periods * PERIOD, steps=int(steps * periods)
    )
    energies = iterates(result, "magnetic_energy")
    report["multirate"][steps] = [error(energy, same_rate[ratio::ratio]) for energy in energies]
lines = {f"{n} macro steps a period": (count[:6], e, "o-") for n, e in report["multirate"].items()}
save("multirate", [log_panel("iteration", lines, title="energy, against monolithic at 50 steps")])

# Refinement in space and in time, over half a period.
steps = 10 if small else 50
report["cells"] = {}
for divisions in (1, 3) if small else (1, 2, 3, 4, 5, 7, 10):
    result = solve(device(divisions=divisions), end=2e-7 * steps, steps=steps)
    errors = [error(result.quantities[n], reference.quantities[n][: steps + 1]) for n in NAMES]
    report["cells"][2 * divisions**2] = errors
coarsest = 2 if small else 12
exact = solve(resolved, end=8e-7 * coarsest, steps=(8 if small else 16) * coarsest, scheme="bdf2")
report["time_step"] = {}
for factor in (1, 2) if small else (1, 2, 4, 8, 16, 32):
    result = solve(homogenized, end=8e-7 * coarsest, steps=factor * coarsest)
    stride = (len(exact.time) - 1) // coarsest
    errors = [error(result.quantities[n][::factor], exact.quantities[n][::stride]) for n in NAMES]
    report["time_step"][8e-7 / factor] = errors
save(
    "refinement",
    [
        log_panel(
            label,
            {
                name.replace("_", " "): (
                    list(report[key]),
                    np.transpose(list(report[key].values()))[k],
                    "o-",
                )
                for k, name in enumerate(NAMES)
            },
            xscale="log",
            title="against the fine-scale solver",
        )
        for key, label in (("cells", "cell problems"), ("time_step", "Δt (s)"))
    ],
)

# Speed at equal error. Every strategy gets the loosest setting with which its loss is as near the
# converged one as the target. The paper's target is the error of homogenization itself.
timed, run = device(divisions=3 if small else 10), {"end": 2e-7 * steps, "steps": steps}
converged = solve(timed, hmm.Monolithic(tolerance=1e-9), **run).eddy_loss
ladder = [0.1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7]
candidates = {
    "finite_difference": [hmm.Monolithic(tangent="finite_difference", tolerance=t) for t in ladder],
    "exact_tangent": [hmm.Monolithic(tolerance=t) for t in ladder],
    "wr_linearized": [hmm.WaveformRelaxation(tolerance=t, max_iterations=20) for t in ladder],
    "wr_frozen": [frozen(50, tolerance=t) for t in ladder],
}
report["seconds"] = {}
for target in (5e-3,) if small else (5e-3, 1e-6):
    seconds = report["seconds"][target] = {}
    for name, strategies in candidates.items():
        while error((result := solve(timed, strategies[0], **run)).eddy_loss, converged) > target:
            strategies.pop(0)
        again = [solve(timed, strategies[0], **run) for _ in range(0 if small else 2)]
        seconds[name] = min(r.summary["timings"]["stepping"] for r in (result, *again))
# The paper's own comparison keeps monolithic Newton at a residual of 1e-6.
result = solve(timed, hmm.Monolithic(tangent="finite_difference", tolerance=1e-6), **run)
report["paper_monolithic_seconds"] = result.summary["timings"]["stepping"]
report["break_even_iterations"] = hmm.CostModel.measured(result.summary).break_even_iterations()

if root:
    print("\nTable 2     loss      paper    energy     paper")
    for k in range(8):
        print(f"{k + 1:7}", *(f"{t[n][k]:9.2e}" for n in NAMES for t in (table, PAPER)))
    print(
        "Monolithic against the reference:", report["monolithic_error"], "(paper: 2.12e-2, 1.24e-2)"
    )
    for target, seconds in report["seconds"].items():
        print(f"\nSeconds for an error of {target:g} in the loss, and the speed-up over the first")
        for name, value in seconds.items():
            print(f"  {name:18} {value:7.2f} {seconds['finite_difference'] / value:6.2f}")
    strict, loose = report["paper_monolithic_seconds"], report["seconds"][5e-3]
    print(
        f"\nAs the paper compares: finite differences at a tolerance of 1e-6 take {strict:.2f} s."
    )
    for name in ("wr_linearized", "wr_frozen"):
        print(
            f"  {name} reaches the error of homogenization {strict / loose[name]:.1f} times as fast"
        )
    (arguments.out / "report.json").write_text(json.dumps(report, indent=1))
