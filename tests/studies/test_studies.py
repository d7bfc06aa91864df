"""The commands sweep and verify, and the report."""

import contextlib
import csv
import html.parser
import signal
import subprocess
import time

import numpy as np
import pytest
import pyvista as pv
from hypothesis import given
from hypothesis import strategies as st
from references import stored
from support import command, python

import dolfinx_hmm as hmm
from dolfinx_hmm.cli import main
from dolfinx_hmm.mesher.process import gmsh_model
from dolfinx_hmm.plot import sweep as sweep_plots
from dolfinx_hmm.plot.mirrors import mirrored, symmetry_planes
from dolfinx_hmm.plot.scene import colour_ticks
from dolfinx_hmm.results.machines import efficiency_of
from dolfinx_hmm.studies.extrapolation import Level, extrapolate
from dolfinx_hmm.studies.runs import Study
from dolfinx_hmm.studies.sweep import combinations

NAME = "<b>$x$&amp;"
GEO = f"""
SetFactory("OpenCASCADE");
Rectangle(1) = {{0, 0, 0, 10, 20}};
Rectangle(2) = {{10, 0, 0, 5, 20}};
BooleanFragments{{ Surface{{1, 2}}; Delete; }}{{}}
Physical Surface("{NAME}") = {{1}};
Physical Surface("coil") = {{2}};
Physical Curve("axis") = Curve In BoundingBox{{-1, -1, -1, 0.1, 21, 1}};
MeshSize{{ PointsOf{{ Surface{{:}}; }} }} = 10;
"""
CASE = f"""
mesh = {{ file = "limb.geo", unit = "mm", depth = 0.02 }}
time = {{ period = 0.02, steps = 16, scheme = "bdf2" }}
materials.m = {{ law = "linear", relative_permeability = 1000, conductivity = 2e6 }}
boundaries.axis.type = "flux_parallel"
output.probes = {{ "{NAME}" = [0.005, 0.01] }}

[cells.c]
shape = "laminate"
dim = 3
material = "m"
thickness = 5e-4
fill_factor = 0.95
layers = 4

[regions]
"{NAME}".cell = "c"

[regions.coil]
material = "air"
voltage = 1
turns = 20
waveform = {{ shape = "sine", frequency = 50 }}
"""


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "limb.geo").write_text(GEO)
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path


@pytest.fixture
def meshed(case):
    """The same with a mesh file, since each reading of a script starts Gmsh anew."""
    with gmsh_model(script_folder=case) as gmsh:
        gmsh.merge("limb.geo")
        gmsh.model.mesh.generate(2)
        gmsh.write("limb.msh")
    (case / "case.toml").write_text(CASE.replace("limb.geo", "limb.msh"))


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.usefixtures("meshed")
def test_a_sweep_resumes_with_more_values_and_marks_a_failure(case):
    start = ["sweep", "case.toml", "--out", "o", "--over"]
    assert main([*start, "regions.coil.voltage=1,2"]) == 0
    (first,) = (case / "o").glob("run_1_*/fields/device_000016.vtu")
    written = first.stat().st_mtime_ns
    assert main([*start, "regions.coil.voltage=1,2"]) == 2
    assert main([*start, "regions.coil.voltage=[1,2,3]", "--resume"]) == 0
    losses = np.array([float(row["core_loss"]) for row in rows(case / "o/sweep.csv")])
    assert losses / losses[0] == pytest.approx([1, 4, 9], rel=1e-4)
    assert first.stat().st_mtime_ns == written and (case / "o/sweep.png").exists()
    assert main([*start, "time.max_periods=1,9", "--overwrite"]) == 3
    assert [row["converged"] for row in rows(case / "o/sweep.csv")] == ["0", "1"]


@pytest.mark.usefixtures("meshed")
def test_a_sweep_begins_from_a_neighbour_that_is_near(case):
    over = ["--over", "regions.coil.voltage=1,1.01,2", "--set", "regions.coil.resistance=0.01"]
    over.append("solver.threads=1")  # Side by side, a run may begin before its neighbour ends.
    assert main(["sweep", "case.toml", "--out", "o", *over]) == 0
    table = rows(case / "o/sweep.csv")
    cold, warm, far = (hmm.Result.load(case / "o" / row["folder"]).summary for row in table)
    assert warm["periods"] < cold["periods"] == far["periods"]
    losses = np.array([float(row["core_loss"]) for row in table])
    assert losses[1:] / losses[0] == pytest.approx([1.01**2, 4], rel=2e-3)


