"""The one path of every analysis, and what a result keeps of it."""

import gc
import inspect
import pickle
import re
import weakref

import numpy as np
import pytest

import dqlib as dq
from dqlib.analysis.call import Call
from dqlib.analysis.pipeline import run
from dqlib.errors import Note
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
    assert pickle.loads(pickle.dumps(Note("code", "text"))).code == "code"


@pytest.mark.parametrize("name", ["quantiles", "quantile_effect", "decompose", "shift_effect"])
def test_the_source_of_an_analysis_shows_what_it_returns(name):
    function = getattr(dq, name)
    assert ") -> Result:" in inspect.getsource(function)
    assert "__signature__" not in vars(function)
    assert "$" not in function.__doc__


def test_the_estimator_of_the_architecture_page_gets_all_the_rest(survey, tmp_path):
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    example = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], example)
    options = {"weights": "w", "cluster": "home", "draws": 39, "seed": 1}
    arguments = inspect.signature(dq.quantiles).bind(survey, "y", **options)
    arguments.apply_defaults()
    fit = run(example["plan"], Call.of(arguments.arguments))
    plain = dq.quantiles(survey, "y", **options)
    np.testing.assert_allclose(fit.draws["larger"], plain.draws["y"] ** 2)
    fit.save(tmp_path / "fit.dq")
    assert dq.load(tmp_path / "fit.dq").describe().startswith("For the larger of two, the median")
