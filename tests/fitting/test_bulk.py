"""Ferrites and powders, against the formulas that their tables come from."""

import re
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import NO_FIELDS, error, limb, phasor

import dolfinx_hmm as hmm
from dolfinx_hmm.case.materials import read_materials
from dolfinx_hmm.case.section import Section
from dolfinx_hmm.cli import main
from dolfinx_hmm.fitting.temperature import at_temperature

UNITS = {"loss_unit": "kW/m3", "frequency_unit": "kHz", "b_unit": "T"}
RANGES = {"frequency_range": [25, 200], "b_range": [0.02, 0.2]}
FERRITE = {"relative_permeability": 2200, "saturation": 0.49}
LAWS = {"ferrite": (124.8, 1.3, 2.55), "powder": (44.3, 1.541, 1.988)}
TURNS, SECTION, VOLUME = 10, 0.02 * 0.003, 0.02 * 0.003 * 0.2


def formula(kind, frequency, b):
    k, alpha, beta = LAWS[kind]
    return 1e3 * k * (frequency / 1e3) ** alpha * b**beta


def table(kind="ferrite"):
    return hmm.steinmetz(*LAWS[kind], **UNITS, **RANGES)


def fitted(kind):
    if kind == "ferrite":
        return hmm.fit_ferrite(table(), **FERRITE, conductivity=0.2)
    return hmm.fit_powder(table(kind), relative_permeability=60, saturation=1.0)


def driven(core, frequency, b, strategy=None, offset=0.0, depth=0.003, **options):
    volts = 2 * np.pi * frequency * TURNS * b * 0.02 * depth
    wave = hmm.Offset(hmm.Sine(frequency), offset / volts)
    problem = limb(core, {2: hmm.VoltageCoil(TURNS, volts, wave, resistance=1e-3)}, depth=depth)
    run = {"period": 1 / frequency, "steps": 64, "scheme": "bdf2", "store": NO_FIELDS}
    return hmm.solve(problem, strategy, **run, **options)


@pytest.mark.parametrize(("kind", "mu"), [("ferrite", 2200), ("powder", 60)])
@pytest.mark.parametrize(("frequency", "b"), [(70e3, 0.13), (180e3, 0.025)])
def test_a_plain_region_has_the_makers_loss_and_permeability(kind, mu, frequency, b):
    material = fitted(kind).material
    result = driven(hmm.Material(material.law), frequency, b)
    means, flux = result.summary["means"], result.summary["peak_b"]["1"]
    assert means["core_loss"] == pytest.approx(VOLUME * formula(kind, frequency, flux), rel=0.03)
    assert flux / abs(phasor(result.current_2) * TURNS / 0.2) / hmm.MU0 == pytest.approx(
        mu, rel=0.05
    )
    slow = hmm.MaterialPoints(material.law, (3, 1)).update(np.array([[0.001], [0.03], [0.15]]), 1e3)
    assert np.array([0.001, 0.03, 0.15]) / slow[:, 0] / hmm.MU0 == pytest.approx(mu, rel=0.05)


@pytest.mark.parametrize("strategy", [hmm.Monolithic(), hmm.WaveformRelaxation()])
def test_a_ferrite_in_a_cell(strategy):
    tiles = hmm.builtin_cell(
        "laminate", fitted("ferrite").material, dim=3, thickness=1e-3, fill_factor=0.8, layers=2
    )
    result = driven(tiles, 1e5, 0.08, strategy)
    expected = 0.8 * VOLUME * formula("ferrite", 1e5, 0.1)
    assert result.summary["means"]["core_loss"] == pytest.approx(expected, rel=0.03)


def test_a_bias_with_no_biased_data_is_warned_of_also_after_a_resume(tmp_path):
    core = hmm.Material(fitted("ferrite").law)
    for resume in (False, True):
        with pytest.warns(hmm.ModelWarning, match="100% of its loss .* in bias"):
            result = driven(core, 1e5, 0.05, offset=1e-3, out=tmp_path, resume=resume)
        assert result.summary["outside_data"]["1"]["bias"] == pytest.approx(1)


