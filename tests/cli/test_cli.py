"""The command line, and the files that it reads and writes."""

import json
import shutil

import numpy as np
import pytest
from support import SMC, error, python

import dolfinx_hmm as hmm
from dolfinx_hmm.cli import main

SHORT = ["--set", "time.steps=3", "time.end=6e-7"]


@pytest.fixture
def case(tmp_path):
    return shutil.copytree(SMC, tmp_path / "smc") / "case.toml"


def run(case, *arguments):
    return main(["run", str(case), "--out", str(case.parent / "out"), "--quiet", *arguments])


def test_example_runs_and_matches_getdp(tmp_path):
    assert main(["example", "smc", str(tmp_path / "d")]) == 0
    done = python(
        "-m", "dolfinx_hmm", "run", "d/case.toml", "--out", "o", *SHORT, "--plot", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    (line,) = done.stderr.splitlines()  # No bar in a log
    assert line.startswith("warning: The estimated error")
    table = np.genfromtxt(tmp_path / "o/quantities.csv", delimiter=",", names=True)
    fixed = ("time", "eddy_loss", "magnetic_energy", "magnetic_power", "input_power")
    assert table.dtype.names[:5] == fixed
    fine = np.genfromtxt(SMC / "finescale-moderate.csv", delimiter=",", names=True)[:4]
    assert error(table["eddy_loss"], fine["eddy_loss"]) < 0.01
    summary = json.loads((tmp_path / "o/summary.json").read_text())
    assert (summary["format_version"], summary["converged"], summary["gauss_points"]) == (
        1,
        True,
        50,
    )
    assert summary["cell_solves"] == 50 * 3 * sum(summary["wr_iterations"])
    assert summary["case"]["time"] == {"end": 6e-7, "steps": 3, "scheme": "backward_euler"}
    assert summary["versions"]["dolfinx"].startswith("0.11")
    for name in ("device_b", "cell_j", "curves"):
        assert f"{name}.png" in done.stdout and (tmp_path / f"o/pictures/{name}.png").exists()


def test_files_hold_full_precision(case):
    result = hmm.run_case(hmm.read_case(case, SHORT[1:]), out=case.parent / "out")
    loaded = hmm.Result.load(case.parent / "out")
    assert all((loaded.quantities[name] == v).all() for name, v in result.quantities.items())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("time.stps=3", "[time]: Unknown key 'stps'. Did you mean 'steps'?"),
        ("materials.iron.alfa=3", "Did you mean 'alpha'?"),
        ("couplng.method=x", "Did you mean 'coupling'?"),
        ("coupling.method=monolitic", "Did you mean 'monolithic'?"),
        ("mesh.file=nowhere.msh", "nowhere.msh is missing"),
        ("mesh.unit=yard", "unit cannot be 'yard'"),
        ("regions.cor.cell=smc", "no region 'cor'. Did you mean 'core'?"),
        ("regions.10008.cell=smc", "listed twice"),
        ("regions.core.cell=smd", "[regions.core]: There is no cell 'smd'"),
        ("regions.air={}", "[regions.air]: A region needs either a material or a cell"),
        ("boundaries.wall.type=flux_parallel", "no boundary 'wall'"),
        ("cells.smc.regions={iron='iron'}", "group 'insulation' has no material"),
        ("materials.iron.conductivity=-1", "[materials.iron]: conductivity must not be negative"),
        ("materials.iron.beta=nan", "beta must be made of finite numbers"),
        ("regions.coil.current_density=nan", "[regions.coil]: current_density"),
        ("regions.coil.waveform.frequency=0", "frequency must be positive"),
        ("time.end=inf", "end must be finite"),
        ("time.steps=2.5", "steps must be a whole number"),
        ("time.steps=1000000000000", "from 1 to 10,000,000"),
        ("mesh.unit=um", "larger than the region"),
    ],
)
def test_bad_input_exits_2_with_its_cause(case, capsys, change, words):
    assert run(case, "--set", change) == 2
    message = capsys.readouterr().err
    assert words in message and "case.toml" in message
    assert not (case.parent / "out").exists()


@pytest.mark.parametrize("change", ["regions.core.cel=smc", "boundaries.far.typ=open"])
def test_a_wrong_key_is_named_before_the_mesh_is_read(case, change):
    with pytest.raises(hmm.InputError, match="Unknown key"):
        hmm.read_case(case, ["mesh.file=nowhere.msh", change])


def test_missing_region_and_broken_toml(case, capsys):
    text = case.read_text()
    case.write_text(text.replace('[regions.air]\nmaterial = "air"', ""))
    assert run(case) == 2
    assert "Region 'air' has no material" in capsys.readouterr().err
    case.write_text(text.replace("steps = 50", "steps = "))
    assert run(case) == 2
    assert "line 9" in capsys.readouterr().err


def test_no_convergence_exits_3_and_keeps_the_rows(case, capsys):
    """Two Newton iterations do until the current is switched on."""
    (case.parent / "switch.py").write_text("def on(t):\n    return 5.0 * (t > 5e-7)\n")
    switch = "regions.coil.waveform={shape='python', file='switch.py', function='on'}"
    limits = ["coupling.method=monolithic", "coupling.max_iterations=2", "coupling.max_halvings=0"]
    assert run(case, "--set", switch, *limits) == 3
    message, result = capsys.readouterr().err, hmm.Result.load(case.parent / "out")
    assert not result.converged and len(result.time) == 3
    assert f"t = {result.time[-1] + 2e-7:.6g} s" in message and "Gauss point" in message


def test_results_are_not_overwritten_unless_told(case, capsys):
    notes = case.parent / "out" / "notes.txt"
    notes.parent.mkdir()
    notes.write_text("mine")
    assert run(case, *SHORT) == 0
    assert run(case, *SHORT) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert run(case, "--overwrite", "--set", "time.steps=1", "time.end=2e-7") == 0
    assert len(list((case.parent / "out/fields").glob("device*"))) == 1
    assert notes.read_text() == "mine"
