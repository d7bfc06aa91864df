"""A title's unknown words get a warning. Its column is refused if they may change the numbers."""

import re
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

import dolfinx_hmm as hmm
from dolfinx_hmm.cli import main
from dolfinx_hmm.readers.tables.cells import plain
from dolfinx_hmm.readers.tables.report import understood

DENSITY, POUND = 4800, 0.45359237
POINTS = np.array([(f, b, 2e-3 * f**1.3 * b**2.4) for f in (2e4, 1e6) for b in (0.05, 0.1, 0.2)])
PREFIXES = {"": 1, "k": 1e3, "M": 1e6, "m": 1e-3, "µ": 1e-6, "c": 1e-2}
FACTORS = {"": 1, "10^3 ": 1e3, "10³ ": 1e3, "×10⁻³ ": 1e-3, "1e-2 ": 1e-2, "x10^-4 ": 1e-4}
UNITS = {
    "f": {"Hz": 1, "hertz": 1},
    "B": {"T": 1, "tesla": 1, "G": 1e-4, "Vs/m²": 1},
    "H": {"A/m": 1, "A/cm": 100, "Oe": 250 / np.pi, "A/in": 1 / 0.0254},
    "loss": {"W/kg": 1, "W/lb": 1 / POUND, "W/g": 1e3, "W kg⁻¹": 1, "W/m³": 1 / DENSITY},
}
NAMES = {
    "f": ["f", "Frequency", "Freq"],
    "B": ["B", "Bmax", "Bm", "Peak flux density", "B_peak", "Induction B"],
    "H": ["H", "Hmax", "Field strength", "Magnetic field strength H"],
    "loss": ["P", "Ps", "Core loss", "Specific total loss", "Pcv"],
}
# Each makes the numbers something else: {name} and {unit} stand for the title's own.
TWISTS = ["{name} [{unit}/Hz]", "{name} per cycle [{unit}]", "{name} peak-to-peak [{unit}]"]
TWISTS += ["{name} x 1000 [{unit}]", "{name}/100 [{unit}]", "log {name} [{unit}]"]
TWISTS += ["{name} [{unit}] ×10³", "{name} [{unit} per turn]", "{name}*2 [{unit}]"]
SPARES = ["Br (T)", "Hc (A/m)", "Beff [T]", "Hrms (A/m)", "S (VA/kg)", "mu_r", "Form factor", "No."]
SPARES += ["Bpp (mT)", "P/f (J/kg)", "Ph (W/kg)", "U2 (V)", "P corrected (W/kg)", "M (kA/m)"]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    def write(*rows):
        path = tmp_path_factory.getbasetemp() / "titles.csv"
        lines = (row if isinstance(row, str) else ";".join(map(str, row)) for row in rows)
        path.write_text("\n".join(lines), encoding="utf-8")
        return path

    return write


@st.composite
def titles(draw, quantity):
    """A title, the SI value of 1 under it, and whether it is one that must be read."""
    name, (unit, size) = (
        draw(st.sampled_from(NAMES[quantity])),
        draw(st.sampled_from([*UNITS[quantity].items()])),
    )
    prefix = draw(st.sampled_from(["", "", *PREFIXES]))
    prefix = "" if (prefix, quantity) == ("M", "B") else prefix  # MT is mT in capitals.
    factor = draw(st.sampled_from(["", "", "", *FACTORS]))
    usual = ["{name} [{unit}]", "{name} ({unit})", "{name}({unit})"]
    form = draw(st.sampled_from(usual * 20 + TWISTS))
    title = form.format(name=name, unit=factor + prefix + unit)
    size *= PREFIXES[prefix] * FACTORS[factor] * (7 if form in TWISTS else 1)
    return title, size, form in usual and not prefix and unit != "A/in"


def read_or_refused(file, read, columns, values, spares, order):
    """What was read; or None, if the refusal names a column that may be refused."""
    table = [[title, *(v / size)] for (title, size, _), v in zip(columns, values, strict=True)]
    table += [[title, *(3 + np.arange(len(values[0])) / 7)] for title in spares]
    order.shuffle(table)
    try:
        return read(file(*zip(*table, strict=True)))
    except hmm.InputError as refusal:
        doubtful = [plain(t) for t, _, must in columns if not must]
        assert any(title in str(refusal) for title in doubtful), refusal
    return None


