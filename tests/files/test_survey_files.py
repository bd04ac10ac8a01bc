"""Files as agencies, survey tools and statistical packages write them."""

import doctest
import gzip
import struct
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
import statsmodels

import dqlib as dq
from dqlib.files import formats
from tests.helpers import INPUTS, ROOT, allowing, warned

#: Small synthetic files. Those that end in .rds were written by R itself.


def quantile(column, probability):
    return np.quantile(column.dropna().astype(float), probability, method="inverted_cdf")


def test_haven_labels_and_declared_codes():
    table = dq.read_table(INPUTS / "haven_labelled.rds")
    assert list(table["y"].cat.categories) == ["poor", "good", "great"]
    assert table["y"].isna().sum() == 30
    assert dq.quantiles(table, "y", seed=1).quantile["y"].estimate(0.9) == 2
    with warned("non-answers", naming=r"'age'.*Refused.*code -9\) in 30 rows"):
        dq.quantiles(table, "age", seed=1)
    assert dq.read_table(INPUTS / "haven_labelled.rds", labels=False)["y"].max() == 3


def write_r_frame(path, **columns):
    """A data frame whose columns are (values, attributes)."""

    def node(value):
        return rdata.conversion.convert_python_to_r_object(value)

    def attach(target, attributes):
        rest = node(None)
        for name, value in attributes.items():
            link = node(pd.Categorical(["a"])).attributes
            link.tag.value = node(np.array([name])).value[0]
            link.value, rest = (value, rest), link
        target.attributes, target.info.attributes = rest, True
        return target

    rows = len(next(iter(columns.values()))[0])
    data = rdata.conversion.convert_python_to_r_data(pd.DataFrame(0.0, range(rows), list(columns)))
    for position, (values, attributes) in enumerate(columns.values()):
        nodes = {}
        for name, value in attributes.items():
            nodes[name] = node(np.array(list(value.values() if name == "labels" else value)))
            if name == "labels":
                attach(nodes[name], {"names": node(np.array(list(value)))})
        data.object.value[position] = attach(node(values), nodes) if nodes else node(values)
    rdata.unparser.unparse_file(path, data, file_type="rds")


def test_r_ranges_tagged_nas_and_odd_columns(tmp_path):
    tagged = struct.unpack(">d", bytes.fromhex("7ff00061000007a2"))[0]  # haven's NA(a)
    labels = {"low": 1.0, "high": 2.0, "Refused": tagged, "Not asked": 97.0}
    write_r_frame(
        path := tmp_path / "a.rds",
        y=(np.array([1, 2, tagged, 97, 98]), {"labels": labels, "na_range": [97.0, np.inf]}),
        sex=(np.array(list("MFFXM")), {"labels": {"man": "M", "woman": "F"}, "na_values": ["X"]}),
        nested=([[1.0], [2.0, 3.0], [], [], []], {}),
    )
    table = dq.read_table(path)
    assert list(table["y"].cat.categories) == ["low", "high"]
    assert list(table["y"].cat.codes) == [0, 1, -1, -1, -1]
    assert list(table["sex"].cat.codes) == [1, 0, 0, -1, 1]


def test_r_64_bit_integers():
    y = dq.read_table(INPUTS / "integer64.rds")["y"]
    assert (y.median(), y.isna().sum()) == (2, 20)


def test_r_factor_with_a_missing_level():
    assert list(dq.read_table(INPUTS / "factor_with_na_level.rds")["f"].cat.codes) == [0, 1, -1]


@pytest.mark.parametrize("name", ["two_header_rows.csv", "three_header_rows.csv"])
def test_survey_tools_extra_header_lines(name):
    table = dq.read_table(INPUTS / name)
    assert (len(table), list(table)) == (200, ["id", "visits", "sex"])
    assert table["visits"].dtype.kind == "i"
    pd.testing.assert_frame_equal(dq.read_table(INPUTS / name, header=1), table)
    assert len(dq.read_table(INPUTS / name, skip=0)) > 200


def test_ticked_options_stay_text():
    table = dq.read_table(INPUTS / "multi_select.csv")
    assert set(table["race"]) == {"1", "1,2", "3", "2,3"}
    with pytest.raises(dq.InputError, match=r"two ticked options, or .* decimal comma"):
        dq.quantiles(table, "race")
    assert 1.2 in set(dq.read_table(INPUTS / "multi_select.csv", decimal=",")["race"])


