"""Files as people save them."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import dqlib as dq
from tests.helpers import allowing, warned

CLEAN = "visits,insured,région,income\n5,yes,Zürich,2881.5\n1,no,Genève,\n0,no,Bern,-0.25\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = {
    "visits": [5, 1, 0],
    "insured": ["yes", "no", "no"],
    "région": ["Zürich", "Genève", "Bern"],
    "income": [2881.5, np.nan, -0.25],
}


def assert_clean(table):
    pd.testing.assert_frame_equal(
        table.reset_index(drop=True), pd.DataFrame(EXPECTED), check_dtype=False
    )


@pytest.fixture
def read(tmp_path):
    def read_bytes(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return dq.read_table(tmp_path / name, **options)

    return read_bytes


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        SEMICOLONS,
        SEMICOLONS.replace("2881", "2.881"),
        "sep=;\n" + SEMICOLONS,
        "Survey of 2020, wave 1\n\n" + CLEAN,
        "Survey, wave 1, adults\n" + CLEAN,
        "Survey;;;\n;;;\n" + SEMICOLONS + ";;;\n",
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("yes", "YES").replace("1,no", "1,No"),
        *(CLEAN.replace("ève,", f"ève,{mark}") for mark in ("NA", ".", "n/a")),
        CLEAN.replace("2881.5", '"2,881.5"'),
        CLEAN.replace("é", "e\u0301"),
    ],
)
def test_text_variants_equal_the_clean_file(read, content):
    assert_clean(read(content))


def test_a_code_page_is_never_guessed_in_silence(read):
    with warned("guessed-encoding", naming="Windows-1252.*Zürich.*encoding="):
        assert_clean(read(CLEAN.encode("cp1252")))
    russian = "город,y\nМосква,1\n".encode("cp1251")
    with pytest.raises(dq.InputError, match="encoding="):
        read(russian)
    assert list(read(russian, encoding="cp1251")["город"]) == ["Москва"]


def test_an_ambiguous_decimal_mark_needs_the_option(read):
    text = "a;b\n1,234;1\n2,500;2\n"
    with pytest.raises(dq.InputError, match=r"'1,234' in line 2.*decimal="):
        read(text)
    assert list(read(text, decimal=",")["a"]) == [1.234, 2.5]
    assert list(read(text, decimal=".")["a"]) == [1234, 2500]


def test_one_column_with_decimal_commas(read):
    assert list(read("y\n1,5\n2\n3,25\n")["y"]) == [1.5, 2, 3.25]


def test_row_names_from_r(read):
    assert list(read('"a","b"\n"1",5,6\n"2",7,8\n')["b"]) == [6, 8]
    assert list(read('"","a"\n"1",5\n"2",7\n')["a"]) == [5, 7]


def test_headers_that_are_hard_to_find(read):
    assert list(read("Survey, wave 1\n\ny,g\n1,a\n2,b\n")) == ["y", "g"]
    assert list(read("y,g,,\n1,a,3,w\n2,b,4,w\n")) == ["y", "g", "column 3", "column 4"]
    assert list(read("y,g\nNA,a\n2,b\n3,b\n")) == ["y", "g"]


def test_yes_and_no_among_other_answers(read):
    assert set(read("g,y\nYes,1\nyes,2\nNO,3\nRefused,4\n")["g"]) == {"yes", "no", "Refused"}


def test_ids_that_merge_as_numbers_warn(read):
    with warned("merged-ids", naming=r"'1\.1' and '1\.10'"):
        read("id,y\n1.1,1\n1.10,2\n")


def test_long_ids_keep_their_digits(read):
    assert read("id,y\n90071992547409921,1\n90071992547409922,2\n,3\n")["id"].nunique() == 2


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("", "a.csv", "no rows"),
        ("1,2\n3,4\n", "a.csv", "header="),
        (CLEAN + "1,no\n", "a.csv", "line 5 has 2 fields"),
        (CLEAN + "1,no,Bern,2,5\n", "a.csv", "line 5 has 5 fields"),
        (CLEAN.replace("Genève", '"Genève'), "a.csv", "never closed"),
        ('y,g\n1,"a\n2,b\n3,"c\n4,b\n', "a.csv", "line 2 is never closed"),
        ("Survey, wave 1\ny,g\n1,a\n2,b\n", "a.csv", "lines 1 and 2 both.*header="),
        ("a;b\n1,5;2.5\n", "a.csv", "both.*decimal="),
        (CLEAN, "a.docx", "must end in"),
        *(
            (CLEAN, f"a.{end}", "cannot be read as")
            for end in ("xlsx", "dta", "sav", "parquet", "rds")
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Unknown file type", "ignore:Wrong extension")
def test_bad_files(read, content, name, message):
    with pytest.raises(dq.InputError, match=message):
        read(content, name)


@pytest.mark.parametrize("decimal", [".", ","])
def test_a_stray_word_is_named_by_its_line(read, decimal):
    table = read(f"Title\ny;x\n1{decimal}5;1\n\nlots;2\n2;3\n")
    with pytest.raises(dq.InputError, match=r"holds 'lots' in row 5\. "):
        dq.quantiles(table, "Y ")


def test_duplicate_names_survive_to_be_refused(read):
    with pytest.raises(dq.InputError, match="duplicate name 'y'"):
        dq.quantiles(read("y,y\n1,2\n3,4\n"), "y")


@pytest.mark.parametrize(
    ("ending", "write"),
    [
        (
            "xlsx",
            lambda table, path: table.to_excel(
                path, index=False, startrow=2, startcol=1, na_rep="NA"
            ),
        ),
        ("parquet", lambda table, path: table.to_parquet(path)),
        ("dta", lambda table, path: table.to_stata(path, write_index=False, version=118)),
        ("sav", lambda table, path: pyreadstat.write_sav(table, path)),
        ("rds", lambda table, path: rdata.write_rds(path, table)),
        ("rda", lambda table, path: rdata.write_rda(path, {"survey": table, "note": "text"})),
    ],
)
def test_every_format(tmp_path, ending, write):
    table = pd.DataFrame(EXPECTED).astype({"insured": object, "région": object})
    write(table, path := tmp_path / f"data.{ending}")
    assert_clean(dq.read_table(path))


def test_several_sheets_need_a_choice(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Notes": ["see the next sheets"]}).to_excel(
            book, sheet_name="notes", index=False
        )
        for name in ("2019", "2020"):
            pd.DataFrame(EXPECTED).to_excel(book, sheet_name=name, index=False)
    with pytest.raises(dq.InputError, match=r"2 sheets \('2019', '2020'\).*table="):
        dq.read_table(path)
    assert_clean(dq.read_table(path, table="2020"))


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["dta", "sav"])
def test_labelled_columns_in_every_role(tmp_path, survey, ending):
    codes = survey.assign(
        health=np.minimum(survey["y"], 3) + 1, c=survey["c"].map({"a": 1, "b": 8, "c": 9})
    )
    labels = {
        "health": {1: "poor", 2: "fair", 3: "good", 4: "excellent"},
        "g": {0: "waiting", 1: "enrolled"},
        "c": {1: "north", 8: "other", 9: "other"},
        "y": {0: "none"},
    }
    path = tmp_path / f"data.{ending}"
    getattr(pyreadstat, f"write_{ending}")(codes, path, variable_value_labels=labels)
    table = dq.read_table(path)
    assert list(table["c"].cat.categories) == ["north", "other (8)", "other (9)"]
    assert list(table["y"]) == list(codes["y"])
    assert list(dq.read_table(path, labels=False)["c"]) == list(codes["c"])

    assert "(0, 'none')" in dq.quantiles(table, "y", seed=1).notes[0].replace("0.0", "0")

    fit = dq.quantile_effect(table, "health", "g", covariates=["c"], seed=1)
    coded = dq.quantile_effect(codes, "health", "g", covariates="C(c)", seed=1)
    assert list(fit.effects) == ["enrolled - waiting"]
    np.testing.assert_allclose(fit.draws["enrolled"], coded.draws[1])
    left, middle, *_ = fit.plot().axes
    for ticks in (left.get_xticklabels(), middle.get_yticklabels()):
        assert [tick.get_text() for tick in ticks] == list(labels["health"].values())


def test_spss_missing_codes_are_missing(tmp_path):
    options = {
        "missing_ranges": {"day": [9]},
        "variable_value_labels": {"day": {1: "a", 2: "b", 9: "?"}},
    }
    pyreadstat.write_sav(pd.DataFrame({"day": [1.0, 2, 9]}), tmp_path / "a.sav", **options)
    day = dq.read_table(tmp_path / "a.sav")["day"]
    assert (list(day.cat.categories), day.isna().sum()) == (["a", "b"], 1)


@pytest.mark.slow
@allowing("small-sample")
@pytest.mark.parametrize(
    ("name", "outcome", "group", "covariates", "pandas_reads"),
    [
        ("NMES1988.csv", "visits", "insurance", ["health", "region", "age"], pd.read_csv),
        ("nsw_mixtape.dta", "re78", "treat", "age + educ", pd.read_stata),
        ("electric.sav", "CGT58", "CHD", None, pd.read_spss),
        ("lego_population.xlsx", "Price", "Size", None, pd.read_excel),
    ],
)
def test_third_party_files(sample_file, name, outcome, group, covariates, pandas_reads):
    path = sample_file(name)
    fit = dq.quantile_effect(
        dq.read_table(path), outcome, group, covariates=covariates, draws=50, seed=1
    )
    rows = pandas_reads(path).dropna(subset=[outcome, group])
    assert (fit.n_obs, set(fit.cdf)) == (len(rows), set(rows[group]))
    assert len(fit.plot().axes) == 4
    if covariates is None:
        for key, values in rows.groupby(group)[outcome]:
            assert fit.quantile[key].estimate(0.5) == np.quantile(
                values, 0.5, method="inverted_cdf"
            )


@pytest.mark.parametrize("delimiter", ["\t", "\\t", "tab"])
def test_a_given_delimiter_overrides_the_guess(tmp_path, delimiter):
    (file := tmp_path / "towns.txt").write_text("town,state\nSalem,OR\nBend,OR\n")
    assert list(dq.read_table(file)) == ["town", "state"]
    assert list(dq.read_table(file, delimiter=delimiter)) == ["town,state"]
    with pytest.raises(dq.InputError, match="one character"):
        dq.read_table(file, delimiter=";;")
