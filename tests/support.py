"""Small problems and measures that several test files share."""

import shutil
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

from mpi4py import MPI

import numpy as np

import dolfinx_hmm as hmm
from dolfinx_hmm.backends.choice import make_backend
from dolfinx_hmm.geometry.grids import tensor_grid
from dolfinx_hmm.meso.solver import CellSolver
from dolfinx_hmm.readers.meshes import read_arrays

ROOT = Path(__file__).parents[1]
SMC = ROOT / "tests" / "data" / "smc"
BIN = Path(sys.executable).parent
MPIEXEC = shutil.which("mpiexec", path=BIN) or "mpiexec"
BRAUER = hmm.Brauer(388, 0.3774, 2.97)
IRON = hmm.Material(BRAUER, conductivity=5e6)
STEEL = hmm.Material(BRAUER, conductivity=2e6)
LINEAR_STEEL = hmm.Material(hmm.Linear(2000), conductivity=2e6)
SHEET, FILL = 0.5e-3, 0.95
NO_FIELDS = hmm.Store(steps=[])


def error(value, reference):
    """The largest difference over the largest reference value."""
    return np.abs(np.subtract(value, reference)).max() / np.abs(reference).max()


def imbalance(result):
    return error(result.eddy_loss + result.magnetic_power, result.input_power)


def disagreement(result, reference):
    names = ("eddy_loss", "magnetic_energy", "input_power")
    return max(error(result.quantities[name], reference.quantities[name]) for name in names)


def command(*arguments, ranks=1):
    launcher = [MPIEXEC, "-n", ranks] if ranks > 1 else []
    return [str(word) for word in (*launcher, sys.executable, *arguments)]


def python(*arguments, ranks=1, **options):
    words = command(*arguments, ranks=ranks)
    return subprocess.run(words, capture_output=True, text=True, timeout=400, **options)


def cell_of(mesh, material=IRON, **options):
    return hmm.Cell(mesh, None, {1: material, 2: hmm.AIR}, **options)


@cache
def reference_cell_mesh():
    mesh = read_arrays(SMC / "cell.msh")
    return replace(mesh, tags=np.where(mesh.tags == mesh.regions["iron"], 1, 2), regions={})


def grain_cell(material=IRON, **options):
    """The benchmark's grain on a coarse mesh."""
    sizes = {"period": 50e-6, "size": 45e-6, "radius": 5e-6, "mesh_size": 8e-6}
    return hmm.builtin_cell("rounded_grain", material, **sizes, **options)


def sheet_cell(material=STEEL, **options):
    return hmm.builtin_cell("laminate", material, thickness=SHEET, fill_factor=FILL, **options)


def box_cell_mesh(gdim, inside, n=4, period=1e-4, *, simplices=True, repeats=1):
    """A cell of n^gdim boxes, tagged 1 where `inside` holds for their centres in the unit box."""
    axes = [np.linspace(0, period, n + 1)] * (gdim - 1)
    axes.append(np.linspace(0, repeats * period, repeats * n + 1))
    return tensor_grid(axes, lambda x: 2 - inside(x / period % 1), {}, simplices=simplices)


def renumbered(mesh, seed):
    """The same mesh with its nodes and elements in another order."""
    random = np.random.default_rng(seed)
    nodes, order = random.permutation(len(mesh.points)), random.permutation(len(mesh.tags))
    elements = mesh.elements[order]
    if mesh.shape in ("triangle", "tetrahedron"):
        elements = random.permuted(elements, axis=1)
    facets = np.argsort(nodes)[mesh.facets]
    elements, tags = np.argsort(nodes)[elements], mesh.tags[order]
    return replace(mesh, points=mesh.points[nodes], elements=elements, tags=tags, facets=facets)


def cell_solver(cell, count=1, formulation=None, kind="batched", scheme="backward_euler"):
    model = cell.model(formulation)
    positions = np.zeros((count, model.formulation.gdim))
    return CellSolver(make_backend(model, count, kind), positions, scheme)


def drive(cell, path, dt, **options):
    """h_M, the loss density and the energy density along a path of b_M, step by step."""
    solver, rows = cell_solver(cell, **options), []
    for k, b in enumerate(np.array(path, dtype=float)[:, None], start=1):
        solver.solve(k * dt, b, hmm.Effort(1e-10))
        rows.append(solver.commit(b))
    return [np.array([row[column][0] for row in rows]) for column in range(3)]


def same_response(one, other):
    return max(error(a, b) for a, b in zip(one, other, strict=True))


def sheet_permeability(frequency, mu=2000 * hmm.MU0, sigma=2e6):
    """The closed form for linear sheets, for fields like exp(iωt)."""
    x = np.sqrt(2j * np.pi * frequency * sigma * mu) * SHEET / 2
    return FILL * mu * np.tanh(x) / x + (1 - FILL) * hmm.MU0


def stack_block(content, h, waveform, axes=None, formulation=None, comm=MPI.COMM_SELF, **grid):
    """A block with the field h on all its faces: a piece of a closed core."""
    axes = axes or [np.linspace(0, 4e-3, 3)] * 2
    regions = content if isinstance(content, dict) else {1: content}
    tag = grid.pop("tag", lambda x: np.ones(len(x)))
    data = tensor_grid(axes, tag, {}, **grid).distribute(comm)
    boundaries = dict.fromkeys(data.boundaries.values(), hmm.TangentialH(h, waveform))
    return hmm.Problem(*data[:3], regions=regions, boundaries=boundaries, formulation=formulation)


