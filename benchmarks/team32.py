"""TEAM problem 32, cases 2 and 3, from the voltages and the Epstein loops alone.

    python benchmarks/team32.py FOLDER

The measurements are by O. Bottauscio, M. Chiampi, C. Ragusa, L. Rege and M. Repetto, as in the
history of the repository hh-wu/getdp. FOLDER holds their loops fimet00.dat and fimet90.dat, their
waveforms case2_*.dat and case3_*.dat, and the geometry in mm, core.geo.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import dolfinx_hmm as hmm

PERIOD, STEPS = 0.1, 100
SHEET = {"thickness": 0.48e-3, "conductivity": 1.78e6, "density": 7650}
COIL = np.linspace(-3.65e-3, 3.65e-3, 5)
"""A pick-up coil gives the mean of b over 7.3 mm."""


def table(folder, name):
    """One period, without the row that closes it."""
    return np.loadtxt(folder / f"{name}.dat", skiprows=1)[:-1]


def supply(values):
    """Without the instrument's offset, and with only the harmonics that the steps resolve."""
    spectrum = np.fft.rfft(values)[1 : STEPS // 4] * 2j / len(values)
    return hmm.Harmonics(1 / PERIOD, abs(spectrum), phases=np.angle(spectrum))


def solve(folder, cell, circuit, probes):
    mesh, tags, facets, region, boundary = hmm.read_mesh(folder / "core.geo", "mm")
    left = {region["left_outer"]: -1, region["left_inner"]: 1}
    right = {region["right_inner"]: -1, region["right_outer"]: 1}
    problem = hmm.Problem(
        mesh,
        tags,
        facets,
        regions=dict.fromkeys(region.values(), hmm.AIR) | {region["core"]: cell},
        sources=dict.fromkeys(left | right, hmm.Turns(90)),
        boundaries={boundary["far"]: hmm.FluxParallel()},
        depth=5 * cell.period[2],
        circuit=circuit(left, right),
    )
    store = hmm.Store(steps=[], probes=probes)
    rough = hmm.SteadyState(tolerance=1e-2)
    strategy = hmm.Monolithic(tolerance=1e-4)
    return hmm.solve(
        problem,
        strategy,
        period=PERIOD,
        steps=STEPS,
        scheme="bdf2",
        store=store,
        steady=rough,
        options=hmm.SolverOptions(cell_solver="reduced", threads=1),
    )


def report(name, modelled, measured):
    measured = np.interp(
        np.arange(STEPS) / STEPS, np.arange(len(measured)) / len(measured), measured
    )
    peak = abs(measured).max()
    rms = np.sqrt(np.mean((modelled[:-1] - measured) ** 2)) / peak
    print(f"  {name:16} {rms:6.1%} rms; peak {abs(modelled).max():.3g}, measured {peak:.3g}")


def case_2(folder, cell):
    def circuit(left, right):
        return {
            "source": hmm.VoltageSource(("a", 0), 1, supply(table(folder, "case2_v")[:, 1])),
            "resistor": hmm.Resistor(("a", "b"), 11.1),
            "both": hmm.Winding(("b", 0), left | right, 2 * 0.32),
        }

    probes = {f"p{k}": [x, 0] for k, x in enumerate(COIL)}
    result = solve(folder, cell, circuit, probes)
    print("Case 2")
    report("current", result.current_both, table(folder, "case2_i")[:, 1])
    b = np.mean([result.quantities[f"b_{name}_y"] for name in probes], axis=0)
    report("By, centre limb", b, -table(folder, "case2_c6")[:, 1])


def case_3(folder, cell):
    voltages, currents = table(folder, "case3_v"), table(folder, "case3_i")

    def circuit(*windings):
        elements = {}
        # The files do not say which limb is the first, nor how it is wound. The signs of B do.
        for k, given in enumerate(windings[::-1], start=1):
            regions = {tag: -sign for tag, sign in given.items()}
            elements[f"v{k}"] = hmm.VoltageSource((k, 0), 1, supply(voltages[:, k]))
            elements[f"w{k}"] = hmm.Winding((k, 0), regions, 11.1 + 0.32)
        return elements

    places = {"c1c2": 69.5e-3, "c3c4": 61.5e-3}
    probes = {
        f"{name}x{k}": [0, max(y + d, 60.01e-3)]
        for name, y in places.items()
        for k, d in enumerate(COIL)
    }
    probes |= {f"{name}y{k}": [d, y] for name, y in places.items() for k, d in enumerate(COIL)}
    result = solve(folder, cell, circuit, probes)
    print("Case 3")
    report("current 1", result.current_w1, currents[:, 1])
    report("current 2", result.current_w2, -currents[:, 2])
    for name, y in places.items():
        for axis, measured in zip("xy", table(folder, f"case3_{name}").T, strict=True):
            b = np.mean(
                [result.quantities[f"b_{name}{axis}{k}_{axis}"] for k in range(len(COIL))], axis=0
            )
            report(f"B{axis} at {1e3 * y} mm", b, measured)


def main(folder):
    along, across = (hmm.read_loops(folder / f"fimet{angle}.dat") for angle in ("00", "90"))
    fit = hmm.fit_steel(loops=along, across=hmm.DataSheet(loops=across), rolling="y", **SHEET)
    cell = hmm.builtin_cell(
        "laminate", fit.material, dim=3, thickness=SHEET["thickness"], fill_factor=0.9999, layers=2
    )
    case_2(folder, cell)
    case_3(folder, cell)


if __name__ == "__main__":
    warnings.simplefilter("once")
    main(Path(sys.argv[1]))