SPARE = {
    "spares": st.lists(st.sampled_from(SPARES), max_size=3, unique=True),
    "order": st.randoms(),
}


@settings(max_examples=300)
@given(columns=st.tuples(titles("f"), titles("B"), titles("loss")), **SPARE)
def test_losses_are_read_rightly_or_refused_by_name(file, columns, spares, order):
    read = partial(hmm.read_loss_table, density=DENSITY)
    if table := read_or_refused(file, read, columns, POINTS.T, spares, order):
        np.testing.assert_allclose([table.frequency, table.b, table.loss], POINTS.T, rtol=1e-9)


@settings(max_examples=200)
@given(columns=st.tuples(titles("H"), titles("B")), **SPARE)
def test_curves_are_read_rightly_or_refused_by_name(file, columns, spares, order):
    values = np.array([[50, 120, 2500], [0.5, 1, 1.5]])
    if curve := read_or_refused(file, hmm.read_bh_curve, columns, values, spares, order):
        np.testing.assert_allclose([curve.h[1:], curve.b[1:]], values, rtol=1e-9)


ROWS = ["50,1.0,1.1,0.6", "50,1.5,2.3,0.9", "400,1.0,18,0.6", "400,1.5,38,0.9"]
MATRIX = ["0.1,1,20,60", "0.2,4,80,240"]


@pytest.mark.parametrize(
    "header",
    [
        "Freq(Hz),Bm(T),Ps(W/kg),Br(T)",
        "Frequency [Hz],Jmax [T],Ps [W/kg],Jeff [T]",
        "f (Hz),ΔB/2 (T),P (W/kg),T (°C)",
        "f,B,P,P/f\nHz,T,W/kg,W/kg/Hz",
        "f (Hz),B (T),P (10^3 mW/kg),P (W/lb)",
        "Weight (kg),0.5\nf,B,Pcm(W/kg),θ (deg)",
        "f (Hz),B (T),M-19 loss (W/kg),B set (T)",
        "f (Hz),B (T),P (W/kg),50 Hz check",
        "f (Hz),B (T),P (W/kg),Hk (A/m)",
    ],
)
def test_spare_columns_block_nothing(file, header):
    table = hmm.read_loss_table(file(header, *ROWS))
    assert [*table.b, *table.loss] == pytest.approx([1, 1.5, 1, 1.5, 1.1, 2.3, 18, 38])


@pytest.mark.parametrize(
    ("header", "frequencies", "first"),
    [
        ("Loss (W/kg)\nB (T),50,1k,2.5k", [50, 1000, 2500], 1),
        ("Pv (kW/m3)\nB (T),200 kHz,500 kHz,1 MHz", [2e5, 5e5, 1e6], 1000 / DENSITY),
        ("Pv (10³ W/m³)\nB (T) \\ f (MHz),0.2,0.5,1", [2e5, 5e5, 1e6], 1000 / DENSITY),
    ],
)
def test_every_column_of_a_matrix_is_read(file, header, frequencies, first):
    table = hmm.read_loss_table(file(header, *MATRIX), density=DENSITY)
    assert [*table.frequency[::2], table.loss[0]] == pytest.approx([*frequencies, first])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["f (Hz),B (T),P/f (W/kg/Hz),x", *ROWS], "the unit 'W/kg/Hz'"),
        (["f (Hz),Bpp (T),P (W/kg),x", *ROWS], r"'Bpp \(T\)' looks like a peak-to-peak"),
        (["f (Hz),ΔB (T),P (W/kg),x", *ROWS], r"'ΔB \(T\)' looks like a peak-to-peak"),
        (["f (Hz),B (T),P (W/kg),B dc (T)", *ROWS], r"'B dc \(T\)'.*A/m"),
        (["f (Hz),B avg (T),P (W/kg),x", *ROWS], r"'B avg \(T\)' looks like a mean"),
        (["f (Hz),B (T),P/f (W/kg),x", *ROWS], r"'P/f \(W/kg\)' is not understood"),
        (["f (Hz),B (T),Loss per Hz (W/kg),x", *ROWS], "one unit of loss"),
        (["f (Hz),B^2 (T),P (W/kg),x", *ROWS], r"'\^2' may change"),
        (["f (Hz),B (T),Loss normalized (W/kg),x", *ROWS], "'normalized' may change"),
        (["f (Hz),Flux density J (T),P (W/kg),x", *ROWS], "is not understood"),
        (["f (Hz),B (T),P 60 Hz (W/kg),x", *ROWS], "a number too many"),
        (["Loss in W/kg\nFor W/lb divide by 2.2\nB (T),50,400,1000", *MATRIX], "one unit"),
        (["f (Hz),B (T),P 1000 (W/kg),x", *ROWS], "'1000' may change"),
        (["Loss (W/kg/Hz)\nB (T),50,400,1000", *MATRIX], "the unit 'W/kg/Hz'"),
        (["Loss per cycle (W/kg)\nB (T),50,400,1000", *MATRIX], "'Loss per cycle"),
        (["Losses x 1000\nf (Hz),B (T),P (W/kg),x", *ROWS], "'Losses x 1000'"),
        (["f × 10³ (Hz),B (T),P (W/kg),x", *ROWS], r"the unit '× 10\^3'"),
        (["f (Hz),B (T),P (W/kg*s),x", *ROWS], r"the unit 'W/kg\*s'"),
        (["ω (rad/s),B (T),P (W/kg),x", *ROWS], r"'ω \(rad/s\)' is not understood"),
        (["Loss (W/kg)\nB (T),50 Hz,400 Hz,1 kc/s", *MATRIX], "'1 kc/s' is not understood"),
    ],
)
def test_what_is_left_over_is_quoted(file, rows, words):
    with pytest.raises(hmm.InputError, match=words):
        hmm.read_loss_table(file(*rows))