def closed_core(cell=None, amplitude=1500, waveform=None):
    """Sheets along x, driven by a tangential h above and a flux-parallel wall below."""
    axes = [np.linspace(0, 4e-3, 3)] * 2
    data = tensor_grid(axes, lambda x: np.ones(len(x)), {}, simplices=True).distribute(
        MPI.COMM_SELF
    )
    field = hmm.TangentialH([amplitude, 0], waveform or hmm.Sine(400))
    boundaries = {data.boundaries["ymin"]: hmm.FluxParallel(), data.boundaries["ymax"]: field}
    return hmm.Problem(*data[:3], regions={1: cell or sheet_cell()}, boundaries=boundaries)


def resolved_sheets(count, layers=16):
    """The coordinates across so many sheets, and the function that tags them 1 and the gaps 2."""
    period = SHEET / FILL
    one = np.append(np.linspace(-SHEET / 2, SHEET / 2, layers + 1), period / 2) + period / 2
    across = np.append(0, one + period * np.arange(count)[:, None])
    return across, lambda x: np.where(abs(x[:, -1] % period - period / 2) < SHEET / 2, 1, 2)


def small_device(core, current_density=1.5e10, comm=MPI.COMM_SELF, *, ghosts=False, **options):
    """A coarse relative of the benchmark. `core` fills tags 3 (inner part) and 4 (outer)."""
    axis = np.array([0, 125, 250, 375, 500, 600, 700, 1000, 2000]) * 1e-6

    def tag(x):
        reach = x.max(axis=1)
        coil = (reach > 600e-6) & (reach < 700e-6) & (x[:, 1] > 125e-6)
        return np.select([reach < 250e-6, reach < 500e-6, coil], [3, 4, 2], 1)

    mesh = tensor_grid([axis, axis], tag, {}, simplices=options.pop("simplices", True))
    data = mesh.distribute(comm, ghosts=ghosts)
    inner, outer = core if isinstance(core, tuple) else (core, core)
    return hmm.Problem(
        *data[:3],
        regions={1: hmm.AIR, 2: hmm.AIR, 3: inner, 4: outer},
        sources={2: hmm.Source(current_density, hmm.Sine(5e4))},
        boundaries={data.boundaries[n]: hmm.FluxParallel() for n in ("ymin", "xmax", "ymax")},
        **options,
    )


# GetDP's public benchmarks: M250-50A, and a silicon steel.
HYSTERETIC = {
    "energy_based": hmm.EnergyBased([0.11, 0.80, 0.31], [0, 16, 47], 65),
    "jiles_atherton": hmm.JilesAtherton(1_145_220, 59.5, 99.2, 0.54, 1.3e-4),
}


def known_steel(scale=1.0, **options):
    """An invented grade, whose stops are not those that a fit uses. `scale` multiplies all of h."""
    b = np.linspace(0.05, 1.9, 38)
    h = np.minimum(60 * b + 12 * b**11, b / hmm.MU0)
    stiffnesses, excess = scale * np.array([150, 50, 22, 16]), scale * np.array([0.45, 0.1])
    return hmm.Steel(b, scale * h, [0.06, 0.25, 0.55, 0.95], stiffnesses, excess, **options)


DATA_SHEET_STEEL = hmm.Material(known_steel(), 2e6, 7650)


LIMB, HEIGHT, DEPTH, BUILD = 0.02, 0.2, 0.03, 0.004


def limb(core, sources, comm=MPI.COMM_SELF, layers=8, **options):
    """Half of an endless limb (tag 1), in an inner coil (2) and an outer one (3). b is along y."""
    x = np.append(0, LIMB + np.linspace(0, 2 * BUILD, 2 * layers + 1))
    axes = [x, np.linspace(0, HEIGHT, 2)]
    grid = tensor_grid(
        axes, lambda x: 1 + (x[:, 0] > LIMB) + (x[:, 0] > LIMB + BUILD), {}, simplices=True
    )
    data = grid.distribute(comm)
    return hmm.Problem(
        *data[:3],
        regions={1: core, 2: hmm.AIR, 3: hmm.AIR},
        sources=sources,
        boundaries={data.boundaries["xmin"]: hmm.FluxParallel()},
        **{"depth": DEPTH} | options,
    )


def phasor(values):
    """Of one period, with its first row: the X in Im(X exp(iωt))."""
    return 2j * np.fft.fft(values[:-1])[1] / (len(values) - 1)


def other_warnings(result):
    """Than that of the estimated error, which a test's few steps and elements often get."""
    return [words for words in result.summary["warnings"] if "The estimated error" not in words]


def coil_on_core(steel=STEEL, *, simplices=True, comm=MPI.COMM_SELF):
    """A quarter of a laminated bar in a coil, in 3D, on a voltage that saturates it."""

    def tag(x):
        reach = x[:, :2].max(axis=1)
        return np.select([reach < 2e-3, abs(reach - 3e-3) < 1e-3], [2, 3], 1)

    axes = [np.array([0, 1e-3, 2e-3, 3e-3, 4e-3, 7e-3])] * 2 + [np.linspace(0, 2e-3, 3)]
    data = tensor_grid(axes, tag, {}, simplices=simplices).distribute(comm)
    core = hmm.Region(sheet_cell(steel, dim=3, layers=4), orientation=hmm.rotation(90, [1, 0, 0]))
    coil = hmm.VoltageCoil(100, 0.15, hmm.Sine(50), path=hmm.Circular(), resistance=0.01)
    return hmm.Problem(
        *data[:3],
        regions={1: hmm.AIR, 2: core, 3: hmm.AIR},
        sources={3: coil},
        boundaries={data.boundaries[name]: hmm.FluxParallel() for name in ("xmin", "ymin")},
    )
