"""Tables as instruments, simulators, FEM programs and spreadsheets write them."""

import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dolfinx_hmm as hmm
from dolfinx_hmm.case.materials import read_materials
from dolfinx_hmm.case.section import Section
from dolfinx_hmm.case.sources import read_source
from dolfinx_hmm.readers.tables import Keys, read_tables

ROWS = "0,0\n1,1.5\n2,-1\n"
VALUES = [0, 1.5, -1]
STEEL = "0\t0\n0.5\t55\n1.0\t120\n1.5\t2750\n"
FEMM = "".join(
    f'<BeginBlock>\n<BlockName> = "{name}"\n<H_c> = {coercivity}\n<BHPoints> = 4\n{rows}'
    "<EndBlock>\n\n"
    for name, coercivity, rows in [
        ("My magnet", 50000, "\t0\t0\n\t0.5\t1500\n\t1.0\t7000\n\t1.25\t50000\n"),
        ("Air", 0, ""),
        ("My steel", 0, "\t0\t0\n\t0.5\t55\n\t1.0\t120\n\t1.5\t2750\n"),
    ]
)
SWEEP = "time [ms]\tI(L1)\n" + "".join(
    f"Step Information: R={r}  (Run: {k + 1}/2)\n0\t0\n1\t{r}\n2\t0\n"
    for k, r in enumerate([10, 1])
)
CURVE = [["H (A/m)", "B (T)"], [0, 0], [55, 0.5], [120, 1.125]]


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    def write(content):
        path = tmp_path_factory.getbasetemp() / "table.csv"
        path.write_text(content, encoding="utf-8")
        return path

    return write


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    def write(**sheets):
        book, path = openpyxl.Workbook(), tmp_path_factory.getbasetemp() / "table.xlsx"
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(path)
        return path

    return write


