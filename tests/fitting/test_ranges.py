"""Steels in weak fields, on two frequencies, under a bias, in a built core and when hot."""

import warnings

import numpy as np
import pytest
from support import NO_FIELDS, error, limb, other_warnings

import dolfinx_hmm as hmm

SHEET = {"thickness": 0.35e-3, "conductivity": 2e6, "density": 7650}
B = np.linspace(0.05, 1.9, 38)
# An invented grade with many stops, so that its loss is smooth in the amplitude.
RADII = np.geomspace(0.002, 0.8, 14)
STIFFNESSES, SLIPS = np.linspace(25, 8, 14), np.outer(np.minimum(RADII, 0.05) ** 0.5, [0.25, 0.02])


def steel(gain=1.0, harder=0.0):
    h = np.minimum((60 + harder) * B + 12 * B**11, B / hmm.MU0)
    law = hmm.Steel(B, h, RADII, gain * STIFFNESSES, slips=gain**0.5 * SLIPS, smoothing=300)
    return hmm.Material(law, 2e6, 7650)


def sheet(material, **options):
    return hmm.builtin_cell("laminate", material, thickness=0.35e-3, fill_factor=0.9999, **options)


def measured(material, amplitudes, frequencies):
    found = hmm.characterize(sheet(material, layers=12), amplitudes, frequencies, steps=100)
    f, b = np.meshgrid(frequencies, amplitudes, indexing="ij")
    h = found.h.max(axis=(2, 3)).ravel()
    return hmm.LossTable(f.ravel(), b.ravel(), found.specific_loss.ravel(), h=h)


@pytest.fixture(scope="module")
def data():
    b = np.append([0.005, 0.02], B)
    curve = hmm.BHCurve(b, hmm.MaterialPoints(steel().law, (40, 1)).update(b[:, None], 1e9)[:, 0])
    return curve, measured(steel(), [0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 1.5], [50, 200, 400])


def test_all_of_a_table_is_fitted_and_a_rounded_point_does_not_bend_it(data):
    curve, table = data
    fit = hmm.fit_steel(curve, table, **SHEET)
    assert fit.points["fitted"].all() and abs(fit.errors).max() < 0.04
    assert (
        error(measured(fit.material, [0.035], [200]).loss, measured(steel(), [0.035], [200]).loss)
        < 0.06
    )
    rounded = table.replace(loss=np.maximum(table.loss.round(2), 0.01), precision=0.01)
    rounded = rounded.select(table.b >= 0.1)
    modelled = hmm.fit_steel(curve, rounded, **SHEET).points["modelled_loss"]
    assert abs(rounded.loss / table.loss[table.b >= 0.1] - 1).max() > 0.3
    assert abs(modelled / table.loss[table.b >= 0.1] - 1).max() < 0.1


def test_grain_oriented_data_at_50_and_60_hz_alone():
    h = [4, 6.5, 10, 13, 15.5, 18, 21, 27, 34, 50, 105, 400, 2000, 15000]
    curve = hmm.BHCurve([0.1, 0.2, 0.4, 0.6, 0.8, 1, 1.2, *np.arange(14, 21) / 10], h)
    losses = [0.10, 0.37, 0.62, 0.84, 0.98, 1.19, 0.13, 0.49, 0.82, 1.10, 1.29, 1.56]
    table = hmm.LossTable(np.repeat([50, 60], 6), [0.5, 1, 1.3, 1.5, 1.6, 1.7] * 2, losses)
    fit = hmm.fit_steel(curve, table, thickness=0.27e-3, conductivity=2.08e6, density=7650)
    assert abs(fit.errors).max() < 0.05


def test_triangles_and_a_bias_are_fitted_through_the_sheet(data):
    """A thin sheet's eddy loss under a triangle is σ d² (∂t b)² / 12."""
    duty, peak, offset = 0.25, np.array([0.1, 0.3, 0.1]), np.array([0, 0, 0.6])
    points, lost, mean_h = hmm.MaterialPoints(steel().law, (3, 1)), [], []
    for phase in np.arange(1, 601) / 200:
        b = offset + peak * np.interp(phase % 1, [0, duty, 1], [-1, 1, -1])
        mean_h.append(points.update(b[:, None], 1 / (200 * 100))[:, 0])
        lost.append(points.commit()[1])
    eddy = 2e6 * 0.35e-3**2 / 12 * (2 * peak * 100) ** 2 / (duty * (1 - duty))
    loss = (100 * np.sum(lost[-200:], axis=0) + eddy) / 7650
    curve, sines = data
    table = hmm.LossTable(
        *(
            np.append(*pair)
            for pair in ((sines.frequency, [100] * 3), (sines.b, peak), (sines.loss, loss))
        ),
        duty=np.append(sines.duty, [duty] * 3),
        bias=np.append(sines.bias, np.mean(mean_h[-200:], axis=0) * (offset > 0)),
    )
    fit = hmm.fit_steel(curve, table, **SHEET)
    assert abs(fit.errors).max() < 0.05 and fit.law.data_range.bias == pytest.approx(0.6, rel=0.1)


