"""The study of `effect_size` and `overall_test`, beside the test that the field would use.

Each setting is run with no effect, with a shift, and where it can be with a wider spread.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.duration.survfunc import survdiff
from statsmodels.regression.linear_model import WLS

import dqlib as dq
from dqlib.choices import Quantity
from dqlib.study import Scenario
from dqlib.study.refined import (
    COUNT,
    LOPSIDED,
    MIXED,
    NORMAL,
    OVERDISPERSED,
    SCALE,
    Compliers,
    Decomposition,
    Generator,
    Latent,
    Sampler,
    Shift,
    Treatment,
    TwoGroups,
    amounts,
    visits,
)
from dqlib.study.truth import EQUAL, Law, counts, judge, normal, poisson, scale
from studies import generic
from studies.experiments import STATES, YES_OR_NO, Cutoff, Indexed, TwoPeriods
from studies.magnitudes import JACKKNIFE, Cells, true_average, true_superiority

#: From the columns that a fit used, to the p-values and the width that the field's tools give.
Rival = Callable[[pd.DataFrame], Mapping[str, float]]
#: The shares of the replications that go to no effect, and to each effect.
NULL_SHARE, EFFECT_SHARE = 0.75, 0.15
AVERAGED = (0.25, 0.75)


def regression(*terms: str, cluster: str | None = None, has_mean: bool = True) -> Rival:
    """The t-test of the first term in least squares, with robust or clustered standard errors."""

    def run(data: pd.DataFrame) -> dict[str, float]:
        matrix = np.column_stack([*(data.eval(term) for term in terms), np.ones(len(data))])
        model = WLS(data["y"].to_numpy(float), matrix.astype(float), np.asarray(data.get("w", 1.0)))
        robust = {"cov_type": "cluster", "cov_kwds": {"groups": data[cluster]}} if cluster else {}
        fitted = model.fit(use_t=True, **robust or {"cov_type": "HC1"})
        width = np.ptp(fitted.conf_int()[0]) if has_mean else np.nan
        return {"usual": fitted.pvalues[0] < 0.05, "usual_width": width}

    return run


def two_samples(data: pd.DataFrame) -> dict[str, float]:
    treated, control = data["y"][data["g"] == 1], data["y"][data["g"] == 0]
    welch = stats.ttest_ind(treated, control, equal_var=False)
    return {
        "usual": welch.pvalue < 0.05,
        "usual_width": np.ptp(welch.confidence_interval()),
        "wilcoxon": stats.mannwhitneyu(treated, control).pvalue < 0.05,
    }


def log_rank(data: pd.DataFrame) -> dict[str, float]:
    return {"usual": survdiff(data["t"], 1 * data["ended"], data["g"])[1] < 0.05}


def local_quadratic(data: pd.DataFrame, cluster: str | None = None) -> Mapping[str, float]:
    """At a bandwidth of one. In a fuzzy design it is the test of the jump in the outcome."""
    table = data.assign(w=1 - data["x"].abs(), s=1 * (data["x"] >= 0))
    terms = ("s", "x", "x**2", "s * x", "s * x**2")
    return regression(*terms, cluster=cluster, has_mean="d" not in data)(table)


@dataclass(frozen=True, eq=False, kw_only=True)
class Verdicts:
    """A design's trial. Of several effects it judges the last."""

    setting: str
    alternative: str
    sampler: Sampler
    rival: Rival | None
    cap: float | None  # of a restricted mean
    judges_bands: bool

    def __call__(self, rng: Generator, **options: Any) -> Iterator[dict[str, Any]]:
        fit, truth = self.sampler.fit(rng, **options), self.sampler.truth
        *_, keys = fit.record.structure.contrasts.values()
        first, second = (truth[key] for key in keys)
        direct = fit.direct_tests(jointly=True).query("hypothesis == 'zero'")
        row = {
            "setting": self.setting,
            "alternative": self.alternative,
            "overall": fit.overall_test()["reject"].iloc[-1],
            "direct": direct["reject"].iloc[-1],
            **self._mean(fit, first, second),
            **self._others(fit, first, second),
        }
        if self.rival and fit.record.origin:
            row |= self.rival(fit.record.origin.sample.frame)
        if self.judges_bands:
            *_, refined = judge(fit, truth)
            row |= {name: refined[name] for name in ("joint_coverage", "cdf_effect_coverage")}
            row["band_length"] = refined["length"]
        yield row

    def _mean(self, fit: dq.Result, first: Law, second: Law) -> dict[str, Any]:
        means = [_capped_mean(law, self.cap or np.inf) for law in (first, second)]
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = fit.effect_size("mean", at=self.cap).iloc[-1]
        covers = _covers(found, means[0] - means[1])
        return {
            "mean": found["estimate"],
            "mean_coverage": covers,
            "mean_width": found["upper"] - found["lower"],
            "mean_power": found["p_value"] < 0.05,
            "mean_warned": bool(caught),
            "mean_silent_miss": not (covers or caught),
        }

    def _others(self, fit: dq.Result, first: Law, second: Law) -> dict[str, bool]:
        estimate = np.nan_to_num(next(iter(fit.estimates.values())), nan=np.inf)
        value = fit.thresholds[np.argmin(np.abs(estimate - 0.4))]
        truths: dict[Quantity, tuple[Any, Any]] = {
            "share": (value, first.cdf(value) - second.cdf(value)),
            "average": (AVERAGED, true_average(first, *AVERAGED) - true_average(second, *AVERAGED)),
            "superiority": (None, true_superiority(first, second)),
        }
        return {
            f"{what}_coverage": _covers(fit.effect_size(what, at).iloc[-1], truth)
            for what, (at, truth) in truths.items()
        }


