"""What a file's format says beside its cells, and files that are misnamed or damaged."""

import gzip
import re
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import psutil
import pyreadstat
import pytest
import rdata

import dqlib as dq
from dqlib.sample.labels import WEIGHT_KEY, variable_label
from tests.files.test_survey_files import INPUTS, WRITERS
from tests.helpers import warned

pytestmark = pytest.mark.filterwarnings(
    "error::dqlib.InferenceWarning", "ignore:The sample is too small"
)
TABLE = pd.DataFrame({"Y": np.arange(300.0) % 7, "W": 1 + np.arange(300.0) % 3})


@pytest.mark.parametrize("ending", [ending for ending in WRITERS if ending != "csv"])
@pytest.mark.parametrize("name", ["data", "data.csv", "data.por", "DATA.XPT "])
def test_the_first_bytes_tell_the_format(tmp_path, ending, name):
    WRITERS[ending](TABLE, path := tmp_path / f"a.{ending}")
    assert dq.read_table(path.rename(tmp_path / name)).to_dict("list") == TABLE.to_dict("list")


def test_agencies_endings(tmp_path):
    assert len(dq.read_table(INPUTS / "transport.ssp")) == 200
    for inner in ("LLCP2022.XPT ", "h224.dat"):
        with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
            archive.write(INPUTS / "transport.ssp", inner)
            archive.writestr("notes.pdf", "%PDF")
        assert len(dq.read_table(path)) == 200
    (path := tmp_path / "a.CSV ").write_text("PAR1,b\n1,2\n")
    assert list(dq.read_table(path)) == ["PAR1", "b"]
    (path := tmp_path / "a.ssp").write_text("**COMPRESSED** " * 20)
    with pytest.raises(dq.InputError, match="PROC CPORT"):
        dq.read_table(path)


def test_several_data_sets_in_a_transport_file():
    path = INPUTS / "two_members.xpt"
    with pytest.raises(dq.InputError, match=r"'PERSON', 'HOME'.*table="):
        dq.read_table(path)
    assert dq.read_table(path, table="person").equals(dq.read_table(INPUTS / "transport.ssp"))
    assert dq.read_table(path, table="HOME").shape[1] == 1


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_that_is_cut_short(tmp_path, version):
    with pytest.raises(dq.InputError, match="cut short"):
        dq.read_table(INPUTS / "cut_short.xpt")
    pyreadstat.write_xport(
        TABLE.assign(Z=1.0), path := tmp_path / "a.xpt", file_format_version=version
    )
    whole = path.read_bytes()
    assert len(dq.read_table(path)) == 300
    for lost in (1, 24, 80, 160, 1000, len(whole) - 700):  # within a row, a record or the names
        path.write_bytes(whole[:-lost])
        with pytest.raises(dq.InputError, match="cut short"):
            dq.read_table(path)


@pytest.mark.parametrize("ending", ["dta", "sav", "por", "rds", "parquet", "xlsx", "csv.gz"])
@pytest.mark.parametrize("lost", [160, 243, 328])
def test_other_files_that_are_cut_short(tmp_path, ending, lost):
    table = pd.DataFrame(
        np.random.default_rng(1).integers(99, size=(300, 2)) + 0.0, columns=["A", "B"]
    )
    WRITERS[ending](table, path := tmp_path / f"a.{ending}")
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(dq.InputError, match=r"cut short|cannot be read as"):
        dq.read_table(path)


def test_short_numbers_of_sas(tmp_path):
    """A length of 4 keeps the first four bytes of each number."""
    table = pd.DataFrame({"Y": [45.7, 0.1, -33.3, 0.0, 1234.0] * 4})
    pyreadstat.write_xport(table, path := tmp_path / "a.xpt", file_format_version=5)
    data = bytearray(path.read_bytes())
    data[644:646] = (4).to_bytes(2)
    path.write_bytes(data[:-160] + np.frombuffer(data[-160:], "V4")[::2].tobytes())
    assert list(dq.read_table(path)["Y"]) == list(table["Y"])


def test_weight_by():
    data = dq.read_table(INPUTS / "weight_by.sav")
    with warned("unused-weight", naming="weights='w'.*--weights w"):
        assert dq.quantiles(data, "y", seed=1).quantile["y"].estimate(0.5) == 3
    assert dq.quantiles(data, "y", weights="w", seed=1).quantile["y"].estimate(0.5) == 4