def test_three_points_of_a_built_core_give_its_other_losses_and_its_field(data):
    core = steel(gain=1.7, harder=150)
    built = measured(core, [0.5, 1.0, 1.5], [50])
    fit = hmm.fit_steel(*data, built=built, **SHEET)
    ours, true = (measured(m, [0.2, 0.75, 1.25], [20, 400]) for m in (fit.material, core))
    assert abs(ours.loss / true.loss - 1).max() < 0.03 and abs(ours.h / true.h - 1).max() < 0.08
    plain = data[1].select((data[1].frequency == 50) & (data[1].b >= 0.5))
    assert fit.built["build_factor"] == pytest.approx(
        fit.built["measured_loss"] / plain.loss, rel=0.02
    )
    hot = {"temperature": 120, "temperature_coefficient": 1e-3}
    with pytest.warns(hmm.ModelWarning, match="built core: The losses are given at 20 °C only"):
        hmm.fit_steel(*data, built=built.replace(temperature=20), **SHEET, **hot)
    with pytest.raises(hmm.InputError, match="less than its eddy loss"):
        hmm.fit_steel(*data, built=plain.replace(loss=plain.loss / 1000), **SHEET)


@pytest.mark.parametrize(
    ("peak", "frequency", "way"),
    [(0.8, 100, None), (0.005, 100, "flux_density"), (0.1, 4000, "rate")],
)
def test_a_run_tells_which_share_of_its_loss_arose_outside_the_data(data, peak, frequency, way):
    cell = sheet(hmm.fit_steel(*data, **SHEET).material, dim=3, layers=8)
    volts = 2 * np.pi * frequency * 100 * peak * 0.02 * 0.03
    problem = limb(cell, {2: hmm.VoltageCoil(100, volts, hmm.Sine(frequency), resistance=1e-3)})
    with warnings.catch_warnings(action="ignore"):
        result = hmm.solve(problem, period=1 / frequency, steps=20, scheme="bdf2", store=NO_FIELDS)
    shares = {"flux_density": 0, "rate": 0, "bias": 0, "any": 0} | (
        {way: 1, "any": 1} if way else {}
    )
    assert result.summary["outside_data"]["1"] == pytest.approx(shares)
    assert [way.replace("_", " ") in words for words in other_warnings(result)] == [True] * bool(
        way
    )


def test_a_temperature_corrects_the_conductivity(data):
    hot = {"temperature": 120}
    assert hmm.Material(hmm.Linear(1), 5.8e7, **hot).conductivity.max() == pytest.approx(
        5.8e7 / 1.393
    )
    assert hmm.Material(hmm.Linear(1), 3.5e7, **hot).conductivity.max() == pytest.approx(
        3.5e7 / 1.403
    )
    with pytest.warns(hmm.ModelWarning, match="changes nothing"):
        hmm.Material(hmm.Linear(1000), 2e6, **hot)
    # The table was measured cold, so the law stays and the eddy loss falls.
    cold, warm = (
        hmm.fit_steel(*data, **SHEET, **m) for m in ({}, hot | {"temperature_coefficient": 1e-3})
    )
    assert warm.law.parameters() == cold.law.parameters()
    assert warm.material.conductivity.max() == pytest.approx(2e6 / 1.1)


def test_a_solid_region_of_a_sheet_steel_is_warned_of(data):
    problem = limb(hmm.fit_steel(*data, **SHEET).material, {2: hmm.Coil(10, 1.0, hmm.Sine(50))})
    with pytest.warns(hmm.ModelWarning) as caught:
        hmm.solve(problem, end=1e-3, steps=1)
    assert any("solid block of a steel" in str(warning.message) for warning in caught)
