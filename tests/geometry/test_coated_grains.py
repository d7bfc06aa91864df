"""Grains in thin coatings, and the estimate of a cell mesh's error."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references import stored
from support import (
    FILL,
    LINEAR_STEEL,
    SHEET,
    box_cell_mesh,
    cell_of,
    drive,
    sheet_permeability,
    stack_block,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.cell.accuracy import mesh_error
from dolfinx_hmm.cli import main
from dolfinx_hmm.geometry.cells import voronoi
from dolfinx_hmm.geometry.gmsh_model import write_msh
from dolfinx_hmm.geometry.grids import subdivided, tensor_grid

POWDER, PERIOD = hmm.Material(hmm.Linear(2000), 1e7), 2e-4


def slow_response(cell, formulation=None):
    """The relative permeability and the loss density for b along the first axis."""
    b = np.eye(cell.model(formulation).dim)[:1]
    h, loss, _ = drive(cell, b, 1e-2, formulation=formulation, kind="plain")
    return 1 / (hmm.MU0 * h[0, 0]), loss[0]


def estimate(cell, omega=0.0):
    return mesh_error(cell.model(), np.zeros((1, 3)), omega)


@pytest.mark.parametrize("formulation", ["out_of_plane", "in_plane"])
@pytest.mark.parametrize("share", [1e-3, 3e-2])
@pytest.mark.parametrize("shape", ["rounded_grain", "voronoi"])
def test_the_default_mesh_is_near_a_refined_one_in_2d(shape, share, formulation):
    sizes = {"grains": 4, "coating": share * PERIOD / 2}
    if shape == "rounded_grain":
        sizes = {"size": PERIOD * (1 - share), "radius": PERIOD / 10}
    default, refined = (
        slow_response(
            hmm.builtin_cell(shape, POWDER, period=PERIOD, mesh_size=size, **sizes), formulation
        )
        for size in (None, PERIOD / 70)
    )
    assert default == pytest.approx(refined, rel=0.01)


def test_irregular_grains_in_3d_are_near_their_refined_mesh():
    sizes = {"dim": 3, "period": PERIOD, "grains": 8, "coating": 1e-7}
    cell = hmm.builtin_cell("voronoi", POWDER, **sizes)

    def refine():
        finer = hmm.builtin_cell("voronoi", POWDER, mesh_size=2.5e-5, **sizes)
        return {"response": slow_response(finer)}

    refined = stored("refined-voronoi-in-3d", refine)["response"]
    assert slow_response(cell) == pytest.approx(refined, rel=0.03) and max(estimate(cell)) < 0.02
    assert not cell.effective_conductivity().any()


def test_a_thinly_coated_cube_is_within_its_bounds():
    cell = hmm.builtin_cell(
        "rounded_grain", POWDER, dim=3, period=PERIOD, size=199.7e-6, radius=20e-6
    )
    flat_faces = (159.7 / 200) ** 2 / (0.3 / 200 + 199.7 / 200 / 2000)
    assert flat_faces < slow_response(cell)[0] < flat_faces * (200 / 159.7) ** 2
    assert max(estimate(cell)) < 0.02


def test_a_sharp_cube_has_the_loss_of_a_square_bar():
    cell = hmm.builtin_cell("rounded_grain", POWDER, dim=3, period=PERIOD, size=0.999 * PERIOD)
    mu, loss = slow_response(cell)
    assert mu == pytest.approx(0.999**2 / (1e-3 + 0.999 / 2000), rel=3e-3)
    assert loss == pytest.approx(1e7 * 1e4 * PERIOD**2 * 0.999 * 0.140577 / 4, rel=0.01)


@settings(max_examples=15)
@given(st.integers(2, 12), st.floats(-3.5, -1.2), st.integers(0, 10**6))
def test_any_tessellation_fills_its_cell_with_so_many_grains(grains, exponent, seed):
    coating = PERIOD * 10**exponent / np.sqrt(grains)
    cell = hmm.builtin_cell(
        "voronoi", POWDER, period=PERIOD, grains=grains, coating=coating, seed=seed
    )
    model = cell.model("in_plane")
    assert model.constraints.conductors.reach.tolist() == [1] * grains
    # Hexagons have the least boundary, 1.86 for a unit of area; random ones have about 2.
    assert 1.7 < model.linear_phases[1].fraction / 10**exponent < 2.2


def test_a_tessellation_depends_on_its_seed_alone():
    one, again, other = (
        voronoi(2, period=1, grains=5, coating=1e-3, seed=s).points for s in (1, 1, 2)
    )
    assert np.array_equal(one, again) and not np.array_equal(one, other)


def test_the_pictured_loss_of_smoothed_currents_is_the_cells():
    cell = hmm.builtin_cell(
        "voronoi", POWDER, period=PERIOD, grains=3, coating=1e-6, mesh_size=6e-5
    )
    problem = stack_block(cell, 100, hmm.Sine(1e3), None, "in_plane")
    result = hmm.solve(problem, end=1e-4, steps=1)
    grid = result.cell().compute_cell_sizes()
    assert grid["loss_density"] @ grid["Area"] / PERIOD**2 == pytest.approx(
        result.eddy_loss[-1] / 16e-6, rel=1e-5
    )
    x = np.random.default_rng(0).uniform(0, 4e-3, (20_000, 2))
    rebuilt = result.rebuild(x)["loss_density"]
    assert rebuilt.mean() == pytest.approx(result.eddy_loss[-1] / 16e-6, rel=0.03)


def test_the_estimate_of_the_skin_effect_is_near_the_true_error():
    frequency = 2e3
    exact = (1 / sheet_permeability(frequency)).imag
    axes = [np.array([0, SHEET]), subdivided([0, SHEET, SHEET / FILL], [5, 1])]
    cell = cell_of(tensor_grid(axes, lambda x: 2 - (x[:, 1] < SHEET), {}), LINEAR_STEEL)
    found = (1 / hmm.characterize(cell, [0.1], [frequency]).permeability[0, 0]).imag / hmm.MU0
    assert 0.4 < abs(found / exact - 1) / estimate(cell, 2 * np.pi * frequency).loss < 1.5


CASE = """
mesh.file = "device.msh"
time = { end = 1e-3, steps = 2 }
materials.iron = { law = "linear", relative_permeability = 2000, conductivity = 2e6 }
cells.c = { file = "cell.msh", regions = { 1 = "iron", 2 = "air" } }
regions.1.cell = "c"
boundaries.1 = { type = "tangential_h", h = [1, 0], waveform = { shape = "sine", frequency = 50 } }
boundaries.3.type = "flux_parallel"
"""


def sliver_cube():
    sizes = {"period": PERIOD, "size": 199.7e-6, "radius": 20e-6}
    return hmm.builtin_cell("rounded_grain", POWDER, dim=3, **sizes).as_released().arrays


def narrow_sheet():
    axes = [*[np.array([0, SHEET])] * 2, subdivided([0, SHEET, SHEET / FILL], [12, 1])]
    return tensor_grid(axes, lambda x: 2 - (x[:, 2] < SHEET), {}, simplices=True)


@pytest.mark.parametrize(
    ("mesh", "words"),
    [(sliver_cube, r"6\d% in the permeability"), (narrow_sheet, r"\d\d+% in the loss")],
)
@pytest.mark.filterwarnings("default::dolfinx_hmm.errors.ModelWarning")
def test_check_warns_of_a_poor_cell_mesh(tmp_path, capsys, mesh, words):
    write_msh(mesh(), tmp_path / "cell.msh")
    write_msh(tensor_grid([np.array([0, 0.01])] * 2, lambda x: [1], {}), tmp_path / "device.msh")
    (tmp_path / "case.toml").write_text(CASE)
    assert main(["check", str(tmp_path / "case.toml")]) == 0
    assert re.search(f"its cell's mesh is too coarse.*{words}", capsys.readouterr().err)


def test_a_cell_of_twisted_boxes_is_warned_of():
    mesh = box_cell_mesh(2, lambda x: abs(x - 0.5).max(axis=1) < 0.25, simplices=False)
    mesh.points[6] += 5e-6
    cell = cell_of(mesh, POWDER)
    with pytest.warns(hmm.ModelWarning, match="opposite sides are not parallel"):
        hmm.solve(stack_block(cell, 1, hmm.Sine(50), None, "in_plane"), end=1e-3, steps=1)
    assert mesh_error(cell.model("in_plane"), np.zeros((1, 2)), 0).permeability > 0.05
