"""MPI and threads."""

import json
import shutil
from functools import cache

import numpy as np
import pytest
from steady_cases import distance, truth_of
from support import ROOT, SMC, disagreement, error, grain_cell, python, small_device

import dolfinx_hmm as hmm

NAMES = ("composite", "relaxation", "frozen", "fine_scale", "edges", "few_points", "history")
NAMES += ("tetrahedra", "revolved", "circuit", "reduced", "ferrite", "wires", "motor", "cage")
NAMES += ("extended",)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    @cache
    def run(ranks, *tasks):
        """Their folder. With no tasks, it has each problem both whole and stopped at half."""
        tasks = tasks or ("whole", "half")
        folder = tmp_path_factory.mktemp(f"ranks{ranks}")
        done = python(ROOT / "tests/parallel_runs.py", folder, *tasks, ranks=ranks)
        assert done.returncode == 0, done.stderr[-3000:]
        return folder

    return run


def test_results_do_not_depend_on_the_ranks(runs):
    ranks = 2  # Three are compared below, across a resume.
    for name in NAMES:
        serial, parallel = (hmm.Result.load(runs(n) / name) for n in (1, ranks))
        assert parallel.summary["ranks"] == ranks
        for region, shares in serial.summary.get("outside_data", {}).items():
            assert parallel.summary["outside_data"][region] == pytest.approx(shares)
        assert disagreement(parallel, serial) < 1e-8, name
        assert parallel.summary["warnings"][:-1] == serial.summary["warnings"][:-1], name
        for table in ("means", "run_peak_b"):
            values = ([*run.summary[table].values()] for run in (parallel, serial))
            assert error(*values) < 1e-6, (name, table)
        assert parallel.summary["errors"] == pytest.approx(serial.summary["errors"], abs=1e-4), name
        if name in ("motor", "cage"):
            assert error(parallel.torque, serial.torque) < 1e-8
        for column in ("term_power", "b_squared") if name == "extended" else ():
            assert error(parallel.quantities[column], serial.quantities[column]) < 1e-8
        assert error(*(r.device()["heat_density"] for r in (parallel, serial))) < 1e-6, name
        if name == "wires":
            assert error(parallel.ohmic_loss, serial.ohmic_loss) < 1e-8
        assert error(parallel.device()["b"], serial.device()["b"]) < 1e-6, name
        assert error(*([r.b_p_x, r.b_p_y, r.b_p_z] for r in (parallel, serial))) < 1e-6, name
        if name not in ("fine_scale", "circuit", "cage"):
            point = [3e-4, 1e-4]
            assert error(parallel.cell(point)["j"], serial.cell(point)["j"]) < 1e-5, name
    serial, parallel = (hmm.Result.load(runs(n) / "steady") for n in (1, ranks))
    assert error(parallel.current_2, serial.current_2) < 1e-3
    solid = hmm.Result.load(runs(ranks) / "solid")
    assert distance(solid.summary, truth_of("solid bar on a biased voltage", solid))[0] < 2e-3
    assert solid.summary["periods"] <= 6
    serial, parallel = (hmm.Result.load(runs(n) / "chosen").summary for n in (1, ranks))
    assert parallel["time_steps"] == serial["time_steps"] > serial["steps_done"]
    assert parallel["cells"] == serial["cells"] and serial["cells"][0]["layers"] > 24
    assert parallel["errors"] == pytest.approx(serial["errors"], rel=1e-2, abs=1e-6)


