"""What a survey file means: codes, labels and order, in every format and in memory."""

import ast
import re
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dqlib as dq
from dqlib.bands.steps import widen
from dqlib.sample.flags import as_flag, from_flags
from dqlib.sample.labels import non_answer_labels, variable_label
from dqlib.sample.scales import doubted_order
from tests.files.test_survey_files import INPUTS, WRITERS, write_r_frame
from tests.helpers import warned
from tests.sample.test_missing_answers import cautions

pytestmark = pytest.mark.filterwarnings(
    "error::dqlib.InferenceWarning", "ignore:The sample is too small"
)


def median(data, outcome, **options):
    fit = dq.quantiles(data, outcome, draws=200, seed=1, **options)
    return fit.quantile[outcome].estimate(0.5)


def remedied(message, option, path, data, **others):
    """The table after each of the three forms of the remedy that a message prints."""
    pattern = f"{option}=(.*), or on the command line (.*), or for a DataFrame in memory run (.*)"
    python, flag, statement = re.search(f"give read_table {pattern}", str(message)).groups()
    space = {"data": data.copy()}
    exec(statement, space)
    name, typed = shlex.split(flag)
    assert name == f"--{option}"
    given = (ast.literal_eval(python), from_flags([typed], option))
    return [space["data"], *(dq.read_table(path, **{option: x}, **others) for x in given)]


@pytest.fixture(params=["dta", "sav", "rds"])
def labelled(request, tmp_path):
    """Writes a column `y` with value labels, in each format that has them."""

    def write(codes, labels):
        path, y = tmp_path / f"a.{request.param}", np.array(codes, dtype=float)
        if request.param == "rds":
            names = {label: float(code) for code, label in labels.items()}
            write_r_frame(path, y=(y, {"labels": names, "label": ["The question"]}))
        else:
            getattr(pyreadstat, f"write_{request.param}")(
                pd.DataFrame({"y": y}),
                path,
                column_labels=["The question"],
                variable_value_labels={"y": labels},
            )
        return path

    return write


def test_none_coded_as_88():
    path, missing = INPUTS / "none_is_88.sav", [77, 99]
    data = dq.read_table(path, missing=missing)
    with warned("code-as-amount", naming='recode={"days": {88: 0}}') as caught:
        assert median(data, "days") == 88
    by_label = dq.read_table(path, missing=missing, recode={"DAYS": {"none": 0}})
    for mended in (by_label, *remedied(caught[0].message, "recode", path, data, missing=missing)):
        days = mended["days"].dropna()
        assert (len(days), median(mended, "days")) == (388, 0)
        assert (days == 0).mean() == pytest.approx(0.606, abs=5e-4)
    assert [note.code for note in cautions(dq.read_table(path), "days")] == [
        "non-answers",
        "code-as-amount",
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("labels", "meant"),
    [
        ({888: "No drinks in past 30 days"}, {888: 0}),
        ({555: "Never"}, {555: 0}),
        ({8: "None"}, {8: 0}),
        ({-1: "None"}, {-1: 0}),
        ({666: "Less than 1 year"}, {666: 0}),
        ({97: "Other"}, {97: None}),
        ({88: "None", **{k: f"{k} days" for k in range(1, 8)}}, {88: 0}),
        ({0: "None"}, None),
        ({8: "8 or more"}, None),
        ({97: "97 or more"}, None),
        ({1: "Always", 8: "Never"}, None),
    ],
)
def test_codes_among_amounts(labelled, labels, meant):
    path = labelled([*range(1, 8), *labels] * 30, labels)
    data = dq.read_table(path)
    found = cautions(data, "y")
    assert len(found) == (meant is not None)
    if meant:
        assert f'recode={{"y": {meant}}}' in found[0]
        for mended in remedied(found[0], "recode", path, data):
            assert mended["y"].max() == 7
            assert cautions(mended, "y") == []


def test_an_unlabelled_88_may_be_none():
    (message,) = cautions(pd.DataFrame({"y": [*range(1, 31), 88, 88, 99] * 20}), "y")
    assert 'recode={"y": {88: 0}}' in message


