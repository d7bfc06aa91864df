"""Loss tables as data sheets and people lay them out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from dolfinx_hmm.errors import InputError, ModelWarning
from dolfinx_hmm.readers.losses import read_loss_table

F, B = [50, 400, 2500], [0.5, 1.0, 1.25, 1.5]
POINTS = [(50, 1.0, 1.1), (50, 1.5, 2.6), (400, 1.0, 17.5), (400, 1.5, 41.0)]


def loss(f, b):
    return 0.015 * f * b**1.8 + 4e-5 * (f * b) ** 2


def points(table):
    return np.column_stack([table.frequency, table.b, table.loss])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def write_and_read(content, **keys):
        path = tmp_path_factory.getbasetemp() / "losses.csv"
        if isinstance(content, str):
            path.write_text(content.replace("|", "\n"), encoding="utf-8")
        else:
            book = Workbook()
            for name, rows in content.items():
                page = book.create_sheet(name)
                for row in rows:
                    page.append(row)
            book.save(path)
        return read_loss_table(path, **keys)

    return write_and_read


@settings(max_examples=250)
@given(
    form=st.sampled_from(["columns", "matrix", "bare", "transposed", "pairs", "blocks"]),
    separator=st.sampled_from([",", ";", "\t", " "]),
    comma=st.booleans(),
    name=st.sampled_from("BJ"),
    b_unit=st.sampled_from([("T", 1), ("mT", 1e-3), ("G", 1e-4), ("kG", 0.1)]),
    f_unit=st.sampled_from([("Hz", 1), ("kHz", 1e3)]),
    p_unit=st.sampled_from([("W/kg", 1), ("W/lb", 2.2046226), ("mW/g", 1)]),
    gaps=st.sets(st.sampled_from([(2500, 1.5), (2500, 1.25), (50, 0.5), (400, 1.0)])),
    gap=st.sampled_from(["", "-", "n/a"]),
    order=st.permutations(range(4)),
)
def test_any_form(read, form, separator, comma, name, b_unit, f_unit, p_unit, gaps, gap, order):
    def text(value, unit):
        return f"{value / unit[1]:.8g}".replace(".", "," if comma and separator != "," else ".")

    def p(f, b):
        return (gap or "-" * (separator == " ")) if (f, b) in gaps else text(loss(f, b), p_unit)

    b_title, p_title = f"{name} [{b_unit[0]}]", f"P [{p_unit[0]}]"
    hertz = {f: f"{text(f, f_unit)} {f_unit[0]}" for f in F}
    if form == "columns":
        rows = [[f"f [{f_unit[0]}]", b_title, p_title, "S [VA/kg]"]]
        rows += [[text(f, f_unit), text(b, b_unit), p(f, b), "77"] for f in F for b in B]
        rows = [[row[k] for k in order] for row in rows]
    elif form in ("matrix", "bare"):
        rows = [
            [f"Loss in {p_unit[0]}"],
            [b_title, *(map(str, F) if form == "bare" else hertz.values())],
        ]
        rows += [[text(b, b_unit), *(p(f, b) for f in F)] for b in B]
    elif form == "transposed":
        rows = [[f"Loss in {p_unit[0]} against {name}"]]
        rows += [["f", *(f"{text(b, b_unit)} {b_unit[0]}" for b in B)]]
        rows += [[hertz[f], *(p(f, b) for b in B)] for f in F]
    elif form == "pairs":
        rows = [[cell for f in F for cell in (hertz[f], "")], [b_title, p_title] * 3]
        rows += [[cell for f in F for cell in (text(b, b_unit), p(f, b))] for b in B]
    else:
        rows = []
        for f in F:
            rows += [
                [f"f={hertz[f]}"],
                [b_title, p_title],
                *([text(b, b_unit), p(f, b)] for b in B),
            ]
    table = read("|".join(separator.join(row) for row in rows))
    expected = [(f, b, loss(f, b)) for f in F for b in B if (f, b) not in gaps]
    np.testing.assert_allclose(points(table), expected, rtol=1e-6)
    assert table.polarization == (name == "J")


@given(order=st.permutations(range(3)))
def test_no_header(read, order):
    expected = np.array([(f, b, loss(f, b)) for f in F for b in B])
    text = "|".join(",".join(map(str, row)) for row in expected[:, order])
    np.testing.assert_allclose(points(read(text, loss_unit="W/kg")), expected)


ROWS = "|1.0,1.1,17.5|1.5,2.6,41"
LONG = "|50,1.0,1.1|50,1.5,2.6|400,1.0,17.5|400,1.5,41"
SLOW, FAST = "|1.0,1.1|1.5,2.6", "|1.0,17.5|1.5,41"
KG = {"loss_unit": "W/kg"}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("f_Hz,B_T,P_Wpkg|50,0,0" + LONG + "|50,1.5,2.6", {}),
        ("Frequency,Flux density,Core loss|Hz,T,W/kg" + LONG, {}),
        ("f,B,P (W/kg)|50,1.0,1.1|,1.5,2.6|400,1.0,17.5|,1.5,41", {}),
        ("f,B,P|0.05,1.0,1.1|0.05,1.5,2.6|0.4,1.0,17.5|0.4,1.5,41", KG | {"frequency_unit": "kHz"}),
        ("a,b,c" + LONG, KG | {"columns": ["f", "B", "loss"]}),
        ("B,P50,P400" + ROWS, KG),
        (",50,400" + ROWS, KG),
        ("f [Hz],50,400" + ROWS, KG),
        ("B,50,400|T,W/kg,W/kg" + ROWS, {}),
        ("B (T),Loss (W/kg),|,50 Hz,400 Hz" + ROWS, {}),
        ("f\\B,1.0,1.5|50,1.1,2.6|400,17.5,41", KG),
        ("B,kW/m³ at 50 Hz,kW/m³ at 400 Hz|1.0,8.8,140|1.5,20.8,328", {"density": 8000}),
        ("B,W/kg,,VA/kg,|T,50 Hz,400 Hz,50 Hz,400 Hz|1.0,1.1,17.5,2,30|1.5,2.6,41,9,99", {}),
        ("B,W/lb 50 Hz,W/kg 50 Hz,W/kg 400 Hz|1.0,0.5,1.1,17.5|1.5,1.18,2.6,41", {}),
        (f"W/kg|B,50,400{ROWS}||VA/kg|B,50,400|1.0,2,30|1.5,9,99", {}),
        (f"B [T],P [W/kg]|# 50 Hz{SLOW}|# 400 Hz{FAST}", {}),
        (f"B [T],P [W/kg]|50Hz{SLOW}|400Hz{FAST}", {}),
        (f"Frequency [Hz],50|B,W/kg{SLOW}|Frequency [Hz],400|B,W/kg{FAST}", {}),
        (
            "Density:,7650,kg/m^3|H(A/m),B(T)|0,0|90,1|900,1.5||f=0 Hz|B(T),P(W/kg)|1,0.5|1.5,1|"
            f"|f=50 Hz|B(T),P(W/kg){SLOW}||f=400 Hz|B(T),P(W/kg){FAST}",
            {},
        ),
    ],
)
def test_forms(read, text, keys):
    np.testing.assert_allclose(points(read(text, **keys)), POINTS)


@pytest.mark.parametrize("names", [("50 Hz", "0.4kHz"), ("50", "400"), ("f=50", "f400")])
def test_a_sheet_for_each_frequency(read, names):
    book = {"Curve": [["H (A/m)", "B (T)"], [90, 1], [900, 1.5]]}
    for name, part in zip(names, (POINTS[:2], POINTS[2:]), strict=True):
        book[name] = [["B (T)", "P (W/kg)"], *(point[1:] for point in part)]
    np.testing.assert_allclose(points(read(book)), POINTS)
    np.testing.assert_allclose(points(read(book, sheet=names[1])), POINTS[2:])


def test_one_frequency(read):
    for table in (
        read("Density,7650|B,P [W/kg]" + SLOW, frequency=50),
        read("Measured at 50 Hz|B,P [W/kg]" + SLOW),
        read(f"Along, 50 Hz|B,W/kg{SLOW}|Across, 50 Hz|B,W/kg{FAST}", table="along"),
    ):
        np.testing.assert_allclose(points(table), POINTS[:2])


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("f,B,P" + LONG, {}, "line 2: The loss has no unit. State loss_unit"),
        ("f,B,P [kW/m3]" + LONG, {}, "State the density"),
        ("f,B,S [VA/kg]" + LONG, KG, "No column holds a loss"),
        ("f,B,Hysteresis loss [W/kg]" + LONG, {}, "No column holds a loss"),
        ("Apparent power|B,50,400" + ROWS, KG, "No column holds a loss"),
        ("Density,7650|B,P [W/kg]" + SLOW, {}, "State frequency"),
        ("At 50 Hz or 60 Hz|B,P [W/kg]" + SLOW, {}, "50 and 60 Hz"),
        ("f,B,P [W/kg]" + LONG, {"frequency": 50}, "Remove it"),
        ("B,0.05,0.4" + ROWS, KG, "State frequency_unit"),
        (",0.05,0.4" + ROWS, KG, "down the first column"),
        ("B,P50|1000,1.1|1500,2.6", KG, "line 2: B = 1000 T is too high. State b_unit"),
        ("B,P50" + SLOW, KG | {"b_unit": "mT"}, "Check b_unit"),
        ("50 Hz|B,Loss along,Loss across|1,1.1,1.3|1.5,2.6,3", KG, "other losses at 50 Hz"),
        (f"50 Hz|B,W/kg{SLOW}|400 Hz|J,W/kg{FAST}", {}, "others against J"),
        ("f,B,P" + LONG + "|50,1.5,2.9", KG, "line 6: 1.5 T at 50 Hz has another loss"),
        ("f,B,P" + LONG + "|50,1.6,0.3", KG, "line 6: .* at 1.5 T"),
        ("B,400,50" + ROWS, KG, "W/kg at 50 Hz"),
        ("f,B,P" + LONG + "|50,,3", KG, "line 6: This loss has no B"),
        ("f,B,P" + LONG + "|50,1.6,-3", KG, "never negative"),
        ("f,B,P" + LONG + "|50,1.6,#REF!", KG, "error value"),
        ("B,50 Hz,400 Hz|about 0.5,0.3,4.5" + ROWS, KG, "line 2: .* is not a number"),
        ("B,50 Hz,400 Hz|,0.3,4.5" + ROWS, KG, "line 2: This loss has no B"),
        ("1,2,3,4|2,3,4,5", KG, "No header says"),
    ],
)
def test_refusals(read, text, keys, cause):
    with pytest.raises(InputError, match=f"losses.csv.*{cause}"):
        read(text, **keys)


@pytest.mark.parametrize(("row", "cause", "size"), [("1.6,2.5", "rises", 5), ("0.1,0", "of 0", 4)])
def test_doubtful_points(read, row, cause, size):
    with pytest.warns(ModelWarning, match=f"line 6.*{cause}"):
        assert len(read(f"f,B,P{LONG}|50,{row}", **KG)) == size


@pytest.mark.parametrize(
    ("title", "frequency"),
    [
        ("1 250 Hz", 1250),
        ("f = 12 500 Hz", 12_500),
        ("Loss at 100 000 Hz", 1e5),
        ("1'000 Hz", 1000),
        ("1\u202f250 Hz", 1250),
        ("Loss 2 500 Hz", 2500),
        ("Table 2 200 Hz", 200),
        ("NO20 400 Hz", 400),
        ("M270-50 100 Hz", 100),
    ],
)
def test_thousands_in_a_title(read, title, frequency):
    table = read(f"{title}|B (T),P (W/kg)|1.0,1.1|1.5,2.6")
    assert table.frequency.tolist() == [frequency] * 2


def test_an_rms_flux_density_is_refused(read):
    rows = "|50,1.0,70,1.1|50,1.5,900,2.6"
    assert read("f (Hz),B (T),H rms (A/m),P (W/kg)" + rows).b.tolist() == [1, 1.5]
    with pytest.raises(InputError, match="RMS value"):
        read("f (Hz),B rms (T),H rms (A/m),P (W/kg)" + rows)