@pytest.mark.usefixtures("meshed")
def test_a_sweep_of_biased_hysteresis_does_not_depend_on_its_order(case):
    law = 'materials.m={law="energy_based", saturations=[0.8, 0.8], pinning=[0, 40], scale=200}'
    biased = ["--set", law, "regions.coil.resistance=0.5", "regions.coil.waveform.offset=0.1"]
    for out, values in (("down", "1.08,1"), ("alone", "1")):
        over = ["--over", f"regions.coil.voltage={values}"]
        assert main(["sweep", "case.toml", "--out", out, *over, *biased]) == 0
    down, alone = (rows(case / out / "sweep.csv")[-1] for out in ("down", "alone"))
    assert float(down["core_loss"]) == pytest.approx(float(alone["core_loss"]), rel=1e-9)


def test_a_neighbour_on_another_mesh_is_passed_over(case):
    assert main(["sweep", "case.toml", "--out", "o", "--over", "mesh.size_factor=0.51,0.49"]) == 0
    first, second = (hmm.Result.load(folder).summary for folder in (case / "o").glob("run_*"))
    assert first["periods"] == second["periods"]


@pytest.mark.usefixtures("meshed")
def test_overwriting_a_sweep_leaves_no_old_run_for_a_resume(case, monkeypatch):
    start = ["sweep", "case.toml", "--out", "o", "--over"]
    assert main([*start, "regions.coil.voltage=1,2,3"]) == 0
    (mine := next((case / "o").glob("run_3_*")) / "notes.txt").write_text("mine")
    other = ["--set", "regions.coil.turns=10"]
    with monkeypatch.context() as patch:
        patch.setattr(Study, "write", lambda *_: signal.raise_signal(signal.SIGTERM))
        assert main([*start, "regions.coil.voltage=1,2", *other, "--overwrite"]) == 143
    assert main([*start, "regions.coil.voltage=1,2,3", *other]) == 2
    assert main([*start, "regions.coil.voltage=1,2,3", *other, "--resume"]) == 0
    losses = np.array([float(row["core_loss"]) for row in rows(case / "o/sweep.csv")])
    assert losses / losses[0] == pytest.approx([1, 4, 9], rel=1e-4) and mine.exists()


HUNDRED = ",".join(map(str, range(1, 101)))


@pytest.mark.parametrize(
    ("over", "words"),
    [
        (["regions.coil.turns=10,-20,30"], "turns=-20: "),
        (["regions.coil.voltage=10,20,3O"], "not '3O'"),
        (["regions.coil.waveform.frequency=50,100", "--over", "time.period=0.02,0.01"], "repeat"),
        ([w for k in "abcd" for w in ("--over", f"{k}={HUNDRED}")][1:], "100,000,000 runs"),
    ],
)
def test_a_sweep_is_checked_before_it_runs_or_clears_anything(case, capsys, over, words):
    (case / "o").mkdir()
    (case / "o/sweep.csv").write_text("earlier")
    assert main(["sweep", "case.toml", "--out", "o", "--overwrite", "--over", *over]) == 2
    assert words in capsys.readouterr().err
    assert [path.read_text() for path in (case / "o").iterdir()] == ["earlier"]


def test_a_name_is_no_formula_and_a_sweep_tells_its_count(case, capsys):
    names = ["=2+2", "@SUM(1+1)", "-x"]
    more = [f'materials."{n}" = {{ law = "linear", relative_permeability = 9 }}' for n in names]
    (case / "case.toml").write_text("\n".join([*more, CASE]))
    over = [f"cells.c.material={names}", "regions.coil.voltage=-1,1,1"]
    assert main(["sweep", "case.toml", "--out", "o", "--over", *over]) == 0
    table = rows(case / "o/sweep.csv")
    assert [row["cells.c.material"] for row in table] == [f"'{name}" for name in names]
    assert table[0]["regions.coil.voltage"] == "-1" and "3 runs" in capsys.readouterr().out


