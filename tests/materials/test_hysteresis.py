"""Laws with state."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.integrate import solve_ivp
from support import (
    HYSTERETIC,
    closed_core,
    disagreement,
    drive,
    error,
    grain_cell,
    imbalance,
    resolved_sheets,
    same_response,
    sheet_cell,
    small_device,
    stack_block,
)

import dolfinx_hmm as hmm

both_laws = pytest.mark.parametrize("law", HYSTERETIC.values(), ids=HYSTERETIC)


def trace(law, path):
    """h and the dissipation of each step."""
    points, rows = hmm.MaterialPoints(law, (1, path.shape[1])), []
    for b in path:
        rows.append([*points.update(b[None])[0], points.commit()[1][0]])
    return np.array(rows)[:, :-1], np.array(rows)[:, -1]


@both_laws
@pytest.mark.parametrize("minor_axis", [0.0, 0.5, 1.0])
def test_loop_area_equals_the_dissipation(law, minor_axis):
    angle = np.linspace(0, 8 * np.pi, 4001)
    b = np.minimum(angle, 1)[:, None] * np.column_stack([np.sin(angle), minor_axis * np.cos(angle)])
    h, lost = trace(law, b)
    area = np.sum((h[-1000:] + h[-1001:-1]) / 2 * np.diff(b[-1001:], axis=0))
    assert lost[-1000:].sum() == pytest.approx(area, rel=5e-3)
    assert area > 30 and lost.min() > -1e-3 * lost.max()


def test_energy_based_closed_forms():
    """The first magnetization curve, and the loss 4 Σ κ Js of a cycle to saturation."""
    law = HYSTERETIC["energy_based"]
    js = np.array([0.11, 0.8, 0.31])
    pinning = np.array([0, 16, 47])
    h = np.linspace(1, 2000, 200)
    b = hmm.MU0 * h + np.tanh(np.maximum(h[:, None] - pinning, 0) / 65) @ js
    field, lost = trace(law, np.concatenate([b, [-b[-1], b[-1]]])[:, None])
    assert error(field[:200, 0], h) < 1e-9
    assert lost[200:].sum() == pytest.approx(4 * js @ pinning)


@given(st.floats(0.3, 1.2), st.floats(0.01, 0.6), st.floats(0.05, 0.95))
def test_minor_loops_of_the_energy_based_model_close(peak, fall, share):
    path = np.array([[peak], [peak - fall], [peak - fall * (1 - share)], [peak - fall], [peak]])
    h, lost = trace(HYSTERETIC["energy_based"], path)
    assert h[[3, 4], 0] == pytest.approx(h[[1, 0], 0], abs=1e-7)
    assert lost.min() > -1e-9


def test_jiles_atherton_follows_its_differential_equation():
    ms, a, k, c, alpha = 1_145_220, 59.5, 99.2, 0.54, 1.3e-4

    def anhysteretic(he):
        return ms * (1 / np.tanh(he / a) - a / he) if abs(he) > 1e-2 else ms * he / (3 * a)

    irreversible, path, expected = 0.0, [], []
    for start, end in ((0, 600), (600, -150), (-150, 80)):
        sign, fields = np.sign(end - start), np.linspace(start, end, 60)

        def rate(he, m, sign=sign):
            return [max(sign * (anhysteretic(he) - m[0]), 0) / k]

        branch = solve_ivp(
            rate, (start, end), [irreversible], t_eval=fields, rtol=1e-9, atol=1e-3
        ).y[0]
        m = c * np.array([anhysteretic(he) for he in fields]) + (1 - c) * branch
        irreversible = branch[-1]
        path += list(hmm.MU0 * (fields + (1 - alpha) * m))
        expected += list(fields - alpha * m)
    assert (
        error(trace(HYSTERETIC["jiles_atherton"], np.array(path)[:, None])[0][:, 0], expected)
        < 1e-3
    )


@given(st.sampled_from(list(HYSTERETIC)), arrays(float, (4, 1, 3), elements=st.floats(-1.1, 1.1)))
def test_trials_leave_no_trace_and_the_law_is_isotropic(name, path):
    law, turn = HYSTERETIC[name], hmm.rotation(40, [1, 2, 3])
    tried, direct, turned = (hmm.MaterialPoints(law, (1, 3)) for _ in range(3))
    for b in path:
        tried.update(-b)
        tried.revert()
        tried.update(2 * b)
        h = direct.update(b)
        assert np.array_equal(tried.update(b), h)
        assert np.abs(turned.update(b @ turn.T) - h @ turn.T).max() < 1e-6 * (1 + np.abs(h).max())
        for points in (tried, direct, turned):
            points.commit()


@both_laws
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_built_in_laws_pass_the_checker(law, dim):
    assert not hmm.check_law(law, dim).symmetric


@both_laws
def test_both_cell_solvers_agree(law):
    for make, path in (
        (grain_cell, [[0.5, 0.1], [0.9, 0.5], [0.3, 0.6]]),
        (
            lambda m: sheet_cell(m, dim=3, layers=6),
            [[0.5, 0.1, 0], [0.9, 0.5, 0.001], [0.3, 0.6, 0]],
        ),
    ):
        cell = make(hmm.Material(law, 2e6))
        assert (
            same_response(*(drive(cell, path, 1e-4, kind=k) for k in ("batched", "plain"))) < 1e-8
        )


@both_laws
def test_relaxation_equals_monolithic(law):
    steel = hmm.Material(law, 2e6)
    for problem, run in (
        (closed_core(sheet_cell(steel, layers=8), 300, hmm.Sine(50)), {"end": 0.025, "steps": 50}),
        (small_device((hmm.Material(law), grain_cell(steel)), 4e9), {"end": 1.2e-5, "steps": 8}),
    ):
        results = [
            hmm.solve(problem, s, **run) for s in (hmm.WaveformRelaxation(), hmm.Monolithic())
        ]
        assert disagreement(*results) < 1e-5 and imbalance(results[1]) < 1e-6
        assert error(*(r.hysteresis_loss for r in results)) < 1e-5


@both_laws
def test_hysteretic_sheets_match_the_fine_scale_solver(law):
    steel, (across, tag), along = (
        hmm.Material(law, 2e6),
        resolved_sheets(2, 32),
        np.array([0, 1e-3]),
    )
    field, run = ([200, 0], hmm.Sine(200)), {"end": 0.01, "steps": 100}
    fine = hmm.solve(stack_block({1: steel, 2: hmm.AIR}, *field, [along, across], tag=tag), **run)
    coarse = hmm.solve(stack_block(sheet_cell(steel), *field, [along, across[[0, -1]]]), **run)
    assert disagreement(coarse, fine) < 0.02
    assert error(coarse.hysteresis_loss, fine.hysteresis_loss) < 0.02
    assert coarse.hysteresis_loss[-50:].mean() > 0.1 * coarse.eddy_loss[-50:].mean()


class Viscous(hmm.HistoryLaw):
    """A user's law with state: h = ν b + η ∂t b."""

    def initial_state(self, dim):
        return np.zeros(dim)

    def update(self, b, state, dt):
        return 400 * b + 0.1 * (b - state) / dt, b