@pytest.mark.parametrize("compress", [False, True])
def test_the_weight_behind_long_texts(tmp_path, compress):
    table = pd.DataFrame(
        {"y": [1.0], "a": ["x" * 20], "b": ["x" * 300], "the_weight": [2.0], "z": 1.0}
    )
    options = {"column_labels": list("ABCDE"), "missing_ranges": {"y": [{"lo": 7, "hi": 9}]}}
    pyreadstat.write_sav(table, path := tmp_path / "a.sav", compress=compress, **options)
    assert WEIGHT_KEY not in dq.read_table(path).attrs
    data = bytearray(path.read_bytes())
    struct.pack_into("<i", data, 76, struct.unpack_from("<i", data, 68)[0] - 1)  # the last but one
    path.write_bytes(data)
    assert dq.read_table(path, columns=["y"]).attrs[WEIGHT_KEY] == "the_weight"


def test_the_weight_of_a_portable_file_and_of_svyset(tmp_path):
    pyreadstat.write_por(TABLE, path := tmp_path / "a.por")
    text = re.sub(r"(42/5\w+/)", r"\g<1>61/W", path.read_text("latin-1").replace("\n", ""), count=1)
    lines = (text[start : start + 80].ljust(80, "Z") for start in range(0, len(text), 80))
    path.write_text("\n".join(lines) + "\n", "latin-1", newline="\r\n")
    assert dq.read_table(path).attrs[WEIGHT_KEY] == "W"

    TABLE.to_stata(path := tmp_path / "a.dta", write_index=False, version=114)
    data, rows = path.read_bytes(), 300 * 16
    entry = b"_dta".ljust(33, b"\0") + b"_svy_wvar".ljust(33, b"\0") + b"W\0"
    end = len(data) - rows - 5  # the five zeros that end the characteristics
    path.write_bytes(data[:end] + struct.pack("<bi", 1, len(entry)) + entry + data[end:])
    assert dq.read_table(path).attrs[WEIGHT_KEY] == "W"


def test_row_names_above_text(tmp_path):
    table = dq.read_table(INPUTS / "row_names.csv")
    assert (len(table), list(table)) == (60, ["column 1", "answer", "arm"])
    expected = table.set_index("column 1").rename_axis(None)
    text = (INPUTS / "row_names.csv").read_text()
    for content in (text.replace(",", " "), text.replace(",", "\t"), '"",' + text):
        (path := tmp_path / "a.txt").write_text(content)
        assert dq.read_table(path).equals(table)
    expected.to_excel(path := tmp_path / "a.xlsx")
    assert dq.read_table(path).to_dict("list") == table.to_dict("list")
    (path := tmp_path / "a.csv").write_text('"answer"\n"r1","no"\n"r2","some"\n"r3","no"\n')
    assert list(dq.read_table(path)["answer"]) == ["no", "some", "no"]


def test_words_that_never_recur_leave_the_header_open(tmp_path):
    (path := tmp_path / "a.csv").write_text("town,state\nr1,Salem,OR\nr2,Reno,NV\n")
    with pytest.raises(dq.InputError, match=r"header=1 .* header=2"):
        dq.read_table(path)
    assert list(dq.read_table(path, header=1)["town"]) == ["Salem", "Reno"]


def test_formulas_that_were_never_calculated(tmp_path):
    source = INPUTS / "formulas_without_values.xlsx"

    def with_results(value, pending):
        with zipfile.ZipFile(source) as old, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as new:
            for name in old.namelist():
                part = old.read(name).replace(b"<v />", value)
                new.writestr(name, part if pending else part.replace(b'fullCalcOnLoad="1"', b""))
        return tmp_path / "a.xlsx"

    for value, pending in ((b"<v />", True), (b"", False), (b"<v>0</v>", True)):
        with warned("faulty-column", naming="20 of its cells: 'C3', 'C6'.*Open.*save"):
            table = dq.read_table(with_results(value, pending))
        assert table.iloc[:, 2].isna().sum() == 20
    with warned("faulty-column"):
        dq.quantiles(table, table.columns[2], seed=1)
    assert dq.read_table(source, columns=table.columns[:2]).shape == (60, 2)
    for value, pending in ((b"<v>0</v>", False), (b"<v>5</v>", True)):
        assert dq.read_table(with_results(value, pending)).notna().all(axis=None)


def test_r_sequences_dates_and_variable_labels():
    table = dq.read_table(INPUTS / "sequences_and_dates.rds")
    assert list(table["down"]) == [6, 5, 4, 3, 2, 1]
    assert list(table["step"]) == [-1, -2, -3, -4, -5, -6]
    assert list(table["text"].fillna("")) == ["1", "2", "3", "4", "5", ""]
    assert (table["day"].iloc[2], table["day"].isna().sum()) == (pd.Timestamp("2020-03-01"), 1)
    assert table["at"].iloc[1] == pd.Timestamp("2021-07-01 12:30:01")
    assert variable_label(table.attrs, "y") == "Visits last year"


