"""The steel law, and excess loss on other laws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import BRAUER, HYSTERETIC, error, known_steel

import dolfinx_hmm as hmm

KNEE = hmm.Steel([1, 1.5, 1.8], [100, 900, 9000], [0.1, 0.1], [90, 40], [0.4, 0.1], onsets=[0, 1.1])


def slipping(scale=1.0, **options):
    k, c = scale * np.array([200, 60]), scale * np.array([[0.2, 0], [0.3, 0.1]])
    return hmm.Steel([1, 1.8], [100, 9000], [0.005, 0.2], k, slips=c, **options)


SLIPPING = slipping()
FERRITE = hmm.Ferrite(
    *([1, 1.8], [400, 9000], [0.002, 0.05], [20, 30]),
    slips=np.tile([[1e-2], [1e-5], [1e-7], [1e-10]], (2, 1, 2)),
    relaxations=[[1e-7, 20], [2e-3, 10]],
)
LAWS = {
    "isotropic": known_steel(),
    "knee": KNEE,
    "orthotropic": known_steel(across=known_steel(2.5), rolling="y"),
    "slips": SLIPPING,
    "orthotropic_slips": slipping(across=slipping(2.0)),
    "ferrite": FERRITE,
    "excess": hmm.WithExcessLoss(BRAUER, [0.5, 0.2]),
    "excess_and_state": hmm.WithExcessLoss(HYSTERETIC["energy_based"], 0.5),
}
PATHS = arrays(float, (8, 3), elements=st.floats(-1.1, 1.1))
PHASES = 2 * np.pi * np.arange(1, 801) / 400


def walk(law, path, dt):
    """h and the dissipation at each step."""
    points, rows = hmm.MaterialPoints(law, (1, np.shape(path)[1])), []
    for b in np.array(path, dtype=float):
        rows.append((points.update(b[None], dt=dt)[0], points.commit()[1][0]))
    return map(np.array, zip(*rows, strict=True))


def cycle_loss(law, path, frequency):
    """The dissipation of the second of two periods, and its loop's area."""
    h, lost = walk(law, path, 1 / (400 * frequency))
    return lost[400:].sum(), ((h[400:] + h[399:-1]) / 2 * np.diff(path[399:], axis=0)).sum()


@pytest.mark.parametrize("name", LAWS)
@given(path=PATHS, dt=st.sampled_from([1e-7, 1e-3, 10.0]))
def test_dissipation_is_never_negative(name, path, dt):
    _, lost = walk(LAWS[name], path, dt)
    assert lost.min() > -1e-9


@pytest.mark.parametrize("name", LAWS)
@given(seed=st.integers(0, 1000), dim=st.sampled_from([1, 2, 3]))
def test_the_tangent_is_exact_and_that_of_a_convex_potential(name, seed, dim):
    law, path = LAWS[name], np.random.default_rng(seed).uniform(-1.05, 1.05, (4, 1, dim))
    state, step = law.initial_state(dim)[None], 1e-7 * np.eye(dim)
    for b in path[:-1]:
        state = law.update(b, state, 1e-3)[1]
    tangent = law.tangent(path[-1], state, law.update(path[-1], state, 1e-3)[1], 1e-3)[0]
    ahead, behind = (
        np.array([law.update(path[-1] + side * e, state, 1e-3)[0][0] for e in step])
        for side in (1, -1)
    )
    assert error(tangent, (ahead - behind).T / 2e-7) < 1e-4
    if law.symmetric:
        assert error(tangent, tangent.T) < 1e-6 and np.linalg.eigvalsh(tangent).min() > 0


