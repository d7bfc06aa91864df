"""Each view shows the values of a closed form, in the right places and with the right words."""

import numpy as np
import pytest
from drawings import Drawings, at
from support import FILL, LINEAR_STEEL, SHEET, error, sheet_cell, stack_block

import dolfinx_hmm as hmm

PITCH, SIGMA, LAYERS = SHEET / FILL, 2e6, 16
SIDE = 6 * PITCH
TIMES = np.linspace(0, 0.8, 5)
H = 500 * (TIMES / 0.8) ** 2
IN_SHEETS, IN_SOLID = 2000 * hmm.MU0 * H, 700 * hmm.MU0 * H
IN_STACK = FILL * IN_SHEETS + (1 - FILL) * hmm.MU0 * H
RATE = np.diff(IN_SHEETS) / 0.2


def block(dim):
    """Two sheets below an insulating solid, in a field along x too slow to be screened."""
    regions = {
        1: sheet_cell(LINEAR_STEEL, dim=dim, layers=LAYERS),
        2: hmm.Material(hmm.Linear(700)),
    }
    problem = stack_block(
        regions,
        [500, 0, 0][:dim],
        lambda t: (t / 0.8) ** 2,
        [np.array([0, SIDE])] * (dim - 1) + [np.linspace(0, SIDE, 4)],
        tag=lambda x: 1 + (x[:, -1] > SIDE / 3),
    )
    store = hmm.Store(steps=[2, 3, 4], cells="all", probes={"p": [SIDE / 2, 0.9 * SIDE, 0][:dim]})
    strategy = hmm.WaveformRelaxation(windows=1)
    return hmm.solve(problem, strategy, end=0.8, steps=4, scheme="backward_euler", store=store)


@pytest.fixture(scope="module")
def result():
    return block(2)


@pytest.fixture
def drawn(monkeypatch):
    return Drawings(monkeypatch)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "view.png"


def both_regions(field):
    """Just below and above the top of the stack."""
    return [at(field, 0.15, 0.3), at(field, 0.85, 0.37)]


@pytest.mark.parametrize(
    ("options", "values", "words"),
    [
        ({}, [IN_STACK[4], IN_SOLID[4]], {"flux density b (T)", "device at t = 0.8 s"}),
        ({"time": 0.6}, [IN_STACK[3], IN_SOLID[3]], {"device at t = 0.6 s", "x (mm)", "y (mm)"}),
        ({"field": "h"}, [500, 500], {"magnetic field h (A/m)"}),
        (
            {"field": "loss_density"},
            [FILL * SIGMA * (SHEET * RATE[-1]) ** 2 / 12, 0],
            {"eddy loss density (W/m³)"},
        ),
    ],
)
def test_the_device(result, drawn, file, options, values, words):
    result.plot("device", file, **options)
    assert error(both_regions(drawn.field(file)), values) < 0.01 and words <= set(drawn.words)


def test_a_slice_in_3d(drawn, file):
    block(3).plot("device", file, normal="y")
    assert error(both_regions(drawn.field(file)), [IN_STACK[4], IN_SOLID[4]]) < 0.01
    assert {"x (mm)", "z (mm)"} <= set(drawn.words)


def test_the_current_grows_from_the_middle_of_a_sheet(result, drawn, file):
    result.plot("cell", file)
    values, edges, _ = drawn.axes[0].patches[0].get_data()
    y = 1e-6 * (edges[1:] + edges[:-1]) / 2
    assert error(values, SIGMA * RATE[-1] * abs(y) * (abs(y) < SHEET / 2)) < 0.01
    assert drawn.axes[0].get_xlabel() == "y, across the sheet (µm)"


def test_both_scales(result, drawn, file):
    result.plot("two_scale", file)
    assert error(both_regions(drawn.field(file)), [IN_STACK[4], IN_SOLID[4]]) < 0.01
    values = drawn.axes[0].patches[0].get_data().values
    assert error(values, [0, *[IN_SHEETS[4]] * LAYERS, 0]) < 0.01


def test_the_rebuilt_field_has_the_sheets_and_their_gaps(result, drawn, file):
    result.plot("rebuilt", file)
    field = drawn.field(file)
    assert error([at(field, 0.5, y) for y in (0.25, 0.75)], IN_SHEETS[4]) < 0.01
    assert np.nanmax(field[:, field.shape[1] // 2]) < 0.01 * IN_SHEETS[4]


def test_a_line_through_both_regions(result, drawn, file):
    result.plot("line", file, start=[SIDE / 2, 0], end=[SIDE / 2, SIDE])
    millimetres, b = drawn.axes[0].lines[0].get_data()
    y = 1e-3 * millimetres
    in_sheet = abs(y % PITCH - PITCH / 2) < SHEET / 2
    expected = np.select([y > SIDE / 3, in_sheet], [IN_SOLID[4], IN_SHEETS[4]], hmm.MU0 * H[4])
    assert np.mean(abs(b - expected) < 0.01 * IN_SHEETS[4]) > 0.998  # Some points lie on faces.
    assert y[-1] == pytest.approx(SIDE) and drawn.axes[0].get_xlabel().endswith("(mm)")


def test_the_frames_of_an_animation_share_one_scale(result, drawn, tmp_path):
    result.plot("animation", file := tmp_path / "view.gif")
    shown = [both_regions(drawn.field(file, frame=k)) for k in range(3)]
    assert error(shown, np.c_[IN_STACK, IN_SOLID][2:]) < 0.02


def test_the_curves(result, drawn, file):
    result.plot("curves", file)
    (_, loss), (time, energy) = (axes.lines[0].get_data() for axes in drawn.axes)
    assert error(loss[1:], FILL * SIGMA * (SHEET * RATE) ** 2 / 12 * SIDE**2 / 3) < 0.01
    assert error(energy, H * (IN_STACK + 2 * IN_SOLID) / 6 * SIDE**2) < 0.01
    assert time == pytest.approx(1e3 * TIMES) and drawn.axes[1].get_xlabel() == "time (ms)"
    assert [axes.get_ylabel() for axes in drawn.axes] == ["loss (W/m)", "magnetic energy (J/m)"]


def test_the_loop_of_a_linear_material_is_its_line(result, drawn, file):
    result.plot("loops", file)
    h, b = drawn.axes[0].lines[0].get_data()
    assert error(h, H) < 1e-6 and error(b, IN_SOLID) < 1e-6


def test_the_convergence_is_that_of_the_summary(result, drawn, file):
    result.plot("convergence", file)
    (window,) = result.summary["wr_windows"]
    lines = {line.get_label(): line.get_ydata() for line in drawn.axes[0].lines}
    for label, key in (("residual in $h_M$", "residual"), ("change of $b_M$", "b")):
        errors = [iteration[key] for iteration in window["errors"]]
        assert lines[label] == pytest.approx(errors, rel=1e-9, abs=1e-16)
