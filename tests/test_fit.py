"""The one path of every analysis, and what a result keeps of it."""

import gc
import inspect
import pickle
import re
import weakref

import numpy as np
import pytest

import dqlib as dq
from dqlib.designs.compliers import Compliers
from dqlib.designs.groups import Groups, OneSample
from dqlib.fit import fit as fit_design
from dqlib.methods.kaplan_meier import KaplanMeier
from dqlib.methods.local_quadratic import LocalQuadratic
from dqlib.methods.regression import Regression
from dqlib.notes import Note
from dqlib.options import Options
from tests.helpers import ROOT, assert_same


def test_a_result_keeps_no_table_alive_and_pickles_no_rows(survey):
    table = survey.assign(home=[f"house {number}" for number in survey["home"]])
    fit = dq.quantile_effect(table, "y", "g", cluster="home", draws=39, seed=1)
    reference = weakref.ref(table)
    del table
    gc.collect()
    assert reference() is None
    pickled = pickle.dumps(fit)
    assert b"house" not in pickled
    assert_same(pickle.loads(pickled), fit, "draws", atol=0)


def test_every_note_has_a_code_that_is_saved_with_it(survey, tmp_path):
    survey.loc[:9, "y"] = -9
    survey.loc[10, "g"] = None
    with pytest.warns(dq.InferenceWarning):
        fit = dq.quantile_effect(survey, "y", "g", cluster="c", draws=39, seed=1)
    codes = [note.code for note in fit.notes]
    assert codes == ["dropped", "non-answers", "few-draws", "small-sample"]
    fit.save(tmp_path / "fit.dq")
    with pytest.warns(dq.InferenceWarning):
        again = dq.load(tmp_path / "fit.dq")
    assert again.notes == fit.notes
    assert [note.code for note in again.notes] == codes
    assert pickle.loads(pickle.dumps(Note("misfit", "text"))).code == "misfit"


@pytest.mark.parametrize("name", ["quantiles", "quantile_effect", "decompose", "shift_effect"])
def test_the_source_of_an_analysis_shows_what_it_returns(name):
    function = getattr(dq, name)
    assert ") -> Result:" in inspect.getsource(function)
    assert "__signature__" not in vars(function)
    assert "$" not in function.__doc__


@pytest.fixture(scope="module")
def example():
    """The design and the method of the architecture page."""
    page, names = (ROOT / "docs" / "architecture.md").read_text("utf-8"), {}
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL)[:2]:
        exec(code, names)
    return names["LargerOfTwo"](group="g"), names["CappedWeights"](cap=99)


def test_a_new_design_and_a_new_method_get_all_the_rest(example, survey, tmp_path):
    options = {"weights": "w", "cluster": "home", "draws": 39, "seed": 1}
    new = fit_design(survey, "y", *example, Options(**options))
    plain = dq.quantile_effect(survey, "y", "g", **options)
    np.testing.assert_allclose(new.draws[1], plain.draws[1] ** 2)
    new.save(tmp_path / "fit.dq")
    again = dq.load(tmp_path / "fit.dq")
    assert again.describe() == new.describe()
    assert again.describe().startswith("For the larger of two, ")
    assert dq.table(again).equals(dq.table(new))
    assert again.plot().axes


def test_a_new_design_takes_covariates_through_the_regression(example, survey):
    options = {"bootstrap": "multiplier", "draws": 39, "seed": 1}
    new = fit_design(survey, "y", example[0], Regression(covariates="x"), Options(**options))
    plain = dq.quantile_effect(survey, "y", "g", covariates="x", **options)
    np.testing.assert_allclose(new.estimates[1], plain.estimates[1] ** 2)


@pytest.mark.parametrize(
    ("design", "method", "message"),
    [
        (Compliers(treatment="g", instrument="z"), KaplanMeier(event="z"), "cannot describe"),
        (Groups(group="g"), LocalQuadratic(), "can only estimate a distribution at a cutoff"),
        (OneSample(), Regression(covariates="x"), "takes no covariates"),
    ],
)
def test_a_design_and_a_method_that_do_not_go_together_are_refused(survey, design, method, message):
    data = survey.assign(z=survey["x"] > 0)
    with pytest.raises(dq.InputError, match=message):
        fit_design(data, "y", design, method, Options(draws=39))


def test_a_misspelt_field_or_code_is_refused():
    with pytest.raises(TypeError, match="basline"):
        Groups(group="g", basline=0)
    with pytest.raises(dq.InputError, match="Did you mean 'probit'"):
        Regression(covariates="x", model="probti")
    with pytest.raises(ValueError, match="no code 'misfti'"):
        Note("misfti", "text")