def test_the_factor_that_a_bias_adds_is_told_until_the_data_have_a_bias():
    core = hmm.Material(fitted("ferrite").law)
    plain = driven(core, 1e5, 0.05).summary["means"]["core_loss"]
    with pytest.warns(hmm.ModelWarning, match="already includes a factor") as caught:
        loss = driven(core, 1e5, 0.05, offset=1.2e-3).summary["means"]["core_loss"]
    words = str(caught[0].message)
    assert f"Region '1': 100% of its loss of {loss:.3g} W " in words and loss > 1.5 * plain
    assert float(re.search(r"about ([\d.]+),", words)[1]) == pytest.approx(loss / plain, rel=0.05)

    both = {name: np.tile(getattr(table(), name), 2) for name in ("frequency", "b", "loss")}
    biased = hmm.LossTable(**both, bias=np.repeat([0, 70], len(table())), per_volume=True)
    cured = driven(hmm.fit_ferrite(biased, **FERRITE).material, 1e5, 0.05, offset=1.2e-3)
    assert cured.summary["means"]["core_loss"] == pytest.approx(plain, rel=0.05)


def test_a_thick_ferrite_is_warned_of():
    """The limb is 40 mm wide and 100 mm deep, and a wave at 200 kHz is 0.1 m long."""
    with pytest.warns(hmm.ModelWarning, match=r"28.6 mm thick.* (99|100).* mm long.*resonance"):
        driven(hmm.Material(fitted("ferrite").law), 2e5, 0.05, depth=0.1)


def test_a_curve_of_permeability_over_bias_is_kept_for_a_small_ripple(tmp_path):
    oersted = np.array([1, 10, 20, 40, 60, 100, 150, 250])
    percent = 100 / (1 + (oersted / 95) ** 1.8)
    np.savetxt(tmp_path / "mu.csv", np.c_[oersted, percent], "%.4g", ",", header="H (Oe),µ (%)")
    curve = hmm.read_permeability_curve(tmp_path / "mu.csv", relative_permeability=60)
    points, h = hmm.MaterialPoints(hmm.fit_powder(table("powder"), curve=curve).law, (7, 1)), []
    b = np.interp(oersted[:-1] * 1e-4 / hmm.MU0, curve.h, curve.b)[:, None]
    for ripple in 0.005 * np.sin(2 * np.pi * np.arange(200) / 40):
        h.append(points.update(b + ripple, 1e-5 / 40)[:, 0])
        points.commit()
    assert 0.01 / np.ptp(h[-40:], axis=0) / hmm.MU0 == pytest.approx(0.6 * percent[:-1], rel=0.05)
    with pytest.raises(hmm.InputError, match="in percent"):
        hmm.read_permeability_curve(tmp_path / "mu.csv")


def heated(temperatures):
    cold = table()
    f, b, t = np.tile(cold.frequency, 3), np.tile(cold.b, 3), np.repeat(temperatures, len(cold))
    return hmm.LossTable(f, b, hot_loss(f, b, t), temperature=t, per_volume=True)


def hot_loss(f, b, t):
    return formula("ferrite", f, b) * np.exp(((t - 85) / 70) ** 2) * (f / 1e5) ** (t / 400)


@given(st.floats(25, 120), st.booleans())
def test_losses_between_two_temperatures(temperature, sparse):
    data = heated([25, 60, 120])
    if sparse:  # As a data sheet has them: a whole table, and two frequencies over the temperature.
        ends = np.isin(data.frequency, data.frequency[[0, -1]]) & (data.b == data.b.max())
        data = data.select((data.temperature == 25) | ends)
    found, messages = at_temperature(data, temperature)
    expected = hot_loss(found.frequency, found.b, found.temperature)
    assert abs(found.temperature - temperature).max() <= 1 and len(found) >= len(table())
    assert abs(found.loss / expected - 1).max() < (0.03 if sparse else 0.01) and not messages


def test_a_temperature_is_needed_and_one_beyond_the_data_is_warned_of():
    with pytest.raises(hmm.InputError, match=r"25, 60, 120 °C\. Choose with temperature"):
        hmm.fit_ferrite(heated([25, 60, 120]), **FERRITE)
    with pytest.warns(hmm.ModelWarning, match="those at 120 °C stand for temperature = 150"):
        hmm.fit_ferrite(heated([25, 60, 120]), temperature=150, **FERRITE)


