"""The loaders of the three data sets, and the stand-ins."""

import numpy as np
import pytest

import dqlib as dq
from dqlib.paper import datasets, schema, stand_in
from dqlib.paper.sources import SOURCES, locate
from tests.helpers import covers, warned


def test_the_oregon_stand_in_has_the_real_schema(oregon):
    invented = datasets.oregon("stand-in")
    assert set(invented.table) == set(oregon.table)
    assert (len(invented.table), len(invented.outcome)) == (len(oregon.table), len(oregon.outcome))


@pytest.mark.parametrize(("age", "values"), [("8months", 76), ("7years", 128)])
@pytest.mark.slow
def test_the_bands_cover_the_cpp_stand_ins_truth(age, values):
    cpp = datasets.cpp(age, "stand-in")
    assert cpp.outcome.nunique() == values
    assert len(cpp.outcome) == len(cpp.table) < stand_in.CPP_ROWS  # some interviewers saw one group
    settings = datasets.cpp_settings(cpp, thin=6)
    fit = dq.decompose(cpp.table, draws=128, level=0.99, seed=1, progress=False, **settings)
    assert list(fit.cdf) == ["group A", "group B", "counterfactual"]
    truth, a = stand_in.cpp_truth(age), np.linspace(0.03, 0.97, 941)
    quantiles = [truth.index[np.searchsorted(truth[column], a)].to_numpy() for column in truth]
    for key, column, quantile in zip(fit.cdf, truth, quantiles, strict=True):
        inside = truth[column].between(0.03, 0.97)
        assert covers(fit.cdf[key], truth[column][inside], truth.index[inside])
        assert covers(fit.quantile[key], quantile, a)
    assert covers(fit.effects["composition"], quantiles[0] - quantiles[2], a)


@pytest.mark.slow
def test_the_cpp_loader_tolerates_what_is_unknown():
    raw = stand_in.cpp(rows=4000)
    plain = datasets.cpp_sample(raw, "8months", stand_in=False)
    odd = raw.rename(columns={"twin": "TWIN"}).assign(
        black=raw["black"].map({0: "White", 1: "Black"}),
        female=raw["female"].astype(int).astype(str),
        interviewer_8months=raw["interviewer_8months"].replace("", "0").astype(float),
    )
    loaded = datasets.cpp_sample(odd, "8months", stand_in=False)
    columns = ["score", "group", *schema.CPP_COVARIATES]
    assert loaded.table[columns].equals(plain.table[columns])

    first, second, third = loaded.table.index[loaded.table["black"] == 1][:3]
    odd.loc[first, "interviewer_8months"] = np.nan
    odd.loc[second, "age_mom"] = np.nan
    odd.loc[third, "age_8months"] = 9  # seen in one group only
    loaded = datasets.cpp_sample(odd, "8months", stand_in=False)
    with warned("rows-dropped", naming="'age'"):
        fit = dq.decompose(loaded.table, draws=19, seed=1, **datasets.cpp_settings(loaded, thin=12))
    assert (fit.dropped["missing interviewer"], fit.dropped["missing age_mom"]) == (1, 1)
    assert list(fit.cdf)[:2] == ["white", "black"]


def test_the_cpp_stand_in_has_the_real_files_likely_form():
    raw = stand_in.cpp(rows=4000)
    for dummies in (schema.INCOME, schema.SIBLINGS, schema.PREMATURE, schema.WEIGHT):
        assert set(raw[dummies].sum(axis=1)) == {0, 1}
    mother = raw[raw["age_mom"] == 20].iloc[0]
    assert [mother[f"age_mom_{k}"] for k in (2, 3, 4, 5)] == pytest.approx([400, 8000, 160, 3.2])
    assert all("" in set(raw[f"interviewer_{age}"]) for age in schema.CPP_SCORES)


def test_the_interviewer_rule_comes_before_the_count_of_scores():
    raw = stand_in.cpp(rows=4000)
    before = datasets.cpp_sample(raw, "7years", stand_in=False)
    lonely, blank = before.table.index[before.table["black"] == 1][:2]
    raw.loc[lonely, "interviewer_7years"] = "saw no white child"
    raw.loc[lonely, "stand_fullscale_iq_7years"] = 9.0
    raw.loc[blank, "interviewer_7years"] = " "
    after = datasets.cpp_sample(raw, "7years", stand_in=False)
    assert list(after.outcome.index) == list(before.outcome.index.drop(lonely))
    assert after.table.at[blank, "interviewer"] == "(unnamed)"


@pytest.mark.parametrize(("months", "weights", "gap"), [(9, "W1C0", 0.055), (24, "W2C0", 0.383)])
def test_the_ecls_sample_has_the_known_mean_gaps(months, weights, gap):
    if locate(SOURCES["ecls"]) is None:
        pytest.skip("the real fl.rda is not present")
    children = datasets.ecls()
    assert children["race"].value_counts().to_dict() == {"White": 3793, "Black": 1394}
    white, black = (
        np.average(group[f"std_iq_{months}"], weights=group[weights])
        for _, group in children.groupby("race", observed=True)
    )
    assert white - black == pytest.approx(gap, abs=5e-4)
