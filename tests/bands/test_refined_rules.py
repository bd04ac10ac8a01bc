"""Refined inference against docs/refined.md, written out in loops from a fit's estimates and draws.

The outcomes are counts, and the thresholds 0, 1, 2, ..., so that a threshold is its own position.
"""

import itertools
import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import dqlib as dq

pytestmark = pytest.mark.filterwarnings("ignore::dqlib.InferenceWarning")
LOW, HIGH = 0.15, 0.85
OPTIONS = {"inference": "refined", "quantile_range": (LOW, HIGH), "level": 0.9}
DRAWS = 199


def ranked(maxima):
    """The maximum that one more draw exceeds with probability 0.1."""
    return sorted(maxima)[180 - 1]


def student(critical, df):
    return stats.t.isf(stats.norm.sf(critical), df)


def reach(variance, critical):
    """How far down and up the truth can be from an estimate that does not surprise."""

    def surprise(move):
        return move**2 - critical**2 * variance(move)

    return [
        optimize.brentq(surprise, step, np.sign(step) * 3) if surprise(step) < 0 else 0
        for step in (-1e-9, 1e-9)
    ]


class Distribution:
    """Part 2 of the page. `rows` has the outcome, weight and cluster of the group's rows."""

    def __init__(self, fit, name, rows=None):
        self.name = name
        self.draws = fit.draws[name]
        self.noise = self.draws - fit.estimates[name]
        self.cdf = np.clip(fit.estimates[name], 0, 1)
        self.variances = self.draws.var(axis=0, ddof=1)
        self.rows = rows
        middle = [t for t, share in enumerate(self.cdf) if 0.1 < share < 0.9]
        nearest = np.argmin(np.abs(self.cdf - 0.5))  # stands in if there is no middle
        self.median_size = np.median([self.own_size(t) for t in middle or [nearest]])
        self.sizes = [self.size(t) for t in range(len(self.cdf))]

    @property
    def df(self):
        if self.rows is None:
            return math.inf
        totals = self.rows.groupby("cluster")["weight"].sum()
        effective_clusters = totals.sum() ** 2 / (totals**2).sum()
        inverse = 1 / (effective_clusters - 1) - 1 / (len(self.rows) - 1)
        return 1 / inverse if inverse > 1e-9 else math.inf

    def own_size(self, t):
        spread = self.cdf[t] * (1 - self.cdf[t])
        return spread / self.variances[t] if spread > 1e-9 else 0

    def expected_size(self, t):
        """The median, but in a tail whose ten outermost rows are heavily weighted."""
        if self.rows is None or 0.1 < self.cdf[t] < 0.9:
            return self.median_size
        inward = self.rows["y"] if self.cdf[t] <= 0.1 else -self.rows["y"]
        outermost = self.rows["weight"][inward <= sorted(inward)[9]]
        size = self.rows["weight"].sum() / np.average(outermost, weights=outermost)
        return size if self.median_size > 1.5 * size else self.median_size

    def size(self, t):
        expected = self.expected_size(t)
        cap = 1.25 * expected
        rows_in_tail = expected * min(self.cdf[t], 1 - self.cdf[t])
        if rows_in_tail > 30:
            cap *= rows_in_tail / 30
        return max(expected, min(self.own_size(t), cap))

    def variance(self, t, truth):
        """A proportion's, and as a constant whatever more the draws show."""
        extra = self.variances[t] - self.cdf[t] * (1 - self.cdf[t]) / self.sizes[t]
        return max(truth * (1 - truth), 0) / self.sizes[t] + max(extra, 0)

    def interval(self, t, critical):
        share = self.cdf[t]
        moves = reach(lambda move: self.variance(t, share + move), student(critical, self.df))
        return np.clip(share + np.array(moves), 0, 1)

    def maxima(self):
        """Each draw's largest t-statistic where that draw decides a quantile in the range."""
        for draw, noise in zip(self.draws, self.noise, strict=True):
            yield max(
                abs(noise[t]) / math.sqrt(self.variances[t])
                for t in range(len(draw))
                if draw[t] >= LOW and (t == 0 or draw[t - 1] < HIGH) and self.variances[t] > 1e-18
            )


