"""Tables of other libraries, and columns of dates and of lengths of time."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dqlib as dq
from tests.helpers import INPUTS, QUICK, assert_same, median_effect

OPTIONS = {"covariates": ["x", "c"], "weights": "w", "cluster": "home", **QUICK}


def test_polars_and_arrow_give_the_same_result(survey):
    polars = pytest.importorskip("polars")
    expected = dq.quantile_effect(survey, "y", "g", subset=survey["x"] < 1, **OPTIONS)
    table = polars.from_pandas(survey).with_columns(polars.col("c").cast(polars.Categorical))
    for data in (table, pa.table(survey), survey.convert_dtypes(dtype_backend="pyarrow")):
        fit = dq.quantile_effect(data, "y", "g", subset=table["x"] < 1, **OPTIONS)
        assert_same(fit, expected, "draws", atol=1e-5)
    with pytest.raises(dq.InputError, match="collect"):
        dq.quantiles(table.lazy(), "y")


def test_a_column_in_the_index_gets_a_hint(survey):
    with pytest.raises(dq.InputError, match="reset_index"):
        dq.quantiles(survey.set_index("home"), "y", cluster="home")


@pytest.mark.parametrize(("typed", "hint"), [("covariates", False), ("clusters", True)])
def test_only_a_near_option_is_suggested(survey, typed, hint):
    with pytest.raises(dq.InputError) as caught:
        dq.discontinuity_effect(survey, "y", "x", cutoff=0, bandwidth=1, **{typed: "c"})
    assert ("Did you mean" in str(caught.value)) == hint


@pytest.mark.parametrize("unit", ["days", "hours", "seconds"])
@pytest.mark.parametrize("dtype", ["timedelta64[s]", "duration[s][pyarrow]"])
def test_lengths_of_time_are_counted_in_a_stated_unit(survey, unit, dtype, tmp_path):
    data = survey.assign(y=pd.to_timedelta(survey["y"], unit).astype(dtype))
    fit = dq.quantile_effect(data, "y", "g", **QUICK)
    assert_same(fit, dq.quantile_effect(survey, "y", "g", **QUICK), "draws")
    fit.save(tmp_path / "fit.dq")
    assert unit in dq.load(tmp_path / "fit.dq").describe()


def test_a_length_of_time_as_a_covariate_and_in_a_subset(survey):
    data = survey.assign(x=pd.to_timedelta(survey["x"], "days"))
    fit = dq.quantile_effect(data, "y", "g", subset={"x": {"<": "1 day"}}, **OPTIONS)
    assert_same(
        fit, dq.quantile_effect(survey, "y", "g", subset={"x": {"<": 1}}, **OPTIONS), atol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("form", ["datetime", "date", "text", "zoned"])
def test_dates_as_a_running_variable(form, tmp_path):
    data = pd.read_csv(INPUTS / "at_the_cutoff.csv")
    days = pd.Timestamp("2020-03-15") + pd.to_timedelta(data["score"], "D")
    forms = {"date": days.dt.date, "text": days.astype(str), "zoned": days.dt.tz_localize("CET")}
    data["day"] = forms.get(form, days)
    fit = dq.discontinuity_effect(
        data, "y", "day", cutoff="2020-03-16", bandwidth="13 days", **QUICK
    )
    assert_same(fit, dq.discontinuity_effect(data, "y", "score", cutoff=1, bandwidth=13, **QUICK))
    fit.save(tmp_path / "fit.dq")
    loaded = dq.load(tmp_path / "fit.dq")
    assert "2020-03-16" in loaded.describe()
    assert "days from 2020-03-16" in loaded.plot(panels="running").axes[0].get_xlabel()
    with pytest.raises(dq.InputError, match="cutoff"):
        dq.discontinuity_effect(data, "y", "day", cutoff=0, bandwidth=13)


def test_two_dates_among_sixty_are_named_by_text():
    rng = np.random.default_rng(1)
    months = pd.date_range("2015-01-01", periods=60, freq="MS")
    data = pd.DataFrame({"month": months.repeat(400), "g": np.arange(24000) % 2})
    data["y"] = rng.poisson(5, 24000) + 2 * data["g"] * (data["month"] >= "2017-01-01")
    fit = dq.did_effect(data, "y", "g", "month", before="2016-12-01", after="2017-01-01", **QUICK)
    assert (fit.n_obs, median_effect(fit)) == (800, 2)
    assert "00:00" not in fit.describe() + " ".join(fit.notes)
    late = dq.quantiles(data, "y", subset={"month": {">=": "2019-01-01"}}, **QUICK)
    assert late.n_obs == 12 * 400
