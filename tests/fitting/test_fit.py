"""Fitting a steel, to data that a known one has generated."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from references import stored
from support import DATA_SHEET_STEEL, box_cell_mesh, cell_of, error, known_steel, python

import dolfinx_hmm as hmm
from dolfinx_hmm.cli import main

SHEET = {"thickness": 0.35e-3, "conductivity": 2e6, "density": 7650}
AMPLITUDES, FREQUENCIES = np.array([0.3, 0.5, 0.7, 0.9, 1.1, 1.3, 1.5]), np.array([50, 200, 1000])
LOW = {"fit_up_to": 200}


def lone_sheet(material):
    return hmm.builtin_cell("laminate", material, thickness=0.35e-3, fill_factor=0.9999)


def slow_h(law, path):
    points = hmm.MaterialPoints(law, (1, 1))
    return np.array(
        [(points.update(np.array([[b]]), dt=1e9)[0, 0], points.commit())[0] for b in path]
    )


def first_curve(law):
    b = np.linspace(0.05, 1.8, 36)
    return hmm.BHCurve(b, slow_h(law, b))


def table_of(cell, amplitudes=AMPLITUDES, frequencies=FREQUENCIES):
    losses = hmm.characterize(cell, amplitudes, frequencies).specific_loss
    f, b = np.meshgrid(frequencies, amplitudes, indexing="ij")
    return hmm.LossTable(f.ravel(), b.ravel(), losses.ravel())


@cache
def data_sheet(scale=1.0):
    law = known_steel(scale)

    def measure():
        table = table_of(lone_sheet(hmm.Material(law, 2e6, 7650)))
        return {"frequency": table.frequency, "b": table.b, "loss": table.loss}

    return first_curve(law), hmm.LossTable(**stored(f"known-steel-times-{scale:g}", measure))


def loops_of(law):
    loops = []
    for peak in AMPLITUDES:
        b = peak * np.sin(np.linspace(0, 4 * np.pi, 401)[1:])
        loops.append(hmm.Loop(slow_h(law, b)[200:], b[200:]))
    return loops


def test_the_fit_recovers_a_known_steel(no_cached_fits):
    curve, table = data_sheet()
    fit = hmm.fit_steel(curve, table, **SHEET, **LOW)
    assert fit.points["fitted"].sum() == 14 and abs(fit.errors).max() < 0.01
    # Between the table's points, and kind by kind.
    known, found = (
        hmm.characterize(lone_sheet(material), [0.8, 1.4], [100, 2000])
        for material in (DATA_SHEET_STEEL, fit.material)
    )
    assert abs(found.total_loss / known.total_loss - 1).max() < 0.01
    assert error(found.excess_loss, known.excess_loss) < 0.05
    assert error(found.hysteresis_loss, known.hysteresis_loss) < 0.05
    assert abs(slow_h(fit.law, curve.b[1:])[9:] / curve.h[10:] - 1).max() < 0.03

    (kept,) = Path(no_cached_fits).rglob("*.json")
    written = kept.stat().st_mtime_ns
    assert hmm.fit_steel(curve, table, **SHEET, **LOW).law.parameters() == fit.law.parameters()
    assert kept.stat().st_mtime_ns == written


def test_loops_alone_give_the_hysteresis_loss():
    loops = loops_of(known_steel())
    fit = hmm.fit_steel(loops=loops, **SHEET)
    for measured, modelled in zip(loops, loops_of(fit.law), strict=True):
        assert error(*(np.trapezoid(loop.h, loop.b) for loop in (modelled, measured))) < 0.03
        assert error(modelled.h.max(), measured.h.max()) < 0.03


def test_data_of_two_directions_give_an_orthotropic_steel():
    across = hmm.DataSheet(*data_sheet(2.0))
    fit = hmm.fit_steel(*data_sheet(), across=across, rolling="y", **SHEET, **LOW)
    cell = hmm.builtin_cell("laminate", fit.material, dim=3, thickness=0.35e-3, fill_factor=0.9999)
    for direction, scale in (([0, 1, 0], 1.0), ([1, 0, 0], 2.0)):
        found = hmm.characterize(cell, [1.1], [50], direction=direction).specific_loss
        assert error(found, data_sheet(scale)[1].loss[4]) < 0.015


def test_a_composite_is_fitted_through_its_cell():
    edges = np.array([0, 0.002, 0.2, 0.5, 0.8, 0.998, 1]) * 2e-4
    mesh = box_cell_mesh(2, lambda x: (abs(x - 0.5) < 1 / 3).all(axis=1), n=6)
    mesh.points[:] = edges[np.rint(mesh.points * 6e4).astype(int)]
    cell, b = cell_of(mesh, DATA_SHEET_STEEL), np.array([0.2, 0.5, 0.8, 1.1, 1.4, 1.6])
    curve = hmm.BHCurve(b, hmm.characterize(cell, b, [1e-3]).h[0, :, :, 0].max(axis=1))
    table = table_of(cell, [0.4, 0.8, 1.2], [100, 1000])
    fit = hmm.fit_steel(curve, table, cell=cell, conductivity=2e6, density=7650 * 0.996**2)
    again = table_of(cell_of(mesh, fit.material), [0.4, 0.8, 1.2], [100, 1000])
    assert abs(again.loss / table.loss - 1).max() < 0.02
    assert fit.material.density == pytest.approx(7650)
    # A checkpoint holds one law for each digest, and other grains have another law.
    larger = cell_of(replace(mesh, points=1.2 * mesh.points), DATA_SHEET_STEEL)
    other = hmm.fit_steel(curve, table, cell=larger, conductivity=2e6, density=7650 * 0.996**2)
    assert other.law.parameters() != fit.law.parameters()
    assert other.material.data != fit.material.data


def test_doubtful_data_are_warned_of():
    curve, table = data_sheet()
    with pytest.warns(hmm.ModelWarning, match="50 Hz alone"):
        fit = hmm.fit_steel(curve, hmm.LossTable([50] * 7, AMPLITUDES, table.loss[:7]), **SHEET)
    assert not fit.points["excess_loss"].any()
    with pytest.warns(hmm.ModelWarning, match="check the thickness"):
        few = hmm.LossTable(table.frequency[::4], table.b[::4], table.loss[::4])
        hmm.fit_steel(curve, few, **SHEET | {"thickness": 1e-3})


CASE = """
[materials.m]
law = "steel"
file = "curve.csv"
losses = "losses.csv"
thickness = 0.35e-3
conductivity = 2e6
density = 7650
fit_up_to = 200
"""
CELL = (
    '\n[cells.c]\nshape = "laminate"\nmaterial = "m"\nthickness = 0.35e-3\nfill_factor = 0.9999\n'
)


def test_the_command_writes_parameters_that_a_case_can_use(tmp_path, no_cached_fits):
    curve, table = data_sheet()
    save = {"delimiter": ",", "comments": ""}
    np.savetxt(tmp_path / "curve.csv", np.c_[curve.h, curve.b], header="H (A/m),B (T)", **save)
    rows = np.c_[table.frequency, table.b, table.loss]
    np.savetxt(tmp_path / "losses.csv", rows, header="f (Hz),B (T),P (W/kg)", **save)
    (tmp_path / "case.toml").write_text(CASE)
    done = python(
        "-m", "dolfinx_hmm", "fit", tmp_path / "case.toml", "--out", tmp_path / "fit", ranks=2
    )
    assert done.returncode == 0 and (tmp_path / "fit/m.png").exists(), done.stderr

    (tmp_path / "fitted.toml").write_text((tmp_path / "fit/m.toml").read_text() + CELL)
    drive = ["--out", str(tmp_path / "cell"), "--frequency", "200", "--amplitude", "1.1"]
    assert main(["cell", str(tmp_path / "fitted.toml"), *drive]) == 0
    found = np.genfromtxt(tmp_path / "cell/losses.csv", delimiter=",", names=True)
    assert error(found["specific_loss"], table.loss[11]) < 0.01
    assert 0 < found["excess_loss"] < found["total_loss"]


@pytest.mark.parametrize(
    ("key", "message"),
    [('h_unit = "Oe"', "h_unit is for the B-H curve"), ('cell = "c"', "either thickness or cell")],
)
def test_keys_that_would_be_ignored_are_refused(tmp_path, key, message):
    case = hmm.write_example("transformer", tmp_path)
    text = case.read_text()
    old = 'file = "curve.csv"'
    case.write_text(text.replace(old, key if "unit" in key else f"{old}\n{key}"))
    with pytest.raises(hmm.InputError, match=message):
        hmm.read_case(case)


def test_a_cell_has_a_density_only_if_its_iron_has():
    def density(iron, resin):
        steel = hmm.Material(hmm.Linear(1000), 2e6, iron)
        binder = hmm.Material(hmm.Linear(1), density=resin)
        return hmm.builtin_cell("laminate", steel, binder, thickness=1e-4, fill_factor=0.9).density

    assert [density(8000, 1000), density(8000, None)] == pytest.approx([7300, 7200])
    assert density(None, 1000) is None