class Difference:
    """Parts 1 and 3: the first function at s, less the second at t."""

    def __init__(self, first, second):
        self.a, self.b = first, second
        self.df = min(first.df, second.df)
        self.thresholds = range(len(first.cdf))
        self.same = [(t, t) for t in self.thresholds if self.counts(t, t)]

    def counts(self, s, t):
        """Whether either function lies in the range, or the two straddle it."""
        lower, higher = sorted([self.a.cdf[s], self.b.cdf[t]])
        return higher >= LOW - 1e-9 and lower < HIGH - 1e-9

    def variance(self, s, t, move):
        """Were the true difference `move` from its estimate. The smaller group moves more."""
        a, b = self.a, self.b
        part = b.median_size / (a.median_size + b.median_size)

        def at(way):
            first = a.variance(s, a.cdf[s] + way * move * part)
            return first + b.variance(t, b.cdf[t] - way * move * (1 - part))

        apart = a.variances[s] + b.variances[t]
        together = np.var(a.draws[:, s] - b.draws[:, t], ddof=1)
        return max(at(1), at(2 / 3)) * (together / apart if apart > 1e-18 else 1)

    def statistic(self, s, t):
        if min(s, t) < 0 or not self.counts(s, t):
            return 0
        gap = self.a.cdf[s] - self.b.cdf[t]
        return gap / math.sqrt(self.variance(s, t, -gap))

    def drawn(self, pairs):
        """The t-statistics of some pairs, with a row for each draw."""
        noises = [self.a.noise[:, s] - self.b.noise[:, t] for s, t in pairs]
        return np.column_stack([noise / noise.std(ddof=1) for noise in noises])

    def neighbour_maxima(self):
        merged = sorted(
            [(self.a.cdf[s], "a", s) for s in self.thresholds]
            + [(self.b.cdf[t], "b", t) for t in self.thresholds]
        )
        neighbours = [
            (s, t) if side == "a" else (t, s)
            for (_, side, s), (_, next_side, t) in itertools.pairwise(merged)
            if side != next_side
        ]
        return np.abs(self.drawn([pair for pair in neighbours if self.counts(*pair)])).max(axis=1)

    def p_value(self, signs):
        """Of the test that rejects when a t-statistic times one of these signs is large."""
        statistic = max(sign * self.statistic(*pair) for pair in self.same for sign in signs)
        maxima = np.max([(sign * self.drawn(self.same)).max(axis=1) for sign in signs], axis=0)
        reaching = np.sum(student(maxima, self.df) >= statistic)
        return (reaching + 1) / (DRAWS + 1) if statistic > 0 else 1

    def p_value_of_a_constant(self):
        pairs = itertools.product(self.thresholds, repeat=2)
        statistics = {pair: self.statistic(*pair) for pair in pairs}
        not_rejecting = 0
        for critical in student(self.neighbour_maxima(), self.df):
            at_most = [s - (t + 1) for (s, t), z in statistics.items() if z > critical]
            at_least = [(s + 1) - t for (s, t), z in statistics.items() if z < -critical]
            not_rejecting += max(at_least, default=-math.inf) <= min(at_most, default=math.inf)
        return max((not_rejecting + 1) / (DRAWS + 1), self.p_value([1, -1]))

    def interval(self, t):
        critical = student(ranked(np.abs(self.drawn(self.same)).max(axis=1)), self.df)
        moves = reach(lambda move: self.variance(t, t, move), critical)
        return self.a.cdf[t] - self.b.cdf[t] + np.array(moves)


def people(sizes, means, seed):
    """Independent rows of equal weight, in two groups."""
    rng = np.random.RandomState(seed)
    data = pd.DataFrame({"g": np.repeat([0, 1], sizes), "weight": 1.0})
    data["x"] = rng.normal(size=len(data))
    data["y"] = rng.poisson(np.repeat(means, sizes) * np.exp(0.2 * data["x"]))
    return data.assign(cluster=data.index)


def settings(data):
    return OPTIONS | {"thresholds": range(data["y"].max() + 1), "draws": DRAWS, "seed": 1}


def two_groups(data, **design):
    fit = dq.quantile_effect(data, "y", "g", **design, **settings(data))
    return fit, *(Distribution(fit, g, data[data["g"] == g]) for g in (1, 0))


def small_group():
    return two_groups(people([400, 31], [4, 3.2], seed=1))


def many_values():
    return two_groups(people([301, 251], [20, 21], seed=2))


