"""The batched backend against the plain one, and the choice between them."""

import os

import numpy as np
from support import (
    ROOT,
    box_cell_mesh,
    cell_of,
    cell_solver,
    drive,
    error,
    grain_cell,
    python,
    same_response,
    sheet_cell,
)

from dolfinx_hmm.backends.choice import make_backend

PATH = [[0.4, 0.1], [1.1, 0.5], [1.7, 0.4], [0.9, -0.6]]


def test_batched_and_plain_solvers_agree_in_every_lane():
    b = np.random.default_rng(1).uniform(-1.3, 1.3, (11, 2))
    answers = [
        cell_solver(grain_cell(), 11, kind=kind).solve(2e-7, b) for kind in ("batched", "plain")
    ]
    assert error(answers[0].h, answers[1].h) < 1e-8
    assert error(answers[0].tangent, answers[1].tangent) < 1e-6
    both = [drive(grain_cell(), PATH, 2e-7, kind=kind) for kind in ("batched", "plain")]
    assert same_response(*both) < 1e-8


def test_kernels_run_on_a_processor_with_no_avx(tmp_path):
    script = "from support import *; print(*drive(grain_cell(), [[1.1, 0.5]], 2e-7)[0][0])"
    plain_cpu = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    done = python("-c", script, cwd=ROOT / "tests", env=os.environ | plain_cpu)
    h = [float(word) for word in done.stdout.split()]
    assert error(h, drive(grain_cell(), [[1.1, 0.5]], 2e-7)[0][0]) < 1e-9, done.stderr


def test_the_solver_is_chosen_by_size():
    small = sheet_cell(dim=3).model()
    large = cell_of(box_cell_mesh(3, lambda x: abs(x - 0.5).max(axis=1) < 0.3, n=9)).model()
    assert [make_backend(m, n).name for m, n in ((small, 1), (large, 1), (large, 64))] == [
        "batched",
        "plain",
        "batched",
    ]
    assert make_backend(small, 64, "plain").name == "plain"
