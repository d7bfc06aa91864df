"""Run by test_parallel.py, on any number of ranks: `parallel_runs.py FOLDER TASK...`."""

import json
import sys
from contextlib import ExitStack
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from machines import cage_motor, magnet_motor
from steady_cases import SOLID_SOFT, solid_bar
from support import (
    DATA_SHEET_STEEL,
    HYSTERETIC,
    IRON,
    NO_FIELDS,
    grain_cell,
    limb,
    sheet_cell,
    small_device,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.grids import tensor_grid
from dolfinx_hmm.march.simulation import Settings, Simulation

COMM, FOLDER = MPI.COMM_WORLD, Path(sys.argv[1])
PROBES = {"p": [2.4e-4, 1.3e-4, 1e-3]}
RUN = {"end": 4e-6, "steps": 4}


def coil_around_sheets(simplices=False):
    """Edge elements, a projected source, and σ_M. On tetrahedra the sheets are wound."""

    def tag(x):
        reach = x[:, :2].max(axis=1)
        return np.select([reach < 2e-3, abs(reach - 3e-3) < 1e-3], [2, 3], 1)

    axes = [np.array([0, 2e-3, 3e-3, 4e-3, 7e-3])] * 2 + [np.linspace(0, 2e-3, 3)]
    data = tensor_grid(axes, tag, {}, simplices=simplices).distribute(COMM, ghosts=True)
    turn = hmm.Circular([-1e-3, -1e-3, 0]) if simplices else hmm.rotation(90, [1, 0, 0])
    core = hmm.Region(sheet_cell(dim=3, layers=4), orientation=turn)
    return hmm.Problem(
        *data[:3],
        regions={1: hmm.AIR, 2: core, 3: hmm.AIR},
        sources={3: hmm.Coil(1, 3.0, hmm.Sine(5e4), path=hmm.Circular())},
        boundaries={data.boundaries[name]: hmm.FluxParallel() for name in ("xmin", "ymin")},
    )


def two_gauss_points():
    axes = [np.array([0, 4e-3]), np.linspace(0, 0.032, 9)]
    data = tensor_grid(axes, lambda x: 1 + (x[:, 1] > 4e-3), {}, simplices=True).distribute(COMM)
    walls = {3: hmm.FluxParallel(), 4: hmm.TangentialH([1e4, 0], hmm.Sine(5e4))}
    return hmm.Problem(*data[:3], regions={1: sheet_cell(), 2: hmm.AIR}, boundaries=walls)


def with_history():
    """Laws with state at both scales, and a conductor with a voltage."""
    steel = hmm.Material(HYSTERETIC["energy_based"], 2e6)
    inner = hmm.Region(steel, net_current="zero")
    foils = hmm.builtin_cell(
        "laminate", DATA_SHEET_STEEL, thickness=4e-5, fill_factor=0.9, layers=4
    )
    return small_device((inner, foils), 1e9, COMM)


def fitted_ferrite():
    """Its relaxations, and the tally of its loss outside the data."""
    units = {"loss_unit": "W/m3", "frequency_unit": "Hz", "b_unit": "T"}
    table = hmm.steinmetz(9, 1.3, 2.5, frequency_range=[1e4, 3e5], b_range=[0.01, 0.3], **units)
    ferrite = hmm.fit_ferrite(table, relative_permeability=2000, saturation=0.45, conductivity=5.0)
    return small_device((ferrite.material, grain_cell()), 1e9, COMM)


def revolved():
    """A 3D cell around an axis, beside a ring that a poor conductor touches."""
    foils = hmm.builtin_cell("laminate", IRON, dim=3, thickness=4e-5, fill_factor=0.9, layers=4)
    leak = hmm.Region(hmm.Material(hmm.Linear(1), 1e-3), net_current="zero")
    plain = small_device((foils, IRON), 4e9, COMM)
    return hmm.Problem(
        plain.mesh,
        plain.mesh_tags,
        plain.facet_tags,
        regions=plain.regions | {1: leak},
        sources=plain.sources,
        boundaries=plain.boundaries,
        formulation="axisymmetric",
        copies=2,
    )


def in_a_circuit():
    """A switched supply, with a winding that follows its own shape."""
    plain = coil_around_sheets()
    circuit = {
        "supply": hmm.VoltageSource(("a", 0), 1.0, hmm.Square(2.5e5, duty=0.3)),
        "blocking": hmm.Capacitor(("a", "b"), 1e-5),
        "coil": hmm.Winding(("b", 0), {3: 1}, 0.5),
    }
    turns = hmm.Turns(20, path=hmm.ClosedLoop([3e-3, 1e-3, 1e-3], [0, 1, 0]))
    parts = {
        "regions": plain.regions | {2: IRON},
        "boundaries": plain.boundaries,
        "circuit": circuit,
    }
    return hmm.Problem(plain.mesh, plain.mesh_tags, plain.facet_tags, sources={3: turns}, **parts)


def thick_wires():
    """The skin effect, on a current and on a voltage."""
    copper, sine = hmm.Material(hmm.Linear(1), 5.8e7), hmm.Sine(5e4)
    wires = hmm.builtin_cell("wire", copper, period=2e-3, diameter=1e-3, mesh_size=5e-4)
    coils = {2: hmm.Coil(200, 1.0, sine), 3: hmm.VoltageCoil(200, 10, sine)}
    return limb(hmm.AIR, coils, COMM, layers=4).with_contents({2: wires, 3: wires})


def motor():
    """Sides, a gap and magnets that the ranks share, with polynomials in the sheets."""
    supply = hmm.ThreePhaseCurrent(list("abc"), 10, lead=20)
    sheets, magnet = sheet_cell(dim=3, layers=16), hmm.Magnet(1.1, conductivity=7e5)
    return magnet_motor(supply, rpm=2e4, iron=sheets, magnet=magnet, comm=COMM)


def extended():
    """With a term, an output and fields, whose cells other ranks solve."""
    plain = small_device(IRON, comm=COMM)
    warmth = dolfinx.fem.Function(dolfinx.fem.functionspace(plain.mesh, ("Lagrange", 1)))
    warmth.interpolate(lambda x: 1 + 1e3 * x[0])
    law = hmm.Varying(lambda x, T: hmm.Brauer(388 * T, 0.3774, 2.97), {"T": warmth})
    regions = {3: hmm.Material(law, 1e6 / warmth), 4: grain_cell(hmm.Material(law, 5e6))}
    return hmm.Problem(
        plain.mesh,
        plain.groups,
        plain.facet_tags,
        regions=plain.regions | regions,
        sources={2: hmm.Source(1e10 * warmth, hmm.Sine(5e4))},
        boundaries=plain.boundaries,
        terms=[lambda f: 1e6 * (1 + f.rate**2 / 1e3) * f.rate * f.v * f.dx(1)],
        outputs={"b_squared": lambda f: ufl.inner(f.b, f.b) * f.dx(4)},
    )


PROBLEMS = {
    "extended": (extended, hmm.WaveformRelaxation(windows=2)),
    "motor": (motor, hmm.WaveformRelaxation(windows=2)),
    "cage": (lambda: cage_motor(-5, 2, comm=COMM, outer=hmm.Open(), degree=2), hmm.Monolithic()),
    "wires": (thick_wires, hmm.Monolithic()),
    "reduced": (with_history, hmm.WaveformRelaxation(windows=2)),
    "circuit": (in_a_circuit, hmm.Monolithic(tolerance=1e-10)),
    "tetrahedra": (lambda: coil_around_sheets(True), hmm.WaveformRelaxation(windows=2)),
    "ferrite": (fitted_ferrite, hmm.Monolithic()),
    "revolved": (revolved, hmm.Monolithic()),
    "composite": (lambda: small_device(grain_cell(), comm=COMM, ghosts=True), hmm.Monolithic()),
    "relaxation": (
        lambda: small_device(grain_cell(), comm=COMM),
        hmm.WaveformRelaxation(windows=2),
    ),
    "frozen": (
        lambda: small_device(grain_cell(), 4e9, COMM),
        hmm.WaveformRelaxation(response="frozen", tolerance=1e-2),
    ),
    "fine_scale": (lambda: small_device(hmm.Region(IRON, net_current="zero"), comm=COMM), None),
    "edges": (coil_around_sheets, hmm.Monolithic()),
    "few_points": (two_gauss_points, hmm.WaveformRelaxation(windows=2)),
    "history": (with_history, hmm.Monolithic()),
}


class Stopping(hmm.Strategy):
    """Another strategy, up to half of the run."""

    def __init__(self, inner):
        self.inner = inner or hmm.Monolithic()

    def advance(self, macro, cells, times, log):
        if macro.time >= times[-1] / 2:
            raise hmm.InputError("Stopped.")
        return self.inner.advance(macro, cells, times, log)


for task in sys.argv[2:]:
    for name, (make, strategy) in PROBLEMS.items():
        options = {"scheme": "bdf2", "store": hmm.Store(cells="all", probes=PROBES), **RUN}
        if name in ("reduced", "motor"):
            tolerance = 1e-3 if name == "reduced" else 0.05
            options["options"] = hmm.SolverOptions(
                cell_solver="reduced", reduction_tolerance=tolerance
            )
        options |= {"end": 4e-4} if name in ("motor", "cage") else {}
        if task == "whole":
            result = hmm.solve(make(), strategy, out=FOLDER / name, **options)
            if name in ("extended", "tetrahedra"):
                stored, last = result.functions_at()["a"].x.array, result.functions["a"].x.array
                assert np.allclose(stored, last, atol=1e-6 * abs(last).max()), name
        elif task == "half":
            try:
                hmm.solve(
                    make(),
                    Stopping(strategy),
                    out=FOLDER / f"half_{name}",
                    checkpoint_interval=0,
                    **options,
                )
            except hmm.InputError:
                continue
        elif task.startswith("resume="):
            hmm.solve(make(), strategy, out=Path(task[7:]) / f"half_{name}", resume=True, **options)
    if task == "whole":
        coil = hmm.VoltageCoil(200, 20, hmm.Offset(hmm.Sine(50), 0.01), resistance=0.2)
        choke = limb(sheet_cell(dim=3, layers=4), {2: coil}, COMM)
        hmm.solve(choke, period=0.02, steps=10, out=FOLDER / "steady")
        start = None
        for name, volts in (("neighbour", 8.08), ("solid", 8)):
            coil = hmm.VoltageCoil(200, volts, hmm.Offset(hmm.Sine(50), 0.05), resistance=0.3)
            bar, out = solid_bar(SOLID_SOFT, coil, COMM), FOLDER / name if start else None
            start = hmm.solve(bar, period=0.02, steps=32, store=NO_FIELDS, start=start, out=out)
        coil = hmm.VoltageCoil(200, 1e4, hmm.Square(2e6), resistance=3.0)
        choke = limb(sheet_cell(dim=3), {2: coil}, COMM, 2)
        loose = hmm.SolverOptions(accuracy=0.05)
        hmm.solve(choke, end=3e-7, options=loose, store=NO_FIELDS, out=FOLDER / "chosen")
    if task == "shares":
        problem = small_device(grain_cell(), comm=COMM, quadrature_degree=2)
        run = Simulation(problem, Settings(hmm.Monolithic(), 1, 1), ExitStack())
        held = COMM.gather([len(run.macro.points), len(run.start({}).route.numbers), run.threads])
        if COMM.rank == 0:
            (FOLDER / "shares.json").write_text(json.dumps(held))
