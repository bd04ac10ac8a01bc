"""The RAND data: the plain table, and the two arms with their design."""

from pathlib import Path

import pandas as pd
import pytest
from statsmodels.datasets import randhie

import dqlib as dq


@pytest.fixture(scope="module")
def source():
    return pd.read_csv(Path(randhie.__file__).parent / "src" / "randhie.csv")


def test_the_plain_table_is_as_released():
    data = dq.example_data()
    columns = ["visits", "deductible", "coinsurance", "health", "limitation", "disease_index"]
    assert list(data) == columns
    assert data["deductible"].value_counts().to_dict() == {"no": 14941, "yes": 5249}


def test_the_trial_has_free_care_and_the_individual_deductible_alone(source):
    trial = dq.example_data(trial=True)
    numbers = trial["person"].map(source.groupby("zper")["plan"].first())
    plans = numbers.groupby(trial["plan"], observed=True).agg(set).to_dict()
    assert plans == {"free": {11}, "deductible": {1, 13}}
    assert len(trial) == source["plan"].isin([1, 11, 13]).sum() == 10997


def test_a_cluster_holds_whole_people_and_is_no_smaller_than_their_family(source):
    trial = dq.example_data(trial=True)
    assert trial.groupby("person")["family"].nunique().max() == 1
    trial["recorded"] = trial["person"].map(source.groupby("zper")["num"].first())
    families = trial.groupby("family")
    people, recorded = families["person"].nunique(), families["recorded"].max()
    assert (people >= recorded).all()
    assert (people == recorded).mean() > 0.95
    assert (len(people), people.sum()) == (967, 3255)


def test_without_the_ids_the_trial_is_refused(monkeypatch, tmp_path):
    plain = randhie.load_pandas()
    monkeypatch.setattr(randhie, "load_pandas", lambda: plain)
    monkeypatch.setattr(randhie, "__file__", str(tmp_path / "__init__.py"))
    assert len(dq.example_data()) == 20190
    with pytest.raises(dq.InputError, match="pip install statsmodels"):
        dq.example_data(trial=True)