def test_conditions_in_titles(file):
    lines = "Curie temperature: 210 °C", "DC bias: 0.5 A/cm", "f (kHz),J = 0.1 T -40 °C [W/kg]"
    table = hmm.read_loss_table(file(*lines, "100,1", "200,3"))
    assert (table.temperature[0], table.bias[0], table.polarization) == (-40, 50, True)


@pytest.mark.parametrize("title", ["t (°C)", "t/°C", "t [°c]"])
def test_a_small_t_in_degrees_is_a_temperature(file, title):
    table = hmm.read_loss_table(file(f"f (Hz),B (T),P (W/kg),{title}", "50,1,1,100"))
    assert list(table.temperature) == [100]


def test_a_comment_is_no_part_of_the_titles(file):
    table = hmm.read_loss_table(file("# Made up, here. No grade.", "f,B,P (W/kg),T (K)", *ROWS))
    assert table.temperature.max() == pytest.approx(0.9 - 273.15)


def test_columns_that_are_stated_may_have_any_name(file):
    path = file("Drive (kA/m),log Answer (mT)", "0.1,900", "2,1500")
    with pytest.raises(hmm.InputError, match=r"'log' may change.*state columns"):
        hmm.read_bh_curve(path)
    assert hmm.read_bh_curve(path, columns=["H", "B"]).h[-1] == 2000


def read_with_warning(read, path, word):
    with understood() as report, pytest.warns(hmm.ModelWarning) as caught:
        result = read(path)
    assert any(f"'{word}'" in str(warning.message) for warning in caught)
    assert re.search(f"Not understood in that title: .*'{re.escape(word)}'", report[0])
    return result


@pytest.mark.parametrize(
    ("header", "word"),
    [
        ("Campo H (kA/m);Inducción B (mT)", "Campo"),
        ("H_ext (kA/m);B (mT)", "ext"),
        ("H_a (kA/m);B (mT)", "a"),
        ("Drive (kA/m);B (mT)", "Drive"),
        ("Magnetization field (kA/m);B (mT)", "Magnetization"),
        *((f"H (kA/m);B {word} (mT)", word) for word in ("avg", "mean", "min", "normal", "4140")),
        ("H (kA/m);B(H) (mT)", "H"),
        ("H (kA/m);B_fit_mT", "fit"),
        ("H (kA/m);B 3% Si (mT)", "3%"),
        ("H (kA/m);B (annealed) (mT)", "annealed"),
    ],
)
def test_a_curve_with_an_unknown_word(file, header, word):
    curve = read_with_warning(hmm.read_bh_curve, file(header, "0.1;900", "2;1500"), word)
    assert [*curve.h[1:], *curve.b[1:]] == pytest.approx([100, 2000, 0.9, 1.5])