def test_r_raw_vectors():
    expected = {"y": [3, 2, 1], "byte": [0, 7, 255], "g": ["a", "b", "a"]}
    assert dq.read_table(INPUTS / "raw_vectors.rda").to_dict("list") == expected


def test_a_codebook_survives_parquet(tmp_path):
    for labels in (True, False):
        dq.read_table(INPUTS / "labelled_keys.sav", labels=labels).to_parquet(tmp_path / "a.pq")
        table = dq.read_table(tmp_path / "a.pq", missing={"sex": [2]})
        assert list(table["sex"].dropna().unique()) == ["Female"]


def test_no_handle_stays_open(tmp_path, monkeypatch):
    """Windows cannot remove the unpacked copy while one is."""
    from dqlib.files import formats

    class Folder(formats.tempfile.TemporaryDirectory):
        def cleanup(self):
            held.append([f.path for f in psutil.Process().open_files() if self.name in f.path])
            super().cleanup()

    held = []
    monkeypatch.setattr(formats.tempfile, "TemporaryDirectory", Folder)
    (path := tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"y,g\n" + b"1,a\n" * 10**6))
    dq.read_table(path)
    path.write_bytes(gzip.compress(b"y,g\n1,a,3\n" + b"1,a\n" * 10**6))
    with pytest.raises(dq.InputError):
        dq.read_table(path)
    assert held == [[], []]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "numbers",
    [
        b"\0\0\0\x0d" + struct.pack(">4i", 3, 7, -(2**31), 12),
        b"\0\0\0\x0e" + struct.pack(">i3d", 3, 7, np.nan, 12),
    ],
    ids=["integers", "doubles"],
)
def test_numbers_that_r_made_text_of_keep_their_missing_values(tmp_path, numbers):
    """R stores as.character(c(7, NA, 12)) as those numbers, and converts them when asked."""

    def ints(*values):
        return struct.pack(f">{len(values)}i", *values)

    def text(word):
        return ints(0x40009, len(word)) + word

    pair, symbol, integers, strings, compact, end = 2, 1, 13, 16, 238, 254
    kind = [ints(pair, symbol) + text(word) for word in (b"deferred_string", b"base")]
    column = ints(compact) + b"".join(kind) + ints(pair, integers, 1, strings, end)
    column += ints(pair) + numbers + ints(integers, 1, 0, end)
    path = tmp_path / "a.rds"
    rdata.write_rds(path, pd.DataFrame({"id": ["a", "b", "c"]}, dtype=object), compression=None)
    plain = rb"\0\0\0\x10\0\0\0\x03(.{4}\0\0\0\x01[abc]){3}"
    content, count = re.subn(plain, lambda _: column, path.read_bytes(), flags=re.DOTALL)
    assert count == 1
    path.write_bytes(content)
    assert dq.read_table(path)["id"].astype("string").fillna("-").tolist() == ["7", "-", "12"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["a.rds", "a.rda", "a.RData"])
def test_an_r_file_under_any_ending_draws_no_warning(tmp_path, name):
    rdata.write_rds(path := tmp_path / name, TABLE)
    assert dq.read_table(path).shape == TABLE.shape
    rdata.write_rda(path, {"table": TABLE})
    assert dq.read_table(path).shape == TABLE.shape


@pytest.mark.filterwarnings("error")
def test_each_kind_of_cell_in_an_old_excel_file():
    table = dq.read_table(INPUTS / "kinds_of_cells.xls")
    assert table["g"].tolist() == ["x", "x", "y"]  # merged
    assert table["count"].tolist() == [1, 2, 3]
    assert table["amount"].fillna(-1).tolist() == [1.5, -1, 2]  # #DIV/0!
    assert pd.to_datetime(table["day"]).tolist() == list(pd.date_range("2020-01-01", periods=3))
    assert table["time"].astype(str).tolist() == ["06:00:00", "12:00:00", "18:00:00"]
    assert table["flag"].tolist() == [False, True, False]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_lost_cell_of_a_workbook_is_told_of_and_its_looks_are_not(tmp_path):
    book = openpyxl.Workbook()
    for row in (["y", "z"], [1, 2], [3, 4], [5, 6]):
        book.active.append(row)
    with pytest.warns(UserWarning, match="Title is"):  # as it does again on reading
        book.active.title = "a title of more than thirty-one characters"
    book.active.merge_cells("B3:B4")
    book.save(path := tmp_path / "a.xlsx")
    assert dq.read_table(path)["y"].tolist() == [1, 3, 5]
    book.active["A3"].value, book.active["A3"].number_format = 1e12, "yyyy-mm-dd"
    book.save(path)
    with warned("faulty-column", "in 1 of its places.*A3 is marked as a date"):
        assert dq.read_table(path)["y"].isna().tolist() == [False, True, False]