def test_a_sweep_on_two_ranks(case):
    over = ["--over", "regions.coil.voltage=1,2", "--set", "solver.cell_solver=reduced"]
    done = python("-m", "dolfinx_hmm", "sweep", "case.toml", "--out", "two", *over, ranks=2)
    assert done.returncode == 0 and done.stdout.count("2 runs") == 1, done.stderr
    assert main(["sweep", "case.toml", "--out", "one", *over]) == 0
    one, two = (
        [float(r["core_loss"]) for r in rows(case / n / "sweep.csv")] for n in ("one", "two")
    )
    assert one == pytest.approx(two, rel=1e-6)


@pytest.mark.parametrize("ending", ["", "Mesh 2;\nExit;\n"])
def test_verify_refines_a_script_with_its_options(case, ending):
    (case / "limb.geo").write_text(GEO + ending)
    (case / "limb.geo.opt").write_text("Mesh.MeshSizeFactor = 0.6;\n")
    (case / "right.geo").write_text(f"{GEO}Mesh.MeshSizeFactor = {0.5 if ending else 0.3};")
    assert main(["verify", "case.toml", "--out", "o"]) == 0
    elements = len(hmm.read_mesh("right.geo").tags.values)
    assert int(rows(case / "o/verify.csv")[-1]["to"]) == elements


@given(st.lists(st.lists(st.integers(), min_size=1, max_size=3), min_size=1, max_size=3))
def test_groups_are_combined_in_every_way(lists):
    groups = [[f"a{k}={','.join(map(str, v))}", f"b{k}={v}"] for k, v in enumerate(lists)]
    found = combinations(groups)
    assert len(found) == np.prod([len(v) for v in lists])
    assert all(row["a0"] == row["b0"] for row in found)


def test_verify_finds_the_errors_of_the_steps_and_the_layers(case):
    assert main(["verify", "case.toml", "--out", "o", "--set", "materials.m.conductivity=4e8"]) == 0
    found = {row["finer"]: row for row in rows(case / "o/verify.csv")}
    # The skin depth is under half the sheet, which four layers cannot resolve.
    assert (
        0 < abs(float(found["steps"]["change"])) < 0.05
        and abs(float(found["cells"]["change"])) > 0.005
    )
    assert int(found["mesh"]["to"]) > 2 * int(found["mesh"]["from"])


@given(st.floats(0.6, 1.9), st.floats(-0.2, 0.2).filter(lambda c: abs(c) > 1e-4), st.floats(1.3, 2))
def test_extrapolation_finds_the_order_and_the_error(order, constant, ratio):
    finer, coarser = (Level(1 + constant * size**order, size) for size in (0.5, ratio))
    found = extrapolate(1 + constant, finer, coarser)
    assert (found.order, found.error) == pytest.approx((order, constant), rel=1e-3)


def test_verify_estimates_the_error_of_the_current(case):
    words = ["case.toml", "--set", "time.scheme=backward_euler", "materials.m.conductivity=4e8"]
    assert main(["verify", *words, "--out", "o"]) == 0

    def results(folder):
        summary = hmm.Result.load(case / folder).summary
        loss, current = summary["means"]["core_loss"], summary["rms"]["current_coil"]
        return {"error": loss, "current_error": current}

    def with_fine_steps():
        assert main(["run", *words, "time.steps=400", "--out", "fine"]) == 0
        return results("fine")

    fine = stored("limb-with-400-steps", with_fine_steps)
    (found,) = (row for row in rows(case / "o/verify.csv") if row["finer"] == "steps")
    for column, rough in results("o/given").items():
        assert float(found[column]) == pytest.approx(rough / fine[column] - 1, 0.5)


def test_the_report_is_whole_and_names_stay_text(case, capsys):
    assert main(["run", "case.toml", "--out", "o", "--plot"]) == 0
    printed, result = capsys.readouterr(), hmm.Result.load(case / "o")
    assert "A peak to peak" in printed.out and not printed.err
    tags, texts, reader = [], [], html.parser.HTMLParser()
    reader.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    reader.handle_data = texts.append
    reader.feed((case / "o/report.html").read_text())
    assert NAME in texts and not {"b", "script", "link"} & {tag for tag, _ in tags}
    pictures = {
        more["alt"] for tag, more in tags if tag == "img" and more["src"].startswith("data:")
    }
    assert {"curves", "loops", "device_mean_loss_density"} <= pictures
    assert f"Iron loss: {result.summary['means']['core_loss']:.4g} W" in texts
    # Ampère's law gives the probe's h.
    assert result.quantities[f"h_{NAME}_y"] == pytest.approx(
        -20 * result.current_coil / 0.02, abs=1.0
    )


