"""One cell: its tangent, and what it must not depend on."""

from dataclasses import replace

import numpy as np
import pytest
from support import (
    BRAUER,
    FILL,
    IRON,
    LINEAR_STEEL,
    SHEET,
    box_cell_mesh,
    cell_of,
    cell_solver,
    drive,
    error,
    grain_cell,
    renumbered,
    same_response,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.grids import subdivided, tensor_grid

PATH = [[0.4, 0.1], [1.1, 0.5], [1.7, 0.4], [0.9, -0.6]]


@pytest.mark.parametrize("kind", ["batched", "plain"])
@pytest.mark.parametrize("upscaling", ["power_balance", "average"])
def test_tangent_equals_finite_differences(upscaling, kind):
    solver = cell_solver(grain_cell(upscaling=upscaling), kind=kind)
    effort, b = hmm.Effort(1e-11), np.array([[1.6, 0.5]])
    solver.solve(2e-7, 0.8 * b, effort)
    solver.commit(0.8 * b)
    tangent = solver.solve(4e-7, b, effort).tangent[0]
    ahead, behind = (
        np.array([solver.solve(4e-7, b + step * unit, effort).h[0] for unit in np.eye(2)])
        for step in (1e-5, -1e-5)
    )
    assert error(tangent, (ahead - behind).T / 2e-5) < 1e-6


def test_one_step_into_deep_saturation_does_not_overflow():
    uniform = hmm.Cell(box_cell_mesh(2, lambda x: x[:, 0] > -1), None, {1: hmm.Material(BRAUER)})
    b = np.array([2.4, 1.0])
    assert error(drive(uniform, [b], 1.0)[0][0], BRAUER.field(b)) < 1e-10
    assert np.isfinite(drive(grain_cell(), [[3.0, 0.0]], 2e-7)[0]).all()


def test_linear_sheet_converges_at_second_order_in_space():
    """One backward Euler step from rest has the closed form of the sheet, with 1/Δt for iω."""
    dt, mu = 2e-5, 2000 * hmm.MU0
    x = np.sqrt(2e6 * mu / dt) * SHEET / 2
    exact = 1 / (FILL * mu * np.tanh(x) / x + (1 - FILL) * hmm.MU0)
    errors = []
    for n in (8, 16, 32):
        axes = [np.array([0, SHEET]), subdivided([0, SHEET, SHEET / FILL], [n, 1])]
        mesh = tensor_grid(axes, lambda x: 2 - (x[:, 1] < SHEET), {}, simplices=True)
        errors.append(error(drive(cell_of(mesh, LINEAR_STEEL), [[1, 0]], dt)[0][0, 0], exact))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2], abs=0.05)


@pytest.fixture(scope="module")
def grain():
    mesh = grain_cell().arrays
    return mesh, drive(cell_of(mesh), PATH, 2e-7)


def test_origin_does_not_matter(grain):
    moved = replace(grain[0], points=grain[0].points + np.array([0.02, -0.003]))
    assert same_response(drive(cell_of(moved), PATH, 2e-7), grain[1]) < 1e-8


@pytest.mark.parametrize("scale", [1e-3, 1e6])
def test_length_unit_does_not_matter(grain, scale):
    """σ L² is what counts."""
    scaled = replace(grain[0], points=grain[0].points * scale)
    cell = cell_of(scaled, hmm.Material(BRAUER, 5e6 / scale**2))
    assert same_response(drive(cell, PATH, 2e-7), grain[1]) < 1e-9


def test_numbering_does_not_matter(grain):
    assert same_response(drive(cell_of(renumbered(grain[0], 3)), PATH, 2e-7), grain[1]) < 1e-9


def test_jitter_on_the_faces_is_accepted(grain):
    noise = 1e-11 * 50e-6 * np.random.default_rng(0).uniform(-1, 1, grain[0].points.shape)
    shaken = replace(grain[0], points=grain[0].points + noise)
    assert same_response(drive(cell_of(shaken), PATH, 2e-7), grain[1]) < 1e-8


def test_faces_that_do_not_match_are_refused_with_a_node():
    mesh = box_cell_mesh(2, lambda x: x[:, 0] < 0.5, period=1.0)
    mesh.points[(mesh.points == [0, 0.5]).all(axis=1), 1] = 0.53
    with pytest.raises(hmm.InputError, match=r"along x: the node at \(0, 0.53\) has no partner"):
        cell_of(mesh)


def test_cell_with_a_hole_or_a_bare_group_is_refused():
    mesh = box_cell_mesh(2, lambda x: abs(x - 0.5).max(axis=1) < 0.25)
    with pytest.raises(hmm.InputError, match="group 2 has no material"):
        hmm.Cell(mesh, None, {1: IRON})
    holed = replace(mesh, elements=mesh.elements[1:], tags=mesh.tags[1:])
    with pytest.raises(hmm.InputError, match="does not fill its box"):
        cell_of(holed).model()
