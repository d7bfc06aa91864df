"""Waveforms, and the files that hold them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dolfinx_hmm as hmm
from dolfinx_hmm.case.section import Section
from dolfinx_hmm.case.sources import read_source

TIMES = (np.arange(20_000) + 0.5) / 20_000 / 50


def harmonic(waveform, order):
    """The sine's amplitude plus i times the cosine's."""
    values = np.array([waveform(t) for t in TIMES])
    return 2j * np.mean(values * np.exp(-2j * np.pi * 50 * order * TIMES))


def test_fourier_series():
    assert harmonic(hmm.Sine(50, phase=0.3), 1) == pytest.approx(np.exp(0.3j))
    assert harmonic(hmm.Triangle(50), 1) == pytest.approx(8 / np.pi**2)
    assert harmonic(hmm.Triangle(50), 3) == pytest.approx(-8 / (3 * np.pi) ** 2)
    both = hmm.Harmonics(50, [1, 0.2], orders=[1, 5], phases=[0, 1])
    assert harmonic(both, 5) == pytest.approx(0.2 * np.exp(1j))


@pytest.mark.parametrize(("levels", "values"), [(2, {-1, 1}), (3, {-1, 0, 1})])
def test_pwm(levels, values):
    waveform = hmm.PWM(50, 1050, modulation=0.8, levels=levels)
    assert {waveform(t) for t in TIMES} == values
    assert harmonic(waveform, 1) == pytest.approx(0.8, abs=3e-3)
    assert abs(harmonic(waveform, 3)) < 3e-3


@given(st.floats(-1e3, 1e3))
def test_periodic_table_equals_the_triangle(time):
    table = hmm.Tabulated([0, 0.25, 0.75, 1], [0, 1, -1, 0], periodic=True)
    assert table(time) == pytest.approx(hmm.Triangle(1)(time), abs=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "0,0\n0.002,1.5\n0.004,-1\n",
        "Scope capture\nt [ms];i [A]\n0;0\n2;1,5\n4;-1\n",
        "# current  time_us\n-1 4000\n1.5 2000\n0 0",
        "time\tvalue\nms\tA\n0\t0\n2\t1.5\n\n4\t−1\n",
    ],
)
def test_file_forms(tmp_path, text):
    (tmp_path / "w.csv").write_text(text, encoding="utf-8")
    waveform = hmm.read_waveform(tmp_path / "w.csv")
    assert [waveform(t) for t in (1e-3, 3e-3, 4e-3)] == pytest.approx([0.75, 0.25, -1])
    with pytest.raises(hmm.InputError, match=r"covers 0 to 0\.004 s"):
        waveform(5e-3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,0\n2,1\n1,3\n3,0", "line 3: The time 1 does not follow 2"),
        ("0,0,1\n1,1,2", "3 columns"),
        ("t (min),v\n0,0\n1,1", "'min'"),
        ("All times are given in ms\n0,0\n1,1", "mentions 'ms'"),
        ("0,0\n1,1\n2,nan\n3,0", "line 3"),
        ("0,0\n1,1\noops\n2,0\n3,1", "line 4: The table goes on"),
    ],
)
def test_file_mistakes(tmp_path, text, words):
    (tmp_path / "w.csv").write_text(text)
    with pytest.raises(hmm.InputError, match=words):
        hmm.read_waveform(tmp_path / "w.csv")


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({"shape": "triangle", "frequency": 1}, 0.5),
        ({"shape": "harmonics", "frequency": 1, "amplitudes": [0, 3]}, 3),
        ({"shape": "pwm", "frequency": 1, "carrier_frequency": 8}, 1),
        ({"shape": "constant"}, 1),
        ({"shape": "table", "file": "w.csv", "columns": ["time", "-", "value"]}, 0.25),
        ({"shape": "python", "file": "w.py", "function": "ramp"}, 5),
    ],
)
def test_case_keys(tmp_path, keys, value):
    (tmp_path / "w.csv").write_text("0,9,0\n1,9,2\n")
    (tmp_path / "w.py").write_text("def ramp(t):\n    return 40 * t\n")
    source = read_source(
        Section({"current_density": 1, "waveform": keys}, tmp_path / "case.toml"), 1
    )
    assert source.waveform(0.125) == pytest.approx(value)
