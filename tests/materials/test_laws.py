"""Reversible laws, the user's own, and the checker."""

import numpy as np
import pytest
import ufl
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.integrate import quad
from support import (
    BRAUER,
    cell_solver,
    closed_core,
    disagreement,
    drive,
    error,
    grain_cell,
    imbalance,
    other_warnings,
    same_response,
    sheet_cell,
    small_device,
    stack_block,
)

import dolfinx_hmm as hmm

POINTS = np.linspace(0.1, 1.8, 18)
TABLE = hmm.BHCurve(POINTS, BRAUER.field(POINTS[:, None])[:, 0])


def brauer(b):
    return (388 + 0.3774 * np.exp(2.97 * np.sum(b * b, axis=-1, keepdims=True))) * b


def brauer_by_norm(b):
    size = np.linalg.norm(b, axis=-1, keepdims=True)
    return (388 * size + 0.3774 * size * np.exp(2.97 * size**2)) * (b / size)


def brauer_energy(b):
    return 194 * ufl.dot(b, b) + 0.3774 / 5.94 * ufl.exp(2.97 * ufl.sqrt(ufl.dot(b, b)) ** 2)


WAYS = {
    "function": hmm.FieldLaw(brauer),
    "dividing_by_the_norm": hmm.FieldLaw(brauer_by_norm),
    "with_tangent": hmm.FieldLaw(brauer, BRAUER.tangent),
    "reluctivity": hmm.Reluctivity(lambda b2: 388 + 0.3774 * np.exp(2.97 * b2)),
    "energy": hmm.EnergyLaw(brauer_energy),
}
BUILT_IN = [BRAUER, TABLE, hmm.FrohlichKennelly(3000, 1.9), hmm.Linear([100, 2000, 30])]
fluxes = st.integers(1, 3).flatmap(lambda dim: arrays(float, dim, elements=st.floats(-1.35, 1.35)))


@given(st.sampled_from(BUILT_IN), fluxes)
def test_field_is_the_energy_gradient_and_tangent_its_derivative(law, b):
    steps = 1e-6 * np.eye(len(b))
    gradient = (law.energy(b + steps) - law.energy(b - steps)) / 2e-6
    assert np.abs(gradient - law.field(b[None])[0]).max() < 1e-6 * (np.abs(gradient).max() + 100)
    tangent = law.tangent(b[None])[0]
    assert error(tangent, (law.field(b + steps) - law.field(b - steps)).T / 2e-6) < 1e-4
    assert np.linalg.eigvalsh(tangent)[0] > 0


