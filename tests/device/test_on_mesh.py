"""A problem keeps what it was given, and can be built again on another mesh."""

from contextlib import ExitStack, closing

from mpi4py import MPI

import numpy as np
import pytest
from machines import GAP, MOVING, cage_motor
from support import IRON, NO_FIELDS, closed_core, error, limb, renumbered, sheet_cell

import dolfinx_hmm as hmm
from dolfinx_hmm.fem.meshes import gather
from dolfinx_hmm.geometry.grids import tensor_grid
from dolfinx_hmm.march.march import march
from dolfinx_hmm.march.progress import Progress
from dolfinx_hmm.march.simulation import Plan, Settings, Simulation
from dolfinx_hmm.results.data import ResultData


def test_a_machine_with_a_gap_and_a_cage_is_built_again():
    problem = cage_motor(0.3)
    given, mesh = problem.given, problem.mesh
    assert GAP in given.tags.values and GAP not in problem.tags
    assert not given.regions[MOVING].solid and MOVING not in problem.regions
    assert list(given.circuit) == ["cage"] and len(problem.sources) == len(given.sources) + 4

    other = renumbered(gather(given.mesh, given.tags, given.facet_tags), seed=1)
    again = problem.on_mesh(*other.distribute(MPI.COMM_SELF)[:3])
    assert problem.given is given and problem.mesh is mesh
    first, second = (hmm.solve(p, end=0.01, steps=5, store=NO_FIELDS) for p in (problem, again))
    assert list(second.quantities) == list(first.quantities)
    for name in ("torque", "ohmic_loss_cage_rings", "eddy_loss", "current_2_1"):
        assert error(second.quantities[name], first.quantities[name]) < 1e-6, name


def test_a_simulation_adopts_a_plan_on_another_mesh():
    coil = {2: hmm.VoltageCoil(200, 20, hmm.Sine(50), resistance=2)}
    coarse, fine = (limb(sheet_cell(dim=3, layers=4), coil, layers=n) for n in (1, 6))
    settings = Settings(hmm.Monolithic(), 0.01, 5)
    with ExitStack() as owner:
        simulation = Simulation(coarse, settings, owner)
        simulation.adopt(Plan(fine, simulation.grid))
        cells = owner.enter_context(closing(simulation.start({})))
        progress = Progress(simulation, cells, settings, ResultData(None))
        for steps in march(progress):
            progress.add(steps)
    currents = progress.rows.table()["current_2"]
    assert error(currents, hmm.solve(fine, end=0.01, steps=5).current_2) < 1e-8


def test_another_mesh_keeps_changed_contents_and_is_checked():
    def square(tag):
        grid = tensor_grid([np.linspace(0, 4e-3, 5)] * 2, lambda x: np.full(len(x), tag), {})
        return grid.distribute(MPI.COMM_SELF)[:3]

    problem = closed_core()
    finer = problem.with_contents({1: IRON}).on_mesh(*square(1))
    assert len(finer.tags) == 16 and finer.regions[1].content is IRON
    assert isinstance(problem.given.regions[1].content, hmm.Cell)
    with pytest.raises(hmm.InputError, match="the mesh has no tag 1"):
        problem.on_mesh(*square(2))
