"""Runs that are killed, interrupted or out of disk, and limits on memory."""

import errno
import json
import os
import shutil
import signal
import subprocess
import time
from contextlib import ExitStack

from mpi4py import MPI

import numpy as np
import pytest
from support import (
    LINEAR_STEEL,
    ROOT,
    closed_core,
    command,
    disagreement,
    grain_cell,
    small_device,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.cli import main
from dolfinx_hmm.march import memory
from dolfinx_hmm.march.simulation import Settings, Simulation
from dolfinx_hmm.results.checkpoint import CheckpointWriter
from dolfinx_hmm.system.signals import stop_signals

STORED = ROOT / "tests/data/version1"
LONG = ["--set", "time.steps=120", "time.end=3e-3", "--checkpoint-interval", "0", "--quiet"]


def arguments(out, *more):
    return ["run", str(STORED / "case.toml"), "--out", str(out), *map(str, more)]


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    out = tmp_path_factory.mktemp("whole")
    assert main(arguments(out, *LONG)) == 0
    return hmm.Result.load(out)


@pytest.fixture(scope="module")
def whole():
    return hmm.run_case(hmm.read_case(STORED / "case.toml"))


def test_a_signal_waits_for_an_open_archive(tmp_path):
    def arrays():
        yield "first", np.zeros(3)
        signal.raise_signal(signal.SIGTERM)
        yield "second", np.ones(3)

    with stop_signals(), pytest.raises(KeyboardInterrupt):
        CheckpointWriter(tmp_path, MPI.COMM_SELF).write({"step": 1}, arrays(), {})
    with np.load(next(tmp_path.glob("checkpoint/*.npz"))) as archive:
        assert archive.files == ["first", "second"]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_resume_after_signals(tmp_path, uninterrupted, how):
    table = tmp_path / "quantities.csv"
    for rows in (20,) if how == signal.SIGTERM else (1, 20, 50):
        words = command("-m", "dolfinx_hmm", *arguments(tmp_path, *LONG, "--resume"))
        # A shell starts background jobs with SIGINT ignored, and children inherit that.
        with subprocess.Popen(
            words,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            while process.poll() is None and not (
                table.exists() and table.read_text().count("\n") > rows
            ):
                time.sleep(0.005)
            process.send_signal(how)
            message = process.communicate()[1]
        assert (
            process.returncode == (-9 if how == signal.SIGKILL else 128 + how)
            and "Traceback" not in message
        )
        if rows > 1:
            assert not hmm.Result.load(tmp_path).converged
    assert main(arguments(tmp_path, *LONG, "--resume")) == 0
    resumed = hmm.Result.load(tmp_path)
    assert resumed.converged and disagreement(resumed, uninterrupted) < 1e-6
    assert resumed.summary["fields"] == uninterrupted.summary["fields"]


@pytest.mark.parametrize("failing", [4, 5, 6, 7, 12, 13, 14, 15])
def test_resume_after_a_full_disk(tmp_path, monkeypatch, capsys, whole, failing):
    """From some file on, none can be finished. The cases cover each kind of file."""
    run = ["--set", "output.every=5", "--checkpoint-interval", "0", "--quiet"]
    replace = os.replace
    calls = []

    def full(source, target):
        calls.append(target)
        if len(calls) > failing:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full)
        assert main(arguments(tmp_path, *run)) == 1
    assert "No space left" in capsys.readouterr().err and not list(tmp_path.rglob("*.part"))
    assert main(arguments(tmp_path, *run, "--resume")) == 0
    assert disagreement(hmm.Result.load(tmp_path), whole) < 1e-6


@pytest.fixture
def half(tmp_path):
    """A folder that format version 1 left after 10 of 20 steps."""
    return shutil.copytree(STORED / "half", tmp_path / "half")


def test_files_of_format_version_1_open_and_resume(half, whole):
    stored = hmm.Result.load(half)
    assert len(stored.time) == 11 and stored.device()["b"].any() and stored.cell()["j"].any()
    case = hmm.read_case(STORED / "case.toml")
    resumed = hmm.run_case(case, out=half, resume=True)
    assert (resumed.eddy_loss[:11] == stored.eddy_loss).all() and disagreement(
        resumed, whole
    ) < 1e-5


def test_resume_with_another_strategy_and_cell_solver(half, whole):
    changes = ["coupling.method=waveform_relaxation", "solver.cell_solver=plain"]
    resumed = hmm.run_case(hmm.read_case(STORED / "case.toml", changes), out=half, resume=True)
    assert disagreement(resumed, whole) < 1e-5


@pytest.mark.parametrize("damage", ["flip", "cut", "remove", "edit", "newer"])
def test_a_damaged_checkpoint_is_refused_by_name(half, capsys, damage):
    (path,) = (half / "checkpoint").iterdir()
    data = bytearray(path.read_bytes())
    if damage == "flip":
        data[len(data) // 2] ^= 1
        path.write_bytes(data)
    elif damage == "cut":
        path.write_bytes(data[:-40])
    elif damage == "remove":
        path.unlink()
    else:
        path = half / "checkpoint.json"
        change = {"edit": {"step": 9}, "newer": {"format_version": 3}}
        path.write_text(json.dumps(json.loads(path.read_text()) | change[damage]))
    rows = (half / "quantities.csv").read_text()
    assert main(arguments(half, "--resume")) == 2
    assert path.name in capsys.readouterr().err and (half / "quantities.csv").read_text() == rows


@pytest.mark.parametrize(
    ("change", "part"),
    [
        ("time.steps=21", "time"),
        ("materials.steel.scale=66", "region 1"),
        ("cells.sheets.layers=5", "region 1"),
        ("boundaries.ymax.h=[301, 0]", "boundaries"),
        ("boundaries.ymax.waveform.phase=0.1", "sources"),
    ],
)
def test_a_checkpoint_of_another_case_is_refused(half, capsys, change, part):
    assert main(arguments(half, "--resume", "--set", change)) == 2
    assert f"checkpoint.json is from another case: it differs in {part}" in capsys.readouterr().err


def test_a_run_that_cannot_fit_is_refused_with_its_estimate(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e8)
    with pytest.raises(hmm.InputError, match=r"needs about 0\.4 GB, and this machine has 0\.1 GB"):
        hmm.solve(closed_core(), end=1e-3, steps=1)


def factorizations(problem, **options):
    settings = Settings(hmm.Monolithic(), 2e-6, 10, options=hmm.SolverOptions(**options))
    run = Simulation(problem, settings, ExitStack())
    cells = run.start({})
    for k in range(1, 11):
        settings.strategy.advance(run.macro, cells, run.times[k:], hmm.Log(10))
    kept = sum(batch.factor is not None for solver in cells.solvers for batch in solver.batches)
    return (
        sum(solver.factorizations for solver in cells.solvers),
        kept,
        run.groups[0].backend.factor_bytes,
    )


def test_linear_cells_are_factored_once_for_all_points_and_steps():
    assert factorizations(small_device((hmm.AIR, grain_cell(LINEAR_STEEL))))[0] == 1


def test_kept_factors_obey_their_budget():
    problem = small_device((hmm.AIR, grain_cell()), 1e9)
    _, kept, size = factorizations(problem)
    assert kept == 3 and factorizations(problem, factor_memory=2.5 * size)[1] == 2


def test_resuming_spares_what_is_not_the_runs(tmp_path, half, capsys):
    (folder := tmp_path / "mine" / "pictures").mkdir(parents=True)
    (folder / "photo.png").write_text("mine")
    (folder.parent / "quantities.csv").write_text("mine")
    assert main(arguments(folder.parent, "--resume")) == 2
    assert main(arguments(folder.parent, "--overwrite", "--quiet")) == 0
    assert (folder / "photo.png").read_text() == "mine"
    assert main(arguments(half, "--resume", "--set", "output.cells=none")) == 2
    assert "stored other cells" in capsys.readouterr().err