def test_a_code_that_the_file_calls_missing_can_be_recoded(tmp_path):
    y, labels = np.array([1.0, 2, 88, 99]), {88: "None", 99: "Refused"}
    options = {"variable_value_labels": {"y": labels}, "missing_ranges": {"y": [88, 99]}}
    pyreadstat.write_sav(pd.DataFrame({"y": y}), tmp_path / "a.sav", **options)
    names = {label: float(code) for code, label in labels.items()}
    write_r_frame(tmp_path / "a.rds", y=(y, {"labels": names, "na_range": [88.0, 99.0]}))
    for name in ("a.sav", "a.rds"):
        for old in (88, "none"):
            table = dq.read_table(tmp_path / name, recode={"y": {old: 0}})
            assert list(table["y"].fillna(-1)) == [1, 2, 0, -1]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({3: 2}, ["low", "medium", "medium"]),
        ({"high": "Medium"}, ["low", "medium", "medium"]),
        ({1: "some", 2: "some"}, ["some", "some", "high"]),
        ({"low": 0, "medium": 2.5, "high": 10}, [0, 2.5, 10]),
        ({1: 3, 3: 1}, [3, 2, 1]),
        ({"low": None}, ["medium", "high"]),
    ],
)
def test_recoding_a_labelled_scale(labelled, changes, expected):
    path = labelled([1, 2, 3], {1: "low", 2: "medium", 3: "high"})
    y = dq.read_table(path, recode={"y": changes})["y"]
    assert list(y.dropna()) == expected
    if isinstance(expected[0], str):
        assert (list(y.cat.categories), y.cat.ordered) == (list(dict.fromkeys(expected)), True)


@pytest.mark.parametrize("ending", WRITERS)
def test_recode_and_order_in_every_format(tmp_path, ending):
    words = {"T": ["None", "2", "All", "2"], "R": ["low", "high", "mid", "low"]}
    source = pd.DataFrame(words, dtype=object).assign(N=[88.0, 1, 2, 3])
    WRITERS[ending](source, path := tmp_path / f"data.{ending}")
    table = dq.read_table(
        path,
        recode={"t": {"none": 0, "All": 10, 2: 3}, "n": {88: 0, 77: 5}},
        order={"r": ["low", "mid", "high", "top"]},
    )
    assert (list(table["T"]), list(table["N"])) == ([0, 3, 10, 3], [0, 1, 2, 3])
    assert (list(table["R"].cat.codes), len(table["R"].cat.categories)) == ([0, 2, 1, 0], 4)


def test_recoding_keeps_the_decimal_mark(tmp_path):
    (path := tmp_path / "a.csv").write_text("y;g\n1.200;a\n2,5;b\nnichts;a\n")
    assert list(dq.read_table(path, recode={"y": {"nichts": 0}})["y"]) == [1200, 2.5, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"recode": {1: 0}}, "by column"),
        ({"recode": {"rsk": {1: 0}}}, "Did you mean 'risk'"),
        ({"recode": {"risk": {"hihg": 0}}}, "Did you mean 'high'"),
        ({"recode": {"risk": {1: [0]}}}, "neither a code nor a label"),
        ({"order": ["low", "high"]}, "each column's categories"),
        ({"order": {"risk": {"low", "high", "medium"}}}, "each column's categories"),
        ({"order": {"risk": ["low", "high"]}}, "no place in order for 'medium'"),
        ({"order": {"risk": ["low", 2, "medium", "high"]}}, "once"),
        ({"order": {"risk": range(10**10)}}, "limit"),
        ({"missing": range(10**10)}, "limit"),
    ],
)
def test_bad_remedies(options, message):
    with pytest.raises(dq.InputError, match=message):
        dq.read_table(INPUTS / "alphabetical_codes.dta", **options)


def test_alphabetical_codes_reverse_the_verdict():
    def effect(data):
        fit = dq.quantile_effect(data, "risk", "g", draws=200, seed=1)
        return fit.effects["1 - 0"].estimate(np.linspace(0.1, 0.9, 17)).mean()

    path = INPUTS / "alphabetical_codes.dta"
    for data in (dq.read_table(path), pd.read_stata(path)):
        with warned("order", naming="high < low < medium") as caught:
            assert effect(data) < 0
        assert 'order={"risk": ["low", "medium", "high"]}' in str(caught[0].message)
        by_code = dq.read_table(path, order={"risk": [2, 3, 1]})
        for mended in (by_code, *remedied(caught[0].message, "order", path, data)):
            assert list(mended["risk"].cat.categories) == ["low", "medium", "high"]
            assert effect(mended) > 0
    assert effect(dq.read_table(path, order={"risk": ["high", "low", "medium"]})) < 0  # as asked