def edit_sheet(path, old, new):
    """Change the XML of the first sheet to what another program would have written."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    xml = parts["xl/worksheets/sheet1.xml"].replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>")
    assert old in xml
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (parts | {"xl/worksheets/sheet1.xml": xml.replace(old, new)}).items():
            archive.writestr(name, data)
    return path


@pytest.mark.parametrize(
    ("content", "start", "step"),
    [
        (f"Time,Current\nmsec,A\n{ROWS}", 0, 1e-3),
        (f"time_usec,current\n{ROWS}", 0, 1e-6),
        (f"X,CH1\nuS,V\n{ROWS}", 0, 1e-6),
        (f"TimeMs,Current\n{ROWS}", 0, 1e-3),
        (f"Zeit in Millisekunden,Strom\n{ROWS}", 0, 1e-3),
        (f"Time,Channel A\n(ns),(V)\n\n{ROWS}", 0, 1e-9),
        (f'"Time [ms]","Current(Winding1) [A]"\n{ROWS}', 0, 1e-3),
        (f"t [ms],i\nfirst shot\n{ROWS}", 0, 1e-3),
        ("% Model: a.mph\n% Time (ms)   Coil current (A)\n0  0\n1  1.5\n2  -1\n", 0, 1e-3),
        (f"X,CH1,Start,Increment,\nSequence,Volt,-2.0e-06,1.0e-06,\n{ROWS}", -2e-6, 1e-6),
        ("Record Length,3,,0,0,\nSource,CH1,,0.001,1.5,\n,,,0.002,-1,\n", 0, 1e-3),
        ('"Length",3,"Points",0,0\n"Interval",1e-3,s,1e-3,1.5\n,,,2e-3,-1\n', 0, 1e-3),
        (f"Model,A,B\nProbe,10,10\nScale,2,5\nTIME,CH1\n{ROWS}", 0, 1),
        ("x-axis,1\nsecond,Volt\n-1E-06,\n+0E+00,0\n+1E-06,1.5\n+2E-06,-1\n+3E-06,\n", 0, 1e-6),
        ("0 0\n1m 1500m\n2000u -1\n", 0, 1e-3),
        ("0 0\n+1m 1.5\n+1m -1\n", 0, 1e-3),
        ("0 0\n1MS 1.5A\n2ms -1000mA\n", 0, 1e-3),
        ("Time,Data\n0 sec,0\n0.001 sec,1.5\n0.002 sec,-1\n", 0, 1e-3),
        ("0 ms 0 A\n1 ms 1.5 A\n2 ms -1 A\n", 0, 1e-3),
        ("Index\ttime\tv(1)\n-----\n0\t0\t0\n1\t1e-3\t1.5\n2\t2e-3\t-1\n", 0, 1e-3),
        (f"# US mains\n{ROWS}", 0, 1),
        (f"50Hz,1.5T\n{ROWS}\nstatistics\nmax,2,1.5\nmin,0,-1\n", 0, 1),
        ("Range\t10 V\t5 V\n0\t0\n1\t1.5\n2\t-1\n", 0, 1),
        ("3\n0 0\n1 1.5\n2 -1\n", 0, 1),
        ("#### data ####\n0,0 #1\n#TODO!\n1,1.5 % peak\n2,-1\n", 0, 1),
    ],
)
def test_waveform_forms(text, content, start, step):
    waveform = hmm.read_waveform(text(content))
    assert waveform.times == pytest.approx(start + step * np.arange(3), rel=1e-12, abs=1e-24)
    assert waveform.values == pytest.approx(VALUES)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (f"X,CH1,Start,Increment,\n{ROWS}", "counts samples"),
        (f"Sample,Current\n{ROWS}", "counts samples"),
        (f"Sample rate: 1 MHz\n\n{ROWS}", "counts samples"),
        (f"time_min,i\n{ROWS}", "'min'"),
        (f"Angle,i\n{ROWS}", "'Angle'"),
        (f"All times are in msec\n{ROWS}", "mentions 'msec'"),
        ("t,i\n#DIV/0!,0\n1,5\n2,0\n", "line 2: '#DIV/0!' is an error"),
        ("t,i\n0,0\n#REF!,5\n2,0\n", "line 3: '#REF!'"),
        ("t;i\n0;0\n1;5\n#BEZUG!;#NV\n", "line 4: '#BEZUG!'"),
        ("t,i\n0,0\n#####,5\n2,0\n", "line 3: '#####'"),
        ("0 0\n1 1.#INF\n2 0\n", "line 2: '1.#INF'"),
        ("0,0\n1,50%\n2,0\n", "line 2"),
        ("0,0\n1,9.9E+37\n2,0\n", "line 2: .*overload"),
        ("0,0\n1,\n2,0\n", "line 2: A value is missing"),
        ("0,0\n1,1\n1,2\n1,3\n2,0\n", "line 4: .*more digits"),
        ("0 0\n1 2M\n", "line 2: The unit 'M'"),
        ("t [ms],i\n0,0\n1 s,1\n", "line 3: The unit 's'"),
        ("0,0\noops\n1,1\n2,0\n", "line 3: The table goes on"),
        ("0,0\n1,1\noops\n2,0\n", "line 4: The table goes on"),
        ("REPEAT FOREVER\n0 0\n1m 1\nENDREPEAT\n", "periodic = true"),
        (SWEEP, r"2 tables.*1\. line 3.*R=10.*2\. line 7.*R=1 "),
        (f"t,i\n{ROWS}t,i\n{ROWS}", "2 tables"),
    ],
)
def test_waveform_refusals(text, content, words):
    with pytest.raises(hmm.InputError, match=rf"(?s)table\.csv.*{words}"):
        hmm.read_waveform(text(content))


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (f"t [s],i [mA]\n{ROWS}", {"scale": 1e-3}, "scale = 0.001"),
        (f"t,current_kA\n{ROWS}", {"scale": 1}, "scale = 1000"),
        ("".join(f"{k},{k}\n" for k in range(50)), {"time_unit": "s"}, "may count samples"),
    ],
)
def test_doubts_warn_until_a_key_settles_them(text, content, keys, words):
    with pytest.warns(hmm.ModelWarning, match=words):
        plain = hmm.read_waveform(text(content))
    settled = hmm.read_waveform(text(content), **keys)
    assert settled.values == pytest.approx(plain.values * keys.get("scale", 1))


def test_blank_ends_that_shorten_a_period_warn(text):
    with pytest.warns(hmm.ModelWarning, match="line 1 to line 3"):
        hmm.read_waveform(text(f"{ROWS}3,\n"), periodic=True)


@pytest.mark.parametrize(("key", "peak"), [(1, 10), (2, 1), ("R=1", 1), ("r=10", 10)])
def test_runs_of_a_sweep_share_the_header(text, key, peak):
    assert hmm.read_waveform(text(SWEEP), table=key)(1e-3) == peak


@given(
    ticks=st.lists(st.integers(0, 10**6), min_size=2, max_size=8, unique=True).map(sorted),
    suffixes=st.lists(
        st.sampled_from([("", 1), ("m", 1e3), ("u", 1e6), ("ms", 1e3), ("µs", 1e6), ("n", 1e9)]),
        min_size=8,
        max_size=8,
    ),
    separator=st.sampled_from(" ,;\t"),
)
def test_any_mix_of_suffixes(text, ticks, suffixes, separator):
    rows = [
        f"{tick * 1e-6 * per_second:.12g}{suffix}{separator}{k}"
        for k, (tick, (suffix, per_second)) in enumerate(zip(ticks, suffixes, strict=False))
    ]
    assert hmm.read_waveform(text("\n".join(rows))).times == pytest.approx(np.array(ticks) * 1e-6)


@given(
    row=st.integers(0, 4),
    column=st.integers(0, 1),
    value=st.sampled_from(["#REF!", "#N/A", "#DIV/0!", "#NAME?", "#¡VALOR!", "Err:502", "=A1"]),
    separator=st.sampled_from(" ,;\t"),
    header=st.booleans(),
)
def test_an_error_value_is_never_dropped(text, row, column, value, separator, header):
    rows = [[str(100 * k), str(k / 4)] for k in range(5)]
    rows[row][column] = value
    path = text("\n".join(map(separator.join, [["H", "B"]] * header + rows)))
    for read in (hmm.read_waveform, hmm.read_bh_curve):
        with pytest.raises(hmm.InputError, match=f"line {row + 1 + header}:"):
            read(path)


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"0112.,,;+-m \t\n\n\n#t=", "#REF!", "ms"]), max_size=30))
def test_noise_gives_a_waveform_or_a_message(text, pieces):
    try:
        waveform = hmm.read_waveform(text("".join(pieces)), scale=1)
    except hmm.InputError as failure:
        assert "table.csv" in str(failure)
    else:
        assert (np.diff(waveform.times) >= 0).all()


@given(st.floats(1e-7, 1e3), st.integers(1, 50), st.integers(0, 1000))
def test_steps_that_end_on_jumps_integrate_a_square_wave(text, period, half, periods):
    path = text(f"0,1\n{period / 2!r},1\n{period / 2!r},-1\n{period!r},-1\n")
    square = hmm.read_waveform(path, periodic=True)
    times = (2 * half * periods + np.arange(1, 2 * half + 1)) * (period / (2 * half))
    assert [square(time) for time in times] == [1] * half + [-1] * half


def test_a_jump_joins_two_ramps():
    ramps = hmm.Tabulated([0, 2, 2, 4], [0, 2, -2, 0]).normalized()
    assert [ramps(t) for t in (0.25, 0.5, 0.5 + 1e-9, 0.75)] == pytest.approx([0.5, 1, -1, -0.5])
    with pytest.raises(hmm.InputError, match="must rise"):
        hmm.Tabulated([0, 1, 1, 1], [0, 1, 2, 3])


@pytest.mark.parametrize(
    "content",
    [
        "H (A/m),B (T),mu_r\n0,0,\n55,0.5,7234\n120,1.0,6631\n2750,1.5,434\n",
        "H,B,mu_r\n0,0,#DIV/0!\n55,0.5,7234\n120,1.0\n2750,1.5,434\n",
        "H,mu_r,B\n0,,0\n55,7234,0.5\n120,,1.0\n2750,434,1.5\n",
        "H B mu_r\n0 0\n55 0.5 7234\n120 1.0 6631\n2750 1.5 434\n",
        '"H (kA_per_meter)" \t"B (tesla)"\n0\t0\n0.055\t0.5\n0.12\t1\n2.75\t1.5\n',
        "H_kA_per_meter,B_tesla\n0.055,0.5\n0.12,1\n2.75,1.5\n",
        "H [Ampere-turns/centimetre],B [millitesla]\n0.55,500\n1.2,1000\n27.5,1500\n",
        "55 A/m;500 mT\n120 A/m;1 T\n2.75 kA/m;1.5 T\n",
        "0.055 kA/m 0.5 T\n0.12 kA/m 1 T\n2.75 kA/m 1.5 T\n",
    ],
)
def test_curve_forms(text, content):
    curve = hmm.read_bh_curve(text(content))
    assert curve.h == pytest.approx([0, 55, 120, 2750])
    assert curve.b == pytest.approx([0, 0.5, 1, 1.5])


@pytest.mark.parametrize(
    ("header", "key"),
    [
        ("H [A/m],J 50Hz [T]", None),
        ("H,J\nas rolled", None),
        ("H,J\n50,0.5,a note", None),
        ("H,J\nas cut\n90,0.9\n8000,1.4\nannealed", "annealed"),
    ],
)
def test_polarization_is_not_taken_for_b(text, header, key):
    curve = hmm.read_bh_curve(text(f"{header}\n100,1.0\n1e4,1.5\n"), table=key)
    assert curve.b[-1] == pytest.approx(1.5 + 4e-3 * np.pi)


@given(st.floats(5, 8), st.floats(1.5, 2.4), st.booleans())
def test_curves_far_into_saturation(text, exponent, saturation, swapped):
    h = np.array([200, 2e4, 10**exponent])
    b = saturation * np.array([0.5, 0.9, 1]) + hmm.MU0 * h
    rows = np.column_stack([h, b])[:, :: -1 if swapped else 1]
    curve = hmm.read_bh_curve(text("\n".join(f"{x:.17g} {y:.17g}" for x, y in rows)))
    assert curve.curve(b) == pytest.approx(h)


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (f"{STEEL}4.0\t1e7\n", {}, "line 5: .*Remove line 5"),
        ("0 0\n0.5 1.0\n1.0 5\n1.3 500\n1.7 300000\n", {}, "line 2: 0.5 T at only 1 A/m"),
        (FEMM, {}, r"2 tables.*\n  1\. line 5: My magnet\n  2\. line \d+: My steel"),
        (FEMM, {"columns": ["B", "H"]}, "2 tables"),
        (FEMM, {"table": 1}, "permanent magnet"),
        (FEMM, {"table": "Air"}, "fits none"),
        (FEMM, {"table": "My"}, "fits 2"),
        (FEMM, {"table": 3}, "no table 3"),
        (f"B\tH\n20 C\n{STEEL}at 90 C\n{STEEL}", {}, "2 tables"),
        (STEEL, {"sheet": 1}, "no sheets"),
    ],
)
def test_curve_refusals(text, content, keys, words):
    with pytest.raises(hmm.InputError, match=words):
        hmm.read_bh_curve(text(content), **keys)


def test_choosing_a_curve(text):
    for key in (2, "My steel", "steel"):
        assert hmm.read_bh_curve(text(FEMM), table=key).h[-1] == 2750
    losses = "\nf=50 Hz\nB[T]\tP[W/kg]\n0.5\t1\n1\t2\n"
    assert hmm.read_bh_curve(text(STEEL + losses), columns=["B", "H"]).h[-1] == 2750
    with pytest.warns(hmm.ModelWarning, match="2 B-H curves.*key table"):
        hmm.read_bh_curve(text(f"cold\nB\tH\n{STEEL}hot\nB\tH\n{STEEL}"))
    with pytest.warns(hmm.ModelWarning, match="RMS"):
        hmm.read_bh_curve(text(f"B [T]\tHrms [A/m]\n{STEEL}"))


@settings(max_examples=20)
@given(
    values=st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=5),
    left=st.integers(0, 2),
    top=st.sampled_from([[], [[], []], [["Shot 12"], ["Gain", 10], []]]),
)
def test_a_table_anywhere_on_a_sheet(workbook, values, left, top):
    rows = [["t [ms]", "i"], *([1.125 * k, value] for k, value in enumerate(values))]
    path = workbook(Notes=[["Read me"]], Data=top + [[None] * left + row for row in rows])
    waveform = hmm.read_waveform(path)
    assert waveform.times == pytest.approx(1.125e-3 * np.arange(len(values)))
    assert waveform.values == pytest.approx(values, rel=1e-14)


def test_sheets(workbook):
    losses = [["B (T)", "P (W/kg)"], [0.5, 1], [1, 2]]
    assert hmm.read_bh_curve(workbook(Loss=losses, Curve=CURVE)).b[-1] == 1.125
    path = workbook(Loss=losses, Cold=CURVE, Hot=[*CURVE[:3], ["130", "1,1"]])
    for sheet in (3, "Hot", "hot"):
        assert hmm.read_bh_curve(path, sheet=sheet).b[-1] == 1.1
    for sheet, words in [(None, "(?s)key sheet.*'Cold'.*'Hot'"), ("Hod", "'Hot'"), (4, "1 to 3")]:
        with pytest.raises(hmm.InputError, match=words):
            hmm.read_bh_curve(path, sheet=sheet)


def test_formulas_and_error_cells(workbook):
    with pytest.raises(hmm.InputError, match="sheet 'S', cell B5: '#REF!'"):
        hmm.read_bh_curve(workbook(S=[*CURVE, [500, "#REF!"]]))
    formulas = [["t", "i"], [0, "=1+1"], [1, "=2*1"]]
    unstored = "cell B2: The formula '=1\\+1' has no stored value"
    with pytest.raises(hmm.InputError, match=unstored):
        hmm.read_waveform(workbook(S=formulas))
    with pytest.raises(hmm.InputError, match=unstored):
        hmm.read_waveform(edit_sheet(workbook(S=formulas), b"<v/>", b"<v>0</v>"))
    assert hmm.read_waveform(edit_sheet(workbook(S=formulas), b"<v/>", b"<v>2</v>"))(0.5) == 2
    spare = [[*row, mu] for row, mu in zip(CURVE, ["mu", "#DIV/0!", "=B3/A3", None], strict=True)]
    assert hmm.read_bh_curve(workbook(S=spare)).h[-1] == 120


def test_a_wrong_stated_size_cuts_no_rows(workbook):
    path = edit_sheet(workbook(S=CURVE), b'ref="A1:B4"', b'ref="A1:B3"')
    assert hmm.read_bh_curve(path).h[-1] == 120


def test_other_spreadsheet_formats(tmp_path):
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(100))
    (tmp_path / "cut.xlsx").write_bytes(b"PK\x03\x04" + bytes(100))
    with zipfile.ZipFile(tmp_path / "open.ods", "w") as archive:
        archive.writestr("content.xml", "<a/>")
    for name in ("old.xls", "cut.xlsx", "open.ods"):
        with pytest.raises(hmm.InputError, match=f"{name}.*save it as .xlsx or CSV"):
            hmm.read_bh_curve(tmp_path / name)
    (tmp_path / "text.xls").write_text(STEEL)
    assert hmm.read_bh_curve(tmp_path / "text.xls").h[-1] == 2750


def test_a_matrix_keeps_its_gaps(text, workbook):
    rows = [["B (T)", "50 Hz", "400 Hz"], [0.1, None, 0.2], [1, 1.1, 12], [1.8, 3.5], [1.9]]
    lines = "\n".join(";".join(str(cell or "") for cell in row) for row in rows)
    for path in (text(lines), workbook(Loss=rows)):
        (table,) = read_tables(path, None, Keys())
        assert table.titles == rows[0]
        np.testing.assert_equal(
            table.numbers(table.numeric, gaps=True)[1:],
            [[np.nan, 1.1, 3.5, np.nan], [0.2, 12, np.nan, np.nan]],
        )


def test_case_keys_of_tables(workbook):
    path = workbook(Curve=CURVE, Scope=[["Sample", "i [mA]"], [0, 0], [1, 500]])
    where, case = {"file": path.name, "table": 1}, path.with_name("case.toml")
    steel = where | {"law": "table", "sheet": "Curve", "density": 7650}
    material = read_materials(Section({"materials": {"steel": steel}}, case))["steel"]
    assert (material.law.h[-1], material.density) == (120, 7650)
    waveform = where | {"shape": "table", "sheet": 2, "interval": 1e-3, "scale": 1e-3}
    for winding in ({"current": 1}, {"current_density": 1}):
        keys = winding | {"waveform": waveform, "fill_factor": 0.6}
        source = read_source(Section(keys, case), 1)
        assert (source.waveform(1e-3), source.fill_factor) == (0.5, 0.6)
