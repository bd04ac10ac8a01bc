"""Designs of many categorical covariates: their lookup tables, and the logit's quick form."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

import dqlib as dq
from benchmarks.baselines import full_rank, glm_average
from dqlib.choices import MODELS
from dqlib.estimators.solver import refit
from dqlib.estimators.solver.basis import TABLE_BUDGET
from dqlib.estimators.solver.coordinates import coordinates
from dqlib.estimators.solver.likelihood import Slices, SortedLogit
from tests.helpers import assert_same

pytestmark = pytest.mark.slow

FACTORS = {"staff": 30, **{f"c{i}": 4 for i in range(10)}}
TERMS = " + ".join(f"C({name})" for name in FACTORS)
OPTIONS = {"reference": 0, "thresholds": [0, 1, 2, 3], "quantile_range": (0.1, 0.9)}


def dummies(data):
    return np.hstack([np.eye(size)[data[name]] for name, size in FACTORS.items()])


@pytest.fixture(scope="module")
def census():
    """Some staff see no low score and one nothing else; a tenth of the rows share covariates."""
    rng, n = np.random.default_rng(8), 12_000
    data = pd.DataFrame({name: rng.integers(size, size=n) for name, size in FACTORS.items()})
    data["staff"] = rng.choice(30, n, p=(share := 0.88 ** np.arange(30)) / share.sum())
    data["x"] = rng.normal(size=n)
    data.iloc[-1200:] = data.iloc[:1200].to_numpy()
    data["g"], x = np.arange(n) % 2, dummies(data)
    latent = x @ rng.normal(0, 0.3, x.shape[1]) + 0.5 * data["x"] + rng.logistic(size=n)
    data["y"] = np.digitize(latent, np.quantile(latent, [0.04, 0.3, 0.6, 0.95]))
    data.loc[data["staff"] == 5, "y"] = 0
    return data


@pytest.fixture
def used(monkeypatch):
    """For each threshold that takes the quick logit, whether it has a lookup too."""
    seen = []

    def spy(*, slices, **others):
        _, first_row = slices.parts(0, 1)[0]
        seen.append(first_row.dense.size == 0)
        return SortedLogit(slices=slices, **others)

    monkeypatch.setattr(refit, "SortedLogit", spy)
    return seen


@pytest.mark.parametrize(
    ("model", "worthwhile", "expected"),
    [("logit", 1.0, [True] * 4), ("logit", 0, [False] * 4), ("probit", 1.0, [])],
    ids=["looked up", "multiplied", "probit"],
)
def test_draws_are_refits(census, used, monkeypatch, model, worthwhile, expected):
    monkeypatch.setattr("dqlib.estimators.solver.coordinates.WORTHWHILE", worthwhile)
    monkeypatch.setattr("dqlib.estimators.solver.likelihood.LOOKUP_ROWS", 2000)
    replicates = np.random.default_rng(0).exponential(size=(64, len(census)))
    fit = dq.decompose(
        census, "y", "g", covariates=f"{TERMS} + x", model=model, bootstrap=replicates, **OPTIONS
    )
    assert used == expected
    fitted = census["g"].to_numpy() == 0
    x = full_rank(np.column_stack([dummies(census), census["x"]]), fitted)
    for j, draw in [(0, 0), (2, 1), (3, 63)]:
        theirs = glm_average(x, census["y"].to_numpy() <= j, fitted, replicates[draw], model)
        assert fit.draws["counterfactual"][draw, j] == pytest.approx(theirs, abs=1e-5)


@pytest.mark.parametrize(
    ("scheme", "long_sum"), [("empirical", 10**6), ("jackknife", 10**6), ("jackknife", 0)]
)
def test_draws_that_leave_rows_out_agree_with_newtons(census, used, monkeypatch, scheme, long_sum):
    monkeypatch.setattr("dqlib.estimators.solver.likelihood.LONG_SUM", long_sum)
    options = {"covariates": TERMS, "bootstrap": scheme, "draws": 19, "seed": 1} | OPTIONS
    quick = dq.decompose(census, "y", "g", **options)
    assert used == [True] * 4
    monkeypatch.setattr(refit, "MAX_ITERATIONS", 0)
    assert_same(dq.decompose(census, "y", "g", **options), quick, "draws", atol=2e-5)


@pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
@pytest.mark.parametrize("model", ["logit", "probit", "linear"])
@pytest.mark.parametrize("sizes", [(15,), (15, 12), (15, 12, 14)], ids=str)
@pytest.mark.parametrize("budget", [0, TABLE_BUDGET], ids=["one by one", "tabulated"])
def test_rare_categories_alone_which_leave_no_dense_column(model, sizes, budget, monkeypatch):
    monkeypatch.setattr("dqlib.estimators.solver.basis.TABLE_BUDGET", budget)
    rng, n = np.random.default_rng(4), 3000
    data = pd.DataFrame({f"c{size}": rng.integers(size, size=n) for size in sizes})
    x = np.hstack([np.eye(size)[data[f"c{size}"]] for size in sizes])
    terms = " + ".join(f"C({name})" for name in data)
    data = data.assign(g=np.arange(n) % 2, y=rng.poisson(np.exp(x @ rng.normal(0, 0.1, len(x.T)))))
    replicates = rng.exponential(size=(19, n))
    options = {"covariates": terms, "reference": 0, "thresholds": [0, 1, 4], "model": model}
    fit = dq.decompose(data, "y", "g", bootstrap=replicates, **options)
    fitted, below = data["g"].to_numpy() == 0, data["y"].to_numpy() <= 1
    estimate, draw = (
        glm_average(full_rank(x, fitted), below, fitted, weights, model)
        for weights in (np.ones(n), replicates[0])
    )
    assert fit.estimates["counterfactual"][1] == pytest.approx(estimate, abs=1e-6)
    assert fit.draws["counterfactual"][0, 1] == pytest.approx(draw, abs=5e-5)


@pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
@pytest.mark.parametrize("scheme", ["bayesian", "multiplier", "jackknife"])
@pytest.mark.parametrize("model", MODELS)
def test_one_variable_of_rare_categories_under_every_model(model, scheme):
    """The estimate is the mean over the categories of each one's own distribution."""
    rng, n = np.random.default_rng(4), 1200
    data = pd.DataFrame({"g": np.arange(n) % 2, "state": rng.integers(15, size=n)})
    data["y"] = rng.poisson(1 + data["state"] / 10)
    options = {"model": model, "bootstrap": scheme, "draws": 39, "seed": 1, "thresholds": [1, 9]}
    fit = dq.quantile_effect(data, "y", "g", covariates="C(state)", **options)
    by_state = data[data["g"] == 1].groupby("state")["y"]
    shares = by_state.apply(
        lambda y: stats.poisson.cdf(1, y.mean()) if model == "poisson" else (y <= 1).mean()
    )
    assert fit.estimates[1][0] == pytest.approx(data["state"].map(shares).mean(), abs=1e-7)
    assert 0.01 < fit.draws[1][:, 0].std() < 0.03


@pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
def test_huge_coefficients_do_not_cancel_in_a_lookup(census):
    """Under the cauchit link, separation by a common category takes the index to millions."""
    data = census.assign(y=census["y"].mask((census["c9"] == 1) | (census["staff"] == 5), 4))
    options = OPTIONS | {"covariates": TERMS, "model": "cauchit", "thresholds": [1, 3]}
    fit = dq.decompose(data, "y", "g", bootstrap=np.ones((19, len(data))), **options)
    assert_allclose(
        fit.draws["counterfactual"][0], fit.estimates["counterfactual"], atol=3e-6, rtol=0
    )


def random_basis(seed, sizes, numeric, cells=3000):
    rng = np.random.default_rng(seed)
    terms = [np.ones((cells, 1))]
    terms += [np.eye(size)[rng.choice(size, cells, p=rng.dirichlet([2] * size))] for size in sizes]
    terms += [2000 + rng.integers(values, size=(cells, 1)) for values in numeric]
    names = [str(number) for number, term in enumerate(terms) for _ in term.T]
    design = sparse.csr_array(np.hstack(terms))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dqlib.estimators.solver.coordinates.WORTHWHILE", np.inf)
        return coordinates(design, design, names, refits=True)[0], rng


designs = {
    "seed": st.integers(0, 999),
    "sizes": st.lists(st.sampled_from([2, 3, 5, 12, 150]), max_size=6),
    "numeric": st.lists(st.sampled_from([1, 7, 10**6]), max_size=3),
}