def test_r_default_levels():
    path = INPUTS / "sequences_and_dates.rds"
    data = dq.read_table(path)
    assert "high < low < medium" in cautions(data, "risk")[0]
    with pytest.raises(dq.InputError, match="no order") as refusal:
        dq.quantiles(data, "plain")
    for mended in remedied(refusal.value, "order", path, data):
        assert list(mended["plain"].cat.codes) == [0, 2, 1, 0, 2, 0]


SCALES = [
    "Strongly disagree|Disagree|Neither agree nor disagree|Agree|Strongly agree",
    "Very dissatisfied|Somewhat dissatisfied|Somewhat satisfied|Very satisfied",
    "Not at all likely|Not very likely|Somewhat likely|Very likely",
    "Strongly oppose|Oppose|Favor|Strongly favor",
    "never|rarely|sometimes|often|always",
    "poor|fair|good|very good|excellent",
    "none|mild|moderate|severe",
    "low risk|medium risk|high risk",
    "low|high",
    "Less than $5,000|$5,000 - $24,999|$25,000 - $99,999|$100,000 or more",
    "None|1-2 times|3-9 times|10 or more times",
    "|".join(f"rung {k}" for k in range(1, 11)),
]


@pytest.mark.parametrize("scale", SCALES)
def test_known_scales(scale):
    labels = scale.split("|")
    assert doubted_order(labels) is None
    assert doubted_order([*labels, "Don't know"]) is None
    assert sorted(labels) == labels or doubted_order(sorted(labels))[1] == labels
    if len(labels) > 2:
        assert sorted(labels) == labels[::-1] or doubted_order(labels[::-1]) is None
        assert doubted_order([*labels[1:], labels[0]])[1] == labels


@pytest.mark.parametrize(
    ("scale", "is_doubted"),
    [
        ("gold|platinum|silver", True),
        ("Hoch|mittel|Niedrig", True),
        ("rare|medium|well done", False),
        ("mild|moderate|severe", False),
        ("Alive|Dead", False),
        ("no|yes", False),
        ("A|B|C|D", False),
        ("Q1|Q2|Q3|Q4", False),
        ("D1|D10|D2|D3", True),
        ("first|second|third", False),
        ("alone|with 1 other person|with 2 other people", False),
        ("stage I|stage II|stage III", False),
        ("1 north|2 east|3 south", False),
        ("6 months|1 year|2 years", False),
        ("Very happy|Pretty happy|Not too happy", False),
        ("Extremely important|Very important|Somewhat important|Not at all important", False),
    ],
)
def test_other_scales(scale, is_doubted):
    assert (doubted_order(scale.split("|")) is not None) == is_doubted


def test_text_codes_are_in_numeric_order():
    steps = dq.read_table(INPUTS / "text_codes.sav")["step"]
    assert list(steps.cat.categories) == [f"rung {k}" for k in range(1, 11)]


@pytest.mark.parametrize("name", "abcde")
def test_agencies_labels(name):
    path = INPUTS / "agency_labels.sav"
    for data in (dq.read_table(path), dq.read_table(path, labels=False)):
        (message,) = cautions(data, name)
        assert message.code == "non-answers"
    for mended in remedied(message, "missing", path, data)[1:]:
        assert list(mended[name].cat.categories) == ["never", "rarely", "often", "always"]


def test_more_labels_of_agencies():
    found = ["Unknown-don't know", "DK (SPONTANEOUS)", "[DO NOT READ] Refused", "Not administered"]
    found += ["Skipped on web", "Refused/Web blank", "Not asked in survey", "Invalid", "NAP"]
    answers = ["(VOL) Depends", "Non-smoker", "Volunteer", "Not available for work", "No-show"]
    assert non_answer_labels(found + answers) == [True] * len(found) + [False] * len(answers)
    assert not any(non_answer_labels(["Valid", "Invalid"]))


