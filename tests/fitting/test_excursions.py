"""Which cycles a loss is judged by, on paths of b whose cycles are known."""

import re
from functools import cache

import numpy as np
import pytest
from support import NO_FIELDS, limb

import dolfinx_hmm as hmm
from dolfinx_hmm.march.excursions import Excursions

UNITS = {"loss_unit": "kW/m3", "frequency_unit": "kHz", "b_unit": "T"}
SLOW, STEPS = 1000, 2400


@cache
def core(kind):
    """Its data are for 20 to 200 kHz and 0.02 to 0.2 T, with no bias."""
    data = hmm.steinmetz(60, 1.4, 2.2, **UNITS, frequency_range=[20, 200], b_range=[0.02, 0.2])
    if kind == "ferrite":
        return hmm.fit_ferrite(data, relative_permeability=2000, saturation=0.49).material
    return hmm.fit_powder(data, relative_permeability=60, saturation=1.0).material


def path(swing, ripple, frequency, *, circle=False, offset=0.0):
    t = np.arange(STEPS + 1) / STEPS / SLOW
    angle = 2 * np.pi * frequency * t
    along = offset + swing * np.sin(2 * np.pi * SLOW * t) + ripple * np.sin(angle)
    return np.column_stack([ripple * np.cos(angle) * circle, along])


def judged(content, b, whole_loss=None, older_until=None, **options):
    """With 1 W in the core. Until a step, only the columns of an older checkpoint are kept."""
    problem = limb(content, {2: hmm.Coil(1, 1.0, hmm.Sine(SLOW))}, layers=1, **options)
    excursions, each = Excursions(problem), np.ones((len(problem.tags), 1))
    for k, rate in enumerate(np.diff(b, axis=0) * STEPS * SLOW):
        if k == older_until:
            excursions.values = excursions.values[:, :5]
        excursions.add(each * b[k + 1], each * rate, 1 / STEPS)
    losses = (problem.tags == 1) / (problem.tags == 1).sum() / problem.scale
    shares, messages = excursions.judge(losses, whole_loss)
    return shares.get("1"), messages


@pytest.mark.parametrize("circle", [False, True])
def test_a_ripple_within_the_data_is_not_judged_by_its_slow_swing(circle):
    shares, messages = judged(core("powder"), path(0.3, 0.08, 1e5, circle=circle))
    assert shares["rate"] < 0.05 and shares["flux_density"] < 0.05 and not messages
    assert shares["bias"] > 0.95


def test_a_ripple_beyond_the_data_is_not_hidden_by_its_swing():
    """Together they have the rms rate of 0.15 T at 80 kHz."""
    shares, (words,) = judged(core("powder"), path(0.12, 0.03, 4e5))
    assert shares["rate"] > 0.95 and "far outside the data of its powder, in rate" in words
    assert "factor" not in words


def test_a_swing_with_a_faint_ripple_is_judged_by_itself():
    shares, (words,) = judged(core("powder"), path(0.15, 0.002, 1e5))
    assert shares["rate"] > 0.9 and shares["flux_density"] < 0.1 and "in rate." in words


@pytest.mark.parametrize("circle", [False, True])
def test_many_equal_cycles_are_no_ripple_on_anything(circle):
    shares, messages = judged(core("ferrite"), path(0, 0.1, 5e4, circle=circle))
    assert shares["any"] == 0 and not messages


def point_loss(law, b):
    points, lost = hmm.MaterialPoints(law, (1, 2)), []
    for value in b:
        points.update(value[None], 1 / STEPS / SLOW)
        lost.append(points.commit()[1][0])
    return sum(lost[100:])


def test_a_slow_swing_is_a_bias_to_its_ripple():
    swung, plain = path(0.15, 0.05, 1e5), path(0, 0.05, 1e5)
    (words,) = judged(core("ferrite"), swung)[1]
    true = point_loss(core("ferrite").law, swung) / point_loss(core("ferrite").law, plain)
    assert float(re.search(r"about ([\d.]+),", words)[1]) == pytest.approx(true, rel=0.1)


def test_a_steel_tells_of_its_factor_only_beside_a_small_eddy_loss():
    reach = {"b": [0.05, 1.5], "frequency": [50, 5000], "rate": 1e4, "bias": 0}
    law = hmm.Steel([1, 2], [100, 1000], [0.01], [50], slips=[[0.3, 0.9]], data_range=reach)
    b = path(0.1, 0, 0, offset=1.0)
    thin, thick = (
        hmm.builtin_cell(
            "laminate", hmm.Material(law, 2e6), dim=3, thickness=thickness, fill_factor=0.9999
        )
        for thickness in (1e-5, 2e-3)
    )
    (words,) = judged(thin, b)[1]
    true = point_loss(law, b) / point_loss(law, path(0.1, 0, 0))
    assert float(re.search(r"about ([\d.]+),", words)[1]) == pytest.approx(true, rel=0.1)
    assert not judged(thick, b)[1]


@pytest.mark.parametrize(("depth", "unit"), [(0.03, "W"), (None, "W/m")])
def test_a_warning_needs_a_share_of_the_devices_whole_loss(depth, unit):
    slow = path(0.1, 0, 0)
    (words,) = judged(core("powder"), slow, 4.0, depth=depth)[1]
    assert f"Region '1': 100% of its loss of 1 {unit} arose" in words
    shares, messages = judged(core("powder"), slow, 6.0, depth=depth)
    assert shares["rate"] == 1 and not messages


def test_an_older_checkpoint_gets_no_verdict_on_a_ripple_that_it_has_not_kept():
    rippled, plain = path(0.3, 0.02, 1e5), path(0.1, 0, 0)
    shares, (words,) = judged(core("powder"), rippled, older_until=STEPS // 2)
    assert shares is None and "kept too little" in words
    assert judged(core("powder"), rippled, older_until=0) == judged(core("powder"), rippled)
    assert judged(core("powder"), plain, older_until=STEPS // 2) == judged(core("powder"), plain)


def test_a_choke_on_the_mains_with_a_switched_ripple():
    """Its b is a swing of 0.3 T at 2 kHz, and a triangle of 0.06 T at 60 kHz."""
    linkage = 10 * 0.02 * 0.003

    def volts(t):
        square = 1 if (t * 6e4 + 0.25) % 1 < 0.5 else -1
        return linkage * (0.3 * 4e3 * np.pi * np.cos(4e3 * np.pi * t) + 4 * 0.06 * 6e4 * square)

    problem = limb(
        core("powder"), {2: hmm.VoltageCoil(10, 1.0, volts, resistance=1e-6)}, depth=0.003, layers=1
    )
    result = hmm.solve(problem, end=1.25e-4, steps=90, scheme="backward_euler", store=NO_FIELDS)
    assert result.summary["outside_data"]["1"]["rate"] < 0.25
