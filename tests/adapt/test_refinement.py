"""Runs that refine their mesh, against closed forms and the limits of even refinement."""

import json
import shutil

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from machines import magnet_motor, team30, team30_results
from scipy.special import jv
from support import NO_FIELDS, ROOT, python, sheet_cell
from test_bisection import DISC

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.grids import tensor_grid

CASES = ROOT / "benchmarks/defaults"
TRUTHS = json.loads((CASES / "truths.json").read_text())
pytestmark = pytest.mark.filterwarnings("error:The estimated error.*from the mesh")


def run(name, *changes, **options):
    return hmm.run_case(hmm.read_case(CASES / f"{name}.toml", changes), **options)


def off(result, name):
    """The relative errors of the current and of the core loss."""
    found = result.summary["rms"]["current_coil"], result.summary["means"]["core_loss"]
    truth = TRUTHS[name]["values"]
    return np.abs(np.divide(found, [truth["current_coil"], truth["core_loss"]]) - 1)


@pytest.mark.parametrize("method", ["monolithic", "waveform_relaxation"])
def test_a_gapped_core_from_its_coarsest_mesh(method):
    result = run("e-core", f"coupling.method={method}")
    summary = result.summary
    assert off(result, "e-core").max() < 0.01 and summary["macro_unknowns"] < 4000
    first, *_, last = summary["refinement"]["passes"]
    assert first["error"] > 0.05 and last["error"] < 0.01
    assert 0 < summary["inductance_errors"]["mesh"] < 0.01
    assert len(result.functions["b"].x.array) == 3 * result.device().n_cells


def test_what_turns_it_off():
    with pytest.warns(hmm.ModelWarning, match="from the mesh: set refine = true"):
        results = run("e-core", "mesh.refine=false"), run("e-core", "time.steps=64")
    for result in results:
        assert "refinement" not in result.summary and off(result, "e-core")[0] > 0.05
    assert off(run("e-core", "time.steps=64", "mesh.refine=true"), "e-core").max() < 0.01
    with pytest.raises(hmm.InputError, match="refine must be true or false"):
        run("e-core", "mesh.refine=1")
    with pytest.warns(hmm.ModelWarning, match="max_unknowns has no effect"):
        run("limb-3d", "mesh.refine=false", "solver.max_unknowns=99")


def test_a_hairline_gap(tmp_path):
    case = copied(tmp_path)
    script = tmp_path / "e-core.geo"
    script.write_text(script.read_text().replace("0.5, 0, 10, 14.5", "0.01, 0, 10, 14.99"))
    usual, close = (
        hmm.run_case(hmm.read_case(case, [f"solver.accuracy={accuracy}"])).summary["rms"]
        for accuracy in (0.01, 0.001)
    )
    assert usual["current_coil"] == pytest.approx(close["current_coil"], rel=0.012)


def test_a_given_degree_stays():
    result = run("e-core", "mesh.degree=1")
    assert {each["degree"] for each in result.summary["refinement"]["passes"]} == {1}
    assert off(result, "e-core").max() < 0.01


def test_a_limit_leaves_the_best_answer_and_a_true_warning():
    with pytest.warns(hmm.ModelWarning, match="no further, since .* max_unknowns = 400"):
        result = run("e-core", "solver.max_unknowns=400", "solver.accuracy=0.002", "mesh.degree=1")
    assert result.converged and result.summary["macro_unknowns"] <= 400
    error, estimate = off(result, "e-core")[0], result.summary["current_errors"]["mesh"]
    assert error > 0.003 and estimate / 3 < error < 3 * estimate


def test_in_3d():
    result = run("e-core-3d", "solver.accuracy=0.04")
    error, estimate = off(result, "e-core-3d")[0], result.summary["current_errors"]["mesh"]
    assert error < 0.04 and estimate / 3 < error < 3 * estimate


def test_a_round_wire_with_its_skin_effect(tmp_path):
    """Its first mesh has 8 sides, and elements of two skin depths."""
    (tmp_path / "wire.geo").write_text(DISC)
    data = hmm.read_mesh(tmp_path / "wire.geo", "mm", MPI.COMM_SELF)
    sigma, frequency = 5.8e7, 3e4
    problem = hmm.Problem(
        *data[:3],
        regions={1: hmm.Region(hmm.Material(hmm.Linear(1), sigma), solid=True), 2: hmm.AIR},
        sources={1: hmm.Coil(1, 1, hmm.Sine(frequency))},
        boundaries={1: hmm.FluxParallel()},
    )
    k = np.sqrt(-2j * np.pi * frequency * hmm.MU0 * sigma)
    ohms = (k * jv(0, k * 1e-3) / (2 * np.pi * 1e-3 * sigma * jv(1, k * 1e-3))).real
    result = hmm.solve(problem, period="auto", refine=True)
    assert result.summary["means"]["winding_loss"] == pytest.approx(ohms / 2, rel=0.01)
    assert result.functions["a"].function_space.mesh is not data.mesh