@cache
def _capped_mean(law: Law, cap: float) -> float:
    return float(np.diff(law.cumulated, prepend=0) @ np.minimum(law.values, cap))


def _covers(found: pd.Series, truth: Any) -> bool:
    return bool(found["lower"] - EQUAL <= truth <= found["upper"] + EQUAL)


def _moved(law: Law, shift: float = 0, stretch: float = 1) -> Law:
    """On the normal scale."""
    return Law.of(law.values, special.ndtr((special.ndtri(law.cumulated) - shift) / stretch))


def _alternatives(null: Sampler, shift: float, stretch: float | None) -> dict[str, Sampler]:
    """The sampler with each kind of effect."""

    def treated(shift: float = 0, stretch: float = 1) -> Sampler:
        if isinstance(null, Indexed):
            return replace(null, effect=shift, stretch=stretch)
        if isinstance(null, Latent | generic.PlausibleValues):
            return replace(null, effect=shift)
        if isinstance(null, Cells):
            *others, (control, _) = null.laws
            return replace(null, laws=[*others, [control, _moved(control, shift, stretch)]])
        assert isinstance(null, TwoGroups | generic.Durations)
        return replace(null, treated=_moved(null.control, shift, stretch))

    found = {"none": null, "shift": treated(shift=shift)}
    return found | ({"spread": treated(stretch=stretch)} if stretch else {})


def _setting(
    family: str,
    name: str,
    null: Sampler,
    rival: Rival | None,
    shift: float,
    stretch: float | None = None,
    *,
    cap: float | None = None,
    share: float = 1,
    is_tuned: bool = False,
) -> list[Scenario]:
    return [
        Scenario(
            family=family,
            name=f"{name}; {alternative}",
            trial=Verdicts(
                setting=name,
                alternative=alternative,
                sampler=sampler,
                rival=rival,
                cap=cap,
                judges_bands=family == "panels",
            ),
            is_tuned=is_tuned,
            share=share * (NULL_SHARE if alternative == "none" else EFFECT_SHARE),
        )
        for alternative, sampler in _alternatives(null, shift, stretch).items()
    ]


def _same(law: Law, *units: int, **design: Any) -> TwoGroups:
    return TwoGroups(law, law, (units[0], units[-1]), **design)


LONG_TAIL = normal(0, 1.5).moved(np.exp)


