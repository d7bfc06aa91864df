"""The iterative solver. Most of this needs hypre, which the DOLFINx wheel lacks."""

import os
from contextlib import ExitStack

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from machines import cage_motor, magnet_motor
from support import (
    DATA_SHEET_STEEL,
    IRON,
    NO_FIELDS,
    coil_on_core,
    disagreement,
    error,
    limb,
    python,
    sheet_cell,
    small_device,
    stack_block,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.fem.auxiliary import edge_maps, interpolations
from dolfinx_hmm.linalg import multigrid
from dolfinx_hmm.macro import solver_choice
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.march import memory

# CI asks for conda-forge's DOLFINx. Then these tests fail with no hypre, and are not skipped.
needs_hypre = pytest.mark.skipif(
    not multigrid.has_hypre() and os.environ.get("DOLFINX_FROM") != "conda",
    reason="This PETSc has no hypre.",
)
ITERATIVE = hmm.SolverOptions(linear_solver="iterative")
RUN = {"end": 0.006, "steps": 4, "store": NO_FIELDS}


def test_the_maps_give_gradients_with_no_curl_and_hold_linear_fields():
    device = DiscreteDevice(coil_on_core(), ExitStack())
    held, gradients = device.constraints, device.loads.gradients
    assert held.has_bubbles
    slopes = np.random.default_rng(0).normal(size=(3, 3))
    field = dolfinx.fem.Function(held.electric_space.space)
    field.interpolate(lambda x: slopes @ x)
    parts = zip(
        interpolations(gradients, bubbles=True), slopes @ gradients.positions.T, strict=True
    )
    assert error(held.electric[0][1] @ sum(p @ u for p, u in parts), field.x.array) < 1e-12

    gradient = edge_maps(gradients, held.unknowns, held.fixed).gradient
    nodal, x = gradient.createVecs()
    nodal.setRandom()
    gradient.mult(nodal, x)
    assert nodal.size == gradients.nodes.total + held.bubbles
    assert not x.array[held.fixed].any() and x.array.std() > 0.1
    assert abs(device.flux(x.array)).max() < 1e-12 * abs(device.term.curl).max()


def on_a_voltage():
    return limb(sheet_cell(dim=3), {2: hmm.VoltageCoil(200, 20, hmm.Sine(50), resistance=0.2)})


def turning():
    return magnet_motor(hmm.ThreePhaseCurrent(list("abc"), 10, lead=20), rpm=2e3, iron=IRON)


DEVICES = {
    "bubbles": ("AMS", coil_on_core),
    "hexahedra": ("AMS", lambda: coil_on_core(simplices=False)),
    "hysteresis": ("AMS", lambda: coil_on_core(DATA_SHEET_STEEL)),
    "in_plane": ("AMS", lambda: stack_block(IRON, [0, 0, 500], hmm.Sine(50), None, "in_plane")),
    "voltage": ("BoomerAMG", on_a_voltage),
    "floating": ("BoomerAMG", lambda: small_device(hmm.Region(IRON, net_current="zero"))),
    "magnets": ("BoomerAMG", turning),
    "cage": ("BoomerAMG", lambda: cage_motor(-5, 2, outer=hmm.Open(), degree=2)),
}


@needs_hypre
@pytest.mark.parametrize("strategy", [hmm.Monolithic(), hmm.WaveformRelaxation(tolerance=1e-6)])
@pytest.mark.parametrize("name", DEVICES)
def test_multigrid_agrees_with_the_direct_solver(name, strategy):
    (solver, make), run = DEVICES[name], RUN | ({"end": 4e-6} if name == "floating" else {})
    direct = hmm.solve(make(), strategy, **run)
    found = hmm.solve(make(), strategy, options=ITERATIVE, **run)
    assert (direct.summary["linear_solver"], found.summary["linear_solver"]) == ("direct", solver)
    assert disagreement(found, direct) < 1e-5
    assert found.summary["errors"] == pytest.approx(direct.summary["errors"], rel=0.1, abs=1e-4)


@needs_hypre
def test_a_steady_state_is_found_as_quickly():
    run = {"period": 0.02, "steps": 16, "store": NO_FIELDS}
    direct, found = (hmm.solve(coil_on_core(), options=o, **run) for o in (None, ITERATIVE))
    assert error(found.current_3, direct.current_3) < 2e-3
    assert found.summary["periods"] <= direct.summary["periods"] + 1


@needs_hypre
def test_a_krylov_method_of_the_users_gets_the_maps():
    options = hmm.SolverOptions(linear_solver="iterative", petsc_options={"ksp_type": "fcg"})
    found = hmm.solve(coil_on_core(), options=options, **RUN)
    assert disagreement(found, hmm.solve(coil_on_core(), **RUN)) < 1e-5


@needs_hypre
def test_it_is_chosen_if_no_factor_fits_and_may_take_over_a_run(monkeypatch, tmp_path, capsys):
    class Stopping(hmm.Monolithic):
        def advance(self, macro, cells, times, log):
            if len(times) == 2:
                raise KeyboardInterrupt
            return super().advance(macro, cells, times, log)

    with pytest.raises(KeyboardInterrupt):
        hmm.solve(coil_on_core(), Stopping(), out=tmp_path, checkpoint_interval=0, **RUN)
    direct = hmm.solve(coil_on_core(), **RUN)
    monkeypatch.setattr(solver_choice, "memory_limit", lambda: 1e4)
    found = hmm.solve(coil_on_core(), out=tmp_path, resume=True, progress=True, **RUN)
    assert "AMS, since a factor would not fit" in capsys.readouterr().err
    assert found.summary["linear_solver"] == "AMS" and disagreement(found, direct) < 1e-5


@needs_hypre
def test_an_iteration_that_fails_is_no_result(monkeypatch):
    monkeypatch.setattr(multigrid, "MOST_CYCLES", 2)
    with pytest.raises(hmm.ConvergenceError, match="iterative solver did not converge"):
        hmm.solve(coil_on_core(), hmm.Monolithic(max_halvings=0), options=ITERATIVE, **RUN)


ON_RANKS = """
import sys; sys.path.insert(0, "tests")
from support import *
options = hmm.SolverOptions(linear_solver="iterative")
hmm.solve(coil_on_core(comm=MPI.COMM_WORLD), options=options, end=0.006, steps=4, out=sys.argv[1])
"""


@needs_hypre
@pytest.mark.parametrize("ranks", [2, 4])
def test_ams_on_several_ranks(tmp_path, ranks):
    done = python("-c", ON_RANKS, tmp_path, ranks=ranks)
    assert done.returncode == 0, done.stderr[-3000:]
    found = hmm.Result.load(tmp_path)
    assert found.summary["ranks"] == ranks
    assert disagreement(found, hmm.solve(coil_on_core(comm=MPI.COMM_SELF), **RUN)) < 1e-5


def test_with_no_hypre_the_refusals_name_the_way_out(monkeypatch):
    for module in (solver_choice, memory):
        monkeypatch.setattr(module, "has_hypre", lambda: False)
    with pytest.raises(hmm.InputError, match="needs hypre, which this PETSc lacks"):
        hmm.solve(coil_on_core(), options=ITERATIVE, **RUN)
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e10)
    monkeypatch.setattr(memory, "solver_bytes", lambda _, solver: 1e11 * (solver == "direct"))
    with pytest.raises(hmm.InputError, match=r"the device's factor.* PETSc has hypre"):
        hmm.solve(coil_on_core(), **RUN)
    with pytest.raises(hmm.InputError, match="either linear_solver or a pc_type"):
        hmm.SolverOptions(linear_solver="iterative", petsc_options={"pc_type": "gamg"})
