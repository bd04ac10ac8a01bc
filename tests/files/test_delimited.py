"""Text files: the quick path reads what the careful one reads, and checks every line."""

import csv
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dqlib as dq
from dqlib.files import cells, delimited, header
from tests.helpers import warned


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Reads in chunks so small that a short file has many, most of them past the sample."""
    path = tmp_path_factory.mktemp("text") / "data.csv"

    def read_bytes(content, chunk=512, carefully=False, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(delimited, "_chunk_size", lambda row_bytes: chunk)
            patch.setattr(header, "SAMPLE_ROWS", 3)
            if carefully:
                patch.setattr(delimited, "_split_quickly", lambda *arguments: None)
                patch.setattr(cells.PlainNumbers, "add", lambda *arguments: False)
            return dq.read_table(path, **options)

    return read_bytes


LONG = "id,x,g\n" + "".join(f"{k},{k % 9}.1,{'ab'[k % 2]}\n" for k in range(1, 301))


@pytest.mark.parametrize("end", ["", "\n"])
@pytest.mark.parametrize(
    ("last", "message"),
    [
        (b"1,2", "line 302 has 2 fields"),
        (b"1,2,a,4", "line 302 has 4 fields"),
        (b'1,2,"a\n3,4,b', "line 302 is never closed"),
        (b'1,2,"a', "line 302 is never closed"),
        (b'1,"12,75",a', "both '1.1' in line 2 and '12,75' in line 302"),
        ("1,2,Москва".encode("cp1251"), "line 302 is not UTF-8"),
        (b"1,2,\0", "not a text file"),
    ],
)
def test_a_fault_in_the_last_line_is_refused(read, last, message, end):
    with pytest.raises(dq.InputError, match=message):
        read(LONG.encode() + last + end.encode())


@pytest.mark.parametrize(
    ("last", "code", "message"),
    [
        (b"1,1.10,a", "merged-ids", "'1.1' and '1.10'"),
        (b"07,1,a", "merged-ids", "'7' and '07'"),
        (b"1,1,Z\xfcrich", "guessed-encoding", "Zürich"),
        (b"Total,1230,", "total-row", "Line 302.*'Total'"),
    ],
)
def test_a_doubt_in_the_last_line_is_flagged(read, last, code, message):
    with warned(code, naming=message):
        assert len(read(LONG.encode() + last)) == 301


@pytest.mark.parametrize("cell", ["lots", "0x1F", "90071992547409921", "1-2", "-", "nan(1)", "1/2"])
def test_a_last_cell_that_is_no_number_makes_its_column_text(read, cell):
    ids = read(f"{LONG}{cell},1,a\n")["id"]
    assert (ids[2], ids[302]) == ("1", cell)


@pytest.mark.parametrize("last", [b'7,"12,75",a', b"7,1.10,a", b"7,1,\xcc\xee\xf1\xea\xe2\xe0"])
def test_a_fault_in_a_column_that_is_not_read_does_not_matter(read, last):
    assert list(read(LONG.encode() + last, columns=["id"])["id"]) == [*range(1, 301), 7]


def test_a_column_read_alone_is_read_as_it_is_with_the_others(read):
    text = "a\tb\tc\n1.234\t12,75\té\n\t\t\n\t0,5\tx\n2.500\t1\ty\n"
    pd.testing.assert_series_equal(read(text, columns=["a"])["a"], read(text)["a"])
    assert list(read(text, columns=["a"])["a"].fillna(0)) == [1234, 0, 2500]
    with warned("guessed-encoding", naming="Windows-1252"):
        assert read(text.encode("cp1252"), columns=iter("c"))["c"].iloc[0] == "é"


def test_a_line_of_units_needs_skip(read):
    text = 'id,height,mass\n,cm,"in\nkg"\n1,170,60\n2,180,70\n'
    with pytest.raises(dq.InputError, match="skip=1"):
        read(text)
    assert read(text, skip=1)["mass"].to_dict() == {4: 60, 5: 70}


@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_ticked_options_beside_decimal_commas(read, delimiter):
    text = "race;grade;w\n1;1;0,25\n1,2;1,5;1,75\n3;2;2\n2,3;2,5;1\n".replace(";", delimiter)
    table = read(text)
    assert list(table["race"]) == ["1", "1,2", "3", "2,3"]
    assert list(table["grade"]) == [1, 1.5, 2, 2.5]


CELLS = [
    ["1", "-20", "007", "7", "+3", "", "NA", " 4 ", ".", "1e3", "123456789012345678"],
    ["1.5", "1.50", "-0.25", "2", "2.0", "1.234", "", "n/a", "5.", "\u00a06", "inf", "1e-5"],
    ['"1,5"', '"1,234"', '"20,75"', "3", "", '"1,2"', '" 2"'],
    ["a", "Yes", "no", "", "é", '"x,y"', '"x\ny"', '"""q"""', ' "x,y"', "5'10\"", '"', '"a"b'],
]


@st.composite
def untidy_files(draw):
    kinds = draw(st.lists(st.sampled_from(CELLS), min_size=2, max_size=3))
    pools = [draw(st.lists(st.sampled_from(kind), min_size=1, max_size=3)) for kind in kinds]
    row = st.tuples(*map(st.sampled_from, pools)).map(",".join)
    rows = draw(st.lists(row | row.map(str) | st.sampled_from(["", ",", " "]), max_size=12))
    return draw(st.sampled_from(["\n", "\r\n"])).join([",".join("abc"[: len(kinds)]), *rows])


def outcome(read, text, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = read(text, delimiter=",", header=1, **options)
        except dq.InputError as error:
            return "ambiguous" if "ambiguous" in str(error) else str(error)
    return table.to_csv(), list(map(str, table.dtypes)), [str(each.message) for each in caught]


@pytest.mark.slow
@settings(max_examples=150)
@given(untidy_files(), st.sampled_from([7, 30, 1000]), st.sampled_from([None, ["b"]]))
def test_the_quick_path_agrees_with_the_careful_one(read, text, chunk, columns):
    expected = outcome(read, text, chunk=1000, carefully=True, columns=columns)
    assert outcome(read, text, chunk=chunk, columns=columns) == expected


@given(
    st.lists(st.tuples(st.floats(-1e9, 1e9), st.text('ab ,"\n', max_size=5)), min_size=1),
    st.sampled_from([16, 1000]),
)
def test_what_the_csv_module_writes_is_read_exactly(read, rows, chunk):
    rows, stream = [(number, f"<{text}>") for number, text in rows], io.StringIO()
    csv.writer(stream).writerows([("x", "t"), *rows])
    table = read(stream.getvalue(), chunk=chunk, delimiter=",")
    assert list(zip(table["x"], table["t"], strict=True)) == rows
    assert list(table.index) == list(1 + np.cumsum([1 + text.count("\n") for _, text in rows]))