def _groups() -> list[list[Scenario]]:
    setting = partial(_setting, "groups")
    tuned = partial(setting, is_tuned=True, share=0.4)
    rare = _same(scale(0.94, 0.06), 300)
    subgroups = Cells(laws=[[COUNT] * 2, [poisson(5)] * 2], rows=600)
    return [
        tuned("Poisson, n = 50", _same(COUNT, 50), two_samples, 0.5, 1.6),
        tuned("long tail, n = 100", _same(LONG_TAIL, 100), two_samples, 0.4, 1.4),
        tuned("zeros and amounts, n = 300 and 30", _same(MIXED, 300, 30), two_samples, 0.5, 1.6),
        setting("lopsided scale, n = 80", _same(LOPSIDED, 80), two_samples, 0.4, 1.6),
        setting("overdispersed count, n = 200", _same(OVERDISPERSED, 200), two_samples, 0.25, 1.25),
        setting("normal, n = 40 and 120", _same(NORMAL, 120, 40), two_samples, 0.45, 1.5),
        setting("zeros and amounts, n = 150", _same(MIXED, 150), two_samples, 0.3, 1.4, share=0.6),
        setting("a rare event, n = 300", rare, two_samples, 0.35),
        setting("Poisson, two subgroups, 600 rows", subgroups, None, 0.3, 1.3, share=0.6),
    ]


def _surveys() -> list[list[Scenario]]:
    setting = partial(_setting, "surveys", share=0.8)
    clustered = regression("g", cluster="cluster")
    schools = _same(SCALE, 40, cluster_rows=(5, 30))
    few = _same(COUNT, 12, cluster_rows=(10, 40))
    weighted = _same(poisson(6), 400, weight_spread=0.6)
    strata = Cells(laws=[[LOPSIDED] * 2], rows=1500, clusters=80, strata=20)
    replicates = Cells(laws=[[COUNT] * 2], rows=1200, clusters=60, as_replicates=True)
    jackknife = Cells(laws=[[OVERDISPERSED] * 2], rows=1000, clusters=50, options=JACKKNIFE)
    return [
        setting("five-point scale, 40 + 40 clusters", schools, clustered, 0.3, 1.2),
        setting("Poisson, 12 + 12 clusters", few, clustered, 0.55, 1.4),
        setting("Poisson, weights, n = 400", weighted, regression("g"), 0.2, 1.2),
        setting("lopsided scale, 20 strata of 4", strata, clustered, 0.2, 1.25),
        setting("Poisson, 60 replicate weights", replicates, None, 0.2, 1.2),
        setting("overdispersed count, 50 clusters, jackknife", jackknife, clustered, 0.2, 1.2),
    ]


def _models() -> list[list[Scenario]]:
    setting = partial(_setting, "models", share=0.6)
    adjusted = regression("d", "x", cluster="home")
    continuous = Treatment(rows=400, effect=0, outcome=amounts, options={"model": "linear"})
    gap = Decomposition(rows=600, effect=0, composition=0.5)
    compliers = Compliers(rows=1500, effect=0, first_stage=0.6, outcome=visits)
    return [
        setting("a covariate, 600 rows", Treatment(rows=600, effect=0), adjusted, 0.4),
        setting("a covariate, continuous, 400 rows", continuous, adjusted, 0.5, share=0.4),
        setting("the unexplained part, 600 rows", gap, regression("g", "x"), 0.35),
        setting("a shift, 500 rows", Shift(rows=500, effect=0), regression("x", "other"), 0.2),
        setting("compliers, 1,500 rows", compliers, regression("z", "s", has_mean=False), 0.4),
        setting("an own estimator, 600 rows", generic.Reweighted(rows=600, effect=0), None, 0.4),
        setting("five plausible values, n = 300", generic.PlausibleValues(300, 0.5), None, 0.22),
    ]


def _panel(law: Law, units: tuple[int, int], lasting: float, model: str, **rest: Any) -> TwoPeriods:
    """The groups start alike, unless a `gap` says otherwise, so that every link holds."""
    settings: dict[str, Any] = {"gap": 0, "cluster_rows": (1, 1), "options": {"model": model}}
    return TwoPeriods(law=law, units=units, lasting=lasting, **settings | rest)