@pytest.mark.parametrize("title", ["B sample 1 (mT)", "B 1010 steel (mT)"])
def test_a_number_may_name_a_sample(file, title):
    assert hmm.read_bh_curve(file(f"H (A/m);{title}", "100;900", "2000;1500")).b[-1] == 1.5


@pytest.mark.parametrize("above", ["f = 60 Hz", None])
@pytest.mark.parametrize(
    ("title", "word"),
    [
        ("Loss per kg", "kg"),
        ("Loss per unit mass", "unit"),
        ("P_exp", "exp"),
        ("Active power loss", "Active"),
        ("Core loss as sheared", "sheared"),
        ("Sample B loss", "B"),
        ("P(B,f)", "f"),
        ("Loss run 20", "20"),
        ("Perdite", "Perdite"),
    ],
)
def test_a_loss_with_an_unknown_word(file, title, word, above):
    rows = [f"B (T);{title} (W/kg)", "1;1.1", "1.5;2.3"]
    if above is None:
        rows = [f"{f};{row}" for f, row in zip(["f (Hz)", 60, 60], rows, strict=True)]
    table = read_with_warning(hmm.read_loss_table, file(above or "", *rows), word)
    assert [*table.frequency, *table.b, *table.loss] == [60, 60, 1, 1.5, 1.1, 2.3]


@pytest.mark.parametrize(
    ("rows", "word", "frequencies"),
    [
        (["fsw (kHz),Bpk (T),P (W/kg),", *ROWS], "fsw", [5e4, 4e5]),
        (["f (Hz),B target (T),P (W/kg),", *ROWS], "target", [50, 400]),
        (["Loss (W/kg)\nB (T),50 Hz calc.,400 Hz,1 kHz", *MATRIX], "calc.", [50, 400, 1000]),
    ],
)
def test_an_axis_of_losses_with_an_unknown_word(file, rows, word, frequencies):
    table = read_with_warning(hmm.read_loss_table, file(*rows), word)
    assert list(table.frequency[::2]) == frequencies


def test_an_unknown_word_does_not_choose_between_two_losses(file):
    with pytest.warns(hmm.ModelWarning), pytest.raises(hmm.InputError, match="other losses"):
        hmm.read_loss_table(file("f (Hz),B (T),Pc (W/kg),Pges (W/kg)", *ROWS))


@pytest.mark.parametrize(("title", "word"), [("t_sim (ms)", "sim"), ("Time since (ms)", "since")])
def test_a_time_with_an_unknown_word(file, title, word):
    wave = read_with_warning(hmm.read_waveform, file(f"{title},Coil (A)", "0,0", "5,1"), word)
    assert wave(0.0025) == pytest.approx(0.5)


def test_a_bias_with_an_unknown_word_still_counts(file):
    path = file("f (Hz),B (T),P (W/kg),H dc winding (A/cm)", "50,1,1.1,0.6")
    assert list(read_with_warning(hmm.read_loss_table, path, "winding").bias) == [60]


def test_prose_above_a_table_with_no_header_gets_no_warning(file):
    wave = hmm.read_waveform(file("# Flux density waveform, from the lab", "0,0", "0.5,1"))
    assert wave(0.25) == pytest.approx(0.5)


def test_a_permeability_with_an_unknown_word(file):
    path = file("H (A/cm),mu fit", "0,60", "50,48", "100,30")
    assert read_with_warning(hmm.read_permeability_curve, path, "fit").h[-1] == 1e4


@pytest.mark.parametrize("header", ["f (Hz),B (mT),P (W/kg)", "f,B,P\nHz,mT,W/kg"])
@pytest.mark.parametrize("form", ["{c}\n{h}", "{h}\n{c}", "{h} {c}", "{c}\n{commented}"])
@pytest.mark.parametrize(
    "comment",
    [
        "# Epstein frame, 50 Hz and 400 Hz",
        "% Ring sample, 1.5 T, 25 °C",
        "// f sweep, B fixed, hysteresis included",
    ],
)
def test_a_comment_may_stand_anywhere_about_a_header(file, header, form, comment):
    text = form.format(c=comment, h=header, commented="# " + header.replace("\n", "\n# "))
    with understood() as report:
        table = hmm.read_loss_table(file(text, "50,1000,1.1", "400,1000,18"))
    assert [*table.frequency, *table.b, *table.loss] == [50, 400, 1, 1, 1.1, 18]
    assert not re.search("Epstein|Ring|sweep", report[0]) and np.isnan(table.temperature).all()