def test_a_hot_spot_goes_off_a_scale_with_round_ticks():
    grid = pv.Plane(i_resolution=20, j_resolution=20)
    grid.cell_data["shown"] = np.append(np.linspace(0, 1.37, 399), 500)
    ticks, peak = colour_ticks(grid, None)
    assert peak == 500 and np.allclose(ticks, [0, 0.25, 0.5, 0.75, 1, 1.25, 1.5])


def test_a_quarter_is_mirrored_and_a_wedge_is_not():
    mesh = pv.Box((0, 9, 0, 9, -9, 9))
    core = pv.Box((0, 1, 0, 2, -1, 1)).cast_to_unstructured_grid()
    assert tuple(mirrored(core, symmetry_planes(mesh, core, 4)).bounds) == (-1, 1, -2, 2, -1, 1)
    assert not symmetry_planes(mesh, core, 6)


CIRCUIT = """
[regions.coil]
material = "air"

[circuit]
w = { type = "winding", nodes = ["a", "0"], regions = ["-coil"], turns = 20, resistance = 0.5 }

[circuit.v]
type = "voltage_source"
nodes = ["a", "0"]
voltage = 2
waveform = { shape = "pulse", frequency = 50, duty = 0.25, offset = 0.5 }
"""


def test_a_circuit_in_a_case_file(case):
    (case / "case.toml").write_text(CASE[: CASE.index("[regions.coil]")] + CIRCUIT)
    result = hmm.run_case(hmm.read_case("case.toml"))
    assert result.voltage_w[1:].mean() == pytest.approx(2 * 0.75)
    assert result.flux_linkage_w == pytest.approx(-result.flux_linkage_coil)
    for change, words in (
        ("circuit.w.regions=['coli']", "no region 'coli'"),
        ("regions.coil.current=1", "so it has no current"),
        ("circuit.v.nodes=['b', '0']", "'b' is floating"),
        ("time.end=1", "excludes end"),
    ):
        with pytest.raises(hmm.InputError, match=words):
            hmm.read_case("case.toml", [change])


def test_a_sweeps_map_has_the_efficiency_between_its_runs(tmp_path, monkeypatch):
    """Straight lines between the efficiencies of these runs would be far off."""

    def run(rpm, torque):
        losses = {"iron_loss": 4e-3 * rpm + 1e-6 * rpm**2, "winding_loss": 4 * torque**2}
        shaft = torque * rpm * np.pi / 30
        return losses | {"magnet_loss": 0, "efficiency": shaft / (shaft + sum(losses.values()))}

    rows = [
        run(rpm, amperes / 2) | {"motion.rpm": rpm, "current": amperes, "torque": amperes / 2}
        for rpm in (300, 3000, 9000)
        for amperes in (0.5, 6, 16)
    ]
    drawn = []
    monkeypatch.setattr(sweep_plots, "draw_efficiency", lambda *arguments: drawn.extend(arguments))
    assert sweep_plots.machine_map(rows, ["motion.rpm", "current"], False, tmp_path / "map.png")
    rpm, torque, loss = drawn[2:]
    found = efficiency_of(torque * rpm * np.pi / 30, loss)
    assert found.size > 10_000 and found == pytest.approx(run(rpm, torque)["efficiency"], abs=1e-9)


@pytest.mark.usefixtures("meshed")
def test_a_sweep_on_two_cores_uses_both_and_resumes(case):
    values = ",".join(str(2**k) for k in range(14))
    words = ["sweep", "case.toml", "--over", f"regions.coil.voltage={values}", "--out", "o"]
    words += ["--set", "solver.threads=2", "time.steps=200", "output.steps=[]"]
    owners = set()
    with subprocess.Popen(command("-m", "dolfinx_hmm", *words)) as killed:
        while len(owners) < 2:
            assert killed.poll() is None
            for lock in (case / "o").glob("run_*/.dolfinx-hmm.lock"):
                with contextlib.suppress(OSError):
                    owners.update(lock.read_text().split()[:1])
            time.sleep(0.01)
        killed.kill()
    time.sleep(1)  # The other process notices that.
    assert main([*words, "--resume"]) == 0
    losses = np.array([float(row["core_loss"]) for row in rows(case / "o/sweep.csv")])
    assert losses / losses[0] == pytest.approx(4.0 ** np.arange(14), rel=1e-3)