@given(
    start=st.floats(-1.4, 1.4),
    size=st.floats(0.01, 0.6),
    law=st.sampled_from(["isotropic", "knee"]),
)
def test_minor_loops_close(start, size, law):
    down, up = np.linspace(start, start - size, 9), np.linspace(start - size, start, 9)
    path = np.concatenate([np.linspace(0, -1.6, 9), np.linspace(-1.6, start, 9), *[down, up] * 3])
    h, _ = walk(LAWS[law], np.column_stack([path, 0 * path]), 1e9)
    assert np.ptp(h[[-37, -19, -1], 0]) < 1e-6 * abs(h).max()


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("rotating", [False, True])
def test_the_dissipation_is_the_loops_area(name, rotating):
    path = 1.3 * np.column_stack([np.sin(PHASES), rotating * np.cos(PHASES)])
    assert error(*cycle_loss(LAWS[name], path, 50)) < 5e-3


def test_excess_loss_is_bertottis_term():
    path = 1.2 * np.sin(PHASES)[:, None]
    for law in (
        hmm.WithExcessLoss(hmm.Linear(1000), 0.5),
        hmm.Steel([1, 2], [100, 900], excess=0.5),
    ):
        assert error(400 * cycle_loss(law, path, 400)[0], 8.763 * 0.5 * (400 * 1.2) ** 1.5) < 1e-3


def test_rotational_loss_vanishes_in_saturation():
    circle = np.column_stack([np.sin(PHASES), np.cos(PHASES)])
    middle, high, full = (cycle_loss(known_steel(), b * circle, 1e-6)[0] for b in (1.2, 1.85, 2.0))
    assert middle > cycle_loss(known_steel(), 1.2 * circle * [1, 0], 1e-6)[0]
    assert high < 0.5 * middle and full < 0.01 * middle


def test_an_orthotropic_steel_is_each_directions_along_it():
    wave = 1.6 * np.sin(PHASES[::8])[:, None]
    for axis, alone in (([0, 1], known_steel()), ([1, 0], known_steel(2.5))):
        both, single = (next(walk(law, wave * axis, 4e-4)) for law in (LAWS["orthotropic"], alone))
        assert error(both, single) < 1e-9


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"radii": [0.1], "stiffnesses": [1, 2]}, "one length"),
        ({"radii": [0.1], "stiffnesses": [-1]}, "stiffnesses"),
        ({"excess": -1}, "excess"),
        ({"across": KNEE}, "same radii"),
        ({"rolling": "w"}, "rolling"),
    ],
)
def test_bad_parameters_are_named(arguments, words):
    with pytest.raises(hmm.InputError, match=words):
        hmm.Steel([1, 2], [100, 900], **arguments)


def test_a_slip_loses_its_closed_form_under_a_triangle():
    """Each stop slips over the way that the loop is wider than it."""
    peak, frequency = 0.3, 1000
    path = peak * np.abs((PHASES / np.pi) % 2 - 1)[:, None] * 2 - peak
    rate, way = 4 * peak * frequency, 4 * (peak - SLIPPING.radii)
    law = hmm.Steel(**SLIPPING.parameters() | {"slips": [[0.2, 0], [0.3, 0]]})
    expected = way @ (law.stiffnesses * law.radii + np.array([0.2, 0.3]) * rate**0.5)
    assert cycle_loss(law, path, frequency) == pytest.approx([expected] * 2, rel=6e-3)


@pytest.mark.parametrize("omega_tau", [1e-4, 0.1, 1, 2])
def test_a_relaxation_loses_its_closed_form(omega_tau):
    law = hmm.Ferrite([1], [400], relaxations=[[omega_tau / (2 * np.pi * 1e5), 30]])
    expected = np.pi * 0.1**2 * 30 * omega_tau / (1 + omega_tau**2)
    found = cycle_loss(law, 0.1 * np.sin(PHASES)[:, None], 1e5)
    assert found == pytest.approx([expected] * 2, rel=0.02)


@pytest.mark.parametrize("law", [SLIPPING, FERRITE])
def test_under_a_bias_the_dissipation_is_the_loops_area(law):
    lost, area = cycle_loss(law, 0.2 + 0.06 * np.sin(PHASES)[:, None], 1e5)
    assert lost == pytest.approx(area, rel=5e-3)
    again = type(law).from_parameters(law.parameters())
    assert again.parameters() == law.parameters()