def test_a_non_answer_with_a_text_code(tmp_path):
    labels = {"y": {"X": "Refused", "1": "low"}}
    frame = pd.DataFrame({"y": ["1", "2", "X"] * 9, "z": [0.0, 1, 2] * 9})
    pyreadstat.write_sav(frame, path := tmp_path / "a.sav", variable_value_labels=labels)
    (message,) = cautions(dq.read_table(path), "z", groups={"group": "y"})
    assert "missing={'y': ['X']}" in message


def test_text_codes_beside_a_letter_or_among_amounts(tmp_path):
    def read(codes, labels):
        frame, path = pd.DataFrame({"y": codes * 20}), tmp_path / "a.sav"
        pyreadstat.write_sav(frame, path, variable_value_labels={"y": labels})
        return path, dq.read_table(path)

    labels = {"1": "low", "2": "medium", "10": "high", "X": "Refused"}
    assert list(read(list(labels), labels)[1]["y"].cat.categories) == list(labels.values())
    path, data = read(["1", "2", "3", "88"], {"88": "None"})
    (message,) = cautions(data, "y")
    for mended in remedied(message, "recode", path, data):
        assert list(mended["y"][:4]) == [1, 2, 3, 0]


def test_unused_non_answers_are_no_steps(labelled):
    data = dq.read_table(INPUTS / "unused_labels.dta")
    assert (len(data["pets"].cat.categories), median(data, "pets")) == (4, 1)
    in_memory = data["pets"].cat.set_categories(["Refused", *data["pets"].cat.categories])
    assert median(in_memory.to_frame(), "pets") == 1

    labels = {-7: "Proxy", 1: "never", 2: "rarely", 3: "often", 4: "always", 97: "Other"}
    y = dq.read_table(labelled([1, 3], labels))["y"]
    assert list(y.cat.categories) == ["never", "rarely", "often", "always"]
    bipolar = {-2: "far left", -1: "left", 1: "right", 2: "far right"}
    assert len(dq.read_table(labelled([1, 2], bipolar))["y"].cat.categories) == 4


@pytest.mark.parametrize(
    "labels",
    [
        {**{k: str(k) for k in range(18, 23)}, 23: "23 or older", 99: "Refused"},
        {18: "Under 19", **{k: f"{k} years" for k in range(19, 24)}},
        {18: "Youngest", **{k: str(k) for k in range(19, 23)}, 23: "Oldest"},
    ],
)
def test_labels_that_spell_their_codes(labelled, labels):
    data = dq.read_table(labelled([18, 19, 20, 20, 20, 21, 22, 23] * 30, labels))
    assert median(data, "y") == 20
    assert variable_label(data.attrs, "y") == "The question"


def test_labelled_ages():
    data = dq.read_table(INPUTS / "labelled_keys.sav")
    assert median(data, "age") == 25
    labels = [*map(str, range(18, 90)), "90 (90+ in 1990)"]
    data["age"] = pd.Categorical.from_codes(data["age"].astype(int) - 18, labels, ordered=True)
    assert median(data, "age") == 25


def test_numbers_beside_words_as_categories():
    categories = [1.0, 2.0, 5.0, 9.0, "None"]  # as pd.read_stata gives a count with one label
    data = pd.DataFrame({"y": pd.Categorical(categories * 9, categories, ordered=True)})
    (message,) = cautions(data, "y")
    exec(message.split(" run ")[1], {"data": data})
    assert list(data["y"][:5]) == [1, 2, 5, 9, 0]


@pytest.mark.parametrize("labels", [True, False])
def test_a_code_serves_wherever_its_label_does(labels):
    data = dq.read_table(INPUTS / "labelled_keys.sav", labels=labels)
    fits = [
        dq.quantile_effect(data, "y", "sex", subset={"CNT": place}, baseline=sex, draws=200, seed=1)
        for place, sex in (("CHE", 2), ("Switzerland", "Male"), ("che", "2"))
    ]
    swiss = (dq.read_table(INPUTS / "labelled_keys.sav", labels=False)["CNT"] == "CHE").sum()
    for fit in fits:
        assert (fit.n_obs, list(fit.effects)) == (swiss, ["Female - Male" if labels else "1 - 2"])
    assert median(data, "age", subset={"sex": 1}) == median(data, "age", subset={"sex": "female"})


