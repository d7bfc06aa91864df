"""Every example and demo, small, and the examples in the manual."""

import json
import re
import runpy
import shutil
import sys
import tomllib
import types

import numpy as np
import pytest
from support import ROOT, imbalance, other_warnings

import dolfinx_hmm as hmm
from dolfinx_hmm.examples.catalog import EXAMPLES

RELEASED = json.loads((ROOT / "tests/data/release-0.2/two-steps.json").read_text())
RELEASED_RING = ROOT / "tests/data/release-0.2/ring-core.geo"
RELEASED_STEPS = dict.fromkeys(("composite-core", "pot-core", "ring-core"), 32)
RELEASED_STEPS |= {"ei-core": 40, "inductor": 40, "own-law": 50, "smc-resolved": 50}
RELEASED_LAYERS = {"ei-core": 12, "inductor": 12, "ring-core": 10}
COARSER = {"composite-core": ["cells.grains.mesh_size=12"], "pot-core": ["cells.powder.grains=2"]}


RATIO = 84 / 280
TRANSFORMER_OUTPUT = 3 * 28 * (400 * RATIO / (28 + 0.35 + 4.5 * RATIO**2)) ** 2
"""Of an ideal transformer with the windings' resistances."""


@pytest.mark.parametrize("name", RELEASED)
def test_examples(tmp_path, name):
    path = hmm.write_example(name, tmp_path)
    time = tomllib.loads(path.read_text())["time"]
    end = 2 * time["end"] / (time.get("steps") or RELEASED_STEPS[name])
    short = [f"time={{steps=2, end={end}}}", "mesh.degree=1", *COARSER.get(name, [])]
    if name in RELEASED_LAYERS:
        short.append(f"cells.sheets.layers={RELEASED_LAYERS[name]}")
    if name == "pot-core":
        path.write_text(path.read_text().replace("mesh_size = 14", ""))
    if name == "ring-core":
        shutil.copy(RELEASED_RING, tmp_path / "device.geo")
    result = hmm.run_case(hmm.read_case(path, short))
    assert imbalance(result) < 1e-6 and (name in COARSER or not other_warnings(result))
    found = [result.eddy_loss[-1], result.magnetic_energy[-1]]
    assert found == pytest.approx(RELEASED[name], rel=1e-3)
    if name == "inductor":
        grid = result.device()
        x, y, z = grid.cell_centers().points[np.argmax(grid["loss_density"])]
        assert x < 0.01 and y < 0.006 and z > 0.009, (
            "Fringing flux heats the top sheets at the gap."
        )


def run_small(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, "--small", *map(str, arguments)])
    return runpy.run_path(str(ROOT / f"demos/{name}.py"))


def demo(name, folder, monkeypatch):
    """Its variables, once it has drawn its picture."""
    monkeypatch.chdir(folder)
    names = run_small(name, monkeypatch)
    assert (folder / f"{name}.png").exists()
    return names


@pytest.mark.parametrize(
    ("name", "limit"),
    [("benchmark", 0.03), ("steel", 0.03), ("strategy", 1e-5), ("own_term", 5e-3)],
)
def test_demos_that_compare(tmp_path, monkeypatch, name, limit):
    assert demo(name, tmp_path, monkeypatch)["difference"] < limit


def test_own_cell_demo(tmp_path, monkeypatch):
    names = demo("own_cell", tmp_path, monkeypatch)
    in_ribbon = 1 / 0.8
    assert names["h_M"] == pytest.approx((100 + 20 * in_ribbon**8) * in_ribbon, rel=2e-3)
    assert names["difference"] < 5e-3


def test_heat_demo(tmp_path, monkeypatch):
    names = demo("heat", tmp_path, monkeypatch)
    assert names["difference"] < 0.05 and names["temperature"].x.array.max() > 80
    assert names["rounds"] <= 4


def test_transformer_demo(tmp_path, monkeypatch):
    found = demo("transformer", tmp_path, monkeypatch)["means"]["resistor_power"]
    assert found == pytest.approx(TRANSFORMER_OUTPUT, rel=2e-3)


