"""Files of hysteresis loops, drawn from a formula whose area is known."""

from itertools import zip_longest

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from dolfinx_hmm.errors import InputError, ModelWarning
from dolfinx_hmm.materials.law import MU0
from dolfinx_hmm.readers.loops import read_loops

HEADER = "H [A/m],B [T]\n"


def cycle(peak, size=80, phase=0.0, count=None):
    """Rows of H and B, around an area of 40 π peak²."""
    angle = phase + 2 * np.pi * np.arange(count or size) / size
    b = peak * np.cos(angle)
    return np.column_stack([90 * b + 40 * b**9 - 40 * peak * np.sin(angle), b])


def text(rows, separator=","):
    return "".join(separator.join(f"{x:.9g}" for x in row) + "\n" for row in rows)


def check(loops, peaks, rtol=0.01):
    np.testing.assert_allclose([loop.b.max() for loop in loops], peaks, rtol=rtol)
    areas = [np.trapezoid(np.append(h, h[0]), np.append(b, b[0])) for h, b in loops]
    np.testing.assert_allclose(areas, 40 * np.pi * np.square(peaks), rtol=rtol)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def write_and_read(content, **keys):
        path = tmp_path_factory.getbasetemp() / "loops.dat"
        path.write_text(content, encoding="latin-1")
        return read_loops(path, **keys)

    return write_and_read


@settings(max_examples=120)
@given(
    form=st.sampled_from(["counted", "tables", "one header", "side by side", "one table"]),
    peaks=st.lists(st.sampled_from([0.2, 0.5, 1.0, 1.3, 1.6]), min_size=1, max_size=3, unique=True),
    size=st.integers(60, 100),
    phase=st.sampled_from([0, 0.3, np.pi / 2, 2, np.pi, 3 * np.pi / 2, 6]),
    closed=st.booleans(),
    way=st.sampled_from([1, -1]),
)
def test_any_form(read, form, peaks, size, phase, closed, way):
    loops = [cycle(p, size + k, phase, size + k + closed)[::way] for k, p in enumerate(peaks)]
    if form == "counted":
        blocks = (f"Bmax=1 (T)    direction=0°\n {len(x)}\n{text(x, '   ')}" for x in loops)
        content = f"  {len(loops)}\n{''.join(blocks)}"
    elif form == "tables":
        content = "\n".join(
            "B (mT);H (kA/m)\n" + text(x[:, ::-1] * [1e3, 1e-3], ";") for x in loops
        )
    elif form == "one header":
        content = "H [kA/m],B [T]\n" + "".join(f"Next\n{text(x * [1e-3, 1])}" for x in loops)
    elif form == "side by side":
        rows = zip_longest(*(text(x).split() for x in loops), fillvalue=",")
        content = "\n".join(map(",".join, [[HEADER.strip()] * len(loops), *rows]))
    else:
        content = HEADER + text(np.vstack(loops))
    check(read(content), sorted(peaks))


def test_a_sheet_for_each_loop(tmp_path):
    book = Workbook()
    for peak in (1.5, 0.5):
        page = book.create_sheet(f"{peak} T")
        for row in [["t (s)", "H (A/m)", "J (T)"], *([0, h, b - MU0 * h] for h, b in cycle(peak))]:
            page.append(row)
    book.save(path := tmp_path / "loops.xlsx")
    check(read_loops(path), [0.5, 1.5])
    np.testing.assert_allclose(
        np.transpose(read_loops(path, sheet="1.5 T")[0]), cycle(1.5), atol=1e-9
    )


@pytest.mark.parametrize("way", [1, -1])
def test_a_small_loop_that_starts_near_the_end_of_a_large_one(read, way):
    rows = [cycle(1.3, 60, np.pi / 2)[::way], cycle(0.2, 61, np.pi / 2)[::way]]
    check(read(HEADER + text(np.vstack(rows))), [0.2, 1.3])


def test_pairs_with_no_header(read):
    content = text(np.hstack([cycle(1.5), cycle(0.5)[:, ::-1]]))
    check(read(content), [0.5, 1.5])
    check(read(content, columns=["-", "-", "B", "H"]), [0.5])


@pytest.mark.parametrize("phase", [0, np.pi / 2, np.pi])
def test_half_a_loop_is_mirrored(read, phase):
    check(read(HEADER + text(cycle(1.5, phase=phase, count=41))), [1.5])


def test_a_noisy_record_from_the_demagnetized_state(read):
    rise = np.linspace(0, 1, 20, endpoint=False)[:, None] * cycle(1.5)[0]
    rows = np.vstack([rise, cycle(1.5, 200, count=650)])
    rows += np.random.default_rng(0).normal(size=rows.shape) * [0.3, 1e-4]
    with pytest.warns(ModelWarning, match="no whole cycle"):
        check(read(HEADER + text(rows)), [1.5] * 3, rtol=0.02)


RISING = np.linspace(-1.5, 1.5, 31)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (np.column_stack([100 * RISING, RISING])[15:], "first magnetization curve"),
        (np.column_stack([100 * RISING, RISING]), "no area"),
        (cycle(1.5, count=30), "does not close"),
        (cycle(1.5, count=65), "does not close"),
        (np.add(cycle(1.0), [0, 0.4]), "not symmetric"),
        (cycle(1.5) * [-1, 1], "Change the sign"),
        (cycle(1.5) * [1, 1000], "b_unit"),
        (cycle(1.5, 6), "at least 8"),
        (np.vstack([cycle(1.5, count=41), cycle(1.5, count=81)[:39:-1]]), "order of time"),
    ],
)
def test_refusals(read, rows, cause):
    with pytest.raises(InputError, match=rf"loops.dat, line \d+: .*{cause}"):
        read(HEADER + text(rows))


def test_h_with_no_unit_that_is_too_small(read):
    content = text(cycle(1.7) * [1e-3, 1])
    with pytest.raises(InputError, match="State h_unit"):
        read(content, columns=["H", "B"])
    check(read(content, columns=["H", "B"], h_unit="kA/m"), [1.7])
