"""Text is read in whichever common encoding it was saved, however short it is."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dolfinx_hmm as hmm
from dolfinx_hmm.readers.text import decoded, read_text

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
WESTERN = ["t (µs),v", "T (°C)", "kW/m³", "H,µ", "# Eisenkörper", "# ±5 €", "# coding: ascii é", ""]
OTHER = ["H,磁感应强度 (T)", "H,ΔB/2,μ", "# Кривая намагничивания"]
ROWS = st.lists(st.tuples(st.integers(0, 999), st.floats(0, 9)), min_size=2, max_size=6)


@settings(max_examples=500)
@given(
    saved=st.tuples(st.sampled_from(WESTERN), st.sampled_from([*UNICODE, "cp1252"]))
    | st.tuples(st.sampled_from(OTHER), st.sampled_from(UNICODE)),
    rows=ROWS,
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    end=st.sampled_from(["", "\x1a"]),
)
def test_short_tables_come_back_as_written(saved, rows, newline, end):
    header, encoding = saved
    lines = [header, *(f"{h},{b:.2g}" for h, b in rows)]
    assert decoded((newline.join(lines) + end).encode(encoding)) == "\n".join(lines)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("text", ["", "µ", "°", "m³", "1 µs", "25 °C", "café"])
def test_a_single_word(text, encoding):
    assert decoded(text.encode(encoding)) == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_only_sign_may_come_last_in_a_long_file(encoding):
    text = "0.123,4.567\n" * 200_000 + "1 µs"
    assert decoded(text.encode(encoding))[-4:] == "1 µs"


@pytest.mark.parametrize("encoding", ["shift-jis", "cp1251", "gbk"])
def test_a_comment_in_another_encoding_spoils_no_number(encoding):
    assert decoded("# Кривая\n1,2\n3,4".encode(encoding)).endswith("\n1,2\n3,4")


@pytest.mark.parametrize(
    "data",
    [np.random.default_rng(0).bytes(999), np.arange(50.0).tobytes(), b"1,2\n" * 999 + b"\0"],
    ids=["random", "array", "one zero"],
)
def test_binary_files_are_refused(tmp_path, data):
    (tmp_path / "a.csv").write_bytes(data)
    with pytest.raises(hmm.InputError, match=r"a\.csv is not a text file"):
        read_text(tmp_path / "a.csv")