TERMS = {"ct0": 1.45, "ct1": 0.021, "ct2": 1.2e-4}


@pytest.mark.parametrize(("temperature", "factor"), [(0, 1.45), (100, 0.55)])
def test_a_formula_follows_its_temperature_terms(temperature, factor):
    losses = hmm.steinmetz(*LAWS["ferrite"], **UNITS, **RANGES, **TERMS)
    law = hmm.fit_ferrite(losses, temperature=temperature, **FERRITE).law
    assert point_loss(law, 1e5, 0.1) == pytest.approx(factor * formula("ferrite", 1e5, 0.1), 0.03)


@pytest.mark.parametrize(
    ("terms", "keys", "words"),
    [
        ({}, {"temperature": 20}, "changes nothing in the ferrite's loss data"),
        ({"ct0": 1.1}, {"temperature": 100}, "changes nothing in the ferrite's loss data"),
        (
            {},
            {"temperature": 100, "temperature_coefficient": -0.005, "conductivity": 0.2},
            "changes nothing in the ferrite's loss data",
        ),
        ({}, {"temperature_coefficient": -0.005, "conductivity": 0.2}, "without a temperature"),
        (TERMS, {"temperature": 100, "temperature_coefficient": -0.005}, "without a conductivity"),
        (TERMS, {"temperature": 220}, "Curie point"),
    ],
)
def test_a_temperature_that_is_not_followed_is_warned_of(terms, keys, words):
    losses = hmm.steinmetz(*LAWS["ferrite"], **UNITS, **RANGES, **terms)
    with pytest.warns(hmm.ModelWarning, match=words):
        assert len(hmm.fit_ferrite(losses, **FERRITE, **keys).warnings) == 1


def test_losses_that_were_measured_so_hot_are_believed():
    assert not hmm.fit_ferrite(
        table().replace(temperature=220), temperature=220, **FERRITE
    ).warnings


def test_each_set_of_a_case_has_its_own_terms(tmp_path):
    def read(second):
        case = tomllib.loads(CASE + "temperature = 100" + STEINMETZ)
        one = case["materials"]["n"]["steinmetz"]
        sets = [one | TERMS, one | second | {"k": 124.8 * 0.55, "frequency_range": [210, 400]}]
        case["materials"]["n"]["steinmetz"] = sets
        return read_materials(Section(case, tmp_path))["n"].law

    with pytest.warns(hmm.ModelWarning, match="some steinmetz sets"):
        read({})
    law = read({"ct0": 2, "ct1": 0.01})
    for frequency in (1e5, 3e5):
        expected = 0.55 * formula("ferrite", frequency, 0.1)
        assert point_loss(law, frequency, 0.1) == pytest.approx(expected, 0.03)


@pytest.mark.parametrize("kind", ["ferrite", "powder"])
def test_one_bad_point_is_warned_of(kind):
    fit = {"ferrite": hmm.fit_ferrite, "powder": hmm.fit_powder}[kind]
    options = FERRITE if kind == "ferrite" else {"relative_permeability": 60, "saturation": 1.0}
    good = table(kind)
    bad = np.arange(len(good)) == 17
    mistyped = good.replace(loss=good.loss * np.where(bad, 0.8, 1))
    where = f"at {good.frequency[17]:g} Hz and {good.b[17]:.3g} T"
    with pytest.warns(hmm.ModelWarning, match=f"fits its data poorly: .*{where}"):
        fit(mistyped, **options)
    assert not fit(mistyped.select(~bad), **options).warnings


def test_a_corner_that_the_law_cannot_follow_is_warned_of_until_it_is_left_out():
    f, b = (
        a.ravel() for a in np.meshgrid([5e4, 1e5, 2e5, 4e5, 7e5, 1e6], [0.0125, 0.025, 0.05, 0.1])
    )
    loss = 6e4 * (f / 1e5) ** 1.2 * (b / 0.1) ** 2.9 + 1.3e6 * (f / 1e6) ** 3.2 * (b / 0.1) ** 2
    steep = hmm.LossTable(f, b, loss, per_volume=True)
    options = {"relative_permeability": 1500, "saturation": 0.42}
    with pytest.warns(hmm.ModelWarning, match=r"fits its data poorly: .* at 1e\+06 Hz"):
        hmm.fit_ferrite(steep, **options)
    assert not hmm.fit_ferrite(steep.select(steep.frequency < 5e5), **options).warnings