def with_a_magnet(**options):
    data, given = gapped_block(simplices=True)
    given["regions"][2] = hmm.Region(hmm.Magnet(1.2), magnetization=[0, 1])
    given["sources"][3] = hmm.Coil(10, 1, hmm.Sine(50))
    return hmm.Problem(*data[:3], **given | options)


def test_a_magnet_hides_neither_its_own_field_nor_a_coils():
    def found(problem, accuracy):
        options = hmm.SolverOptions(accuracy=accuracy)
        return hmm.solve(problem, end=0.02, steps=16, refine=True, options=options)

    usual, close = (found(with_a_magnet(sources={}), a) for a in (0.01, 0.001))
    assert usual.magnetic_energy == pytest.approx(close.magnetic_energy, rel=0.01)
    usual, close = (found(with_a_magnet(), a) for a in (0.01, 0.001))
    assert np.ptp(usual.flux_linkage_3) == pytest.approx(np.ptp(close.flux_linkage_3), rel=0.01)


def test_a_polygon_of_quadrilaterals_is_warned_of(tmp_path):
    (tmp_path / "wire.geo").write_text(DISC + "Recombine Surface{:};")
    data = hmm.read_mesh(tmp_path / "wire.geo", "mm", MPI.COMM_SELF)
    problem = hmm.Problem(
        *data[:3],
        regions={1: hmm.Material(hmm.Linear(1), 5.8e7), 2: hmm.AIR},
        sources={1: hmm.Coil(1, 1, hmm.Sine(50))},
        boundaries={1: hmm.FluxParallel()},
    )
    with pytest.warns(hmm.ModelWarning, match="made straight, which takes 9"):
        hmm.solve(problem, period="auto", refine=True)


def test_a_machine_from_a_mesh_with_no_curves():
    """TEAM 30, with its periodic sides, its gap and its open boundary."""
    fine = team30_results(hmm.solve(team30(200), period="auto", steps=32, store=NO_FIELDS))
    given = team30(200).given
    options = {
        name: getattr(given, name) for name in ("regions", "sources", "boundaries", "motion")
    }
    problem = hmm.Problem(given.mesh, given.tags, given.facet_tags, **options, degree=1)
    result = hmm.solve(problem, period="auto", steps=32, store=NO_FIELDS, refine=True)
    assert len(result.summary["refinement"]["passes"]) > 1
    assert team30_results(result)[:3] == pytest.approx(fine[:3], rel=0.012)


def test_a_magnet_motors_torque_has_an_estimate():
    supply = hmm.ThreePhaseCurrent(list("abc"), 10, lead=20)
    run = {"period": "auto", "steps": 46, "store": NO_FIELDS}
    loose, close = (
        hmm.solve(magnet_motor(supply), refine=True, options=hmm.SolverOptions(accuracy=a), **run)
        for a in (0.05, 0.005)
    )
    error = abs(loose.summary["means"]["torque"] / close.summary["means"]["torque"] - 1)
    assert error < 3 * loose.summary["torque_errors"]["mesh"] < 0.15
    assert close.summary["torque_errors"]["mesh"] < 0.005


def gapped_block(gdim=2, **grid):
    def tag(x):
        return np.select(
            [(x[:, 0] < 2e-3) & (x[:, 1] > 1e-3), abs(x[:, 0] - 3.5e-3) < 5e-4], [2, 3], 1
        )

    axes = [np.linspace(0, 5e-3, 6)] * 2 + [np.linspace(0, 1e-3, 2)] * (gdim - 2)
    data = tensor_grid(axes, tag, {}, **grid).distribute(MPI.COMM_SELF)
    walls = ["xmin"] + ["zmin", "zmax"] * (gdim - 2)
    direction = [0, 0, 1] if gdim == 3 else 1
    return data, {
        "regions": {1: hmm.AIR, 2: hmm.Material(hmm.Linear(1000)), 3: hmm.AIR},
        "sources": {3: hmm.Coil(100, 5, hmm.Sine(50), direction=direction)},
        "boundaries": {data.boundaries[name]: hmm.FluxParallel() for name in walls},
    }


def test_hexahedra_end_with_a_warning():
    data, options = gapped_block(3, simplices=False)
    options["regions"][2] = hmm.Material(hmm.WithExcessLoss(hmm.Linear(1000), 0.1))
    with pytest.warns(hmm.ModelWarning, match="only triangles and tetrahedra"):
        assert hmm.solve(hmm.Problem(*data[:3], **options), period="auto", refine=True).converged