@pytest.mark.parametrize("kind", [hmm.Monolithic, hmm.WaveformRelaxation])
@pytest.mark.parametrize("in_cell", [True, False])
def test_a_users_law_with_state(in_cell, kind):
    material, dt = hmm.Material(Viscous()), 1e-4
    content = sheet_cell(material, insulation=material, layers=2) if in_cell else material
    result = hmm.solve(closed_core(content, 400, lambda t: 1.0), kind(), end=10 * dt, steps=10)
    assert error(result.device()["b"][:, 0], 1 - (1 + 400 * dt / 0.1) ** -10) < 1e-6


def test_jiles_atherton_is_accepted_as_far_as_its_major_loop_rises():
    """Bastos et al., IEEE Trans. Magn. 50(2), 2014, have alpha = 1.07 × 3 a / Ms."""
    published = (1.33e6, 172.856, 232.652, 0.652)
    law = hmm.check_law(hmm.JilesAtherton(*published, 417e-6))
    points, path = hmm.MaterialPoints(law, (1, 1)), np.linspace(-1.6, 1.6, 400)
    fields = []
    for b in (*path[200:], *path[::-1], *path):
        fields.append(points.update(np.array([[b]]))[0, 0])
        points.commit()
    slopes = np.diff(fields[-400:]) / np.diff(path)
    # The limit is 425e-6, so the loop is all but upright at its steepest.
    assert 0 < slopes.min() < 0.1 * 3 * 172.856 / 1.33e6 / hmm.MU0
    with pytest.raises(hmm.InputError, match=r"alpha < 0.000425\d? with these parameters"):
        hmm.JilesAtherton(*published, 430e-6)
    steel = sheet_cell(hmm.Material(law, 1.78e6), layers=4)
    both = [
        hmm.solve(closed_core(steel, 600, hmm.Sine(10)), strategy, end=0.075, steps=30)
        for strategy in (hmm.Monolithic(), hmm.WaveformRelaxation())
    ]
    assert disagreement(*both) < 1e-4 and imbalance(both[0]) < 1e-5