def test_the_scatter_of_many_measured_points_is_no_bad_point():
    random = np.random.default_rng(1)
    f, b = 25e3 * 8 ** random.random(600), 0.02 * 10 ** random.random(600)
    loss = formula("ferrite", f, b) * np.exp(random.normal(0, 0.07, 600))
    fit = hmm.fit_ferrite(hmm.LossTable(f, b, loss, per_volume=True), **FERRITE)
    assert abs(fit.errors).max() > 0.2 and not fit.warnings


CASE = """
[materials.n]
law = "ferrite"
relative_permeability = 2200
saturation = 0.49
"""
STEINMETZ = """
[materials.n.steinmetz]
k = 124.8
alpha = 1.3
beta = 2.55
loss_unit = "kW/m3"
frequency_unit = "kHz"
b_unit = "T"
frequency_range = [25, 200]
b_range = [0.02, 0.2]
"""
CELL = '[cells.c]\nshape = "laminate"\nmaterial = "n"\nthickness = 1e-3\nfill_factor = 0.9999\n'


def test_the_command_writes_a_ferrite_that_a_case_can_use(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(CASE + STEINMETZ)
    assert main(["fit", "case.toml", "--out", "fit"]) == 0
    (tmp_path / "fitted.toml").write_text((tmp_path / "fit/n.toml").read_text() + CELL)
    assert (
        main(["cell", "fitted.toml", "--out", "o", "--frequency", "1e5", "--amplitude", "0.1"]) == 0
    )
    found = np.genfromtxt(tmp_path / "o/losses.csv", delimiter=",", names=True)
    assert error(found["total_loss"], formula("ferrite", 1e5, 0.1)) < 0.02


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("losses='p.csv'", "either losses or steinmetz"),
        ("thickness=1e-3", "Unknown key 'thickness'"),
        ("saturation=0.1", "saturates at 0.1 T"),
        ("steinmetz.loss_unit='W/kg'", "Give the density"),
        ("steinmetz.b_range=[0.2]", "b_range must be two rising numbers"),
        ("steinmetz.ct1=0.002", "Give the material's temperature"),
        ("steinmetz.ct0=0", "must be above 0"),
        ("temperature='hot'", "temperature must be a number"),
        ("h_unit='Oe'", "h_unit is for the curve in file"),
    ],
)
def test_mistakes_are_named(tmp_path, capsys, change, words):
    (path := tmp_path / "case.toml").write_text(CASE + STEINMETZ)
    assert (
        main(["fit", str(path), "--out", str(tmp_path / "o"), "--set", f"materials.n.{change}"])
        == 2
    )
    assert words in capsys.readouterr().err


def test_a_table_with_shapes_a_bias_and_temperatures(tmp_path):
    (path := tmp_path / "p.csv").write_text(
        "f (kHz);B (mT);bias (Oe);duty (%);falling;T (K);P (kW/m3)\n"
        "100;50;0;;;298,15;20\n100;50;0,5;30;0,7;298,15;25,0\n100;50;0;20;0,4;373,15;31\n"
    )
    found = hmm.read_loss_table(path, per_volume=True)
    found = found.select(np.argsort(found.loss))
    columns = found.bias, found.duty, found.falling, found.temperature, found.precision
    expected = [
        [0, 39.79, 0],
        [np.nan, 0.3, 0.2],
        [np.nan, 0.7, 0.4],
        [25, 25, 100],
        [1e3, 100, 1e3],
    ]
    assert np.allclose(columns, expected, rtol=1e-3, equal_nan=True)


def point_loss(law, frequency, b, offset=0.0):
    points, steps = hmm.MaterialPoints(law, (1, 1)), 100
    lost = []
    for k in range(1, 4 * steps + 1):
        flux = offset * min(k / steps, 1) + b * np.sin(2 * np.pi * k / steps)
        points.update(np.array([[flux]]), 1 / (steps * frequency))
        lost.append(points.commit()[1][0])
    return frequency * sum(lost[-steps:])


