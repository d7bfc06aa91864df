"""`dolfinx-hmm cell`, and laws in case files."""

import numpy as np
import pytest
from support import BRAUER, FILL, HYSTERETIC, SHEET, error, sheet_cell, sheet_permeability

import dolfinx_hmm as hmm
from dolfinx_hmm.case.materials import read_materials
from dolfinx_hmm.case.section import Section
from dolfinx_hmm.cli import main

CASE = """
[materials.steel]
law = "linear"
relative_permeability = 2000
conductivity = 2e6

[cells.sheets]
shape = "laminate"
dim = 3
material = "steel"
unit = "mm"
thickness = 0.5
fill_factor = 0.95
"""


def run_cell(folder, *arguments):
    (folder / "case.toml").write_text(CASE)
    words = ["cell", str(folder / "case.toml"), "--out", str(folder / "out"), *map(str, arguments)]
    assert main(words) == 0
    return np.genfromtxt(folder / "out/losses.csv", delimiter=",", names=True)


@pytest.mark.parametrize("rotating", [False, True])
def test_linear_sheets_against_the_closed_form(tmp_path, rotating):
    table = run_cell(
        tmp_path, "--frequency", 100, 2000, "--amplitude", 0.5, 1, *["--rotating"] * rotating
    )
    mu = sheet_permeability(table["frequency"])
    assert error((table["mu_real"] - 1j * table["mu_imag"]) * hmm.MU0 / mu, 1) < 0.01
    exact = (1 + rotating) * np.pi * table["frequency"] * (1 / mu).imag * table["amplitude"] ** 2
    assert error(table["eddy_loss"] / exact, 1) < 0.01
    sigma = np.loadtxt(tmp_path / "out/conductivity.csv", delimiter=",", skiprows=1)
    assert error(sigma, np.diag([1.9e6, 1.9e6, 0])) < 1e-12
    loops = np.genfromtxt(tmp_path / "out/loops.csv", delimiter=",", names=True)
    assert len(loops) == 800 and loops["b_x"].max() == pytest.approx(1)
    assert (tmp_path / "out/loops.png").exists() and (tmp_path / "out/losses.png").exists()


def test_a_given_waveform(tmp_path):
    """A slow triangle loses σ d² (∂t b)² / 12 in the sheet."""
    (tmp_path / "b.csv").write_text("t,b\n0,0\n1,3\n3,-3\n4,0\n")
    table = run_cell(tmp_path, "--frequency", 2, "--waveform", tmp_path / "b.csv", "--steps", 800)
    assert table["eddy_loss"] == pytest.approx(2e6 * SHEET**2 / 12 * 8**2 / FILL, rel=0.02)


def test_losses_are_separated_and_add_up_to_the_loop():
    cell = sheet_cell(hmm.Material(HYSTERETIC["energy_based"], 2e6), layers=12)
    found = hmm.characterize(cell, [1.0], [1, 50])
    area = np.sum(found.h * (np.roll(found.b, -1, 2) - np.roll(found.b, 1, 2)) / 2, axis=(2, 3))
    hertz = found.frequencies[:, None]
    assert error((found.eddy_loss + found.hysteresis_loss) / hertz / area, 1) < 0.01
    assert error(found.hysteresis_loss[1] / 50, found.hysteresis_loss[0]) < 0.02
    assert found.eddy_loss[1] / found.eddy_loss[0] == pytest.approx(2500, rel=0.02)


LAWS = """
import numpy as np, ufl
import dolfinx_hmm as hmm

def nu(b2, alpha=388): return alpha + 0.3774 * np.exp(2.97 * b2)
def slope(b2): return 2.97 * 0.3774 * np.exp(2.97 * b2)
def field(b, alpha): return nu(np.sum(b * b, axis=-1, keepdims=True), alpha) * b
def energy(b): return 194 * ufl.dot(b, b) + 0.3774 / 5.94 * ufl.exp(2.97 * ufl.dot(b, b))
ready = hmm.Reluctivity(nu)
"""
PYTHON = {"law": "python", "file": "laws.py"}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (PYTHON | {"function": "field", "parameters": {"alpha": 388}}, BRAUER),
        (PYTHON | {"function": "nu", "form": "reluctivity", "slope": "slope"}, BRAUER),
        (PYTHON | {"function": "energy", "form": "energy"}, BRAUER),
        (PYTHON | {"function": "ready"}, BRAUER),
        ({"law": "table", "file": "bh.csv", "columns": ["B", "H"]}, BRAUER),
        ({"law": "brauer", "file": "bh.csv"}, BRAUER),
        (
            {"law": "frohlich_kennelly", "relative_permeability": 900, "saturation": 2},
            hmm.FrohlichKennelly(900, 2),
        ),
        (
            {
                "law": "energy_based",
                "saturations": [0.11, 0.8, 0.31],
                "pinning": [0, 16, 47],
                "scale": 65,
            },
            HYSTERETIC["energy_based"],
        ),
        (
            {
                "law": "jiles_atherton",
                "saturation": 1145220,
                "a": 59.5,
                "k": 99.2,
                "c": 0.54,
                "alpha": 1.3e-4,
            },
            HYSTERETIC["jiles_atherton"],
        ),
    ],
)
def test_laws_in_a_case(tmp_path, keys, expected):
    (tmp_path / "laws.py").write_text(LAWS)
    b = np.linspace(0.1, 1.8, 18)[:, None]
    np.savetxt(tmp_path / "bh.csv", np.hstack([b, BRAUER.field(b)]))
    law = read_materials(Section({"materials": {"m": keys}}, tmp_path / "case.toml"))["m"].law
    ours, theirs = (hmm.MaterialPoints(one, b.shape).update(b) for one in (law, expected))
    assert error(ours / theirs, 1) < 1e-6


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("x = 1\ndef field(b:\n", "laws.py, line 2: SyntaxError"),
        ("x = 1\nimport no_such_module\n", "laws.py, line 2: ModuleNotFoundError"),
        ("def feld(b): return b\n", "defines no 'field'. Did you mean 'feld'"),
    ],
)
def test_mistakes_in_a_python_file(tmp_path, source, words):
    (tmp_path / "laws.py").write_text(source)
    with pytest.raises(hmm.InputError, match=rf"\[materials.m\]: .*{words}"):
        read_materials(
            Section({"materials": {"m": PYTHON | {"function": "field"}}}, tmp_path / "case.toml")
        )