def test_a_field_cannot_follow_but_an_output_can():
    data, options = gapped_block(simplices=True)
    outputs = {"iron": lambda f: 1 * f.dx(2)}
    result = hmm.solve(
        hmm.Problem(*data[:3], **options, outputs=outputs), period="auto", refine=True
    )
    assert result.iron == pytest.approx(8e-6) and len(result.summary["refinement"]["passes"]) > 2
    sigma = dolfinx.fem.Constant(data.mesh, 1e5) * (1 + ufl.SpatialCoordinate(data.mesh)[0])
    options["regions"][2] = hmm.Material(hmm.Linear(1000), sigma)
    with pytest.warns(hmm.ModelWarning, match="no further, since .*conductivity is not on a mesh"):
        hmm.solve(hmm.Problem(*data[:3], **options, degree=1), period="auto", refine=True)


def test_the_peak_flux_density_converges():
    peaks = [run("e-core", f"solver.accuracy={accuracy}") for accuracy in (0.01, 0.002)]
    bulk = [result.summary["peak_b"]["core"] for result in peaks]
    corner = [np.linalg.norm(result.device(0)["b"], axis=1).max() for result in peaks]
    assert bulk[0] == pytest.approx(bulk[1], rel=0.04) and corner[1] > 1.15 * corner[0]


class Stopping(hmm.Strategy):
    def advance(self, macro, cells, times, log):
        if macro.time > times[-1] / 2:
            raise hmm.InputError("Stopped.")
        return hmm.Monolithic().advance(macro, cells, times, log)


def test_a_checkpoint_holds_the_mesh(tmp_path):
    def solve(strategy=None, size=5e-3, **more):
        data, options = gapped_block(simplices=True)
        data.mesh.geometry.x[:] *= size / 5e-3
        options["regions"][2] = sheet_cell(dim=3, layers=4)
        problem = hmm.Problem(*data[:3], **options)
        return hmm.solve(problem, strategy, end=0.01, steps=16, refine=True, **more)

    whole = solve()
    with pytest.raises(hmm.InputError, match="Stopped"):
        solve(Stopping(), out=tmp_path, checkpoint_interval=0)
    with pytest.raises(hmm.InputError, match="another case: it differs in"):
        solve(size=5.1e-3, out=tmp_path, resume=True)
    resumed = solve(out=tmp_path, resume=True)
    assert resumed.summary["timings"]["refinement"] == 0
    assert resumed.summary["refinement"] == json.loads(json.dumps(whole.summary["refinement"]))
    assert resumed.eddy_loss == pytest.approx(whole.eddy_loss, rel=1e-5)
    later = solve(start=hmm.Result.load(tmp_path))
    assert later.summary["macro_unknowns"] == whole.summary["macro_unknowns"]


def copied(folder):
    for name in ("e-core.toml", "e-core.geo"):
        shutil.copy(CASES / name, folder)
    return folder / "e-core.toml"


def test_the_stored_mesh_can_take_the_place_of_the_first(tmp_path):
    case = copied(tmp_path)
    first = hmm.run_case(hmm.read_case(case), out=tmp_path / "out")
    degree = first.summary["refinement"]["degree"]
    changes = ["mesh.file=out/refined.msh", "mesh.refine=false", f"mesh.degree={degree}"]
    again = hmm.run_case(hmm.read_case(case, changes))
    assert again.current_coil == pytest.approx(first.current_coil, rel=1e-6)


def test_a_sweep_on_two_ranks_keeps_its_mesh(tmp_path):
    over = ["--over", "regions.coil.voltage=100,103,200"]
    done = python(
        "-m", "dolfinx_hmm", "sweep", copied(tmp_path), "--out", tmp_path / "s", *over, ranks=2
    )
    assert done.returncode == 0 and not done.stderr, done.stderr
    first, *others = (hmm.Result.load(folder) for folder in sorted(tmp_path.glob("s/run_*")))
    assert off(first, "e-core").max() < 0.01
    for other in others:
        assert other.summary["macro_unknowns"] == first.summary["macro_unknowns"]
    # Each rank refines for its first run, and the third run follows one of those.
    assert len(others[-1].summary["refinement"]["passes"]) == 1


def test_verify_measures_what_is_left(tmp_path):
    done = python("-m", "dolfinx_hmm", "verify", copied(tmp_path), "--out", tmp_path / "v")
    assert done.returncode == 0, done.stderr
    given, steps, mesh = (hmm.Result.load(tmp_path / "v" / n) for n in ("given", "steps", "mesh"))
    unknowns = given.summary["macro_unknowns"]
    assert steps.summary["macro_unknowns"] == unknowns < mesh.summary["macro_unknowns"] / 2
    assert mesh.summary["macro_unknowns"] < 6 * unknowns