@pytest.mark.parametrize("offset", [0.0, 0.5])
def test_a_powder_with_no_biased_data_keeps_its_loss_under_a_bias(offset):
    losses = hmm.steinmetz(150, 1.26, 2.22, **UNITS, **RANGES)
    law = hmm.fit_powder(losses, relative_permeability=60, saturation=1.0).law
    assert point_loss(law, 1e5, 0.03, offset) == pytest.approx(150e3 * 100**1.26 * 0.03**2.22, 0.03)


def test_one_frequency_is_warned_of_and_continued_by_a_usual_power():
    losses = hmm.LossTable([1e5] * 3, [0.05, 0.1, 0.2], [9e3, 55e3, 375e3], per_volume=True)
    with pytest.warns(hmm.ModelWarning, match="100000 Hz alone"):
        law = hmm.fit_ferrite(losses, **FERRITE).law
    for factor in (0.5, 1, 2):
        assert point_loss(law, factor * 1e5, 0.1) == pytest.approx(55e3 * factor**1.4, 0.05)


def read(tmp_path, text):
    (tmp_path / "p.csv").write_text(text, encoding="utf-8")
    return hmm.read_loss_table(tmp_path / "p.csv", per_volume=True)


def test_single_points_over_the_temperature_scale_the_whole_table(tmp_path):
    rows = "25,200,100,57 100,200,100,375 300,100,100,390 100,200,25,700 100,200,60,480"
    sheet = read(tmp_path, "f (kHz),B (mT),Tc (°C),P (kW/m3)\n" + rows.replace(" ", "\n"))
    for temperature in (25, 26, 40, 59):
        found = at_temperature(sheet, temperature)[0]
        ratio = found.loss[found.frequency == 3e5] / found.loss[found.frequency == 1e5].mean()
        assert ratio == pytest.approx([390 / 375], 0.02)


@pytest.mark.parametrize(
    "text",
    [
        "# Core loss in mW/cm3\nB (mT),500 kHz,1 MHz\n10,2,5\n20,10,26\n",
        "f (MHz),B (mT),P (mW/cm3)\n0.5,10,2\n0.5,20,10\n1,10,5\n1,20,26\n",
        "f,B (mT),P (mW/cm3)\n500 kHz,10,2\n500 kHz,20,10\n1 MHz,10,5\n1 MHz,20,26\n",
        "f = 500 kHz\nB (mT),P (mW/cm3)\n10,2\n20,10\n\n"
        "f = 1 MHz\nB (mT),P (mW/cm3)\n10,5\n20,26\n",
    ],
)
def test_megahertz(tmp_path, text):
    assert read(tmp_path, text).frequency.tolist() == [5e5, 5e5, 1e6, 1e6]


def test_blocks_with_a_temperature_in_their_titles(tmp_path):
    block = "T = {} °C\nf (kHz),B (mT),P (kW/m3)\n100,50,{}\n100,100,{}\n\n"
    found = read(tmp_path, block.format(25, 20, 110) + block.format(100, 9, 55))
    assert dict(zip(found.loss / 1e3, found.temperature, strict=True)) == {
        20: 25,
        110: 25,
        9: 100,
        55: 100,
    }


@pytest.mark.parametrize(
    ("titles", "words"),
    [(f"{b} (mT),x", "peak-to-peak") for b in ("Bpp", "B pk-pk", "ΔB")]
    + [("B (mT),Idc (A)", "A/m")],
)
def test_columns_that_mean_something_else_are_refused(tmp_path, titles, words):
    with pytest.raises(hmm.InputError, match=words):
        read(tmp_path, f"{titles},f (kHz),P (kW/m3)\n50,1,100,9\n100,1,100,55\n")


@pytest.mark.parametrize(("title", "whole"), [("µ (%)", 100), ("Per unit of permeability", 1)])
def test_a_roll_off_begins_at_the_given_permeability(tmp_path, title, whole):
    text = f"H (Oe),{title}\n43,{0.8 * whole}\n95,{0.5 * whole}\n200,{0.2 * whole}\n"
    (tmp_path / "mu.csv").write_text(text, encoding="utf-8")
    curve = hmm.read_permeability_curve(tmp_path / "mu.csv", relative_permeability=60)
    assert curve.b[1] / curve.h[1] / hmm.MU0 == pytest.approx(60, 0.02)