@pytest.mark.parametrize(("before", "after"), [(1, 3), (2, 1)])
def test_resuming_on_other_ranks(runs, before, after):
    folder = runs(before)
    assert hmm.Result.load(folder / "half_edges").summary["steps_done"] == 2
    runs(after, f"resume={folder}")
    for name in NAMES:
        resumed = hmm.Result.load(folder / f"half_{name}")
        whole = hmm.Result.load(runs(1) / name)
        assert resumed.converged and disagreement(resumed, whole) < 1e-5, name
        if name == "extended":
            assert error(resumed.b_squared, whole.b_squared) < 1e-5
        if name == "wires":
            assert error(resumed.ohmic_loss, whole.ohmic_loss) < 1e-5
        fields = (run.device()["mean_loss_density"] for run in (resumed, whole))
        assert error(*fields) < 1e-5, name
        assert (
            resumed.summary.get("reduction", {}).keys() == whole.summary.get("reduction", {}).keys()
        )


def test_cells_are_spread_evenly_over_a_lopsided_partition(runs):
    points, cells, threads = np.transpose(
        json.loads((runs(4, "shares") / "shares.json").read_text())
    )
    assert points.sum() == cells.sum() == 96 and np.ptp(points) > 16  # as the partitioner has it
    assert np.ptp(cells) <= 8 and (threads == 1).all()


def test_threads_change_nothing():
    problem = small_device(grain_cell())
    one, three = (
        hmm.solve(problem, end=4e-6, steps=4, options=hmm.SolverOptions(threads=n)) for n in (1, 3)
    )
    assert np.array_equal(one.eddy_loss, three.eddy_loss)


LAW = """
from mpi4py import MPI
def field(b):
    if MPI.COMM_WORLD.rank == 1 and b.ndim == 3 and b.shape[1] == 8:
        raise ValueError("on one rank")
    return 400 * b
"""


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ("materials.iron={law='python', file='law.py', function='field'}", 2, "law.py, line 5"),
        ("cells.smc.file=missing.msh", 2, "missing.msh"),
        ("coupling.max_iterations=1", 3, "Gauss point"),
    ],
)
def test_a_failure_ends_all_ranks_with_one_message(tmp_path, change, status, words):
    case = shutil.copytree(SMC, tmp_path / "smc") / "case.toml"
    (case.parent / "law.py").write_text(LAW)
    arguments = ["run", case, "--out", tmp_path / "o", "--quiet", "--set", "time.steps=1", change]
    done = python("-m", "dolfinx_hmm", *arguments, ranks=2)
    assert done.returncode == status
    assert (
        done.stderr.count("error:") == 1 and words in done.stderr and "Traceback" not in done.stderr
    )


ALONE = """
import errno, sys, dolfinx_hmm as hmm
from mpi4py import MPI
from support import STEEL, small_device
from dolfinx_hmm import parallel
from dolfinx_hmm.cli import main
from dolfinx_hmm.macro.solver import MacroProblem
assert parallel.PATIENCE < 60
parallel.PATIENCE = 0.2
record = MacroProblem.record
def failing(self, state, cells):
    if MPI.COMM_WORLD.rank == int(sys.argv[2]) and state.time > 0:
        raise OSError(errno.EIO, "Input/output error", "scratch")
    return record(self, state, cells)
MacroProblem.record = failing
if sys.argv[1] == "command":
    sys.exit(main(["run", "data/version1/case.toml", "--out", sys.argv[3]]))
hmm.solve(small_device(STEEL, comm=MPI.COMM_WORLD), end=1e-6, steps=2, out=sys.argv[3])
"""


@pytest.mark.parametrize(("way", "rank"), [("command", 1), ("script", 0)])
def test_an_error_of_one_rank_ends_those_that_wait_for_it(tmp_path, way, rank):
    done = python("-c", ALONE, way, rank, tmp_path, ranks=2, cwd=ROOT / "tests")
    assert done.returncode == 1 and "scratch cannot be written: Input/output" in done.stderr
    assert hmm.Result.load(tmp_path).summary["status"] == ("running" if rank else "failed")


def test_runs_free_their_communicators_however_they_end():
    done = python(ROOT / "benchmarks/many_runs.py", 12, ranks=2)
    assert done.returncode == 0, done.stderr
    lost = [int(line.split()[-3]) for line in done.stdout.splitlines()]
    assert len(lost) == 4 and set(lost) == {0}