def test_worded_ends():
    path = INPUTS / "worded_ends.csv"
    data = dq.read_table(path)
    with pytest.raises(dq.InputError) as refusal:
        dq.quantiles(data, "trust")
    assert 'recode={"trust": {"No trust at all": 0, "Complete trust": 10}}' in str(refusal.value)
    expected = pd.read_csv(path)["trust"].replace({"No trust at all": "0", "Complete trust": "10"})
    for mended in remedied(refusal.value, "recode", path, data):
        assert list(mended["trust"]) == list(expected.astype(int))


@pytest.mark.parametrize(
    ("words", "meant"),
    [
        (["5 - Strongly agree", "1 (Strongly disagree)"], [5, 1]),
        (["Extremely satisfied", "Extremely dissatisfied"], [5, 1]),
        (["5 or more"], [5]),
        (["More than 4", "None"], [5, 0]),
    ],
)
def test_other_worded_ends(words, meant):
    data = pd.DataFrame({"y": [*words, "2", "3", "4"] * 9})
    with pytest.raises(dq.InputError, match="recode=") as refusal:
        dq.quantiles(data, "y")
    exec(str(refusal.value).split(" run ")[1], {"data": data})
    assert list(data["y"][: len(words)]) == meant


def test_single_precision(tmp_path):
    path = INPUTS / "single_precision.dta"
    narrow = pd.read_stata(path)
    narrow.to_parquet(tmp_path / "a.parquet")
    tables = [dq.read_table(path), dq.read_table(tmp_path / "a.parquet")]
    assert all(45.7 in set(table["percent"]) for table in tables)
    kinds = ("float32", "Float32", "float32[pyarrow]", "float64")
    for data in (*tables, *(narrow.astype({"percent": kind}) for kind in kinds)):
        cdf = dq.quantiles(data, "percent", draws=200, seed=1).cdf["percent"]
        assert cdf.estimate(45.7) == pytest.approx(0.4575)
        assert cdf.estimate(np.float32(33.3)) == cdf.estimate(33.3) > cdf.estimate(33.2)
        for value in (45.7, np.float32(45.7)):
            options = {"subset": {"percent": [value, 33.3]}, "draws": 200, "seed": 1}
            assert dq.quantiles(data, "percent", **options).n_obs == 0.4575 * 400
    for option in ("thresholds", "support"):
        fit = dq.quantiles(narrow, "percent", seed=1, **{option: narrow["percent"].unique()})
        assert fit.cdf["percent"].estimate([33.3, 45.7]) == pytest.approx(
            cdf.estimate([33.3, 45.7])
        )


@given(st.floats(2.0**-40, 2.0**40, width=32))
def test_widening_gives_numpys_shortest_decimal(number):
    assert widen(np.float32([number, -number])).tolist() == [
        sign * float(str(np.float32(number))) for sign in (1, -1)
    ]


TEXTS = st.text("ab ,:'\"=]$", min_size=1)
CODES = st.integers(-99, 99) | TEXTS


@given(name=st.text("ab =,'\"{[-$", min_size=2), changes=st.dictionaries(CODES, CODES, min_size=1))
def test_the_printed_flags_mean_what_they_say(name, changes):
    for option, value in (("recode", changes), ("order", list(changes))):
        flag, typed = shlex.split(as_flag(name, value, option))
        assert (flag, from_flags([typed], option)) == (f"--{option}", {name: value})


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *("NMES1988.csv", "nsw_mixtape.dta", "electric.sav", "lego_population.xlsx", "nhanes.rda"),
        *("lou_pums_microdata.rda", "DPQ_I.xpt", "ZA7576.rds", "steak-risk-survey.csv"),
        *("../data/fl.rda", "../data/data_oregon.dta"),
    ],
)
def test_no_clean_file_has_an_order_or_an_amount_in_doubt(sample_file, name):
    data, codes = dq.read_table(sample_file(name)), []
    for column in data:
        try:
            codes += [note.code for note in cautions(data, column)]
        except dq.InputError:  # text, or a constant
            continue
    assert set(codes) <= {"non-answers"}