def test_a_merged_cell_reaches_all_its_rows():
    table = dq.read_table(INPUTS / "merged_cells.xlsx")
    assert table["arm"].value_counts().to_dict() == {"C": 20, "T": 20}


def test_a_merged_title_is_not_the_header(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Wave 1"], ["g", "a", "b"], ["x", 1, 2], [None, 3, None], ["y", 5, 6]):
        book.active.append(row)
    for area in ("A1:C1", "A3:A4", "B4:C4"):
        book.active.merge_cells(area)
    book.save(path := tmp_path / "a.xlsx")
    expected = {"g": ["x", "x", "y"], "a": [1, 3, 5], "b": [2, 3, 6]}
    assert dq.read_table(path).to_dict("list") == expected


def test_an_old_excel_file_with_a_zipped_theme_inside():
    folder = Path(statsmodels.__file__).parent / "tsa/statespace/tests/results/frbny_nowcast"
    if not (path := folder / "Nowcasting/test_spec_blocks.xls").exists():
        pytest.skip("this statsmodels comes without its test files")
    assert dq.read_table(path)["SeriesID"].iloc[0] == "GDPC1"


def test_an_impossible_date_matters_only_where_it_is_used(tmp_path, survey):
    assert list(dq.read_table(INPUTS / "impossible_date.sav")["y"]) == [1, 2, 3]
    dates = survey.assign(good=1.3e10, bad=np.where(survey.index == 5, 9e12, 1.3e10))
    formats = {"good": "DATETIME20", "bad": "DATETIME20"}
    pyreadstat.write_sav(dates, path := tmp_path / "a.sav", variable_format=formats)
    table = dq.read_table(path)
    assert table["good"].iloc[0].year == 1994
    assert dq.quantiles(table, "y", seed=1).notes == ()
    with warned("faulty-column", naming="'bad' holds a date that cannot exist"):
        dq.quantile_effect(table, "y", "g", covariates="I(bad > 0)", draws=50, seed=1)


def test_a_stray_byte_in_stata():
    path = INPUTS / "stray_byte_118.dta"
    with warned("guessed-encoding", naming="don’t.*encoding="):
        assert list(dq.read_table(path)["g"]) == ["yes", "don’t"] * 2
    assert dq.read_table(path, encoding="cp1252")["g"].iloc[1] == "don’t"
    assert dq.read_table(path, encoding="latin-1").shape == (4, 1)
    with pytest.raises(dq.InputError, match="not utf-8"):
        dq.read_table(path, encoding="utf-8")


def test_both_encodings_of_old_stata(tmp_path):
    assert "Mäd." in dq.read_table(INPUTS / "utf8_in_117.dta")["g"].cat.categories
    pd.DataFrame({"place": ["café", "Zürich"]}).to_stata(path := tmp_path / "a.dta", version=114)
    assert list(dq.read_table(path)["place"]) == ["café", "Zürich"]


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "csv.gz": lambda table, path: table.to_csv(path, index=False),
    "csv.zip": lambda table, path: table.to_csv(path, index=False),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path),
    "dta": lambda table, path: table.to_stata(path, write_index=False),
    "dta.gz": lambda table, path: table.to_stata(path, write_index=False),
    "sav": pyreadstat.write_sav,
    "por": pyreadstat.write_por,
    "xpt": pyreadstat.write_xport,
    "rds": lambda table, path: rdata.write_rds(path, table),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_missing_and_columns_in_every_format(tmp_path, ending):
    answers = pd.Series(["Yes", "REFUSED", "no", "-9"], dtype=object)
    source = pd.DataFrame({"Y": [0.0, -9, 2, 99], "A": answers, "ID": [99.0, 2, 3, -9]})
    WRITERS[ending](source, path := tmp_path / f"data.{ending}")
    assert list(dq.read_table(path)["Y"]) == [0, -9, 2, 99]

    table = dq.read_table(path, missing=[-9, "Refused"])
    assert table.isna().sum().to_dict() == {"Y": 1, "A": 2, "ID": 1}
    assert list(table["A"].dropna()) == ["yes", "no"]

    table = dq.read_table(path, missing={"y": [99], "*": ["-9"]}, columns=["id", "Y"])
    assert table.fillna(-1).to_dict("list") == {"ID": [99, 2, 3, -1], "Y": [0, -1, 2, -1]}
    assert list(table) == ["ID", "Y"]
    assert list(dq.read_table(path, columns=lambda names: names[1:])) == ["A", "ID"]
    for options in ({"columns": ["IDs"]}, {"missing": {"IDs": [9]}}):
        with pytest.raises(dq.InputError, match="Did you mean 'ID'"):
            dq.read_table(path, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing": [None]}, "neither a code nor a label"),
        ({"missing": True}, "neither a code nor a label"),
        ({"columns": []}, "one or more"),
        ({"skip": -1}, "whole number"),
        ({"skip": 500}, "no rows of data after skip=500"),
        ({"encoding": "western"}, "unknown"),
        ({"table": "a"}, "does not apply"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(dq.InputError, match=message):
        dq.read_table(INPUTS / "missing_codes.csv", **options)


def test_the_data_file_in_a_zip_is_found(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("../wave/one.csv", "y,g\n1,a\n")
        archive.writestr("__MACOSX/wave/._one.csv", "\0")
        archive.writestr("readme.txt", "Notes")
    assert list(dq.read_table(path)["y"]) == [1]
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("two.csv", "y,g\n2,a\n")
    with pytest.raises(dq.InputError, match=r"2 packed files.*table="):
        dq.read_table(path)
    assert list(dq.read_table(path, table="two.csv")["y"]) == [2]


def test_the_limit_on_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "MAX_UNPACKED", 10**6)
    text = b"y,g\n" + b"1,a\n" * 500_000
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(text))
    # The size that a gzip file declares is that of its last part only.
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(text) + gzip.compress(b"2,b\n"))
    with zipfile.ZipFile(tmp_path / "c.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("c.csv", text)
    for name in ("a.csv.gz", "b.csv.gz", "c.zip"):
        with pytest.raises(dq.InputError, match="unpacks to more than 1 MB"):
            dq.read_table(tmp_path / name)


@pytest.mark.parametrize("name", ["a.csv.gz", "a.zip", "a.xpt", "a.por", "a.sas7bdat", "a.xls"])
def test_damaged_files(tmp_path, name):
    (tmp_path / name).write_bytes(gzip.compress(b"y,g\n" + b"1,a\n" * 99)[:-12])
    with pytest.raises(dq.InputError, match="cannot be read as"):
        dq.read_table(tmp_path / name)


def test_nhanes_in_sas_transport(sample_file):
    path = sample_file("DPQ_I.xpt")
    with warned("non-answers", naming="7 in 7 rows, 9 in 6 rows"):
        dq.quantiles(dq.read_table(path), "DPQ010", draws=50, seed=1)
    answers = dq.read_table(path, missing={"DPQ010": [7, 9]})["DPQ010"]
    assert answers.value_counts().to_dict() == {0: 3805, 1: 852, 2: 255, 3: 239}


def test_eurobarometer_from_haven(sample_file):
    trust = dq.read_table(sample_file("ZA7576.rds"), labels=False)["qa14_3"]
    assert (quantile(trust, 0.5), quantile(trust, 0.9), trust.max()) == (1, 2, 3)


def test_a_real_surveymonkey_export(sample_file):
    path = sample_file("steak-risk-survey.csv")
    table, expected = dq.read_table(path), pd.read_csv(path, skiprows=[1])
    assert list(table["RespondentID"]) == list(expected["RespondentID"])
    assert set(table["Gender"].dropna()) == {"Male", "Female"}


@pytest.mark.parametrize("name", ["nhanes.rda", "lou_pums_microdata.rda"])
@pytest.mark.filterwarnings("ignore:Missing constructor", "ignore:Unknown encoding")
def test_r_files_agree_with_rdatas_own_conversion(sample_file, name):
    (expected,) = rdata.read_rda(sample_file(name)).values()
    table = dq.read_table(sample_file(name))
    assert list(table.index) == list(expected.index)
    for column in expected:
        assert list(map(str, table[column])) == list(map(str, expected[column]))


@pytest.mark.slow
@pytest.mark.parametrize("page", ["files.md", "missing-answers.md"])
@allowing("non-answers", "order")
def test_the_pages_show_what_their_examples_print(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testfile(
        str(ROOT / "docs" / page),
        module_relative=False,
        optionflags=doctest.NORMALIZE_WHITESPACE,
        encoding="utf-8",
    )
    assert outcome.attempted > 5
    assert outcome.failed == 0