@pytest.mark.parametrize(
    "header", ["# ,50 Hz,400 Hz,1 kHz\nB (T)" + ",P (W/kg)" * 3, "# B,50,400,1000\nT" + ",W/kg" * 3]
)
def test_a_comment_that_completes_a_header(file, header):
    assert list(hmm.read_loss_table(file(header, *MATRIX)).frequency[::2]) == [50, 400, 1000]


ANGLES = np.linspace(0, np.pi, 21)
H = 100 * np.cos(ANGLES)
DOWN, UP = (np.cos(ANGLES) + sign * 0.3 * np.sin(ANGLES) for sign in (1, -1))


@pytest.mark.parametrize(
    "columns",
    [
        {"H (A/m)": H, "B descending (T)": DOWN, "B ascending (T)": UP},
        {"H up (A/m)": H[::-1], "B up (T)": UP[::-1], "H down (A/m)": H, "B down (T)": DOWN},
    ],
)
def test_the_branches_of_a_loop_side_by_side(file, columns):
    (loop,) = hmm.read_loops(file(columns, *zip(*columns.values(), strict=True)))
    area = (loop.h + np.roll(loop.h, -1)) @ (np.roll(loop.b, -1) - loop.b) / 2
    assert len(loop.b) == 40 and area == pytest.approx(np.pi * 100 * 0.3, rel=0.01)


def test_halves_of_two_loops_are_not_joined(file):
    wider = np.cos(ANGLES) + 0.5 * np.sin(ANGLES) ** 2
    narrow = np.cos(ANGLES) + 0.2 * np.sin(ANGLES) ** 2
    rows = zip(H, wider, H, narrow, strict=True)
    assert len(hmm.read_loops(file("H (A/m);B (T);H minor (A/m);B minor (T)", *rows))) == 2


def test_no_sheet_blocks_another(tmp_path):
    book, path = Workbook(), tmp_path / "steel.xlsx"
    sheets = {
        "Bare": [[50, 0.5], [120, 1.0], [2500, 1.5]],
        "Sizes": [["Thickness (mm)", "Density"], [0.35, 7650], [0.5, 7700]],
        "Curve": [["H (A/m)", "B (T)"], [50, 0.5], [120, 1.0], [2500, 1.5]],
        "Loop": [["H (A/m)", "B (T)"], *zip([*H, *H[::-1]], [*DOWN, *UP[::-1]], strict=True)],
        "Losses": [["f (Hz)", "B (T)", "H (A/m)", "P (W/kg)"], [50, 1, 90, 1.1], [50, 1.5, 900, 2]],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    assert hmm.read_loss_table(path).loss.tolist() == [1.1, 2]
    assert hmm.read_bh_curve(path).h[-1] == 2500 and len(hmm.read_loops(path)) == 1


def test_json_is_refused_by_name(tmp_path):
    (tmp_path / "steel.json").write_text('{"B": [1, 1.5], "P": [1.1, 2.3]}')
    with pytest.raises(hmm.InputError, match=r"JSON is not read. Save its table as CSV"):
        hmm.read_loss_table(tmp_path / "steel.json")


def test_check_says_what_it_has_understood(tmp_path, capsys):
    (tmp_path / "bh.csv").write_text("H (kA/m),B (mT),mu_r\n0.1,900,7160\n2,1500,597\n")
    steel = 'materials.steel={law="table", file="bh.csv", conductivity=2e6}'
    case = hmm.write_example("ei-core", tmp_path)
    assert main(["check", str(case), "--set", steel, "mesh.degree=1"]) == 0
    assert capsys.readouterr().out.splitlines()[1:4] == [
        "  'H (kA/m)' is H: 2 values from 100 to 2000 A/m",
        "  'B (mT)' is B: 2 values from 0.9 to 1.5 T",
        "  Not used: 'mu_r'",
    ]


@pytest.mark.parametrize("unit", ["mHz", "mhertz", "millihertz", "Milli-Hz"])
def test_millihertz_are_not_taken_for_megahertz(file, unit):
    rows = [(f, b, f * b * b / 1e3) for f in (50, 400) for b in (0.5, 1, 1.5)]
    with pytest.raises(hmm.InputError, match=unit):
        hmm.read_loss_table(file((f"f [{unit}]", "B [T]", "P [W/kg]"), *rows))