def few_clusters():
    data = people([301, 203], [4, 4.5], seed=3)
    return two_groups(data.assign(cluster=data.index // 17), cluster="cluster")


def heavy_tails():
    """One group's tails are far less precise than its middle, and the other's a little less."""
    data = people([400, 400], [9, 9.5], seed=4)
    in_a_tail = ~data["y"].between(5, 15)
    data["weight"] = np.where(in_a_tail, np.where(data["g"] == 1, 2.3, 1.5), 1)
    data.loc[data["y"].between(3, 4), "weight"] = 1.2
    return two_groups(data, weights="weight")


def no_middle():
    """In one group nearly everyone has the value 2, so that no share lies in the middle."""
    data = people([300, 300], [1, 1], seed=7)
    data["y"] = np.digitize(data["x"] - 0.5 * data["g"], [-2, -1.5, 2, 2.5])
    return two_groups(data)


def crossing():
    """The groups differ in spread, and the evidence against a constant passes that against zero."""
    data = people([200, 200], [8, 8], seed=28)
    narrower = np.round(8 + 0.55 * (data["y"] - 8)).astype(int)
    return two_groups(data.assign(y=narrower.where(data["g"] == 1, data["y"])))


def correlated():
    data = people([150, 151], [6, 6], seed=5)
    fit = dq.shift_effect(
        data, "y", shift={"x": 0.3}, covariates="x", model="poisson", **settings(data)
    )
    return fit, Distribution(fit, "shifted", data), Distribution(fit, "observed", data)


def uneven_precision():
    """Draws that are far too precise at some thresholds, and too noisy at others."""
    rng = np.random.RandomState(6)
    estimates = {
        "b": np.array([-0.01, 0.04, 0.12, 0.22, 0.41, 0.52, 0.63, 0.78, 0.93, 0.97, 1.01]),
        "a": np.array([0.01, 0.03, 0.09, 0.19, 0.33, 0.47, 0.66, 0.81, 0.89, 0.98, 0.99]),
    }
    sizes = np.array([100, 900, 200, 5000, 330, 150, 400, 280, 5000, 350, 50])
    draws = {
        name: cdf + np.sqrt(np.abs(cdf * (1 - cdf)) / sizes) * rng.normal(0.2, 1, (DRAWS, 11))
        for name, cdf in estimates.items()
    }
    fit = dq.from_draws(range(11), estimates, draws, **OPTIONS)
    return fit, Distribution(fit, "a"), Distribution(fit, "b")


DESIGNS = [
    small_group,
    many_values,
    few_clusters,
    heavy_tails,
    no_middle,
    crossing,
    correlated,
    uneven_precision,
]
each_design = pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.__name__)


@cache
def worked_out(design):
    """The fit, its difference, and its critical value before Student's t."""
    fit, first, second = design()
    difference = Difference(first, second)
    maxima = [list(first.maxima()), list(second.maxima()), difference.neighbour_maxima()]
    return fit, difference, ranked(np.max(maxima, axis=0))


@each_design
def test_the_critical_value_runs_over_both_distributions_and_their_neighbours(design):
    fit, difference, critical = worked_out(design)
    assert fit.critical_value == pytest.approx(student(critical, difference.df), abs=1e-6)


@each_design
def test_a_distributions_band_is_wilsons_at_the_capped_effective_size(design):
    fit, difference, critical = worked_out(design)
    below_the_top = difference.thresholds[:-1]
    for each in (difference.a, difference.b):
        intervals = [each.interval(t, critical) for t in difference.thresholds]
        rearranged = np.sort(intervals, axis=0)[:-1]
        found = fit.cdf[each.name].table(below_the_top)[["lower", "upper"]]
        assert_allclose(found, rearranged, atol=1e-6)


@each_design
def test_the_band_of_the_difference_holds_what_the_pooled_test_does_not_reject(design):
    fit, difference, _ = worked_out(design)
    (band,) = fit.cdf_effects.values()
    span = [t for t, _ in difference.same]
    assert band.span == (span[0], span[-1])
    intervals = [difference.interval(t) for t in span]
    assert_allclose(band.table(span)[["lower", "upper"]], intervals, atol=1e-6)


@each_design
def test_the_direct_tests_hold_the_largest_statistic_against_the_draws(design):
    fit, difference, _ = worked_out(design)
    expected = {
        "zero": difference.p_value([1, -1]),
        "constant": difference.p_value_of_a_constant(),
        "nonnegative": difference.p_value([1]),
        "nonpositive": difference.p_value([-1]),
    }
    assert dict(fit.tests().set_index("hypothesis")["p_value"]) == pytest.approx(expected)


@each_design
def test_the_effect_band_drops_the_pairs_that_the_estimates_contradict(design):
    fit, difference, critical = worked_out(design)
    (band,) = fit.effects.values()
    bound = student(critical, difference.df)
    for probability in np.linspace(0.25, 0.75, 41):
        first, second = (fit.quantile[each.name] for each in (difference.a, difference.b))
        values = (each.values(probability).astype(int) for each in (first, second))
        kept = [
            s - t
            for s, t in itertools.product(*values)
            if difference.statistic(s - 1, t) <= bound and difference.statistic(s, t - 1) >= -bound
        ]
        assert (band.lower(probability), band.upper(probability)) == (min(kept), max(kept))


@pytest.mark.parametrize(
    ("rows", "at_the_top", "is_known"), [(500, 20, True), (500, 19, False), (499, 20, False)]
)
def test_an_extreme_is_the_end_of_the_scale_if_20_of_500_rows_hold_it(rows, at_the_top, is_known):
    data = pd.DataFrame({"y": np.append(np.arange(rows - at_the_top) % 5, [5] * at_the_top)})
    fit = dq.quantiles(data, "y", inference="refined", quantile_range=(0.5, 1), draws=99, seed=1)
    assert fit.quantile["y"].upper(0.9999) == (5 if is_known else np.inf)
