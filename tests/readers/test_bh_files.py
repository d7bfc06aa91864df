"""B-H files as people save them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import error

import dolfinx_hmm as hmm

H = np.array([0, 42.5, 120, 1250, 15500.0])
B = np.array([0, 0.35, 1.05, 1.525, 1.9])
FLAGS = ["swapped", "comma", "comment", "falling", "no_origin", "title", "later", "J"]
UNITS = {"A/m": 1, "kA/m": 1e3, "Oe": 1e3 / (4 * np.pi), "T": 1, "mT": 1e-3, "G": 1e-4}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def write_and_read(text, encoding="utf-8", **keys):
        path = tmp_path_factory.getbasetemp() / "steel.csv"
        path.write_bytes(text.encode(encoding))
        return hmm.read_bh_curve(path, **keys)

    return write_and_read


@settings(max_examples=300)
@given(
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   "]),
    header=st.sampled_from(["{} [{}]", "{} ({})", "{}/{}", "{} in {}", "{}_{}", None]),
    units=st.tuples(st.sampled_from(["A/m", "kA/m", "Oe"]), st.sampled_from(["T", "mT", "G"])),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    flags=st.sets(st.sampled_from(FLAGS)),
)
def test_any_mix_of_forms(read, separator, header, units, encoding, newline, flags):
    units, polarization = (units if header else ("A/m", "T")), bool(header and "J" in flags)
    order = slice(None, None, -1 if "swapped" in flags else 1)
    rows = np.column_stack(
        [H / UNITS[units[0]], (B - polarization * hmm.MU0 * H) / UNITS[units[1]]]
    )
    rows = rows["no_origin" in flags :][:: -1 if "falling" in flags else 1]
    mark = "," if "comma" in flags and "," not in separator else "."
    lines = [separator.join(f"{v:.12g}".replace(".", mark) for v in row[order]) for row in rows]
    if header:
        titles = [
            header.format(*pair) for pair in zip("HJ" if polarization else "HB", units, strict=True)
        ]
        lines.insert(0, "# " * ("comment" in flags) + separator.join(titles[order]))
    if "title" in flags:
        lines[:0] = ["Stahl für Motoren, measured 01.02.2024", f"Density{separator}7650", ""]
    if "later" in flags:
        lines += ["", "f=50 Hz", *(separator.join(r) for r in (("B[T]", "P[W/kg]"), "11", "23"))]
    curve = read(newline.join(lines), encoding)
    assert error(curve.h, H) < 1e-10 and error(curve.b, B) < 1e-10


@pytest.mark.parametrize(
    "text",
    [
        'H;B\n"42,5";"0,35"\n"1.250";"1,525"\n',
        'H,B\n42.5,0.35\n"1,250",1.525\n',
        "H\tB\tJ\t\t\n42.5\t0.35\t0.3499\t\t\n\n1 250\t1.525\t1.5234\t\t\n",
        "no;B;H;note\n-;mT;A/m;\n1;350;42,5;\n2;1525;1250;knee\n",
        "Field strength (A/m),Flux density (T)\n4.25D+1,.35 # a\n1250,1.525\n1250,1.525\n",
        "# B [T] H [kA/m]\n1,525 1,25\n0,35 0,0425\n",
        "H,B\n-1250,-1.525\n-42.5,-0.35\n0,0\n42.5,0.35\n1250,1.525\n",
    ],
)
def test_odd_but_clear_files(read, text):
    curve = read(text)
    assert list(curve.h) == [0, 42.5, 1250] and list(curve.b) == pytest.approx([0, 0.35, 1.525])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("H,B\n0,0\n100,1.2\n200,1.1\n", "line 4: .*falling"),
        ("H,B\n-900000,0\n-450000,0.6\n0,1.2\n", "line 3: .*permanent magnet"),
        ("H,B\n100,0.5\n1e7,2.0\n", "line 3: .*below μ0 H"),
        ("H,B\n100,500\n1000,1500\n", "line 2: .*mT or G"),
        ("0.1,0.5\n1,1.5\n", "line 1: No header says"),
        ("0.1 0.5\n10 1.8\n", "line 1: 0.5 T at only 0.1 A/m.*kA/m or Oe"),
        ("H;B\n100;1,200\n200;1,400\n", "line 2: The comma in '1,200'"),
        ("H;B\n100;0,5\n200;1.4\n", "line 3: .*another decimal mark"),
        ("H,B\n100,0.5\n200,n/a\n300,1.2\n400,1.3\n", "line 3: .*not a row of numbers"),
        ("H,B\n100,0.5\n200,1.0\n300,\n", "line 4"),
        ("H,B\n100,0.5\n200,1.0\npage two\n300,1.2\n400,1.3\n", "line 5: The table goes on"),
        ("H,B\n0,0\n100,0,5\n200,1,2\n", "line 3: It has 3 values"),
        ("H (A/in),B (T)\n100,0.5\n200,1.0\n", "'A/in'.* state h_unit"),
        ("Field in kA/m\n\n100;0.5\n200;1.0\n", "kA/m"),
        ("B [T],P [W/kg]\n0.5,6\n1.0,20\n", "does not name both H and B"),
        ("H [A/m],M [A/m]\n100,4e5\n200,8e5\n", "does not name both H and B"),
        ("H,B (20 C),B (90 C)\n100,0.5,0.4\n200,1.0,0.9\n", "more than one B"),
        ("H,B\nn/a,0.1\n100,0.5\n200,1.0\n", "line 2: .*not a row of numbers"),
        ("nothing here\n", "no rows"),
    ],
)
def test_ambiguous_or_unphysical_files_are_refused(read, text, words):
    with pytest.raises(hmm.InputError, match=words) as failure:
        read(text)
    assert "steel.csv" in str(failure.value)


def test_keys_settle_what_is_ambiguous(read):
    keys = {"columns": ["B", "-", "H"], "h_unit": "kA/m", "b_unit": "mT", "decimal": "."}
    curve = read("1,200;7;0.5\n1,400;8;2\n", **keys)
    assert list(curve.h) == [0, 500, 2000] and list(curve.b) == pytest.approx([0, 1.2, 1.4])


@settings(max_examples=300)
@given(st.text('0123456789.,;-eE \t\n"#HB[]T', max_size=60))
def test_noise_gives_a_curve_or_a_message(read, text):
    try:
        curve = read(f"H;B\n{text}")
    except hmm.InputError as failure:
        assert "steel.csv" in str(failure)
    else:
        assert (np.diff(curve.b) > 0).all()


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("0,2.3k\n10,2.1k\n50,1.2k", "The unit 'k' is unclear"),
        ("0,125\n10,120\nsecond page\n50,64\n200,12", "goes on below 'second page'"),
    ],
)
def test_a_permeability_is_never_read_in_part(tmp_path, rows, words):
    (tmp_path / "mu.csv").write_text(f"H (Oe),mu\n{rows}\n")
    with pytest.raises(hmm.InputError, match=words):
        hmm.read_permeability_curve(tmp_path / "mu.csv")


def test_an_absolute_permeability_is_not_scaled(tmp_path):
    (tmp_path / "mu.csv").write_text("H (Oe),mu\n0,60\n100,30\n")
    with pytest.raises(hmm.InputError, match="Remove relative_permeability"):
        hmm.read_permeability_curve(tmp_path / "mu.csv", relative_permeability=60)
