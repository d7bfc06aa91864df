"""`petsc_options` mean what they mean to PETSc."""

from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
import scipy.sparse as sp
from petsc4py import PETSc
from support import IRON, STEEL, disagreement, grain_cell, python, small_device, stack_block

import dolfinx_hmm as hmm
from dolfinx_hmm.linalg.sparse import Goal, SparseSystem

MATRIX = sp.coo_array(sp.diags([-1, 2.01, -1], [-1, 0, 1], shape=(60, 60)))
RHS = np.sin(np.arange(60.0) ** 2)
LU = {"ksp_type": "preonly", "pc_type": "lu"}
GOOD = [
    LU,
    LU | {"pc_factor_mat_solver_type": "mumps", "ksp_error_if_not_converged": True},
    {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_24": 1},
    {"pc_type": "lu", "pc_factor_mat_ordering_type": "rcm"},
    {"ksp_type": "gmres"},
    {"-ksp_type": "gmres", "-pc_type": "bjacobi", "-sub_pc_type": "lu", "ksp_gmres_restart": 60},
    {"ksp_type": "bcgs", "pc_type": "jacobi", "ksp_monitor": False, "pc_jacobi_abs": None},
    {"pc_type": "gamg", "mg_levels_ksp_max_it": 3, "pc_gamg_coarse_eq_limit": 10},
]


def system(options, comm=MPI.COMM_SELF):
    share = np.array_split(np.arange(60), comm.size)[comm.rank]
    mine = np.isin(MATRIX.row, share)
    made = SparseSystem(comm, MATRIX.row[mine], MATRIX.col[mine], len(share), petsc_options=options)

    def error(shift=0.0):
        made.set_values((MATRIX.data + shift * (MATRIX.row == MATRIX.col))[mine])
        exact = np.linalg.solve(MATRIX.toarray() + shift * np.eye(60), RHS)
        return (
            np.abs(made.solve(RHS[share], Goal(1e-10)) - exact[share]).max() / np.abs(exact).max()
        )

    return error


@pytest.mark.parametrize("options", GOOD)
def test_each_solve_is_of_the_present_matrix(options):
    error = system(options)
    assert max(error(shift) for shift in (0, 1, 0.01)) < 1e-7
    assert not [key for key in PETSc.Options().getAll() if key.startswith("dolfinx_hmm")]


def test_the_same_options_work_on_two_ranks():
    script = (
        "import dolfinx_hmm; from test_petsc_options import *\n"
        "for options in GOOD:\n"
        "    error = system(options, MPI.COMM_WORLD)\n"
        "    assert max(error(0), error(1)) < 1e-7, options"
    )
    paths = f"import sys; sys.path += [{__file__!r}.rsplit('/', n)[0] for n in (1, 2)]\n"
    done = python("-c", paths + script, ranks=2)
    assert done.returncode == 0 and "petsc_options" not in done.stderr, done.stderr


@pytest.mark.parametrize("more", [{}, {"ksp_error_if_not_converged": None}])
def test_the_limit_on_iterations_holds_and_a_failure_leaves_the_solver_usable(more):
    error = system({"pc_type": "jacobi", "ksp_max_it": 7} | more)
    with pytest.raises(hmm.ConvergenceError, match="after 7 iterations"):
        error()
    assert error(1e3) < 1e-7


@pytest.mark.parametrize("key", ["ksp_rtol", "ksp_atol"])
def test_tolerances_hold(key):
    assert 1e-6 < system({"pc_type": "jacobi", key: 1e-2})(1) < 1e-1


@pytest.mark.parametrize("options", [{"ksp_atol": 1e3}, {"ksp_type": "preonly"}])
def test_a_solve_that_solves_nothing_is_no_convergence(options):
    with pytest.raises(hmm.ConvergenceError, match="of its residual left"):
        system({"pc_type": "jacobi"} | options)()


@pytest.mark.parametrize("on", [None, True, ""])
def test_a_monitor_prints(capfd, on):
    system({"ksp_type": "cg", "ksp_monitor": on})()
    assert "KSP Residual norm" in capfd.readouterr().out


def test_a_misspelt_key_is_named():
    with pytest.warns(hmm.ModelWarning, match="did not use 'ksp_tpye'. Did you mean 'ksp_type'"):
        system({"ksp_tpye": "gmres"})()


@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "no_such"},
        {"pc_factor_mat_solver_type": "no_such"},
        {"ksp_rtol": "small"},
        {"ksp_type": None},
        {"ksp": {"type": "cg"}},
        {"ksp_type cg": None},
    ],
)
def test_bad_options_are_refused_before_any_solve(options):
    with pytest.raises(hmm.InputError, match="petsc_options"):
        system(options)


@cache
def solved(kind, **petsc_options):
    options = hmm.SolverOptions(petsc_options=petsc_options)
    if kind == "edges":
        block = stack_block(STEEL, [900, 0, 0], hmm.Sine(400), [np.linspace(0, 4e-3, 4)] * 3)
        return hmm.solve(block, end=5e-4, steps=3, options=options)
    problem = small_device((IRON, grain_cell()))
    return hmm.solve(problem, hmm.WaveformRelaxation(), end=4e-6, steps=4, options=options)


@pytest.mark.parametrize("kind", ["relaxation", "edges"])
@pytest.mark.parametrize("options", [LU, {"ksp_type": "gmres"}, {"pc_type": "gamg"}])
def test_a_run_does_not_depend_on_its_linear_solver(kind, options):
    assert disagreement(solved(kind, **options), solved(kind)) < 1e-4