@given(st.sampled_from(list(WAYS)), fluxes)
def test_every_way_to_write_a_law_gives_brauers(way, b):
    law, both = WAYS[way], np.array([b, 0 * b])
    assert (
        np.abs(law.field(both) - BRAUER.field(both)).max() < 1e-6 + 1e-12 * np.abs(brauer(b)).max()
    )
    assert error(law.tangent(both)[0], BRAUER.tangent(b)) < 1e-6
    assert error(law.tangent(both)[1], 388.3774 * np.eye(len(b))) < 1e-6
    assert law.energy(both) == pytest.approx(BRAUER.energy(both), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("kind", ["batched", "plain"])
@pytest.mark.parametrize("way", WAYS)
def test_a_users_law_in_cells_of_any_dimension(way, kind):
    for make, path in (
        (grain_cell, [[0.8, 0.3], [1.5, -0.2]]),
        (lambda m: sheet_cell(m, dim=3), [[1.5, 0.4, 0.1]]),
    ):
        own, built_in = (
            drive(make(hmm.Material(law, 2e6)), path, 1e-5, kind=kind)
            for law in (WAYS[way], BRAUER)
        )
        assert same_response(own, built_in) < 1e-6


@pytest.mark.parametrize("kind", [hmm.Monolithic, hmm.WaveformRelaxation])
def test_a_bare_function_in_a_cell_and_in_a_plain_region(kind):
    own, built_in = (
        hmm.solve(
            small_device((hmm.Material(law), grain_cell(hmm.Material(law, 5e6)))),
            kind(),
            end=4e-6,
            steps=6,
        )
        for law in (brauer, BRAUER)
    )
    assert disagreement(own, built_in) < 2e-6


def skewed(b):
    return brauer(b) + 300 * b[..., ::-1] * [1, -1]


def test_unsymmetric_tangent_is_found_and_used():
    material = hmm.Material(skewed, 5e6)
    cell, b, effort = grain_cell(material), np.array([[1.2, 0.4]]), hmm.Effort(1e-11)
    problem = small_device((hmm.Material(skewed), cell))
    assert not material.law.symmetric
    batched, plain = (cell_solver(cell, kind=kind) for kind in ("batched", "plain"))
    answer = batched.solve(2e-7, b, effort)
    assert error(answer.tangent, plain.solve(2e-7, b, effort).tangent) < 1e-6
    columns = [
        (batched.solve(2e-7, b + 1e-6 * unit, effort).h - answer.h)[0] / 1e-6 for unit in np.eye(2)
    ]
    assert (
        error(answer.tangent[0], np.transpose(columns))
        < 1e-5
        < error(answer.tangent[0], columns) / 100
    )
    results = [
        hmm.solve(problem, s, end=4e-6, steps=6)
        for s in (hmm.Monolithic(), hmm.WaveformRelaxation())
    ]
    assert disagreement(*results) < 2e-6 and imbalance(results[0]) < 1e-6


@pytest.mark.parametrize("kind", [hmm.Monolithic, hmm.WaveformRelaxation])
def test_parameters_that_vary_with_position(kind):
    """A step in a parameter is the same as two regions."""

    def alpha(x):
        return np.where(x[..., 1] > 2e-3, 1500.0, 388.0)

    def field(b, x):
        return brauer(b) + (alpha(x) - 388)[..., None] * b

    def solve(lower, upper, make):
        regions = {1: make(hmm.Material(lower, 2e6)), 2: make(hmm.Material(upper, 2e6))}
        problem = stack_block(regions, [1500, 0], hmm.Sine(400), tag=lambda x: 1 + (x[:, 1] > 2e-3))
        return hmm.solve(problem, kind(), end=6e-4, steps=6)

    for make in (lambda material: sheet_cell(material, layers=4), lambda material: material):
        expected = solve(BRAUER, hmm.Brauer(1500, 0.3774, 2.97), make)
        for law in (hmm.Varying(lambda x: hmm.Brauer(alpha(x), 0.3774, 2.97)), field):
            assert disagreement(solve(law, law, make), expected) < 3e-6


def test_table_is_smooth_monotone_and_ends_like_vacuum():
    assert error(TABLE.curve(POINTS), TABLE.h[1:]) < 1e-14
    assert error(TABLE.slope(POINTS - 1e-10) / TABLE.slope(POINTS + 1e-10), 1) < 1e-6
    b = np.linspace(0, 4, 4001)
    assert (np.diff(TABLE.curve(b)) > 0).all() and (TABLE.slope(b) < 1 / hmm.MU0).all()
    assert TABLE.slope(np.array([10.0])) * hmm.MU0 == pytest.approx(1, abs=1e-4)
    integral = quad(lambda x: TABLE.curve(np.array([x]))[0], 0, 2.5, points=POINTS, limit=200)[0]
    assert TABLE.energy(np.array([[2.5]])) == pytest.approx(integral)


@given(arrays(float, (2, 6), elements=st.floats(-2, 1)))
def test_any_rising_points_give_a_monotone_law(exponents):
    b, h = np.cumsum(10**exponents, axis=1) * [[0.03], [100]]
    law = hmm.BHCurve(b + hmm.MU0 * h, h)
    assert (law.slope(np.linspace(0, 3, 3001)) > 0).all()


@pytest.mark.parametrize("in_cell", [True, False])
def test_a_run_past_the_table_warns(in_cell):
    steel = hmm.Material(TABLE, 2e6 * in_cell)
    content, run = sheet_cell(steel) if in_cell else steel, {"end": 6e-4, "steps": 6}
    assert not other_warnings(hmm.solve(closed_core(content), hmm.WaveformRelaxation(), **run))
    with pytest.warns(hmm.ModelWarning, match="beyond the last point"):
        result = hmm.solve(closed_core(content, 1e5), hmm.WaveformRelaxation(), **run)
    assert result.summary["largest_b_beyond_curve"] > 1.9


def test_brauer_fit_and_frohlich_closed_form():
    fit = TABLE.fit_brauer()
    assert [fit.alpha, fit.beta, fit.gamma] == pytest.approx([388, 0.3774, 2.97], rel=1e-6)
    h, chi = np.geomspace(1, 1e7, 30), hmm.MU0 * 2999
    b = hmm.MU0 * h + chi * h / (1 + chi * h / 1.9)
    assert error(hmm.FrohlichKennelly(3000, 1.9).field(b[:, None])[:, 0] / h, 1) < 1e-10


def raising(b):
    return {}["steel"] * b


def in_place(b):
    b *= 400
    return b


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (hmm.FieldLaw(brauer, lambda b: 0.9 * BRAUER.tangent(b)), "tangent differs"),
        (hmm.Reluctivity(lambda b2: 400 + b2, lambda b2: 400.0), "tangent differs"),
        (lambda b: 400 * np.sin(b), "not monotone"),
        (lambda b: np.sum(b, axis=-1), r"must have shape \(81, 5, 2\)"),
        (lambda b: None, "shape"),
        (hmm.FieldLaw(brauer, brauer), "tangent has shape"),
        (lambda b: b * np.sqrt(1 - b * b), "not finite at b ="),
        (lambda b: 400 * b + 5, "at b = 0"),
        (in_place, "changes its argument"),
        (raising, r"test_laws.py, line \d+: KeyError: 'steel'\n\s+return \{\}"),
    ],
)
def test_the_checker_names_the_mistake(law, words):
    with pytest.raises(hmm.InputError, match=f"Region '1': The cell's group 'material': .*{words}"):
        closed_core(sheet_cell(hmm.Material(law)))


def test_an_exception_in_mid_run_names_the_users_line():
    def fragile(b):
        if np.abs(b).max() > 2.1:
            raise ValueError("too much")
        return 400 * b

    with pytest.raises(hmm.InputError, match=r"test_laws.py, line \d+: ValueError: too much"):
        hmm.solve(closed_core(sheet_cell(hmm.Material(fragile)), 1e4), end=6e-4, steps=3)