def test_the_transformer_example_reaches_its_steady_state(tmp_path):
    quick = ["time.steps=32", "cells.sheets.layers=8"]
    result = hmm.run_case(hmm.read_case(hmm.write_example("transformer", tmp_path), quick))
    means = result.summary["means"]
    assert result.summary["periods"] <= 5 and not other_warnings(result)
    # The core's loss draws a little more current through the primary's resistance.
    assert means["resistor_power"] == pytest.approx(TRANSFORMER_OUTPUT, rel=3e-3)
    spent = means["resistor_power"] + means["ohmic_loss"] + means["core_loss"]
    assert abs(result.supply_power[1:].mean() - spent) < 0.03 * means["core_loss"]


@pytest.mark.parametrize(("name", "ohms", "volts"), [("pwm", 2.03, 19.2), ("ferrite", 3.5, 14.4)])
def test_the_chokes_on_a_switched_voltage(tmp_path, name, ohms, volts):
    rough = ["time.tolerance=0.02", "time.steps=10", "cells.sheets.layers=8", "mesh.size_factor=4"]
    quick = rough * (name == "pwm")
    result = hmm.run_case(hmm.read_case(hmm.write_example(f"{name}-choke", tmp_path), quick))
    assert result.current_choke[1:].mean() == pytest.approx(volts / ohms, rel=0.02)
    assert imbalance(result) < 1e-5 and not (
        other_warnings(result) if quick else result.summary["warnings"]
    )


def test_core_demo(tmp_path, monkeypatch):
    """The figure of release 0.2.0, on its mesh. `test_tetrahedra.py` tests these currents."""
    write = hmm.write_example

    def as_released(*arguments, **keywords):
        path = write(*arguments, **keywords)
        shutil.copy(RELEASED_RING, path.with_name("device.geo"))
        return path

    monkeypatch.setattr(hmm, "write_example", as_released)
    assert demo("core_3d", tmp_path, monkeypatch)["share"] == pytest.approx(0.225, abs=0.003)


def test_composite_demo(tmp_path, monkeypatch):
    thin, thick = demo("composite", tmp_path, monkeypatch)["permeabilities"]
    assert 1.7 < thin / thick < 2, "The coating makes nearly all the reluctance."


def test_the_gallery_shows_every_example():
    assert set(re.findall(r"^\| `(.*?)`", (ROOT / "docs/gallery.md").read_text(), re.M)) == set(
        EXAMPLES
    )


@pytest.mark.filterwarnings("ignore::dolfinx_hmm.errors.ModelWarning")
def test_paper(tmp_path, monkeypatch):
    run_small("paper", monkeypatch, "--out", tmp_path)
    report = json.loads((tmp_path / "report.json").read_text())
    table = np.array(report["table_2"]["eddy_loss"])
    assert table[1:6] / table[:5] == pytest.approx(0.11, abs=0.03)
    assert (
        report["multirate"]["50"][-1]
        < report["multirate"]["25"][-1]
        < report["multirate"]["10"][-1]
    )
    assert report["cells"]["18"][1] < report["cells"]["2"][1]
    assert len(list(tmp_path.glob("*.png"))) == 4


def test_hysteresis(tmp_path, monkeypatch):
    run_small("hysteresis", monkeypatch, "--out", tmp_path)
    # The play law loses its coercivity, 40 A/m, over the way that it slips in a period.
    result = hmm.Result.load(tmp_path / "own")
    peak = np.linalg.norm(result.device(0.0129)["b"], axis=1).mean() / 0.96
    expected = 100 * 40 * 4 * (peak - 0.2) * 0.96 * 1e-4
    assert result.hysteresis_loss[-24:].mean() == pytest.approx(expected, rel=0.1)


def test_notebook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    display = types.SimpleNamespace(Image=lambda file: (tmp_path / file).stat())
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    names = {}
    for cell in json.loads((ROOT / "demos/tutorial.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert names["result"].eddy_loss[7] == pytest.approx(4.145, rel=0.01)  # GetDP's