@given(**designs)
@example(seed=0, sizes=[150], numeric=[])
def test_a_lookup_is_the_basis(seed, sizes, numeric):
    basis, rng = random_basis(seed, sizes, numeric)
    beta = rng.normal(size=(basis.shape[1], 2))
    assert_allclose(basis.lookup.rows @ (basis.lookup.table @ beta), basis @ beta, atol=1e-10)


@given(**designs, n_events=st.integers(1, 2999))
@example(seed=0, sizes=[150, 150], numeric=[], n_events=700)
def test_the_quick_logit_has_the_logits_gradient(seed, sizes, numeric, n_events):
    basis, rng = random_basis(seed, sizes, numeric)
    beta, change = rng.normal(size=(basis.shape[1], 1)), rng.normal(size=(basis.shape[1], 3))
    weights = rng.exponential(size=(3000, 3)).astype(np.float32)
    is_event = np.arange(3000)[:, None] < n_events
    by_dummy = np.stack([basis.rare.T @ (weights * side) for side in (is_event, ~is_event)])
    parts = Slices(basis, draws=3, look_up=True)
    parts.start_from(beta)
    likelihood = SortedLogit(slices=parts, weights=weights, n_events=n_events, by_dummy=by_dummy)
    with np.errstate(all="ignore"):
        gradient, _ = likelihood.derivatives(change.astype(np.float32))
    residuals = weights * (is_event - special.expit(basis @ (beta + change)))
    assert_allclose(gradient, basis.transposed_times(residuals), rtol=1e-4, atol=1e-3)


def test_entries_that_would_cancel_get_no_lookup(monkeypatch):
    monkeypatch.setattr("dqlib.estimators.solver.coordinates.WORTHWHILE", np.inf)
    x = np.random.default_rng(0).uniform(100, 101, size=(3000, 1))

    def polynomial(degree):
        design = sparse.csr_array(x ** np.arange(degree + 1))
        return coordinates(
            design, design, [str(power) for power in range(degree + 1)], refits=True
        )[0]

    assert polynomial(1).lookup is not None
    assert polynomial(2).lookup is None


def test_a_call_that_refits_nothing_builds_no_lookup(census, monkeypatch):
    built = []
    monkeypatch.setattr(
        "dqlib.estimators.solver.coordinates._with_lookup",
        lambda basis, *_: built.append(1) or basis,
    )
    options = OPTIONS | {"covariates": "C(c0) + x", "draws": 19, "seed": 1}
    dq.decompose(census, "y", "g", bootstrap="multiplier", **options)
    assert not built
    dq.decompose(census, "y", "g", **options)
    assert built


@given(**designs, apart_first=st.booleans())
def test_a_preconditioner_solves_the_hessian(seed, sizes, numeric, apart_first):
    basis, rng = random_basis(seed, sizes, numeric)
    hessian = basis.products.gram(rng.exponential(size=(3000, 1)))[0]
    preconditioner = refit.Preconditioner(
        hessian, first=basis.products.apart if apart_first else np.arange(0)
    )
    gradient = rng.normal(size=(len(hessian), 2))
    step = preconditioner.transposed_times(preconditioner @ gradient)
    exact = np.linalg.solve(hessian, gradient)
    assert_allclose(step, exact, atol=1e-6 * np.abs(exact).max())  # it is kept in single precision
