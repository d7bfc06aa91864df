"""Stored fields, the rebuilt fine-scale field, and every view."""

import numpy as np
import pytest
import pyvista as pv
from PIL import Image
from references import stored
from support import IRON, error, grain_cell, sheet_cell, small_device, stack_block

import dolfinx_hmm as hmm
from dolfinx_hmm.cli import main
from dolfinx_hmm.cli.arguments import VIEWS
from dolfinx_hmm.examples.smc.geometry import smc_cell, smc_device, smc_problem
from dolfinx_hmm.plot import views


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    store = hmm.Store(every=2, cells="all", probes={"p": [1e-4, 1e-4]})
    hmm.solve(
        small_device(grain_cell()),
        hmm.WaveformRelaxation(),
        end=4e-6,
        steps=5,
        store=store,
        out=folder,
    )
    return folder


def colours(path):
    return len(
        np.unique(np.asarray(Image.open(path).convert("RGB")).reshape(-1, 3) // 8 @ [1, 32, 1024])
    )


@pytest.mark.parametrize("view", VIEWS)
def test_every_view_draws_from_a_saved_result(saved, view):
    assert set(VIEWS) == set(views.VIEWS)
    line = ["--start", "0", "1.1e-4", "--end", "8e-4", "1.1e-4"] if view == "line" else []
    assert main(["plot", str(saved), "--view", view, *line]) == 0
    (file,) = (saved / "pictures").glob(f"{view}.*")
    assert colours(file) > (20 if view == "loops" else 40)
    assert getattr(Image.open(file), "n_frames", 1) == (3 if view == "animation" else 1)


def test_views_in_3d_from_memory(tmp_path):
    problem = stack_block(
        sheet_cell(dim=3), [900, 0, 1e5], hmm.Sine(400), [np.linspace(0, 4e-3, 3)] * 3
    )
    result = hmm.solve(problem, end=5e-4, steps=2)
    for view, options in (("two_scale", {}), ("device", {"normal": "y"}), ("rebuilt", {})):
        result.plot(view, tmp_path / "view.png", field="j", **options)
        assert colours(tmp_path / "view.png") > 40


def test_the_series_opens_in_vtk_and_integrates_to_the_quantities(saved):
    result, reader = hmm.Result.load(saved), pv.get_reader(saved / "device.pvd")
    assert reader.time_values == list(result.time[[2, 4, 5]])
    reader.set_active_time_value(result.time[4])
    grid = reader.read()[0]
    areas = grid.compute_cell_sizes()["Area"]
    assert grid["loss_density"] @ areas == pytest.approx(result.eddy_loss[4], rel=1e-5)
    source = 1.5e10 * np.sin(2 * np.pi * 5e4 * result.time[4])
    assert error(grid["j"][grid["region"] == 2, 2], source) < 1e-6

    element = grid.find_closest_cell([2e-4, 1.7e-4, 0])
    cell = result.cell(grid.cell_centers().points[element], result.time[4])
    shares = cell.compute_cell_sizes()["Area"] / 50e-6**2
    for name in ("b", "loss_density"):
        assert error(shares @ cell[name], grid[name][element]) < 1e-5
    assert abs(shares @ cell["j"][:, 2]) < 1e-6 * abs(cell["j"]).max()


def test_the_user_chooses_steps_and_cells():
    store = hmm.Store(steps=[1], cells=[[0, 0], [5e-4, 5e-4]])
    kept = hmm.solve(small_device(grain_cell()), end=1e-6, steps=2, store=store).summary["fields"]
    assert kept["steps"] == [1] and [cell["region"] for cell in kept["cells"]] == [3, 4]


def test_rebuilt_field_matches_the_fine_scale_solver():
    cell = hmm.Cell(smc_cell(2.5e-6), None, {1: IRON, 2: hmm.AIR})

    def solve(mesh, core):
        store = hmm.Store(steps=[2], cells="all")
        return hmm.solve(smc_problem(mesh, core), end=1e-6, steps=2, store=store)

    def along_a_line(result):
        """Means over two elements' length, since each mesh has its own staircase."""
        values = result.rebuild(np.linspace([1.2e-4, 1e-6], [2.3e-4, 4.5e-4], 2000))
        return {name: values[name].reshape(-1, 20, 3).mean(axis=1) for name in "bj"}

    fine = stored(
        "resolved-grains-along-a-line",
        lambda: along_a_line(solve(smc_device(grains=10, grain_elements=20), IRON)),
    )
    result = solve(smc_device(10), cell)
    for name, ours in along_a_line(result).items():
        assert np.abs(ours - fine[name]).mean() < 0.04 * np.abs(fine[name]).mean()
    assert np.isnan(result.rebuild([[1.0, 1.0]])["b"]).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--view", "line"], "needs its start"),
        (["--view", "curves", "--field", "b"], "no option 'field'"),
        (["--time", "3"], "time must be at most"),
        (["--out", "a.pdf"], "ends in .png"),
        (["--show"], "no display"),
    ],
)
def test_mistakes(saved, capsys, monkeypatch, arguments, words):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    assert main(["plot", str(saved), *arguments]) == 2
    assert words in capsys.readouterr().err
