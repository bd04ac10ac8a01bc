"""Rubin's rules."""

import numpy as np
import pandas as pd
import pytest

import dqlib as dq
from tests.helpers import allowing, assert_same, warned
from tests.release import calls

SAME = {"draws": 399, "seed": 1, "inference": "refined"}


def pupils(rows=600):
    rng = np.random.default_rng(8)
    data = pd.DataFrame({"girl": np.arange(rows) % 2, "school": rng.integers(40, size=rows)})
    skill = rng.normal(500, 90, rows)
    return data.assign(**{f"pv{k}": skill + rng.normal(0, 45, rows) for k in range(1, 6)})


def fits_of(data, **options):
    return [dq.quantile_effect(data, f"pv{k}", "girl", **SAME | options) for k in range(1, 6)]


def test_the_estimate_the_variance_and_the_degrees_of_freedom_are_rubins():
    fits = fits_of(pupils(), thresholds=[400, 500, 600], quantile_range=(0.1, 0.7))
    pooled = dq.pool(fits)

    def rubin(estimates, draws):
        within = np.var(draws, axis=1, ddof=1).mean(axis=0)
        return within, (1 + 1 / 5) * np.var(estimates, axis=0, ddof=1)

    parts = {}
    for girl in (0, 1):
        estimates, draws = (
            [getattr(f, part)[girl] for f in fits] for part in ("estimates", "draws")
        )
        parts[girl] = np.array(estimates), np.array(draws)
        np.testing.assert_allclose(pooled.estimates[girl], np.mean(estimates, axis=0))
        np.testing.assert_allclose(pooled.draws[girl].var(axis=0, ddof=1), sum(rubin(*parts[girl])))
    gap = rubin(parts[1][0] - parts[0][0], parts[1][1] - parts[0][1])
    np.testing.assert_allclose((pooled.draws[1] - pooled.draws[0]).var(axis=0), sum(gap), rtol=0.15)
    variances = [gap, rubin(*parts[0]), rubin(*parts[1])]
    df = min(4 * (1 + within.sum() / between.sum()) ** 2 for within, between in variances)
    assert pooled.record.sizes[0].df == pytest.approx(df)


@pytest.mark.parametrize(("rows", "error"), [(600, 1e-12), (6000, 1e-3)])
@pytest.mark.slow
def test_default_thresholds_are_brought_to_one_grid(rows, error):
    data = pupils(rows)
    pooled = dq.pool(fits_of(data, draws=39))
    scores = data[data["girl"] == 1].filter(like="pv").to_numpy().ravel()
    expected = (scores[:, None] <= pooled.thresholds).mean(axis=0)
    np.testing.assert_allclose(pooled.estimates[1], expected, atol=error)
    assert "pv1 to pv5" in pooled.describe()


def test_one_distribution_a_saved_fit_and_the_pooled_result_saved(tmp_path):
    data = pupils().round()
    fits = [dq.quantiles(data, f"pv{k}", cluster="school", **SAME) for k in (1, 2)]
    fits[1].save(tmp_path / "second.dq")
    pooled = dq.pool([fits[0], dq.load(tmp_path / "second.dq")])
    assert list(pooled.quantile) == ["pv1 to pv2"]
    assert pooled.record.sizes["pv1 to pv2"].df < 60
    pooled.save(tmp_path / "pooled.dq")
    pd.testing.assert_frame_equal(dq.load(tmp_path / "pooled.dq").summary(), pooled.summary())


def test_equal_fits_pool_to_themselves_with_a_warning():
    fit, again = (dq.quantile_effect(pupils(), "pv1", "girl", **SAME) for _ in range(2))
    with warned("fits-alike"):
        assert_same(dq.pool([fit, again]), fit, "draws")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": 1}, "other effects"),
        ({"group": "boy"}, "other groups"),
        ({"cluster": "school"}, "other weights, clusters or strata"),
        ({"subset": {"school": range(30)}}, "other subsets"),
        ({"level": 0.9}, "other values of level"),
        ({"draws": 99}, "other numbers of draws"),
        ({"thresholds": [400, 500, 1000]}, "other thresholds"),
        ({"data": pupils(500)}, "other numbers of rows"),
        ({"outcome": "school"}, "no plausible values"),
    ],
)
@pytest.mark.slow
def test_fits_that_do_not_belong_together_are_refused(options, message):
    data = pupils().assign(boy=lambda d: 1 - d["girl"])
    call = {"data": data, "outcome": "pv1", "group": "girl", **SAME}
    fits = dq.quantile_effect(**call), dq.quantile_effect(**call | {"outcome": "pv2"} | options)
    with pytest.raises(dq.InputError, match=message):
        dq.pool(fits)


def test_anything_but_single_fits_is_refused():
    fits = fits_of(pupils(), draws=39)
    for given in (fits[0], fits[:1], [fits[0], "fit"], [fits[0]] * 2, [dq.pool(fits), fits[0]]):
        with pytest.raises(dq.InputError, match=r"two or more|twice|pooled already"):
            dq.pool(given)


def test_a_warning_of_any_one_fit_is_kept():
    data = pupils().round()
    data.loc[:39, "pv4"] = -999
    with warned("non-answers"):
        fits = fits_of(data, thresholds=[300, 400, 500, 600, 700], quantile_range=(0.2, 0.8))
    assert [len(fit.warnings) for fit in fits] == [0, 0, 0, 1, 0]
    with allowing("fits-apart"), warned("non-answers"):
        pooled = dq.pool(fits)
    assert fits[3].warnings[0] in pooled.warnings


def test_fits_that_trimmed_other_rows_are_pooled():
    data, rng = calls.lopsided(), np.random.default_rng(0)
    options = {"covariates": "age", "overlap": "trim", "bootstrap": "multiplier", **SAME}
    imputed = [data.assign(age=data["age"] + rng.normal(0, 0.2, len(data))) for _ in range(3)]
    with warned("trimmed"):
        fits = [dq.quantile_effect(each, "visits", "insured", **options) for each in imputed]
        pooled = dq.pool(fits)
    assert len({fit.n_obs for fit in fits}) > 1
    np.testing.assert_allclose(
        pooled.estimates[1][:4], np.mean([f.estimates[1][:4] for f in fits], 0)
    )