def _panels() -> list[list[Scenario]]:
    setting = partial(_setting, "panels", share=0.5)
    tuned = partial(setting, is_tuned=True, share=0.3)
    usual = regression("g * t", "g", "t", cluster="unit")
    persistent = partial(_panel, NORMAL, (300, 20), 0.995, trend=0.45)
    pay = normal(0, 0.5).moved(np.exp)
    pairs = _same(NORMAL, 40, cluster_rows=(1, 1), correlation=0.98, shared_clusters=True)
    return [
        tuned("persistent, 20 treated, linear", persistent("linear"), usual, 0.1, 1.1),
        tuned("persistent, 20 treated, logit", persistent("logit"), usual, 0.1, 1.1),
        tuned(
            "yes or no, persistent, 25 treated",
            _panel(YES_OR_NO, (200, 25), 0.97, "linear"),
            usual,
            0.8,
        ),
        setting(
            "pay, persistent, 20 treated of 140, linear",
            _panel(pay, (120, 20), 0.98, "linear", trend=-0.3),
            usual,
            0.2,
            1.2,
        ),
        setting(
            "pay, persistent, 60 treated of 160, logit",
            _panel(pay, (100, 60), 0.99, "logit", trend=0.6, gap=0.3),
            usual,
            0.1,
            1.1,
        ),
        setting(
            "Poisson, 130 treated of 400, logit",
            _panel(COUNT, (270, 130), 0.6, "logit", gap=0.4),
            usual,
            0.4,
            1.3,
        ),
        setting(
            "lopsided scale, persistent, 40 treated of 200, linear",
            _panel(LOPSIDED, (160, 40), 0.95, "linear", trend=0.5),
            usual,
            0.3,
            1.3,
        ),
        setting(
            "the same 40 people in both groups",
            pairs,
            regression("g", cluster="cluster"),
            0.08,
            1.1,
        ),
    ]


def _experiments() -> list[list[Scenario]]:
    setting = partial(_setting, "experiments", share=0.8)
    tuned = partial(setting, is_tuned=True, share=0.4)
    by_state = regression("g * t", "g", "t", cluster="unit")
    rows = TwoPeriods(law=SCALE, units=(300, 300))
    uneven = TwoPeriods(law=COUNT, units=(6, 6), **STATES)
    equal = replace(uneven, law=SCALE, cluster_rows=(50, 50))
    many = TwoPeriods(law=LOPSIDED, units=(30, 20), **STATES)
    return [
        setting(
            "five-point scale, 300 rows a cell", rows, regression("g * t", "g", "t"), 0.5, 1.35
        ),
        tuned("Poisson, 6 + 6 uneven states", uneven, by_state, 1.4, 1.8),
        setting("five-point scale, 6 + 6 equal states", equal, by_state, 1.4, 1.8),
        setting("lopsided scale, 30 + 20 states", many, by_state, 0.6, 1.3),
        tuned(
            "normal, sharp cutoff, 600 rows",
            Cutoff(law=NORMAL, rows=600),
            local_quadratic,
            1.2,
            1.8,
        ),
        setting(
            "Poisson, sharp cutoff, 1,300 rows",
            Cutoff(law=COUNT, rows=1300),
            local_quadratic,
            0.8,
            1.5,
        ),
        setting(
            "five-point scale, fuzzy cutoff, 3,000 rows",
            Cutoff(law=SCALE, rows=3000, jump=0.7),
            local_quadratic,
            0.8,
            1.6,
        ),
    ]


def _durations() -> list[list[Scenario]]:
    setting = partial(_setting, "durations", share=0.8)
    months, rare = counts(stats.geom(0.05)), counts(stats.geom(0.003))
    days = normal(2.5, 0.8).moved(np.exp)

    def same(law: Law, rows: int, censoring: generic.Censoring) -> generic.Durations:
        return generic.Durations(law, law, rows, censoring)

    to_the_end = same(months, 200, generic.at_the_end(8, 8))
    dropping_out = same(months, 150, generic.dropping_out(0.03, 0.06))
    few_end = same(rare, 1000, generic.at_the_end(12, 12))
    entering = same(days, 100, generic.entering_evenly)
    return [
        setting(
            "months, followed for 8, n = 200",
            to_the_end,
            log_rank,
            0.3,
            1.4,
            cap=8,
            is_tuned=True,
            share=0.4,
        ),
        setting(
            "months, dropping out unequally, n = 150", dropping_out, log_rank, 0.33, 1.4, cap=20
        ),
        setting("rare endings, followed for 12, n = 1,000", few_end, log_rank, 0.28, cap=12),
        setting("continuous, entering evenly, n = 100", entering, log_rank, 0.45, 1.6, cap=18),
    ]


@cache
def scenarios() -> list[Scenario]:
    """n is for each group."""
    families = (_groups, _surveys, _models, _panels, _experiments, _durations)
    return [design for family in families for setting in family() for design in setting]
