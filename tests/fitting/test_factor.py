"""The factor on a sheet's conductivity, from tables that were computed with a known one."""

import tomllib
from functools import cache

import numpy as np
import pytest
from references import stored
from support import error, known_steel

import dolfinx_hmm as hmm
from dolfinx_hmm.case.materials import read_materials
from dolfinx_hmm.case.section import Section
from dolfinx_hmm.results.fit import describe_fit, write_fit

SHEET = {"thickness": 0.35e-3, "conductivity": 2e6, "density": 7650}
AMPLITUDES, FREQUENCIES = (0.3, 0.6, 0.9, 1.2), (50, 200, 500)


def losses(material, amplitudes, frequencies, **drive):
    cell = hmm.builtin_cell("laminate", material, dim=3, thickness=0.35e-3, fill_factor=0.9999)
    return hmm.characterize(cell, amplitudes, frequencies, steps=100, **drive).specific_loss.ravel()


@cache
def data(factor, frequencies=FREQUENCIES):
    law, b = known_steel(), np.linspace(0.05, 1.8, 36)
    curve = hmm.BHCurve(b, hmm.MaterialPoints(law, (36, 1)).update(b[:, None], 1e9)[:, 0])
    f, b = np.meshgrid(frequencies, AMPLITUDES, indexing="ij")
    found = stored(
        f"conductivity-factor-{factor:g}-up-to-{max(frequencies)}-hz",
        lambda: {"loss": losses(hmm.Material(law, factor * 2e6, 7650), AMPLITUDES, frequencies)},
    )
    return curve, hmm.LossTable(f.ravel(), b.ravel(), found["loss"])


@pytest.mark.parametrize("true", [1.0, 0.8])
def test_the_table_chooses_the_factor(true):
    fit = hmm.fit_steel(*data(true), **SHEET)
    assert fit.conductivity_factor == true
    assert fit.material.conductivity.max() == pytest.approx(true * 2e6)
    assert f"conductivity_factor of {true:g}," in describe_fit("m", fit)[1]


def test_the_written_steel_predicts_higher_frequencies(tmp_path):
    fit = hmm.fit_steel(*data(0.8), **SHEET)
    write_fit("m", fit, tmp_path / "m.toml", tmp_path / "m.csv")
    keys = tomllib.loads((tmp_path / "m.toml").read_text())["materials"]["m"]
    _, sigma, density = (keys.pop(key) for key in ("law", "conductivity", "density"))
    written = hmm.Material(hmm.Steel.from_parameters(keys), sigma, density)
    steel = hmm.Material(known_steel(), 1.6e6, 7650)
    true = stored("conductivity-factor-0.8-at-3-khz", lambda: {"loss": losses(steel, [0.9], [3e3])})
    assert error(losses(written, [0.9], [3000]), true["loss"]) < 0.015


def test_mains_frequencies_leave_the_conductivity_as_it_is_given():
    mains = data(0.7, (50, 60))
    assert hmm.fit_steel(*mains, **SHEET).conductivity_factor == 1
    fixed = hmm.fit_steel(*mains, **SHEET, conductivity_factor=0.7)
    classical = 1.4e6 * (np.pi * 0.35e-3 * mains[1].frequency * mains[1].b) ** 2 / 6 / 7650
    assert fixed.points["eddy_loss"] == pytest.approx(classical, rel=0.03)


def test_a_warm_built_core_has_its_sheets_factor():
    curve, table = data(0.8)
    built = table.select(table.frequency == 500)
    fit = hmm.fit_steel(
        curve, table, **SHEET, built=built, temperature=120, temperature_coefficient=1e-3
    )
    assert fit.built["build_factor"] == pytest.approx(1, abs=0.01)
    assert fit.material.conductivity.max() == pytest.approx(1.6e6 / 1.1)


def test_both_directions_are_fitted_with_the_steel_that_they_share():
    """The table across has another factor, and an excess loss that sets in later."""
    curve, table = data(1.0)
    slow = table.replace(loss=table.loss * np.where(table.frequency == 50, 0.93, 1))
    fit = hmm.fit_steel(*data(0.8), across=hmm.DataSheet(curve, slow), **SHEET)
    assert fit.conductivity_factor == 0.8 and fit.law.across.smoothing == fit.law.smoothing
    found = losses(fit.material, AMPLITUDES, [50, 500], direction=[0, 1, 0])
    shown = fit.points["modelled_loss"][
        (fit.points["across"] > 0) & (fit.points["frequency"] != 200)
    ]
    assert found == pytest.approx(shown, rel=0.015)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rolling": "x"}, "rolling changes nothing without across"),
        ({"loops_frequency": 0.0}, "loops_frequency changes nothing without loops"),
        ({"temperature": 120}, "temperature = 120 changes nothing"),
        ({"temperature": 120, "temperature_coefficient": 0}, "temperature = 120 changes nothing"),
        ({"temperature_coefficient": 1e-3}, "changes nothing without a temperature"),
    ],
)
def test_a_key_with_no_effect_is_warned_of(keys, words):
    with pytest.warns(hmm.ModelWarning, match=words):
        assert len(hmm.fit_steel(*data(1.0), **SHEET, **keys).warnings) == 1


@pytest.mark.parametrize("key", ["fit_up_to", "fit_from"])
def test_loops_have_no_range_to_fit(key):
    angles = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    loops = [
        hmm.Loop(b * (150 * np.sin(angles) + 30 * np.cos(angles)), b * np.sin(angles))
        for b in AMPLITUDES
    ]
    with pytest.warns(hmm.ModelWarning) as caught:
        assert hmm.fit_steel(loops=loops, **SHEET, **{key: 1}).conductivity_factor == 1
    assert f"{key} changes nothing without losses" in str(caught[0].message)


def test_a_temperature_for_one_direction_only_is_warned_of():
    curve, table = data(0.7, (50, 60))
    hot = table.replace(temperature=120)
    with pytest.warns(hmm.ModelWarning, match="one direction only"):
        hmm.fit_steel(curve, hot, across=hmm.DataSheet(curve, table), temperature=120, **SHEET)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ('rolling = "x"', "rolling changes nothing"),
        ("temperature = 100", "temperature = 100 changes nothing"),
        ("across = { b = [1, 2], h = [200, 900], radii = [], smoothing = 30 }", "one smoothing"),
    ],
)
def test_parameters_with_no_effect_are_warned_of(tmp_path, more, words):
    law = '[materials.other]\nlaw = "powder"\nb = [1, 2]\nh = [100, 900]\nradii = []\n'
    with pytest.warns(hmm.ModelWarning, match=words):
        read_materials(Section(tomllib.loads(law + more), tmp_path))
