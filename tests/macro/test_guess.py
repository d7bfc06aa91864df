"""What spares Newton's method its iterations, and its factors their digits."""

from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from salient import salient
from support import DATA_SHEET_STEEL, NO_FIELDS, coil_on_core, error, limb, sheet_cell

import dolfinx_hmm as hmm
from dolfinx_hmm.linalg import sparse
from dolfinx_hmm.linalg.cholesky import factor
from dolfinx_hmm.macro.echo import Echo
from dolfinx_hmm.macro.forecast import Forecast
from dolfinx_hmm.run import conclusion


@given(
    st.lists(st.floats(0.05, 0.3), min_size=30, max_size=40),
    st.floats(0, 0.5),
    st.floats(0.01, 0.5),
)
def test_the_echo_is_the_change_between_any_two_times_of_the_last_period(steps, start, length):
    times, echo = np.append(0, np.cumsum(steps)), Echo(1.0, 1)
    for before, after in pairwise(times):
        echo.add(before, after + 0.01, np.array([99.0]))  # A step that is taken again
        echo.add(before, after, np.sin([after]) - np.sin([before]))
    ends = times[-1] - 1 + start + np.array([0, length])
    echo.rewind(1.0)
    expected = np.diff(np.interp(ends, times, np.sin(times)))
    assert echo.between(*(ends - 1)) == pytest.approx(expected, abs=1e-6)
    assert echo.between(times[-1] - 1, times[-1]) is None
    assert echo.between(-1.0, -0.9) is None or times[-1] < 2


def test_a_periodic_field_starts_from_half_a_period_before():
    coil = hmm.Coil(200, 0.3, hmm.Sine(50))
    problem = limb(sheet_cell(DATA_SHEET_STEEL, dim=3, layers=6), {2: coil})
    runs = [
        {"end": 0.01 * n, "steps": 12 * n, "scheme": "bdf2", "store": NO_FIELDS} for n in (2, 3)
    ]
    found = [hmm.solve(problem, **run) for run in runs]
    with patch.object(Echo, "between", return_value=None):
        plain = [hmm.solve(problem, **run) for run in runs]
    ours, theirs = (np.diff([r.summary["macro_iterations"] for r in two]) for two in (found, plain))
    assert ours < 0.6 * theirs and error(found[1].core_loss, plain[1].core_loss) < 1e-4


@pytest.mark.parametrize(
    ("shift", "stays"), [(factor.ROUGH_SHIFT, True), (10.0, False), (-0.1, False)]
)
def test_a_factor_in_single_precision_gives_the_same_field_or_gives_way(monkeypatch, shift, stays):
    problem = coil_on_core()
    run = {"end": 0.01, "steps": 6, "store": NO_FIELDS}
    double = hmm.solve(problem, **run)
    monkeypatch.setattr(sparse, "LARGE_3D", 0)
    monkeypatch.setattr(sparse, "OWN_FACTOR_FROM", 0)
    monkeypatch.setattr(factor, "ROUGH_SHIFT", shift)
    # This is about the steps. The static field after them has a far worse condition.
    monkeypatch.setattr(conclusion, "inductances", lambda progress: None)
    spy = {"autospec": True, "side_effect": factor.Cholesky.factorize}
    with patch.object(factor.Cholesky, "factorize", **spy) as calls:
        single = hmm.solve(problem, **run)
    rough = [call.kwargs.get("rough", False) for call in calls.call_args_list]
    assert any(rough) and rough[-1] == stays
    assert error(single.current_3, double.current_3) < 1e-5


def test_a_forecast_lets_no_rounding_grow_between_a_machines_sides():
    """Some BLAS round a dof and its tied image differently. Here that is put in on purpose."""
    add = Forecast.add

    def with_noise(self, start, end, change):
        shared, noisy = self._device.gap.shared, change.copy()
        noisy[shared.numbers[shared.tied]] *= 1.001
        add(self, start, end, noisy)

    def torque():
        problem = salient(iron=hmm.Material(DATA_SHEET_STEEL.law))
        return hmm.solve(problem, end=0.005, steps=120, scheme="bdf2", store=NO_FIELDS).torque

    with patch.object(Forecast, "add", with_noise):
        disturbed = torque()
    assert error(disturbed, torque()) < 1e-5
